//! The abstract memory: objects, regions of them, and interned sets of regions.
//!
//! Pointers in a large program share a few large sets, so every operation on sets is memoised by
//! their numbers.

mod layout;
mod object;
mod offsets;

use std::sync::Arc;

pub use layout::{field_path, for_each_member, pointer_slots, size_of};
pub use object::{InstanceId, Object, ObjectId, ObjectKey};
pub use offsets::{Move, Offsets, UNBOUNDED};
use rustc_hash::FxHashMap;

use crate::bitset::BitSet;
use crate::collections::{Interner, OrderedMap};

/// A pointer with more targets than this is anywhere in each of them.
pub const HUGE_SET: usize = 700;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Region {
    pub object: ObjectId,
    pub offsets: Offsets,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct RegionId(u32);

/// What a pointer may point to: an interned set of regions.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Targets(u32);

impl Targets {
    pub const NONE: Self = Self(0);
}

/// One position in one object. It is one concrete address if the object is single.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Cell {
    pub object: ObjectId,
    pub offset: u32,
}

/// The bytes that an access may touch.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Extent {
    pub targets: Targets,
    pub size: u32,
}

#[derive(Clone, Debug)]
pub struct Memory {
    objects: OrderedMap<ObjectKey, Object>,
    regions: Interner<Region>,
    /// Each is sorted by region number.
    sets: Interner<Arc<[RegionId]>>,
    unions: FxHashMap<(Targets, Targets), Targets>,
    moves: FxHashMap<(Targets, Move), Targets>,
    overlaps: FxHashMap<(Extent, Extent), bool>,
    objects_of: FxHashMap<Targets, Arc<BitSet>>,
}

impl Memory {
    /// A pointer from outside the program: to any exposed object of the type it is used at.
    pub const FOREIGN: ObjectId = ObjectId(0);
    /// An uninitialised pointer: to anything of the type it is used at.
    pub const WILD: ObjectId = ObjectId(1);
    /// Memory that never races, such as a string literal.
    pub const INERT: ObjectId = ObjectId(2);

    pub fn new() -> Self {
        let mut memory = Self {
            objects: OrderedMap::default(),
            regions: Interner::default(),
            sets: Interner::default(),
            unions: FxHashMap::default(),
            moves: FxHashMap::default(),
            overlaps: FxHashMap::default(),
            objects_of: FxHashMap::default(),
        };
        memory.sets.intern(Arc::new([]));
        for key in [ObjectKey::Foreign, ObjectKey::Wild, ObjectKey::Inert] {
            memory.add_object(key, Object::default);
        }
        memory
    }

    /// The same objects and regions with no sets, to copy the sets that are still needed into.
    pub fn without_sets(&self) -> Self {
        Self { objects: self.objects.clone(), regions: self.regions.clone(), ..Self::new() }
    }

    pub fn add_object(&mut self, key: ObjectKey, describe: impl FnOnce() -> Object) -> ObjectId {
        let entry = self.objects.entry(key);
        let id = ObjectId(entry.index() as u32);
        entry.or_insert_with(describe);
        id
    }

    pub fn find_object(&self, key: ObjectKey) -> Option<ObjectId> {
        self.objects.get_index_of(&key).map(|index| ObjectId(index as u32))
    }

    pub fn object(&self, id: ObjectId) -> &Object {
        &self.objects[id.0 as usize]
    }

    pub fn object_mut(&mut self, id: ObjectId) -> &mut Object {
        &mut self.objects[id.0 as usize]
    }

    pub fn key(&self, id: ObjectId) -> ObjectKey {
        self.objects.get_index(id.0 as usize).map_or(ObjectKey::Inert, |(key, _)| *key)
    }

    pub fn object_ids(&self) -> impl Iterator<Item = ObjectId> + use<> {
        (0..self.objects.len() as u32).map(ObjectId)
    }

    pub fn region(&self, id: RegionId) -> Region {
        self.regions[id.0]
    }

    pub fn find_region(&self, region: Region) -> Option<RegionId> {
        self.regions.find(&region).map(RegionId)
    }

    pub fn region_id(&mut self, region: Region) -> RegionId {
        RegionId(self.regions.intern(region))
    }

    pub fn members(&self, set: Targets) -> &Arc<[RegionId]> {
        &self.sets[set.0]
    }

