//! How the instructions of a function derive one address from another.

use racelens_ir::{Argument, NodeId, Op, Operand, POINTER_SIZE, Type, TypeKind};

use super::Body;
use crate::memory::{Move, size_of};

impl Body {
    /// How a node derives a pointer from another, whatever the values of its operands.
    pub fn derivation(&self, node: NodeId) -> Option<(Operand, Move)> {
        Some(match *self.op(Operand::Node(node))? {
            Op::Member { base, record, field } => {
                (base, Move::By(record.as_record()?.fields.get(field as usize)?.offset as i64))
            }
            Op::Decay { base, array } if self.is_row(base) => (base, Move::into_row(array)),
            Op::Decay { base, array } => {
                let ends_record = |&(record, field): &(Type, u32)| {
                    record.as_record().is_some_and(|record| {
                        record.is_union || record.fields.len() == field as usize + 1
                    })
                };
                let is_variable = !matches!(base, Operand::Node(_));
                (
                    base,
                    Move::into_field_array(
                        array,
                        !is_variable && self.field_at(base).as_ref().is_none_or(ends_record),
                    ),
                )
            }
            Op::Step { base, index: Operand::Int(index), scale }
                if index == 0 || self.reinterpreting_steps.contains(node.0) =>
            {
                (base, Move::By(index.saturating_mul(scale)))
            }
            // A large step back in bytes leaves a member for the record around it.
            Op::Step { base, index: Operand::Int(index), scale }
                if scale.abs() == 1 && index.saturating_mul(scale) <= -4 =>
            {
                (base, Move::Anywhere)
            }
            Op::Step { base, scale, .. } => {
                (base, Move::any_step(u32::try_from(scale.unsigned_abs()).unwrap_or(0)))
            }
            Op::Convert { value, from, to, .. } if from.is_pointer() && to.is_pointer() => {
                (value, Move::By(0))
            }
            _ => return None,
        })
    }

    /// Whether the array at this address may be an element of another.
    fn is_row(&self, address: Operand) -> bool {
        matches!(address, Operand::Node(_)) && !matches!(self.op(address), Some(Op::Member { .. }))
    }

    /// The size of the field that an argument is the address of, if it is one.
    pub fn field_size(&self, argument: &Argument) -> Option<u32> {
        let Op::Member { record, field, .. } = self.op(self.uncast(argument.value))? else {
            return None;
        };
        Some(size_of(record.as_record()?.fields.get(*field as usize)?.ty))
    }

    /// Where a stored byte or word was read from, if it may be part of a pointer that is copied.
    pub fn raw_source(&self, mut value: Operand, ty: Type) -> Option<Operand> {
        while let Some(&Op::Convert { value: inner, .. }) = self.op(value) {
            value = inner;
        }
        let &Op::Load { address, .. } = self.op(value)? else { return None };
        (self.is_raw(address) && (size_of(ty) == 1 || size_of(ty) >= 8)).then_some(address)
    }

    pub fn is_raw(&self, address: Operand) -> bool {
        matches!(address, Operand::Node(_)) && !matches!(self.op(address), Some(Op::Member { .. }))
    }

    /// The union that is just one pointer, of which the address is a smaller part.
    pub fn pointer_in_parts(&self, mut address: Operand) -> Option<Operand> {
        let start = address;
        loop {
            address = match *self.op(address)? {
                Op::Member { base, record, field } => {
                    let layout = record.as_record()?;
                    if layout.is_union && layout.size == POINTER_SIZE {
                        let ty = layout.fields.get(field as usize)?.ty;
                        let is_part = address != start || matches!(*ty, TypeKind::BitFields { .. });
                        let has_pointer = layout.fields.iter().any(|field| field.ty.is_pointer());
                        return (is_part && has_pointer).then_some(base);
                    }
                    base
                }
                Op::Decay { base, .. } => base,
                Op::Step { base, .. } if matches!(self.op(base), Some(Op::Decay { .. })) => base,
                _ => return None,
            };
        }
    }
}
