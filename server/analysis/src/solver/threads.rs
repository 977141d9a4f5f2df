//! The life of threads: creation with what a child is given, start, end and join.

use racelens_ir::{Argument, Call, NodeId};
use racelens_platform::{Action, Model, RESULT};

use super::arguments::Names;
use super::context::{ContextKey, Ending};
use super::flow::{Frame, States};
use super::outside::InState;
use super::state::State;
use super::{AccessKind, Cause, Record, Role, Touch};
use crate::calls::OutsideCall;
use crate::digests::{Event, Status, ThreadId};
use crate::memory::{Extent, InstanceId, Move, Targets, size_of};
use crate::points_to::Callee;
use crate::trace::Finished;
use crate::values::{Fact, Family, Knowledge, Symbol, Value};

/// Beyond this many, the oldest pool is forgotten.
const MOST_POOLS: usize = 8;
/// More constructors of one priority than this are each taken to run any number of times.
const MOST_ORDERED: usize = 5;
/// Threads are told apart by this many ancestors.
const THREAD_DEPTH: usize = 6;
/// Stands for the start and the end of a thread.
const NO_NODE: NodeId = NodeId(0);

/// What a creation took from the parent and gave to the child.
#[derive(Default)]
pub struct Given {
    pub tokens: Vec<(Family, Symbol)>,
    pub objects: Vec<Symbol>,
}

impl Frame<'_, '_> {
    pub fn run_program(&mut self, mut state: State) {
        let entries = &self.world.points_to.entries;
        self.seed_globals(&mut state);
        if self.solver.slice.is_cancelled_outside {
            self.happen(&mut state, NO_NODE, Event::Cancel(None));
        }
        self.spawn_outside(&mut state, NO_NODE, Cause::Callback, &entries.loose);
        let constructors: Vec<_> = entries.priorities.iter().zip(&entries.constructors).collect();
        let mut states: States = [state].into();
        for equals in constructors.chunk_by(|one, other| one.0 == other.0) {
            let equals: Vec<_> = equals.iter().map(|constructor| *constructor.1).collect();
            states = self.run_in_any_order(states, &equals);
        }
        for mut state in states {
            self.spawn_outside(&mut state, NO_NODE, Cause::Exported, &entries.exported);
            for state in self.run_in_any_order([state].into(), entries.main.as_slice()) {
                self.call_repeatedly(state, NO_NODE, &entries.at_process_exit, &[]);
            }
        }
        self.finish_thread();
    }

    /// Runs each function once.
    fn run_in_any_order(&mut self, states: States, functions: &[InstanceId]) -> States {
        if functions.len() > MOST_ORDERED {
            let after =
                states.into_iter().flat_map(|it| self.call_repeatedly(it, NO_NODE, functions, &[]));
            let after = after.collect();
            return self.joined(after);
        }
        // By the set of those that have run.
        let mut after = vec![states];
        for set in 1..1_usize << functions.len() {
            let mut states = States::new();
            for (index, &last) in functions.iter().enumerate().filter(|it| set & 1 << it.0 != 0) {
                for state in after[set & !(1 << index)].clone() {
                    for outcome in self.enter_routine(state, NO_NODE, last, &[]) {
                        states.extend(self.go_on(outcome));
                    }
                }
            }
            after.push(self.joined(states));
        }
        after.pop().unwrap_or_default()
    }

    pub fn run_thread(&mut self, state: State) {
        for outcome in self.enter(state, NO_NODE, self.instance, self.arguments.to_vec()) {
            self.end(outcome.ending, outcome.state, Value::UNKNOWN);
        }
        self.finish_thread();
    }

    fn finish_thread(&mut self) {
        for outcome in std::mem::take(&mut self.outcomes)
            .into_iter()
            .filter(|outcome| outcome.ending != Ending::Jump)
        {
            for mut state in self.call_repeatedly(
                outcome.state,
                NO_NODE,
                &self.world.points_to.entries.at_thread_exit,
                &[],
            ) {
                self.note_finish(&state, Finished::Thread(self.thread(&state)));
                self.happen(
                    &mut state,
                    NO_NODE,
                    Event::EndThread { is_cancelled: outcome.ending == Ending::Cancelled },
                );
                if self.thread(&state) == ThreadId::MAIN {
                    self.outlast_all_threads(state);
                }
            }
        }
        self.outcomes.clear();
    }

    /// When the main thread has ended by itself, the last one to end runs the exit handlers.
    fn outlast_all_threads(&mut self, mut state: State) {
        let (handlers, before) = (&self.world.points_to.entries.at_process_exit, state.digest);
        if handlers.is_empty() {
            return;
        }
        self.happen(&mut state, NO_NODE, Event::JoinEveryone);
        self.acquire(&mut state, before);
        self.call_repeatedly(state, NO_NODE, handlers, &[]);
    }

