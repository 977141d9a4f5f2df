//! What each call that orders threads does to a digest.

use super::{Call, Logged, Passage, Solver, THREAD_DEPTH};
use crate::calls::{Cause, fork_site};
use crate::digests::{Digests, Event, Status, ThreadId};
use crate::effects::primitive::{Primitive, Sync};
use crate::memory::InstanceId;
use crate::trace::DigestId;

impl Solver<'_> {
    pub(super) fn step(
        &mut self,
        call: Call,
        digest: DigestId,
        event: Event,
        whole: &mut Passage,
    ) -> Option<DigestId> {
        let after = *self.steps.entry((digest, event.clone())).or_insert_with(|| {
            let after = self.tables.digest(digest).step(&event, None, self.disabled)?;
            Ok(self.tables.digest_id(after))
        });
        whole.log.push(Logged::Event(call, digest, event, after.err()));
        after.ok()
    }

    pub(super) fn once(
        &mut self,
        call: Call,
        before: DigestId,
        control: crate::digests::SyncObject,
        primitive: &Primitive,
        whole: &mut Passage,
    ) -> (Option<DigestId>, Option<DigestId>) {
        let Some(called) = self.step(call, before, Event::CallOnce(control), whole) else {
            return (None, None);
        };
        let Some(once) = control.definite() else {
            let during = self.repeat(&primitive.routines, called, 0, whole);
            return (Some(during), Some(during));
        };
        let mut after =
            self.step(call, called, Event::CompleteOnce { once, ran_here: false }, whole);
        let running = self.step(call, called, Event::EnterOnce(once), whole);
        for &routine in &primitive.routines {
            let routine = self.effects.variants.plain(routine);
            let ran = running.and_then(|it| self.enter(routine, it, 0, whole));
            let done = ran.and_then(|it| {
                self.step(call, it, Event::CompleteOnce { once, ran_here: true }, whole)
            });
            self.join(&mut after, done);
        }
        // A routine that is left in another way is no longer running.
        if whole.leaves.is_some() {
            self.join(&mut whole.leaves, Some(called));
        }
        (running, after)
    }

    pub(super) fn synchronise(
        &mut self,
        call: Call,
        digest: DigestId,
        calls: u32,
        primitive: &Primitive,
        whole: &mut Passage,
    ) -> Option<DigestId> {
        let me = self.tables.digest(digest).thread.id;
        match &primitive.sync {
            Sync::Create { routines, .. } => {
                let mut after = routines.is_empty().then_some(digest);
                for &routine in routines {
                    // Recursion that starts threads which start threads has no family tree to tell.
                    let traits = self.effects.traits[self.effects.variants.plain(routine) as usize];
                    let depth =
                        if whole.within.is_some() && traits.spawns { 0 } else { THREAD_DEPTH };
                    let child = self.threads.child(me, calls, routine, depth);
                    let start = self.tables.digest(digest).spawn(child);
                    whole.log.push(Logged::Start(call, routine, self.tables.digest_id(start)));
                    let created = self.step(call, digest, Event::creation(child), whole);
                    self.join(&mut after, created);
                }
                after
            }
            &Sync::Join { creation } => {
                let instance = self.effects.variants.get(call.0).instance;
                let children = self.tables.digest(digest).thread.children.iter();
                let running: Vec<_> =
                    children.filter(|it| *it.1 >= Status::One).map(|it| (it.0, *it.1)).collect();
                let is_meant = |&(child, _): &(ThreadId, Status)| {
                    let site = self
                        .threads
                        .calls_of(child)
                        .and_then(|it| self.call_strings[it].last().copied());
                    site.is_some()
                        && creation.is_none_or(|creation| site == Some((instance, creation)))
                };
                let meant: Vec<_> = running.into_iter().filter(is_meant).collect();
                let digest = meant.iter().try_fold(digest, |digest, &(child, _)| {
                    self.step(call, digest, Event::AwaitThread(child), whole)
                })?;
                let event = match meant[..] {
                    [(thread, Status::One)] if creation.is_some() => {
                        Event::Join { thread, all: false }
                    }
                    _ => Event::JoinUnknown,
                };
                self.step(call, digest, event, whole)
            }
            Sync::Semaphore(event) => self.step(call, digest, event.clone(), whole),
            Sync::Detach => self.step(call, digest, Event::Detach(me), whole),
            Sync::Fork => {
                let instance = self.effects.variants.get(call.0).instance;
                let event = Event::Fork(fork_site(self.skeletons.of(instance).function, call.1));
                let mut after = self.step(call, digest, event, whole);
                self.join(&mut after, Some(digest));
                after
            }
            _ => Some(digest),
        }
    }

    /// From here on, code outside the program may run these functions.
    pub(super) fn assume(
        &mut self,
        call: Call,
        mut digest: DigestId,
        cause: Cause,
        routines: &[InstanceId],
        whole: &mut Passage,
    ) -> DigestId {
        // Two handlers may interrupt each other, though neither interrupts itself.
        let is_signal = cause == Cause::Signal;
        for routines in routines.chunks(if is_signal { 1 } else { usize::MAX }) {
            let child = self.threads.assumed(cause, is_signal.then_some(routines[0]));
            if self.assumptions.insert((call, child, routines[0], routines.len())) {
                let start = self.tables.digest_id(Digests::assumed(child));
                self.assumed_starts.extend(routines.iter().map(|&routine| (call, routine, start)));
            }
            for event in Event::assumptions(child, is_signal) {
                digest = self.step(call, digest, event, whole).unwrap_or(digest);
            }
        }
        digest
    }
}
