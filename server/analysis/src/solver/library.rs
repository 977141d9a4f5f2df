//! The actions and the results of library functions.

use racelens_ir::{Argument, Call, NodeId, Type, TypeKind};
use racelens_platform::{Action, Flow, Model, Returns};

use super::Record;
use super::context::Ending;
use super::flow::{Frame, States};
use super::state::State;
use crate::calls::{Access, Control, OutsideCall, fork_site, sync_object};
use crate::digests::Event;
use crate::memory::{Extent, Move, ObjectId, ObjectKey, Targets, UNBOUNDED};
use crate::points_to::PointsTo;
use crate::trace::Location;
use crate::values::{Entry, Fact, Range, Symbol, Term, Value};

const EINTR: i64 = 4;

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

    /// It is followed only where a signal may interrupt a wait.
    pub fn errno(&mut self) -> Option<(Term, Extent)> {
        let errno = self.memory().find_object(ObjectKey::Hidden("errno"));
        let errno = errno.filter(|_| self.world.facts.has_handlers)?;
        let extent = Extent { targets: self.memory().start_of(errno), size: 4 };
        Some((Term::of(Symbol::Object(errno)), extent))
    }

    /// The state after a call that did not do its action.
    pub fn failed(&mut self, state: &State, node: NodeId, model: &Model, result: Range) -> State {
        let mut failed = state.with(node, Value::number(result));
        // A wait that could block for ever ends early only for a signal.
        if matches!(model.action, Action::WaitSemaphore { may_fail: false, .. })
            && let Some((address, extent)) = self.errno()
        {
            let value = Value::constant(EINTR);
            failed.knowledge.remember(Entry { address, extent, value, is_own: true });
        }
        failed
    }

    pub fn produce(
        &mut self,
        state: &mut State,
        node: NodeId,
        call: &Call,
        model: &Model,
        range: Range,
    ) -> Value {
        let unknown = range.constant().map_or(Value::number(range), Value::constant);
        for flow in &model.flows {
            if let Flow::Keep { argument, channel } = *flow
                && channel.per_thread
                && !self.argument(state, call, argument).is_own
            {
                self.records.push(Record::BorrowedSpecific);
            }
        }
        match model.returns {
            Returns::ThreadLocal(name) => {
                match self.memory().find_object(ObjectKey::Hidden(name)) {
                    Some(object) => Value {
                        term: Some(Term::of(Symbol::Object(object))),
                        is_own: true,
                        ..Value::pointer(self.memory().start_of(object))
                    },
                    None => unknown,
                }
            }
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
                // A handle may hold it too, as a state of Lua holds its userdata.
                let is_stored = model
                    .flows
                    .iter()
                    .any(|flow| matches!(flow, Flow::Store { value: Returns::Fresh { .. }, .. }));
                if self.memory().object(object).is_shared
                    && !is_stored
                    && !self.is_untracked(object)
                {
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
            self.solver.tables.reach(holder).0.contains(object.0)
        })
    }

    /// `while_waiting` are the accesses of a wait on a condition.
    pub fn act(
        &mut self,
        mut state: State,
        node: NodeId,
        outside: &OutsideCall,
        control: &Control,
        while_waiting: &[Access],
        out: &mut States,
    ) {
        let (call, Some(model)) = (outside.call, outside.model) else { return out.push(state) };
        let action = &model.action;
        match *action {
            Action::Lock { .. }
            | Action::Unlock { .. }
            | Action::InitLock { .. }
            | Action::DestroyLock { .. } => self.use_lock(state, node, call, (model, control), out),
            Action::CondWait { lock } => {
                self.wait_on_condition(&mut state, node, call, lock, while_waiting);
                out.push(state);
            }
            Action::Create { handle, routine, argument } => {
                self.create(state, node, outside, (handle, routine, argument), out)
            }
            Action::Join { .. }
            | Action::Detach { .. }
            | Action::Cancel { .. }
            | Action::CurrentThread => self.use_handle(state, node, call, model, out),
            Action::Once { control, routine } => {
                self.call_once(state, node, call, control, routine, out)
            }
            Action::InitBarrier { .. }
            | Action::WaitBarrier { .. }
            | Action::InitSemaphore { .. }
            | Action::WaitSemaphore { .. }
            | Action::PostSemaphore { .. } => self.use_gate(state, node, call, action, out),
            Action::OpenSemaphore { .. } => {
                if let Some(value) = outside.opened_at(&mut super::outside::InState(self, &state)) {
                    let targets = self.targets(&state, racelens_ir::Operand::Node(node));
                    let semaphore = sync_object(self.memory(), targets);
                    self.happen(&mut state, node, Event::InitSemaphore { semaphore, value });
                }
                out.push(state);
            }
            Action::Fork => {
                out.push(state.with(node, Value::number(Range::NOT_ZERO)));
                let site = fork_site(self.function, self.summary.wiring.call_of[node.0 as usize]);
                let before = state.digest;
                self.happen(&mut state, node, Event::Fork(site));
                // The child has whatever the other threads had written by then.
                self.acquire(&mut state, before);
                state.set(node, Value::constant(0));
                out.push(state);
            }
            Action::SetJump => self.set_jump(state, node, out),
            _ => out.push(state),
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
            let result = match landing.ending {
                Ending::Jump => landing.result.range,
                _ => Range::NOT_ZERO,
            };
            again.set(node, Value::number(result));
            out.push(again);
        }
        state.set(node, Value::constant(0));
        out.push(state);
    }
}
