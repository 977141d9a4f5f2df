//! The lockset digest: the locks that are held, with their mode and depth.
//!
//! Races need the definite locks that are surely held. Deadlocks need all that may be held, so
//! each lock has a least and a greatest depth.

use racelens_platform::LockMode;

use super::lattice::Lattice;
use super::{Digest, Digests, Event, Facts, Passage, Phrase, Reason, SyncObject};
use crate::collections::SmallMap;
use crate::memory::Targets;

/// Deeper recursion counts as this deep, which keeps the least depth true.
const MAX_DEPTH: u8 = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Hold {
    pub least: u8,
    pub most: u8,
    /// Shared if it may be.
    pub mode: LockMode,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Lockset {
    pub held: SmallMap<SyncObject, Hold>,
}

impl Hold {
    pub fn new(least: u8, most: u8, mode: LockMode) -> Self {
        Self { least: least.min(MAX_DEPTH), most: most.min(MAX_DEPTH), mode }
    }
}

impl Lockset {
    /// The concrete locks that are surely held.
    pub fn definite(&self) -> impl Iterator<Item = (Targets, LockMode)> + '_ {
        self.sure().filter_map(|(lock, mode)| Some((lock.definite()?, mode)))
    }

    pub fn sure(&self) -> impl Iterator<Item = (SyncObject, LockMode)> + '_ {
        self.held.iter().filter(|(_, hold)| hold.least > 0).map(|(lock, hold)| (lock, hold.mode))
    }

    pub fn mode_of(&self, lock: Targets) -> Option<LockMode> {
        self.definite().find(|held| held.0 == lock).map(|held| held.1)
    }

    /// The concrete locks that an event may release completely.
    pub fn released_by<'a>(&'a self, event: &'a Event) -> impl Iterator<Item = Targets> + 'a {
        let candidates =
            if let Event::Unlock { candidates, .. } = event { candidates.as_slice() } else { &[] };
        candidates
            .iter()
            .filter(|&&lock| self.held.get(lock).is_some_and(|hold| hold.least == 1))
            .filter_map(|lock| lock.definite())
    }
}

/// Whether two holders of one lock keep each other out.
pub fn are_exclusive(first: LockMode, second: LockMode) -> bool {
    first == LockMode::Exclusive || second == LockMode::Exclusive
}

impl Lattice for Lockset {
    fn join(&mut self, other: &Self) {
        let theirs = &other.held;
        self.held.retain(|lock, hold| {
            let other = theirs.get(lock).copied().unwrap_or(Hold { least: 0, ..*hold });
            *hold = Hold {
                least: hold.least.min(other.least),
                most: hold.most.max(other.most),
                mode: hold.mode.max(other.mode),
            };
            true
        });
        for (lock, hold) in theirs.iter() {
            if !self.held.contains(lock) {
                self.held.set(lock, Hold { least: 0, ..*hold });
            }
        }
    }
}

impl Digest for Lockset {
    const NAME: &'static str = "lockset";
    type Facts = ();

    fn step(&mut self, event: &Event, _: &Digests, _: Option<&Facts>) -> Passage {
        match event {
            &Event::Lock { lock, mode, .. } => {
                let old = self.held.get(lock).copied().unwrap_or(Hold { least: 0, most: 0, mode });
                let deeper = |depth: u8| (depth + 1).min(MAX_DEPTH);
                self.held.set(
                    lock,
                    Hold {
                        least: deeper(old.least),
                        most: deeper(old.most),
                        mode: mode.max(old.mode),
                    },
                );
            }
            Event::Unlock { lock: unlocked, candidates, may_miss, .. } => {
                self.held.retain(|lock, hold| {
                    if candidates.contains(&lock) {
                        hold.least = hold.least.saturating_sub(1);
                        hold.most -=
                            u8::from(!may_miss && (candidates.len() == 1 || lock == *unlocked));
                    }
                    hold.most > 0
                })
            }
            _ => {}
        }
        Passage::Passes
    }

    fn excludes(first: &Digests, second: &Digests, _: &Facts) -> Option<Reason> {
        let is_common = |&(lock, mode): &(Targets, LockMode)| {
            second.lockset.mode_of(lock).is_some_and(|theirs| are_exclusive(mode, theirs))
        };
        let (lock, _) = first.lockset.definite().find(is_common)?;
        Some(Phrase::new("protected by mutex {}", [lock.into()]).separates())
    }

    fn near_miss(first: &Digests, second: &Digests, _: &Facts) -> Option<Phrase> {
        let theirs = &second.lockset;
        let same = first.lockset.sure().find_map(|(lock, _)| Some((lock, theirs.held.get(lock)?)));
        if let Some((lock, hold)) = same {
            let template = match (hold.least, lock.is_definite) {
                (0, _) => "{} is not held on every path",
                (_, true) => "both hold {} only for reading",
                (_, false) => "both hold a lock {}, but it could not be proved to be the same one",
            };
            return Some(Phrase::new(template, [lock.targets.into()]));
        }
        let (mine, _) = first.lockset.sure().next()?;
        Some(match theirs.sure().next() {
            Some((other, _)) => Phrase::new(
                "these hold different locks: {} and {}",
                [mine.targets.into(), other.targets.into()],
            ),
            None => {
                Phrase::new("{} is held at only one of the two accesses", [mine.targets.into()])
            }
        })
    }

    fn describe(digests: &Digests, _: &Facts) -> Vec<(&'static str, Phrase)> {
        let describe = |(lock, hold): (SyncObject, &Hold)| {
            let template = match hold {
                Hold { least: 0, .. } => Phrase::ON_SOME_PATHS,
                Hold { mode: LockMode::Shared, .. } => "{} (for reading)",
                _ => "{}",
            };
            ("locks held", Phrase::new(template, [lock.targets.into()]))
        };
        let held: Vec<_> = digests.lockset.held.iter().map(describe).collect();
        if held.is_empty() { vec![("locks held", Phrase::new("none", []))] } else { held }
    }
}
