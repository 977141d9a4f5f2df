//! Where the members of a record lie, by the System V rules.

use racelens_ir::{Field, Name, Type, TypeKind};
use rustc_hash::FxHashMap;

use crate::types::Ty;

/// A member as it was declared.
pub struct Declared {
    pub name: Option<Name>,
    pub ty: Ty,
    pub lowered: Type,
    pub size: u64,
    pub alignment: u64,
    /// What `aligned` or `_Alignas` asks for, or 1.
    pub requested: u64,
    pub is_packed: bool,
    pub width: Option<u8>,
}

#[derive(Clone, Copy, Debug)]
pub struct BitField {
    pub width: u8,
    /// The type of the run that it belongs to.
    pub run: Type,
}

#[derive(Clone, Copy)]
pub struct Member {
    pub ty: Ty,
    pub offset: u64,
    pub bits: Option<BitField>,
}

pub struct Layout {
    /// In the order of the IR's fields. Unnamed bit-fields are left out.
    pub members: Vec<Member>,
    /// The member that has each name, or the anonymous member that holds it.
    pub by_name: FxHashMap<Name, u32>,
    pub is_union: bool,
    pub size: u64,
    pub alignment: u64,
    pub lowered: Type,
    /// How many aggregates lie inside one another in it.
    pub depth: usize,
}

pub struct Rules {
    pub name: Option<Name>,
    pub is_union: bool,
    pub requested: u64,
    /// The most that `#pragma pack` allows, or 0.
    pub pack: u64,
}

fn bytes(bits: u128) -> u64 {
    bits.div_ceil(8).min(i64::MAX as u128) as u64
}

impl Layout {
    /// `by_name` lacks the names inside anonymous members, and `depth` is 1.
    pub fn new(declared: &[Declared], rules: &Rules) -> Self {
        let (mut members, mut fields) = (Vec::<Member>::new(), Vec::<Field>::new());
        let (mut next, mut end, mut alignment) = (0u128, 0u128, rules.requested);
        // The first member and the offset of the run of bit-fields that is open.
        let mut run: Option<(usize, u64)> = None;
        let close = |run: &mut Option<(usize, u64)>, members: &mut [Member], end: u128| {
            let Some((first, offset)) = run.take() else { return };
            let size = (bytes(end) - offset) as u32;
            let run = Type::new(TypeKind::BitFields { size });
            for member in &mut members[first..] {
                member.offset = offset;
                member.bits = member.bits.map(|bits| BitField { run, ..bits });
            }
        };
        for member in declared {
            if rules.is_union || member.width.is_none_or(|width| width == 0) {
                close(&mut run, &mut members, next);
            }
            // For a bit-field, `#pragma pack` overrides the attribute.
            let is_packed = member.is_packed && (rules.pack == 0 || member.width.is_none());
            let natural = if is_packed { 1 } else { member.alignment };
            let mut aligned = natural.max(member.requested);
            if rules.pack != 0 {
                aligned = aligned.min(rules.pack);
            }
            let mut from = if rules.is_union { 0 } else { next };
            if member.requested > 1 {
                from = from.next_multiple_of(u128::from(member.requested.min(aligned)) * 8);
            }
            let unit = u128::from(member.alignment) * 8;
            let start = match member.width {
                None => from.next_multiple_of(u128::from(aligned) * 8),
                Some(0) => from.next_multiple_of(unit.max(u128::from(member.requested) * 8)),

                Some(_) if member.is_packed || rules.pack != 0 => from,
                Some(width) if from % unit + u128::from(width) > u128::from(member.size) * 8 => {
                    from.next_multiple_of(unit)
                }
                Some(_) => from,
            };
            next = start + member.width.map_or(u128::from(member.size) * 8, u128::from);
            end = end.max(next);
            let offset = bytes(start - start % 8);
            if member.width.is_some_and(|width| width > 0) {
                run.get_or_insert((members.len(), offset));
            }
            if member.width.is_none() || member.name.is_some() {
                alignment = alignment.max(aligned);
                let bits = member.width.map(|width| BitField { width, run: member.lowered });
                members.push(Member { ty: member.ty, offset, bits });
                fields.push(Field { name: member.name, offset, ty: member.lowered });
            }
        }
        close(&mut run, &mut members, next);
        let mut by_name = FxHashMap::default();
        for (index, (field, member)) in (0..).zip(fields.iter_mut().zip(&members)) {
            field.offset = member.offset;
            field.ty = member.bits.map_or(field.ty, |bits| bits.run);
            by_name.extend(field.name.map(|name| (name, index)));
        }
        let size = bytes(end.next_multiple_of(u128::from(alignment) * 8));
        let Rules { name, is_union, .. } = *rules;
        let lowered =
            Type::new(TypeKind::Record(racelens_ir::Record { name, is_union, size, fields }));
        Self { members, by_name, is_union, size, alignment, lowered, depth: 1 }
    }
}
