//! Abstract objects: each stands for one or more variables or allocations.

use racelens_ir::{Name, Type};

use crate::link::{FunctionId, GlobalId};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct ObjectId(pub u32);

/// A copy of a function in the points-to solution. Small functions get one per call.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct InstanceId(pub u32);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum ObjectKey {
    Foreign,
    Wild,
    Inert,
    Global(GlobalId),
    /// `ordinal` tells apart the statics of one name, so that adding another moves nothing.
    Static {
        function: FunctionId,
        name: Name,
        ordinal: u32,
    },
    Local {
        instance: InstanceId,
        number: u32,
    },
    /// What call number `call` of the instance allocates.
    Heap {
        instance: InstanceId,
        call: u32,
    },
    /// The unnamed arguments of a variadic function.
    Unnamed(InstanceId),
    Function(FunctionId),
    /// A function with no body.
    External(Name),
    /// State inside a library, such as that of `strtok`.
    Hidden(&'static str),
    /// Every object of this type that lives outside the program.
    Outside(Type),
}

impl ObjectKey {
    /// Offsets mean nothing in it.
    pub fn has_no_parts(self) -> bool {
        matches!(
            self,
            Self::Foreign
                | Self::Wild
                | Self::Inert
                | Self::Unnamed(_)
                | Self::Function(_)
                | Self::External(_)
                | Self::Hidden(_)
        )
    }

    pub fn is_code(self) -> bool {
        matches!(self, Self::Function(_) | Self::External(_))
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Object {
    pub name: Option<Name>,
    /// For an allocation, the type of its elements, if the result is converted to one.
    pub ty: Option<Type>,
    pub size: Option<u32>,
    /// A run of the program has at most one of it.
    pub is_single: bool,
    /// It is among so many targets of some pointer that only its type tells it from them.
    pub is_in_crowd: bool,
    /// It stands for all allocations of its shape that are.
    pub is_summary: bool,
    /// More than one thread may reach it, and it can be written.
    pub is_shared: bool,
    pub is_const: bool,
    pub is_thread_local: bool,
    pub starts_zeroed: bool,
    /// The records that it holds although its type does not say so.
    pub puns: Vec<Type>,
}

impl Object {
    pub fn variable(name: Option<Name>, ty: Type) -> Self {
        // A record that ends in an array may be larger than its type says.
        let is_open_ended = ty
            .as_record()
            .and_then(|record| record.fields.last())
            .is_some_and(|last| last.ty.size().unwrap_or(0) == 0);
        let size = ty.size().and_then(|size| u32::try_from(size).ok()).filter(|_| !is_open_ended);
        Self { name, ty: Some(ty), size, ..Self::default() }
    }

    pub fn global(global: &racelens_ir::Global) -> Self {
        Self {
            is_single: !global.is_thread_local,
            is_shared: !global.is_thread_local && !global.is_const,
            is_const: global.is_const,
            is_thread_local: global.is_thread_local,
            ..Self::variable(Some(global.name), global.ty)
        }
    }

    pub fn hidden() -> Self {
        Self { is_shared: true, ..Self::default() }
    }
}
