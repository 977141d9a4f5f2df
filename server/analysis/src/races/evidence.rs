//! What the code around an access suggests. None of it proves anything: it only ranks.

use racelens_ir::{Exit, NodeId, Op, Operand};
use racelens_platform::Action;

use crate::bitset::BitSet;
use crate::digests::{Place, ThreadId};
use crate::effects::Traits;
use crate::memory::{InstanceId, ObjectId, ObjectKey};
use crate::points_to::{Callee, bodies};
use crate::solved::Solved;
use crate::summary::{Body, successors};
use crate::trace::Role;

/// How many steps of two addresses are compared.
const DEPTH: usize = 8;
const FEW_CALLEES: usize = 16;

pub fn position(solved: &Solved, place: Place) -> (u32, u32) {
    let body = &solved.world.summary(place.function).body;
    (body.block_of[place.node.0 as usize], body.position_of[place.node.0 as usize])
}

/// Whether a call that locks comes right after a test of a pointer that leads to its lock.
pub fn tests_its_lock(solved: &Solved, call: Place) -> bool {
    let body = &solved.world.summary(call.function).body;
    let field = |value| match body.op(body.uncast(value))? {
        &Op::Load { address, ty, .. } if ty.is_pointer() => body.field_at(address),
        _ => None,
    };
    let holder = |&value: &Operand| match body.op(body.address_parts(value).0)? {
        &Op::Load { address, .. } => Some(body.address_parts(address).0),
        _ => None,
    };
    let Some(Op::Call(made)) = body.op(Operand::Node(call.node)) else { return false };
    let lock = made.arguments.first().map(|it| body.address_parts(it.value).0);
    let ways: Vec<_> = std::iter::successors(lock, holder).take(3).filter_map(field).collect();
    let home = position(solved, call).0;
    let mut before = body.blocks.iter().filter(|_| !ways.is_empty()).filter(|it| {
        let next = successors(&it.exit);
        next.len() == 2 && next.contains(&home)
    });
    before.any(|block| {
        let last = block.nodes.iter().rev().find_map(|&node| field(Operand::Node(node)));
        last.is_some_and(|tested| ways.contains(&tested))
    })
}

/// Whether some path to a return goes round it.
pub fn may_be_skipped(solved: &Solved, place: Place) -> bool {
    let (blocks, home) =
        (&solved.world.summary(place.function).body.blocks, position(solved, place).0);
    let (mut waiting, mut seen) = (vec![0], BitSet::default());
    while let Some(index) = waiting.pop() {
        if index != home && seen.insert(index) {
            waiting.extend(successors(&blocks[index as usize].exit));
        }
    }
    seen.iter().any(|it| matches!(blocks[it as usize].exit, Exit::Return { .. }))
}

pub fn updates(body: &Body, address: Operand, value: Operand) -> bool {
    match body.op(value) {
        Some(&(Op::Binary { left: old, .. } | Op::Convert { value: old, .. })) => {
            matches!(body.op(old), Some(&Op::Load { address: read, .. }) if read == address)
        }
        _ => false,
    }
}

/// The last call before a place that synchronises, with how it does.
pub fn last_synchronisation(
    solved: &Solved,
    instance: InstanceId,
    place: Place,
) -> Option<(NodeId, Traits)> {
    let (world, at) = (&solved.world, position(solved, place));
    let calls = world
        .summary(place.function)
        .wiring
        .calls
        .iter()
        .zip(&world.points_to.instance(instance).calls);
    let order = |node| position(solved, Place { node, ..place });
    let earlier = calls.filter(|it| order(*it.0) < at).filter_map(|(&node, call)| {
        let mut traits = Traits::default();
        bodies(&call.callees).for_each(|it| traits.add(world.traits(it)));
        let action = |it: &Callee| match *it {
            Callee::Library(name) => world.points_to.model(name).map(|it| &it.action),
            _ => None,
        };
        for action in call.callees.iter().filter_map(action) {
            traits.spawns |= matches!(action, Action::Create { .. });
            traits.locks |= matches!(action, Action::Lock { .. } | Action::PostSemaphore { .. });
            traits.joins |= matches!(action, Action::Join { .. });
            traits.waits |= crate::trace::is_wait(action);
        }
        (traits.spawns || traits.joins || traits.synchronises()).then_some((node, traits))
    });
    earlier.max_by_key(|it| order(it.0))
}

