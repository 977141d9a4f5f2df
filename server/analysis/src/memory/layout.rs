//! Questions about where things lie inside a type.

use racelens_ir::{Record, Type, TypeKind};

use super::{Move, Offsets, UNBOUNDED};
use crate::collections::with_stack;

/// The size of an access of this type.
pub fn size_of(ty: Type) -> u32 {
    ty.size().map_or(UNBOUNDED, |size| u32::try_from(size).unwrap_or(UNBOUNDED))
}

/// What compatible types have in common. A record may be incomplete in one file, so its name counts.
pub fn class_of(ty: Type) -> Type {
    match ty.kind() {
        TypeKind::Record(Record { name: name @ Some(_), is_union, .. }) => {
            Type::new(TypeKind::Record(Record {
                name: *name,
                is_union: *is_union,
                size: 0,
                fields: Vec::new(),
            }))
        }
        &TypeKind::Int { size, .. } => Type::new(TypeKind::Int { size, signed: true }),
        TypeKind::Array { element, .. } => class_of(*element),
        _ => ty,
    }
}

impl Move {
    /// What turns the address of an array of this type into that of its first element.
    pub fn into_array(array: Type) -> Self {
        let TypeKind::Array { element, length } = *array.kind() else { return Self::By(0) };
        // Arrays of length 0 or 1 are the old way to end a record in a flexible one.
        let length =
            length.filter(|&length| length > 1).and_then(|length| u32::try_from(length).ok());
        let stride = element.size().and_then(|size| u32::try_from(size).ok());
        Self::Into {
            stride: stride.unwrap_or(1),
            length: length.filter(|_| stride.is_some()).unwrap_or(UNBOUNDED),
        }
    }

    /// The same for one of an array of such arrays.
    pub fn into_row(array: Type) -> Self {
        match Self::into_field_array(array, false) {
            Self::Into { stride, length } if length != UNBOUNDED => Self::Row { stride, length },
            by => by,
        }
    }

    /// The same for an array that is, or is not, the last field of a record.
    pub fn into_field_array(array: Type, may_be_flexible: bool) -> Self {
        match (Self::into_array(array), array.kind()) {
            (Self::Into { stride, .. }, TypeKind::Array { length: Some(1), .. })
                if !may_be_flexible =>
            {
                Self::Into { stride, length: 1 }
            }
            (by, _) => by,
        }
    }
}

/// Visits the type and every member inside it, with the positions that the member has.
pub fn for_each_member(ty: Type, at: Offsets, visit: &mut impl FnMut(Type, Offsets)) {
    visit(ty, at);
    with_stack(|| match ty.kind() {
        TypeKind::Array { element, .. } => {
            let step = Move::any_step(size_of(*element));
            if let Some(inside) =
                at.moved(Move::into_field_array(ty, false)).and_then(|first| first.moved(step))
            {
                for_each_member(*element, inside, visit);
            }
        }
        TypeKind::Record(record) => {
            for field in &record.fields {
                if let Some(inside) = at.moved(Move::By(field.offset as i64)) {
                    for_each_member(field.ty, inside, visit);
                }
            }
        }
        _ => {}
    });
}

/// The C path, such as `.stats.hits` or `[3].lock`, to the smallest part of a `ty` that holds
/// `size` bytes at these positions, and that part's type. `stop` ends the descent early.
pub fn field_path(
    mut ty: Type,
    offsets: Offsets,
    size: u32,
    stop: impl Fn(Type) -> bool,
) -> (String, Type) {
    let mut path = String::new();
    let mut offset = offsets.low() as u64;
    let size = u64::from(size);
    if offsets == Offsets::ANYWHERE && !matches!(ty.kind(), TypeKind::Array { .. }) {
        return (path, ty);
    }
    while !stop(ty) {
        match ty.kind() {
            TypeKind::Array { element, .. } => {
                let Some(stride) = element.size().filter(|&stride| stride >= size.max(1)) else {
                    break;
                };
                match offsets.exact() {
                    Some(_) => path += &format!("[{}]", offset / stride),
                    None => path += "[]",
                }
                (ty, offset) = (*element, offset % stride);
            }
            TypeKind::Record(record) => {
                let holds = |field: &&racelens_ir::Field| {
                    field.offset <= offset
                        && field.ty.size().is_none_or(|room| offset + size <= field.offset + room)
                };
                let Some(field) = record.fields.iter().find(holds) else { break };
                if let Some(name) = field.name {
                    path += &format!(".{name}");
                }
                (ty, offset) = (field.ty, offset - field.offset);
            }
            _ => break,
        }
    }
    (path, ty)
}
