//! Finds, for each access, the best example of an access that it races with.
//!
//! Accesses that nothing tells apart form a class, and only classes are compared. Sets of digests
//! are interned, so each pair of sets is compared once. After an edit, a class is compared again
//! only if something has changed on its bytes.

mod changes;
mod findings;
mod overlap;
mod parallel;
mod pattern;
mod profile;
mod rank;

use std::ops::Range;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use changes::Changes;
use overlap::Overlaps;
pub use parallel::Meeting;
use parallel::Parallel;
pub use pattern::{LockClass, Pattern};
pub use profile::{Location, Profile};
pub use rank::Rank;
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use crate::bitset::BitSet;
use crate::collections::{OrderedMap, OrderedSet};
use crate::cores;
use crate::digests::{Phrase, Place};
use crate::link::FunctionId;
use crate::solved::Solved;
use crate::solver::AccessKind;

/// With more rivals than this, it may be quicker to go through the neighbours.
const MANY_RIVALS: usize = 256;
const CLASSES_PER_CHUNK: usize = 512;

/// A race of a class with another.
#[derive(Clone, Copy)]
pub struct Conflict {
    pub other: usize,
    pub meeting: Meeting,
    pub rank: Rank,
}

#[derive(Default)]
pub struct Races {
    /// Each with its accesses.
    pub classes: OrderedMap<Profile, SmallVec<[u32; 4]>>,
    pub class_of: Vec<usize>,
    pub conflicts: Vec<Option<Conflict>>,
    pub patterns: FxHashMap<Location, Pattern>,
    shapes: profile::Shapes,
    setting: profile::Setting,
    overlaps: Overlaps,
    /// By class, the number of its extent.
    extent_of: Vec<u32>,
    /// By the number of an extent, its classes.
    classes_on: Vec<SmallVec<[u32; 4]>>,
    /// Later revisions share it for as long as the same digests exclude each other.
    parallel: Arc<Mutex<Parallel>>,
}

impl Races {
    /// `earlier` must have been solved with the same tables.
    pub fn find(solved: &Solved, earlier: Option<&Solved>, check_cancelled: &dyn Fn()) -> Self {
        let mut races = Self::default();
        races.shapes = earlier.map(|it| it.races.shapes.clone()).unwrap_or_default();
        races.setting = profile::Setting::of(solved);
        races.classify(solved, earlier);
        check_cancelled();
        races.overlaps = earlier.map(|it| it.races.overlaps.clone()).unwrap_or_default();
        let has_same_numbers = races.index_extents(solved);
        check_cancelled();
        races.patterns = pattern::find(solved, &races);
        let earlier = earlier.filter(|earlier| solved.shares_order_with(earlier));
        if let Some(earlier) = earlier {
            races.parallel = earlier.races.parallel.clone();
        }
        let changes = earlier
            .filter(|it| has_same_numbers && it.round.valid_families == solved.round.valid_families)
            .map(|earlier| Changes::between(&earlier.races, &races));
        let kept = |class| changes.as_ref().and_then(|changes| changes.kept_conflict(class));
        let kept: Vec<_> = (0..races.classes.len()).map(kept).collect();
        let open: Vec<_> = (0..kept.len()).filter(|&class| kept[class].is_none()).collect();
        let mut found = races.search(solved, &open, check_cancelled).into_iter();
        let conflicts = kept.into_iter().map(|kept| kept.or_else(|| found.next())?).collect();
        Self { conflicts, ..races }
    }

    /// The best conflict of each of these classes.
    fn search(
        &self,
        solved: &Solved,
        classes: &[usize],
        check_cancelled: &dyn Fn(),
    ) -> Vec<Option<Conflict>> {
        if classes.is_empty() {
            return Vec::new();
        }
        let mut rivals: FxHashMap<Location, Vec<usize>> = FxHashMap::default();
        for (class, profile) in self.classes.keys().enumerate() {
            profile.rival_keys().for_each(|key| rivals.entry(key).or_default().push(class));
        }
        let new_search =
            || Search { solved, races: self, rivals: &rivals, neighbours: FxHashMap::default() };
        let (mut search, mut parallel) = (new_search(), self.parallel());
        let here = |&class: &usize| {
            check_cancelled();
            search.best_conflict(class, &mut parallel)
        };
        cores::share(classes, CLASSES_PER_CHUNK, here, || {
            let (mut search, mut parallel) = (new_search(), Parallel::default());
            move |&class: &usize| search.best_conflict(class, &mut parallel)
        })
    }

