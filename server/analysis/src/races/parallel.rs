//! Whether two sets of digests may happen in parallel, and the pair that shows it best.

use rustc_hash::FxHashMap;

use super::LockClass;
use crate::bitset::BitSet;
use crate::collections::Interner;
use crate::digests::{Digests, Status};
use crate::solved::Solved;
use crate::solver::Cause;

/// How far a pair of digests can be believed, the most first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Credit {
    Plain,
    /// One of the threads is only assumed to exist.
    Assumed(Cause),
    /// A join that was not proved may order them.
    UnsureJoin,
    /// Both may hold the same lock.
    UnsureLock,
}

#[derive(Clone, Copy)]
pub struct Meeting {
    pub digests: [u32; 2],
    pub credit: Credit,
}

#[derive(Default)]
pub struct Parallel {
    pairs: FxHashMap<(u32, u32), Option<Credit>>,
    sets: FxHashMap<(u32, u32), Option<Meeting>>,
    /// Per digest, the kinds of lock that it may hold, and what makes its thread an assumed one.
    traits: Vec<(Vec<LockClass>, Option<Cause>)>,
}

fn may_have_joined(solved: &Solved, joiner: &Digests, other: &Digests) -> bool {
    let branch = solved.round.facts.thread.branch(joiner.thread.id, other.thread.id);
    joiner.join.is_unsure
        && joiner.thread.id != other.thread.id
        && branch.is_none_or(|branch| joiner.thread.status(branch) >= Status::One)
}

impl Parallel {
    pub fn new(solved: &Solved) -> Self {
        let traits = (0..solved.tables.digests.len()).map(|id| {
            let digests = solved.digest(id);
            let unsure = digests.lockset.held.iter().filter(|(lock, hold)| {
                !lock.is_definite
                    || hold.least == 0
                    || hold.mode == racelens_platform::LockMode::Exclusive
            });
            (
                unsure.map(|(lock, _)| LockClass::of(solved, lock)).collect(),
                solved.assumed_cause(digests.thread.id),
            )
        });
        Self { traits: traits.collect(), ..Self::default() }
    }

    fn credit(&mut self, solved: &Solved, first: u32, second: u32) -> Option<Credit> {
        let traits = &self.traits;
        *self.pairs.entry((first.min(second), first.max(second))).or_insert_with(|| {
            let (mine, theirs) = (solved.digest(first), solved.digest(second));
            if solved.round.facts.excludes(mine, theirs).is_some() {
                return None;
            }
            let ((my_locks, my_cause), (their_locks, their_cause)) =
                (&traits[first as usize], &traits[second as usize]);
            let are_distinct = |class| {
                let is_sure = |digests: &Digests| {
                    digests.lockset.held.iter().all(|(lock, hold)| {
                        LockClass::of(solved, lock) != class || (lock.is_definite && hold.least > 0)
                    })
                };
                is_sure(mine) && is_sure(theirs)
            };
            Some(match my_cause.max(their_cause) {
                _ if my_locks
                    .iter()
                    .any(|&class| their_locks.contains(&class) && !are_distinct(class)) =>
                {
                    Credit::UnsureLock
                }
                _ if may_have_joined(solved, mine, theirs)
                    || may_have_joined(solved, theirs, mine) =>
                {
                    Credit::UnsureJoin
                }
                Some(cause) => Credit::Assumed(*cause),
                None => Credit::Plain,
            })
        })
    }

    pub fn meeting(
        &mut self,
        solved: &Solved,
        sets: &Interner<BitSet>,
        first: u32,
        second: u32,
    ) -> Option<Meeting> {
        if let Some(&known) = self.sets.get(&(first, second)) {
            return known;
        }
        let least_cause = |set: u32| {
            sets[set].iter().map(|digest| self.traits[digest as usize].1).min().flatten()
        };
        let best_possible =
            least_cause(first).max(least_cause(second)).map_or(Credit::Plain, Credit::Assumed);
        let mut best: Option<Meeting> = None;
        'search: for mine in sets[first].iter() {
            for theirs in sets[second].iter() {
                let Some(credit) = self.credit(solved, mine, theirs) else { continue };
                best = best
                    .filter(|best| best.credit <= credit)
                    .or(Some(Meeting { digests: [mine, theirs], credit }));
                if credit <= best_possible {
                    break 'search;
                }
            }
        }
        self.sets.insert((first, second), best);
        best
    }
}
