//! Calls of the program's own functions, direct or made by a library.

use racelens_ir::{Call, NodeId, Operand};
use smallvec::SmallVec;

use super::arguments::Names;
use super::context::{ContextKey, Ending, Outcome};
use super::flow::{Frame, States};
use super::numbers::CallString;
use super::state::State;
use super::{DigestId, Record, Role};
use crate::digests::Place;
use crate::memory::{Extent, InstanceId, Memory, Move, ObjectKey, Targets};
use crate::points_to::{Callee, ResolvedCall};
use crate::values::{Knowledge, Range, Symbol, Value};

/// How many calls tell apart the creations, or the waits, that one site makes.
const CALL_STRING_LENGTH: usize = 6;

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
        let all = &self.resolved(node).callees;
        let callees = if let Some(outcomes) = self.dispatch(&state, node) {
            self.return_from(outcomes, node, call, out);
            all.iter().copied().filter(|callee| !matches!(callee, Callee::Body(_))).collect()
        } else {
            let possible = self.possible(&state, call.callee, all);
            if possible.is_empty() {
                return out.push(state);
            }
            possible
        };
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
        let length = if self.solver.is_thorough() { CALL_STRING_LENGTH } else { 2 };
        self.solver.tables.longer(self.calls, Place { function: self.function, node }, length)
    }

    /// In a large program, contexts differ only in what may decide a race.
    fn simplify(&mut self, state: &mut State, arguments: &mut [Value], callee: InstanceId) {
        let (traits, constraints) = (
            self.world.traits(callee),
            &self.world.summary(self.world.function_of(callee)).constraints,
        );
        for (argument, parameter) in arguments.iter_mut().zip(&constraints.parameters) {
            if traits.spawns || traits.joins {
                continue;
            }
            let is_switch = traits.synchronises
                && parameter.is_none()
                && matches!(argument.range.constant(), Some(0..=8));
            argument.range = if is_switch { argument.range } else { Range::ALL };
            let all = parameter
                .map_or(Targets::NONE, |variable| self.world.points_to.targets(callee, variable));
            let given = argument.targets.take().unwrap_or(all);
            if self.tables().shared_part(all) == Targets::NONE {
                argument.is_own = false;
            } else if self.tables().shared_part(given) == Targets::NONE && !traits.synchronises {
                let whole = Extent { targets: self.memory().moved(given, Move::Anywhere), size: 1 };
                self.overwrite(state, None, whole);
                *argument = Value {
                    targets: Some(self.memory().start_of(Memory::INERT)),
                    ..Value::UNKNOWN
                };
            } else if given != all {
                argument.targets = Some(given);
            }
            // A name matters only if something is known of it, or the callee may lock through it.
            let is_named = |term: crate::values::Term| {
                term.symbols()
                    .any(|symbol| state.knowledge.facts.iter().any(|fact| fact.subject() == symbol))
            };
            argument.term = argument
                .term
                .filter(|&term| is_named(term) || (traits.synchronises && parameter.is_some()));
        }
    }

    /// Runs a function, and gives each way in which it can end as a state of this frame.
    pub fn enter(
        &mut self,
        mut state: State,
        node: NodeId,
        instance: InstanceId,
        mut arguments: Vec<Value>,
    ) -> Outcomes {
        let traits = self.world.traits(instance);
        let is_active = state.digest != DigestId::NEUTRAL
            && (traits.synchronises || (self.solver.is_thorough() && !traits.is_heavy));
        if !self.solver.is_thorough() || !is_active {
            self.simplify(&mut state, &mut arguments, instance);
        }
        if is_active && self.solver.is_hurried() && traits.is_recursive && traits.orders {
            return self.enter_knot(state, node, instance);
        }
        let (knowledge, kept, names) =
            self.split(&state.knowledge, &mut arguments, instance, is_active);
        let calls = if traits.spawns || traits.awaits_barrier { self.call_string(node) } else { 0 };
        let digest = match () {
            () if !is_active => DigestId::NEUTRAL,
            () if self.solver.is_thorough() => state.digest,
            () if traits.orders => self.solver.tables.without_vague_locks(state.digest),
            () => self.solver.tables.relative(state.digest),
        };
        let key = ContextKey { role: Role::Call, instance, digest, calls, arguments, knowledge };
        self.run_context(state, node, key, (kept, names))
    }

    /// `kept` is the knowledge that the key does not have, and `names` are those of what it has.
    pub fn run_context(
        &mut self,
        mut state: State,
        node: NodeId,
        key: ContextKey,
        (mut kept, mut names): (Knowledge, Names),
    ) -> Outcomes {
        let (is_active, spawns) =
            (key.digest != DigestId::NEUTRAL, self.world.traits(key.instance).spawns);
        let is_dispatch = key.role != Role::Call;
        let is_whole = is_dispatch
            || (key.digest == state.digest && !self.solver.tables.is_relative(key.digest));
        let wanted = self.tables().key_id(key);
        let callee = self.callee(wanted);
        if !callee.is_exact {
            (kept, names) = (std::mem::take(&mut state.knowledge), Names::default());
            kept.pools.retain(|_| !spawns && !is_dispatch);
        }
        let since = self.tables().since(&state.since);
        self.records.push(Record::Call { node, digest: state.digest, callee: callee.key, since });
        let mut outcomes: Outcomes = callee.outcomes.iter().cloned().collect();
        self.note_kept(wanted, &kept);
        state.knowledge = kept;
        self.outlast(&mut state, &callee.effects);
        let released = callee.effects.released;
        for (mut after, outcome) in std::iter::repeat_n(state, outcomes.len()).zip(&mut outcomes) {
            names.import(node, &mut outcome.result, &mut outcome.state.knowledge);
            after.knowledge.extend(std::mem::take(&mut outcome.state.knowledge));
            if is_active {
                after.digest = match is_whole {
                    false => {
                        self.solver.tables.returned(after.digest, outcome.state.digest, released)
                    }
                    true => outcome.state.digest,
                };
                after.since.raise_all(&outcome.state.since);
                let held = &self.solver.tables.digest(after.digest).lockset.held;
                after.since.retain(|(lock, _), ()| held.contains(lock));
            }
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
                    let Some(mut after) = self.go_on(outcome).or(caught) else { continue };
                    if !self.solver.is_thorough() && after.digest != DigestId::NEUTRAL {
                        after.digest =
                            self.solver.tables.without_new_locks(after.digest, start.digest);
                    }
                    let changed = match self.solver.loop_partner(&after, states.iter()) {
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
