//! How the instructions of a function derive one address from another.

use racelens_ir::{Argument, Name, NodeId, Op, Operand, Type, TypeKind};

use super::Body;
use crate::memory::{Move, size_of};

impl Body {
    /// How a node derives a pointer from another, whatever the values of its operands.
    pub fn derivation(&self, node: NodeId) -> Option<(Operand, Move)> {
        Some(match *self.op(Operand::Node(node))? {
            Op::Member { base, record, field } => {
                (base, Move::By(record.as_record()?.fields.get(field as usize)?.offset as i64))
            }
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

    /// The name and offset of the pointer field, or array of pointers, that an address is in.
    pub fn pointer_field(&self, address: Operand) -> Option<(Name, u64)> {
        let (record, field) =
            self.field_at(address).or_else(|| self.first_field_by_cast(address))?;
        let field = record.as_record()?.fields.get(field as usize)?;
        let mut element = field.ty;
        while let TypeKind::Array { element: inner, .. } = *element {
            element = inner;
        }
        element.is_pointer().then_some((field.name?, field.offset))
    }

    /// A pointer to a record, cast to a pointer to a pointer, is the address of its first field.
    fn first_field_by_cast(&self, address: Operand) -> Option<(Type, u32)> {
        let &Op::Convert { pointee: Some(pointee), .. } = self.op(address)? else { return None };
        let record = pointee.is_pointer().then(|| self.uncast(address))?;
        if let Operand::Node(node) = record
            && self.derivation(node).is_some()
        {
            return None;
        }
        self.ops().find_map(|(_, op)| match *op {
            Op::Member { base, record: ty, .. } if self.uncast(base) == record => Some((ty, 0)),
            _ => None,
        })
    }

    /// Whether the address is plainly a pointer field, and in no union.
    pub fn is_named_field(&self, mut address: Operand) -> bool {
        // A first field is also reached by casting a pointer to its record.
        let is_pointer = self.pointer_field(address).is_some_and(|(_, offset)| offset > 0);
        if let Some(&Op::Step { base, .. }) = self.op(address)
            && matches!(self.op(base), Some(Op::Decay { .. }))
        {
            address = base;
        }
        let start = address;
        while let Some(
            &(Op::Member { base, record: outer, .. } | Op::Decay { base, array: outer }),
        ) = self.op(address)
        {
            if outer.as_record().is_some_and(|outer| outer.is_union) {
                return false;
            }
            address = base;
        }
        is_pointer && address != start
    }
}
