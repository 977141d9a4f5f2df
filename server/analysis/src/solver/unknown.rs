//! Code that cannot be seen: functions with no body and no model, and inline assembly.

use racelens_ir::{Argument, Call, NodeId, TypeKind};

use super::access::Location;
use super::context::ContextKey;
use super::flow::{Frame, States};
use super::numbers::Request;
use super::state::State;
use super::world::SYNC_TYPES;
use super::{AccessKind, Cause, Record, Role, Touch};
use crate::digests::{Digests, Event, SyncObject, ThreadId};
use crate::memory::{Extent, InstanceId, Move, ObjectId, ObjectKey, size_of};
use crate::points_to::Callee;
use crate::values::Knowledge;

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
            let callbacks = self.callbacks_of(call);
            self.spawn_outside(&mut state, node, Cause::Callback, &callbacks);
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
    fn callbacks_of(&mut self, call: &Call) -> Vec<InstanceId> {
        let (points_to, mut found) = (&self.world.points_to, Vec::new());
        for argument in call.arguments.iter().filter(|_| !points_to.entries.leaked.is_empty()) {
            let targets = self.static_targets(argument.value);
            let extent = match self.body.field_size(argument) {
                Some(size) => Extent { targets, size },
                None => Extent { targets: self.memory().moved(targets, Move::Anywhere), size: 1 },
            };
            let (direct, (indirect, _)) =
                (self.memory().objects_of(targets), self.solver.tables.reach(self.world, extent));
            for object in direct.iter().chain(indirect.iter()) {
                if let ObjectKey::Function(function) = self.memory().key(ObjectId(object)) {
                    found.extend(points_to.callbacks[function.0 as usize]);
                }
            }
        }
        found.sort_unstable_by_key(|&callback| self.world.function_of(callback));
        found.dedup();
        found
    }

    /// The functions that reach outside code in another way than through a call.
    pub fn loose_callbacks(&mut self) -> Vec<InstanceId> {
        let (world, own) = (self.world, self.instance);
        let mut loose = world.points_to.entries.leaked.clone();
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
                    let passed = self.callbacks_of(call);
                    loose.retain(|callback| !passed.contains(callback));
                }
            }
        }
        self.look_at(own);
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
        let mut last = None;
        for &instance in functions {
            let cause = if self.solver.is_hurried() && self.world.program.main.is_none() {
                Cause::Exported
            } else {
                cause
            };
            let only = self.solver.is_thorough().then_some(instance);
            let child = ThreadId(self.number(Request::Outside(cause, only)));
            if last.replace(child) != Some(child) {
                for _ in 0..2 {
                    self.happen(
                        state,
                        node,
                        Event::Create { child, at_most: None, room: Default::default() },
                    );
                }
            }
            let digest = self.tables().digest_id(Digests::start().spawn(child));
            let start = ContextKey {
                role: Role::Thread,
                instance,
                digest,
                calls: 0,
                arguments: Vec::new(),
                knowledge: Knowledge::default(),
            };
            let start = self.tables().key_id(start);
            self.records.push(Record::Spawn { node, start });
        }
    }
}
