//! The bound on a set of targets: allocations of one shape that meet in a crowded set become one.
//!
//! A container that a whole program shares hands all its objects to each of its users, so keeping
//! them apart costs much and proves nothing. Objects that never get into such a set are untouched.

use rustc_hash::FxHashMap;

use super::Graph;
use super::sets::{Set, bits};
use crate::memory::{ObjectId, ObjectKey, Shape};

/// A set of more regions than this is crowded.
const MOST_REGIONS: u32 = 1024;

#[derive(Default)]
pub struct Crowds {
    /// The object that stands for those of each shape.
    summaries: FxHashMap<Shape, ObjectId>,
    /// Each of the others, with its summary.
    pub merged: FxHashMap<ObjectId, ObjectId>,
    /// How many of them the sets have been rid of.
    rewritten: usize,
}

impl Crowds {
    pub fn stand_in(&self, object: ObjectId) -> ObjectId {
        self.merged.get(&object).copied().unwrap_or(object)
    }
}

impl Graph {
    pub(super) fn is_crowded(&self, set: Set) -> bool {
        let words = self.sets.words(set);
        words.len() as u32 * u64::BITS > MOST_REGIONS
            && words.iter().map(|word| word.1.count_ones()).sum::<u32>() > MOST_REGIONS
    }

    pub(super) fn merge_allocations(&mut self, set: Set) {
        for index in 0..self.sets.words(set).len() {
            let (block, word) = self.sets.words(set)[index];
            let crowded = &mut self.regions.blocks[block as usize].crowded;
            let new = (block, word & !std::mem::replace(crowded, *crowded | word));
            for bit in bits(new.1) {
                let object = self.regions.blocks[block as usize].objects[bit];
                if matches!(self.memory.key(object), ObjectKey::Heap { .. }) {
                    let shape = self.regions.position(new).shape;
                    let summary = *self.crowds.summaries.entry(shape).or_insert(object);
                    if summary != object && self.crowds.merged.insert(object, summary).is_none() {
                        self.regions.retire(object);
                    }
                }
            }
        }
    }

    /// The same set with summaries in the place of merged objects.
    pub(super) fn summarised(&mut self, set: Set) -> Set {
        let retired = |this: &Self, block: u32| this.regions.blocks[block as usize].retired;
        if self.crowds.merged.is_empty()
            || self.sets.words(set).iter().all(|word| word.1 & retired(self, word.0) == 0)
        {
            return set;
        }
        let mut words = Vec::new();
        for (block, word) in self.sets.words(set).to_vec() {
            let (kind, gone) = (self.regions.kind_of((block, word)), word & retired(self, block));
            words.push((block, word & !gone));
            // The members of a block have one shape, and so one summary.
            if let Some(object) = { self.regions.objects((block, gone)).next() } {
                words.push(self.regions.word(self.crowds.stand_in(object), kind));
            }
        }
        self.sets.collect(words)
    }

    /// Whether so many objects have been merged that it pays to rid the sets of them now.
    pub(super) fn is_cluttered(&self) -> bool {
        self.crowds.merged.len() > self.crowds.rewritten + self.crowds.rewritten / 2
    }

    /// Each vertex takes in the summaries as new targets, so its loads and stores reach their cells.
    pub(super) fn replace_merged(&mut self) {
        if std::mem::replace(&mut self.crowds.rewritten, self.crowds.merged.len())
            == self.crowds.merged.len()
        {
            return;
        }
        let mut known = FxHashMap::default();
        for vertex in 0..self.vertices.len() {
            let old = self.vertices[vertex].targets;
            let (kept, added) = *known.entry(old).or_insert_with(|| {
                let new = self.summarised(old);
                let added = self.sets.difference(new, old);
                (self.sets.difference(new, added), added)
            });
            self.vertices[vertex].targets = kept;
            self.add_set(vertex as u32, added);
        }
    }
}
