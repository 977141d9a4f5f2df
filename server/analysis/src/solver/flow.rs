//! Takes states through the blocks of one context until nothing changes.

use std::collections::BTreeSet;

use racelens_ir::{Exit, NodeId, Op, Operand};
use smallvec::SmallVec;

use super::context::{ContextKey, Ending, Outcome, add_outcome};
use super::effects::Effects;
use super::numbers::{CallString, Request};
use super::replay::Dialogue;
use super::state::State;
use super::{ContextId, DigestId, Record, Role, Solver, Tables, World};
use crate::digests::{Digests, Event, Place, ThreadId};
use crate::link::FunctionId;
use crate::memory::{InstanceId, Memory};
use crate::summary::{Body, Node, Summary};
use crate::values::{Knowledge, Value};

/// A loop's ranges are joined this often before they are widened.
const EXACT_ITERATIONS: u32 = 2;
/// Inside a block, up to this many states are not even compared.
const FEW_STATES: usize = 3;

pub type States = SmallVec<[State; 1]>;

/// One evaluation of one context.
pub struct Frame<'s, 'a> {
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
    /// If not, nothing comes of the numbers that it stores.
    follows_memory: bool,
    pub records: Vec<Record>,
    pub effects: Effects,
    pub outcomes: Vec<Outcome>,
    /// The states in which a jump, or the unwinding of a thread, comes back to a `setjmp` here.
    pub landings: Vec<Outcome>,
    pub has_new_landing: bool,
    pub dialogue: Dialogue,
    pub steps: u64,
}

/// The state in which a block is entered, with what happened in the block the last time.
struct Slot {
    state: State,
    records: Vec<Record>,
    changes: u32,
    is_waiting: bool,
}

impl<'s, 'a> Frame<'s, 'a> {
    pub fn new(
        solver: &'s mut Solver<'a>,
        id: ContextId,
        key: &'s ContextKey,
        dialogue: Dialogue,
    ) -> Self {
        let world = solver.world;
        let function = world.function_of(key.instance);
        let (summary, traits) = (world.summary(function), world.traits(key.instance));
        Self {
            follows_memory: solver.is_thorough() || traits.spawns || traits.joins,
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
            dialogue,
            steps: 0,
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

    /// `None` in a function that never synchronises.
    pub fn digests(&self, state: &State) -> Option<&Digests> {
        (state.digest != DigestId::NEUTRAL).then(|| self.solver.tables.digest(state.digest))
    }

    pub fn thread(&self, state: &State) -> ThreadId {
        self.digests(state).map_or(ThreadId::MAIN, |digests| digests.thread.id)
    }

    /// Records an event and follows it. Returns whether it can happen.
    pub fn happen(&mut self, state: &mut State, node: NodeId, event: Event) -> bool {
        if state.digest == DigestId::NEUTRAL {
            return true;
        }
        // A thread that is only assumed runs beside all others, whatever it creates or joins.
        let is_moot = self.solver.is_hurried()
            && matches!(
                event,
                Event::Create { .. }
                    | Event::Join { .. }
                    | Event::JoinUnknown
                    | Event::AwaitThread(_)
            )
            && self.is_outside(self.thread(state));
        let (event, since) =
            (self.tables().events.intern(event), self.tables().since(&state.since));
        let after = if is_moot { Ok(state.digest) } else { self.solver.step(state.digest, event) };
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
        self.steps += steps as u64;
        self.solver.steps_left = self.solver.steps_left.saturating_sub(steps as u64);
    }

    pub fn is_outside(&mut self, thread: ThreadId) -> bool {
        self.number(Request::IsOutside(thread)) != 0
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
            Role::Dispatch(number) => self.run_dispatcher(state, number),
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
        if !self.solver.is_thorough() {
            self.blur_records();
        }
    }

    /// Gives the accesses and the calls at each node one digest. Where few conditions are followed, a
    /// path without a lock beside one with it is mostly a path that cannot be taken.
    fn blur_records(&mut self) {
        let mut merged: rustc_hash::FxHashMap<NodeId, DigestId> = Default::default();
        for is_merged in [false, true] {
            for record in &mut self.records {
                if let Record::Access { node, digest, .. } | Record::Call { node, digest, .. } =
                    record
                    && *digest != DigestId::NEUTRAL
                {
                    let all = merged.entry(*node).or_insert(*digest);
                    if is_merged {
                        *digest = *all
                    } else {
                        *all = self.solver.tables.merge(*all, *digest)
                    }
                }
            }
        }
    }

    /// Returns whether the block has something new to do.
    fn arrive(
        &mut self,
        slots: &mut SmallVec<[Slot; 1]>,
        block: u32,
        state: State,
        is_back: bool,
    ) -> bool {
        let others = slots.iter().map(|slot| &slot.state);
        let traits = self.world.traits(self.instance);
        let partner = match self.body.blocks[block as usize].is_loop_head
            && !traits.spawns
            && !traits.joins
        {
            true => self.solver.loop_partner(&state, others),
            false => state.partner(others, self.solver.state_limit(), self.solver.tables),
        };
        let Some(index) = partner else {
            slots.push(Slot { state, records: Vec::new(), changes: 0, is_waiting: true });
            return true;
        };
        let slot = &mut slots[index];
        let (exact, thresholds) = if self.solver.is_thorough() {
            (EXACT_ITERATIONS, &self.body.thresholds[..])
        } else {
            (0, &[][..])
        };
        let widens =
            is_back && self.body.blocks[block as usize].is_loop_head && slot.changes >= exact;
        let changed = slot.state.absorb(&state, widens.then_some(thresholds), self.solver.tables);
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
            if !self.follows_memory && self.body.only_stored.contains(node.0) {
                continue;
            }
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
            match state.partner(kept.iter(), self.solver.state_limit(), self.solver.tables) {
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
        if !self.follows_memory && !block.live_at_exit.is_empty() {
            state.keep_only(&block.live_at_exit);
        }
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
                if state.digest != DigestId::NEUTRAL {
                    self.records.push(Record::Return {
                        node,
                        digest: state.digest,
                        result: Box::new(result.range),
                        since: self.solver.tables.since(&state.since),
                    });
                }
                self.end(Ending::Return, state, result);
            }
            Exit::Unreachable => {}
        }
    }

    /// Leaves the function, unless it is a `setjmp` or a cleanup handler here that takes over.
    pub fn end(&mut self, ending: Ending, mut state: State, mut result: Value) {
        let limit = self.solver.state_limit();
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
                add_outcome(&mut self.landings, landing, limit, true, self.solver.tables);
            if is_unwinding {
                return;
            }
        }
        state.cleanups = 0;
        self.hide_own_symbols(&mut state.knowledge, &mut result);
        add_outcome(
            &mut self.outcomes,
            Outcome { ending, result, state },
            limit,
            false,
            self.solver.tables,
        );
    }
}
