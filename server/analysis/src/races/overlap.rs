//! Which extents may share a byte.
//!
//! Comparing all is costly, and an edit brings few new ones. So the index is built once, and later
//! extents are compared one by one until there are too many of them.

use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use crate::bitset::BitSet;
use crate::collections::{Interner, OrderedSet};
use crate::cores;
use crate::memory::{Extent, Memory, ObjectId, Offsets, Region, RegionId};

const MOST_LATE: usize = 48;
const NARROW: u32 = 64;
/// How many rows a core works out at a time.
const CHUNK: usize = 256;

#[derive(Clone, Default)]
pub struct Overlaps {
    index: Arc<Index>,
    /// Each with its neighbours among the indexed ones, the late ones before it and itself.
    late: Vec<(Extent, Arc<BitSet>)>,
}

#[derive(Default)]
struct Index {
    extents: OrderedSet<Extent>,
    neighbours: Vec<BitSet>,
    /// Per object, the parts that the extents have in it, sorted.
    pieces: FxHashMap<ObjectId, Arc<[Piece]>>,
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
fn is_real(region: &Region) -> bool {
    ![Memory::FOREIGN, Memory::WILD].contains(&region.object)
}

impl Overlaps {
    /// Makes sure that it knows these. Returns false if it numbered the extents anew.
    pub fn include(&mut self, memory: &Memory, extents: &OrderedSet<Extent>) -> bool {
        let new: Vec<_> = extents.iter().filter(|&&it| self.number(it).is_none()).collect();
        if self.late.len() + new.len() > MOST_LATE {
            *self = Self { index: Arc::new(Index::new(memory, extents.clone())), late: Vec::new() };
            return false;
        }
        for &extent in new {
            let mut neighbours = self.index.neighbours_of(memory, extent);
            let others = self.late.iter().map(|late| late.0).chain([extent]);
            for (other, number) in others.zip(self.index.extents.len() as u32..) {
                if memory.share_a_byte(extent, other, is_real) {
                    neighbours.insert(number);
                }
            }
            self.late.push((extent, Arc::new(neighbours)));
        }
        true
    }

    /// Every extent has a lower number than this.
    pub fn count(&self) -> usize {
        self.index.extents.len() + self.late.len()
    }

    pub fn number(&self, extent: Extent) -> Option<u32> {
        let late =
            || Some(self.index.extents.len() + self.late.iter().position(|it| it.0 == extent)?);
        self.index.extents.get_index_of(&extent).or_else(late).map(|number| number as u32)
    }

    fn row(&self, extent: u32) -> &BitSet {
        match (extent as usize).checked_sub(self.index.extents.len()) {
            Some(late) => &self.late[late].1,
            None => &self.index.neighbours[extent as usize],
        }
    }

    pub fn overlap(&self, one: u32, other: u32) -> bool {
        self.row(one.max(other)).contains(one.min(other))
    }

    /// In no order that can be relied on.
    pub fn neighbours(&self, extent: u32) -> impl Iterator<Item = u32> + '_ {
        let later = (self.index.extents.len() as u32).max(extent + 1)..self.count() as u32;
        self.row(extent).iter().chain(later.filter(move |&late| self.row(late).contains(extent)))
    }
}

impl Index {
    /// Extents share few distinct pieces, and objects few distinct lists of pieces.
    fn new(memory: &Memory, extents: OrderedSet<Extent>) -> Self {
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
        let mut lists = FxHashSet::<Arc<[Piece]>>::default();
        let mut share = |(object, mut list): (ObjectId, Vec<Piece>)| {
            list.sort_unstable();
            let shared = lists.get(&list[..]).cloned().unwrap_or_else(|| list.into());
            lists.insert(shared.clone());
            (object, shared)
        };
        let pieces = by_object.into_iter().map(&mut share).collect();
        let mut index = Self { extents, neighbours: Vec::new(), pieces, shapes, groups };
        index.neighbours = index.all_neighbours(&lists);
        index
    }

    fn all_neighbours(&self, lists: &FxHashSet<Arc<[Piece]>>) -> Vec<BitSet> {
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
        let mut groups_of = vec![Vec::new(); extents.len()];
        for (group, members) in members.iter().enumerate() {
            members.iter().for_each(|extent| groups_of[extent as usize].push(&reached[group]));
        }
        let union = |scratch: &mut Vec<u64>, all: &Vec<&BitSet>| {
            BitSet::union(all.iter().copied(), scratch)
        };
        cores::map(&groups_of, CHUNK, || vec![0; extents.len().div_ceil(64)], union)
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

    fn neighbours_of(&self, memory: &Memory, extent: Extent) -> BitSet {
        let mut scratch = Scratch::new(self);
        for Region { object, offsets } in memory.regions(extent.targets) {
            let pieces = self.pieces.get(&object).map_or(&[][..], |list| list);
            self.touch((offsets, extent.size), pieces, &mut scratch);
        }
        scratch.touched.iter().flat_map(|&group| &self.groups[group]).copied().collect()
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
            words: vec![0; index.extents.len().div_ceil(64)],
        }
    }

    /// Gives the members of the groups, and starts afresh.
    fn take(&mut self, members: &[BitSet]) -> BitSet {
        self.touched.iter().for_each(|&group| self.is_touched[group as usize] = false);
        BitSet::union(self.touched.drain(..).map(|group| &members[group as usize]), &mut self.words)
    }
}
