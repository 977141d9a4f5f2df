//! Roots: the objects that a function may have to itself, and the pointers that lead into them.
//!
//! A root is what a pointer parameter points to, a local in memory, or the result of a call. It
//! stays *fresh* until a pointer that may carry it is stored or handed on.

use racelens_ir::{NodeId, Op, Operand, TypeKind};
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::{Body, Node, for_each_operand};

/// A set of roots. The low bits are the parameters, by index.
pub type Roots = u64;

const PARAMETER_BITS: u32 = 12;
pub const PARAMETERS: Roots = (1 << PARAMETER_BITS) - 1;
/// Longer chains of fields and steps are not followed to their base.
pub const ADDRESS_DEPTH: usize = 32;

#[derive(Debug, Default, PartialEq, Eq)]
pub struct RootMap {
    /// For each operand that derives from no other, the roots that it is surely inside one of.
    inside: FxHashMap<Operand, Roots>,
    carries: FxHashMap<Operand, Roots>,
    /// Each with its root.
    pub locals: Vec<(u32, Roots)>,
}

pub fn root_of_parameter(index: usize) -> Roots {
    if index < PARAMETER_BITS as usize { 1 << index } else { 0 }
}

impl Body {
    /// What an address is computed from: its base, and the indexes on the way.
    pub fn address_parts(&self, mut address: Operand) -> (Operand, SmallVec<[Operand; 2]>) {
        let mut indexes = SmallVec::new();
        for _ in 0..ADDRESS_DEPTH {
            address = match self.op(address) {
                Some(&(Op::Member { base, .. } | Op::Decay { base, .. })) => base,
                Some(&Op::Step { base, index, .. }) => {
                    indexes.push(self.unwidened(index));
                    base
                }
                Some(&Op::Convert { value, from, to, .. })
                    if from.is_pointer() && to.is_pointer() =>
                {
                    value
                }
                _ => break,
            };
        }
        (self.unwidened(address), indexes)
    }

    /// An integer before any conversions that keep its value.
    pub fn unwidened(&self, mut number: Operand) -> Operand {
        while let Some(&Op::Convert { value, from, to, .. }) = self.op(number)
            && !from.is_pointer()
            && !to.is_pointer()
            && crate::values::Range::of_type(from).survives(from, to)
        {
            number = value;
        }
        number
    }
}

impl RootMap {
    pub fn of(body: &Body) -> Self {
        let (mut map, mut locals, mut calls) = (Self::default(), Vec::new(), Vec::new());
        for (node, op) in body.ops() {
            match op {
                &Op::Parameter { index, ty } if ty.is_pointer() => {
                    map.add_root(Operand::Node(node), root_of_parameter(index as usize))
                }
                Op::Call(call) => {
                    calls.extend(call.returns.is_pointer().then_some(Operand::Node(node)));
                    let bases = call.arguments.iter().map(|it| body.address_parts(it.value).0);
                    locals.extend(bases.filter_map(|base| match base {
                        Operand::Local(local) => Some(local),
                        _ => None,
                    }));
                }
                _ => {}
            }
        }
        locals.sort_unstable();
        locals.dedup();
        // Where a function has too many of one kind, none of them is followed.
        let mut next = PARAMETER_BITS;
        for kind in [calls, locals.into_iter().map(Operand::Local).collect()] {
            if next as usize + kind.len() <= Roots::BITS as usize {
                for operand in kind {
                    map.add_root(operand, 1 << next);
                    if let Operand::Local(local) = operand {
                        map.locals.push((local.0, 1 << next));
                    }
                    next += 1;
                }
            }
        }
        map.follow_phis(body);
        map.spread(body);
        while map.has_stale_loop(body) {
            map.spread(body);
        }
        map
    }

    fn add_root(&mut self, operand: Operand, root: Roots) {
        self.inside.insert(operand, root);
        self.carries.insert(operand, root);
    }

    /// A phi of a loop may hold an earlier object of a call, so it counts only if it just steps.
    fn follow_phis(&mut self, body: &Body) {
        for (block, index) in body.blocks.iter().zip(0..) {
            for &phi in &block.phis {
                let Node::Phi { inputs, ty } = body.node(phi) else { continue };
                let join =
                    |all: Roots, &(from, input): &(u32, Operand)| match body.address_parts(input).0
                    {
                        base if base == Operand::Node(phi) || input == Operand::Int(0) => Some(all),
                        _ if from >= index => None,
                        base => self.inside.get(&base).filter(|&&it| it != 0).map(|&it| all | it),
                    };
                if let Some(all) = inputs.iter().try_fold(0, join).filter(|_| ty.is_pointer()) {
                    self.inside.insert(Operand::Node(phi), all);
                }
            }
        }
    }

    /// Passes what is carried on through the function once.
    fn spread(&mut self, body: &Body) {
        for &node in body.blocks.iter().flat_map(|block| block.phis.iter().chain(&block.nodes)) {
            let mut all = 0;
            let mut take = |operand: &Operand| all |= self.carried(*operand);
            match body.node(node) {
                Node::Phi { inputs, .. } => inputs.iter().for_each(|input| take(&input.1)),
                Node::Op(
                    Op::Member { base, .. } | Op::Decay { base, .. } | Op::Step { base, .. },
                ) => take(base),
                Node::Op(Op::Convert { value, to, .. }) if to.is_pointer() => take(value),
                // A call may return what it was given.
                Node::Op(op @ Op::Call(call)) if call.returns.is_pointer() => {
                    for_each_operand(op, take)
                }
                _ => {}
            }
            if all & !self.carried(Operand::Node(node)) != 0 {
                *self.carries.entry(Operand::Node(node)).or_default() |= all;
            }
        }
    }

    /// Whether something has reached the end of a loop that its head does not carry yet.
    fn has_stale_loop(&self, body: &Body) -> bool {
        let mut phis = body.blocks.iter().filter(|it| it.is_loop_head).flat_map(|it| &it.phis);
        phis.any(|&phi| {
            let Node::Phi { inputs, .. } = body.node(phi) else { return false };
            let known = self.carried(Operand::Node(phi));
            inputs.iter().any(|input| self.carried(input.1) & !known != 0)
        })
    }

    fn carried(&self, operand: Operand) -> Roots {
        self.carries.get(&operand).copied().unwrap_or(0)
    }

    /// The parameters that are roots.
    pub fn parameters(&self) -> Roots {
        self.carries.values().fold(0, |all, roots| all | roots & PARAMETERS)
    }

    /// The roots that it is surely inside one of, and those that it may carry.
    pub fn of_operand(&self, body: &Body, operand: Operand) -> (Roots, Roots) {
        let inside = self.inside.get(&body.address_parts(operand).0);
        (inside.copied().unwrap_or(0), self.carried(operand))
    }

    pub fn of_call(&self, call: NodeId) -> Roots {
        self.inside.get(&Operand::Node(call)).copied().unwrap_or(0)
    }

    /// The roots that are no longer followed after an instruction other than a call.
    pub fn published_by(&self, op: &Op) -> Roots {
        let mut all = 0;
        match *op {
            Op::Store { value, .. } | Op::Update { value, .. } => all = self.carried(value),
            Op::Convert { value, to, .. } if !to.is_pointer() && *to != TypeKind::Bool => {
                all = self.carried(value)
            }
            Op::AsmOutput { .. } | Op::AsmMemory { .. } => {
                for_each_operand(op, |&operand| all |= self.carried(operand))
            }
            _ => {}
        }
        all
    }
}
