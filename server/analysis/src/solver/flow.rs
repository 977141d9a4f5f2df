//! Takes states through the blocks of one context until nothing changes.

use std::collections::BTreeSet;

use racelens_ir::{Exit, NodeId, Op, Operand};
use smallvec::SmallVec;

use super::context::{ContextKey, Ending, Outcome, add_outcome};
use super::effects::Effects;
use super::state::State;
use super::{ContextId, DigestId, Record, Role, Solver, Tables, World};
use crate::addresses::Addresses;
use crate::digests::{Digests, Event, Place, ThreadId};
use crate::link::FunctionId;
use crate::memory::{InstanceId, Memory};
use crate::summary::{Body, Node, Summary};
use crate::trace::CallString;
use crate::values::{Knowledge, Value};

/// A loop's ranges are joined this often before they are widened.
const EXACT_ITERATIONS: u32 = 2;
/// Inside a block, up to this many states are not even compared.
const FEW_STATES: usize = 3;

pub type States = SmallVec<[State; 1]>;

/// One evaluation of one context.
pub(super) struct Frame<'s, 'a> {
    pub solver: &'s mut Solver<'a>,
    pub world: &'a World,
    pub summary: &'a Summary,
    pub body: &'a Body,
    pub id: ContextId,
    pub instance: InstanceId,
    pub function: FunctionId,
    pub calls: CallString,
    pub entry: DigestId,
    pub arguments: &'s [Value],
    role: Role,
    pub depth: u8,
    pub records: Vec<Record>,
    pub effects: Effects,
    pub outcomes: Vec<Outcome>,
    /// The states in which a jump, or the unwinding of a thread, comes back to a `setjmp` here.
    pub landings: Vec<Outcome>,
    pub has_new_landing: bool,
}

/// The state in which a block is entered, with what happened in the block the last time.
struct Slot {
    state: State,
    records: Vec<Record>,
    changes: u32,
    is_waiting: bool,
}

impl<'s, 'a> Frame<'s, 'a> {
    pub fn new(solver: &'s mut Solver<'a>, id: ContextId, key: &'s ContextKey) -> Self {
        let world = solver.world;
        let function = world.function_of(key.instance);
        let summary = world.summary(function);
        Self {
            depth: key.depth,
            solver,
            world,
            summary,
            body: &summary.body,
            id,
            instance: key.instance,
            function,
            calls: key.calls,
            entry: key.digest,
            arguments: &key.arguments,
            role: key.role,
            records: Vec::new(),
            effects: Effects::default(),
            outcomes: Vec::new(),
            landings: Vec::new(),
            has_new_landing: false,
        }
    }

    pub fn tables(&mut self) -> &mut Tables {
        self.solver.tables
    }

    pub fn memory(&mut self) -> &mut Memory {
        &mut self.solver.tables.memory
    }

    pub fn place(&self, node: NodeId) -> Place {
        Place { function: self.function, node }
    }

    pub fn digests(&self, state: &State) -> Option<&Digests> {
        Some(self.solver.tables.digest(state.digest))
    }

    pub fn thread(&self, state: &State) -> ThreadId {
        self.digests(state).map_or(ThreadId::MAIN, |digests| digests.thread.id)
    }

    /// Records an event and follows it. Returns whether it can happen.
    pub fn happen(&mut self, state: &mut State, node: NodeId, event: Event) -> bool {
        let (event, since) =
            (self.solver.names.events.intern(event), self.tables().since(&state.since));
        let after = self.solver.step(state.digest, event);
        self.records.push(Record::Event { node, digest: state.digest, event, since });
        match after {
            Ok(after) => state.digest = after,
            Err(why) => self.records.push(Record::Blocked {
                node,
                digest: state.digest,
                why: Box::new(why),
            }),
        }
        after.is_ok()
    }

    pub fn spend(&mut self, steps: usize) {
        self.solver.steps_left = self.solver.steps_left.saturating_sub(steps as u64);
    }

    pub fn addresses(&mut self) -> Addresses<'a, '_> {
        let scope = self.world.scope(self.function);
        Addresses { scope, instance: self.instance, tables: self.solver.tables }
    }

    pub fn is_call(&self) -> bool {
        self.role == Role::Call
    }

    pub fn run(&mut self, digest: DigestId, knowledge: Knowledge) {
        let mut state = State::new(digest, knowledge);
        match self.role {
            Role::Call => {
                self.declare_locals(&mut state);
                self.run_blocks(state);
            }
            Role::Thread => self.run_thread(state),
            Role::Program => self.run_program(state),
        }
    }

    fn run_blocks(&mut self, start: State) {
        let mut slots: Vec<SmallVec<[Slot; 1]>> =
            self.body.blocks.iter().map(|_| SmallVec::new()).collect();
        slots[0].push(Slot { state: start, records: Vec::new(), changes: 0, is_waiting: true });
        let mut waiting = BTreeSet::from([0u32]);
        let mut leaving = Vec::new();
        while let Some(block) = waiting.pop_first().filter(|_| self.solver.steps_left > 0) {
            for index in 0..slots[block as usize].len() {
                let slot = &mut slots[block as usize][index];
                if std::mem::take(&mut slot.is_waiting) {
                    self.records = std::mem::take(&mut slot.records);
                    self.records.clear();
                    self.run_block(block, slot.state.clone(), &mut leaving);
                    slot.records = std::mem::take(&mut self.records);
                }
                for (target, state) in leaving.drain(..) {
                    if self.arrive(&mut slots[target as usize], target, state, target <= block) {
                        waiting.insert(target);
                    }
                }
            }
            if waiting.is_empty() && std::mem::take(&mut self.has_new_landing) {
                slots.iter_mut().flatten().for_each(|slot| slot.is_waiting = true);
                waiting.extend(0..slots.len() as u32);
            }
        }
        self.records = slots.into_iter().flatten().flat_map(|slot| slot.records).collect();
    }

