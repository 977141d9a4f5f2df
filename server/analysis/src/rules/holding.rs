//! Questions about held locks that several rules ask.

use rustc_hash::FxHashSet;

use crate::Text;
use crate::collections::OrderedSet;
use crate::digests::{Event, Place, SyncObject};
use crate::memory::Extent;
use crate::solved::Solved;
use crate::trace::{Acquisitions, Happening, Return, Role, initial_range};
use crate::values::Range;

/// Where glibc keeps the kind of a mutex, and the kind that is recursive.
const KIND_OFFSET: i64 = 16;
const RECURSIVE_KIND: i64 = 1;

impl Solved {
    pub fn may_be_same(&self, one: SyncObject, other: SyncObject) -> bool {
        let extent = |lock: SyncObject| Extent { targets: lock.targets, size: 1 };
        one == other
            || (!(one.is_definite && other.is_definite)
                && self.tables.memory.meet(extent(one), extent(other)))
    }

    /// Where a held lock was taken: in this context, or else by the callers that hold it.
    pub(super) fn acquisitions(
        &self,
        lock: SyncObject,
        context: usize,
        since: &Acquisitions,
    ) -> OrderedSet<Place> {
        self.further_acquisitions(lock, context, since, &mut FxHashSet::default())
    }

    /// The same, without going to the callers of the contexts in `seen` again.
    pub(super) fn further_acquisitions(
        &self,
        lock: SyncObject,
        context: usize,
        since: &Acquisitions,
        seen: &mut FxHashSet<usize>,
    ) -> OrderedSet<Place> {
        let mut places = OrderedSet::default();
        let mut waiting = vec![(context, since)];
        while let Some((context, since)) = waiting.pop() {
            places.extend(since.keys().filter(|taken| taken.0 == lock).map(|taken| taken.1));
            if self.round.may_hold(self.round.contexts[context].entry, lock) && seen.insert(context)
            {
                let calls = self.round.callers(context);
                waiting.extend(
                    calls.map(|(caller, call)| (caller, &self.tables.acquisitions[call.since])),
                );
            }
        }
        places
    }

    /// The calls of the wrappers through which a wait takes its lock, for the callers that hold `held`.
    pub(super) fn wrapper_calls(
        &self,
        wait: &Happening,
        lock: SyncObject,
        held: SyncObject,
    ) -> OrderedSet<Place> {
        let (round, mut places) = (&self.round, OrderedSet::default());
        let (mut contexts, mut next) = (OrderedSet::from_iter([wait.context]), 0);
        while let Some(&context) = contexts.get_index(next) {
            next += 1;
            let keeps = |it: &Return| {
                self.tables.acquisitions[it.since].keys().any(|taken| taken.0 == lock)
            };
            let calls = round
                .callers(context)
                .filter(|_| round.contexts[context].returns.iter().any(keeps));
            for (caller, call) in calls.filter(|it| round.contexts[it.0].role == Role::Call) {
                if round.may_hold(call.digests, held) {
                    places.insert(Place {
                        function: round.contexts[caller].function,
                        node: call.node,
                    });
                    contexts.insert(caller);
                }
            }
        }
        places
    }

    pub(super) fn locked_here(&self, lock: SyncObject) -> Text {
        self.name_object(lock.targets).then(" is locked here")
    }

    /// A site for each place where the lock was taken.
    pub(super) fn taken_at(
        &self,
        lock: SyncObject,
        context: usize,
        since: &Acquisitions,
    ) -> Vec<(Place, Text)> {
        let text = self.locked_here(lock);
        self.acquisitions(lock, context, since)
            .into_iter()
            .map(|place| (place, text.clone()))
            .collect()
    }

    pub(super) fn may_be_recursive(&self, lock: SyncObject) -> bool {
        let memory = &self.tables.memory;
        let is_declared_so = memory.regions(lock.targets).any(|region| {
            let kind = memory
                .moved_region(region, crate::memory::Move::By(KIND_OFFSET))
                .map(|kind| initial_range(&self.world, memory, kind, 4));
            kind.is_some_and(|kind| {
                kind != Range::ALL && kind.meet(Range::only(RECURSIVE_KIND)).is_some()
            })
        });
        let makes_it_so = |event: &Event| matches!(*event, Event::InitLock { lock: other, may_be_recursive: true } if self.may_be_same(lock, other));
        is_declared_so || self.round.events.iter().any(|event| makes_it_so(&event.event))
    }
}
