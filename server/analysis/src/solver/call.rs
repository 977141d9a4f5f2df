//! Calls of the program's own functions, direct or made by a library.

use racelens_ir::{Call, NodeId, Operand};
use smallvec::SmallVec;

use super::arguments::Names;
use super::context::{Context, ContextKey, Ending, Outcome};
use super::flow::{Frame, States};
use super::state::State;
use super::{Record, Role};
use crate::memory::{InstanceId, Memory, ObjectKey};
use crate::points_to::{Callee, ResolvedCall};
use crate::trace::CallString;
use crate::values::{Symbol, Value};

/// From this depth on, a recursive function is entered with no arguments and no knowledge.
const MOST_DEPTH: u8 = 8;

pub type Outcomes = SmallVec<[Outcome; 1]>;

impl<'a> Frame<'_, 'a> {
    pub fn resolved(&self, node: NodeId) -> &'a ResolvedCall {
        &self.world.points_to.instance(self.instance).calls
            [self.summary.wiring.call_of[node.0 as usize] as usize]
    }

    /// Those of the callees that a function pointer can mean in this state.
    pub fn possible(
        &mut self,
        state: &State,
        pointer: Operand,
        callees: &[Callee],
    ) -> SmallVec<[Callee; 1]> {
        if callees.len() < 2 {
            return callees.into();
        }
        let targets = self.targets(state, pointer);
        let memory = &self.solver.tables.memory;
        let may_mean = |key| {
            memory
                .regions(targets)
                .any(|region| memory.key(region.object) == key || region.object == Memory::INERT)
        };
        let is_possible = |callee: &Callee| match *callee {
            Callee::Body(instance) => {
                may_mean(ObjectKey::Function(self.world.function_of(instance)))
            }
            Callee::Library(name) | Callee::Unknown(Some(name)) => {
                may_mean(ObjectKey::External(name))
            }
            Callee::Unknown(None) => may_mean(ObjectKey::Foreign) || may_mean(ObjectKey::Wild),
        };
        callees.iter().copied().filter(is_possible).collect()
    }

    pub fn call(&mut self, state: State, node: NodeId, call: &Call, out: &mut States) {
        let callees = self.possible(&state, call.callee, &self.resolved(node).callees);
        if callees.is_empty() {
            return out.push(state);
        }
        self.spend(callees.len().saturating_sub(1));
        for (state, callee) in std::iter::repeat_n(state, callees.len()).zip(callees) {
            match callee {
                Callee::Body(instance) => {
                    let parameters =
                        self.world.summary(self.world.function_of(instance)).source.parameters;
                    let value = |argument: &racelens_ir::Argument| match argument.ty {
                        ty if ty.is_pointer() => self.pointer(&state, argument.value),
                        ty if ty.is_aggregate() => Value::UNKNOWN,
                        _ => self.value(&state, argument.value),
                    };

                    let arguments =
                        call.arguments.iter().take(parameters as usize).map(value).collect();
                    let outcomes = self.enter(state, node, instance, arguments);
                    self.return_from(outcomes, node, call, out);
                }
                Callee::Library(name) => {
                    self.call_outside(state, node, call, self.world.points_to.model(name), out)
                }
                Callee::Unknown(_) => self.call_outside(state, node, call, None, out),
            }
        }
    }

    fn return_from(&mut self, outcomes: Outcomes, node: NodeId, call: &Call, out: &mut States) {
        for outcome in outcomes {
            let result = outcome.result.read_as(call.returns);
            out.extend(self.go_on(outcome).map(|mut state| {
                state.set(node, result);
                state
            }));
        }
    }

    /// The state after a call that returned. Any other ending ends this call too.
    pub fn go_on(&mut self, outcome: Outcome) -> Option<State> {
        if outcome.ending == Ending::Return {
            return Some(outcome.state);
        }
        self.end(outcome.ending, outcome.state, outcome.result);
        None
    }

    pub fn call_string(&mut self, node: NodeId) -> CallString {
        let place = self.place(node);
        self.solver.names.longer(self.calls, place)
    }

    /// Runs a function, and gives each way in which it can end as a state of this frame.
    pub fn enter(
        &mut self,
        mut state: State,
        node: NodeId,
        instance: InstanceId,
        mut arguments: Vec<Value>,
    ) -> Outcomes {
        if !self.solver.slice.interpreted.contains(instance.0) {
            return self.bypass(state, node, instance);
        }
        let traits = self.world.traits(instance);
        let calls = if traits.spawns || traits.awaits_barrier { self.call_string(node) } else { 0 };
        let depth =
            if self.world.is_recursive(instance) { (self.depth + 1).min(MOST_DEPTH) } else { 0 };
        let (mut key, mut names) = (
            ContextKey { calls, depth, ..ContextKey::plain(Role::Call, instance, state.digest) },
            Names::default(),
        );
        if depth < MOST_DEPTH {
            (key.knowledge, state.knowledge, names) =
                self.split(&state.knowledge, &mut arguments, instance);
            key.arguments = arguments;
        } else {
            state.knowledge.pools.retain(|_| !traits.spawns);
        }
        let (callee, since) = (self.solver.call(self.id, key), self.tables().since(&state.since));
        self.records.push(Record::Call { node, digest: state.digest, callee, since });
        let Context { outcomes, effects, .. } = self.solver.context(callee);
        let (mut outcomes, effects): (Outcomes, _) =
            (outcomes.iter().cloned().collect(), effects.clone());
        self.effects.add(&effects, &mut self.solver.tables.memory);
        self.outlast(&mut state, &effects);
        for (mut after, outcome) in std::iter::repeat_n(state, outcomes.len()).zip(&mut outcomes) {
            names.import(node, &mut outcome.result, &mut outcome.state.knowledge);
            after.knowledge.extend(std::mem::take(&mut outcome.state.knowledge));
            after.digest = outcome.state.digest;
            for (lock, place) in outcome.state.since.keys() {
                after.since.insert((lock, place));
                if self.is_call() {
                    after.since.insert((lock, self.place(node)));
                }
            }
            let held = &self.solver.tables.digest(after.digest).lockset.held;
            after.since.retain(|(lock, _), ()| held.contains(lock));
            outcome.state = after;
        }
        outcomes
    }

    /// Runs a function for a library, which may do so more than once from this node.
    pub fn enter_routine(
        &mut self,
        mut state: State,
        node: NodeId,
        routine: InstanceId,
        arguments: &[Value],
    ) -> Outcomes {
        state.rename(&mut |symbol| {
            (!matches!(symbol, Symbol::Node(call, _) if call == node)).then_some((symbol, 0))
        });
        self.enter(state, node, routine, arguments.to_vec())
    }

    /// Runs the functions any number of times, in any order.
    pub fn call_repeatedly(
        &mut self,
        state: State,
        node: NodeId,
        routines: &[InstanceId],
        arguments: &[Value],
    ) -> States {
        self.call_catching(state, node, routines, arguments, false)
    }

    /// The same for a library that may catch a jump out of them.
    pub fn call_catching(
        &mut self,
        state: State,
        node: NodeId,
        routines: &[InstanceId],
        arguments: &[Value],
        catches_jumps: bool,
    ) -> States {
        let (mut states, mut waiting): (States, Vec<usize>) = ([state].into(), vec![0]);
        while let Some(index) = waiting.pop().filter(|_| self.solver.steps_left > 0) {
            let start = states[index].clone();
            for &routine in routines {
                for outcome in self.enter_routine(start.clone(), node, routine, arguments) {
                    let caught = (catches_jumps && outcome.ending == Ending::Jump)
                        .then(|| outcome.state.clone());
                    let Some(after) = self.go_on(outcome).or(caught) else { continue };
                    let changed = match after.partner(states.iter()) {
                        Some(partner) => states[partner]
                            .absorb(&after, Some(&[]), self.solver.tables)
                            .then_some(partner),
                        None => {
                            states.push(after);
                            Some(states.len() - 1)
                        }
                    };
                    waiting.extend(changed.filter(|changed| !waiting.contains(changed)));
                }
            }
        }
        states
    }
}
