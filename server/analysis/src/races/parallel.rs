//! Whether two sets of digests may happen in parallel, and the pair that shows it best.

use racelens_platform::LockMode;
use rustc_hash::FxHashMap;

use super::LockClass;
use super::rounds::Rounds;
use crate::calls::Cause;
use crate::digests::{Digests, Status, are_exclusive};
use crate::memory::Targets;
use crate::solved::Solved;
use crate::trace::DigestSet;

/// How far a pair of digests can be believed, the most first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Credit {
    Plain,
    /// One of the threads is a caller of the library.
    Exported,
    /// Both may hold the same lock.
    UnsureLock,
    /// A join that was not proved may order them.
    UnsureJoin,
    /// Only such a join lets two rounds of one thread meet.
    UnsureRound,
    /// One of the threads is only assumed to exist.
    Assumed(Cause),
}

impl Credit {
    /// The best that a pair with this cause can have.
    fn of(cause: Option<Cause>) -> Self {
        match cause {
            None => Self::Plain,
            Some(Cause::Exported) => Self::Exported,
            Some(cause) => Self::Assumed(cause),
        }
    }
}

#[derive(Clone, Copy)]
pub struct Meeting {
    pub digests: [u32; 2],
    pub credit: Credit,
}

#[derive(Default)]
pub struct Parallel {
    pairs: FxHashMap<(u32, u32), Option<Credit>>,
    sets: FxHashMap<(DigestSet, DigestSet), Option<Meeting>>,
    traits: FxHashMap<u32, Traits>,
    /// Per set, the concrete locks that all its digests hold, and the least assumption among them.
    common: FxHashMap<DigestSet, (Locks, Option<Cause>)>,
}

type Locks = Vec<(Targets, LockMode)>;

struct Traits {
    /// The kinds of lock that it may hold, each with whether the very lock is known.
    locks: Vec<(LockClass, bool)>,
    cause: Option<Cause>,
}

fn may_have_joined(
    (solved, rounds): (&Solved, &Rounds),
    joiner: &Digests,
    other: &Digests,
) -> bool {
    let (threads, me, join) = (&solved.round.facts.thread, joiner.thread.id, &joiner.join);
    match threads.branch(me, other.thread.id) {
        Some(child) => {
            // Outside a slice, each join is noted with all the children that it may mean.
            let is_unsure = join.is_unsure && solved.round.is_refined;
            joiner.thread.status(child) >= Status::One
                && (is_unsure || join.awaited.contains(child))
        }
        None if me == other.thread.id => false,
        None if solved.round.is_refined || rounds.joins_unknown(me) => join.is_unsure,
        // It knows of joins only what its creators did.
        None => threads.ancestry(other.thread.id).any(|it| {
            join.awaited.contains(it)
                && threads.ancestry(me).all(|own| !rounds.starts_beside(it, own))
        }),
    }
}

impl Parallel {
    fn describe(&mut self, solved: &Solved, set: DigestSet) {
        if self.common.contains_key(&set) {
            return;
        }
        let (mut locks, mut cause): (Option<Vec<_>>, _) = (None, Some(Cause::Signal));
        for (id, digests) in solved.round.digests.bits(set).iter().map(|id| (id, solved.digest(id)))
        {
            let own: &Traits = self.traits.entry(id).or_insert_with(|| Traits {
                locks: digests
                    .lockset
                    .held
                    .iter()
                    .map(|(lock, hold)| {
                        (solved.lock_class(lock), lock.is_definite && hold.least > 0)
                    })
                    .collect(),
                cause: solved.assumed_cause(digests),
            });
            cause = cause.min(own.cause);
            locks
                .get_or_insert_with(|| digests.lockset.definite().collect())
                .retain(|&(lock, mode)| digests.lockset.mode_of(lock) == Some(mode));
        }
        self.common.insert(set, (locks.unwrap_or_default(), cause));
    }

    fn credit(
        &mut self,
        (solved, rounds): (&Solved, &Rounds),
        first: u32,
        second: u32,
    ) -> Option<Credit> {
        let traits = &self.traits;
        *self.pairs.entry((first.min(second), first.max(second))).or_insert_with(|| {
            let (mine, theirs) = (solved.digest(first), solved.digest(second));
            if solved.round.facts.excludes(mine, theirs).is_some() {
                return None;
            }
            let (one, other) = (&traits[&first], &traits[&second]);
            let may_share = |&(class, is_sure): &(LockClass, bool)| {
                other.locks.iter().any(|&(same, also)| class == same && !(is_sure && also))
            };
            Some(match Credit::of(one.cause.max(other.cause)) {
                assumed @ Credit::Assumed(_) => assumed,
                _ if rounds.may_take_turns(solved, mine, theirs)
                    || rounds.may_take_turns(solved, theirs, mine) =>
                {
                    Credit::UnsureRound
                }
                _ if may_have_joined((solved, rounds), mine, theirs)
                    || may_have_joined((solved, rounds), theirs, mine) =>
                {
                    Credit::UnsureJoin
                }
                _ if one.locks.iter().any(may_share) => Credit::UnsureLock,
                credit => credit,
            })
        })
    }

    pub fn meeting(
        &mut self,
        (solved, rounds): (&Solved, &Rounds),
        first: DigestSet,
        second: DigestSet,
    ) -> Option<Meeting> {
        if let Some(&known) = self.sets.get(&(first, second)) {
            return known;
        }
        self.describe(solved, first);
        self.describe(solved, second);
        let ((my_locks, my_cause), (their_locks, their_cause)) =
            (&self.common[&first], &self.common[&second]);
        let is_shared = |mine: &(Targets, LockMode)| {
            their_locks.iter().any(|theirs| mine.0 == theirs.0 && are_exclusive(mine.1, theirs.1))
        };
        if my_locks.iter().any(is_shared) && solved.world.disabled.is_empty() {
            self.sets.insert((first, second), None);
            return None;
        }
        let best_possible = Credit::of(*my_cause.max(their_cause));
        let mut best: Option<Meeting> = None;
        'search: for mine in solved.round.digests.numbers(first).iter().copied() {
            for theirs in solved.round.digests.numbers(second).iter().copied() {
                let Some(credit) = self.credit((solved, rounds), mine, theirs) else { continue };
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
