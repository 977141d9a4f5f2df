//! Finds the values that each block needs, so that states carry nothing else between blocks.

use racelens_ir::{NodeId, Operand};

use super::flow_graph::predecessors;
use super::operands::{exit_operand, for_each_operand};
use super::{Body, Node};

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
}
