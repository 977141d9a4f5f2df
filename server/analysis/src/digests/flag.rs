//! The flag digest: hand-over through a variable that starts at 0 and is set under a mutex or by
//! a release store.
//!
//! It holds the flags that this thread may have set, those it has seen set, and those it has seen
//! clear under their mutex, which it has held since. Whatever comes before the only setter's
//! store, or inside such a claim, comes before anything that has seen the flag set.

use racelens_ir::Order;
use racelens_platform::LockMode;

use super::lattice::{May, Must, product};
use super::thread_facts::Quiet;
use super::{Digest, Digests, Event, Facts, Log, Passage, Phrase, Place, Reason, ThreadId, Write};
use crate::collections::{SmallMap, SmallSet};
use crate::memory::Targets;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
enum Visibility {
    /// The mutex that it was set under is still held.
    ToAtomicReaders,
    ToAll,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Flag {
    set: May<SmallMap<Targets, Visibility>>,
    /// Each with whether it was seen under the flag's mutex.
    seen: Must<SmallMap<Targets, bool>>,
    claimed: Must<SmallSet<Targets>>,
    /// Those that an atomic load found set, which an acquire fence makes seen.
    glimpsed: Must<SmallSet<Targets>>,
    /// Whether this thread has passed a release fence.
    pub(super) has_fenced: Must<bool>,
    may_have_fenced: May<bool>,
}

product!(Flag { set, seen, claimed, glimpsed, has_fenced, may_have_fenced });

#[derive(Clone, PartialEq)]
pub struct Protocol {
    /// The mutex that every setter holds.
    lock: Option<Targets>,
    /// Every setter uses a release store.
    releases: bool,
    /// Some use a relaxed store after a release fence, which releases only what came before it.
    is_fenced: bool,
    setters: SmallSet<ThreadId>,
    is_reset: bool,
    /// Every store that may set it was an event, so the digests know of it.
    is_followed: bool,
}

#[derive(Default, PartialEq)]
pub struct FlagFacts(SmallMap<Targets, Protocol>);

impl FlagFacts {
    pub fn is_flag(&self, cell: Targets) -> bool {
        self.0.contains(cell)
    }
}

impl Protocol {
    fn of(writes: &[Write], events: &[Place]) -> Option<Self> {
        writes.iter().all(|write| write.step == 0).then_some(())?;
        let setting: Vec<_> =
            writes.iter().filter(|write| write.value.constant() != Some(0)).collect();
        let holds =
            |write: &Write, lock| write.digests.lockset.mode_of(lock) == Some(LockMode::Exclusive);
        let lock = setting
            .first()?
            .digests
            .lockset
            .definite()
            .map(|held| held.0)
            .find(|&lock| setting.iter().all(|write| holds(write, lock)));
        let is_fenced = |write: &Write| write.is_atomic && *write.digests.flag.has_fenced;
        let releases =
            setting.iter().all(|write| write.releases || (lock.is_none() && is_fenced(write)));
        (releases || lock.is_some()).then(|| Self {
            lock,
            releases,
            is_fenced: releases && setting.iter().any(|write| !write.releases),
            setters: setting.iter().map(|write| (write.digests.thread.id, ())).collect(),
            is_reset: writes.iter().any(|write| {
                write.value.may_be_zero()
                    && !write.is_fresh
                    && !(write.digests.thread.is_alone() && write.digests.flag.set.is_empty())
            }),
            is_followed: setting.iter().all(|write| events.contains(&write.place)),
        })
    }
}

impl Digest for Flag {
    const NAME: &'static str = "flag";
    type Facts = FlagFacts;

    fn spawn(&self, _: ThreadId) -> Self {
        Self { seen: self.seen.clone(), ..Self::default() }
    }

