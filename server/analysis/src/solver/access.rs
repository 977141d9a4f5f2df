//! Loads and stores: the accesses that they make, and what the thread then knows of memory.

use racelens_ir::{BinaryOp, Linkage, NodeId, Op, Operand, Order, Type, Update};

use super::flow::Frame;
use super::state::State;
use super::{AccessKind, Record, Touch};
use crate::memory::{Extent, Memory, ObjectKey, Targets, size_of};
use crate::summary::MOST_STEP;
use crate::trace::{Location, guards_of};
use crate::values::{Entry, Fact, Range, Symbol, Term, Value, is_followed, may_hide_pointer};

impl Frame<'_, '_> {
    pub fn locate(&mut self, state: &State, address: Operand, ty: Type) -> Location {
        let pointer = self.pointer(state, address);
        let targets = self.used_as(address, pointer.targets.unwrap_or_default(), ty);
        Location {
            term: pointer.term,
            extent: Extent { targets, size: size_of(ty) },
            is_own: pointer.is_own,
        }
    }

    pub fn guards(&mut self, state: &State, location: &Location) -> u32 {
        let guards = guards_of(&state.knowledge, location, &self.solver.tables.memory);
        if guards.is_empty() { 0 } else { self.tables().guards.intern(guards) }
    }

    /// Records an access, if it may be to shared memory.
    pub fn touch(&mut self, state: &State, node: NodeId, location: &Location, mut touch: Touch) {
        touch.extent = Extent {
            targets: self.tables().shared_part(location.extent.targets),
            ..location.extent
        };
        if touch.extent.targets == Targets::NONE {
            return;
        }
        touch.guards = self.guards(state, location);
        let is_published = |fact: &Fact| {
            let (&Fact::Published(pointer), Some(term)) = (fact, location.term) else {
                return false;
            };
            term.is_beside(pointer)
                && pointer.index.is_none_or(|index| {
                    (0..i64::from(index.scale))
                        .contains(&(i64::from(term.offset) - i64::from(pointer.offset)))
                })
        };
        touch.is_after_publishing =
            touch.kind == AccessKind::Write && state.knowledge.facts.iter().any(is_published);
        let is_first_write = touch.kind == AccessKind::Write && self.is_private(state, location);
        let reused = is_first_write.then(|| self.tables().same_stack_slots(touch.extent.targets));
        for targets in
            [touch.extent.targets].into_iter().chain(reused).filter(|&it| it != Targets::NONE)
        {
            let touch = Touch { extent: Extent { targets, ..touch.extent }, ..touch };
            let touch = self.solver.names.touches.intern(touch);
            self.records.push(Record::Access { node, digest: state.digest, touch });
        }
    }

    /// No other thread can reach it, now or while this thread has known of it.
    pub fn is_private(&mut self, state: &State, location: &Location) -> bool {
        self.tables().shared_part(location.extent.targets) == Targets::NONE
            || location
                .term
                .is_some_and(|term| state.knowledge.is_fresh(state.knowledge.root(term.base)))
    }

    pub fn is_undisturbed(&mut self, state: &State, location: &Location) -> bool {
        self.is_private(state, location)
            || (self.digests(state).is_some_and(|digests| digests.thread.is_alone())
                && self.follows(location.extent.targets))
    }

    fn remember(&mut self, state: &mut State, location: &Location, value: Value) {
        let is_known = location.extent.targets != Targets::NONE
            && !self.memory().objects_of(location.extent.targets).contains(Memory::INERT.0);
        let is_private = self.is_private(state, location);
        let memory = &self.solver.tables.memory;
        let is_declared = |key| matches!(key, ObjectKey::Global(global) if self.world.program.globals[global.0 as usize].1.linkage == Linkage::Declared);
        // A library may change its own variables, such as `optind`, in any call.
        let is_wanted = !memory.regions(location.extent.targets).any(|region| {
            let key = memory.key(region.object);
            is_declared(key)
                || (self.world.points_to.escaped.contains(region.object.0) && !is_private)
                || matches!(key, ObjectKey::Hidden(_))
                || self.world.facts.is_interruptible(region.object, memory)
        });
        if let Some(address) = location.term.filter(|term| is_wanted && is_known && !term.is_loose)
            && ((self.solver.previous.is_some() && self.follows(location.extent.targets))
                || self.is_undisturbed(state, location))
        {
            state.knowledge.remember(Entry {
                address,
                extent: location.extent,
                value,
                is_own: location.is_own,
            });
        }
    }

