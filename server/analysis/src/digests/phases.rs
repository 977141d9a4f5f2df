//! The phases of a barrier that every one of its waiters is needed to fill.
//!
//! Its waiters then go in lockstep, so two of them run in parallel only after equally many waits.
//! Stepping two threads through their waits together finds the pairs of waits that can be equally
//! far along, however often a loop repeats them.

use rustc_hash::FxHashSet;

use super::{Digests, Event, Facts, Log, Status, ThreadId};
use crate::collections::{OrderedSet, SmallSet};
use crate::memory::Targets;

/// A thread and its latest wait.
type Position = (ThreadId, Option<u32>);

#[derive(PartialEq)]
pub struct Phases {
    pub threads: SmallSet<ThreadId>,
    coinciding: FxHashSet<(Position, Position)>,
}

impl Phases {
    /// Returns how many threads may wait, and the phases if the barrier needs all of them.
    pub fn learn(
        barrier: Targets,
        capacity: i64,
        is_set_once: bool,
        waits: &[(u32, &Digests)],
        log: &Log,
        facts: &Facts,
    ) -> (Option<i64>, Option<Self>) {
        let threads: SmallSet<_> = waits.iter().map(|wait| (wait.1.thread.id, ())).collect();
        let sizes: Vec<_> =
            threads.keys().map(|thread| Size::of(thread, barrier, log, facts)).collect();
        let total: Option<i64> = sizes.iter().map(|size| size.at_most).sum();
        // With a run-time count, the capacity has room for one pool and so many others.
        let has_room = |(pool, size): (usize, &Size)| {
            let others: Option<i64> = sizes
                .iter()
                .enumerate()
                .filter(|other| other.0 != pool)
                .map(|other| other.1.at_most)
                .sum();
            is_set_once && size.room.zip(others).is_some_and(|(room, others)| others <= room)
        };
        if total.is_none_or(|total| total > capacity) && !sizes.iter().enumerate().any(has_room) {
            return (total, None);
        }
        let steps: OrderedSet<(Position, Position)> = waits
            .iter()
            .flat_map(|&(wait, digests)| {
                digests.barrier.latest(barrier).map(move |latest| {
                    ((digests.thread.id, latest), (digests.thread.id, Some(wait)))
                })
            })
            .collect();
        let after = |position: Position| {
            steps.iter().filter(move |step| step.0 == position).map(|step| step.1)
        };
        let mut waiting: Vec<_> = threads
            .keys()
            .flat_map(|one| threads.keys().map(move |other| ((one, None), (other, None))))
            .collect();
        let mut coinciding = FxHashSet::default();
        while let Some((one, other)) = waiting.pop() {
            if coinciding.insert((one, other)) {
                waiting
                    .extend(after(one).flat_map(|one| after(other).map(move |other| (one, other))));
            }
        }
        (total, Some(Self { threads, coinciding }))
    }

    pub fn includes(&self, thread: ThreadId) -> bool {
        self.threads.contains(thread)
    }

    pub fn may_coincide(&self, barrier: Targets, first: &Digests, second: &Digests) -> bool {
        let coincide = |one, other| {
            self.coinciding.contains(&((first.thread.id, one), (second.thread.id, other)))
        };
        first
            .barrier
            .latest(barrier)
            .any(|one| second.barrier.latest(barrier).any(|other| coincide(one, other)))
    }
}

/// How many instances a thread has in a whole run.
struct Size {
    at_most: Option<i64>,
    /// By how much the barrier's capacity exceeds that number.
    room: Option<i64>,
}

impl Size {
    fn of(thread: ThreadId, barrier: Targets, log: &Log, facts: &Facts) -> Self {
        if facts.thread.is_unique(thread) {
            return Self { at_most: Some(1), room: None };
        }
        let is_one_batch =
            facts.thread.parent(thread).is_some_and(|parent| facts.thread.is_unique(parent));
        let mut size =
            Self { at_most: is_one_batch.then_some(0), room: is_one_batch.then_some(i64::MAX) };
        for occurrence in &log.events {
            let Event::Create { child, at_most, room } = occurrence.event else { continue };
            if *child != thread {
                continue;
            }
            if occurrence.before.thread.status(thread) == Status::Joined
                || occurrence.before.join.joined.contains(thread)
            {
                return Self { at_most: None, room: None };
            }
            size.at_most = size.at_most.zip(*at_most).map(|(old, new)| old.max(new.into()));
            size.room = size
                .room
                .zip(room.iter().find(|room| room.0 == barrier))
                .map(|(old, new)| old.min(new.1));
        }
        size
    }
}
