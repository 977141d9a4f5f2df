//! Layer 4: finds, for each access, the best example of an access that it races with.
//!
//! Accesses that nothing tells apart form a class, and only classes are compared. Sets of digests
//! are interned, so each pair of sets is compared once. Salsa keeps the result for the program.
//!
//! Invariant: a class has no conflict only if a digest or a guard keeps it apart from every class
//! that it may share a byte with, in the objects that this result answers for.

mod evidence;
mod findings;
mod overlap;
mod parallel;
mod pattern;
mod profile;
mod rank;
mod rounds;
mod search;

use std::ops::Range;
use std::sync::{Mutex, MutexGuard, PoisonError};

use overlap::Overlaps;
pub use parallel::Meeting;
use parallel::Parallel;
pub use pattern::{LockClass, Pattern};
pub use profile::{Location, Profile};
use racelens_ir::{Op, Operand};
use racelens_platform::Flow;
pub use rank::Rank;
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use crate::bitset::BitSet;
use crate::calls::AccessKind;
use crate::collections::{OrderedMap, OrderedSet};
use crate::digests::{Phrase, Place};
use crate::memory::{Extent, Memory, Region, Targets};
use crate::solved::Solved;
use crate::summary::direct_callee;
use crate::trace::{Access, Guard, Publication, Tables};

/// A race of a class with another.
#[derive(Clone, Copy)]
pub struct Conflict {
    pub other: usize,
    pub meeting: Meeting,
    pub rank: Rank,
}

/// How much of an extent lies in the objects that a result answers for.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Share {
    All,
    Some,
    None,
}

/// The objects that a result answers for.
#[derive(Clone)]
pub enum Scope {
    Only(BitSet),
    AllBut(BitSet),
}

impl Default for Scope {
    fn default() -> Self {
        Self::AllBut(BitSet::default())
    }
}

impl Scope {
    fn contains(&self, region: &Region) -> bool {
        overlap::is_real(region)
            && match self {
                Self::Only(objects) => objects.contains(region.object.0),
                Self::AllBut(objects) => !objects.contains(region.object.0),
            }
    }

    fn share(&self, targets: Targets, memory: &mut Memory) -> Share {
        let (Self::Only(listed) | Self::AllBut(listed)) = self;
        let objects = memory.objects_in(targets);
        let unlisted = || objects.iter().any(|it| it > Memory::WILD.0 && !listed.contains(it));
        match (self, listed.intersects(objects)) {
            (_, true) if unlisted() => Share::Some,
            (Self::Only(_), true) | (Self::AllBut(_), false) => Share::All,
            _ => Share::None,
        }
    }
}

#[derive(Default)]
pub struct Races {
    /// Each with its accesses.
    pub classes: OrderedMap<Profile, SmallVec<[u32; 4]>>,
    pub class_of: Vec<usize>,
    pub conflicts: Vec<Option<Conflict>>,
    pub patterns: FxHashMap<Location, Pattern>,
    /// Outside a slice, the stores of pointers that may race.
    pub publications: OrderedSet<Publication>,
    rounds: rounds::Rounds,
    scope: Scope,
    extents: OrderedSet<Extent>,
    overlaps: Overlaps,
    /// By class, the number of its extent.
    extent_of: Vec<u32>,
    /// These three are by the number of an extent.
    classes_on: Vec<SmallVec<[u32; 4]>>,
    shares: Vec<Share>,
    is_safely_published: Vec<bool>,
    parallel: Mutex<Parallel>,
}

impl Races {
    /// `tables` must share the memory of those of `solved`.
    pub fn find(
        solved: &Solved,
        scope: Scope,
        tables: &mut Tables,
        check_cancelled: &dyn Fn(),
    ) -> Self {
        let mut races = Self::default();
        tracing::info_span!("classes").in_scope(|| races.classify(solved));
        check_cancelled();
        races.overlaps = tracing::info_span!("overlaps")
            .in_scope(|| Overlaps::new(&solved.tables.memory, &races.extents));
        check_cancelled();
        races.patterns = tracing::info_span!("patterns").in_scope(|| pattern::find(solved, &races));
        races.rounds = rounds::Rounds::of(solved);
        races.set_scope(scope, &mut tables.memory);
        races.note_unsafe(&solved.round.unsafely_published, &mut tables.memory);
        let _span = tracing::info_span!("search").entered();
        let all: Vec<_> = (0..races.classes.len()).collect();
        races.conflicts = search::best_conflicts(solved, &races, &all, check_cancelled);
        if !solved.round.is_refined {
            races.follow_publications(solved, tables, check_cancelled);
        }
        races
    }

