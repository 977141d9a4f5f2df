//! How the source names a place that holds a pointer, and which two names can mean one place.
//!
//! Where the position of a pointer in its object is not known, as in a pool, the names are all that
//! keeps its fields apart. So precision there falls to that of an analysis by fields, and no further.

use racelens_ir::{POINTER_SIZE, Type, TypeKind};

use super::views::{begin_alike, begins_with};
use super::{Move, class_of, size_of};
use crate::collections::with_stack;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Slot {
    pub size: u32,
    /// The record that declares it, and its offset there.
    pub field: Option<(Type, u64)>,
    /// `None` for `void`, and where it is not known.
    pub pointee: Option<Type>,
}

/// So many bytes, of which any may be a pointer of any type.
impl From<u32> for Slot {
    fn from(size: u32) -> Self {
        Self { size, field: None, pointee: None }
    }
}

impl Slot {
    pub fn new(size: u32, field: Option<(Type, u64)>, pointee: Option<Type>) -> Self {
        // Pointers to numbers and to bytes are cast to each other freely.
        let pointee = pointee.and_then(|ty| match *class_of(ty) {
            TypeKind::Void => None,
            TypeKind::Record(_) | TypeKind::Function | TypeKind::Pointer => Some(ty),
            _ => Some(Type::new(TypeKind::Int { size: 1, signed: true })),
        });
        Self { size, field, pointee }
    }

    /// Bytes that are used as a number.
    pub fn number(size: u32) -> Self {
        Self { size, field: None, pointee: Some(Type::new(TypeKind::Bool)) }
    }

    /// Whether a pointer that is stored under the one name may be loaded under the other, given
    /// that their bytes may overlap. `is_placed` says that the types fix both positions.
    pub fn meets(self, other: Self, is_placed: bool) -> bool {
        match (self.field, other.field) {
            (Some(mine), Some(theirs)) if mine == theirs => true,
            (Some(mine), Some(theirs)) => {
                let lie_alike = mine.1 == theirs.1 && begin_alike(mine.0, theirs.0);
                (is_placed || lie_alike)
                    && (self.points_like(other) || (self.is_link() && other.is_link()))
            }
            _ => is_placed || self.points_like(other),
        }
    }

    fn points_like(self, other: Self) -> bool {
        let (Some(mine), Some(theirs)) = (self.pointee, other.pointee) else { return true };
        class_of(mine) == class_of(theirs) || begins_with(mine, theirs) || begins_with(theirs, mine)
    }

    /// It points to a record like its own, as in a list.
    fn is_link(self) -> bool {
        self.field.zip(self.pointee).is_some_and(|(it, to)| class_of(it.0) == class_of(to))
    }
}

/// A part of an aggregate that a copy of it may move pointers in.
#[derive(Clone)]
pub struct Carrier {
    /// From the start of the aggregate.
    pub path: Vec<Move>,
    pub slot: Slot,
    /// It is an array of bytes, in which the program may have placed anything.
    pub is_buffer: bool,
}

pub fn carriers(ty: Type) -> Vec<Carrier> {
    let mut all = Vec::new();
    add_carriers(ty, None, &mut Vec::new(), &mut all);
    all
}

fn add_carriers(
    ty: Type,
    field: Option<(Type, u64)>,
    path: &mut Vec<Move>,
    all: &mut Vec<Carrier>,
) {
    let depth = path.len();
    with_stack(|| match ty.kind() {
        TypeKind::Pointer => {
            let slot = Slot::new(size_of(ty), field, None);
            all.push(Carrier { path: path.clone(), slot, is_buffer: false })
        }
        TypeKind::Array { element, .. } if element.size() == Some(1) => {
            let buffer = Carrier { path: path.clone(), slot: size_of(ty).into(), is_buffer: true };
            all.extend((ty.size() >= Some(POINTER_SIZE)).then_some(buffer))
        }
        &TypeKind::Array { element, .. } if ty.size().is_some() => {
            path.extend([Move::into_field_array(ty, false), Move::any_step(size_of(element))]);
            add_carriers(element, field, path, all)
        }
        TypeKind::Record(record) => {
            for inner in &record.fields {
                path.truncate(depth);
                path.push(Move::By(inner.offset as i64));
                add_carriers(inner.ty, Some((ty, inner.offset)), path, all)
            }
        }
        _ => {}
    });
    path.truncate(depth);
}

/// Whether a value of this type may carry pointers.
pub fn carries_pointers(ty: Type) -> bool {
    with_stack(|| match ty.kind() {
        TypeKind::Pointer => true,
        TypeKind::Array { element, .. } if element.size() == Some(1) => {
            ty.size() >= Some(POINTER_SIZE)
        }
        &TypeKind::Array { element, .. } => ty.size().is_some() && carries_pointers(element),
        TypeKind::Record(record) => record.fields.iter().any(|it| carries_pointers(it.ty)),
        _ => false,
    })
}

#[cfg(test)]
mod tests {
    use super::super::views::tests::record;
    use super::*;

    #[test]
    fn fields_stay_apart_where_positions_are_not_known() {
        let (pointer, long) =
            (Type::new(TypeKind::Pointer), Type::new(TypeKind::Int { size: 8, signed: true }));
        let job = record("job", false, &[("key", long), ("next", pointer), ("data", pointer)]);
        let link = record("link", false, &[("next", pointer)]);
        let slot = |field, pointee| Slot::new(8, field, pointee);
        let (next, data) = (slot(Some((job, 8)), Some(job)), slot(Some((job, 16)), None));
        let other = slot(Some((link, 0)), Some(link));
        assert!(next.meets(next, false));
        assert!(!next.meets(data, false));
        assert!(next.meets(slot(None, Some(job)), false));
        assert!(!next.meets(slot(None, Some(long)), false));
        assert!(next.meets(slot(None, Some(long)), true));
        assert!(next.meets(other, true) && !next.meets(other, false));
    }
}
