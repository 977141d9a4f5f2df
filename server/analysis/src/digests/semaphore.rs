//! The semaphore digest: the semaphores held as locks, and the posts and waits made so far.
//!
//! A semaphore is a lock if it starts at 1 and only its holder posts it. Otherwise waits are
//! counted: a thread that has passed more waits than all others can have posted has seen a post
//! of the remaining one.

use super::lattice::{May, Must, product};
use super::thread_facts::Quiet;
use super::{Digest, Digests, Event, Facts, Log, Passage, Phrase, Reason, SyncObject, ThreadId};
use crate::collections::{SmallMap, SmallSet};
use crate::memory::Targets;

/// A count of posts that reaches this has no bound.
const MANY: u8 = 5;

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Semaphore {
    held: Must<SmallSet<Targets>>,
    /// At most so many posts, by this thread.
    posts: May<SmallMap<Targets, u8>>,
    /// At least so many waits, by this thread and by its ancestors before it.
    waits: Must<SmallMap<Targets, u8>>,
}

product!(Semaphore { held, posts, waits });

#[derive(PartialEq)]
pub struct Usage {
    initial: i64,
    is_lock: bool,
    /// The most posts that each thread makes.
    posts: SmallMap<ThreadId, u8>,
}

#[derive(Default, PartialEq)]
pub struct SemaphoreFacts(SmallMap<Targets, Usage>);

fn count(counts: &SmallMap<Targets, u8>, semaphore: Targets) -> u8 {
    counts.get(semaphore).copied().unwrap_or(0)
}

fn count_one(counts: &mut SmallMap<Targets, u8>, semaphore: Targets) {
    counts.set(semaphore, (count(counts, semaphore) + 1).min(MANY));
}

impl Digest for Semaphore {
    const NAME: &'static str = "semaphore";
    type Facts = SemaphoreFacts;

    fn spawn(&self, _: ThreadId) -> Self {
        Self { waits: self.waits.clone(), ..Self::default() }
    }

    fn step(&mut self, event: &Event, _: &Digests, facts: Option<&Facts>) -> Passage {
        // Counts would only multiply the states of a program that uses it as a lock.
        let is_counted = |semaphore| {
            facts.is_some_and(|facts| {
                facts.semaphore.0.get(semaphore).is_some_and(|usage| !usage.is_lock)
            })
        };
        match *event {
            Event::WaitSemaphore(SyncObject { targets, is_definite: true }) => {
                self.held.insert(targets);
                if is_counted(targets) {
                    count_one(&mut self.waits, targets);
                }
            }
            Event::PostSemaphore(SyncObject { targets, is_definite: true }) => {
                self.held.remove(targets);
                match is_counted(targets) {
                    true => count_one(&mut self.posts, targets),
                    false => self.posts.set(targets, MANY),
                }
            }
            _ => {}
        }
        Passage::Passes
    }

    fn learn(log: &mut Log, facts: &Facts) -> SemaphoreFacts {
        let mut usages: SmallMap<Targets, Usage> = SmallMap::default();
        let mut disturbing = Vec::new();
        for occurrence in &log.events {
            let Event::InitSemaphore { semaphore, value } = *occurrence.event else { continue };
            // Setting it again while it is in use would make it anything.
            let me = &occurrence.before.thread;
            let is_first = facts.thread.is_unique(me.id)
                && !occurrence.before.semaphore.held.contains(semaphore.targets);
            let is_unused = log.events.iter().all(|other| {
                let uses_it = matches!(*other.event, Event::WaitSemaphore(used) | Event::PostSemaphore(used) if used == semaphore);
                !uses_it || other.before.thread.id == me.id || facts.precedes(occurrence.before, other.before)
            });
            let initial = usages
                .get(semaphore.targets)
                .map_or(value.high, |usage| usage.initial.max(value.high));
            usages.set(
                semaphore.targets,
                Usage { initial, is_lock: initial == 1, posts: SmallMap::default() },
            );
            if !semaphore.is_definite
                || !is_first
                || !is_unused
                || count(&occurrence.before.semaphore.waits, semaphore.targets) > 0
            {
                disturbing.push(semaphore);
            }
        }
        for occurrence in &log.events {
            let (&Event::PostSemaphore(semaphore), poster) = (occurrence.event, occurrence.before)
            else {
                continue;
            };
            match usages.get_mut(semaphore.targets).filter(|_| semaphore.is_definite) {
                Some(usage) => {
                    usage.is_lock &= poster.semaphore.held.contains(semaphore.targets);
                    let posts = if facts.thread.is_unique(poster.thread.id) {
                        count(&poster.semaphore.posts, semaphore.targets) + 1
                    } else {
                        MANY
                    };
                    usage.posts.raise(poster.thread.id, posts);
                }
                None => disturbing.push(semaphore),
            }
        }
        usages
            .retain(|semaphore, _| !disturbing.iter().any(|&other| log.may_mean(other, semaphore)));
        SemaphoreFacts(usages)
    }

    fn excludes(first: &Digests, second: &Digests, facts: &Facts) -> Option<Reason> {
        let usage = |semaphore| facts.semaphore.0.get(semaphore);
        let is_common_lock = |&semaphore: &Targets| {
            second.semaphore.held.contains(semaphore)
                && usage(semaphore).is_some_and(|usage| usage.is_lock)
        };
        if let Some(semaphore) = first.semaphore.held.keys().find(is_common_lock) {
            return Some(Phrase::new("protected by semaphore {}", [semaphore.into()]).separates());
        }
        second.semaphore.waits.iter().find_map(|(semaphore, &waits)| {
            let usage = usage(semaphore)?;
            let mut available = usage.initial;
            for (thread, &most) in usage.posts.iter() {
                let posts = match facts.thread.quiet(&first.thread, thread) {
                    _ if thread == first.thread.id && facts.thread.is_unique(thread) => {
                        count(&first.semaphore.posts, semaphore)
                    }
                    Some(Quiet::NotCreated(_)) => 0,
                    _ => most,
                };
                available =
                    available.saturating_add(if posts >= MANY { i64::MAX } else { posts.into() });
            }
            (i64::from(waits) > available)
                .then(|| Phrase::new("ordered by semaphore {}", [semaphore.into()]).orders())
        })
    }

    fn near_miss(first: &Digests, second: &Digests, facts: &Facts) -> Option<Phrase> {
        let semaphore = first
            .semaphore
            .held
            .keys()
            .find(|&semaphore| second.semaphore.held.contains(semaphore))?;
        Some(match facts.semaphore.0.get(semaphore) {
            Some(usage) if usage.initial > 1 => Phrase::new(
                "semaphore {} may admit {} threads at once",
                [semaphore.into(), super::Subject::Number(usage.initial)],
            ),
            _ => Phrase::new(
                "semaphore {} may be posted by a thread that does not hold it",
                [semaphore.into()],
            ),
        })
    }

    fn describe(digests: &Digests, _: &Facts) -> Vec<(&'static str, Phrase)> {
        digests
            .semaphore
            .held
            .keys()
            .map(|semaphore| ("semaphores passed", Phrase::of(semaphore)))
            .collect()
    }
}