    pub fn regions(&self, set: Targets) -> impl Iterator<Item = Region> + '_ {
        self.members(set).iter().map(|&id| self.region(id))
    }

    pub fn set_of_sorted(&mut self, members: &[RegionId]) -> Targets {
        Targets(self.sets.find(members).unwrap_or_else(|| self.sets.intern(members.into())))
    }

    pub fn set_of_ids(&mut self, mut members: Vec<RegionId>) -> Targets {
        members.sort_unstable();
        members.dedup();
        self.set_of_sorted(&members)
    }

    pub fn set_of(&mut self, regions: impl IntoIterator<Item = Region>) -> Targets {
        let members = regions.into_iter().map(|region| self.region_id(region)).collect();
        self.set_of_ids(members)
    }

    pub fn start_of(&mut self, object: ObjectId) -> Targets {
        self.at(Cell { object, offset: 0 })
    }

    pub fn at(&mut self, cell: Cell) -> Targets {
        let region =
            self.region_id(Region { object: cell.object, offsets: Offsets::at(cell.offset) });
        self.set_of_sorted(&[region])
    }

    pub fn union(&mut self, left: Targets, right: Targets) -> Targets {
        let (left, right) = (left.min(right), left.max(right));
        if left == right || left == Targets::NONE {
            return right;
        }
        if let Some(&known) = self.unions.get(&(left, right)) {
            return known;
        }
        let (mine, theirs) = (self.members(left), self.members(right));
        let mut merged = Vec::with_capacity(mine.len() + theirs.len());
        let (mut i, mut j) = (0, 0);
        while let (Some(&a), Some(&b)) = (mine.get(i), theirs.get(j)) {
            merged.push(a.min(b));
            i += usize::from(a <= b);
            j += usize::from(b <= a);
        }
        merged.extend_from_slice(&mine[i..]);
        merged.extend_from_slice(&theirs[j..]);
        let union = match merged.len() {
            length if length == mine.len() => left,
            length if length == theirs.len() => right,
            _ => self.set_of_sorted(&merged),
        };
        self.unions.insert((left, right), union);
        union
    }

    /// The union of many sets. It reorders them.
    pub fn union_of(&mut self, sets: &mut Vec<Targets>) -> Targets {
        sets.retain(|&set| set != Targets::NONE);
        sets.sort_unstable();
        sets.dedup();
        if sets.len() <= 2 {
            return sets.iter().fold(Targets::NONE, |all, &set| self.union(all, set));
        }
        let members = sets.iter().flat_map(|&set| self.members(set).iter().copied());
        if members.clone().nth(64).is_none() {
            return self.set_of_ids(members.collect());
        }
        let mut words = vec![0u64; self.regions.len() as usize / 64 + 1];
        for &set in sets.iter() {
            self.members(set)
                .iter()
                .for_each(|region| words[region.0 as usize / 64] |= 1 << (region.0 % 64));
        }
        let all = BitSet::from_words(&words);
        self.set_of_sorted(&all.iter().map(RegionId).collect::<Vec<_>>())
    }

    /// `None` when the move surely leaves the object.
    pub fn moved_region(&self, region: Region, by: Move) -> Option<Region> {
        if self.key(region.object).has_no_parts() {
            return Some(region);
        }
        let offsets = region.offsets.moved(by)?;
        let fits =
            self.object(region.object).size.is_none_or(|size| offsets.low() <= i64::from(size));
        fits.then_some(Region { offsets, ..region })
    }

    pub fn moved(&mut self, set: Targets, by: Move) -> Targets {
        if set == Targets::NONE || by == Move::By(0) {
            return set;
        }
        if let Some(&known) = self.moves.get(&(set, by)) {
            return known;
        }
        let mut members = self.members(set).to_vec();
        members.retain_mut(|id| {
            let region = self.region(*id);
            let moved = if region.offsets == Offsets::ANYWHERE && self.sets[set.0].len() > HUGE_SET
            {
                Some(region)
            } else {
                self.moved_region(region, by)
            };
            moved
                .filter(|&moved| moved != region)
                .into_iter()
                .for_each(|moved| *id = self.region_id(moved));
            moved.is_some()
        });
        let moved = self.set_of_ids(members);
        self.moves.insert((set, by), moved);
        moved
    }

    pub fn objects_of(&mut self, set: Targets) -> Arc<BitSet> {
        if let Some(known) = self.objects_of.get(&set) {
            return known.clone();
        }
        let objects: Arc<BitSet> =
            Arc::new(self.regions(set).map(|region| region.object.0).collect());
        self.objects_of.insert(set, objects.clone());
        objects
    }

    /// Whether the set holds a pointer from outside or an uninitialised one.
    pub fn is_vague(&mut self, set: Targets) -> bool {
        let objects = self.objects_of(set);
        objects.contains(Self::FOREIGN.0) || objects.contains(Self::WILD.0)
    }

    /// The one position that the set allows.
    pub fn cell(&self, set: Targets) -> Option<Cell> {
        let members = self.members(set);
        let mut cells = self
            .regions(set)
            .map(|region| Some(Cell { object: region.object, offset: region.offsets.exact()? }));
        let first = cells.next()??;
        (members.len() <= 4 && cells.all(|cell| cell == Some(first))).then_some(first)
    }

    /// The one concrete address that the set allows.
    pub fn single_cell(&self, set: Targets) -> Option<Cell> {
        self.cell(set).filter(|cell| self.object(cell.object).is_single)
    }

    /// A pair of regions, one of each extent, that may share a byte.
    pub fn common_regions(&self, left: Extent, right: Extent) -> Option<(Region, Region)> {
        let theirs: BitSet = self.regions(right.targets).map(|region| region.object.0).collect();
        self.regions(left.targets).filter(|mine| theirs.contains(mine.object.0)).find_map(|mine| {
            let overlapping = |other: &Region| {
                other.object == mine.object
                    && mine.offsets.overlaps(left.size, other.offsets, right.size)
            };
            Some((mine, self.regions(right.targets).find(overlapping)?))
        })
    }

    pub fn overlap(&mut self, left: Extent, right: Extent) -> bool {
        if let ([mine], [theirs]) = (&**self.members(left.targets), &**self.members(right.targets))
        {
            let (mine, theirs) = (self.region(*mine), self.region(*theirs));
            return mine.object == theirs.object
                && mine.offsets.overlaps(left.size, theirs.offsets, right.size);
        }
        let key = (left.min(right), left.max(right));
        if let Some(&known) = self.overlaps.get(&key) {
            return known;
        }
        let overlap = self.common_regions(left, right).is_some();
        self.overlaps.insert(key, overlap);
        overlap
    }

    /// Whether two pointers to synchronisation objects may be equal.
    pub fn may_be_same(&mut self, left: Targets, right: Targets) -> bool {
        left == right
            || self.overlap(Extent { targets: left, size: 1 }, Extent { targets: right, size: 1 })
    }
}