    fn child_id(&mut self, state: &State, node: NodeId, routine: InstanceId) -> ThreadId {
        let (parent, calls) = (self.thread(state), self.call_string(node));
        self.tables().threads.child(parent, calls, routine, THREAD_DEPTH)
    }

    pub fn create(
        &mut self,
        state: State,
        node: NodeId,
        outside: &OutsideCall,
        (handle, routine, argument): (Option<u8>, u8, Option<u8>),
        out: &mut States,
    ) {
        let call = outside.call;
        let given = |index: Option<u8>| call.arguments.get(usize::from(index?));
        let Some(pointer) = given(Some(routine)) else { return out.push(state) };
        let routines = self.possible(&state, pointer.value, &self.resolved(node).routines);
        if routines.is_empty() {
            return out.push(state);
        }
        for (mut state, routine) in std::iter::repeat_n(state, routines.len()).zip(routines) {
            let body = if let Callee::Body(instance) = routine { Some(instance) } else { None };
            let child = self.child_id(&state, node, body.unwrap_or(self.instance));
            let Some((start, status)) = self
                .digests(&state)
                .map(|digests| (digests.spawn(child), digests.thread.status(child)))
            else {
                continue;
            };
            let digest = self.tables().digest_id(start);
            let mut value =
                argument.map_or(Value::UNKNOWN, |index| self.argument(&state, call, index));
            let pointers = value.targets.unwrap_or_default();
            let (knowledge, taken) = self.endow(&mut state, &mut value);
            for &(family, _) in &taken.tokens {
                self.happen(&mut state, node, Event::GiveToken(family, child));
            }
            self.publish(&mut state, pointers);
            if pointers != Targets::NONE {
                let whole =
                    Extent { targets: self.memory().moved(pointers, Move::Anywhere), size: 1 };
                let behind = self.solver.tables.reach(whole).1;
                let objects = self.memory().union(pointers, behind);
                self.records.push(Record::Lent { child, objects });
            }
            match (body, given(argument)) {
                (Some(instance), _) => {
                    let mut start = ContextKey::plain(Role::Thread, instance, digest);
                    // A thread that starts others like itself would else give each a new argument.
                    if self.tables().threads.calls_of(child).is_some() {
                        (start.arguments, start.knowledge) = (vec![value], knowledge);
                    }
                    self.records.push(Record::Spawn(start.into()));
                }
                (None, Some(argument)) => {
                    let mut unseen = State::new(digest, Knowledge::default());
                    let mut accesses = Vec::new();
                    outside.unseen_routine(argument, &mut InState(self, &state), &mut accesses);
                    accesses.iter().for_each(|access| self.make(&mut unseen, node, access));
                }
                (None, None) => {}
            }
            let location = given(handle).map(|handle| {
                (
                    handle,
                    self.pointee(&state, handle, Some(handle.pointee.map_or(8, size_of).min(8))),
                )
            });
            let pool = location.and_then(|(handle, location)| {
                self.grown_pool(&state, child, status, handle.value, &location, &taken)
            });
            let (at_most, room) =
                pool.as_ref().map(|pool| pool.size(&state.knowledge)).unwrap_or_default();
            self.happen(&mut state, node, Event::Create { child, at_most, room });
            if handle == Some(RESULT) {
                state.set(node, Value::handle_of(child));
            }
            if let Some((_, location)) = location {
                let handle = Value::handle_of(child);
                self.write(&mut state, node, &location, handle, Touch::new(AccessKind::Write));
            }
            state.knowledge.pools.retain(|pool| pool.thread != child);
            state.knowledge.pools.extend(pool);
            if state.knowledge.pools.len() > MOST_POOLS {
                state.knowledge.pools.remove(0);
            }
            out.push(state);
        }
    }

    /// What a child starts out knowing. The objects and tokens that its argument leads to become
    /// its own, and the parent loses them.
    fn endow(&mut self, state: &mut State, argument: &mut Value) -> (Knowledge, Given) {
        let (mut names, mut given, mut theirs) =
            (Names::of(std::slice::from_ref(argument)), Given::default(), Knowledge::default());
        names.close(&state.knowledge, |_| false);
        let is_own = argument.is_own;
        state.knowledge.facts.retain(|fact| {
            let moved = match *fact {
                _ if !names.has(fact.subject()) => return true,
                Fact::Fresh { pointer, .. } | Fact::Gift(pointer) => {
                    given.objects.push(pointer);
                    Fact::Gift(pointer)
                }
                Fact::Token { family, number, .. } => {
                    given.tokens.push((family, number));
                    *fact
                }
                _ => return true,
            };
            theirs.facts.push(moved);
            false
        });
        if let Some(pointer) = argument
            .term
            .filter(|_| is_own && !(given.objects.is_empty() && given.tokens.is_empty()))
        {
            state.knowledge.add(Fact::Published(pointer));
        }
        let memory = &self.solver.tables.memory;
        let is_common = |symbol| matches!(symbol, Symbol::Object(object) if self.is_common_object(object) && memory.object(object).is_single);
        names.close(&state.knowledge, is_common);
        let is_thread_local = |symbol| matches!(symbol, Symbol::Object(object) if memory.object(object).is_thread_local);
        let is_known =
            |symbol| (is_common(symbol) || names.has(symbol)) && !is_thread_local(symbol);
        // Without a round before, the child could not tell what happens to these.
        let inherited = state.knowledge.entries.iter().filter(|entry| {
            self.solver.previous.is_some() && entry.address.symbols().all(is_known)
        });
        theirs.entries =
            inherited.map(|entry| crate::values::Entry { is_own: false, ..*entry }).collect();
        for value in theirs.entries.iter_mut().map(|entry| &mut entry.value).chain([&mut *argument])
        {
            value.is_own = value.is_zero();
            value.term = value.term.filter(|term| !is_thread_local(term.base));
        }
        names.export(std::slice::from_mut(argument), &mut theirs, memory);
        (theirs, given)
    }

