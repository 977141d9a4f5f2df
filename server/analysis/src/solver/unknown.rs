//! Code that cannot be seen: functions with no body and no model, and inline assembly.

use racelens_ir::{Argument, Call, NodeId, TypeKind};

use super::access::Location;
use super::context::ContextKey;
use super::flow::{Frame, States};
use super::numbers::Request;
use super::state::State;
use super::world::SYNC_TYPES;
use super::{AccessKind, Cause, DigestId, Record, Role, Touch};
use crate::bitset::BitSet;
use crate::digests::{Digests, Event, SyncObject, ThreadId};
use crate::memory::{Extent, InstanceId, Move, Targets, size_of};
use crate::points_to::Callee;

impl Frame<'_, '_> {
    pub fn call_unknown(&mut self, mut state: State, node: NodeId, call: &Call, out: &mut States) {
        self.allow_cancellation(&state);
        for (argument, index) in call.arguments.iter().zip(0..=u8::MAX) {
            self.use_unseen(&mut state, node, call, argument, index);
        }
        for argument in &call.arguments {
            for location in self.exposed_by(&state, argument) {
                self.assume_write(&mut state, node, &location);
                self.publish(&mut state, location.extent.targets);
            }
        }
        // A library's callbacks run from the start, as its own functions do.
        if self.world.program.main.is_some() {
            let functions = self.functions_behind(call);
            let callbacks = self.solver.tables.callbacks(self.world, functions);
            if self.solver.is_thorough() {
                self.spawn_outside(&mut state, node, Cause::Callback, &callbacks);
            } else if !callbacks.is_empty() {
                let digest = self.create_outside(&mut state, node, Cause::Callback, None);
                self.records.push(Record::SpawnAll { node, digest, functions });
            }
        }
        out.push(state);
    }

    /// A function that is given a lock, a semaphore or a barrier itself may use it.
    fn use_unseen(
        &mut self,
        state: &mut State,
        node: NodeId,
        call: &Call,
        argument: &Argument,
        index: u8,
    ) {
        let Some(name) = argument.pointee.and_then(|pointee| pointee.as_record()?.name) else {
            return;
        };
        if !SYNC_TYPES.contains(&name.as_str()) {
            return;
        }
        let (before, (object, _)) = (state.digest, self.sync_object(state, call, index));
        let unsure = SyncObject { is_definite: false, ..object };
        match name.as_str() {
            "sem_t" => _ = self.happen(state, node, Event::PostSemaphore(unsure)),
            "pthread_barrier_t" => {
                _ = self.happen(
                    state,
                    node,
                    Event::WaitBarrier { barrier: unsure, wait: 0, is_serial: false },
                )
            }
            _ => self.may_unlock(state, node, object),
        }
        self.acquire(state, before);
    }

    /// What the argument points to, and what that leads to.
    pub fn exposed_by(&mut self, state: &State, argument: &Argument) -> Vec<Location> {
        if argument.ty.is_aggregate() {
            let copy =
                Extent { targets: self.targets(state, argument.value), size: size_of(argument.ty) };
            return vec![self.behind(&Location::anywhere_in(copy))];
        }
        if !argument.ty.is_pointer() {
            return Vec::new();
        }
        let size = self.body.field_size(argument);
        let mut direct = self.pointee(state, argument, size);
        if argument.pointee.is_none_or(|pointee| *pointee == TypeKind::Void) {
            // What it was given back is its own business, unless the program used it at a type.
            let given = self.targets(state, argument.value);
            direct.extent.targets = self.tables().without_markers(given);
        }
        if size.is_none() {
            direct = self.whole(direct);
        }
        vec![direct, self.behind(&direct)]
    }

    pub fn assume_write(&mut self, state: &mut State, node: NodeId, location: &Location) {
        self.touch(
            state,
            node,
            location,
            Touch { is_assumed: true, ..Touch::new(AccessKind::Write) },
        );
        self.overwrite(state, location.term, location.extent);
    }

    pub fn run_assembly(&mut self, state: &mut State, node: NodeId, inputs: &[Argument]) {
        for input in inputs.iter().filter(|input| input.ty.is_pointer()) {
            let size = self.body.field_size(input);
            let location = self.pointee(state, input, size);
            self.assume_write(state, node, &location);
            self.publish(state, location.extent.targets);
        }
    }

    /// The program's functions that the arguments of a call may lead to, in any context.
    fn functions_behind(&mut self, call: &Call) -> Targets {
        let (points_to, mut found) = (&self.world.points_to, Targets::NONE);
        for argument in call.arguments.iter().filter(|_| !points_to.entries.leaked.is_empty()) {
            let targets = self.static_targets(argument.value);
            let extent = match self.body.field_size(argument) {
                Some(size) => Extent { targets, size },
                None => Extent { targets: self.memory().moved(targets, Move::Anywhere), size: 1 },
            };
            for all in [targets, self.solver.tables.reach(self.world, extent).1] {
                let functions = self.tables().function_part(all);
                found = self.memory().union(found, functions);
            }
        }
        found
    }

    /// The functions that reach outside code in another way than through a call.
    pub fn loose_callbacks(&mut self) -> Vec<InstanceId> {
        let (world, own) = (self.world, self.instance);
        let (mut loose, mut passed) = (world.points_to.entries.leaked.clone(), Targets::NONE);
        for (id, instance) in world.points_to.instances() {
            for (resolved, &node) in
                instance.calls.iter().zip(&world.summary(instance.function).wiring.calls)
            {
                if !loose.is_empty()
                    && world.program.main.is_some()
                    && resolved.callees.iter().any(|callee| matches!(callee, Callee::Unknown(_)))
                {
                    self.look_at(id);
                    let Some(racelens_ir::Op::Call(call)) =
                        self.body.op(racelens_ir::Operand::Node(node))
                    else {
                        continue;
                    };
                    let functions = self.functions_behind(call);
                    passed = self.memory().union(passed, functions);
                }
            }
        }
        self.look_at(own);
        let passed: BitSet = self.tables().callbacks(world, passed).iter().map(|it| it.0).collect();
        loose.retain(|callback| !passed.contains(callback.0));
        loose
    }

    /// From here on, any number of threads may call these functions at any time.
    pub fn spawn_outside(
        &mut self,
        state: &mut State,
        node: NodeId,
        cause: Cause,
        functions: &[InstanceId],
    ) {
        let mut digest = None;
        for &instance in functions {
            let only = self.solver.is_thorough().then_some(instance);
            let known = digest.filter(|_| only.is_none());
            let digest = *digest
                .insert(known.unwrap_or_else(|| self.create_outside(state, node, cause, only)));
            let start = self.tables().key_id(ContextKey::plain(Role::Thread, instance, digest));
            self.records.push(Record::Spawn { node, start });
        }
    }

    /// Creates any number of assumed threads, and gives the digest that they start with.
    fn create_outside(
        &mut self,
        state: &mut State,
        node: NodeId,
        cause: Cause,
        only: Option<InstanceId>,
    ) -> DigestId {
        let is_library = self.solver.is_hurried() && self.world.program.main.is_none();
        let cause = if is_library { Cause::Exported } else { cause };
        let child = ThreadId(self.number(Request::Outside(cause, only)));
        for _ in 0..2 {
            self.happen(
                state,
                node,
                Event::Create { child, at_most: None, room: Default::default() },
            );
        }
        self.tables().digest_id(Digests::start().spawn(child))
    }
}
