//! Whether a store of a pointer and a load that races with it order the object behind the pointer.
//!
//! They do if the store releases and the reader acquires before it follows the pointer, each by its
//! own order or by a fence. Both are read off the function that holds the instruction.

use racelens_ir::{Exit, NodeId, Op, Operand, Order, POINTER_SIZE, Type, TypeKind, Update};

use crate::bitset::BitSet;
use crate::summary::{Body, Node, for_each_operand, is_comparison, successors};

/// Whether the reader may use an object that the store publishes without seeing how it was filled,
/// given that the two may happen in parallel. Each is a node of its function.
pub fn is_unsafe_publication(store: (&Body, NodeId), (body, reader): (&Body, NodeId)) -> bool {
    let (order, ty) = match body.op(Operand::Node(reader)) {
        Some(&Op::Load { order, ty, .. }) => (order, ty),
        Some(&Op::Update { order, ty, .. }) => (Some(order), ty),
        op => return matches!(op, Some(Op::Call(_))),
    };
    let is_released = order.is_some() && is_released(store.0, store.1);
    ty.size() >= Some(POINTER_SIZE)
        && !(is_released && order.is_some_and(Order::acquires))
        && Uses::of(body, reader).come_first(reader, is_released)
}

/// Whether all that the thread wrote before is visible to whoever acquires what a node stores.
fn is_released(body: &Body, node: NodeId) -> bool {
    match body.op(Operand::Node(node)) {
        Some(&(Op::Store { order: Some(order), .. } | Op::Update { order, .. }))
            if order.releases() =>
        {
            true
        }
        // Unlinking a node continues the release sequence that published the next one.
        Some(&Op::Update { update: Update::CompareExchange { expected }, value, .. }) if matches!(body.op(body.uncast(value)), Some(&Op::Load { address, .. }) if field_of(body, address).is_some_and(|it| it.0 == body.uncast(expected))) => {
            true
        }
        Some(Op::Store { order: Some(_), .. } | Op::Update { .. }) => {
            follows_release_fence(body, node)
        }
        _ => false,
    }
}

/// On every path to the node, a release fence comes after the last plain write.
fn follows_release_fence(body: &Body, node: NodeId) -> bool {
    let (block, position) = (body.block_of[node.0 as usize], body.position_of[node.0 as usize]);
    let (mut waiting, mut seen) = (vec![(block, position as usize)], BitSet::default());
    while let Some((block, end)) = waiting.pop() {
        let earlier = body.blocks[block as usize].nodes.iter().take(end).rev();
        let last = earlier.filter_map(|&node| body.op(Operand::Node(node))).find(|op| match op {
            Op::Fence(order) => order.releases(),
            _ => matches!(op, Op::Store { order: None, .. } | Op::Call(_) | Op::AsmMemory { .. }),
        });
        match last {
            Some(Op::Fence(_)) => {}
            None if block != 0 => {
                let leads_here =
                    |&it: &u32| successors(&body.blocks[it as usize].exit).contains(&block);
                let predecessors = (0..body.blocks.len() as u32).filter(leads_here);
                waiting
                    .extend(predecessors.filter(|&it| seen.insert(it)).map(|it| (it, usize::MAX)));
            }
            _ => return false,
        }
    }
    true
}

/// The record that an address is a field of, with the field's number.
fn field_of(body: &Body, address: Operand) -> Option<(Operand, u32)> {
    match *body.op(body.uncast(address))? {
        Op::Member { base, field, .. } => Some((body.uncast(base), field)),
        _ => None,
    }
}

/// Where one function takes a value that it has read.
struct Uses<'a> {
    body: &'a Body,
    carriers: BitSet,
    /// The nodes that a compare-and-swap here publishes. Linking one to the value follows nothing.
    swapped_in: Vec<Operand>,
}

