//! Small containers that keep a fixed order, so that equal input gives equal output.

use std::hash::Hash;
use std::ops::Index;

use rustc_hash::FxBuildHasher;
use smallvec::SmallVec;

pub type OrderedMap<K, V> = indexmap::IndexMap<K, V, FxBuildHasher>;
pub type OrderedSet<T> = indexmap::IndexSet<T, FxBuildHasher>;

/// Numbers values in the order in which they are first seen.
#[derive(Clone, Debug)]
pub struct Interner<T>(OrderedSet<T>);

impl<T> Default for Interner<T> {
    fn default() -> Self {
        Self(OrderedSet::default())
    }
}

impl<T: Hash + Eq> Interner<T> {
    pub fn intern(&mut self, value: T) -> u32 {
        self.0.insert_full(value).0 as u32
    }

    pub fn find<Q: Hash + indexmap::Equivalent<T> + ?Sized>(&self, value: &Q) -> Option<u32> {
        self.0.get_index_of(value).map(|index| index as u32)
    }

    pub fn get(&self, number: u32) -> Option<&T> {
        self.0.get_index(number as usize)
    }

    pub fn len(&self) -> u32 {
        self.0.len() as u32
    }
}

impl<T> Index<u32> for Interner<T> {
    type Output = T;

    fn index(&self, number: u32) -> &T {
        &self.0[number as usize]
    }
}

/// A sorted map of a few entries.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct SmallMap<K, V>(SmallVec<[(K, V); 2]>);

pub type SmallSet<K> = SmallMap<K, ()>;

impl<K, V> Default for SmallMap<K, V> {
    fn default() -> Self {
        Self(SmallVec::new())
    }
}

impl<K: Ord + Copy, V> SmallMap<K, V> {
    pub fn get(&self, key: K) -> Option<&V> {
        self.0.binary_search_by_key(&key, |entry| entry.0).ok().map(|index| &self.0[index].1)
    }

    pub fn get_mut(&mut self, key: K) -> Option<&mut V> {
        self.0.binary_search_by_key(&key, |entry| entry.0).ok().map(|index| &mut self.0[index].1)
    }

    pub fn contains(&self, key: K) -> bool {
        self.get(key).is_some()
    }

    pub fn set(&mut self, key: K, value: V) {
        match self.0.binary_search_by_key(&key, |entry| entry.0) {
            Ok(index) => self.0[index].1 = value,
            Err(index) => self.0.insert(index, (key, value)),
        }
    }

    pub fn remove(&mut self, key: K) {
        self.0.retain(|entry| entry.0 != key);
    }

    pub fn retain(&mut self, mut keep: impl FnMut(K, &mut V) -> bool) {
        self.0.retain(|entry| keep(entry.0, &mut entry.1));
    }

    /// Drops the keys that `other` lacks.
    pub fn keep_common<W>(&mut self, other: &SmallMap<K, W>) {
        self.retain(|key, _| other.contains(key));
    }

    pub fn iter(&self) -> impl Iterator<Item = (K, &V)> {
        self.0.iter().map(|entry| (entry.0, &entry.1))
    }

    pub fn keys(&self) -> impl Iterator<Item = K> + '_ {
        self.0.iter().map(|entry| entry.0)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

impl<K: Ord + Copy, V: Ord + Copy> SmallMap<K, V> {
    /// Sets the key to the greater of its value and this one.
    pub fn raise(&mut self, key: K, value: V) {
        let raised = self.get(key).map_or(value, |&old| old.max(value));
        self.set(key, raised);
    }

    pub fn raise_all(&mut self, other: &Self) {
        for (key, &value) in other.iter() {
            self.raise(key, value);
        }
    }

    /// Keeps the common keys, each with the lesser of its values.
    pub fn lower_to(&mut self, other: &Self) {
        self.retain(|key, value| {
            other.get(key).map(|&theirs| *value = theirs.min(*value)).is_some()
        });
    }
}

impl<K: Ord + Copy> SmallSet<K> {
    pub fn insert(&mut self, key: K) {
        self.set(key, ());
    }
}

impl<K: Ord + Copy, V> FromIterator<(K, V)> for SmallMap<K, V> {
    fn from_iter<I: IntoIterator<Item = (K, V)>>(entries: I) -> Self {
        let mut map = Self::default();
        for (key, value) in entries {
            map.set(key, value);
        }
        map
    }
}

/// Runs a step of a recursion whose depth the user's program decides.
pub fn with_stack<R>(step: impl FnOnce() -> R) -> R {
    stacker::maybe_grow(256 * 1024, 8 * 1024 * 1024, step)
}

/// The strongly connected components of a graph, numbered so that edges never lead to a higher
/// number. Returns the component of each vertex, and whether that vertex lies on a cycle.
pub fn components<S: AsRef<[u32]>>(successors: &[S]) -> (Vec<u32>, Vec<bool>) {
    const UNSEEN: u32 = u32::MAX;
    let count = successors.len();
    let (mut order, mut low) = (vec![UNSEEN; count], vec![0; count]);
    let (mut component, mut on_cycle) = (vec![UNSEEN; count], vec![false; count]);
    let (mut open, mut path) = (Vec::new(), Vec::new());
    let (mut seen, mut closed) = (0, 0);
    for root in 0..count {
        if order[root] == UNSEEN {
            path.push((root, 0));
        }
        while let Some((vertex, edge)) = path.pop() {
            if edge == 0 {
                (order[vertex], low[vertex]) = (seen, seen);
                seen += 1;
                open.push(vertex);
            }
            if let Some(&next) = successors[vertex].as_ref().get(edge) {
                let next = next as usize;
                path.push((vertex, edge + 1));
                if order[next] == UNSEEN {
                    path.push((next, 0));
                } else if component[next] == UNSEEN {
                    low[vertex] = low[vertex].min(order[next]);
                    on_cycle[vertex] |= next == vertex;
                }
                continue;
            }
            if let Some(&(parent, _)) = path.last() {
                low[parent] = low[parent].min(low[vertex]);
            }
            if low[vertex] == order[vertex] {
                let is_cycle = open.last() != Some(&vertex);
                while let Some(member) = open.pop() {
                    component[member] = closed;
                    on_cycle[member] |= is_cycle;
                    if member == vertex {
                        break;
                    }
                }
                closed += 1;
            }
        }
    }
    (component, on_cycle)
}
