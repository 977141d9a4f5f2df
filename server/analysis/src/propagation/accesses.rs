//! The accesses of one function, each with the digests and guards that its contexts give it.
//!
//! Salsa keeps one result per function, which depends on its summary and its views alone.

use std::sync::Arc;

use racelens_ir::{NodeId, Op, Operand, Order, TypeKind};
use racelens_platform::{Action, LockMode};
use smallvec::SmallVec;

use super::View;
use crate::addresses::{Addresses, Scope};
use crate::calls::{self, AccessKind, Operands, OutsideCall, Span, sync_object};
use crate::collections::{OrderedMap, OrderedSet};
use crate::digests::{Digests, Hold, Place, SyncObject};
use crate::memory::{Extent, InstanceId, Memory, Targets, size_of};
use crate::points_to::Callee;
use crate::summary::outline::Point;
use crate::summary::roots::Roots;
use crate::trace::{Access, DigestSet, Guard, Guards, Location, Tables, Threads, Touch, guards_of};
use crate::values::{Fact, Knowledge, Term, is_followed, may_hide_pointer};

/// A thread's handle and its result are words.
const WORD: u32 = 8;

#[derive(Default)]
pub struct FunctionAccesses {
    /// Sorted by their node.
    pub accesses: Vec<Access>,
    pub footprints: Vec<(InstanceId, Footprint)>,
}

/// The memory that the reachable code of one instance uses, shared or not.
#[derive(Default)]
pub struct Footprint {
    pub used: OrderedSet<Targets>,
    /// Values that it loads, and the barriers, semaphores and onces that it goes through.
    pub consulted: OrderedSet<Targets>,
    pub barriers: Vec<Targets>,
    /// Those three count as written.
    pub written: OrderedSet<Targets>,
    /// Shared objects that it may store a pointer to, or hand on. With [`Memory::FOREIGN`], also any
    /// that it finds in memory.
    pub published: OrderedSet<Targets>,
    /// Those of them that it turns into numbers.
    pub numbered: Vec<Targets>,
}

