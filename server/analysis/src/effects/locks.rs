//! Locks as one function names them, and what a stretch of code does to those that are held.

use racelens_platform::LockMode;
use smallvec::SmallVec;

use crate::collections::SmallSet;
use crate::digests::SyncObject;
use crate::link::FunctionId;
use crate::memory::{Memory, Targets};
use crate::values::Term;

/// One lock is counted as held, or as released, at most this often.
const MOST_REPEATS: usize = 4;

/// A call, by its number in its function.
pub type CallSite = (FunctionId, u32);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Lock {
    pub object: SyncObject,
    /// Its address, in the function's own symbols.
    pub term: Option<Term>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Held {
    pub lock: Lock,
    pub mode: LockMode,
    /// If not, it is held on some paths only.
    pub is_sure: bool,
    /// The calls that took it, those of wrappers included.
    pub since: SmallSet<CallSite>,
}

/// The difference between the locks at a function's entry and those at a later point. With nothing
/// released, it is also the locks that are held.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct LockDelta {
    /// Locks of the caller, each with whether it is released on every path.
    pub released: Vec<(Lock, bool)>,
    /// Sorted by their objects.
    pub held: Vec<Held>,
    /// The `fork` in whose child this surely is.
    pub fork: Option<CallSite>,
    /// This is reached only if code with no model calls back.
    pub is_supposed: bool,
}

impl Lock {
    pub fn is_surely(self, other: Self) -> bool {
        (self.object.is_definite && self.object == other.object)
            || self.term.zip(other.term).is_some_and(|(mine, theirs)| mine.is_same_address(theirs))
    }

    pub fn may_be(self, targets: Targets, memory: &mut Memory) -> bool {
        memory.may_be_same(self.object.targets, targets)
    }
}

impl Held {
    /// It may have been left held, by no call in particular.
    pub fn leaked(object: SyncObject) -> Self {
        let (lock, since) = (Lock { object, term: None }, SmallSet::default());
        Self { lock, mode: LockMode::Exclusive, is_sure: false, since }
    }
}

impl LockDelta {
    pub fn is_identity(&self) -> bool {
        self.released.is_empty() && self.held.is_empty() && self.fork.is_none() && !self.is_supposed
    }

    pub fn holds(&self, lock: Lock) -> Option<&Held> {
        self.held.iter().rfind(|held| held.lock.is_surely(lock))
    }

    pub fn take(&mut self, new: Held) {
        let object = new.lock.object;
        if self.held.iter().filter(|held| held.lock.object == object).count() < MOST_REPEATS {
            self.held.insert(self.held.partition_point(|held| held.lock.object <= object), new);
        }
    }

    /// The lock may be held from here on.
    pub fn leak(&mut self, object: SyncObject) {
        if self.held.iter().all(|held| held.lock.object != object) {
            self.take(Held::leaked(object));
        }
    }

    /// The held locks that an unlock may release.
    pub fn candidates(&self, lock: Lock, memory: &mut Memory) -> SmallVec<[SyncObject; 1]> {
        if let Some(held) = self.holds(lock) {
            return [held.lock.object].into();
        }
        let locks = self.held.iter().map(|held| held.lock);
        let mut all: SmallVec<_> =
            locks.filter(|it| it.may_be(lock.object.targets, memory)).map(|it| it.object).collect();
        all.dedup();
        all
    }

