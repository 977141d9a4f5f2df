//! The outline of a function: its control flow, cut down to calls, publications and the conditions
//! that may decide between them.
//!
//! It holds no node id, so an edit to arithmetic or to a plain access leaves it equal. [`Anchors`]
//! ties it back to the function.

use std::ops::Range as Span;

use racelens_ir::{BinaryOp, Exit, NodeId, Op, Operand};
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::roots::{RootMap, Roots};
use super::{Body, NOWHERE, Node, is_comparison, successors};
use crate::values::{Range, is_followed, negated};

/// A value that the outline speaks of.
pub type Variable = u32;
/// The start of a block, the inside of a step, or its end.
pub type Point = u32;

/// How many conversions and comparisons a condition is followed through.
const CONDITION_DEPTH: usize = 6;

#[derive(Debug, Default, PartialEq, Eq)]
pub struct Outline {
    /// One for each block of the body.
    pub blocks: Vec<Block>,
    pub steps: Vec<Step>,
    /// By the number of the call.
    pub calls: Vec<Call>,
    pub variables: Vec<Lifetime>,
    /// The parameters that a branch tests, by their index.
    pub switches: Vec<(usize, Variable)>,
    /// The parameters that are roots. What any other is given counts as published.
    pub parameters: Roots,
    pub sets_jumps: bool,
}

#[derive(Debug, PartialEq, Eq)]
pub struct Block {
    pub steps: Span<u32>,
    pub edges: SmallVec<[Edge; 2]>,
    pub returns: Option<Value>,
}