    pub fn use_handle(
        &mut self,
        mut state: State,
        node: NodeId,
        call: &Call,
        model: &Model,
        out: &mut States,
    ) {
        match model.action {
            Action::CurrentThread => {
                let handle = self.digests(&state).map(|digests| digests.thread.id);
                state.set(node, handle.map_or(Value::UNKNOWN, Value::handle_of));
            }
            Action::Detach { handle } => {
                if let Some(thread) = self.argument(&state, call, handle).handle {
                    self.happen(&mut state, node, Event::Detach(thread));
                }
            }
            Action::Cancel { handle } => {
                let thread = self.argument(&state, call, handle).handle;
                self.happen(&mut state, node, Event::Cancel(thread));
            }
            Action::Join { handle, result, may_fail } => {
                let mut handle = match call.arguments.get(usize::from(handle)) {
                    Some(address) if model.is_handle_indirect => {
                        self.stored_handle(&mut state, node, address)
                    }
                    _ => self.argument(&state, call, handle),
                };
                // A handle that may not have been stored yet joins nothing.
                handle.handle = handle.handle.filter(|_| !handle.range.may_be_zero());
                if !self.join(&mut state, node, &handle, !may_fail) {
                    return;
                }
                if let Some(result) =
                    result.and_then(|index| call.arguments.get(usize::from(index)))
                {
                    let location = self.pointee(
                        &state,
                        result,
                        Some(result.pointee.map_or(8, size_of).min(8)),
                    );
                    self.write(
                        &mut state,
                        node,
                        &location,
                        Value::UNKNOWN,
                        Touch::new(AccessKind::Write),
                    );
                }
            }
            _ => {}
        }
        out.push(state);
    }

    fn stored_handle(&mut self, state: &mut State, node: NodeId, address: &Argument) -> Value {
        let Some(ty) = address.pointee.filter(|&ty| size_of(ty) <= 8) else {
            return Value::UNKNOWN;
        };
        let location = self.locate(state, address.value, ty);
        let (mut value, stays) = self.read(state, &location, ty);
        if stays && value.term.is_none() && value.range.constant().is_none() {
            value.term = Some(self.own_term(node, &value, Some(ty)));
        }
        self.read_from_pool(state, node, &location, &mut value);
        value
    }

    /// Returns whether the thread can end.
    fn join(&mut self, state: &mut State, node: NodeId, handle: &Value, waits: bool) -> bool {
        let (before, slot) = (state.digest, state.knowledge.slot_of(handle));
        if let Some(thread) = handle.handle.or(slot.map(|slot| slot.0)).filter(|_| waits) {
            self.happen(state, node, Event::AwaitThread(thread));
        }
        let is_first = |thread| {
            self.digests(state).is_some_and(|digests| digests.thread.status(thread) == Status::One)
        };
        let first = handle.handle.filter(|&thread| is_first(thread));
        let event = handle
            .handle
            .map(|thread| Event::Join { thread, all: false })
            .or(slot.is_none().then_some(Event::JoinUnknown));
        if event.is_some_and(|event| !self.happen(state, node, event)) {
            return false;
        }
        self.acquire(state, before);
        let is_plain = |round: &super::Round, thread| {
            let threads = &round.facts.thread;
            threads.is_unique(thread)
                && !threads.is_detached(thread)
                && !threads.lineage(thread).may_be_cancelled
        };
        if let Some(thread) = first
            .filter(|&thread| self.solver.previous.is_some_and(|round| is_plain(round, thread)))
        {
            self.import(state, Finished::Thread(thread));
        }
        if let Some(slot) = slot {
            self.join_slot(state, node, slot);
        }
        if let Some(digests) = self.digests(state) {
            state.knowledge.pools.retain(|pool| digests.thread.status(pool.thread) >= Status::One);
        }
        true
    }
}