    fn step(&mut self, event: &Event, before: &Digests, facts: Option<&Facts>) -> Passage {
        if let Event::Fence(order) = *event {
            if order.releases() {
                (*self.has_fenced, *self.may_have_fenced) = (true, true);
            }
            if order.acquires() {
                self.glimpsed.keys().for_each(|flag| self.seen.raise(flag, false));
            }
        }
        let Some(flags) = facts.map(|facts| &facts.flag.0).filter(|flags| !flags.is_empty()) else {
            return Passage::Passes;
        };
        let lock_mode = |flag| before.lockset.mode_of(flags.get(flag)?.lock?);
        let releases = |flag| flags.get(flag).is_some_and(|protocol| protocol.releases);
        match *event {
            Event::SetFlag { flag, surely } => {
                self.set.raise(
                    flag,
                    if lock_mode(flag).is_some() {
                        Visibility::ToAtomicReaders
                    } else {
                        Visibility::ToAll
                    },
                );
                self.claimed.remove(flag);
                if surely {
                    self.seen.raise(flag, false);
                }
            }
            Event::TestFlag { flag, is_set: true, order } => {
                let is_released = order.is_some() && releases(flag);
                if is_released {
                    self.glimpsed.insert(flag);
                }
                if lock_mode(flag).is_some() || (is_released && order.is_some_and(Order::acquires))
                {
                    // Seeing its own store does not mean that the setter has let go of the mutex.
                    self.seen.raise(flag, lock_mode(flag).is_some() && !self.set.contains(flag))
                }
            }
            Event::TestFlag { flag, is_set: false, .. } if lock_mode(flag).is_some() => {
                self.claimed.insert(flag)
            }
            Event::Unlock { .. } => {
                let is_released = |flag| {
                    lock_mode(flag).is_none()
                        || before.lockset.released_by(event).any(|lock| {
                            flags.get(flag).is_some_and(|protocol| protocol.lock == Some(lock))
                        })
                };
                self.claimed.retain(|flag, ()| !is_released(flag));
                for flag in self.set.keys().filter(|&flag| is_released(flag)).collect::<Vec<_>>() {
                    self.set.set(flag, Visibility::ToAll);
                }
            }
            _ => {}
        }
        Passage::Passes
    }

    fn learn(log: &mut Log, _: &Facts) -> FlagFacts {
        let protocols = log.tested.iter().filter_map(|&extent| {
            let sets_it = log.events.iter().filter(|occurrence| matches!(*occurrence.event, Event::SetFlag { flag, .. } if flag == extent.targets));
            let events: Vec<_> = sets_it.map(|occurrence| occurrence.place).collect();
            Some((extent.targets, Protocol::of(&(log.writes_to)(log.memory, extent), &events)?))
        });
        FlagFacts(protocols.collect())
    }

    fn excludes(first: &Digests, second: &Digests, facts: &Facts) -> Option<Reason> {
        second.flag.seen.iter().find_map(|(flag, &under_lock)| {
            let protocol = facts.flag.0.get(flag).filter(|protocol| protocol.is_followed)?;
            let is_hidden =
                first.flag.set.get(flag).is_none_or(|&visibility| {
                    under_lock && visibility == Visibility::ToAtomicReaders
                }) && !(protocol.is_fenced && *first.flag.may_have_fenced);
            let has_not_set = |setter| {
                (setter == first.thread.id && facts.thread.is_unique(setter) && is_hidden)
                    || matches!(
                        facts.thread.quiet(&first.thread, setter),
                        Some(Quiet::NotCreated(_))
                    )
            };
            let is_before = protocol.setters.keys().all(has_not_set)
                || (first.flag.claimed.contains(flag) && !protocol.is_reset);
            (is_before
                && (first.thread.id != second.thread.id
                    || !facts.thread.is_unique(first.thread.id)))
            .then(|| Phrase::new("ordered by flag {}", [flag.into()]).orders())
        })
    }

    fn near_miss(first: &Digests, second: &Digests, facts: &Facts) -> Option<Phrase> {
        second.flag.seen.keys().find_map(|flag| {
            let protocol = facts
                .flag
                .0
                .get(flag)
                .filter(|protocol| protocol.setters.contains(first.thread.id))?;
            let template = match () {
                () if first.flag.set.contains(flag) => {
                    "flag {} may already be set at the other access"
                }
                () if first.flag.claimed.contains(flag) => "flag {} is reset, so it orders nothing",
                () if protocol.is_followed => "flag {} may be set by more than one thread",
                () => return None,
            };
            Some(Phrase::new(template, [flag.into()]))
        })
    }

    fn describe(digests: &Digests, _: &Facts) -> Vec<(&'static str, Phrase)> {
        digests.flag.seen.keys().map(|flag| ("flags seen set", Phrase::of(flag))).collect()
    }
}
