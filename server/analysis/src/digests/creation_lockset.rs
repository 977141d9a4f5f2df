//! The creation lockset digest: per thread, the mutexes that an ancestor holds for its whole life.
//!
//! This is a fact about the whole program, so the digest has no state of its own: one unlock
//! while the thread may be running cancels the mutex.

use racelens_platform::LockMode;
use rustc_hash::FxHashMap;

use super::lattice::Lattice;
use super::lockset::are_exclusive;
use super::{
    Cited, Digest, Digests, Event, Facts, Log, Passage, Phrase, Reason, Status, Subject, ThreadId,
};
use crate::collections::SmallMap;
use crate::memory::Targets;

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct CreationLockset;

#[derive(Clone, Copy, PartialEq)]
pub struct Inherited {
    pub lock: Targets,
    mode: LockMode,
    pub holder: ThreadId,
    /// The holder's child that the thread descends from, or is.
    branch: ThreadId,
    /// The unlock that cancels it.
    released_at: Option<Cited>,
}

#[derive(Default, PartialEq)]
pub struct CreationFacts {
    inherited: Vec<Vec<Inherited>>,
    /// Per child, the digests that it is created with while a mutex is held.
    creators: SmallMap<ThreadId, Vec<Digests>>,
}

impl CreationFacts {
    fn candidates(&self, thread: ThreadId) -> impl Iterator<Item = &Inherited> {
        self.inherited.get(thread.0 as usize).into_iter().flatten()
    }

    /// Whether a sibling may have been created before the critical section that a child is created in.
    fn is_earlier(&self, sibling: ThreadId, child: ThreadId, lock: Targets) -> bool {
        self.creators.get(child).into_iter().flatten().any(|creator| {
            creator.thread.children.contains(sibling)
                && !creator.descendant_lockset.held_since.contains((sibling, lock))
        })
    }

    pub fn of(&self, thread: ThreadId) -> impl Iterator<Item = &Inherited> {
        self.candidates(thread).filter(|inherited| inherited.released_at.is_none())
    }
}

impl Lattice for CreationLockset {
    fn join(&mut self, _: &Self) {}
}

impl Digest for CreationLockset {
    const NAME: &'static str = "creation-lockset";
    type Facts = CreationFacts;

    fn step(&mut self, _: &Event, _: &Digests, _: Option<&Facts>) -> Passage {
        Passage::Passes
    }

    fn learn(log: &mut Log, facts: &Facts) -> CreationFacts {
        let mut learnt = CreationFacts::default();
        let mut at_creation: SmallMap<ThreadId, SmallMap<Targets, LockMode>> = SmallMap::default();
        for occurrence in &log.events {
            let (&Event::Create { child, .. }, creator) = (occurrence.event, occurrence.before)
            else {
                continue;
            };
            let mut held = at_creation
                .get(child)
                .cloned()
                .unwrap_or_else(|| creator.lockset.definite().collect());
            held.retain(|lock, mode| {
                creator.lockset.mode_of(lock).map(|now| *mode = now.max(*mode)).is_some()
            });
            if !held.is_empty() {
                learnt.creators.entry(child).push(creator.clone());
            }
            at_creation.set(child, held);
        }
        let mut releases: FxHashMap<Targets, Vec<_>> = FxHashMap::default();
        for occurrence in &log.events {
            for lock in released(occurrence.before, occurrence.event) {
                releases.entry(lock).or_default().push(occurrence);
            }
        }
        for thread in facts.thread.ids() {
            let mut inherited = Vec::new();
            for (branch, holder) in
                facts.thread.ancestry(thread).zip(facts.thread.ancestry(thread).skip(1))
            {
                let ends_with_branch =
                    facts.thread.lives_within(branch, thread) && !facts.thread.is_detached(branch);
                let may_be_running = |status| {
                    status >= Status::One || (status == Status::Joined && !ends_with_branch)
                };
                for (lock, &mode) in at_creation.get(branch).into_iter().flat_map(SmallMap::iter) {
                    let release = releases.get(&lock).into_iter().flatten().find(|occurrence| {
                        let before = occurrence.before;
                        before.thread.id == holder && may_be_running(before.thread.status(branch))
                    });
                    inherited.push(Inherited {
                        lock,
                        mode,
                        holder,
                        branch,
                        released_at: release.map(|release| Cited(release.place)),
                    });
                }
            }
            learnt.inherited.push(inherited);
        }
        learnt
    }