/// An access, apart from the context that it is made in.
#[derive(Clone, Copy)]
struct Site {
    node: NodeId,
    point: Point,
    touch: Touch,
    term: Option<Term>,
    inside: Roots,
    /// It is made through the name of a local or of a thread-local variable.
    is_own: bool,
    circumstance: Circumstance,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Circumstance {
    Plain,
    /// The library takes this lock for it.
    Holding(SyncObject),
    /// A wait has released one of these.
    Without(Targets),
    /// It is made by a thread whose routine has no body.
    InUnseenThread,
    /// The thread writes a local of its own, and so these bytes of an earlier one.
    ReusingStack,
}

pub fn find(scope: Scope, views: &[Option<Arc<View>>], tables: &mut Tables) -> FunctionAccesses {
    let mut by_instance: OrderedMap<InstanceId, Vec<(u32, &View)>> = OrderedMap::default();
    for (view, context) in views.iter().zip(0..) {
        view.iter()
            .for_each(|view| by_instance.entry(view.instance).or_default().push((context, view)));
    }
    let mut found = OrderedMap::<_, (DigestSet, SmallVec<[u32; 2]>)>::default();
    let mut footprints = Vec::new();
    for (instance, views) in by_instance {
        let addresses = Addresses { scope, instance, tables };
        let mut finder = Finder { addresses, sites: Vec::new(), footprint: Footprint::default() };
        finder
            .read_body(|point| views.iter().any(|view| view.1.digests(point) != DigestSet::EMPTY));
        let Finder { sites, footprint, .. } = finder;
        footprints.push((instance, footprint));
        for (context, view) in views {
            let holds: Vec<_> = view.held.iter().map(|held| holds(&held.0)).collect();
            for site in &sites {
                let Some((touch, digests)) = site.in_view(view, &holds, tables) else { continue };
                let (all, contexts) = found.entry((site.node, touch)).or_default();
                *all = tables.digests.union(*all, digests);
                contexts.extend((contexts.last() != Some(&context)).then_some(context));
            }
        }
    }
    let access = |((node, touch), (digests, contexts))| Access {
        place: Place { function: scope.function, node },
        touch,
        digests,
        contexts,
    };
    let mut accesses: Vec<_> = found.into_iter().map(access).collect();
    accesses.sort_by_key(|access| access.place.node);
    FunctionAccesses { accesses, footprints }
}

/// The locks that are surely held, and that have a name here.
fn holds(locks: &crate::effects::locks::LockDelta) -> Knowledge {
    let facts = locks.held.iter().filter(|held| held.is_sure).filter_map(|held| {
        Some(Fact::Holds {
            lock: held.lock.term?,
            targets: held.lock.object.targets,
            mode: held.mode,
        })
    });
    Knowledge { facts: facts.collect(), ..Knowledge::default() }
}

impl Site {
    fn in_view(
        &self,
        view: &View,
        holds: &[Knowledge],
        tables: &mut Tables,
    ) -> Option<(Touch, DigestSet)> {
        let (state, digests) = (view.flow.at(self.point)?, view.digests(self.point));
        if digests == DigestSet::EMPTY {
            return None;
        }
        let (known, holds) = (view.roots(state), &holds[state.delta as usize]);
        let is_among = |roots: Roots| self.inside != 0 && self.inside & !roots == 0;
        let is_own = self.is_own || is_among(known.own);
        let mut guards = Guards::new();
        guards.extend(is_among(known.fresh).then_some(Guard::Fresh));
        guards.extend(is_own.then_some(Guard::Own));
        guards.extend(is_among(known.given).then_some(Guard::Gift));
        let location = Location { term: self.term, extent: self.touch.extent, is_own: false };
        if let (Circumstance::Holding(lock), Some(term)) = (self.circumstance, self.term) {
            let facts =
                vec![Fact::Holds { lock: term, targets: lock.targets, mode: LockMode::Exclusive }];
            guards.extend(guards_of(
                &Knowledge { facts, ..Knowledge::default() },
                &location,
                &tables.memory,
            ));
        }
        if !holds.facts.is_empty() && !matches!(self.circumstance, Circumstance::Without(_)) {
            guards.extend(guards_of(holds, &location, &tables.memory));
        }
        let digests = match self.circumstance {
            Circumstance::Plain => digests,
            Circumstance::ReusingStack => {
                guards = [Guard::Own].into_iter().collect();
                is_own.then_some(digests)?
            }
            Circumstance::Holding(lock) => tables.changed(digests, |digests, _| {
                digests.lockset.held.set(lock, Hold::new(1, 1, LockMode::Exclusive))
            }),
            Circumstance::Without(lock) => tables.changed(digests, |digests, memory| {
                digests.lockset.held.retain(|held, _| !memory.may_be_same(held.targets, lock))
            }),
            Circumstance::InUnseenThread => {
                guards.clear();
                let start = tables.digest_id(Digests::assumed(Threads::UNSEEN));
                tables.digests.only(start)
            }
        };
        let is_after_publishing =
            self.touch.kind == AccessKind::Write && is_own && is_among(state.handed_over);
        let guards = if guards.is_empty() { 0 } else { tables.guards.intern(guards) };
        Some((Touch { guards, is_after_publishing, ..self.touch }, digests))
    }
}

struct Finder<'a, 't> {
    addresses: Addresses<'a, 't>,
    sites: Vec<Site>,
    footprint: Footprint,
}

impl Finder<'_, '_> {
    fn read_body(&mut self, is_reached: impl Fn(Point) -> bool) {
        let Scope { summary, points_to, .. } = self.addresses.scope;
        let (body, calls) = (&summary.body, &points_to.instance(self.addresses.instance).calls);
        for (node, op) in body.ops() {
            let (block, position) =
                (body.block_of[node.0 as usize], body.position_of[node.0 as usize]);
            let point = summary.outline.point_at(&summary.anchors, body, block, position);
            if !is_reached(point) {
                continue;
            }
            match *op {
                Op::Load { address, ty, order, .. } => {
                    let extent = self.addresses.extent(address, ty);
                    self.footprint.consulted.extend(is_followed(ty).then_some(extent.targets));
                    self.add(
                        (node, point),
                        address,
                        Touch { extent, order, ..Touch::new(AccessKind::Read) },
                    );
                    if !ty.is_pointer() && !ty.is_aggregate() {
                        self.publish(Operand::Node(node));
                    }
                }
                Op::Store { address, value, ty, order, .. } => {
                    self.store((node, point), address, value, ty, order)
                }
                Op::Update { address, value, ty, order, .. } => {
                    let extent = self.addresses.extent(address, ty);
                    self.footprint.consulted.insert(extent.targets);
                    self.store((node, point), address, value, ty, Some(order));
                }
                Op::Convert { value, from, to, .. }
                    if from.is_pointer() && matches!(*to, TypeKind::Int { .. }) =>
                {
                    let pointers = self.publish(value);
                    self.footprint.numbered.push(pointers);
                }
                Op::AsmMemory { ref inputs } => {
                    for access in calls::assembly_accesses(body, inputs, &mut self.addresses) {
                        self.add_outside((node, point), access, Circumstance::Plain);
                    }
                    inputs.iter().for_each(|input| _ = self.publish(input.value));
                }
                Op::Call(ref call) => {
                    let resolved = &calls[summary.wiring.call_of[node.0 as usize] as usize];
                    self.addresses
                        .outside(call, resolved)
                        .for_each(|call| self.call((node, point), call));
                }
                _ => {}
            }
        }
    }

