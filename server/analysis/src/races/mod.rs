//! Finds, for each access, the best example of an access that it races with.
//!
//! Accesses that nothing tells apart form a class, and only classes are compared. Sets of digests
//! are interned, so each pair of sets is compared once.

mod findings;
mod overlap;
mod parallel;
mod pattern;
mod profile;
mod rank;

use std::sync::{Mutex, PoisonError};

use overlap::Overlaps;
pub use parallel::Meeting;
use parallel::Parallel;
pub use pattern::{LockClass, Pattern};
pub use profile::{Location, Profile};
pub use rank::Rank;
use rustc_hash::{FxHashMap, FxHashSet};

use crate::bitset::BitSet;
use crate::collections::{Interner, OrderedMap};
use crate::digests::{Phrase, Place};
use crate::solved::Solved;
use crate::solver::AccessKind;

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
    pub classes: OrderedMap<Profile, Vec<u32>>,
    pub class_of: Vec<usize>,
    pub conflicts: Vec<Option<Conflict>>,
    pub at_place: FxHashMap<Place, Vec<u32>>,
    pub patterns: FxHashMap<Location, Pattern>,
    pub digest_sets: Interner<BitSet>,
    overlaps: Overlaps,
    parallel: Mutex<Parallel>,
}

impl Races {
    pub fn find(solved: &Solved, check_cancelled: &dyn Fn()) -> Self {
        let mut races = Self::default();
        let mut profiler = profile::Profiler::new(solved);
        let accesses = &solved.round.accesses;
        let profiles: Vec<_> = accesses
            .iter()
            .map(|access| profiler.profile(access, &mut races.digest_sets))
            .collect();
        let writes =
            accesses.iter().zip(&profiles).filter(|(_, profile)| profile.kind == AccessKind::Write);
        let writers: FxHashSet<_> =
            writes.map(|(access, profile)| (access.place.function, profile.location)).collect();
        for ((access, profile), index) in accesses.iter().zip(profiles).zip(0..) {
            let entry = races.classes.entry(Profile {
                is_in_writer: writers.contains(&(access.place.function, profile.location)),
                ..profile
            });
            races.class_of.push(entry.index());
            entry.or_default().push(index);
            races.at_place.entry(access.place).or_default().push(index);
        }
        races.overlaps = Overlaps::new(&solved.tables.memory, races.classes.keys());
        races.patterns = pattern::find(solved, &races);
        let mut parallel = Parallel::new(solved, &races.digest_sets);
        let mut rivals: FxHashMap<Location, Vec<usize>> = FxHashMap::default();
        for (class, profile) in races.classes.keys().enumerate() {
            profile.rival_keys().for_each(|key| rivals.entry(key).or_default().push(class));
        }
        let best_conflict = |(class, profile): (usize, &Profile)| {
            check_cancelled();
            let mut conflict = |other: usize| races.conflict(solved, &mut parallel, class, other);
            let close = profile
                .rival_keys()
                .flat_map(|key| &rivals[&key])
                .copied()
                .filter(|&other| races.overlaps.overlap(class, other));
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
                races
                    .overlaps
                    .candidates(class, profile.kind != AccessKind::Read)
                    .find_map(conflict)
            })
        };
        races.conflicts = races.classes.keys().enumerate().map(best_conflict).collect();
        races.parallel = Mutex::new(parallel);
        races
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
        let meeting = parallel.meeting(solved, &self.digest_sets, mine.digests, theirs.digests)?;
        Some(Conflict { other, meeting, rank: rank::rank(solved, self, mine, theirs, meeting) })
    }

    /// Every class that may touch the same bytes as this one, with their race if there is one.
    pub fn compare(&self, solved: &Solved, class: usize) -> Vec<(usize, Option<Conflict>)> {
        let mut parallel = self.parallel.lock().unwrap_or_else(PoisonError::into_inner);
        self.overlaps
            .candidates(class, true)
            .map(|other| (other, self.conflict(solved, &mut parallel, class, other)))
            .collect()
    }
}
