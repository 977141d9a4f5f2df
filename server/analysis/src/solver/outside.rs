//! Calls of functions with no body: applies what [`crate::calls`] says of them to a state.

use racelens_ir::{Argument, Call, NodeId, Operand, Order, Type};
use racelens_platform::{Action, Cleanup, LockMode, Model, Passed, Returns};

use super::context::{ContextKey, Ending};
use super::flow::{Frame, States};
use super::state::State;
use super::{Record, Role, Touch};
use crate::calls::{
    Access, AccessKind, Cause, Control, Operands, OutsideCall, Passing, Span, Unseen,
    assembly_accesses,
};
use crate::digests::{Digests, Event, Hold, SyncObject};
use crate::memory::{Extent, InstanceId, Memory, Move, Targets, UNBOUNDED, size_of};
use crate::trace::Location;
use crate::values::{Fact, Range, Term, Value};

/// The operands of a call in one state.
pub struct InState<'f, 's, 'a>(pub &'f mut Frame<'s, 'a>, pub &'f State);

impl Operands for InState<'_, '_, '_> {
    fn memory(&mut self) -> &mut Memory {
        self.0.memory()
    }

    fn targets(&mut self, pointer: Operand) -> Targets {
        let value = self.0.pointer(self.1, pointer);
        value.targets.filter(|_| !value.is_zero()).unwrap_or_default()
    }

    fn at_type(&mut self, pointer: Operand, targets: Targets, ty: Type) -> Targets {
        self.0.used_as(pointer, targets, ty)
    }

    fn range(&mut self, operand: Operand) -> Range {
        self.0.value(self.1, operand).range
    }

    fn reach(&mut self, from: Extent) -> Targets {
        let (_, starts) = self.0.solver.tables.reach(from);
        self.0.tables().without_markers(starts)
    }
}