/// The contexts that a thread other than the main one gets to by calls that can be believed. Vague
/// ones have many callees, and tie most of a program into one recursive group.
pub fn plainly_reached(solved: &Solved) -> BitSet {
    let (round, mut seen) = (&solved.round, BitSet::default());
    let is_started =
        |digests| round.digests.members(digests).any(|it| it.thread.id != ThreadId::MAIN);
    let mut waiting: Vec<_> =
        round.contexts.iter().filter(|it| it.role != Role::Call && is_started(it.entry)).collect();
    while let Some(context) = waiting.pop() {
        let calls = context.calls.chunk_by(|one, other| one.node == other.node);
        for call in calls.filter(|it| it.len() <= FEW_CALLEES).flatten() {
            let callee = &round.contexts[call.callee];
            if !solved.world.is_recursive(callee.instance) && seen.insert(call.callee as u32) {
                waiting.push(callee);
            }
        }
    }
    seen
}

/// Whether a node stores into the result of a call of its own function that allocates this object.
pub fn initialises(solved: &Solved, place: Place, object: ObjectId) -> bool {
    let (world, summary) = (&solved.world, solved.world.summary(place.function));
    let (Some(&Op::Store { address, .. }), ObjectKey::Heap { instance, call }) =
        (summary.body.op(Operand::Node(place.node)), solved.tables.memory.key(object))
    else {
        return false;
    };
    let base = summary.body.uncast(summary.body.address_parts(address).0);
    let mut calls =
        std::iter::successors(Some((instance, call)), |it| world.points_to.instance(it.0).made_for);
    calls.any(|(caller, call)| {
        world.function_of(caller) == place.function
            && Operand::Node(summary.wiring.calls[call as usize]) == base
    })
}

/// Whether a store is into a record that a call was given, as far as the two are written alike.
pub fn writes_argument(body: &Body, store: NodeId, call: NodeId) -> bool {
    let ops = (body.op(Operand::Node(store)), body.op(Operand::Node(call)));
    let (Some(&Op::Store { address, .. }), Some(Op::Call(call))) = ops else { return false };
    let outer = |&part: &Operand| match *body.op(part)? {
        Op::Member { base, .. } => Some(base),
        _ => None,
    };
    let mut records = std::iter::successors(outer(&address), outer);
    records.any(|record| call.arguments.iter().any(|it| are_alike(body, record, it.value, DEPTH)))
}

fn are_alike(body: &Body, one: Operand, other: Operand, depth: usize) -> bool {
    let (one, other) = (body.uncast(one), body.uncast(other));
    let alike = |one, other| depth > 0 && are_alike(body, one, other, depth - 1);
    match (body.op(one), body.op(other)) {
        _ if one == other => true,
        (
            Some(&Op::Member { base, field, .. }),
            Some(&Op::Member { base: theirs, field: same, .. }),
        ) => field == same && alike(base, theirs),
        (
            Some(&Op::Step { base, index, .. }),
            Some(&Op::Step { base: theirs, index: same, .. }),
        ) => alike(base, theirs) && alike(index, same),
        (Some(&Op::Load { address: mine, .. }), Some(&Op::Load { address: theirs, .. }))
        | (Some(&Op::Decay { base: mine, .. }), Some(&Op::Decay { base: theirs, .. }))
        | (Some(&Op::Convert { value: mine, .. }), Some(&Op::Convert { value: theirs, .. })) => {
            alike(mine, theirs)
        }
        _ => false,
    }
}
