//! The events of a context, each with its digests and the locks that are then held.

use std::sync::Arc;

use racelens_platform::LockMode;

use super::{Context, Draft, Happening, Solver, View};
use crate::digests::{Event, SyncObject, are_exclusive};
use crate::effects::locks::{Lock, LockDelta};
use crate::effects::primitive::Sync;
use crate::summary::outline::Point;
use crate::trace::{DigestSet, Role};

impl Solver<'_> {
    pub(super) fn context(&mut self, draft: &Draft, view: View, has_collapsed: bool) -> Context {
        let (skeleton, variant) =
            (self.skeletons.of(view.instance), self.effects.variants.get(draft.variant));
        let held_at = |call: u32| {
            let point = skeleton.outline.calls[call as usize].point;
            Some((&view.held[view.flow.at(point)?.delta as usize].0, view.digests(point)))
        };
        let (mut events, mut refusals) = (Vec::new(), Vec::new());
        for (call, digest, event, blocks) in
            self.ordering.events.get(&draft.variant).into_iter().flatten()
        {
            let Some((held, _)) = held_at(*call) else { continue };
            // The creation lockset needs every unlock to be tied to its lock, so it is left to layer 5.
            let locks = if matches!(event, Event::Create { .. }) {
                0
            } else {
                self.locks.intern(held.clone())
            };
            let digests = self.only(*digest);
            let digests = self.with_locks(digests, locks);
            events.push(Happening {
                call: Some(*call),
                digests,
                event: event.clone(),
                blocks: *blocks,
            });
        }
        for (call, number) in skeleton.calls.iter().zip(0..) {
            for primitive in &call.primitives {
                let Some((held, digests)) = held_at(number) else { continue };
                let memory = &mut self.tables.memory;
                let lock = primitive.sync.lock().map(|lock| variant.lock(lock, memory));
                let mut unlock = |lock: Lock, to_wait, may_miss| Event::Unlock {
                    lock: lock.object,
                    candidates: held.candidates(lock, memory),
                    to_wait,
                    may_miss,
                };
                let take = |lock: SyncObject, mode, waits, is_held| Event::Lock {
                    lock,
                    mode,
                    waits,
                    is_held,
                };
                let mut note = |event, digests| {
                    events.push(Happening { call: Some(number), digests, event, blocks: None })
                };
                primitive.notes.iter().for_each(|event| note(event.clone(), digests));
                match (&primitive.sync, lock) {
                    (&Sync::Lock { mode, waits, .. }, Some(lock)) => {
                        let earlier = held.holds(lock);
                        if primitive.refusal.is_some()
                            && earlier.is_some_and(|it| are_exclusive(it.mode, mode))
                        {
                            refusals.push(number);
                        }
                        note(take(lock.object, mode, waits, earlier.is_some()), digests)
                    }
                    (Sync::Unlock(_), Some(lock)) => note(unlock(lock, false, false), digests),
                    (Sync::MayUnlock(_), Some(lock)) if !held.held.is_empty() => {
                        note(unlock(lock, true, true), digests)
                    }
                    (Sync::Wait(_), Some(lock)) => {
                        note(unlock(lock, true, false), digests);
                        let mut rest = LockDelta::clone(held);
                        rest.release(lock, true, memory);
                        rest.released.clear();
                        let unlocked = self
                            .ordered_or_entry(draft, skeleton.outline.calls[number as usize].point);
                        let rest = self.number(rest);
                        note(
                            take(lock.object, LockMode::Exclusive, true, false),
                            self.with_locks(unlocked, rest),
                        );
                    }
                    (Sync::Destroy(_), Some(lock)) => {
                        let candidates =
                            held.holds(lock).map(|held| held.lock.object).into_iter().collect();
                        note(Event::DestroyLock { candidates }, digests)
                    }
                    _ => {}
                }
            }
        }
        Context {
            role: Role::Call,
            instance: view.instance,
            entry: self.with_locks(draft.digests, draft.entry.locks),
            view: Some(Arc::new(view)),
            variant: Some(draft.variant),
            calls: Vec::new(),
            starters: Vec::new(),
            refusals,
            events,
            has_collapsed,
        }
    }

    fn ordered_or_entry(&mut self, draft: &Draft, point: Point) -> DigestSet {
        if self.effects.traits[draft.variant as usize].orders {
            self.ordered(draft, point)
        } else {
            draft.digests
        }
    }
}