    /// Leaves these objects to other results.
    pub fn exclude(
        &mut self,
        objects: BitSet,
        solved: &Solved,
        memory: &mut Memory,
        check_cancelled: &dyn Fn(),
    ) {
        self.set_scope(Scope::AllBut(objects), memory);
        let is_stale = |&class: &usize| {
            self.conflicts[class].is_some_and(|it| !self.meet_in_scope(solved, class, it.other))
        };
        let stale: Vec<_> = (0..self.classes.len()).filter(is_stale).collect();
        let found = search::best_conflicts(solved, self, &stale, check_cancelled);
        stale.into_iter().zip(found).for_each(|(class, conflict)| self.conflicts[class] = conflict);
    }

    fn set_scope(&mut self, scope: Scope, memory: &mut Memory) {
        self.shares = self.extents.iter().map(|it| scope.share(it.targets, memory)).collect();
        self.scope = scope;
    }

    fn note_unsafe(&mut self, objects: &BitSet, memory: &mut Memory) {
        let is_safe = |it: &Extent| !objects.intersects(memory.objects_in(it.targets));
        self.is_safely_published = self.extents.iter().map(is_safe).collect();
    }

    /// Where a pointer is published by a race, what was written while its object was fresh races too.
    fn follow_publications(
        &mut self,
        solved: &Solved,
        tables: &mut Tables,
        check_cancelled: &dyn Fn(),
    ) {
        let (round, world) = (&solved.round, &*solved.world);
        let is_racy = |(_, class): &(&Access, &usize)| self.conflicts[**class].is_some();
        let racy = round.accesses.iter().zip(&self.class_of).filter(is_racy).map(|it| it.0);
        let writes = racy.filter(|access| access.touch.kind == AccessKind::Write);
        self.publications.extend(writes.filter_map(|access| {
            let is_copy = match world
                .summary(access.place.function)
                .body
                .op(Operand::Node(access.place.node))?
            {
                Op::Store { ty, .. } => ty.is_aggregate(),
                op => direct_callee(op).and_then(|name| world.points_to.model(name)).is_some_and(
                    |model| model.flows.iter().any(|flow| matches!(flow, Flow::Copy { .. })),
                ),
            };
            let stored = (!is_copy).then_some(access.touch.stored);
            (stored != Some(Targets::NONE))
                .then_some(Publication { cell: access.touch.extent, stored })
        }));
        let atomics = round
            .accesses
            .iter()
            .filter(|it| it.touch.order.is_some() && !solved.is_call(it.place));
        self.publications.extend(round.unsafe_publications(
            atomics.collect(),
            world,
            &solved.tables,
        ));
        let objects = round.published_by(self.publications.iter().copied(), tables);
        self.note_unsafe(&objects, &mut tables.memory);

        let mut exposed = BitSet::default();
        for (profile, &extent) in self.classes.keys().zip(&self.extent_of) {
            let mut guards = solved.tables.guards[profile.guards].iter();
            if !self.is_safely_published[extent as usize]
                && guards.any(|it| matches!(it, Guard::Fresh | Guard::Gift))
            {
                exposed.add_all(self.overlaps.row(extent));
            }
        }
        let is_open = |&class: &usize| {
            self.conflicts[class].is_none() && exposed.contains(self.extent_of[class])
        };
        let open: Vec<_> = (0..self.classes.len()).filter(is_open).collect();
        let found = search::best_conflicts(solved, self, &open, check_cancelled);
        open.into_iter().zip(found).for_each(|(class, conflict)| self.conflicts[class] = conflict);
    }

    fn classify(&mut self, solved: &Solved) {
        let (mut profiler, round) = (profile::Profiler::new(solved), &solved.round);
        self.classes.reserve(round.accesses.len() / 2);
        for accesses in
            round.accesses.chunk_by(|one, other| one.place.function == other.place.function)
        {
            for profile in profiler.profiles(accesses) {
                let entry = self.classes.entry(profile);
                let (class, access) = (entry.index(), self.class_of.len() as u32);
                entry.or_default().push(access);
                self.class_of.push(class);
            }
        }
        self.extent_of =
            self.classes.keys().map(|it| self.extents.insert_full(it.extent).0 as u32).collect();
        self.classes_on = vec![SmallVec::new(); self.extents.len()];
        for (&extent, class) in self.extent_of.iter().zip(0..) {
            self.classes_on[extent as usize].push(class);
        }
    }

