//! The descendant lockset digest: per child, the mutexes held at each of its creations and ever
//! since; and per mutex, which of this thread and its ancestors have locked it.
//!
//! While the creator still holds such a mutex, no descendant can have got past locking it.

use racelens_platform::LockMode;

use super::lattice::Lattice;
use super::lockset::are_exclusive;
use super::{Digest, Digests, Event, Facts, Log, Passage, Phrase, Reason, Status, ThreadId};
use crate::collections::{SmallMap, SmallSet};
use crate::memory::Targets;

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct DescendantLockset {
    pub held_since: SmallMap<(ThreadId, Targets), LockMode>,
    /// The most exclusive mode in which each was surely locked.
    locked: SmallMap<(ThreadId, Targets), LockMode>,
}

/// The mutexes that are held at some creation. Locking any other need not be remembered, which
/// keeps the number of digests small.
#[derive(Default, PartialEq)]
pub struct DescendantFacts {
    pub gates: SmallSet<Targets>,
}

impl DescendantLockset {
    /// Whether the thread, or one between it and `branch`, has locked a mutex so that it waited
    /// for a holder in this mode.
    pub fn has_passed(
        &self,
        lock: Targets,
        holder: LockMode,
        branch: ThreadId,
        facts: &Facts,
    ) -> bool {
        self.locked.iter().any(|((locker, locked), &mode)| {
            locked == lock
                && are_exclusive(holder, mode)
                && facts.thread.ancestry(locker).any(|step| step == branch)
        })
    }
}

/// A lock that may have been taken for reading counts as that.
impl Lattice for DescendantLockset {
    fn join(&mut self, other: &Self) {
        for (mine, theirs) in
            [(&mut self.held_since, &other.held_since), (&mut self.locked, &other.locked)]
        {
            mine.retain(|key, mode| {
                theirs.get(key).map(|&other| *mode = other.max(*mode)).is_some()
            });
        }
    }
}

impl Digest for DescendantLockset {
    const NAME: &'static str = "descendant-lockset";
    type Facts = DescendantFacts;

    fn spawn(&self, _: ThreadId) -> Self {
        Self { locked: self.locked.clone(), ..Self::default() }
    }

    fn step(&mut self, event: &Event, before: &Digests, facts: Option<&Facts>) -> Passage {
        let me = before.thread.id;
        match *event {
            Event::Create { child, .. } if before.thread.status(child) == Status::NotCreated => {
                before
                    .lockset
                    .definite()
                    .for_each(|(lock, mode)| self.held_since.set((child, lock), mode));
            }
            Event::Lock { lock, mode, .. }
                if me != ThreadId::MAIN
                    && facts.is_some_and(|facts| {
                        facts.descendant_lockset.gates.contains(lock.targets)
                    }) =>
            {
                let earlier = self.locked.get((me, lock.targets)).copied();
                self.locked
                    .set((me, lock.targets), earlier.map_or(mode, |earlier| earlier.min(mode)));
            }
            _ => before
                .lockset
                .released_by(event)
                .for_each(|released| self.held_since.retain(|(_, lock), _| lock != released)),
        }
        Passage::Passes
    }

    fn join_within(&mut self, other: &Self, mine: &Digests, theirs: &Digests) {
        // Where the child was not created, it is enough that the mutex is held.
        let complete = |digest: &mut Self, side: &Digests, from: &Self| {
            for (key @ (child, lock), &mode) in from.held_since.iter() {
                if side.thread.status(child) == Status::NotCreated
                    && let Some(held) = side.lockset.mode_of(lock)
                {
                    digest.held_since.raise(key, mode.max(held));
                }
            }
        };
        let mut completed = other.clone();
        complete(&mut completed, theirs, self);
        complete(self, mine, other);
        self.join(&completed);
    }

    fn learn(log: &mut Log, _: &Facts) -> DescendantFacts {
        let creations =
            log.events.iter().filter(|occurrence| matches!(occurrence.event, Event::Create { .. }));
        DescendantFacts {
            gates: creations
                .flat_map(|creation| creation.before.lockset.definite())
                .map(|(lock, _)| (lock, ()))
                .collect(),
        }
    }

    fn excludes(first: &Digests, second: &Digests, facts: &Facts) -> Option<Reason> {
        let creator = first.thread.id;
        first.descendant_lockset.held_since.iter().find_map(|((child, lock), &mode)| {
            let applies = facts.thread.is_unique(creator)
                && facts.thread.parent(child) == Some(creator)
                && facts.thread.branch(creator, second.thread.id) == Some(child);
            (applies && second.descendant_lockset.has_passed(lock, mode, child, facts)).then(|| {
                Phrase::new(
                    "ordered by mutex {}, held since creation of {}",
                    [lock.into(), second.thread.id.into()],
                )
                .orders()
            })
        })
    }

    fn near_miss(first: &Digests, second: &Digests, facts: &Facts) -> Option<Phrase> {
        let (creator, other) = (first.thread.id, second.thread.id);
        let child = facts.thread.branch(creator, other)?;
        let held = first.descendant_lockset.held_since.keys().find(|key| key.0 == child);
        let passed = second
            .descendant_lockset
            .locked
            .keys()
            .find(|key| key.0 == other && second.lockset.mode_of(key.1).is_none());
        match (held, passed) {
            (Some((_, lock)), _) if !facts.thread.is_unique(creator) => Some(Phrase::new(
                "{} is held since creation, but {} has several instances",
                [lock.into(), creator.into()],
            )),
            (Some((_, lock)), _) => Some(Phrase::new(
                "{} is held since creation of {}, which has not surely waited for it here",
                [lock.into(), other.into()],
            )),
            (None, Some((_, lock))) => Some(Phrase::new(
                "{} has locked {}, but that was not held from every creation of it up to here",
                [other.into(), lock.into()],
            )),
            (None, None) => None,
        }
    }

    fn describe(digests: &Digests, _: &Facts) -> Vec<(&'static str, Phrase)> {
        let describe = |(child, lock): (ThreadId, Targets)| {
            (
                "locks held since a creation",
                Phrase::new("{} (since {})", [lock.into(), child.into()]),
            )
        };
        digests.descendant_lockset.held_since.keys().map(describe).collect()
    }
}