    fn store(
        &mut self,
        at: (NodeId, Point),
        address: Operand,
        value: Operand,
        ty: racelens_ir::Type,
        order: Option<Order>,
    ) {
        let extent = self.addresses.extent(address, ty);
        let is_copy =
            ty.is_aggregate() || self.addresses.scope.summary.body.raw_source(value, ty).is_some();
        if is_copy && self.addresses.tables.shared_part(extent.targets) != Targets::NONE {
            self.publish_from_memory();
        }
        let mut stored = if ty.is_aggregate() { Targets::NONE } else { self.publish(value) };
        if may_hide_pointer(&self.addresses.scope.summary.body, value, address) {
            let any = self.addresses.memory().start_of(Memory::WILD);
            stored = self.addresses.memory().union(stored, any);
        }
        self.add(at, address, Touch { extent, order, stored, ..Touch::new(AccessKind::Write) });
    }

    /// Returns the shared objects that the pointer may point to.
    fn publish(&mut self, pointer: Operand) -> Targets {
        let targets = self.addresses.targets(pointer);
        let shared = self.addresses.tables.shared_part(targets);
        self.footprint.published.extend((shared != Targets::NONE).then_some(shared));
        shared
    }

    fn publish_from_memory(&mut self) {
        self.footprint.published.insert(self.addresses.memory().start_of(Memory::FOREIGN));
    }

    fn call(&mut self, at: (NodeId, Point), call: OutsideCall) {
        let action = call.model.map_or(&Action::None, |model| &model.action);
        let argument = |index: u8| call.call.arguments.get(usize::from(index));
        let mut circumstance = Circumstance::Plain;
        match *action {
            Action::Lock { lock, .. } | Action::Unlock { lock } | Action::CondWait { lock } => {
                let targets = self.pointee(argument(lock), 1).targets;
                self.footprint.used.insert(targets);
                if matches!(action, Action::CondWait { .. }) {
                    circumstance = Circumstance::Without(
                        sync_object(self.addresses.memory(), targets).targets,
                    );
                }
            }
            Action::Once { control: gate, .. }
            | Action::WaitBarrier { barrier: gate }
            | Action::WaitSemaphore { semaphore: gate, .. }
            | Action::PostSemaphore { semaphore: gate } => {
                let targets = self.pointee(argument(gate), 1).targets;
                let Footprint { used, consulted, written, barriers, .. } = &mut self.footprint;
                barriers.extend(matches!(action, Action::WaitBarrier { .. }).then_some(targets));
                [used, consulted, written].into_iter().for_each(|all| _ = all.insert(targets));
            }
            Action::OpenSemaphore { .. } => {
                let targets = self.addresses.targets(Operand::Node(at.0));
                self.footprint.used.insert(targets);
                self.footprint.written.insert(targets);
            }
            Action::Create { handle, argument: given, .. } => {
                self.write_word(at, handle.and_then(argument));
                if let Some(given) = given.and_then(argument) {
                    self.publish(given.value);
                    if call.resolved.routines.iter().any(|it| !matches!(it, Callee::Body(_))) {
                        let mut accesses = Vec::new();
                        call.unseen_routine(given, &mut self.addresses, &mut accesses);
                        accesses
                            .into_iter()
                            .for_each(|it| self.add_outside(at, it, Circumstance::InUnseenThread));
                    }
                }
            }
            Action::Join { result, .. } => self.write_word(at, result.and_then(argument)),
            _ => {}
        }
        for access in call.accesses(&mut self.addresses) {
            self.add_outside(at, access, circumstance);
        }
        let control = call.control(&mut self.addresses);
        for passing in control.publishes.iter().chain(control.stores.iter().map(|it| &it.1)) {
            match argument(passing.argument) {
                Some(given) if passing.depth == 0 => _ = self.publish(given.value),
                _ => self.publish_from_memory(),
            }
        }
    }

