//! How the instructions of a function derive one address from another.

use racelens_ir::{Argument, Name, NodeId, Op, Operand, POINTER_SIZE, Type, TypeKind};
use rustc_hash::FxHashMap;

use super::Body;
use crate::memory::{Move, pointer_slots, size_of};

fn name_of_pointer(record: Type, field: u32) -> Option<(Name, u64)> {
    let field = record.as_record()?.fields.get(field as usize)?;
    let mut element = field.ty;
    while let TypeKind::Array { element: inner, .. } = *element {
        element = inner;
    }
    element.is_pointer().then_some((field.name?, field.offset))
}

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

    /// The name and offset of the pointer field, or array of pointers, that an address is in.
    pub fn pointer_field(&self, address: Operand) -> Option<(Name, u64)> {
        self.field_at(address).and_then(|(record, field)| name_of_pointer(record, field))
    }

    /// The record that each pointer is first used as.
    pub fn records_by_pointer(&self) -> FxHashMap<Operand, Type> {
        let mut records = FxHashMap::default();
        for (_, op) in self.ops() {
            if let Op::Member { base, record, .. } = *op {
                records.entry(self.uncast(base)).or_insert(record);
            }
        }
        records
    }

    /// A pointer to a record, cast to a pointer to a pointer, is the address of its first field.
    pub fn first_field_by_cast(
        &self,
        address: Operand,
        records: &FxHashMap<Operand, Type>,
    ) -> Option<(Name, u64)> {
        let &Op::Convert { pointee: Some(pointee), .. } = self.op(address)? else { return None };
        let record = pointee.is_pointer().then(|| self.uncast(address))?;
        if let Operand::Node(node) = record
            && self.derivation(node).is_some()
        {
            return None;
        }
        name_of_pointer(*records.get(&record)?, 0)
    }

    /// Whether an address that is used for pointers was computed in a way that may lead to a field:
    /// by bytes from a record, or by steps from a cast, from another field or through a union.
    pub fn is_computed_field(&self, mut address: Operand) -> bool {
        let (mut is_stepped, mut is_cast) = (false, false);
        loop {
            address = match self.op(address) {
                Some(&Op::Step { base, index: Operand::Int(0), .. }) => base,
                Some(&Op::Step { scale, .. }) if is_cast => {
                    return scale.abs() == 1;
                }
                Some(&Op::Step { base, scale, .. }) if scale.unsigned_abs() == POINTER_SIZE => {
                    is_stepped = true;
                    base
                }
                Some(&Op::Convert { value, from, pointee: Some(pointee), .. }) => {
                    is_cast |= pointee.is_pointer();
                    if !from.is_pointer() {
                        return is_cast && matches!(self.op(value), Some(Op::Binary { .. }));
                    } else if !is_cast && is_stepped {
                        return false;
                    }
                    value
                }
                Some(Op::Member { .. }) if !is_cast => {
                    return is_stepped && self.pointer_field(address).is_some();
                }
                // What a call returns is taken to be the array that it is used as.
                Some(Op::Call(_)) => return false,
                Some(&Op::Decay { base, .. }) => {
                    return !is_cast
                        && self.pointer_field(base).is_some()
                        && self.overlays_record(base);
                }
                _ => return is_cast && is_stepped,
            };
        }
    }

    /// Whether it is a member of a union that also holds a record.
    fn overlays_record(&self, address: Operand) -> bool {
        let Some(Op::Member { record, .. }) = self.op(address) else { return false };
        record.as_record().is_some_and(|union| {
            union.is_union && union.fields.iter().any(|field| field.ty.as_record().is_some())
        })
    }

    /// Whether it is the address of a record with several pointers, cast to that of a pointer.
    pub fn is_record_as_array(&self, address: Operand) -> bool {
        let pointee = |operand| match self.op(operand) {
            Some(&Op::Convert { value, pointee: Some(pointee), .. }) => Some((value, pointee)),
            _ => None,
        };
        let record = pointee(address).filter(|it| it.1.is_pointer()).and_then(|it| pointee(it.0));
        record.is_some_and(|(_, ty)| pointer_slots(ty).iter().any(|slot| slot.0 > 0))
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
