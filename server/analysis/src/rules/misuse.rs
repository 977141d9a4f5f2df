//! Locks that are released without being held, left held, or destroyed while held.

use super::LockFinding;
use crate::collections::{OrderedMap, OrderedSet};
use crate::digests::{Event, Place, SyncObject};
use crate::memory::Targets;
use crate::solved::Solved;
use crate::trace::{Explored, Happening, Return, Role};
use crate::values::Range;
use crate::{Rule, Text};

/// How many callers are searched for the unlock that makes a function a wrapper.
const CALLERS_SEARCHED: usize = 3;

impl Solved {
    pub(super) fn lock_misuses(&self) -> Vec<LockFinding> {
        let mut leaked = OrderedSet::default();
        [
            self.stray_unlocks(),
            self.held_when_destroyed(),
            self.uneven_returns(&mut leaked),
            self.held_at_thread_end(&leaked),
        ]
        .into_iter()
        .flatten()
        .collect()
    }

    fn stray_unlocks(&self) -> Vec<LockFinding> {
        let is_stray = |event: &Happening| {
            let is_wrapper = || {
                self.assumed_cause(self.digest(event.digest)).is_some()
                    && !self.locks_something(event.place)
            };
            matches!(&event.event, Event::Unlock { lock, candidates, .. } if candidates.is_empty() && lock.targets != Targets::NONE)
                && !is_wrapper()
        };
        let finding = |(event, is_likely): (&Happening, bool)| {
            let Event::Unlock { lock, to_wait, .. } = event.event else { return None };
            let (what, verb) = if to_wait {
                (" is not held at this condition wait", "waits ")
            } else {
                (" is unlocked while it is not held", "unlocked ")
            };
            let site = (event.place, Text::from(verb).then(self.describe_digest(event.digest)));
            Some(self.finding_at(
                Rule::LockMisuse,
                is_likely,
                (self.name_object(lock.targets).then(what), vec![lock.targets]),
                [site],
            ))
        };
        self.faults(is_stray).into_iter().filter_map(finding).collect()
    }

    fn locks_something(&self, place: Place) -> bool {
        self.round.events.iter().any(|event| {
            event.place.function == place.function
                && event.place != place
                && matches!(event.event, Event::Lock { .. })
        })
    }

    fn held_when_destroyed(&self) -> Vec<LockFinding> {
        let destroyed = |event: &Happening| {
            if let Event::DestroyLock { candidates } = &event.event {
                candidates.first().copied()
            } else {
                None
            }
        };
        let finding = |(event, is_likely): (&Happening, bool)| {
            let lock = destroyed(event)?;
            let site = std::iter::once((
                event.place,
                Text::from("destroyed ").then(self.describe_digest(event.digest)),
            ));
            let message =
                self.name_object(lock.targets).then(" is destroyed or freed while it is held");
            Some(self.finding_at(
                Rule::LockMisuse,
                is_likely,
                (message, vec![lock.targets]),
                site.chain(self.taken_at(lock, event.context, &event.since)),
            ))
        };
        self.faults(|event| destroyed(event).is_some()).into_iter().filter_map(finding).collect()
    }

    fn held_at_thread_end(&self, reported: &OrderedSet<Place>) -> Vec<LockFinding> {
        let mut leaks: OrderedMap<Place, LockFinding> = OrderedMap::default();
        for event in self
            .round
            .events
            .iter()
            .filter(|event| event.event == Event::EndThread { is_cancelled: false })
        {
            let digests = self.digest(event.digest);
            if self.assumed_cause(digests).is_some() {
                continue;
            }
            for (lock, _) in digests.lockset.sure() {
                for place in self
                    .acquisitions(lock, event.context, &event.since)
                    .into_iter()
                    .filter(|place| !reported.contains(place))
                {
                    let message = self
                        .describe_thread(digests.thread.id)
                        .then(" ends while it holds ")
                        .then(self.name_object(lock.targets));
                    let ends = self
                        .ends_of(event)
                        .into_iter()
                        .map(|end| (end, Text::from("the thread ends here")));
                    let sites = ends.chain([(place, self.locked_here(lock))]);
                    leaks.entry(place).or_insert_with(|| {
                        self.finding_at(
                            Rule::LockMisuse,
                            self.round.is_refined,
                            (message, vec![lock.targets]),
                            sites,
                        )
                    });
                }
            }
        }
        leaks.into_values().collect()
    }