impl<'a> Uses<'a> {
    fn of(body: &'a Body, read: NodeId) -> Self {
        let swapped_in = body.ops().filter_map(|(_, op)| match *op {
            Op::Update { update: Update::CompareExchange { .. }, value, .. } => {
                Some(body.uncast(value))
            }
            _ => None,
        });
        let mut uses = Self { body, carriers: BitSet::default(), swapped_in: swapped_in.collect() };
        uses.carriers.insert(read.0);
        let (mut links, mut changed) = (Vec::new(), true);
        while std::mem::take(&mut changed) {
            for &node in body.blocks.iter().flat_map(|block| block.phis.iter().chain(&block.nodes))
            {
                let carries = match *body.node(node) {
                    Node::Phi { ref inputs, .. } => {
                        inputs.iter().any(|input| uses.carries(input.1))
                    }
                    Node::Op(Op::Convert { value, to, .. }) => {
                        *to != TypeKind::Bool && uses.carries(value)
                    }
                    Node::Op(Op::Binary { op, left, right, .. }) => {
                        !is_comparison(op) && (uses.carries(left) || uses.carries(right))
                    }
                    Node::Op(
                        Op::Member { base, .. } | Op::Decay { base, .. } | Op::Step { base, .. },
                    ) => uses.carries(base),
                    Node::Op(Op::Load { address, .. }) => {
                        uses.link(address).is_some_and(|it| links.contains(&it))
                    }
                    Node::Op(Op::Store { address, value, .. }) if uses.carries(value) => {
                        let new = uses.link(address).filter(|link| !links.contains(link));
                        changed |= new.is_some();
                        links.extend(new);
                        false
                    }
                    _ => false,
                };
                changed |= carries && uses.carriers.insert(node.0);
            }
        }
        uses
    }

    fn carries(&self, operand: Operand) -> bool {
        matches!(operand, Operand::Node(node) if self.carriers.contains(node.0))
    }

    fn link(&self, address: Operand) -> Option<(Operand, u32)> {
        field_of(self.body, address).filter(|field| self.swapped_in.contains(&field.0))
    }

    fn follows(&self, op: &Op) -> bool {
        match *op {
            Op::Load { address, .. } => self.carries(address),
            Op::Store { address, value, .. } => {
                self.carries(address) || (self.carries(value) && self.link(address).is_none())
            }
            Op::Update { address, value, .. } => self.carries(address) || self.carries(value),
            Op::Call(_) | Op::AsmMemory { .. } | Op::AsmOutput { .. } => {
                let mut found = false;
                for_each_operand(op, |&operand| found |= self.carries(operand));
                found
            }
            _ => false,
        }
    }

    /// Whether some path from the read comes to a use before it comes to an acquire fence.
    fn come_first(&self, read: NodeId, fences_count: bool) -> bool {
        let body = self.body;
        let start = (body.block_of[read.0 as usize], body.position_of[read.0 as usize] as usize);
        let (mut waiting, mut seen) = (vec![start], BitSet::default());
        let is_fence = |op: &Op| fences_count && matches!(op, Op::Fence(order) if order.acquires());
        while let Some((block, position)) = waiting.pop() {
            let block = &body.blocks[block as usize];
            let mut ops =
                block.nodes.iter().skip(position).filter_map(|&it| body.op(Operand::Node(it)));
            match (ops.find(|op| is_fence(op) || self.follows(op)), &block.exit) {
                (Some(op), _) if is_fence(op) => {}
                (Some(_), _) => return true,
                (None, &Exit::Return { value: Some(value), .. }) if self.carries(value) => {
                    return true;
                }
                (None, exit) => waiting.extend(
                    successors(exit).into_iter().filter(|&it| seen.insert(it)).map(|it| (it, 0)),
                ),
            }
        }
        false
    }
}

/// Whether a word that is stored at `address` may hold a pointer that became a number elsewhere.
pub fn may_hide_pointer(body: &Body, stored: Operand, address: Operand) -> bool {
    let is_word = |ty: Type| matches!(*ty, TypeKind::Int { size: 8.., .. });
    let (mut waiting, mut seen) = (vec![stored], BitSet::default());
    while let Some(operand) = waiting.pop() {
        let Operand::Node(node) = operand else { continue };
        if !seen.insert(node.0) || !body.result_type(node).is_some_and(is_word) {
            continue;
        }
        match *body.node(node) {
            Node::Phi { ref inputs, .. } => waiting.extend(inputs.iter().map(|input| input.1)),
            Node::Op(Op::Convert { value, .. }) => waiting.push(value),
            Node::Op(Op::Binary { left, right, .. }) => waiting.extend([left, right]),
            Node::Op(Op::Load { address: read, .. }) if read == address => {}
            _ => return true,
        }
    }
    false
}
