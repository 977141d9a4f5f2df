//! A thread that blocks for ever by itself: on a mutex that it holds, in a once that it is
//! running, or at a barrier that cannot fill.

use racelens_platform::LockMode;

use crate::collections::OrderedMap;
use crate::digests::{Event, Place};
use crate::solved::Solved;
use crate::solver::{Happening, Record};
use crate::{Finding, Rule, Text};

impl Solved {
    /// The events that `is_faulty` picks, one per place, each with whether it is likely. In a large
    /// program, where few conditions are followed, that takes a fault on every path of the call.
    pub(super) fn faults(&self, is_faulty: impl Fn(&Happening) -> bool) -> Vec<(&Happening, bool)> {
        let mut by_context: OrderedMap<(Place, usize), (Option<&Happening>, bool)> =
            OrderedMap::default();
        let faulty: rustc_hash::FxHashSet<_> = self
            .round
            .events
            .iter()
            .filter(|event| is_faulty(event))
            .map(|event| event.place)
            .collect();
        for event in self.round.events.iter().filter(|event| faulty.contains(&event.place)) {
            let context = if self.round.is_thorough { event.context } else { 0 };
            let (fault, has_sound_path) = by_context.entry((event.place, context)).or_default();
            match is_faulty(event) {
                true => _ = fault.get_or_insert(event),
                false => *has_sound_path = true,
            }
        }
        let mut by_place: OrderedMap<Place, (&Happening, bool)> = OrderedMap::default();
        for (event, has_sound_path) in
            by_context.into_values().filter_map(|(fault, sound)| Some((fault?, sound)))
        {
            let is_real = self.assumed_cause(self.digest(event.digest)).is_none();
            by_place.entry(event.place).or_insert((event, false)).1 |=
                is_real && (self.round.is_thorough || !has_sound_path);
        }
        by_place.into_values().collect()
    }

    pub(super) fn stuck_threads(&self) -> Vec<Finding> {
        let mut findings = Vec::new();
        let relocked = |event: &Happening| {
            let Event::Lock { lock, mode, waits: true, is_held: true } = event.event else {
                return None;
            };
            let (held, hold) = self
                .digest(event.digest)
                .lockset
                .held
                .iter()
                .find(|(held, _)| self.may_be_same(*held, lock))?;
            ((mode == LockMode::Exclusive || hold.mode == LockMode::Exclusive)
                && !self.may_be_recursive(lock))
            .then_some((held, hold.least > 0))
        };
        for (event, is_likely) in self.faults(|event| relocked(event).is_some()) {
            let Some((lock, is_sure)) = relocked(event) else { continue };
            let message = Text::from("deadlock: ")
                .then(self.name_object(lock.targets))
                .then(" is locked while it is already held");
            let sites = std::iter::once((
                event.place,
                Text::from("locked again ").then(self.describe_digest(event.digest)),
            ));
            findings.push(self.finding_at(
                Rule::Deadlock,
                is_likely && is_sure,
                message,
                sites.chain(self.taken_at(lock, event.context, &event.since)),
            ));
        }
        let blocked = |event: &Happening| {
            if !matches!(event.event, Event::CallOnce(_) | Event::WaitBarrier { .. }) {
                return None;
            }
            let context = &self.round.contexts[event.context];
            context.records.others.iter().find_map(|record| match *record {
                Record::Blocked { node, digest, ref why }
                    if node == event.place.node
                        && self.round.absolute(context, digest).contains(event.digest) =>
                {
                    Some(**why)
                }
                _ => None,
            })
        };
        for (event, is_likely) in self.faults(|event| blocked(event).is_some()) {
            let Some(why) = blocked(event) else { continue };
            // A path on which too few threads were created is usually one that cannot be taken.
            let is_always = !matches!(event.event, Event::WaitBarrier { .. })
                || self
                    .round
                    .events
                    .iter()
                    .all(|other| other.place != event.place || blocked(other).is_some());
            let site = (event.place, Text::from("waits ").then(self.describe_digest(event.digest)));
            if is_always {
                findings.push(self.finding_at(
                    Rule::Deadlock,
                    is_likely,
                    Text::from("deadlock: ").then(self.say(why)),
                    [site],
                ));
            }
        }
        findings
    }
}
