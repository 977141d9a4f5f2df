//! Finds the values that each block needs, so that states carry nothing else between blocks.

use racelens_ir::{NodeId, Op, Operand};

use super::flow_graph::predecessors;
use super::operands::{exit_operand, for_each_operand, successors};
use super::{Body, Node, is_comparison};
use crate::bitset::BitSet;

pub fn fill(body: &mut Body) {
    let mut uses: Vec<(NodeId, u32)> = Vec::new();
    for (block, index) in body.blocks.iter().zip(0u32..) {
        let mut note = |operand: &Operand, user: u32| match *operand {
            Operand::Node(node) if body.block_of[node.0 as usize] != user => {
                uses.push((node, user))
            }
            _ => {}
        };
        for &node in block.nodes.iter().chain(&block.phis) {
            match body.node(node) {
                Node::Op(op) => for_each_operand(op, |operand| note(operand, index)),
                Node::Phi { inputs, .. } => {
                    inputs.iter().for_each(|(source, operand)| note(operand, *source))
                }
                Node::Undefined(_) | Node::Removed => {}
            }
        }
        exit_operand(&block.exit).inspect(|operand| note(operand, index));
    }
    uses.sort_unstable();
    uses.dedup();
    let sources = predecessors(&body.blocks);
    let mut waiting = Vec::new();
    for (node, user) in uses {
        waiting.push(user);
        while let Some(block) = waiting.pop() {
            let live = &mut body.blocks[block as usize].live;
            if block != body.block_of[node.0 as usize] && live.last() != Some(&node) {
                live.push(node);
                waiting.extend_from_slice(&sources[block as usize]);
            }
        }
    }
    for block in body.blocks.iter_mut().filter(|block| !block.phis.is_empty()) {
        block.live.extend_from_slice(&block.phis);
        block.live.sort_unstable();
    }
    for index in 0..body.blocks.len() {
        body.blocks[index].live_at_exit = live_at_exit(body, index);
    }
    body.only_stored = only_stored(body);
}

fn live_at_exit(body: &Body, index: usize) -> Vec<NodeId> {
    let exit = &body.blocks[index].exit;
    let targets = successors(exit);
    if targets.len() < 2 {
        return Vec::new();
    }
    let (mut live, mut waiting): (Vec<_>, Vec<_>) =
        (Vec::new(), exit_operand(exit).into_iter().collect());
    // Taking a branch says something of the values that its condition compares or converts.
    let mut seen = BitSet::default();
    while let Some(operand) = waiting.pop() {
        let Operand::Node(node) = operand else { continue };
        match body.op(operand).filter(|_| seen.insert(node.0)) {
            Some(&Op::Binary { op, left, right, .. }) if is_comparison(op) => {
                waiting.extend([left, right])
            }
            Some(&Op::Convert { value, .. }) => waiting.push(value),
            _ => {}
        }
        live.push(node);
    }
    for target in targets.into_iter().map(|target| &body.blocks[target as usize]) {
        live.extend_from_slice(&target.live);
        for &phi in &target.phis {
            let Node::Phi { inputs, .. } = body.node(phi) else { continue };
            live.extend(inputs.iter().filter_map(|&(from, input)| match input {
                Operand::Node(node) if from as usize == index => Some(node),
                _ => None,
            }));
        }
    }
    live.sort_unstable();
    live.dedup();
    live
}

fn only_stored(body: &Body) -> BitSet {
    let is_number = |op: &Op| match *op {
        Op::Binary { .. } => true,
        Op::Convert { from, to, .. } => !from.is_pointer() && !to.is_pointer(),
        _ => false,
    };
    let mut waiting: Vec<_> = body.blocks.iter().filter_map(|it| exit_operand(&it.exit)).collect();
    for &phi in body.blocks.iter().flat_map(|block| &block.phis) {
        if let Node::Phi { inputs, .. } = body.node(phi) {
            waiting.extend(inputs.iter().map(|input| input.1));
        }
    }
    for (_, op) in body.ops().filter(|(_, op)| !is_number(op)) {
        match *op {
            Op::Store { address, ty, .. } if !ty.is_pointer() && !ty.is_aggregate() => {
                waiting.push(address)
            }
            _ => for_each_operand(op, |&operand| waiting.push(operand)),
        }
    }
    let mut is_needed = vec![false; body.nodes.len()];
    while let Some(operand) = waiting.pop() {
        if let (Operand::Node(node), Some(op)) = (operand, body.op(operand))
            && is_number(op)
            && !std::mem::replace(&mut is_needed[node.0 as usize], true)
        {
            for_each_operand(op, |&operand| waiting.push(operand));
        }
    }
    let numbers = body.ops().filter(|(node, op)| is_number(op) && !is_needed[node.0 as usize]);
    numbers.map(|(node, _)| node.0).collect()
}