    /// The value in memory, and whether it stays there until this thread synchronises.
    pub fn read(&mut self, state: &State, location: &Location, ty: Type) -> (Value, bool) {
        let unknown = Value::number(Range::of_type(ty));
        if !is_followed(ty) {
            return (unknown, self.is_private(state, location));
        }
        let known = location
            .term
            .and_then(|term| state.knowledge.entry(term, location.extent.size))
            .map(|entry| entry.value);
        let value = known
            .or_else(|| self.history(state, location))
            .map_or(unknown, |value| value.read_as(ty));
        if self.is_undisturbed(state, location) {
            return (value, true);
        }
        match self.interference(state, location, state.digest) {
            Some(others) => (value.join(&others.read_as(ty)).without_identity(), false),
            None => (value, true),
        }
    }

    pub fn load(
        &mut self,
        state: &mut State,
        node: NodeId,
        address: Operand,
        ty: Type,
        order: Option<Order>,
    ) -> Option<State> {
        let location = self.locate(state, address, ty);
        self.touch(state, node, &location, Touch { order, ..Touch::new(AccessKind::Read) });
        if ty.is_aggregate() {
            state.set(
                node,
                Value { term: location.term, ..Value::pointer(location.extent.targets) },
            );
            return None;
        }
        if !ty.is_pointer() {
            // A pointer that is read as a number can go anywhere unseen.
            let carried = self.static_targets(Operand::Node(node));
            self.publish(state, carried);
        }
        let (mut value, stays) = self.read(state, &location, ty);
        if stays && is_followed(ty) {
            if value.term.is_none() && value.range.constant().is_none() {
                value.term = Some(self.own_term(node, &value, Some(ty)));
            }
            self.remember(state, &location, value);
        }
        self.read_from_pool(state, node, &location, &mut value);
        state.set(node, value);
        if order.is_some_and(Order::acquires) {
            self.acquire(state, state.digest);
        }
        if is_followed(ty) { self.test_signal(state, node, &location, ty, order) } else { None }
    }

    pub fn store(
        &mut self,
        state: &mut State,
        node: NodeId,
        address: Operand,
        stored: Operand,
        ty: Type,
        order: Option<Order>,
    ) {
        let location = self.locate(state, address, ty);
        if ty.is_aggregate() {
            return self.store_aggregate(state, node, &location, stored);
        }
        let value = match ty.is_pointer() {
            true => self.pointer(state, stored),
            false if is_followed(ty) => self.value(state, stored),
            false => Value::UNKNOWN,
        };
        if let Some(source) = self.body.raw_source(stored, ty).filter(|_| !ty.is_pointer()) {
            let from = Extent { targets: self.targets(state, source), size: size_of(ty) };
            self.copy_pointers(state, &location, from);
        }
        let is_increment = order.is_none() && self.draw_number(state, &location, &value);
        let step = if order.is_none() { self.step_of(state, node, &location, stored) } else { 0 };
        let stored = self.hidden_in(state, stored, address);
        self.write(
            state,
            node,
            &location,
            value,
            Touch { order, step, is_increment, stored, ..Touch::new(AccessKind::Write) },
        );
    }

    /// What a number that is stored may point to.
    fn hidden_in(&mut self, state: &State, number: Operand, address: Operand) -> Targets {
        if self.value(state, number).range.is_finite() {
            return Targets::NONE;
        }
        let followed = self.targets(state, number);
        if !may_hide_pointer(self.body, number, address) {
            return followed;
        }
        let any = self.memory().start_of(Memory::WILD);
        self.memory().union(followed, any)
    }

