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

    pub fn into_values(self) -> Vec<T> {
        self.0.into_iter().collect()
    }
}

impl<T: PartialEq> PartialEq for Interner<T> {
    fn eq(&self, other: &Self) -> bool {
        self.0.iter().eq(&other.0)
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

    pub fn entry(&mut self, key: K) -> &mut V
    where
        V: Default,
    {
        let index = self.0.binary_search_by_key(&key, |entry| entry.0).unwrap_or_else(|index| {
            self.0.insert(index, (key, V::default()));
            index
        });
        &mut self.0[index].1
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

    pub fn len(&self) -> usize {
        self.0.len()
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
    let (component, order) = components_from(successors, 0..successors.len() as u32);
    let mut on_cycle = vec![false; successors.len()];
    for members in order.chunk_by(|&a, &b| component[a as usize] == component[b as usize]) {
        for &vertex in members {
            on_cycle[vertex as usize] =
                members.len() > 1 || successors[vertex as usize].as_ref().contains(&vertex);
        }
    }
    (component, on_cycle)
}

/// The same for the vertices that the roots lead to. Returns also these, by their component.
pub fn components_from<S: AsRef<[u32]>>(
    successors: &[S],
    roots: impl Iterator<Item = u32>,
) -> (Vec<u32>, Vec<u32>) {
    const UNSEEN: u32 = 0;
    const CLOSED: u32 = u32::MAX;
    // For an open vertex, the earliest open one that it is known to lead to, counted from 1.
    let mut low = vec![UNSEEN; successors.len()];
    let mut component = vec![0; successors.len()];
    let (mut open, mut order, mut closed) = (Vec::new(), Vec::new(), 0);
    let mut path: Vec<(u32, u32, &[u32])> = Vec::new();
    for root in roots {
        let mut next = Some(root).filter(|&root| low[root as usize] == UNSEEN);
        loop {
            if let Some(vertex) = next.take() {
                open.push(vertex);
                low[vertex as usize] = open.len() as u32;
                path.push((vertex, open.len() as u32, successors[vertex as usize].as_ref()));
            }
            let Some((vertex, depth, edges)) = path.last_mut() else { break };
            let mut least = low[*vertex as usize];
            while let Some(&target) = edges.first() {
                if low[target as usize] == UNSEEN {
                    next = Some(target);
                    break;
                }
                least = least.min(low[target as usize]);
                *edges = &edges[1..];
            }
            low[*vertex as usize] = least;
            if next.is_some() {
                continue;
            }
            if least == *depth {
                for member in open.drain(least as usize - 1..) {
                    (low[member as usize], component[member as usize]) = (CLOSED, closed);
                    order.push(member);
                }
                closed += 1;
            }
            path.pop();
        }
    }
    (component, order)
}
