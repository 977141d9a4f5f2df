//! Onces, barriers and semaphores.

use racelens_ir::{Call, NodeId, Operand};
use racelens_platform::Action;

use super::context::Ending;
use super::flow::{Frame, States};
use super::state::State;
use crate::digests::{Event, SyncObject};
use crate::points_to::Callee;
use crate::summary::for_each_operand;
use crate::trace::Finished;
use crate::values::{Fact, Range, Value};

const SERIAL_THREAD: i64 = -1;

impl Frame<'_, '_> {
    pub fn call_once(
        &mut self,
        mut state: State,
        node: NodeId,
        call: &Call,
        control: u8,
        routine: u8,
        out: &mut States,
    ) {
        let control_object = self.gate(&state, call, control);
        let is_first_call = self
            .digests(&state)
            .is_some_and(|digests| !digests.once.called.contains(control_object.targets));
        if !self.happen(&mut state, node, Event::CallOnce(control_object)) {
            return;
        }
        let Some(pointer) = call.arguments.get(usize::from(routine)) else {
            return out.push(state);
        };
        if let Some(argument) = call.arguments.get(usize::from(control)) {
            // The library changes the control, in a way that races with nothing.
            let location =
                self.pointee(&state, argument, argument.pointee.map(crate::memory::size_of));
            self.overwrite(&mut state, location.term, location.extent);
            self.records.push(super::Record::Opaque(location.extent));
        }
        let once = control_object.definite();
        let routines = self.possible(&state, pointer.value, &self.resolved(node).routines);
        let mut running = state.clone();
        if once.is_none_or(|once| self.happen(&mut running, node, Event::EnterOnce(once))) {
            let mut finished = States::new();
            for routine in
                routines.iter().copied().chain(routines.is_empty().then_some(Callee::Unknown(None)))
            {
                let Callee::Body(routine) = routine else {
                    finished.push(running.clone());
                    continue;
                };
                for mut outcome in self.enter_routine(running.clone(), node, routine, &[]) {
                    if let Some(once) = once.filter(|_| outcome.ending != Ending::Return) {
                        self.happen(&mut outcome.state, node, Event::AbandonOnce(once));
                    }
                    finished.extend(self.go_on(outcome));
                }
            }
            for mut state in finished {
                if let Some(once) = once {
                    self.note_finish(&state, Finished::Once(once));
                    self.happen(&mut state, node, Event::CompleteOnce { once, ran_here: true });
                }
                out.push(state);
            }
        }
        let before = state.digest;
        if once.is_none_or(|once| {
            self.happen(&mut state, node, Event::CompleteOnce { once, ran_here: false })
        }) {
            self.acquire(&mut state, before);
            let is_known = |&once: &_| {
                is_first_call
                    && self
                        .solver
                        .previous
                        .is_some_and(|round| round.facts.once.is_fully_known(once))
            };
            if let Some(once) = once.filter(is_known) {
                self.import(&mut state, Finished::Once(once));
            }
            out.push(state);
        }
    }

    /// A once, a barrier or a semaphore. It orders nothing unless the slice sees all its uses.
    fn gate(&mut self, state: &State, call: &Call, index: u8) -> SyncObject {
        let (object, _) = self.sync_object(state, call, index);
        SyncObject { is_definite: object.is_definite && self.follows(object.targets), ..object }
    }

    pub fn use_gate(
        &mut self,
        mut state: State,
        node: NodeId,
        call: &Call,
        action: &Action,
        out: &mut States,
    ) {
        let before = state.digest;
        let event = match *action {
            Action::InitBarrier { barrier, attributes, count } => {
                let (barrier, count) =
                    (self.gate(&state, call, barrier), self.argument(&state, call, count));
                if let (Some(barrier), Some(size)) =
                    (barrier.definite(), count.term.and_then(crate::values::Term::bound))
                {
                    state.knowledge.facts.extend(size.symbol.map(|symbol| Fact::Capacity {
                        barrier,
                        symbol,
                        offset: size.offset,
                    }));
                }
                let is_process_shared = usize::from(attributes) < call.arguments.len()
                    && !self.argument(&state, call, attributes).is_zero()
                    && self.world.facts.may_share_barriers;
                Event::InitBarrier { barrier, capacity: count.range, is_process_shared }
            }
            Action::WaitBarrier { barrier } => {
                let (barrier, calls) = (self.gate(&state, call, barrier), self.call_string(node));
                let wait = calls;
                let mut is_tested = false;
                self.body.ops().for_each(|(_, op)| {
                    for_each_operand(op, |operand| is_tested |= *operand == Operand::Node(node))
                });
                let mut serial = state.clone();
                if is_tested
                    && self.happen(
                        &mut serial,
                        node,
                        Event::WaitBarrier { barrier, wait, is_serial: true },
                    )
                {
                    serial.set(node, Value::constant(SERIAL_THREAD));
                    self.acquire(&mut serial, before);
                    out.push(serial);
                }
                state.set(
                    node,
                    Value::number(Range::between(if is_tested { 0 } else { SERIAL_THREAD }, 0)),
                );
                Event::WaitBarrier { barrier, wait, is_serial: false }
            }
            Action::InitSemaphore { semaphore, value } => Event::InitSemaphore {
                semaphore: self.gate(&state, call, semaphore),
                value: self.argument(&state, call, value).range,
            },
            Action::WaitSemaphore { semaphore, .. } => {
                Event::WaitSemaphore(self.gate(&state, call, semaphore))
            }
            Action::PostSemaphore { semaphore } => {
                Event::PostSemaphore(self.gate(&state, call, semaphore))
            }
            _ => return out.push(state),
        };
        if self.happen(&mut state, node, event) {
            if matches!(action, Action::WaitBarrier { .. } | Action::WaitSemaphore { .. }) {
                self.acquire(&mut state, before);
            }
            out.push(state);
        }
    }
}
