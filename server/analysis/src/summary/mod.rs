//! The summary of one function: everything about it that no other function can change.
//!
//! It holds the function in SSA form, which gives each value a symbol that locks and accesses
//! can share, and its pointer constraints. Salsa keeps one per function, so an edit rebuilds only
//! the summary of the function that it touched.

mod address;
mod flow_graph;
mod liveness;
mod operands;
pub mod outline;
pub mod roots;
mod ssa;

use std::sync::Arc;

pub use operands::{for_each_operand, successors};
use outline::{Anchors, Outline};
use racelens_ir::{BinaryOp, Exit, Function, Name, NodeId, Op, Operand, Type};
use rustc_hash::FxHashMap;

use crate::bitset::BitSet;
use crate::points_to::{Constraints, Wiring};

#[derive(Debug, PartialEq, Eq)]
pub struct Summary {
    /// The function as it was lowered, which still has the user's names.
    pub source: Arc<Function>,
    pub body: Body,
    pub constraints: Arc<Constraints>,
    pub wiring: Wiring,
    pub outline: Arc<Outline>,
    pub anchors: Anchors,
    /// How many of its nodes can be reached.
    pub instructions: usize,
    pub has_assertions: bool,
    /// Some of its code could not be read.
    pub has_gaps: bool,
}

/// A function in SSA form. Nodes keep their ids, and new ones follow them.
#[derive(Debug, PartialEq, Eq)]
pub struct Body {
    pub nodes: Vec<Node>,
    /// The reachable blocks in reverse postorder, so only a loop has an edge that leads back.
    pub blocks: Vec<Block>,
    /// The block of each node, or [`NOWHERE`] if nothing reaches it.
    pub block_of: Vec<u32>,
    /// How many of its block's remaining nodes come before each node of the source.
    pub position_of: Vec<u32>,
    /// Pointers that are uninitialised on some path.
    pub maybe_undefined: BitSet,
    /// Constant steps that land on another record, as `container_of` does.
    pub reinterpreting_steps: BitSet,
    /// Short cuts through chains of steps, to the address that each began with.
    pub starts: FxHashMap<NodeId, Operand>,
    /// The constants that the function compares with, sorted: where widening pauses.
    pub thresholds: Vec<i64>,
    pub sets_jumps: bool,
}

/// A counter with larger steps soon repeats itself, in its own type or once it is cut to an `int`.
pub const MOST_STEP: i64 = 1 << 16;

pub const NOWHERE: u32 = u32::MAX;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Node {
    Op(Op),
    /// One input per predecessor, by the predecessor's index in [`Body::blocks`].
    Phi {
        inputs: Vec<(u32, Operand)>,
        ty: Type,
    },
    /// The value of a local before its first assignment.
    Undefined(Type),
    /// A load or store of a promoted local, or a repeated computation.
    Removed,
}

#[derive(Debug, PartialEq, Eq)]
pub struct Block {
    /// In the entry block, the [`Node::Undefined`] nodes.
    pub phis: Vec<NodeId>,
    pub nodes: Vec<NodeId>,
    /// Its targets are indexes into [`Body::blocks`].
    pub exit: Exit,
    pub is_loop_head: bool,
    pub in_loop: bool,
    /// The values that this block or a later one needs, sorted. It includes the block's phis.
    pub live: Vec<NodeId>,
}

impl Summary {
    pub fn new(source: Arc<Function>) -> Self {
        let mut body = ssa::build(&source);
        liveness::fill(&mut body);
        body.note_starts();
        body.note_patterns();
        let (constraints, wiring) = Constraints::of(&source, &body);
        let (outline, anchors) = Outline::of(&body, &wiring.call_of, wiring.calls.len());
        let has_assertions = source.nodes.iter().any(|op| matches!(op, Op::AssertPassed { .. }));
        let has_gaps = source.nodes.iter().any(|op| matches!(op, Op::Skipped { .. }));
        let instructions = body.blocks.iter().map(|block| block.nodes.len()).sum();
        Self {
            source,
            body,
            constraints: Arc::new(constraints),
            wiring,
            outline: Arc::new(outline),
            anchors,
            instructions,
            has_assertions,
            has_gaps,
        }
    }
}

impl Body {
    pub fn node(&self, node: NodeId) -> &Node {
        &self.nodes[node.0 as usize]
    }

    /// The instruction that computes an operand.
    pub fn op(&self, operand: Operand) -> Option<&Op> {
        match operand {
            Operand::Node(node) => match self.node(node) {
                Node::Op(op) => Some(op),
                _ => None,
            },
            _ => None,
        }
    }

    /// The type of a node's value, unless it has none or is an address inside another pointer.
    pub fn result_type(&self, node: NodeId) -> Option<Type> {
        match self.node(node) {
            Node::Phi { ty, .. }
            | Node::Undefined(ty)
            | Node::Op(
                Op::Parameter { ty, .. }
                | Op::Load { ty, .. }
                | Op::Update { ty, .. }
                | Op::Binary { ty, .. }
                | Op::Convert { to: ty, .. }
                | Op::VaArg { ty, .. }
                | Op::AsmOutput { ty, .. },
            ) => Some(*ty),
            Node::Op(Op::Call(call)) => Some(call.returns),
            _ => None,
        }
    }

    /// Every reachable instruction, in the order of the blocks.
    pub fn ops(&self) -> impl Iterator<Item = (NodeId, &Op)> {
        let nodes = self.blocks.iter().flat_map(|block| &block.nodes);
        nodes.filter_map(|&node| Some((node, self.op(Operand::Node(node))?)))
    }

