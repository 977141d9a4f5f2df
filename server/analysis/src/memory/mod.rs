//! The abstract memory: objects, regions of them, and interned sets of regions.
//!
//! Pointers in a large program share a few large sets, so every operation on sets is memoised by
//! their numbers.

mod catalogue;
mod layout;
mod object;
mod offsets;
mod slots;
mod views;

use std::hash::{Hash, Hasher};
use std::num::NonZeroU32;
use std::sync::Arc;

use catalogue::Catalogue;
pub use layout::{class_of, field_path, for_each_member, size_of};
pub use object::{InstanceId, Object, ObjectId, ObjectKey};
pub use offsets::{Move, Offsets, UNBOUNDED};
use racelens_ir::Type;
use rustc_hash::FxHashMap;
pub use slots::{Carrier, Slot, carriers, carries_pointers};
use smallvec::SmallVec;
pub use views::{Fit, Layouts, Shape, element};

use crate::bitset::BitSet;
use crate::store::{Store, fingerprint};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Region {
    pub object: ObjectId,
    pub offsets: Offsets,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct RegionId(u32);

/// What a pointer may point to: an interned set of regions. Sets are ordered by a fingerprint of
/// their members, so that lists of locks come in one order whatever edits went before.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Targets {
    fingerprint: NonZeroU32,
    number: u32,
}

impl Targets {
    pub const NONE: Self = Self { fingerprint: NonZeroU32::MIN, number: 0 };
}

impl Default for Targets {
    fn default() -> Self {
        Self::NONE
    }
}

impl Hash for Targets {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.fingerprint.hash(state);
    }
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

#[derive(Default)]
pub struct Memory {
    objects: Catalogue,
    regions: Store<Region>,
    region_fingerprints: Vec<u32>,
    /// Each is sorted by region number, which says nothing about the program.
    sets: Store<Arc<[RegionId]>>,
    pub layouts: Layouts,
    views: FxHashMap<(Targets, Type), Targets>,
    unions: FxHashMap<(Targets, Targets), Targets>,
    moves: FxHashMap<(Targets, Move), Targets>,
    overlaps: FxHashMap<(Extent, Extent), bool>,
    /// By the number of a set.
    objects_of: Vec<Option<Arc<BitSet>>>,
}

impl Memory {
    /// A pointer from outside the program: to any exposed object of the type it is used at.
    pub const FOREIGN: ObjectId = ObjectId(0);
    /// An uninitialised pointer: to anything of the type it is used at.
    pub const WILD: ObjectId = ObjectId(1);
    /// Memory that never races, such as a string literal.
    pub const INERT: ObjectId = ObjectId(2);

    pub fn new() -> Self {
        let mut memory = Self::default();
        memory.set_of_sorted(&[]);
        let shared = || Object { is_shared: true, ..Object::default() };
        memory.add_object(ObjectKey::Foreign, shared);
        memory.add_object(ObjectKey::Wild, shared);
        memory.add_object(ObjectKey::Inert, Object::default);
        memory
    }

    /// The same objects and sets, to read by their numbers.
    pub fn view(&self) -> Self {
        let (objects, regions, sets) = (self.objects.view(), self.regions.view(), self.sets.view());
        Self { objects, regions, sets, ..Self::default() }
    }

    /// Ends the points-to solution. Objects that are added from here on are not part of it.
    pub fn seal(&mut self) {
        self.objects.seal();
    }

    pub fn add_object(&mut self, key: ObjectKey, describe: impl FnOnce() -> Object) -> ObjectId {
        self.objects.add(key, describe)
    }

    /// From now on the summary stands for the object too.
    pub fn merge(&mut self, object: ObjectId, summary: ObjectId) {
        let starts_zeroed = self.object(object).starts_zeroed;
        let description = self.object_mut(summary);
        (description.is_single, description.is_summary) = (false, true);
        description.starts_zeroed &= starts_zeroed;
        self.objects.redirect(object, summary);
    }

    pub fn find_object(&self, key: ObjectKey) -> Option<ObjectId> {
        self.objects.find(key)
    }

    pub fn object(&self, id: ObjectId) -> &Object {
        self.objects.description(id)
    }

    pub fn object_mut(&mut self, id: ObjectId) -> &mut Object {
        self.objects.description_mut(id)
    }

    pub fn key(&self, id: ObjectId) -> ObjectKey {
        self.objects.key(id)
    }

    /// Orders objects whatever edits went before.
    pub fn fingerprint(&self, id: ObjectId) -> u32 {
        self.objects.fingerprint(id)
    }

