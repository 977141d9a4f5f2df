//! The counter digest: threads that are awaited through a count of those still running.
//!
//! One thread adds 1 for each child that it creates, and each child takes 1 off at most once. When
//! the creator has added enough and then sees no count left, every child has taken its share off.

use racelens_platform::LockMode;

use super::lattice::{Lattice, May, Must};
use super::{Digest, Digests, Event, Facts, Log, Passage, Phrase, Reason, ThreadId, Write};
use crate::collections::{SmallMap, SmallSet};
use crate::memory::Targets;

/// A credit is counted up to this, and below its negative it is lost for good.
const MOST_CREDIT: i8 = 2;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
enum Departure {
    /// It still holds the mutex that it counted down under.
    Hidden,
    Visible,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Counter {
    /// At least how much more this thread has added than it has created children.
    credit: SmallMap<Targets, i8>,
    /// The counters that this thread may have counted down.
    left: May<SmallMap<Targets, Departure>>,
    /// The counters that it has seen empty since its last creation.
    drained: Must<SmallSet<Targets>>,
}

#[derive(PartialEq)]
pub struct Protocol {
    owner: ThreadId,
    members: SmallSet<ThreadId>,
    /// The mutex of every count. Without one they are atomic.
    lock: Option<Targets>,
    /// Every count was an event, and no member counts down twice.
    is_followed: bool,
}

#[derive(Default, PartialEq)]
pub struct CounterFacts(SmallMap<Targets, Protocol>);

impl CounterFacts {
    pub fn owner(&self, cell: Targets) -> Option<ThreadId> {
        self.0.get(cell).map(|protocol| protocol.owner)
    }
}

impl Protocol {
    fn of(cell: Targets, writes: &[Write], log: &Log, facts: &Facts) -> Option<Self> {
        let (counts, others): (Vec<_>, Vec<_>) =
            writes.iter().partition(|write| write.step.abs() == 1);
        let owner = counts.iter().find(|count| count.step == 1)?.digests.thread.id;
        let members: SmallSet<_> = counts
            .iter()
            .map(|count| (count.digests.thread.id, ()))
            .filter(|member| member.0 != owner)
            .collect();
        let holds = |lock| {
            counts
                .iter()
                .all(|count| count.digests.lockset.mode_of(lock) == Some(LockMode::Exclusive))
        };
        let lock =
            counts[0].digests.lockset.definite().map(|held| held.0).find(|&lock| holds(lock));
        let is_atomic = counts
            .iter()
            .all(|count| count.is_atomic && (count.releases || count.digests.thread.id == owner));
        let is_set_up = |write: &&Write| {
            let is_before = |count: &&Write| {
                count.digests.thread.id == owner || facts.precedes(write.digests, count.digests)
            };
            write.value.low >= 0
                && write.digests.thread.id == owner
                && write.digests.counter.credit.is_empty()
                && counts.iter().all(is_before)
        };
        let fits = (lock.is_some() || is_atomic)
            && facts.thread.is_unique(owner)
            && !members.is_empty()
            && members.keys().all(|member| facts.thread.parent(member) == Some(owner))
            && counts.iter().all(|count| count.step == -1 || count.digests.thread.id == owner)
            && others.iter().all(is_set_up);
        let is_event = |count: &&Write| {
            log.events.iter().any(|occurrence| {
                occurrence.place == count.place
                    && matches!(*occurrence.event, Event::Count { counter, .. } if counter == cell)
            })
        };
        let is_followed = counts
            .iter()
            .all(|count| is_event(count) && !count.digests.counter.left.contains(cell));
        fits.then_some(Self { owner, members, lock, is_followed })
    }
}

impl Counter {
    fn add_credit(&mut self, counter: Targets, amount: i8) {
        let old = self.credit.get(counter).copied().unwrap_or(0);
        self.credit.set(
            counter,
            if old.saturating_add(amount) < -MOST_CREDIT {
                i8::MIN
            } else {
                (old + amount).min(MOST_CREDIT)
            },
        );
    }
}

impl Lattice for Counter {
    fn join(&mut self, other: &Self) {
        let (mine, theirs) = (&self.credit, &other.credit);
        let least =
            |cell| mine.get(cell).copied().unwrap_or(0).min(theirs.get(cell).copied().unwrap_or(0));
        self.credit = mine.keys().chain(theirs.keys()).map(|cell| (cell, least(cell))).collect();
        self.left.join(&other.left);
        self.drained.join(&other.drained);
    }
}

impl Digest for Counter {
    const NAME: &'static str = "counter";
    type Facts = CounterFacts;

    fn step(&mut self, event: &Event, before: &Digests, facts: Option<&Facts>) -> Passage {
        for (cell, protocol) in facts.into_iter().flat_map(|facts| facts.counter.0.iter()) {
            let holds_lock =
                protocol.lock.is_some_and(|lock| before.lockset.mode_of(lock).is_some());
            match *event {
                Event::Count { counter, step }
                    if counter == cell && before.thread.id == protocol.owner =>
                {
                    self.add_credit(cell, step)
                }
                Event::Count { counter, .. } if counter == cell => self
                    .left
                    .raise(cell, if holds_lock { Departure::Hidden } else { Departure::Visible }),
                Event::Create { child, .. } if protocol.members.contains(child) => {
                    self.add_credit(cell, -1);
                    self.drained.remove(cell);
                }
                Event::SeeEmpty { counter, acquires }
                    if counter == cell
                        && (holds_lock || (acquires && protocol.lock.is_none()))
                        && self.credit.get(cell).is_none_or(|&credit| credit >= 0) =>
                {
                    self.drained.insert(cell)
                }
                Event::Unlock { .. }
                    if self.left.contains(cell)
                        && (!holds_lock
                            || before
                                .lockset
                                .released_by(event)
                                .any(|lock| Some(lock) == protocol.lock)) =>
                {
                    self.left.set(cell, Departure::Visible)
                }
                _ => {}
            }
        }
        Passage::Passes
    }

    fn learn(log: &mut Log, facts: &Facts) -> CounterFacts {
        let protocol = |extent: &crate::memory::Extent| {
            Some((
                extent.targets,
                Protocol::of(extent.targets, &(log.writes_to)(log.memory, *extent), log, facts)?,
            ))
        };
        CounterFacts(log.tested.iter().filter_map(protocol).collect())
    }

    fn excludes(first: &Digests, second: &Digests, facts: &Facts) -> Option<Reason> {
        let is_before = |&cell: &Targets| {
            let is_member = facts.counter.0.get(cell).is_some_and(|protocol| {
                protocol.is_followed && protocol.members.contains(first.thread.id)
            });
            is_member && first.counter.left.get(cell) != Some(&Departure::Visible)
        };
        let counter = second.counter.drained.keys().find(is_before)?;
        Some(
            Phrase::new(
                "ordered by counter {}, which waits for every {}",
                [counter.into(), first.thread.id.into()],
            )
            .separates(),
        )
    }

    fn near_miss(first: &Digests, second: &Digests, _: &Facts) -> Option<Phrase> {
        let counter =
            second.counter.drained.keys().find(|&cell| first.counter.left.contains(cell))?;
        Some(Phrase::new(
            "{} has already counted {} down at its access",
            [first.thread.id.into(), counter.into()],
        ))
    }

    fn describe(digests: &Digests, _: &Facts) -> Vec<(&'static str, Phrase)> {
        digests
            .counter
            .drained
            .keys()
            .map(|counter| ("counters seen empty", Phrase::of(counter)))
            .collect()
    }
}