    fn pointee(&mut self, argument: Option<&racelens_ir::Argument>, size: u32) -> Extent {
        let targets = match argument {
            Some(&racelens_ir::Argument { value, pointee: Some(ty), .. }) => {
                self.addresses.extent(value, ty).targets
            }
            Some(argument) => self.addresses.targets(argument.value),
            None => Targets::NONE,
        };
        Extent { targets, size }
    }

    /// The library writes it once the thread has started, or ended.
    fn write_word(
        &mut self,
        (node, point): (NodeId, Point),
        pointer: Option<&racelens_ir::Argument>,
    ) {
        if let Some(given) = pointer {
            let extent = self.pointee(pointer, given.pointee.map_or(WORD, size_of).min(WORD));
            self.add(
                (node, point + 2),
                given.value,
                Touch { extent, ..Touch::new(AccessKind::Write) },
            );
        }
    }

    fn add_outside(
        &mut self,
        at: (NodeId, Point),
        access: calls::Access,
        circumstance: Circumstance,
    ) {
        let calls::Access { extent, kind, through, is_atomic, is_assumed, own_lock, .. } = access;
        let touch = Touch {
            extent,
            order: is_atomic.then_some(Order::Relaxed),
            is_assumed,
            ..Touch::new(kind)
        };
        self.add_site(at, through, touch, own_lock.map_or(circumstance, Circumstance::Holding));
    }

    fn add(&mut self, at: (NodeId, Point), address: Operand, touch: Touch) {
        self.add_site(at, Some((address, Span::Exact)), touch, Circumstance::Plain);
    }

    fn add_site(
        &mut self,
        (node, point): (NodeId, Point),
        through: Option<(Operand, Span)>,
        mut touch: Touch,
        circumstance: Circumstance,
    ) {
        self.footprint.used.insert(touch.extent.targets);
        self.footprint
            .written
            .extend((touch.kind != AccessKind::Read).then_some(touch.extent.targets));
        touch.extent.targets = self.addresses.tables.shared_part(touch.extent.targets);
        if touch.extent.targets == Targets::NONE {
            return;
        }
        let mut site =
            Site { node, point, touch, term: None, inside: 0, is_own: false, circumstance };
        if let Some((address, span)) = through {
            let summary = self.addresses.scope.summary;
            site.term = self.addresses.term(address).map(|term| match span {
                Span::Exact => term,
                Span::Array => term.loosened().unwrap_or(term.anywhere()),
                Span::Rows | Span::Object => term.anywhere(),
            });
            site.inside = summary.anchors.roots.of_operand(&summary.body, address).0;
            let base = summary.body.address_parts(address).0;
            site.is_own = matches!(base, Operand::Local(_))
                || self
                    .addresses
                    .object(base)
                    .is_some_and(|it| self.addresses.memory().object(it).is_thread_local);
        }
        self.sites.push(site);
        if touch.kind == AccessKind::Write && (site.is_own || site.inside != 0) {
            touch.extent.targets = self.addresses.tables.same_stack_slots(touch.extent.targets);
            if touch.extent.targets != Targets::NONE {
                self.footprint.used.insert(touch.extent.targets);
                self.footprint.written.insert(touch.extent.targets);
                self.sites.push(Site { touch, circumstance: Circumstance::ReusingStack, ..site });
            }
        }
    }
}
