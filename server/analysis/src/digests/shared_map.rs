//! A map for the parts of a digest that grow with the program, such as all that `main` has created.
//!
//! A thread has many digests, and few of its steps change such a part. So copies share it, and its
//! hash is kept.

use std::hash::{Hash, Hasher};
use std::ops::Deref;
use std::sync::Arc;

use crate::collections::SmallMap;
use crate::store::fingerprint;

#[derive(Clone, Debug, Eq)]
pub struct SharedMap<K, V> {
    map: Arc<SmallMap<K, V>>,
    hash: u32,
}

pub type SharedSet<K> = SharedMap<K, ()>;

impl<K, V> Default for SharedMap<K, V> {
    fn default() -> Self {
        Self { map: Arc::default(), hash: 0 }
    }
}

impl<K, V> Deref for SharedMap<K, V> {
    type Target = SmallMap<K, V>;

    fn deref(&self) -> &Self::Target {
        &self.map
    }
}

impl<K: PartialEq, V: PartialEq> PartialEq for SharedMap<K, V> {
    fn eq(&self, other: &Self) -> bool {
        self.hash == other.hash && (Arc::ptr_eq(&self.map, &other.map) || self.map == other.map)
    }
}

impl<K, V> Hash for SharedMap<K, V> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.hash.hash(state);
    }
}

impl<K: Ord + Copy + Hash, V: Ord + Copy + Hash> SharedMap<K, V> {
    pub fn change(&mut self, change: impl FnOnce(&mut SmallMap<K, V>)) {
        let mut map = SmallMap::clone(&self.map);
        change(&mut map);
        if map != *self.map {
            self.hash = map.iter().map(fingerprint).fold(0, u32::wrapping_add);
            // A copy has no room to spare.
            self.map = Arc::new(map.clone());
        }
    }

    pub fn set(&mut self, key: K, value: V) {
        if self.get(key) != Some(&value) {
            self.change(|map| map.set(key, value));
        }
    }

    pub fn raise_all(&mut self, other: &Self) {
        self.combine(other, self.is_empty(), SmallMap::raise_all);
    }

    pub fn lower_to(&mut self, other: &Self) {
        self.combine(other, other.is_empty(), SmallMap::lower_to);
    }

    fn combine(
        &mut self,
        other: &Self,
        gives_other: bool,
        combine: fn(&mut SmallMap<K, V>, &SmallMap<K, V>),
    ) {
        if !gives_other && self != other {
            self.change(|map| combine(map, other));
        }
        if gives_other || self == other {
            self.clone_from(other);
        }
    }
}