    fn excludes(first: &Digests, second: &Digests, facts: &Facts) -> Option<Reason> {
        let (me, other, creation) = (first.thread.id, second.thread.id, &facts.creation_lockset);
        creation.of(me).find_map(|&Inherited { lock, mode, holder, branch, .. }| {
            let holds = other != holder
                && second.lockset.mode_of(lock).is_some_and(|theirs| are_exclusive(mode, theirs));
            let inherits = creation.of(other).any(|theirs| {
                theirs.lock == lock && theirs.holder != holder && are_exclusive(mode, theirs.mode)
            });
            if holds || inherits {
                return Some(
                    Phrase::new(
                        "protected by mutex {}, held by {} while {} runs",
                        [lock.into(), holder.into(), me.into()],
                    )
                    .separates(),
                );
            }
            // A sibling from this critical section, or a later one, gets the mutex only after it.
            let sibling = facts
                .thread
                .branch(holder, other)
                .filter(|&sibling| sibling != branch && facts.thread.is_unique(holder))?;
            let is_later = !creation.is_earlier(sibling, branch, lock)
                && second.descendant_lockset.has_passed(lock, mode, sibling, facts);
            is_later.then(|| {
                Phrase::new(
                    "ordered by mutex {}, held since creation of {} and while {} runs",
                    [lock.into(), other.into(), me.into()],
                )
                .orders()
            })
        })
    }

    fn near_miss(first: &Digests, second: &Digests, facts: &Facts) -> Option<Phrase> {
        let (me, other) = (first.thread.id, second.thread.id);
        facts.creation_lockset.candidates(me).find_map(|inherited| {
            let lock = inherited.lock;
            let theirs =
                facts.creation_lockset.candidates(other).find(|theirs| theirs.lock == lock);
            let is_used = theirs.is_some()
                || second.lockset.mode_of(lock).is_some()
                || second.descendant_lockset.has_passed(lock, LockMode::Exclusive, other, facts);
            is_used.then_some(())?;
            match inherited.released_at {
                Some(Cited(place)) => Some(Phrase::new(
                    "{} is unlocked at line {}, before {} is joined",
                    [lock.into(), Subject::Line(place), me.into()],
                )),
                None if other == inherited.holder => Some(Phrase::new(
                    "{} holds {} for {}, which does not protect it from its holder",
                    [other.into(), lock.into(), me.into()],
                )),
                None => theirs.filter(|theirs| theirs.holder == inherited.holder).map(|_| {
                    Phrase::new(
                        "both inherit {} from {}, so it does not keep them apart",
                        [lock.into(), inherited.holder.into()],
                    )
                }),
            }
        })
    }

    fn describe(digests: &Digests, facts: &Facts) -> Vec<(&'static str, Phrase)> {
        let describe = |inherited: &Inherited| {
            (
                "locks inherited",
                Phrase::new("{} (from {})", [inherited.lock.into(), inherited.holder.into()]),
            )
        };
        facts.creation_lockset.of(digests.thread.id).map(describe).collect()
    }
}

/// The locks that an event may release.
fn released<'a>(before: &'a Digests, event: &'a Event) -> impl Iterator<Item = Targets> + 'a {
    let all = if let Event::Unlock { candidates, .. } = event { &candidates[..] } else { &[] };
    let is_deep = |lock| before.lockset.held.get(lock).is_some_and(|hold| hold.least > 1);
    all.iter().filter(move |&&lock| !is_deep(lock)).map(|lock| lock.targets)
}
