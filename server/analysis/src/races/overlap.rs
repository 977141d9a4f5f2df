//! Which classes of accesses may touch the same bytes.

use rustc_hash::FxHashMap;

use super::Profile;
use crate::bitset::BitSet;
use crate::collections::OrderedSet;
use crate::memory::{Extent, Memory, ObjectId, RegionId};
use crate::solver::AccessKind;

#[derive(Default)]
pub struct Overlaps {
    extent_of: Vec<u32>,
    /// Per extent, the extents that it overlaps.
    neighbours: Vec<BitSet>,
    /// Per extent, its classes that write and those that read.
    classes: Vec<[Vec<usize>; 2]>,
}

impl Overlaps {
    pub fn new<'a>(memory: &Memory, profiles: impl Iterator<Item = &'a Profile>) -> Self {
        let (mut overlaps, mut extents) = (Self::default(), OrderedSet::<Extent>::default());
        for (class, profile) in profiles.enumerate() {
            let extent = extents.insert_full(profile.extent).0;
            overlaps.extent_of.push(extent as u32);
            overlaps.classes.resize_with(extents.len(), Default::default);
            overlaps.classes[extent][usize::from(profile.kind == AccessKind::Read)].push(class);
        }
        // Extents share few distinct pieces, so it is the pieces of one object that are compared.
        let mut pieces: FxHashMap<ObjectId, FxHashMap<(RegionId, u32), Vec<u32>>> =
            FxHashMap::default();
        for (extent, number) in extents.iter().zip(0..) {
            for &region in memory.members(extent.targets).iter() {
                pieces
                    .entry(memory.region(region).object)
                    .or_default()
                    .entry((region, extent.size))
                    .or_default()
                    .push(number);
            }
        }
        overlaps.neighbours = vec![BitSet::default(); extents.len()];
        for (_, pieces) in
            pieces.iter().filter(|(object, _)| ![Memory::FOREIGN, Memory::WILD].contains(object))
        {
            let mut pieces: Vec<_> = pieces
                .iter()
                .map(|(&(region, size), extents)| (memory.region(region).offsets, size, extents))
                .collect();
            pieces.sort_by_cached_key(|piece| piece.0.low());
            let mut touching: Vec<BitSet> =
                pieces.iter().map(|piece| piece.2.iter().copied().collect()).collect();
            for (index, &(offsets, size, extents)) in pieces.iter().enumerate() {
                let end = offsets.end(size);
                for (other, theirs) in pieces
                    .iter()
                    .enumerate()
                    .skip(index + 1)
                    .take_while(|(_, theirs)| theirs.0.low() < end)
                {
                    if offsets.overlaps(size, theirs.0, theirs.1) {
                        theirs.2.iter().for_each(|&extent| _ = touching[index].insert(extent));
                        extents.iter().for_each(|&extent| _ = touching[other].insert(extent));
                    }
                }
                let all = std::mem::take(&mut touching[index]);
                extents
                    .iter()
                    .for_each(|&extent| _ = overlaps.neighbours[extent as usize].add_all(&all));
            }
        }
        overlaps
    }

    pub fn overlap(&self, class: usize, other: usize) -> bool {
        self.neighbours[self.extent_of[class] as usize].contains(self.extent_of[other])
    }

    /// The overlapping classes that write, and then those that read.
    pub fn candidates(&self, class: usize, with_reads: bool) -> impl Iterator<Item = usize> + '_ {
        let extents = &self.neighbours[self.extent_of[class] as usize];
        (0..=usize::from(with_reads))
            .flat_map(move |kind| {
                extents.iter().flat_map(move |extent| &self.classes[extent as usize][kind])
            })
            .copied()
    }
}
