//! The interned digests, and the interned sets of them.
//!
//! Their numbers depend on the edits so far. So a set is gone through in an order that depends on
//! the digests alone, and examples can be picked by it.

use std::sync::OnceLock;

use rustc_hash::FxHashMap;

use crate::bitset::BitSet;
use crate::digests::Digests;
use crate::store::{Store, fingerprint};

/// Its order is only for looking it up.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct DigestId(pub u32);

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct DigestSet(u32);

impl DigestSet {
    pub const EMPTY: Self = Self(0);
}

struct Members {
    numbers: BitSet,
    sorted: OnceLock<Box<[u32]>>,
}

pub struct DigestTable {
    /// Each with its fingerprint.
    digests: Store<(Digests, u32)>,
    sets: Store<Members>,
    unions: FxHashMap<(DigestSet, DigestSet), DigestSet>,
}

impl Default for DigestTable {
    fn default() -> Self {
        let (digests, sets, unions) = Default::default();
        let mut table = Self { digests, sets, unions };
        table.set_of(BitSet::default());
        table
    }
}

impl DigestTable {
    /// The same table, to read by numbers. It also sees what is added later.
    pub fn view(&self) -> Self {
        Self { digests: self.digests.view(), sets: self.sets.view(), unions: FxHashMap::default() }
    }

    pub fn digest(&self, number: u32) -> &Digests {
        &self.digests[number].0
    }

    pub fn intern(&mut self, digests: Digests) -> DigestId {
        let hash = fingerprint(&digests);
        DigestId(self.digests.intern_by((digests, hash), |it, key| it.0 == *key, |key| (key, hash)))
    }

    pub fn set_of(&mut self, numbers: BitSet) -> DigestSet {
        let hash = fingerprint(&numbers);
        let members = |numbers| Members { numbers, sorted: OnceLock::new() };
        DigestSet(self.sets.intern_by((numbers, hash), |it, key| it.numbers == *key, members))
    }

    pub fn only(&mut self, digest: DigestId) -> DigestSet {
        self.set_of([digest.0].into_iter().collect())
    }

    pub fn union(&mut self, left: DigestSet, right: DigestSet) -> DigestSet {
        if left == right || left == DigestSet::EMPTY || right == DigestSet::EMPTY {
            return DigestSet(left.0.max(right.0));
        }
        if let Some(&known) = self.unions.get(&(left, right)) {
            return known;
        }
        let mut both = self.bits(left).clone();
        let union = if both.add_all(self.bits(right)) { self.set_of(both) } else { left };
        self.unions.insert((left, right), union);
        union
    }

    /// For questions whose answer does not depend on an order.
    pub fn bits(&self, set: DigestSet) -> &BitSet {
        &self.sets[set.0].numbers
    }

    pub fn numbers(&self, set: DigestSet) -> &[u32] {
        let members = &self.sets[set.0];
        members.sorted.get_or_init(|| self.sorted(&members.numbers))
    }

    pub fn members(&self, set: DigestSet) -> impl Iterator<Item = &Digests> {
        self.numbers(set).iter().map(|&number| self.digest(number))
    }

    /// By thread, and the plainest first.
    pub fn sorted(&self, numbers: &BitSet) -> Box<[u32]> {
        let mut numbers: Vec<_> = numbers.iter().collect();
        numbers.sort_by_cached_key(|&number| {
            let (Digests { thread, lockset, .. }, hash) = &self.digests[number];
            (thread.id, thread.children.len(), lockset.held.len(), *hash)
        });
        numbers.into()
    }
}
