//! Numbered values that outlive an edit.
//!
//! A store only grows, so a result can keep a view of it while the next analysis adds more. Its
//! numbers depend on the edits so far, and on which of two cores was quicker: no output may depend
//! on their order.

use std::hash::{BuildHasher, Hash};
use std::ops::Index;
use std::sync::{Arc, Mutex, PoisonError};

use hashbrown::HashTable;
use rustc_hash::FxBuildHasher;

pub struct Store<T> {
    values: Arc<boxcar::Vec<T>>,
    /// By number. Whoever adds a value holds its lock.
    hashes: Arc<Mutex<Vec<u32>>>,
    /// The hash and the number of each value that this handle knows of. A view has none.
    index: HashTable<(u32, u32)>,
}

impl<T> Default for Store<T> {
    fn default() -> Self {
        Self { values: Arc::default(), hashes: Arc::default(), index: HashTable::new() }
    }
}

/// A hash that is the same in every run, unless the value holds an address or a store's number.
pub fn fingerprint(value: impl Hash) -> u32 {
    let hash = FxBuildHasher.hash_one(value);
    ((hash ^ hash >> 32).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32) as u32
}

/// The table takes its bucket from the low bits, and a tag from the high ones.
fn widened(hash: u32) -> u64 {
    u64::from(hash) << 32 | u64::from(hash)
}

impl<T> Store<T> {
    /// The same values, to read by their numbers. Another thread may also add to them through it.
    pub fn view(&self) -> Self {
        Self { values: self.values.clone(), hashes: self.hashes.clone(), index: HashTable::new() }
    }

    /// The values that it knows of have the numbers below this.
    pub fn len(&self) -> u32 {
        self.index.len() as u32
    }

    /// Learns of the values that were added through a view.
    pub fn catch_up(&mut self) {
        extend(&mut self.index, &self.hashes.lock().unwrap_or_else(PoisonError::into_inner));
    }

    fn find_by(&self, hash: u32, is_wanted: impl Fn(&T) -> bool) -> Option<u32> {
        let is_it = |&(theirs, number): &(u32, u32)| theirs == hash && is_wanted(&self[number]);
        self.index.find(widened(hash), is_it).map(|entry| entry.1)
    }

    /// The number of the value that `is_for` the key, which is made if there is none.
    pub fn intern_by<K>(
        &mut self,
        (key, hash): (K, u32),
        is_for: impl Fn(&T, &K) -> bool,
        make: impl FnOnce(K) -> T,
    ) -> u32 {
        if let Some(known) = self.find_by(hash, |known| is_for(known, &key)) {
            return known;
        }
        let mut hashes = self.hashes.lock().unwrap_or_else(PoisonError::into_inner);
        if self.index.len() < hashes.len() {
            extend(&mut self.index, &hashes);
            if let Some(known) = self.find_by(hash, |known| is_for(known, &key)) {
                return known;
            }
        }
        let number = self.values.push(make(key)) as u32;
        hashes.push(hash);
        extend(&mut self.index, &hashes);
        number
    }
}

fn extend(index: &mut HashTable<(u32, u32)>, hashes: &[u32]) {
    for (&hash, number) in hashes[index.len()..].iter().zip(index.len() as u32..) {
        index.insert_unique(widened(hash), (hash, number), |entry| widened(entry.0));
    }
}

impl<T: Hash + Eq> Store<T> {
    pub fn find(&self, value: &T) -> Option<u32> {
        self.find_by(fingerprint(value), |known| known == value)
    }

    pub fn intern(&mut self, value: T) -> u32 {
        let hash = fingerprint(&value);
        self.intern_by((value, hash), T::eq, |value| value)
    }
}

impl<T> Index<u32> for Store<T> {
    type Output = T;

    fn index(&self, number: u32) -> &T {
        &self.values[number as usize]
    }
}

#[cfg(test)]
mod tests {
    use super::Store;

    #[test]
    fn two_threads_give_each_value_one_number() {
        let mut here = Store::default();
        let mut beside = here.view();
        let (mine, mut theirs): (Vec<_>, Vec<_>) = std::thread::scope(|scope| {
            let other = scope.spawn(|| (0..5_000).rev().map(|it| beside.intern(it)).collect());
            ((0..5_000).map(|it| here.intern(it)).collect(), other.join().unwrap())
        });
        theirs.reverse();
        assert_eq!(mine, theirs);
        assert!(mine.iter().map(|&number| here[number]).eq(0..5_000));
    }
}
