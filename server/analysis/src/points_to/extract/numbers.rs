//! Pointers that become numbers.
//!
//! One is followed while it stays whole and inside the function. Once it is stored, passed on or
//! cut into parts it is *exposed*, and any number that becomes a pointer may be it.

use racelens_ir::{BinaryOp, Exit, NodeId, Op, Operand, POINTER_SIZE, Type, TypeKind};
use rustc_hash::FxHashSet;

use super::{Extractor, is_word};
use crate::memory::{carries_pointers, size_of};
use crate::points_to::constraints::{Rule, Variable};
use crate::summary::{Node, is_comparison};

impl Extractor<'_> {
    pub(super) fn is_carrier(&self, operand: Operand) -> bool {
        match operand {
            Operand::Node(node) => self.carriers.contains(node.0),
            _ => false,
        }
    }

    /// Whether a number is too short to be an address, but for conversions.
    pub(super) fn is_narrow(&self, mut number: Operand) -> bool {
        while let Some(&Op::Convert { value, from, .. }) = self.body.op(number) {
            number = value;
            if from.is_pointer() {
                return false;
            }
        }
        let Operand::Node(node) = number else { return false };
        self.body.result_type(node).is_some_and(|ty| size_of(ty) < POINTER_SIZE as u32)
    }

    /// Whether a number at this address may have been written, or may be read, as a pointer.
    pub(super) fn is_punned(&self, address: Operand) -> bool {
        match self.body.uncast(address) {
            Operand::Local(local) => !self.function.locals[local.0 as usize].ty.is_aggregate(),
            uncast => match self.body.op(uncast) {
                Some(&Op::Member { record, field, .. }) => {
                    record.as_record().is_some_and(|fields| {
                        (fields.is_union && carries_pointers(record))
                            || fields
                                .fields
                                .get(field as usize)
                                .is_some_and(|field| field.ty.is_pointer())
                    })
                }
                _ => uncast != address && matches!(uncast, Operand::Global(_) | Operand::Static(_)),
            },
        }
    }

    pub(super) fn find_carriers(&mut self) {
        let mut changed = true;
        while std::mem::take(&mut changed) {
            for &node in
                self.body.blocks.iter().flat_map(|block| block.phis.iter().chain(&block.nodes))
            {
                let carries = match self.body.node(node) {
                    Node::Phi { inputs, .. } => inputs.iter().any(|input| self.is_carrier(input.1)),
                    Node::Op(Op::Convert { value, from, to, .. }) => {
                        is_word(*to) && (from.is_pointer() || self.is_carrier(*value))
                    }
                    Node::Op(Op::Load { address, ty, .. } | Op::Update { address, ty, .. }) => {
                        is_word(*ty) && self.is_punned(*address)
                    }
                    Node::Op(Op::Binary { op: BinaryOp::Distance, .. }) => false,
                    Node::Op(Op::Binary { op, left, right, ty }) => {
                        is_word(*ty)
                            && !is_comparison(*op)
                            && (self.is_carrier(*left) || self.is_carrier(*right))
                    }
                    Node::Op(Op::AsmOutput { ty, .. }) => is_word(*ty),
                    _ => false,
                };
                changed |= carries && self.carriers.insert(node.0);
            }
        }
    }

    pub(super) fn find_lasting(&mut self) {
        let (body, mut waiting) = (self.body, Vec::new());
        for (_, op) in body.ops() {
            match *op {
                Op::Store { value, .. } | Op::Update { value, .. } => waiting.push(value),
                Op::Convert { value, from, to, .. } if to.is_pointer() && !from.is_pointer() => {
                    waiting.push(value)
                }
                Op::Call(ref call) => waiting.extend(call.arguments.iter().map(|it| it.value)),
                _ => {}
            }
        }
        for block in &body.blocks {
            if let Exit::Return { value, .. } = block.exit {
                waiting.extend(value);
            }
        }
        while let Some(operand) = waiting.pop() {
            let Operand::Node(node) = operand else { continue };
            if !self.lasting.insert(node.0) {
                continue;
            }
            match *body.node(node) {
                Node::Phi { ref inputs, .. } => waiting.extend(inputs.iter().map(|input| input.1)),
                Node::Op(Op::Convert { value, to, .. }) if *to != TypeKind::Bool => {
                    waiting.push(value)
                }
                Node::Op(Op::Binary { op, left, right, .. }) if !is_comparison(op) => {
                    waiting.extend([left, right])
                }
                _ => {}
            }
        }
    }

    /// Adds the rule for an instruction after which a pointer is no longer plain to see.
    pub(super) fn disguise(&mut self, node: NodeId, op: &Op, to: Option<Variable>) -> Option<()> {
        let lasts = self.lasting.contains(node.0);
        let rule = match *op {
            Op::Convert { value, from, to: part, .. } if to.is_none() && !part.is_pointer() => {
                let is_address = from.is_pointer() || self.is_carrier(value);
                (lasts && is_address && *part != TypeKind::Bool).then_some(())?;
                Rule::Expose(self.pointer(value)?)
            }
            Op::Convert { value, pointee: Some(new), .. } => self.pun(value, new)?,
            Op::Load { address, ty, .. }
            | Op::Store { address, ty, value: Operand::Node(_), .. }
            | Op::Update { address, ty, .. }
                if is_word(ty) && self.is_cast_parameter(address) =>
            {
                let is_written = !matches!(op, Op::Load { .. });
                Rule::CastWord { address: self.pointer(address)?, is_written }
            }
            Op::Load { address, ty, .. } | Op::Store { address, ty, .. } if !ty.is_pointer() => {
                let address = self.pointer(self.body.pointer_in_parts(address)?)?;
                Rule::Pun { address, size: POINTER_SIZE as u32, is_array: false }
            }
            Op::Binary { op: op @ (BinaryOp::Add | BinaryOp::Sub), left, right, .. } => {
                let is_number = |it| matches!(it, Operand::Node(_)) && !self.is_carrier(it);
                if is_number(left) || is_number(right) {
                    Rule::AddDifference { to: to? }
                } else if op == BinaryOp::Sub && lasts && self.is_cast(left) && self.is_cast(right)
                {
                    // Adding the difference leads to the one, and subtracting it to the other.
                    let subtracted = self.pointer(right).map(Rule::Subtract);
                    self.out.rules.extend(subtracted);
                    Rule::Subtract(self.pointer(left)?)
                } else {
                    return None;
                }
            }
            _ => return None,
        };
        self.out.rules.push(rule);
        Some(())
    }

    /// Other addresses that are cast to words are mostly the headers of an allocator's blocks.
    fn is_cast_parameter(&self, address: Operand) -> bool {
        let uncast = self.body.uncast(address);
        uncast != address && matches!(self.body.op(uncast), Some(Op::Parameter { .. }))
    }

    fn is_cast(&self, number: Operand) -> bool {
        matches!(self.body.op(number), Some(Op::Convert { from, .. }) if from.is_pointer())
    }

    /// The rule for a cast of an address from pointers to numbers, or the other way.
    fn pun(&mut self, address: Operand, new: Type) -> Option<Rule> {
        let &Op::Convert { pointee: Some(old), .. } = self.body.op(address)? else { return None };
        let source = self.body.op(self.body.uncast(address));
        let is_pun = match *new {
            TypeKind::Pointer => is_word(old),
            // Narrow numbers behind an array of pointers are the next part of one allocation.
            TypeKind::Int { size: 4, .. } => {
                old.is_pointer() && !matches!(source, Some(Op::Step { .. }))
            }
            _ => is_word(new) && carries_pointers(old),
        };
        is_pun.then_some(())?;
        let is_one = matches!(source, Some(Op::Member { .. }));
        Some(Rule::Pun { address: self.pointer(address)?, size: size_of(old), is_array: !is_one })
    }

    pub(super) fn note_made_pointers(&mut self) {
        let (body, mut sources) = (self.body, FxHashSet::default());
        for (_, op) in body.ops() {
            let &Op::Convert { mut value, from, to, .. } = op else { continue };
            if to.is_pointer() && is_word(from) {
                while let Some(&Op::Convert { value: inner, from, .. }) = body.op(value)
                    && is_word(from)
                {
                    value = inner;
                }
                sources.insert(match body.op(value) {
                    Some(&Op::Load { address: local @ Operand::Local(_), .. }) => local,
                    _ => value,
                });
            }
        }
        for (call, &node) in self.out.calls.iter_mut().zip(&self.wiring.calls) {
            let Some(Op::Call(made)) = body.op(Operand::Node(node)) else { continue };
            let mut addresses = made.arguments.iter().filter(|it| it.ty.is_pointer());
            call.makes_pointer = sources.contains(&Operand::Node(node))
                || addresses.any(|it| sources.contains(&it.value));
        }
    }
}