    /// Returns whether the block has something new to do.
    fn arrive(
        &mut self,
        slots: &mut SmallVec<[Slot; 1]>,
        block: u32,
        state: State,
        is_back: bool,
    ) -> bool {
        let Some(index) = state.partner(slots.iter().map(|slot| &slot.state)) else {
            slots.push(Slot { state, records: Vec::new(), changes: 0, is_waiting: true });
            return true;
        };
        let slot = &mut slots[index];
        let widens = is_back
            && self.body.blocks[block as usize].is_loop_head
            && slot.changes >= EXACT_ITERATIONS;
        let changed = slot.state.absorb(
            &state,
            widens.then_some(&self.body.thresholds[..]),
            self.solver.tables,
        );
        slot.changes += u32::from(changed && is_back);
        slot.is_waiting |= changed;
        changed
    }

    fn run_block(&mut self, index: u32, state: State, leaving: &mut Vec<(u32, State)>) {
        let block = &self.body.blocks[index as usize];
        self.records.push(Record::Visit { block: index, position: 0, digest: state.digest });
        let mut states: States = [state].into();
        for (&node, position) in block.nodes.iter().zip(1..) {
            let Node::Op(op) = self.body.node(node) else { continue };
            self.spend(states.len());
            if let Op::Call(call) = op {
                for state in std::mem::take(&mut states) {
                    self.interrupt(&state);
                    self.call(state, node, call, &mut states);
                }
                self.records.extend(states.iter().map(|state| Record::Visit {
                    block: index,
                    position,
                    digest: state.digest,
                }));
            } else {
                for index in 0..states.len() {
                    if let Some(fork) = self.execute(&mut states[index], node, op) {
                        states.push(fork);
                    }
                }
            }
            if states.len() > FEW_STATES {
                states = self.joined(states);
            }
        }
        for state in states {
            self.interrupt(&state);
            self.leave(index, state, leaving);
        }
    }

    pub fn joined(&mut self, states: States) -> States {
        let mut kept = States::new();
        for state in states {
            match state.partner(kept.iter()) {
                Some(partner) => _ = kept[partner].absorb(&state, None, self.solver.tables),
                None => kept.push(state),
            }
        }
        kept
    }

    fn leave(&mut self, from: u32, mut state: State, leaving: &mut Vec<(u32, State)>) {
        let mut go = |frame: &mut Self, to: racelens_ir::BlockId, mut state: State| {
            frame.cross(from, to.0, &mut state);
            leaving.push((to.0, state));
        };
        let block = &self.body.blocks[from as usize];
        match block.exit {
            Exit::Goto(target) => go(self, target, state),
            Exit::Branch { condition, then, otherwise } => {
                let mut other = state.clone();
                if self.assume(&mut state, condition, true) {
                    go(self, then, state);
                }
                if self.assume(&mut other, condition, false) {
                    go(self, otherwise, other);
                }
            }
            Exit::Switch { value, ref cases, default } => {
                for case in cases {
                    let mut state = state.clone();
                    if self.assume_case(&mut state, value, case) {
                        go(self, case.target, state);
                    }
                }
                if self.assume_default(&mut state, value, cases) {
                    go(self, default, state);
                }
            }
            Exit::Any(ref targets) => {
                targets.iter().for_each(|&target| go(self, target, state.clone()))
            }
            Exit::Return { value, node } => {
                let result = self.value(&state, value.unwrap_or(Operand::Opaque));
                self.records.push(Record::Return {
                    node,
                    digest: state.digest,
                    result: Box::new(result.range),
                    since: self.solver.tables.since(&state.since),
                });
                self.end(Ending::Return, state, result);
            }
            Exit::Unreachable => {}
        }
    }

    /// Leaves the function, unless it is a `setjmp` or a cleanup handler here that takes over.
    pub fn end(&mut self, ending: Ending, mut state: State, mut result: Value) {
        state.values.clear();
        let is_unwinding =
            matches!(ending, Ending::ExitThread | Ending::Cancelled) && state.cleanups > 0;
        if self.is_call() && self.body.sets_jumps && (is_unwinding || ending == Ending::Jump) {
            let landing = Outcome {
                ending,
                result: result.without_identity(),
                state: State { knowledge: Knowledge::default(), ..state.clone() },
            };
            self.has_new_landing |=
                add_outcome(&mut self.landings, landing, true, self.solver.tables);
            if is_unwinding {
                return;
            }
        }
        state.cleanups = 0;
        self.hide_own_symbols(&mut state.knowledge, &mut result);
        add_outcome(
            &mut self.outcomes,
            Outcome { ending, result, state },
            false,
            self.solver.tables,
        );
    }
}