    pub fn write(
        &mut self,
        state: &mut State,
        node: NodeId,
        location: &Location,
        value: Value,
        mut touch: Touch,
    ) {
        let targets = value.targets.unwrap_or_default();
        let stored = self.memory().union(targets, touch.stored);
        touch.stored = self.tables().shared_part(stored);
        self.touch(
            state,
            node,
            location,
            Touch { range: value.range, handle: value.handle, ..touch },
        );
        self.signal(state, node, location, &value, touch.step);
        let is_handed_over = touch.order.is_some()
            || self.digests(state).is_some_and(|digests| digests.lockset.sure().next().is_some());
        if self.hand_on(state, location, targets)
            && let Some(pointer) = value.term.filter(|_| value.is_own && is_handed_over)
        {
            state.knowledge.add(Fact::Published(pointer));
        }
        self.overwrite(state, location.term, location.extent);
        self.remember(state, location, value);
    }

    fn store_aggregate(
        &mut self,
        state: &mut State,
        node: NodeId,
        location: &Location,
        stored: Operand,
    ) {
        let source = self.pointer(state, stored);
        let range = if source.is_zero() { source.range } else { Range::ALL };
        let from = Extent { targets: source.targets.unwrap_or_default(), ..location.extent };
        let mut touch = Touch { range, ..Touch::new(AccessKind::Write) };
        let pointers = self.solver.tables.reach(from).1;
        touch.stored = self.tables().shared_part(pointers);
        self.touch(state, node, location, touch);
        let mut copied = Vec::new();
        if let (Some(from), Some(to), true) =
            (source.term, location.term, self.directly_follows(node, stored))
        {
            for entry in state
                .knowledge
                .entries
                .iter()
                .filter(|entry| entry.address.is_beside(from) && !from.is_loose)
            {
                let offset = i64::from(entry.address.offset) - i64::from(from.offset);
                if offset >= 0
                    && offset + i64::from(entry.extent.size) <= location.extent.size.into()
                {
                    copied.extend(to.plus(offset).map(|address| (address, offset, *entry)));
                }
            }
        }
        copied.retain(|(_, _, entry)| self.is_private(state, &Location::of(entry)));
        self.copy_pointers(state, location, from);
        self.overwrite(state, location.term, location.extent);
        for (address, offset, entry) in copied {
            let targets =
                self.memory().moved(location.extent.targets, crate::memory::Move::By(offset));
            self.remember(
                state,
                &Location {
                    term: Some(address),
                    extent: Extent { targets, ..entry.extent },
                    ..*location
                },
                entry.value,
            );
        }
    }

    /// Whether the operand is a load, and nothing writes memory between it and the node.
    pub fn directly_follows(&self, node: NodeId, load: Operand) -> bool {
        let (Operand::Node(first), Some(Op::Load { .. })) = (load, self.body.op(load)) else {
            return false;
        };
        let block = self.body.block_of[node.0 as usize];
        let [from, to] = [first, node].map(|node| self.body.position_of[node.0 as usize] as usize);
        let writes = |&between: &NodeId| {
            matches!(
                self.body.op(Operand::Node(between)),
                Some(Op::Store { .. } | Op::Update { .. } | Op::Call(_))
            )
        };
        block == self.body.block_of[first.0 as usize]
            && !self.body.blocks[block as usize].nodes[from..to].iter().any(writes)
    }

