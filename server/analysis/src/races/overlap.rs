//! Which extents may share a byte.

use rustc_hash::{FxHashMap, FxHashSet};

use crate::bitset::BitSet;
use crate::collections::{Interner, OrderedSet};
use crate::cores;
use crate::memory::{Extent, Memory, Offsets, Region, RegionId};

const NARROW: u32 = 64;
/// How many rows a core works out at a time.
const CHUNK: usize = 256;

/// By the number of an extent, those that it overlaps.
#[derive(Default)]
pub struct Overlaps(Vec<BitSet>);

struct Index {
    extents: usize,
    shapes: Interner<(Offsets, u32)>,
    groups: Interner<Vec<u32>>,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
struct Piece {
    /// It spans fewer than [`NARROW`] bytes.
    is_narrow: bool,
    /// All its bytes lie between these two.
    start: u32,
    end: u32,
    /// The number of its positions and size.
    shape: u32,
    /// The extents that have it.
    group: u32,
}

/// The two markers stand for other objects, which the extent has too.
pub fn is_real(region: &Region) -> bool {
    ![Memory::FOREIGN, Memory::WILD].contains(&region.object)
}

impl Overlaps {
    pub fn row(&self, extent: u32) -> &BitSet {
        &self.0[extent as usize]
    }

    /// Extents share few distinct pieces, and objects few distinct lists of pieces.
    pub fn new(memory: &Memory, extents: &OrderedSet<Extent>) -> Self {
        let mut holders: FxHashMap<(RegionId, u32), Vec<u32>> = FxHashMap::default();
        for (extent, number) in extents.iter().zip(0..) {
            for &region in memory.members(extent.targets).iter() {
                holders.entry((region, extent.size)).or_default().push(number);
            }
        }
        let (mut groups, mut by_object) = (Interner::default(), FxHashMap::<_, Vec<_>>::default());
        let mut shapes = Interner::default();
        for ((region, size), holders) in holders {
            let region = memory.region(region);
            if is_real(&region) {
                let (shape, group) =
                    (shapes.intern((region.offsets, size)), groups.intern(holders));
                let (start, end) = region.offsets.hull(size);
                by_object.entry(region.object).or_default().push(Piece {
                    is_narrow: end - start < NARROW,
                    start,
                    end,
                    shape,
                    group,
                });
            }
        }
        let sorted = |mut list: Vec<Piece>| {
            list.sort_unstable();
            list
        };
        let lists = by_object.into_values().map(sorted).collect();
        Self(Index { extents: extents.len(), shapes, groups }.all_neighbours(&lists))
    }
}

impl Index {
    fn all_neighbours(&self, lists: &FxHashSet<Vec<Piece>>) -> Vec<BitSet> {
        let Self { extents, groups, shapes, .. } = self;
        let mut pieces_of = vec![Vec::new(); groups.len() as usize];
        for list in lists {
            list.iter().for_each(|piece| pieces_of[piece.group as usize].push((piece, &list[..])));
        }
        let members: Vec<BitSet> =
            (0..groups.len()).map(|group| groups[group].iter().copied().collect()).collect();
        let reached = cores::map(
            &pieces_of,
            CHUNK,
            || Scratch::new(self),
            |scratch, pieces| {
                for &(mine, list) in pieces {
                    self.touch(shapes[mine.shape], list, scratch);
                }
                scratch.take(&members)
            },
        );
        let mut groups_of = vec![Vec::new(); *extents];
        for (group, members) in members.iter().enumerate() {
            members.iter().for_each(|extent| groups_of[extent as usize].push(&reached[group]));
        }
        let union = |scratch: &mut Vec<u64>, all: &Vec<&BitSet>| {
            BitSet::union(all.iter().copied(), scratch)
        };
        cores::map(&groups_of, CHUNK, || vec![0; extents.div_ceil(64)], union)
    }

    /// Notes the groups that share a byte with these positions, in an object with these pieces.
    fn touch(&self, (offsets, size): (Offsets, u32), pieces: &[Piece], scratch: &mut Scratch) {
        let (start, end) = offsets.hull(size);
        let (wide, narrow) = pieces.split_at(pieces.partition_point(|piece| !piece.is_narrow));
        let narrow =
            &narrow[narrow.partition_point(|piece| piece.start < start.saturating_sub(NARROW))..];
        let near =
            [wide, narrow].map(|all| &all[..all.partition_point(|piece| piece.start <= end)]);
        for piece in near.into_iter().flatten() {
            if piece.end >= start && !scratch.is_touched[piece.group as usize] {
                let (theirs, their_size) = self.shapes[piece.shape];
                if offsets.overlaps(size, theirs, their_size) {
                    scratch.is_touched[piece.group as usize] = true;
                    scratch.touched.push(piece.group);
                }
            }
        }
    }
}

/// The groups that have been found so far.
struct Scratch {
    touched: Vec<u32>,
    is_touched: Vec<bool>,
    /// A bit per extent, all clear between uses.
    words: Vec<u64>,
}

impl Scratch {
    fn new(index: &Index) -> Self {
        Self {
            touched: Vec::new(),
            is_touched: vec![false; index.groups.len() as usize],
            words: vec![0; index.extents.div_ceil(64)],
        }
    }

    /// Gives the members of the groups, and starts afresh.
    fn take(&mut self, members: &[BitSet]) -> BitSet {
        self.touched.iter().for_each(|&group| self.is_touched[group as usize] = false);
        BitSet::union(self.touched.drain(..).map(|group| &members[group as usize]), &mut self.words)
    }
}
