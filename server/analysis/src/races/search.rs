//! Searches the neighbours of each class for its most telling race.

use rustc_hash::FxHashMap;

use super::parallel::Parallel;
use super::{Conflict, Location, Races, Rank};
use crate::bitset::BitSet;
use crate::calls::AccessKind;
use crate::cores;
use crate::solved::Solved;

/// With more rivals than this, it may be quicker to go through the neighbours.
const MANY_RIVALS: usize = 256;
const CLASSES_PER_CHUNK: usize = 512;

struct Search<'a> {
    solved: &'a Solved,
    races: &'a Races,
    /// The classes with each rival key.
    rivals: &'a FxHashMap<Location, Vec<usize>>,
    writers: &'a BitSet,
    /// By extent, its neighbours that write and those that read. It is filled on first use.
    neighbours: FxHashMap<u32, [BitSet; 2]>,
}

pub fn best_conflicts(
    solved: &Solved,
    races: &Races,
    classes: &[usize],
    check_cancelled: &dyn Fn(),
) -> Vec<Option<Conflict>> {
    each(solved, races, classes, check_cancelled, &|search, class, parallel| {
        search.best_conflict(class, parallel)
    })
}

/// For each class, some race with a class that `is_wanted` beside it.
pub fn first_conflicts(
    solved: &Solved,
    races: &Races,
    classes: &[usize],
    is_wanted: &(dyn Fn(usize, usize) -> bool + Sync),
) -> Vec<Option<Conflict>> {
    each(solved, races, classes, &|| {}, &|search, class, parallel| {
        search.first_conflict(class, parallel, |other| is_wanted(class, other))
    })
}

fn each(
    solved: &Solved,
    races: &Races,
    classes: &[usize],
    check_cancelled: &dyn Fn(),
    find: &(dyn Fn(&mut Search, usize, &mut Parallel) -> Option<Conflict> + Sync),
) -> Vec<Option<Conflict>> {
    if classes.is_empty() {
        return Vec::new();
    }
    let (mut rivals, mut writers) =
        (FxHashMap::<Location, Vec<usize>>::default(), BitSet::default());
    for (class, profile) in races.classes.keys().enumerate() {
        profile.rival_keys().for_each(|key| rivals.entry(key).or_default().push(class));
        if profile.kind != AccessKind::Read {
            writers.insert(class as u32);
        }
    }
    let new_search = || Search {
        solved,
        races,
        rivals: &rivals,
        writers: &writers,
        neighbours: FxHashMap::default(),
    };
    let (mut search, mut parallel) = (new_search(), races.parallel());
    let here = |&class: &usize| {
        check_cancelled();
        find(&mut search, class, &mut parallel)
    };
    cores::share(classes, CLASSES_PER_CHUNK, here, || {
        let (mut search, mut parallel) = (new_search(), Parallel::default());
        move |&class: &usize| find(&mut search, class, &mut parallel)
    })
}

impl Search<'_> {
    fn best_conflict(&mut self, class: usize, parallel: &mut Parallel) -> Option<Conflict> {
        let (races, profile) = (self.races, self.races.profile(class));
        races.is_in_scope(class).then_some(())?;
        let close = profile
            .rival_keys()
            .flat_map(|key| self.beside(races.extent_of[class], &self.rivals[&key]));
        let mut best: Option<Conflict> = None;
        for found in close.filter_map(|other| races.conflict(self.solved, parallel, class, other)) {
            best = best.filter(|best| best.rank <= found.rank).or(Some(found));
            if found.rank == Rank::MissingGuard
                || (found.rank.is_likely() && !races.patterns.contains_key(&profile.location))
            {
                return Some(found);
            }
        }
        best.or_else(|| self.first_conflict(class, parallel, |_| true))
    }

    fn first_conflict(
        &mut self,
        class: usize,
        parallel: &mut Parallel,
        is_wanted: impl Fn(usize) -> bool,
    ) -> Option<Conflict> {
        let (races, extent) = (self.races, self.races.extent_of[class]);
        let both = self.neighbours.entry(extent).or_insert_with(|| {
            let all = races.neighbours(extent);
            [all.intersection(self.writers), all.difference(self.writers)]
        });
        let kinds =
            if races.profile(class).kind == AccessKind::Read { &both[..1] } else { &both[..] };
        let others = kinds.iter().flat_map(BitSet::iter).map(|other| other as usize);
        others
            .filter(|&other| is_wanted(other))
            .find_map(|other| races.conflict(self.solved, parallel, class, other))
    }

    /// Those of some sorted classes that are on the bytes of an extent.
    fn beside<'a>(&'a self, extent: u32, classes: &'a [usize]) -> impl Iterator<Item = usize> + 'a {
        let (races, row) = (self.races, self.races.overlaps.row(extent));
        let neighbours = || row.iter().flat_map(|it| &races.classes_on[it as usize]);
        let mut few = Vec::new();
        let has_few = classes.len() > MANY_RIVALS && neighbours().nth(MANY_RIVALS).is_none();
        if has_few {
            few.extend(
                neighbours().map(|&it| it as usize).filter(|it| classes.binary_search(it).is_ok()),
            );
            few.sort_unstable();
        }
        let rest = classes.iter().copied().take_while(move |_| !has_few);
        few.into_iter().chain(rest.filter(move |&it| row.contains(races.extent_of[it])))
    }
}
