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
    pub acquires: bool,
}

impl Effects {
    pub fn of_objects(written_objects: BitSet, published: BitSet) -> Self {
        Self { written_objects, published, ..Self::default() }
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
        self.written.iter().any(|&written| memory.overlap(written, extent))
            || self.written_objects.intersects(memory.objects_in(extent.targets))
    }

    /// Returns whether anything was added.
    pub fn add(&mut self, other: &Self, memory: &mut Memory) -> bool {
        let before = (self.released, self.acquires);
        self.released = memory.union(self.released, other.released);
        self.acquires |= other.acquires;
        let mut changed = before != (self.released, self.acquires);
        for &extent in &other.written {
            changed |= self.write(extent, memory);
        }
        changed |= self.written_objects.add_all(&other.written_objects);
        changed |= self.published.add_all(&other.published);
        self.attached.add_all(&other.attached) || changed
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
                !(self.published.contains(object.0) || (*is_attached && !self.published.is_empty()))
            }
            Fact::Holds { targets, .. } => !memory.may_be_same(*targets, self.released),
            _ => true,
        });
    }
}