    /// Its entries are each whole, whatever was interrupted.
    fn parallel(&self) -> MutexGuard<'_, Parallel> {
        self.parallel.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn profile(&self, class: usize) -> &Profile {
        self.classes
            .get_index(class)
            .map(|entry| entry.0)
            .expect("classes are numbered by their place")
    }

    /// Whether it may touch an object that this result answers for.
    pub fn is_in_scope(&self, class: usize) -> bool {
        self.shares[self.extent_of[class] as usize] != Share::None
    }

    pub fn racy_targets(&self) -> OrderedSet<Targets> {
        let racy = self.classes.keys().zip(&self.conflicts).filter(|class| class.1.is_some());
        racy.map(|class| class.0.extent.targets).collect()
    }

    /// Why the guards of two classes keep them apart.
    pub fn separation(&self, solved: &Solved, first: usize, second: usize) -> Option<Phrase> {
        let (mine, theirs) = (self.profile(first), self.profile(second));
        let is_safe = |class: usize| self.is_safely_published[self.extent_of[class] as usize];
        (mine.guards != 0 || theirs.guards != 0).then(|| {
            solved.round.separation(
                mine.guards,
                theirs.guards,
                is_safe(first) || is_safe(second),
                &solved.tables,
            )
        })?
    }

    /// For two classes that overlap.
    fn meet_in_scope(&self, solved: &Solved, class: usize, other: usize) -> bool {
        match [class, other].map(|it| self.shares[self.extent_of[it] as usize]) {
            [Share::All, _] | [_, Share::All] => true,
            [Share::None, _] | [_, Share::None] => false,
            _ => {
                let (mine, theirs) = (self.profile(class).extent, self.profile(other).extent);
                solved
                    .tables
                    .memory
                    .share_a_byte(mine, theirs, |region| self.scope.contains(region))
            }
        }
    }

    /// For two classes that overlap.
    fn conflict(
        &self,
        solved: &Solved,
        parallel: &mut Parallel,
        class: usize,
        other: usize,
    ) -> Option<Conflict> {
        let (mine, theirs) = (self.profile(class), self.profile(other));
        if (mine.kind == AccessKind::Read && theirs.kind == AccessKind::Read)
            || (mine.is_atomic && theirs.is_atomic)
        {
            return None;
        }
        let meeting = parallel.meeting((solved, &self.rounds), mine.digests, theirs.digests)?;
        (self.separation(solved, class, other).is_none()
            && self.meet_in_scope(solved, class, other))
        .then(|| Conflict { other, meeting, rank: rank::rank(solved, self, mine, theirs, meeting) })
    }

    /// The classes on the bytes of an extent.
    fn neighbours(&self, extent: u32) -> BitSet {
        let classes = self.overlaps.row(extent).iter().flat_map(|it| &self.classes_on[it as usize]);
        let mut words = vec![0; self.classes.len().div_ceil(64)];
        classes.for_each(|&class| words[class as usize / 64] |= 1 << (class % 64));
        BitSet::from_words(&words)
    }

    /// Those that write, and then those that read.
    fn writers_first<'a>(&'a self, classes: &'a BitSet) -> impl Iterator<Item = usize> + 'a {
        [false, true].into_iter().flat_map(move |reads| {
            let all = classes.iter().map(|class| class as usize);
            all.filter(move |&class| (self.profile(class).kind == AccessKind::Read) == reads)
        })
    }

    /// Every class that may touch the same bytes as this one, with their race if there is one.
    pub fn compare(&self, solved: &Solved, class: usize) -> Vec<(usize, Option<Conflict>)> {
        let mut parallel = self.parallel();
        self.writers_first(&self.neighbours(self.extent_of[class]))
            .filter(|&other| self.meet_in_scope(solved, class, other))
            .map(|other| (other, self.conflict(solved, &mut parallel, class, other)))
            .collect()
    }
}

impl Solved {
    /// The accesses of a node.
    pub fn accesses_at(&self, place: Place) -> Range<usize> {
        let accesses = &self.round.accesses;
        let start = accesses.partition_point(|access| access.place < place);
        start..start + accesses[start..].partition_point(|access| access.place == place)
    }
}