    /// Returns whether it may have been another lock than the one that was taken off the list, and
    /// so one of the caller's.
    pub fn release(&mut self, lock: Lock, is_sure: bool, memory: &mut Memory) -> bool {
        let position = |fits: &dyn Fn(&Held) -> bool| {
            let sure = self.held.iter().rposition(|held| held.is_sure && fits(held));
            sure.or_else(|| self.held.iter().rposition(fits))
        };
        let exact = position(&|held| held.lock.is_surely(lock));
        let alike = exact.or_else(|| position(&|held| held.lock.object == lock.object));
        let only = alike.or_else(|| match self.candidates(lock, memory)[..] {
            [only] => self.held.iter().rposition(|held| held.lock.object == only),
            _ => None,
        });
        let is_certain = exact.is_some_and(|at| self.held[at].is_sure);
        match only {
            Some(at) if is_sure => _ = self.held.remove(at),
            Some(at) => self.held[at].is_sure = false,
            None => {
                for held in &mut self.held {
                    held.is_sure &= !held.lock.may_be(lock.object.targets, memory);
                }
                let is_only =
                    !self.held.iter().any(|it| it.lock.may_be(lock.object.targets, memory));
                let repeats = self.released.iter().filter(|it| it.0.object == lock.object).count();
                self.released
                    .extend((repeats < MOST_REPEATS).then_some((lock, is_sure && is_only)));
                return repeats >= MOST_REPEATS;
            }
        }
        if !is_certain {
            self.disturb(lock.object.targets, memory);
        }
        !is_certain
    }

    /// One of these may have been released in place of another. As many are held as before, but it
    /// is no longer known which.
    pub fn disturb(&mut self, locks: Targets, memory: &mut Memory) {
        for held in self.held.iter_mut().filter(|_| locks != Targets::NONE) {
            if held.lock.may_be(locks, memory) {
                held.lock.term = None;
                held.is_sure &= !held.lock.object.is_definite;
            }
        }
    }

    /// Goes on with `next`. Returns the caller's locks that this may have disturbed.
    pub fn append(&mut self, next: &Self, memory: &mut Memory) -> Targets {
        let mut disturbed = Targets::NONE;
        for &(lock, is_sure) in &next.released {
            if self.release(lock, is_sure, memory) {
                disturbed = memory.union(disturbed, lock.object.targets);
            }
        }
        for held in &next.held {
            match held.lock.object {
                object if *held == Held::leaked(object) => self.leak(object),
                _ => self.take(held.clone()),
            }
        }
        self.fork = next.fork.or(self.fork);
        disturbed
    }

    /// Puts one lock in the place of all that only may be held, and that have no name.
    pub fn blur(&mut self, memory: &mut Memory) {
        let is_vague = |held: &mut Held| {
            !held.is_sure && !held.lock.object.is_definite && held.lock.term.is_none()
        };
        let mut vague: Vec<_> =
            self.held.extract_if(.., is_vague).map(|it| it.lock.object.targets).collect();
        if !vague.is_empty() {
            let object = SyncObject { targets: memory.union_of(&mut vague), is_definite: false };
            (0..MOST_REPEATS).for_each(|_| self.take(Held::leaked(object)));
        }
    }

    pub fn rename(&mut self, mut renamed: impl FnMut(Term) -> Option<Term>) {
        let held = self.held.iter_mut().map(|held| &mut held.lock);
        for lock in held.chain(self.released.iter_mut().map(|released| &mut released.0)) {
            lock.term = lock.term.and_then(&mut renamed);
        }
    }

    /// Whether they differ at most in where their locks were taken.
    pub fn is_like(&self, other: &Self) -> bool {
        let essence = |held: &Held| (held.lock, held.mode, held.is_sure);
        (&self.released, self.fork) == (&other.released, other.fork)
            && self.held.iter().map(essence).eq(other.held.iter().map(essence))
    }

    /// Becomes a delta that covers both. Returns whether it changed.
    pub fn join(&mut self, other: &Self) -> bool {
        if self == other {
            return false;
        }
        let before = self.clone();
        let mut unmatched = other.held.clone();
        for mine in &mut self.held {
            match take_match(&mut unmatched, mine.lock, |it| it.lock) {
                Some(theirs) => {
                    mine.lock.term = mine.lock.term.filter(|_| mine.lock == theirs.lock);
                    mine.mode = mine.mode.max(theirs.mode);
                    mine.is_sure &= theirs.is_sure;
                    mine.since.raise_all(&theirs.since);
                }
                None => mine.is_sure = false,
            }
        }
        unmatched.into_iter().for_each(|theirs| self.take(Held { is_sure: false, ..theirs }));

        let mut unmatched = other.released.clone();
        for (mine, is_sure) in &mut self.released {
            let theirs = take_match(&mut unmatched, *mine, |it| it.0);
            mine.term = mine.term.filter(|_| theirs.is_none_or(|theirs| theirs.0 == *mine));
            *is_sure &= theirs.is_some_and(|theirs| theirs.1);
        }
        self.released.extend(unmatched.into_iter().map(|theirs| (theirs.0, false)));
        self.fork = self.fork.filter(|_| self.fork == other.fork);
        self.is_supposed &= other.is_supposed;
        *self != before
    }

