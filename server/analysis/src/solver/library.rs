//! Calls of library functions: follows a row of the platform's table.

use racelens_ir::{Argument, Call, Name, NodeId, Type, TypeKind};
use racelens_platform::{
    Action, Channel, Cleanup, Effect, EffectKind, Extent as Reach, Flow, Model, Passed, Returns,
    When,
};

use super::access::Location;
use super::context::Ending;
use super::flow::{Frame, States};
use super::state::State;
use super::{AccessKind, Cause, Touch};
use crate::memory::{
    Extent, Memory, Move, Object, ObjectId, ObjectKey, Targets, UNBOUNDED, size_of,
};
use crate::points_to::PointsTo;
use crate::values::{Fact, Range, Term, Value};

impl Frame<'_, '_> {
    pub fn argument(&mut self, state: &State, call: &Call, index: u8) -> Value {
        match call.arguments.get(usize::from(index)) {
            Some(argument) if argument.ty.is_pointer() => self.pointer(state, argument.value),
            Some(argument) => self.value(state, argument.value),
            None => Value::UNKNOWN,
        }
    }

    /// What a pointer argument points to. Without a size, all of the array that it points into.
    pub fn pointee(&mut self, state: &State, argument: &Argument, size: Option<u32>) -> Location {
        let pointer = self.pointer(state, argument.value);
        let ty = argument.pointee.unwrap_or(Type::new(TypeKind::Void));
        let targets = if pointer.is_zero() {
            Targets::NONE
        } else {
            self.used_as(argument.value, pointer.targets.unwrap_or_default(), ty)
        };
        match size.filter(|&size| size != UNBOUNDED) {
            Some(size) => Location {
                term: pointer.term,
                extent: Extent { targets, size },
                is_own: pointer.is_own,
            },
            None => {
                let extent =
                    Extent { targets: self.memory().moved(targets, Move::AlongArray), size: 1 };
                Location {
                    term: pointer.term.map(|term| term.loosened().unwrap_or(term.anywhere())),
                    extent,
                    is_own: pointer.is_own,
                }
            }
        }
    }

    pub fn whole(&mut self, location: Location) -> Location {
        let extent = Extent {
            targets: self.memory().moved(location.extent.targets, Move::Anywhere),
            size: 1,
        };
        Location { term: location.term.map(Term::anywhere), extent, ..location }
    }

    /// All that the pointers in a location lead to, but for the memory of code outside.
    pub fn behind(&mut self, location: &Location) -> Location {
        let (_, starts) = self.solver.tables.reach(self.world, location.extent);
        let targets = self.tables().without_markers(starts);
        self.whole(Location::anywhere_in(Extent { targets, size: 1 }))
    }

    pub fn call_library(
        &mut self,
        mut state: State,
        node: NodeId,
        call: &Call,
        name: Name,
        out: &mut States,
    ) {
        let Some(model) = self.world.points_to.model(name) else {
            return self.call_unknown(state, node, call, out);
        };
        if matches!(
            model.action,
            Action::None
                | Action::CondWait { .. }
                | Action::WaitSemaphore { .. }
                | Action::Join { .. }
        ) {
            self.allow_cancellation(&state);
        }
        match model.cleanup {
            Some(Cleanup::Push) => state.cleanups = state.cleanups.saturating_add(1),
            Some(Cleanup::Pop) => state.cleanups = state.cleanups.saturating_sub(1),
            None => {}
        }
        model.flows.iter().for_each(|&flow| _ = self.follow_flow(&mut state, call, flow));
        for effect in &model.effects {
            self.apply_effect(&mut state, node, call, model, effect);
        }
        for hidden in &model.hidden {
            let object = self.memory().add_object(ObjectKey::Hidden(hidden.name), Object::hidden);
            let location =
                Location::anywhere_in(Extent { targets: self.memory().start_of(object), size: 1 });
            self.touch(
                &state,
                node,
                &location,
                Touch::new(if hidden.writes { AccessKind::Write } else { AccessKind::Read }),
            );
            if model.returns == Returns::Attached {
                let attached = self.behind(&location);
                self.touch(&state, node, &attached, Touch::new(AccessKind::Read));
            }
        }
        let result = self.produce(&mut state, node, call, model);
        state.set(node, result);
        self.act(state, node, call, &model.action, out);
    }

    pub fn allow_cancellation(&mut self, state: &State) {
        if self.solver.endings.contains(&Ending::Cancelled) {
            self.end(Ending::Cancelled, state.clone(), Value::UNKNOWN);
        }
    }