    /// The objects of the points-to solution.
    pub fn object_ids(&self) -> impl Iterator<Item = ObjectId> + use<> {
        self.objects.ids()
    }

    pub fn region(&self, id: RegionId) -> Region {
        self.regions[id.0]
    }

    pub fn region_id(&mut self, region: Region) -> RegionId {
        let number = self.regions.intern(region);
        if number as usize >= self.region_fingerprints.len() {
            self.fingerprint_new_regions();
        }
        RegionId(number)
    }

    fn fingerprint_new_regions(&mut self) {
        for number in self.region_fingerprints.len() as u32..self.regions.len() {
            let Region { object, offsets } = self.regions[number];
            self.region_fingerprints.push(fingerprint((self.fingerprint(object), offsets)));
        }
    }

    pub fn members(&self, set: Targets) -> &Arc<[RegionId]> {
        &self.sets[set.number]
    }

    pub fn regions(&self, set: Targets) -> impl Iterator<Item = Region> + '_ {
        self.members(set).iter().map(|&id| self.region(id))
    }

    /// The region that stands for a set: of a variable if there is one, and as low as can be.
    pub fn leading_region(&self, set: Targets) -> Option<Region> {
        self.regions(set).min_by_key(|&Region { object, offsets }| {
            let is_allocated = matches!(self.key(object), ObjectKey::Heap { .. });
            (is_allocated, self.fingerprint(object), offsets.low(), fingerprint(offsets))
        })
    }

    pub fn set_of_sorted(&mut self, members: &[RegionId]) -> Targets {
        let each = members.iter().map(|region| self.region_fingerprints[region.0 as usize]);
        let sum = each.fold(0, u32::wrapping_add);
        let make = |members: &[RegionId]| members.into();
        let number = self.sets.intern_by((members, sum), |known, key| **known == **key, make);
        Targets { fingerprint: NonZeroU32::new(sum).unwrap_or(NonZeroU32::MIN), number }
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
            let moved = self.moved_region(region, by);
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
        self.objects_in(set).clone()
    }

    pub fn objects_in(&mut self, set: Targets) -> &Arc<BitSet> {
        self.objects_of.resize(self.sets.len() as usize, None);
        self.objects_of[set.number as usize].get_or_insert_with(|| {
            let regions = self.sets[set.number].iter().map(|region| &self.regions[region.0]);
            Arc::new(regions.map(|region| region.object.0).collect())
        })
    }

    /// Whether the set holds a pointer from outside or an uninitialised one.
    pub fn is_vague(&mut self, set: Targets) -> bool {
        self.objects_in(set).iter().next().is_some_and(|first| first <= Self::WILD.0)
    }

    /// The one position that the set allows.
    pub fn cell(&self, set: Targets) -> Option<Cell> {
        if self.members(set).len() > 4 {
            return None;
        }
        let mut cells = self
            .regions(set)
            .map(|region| Some(Cell { object: region.object, offset: region.offsets.exact()? }));
        let first = cells.next()??;
        cells.all(|cell| cell == Some(first)).then_some(first)
    }

    /// The one concrete address that the set allows.
    pub fn single_cell(&self, set: Targets) -> Option<Cell> {
        self.cell(set).filter(|cell| self.object(cell.object).is_single)
    }

    /// Whether the extents may share a byte in a region that counts.
    pub fn share_a_byte(
        &self,
        left: Extent,
        right: Extent,
        counts: impl Fn(&Region) -> bool,
    ) -> bool {
        let is_smaller = self.members(left.targets).len() < self.members(right.targets).len();
        let (few, many) = if is_smaller { (left, right) } else { (right, left) };
        let mut mine: SmallVec<[Region; 2]> = self.regions(few.targets).filter(counts).collect();
        mine.sort_unstable_by_key(|region| region.object);
        self.regions(many.targets).any(|theirs| {
            let first = mine.partition_point(|mine| mine.object < theirs.object);
            let mut beside = mine[first..].iter().take_while(|mine| mine.object == theirs.object);
            beside.any(|mine| mine.offsets.overlaps(few.size, theirs.offsets, many.size))
        })
    }

    /// The same as [`Self::overlap`], but remembers nothing.
    pub fn meet(&self, left: Extent, right: Extent) -> bool {
        self.share_a_byte(left, right, |_| true)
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
        let overlap = self.meet(left, right);
        self.overlaps.insert(key, overlap);
        overlap
    }

    /// Whether two pointers to synchronisation objects may be equal.
    pub fn may_be_same(&mut self, left: Targets, right: Targets) -> bool {
        left == right
            || self.overlap(Extent { targets: left, size: 1 }, Extent { targets: right, size: 1 })
    }
}