    /// The returns of a thread's routine, and its calls of `pthread_exit`, that lead to this end.
    fn ends_of(&self, end: &Happening) -> Vec<Place> {
        let (round, mut places) = (&self.round, Vec::new());
        for routine in
            round.contexts[end.context].calls.iter().map(|call| &round.contexts[call.callee])
        {
            let returns = routine
                .returns
                .iter()
                .filter(|it| round.digests.bits(it.digests).contains(end.digest));
            places.extend(returns.map(|it| Place { function: routine.function, node: it.node }));
        }
        for context in &round.contexts {
            let exits = context.thread_exits.iter().filter(|exit| exit.1.0 == end.digest);
            places.extend(exits.map(|exit| Place { function: context.function, node: exit.0 }));
        }
        places
    }

    /// Returns that keep a lock which the function's other paths release.
    fn uneven_returns(&self, leaked: &mut OrderedSet<Place>) -> Vec<LockFinding> {
        let mut releases = vec![Vec::new(); self.round.contexts.len()];
        for event in &self.round.events {
            if let Event::Unlock { candidates, to_wait: false, .. } = &event.event {
                releases[event.context].extend(candidates.iter().copied());
            }
        }
        let mut findings: OrderedMap<Place, LockFinding> = OrderedMap::default();
        let round = &self.round;
        for (index, context) in round.contexts.iter().enumerate() {
            for &Return { node, digests, result, since } in &context.returns {
                let (since, first) =
                    (&self.tables.acquisitions[since], round.digests.members(digests).next());
                let kept = first.into_iter().flat_map(|it| it.lockset.sure()).map(|it| it.0);
                for lock in kept.filter(|&lock| !round.may_hold(context.entry, lock)) {
                    let clean: Vec<_> = context
                        .returns
                        .iter()
                        .filter(|it| !round.may_hold(it.digests, lock))
                        .collect();
                    if clean.is_empty() || !self.releases(index, lock, None, &releases) {
                        continue;
                    }
                    let tells = clean.iter().all(|other| other.result.meet(result).is_none());
                    let is_exported =
                        round.callers(index).any(|it| round.contexts[it.0].role == Role::Thread)
                            && round
                                .digests
                                .members(digests)
                                .any(|it| self.assumed_cause(it).is_some());
                    if self.is_released_by_caller(index, lock, &releases)
                        || (is_exported
                            && tells
                            && result.meet(Range::between(0, i64::MAX)).is_some())
                    {
                        continue;
                    }
                    // The same return on both kinds of path is mostly a condition that was not followed.
                    let is_likely = self.round.is_refined
                        || (clean.iter().all(|other| other.node != node)
                            && releases[index].contains(&lock)
                            && round
                                .digests
                                .members(digests)
                                .any(|it| self.assumed_cause(it).is_none())
                            && since.keys().all(|taken| taken.1.function == context.function));
                    let (place, name) = (
                        Place { function: context.function, node },
                        self.name_object(lock.targets),
                    );
                    let message = Text::code(self.world.name_of(context.instance))
                        .then(" returns while it holds ")
                        .then(name.clone())
                        .then(", which its other paths release");
                    leaked.extend(self.acquisitions(lock, index, since));
                    let sites = std::iter::once((place, Text::from("returns holding ").then(name)))
                        .chain(self.taken_at(lock, index, since));
                    findings.entry(place).or_insert_with(|| {
                        self.finding_at(
                            Rule::LockMisuse,
                            is_likely,
                            (message, vec![lock.targets]),
                            sites,
                        )
                    });
                }
            }
        }
        findings.into_values().collect()
    }

    /// Whether a context unlocks the lock, itself or through a wrapper other than `except`.
    fn releases(
        &self,
        context: usize,
        lock: SyncObject,
        except: Option<usize>,
        direct: &[Vec<SyncObject>],
    ) -> bool {
        let (round, contexts) = (&self.round, &self.round.contexts);
        let gives_it_up = |callee: &Explored| {
            round.may_hold(callee.entry, lock)
                && except.is_none_or(|except| contexts[except].function != callee.function)
                && callee.returns.iter().any(|it| !round.may_hold(it.digests, lock))
        };
        direct[context].contains(&lock)
            || contexts[context].calls.iter().any(|it| gives_it_up(&contexts[it.callee]))
    }

    fn is_released_by_caller(
        &self,
        context: usize,
        lock: SyncObject,
        direct: &[Vec<SyncObject>],
    ) -> bool {
        let mut level: OrderedSet<_> = [context].into_iter().collect();
        (0..CALLERS_SEARCHED).any(|_| {
            let calls: Vec<_> = level
                .iter()
                .flat_map(|&callee| {
                    self.round.callers(callee).map(move |caller| (caller.0, callee))
                })
                .collect();
            level = calls.iter().map(|call| call.0).collect();
            calls
                .into_iter()
                .any(|(caller, callee)| self.releases(caller, lock, Some(callee), direct))
        })
    }
}
