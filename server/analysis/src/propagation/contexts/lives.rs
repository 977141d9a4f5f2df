//! The context of a thread's whole life, from which its routine and its exit handlers are entered.

use super::{Context, Departure, Entry, Happening, Objects, Solver};
use crate::calls::Cause;
use crate::collections::SmallSet;
use crate::digests::Event;
use crate::effects::locks::{Held, LockDelta};
use crate::effects::primitive::Sync;
use crate::effects::variants::VariantId;
use crate::propagation::ordering::Life;
use crate::summary::roots::Roots;
use crate::trace::Role;

impl Solver<'_> {
    pub(super) fn life(&mut self, life: &Life) -> (Context, Vec<Departure>) {
        let routines = life.stages.iter().filter(|stage| !stage.2);
        let effects = routines.map(|stage| &self.effects.effects[stage.0 as usize]);
        let (mut at_return, mut late) = (None::<LockDelta>, LockDelta::default());
        for effect in effects {
            for mut delta in effect.outcomes.iter().map(|outcome| outcome.delta.clone()) {
                delta.released.clear();
                delta.rename(|_| None);
                late.join(&delta);
                at_return.get_or_insert_with(|| delta.clone()).join(&delta);
            }
            for object in effect.held_when_leaving.iter().flat_map(SmallSet::keys) {
                late.join(&LockDelta { held: vec![Held::leaked(object)], ..LockDelta::default() });
            }
        }
        late.is_supposed = life.is_exit_supposed;
        let cause = self.ordering.threads.cause(self.tables.digest(life.start).thread.id);
        let is_assumed = cause.is_some_and(|cause| cause != Cause::Exported);
        let (late, at_return) = (self.number(late), self.number(at_return.unwrap_or_default()));
        let given = Roots::from(
            life.started_by.iter().all(|&it| self.gives_fresh(it)) && !life.started_by.is_empty(),
        );
        let mut departures = Vec::new();
        for &(variant, digest, is_late) in &life.stages {
            let objects = Objects { given: if is_late { 0 } else { given }, ..Objects::default() };
            let is_assumed = is_assumed || (is_late && life.is_exit_supposed);
            let (entry, passed) = (
                Entry { locks: if is_late { late } else { 0 }, objects, is_assumed },
                self.only(digest),
            );
            let digests = self.with_locks(passed, entry.locks);
            departures.push(Departure { call: None, digests, to: (variant, entry), passed });
        }
        let mut events = Vec::new();
        let may_exit = life.stages.iter().any(|it| self.effects.traits[it.0 as usize].ends_thread);
        let at_end = if may_exit { late } else { at_return };
        let end = life.end.map(|end| (end, Event::EndThread { is_cancelled: false }, at_end));
        for (digest, event, locks) in
            life.events.iter().map(|it| (it.0, it.1.clone(), 0)).chain(end)
        {
            let digests = self.only(digest);
            events.push(Happening {
                call: None,
                digests: self.with_locks(digests, locks),
                event,
                blocks: None,
            });
        }
        let context = Context {
            role: if life.is_main { Role::Program } else { Role::Thread },
            instance: life.routine,
            view: None,
            variant: None,
            entry: self.only(life.start),
            calls: Vec::new(),
            starters: life.started_by.iter().map(|it| self.skeleton(it.0).instance).collect(),
            refusals: Vec::new(),
            events,
            has_collapsed: false,
        };
        (context, departures)
    }

    /// Whether a creation gives its thread an object that no other can reach.
    fn gives_fresh(&self, (variant, call): (VariantId, u32)) -> bool {
        let (skeleton, flow) = (self.skeleton(variant), &self.effects.flows[variant as usize]);
        let fresh = flow
            .at(skeleton.outline.calls[call as usize].point)
            .map_or(0, |it| it.fresh & flow.own);
        skeleton.call(call).primitives.iter().all(|primitive| {
            let Sync::Create { argument: Some(index), .. } = primitive.sync else { return false };
            let inside = skeleton.arguments(call).get(usize::from(index)).map_or(0, |it| it.inside);
            inside != 0 && inside & !fresh == 0
        })
    }
}
