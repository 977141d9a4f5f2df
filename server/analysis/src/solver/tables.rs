//! The numberings that outlive a round and an edit, with what was worked out about their values.

use std::sync::Arc;

use racelens_ir::Type;
use rustc_hash::FxHashMap;

use super::context::{ContextKey, KeyHead, KeyId};
use super::digest_table::{DigestId, DigestTable};
use super::guards::Guards;
use super::numbers::{CallString, Numbers};
use super::vague::Candidates;
use super::{Acquisitions, Touch, World};
use crate::bitset::BitSet;
use crate::digests::{Digests, Event, Phrase, Place};
use crate::memory::{Extent, Memory, ObjectId, ObjectKey, Offsets, Region, Targets};
use crate::store::Store;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Part {
    Shared,
    Real,
}

/// An answer that depends on the points-to solution as a whole.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Lookup {
    Reach { from: Extent, starts: Targets },
    AtType { targets: Targets, ty: Type, expanded: Targets },
}

impl Lookup {
    pub fn subject(&self) -> Targets {
        match *self {
            Self::Reach { from: Extent { targets, .. }, .. } | Self::AtType { targets, .. } => {
                targets
            }
        }
    }
}

pub struct Tables {
    pub memory: Memory,
    pub(super) digests: DigestTable,
    pub guards: Store<Guards>,
    pub touches: Store<Touch>,
    pub events: Store<Event>,
    pub acquisitions: Store<Acquisitions>,
    call_strings: Store<Vec<Place>>,
    keys: Store<ContextKey>,
    heads: Vec<KeyHead>,
    pub numbers: Numbers,
    /// States are kept apart by the locks that they surely hold, and by no other digest.
    pub(super) is_coarse: bool,
    /// Those of the evaluations that are under way, the innermost last.
    pub(super) lookups: Vec<Lookup>,
    pub(super) relative: super::relative::Memo,
    /// What an event does to a digest, with the facts of the round before.
    pub(super) steps: FxHashMap<(DigestId, u32), Result<DigestId, Phrase>>,
    candidates: Candidates,
    /// Those of the revision before.
    earlier_candidates: Candidates,
    parts: FxHashMap<(Targets, Part), Targets>,
    reaches: FxHashMap<Extent, (Arc<BitSet>, Targets)>,
    merges: FxHashMap<(DigestId, DigestId), DigestId>,
}

impl Default for Tables {
    fn default() -> Self {
        let mut tables = Self {
            memory: Memory::new(),
            digests: DigestTable::default(),
            guards: Store::default(),
            touches: Store::default(),
            events: Store::default(),
            acquisitions: Store::default(),
            call_strings: Store::default(),
            keys: Store::default(),
            heads: Vec::new(),
            numbers: Numbers::default(),
            is_coarse: false,
            lookups: Vec::new(),
            relative: Default::default(),
            steps: FxHashMap::default(),
            candidates: Candidates::default(),
            earlier_candidates: Candidates::default(),
            parts: FxHashMap::default(),
            reaches: FxHashMap::default(),
            merges: FxHashMap::default(),
        };
        tables.guards.intern(Guards::new());
        tables.call_strings.intern(Vec::new());
        tables.acquisitions.intern(Acquisitions::default());
        tables
    }
}

impl Tables {
    /// What a result needs, which stays as it is while these tables grow.
    pub fn view(&self) -> Self {
        Self {
            memory: self.memory.view(),
            digests: self.digests.view(),
            guards: self.guards.view(),
            touches: self.touches.view(),
            events: self.events.view(),
            acquisitions: self.acquisitions.view(),
            numbers: self.numbers.clone(),
            ..Self::default()
        }
    }

    /// The same tables for another thread. What either adds has the same number in both.
    pub(super) fn fork(&mut self, world: &World) -> Self {
        let candidates = self.candidates.fork(world, &mut self.memory);
        let mut fork = Self {
            memory: self.memory.fork(),
            keys: self.keys.view(),
            call_strings: self.call_strings.view(),
            candidates,
            ..self.view()
        };
        fork.catch_up();
        fork
    }

    /// Must come before the use of any number that a fork has passed on.
    pub(super) fn catch_up(&mut self) {
        self.keys.catch_up();
        self.note_new_heads();
        self.memory.catch_up();
    }

    fn note_new_heads(&mut self) {
        for number in self.heads.len() as u32..self.keys.len() {
            let ContextKey { role, instance, digest, .. } = self.keys[number];
            self.heads.push(KeyHead { role, instance, digest, plain: None });
        }
    }

    /// A rough measure of the memory that they take, in values.
    pub fn size(&self) -> u32 {
        self.memory.size() + self.digests.size() + self.touches.len() + self.keys.len()
    }

    pub fn start_revision(&mut self, has_same_pointers: bool) {
        self.lookups.clear();
        self.earlier_candidates = std::mem::take(&mut self.candidates);
        if !has_same_pointers {
            self.reaches.clear();
        }
    }

