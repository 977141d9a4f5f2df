//! What a call may do to knowledge that it was not given.

use crate::bitset::BitSet;
use crate::memory::{Extent, Memory, Targets};
use crate::values::{Fact, Knowledge};

/// More written extents than this are remembered by object alone.
const EXACT_WRITES: usize = 24;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Effects {
    written: Vec<Extent>,
    written_objects: BitSet,
    /// Objects that other threads may have been given a way to reach.
    pub published: BitSet,
    /// Objects that a pointer was stored to, in memory that no other thread can reach yet.
    pub attached: BitSet,
    /// Locks that it may release without having taken them.
    pub released: Targets,
    pub releases_any: bool,
    pub acquires: bool,
    /// Nothing is known of it.
    pub is_anything: bool,
}

impl Effects {
    pub fn anything(synchronises: bool) -> Self {
        Self {
            is_anything: true,
            acquires: synchronises,
            releases_any: synchronises,
            ..Self::default()
        }
    }

    /// Returns whether that is news.
    pub fn write(&mut self, extent: Extent, memory: &mut Memory) -> bool {
        if self.written.contains(&extent) {
            return false;
        }
        if self.written.len() < EXACT_WRITES {
            self.written.push(extent);
            return true;
        }
        self.written_objects.add_all(memory.objects_in(extent.targets))
    }

    fn may_write(&self, extent: Extent, memory: &mut Memory) -> bool {
        self.is_anything
            || self.written.iter().any(|&written| memory.overlap(written, extent))
            || self.written_objects.intersects(memory.objects_in(extent.targets))
    }

    /// All but what [`Self::can_spoil`] asks about.
    pub fn outline(&self) -> (Targets, bool, bool, bool) {
        (self.released, self.releases_any, self.acquires, self.is_anything)
    }

    /// Returns whether anything was added.
    pub fn add(&mut self, other: &Self, memory: &mut Memory) -> bool {
        let before = self.outline();
        self.released = memory.union(self.released, other.released);
        self.releases_any |= other.releases_any;
        self.acquires |= other.acquires;
        self.is_anything |= other.is_anything;
        let mut changed = before != self.outline();
        if self.is_anything {
            return changed;
        }
        for &extent in &other.written {
            changed |= self.write(extent, memory);
        }
        changed |= self.written_objects.add_all(&other.written_objects);
        changed |= self.published.add_all(&other.published);
        self.attached.add_all(&other.attached) || changed
    }

    /// Whether what is written and published can make a difference to this knowledge.
    pub fn can_spoil(knowledge: &Knowledge) -> bool {
        !knowledge.entries.is_empty()
            || !knowledge.pools.is_empty()
            || knowledge.facts.iter().any(|fact| matches!(fact, Fact::Fresh { .. }))
    }

    /// Drops what the call may have made untrue.
    pub fn spoil(&self, knowledge: &mut Knowledge, memory: &mut Memory) {
        knowledge.entries.retain(|entry| !self.may_write(entry.extent, memory));
        knowledge
            .pools
            .retain(|pool| !pool.storage.iter().any(|&extent| self.may_write(extent, memory)));
        knowledge.facts.retain_mut(|fact| match fact {
            Fact::Fresh { object, is_attached, .. } => {
                *is_attached |= self.attached.contains(object.0);
                !(self.is_anything
                    || self.published.contains(object.0)
                    || (*is_attached && !self.published.is_empty()))
            }
            Fact::Holds { targets, .. } => {
                !self.releases_any && !memory.may_be_same(*targets, self.released)
            }
            _ => true,
        });
    }
}
