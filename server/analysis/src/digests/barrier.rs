//! The barrier digest: how often this thread has waited at each barrier, and how many waits of
//! other threads it has surely observed.
//!
//! A wait returns only if enough waits can happen in parallel with it, and it observes the
//! threads that are in every such set. Where a barrier needs all its waiters, [`Phases`] also
//! orders threads that have many instances, and waits in loops.

use std::collections::BTreeMap;

use super::lattice::{May, Must, product};
use super::phases::Phases;
use super::shared_map::{SharedMap, SharedSet};
use super::{Digest, Digests, Event, Facts, Log, Passage, Phrase, Reason, Subject, ThreadId};
use crate::collections::{OrderedSet, SmallMap, SmallSet};
use crate::memory::Targets;

/// Waits are counted up to this; as an upper bound it means any number.
const MANY: u8 = 6;

/// The search for sets of waiters gives up after this many steps, and the wait passes.
const SEARCH_STEPS: u32 = 20_000;

type Observed = SmallMap<(ThreadId, Targets), u8>;

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Barrier {
    least: Must<SharedMap<Targets, u8>>,
    most: May<SharedMap<Targets, u8>>,
    /// The waits that may have been the latest at each barrier.
    latest: May<SharedSet<(Targets, u32)>>,
    observed: Must<Observed>,
    /// The barriers that picked this thread at its latest wait.
    serial: Must<SmallSet<Targets>>,
}

product!(Barrier { least, most, latest, observed, serial });

#[derive(PartialEq)]
struct Known {
    /// The least capacity that it may have.
    capacity: i64,
    waiters: Vec<Digests>,
    /// How many threads may wait, if that has a bound.
    threads: Option<i64>,
    phases: Option<Phases>,
}

#[derive(Default, PartialEq)]
pub struct BarrierFacts {
    known: SmallMap<Targets, Known>,
    /// Per thread, the barriers whose phases it takes part in.
    in_lockstep: SmallMap<ThreadId, SmallSet<Targets>>,
    process_shared: SmallSet<Targets>,
}

impl Barrier {
    fn count(&self, barrier: Targets) -> (u8, u8) {
        (
            self.least.get(barrier).copied().unwrap_or(0),
            self.most.get(barrier).copied().unwrap_or(0),
        )
    }

    /// The waits that may have been the latest, with `None` if there may have been none.
    pub fn latest(&self, barrier: Targets) -> impl Iterator<Item = Option<u32>> + '_ {
        let waits = self
            .latest
            .keys()
            .filter(move |latest| latest.0 == barrier)
            .map(|latest| Some(latest.1));
        waits.chain((self.count(barrier).0 == 0).then_some(None))
    }
}

/// A search through the sets of waiters that can fill a barrier together with one given waiter.
struct Search<'a> {
    barrier: Targets,
    facts: &'a Facts,
    steps: u32,
    /// What every set found so far has observed.
    common: Option<Observed>,
}

impl Search<'_> {
    fn extend(&mut self, candidates: &[&Digests], missing: i64, observed: &Observed) {
        self.steps += 1;
        if missing <= 0 || self.steps > SEARCH_STEPS {
            let nothing = Observed::default();
            let observed = if missing <= 0 { observed } else { &nothing };
            self.common.get_or_insert_with(|| observed.clone()).lower_to(observed);
            return;
        }
        for (index, &waiter) in candidates.iter().enumerate() {
            if self.common.as_ref().is_some_and(Observed::is_empty) {
                return;
            }
            let mut observed = observed.clone();
            observed.raise_all(&waiter.barrier.observed);
            if self.facts.thread.is_unique(waiter.thread.id) {
                observed.raise(
                    (waiter.thread.id, self.barrier),
                    (waiter.barrier.count(self.barrier).0 + 1).min(MANY),
                );
            }
            let fills_alone = self.facts.excludes(waiter, waiter).is_none();
            let rest: Vec<_> = candidates[index + 1..]
                .iter()
                .copied()
                .filter(|other| self.facts.excludes(waiter, other).is_none())
                .collect();
            self.extend(&rest, if fills_alone { 0 } else { missing - 1 }, &observed);
        }
    }
}

impl Digest for Barrier {
    const NAME: &'static str = "barrier";
    type Facts = BarrierFacts;

    fn spawn(&self, _: ThreadId) -> Self {
        Self { observed: self.observed.clone(), ..Self::default() }
    }

    fn step(&mut self, event: &Event, before: &Digests, facts: Option<&Facts>) -> Passage {
        let Event::WaitBarrier { barrier, wait, is_serial } = *event else {
            return Passage::Passes;
        };
        let Some(barrier) = barrier.definite() else { return Passage::Passes };
        let (least, most) = self.count(barrier);
        self.least.set(barrier, (least + 1).min(MANY));
        self.most.set(barrier, (most + 1).min(MANY));
        self.latest.change(|all| {
            all.retain(|latest, ()| latest.0 != barrier);
            all.insert((barrier, wait));
        });
        if is_serial {
            self.serial.insert(barrier)
        } else {
            self.serial.remove(barrier)
        }
        let Some((facts, known)) =
            facts.and_then(|facts| Some((facts, facts.barrier.known.get(barrier)?)))
        else {
            return Passage::Passes;
        };
        let candidates: Vec<_> = known
            .waiters
            .iter()
            .filter(|waiter| facts.excludes(before, waiter).is_none())
            .collect();
        let mut search = Search { barrier, facts, steps: 0, common: None };
        search.extend(&candidates, known.capacity - 1, &Observed::default());
        let is_too_large = known.threads.is_some_and(|threads| threads < known.capacity);
        let Some(observed) = search.common.filter(|_| !is_too_large) else {
            let template = "barrier {} has capacity {}, and not so many threads can wait at once";
            return Passage::Blocks(Phrase::new(
                template,
                [barrier.into(), Subject::Number(known.capacity)],
            ));
        };
        self.observed.raise_all(&observed);
        if facts.thread.is_unique(before.thread.id) {
            self.observed.raise((before.thread.id, barrier), (least + 1).min(MANY));
        }
        Passage::Passes
    }