    /// Drops each lock that is released and then taken again. Returns those that may have been
    /// swapped for another.
    pub fn cancel(&mut self, memory: &mut Memory) -> Targets {
        let mut disturbed = Targets::NONE;
        self.released.retain(|&(lock, is_sure)| {
            let is_back = |held: &Held| {
                held.lock.object == lock.object
                    && held.mode == LockMode::Exclusive
                    && held.is_sure == is_sure
            };
            let Some(at) = self.held.iter().position(is_back) else { return true };
            if !self.held.remove(at).lock.is_surely(lock) || !is_sure {
                disturbed = memory.union(disturbed, lock.object.targets);
            }
            false
        });
        disturbed
    }
}

/// Takes out the same lock, or else one with the same object.
fn take_match<T>(list: &mut Vec<T>, lock: Lock, lock_of: impl Fn(&T) -> Lock) -> Option<T> {
    let same = list.iter().position(|it| lock_of(it) == lock);
    let at = same.or_else(|| list.iter().position(|it| lock_of(it).object == lock.object))?;
    Some(list.remove(at))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::memory::{Object, ObjectKey};

    fn locks(memory: &mut Memory) -> [Lock; 3] {
        let [first, second] = ["first", "second"].map(|name| {
            let object = memory.add_object(ObjectKey::Hidden(name), Object::hidden);
            memory.start_of(object)
        });
        [(first, true), (second, true), (memory.union(first, second), false)].map(
            |(targets, is_definite)| Lock {
                object: SyncObject { targets, is_definite },
                term: None,
            },
        )
    }

    fn held(lock: Lock) -> Held {
        Held { lock, mode: LockMode::Exclusive, is_sure: true, since: SmallSet::default() }
    }

    fn sure(delta: &LockDelta) -> Vec<SyncObject> {
        delta.held.iter().filter(|it| it.is_sure).map(|it| it.lock.object).collect()
    }

    #[test]
    fn an_uncertain_unlock_leaves_no_candidate_sure() {
        let mut memory = Memory::new();
        let [first, second, either] = locks(&mut memory);
        let mut delta = LockDelta::default();
        [first, second].into_iter().for_each(|lock| delta.take(held(lock)));
        delta.release(either, true, &mut memory);
        assert_eq!((delta.held.len(), sure(&delta)), (2, Vec::new()));
    }

    #[test]
    fn a_lock_that_is_given_back_is_the_identity() {
        let mut memory = Memory::new();
        let [first, ..] = locks(&mut memory);
        let mut delta = LockDelta::default();
        delta.release(first, true, &mut memory);
        delta.take(held(first));
        assert_eq!(delta.cancel(&mut memory), Targets::NONE);
        assert!(delta.is_identity());
    }

    #[test]
    fn a_join_is_an_upper_bound() {
        let (mut memory, mut random) = (Memory::new(), fastrand::Rng::with_seed(4));
        let locks = locks(&mut memory);
        for _ in 0..5_000 {
            let sides = [(); 2].map(|()| {
                let mut delta = LockDelta::default();
                for _ in 0..random.u8(..6) {
                    match (locks[random.usize(..3)], random.bool()) {
                        (lock, true) => delta.take(held(lock)),
                        (lock, false) => _ = delta.release(lock, random.bool(), &mut memory),
                    }
                }
                delta
            });
            let mut joined = sides[0].clone();
            joined.join(&sides[1]);
            for side in &sides {
                assert!(sure(&joined).iter().all(|lock| sure(side).contains(lock)));
                assert!(joined.held.len() >= side.held.len());
                assert!(joined.released.len() >= side.released.len());
                assert!(!joined.clone().join(side), "{joined:?} lacks {side:?}");
            }
        }
    }
}
