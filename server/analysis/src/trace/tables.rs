//! The interned values that a round refers to by number.
//!
//! Those of layers 2 to 4 live as long as the points-to solution, so that salsa can compare their
//! numbers after an edit. They only grow, and no result depends on what else they hold.

use std::sync::Arc;

use racelens_ir::Type;
use rustc_hash::FxHashMap;

use super::digest_table::{DigestId, DigestSet, DigestTable};
use super::vague::Candidates;
use super::{Acquisitions, CallString, Guards, Threads};
use crate::bitset::BitSet;
use crate::collections::Interner;
use crate::digests::{Digests, Place, ThreadId};
use crate::link::FunctionId;
use crate::memory::{Extent, Memory, ObjectId, ObjectKey, Offsets, Region, Targets};
use crate::points_to::{Constraints, PointsTo};
use crate::store::Store;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Part {
    Shared,
    Real,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum FamilyKey {
    /// The counter of a loop.
    Loop(Place, CallString, ThreadId),
    /// A shared variable that only ever goes up.
    Counter(Extent),
}

pub struct Tables {
    pub memory: Memory,
    pub digests: DigestTable,
    pub guards: Store<Guards>,
    pub acquisitions: Store<Acquisitions>,
    pub threads: Threads,
    pub families: Interner<FamilyKey>,
    merges: FxHashMap<(DigestId, DigestId), DigestId>,
    points_to: Arc<PointsTo>,
    derived: Derived,
}

/// What has been worked out about sets of targets.
#[derive(Default)]
struct Derived {
    candidates: Candidates,
    parts: FxHashMap<(Targets, Part), Targets>,
    loads: FxHashMap<Extent, Targets>,
    reaches: FxHashMap<Targets, (Arc<BitSet>, Targets)>,
    /// The shared copies of each local, by its function and its number.
    locals: FxHashMap<(FunctionId, u32), Vec<ObjectId>>,
    slots: FxHashMap<Targets, Targets>,
}

/// Gives the memory back, also when the work is cancelled.
struct Loan<'a> {
    lender: &'a mut Tables,
    borrower: Tables,
}

impl Loan<'_> {
    fn swap(&mut self) {
        std::mem::swap(&mut self.lender.memory, &mut self.borrower.memory);
        std::mem::swap(&mut self.lender.derived, &mut self.borrower.derived);
    }
}

impl Drop for Loan<'_> {
    fn drop(&mut self) {
        self.swap();
    }
}

impl Tables {
    /// `constraints` are those of each function.
    pub fn new(
        mut memory: Memory,
        points_to: Arc<PointsTo>,
        constraints: &[Arc<Constraints>],
    ) -> Self {
        let candidates = Candidates::new(&points_to, constraints, &mut memory);
        memory.seal();
        let mut locals = FxHashMap::<_, Vec<_>>::default();
        for object in memory.object_ids().filter(|&object| memory.object(object).is_shared) {
            if let ObjectKey::Local { instance, number } = memory.key(object) {
                locals
                    .entry((points_to.instance(instance).function, number))
                    .or_default()
                    .push(object);
            }
        }
        Self {
            derived: Derived { candidates, locals, ..Derived::default() },
            ..Self::empty(memory, points_to)
        }
    }

    fn empty(memory: Memory, points_to: Arc<PointsTo>) -> Self {
        let (mut guards, mut acquisitions) = (Store::default(), Store::default());
        guards.intern(Guards::new());
        acquisitions.intern(Acquisitions::default());
        let (digests, threads, families, merges, derived) = Default::default();
        Self {
            memory,
            digests,
            guards,
            acquisitions,
            threads,
            families,
            merges,
            points_to,
            derived,
        }
    }

    /// Does some work with the same memory, and with all other tables empty.
    pub fn apart<R>(&mut self, work: impl FnOnce(&mut Self) -> R) -> R {
        let borrower = Self::empty(Memory::default(), self.points_to.clone());
        let mut loan = Loan { lender: self, borrower };
        loan.swap();
        work(&mut loan.borrower)
    }