    /// The operand before any conversions between pointer types.
    pub fn uncast(&self, mut operand: Operand) -> Operand {
        while let Some(Op::Convert { value, from, to, .. }) = self.op(operand) {
            if !from.is_pointer() || !to.is_pointer() {
                break;
            }
            operand = *value;
        }
        operand
    }

    /// The innermost field that an address lies in: its record and its number.
    pub fn field_at(&self, address: Operand) -> Option<(Type, u32)> {
        match *self.op(self.start_of(address))? {
            Op::Member { record, field, .. } => Some((record, field)),
            _ => None,
        }
    }

    /// The address before any steps, decays and casts.
    fn start_of(&self, address: Operand) -> Operand {
        let mut start = self.uncast(address);
        while let (Operand::Node(node), Some(&(Op::Decay { base, .. } | Op::Step { base, .. }))) =
            (start, self.op(start))
        {
            start = self.starts.get(&node).copied().unwrap_or_else(|| self.uncast(base));
        }
        start
    }

    fn note_starts(&mut self) {
        let is_step = |op: Option<&Op>| matches!(op, Some(Op::Step { .. }));
        let chained = self.ops().filter(
            |(_, op)| matches!(**op, Op::Step { base, .. } if is_step(self.op(self.uncast(base)))),
        );
        for node in chained.map(|(node, _)| node).collect::<Vec<_>>() {
            self.starts.insert(node, self.start_of(Operand::Node(node)));
        }
    }

    /// Whether a phi moves in one direction by a constant on every way round its loop, so that
    /// no two iterations see the same value.
    pub fn is_counter(&self, phi: NodeId) -> bool {
        let Node::Phi { inputs, .. } = self.node(phi) else { return false };
        let head = self.block_of[phi.0 as usize];
        let mut steps =
            inputs.iter().filter(|input| input.0 >= head).map(|input| self.step_from(phi, input.1));
        steps.next().is_some_and(|first| first != 0 && steps.all(|step| step == first))
    }

    /// Whether it is a counter of 64 bits that starts at a small number and goes up by one.
    pub fn counts_from_zero(&self, phi: NodeId) -> bool {
        let Node::Phi { inputs, ty } = self.node(phi) else { return false };
        let fits = |input: &(u32, Operand)| {
            matches!(input.1, Operand::Int(0..=0xffff))
                || matches!(self.op(input.1), Some(&Op::Binary { op: BinaryOp::Add, left, right: Operand::Int(1), .. }) if left == Operand::Node(phi))
        };
        ty.size() == Some(8) && inputs.iter().all(fits)
    }

    /// Whether a pointer phi only ever steps from its own earlier value.
    pub fn is_walker(&self, phi: NodeId) -> bool {
        let Node::Phi { inputs, .. } = self.node(phi) else { return false };
        let steps_from_it = |mut operand: Operand| {
            while let Some(&Op::Step { base, .. }) = self.op(self.uncast(operand)) {
                operand = base;
            }
            self.uncast(operand) == Operand::Node(phi)
        };
        let head = self.block_of[phi.0 as usize];
        self.result_type(phi).is_some_and(Type::is_pointer)
            && inputs.iter().filter(|input| input.0 >= head).all(|input| steps_from_it(input.1))
    }

    /// The sign of `next - phi`, or 0 if that is not a small constant.
    fn step_from(&self, phi: NodeId, next: Operand) -> i64 {
        let phi = Operand::Node(phi);
        match self.op(next) {
            Some(&Op::Binary { op, left, right: Operand::Int(step), ty })
                if left == phi
                    && ty.size() >= Some(4)
                    && (-MOST_STEP..=MOST_STEP).contains(&step) =>
            {
                match op {
                    BinaryOp::Add => step.signum(),
                    BinaryOp::Sub => -step.signum(),
                    _ => 0,
                }
            }
            _ => 0,
        }
    }

    fn note_patterns(&mut self) {
        let (mut thresholds, mut steps) = (Vec::new(), BitSet::default());
        for (_, op) in self.ops() {
            if let Op::Binary { op, right: Operand::Int(limit), .. } = *op
                && is_comparison(op)
            {
                thresholds.extend([limit, limit.saturating_add(1)]);
            }
            if let Op::Convert { value, pointee: Some(pointee), .. } = *op
                && let value @ Operand::Node(node) = self.uncast(value)
                && let Some(&Op::Step { index: Operand::Int(_), scale, .. }) = self.op(value)
                && (pointee.as_record().is_some() || scale.abs() == 1)
                && pointee.size() != Some(scale.unsigned_abs())
            {
                steps.insert(node.0);
            }
        }
        thresholds.sort_unstable();
        thresholds.dedup();
        self.thresholds = thresholds;
        self.reinterpreting_steps = steps;
    }
}

pub fn is_comparison(op: BinaryOp) -> bool {
    use BinaryOp::{Eq, Ge, Gt, Le, Lt, Ne};
    matches!(op, Eq | Ne | Lt | Le | Gt | Ge)
}

/// The name of the function that an instruction calls directly.
pub fn direct_callee(op: &Op) -> Option<Name> {
    match op {
        Op::Call(call) => match call.callee {
            Operand::Function(symbol) => Some(symbol.name),
            _ => None,
        },
        _ => None,
    }
}
