//! What one function says about pointers, and nothing else about it.
//!
//! An edit that leaves these equal leaves the points-to solution alone, so they hold no node ids:
//! [`Wiring`] ties them back to the function.

use racelens_ir::{Declared, Global, Local, Name, NodeId, Symbol, Type};
use smallvec::SmallVec;

use crate::memory::{Move, Slot};

/// A set of targets that the solver computes, numbered within the function.
pub type Variable = u32;

pub type Path = SmallVec<[Step; 2]>;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Step {
    Move(Move),
    /// Keeps the targets that can be such a record.
    View(Type),
}

/// The targets of a variable, moved along a path.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Pointer {
    pub variable: Variable,
    pub path: Path,
}

#[derive(Debug, Default, PartialEq, Eq)]
pub struct Constraints {
    pub variables: u32,
    /// For each parameter that can carry a pointer, its variable.
    pub parameters: Vec<Option<Variable>>,
    /// What each parameter points to.
    pub pointees: Vec<Option<Type>>,
    /// The parameters that are aggregates with pointers in them.
    pub by_value: Vec<u32>,
    pub is_variadic: bool,
    pub returns_value: bool,
    pub result: Option<Variable>,
    pub rules: Vec<Rule>,
    /// Each use of a pointer as a record, in an order that does not depend on which comes first.
    pub views: Vec<Pointer>,
    pub calls: Vec<CallSite>,
    /// The locals whose address is used as a value, or that hold pointers.
    pub locals: Vec<Local>,
    /// The same for statics, each with its ordinal among those of its name.
    pub statics: Vec<(Global, u32)>,
    /// The record types at which each variable is used.
    pub uses: Vec<(Variable, Type)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Origin {
    /// An index into [`Constraints::locals`].
    Local(u32),
    /// An index into [`Constraints::statics`].
    Static(u32),
    Global(Symbol),
    Function(Symbol),
    Inert,
    Foreign,
    Wild,
    /// Every pointer that the program has turned into a number and let go of.
    Numbers,
    /// What outside code may have given to the program as a number.
    ForeignNumbers,
    Unnamed,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Rule {
    Address {
        to: Variable,
        of: Origin,
    },
    Copy {
        to: Variable,
        from: Pointer,
    },
    Load {
        to: Variable,
        address: Pointer,
        slot: Slot,
    },
    /// `field` is where the store goes, for a store through a pointer from outside.
    Store {
        address: Pointer,
        value: Pointer,
        slot: Slot,
        field: Option<(Type, u32)>,
    },
    /// Copies raw bytes or words, with any pointers among them.
    CopyBytes {
        to: Pointer,
        from: Pointer,
        size: u32,
    },
    /// Copies an aggregate. The variable of an aggregate value points to where it came from.
    CopyAggregate {
        to: Pointer,
        from: Pointer,
        ty: Type,
    },
    /// The pointer goes on as a number.
    Expose(Pointer),
    /// What is at this address, or in the array there, is seen both as numbers and as pointers.
    Pun {
        address: Pointer,
        size: u32,
        is_array: bool,
    },
    /// A word is read or written through a cast of a parameter, whose pointee is not known.
    CastWord {
        address: Pointer,
        is_written: bool,
    },
    /// Another address is subtracted from the pointer, and the difference goes on.
    Subtract(Pointer),
    /// A number is added to an address, which may be any such difference.
    AddDifference {
        to: Variable,
    },
    /// Inline assembly has the pointer, as a function with no body would.
    Keep(Pointer),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct CallSite {
    pub callee: Called,
    pub arguments: Vec<CallArgument>,
    pub declared: Declared,
    pub result: Option<Variable>,
    /// What the result points to in the callee's type.
    pub returns: Option<Type>,
    /// What the result is converted to a pointer to.
    pub result_pointee: Option<Type>,
    /// The function returns this call's result.
    pub is_returned: bool,
    /// A number that it returns, or may have stored to a local, is converted to a pointer.
    pub makes_pointer: bool,
    /// Its result is a number as large as a pointer.
    pub returns_word: bool,
    pub in_loop: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Called {
    Directly(Symbol),
    Through(Option<Pointer>),
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct CallArgument {
    pub pointer: Option<Pointer>,
    pub pointee: Option<Type>,
    /// What the parameter points to in the callee's type.
    pub expected: Option<Type>,
    pub is_read_only: bool,
    /// The type of an aggregate, whose `pointer` is where it came from.
    pub by_value: Option<Type>,
    /// Kept only where a library row needs it as the name of a symbol.
    pub text: Option<Name>,
    /// The size of the field that the argument is the address of.
    pub field_size: Option<u32>,
    /// Kept only where a library row needs it as a size.
    pub constant: Option<u32>,
    /// The constant, if it may select a case of the row.
    pub selector: Option<i64>,
}

pub const NO_NUMBER: u32 = u32::MAX;

/// Ties the constraints of a function to its nodes.
#[derive(Debug, Default, PartialEq, Eq)]
pub struct Wiring {
    /// Per node, the variable of a pointer that does not derive from another, or [`NO_NUMBER`].
    pub variable_of: Vec<Variable>,
    /// The node of each call site.
    pub calls: Vec<NodeId>,
    /// Per node, the number of its call site, or [`NO_NUMBER`].
    pub call_of: Vec<u32>,
    /// Per local, the number of its object.
    pub local_numbers: Vec<u32>,
}

/// How many earlier statics of the function have the name of this one.
pub fn static_ordinal(statics: &[Global], index: u32) -> (Name, u32) {
    let name = statics[index as usize].name;
    (name, statics[..index as usize].iter().filter(|other| other.name == name).count() as u32)
}