    /// What a result needs, which stays as it is while these tables grow.
    pub fn view(&self) -> Self {
        Self {
            digests: self.digests.view(),
            guards: self.guards.view(),
            acquisitions: self.acquisitions.view(),
            threads: self.threads.clone(),
            families: self.families.clone(),
            ..Self::empty(self.memory.view(), self.points_to.clone())
        }
    }

    pub fn digest(&self, id: DigestId) -> &Digests {
        self.digests.digest(id.0)
    }

    pub fn digest_id(&mut self, digests: Digests) -> DigestId {
        self.digests.intern(digests)
    }

    /// The set with the same change made to each of its digests.
    pub fn changed(
        &mut self,
        set: DigestSet,
        change: impl Fn(&mut Digests, &mut Memory),
    ) -> DigestSet {
        let mut numbers: Vec<_> = self.digests.bits(set).iter().collect();
        for number in &mut numbers {
            let mut digests = self.digests.digest(*number).clone();
            change(&mut digests, &mut self.memory);
            *number = self.digests.intern(digests).0;
        }
        numbers.sort_unstable();
        self.digests.set_of(numbers.into_iter().collect())
    }

    pub fn since(&mut self, taken: &Acquisitions) -> u32 {
        if taken.is_empty() { 0 } else { self.acquisitions.intern(taken.clone()) }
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

    pub fn exposed(&self) -> &BitSet {
        &self.points_to.exposed
    }

    pub fn copied(&self) -> Targets {
        self.points_to.copied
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
        *self.derived.parts.entry((targets, part)).or_insert_with(|| {
            let belongs = |object: ObjectId| match part {
                Part::Shared => memory.object(object).is_shared,
                Part::Real => !matches!(memory.key(object), ObjectKey::Foreign | ObjectKey::Wild),
            };
            let members = memory.members(targets).iter().copied();
            let members: Vec<_> = members.filter(|&id| belongs(memory.region(id).object)).collect();
            memory.set_of_sorted(&members)
        })
    }

    /// The same bytes of locals in the other copies of their functions, whose place they may take.
    pub fn same_stack_slots(&mut self, targets: Targets) -> Targets {
        let (memory, Derived { locals, slots, .. }) = (&mut self.memory, &mut self.derived);
        *slots.entry(targets).or_insert_with(|| {
            let mut all = Vec::new();
            for region in memory.regions(targets) {
                let ObjectKey::Local { instance, number } = memory.key(region.object) else {
                    continue;
                };
                let copies = locals.get(&(self.points_to.instance(instance).function, number));
                let others = copies.into_iter().flatten().filter(|&&it| it != region.object);
                all.extend(others.map(|&object| Region { object, ..region }));
            }
            memory.set_of(all)
        })
    }

    /// Adds what a pointer from outside, or an uninitialised one, may mean when used at this type.
    pub fn at_type(&mut self, targets: Targets, ty: Type) -> Targets {
        let targets = self.memory.viewed_as(targets, ty);
        if !self.memory.is_vague(targets) {
            return targets;
        }
        self.derived.candidates.expand(&self.points_to, &mut self.memory, targets, ty)
    }

    /// The objects that the pointers in an extent lead to, as a set and as pointers to their starts.
    pub fn reach(&mut self, from: Extent) -> (Arc<BitSet>, Targets) {
        let (memory, points_to, derived) = (&mut self.memory, &self.points_to, &mut self.derived);
        let loaded = *derived.loads.entry(from).or_insert_with(|| points_to.loaded(memory, from));
        let find = || {
            let objects = points_to.closure(memory, vec![loaded]);
            let start = |object| Region { object: ObjectId(object), offsets: Offsets::at(0) };
            let starts = memory.set_of(objects.iter().map(start));
            (Arc::new(objects), starts)
        };
        derived.reaches.entry(loaded).or_insert_with(find).clone()
    }
}
