//! C types as the analysis needs them: sizes and layouts, without qualifiers or pointees.
//!
//! Leaving out the pointee keeps types finite, so equal layouts in different files intern to one
//! value. Where a pointee matters, the instruction carries it.

use std::ops::Deref;

use internment::Intern;

use crate::Name;

/// The size of a pointer in bytes.
pub const POINTER_SIZE: u64 = 8;

/// An interned [`TypeKind`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Type(Intern<TypeKind>);

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum TypeKind {
    Void,
    Bool,
    /// Integers, characters and enumerations.
    Int {
        size: u8,
        signed: bool,
    },
    /// Numbers whose value is not followed: floating, complex and vector types.
    Opaque {
        size: u32,
    },
    /// A whole run of adjacent bit-fields, which is one memory location.
    BitFields {
        size: u32,
    },
    Pointer,
    /// `length` is `None` for flexible, variable-length and incomplete arrays.
    Array {
        element: Type,
        length: Option<u64>,
    },
    Record(Record),
    Function,
}

/// A struct or a union. An incomplete one has no fields and size 0.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Record {
    /// As the user writes it: `struct conn`, or the typedef name of a record without a tag.
    pub name: Option<Name>,
    pub is_union: bool,
    pub size: u64,
    pub fields: Vec<Field>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Field {
    /// `None` for an anonymous struct or union.
    pub name: Option<Name>,
    /// In bytes. Every bit-field of a run has the offset and the type of the whole run.
    pub offset: u64,
    pub ty: Type,
}

impl Type {
    pub fn new(kind: TypeKind) -> Self {
        Self(Intern::new(kind))
    }

    pub fn kind(self) -> &'static TypeKind {
        self.0.as_ref()
    }

    /// The size in bytes, or `None` where the type does not fix one.
    pub fn size(self) -> Option<u64> {
        match self.kind() {
            TypeKind::Void | TypeKind::Function => None,
            TypeKind::Bool => Some(1),
            TypeKind::Int { size, .. } => Some(u64::from(*size)),
            TypeKind::Opaque { size } | TypeKind::BitFields { size } => Some(u64::from(*size)),
            TypeKind::Pointer => Some(POINTER_SIZE),
            TypeKind::Array { element, length } => element.size()?.checked_mul((*length)?),
            TypeKind::Record(record) => (!record.fields.is_empty()).then_some(record.size),
        }
    }

    pub fn is_pointer(self) -> bool {
        matches!(self.kind(), TypeKind::Pointer)
    }

    pub fn is_aggregate(self) -> bool {
        matches!(self.kind(), TypeKind::Array { .. } | TypeKind::Record(_))
    }

    pub fn as_record(self) -> Option<&'static Record> {
        match self.kind() {
            TypeKind::Record(record) => Some(record),
            _ => None,
        }
    }
}

impl Deref for Type {
    type Target = TypeKind;

    fn deref(&self) -> &TypeKind {
        self.kind()
    }
}