    pub fn update(
        &mut self,
        state: &mut State,
        node: NodeId,
        address: Operand,
        (update, operand): (Update, Operand),
        ty: Type,
        order: Order,
    ) -> Value {
        let location = self.locate(state, address, ty);
        let old = self.read(state, &location, ty).0.without_identity();
        let stored = self.hidden_in(state, operand, address);
        let operand = self.pointer(state, operand);
        let new = match update {
            Update::Exchange => operand,
            Update::CompareExchange { .. } => {
                Value { targets: operand.targets, ..Value::number(operand.range.join(old.range)) }
            }
            Update::Apply(op) => Value::number(old.range.apply_wrapping(op, operand.range, ty)),
            Update::Other => Value::UNKNOWN,
        };
        let is_increment = update == Update::Apply(BinaryOp::Add)
            && operand.range.low > 0
            && operand.range.high <= MOST_STEP;
        let step = match (update, operand.range.constant()) {
            (Update::Apply(BinaryOp::Add), Some(1)) | (Update::Apply(BinaryOp::Sub), Some(-1)) => 1,
            (Update::Apply(BinaryOp::Add), Some(-1)) | (Update::Apply(BinaryOp::Sub), Some(1)) => {
                -1
            }
            _ => 0,
        };
        self.write(
            state,
            node,
            &location,
            new,
            Touch {
                order: Some(order),
                step,
                is_increment,
                stored,
                ..Touch::new(AccessKind::Write)
            },
        );
        // What was stored is not known for certain: a comparison may have failed.
        self.overwrite(state, location.term, location.extent);
        if order.acquires() {
            self.acquire(state, state.digest);
        }
        if is_increment {
            self.take_token(state, &location, Symbol::Node(node, 0));
        }
        Value { term: Some(Term::of_node(node)), ..old }
    }

    /// Forgets what a write may change.
    pub fn overwrite(&mut self, state: &mut State, address: Option<Term>, extent: Extent) {
        let memory = &mut self.solver.tables.memory;
        self.effects.write(extent, memory);
        state.knowledge.entries.retain(|entry| {
            match address.filter(|address| address.is_beside(entry.address)) {
                Some(address) => {
                    !address.window(extent.size).overlaps(entry.address.window(entry.extent.size))
                }
                None => !memory.overlap(entry.extent, extent),
            }
        });
        self.overwrite_pools(state, address, extent);
    }

    /// Follows pointers into memory. Returns whether another thread may now get them.
    pub fn hand_on(&mut self, state: &mut State, into: &Location, pointers: Targets) -> bool {
        let pointers = self.tables().shared_part(pointers);
        if pointers == Targets::NONE {
            return false;
        }
        let (facts, memory) = (&self.world.facts, &self.solver.tables.memory);
        let is_interruptible = facts.has_handlers
            && memory
                .regions(into.extent.targets)
                .any(|it| facts.is_interruptible(it.object, memory));
        if is_interruptible
            || !(self.is_private(state, into) || self.is_confined(state, into.extent))
        {
            self.publish(state, pointers);
            return true;
        }
        let objects = self.memory().objects_of(pointers);
        self.effects.attached.add_all(&objects);
        for fact in &mut state.knowledge.facts {
            if let Fact::Fresh { object, is_attached, .. } = fact {
                *is_attached |= objects.contains(object.0);
            }
        }
        false
    }

    pub fn copy_pointers(&mut self, state: &mut State, into: &Location, from: Extent) {
        let (_, pointers) = self.solver.tables.reach(from);
        self.hand_on(state, into, pointers);
    }

    /// Other threads may reach these objects from now on, and whatever is attached to them.
    pub fn publish(&mut self, state: &mut State, pointers: Targets) {
        let tables = &mut *self.solver.tables;
        let pointers = tables.shared_part(pointers);
        if pointers == Targets::NONE {
            return;
        }
        let objects = tables.memory.objects_of(pointers);
        self.effects.published.add_all(&objects);
        state.knowledge.facts.retain(|fact| {
            let Fact::Fresh { object, is_attached, .. } = *fact else { return true };
            let whole = |tables: &mut super::Tables| Extent {
                targets: tables.memory.moved(pointers, crate::memory::Move::Anywhere),
                size: 1,
            };
            let is_reached = |tables: &mut super::Tables| {
                let whole = whole(tables);
                tables.reach(whole).0.contains(object.0)
            };
            !(objects.contains(object.0) || (is_attached && is_reached(tables)))
        });
    }
}