    fn classify(&mut self, solved: &Solved, earlier: Option<&Solved>) {
        let earlier = earlier.filter(|earlier| earlier.races.setting == self.setting);
        let kept =
            earlier.and_then(|it| Some((it, profile::patched_since(&solved.round, &it.round)?)));
        // By the number of an earlier class, its number now.
        let mut renumbered = vec![None; kept.as_ref().map_or(0, |it| it.0.races.classes.len())];
        let mut profiler = profile::Profiler::new(solved, &self.setting, &mut self.shapes);
        let (accesses, classes) = (&solved.round.accesses, &mut self.classes);
        classes.reserve(renumbered.len().max(accesses.len() / 2) + 64);
        self.class_of.reserve(accesses.len());
        let mut number = |profile| {
            let entry = classes.entry(profile);
            let class = entry.index();
            entry.or_default();
            class
        };
        for function in (0..solved.world.summaries.len() as u32).map(FunctionId) {
            match kept.as_ref().filter(|(_, patched)| !patched.contains(function.0)) {
                Some((earlier, _)) => {
                    let before = &earlier.races.class_of[earlier.round.accesses_in(function)];
                    self.class_of.extend(before.iter().map(|&old| {
                        *renumbered[old].get_or_insert_with(|| number(*earlier.races.profile(old)))
                    }));
                }
                None => {
                    let profiles = profiler.profiles(&accesses[solved.round.accesses_in(function)]);
                    self.class_of.extend(profiles.map(&mut number));
                }
            }
        }
        self.class_of.iter().zip(0..).for_each(|(&class, access)| classes[class].push(access));
    }

    /// Returns whether the extents have kept their numbers.
    fn index_extents(&mut self, solved: &Solved) -> bool {
        let mut extents = OrderedSet::default();
        let places: Vec<_> =
            self.classes.keys().map(|it| extents.insert_full(it.extent).0).collect();
        let has_same_numbers = self.overlaps.include(&solved.tables.memory, &extents);
        let numbers: Vec<_> = extents.iter().filter_map(|&it| self.overlaps.number(it)).collect();
        self.extent_of = places.into_iter().map(|place| numbers[place]).collect();
        self.classes_on = vec![SmallVec::new(); self.overlaps.count()];
        for (&extent, class) in self.extent_of.iter().zip(0..) {
            self.classes_on[extent as usize].push(class);
        }
        has_same_numbers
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

    /// Why the guards of two classes keep them apart.
    pub fn separation(&self, solved: &Solved, first: usize, second: usize) -> Option<Phrase> {
        let (mine, theirs) = (self.profile(first), self.profile(second));
        let is_safely_published = mine.is_safely_published || theirs.is_safely_published;
        (mine.guards != 0 || theirs.guards != 0).then(|| {
            solved.round.separation(mine.guards, theirs.guards, is_safely_published, &solved.tables)
        })?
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
        if self.separation(solved, class, other).is_some() {
            return None;
        }
        let meeting = parallel.meeting(solved, mine.digests, theirs.digests)?;
        Some(Conflict { other, meeting, rank: rank::rank(solved, self, mine, theirs, meeting) })
    }

    /// The classes on the bytes of an extent.
    fn neighbours(&self, extent: u32) -> BitSet {
        let classes = self.overlaps.neighbours(extent).flat_map(|it| &self.classes_on[it as usize]);
        let mut words = vec![0; self.classes.len().div_ceil(64)];
        classes.for_each(|&class| words[class as usize / 64] |= 1 << (class % 64));
        BitSet::from_words(&words)
    }

    /// Those of some sorted classes that are on the bytes of an extent.
    fn beside<'a>(&'a self, extent: u32, classes: &'a [usize]) -> impl Iterator<Item = usize> + 'a {
        let neighbours =
            || self.overlaps.neighbours(extent).flat_map(|it| &self.classes_on[it as usize]);
        let mut few = Vec::new();
        let has_few = classes.len() > MANY_RIVALS && neighbours().nth(MANY_RIVALS).is_none();
        if has_few {
            few.extend(
                neighbours().map(|&it| it as usize).filter(|it| classes.binary_search(it).is_ok()),
            );
            few.sort_unstable();
        }
        let rest = classes.iter().copied().take_while(move |_| !has_few);
        few.into_iter()
            .chain(rest.filter(move |&it| self.overlaps.overlap(extent, self.extent_of[it])))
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
        // The lock is taken for each, since the next analysis may be waiting for it.
        self.writers_first(&self.neighbours(self.extent_of[class]))
            .map(|other| (other, self.conflict(solved, &mut self.parallel(), class, other)))
            .collect()
    }
}

struct Search<'a> {
    solved: &'a Solved,
    races: &'a Races,
    /// The classes with each rival key.
    rivals: &'a FxHashMap<Location, Vec<usize>>,
    /// By extent, filled on first use.
    neighbours: FxHashMap<u32, BitSet>,
}

impl Search<'_> {
    fn best_conflict(&mut self, class: usize, parallel: &mut Parallel) -> Option<Conflict> {
        let (races, profile) = (self.races, self.races.profile(class));
        let mut conflict = |other| races.conflict(self.solved, parallel, class, other);
        let extent = races.extent_of[class];
        let close = profile.rival_keys().flat_map(|key| races.beside(extent, &self.rivals[&key]));
        let mut best: Option<Conflict> = None;
        for found in close.filter_map(&mut conflict) {
            best = best.filter(|best| best.rank <= found.rank).or(Some(found));
            if found.rank == Rank::MissingGuard
                || (found.rank.is_likely() && !races.patterns.contains_key(&profile.location))
            {
                return Some(found);
            }
        }
        best.or_else(|| {
            let all = self.neighbours.entry(extent).or_insert_with(|| races.neighbours(extent));
            races.writers_first(all).find_map(conflict)
        })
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