    pub fn digest(&self, id: DigestId) -> &Digests {
        self.digests.digest(id.0)
    }

    pub fn digest_id(&mut self, digests: Digests) -> DigestId {
        self.digests.intern(digests)
    }

    pub(super) fn key(&self, id: KeyId) -> &ContextKey {
        &self.keys[id.0]
    }

    pub(super) fn key_id(&mut self, key: ContextKey) -> KeyId {
        let number = self.keys.intern(key);
        self.note_new_heads();
        KeyId(number)
    }

    pub(super) fn head(&self, id: KeyId) -> KeyHead {
        self.heads[id.0 as usize]
    }

    /// The same key with no arguments and no knowledge.
    pub(super) fn plain(&mut self, id: KeyId) -> KeyId {
        self.head(id).plain.unwrap_or_else(|| {
            let (arguments, knowledge) = Default::default();
            let plain = self.key_id(ContextKey { arguments, knowledge, ..*self.key(id) });
            *self.heads[id.0 as usize].plain.insert(plain)
        })
    }

    /// The string with one more call, cut to its last `length` calls.
    pub(super) fn longer(&mut self, calls: CallString, place: Place, length: usize) -> CallString {
        if self.call_strings[calls].contains(&place) {
            return calls;
        }
        let mut places = self.call_strings[calls].clone();
        places.push(place);
        places.drain(..places.len().saturating_sub(length));
        self.call_strings.intern(places)
    }

    pub(super) fn since(&mut self, taken: &Acquisitions) -> u32 {
        if taken.is_empty() { 0 } else { self.acquisitions.intern(taken.clone()) }
    }

    pub fn are_alike(&self, left: DigestId, right: DigestId) -> bool {
        left == right
            || (self.is_coarse
                && self.digest(left).lockset.sure().eq(self.digest(right).lockset.sure()))
    }

    pub fn merge(&mut self, left: DigestId, right: DigestId) -> DigestId {
        if left == right {
            return left;
        }
        let digests = &mut self.digests;
        *self.merges.entry((left, right)).or_insert_with(|| {
            digests.intern(digests.digest(left.0).merged(digests.digest(right.0)))
        })
    }

    /// The regions that another thread may reach too.
    pub fn shared_part(&mut self, targets: Targets) -> Targets {
        self.part(targets, Part::Shared)
    }

    /// The regions that stand for real memory.
    pub fn without_markers(&mut self, targets: Targets) -> Targets {
        self.part(targets, Part::Real)
    }

    fn part(&mut self, targets: Targets, part: Part) -> Targets {
        let memory = &mut self.memory;
        *self.parts.entry((targets, part)).or_insert_with(|| {
            let belongs = |object: ObjectId| match (part, memory.key(object)) {
                (Part::Shared, _) => memory.object(object).is_shared,
                (Part::Real, key) => !matches!(key, ObjectKey::Foreign | ObjectKey::Wild),
            };
            let members: Vec<_> = memory
                .members(targets)
                .iter()
                .copied()
                .filter(|&id| belongs(memory.region(id).object))
                .collect();
            memory.set_of_sorted(&members)
        })
    }

    /// Adds what a pointer from outside, or an uninitialised one, may mean when used at this type.
    pub fn at_type(&mut self, world: &World, targets: Targets, ty: Type) -> Targets {
        if !self.memory.is_vague(targets) {
            return targets;
        }
        let expanded = self.candidates.expand(world, &mut self.memory, targets, ty);
        self.lookups.push(Lookup::AtType { targets, ty, expanded });
        expanded
    }

    /// The objects that the pointers in an extent lead to, as a set and as pointers to their starts.
    pub fn reach(&mut self, world: &World, from: Extent) -> (Arc<BitSet>, Targets) {
        let memory = &mut self.memory;
        let reach = self.reaches.entry(from).or_insert_with(|| {
            let objects = world.points_to.reach(memory, from);
            let starts = memory.set_of(
                objects
                    .iter()
                    .map(|object| Region { object: ObjectId(object), offsets: Offsets::at(0) }),
            );
            (Arc::new(objects), starts)
        });
        self.lookups.push(Lookup::Reach { from, starts: reach.1 });
        reach.clone()
    }

    /// Whether all lookups of the revision before hold, given that it had the same pointers.
    pub(super) fn all_still_hold(&mut self, world: &World) -> bool {
        self.candidates.inherit(
            std::mem::take(&mut self.earlier_candidates),
            world,
            &mut self.memory,
        )
    }

    pub(super) fn still_holds(&mut self, world: &World, lookup: &Lookup) -> bool {
        match *lookup {
            Lookup::Reach { from, .. } => _ = self.reach(world, from),
            Lookup::AtType { targets, ty, .. } => _ = self.at_type(world, targets, ty),
        }
        self.lookups.pop() == Some(*lookup)
    }
}
