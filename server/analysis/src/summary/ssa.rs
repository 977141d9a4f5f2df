//! Promotes locals whose address goes nowhere to SSA values, and shares repeated computations.
//!
//! Sharing is what lets `locks[h % N]` and `data[h % N]` be seen to use one index.

use racelens_ir::{BinaryOp, Function, NodeId, Op, Operand, Type};
use racelens_platform::Action;
use rustc_hash::FxHashMap;

use super::flow_graph::{self, Edges};
use super::operands::{
    exit_operand, exit_operand_mut, for_each_operand, rewrite_operands, successors,
};
use super::{Block, Body, NOWHERE, Node, direct_callee};
use crate::bitset::BitSet;

pub fn build(function: &Function) -> Body {
    let mut blocks = flow_graph::ordered_blocks(function);
    let sets_jumps = function.nodes.iter().filter_map(direct_callee).any(|name| {
        (name.contains("setjmp") || name.ends_with("context"))
            && racelens_platform::lookup(&name).is_some_and(|model| model.action == Action::SetJump)
    });
    let mut block_of = vec![NOWHERE; function.nodes.len()];
    for (block, index) in blocks.iter_mut().zip(0..) {
        // A jump can re-enter the function, so any part of it can run again.
        block.in_loop |= sets_jumps;
        for node in &block.nodes {
            block_of[node.0 as usize] = index;
        }
        if let racelens_ir::Exit::Return { node, .. } = block.exit {
            block_of[node.0 as usize] = index;
        }
    }
    let assignments = promotable_locals(function, &blocks, sets_jumps);
    let predecessors = flow_graph::predecessors(&blocks);
    let dominators = flow_graph::dominators(&predecessors);
    let mut builder = Builder {
        function,
        body: Body {
            nodes: vec![Node::Removed; function.nodes.len()],
            blocks,
            block_of,
            position_of: vec![0; function.nodes.len()],
            maybe_undefined: BitSet::default(),
            reinterpreting_steps: BitSet::default(),
            starts: FxHashMap::default(),
            thresholds: Vec::new(),
            sets_jumps,
        },
        is_promoted: assignments.iter().map(Option::is_some).collect(),
        local_of_phi: FxHashMap::default(),
        replacement: vec![None; function.nodes.len()],
        current: vec![None; function.locals.len()],
        undefined: vec![None; function.locals.len()],
        computed: FxHashMap::default(),
        undo: Vec::new(),
    };
    builder.place_phis(&assignments, &flow_graph::frontiers(&predecessors, &dominators));
    builder.rename(&dominators);
    builder.finish()
}

/// For each local that can be promoted, the blocks that assign it.
fn promotable_locals(
    function: &Function,
    blocks: &[Block],
    sets_jumps: bool,
) -> Vec<Option<Vec<u32>>> {
    let mut assignments: Vec<_> =
        function.locals.iter().map(|local| (!local.ty.is_aggregate()).then(Vec::new)).collect();
    let type_of = |local: racelens_ir::LocalId| function.locals[local.0 as usize].ty;
    for (block, index) in blocks.iter().zip(0..) {
        let escape = |assignments: &mut Vec<Option<Vec<u32>>>, operand: &Operand| {
            if let Operand::Local(local) = operand {
                assignments[local.0 as usize] = None;
            }
        };
        for node in &block.nodes {
            match &function.nodes[node.0 as usize] {
                Op::Load { address: Operand::Local(local), ty, .. } if *ty == type_of(*local) => {}
                Op::Store { address: Operand::Local(local), value, ty, .. }
                    if *ty == type_of(*local) =>
                {
                    if let Some(assigning) = &mut assignments[local.0 as usize] {
                        assigning.push(index);
                    }
                    escape(&mut assignments, value);
                }
                op => for_each_operand(op, |operand| escape(&mut assignments, operand)),
            }
        }
        exit_operand(&block.exit).inspect(|operand| escape(&mut assignments, operand));
    }
    if sets_jumps {
        // After a jump a variable may hold a later value than the one at `setjmp`.
        for (assigning, local) in assignments.iter_mut().zip(&function.locals) {
            assigning.take_if(|assigning| local.name.is_some() && assigning.as_slice() != [0]);
        }
    }
    assignments
}

/// A computation whose result depends on its operands alone.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Computation {
    Binary(BinaryOp, Operand, Operand, Type),
    Convert(Operand, Type, Option<Type>),
}

enum Undo {
    Assignment(usize, Option<Operand>),
    Computed(Computation),
}