impl<'a> Frame<'_, 'a> {
    pub fn outside<'c>(
        &self,
        node: NodeId,
        call: &'c Call,
        model: Option<&'c Model>,
    ) -> OutsideCall<'c>
    where
        'a: 'c,
    {
        let (world, summary, resolved) = (self.world, self.summary, self.resolved(node));
        let (facts, program, points_to) = (&*world.facts, &*world.program, &*world.points_to);
        OutsideCall { facts, program, points_to, summary, call, resolved, model }
    }

    pub fn call_outside(
        &mut self,
        mut state: State,
        node: NodeId,
        call: &Call,
        model: Option<&Model>,
        out: &mut States,
    ) {
        let outside = self.outside(node, call, model);
        let control = outside.control(&mut InState(self, &state));
        match model.and_then(|model| model.cleanup) {
            Some(Cleanup::Push) => state.cleanups = state.cleanups.saturating_add(1),
            Some(Cleanup::Pop) => state.cleanups = state.cleanups.saturating_sub(1),
            None => {}
        }
        if !model.is_some_and(|model| matches!(model.returns, Returns::ThreadLocal(_)))
            && let Some((address, extent)) = self.errno()
        {
            self.overwrite(&mut state, Some(address), extent);
        }
        if control.may_be_cancelled {
            self.end(Ending::Cancelled, state.clone(), Value::UNKNOWN);
        }
        for &(index, unseen) in &control.unseen {
            self.use_unseen(&mut state, node, call, index, unseen);
        }
        self.move_pointers(&mut state, call, &control);
        let mut accesses = outside.accesses(&mut InState(self, &state));
        let waits = model.is_some_and(|model| matches!(model.action, Action::CondWait { .. }));
        let while_waiting = if waits { std::mem::take(&mut accesses) } else { Vec::new() };
        accesses.iter().for_each(|access| self.make(&mut state, node, access));
        for (cause, routines) in &control.assumed {
            self.spawn_outside(&mut state, node, *cause, routines);
        }
        let states = match control.routines.is_empty() {
            true => [state].into(),
            false => self.call_back(state, node, &outside, &control, &accesses),
        };
        for mut state in states {
            self.leave_outside(&state, node, &control, model.is_none());
            let Some(range) = control.result else { continue };
            let Some(model) = model else {
                out.push(state);
                continue;
            };
            out.extend(control.failure.map(|failure| self.failed(&state, node, model, failure)));
            let result = self.produce(&mut state, node, call, model, range);
            state.set(node, result);
            self.act(state, node, &outside, &control, &while_waiting, out);
        }
    }

    fn move_pointers(&mut self, state: &mut State, call: &Call, control: &Control) {
        for &(to, from) in &control.stores {
            let Some(to) = call.arguments.get(usize::from(to)) else { continue };
            let (to, pointers) = (self.pointee(state, to, None), self.passing(state, call, from));
            self.hand_on(state, &to, pointers);
        }
        for &published in &control.publishes {
            let pointers = self.passing(state, call, published);
            self.publish(state, pointers);
        }
    }

    fn passing(&mut self, state: &State, call: &Call, passing: Passing) -> Targets {
        let Some(argument) = call.arguments.get(usize::from(passing.argument)) else {
            return Targets::NONE;
        };
        let (mut targets, mut operands) =
            (self.targets(state, argument.value), InState(self, state));
        for _ in 0..passing.depth {
            targets = operands.memory().moved(targets, Move::Anywhere);
            targets = operands.reach(Extent { targets, size: 1 });
        }
        targets
    }

    pub fn make(&mut self, state: &mut State, node: NodeId, access: &Access) {
        let mut location = Location::anywhere_in(access.extent);
        if let Some((operand, span)) = access.through {
            let pointer = self.pointer(state, operand);
            location.is_own = pointer.is_own;
            location.term = pointer.term.map(|term| {
                let loose = match span {
                    Span::Exact => Some(term),
                    Span::Array => term.loosened(),
                    Span::Rows => term.across_rows().and_then(Term::loosened),
                    Span::Object => None,
                };
                loose.unwrap_or(term.anywhere())
            });
        }
        if access.kind == AccessKind::Free {
            self.note_freed_locks(state, node, &location);
        }
        let touch = Touch {
            range: if access.clears { Range::only(0) } else { Range::ALL },
            order: access.is_atomic.then_some(Order::Relaxed),
            is_assumed: access.is_assumed,
            ..Touch::new(access.kind)
        };
        match access.own_lock {
            Some(lock) => {
                let locked = self.holding(state, lock, location.term);
                self.touch(&locked, node, &location, touch);
            }
            None => self.touch(state, node, &location, touch),
        }
        if access.kind == AccessKind::Write {
            self.overwrite(state, location.term, location.extent);
        }
    }

    /// The state inside a library that has taken a lock of its own.
    fn holding(&mut self, state: &State, lock: SyncObject, term: Option<Term>) -> State {
        let (mut locked, mode) = (state.clone(), LockMode::Exclusive);
        if let Some(mut digests) = self.digests(state).cloned() {
            digests.lockset.held.set(lock, Hold::new(1, 1, mode));
            locked.digest = self.tables().digest_id(digests);
        }
        if let Some(term) = term.filter(|term| !term.is_loose) {
            locked.knowledge.add(Fact::Holds { lock: term, targets: lock.targets, mode });
        }
        locked
    }

    pub fn run_assembly(&mut self, state: &mut State, node: NodeId, inputs: &[Argument]) {
        for access in assembly_accesses(self.body, inputs, &mut InState(self, state)) {
            self.make(state, node, &access);
            self.publish(state, access.extent.targets);
        }
    }

    fn use_unseen(
        &mut self,
        state: &mut State,
        node: NodeId,
        call: &Call,
        index: u8,
        unseen: Unseen,
    ) {
        let (before, (object, _)) = (state.digest, self.sync_object(state, call, index));
        let unsure = SyncObject { is_definite: false, ..object };
        match unseen {
            Unseen::Unlock => self.may_unlock(state, node, object),
            Unseen::Post => _ = self.happen(state, node, Event::PostSemaphore(unsure)),
            Unseen::Wait => {
                let event = Event::WaitBarrier { barrier: unsure, wait: 0, is_serial: false };
                self.happen(state, node, event);
            }
        }
        self.acquire(state, before);
    }

    /// The states after the routines of a call, between which it goes on with its accesses.
    fn call_back(
        &mut self,
        mut state: State,
        node: NodeId,
        outside: &OutsideCall,
        control: &Control,
        accesses: &[Access],
    ) -> States {
        let passed = outside.passed().iter();
        let arguments: Vec<_> =
            passed.map(|&it| self.passed(&state, outside.call, it, accesses)).collect();
        let before = state.digest;
        if outside.model.is_none() {
            self.happen(&mut state, node, Event::Suppose);
        }
        let supposed = state.digest;
        let mut states =
            self.call_catching(state, node, &control.routines, &arguments, control.catches_jumps);
        for state in &mut states {
            // What a callback has left as it was rests on no assumption.
            state.digest = if state.digest == supposed { before } else { state.digest };
            accesses.iter().for_each(|access| self.make(state, node, access));
        }
        states
    }

    fn passed(&mut self, state: &State, call: &Call, passed: Passed, accesses: &[Access]) -> Value {
        match passed {
            Passed::Argument(index) => self.argument(state, call, index),
            Passed::Inside(index) => {
                let Some(given) = call.arguments.get(usize::from(index)) else {
                    return Value::UNKNOWN;
                };
                let scale = given.pointee.map(size_of).filter(|&it| it != UNBOUNDED && it != 0);
                let (array, scale) = (self.argument(state, call, index), scale.unwrap_or(1));
                let sized =
                    accesses.iter().find(|it| it.through == Some((given.value, Span::Exact)));
                let step = match sized.map(|access| access.extent.size / scale) {
                    Some(count @ 2..) => Move::Step { scale, least: 0, most: i64::from(count) - 1 },
                    _ => Move::any_step(scale),
                };
                Value {
                    targets: array.targets.map(|targets| self.memory().moved(targets, step)),
                    term: array.term.map(Term::anywhere),
                    ..array
                }
            }
            Passed::Private => {
                Value { range: Range::ALL, ..Value::pointer(self.memory().start_of(Memory::INERT)) }
            }
            Passed::Number
            | Passed::Unknown
            | Passed::Kept(_)
            | Passed::HoldingUnknown
            | Passed::Holding(_) => Value::UNKNOWN,
        }
    }

    /// Takes each way out of a call other than its return.
    fn leave_outside(&mut self, state: &State, node: NodeId, control: &Control, is_assumed: bool) {
        let handlers = control.exit.unwrap_or_default();
        if control.jump.is_none() && !control.may_end_thread && handlers.is_empty() {
            return;
        }
        let mut state = state.clone();
        if is_assumed {
            self.happen(&mut state, node, Event::Suppose);
        }
        if let Some(range) = control.jump {
            self.end(Ending::Jump, state.clone(), Value::number(range));
        }
        if control.may_end_thread {
            self.records.push(Record::ExitThread { node, digest: state.digest });
            self.end(Ending::ExitThread, state.clone(), Value::UNKNOWN);
        }
        self.call_repeatedly(state, node, handlers, &[]);
    }

    /// Takes the ways out that a signal or a cancellation opens at any instruction.
    pub fn interrupt(&mut self, state: &State) {
        if self.world.facts.cancels_anywhere {
            self.end(Ending::Cancelled, state.clone(), Value::UNKNOWN);
        }
        if self.world.facts.jumps_anywhere {
            self.end(
                Ending::Jump,
                state.clone(),
                Value::number(self.world.facts.handler_results()),
            );
        }
    }

    /// From here on, code outside the program may run these functions at any time.
    pub fn spawn_outside(
        &mut self,
        state: &mut State,
        node: NodeId,
        cause: Cause,
        functions: &[InstanceId],
    ) {
        for &instance in functions {
            if !self.is_wanted(instance) {
                continue;
            }
            let child = self.tables().threads.assumed(cause, Some(instance));
            for event in Event::assumptions(child, cause == Cause::Signal) {
                self.happen(state, node, event);
            }
            let digest = self.tables().digest_id(Digests::assumed(child));
            self.records
                .push(Record::Spawn(ContextKey::plain(Role::Thread, instance, digest).into()));
        }
    }
}
