//! Which classes of accesses may touch the same bytes.

use rustc_hash::FxHashMap;

use super::Profile;
use crate::bitset::BitSet;
use crate::collections::OrderedSet;
use crate::memory::{Extent, Memory, ObjectId, Offsets, RegionId};
use crate::solver::AccessKind;

/// In an object with more pieces than this, those wider than `WIDE_PIECE` bytes count as all of it.
const MOST_PIECES: usize = 400;
const WIDE_PIECE: i64 = 1024;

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
            let mut distinct: FxHashMap<(Offsets, u32), Vec<u32>> = FxHashMap::default();
            for (&(region, size), extents) in pieces {
                let offsets = memory.region(region).offsets;
                let is_blurred =
                    pieces.len() > MOST_PIECES && offsets.end(size) - offsets.low() > WIDE_PIECE;
                distinct
                    .entry(if is_blurred { (Offsets::ANYWHERE, 1) } else { (offsets, size) })
                    .or_default()
                    .extend(extents);
            }
            distinct.values_mut().for_each(|extents| {
                extents.sort_unstable();
                extents.dedup();
            });
            let mut everywhere = BitSet::default();
            if let Some(extents) = distinct.remove(&(Offsets::ANYWHERE, 1)) {
                everywhere = extents.iter().copied().collect();
                let all: BitSet = distinct.values().flatten().chain(&extents).copied().collect();
                extents
                    .iter()
                    .for_each(|&extent| _ = overlaps.neighbours[extent as usize].add_all(&all));
            }
            let mut pieces: Vec<_> = distinct
                .iter()
                .map(|(&(offsets, size), extents)| (offsets, size, extents))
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
                let mut all = std::mem::take(&mut touching[index]);
                all.add_all(&everywhere);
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
