//! Puts a function's reachable blocks in reverse postorder, and finds their dominators.

use racelens_ir::{BlockId, Exit, Function};
use smallvec::SmallVec;

use super::operands::{retarget, successors};
use super::{Block, NOWHERE};
use crate::collections::components;

pub type Edges = Vec<SmallVec<[u32; 2]>>;

/// The blocks, with straight runs joined into one. Nothing leads back to block 0.
pub fn ordered_blocks(function: &Function) -> Vec<Block> {
    let order = reverse_postorder(function);
    let mut entries = vec![0u32; function.blocks.len()];
    entries[0] = 1;
    for &block in &order {
        for target in successors(&function.blocks[block as usize].exit) {
            entries[target as usize] += 1;
        }
    }
    let block = |nodes, exit| Block {
        phis: Vec::new(),
        nodes,
        exit,
        is_loop_head: false,
        in_loop: false,
        live: Vec::new(),
    };
    let mut blocks = Vec::new();
    if entries[0] > 1 {
        blocks.push(block(Vec::new(), Exit::Goto(BlockId(0))));
    }
    let mut renamed = vec![NOWHERE; function.blocks.len()];
    for &first in &order {
        if renamed[first as usize] != NOWHERE {
            continue;
        }
        let (mut nodes, mut last) = (Vec::new(), first as usize);
        loop {
            renamed[last] = blocks.len() as u32;
            nodes.extend_from_slice(&function.blocks[last].nodes);
            match function.blocks[last].exit {
                Exit::Goto(next) if entries[next.0 as usize] == 1 => last = next.0 as usize,
                _ => break,
            }
        }
        blocks.push(block(nodes, function.blocks[last].exit.clone()));
    }
    for block in &mut blocks {
        retarget(&mut block.exit, |target| target.0 = renamed[target.0 as usize]);
    }
    let edges: Edges = blocks.iter().map(|block| successors(&block.exit)).collect();
    let (_, on_cycle) = components(&edges);
    for (source, targets) in edges.iter().enumerate() {
        blocks[source].in_loop = on_cycle[source];
        for &target in targets.iter().filter(|&&target| target as usize <= source) {
            blocks[target as usize].is_loop_head = true;
        }
    }
    blocks
}

/// Visits the last target first, which puts a loop's body before what follows the loop.
fn reverse_postorder(function: &Function) -> Vec<u32> {
    let targets = |block: u32| successors(&function.blocks[block as usize].exit);
    let mut seen = vec![false; function.blocks.len()];
    let (mut order, mut path) = (Vec::new(), vec![(0, targets(0))]);
    seen[0] = true;
    while let Some((block, waiting)) = path.last_mut() {
        match waiting.pop() {
            Some(next) if !std::mem::replace(&mut seen[next as usize], true) => {
                path.push((next, targets(next)))
            }
            Some(_) => {}
            None => {
                order.push(*block);
                path.pop();
            }
        }
    }
    order.reverse();
    order
}

pub fn predecessors(blocks: &[Block]) -> Edges {
    let mut sources = vec![SmallVec::new(); blocks.len()];
    for (block, index) in blocks.iter().zip(0..) {
        for target in successors(&block.exit) {
            sources[target as usize].push(index);
        }
    }
    sources
}

/// The immediate dominator of each block, by the iteration of Cooper, Harvey and Kennedy.
pub fn dominators(predecessors: &Edges) -> Vec<u32> {
    let mut parent = vec![NOWHERE; predecessors.len()];
    parent[0] = 0;
    let mut changed = true;
    while std::mem::take(&mut changed) {
        for block in 1..predecessors.len() {
            let known = predecessors[block]
                .iter()
                .rev()
                .copied()
                .filter(|&source| parent[source as usize] != NOWHERE);
            let common = known.reduce(|mut left, mut right| {
                while left != right {
                    let deeper = if left > right { &mut left } else { &mut right };
                    *deeper = parent[*deeper as usize];
                }
                left
            });
            let common = common.unwrap_or(0);
            changed |= std::mem::replace(&mut parent[block], common) != common;
        }
    }
    parent
}

/// For each block, the blocks where its dominance ends.
pub fn frontiers(predecessors: &Edges, dominators: &[u32]) -> Edges {
    let mut frontiers: Edges = vec![SmallVec::new(); predecessors.len()];
    for (sources, block) in predecessors.iter().zip(0u32..).filter(|(sources, _)| sources.len() > 1)
    {
        for mut runner in sources.iter().copied() {
            while runner != dominators[block as usize]
                && frontiers[runner as usize].last() != Some(&block)
            {
                frontiers[runner as usize].push(block);
                runner = dominators[runner as usize];
            }
        }
    }
    frontiers
}
