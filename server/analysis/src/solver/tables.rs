//! The numberings that outlive a round, so that one round's facts can be used in the next.

use std::sync::Arc;

use racelens_ir::Type;
use rustc_hash::FxHashMap;

use super::World;
use super::guards::Guards;
use super::vague::Candidates;
use crate::bitset::BitSet;
use crate::collections::Interner;
use crate::digests::{Digests, Place, ThreadId};
use crate::memory::{Extent, InstanceId, Memory, ObjectId, ObjectKey, Offsets, Region, Targets};
use crate::values::Family;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct DigestId(pub u32);

impl DigestId {
    /// Stands for the caller's digest, in a function that never synchronises.
    pub const NEUTRAL: Self = Self(u32::MAX);
}

/// The calls that led to a function that creates threads or waits at a barrier. 0 is none.
pub type CallString = u32;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum ThreadKey {
    Main,
    Child {
        parent: ThreadId,
        calls: CallString,
        routine: InstanceId,
    },
    /// Every thread with this routine that is created too deep to be told apart.
    Descendant(InstanceId),
    /// The threads in which code outside the program is assumed to call one function, or any.
    Outside(Cause, Option<InstanceId>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Cause {
    Exported,
    Callback,
    Signal,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum FamilyKey {
    /// The counter of a loop.
    Loop(Place, CallString, ThreadId),
    /// A shared variable that only ever goes up.
    Counter(Extent),
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Part {
    Shared,
    Real,
    Allocated,
}

pub struct Tables {
    pub memory: Memory,
    pub digests: Interner<Digests>,
    pub threads: Interner<ThreadKey>,
    pub guards: Interner<Guards>,
    pub families: Interner<FamilyKey>,
    pub call_strings: Interner<Vec<Place>>,
    /// States are kept apart by the locks that they surely hold, and by no other digest.
    pub is_coarse: bool,
    pub(super) relative: super::relative::Memo,
    candidates: Candidates,
    parts: FxHashMap<(Targets, Part), Targets>,
    reaches: FxHashMap<Extent, (Arc<BitSet>, Targets)>,
    merges: FxHashMap<(DigestId, DigestId), DigestId>,
}

impl Tables {
    pub fn new(world: &World) -> Self {
        let mut tables = Self {
            memory: world.points_to.memory.clone(),
            digests: Interner::default(),
            threads: Interner::default(),
            guards: Interner::default(),
            families: Interner::default(),
            call_strings: Interner::default(),
            is_coarse: false,
            relative: Default::default(),
            candidates: Candidates::default(),
            parts: FxHashMap::default(),
            reaches: FxHashMap::default(),
            merges: FxHashMap::default(),
        };
        tables.threads.intern(ThreadKey::Main);
        tables.guards.intern(Guards::new());
        tables.call_strings.intern(Vec::new());
        tables
    }

    pub fn digest(&self, id: DigestId) -> &Digests {
        &self.digests[id.0]
    }

    pub fn digest_id(&mut self, digests: Digests) -> DigestId {
        DigestId(self.digests.intern(digests))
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
        *self
            .merges
            .entry((left, right))
            .or_insert_with(|| DigestId(digests.intern(digests[left.0].merged(&digests[right.0]))))
    }

    pub fn family(&mut self, key: FamilyKey) -> Family {
        Family(self.families.intern(key))
    }

    /// The regions that another thread may reach too.
    pub fn shared_part(&mut self, targets: Targets) -> Targets {
        self.part(targets, Part::Shared)
    }

    /// The regions that stand for real memory.
    pub fn without_markers(&mut self, targets: Targets) -> Targets {
        self.part(targets, Part::Real)
    }

    /// The regions that can be freed.
    pub fn allocated_part(&mut self, targets: Targets) -> Targets {
        self.part(targets, Part::Allocated)
    }

    fn part(&mut self, targets: Targets, part: Part) -> Targets {
        let memory = &mut self.memory;
        *self.parts.entry((targets, part)).or_insert_with(|| {
            let belongs = |object: ObjectId| match (part, memory.key(object)) {
                (Part::Shared, _) => memory.object(object).is_shared,
                (Part::Real, key) => !matches!(key, ObjectKey::Foreign | ObjectKey::Wild),
                (Part::Allocated, key) => matches!(
                    key,
                    ObjectKey::Heap { .. }
                        | ObjectKey::Outside(_)
                        | ObjectKey::Foreign
                        | ObjectKey::Wild
                ),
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
        self.candidates.expand(world, &mut self.memory, targets, ty)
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
        reach.clone()
    }
}