#[derive(Debug, PartialEq, Eq)]
pub struct Edge {
    pub to: u32,
    /// All of these hold when it is taken.
    pub tests: Box<[Test]>,
    pub phis: Box<[(Variable, Atom)]>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Test {
    pub subject: Atom,
    pub op: BinaryOp,
    pub other: Range,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Atom {
    Known(Range),
    Variable(Variable),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Step {
    Call(u32),
    /// Pointers to these are stored, or become numbers.
    Publish(Roots),
}

#[derive(Debug, Default, PartialEq, Eq)]
pub struct Call {
    /// The point before it. The next is inside it, and the one after that is its end.
    pub point: Point,
    pub result: Option<Variable>,
    pub root: Roots,
    pub arguments: Box<[Value]>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Value {
    pub atom: Atom,
    /// Unless it is null, it points into one of these. Empty if that is not known.
    pub inside: Roots,
    /// It may point into these.
    pub carries: Roots,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Lifetime {
    pub defined_in: u32,
    /// No later block tests it.
    pub last_used_in: u32,
}

/// What the nodes of a function are in its outline.
#[derive(Debug, Default, PartialEq, Eq)]
pub struct Anchors {
    pub variables: FxHashMap<NodeId, Variable>,
    pub roots: RootMap,
    /// By step.
    pub steps: Vec<NodeId>,
}

impl Outline {
    /// `call_of` has the number of each node that is a call.
    pub fn of(body: &Body, call_of: &[u32], calls: usize) -> (Self, Anchors) {
        let mut builder = Builder {
            body,
            outline: Self { sets_jumps: body.sets_jumps, ..Self::default() },
            anchors: Anchors { roots: RootMap::of(body), ..Anchors::default() },
            tested: FxHashMap::default(),
        };
        builder.outline.calls.resize_with(calls, Call::default);
        builder.outline.parameters = builder.anchors.roots.parameters();
        builder.count_tests();
        (0..body.blocks.len() as u32).for_each(|block| builder.add_block(block, call_of));
        builder.add_definitions(call_of);
        (builder.outline, builder.anchors)
    }

    pub fn start_of(&self, block: u32) -> Point {
        block + 2 * self.blocks[block as usize].steps.start
    }

    pub fn end_of(&self, block: u32) -> Point {
        block + 2 * self.blocks[block as usize].steps.end
    }

    pub fn calls_in(&self, block: u32) -> impl Iterator<Item = u32> + '_ {
        let Span { start, end } = self.blocks[block as usize].steps;
        let steps = self.steps[start as usize..end as usize].iter();
        steps.filter_map(|step| if let Step::Call(number) = *step { Some(number) } else { None })
    }

    pub fn points(&self) -> usize {
        self.blocks.len() + 2 * self.steps.len()
    }

    /// The point of the node at this position of a block.
    pub fn point_at(&self, anchors: &Anchors, body: &Body, block: u32, position: u32) -> Point {
        let Span { start, end } = self.blocks[block as usize].steps;
        let steps = &anchors.steps[start as usize..end as usize];
        let before = steps.partition_point(|step| body.position_of[step.0 as usize] < position);
        self.start_of(block) + 2 * before as u32
    }
}

struct Builder<'a> {
    body: &'a Body,
    outline: Outline,
    anchors: Anchors,
    /// How many blocks test each node.
    tested: FxHashMap<NodeId, u32>,
}

type Conditions = SmallVec<[(Operand, BinaryOp, Range); 4]>;

impl Builder<'_> {
    /// The operand before any conversions that keep its value.
    fn plain(&self, mut operand: Operand) -> Operand {
        while let Some(&Op::Convert { value, from, to, .. }) = self.body.op(operand)
            && (Range::of_type(from).survives(from, to) || from.is_pointer() && to.is_pointer())
        {
            operand = value;
        }
        operand
    }

    /// All that follows from `operand op other` about it and about what it was computed from.
    fn conditions(&self, mut operand: Operand, mut op: BinaryOp, mut other: Range) -> Conditions {
        let mut all = Conditions::new();
        while all.len() < CONDITION_DEPTH {
            operand = self.plain(operand);
            let Operand::Node(node) = operand else {
                all.push((operand, op, other));
                break;
            };
            if !self.body.result_type(node).is_none_or(is_followed) {
                break;
            }
            all.push((operand, op, other));
            let Some(truth) = Range::BOOLEAN.satisfying(op, other).and_then(Range::truth) else {
                break;
            };
            let holds = |op| if truth { op } else { negated(op) };
            (operand, op, other) = match self.body.op(operand) {
                Some(&Op::Binary { op, left, right: Operand::Int(constant), .. })
                    if is_comparison(op) =>
                {
                    (left, holds(op), Range::only(constant))
                }
                Some(&Op::Binary {
                    op: op @ (BinaryOp::Eq | BinaryOp::Ne),
                    left: Operand::Int(constant),
                    right,
                    ..
                }) => (right, holds(op), Range::only(constant)),
                Some(&Op::Convert { value, to, .. }) if Range::of_type(to) == Range::BOOLEAN => {
                    (value, holds(BinaryOp::Ne), Range::only(0))
                }
                _ => break,
            };
        }
        all
    }

    fn ways_out(&self, exit: &Exit) -> Vec<(u32, Conditions)> {
        let zero = Range::only(0);
        match *exit {
            Exit::Branch { condition, then, otherwise } => vec![
                (then.0, self.conditions(condition, BinaryOp::Ne, zero)),
                (otherwise.0, self.conditions(condition, BinaryOp::Eq, zero)),
            ],
            Exit::Switch { value, ref cases, default } => {
                let range = |case: &racelens_ir::Case| Range::saturating(case.low, case.high);
                let missed = cases.iter().map(|it| (self.plain(value), BinaryOp::Ne, range(it)));
                let taken = cases
                    .iter()
                    .map(|it| (it.target.0, self.conditions(value, BinaryOp::Eq, range(it))));
                taken.chain([(default.0, missed.collect())]).collect()
            }
            _ => successors(exit).into_iter().map(|to| (to, Conditions::new())).collect(),
        }
    }

    fn count_tests(&mut self) {
        for block in &self.body.blocks {
            for (operand, ..) in self.ways_out(&block.exit).into_iter().take(1).flat_map(|it| it.1)
            {
                if let Operand::Node(node) = operand {
                    *self.tested.entry(node).or_default() += 1;
                }
            }
        }
    }

    fn variable(&mut self, node: NodeId, used_in: u32) -> Variable {
        let variables = &mut self.outline.variables;
        let variable = *self.anchors.variables.entry(node).or_insert_with(|| {
            let defined_in = self.body.block_of[node.0 as usize];
            variables.push(Lifetime { defined_in, last_used_in: 0 });
            variables.len() as u32 - 1
        });
        let last = &mut variables[variable as usize].last_used_in;
        *last = used_in.max(*last);
        variable
    }

    /// A value is followed if something may be known of it before it is tested.
    fn atom(&mut self, operand: Operand, used_in: u32) -> Atom {
        Atom::Known(match self.plain(operand) {
            Operand::Node(node) => match self.body.node(node) {
                _ if !self.body.result_type(node).is_some_and(is_followed) => Range::ALL,
                Node::Phi { .. } | Node::Op(Op::Parameter { .. } | Op::Call(_)) => {
                    return Atom::Variable(self.variable(node, used_in));
                }
                _ if self.tested.get(&node).is_some_and(|&tests| tests > 1) => {
                    return Atom::Variable(self.variable(node, used_in));
                }
                _ => Range::ALL,
            },
            Operand::Int(constant) => Range::only(constant),
            Operand::Local(_) | Operand::Static(_) | Operand::Literal => Range::NOT_ZERO,
            _ => Range::ALL,
        })
    }

    fn value(&mut self, operand: Operand, used_in: u32) -> Value {
        let (inside, carries) = self.anchors.roots.of_operand(self.body, operand);
        Value { atom: self.atom(operand, used_in), inside, carries }
    }

    fn add_block(&mut self, index: u32, call_of: &[u32]) {
        let (body, first) = (self.body, self.outline.steps.len() as u32);
        let block = &body.blocks[index as usize];
        for &node in &block.nodes {
            let Node::Op(op) = body.node(node) else { continue };
            let step = if let Op::Call(call) = op {
                let (number, steps) = (call_of[node.0 as usize], self.outline.steps.len() as u32);
                for argument in &call.arguments {
                    self.name_symbols(argument.value);
                }
                self.outline.calls[number as usize] = Call {
                    point: index + 2 * steps,
                    result: None,
                    root: self.anchors.roots.of_call(node),
                    arguments: call
                        .arguments
                        .iter()
                        .map(|it| self.value(it.value, index))
                        .collect(),
                };
                Step::Call(number)
            } else {
                match self.anchors.roots.published_by(op) {
                    0 => continue,
                    roots => Step::Publish(roots),
                }
            };
            self.outline.steps.push(step);
            self.anchors.steps.push(node);
        }
        let mut edges = SmallVec::new();
        for (to, conditions) in self.ways_out(&block.exit) {
            let tests = conditions.into_iter().map(|(operand, op, other)| Test {
                subject: self.atom(operand, index),
                op,
                other,
            });
            let tests = tests.filter(|test| test.subject != Atom::Known(Range::ALL)).collect();
            edges.push(Edge { to, tests, phis: Box::default() });
        }
        let returns = match block.exit {
            Exit::Return { value, .. } => Some(value.unwrap_or(Operand::Opaque)),
            _ => None,
        };
        returns.inspect(|&value| self.name_symbols(value));
        let returns = returns.map(|value| self.value(value, index));
        let steps = first..self.outline.steps.len() as u32;
        self.outline.blocks.push(Block { steps, edges, returns });
    }

    /// Gives a variable to each value that the address of a lock may be computed from.
    fn name_symbols(&mut self, operand: Operand) {
        let (base, indexes) = self.body.address_parts(operand);
        for operand in indexes.into_iter().chain([base]) {
            if let Operand::Node(node) = operand {
                self.variable(node, 0);
            }
        }
    }

    /// Says where the variables that were tested get their values.
    fn add_definitions(&mut self, call_of: &[u32]) {
        let body = self.body;
        let mut phis: FxHashMap<(u32, u32), Vec<(Variable, Atom)>> = FxHashMap::default();
        // Backwards, since a phi's inputs mostly come before it.
        for (index, block) in body.blocks.iter().enumerate().rev() {
            for phi in &block.phis {
                let (Some(&variable), Node::Phi { inputs, .. }) =
                    (self.anchors.variables.get(phi), body.node(*phi))
                else {
                    continue;
                };
                for &(from, input) in inputs.iter().filter(|input| input.0 != NOWHERE) {
                    let atom = self.atom(input, from);
                    phis.entry((from, index as u32)).or_default().push((variable, atom));
                }
            }
        }
        for (block, from) in self.outline.blocks.iter_mut().zip(0..) {
            for edge in &mut block.edges {
                edge.phis = phis.get(&(from, edge.to)).map_or(&[][..], |all| all).into();
            }
        }
        for (node, op) in body.ops() {
            match (op, self.anchors.variables.get(&node)) {
                (Op::Call(_), Some(&variable)) => {
                    self.outline.calls[call_of[node.0 as usize] as usize].result = Some(variable)
                }
                (&Op::Parameter { index, .. }, Some(&variable))
                    if self.tested.contains_key(&node) =>
                {
                    self.outline.switches.push((index as usize, variable))
                }
                _ => {}
            }
        }
    }
}