    fn apply_effect(
        &mut self,
        state: &mut State,
        node: NodeId,
        call: &Call,
        model: &Model,
        effect: &Effect,
    ) {
        let clears = model.filler.is_some_and(|index| self.argument(state, call, index).is_zero());
        let count = if effect.and_later { usize::MAX } else { 1 };
        for argument in call
            .arguments
            .iter()
            .skip(effect.argument.into())
            .take(count)
            .filter(|argument| argument.ty.is_pointer())
        {
            // Only strings are printed through their pointer.
            let is_text =
                argument.pointee.is_none_or(|ty| matches!(*ty, TypeKind::Int { size: 1 | 4, .. }));
            if effect.and_later && !is_text && model.flows.contains(&Flow::Print) {
                continue;
            }
            let size = match effect.extent {
                Reach::Pointee => argument.pointee.map(size_of),
                Reach::Bytes(index) => self
                    .argument(state, call, index)
                    .range
                    .constant()
                    .and_then(|bytes| u32::try_from(bytes).ok()),
                _ => None,
            };
            let mut location = self.pointee(state, argument, size);
            match effect.extent {
                _ if size == Some(0) => continue,
                Reach::Object => location = self.whole(location),
                Reach::Indirect => location = self.behind(&location),
                _ => {}
            }
            let kind = match effect.kind {
                EffectKind::Read | EffectKind::Synchronised => AccessKind::Read,
                EffectKind::Write => AccessKind::Write,
                EffectKind::Free => {
                    location.extent.targets = self.tables().allocated_part(location.extent.targets);
                    self.note_freed_locks(state, node, &location);
                    AccessKind::Free
                }
            };
            self.touch(
                state,
                node,
                &location,
                Touch {
                    range: if clears { Range::only(0) } else { Range::ALL },
                    ..Touch::new(kind)
                },
            );
            if kind == AccessKind::Write {
                self.overwrite(state, location.term, location.extent);
            }
        }
    }

    fn follow_flow(&mut self, state: &mut State, call: &Call, flow: Flow) -> Option<()> {
        let mut buffer =
            |index: u8| Some(self.pointee(state, call.arguments.get(usize::from(index))?, None));
        match flow {
            Flow::Copy { to, from, .. } => {
                let (to, from) = (buffer(to)?, buffer(from)?);
                self.copy_pointers(state, &to, from.extent);
            }
            Flow::Store { to, value: Returns::Argument(index) | Returns::Inside(index) } => {
                let (to, from) = (buffer(to)?, buffer(index)?);
                self.hand_on(state, &to, from.extent.targets);
            }
            Flow::Keep { argument, channel: Channel { per_thread: false, .. } }
            | Flow::Attach { argument } => {
                let kept = buffer(argument)?;
                self.publish(state, kept.extent.targets);
            }
            Flow::Keep { argument, .. } => {
                let kept = buffer(argument)?;
                self.records.extend((!kept.is_own).then_some(super::Record::BorrowedSpecific));
            }
            Flow::Send { from, links, .. } => {
                let start = buffer(from)?;
                let sent = links.iter().fold(start, |records, _| self.behind(&records));
                let pointers = self.behind(&sent);
                self.publish(state, pointers.extent.targets);
            }
            _ => {}
        }
        Some(())
    }

    fn produce(&mut self, state: &mut State, node: NodeId, call: &Call, model: &Model) -> Value {
        let unknown = Value::number(Range::of_type(call.returns));
        match model.returns {
            Returns::Zero => Value::constant(0),
            Returns::Kept(channel) if channel.per_thread => Value {
                is_own: self.solver.previous.is_some_and(|round| !round.has_borrowed_specific),
                ..unknown
            },
            Returns::Argument(index) => self.argument(state, call, index).read_as(call.returns),
            Returns::Fresh { .. } | Returns::Resized { .. } | Returns::Stack => {
                let key = ObjectKey::Heap {
                    instance: self.instance,
                    call: self.summary.wiring.call_of[node.0 as usize],
                };
                let Some(object) =
                    self.memory().find_object(key).filter(|_| call.returns.is_pointer())
                else {
                    return unknown;
                };
                let targets = (!matches!(model.returns, Returns::Resized { .. }))
                    .then(|| self.memory().start_of(object));
                let mut value = Value { targets, is_own: true, ..unknown };
                let term = self.own_term(node, &value, Some(call.returns));
                value.term = Some(term);
                if self.memory().object(object).is_shared && !self.is_untracked(object) {
                    state.knowledge.add(Fact::Fresh {
                        pointer: term.base,
                        object,
                        is_attached: false,
                    });
                }
                value
            }
            _ => unknown,
        }
    }

    fn is_untracked(&mut self, object: ObjectId) -> bool {
        self.memory().find_object(PointsTo::UNTRACKED).is_some_and(|holder| {
            let holder = Extent { targets: self.memory().start_of(holder), size: 1 };
            self.solver.tables.reach(self.world, holder).0.contains(object.0)
        })
    }