    fn learn(log: &mut Log, facts: &Facts) -> BarrierFacts {
        let mut learnt = BarrierFacts::default();
        let (mut inits, mut waits) = (Vec::new(), Vec::new());
        for occurrence in &log.events {
            match *occurrence.event {
                Event::InitBarrier { barrier, capacity, is_process_shared } => {
                    inits.push((barrier, capacity.low.max(1), is_process_shared))
                }
                Event::WaitBarrier { barrier, wait, .. } => {
                    waits.push((barrier, wait, occurrence.before))
                }
                _ => {}
            }
        }
        let mut waits_at: BTreeMap<_, Vec<_>> = BTreeMap::new();
        for &(barrier, wait, digests) in waits.iter().filter(|wait| wait.0.is_definite) {
            waits_at.entry(barrier.targets).or_default().push((wait, digests));
        }
        waits.retain(|wait| !wait.0.is_definite);
        for (barrier, here) in waits_at {
            let own: Vec<_> = inits.iter().filter(|init| log.may_mean(init.0, barrier)).collect();
            if own.iter().any(|init| init.2) {
                learnt.process_shared.insert(barrier);
                continue;
            }
            let has_uncounted_waits = waits.iter().any(|wait| log.may_mean(wait.0, barrier));
            let Some(capacity) =
                own.iter().map(|init| init.1).min().filter(|_| !has_uncounted_waits)
            else {
                continue;
            };
            let waiters: OrderedSet<&Digests> = here.iter().map(|wait| wait.1).collect();
            let (threads, phases) =
                Phases::learn(barrier, capacity, own.len() == 1, &here, log, facts);
            for thread in phases.iter().flat_map(|phases| phases.threads.keys()) {
                learnt.in_lockstep.entry(thread).insert(barrier);
            }
            learnt.known.set(
                barrier,
                Known {
                    capacity,
                    waiters: waiters.into_iter().cloned().collect(),
                    threads,
                    phases,
                },
            );
        }
        learnt
    }

    fn excludes(first: &Digests, second: &Digests, facts: &Facts) -> Option<Reason> {
        let phrase = |barrier: Targets| Phrase::new("ordered by barrier {}", [barrier.into()]);
        let is_ahead = |&((thread, barrier), &waits): &((ThreadId, Targets), &u8)| {
            thread == first.thread.id && first.barrier.count(barrier).1 < waits
        };
        if let Some(((_, barrier), _)) = second.barrier.observed.iter().find(is_ahead) {
            return Some(phrase(barrier).orders());
        }
        let at_both = facts.barrier.in_lockstep.get(first.thread.id)?.keys();
        at_both.filter(|&barrier| second.barrier.most.contains(barrier)).find_map(|barrier| {
            let phases = facts.barrier.known.get(barrier)?.phases.as_ref().filter(|phases| {
                phases.includes(first.thread.id) && phases.includes(second.thread.id)
            })?;
            let is_order = first.barrier.count(barrier).1 < second.barrier.count(barrier).0;
            let are_serial =
                first.barrier.serial.contains(barrier) && second.barrier.serial.contains(barrier);
            (is_order || are_serial || !phases.may_coincide(barrier, first, second))
                .then(|| Reason { phrase: phrase(barrier), is_order })
        })
    }

    fn near_miss(first: &Digests, second: &Digests, facts: &Facts) -> Option<Phrase> {
        second.barrier.most.keys().find_map(|barrier| {
            if facts.barrier.process_shared.contains(barrier) {
                return Some(Phrase::new(
                    "barrier {} is shared between processes, so it orders nothing",
                    [barrier.into()],
                ));
            }
            let known = facts.barrier.known.get(barrier)?;
            if known.waiters.iter().all(|waiter| waiter.thread.id != first.thread.id) {
                let is_about_locks =
                    !first.lockset.held.is_empty() || !second.lockset.held.is_empty();
                return (!is_about_locks).then(|| {
                    Phrase::new(
                        "{} does not wait at barrier {}",
                        [first.thread.id.into(), barrier.into()],
                    )
                });
            }
            let capacity = Subject::Number(known.capacity);
            Some(match known.threads {
                _ if first.barrier.count(barrier) == second.barrier.count(barrier)
                    || known.phases.is_some() =>
                {
                    Phrase::new("both may be in the same phase of barrier {}", [barrier.into()])
                }
                Some(threads) => Phrase::new(
                    "barrier {} has capacity {} but {} threads may wait",
                    [barrier.into(), capacity, Subject::Number(threads)],
                ),
                None => Phrase::new(
                    "barrier {} may have capacity {} but more threads may wait",
                    [barrier.into(), capacity],
                ),
            })
        })
    }

    fn describe(digests: &Digests, _: &Facts) -> Vec<(&'static str, Phrase)> {
        digests
            .barrier
            .least
            .keys()
            .map(|barrier| ("barriers passed", Phrase::of(barrier)))
            .collect()
    }
}

impl BarrierFacts {
    /// Whether every wait among the events is at a barrier whose waiters were counted.
    pub fn are_all_known<'a>(&self, mut events: impl Iterator<Item = &'a Event>) -> bool {
        events.all(|event| !matches!(event, Event::WaitBarrier { barrier, .. } if self.known.get(barrier.targets).is_none_or(|known| known.threads.is_none() && known.phases.is_none())))
    }
}
