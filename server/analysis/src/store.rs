//! Interned values that a result can read while a later analysis adds more.
//!
//! Their numbers depend on the edits so far, so no output may depend on their order.

use std::hash::{BuildHasher, Hash};
use std::ops::Index;
use std::sync::Arc;

use hashbrown::HashTable;
use rustc_hash::FxBuildHasher;

pub struct Store<T> {
    values: Arc<boxcar::Vec<T>>,
    /// The hash and the number of each value. A view has none.
    index: HashTable<(u32, u32)>,
}

impl<T> Default for Store<T> {
    fn default() -> Self {
        Self { values: Arc::default(), index: HashTable::new() }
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
    /// The same values, only to read by their numbers.
    pub fn view(&self) -> Self {
        Self { values: self.values.clone(), index: HashTable::new() }
    }

    pub fn len(&self) -> u32 {
        self.index.len() as u32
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
        self.find_by(hash, |known| is_for(known, &key)).unwrap_or_else(|| {
            let number = self.values.push(make(key)) as u32;
            self.index.insert_unique(widened(hash), (hash, number), |entry| widened(entry.0));
            number
        })
    }
}

impl<T: Hash + Eq> Store<T> {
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
    fn a_view_reads_what_is_added_later() {
        let mut store = Store::default();
        let (first, view) = (store.intern("first"), store.view());
        let second = store.intern("second");
        assert_eq!((view[first], view[second], store.intern("first")), ("first", "second", first));
    }
}
