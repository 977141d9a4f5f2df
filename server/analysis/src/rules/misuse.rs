//! Locks that are released without being held, left held, or destroyed while held.

use crate::collections::{OrderedMap, OrderedSet};
use crate::digests::{Event, Place, SyncObject};
use crate::solved::Solved;
use crate::solver::{DigestId, Happening, Record, Role};
use crate::values::Range;
use crate::{Finding, Rule, Text};

/// How many callers are searched for the unlock that makes a function a wrapper.
const CALLERS_SEARCHED: usize = 3;

impl Solved {
    pub(super) fn lock_misuses(&self) -> Vec<Finding> {
        let mut leaked = OrderedSet::default();
        [
            self.stray_unlocks(),
            self.held_when_destroyed(),
            self.uneven_returns(&mut leaked),
            self.held_at_thread_end(&leaked),
        ]
        .concat()
    }

    fn stray_unlocks(&self) -> Vec<Finding> {
        let is_stray = |event: &Happening| {
            let is_wrapper = || {
                self.assumed_cause(self.digest(event.digest)).is_some()
                    && !self.locks_something(event.place)
            };
            matches!(&event.event, Event::Unlock { lock, candidates, .. } if candidates.is_empty() && (lock.is_definite || !self.round.is_hurried) && !self.round.contexts[event.context].unseen_locks.keys().any(|held| self.may_be_same(held, *lock)) && lock.targets != crate::memory::Targets::NONE)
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
                self.name_object(lock.targets).then(what),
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

    fn held_when_destroyed(&self) -> Vec<Finding> {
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
                message,
                site.chain(self.taken_at(lock, event.context, &event.since)),
            ))
        };
        self.faults(|event| destroyed(event).is_some()).into_iter().filter_map(finding).collect()
    }

    fn held_at_thread_end(&self, reported: &OrderedSet<Place>) -> Vec<Finding> {
        let mut leaks: OrderedMap<Place, Finding> = OrderedMap::default();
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
                        self.finding_at(Rule::LockMisuse, self.round.is_thorough, message, sites)
                    });
                }
            }
        }
        leaks.into_values().collect()
    }

    /// The returns of a thread's routine, and its calls of `pthread_exit`, that lead to this end.
    fn ends_of(&self, end: &Happening) -> Vec<Place> {
        let mut places = Vec::new();
        for context in &self.round.contexts {
            let is_routine =
                self.round.callers(context).any(|caller| caller.context == end.context);
            for record in &context.records.others {
                let node = match *record {
                    Record::Return { node, digest, .. }
                        if is_routine
                            && self.round.absolute(context, digest).contains(end.digest) =>
                    {
                        node
                    }
                    Record::ExitThread { node, digest }
                        if self.round.absolute(context, digest).contains(end.digest) =>
                    {
                        node
                    }
                    _ => continue,
                };
                places.push(Place { function: context.function, node });
            }
        }
        places
    }

    /// Returns that keep a lock which the function's other paths release.
    fn uneven_returns(&self, leaked: &mut OrderedSet<Place>) -> Vec<Finding> {
        let mut releases = vec![Vec::new(); self.round.contexts.len()];
        for event in &self.round.events {
            if let Event::Unlock { candidates, to_wait: false, .. } = &event.event {
                releases[event.context].extend(candidates.iter().copied());
            }
        }
        let mut findings: OrderedMap<Place, Finding> = OrderedMap::default();
        for (index, context) in self.round.contexts.iter().enumerate().filter(|(_, context)| {
            context.role == Role::Call && context.digest != DigestId::NEUTRAL
        }) {
            let depth = |digest, lock| {
                self.tables.digest(digest).lockset.held.get(lock).map_or(0, |hold| hold.most)
            };
            let returns = || {
                context.records.others.iter().filter_map(|record| {
                    if let Record::Return { node, digest, result, since } = record {
                        Some((*node, *digest, **result, &self.tables.acquisitions[*since]))
                    } else {
                        None
                    }
                })
            };
            for (node, digest, result, since) in returns() {
                for (lock, _) in self
                    .tables
                    .digest(digest)
                    .lockset
                    .sure()
                    .filter(|&(lock, _)| depth(context.digest, lock) == 0)
                {
                    let clean: Vec<_> =
                        returns().filter(|other| depth(other.1, lock) == 0).collect();
                    if clean.is_empty() || !self.releases(index, lock, None, &releases) {
                        continue;
                    }
                    let tells = clean.iter().all(|other| other.2.meet(result).is_none());
                    let is_exported = self
                        .round
                        .callers(context)
                        .any(|caller| self.round.contexts[caller.context].role == Role::Thread)
                        && self
                            .round
                            .absolute(context, digest)
                            .iter()
                            .any(|digest| self.assumed_cause(self.digest(digest)).is_some());
                    if self.is_released_by_caller(index, lock, &releases)
                        || (is_exported
                            && tells
                            && result.meet(Range::between(0, i64::MAX)).is_some())
                    {
                        continue;
                    }
                    // The same return on both kinds of path is mostly a condition that was not followed.
                    let is_likely = self.round.is_thorough
                        || (clean.iter().all(|other| other.0 != node)
                            && releases[index].contains(&lock)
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
                        self.finding_at(Rule::LockMisuse, is_likely, message, sites)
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
        let contexts = &self.round.contexts;
        let holds = |digest| {
            digest != DigestId::NEUTRAL && self.tables.digest(digest).lockset.held.contains(lock)
        };
        let gives_it_up = |callee: usize| {
            let lets_go = |record: &Record| matches!(*record, Record::Return { digest, .. } if !holds(digest));
            holds(contexts[callee].digest)
                && except
                    .is_none_or(|except| contexts[except].function != contexts[callee].function)
                && contexts[callee].records.others.iter().any(lets_go)
        };
        direct[context].contains(&lock) || contexts[context].records.links.iter().any(|record| matches!(*record, Record::Call { callee, .. } if gives_it_up(self.round.place_of(callee))))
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
                    self.round
                        .callers(&self.round.contexts[callee])
                        .map(move |caller| (caller.context, callee))
                })
                .collect();
            level = calls.iter().map(|call| call.0).collect();
            calls
                .into_iter()
                .any(|(caller, callee)| self.releases(caller, lock, Some(callee), direct))
        })
    }
}