struct Builder<'a> {
    function: &'a Function,
    body: Body,
    is_promoted: Vec<bool>,
    local_of_phi: FxHashMap<NodeId, usize>,
    replacement: Vec<Option<Operand>>,
    current: Vec<Option<Operand>>,
    undefined: Vec<Option<NodeId>>,
    computed: FxHashMap<Computation, NodeId>,
    undo: Vec<Undo>,
}

impl Builder<'_> {
    fn add_node(&mut self, node: Node, block: u32) -> NodeId {
        self.body.nodes.push(node);
        self.body.block_of.push(block);
        self.replacement.push(None);
        NodeId(self.body.nodes.len() as u32 - 1)
    }

    fn place_phis(&mut self, assignments: &[Option<Vec<u32>>], frontiers: &Edges) {
        let crossing = self.locals_read_across_blocks();
        let mut has_phi_for = vec![usize::MAX; frontiers.len()];
        for (local, assigning) in
            assignments.iter().enumerate().filter(|(local, _)| crossing[*local])
        {
            let mut waiting = assigning.clone().unwrap_or_default();
            while let Some(block) = waiting.pop() {
                for &join in &frontiers[block as usize] {
                    if std::mem::replace(&mut has_phi_for[join as usize], local) != local {
                        let phi = self.add_node(
                            Node::Phi { inputs: Vec::new(), ty: self.function.locals[local].ty },
                            join,
                        );
                        self.body.blocks[join as usize].phis.push(phi);
                        self.local_of_phi.insert(phi, local);
                        waiting.push(join);
                    }
                }
            }
        }
    }

    fn locals_read_across_blocks(&self) -> Vec<bool> {
        let mut crossing = vec![false; self.function.locals.len()];
        let mut assigned_in = vec![usize::MAX; crossing.len()];
        for (index, block) in self.body.blocks.iter().enumerate() {
            for node in &block.nodes {
                match self.function.nodes[node.0 as usize] {
                    Op::Store { address: Operand::Local(local), .. } => {
                        assigned_in[local.0 as usize] = index
                    }
                    Op::Load { address: Operand::Local(local), .. } => {
                        crossing[local.0 as usize] |= assigned_in[local.0 as usize] != index;
                    }
                    _ => {}
                }
            }
        }
        crossing
    }

    /// Walks the dominator tree, undoing each block's assignments on the way back up.
    fn rename(&mut self, dominators: &[u32]) {
        let mut children = vec![Vec::new(); dominators.len()];
        for block in (1..dominators.len()).rev() {
            children[dominators[block] as usize].push(block);
        }
        let mut path = vec![(0, 0)];
        self.rename_block(0);
        while let Some(&(block, mark)) = path.last() {
            if let Some(child) = children[block].pop() {
                path.push((child, self.undo.len()));
                self.rename_block(child);
                continue;
            }
            path.pop();
            for undo in self.undo.drain(mark..).rev() {
                match undo {
                    Undo::Assignment(local, value) => self.current[local] = value,
                    Undo::Computed(computation) => drop(self.computed.remove(&computation)),
                }
            }
        }
    }

    fn assign(&mut self, local: usize, value: Operand) {
        self.undo.push(Undo::Assignment(local, self.current[local].replace(value)));
    }

    fn read(&mut self, local: usize) -> Operand {
        self.current[local].unwrap_or_else(|| {
            let ty = self.function.locals[local].ty;
            let node =
                self.undefined[local].unwrap_or_else(|| self.add_node(Node::Undefined(ty), 0));
            self.undefined[local] = Some(node);
            Operand::Node(node)
        })
    }

    fn rename_block(&mut self, block: usize) {
        for phi in self.body.blocks[block].phis.clone() {
            self.assign(self.local_of_phi[&phi], Operand::Node(phi));
        }
        let mut nodes = std::mem::take(&mut self.body.blocks[block].nodes);
        let mut position = 0;
        nodes.retain(|&node| {
            self.body.position_of[node.0 as usize] = position;
            let stays = self.rename_node(node);
            position += u32::from(stays);
            stays
        });
        if let racelens_ir::Exit::Return { node, .. } = self.body.blocks[block].exit {
            self.body.position_of[node.0 as usize] = position;
        }
        self.body.blocks[block].nodes = nodes;
        if let Some(operand) = exit_operand_mut(&mut self.body.blocks[block].exit) {
            replace(&self.replacement, operand);
        }
        for target in successors(&self.body.blocks[block].exit) {
            for index in 0..self.body.blocks[target as usize].phis.len() {
                let phi = self.body.blocks[target as usize].phis[index];
                let value = self.read(self.local_of_phi[&phi]);
                if let Node::Phi { inputs, .. } = &mut self.body.nodes[phi.0 as usize] {
                    inputs.push((block as u32, value));
                }
            }
        }
    }

    /// Returns whether the node stays.
    fn rename_node(&mut self, node: NodeId) -> bool {
        let mut op = self.function.nodes[node.0 as usize].clone();
        let promoted = match op {
            Op::Load { address: Operand::Local(local), .. }
            | Op::Store { address: Operand::Local(local), .. } => {
                Some(local.0 as usize).filter(|&local| self.is_promoted[local])
            }
            _ => None,
        };
        rewrite_operands(&mut op, |operand| replace(&self.replacement, operand));
        let computation = match (&op, promoted) {
            (Op::Statement, _) => return false,
            (Op::Store { value, .. }, Some(local)) => {
                // Each use of an opaque constant is a new unknown, but a variable keeps its value.
                if let (Operand::Opaque, &Op::Store { ty, .. }) = (value, &op) {
                    self.body.nodes[node.0 as usize] =
                        Node::Op(Op::Convert { value: *value, from: ty, to: ty, pointee: None });
                    self.assign(local, Operand::Node(node));
                    return true;
                }
                self.assign(local, *value);
                return false;
            }
            (_, Some(local)) => {
                self.replacement[node.0 as usize] = Some(self.read(local));
                return false;
            }
            (&Op::Binary { op, left, right, ty }, _)
                if left != Operand::Opaque && right != Operand::Opaque =>
            {
                Some(Computation::Binary(op, left, right, ty))
            }
            (&Op::Convert { value, to, pointee, .. }, _) if value != Operand::Opaque => {
                Some(Computation::Convert(value, to, pointee))
            }
            _ => None,
        };
        if let Some(computation) = computation {
            let first = *self.computed.entry(computation).or_insert(node);
            if first != node {
                self.replacement[node.0 as usize] = Some(Operand::Node(first));
                return false;
            }
            self.undo.push(Undo::Computed(computation));
        }
        self.body.nodes[node.0 as usize] = Node::Op(op);
        true
    }

    /// Drops the phis that nothing uses, and notes which of the others may be undefined.
    fn finish(self) -> Body {
        let mut body = self.body;
        let (mut used, mut waiting) = (BitSet::default(), Vec::new());
        let first_added = self.function.nodes.len() as u32;
        let mut note = |operand: &Operand, waiting: &mut Vec<NodeId>| match *operand {
            Operand::Node(node) if node.0 >= first_added && used.insert(node.0) => {
                waiting.push(node)
            }
            _ => {}
        };
        body.ops().for_each(|(_, op)| for_each_operand(op, |operand| note(operand, &mut waiting)));
        body.blocks
            .iter()
            .filter_map(|block| exit_operand(&block.exit))
            .for_each(|operand| note(&operand, &mut waiting));
        while let Some(node) = waiting.pop() {
            if let Node::Phi { inputs, .. } = body.node(node) {
                inputs.iter().for_each(|input| note(&input.1, &mut waiting));
            }
        }
        for node in (first_added..body.nodes.len() as u32).filter(|&node| !used.contains(node)) {
            body.nodes[node as usize] = Node::Removed;
        }
        body.blocks.iter_mut().for_each(|block| block.phis.retain(|phi| used.contains(phi.0)));
        let undefined: Vec<NodeId> =
            self.undefined.into_iter().flatten().filter(|node| used.contains(node.0)).collect();
        let mut maybe_undefined: BitSet = undefined.iter().map(|node| node.0).collect();
        body.blocks[0].phis = undefined;
        let mut changed = !maybe_undefined.is_empty();
        while std::mem::take(&mut changed) {
            for &phi in body.blocks.iter().flat_map(|block| &block.phis) {
                if let Node::Phi { inputs, ty } = body.node(phi)
                    && ty.is_pointer()
                    && inputs.iter().any(|input| matches!(input.1, Operand::Node(node) if maybe_undefined.contains(node.0)))
                {
                    changed |= maybe_undefined.insert(phi.0);
                }
            }
        }
        body.maybe_undefined = maybe_undefined;
        body
    }
}

fn replace(replacement: &[Option<Operand>], operand: &mut Operand) {
    if let Operand::Node(node) = *operand
        && let Some(new) = replacement[node.0 as usize]
    {
        *operand = new;
    }
}