    fn act(
        &mut self,
        mut state: State,
        node: NodeId,
        call: &Call,
        action: &Action,
        out: &mut States,
    ) {
        let routines: Vec<_> = self.resolved(node).routine_bodies().collect();
        match *action {
            Action::Lock { .. }
            | Action::Unlock { .. }
            | Action::InitLock { .. }
            | Action::DestroyLock { .. }
            | Action::CondWait { .. } => {
                self.use_lock(state, node, call, action, out);
            }
            Action::Create { handle, routine, argument } => {
                self.create(state, node, call, (handle, routine, argument), out)
            }
            Action::Join { .. }
            | Action::Detach { .. }
            | Action::Cancel { .. }
            | Action::CurrentThread => self.use_handle(state, node, call, action, out),
            Action::Once { control, routine } => {
                self.call_once(state, node, call, control, routine, out)
            }
            Action::InitBarrier { .. }
            | Action::WaitBarrier { .. }
            | Action::InitSemaphore { .. }
            | Action::WaitSemaphore { .. }
            | Action::PostSemaphore { .. } => self.use_gate(state, node, call, action, out),
            Action::ExitThread { result } => {
                let result =
                    result.map_or(Value::UNKNOWN, |index| self.argument(&state, call, index));
                self.publish(&mut state, result.targets.unwrap_or_default());
                self.records.push(super::Record::ExitThread { node, digest: state.digest });
                self.end(Ending::ExitThread, state, Value::UNKNOWN);
            }
            Action::ExitProcess { handlers, .. } => {
                if handlers.is_some() {
                    self.call_repeatedly(
                        state,
                        node,
                        &self.world.points_to.entries.at_process_exit,
                        &[],
                    );
                }
            }
            Action::LongJump { value } => {
                let range = value.map_or(Range::ALL, |it| self.argument(&state, call, it).range);
                let range = if range.may_be_zero() { range.join(Range::only(1)) } else { range };
                self.end(
                    Ending::Jump,
                    state,
                    Value::number(range.meet(Range::NOT_ZERO).unwrap_or(Range::NOT_ZERO)),
                );
            }
            Action::SetJump => self.set_jump(state, node, out),
            Action::RunEventLoop { .. } => {
                out.extend(self.call_repeatedly(state, node, &routines, &[]))
            }
            Action::Callback { ref passed, when, .. } => {
                let arguments: Vec<_> =
                    passed.iter().map(|&passed| self.passed(&state, call, passed)).collect();
                let given = self.resolved(node).given.iter().map(|given| given.0);
                let given: Vec<_> = given.collect();
                let cause = match when {
                    When::DuringCall => {
                        return out
                            .extend(self.call_repeatedly(state, node, &routines, &arguments));
                    }
                    When::Signal => Some(Cause::Signal),
                    When::Anytime | When::InGroup(_) => Some(Cause::Callback),
                    When::InEventLoop { .. } => {
                        (!self.world.points_to.entries.has_event_loop).then_some(Cause::Callback)
                    }
                    When::ProcessExit | When::QuickExit | When::ThreadExit => None,
                };
                arguments.iter().for_each(|argument| {
                    self.publish(&mut state, argument.targets.unwrap_or_default())
                });
                cause
                    .into_iter()
                    .for_each(|cause| self.spawn_outside(&mut state, node, cause, &given));
                out.push(state);
            }
            Action::None
            | Action::SetLockType { .. }
            | Action::SetRobust { .. }
            | Action::SetCancelType { .. }
            | Action::Fork
            | Action::OpenSemaphore { .. }
            | Action::RunCallbacks { .. }
            | Action::NewEventLoop
            | Action::BindEvent { .. } => out.push(state),
        }
    }

    fn passed(&mut self, state: &State, call: &Call, passed: Passed) -> Value {
        match passed {
            Passed::Argument(index) => self.argument(state, call, index),
            Passed::Inside(index) => {
                let array = self.argument(state, call, index);
                let size = call
                    .arguments
                    .get(usize::from(index))
                    .and_then(|argument| argument.pointee)
                    .map(size_of);
                let step = Move::any_step(size.filter(|&size| size != UNBOUNDED).unwrap_or(1));
                Value {
                    targets: array.targets.map(|targets| self.memory().moved(targets, step)),
                    term: array.term.map(Term::anywhere),
                    ..array
                }
            }
            Passed::Private => {
                Value { range: Range::ALL, ..Value::pointer(self.memory().start_of(Memory::INERT)) }
            }
            Passed::Number | Passed::Kept(_) | Passed::HoldingUnknown | Passed::Holding(_) => {
                Value::UNKNOWN
            }
        }
    }

    fn set_jump(&mut self, mut state: State, node: NodeId, out: &mut States) {
        for landing in self.landings.iter().filter(|landing| {
            landing.ending == Ending::Jump || landing.state.cleanups == state.cleanups + 1
        }) {
            let values = state
                .values
                .iter()
                .map(|(node, value)| (*node, Value { term: None, ..*value }))
                .collect();
            let mut again = State { values, cleanups: state.cleanups, ..landing.state.clone() };
            again.set(
                node,
                Value::number(
                    landing.result.range.meet(Range::NOT_ZERO).unwrap_or(Range::NOT_ZERO),
                ),
            );
            out.push(again);
        }
        state.set(node, Value::constant(0));
        out.push(state);
    }
}
