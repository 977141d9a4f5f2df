//! A thread that blocks for ever by itself: on a mutex that it holds, in a once that it is
//! running, or at a barrier that cannot fill.

use racelens_platform::LockMode;

use super::LockFinding;
use crate::collections::OrderedMap;
use crate::digests::{Event, Place};
use crate::solved::Solved;
use crate::trace::Happening;
use crate::{Rule, Text};

impl Solved {
    /// The events that `is_faulty` picks, one per place, each with whether it is likely. Outside a
    /// slice, where few conditions are followed, that takes a fault on every path of the call.
    pub(super) fn faults(&self, is_faulty: impl Fn(&Happening) -> bool) -> Vec<(&Happening, bool)> {
        // Unknown code that calls back under a lock is far rarer than such code that does not.
        let is_faulty =
            |it: &Happening| !*self.digest(it.digest).supposition.is_supposed && is_faulty(it);
        let mut by_context: OrderedMap<(Place, usize), (Option<&Happening>, bool)> =
            OrderedMap::default();
        let faulty: rustc_hash::FxHashSet<_> = self
            .round
            .events
            .iter()
            .filter(|event| is_faulty(event))
            .map(|event| event.place)
            .collect();
        for event in self.round.events.iter().filter(|event| {
            faulty.contains(&event.place) && !*self.digest(event.digest).supposition.is_supposed
        }) {
            let context = if self.round.is_refined { event.context } else { 0 };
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
                is_real && (self.round.is_refined || !has_sound_path);
        }
        by_place.into_values().collect()
    }

    pub(super) fn stuck_threads(&self) -> Vec<LockFinding> {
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
                (message, vec![lock.targets]),
                sites.chain(self.taken_at(lock, event.context, &event.since)),
            ));
        }
        let blocked = |event: &Happening| {
            if !matches!(event.event, Event::CallOnce(_) | Event::WaitBarrier { .. }) {
                return None;
            }
            let mut blocked = self.round.contexts[event.context].blocked.iter();
            blocked.find(|it| (it.0, it.1.0) == (event.place.node, event.digest)).map(|it| it.2)
        };
        for (event, is_likely) in self.faults(|event| blocked(event).is_some()) {
            let (Some(why), Event::CallOnce(gate) | Event::WaitBarrier { barrier: gate, .. }) =
                (blocked(event), &event.event)
            else {
                continue;
            };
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
                    (Text::from("deadlock: ").then(self.say(why)), vec![gate.targets]),
                    [site],
                ));
            }
        }
        findings
    }
}
