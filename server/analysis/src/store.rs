//! Numbered values that outlive an edit.
//!
//! A store only grows, so a result can keep a view of it while the next analysis adds more. Its
//! numbers depend on the edits so far: no output may depend on their order.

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
    /// The same values, to read by their numbers.
    pub fn view(&self) -> Self {
        Self { values: self.values.clone(), index: HashTable::new() }
    }

    pub fn len(&self) -> u32 {
        self.index.len() as u32
    }

    pub fn find_by(&self, hash: u32, is_wanted: impl Fn(&T) -> bool) -> Option<u32> {
        let is_it = |&(theirs, number): &(u32, u32)| theirs == hash && is_wanted(&self[number]);
        self.index.find(widened(hash), is_it).map(|entry| entry.1)
    }

    /// Adds a value that [`Self::find_by`] did not find.
    pub fn push(&mut self, hash: u32, value: T) -> u32 {
        let number = self.values.push(value) as u32;
        self.index.insert_unique(widened(hash), (hash, number), |entry| widened(entry.0));
        number
    }
}

impl<T: Hash + Eq> Store<T> {
    pub fn find(&self, value: &T) -> Option<u32> {
        self.find_by(fingerprint(value), |known| known == value)
    }

    pub fn intern(&mut self, value: T) -> u32 {
        let hash = fingerprint(&value);
        self.find_by(hash, |known| *known == value).unwrap_or_else(|| self.push(hash, value))
    }
}

impl<T> Index<u32> for Store<T> {
    type Output = T;

    fn index(&self, number: u32) -> &T {
        &self.values[number as usize]
    }
}
