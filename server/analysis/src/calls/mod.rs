//! What a call does when the program has no body for it: a row of the library table says so, or
//! else the function's declaration.
//!
//! [`OutsideCall::accesses`] gives the memory that it touches, and [`OutsideCall::control`] where
//! control may go. Both over-approximate every run of the call. They read only the calling function,
//! the points-to solution and the [`ProgramFacts`], so whatever is memoised per function may use them.

mod accesses;
mod control;
mod facts;
mod format;
mod results;

pub use accesses::{Access, AccessKind, Span, assembly_accesses};
pub use control::{Cause, Control, Passing, Unseen};
pub use facts::ProgramFacts;
use racelens_ir::{Argument, Call, Operand, Type};
use racelens_platform::Model;

use crate::digests::SyncObject;
use crate::link::{FunctionId, Program};
use crate::memory::{Extent, Memory, ObjectKey, Targets};
use crate::points_to::{PointsTo, ResolvedCall};
use crate::summary::Summary;
use crate::values::Range;

/// What an engine knows of the operands at a call.
pub trait Operands {
    fn memory(&mut self) -> &mut Memory;

    /// None for a null pointer.
    fn targets(&mut self, pointer: Operand) -> Targets;

    /// Adds what a pointer from outside may mean when it is used at this type.
    fn at_type(&mut self, pointer: Operand, targets: Targets, ty: Type) -> Targets;

    fn range(&mut self, operand: Operand) -> Range;

    /// The starts of the objects that the pointers in an extent lead to, at any depth.
    fn reach(&mut self, from: Extent) -> Targets;
}

/// A call, with one of its callees that has no body.
#[derive(Clone, Copy)]
pub struct OutsideCall<'a> {
    pub facts: &'a ProgramFacts,
    pub program: &'a Program,
    pub points_to: &'a PointsTo,
    pub summary: &'a Summary,
    pub call: &'a Call,
    pub resolved: &'a ResolvedCall,
    pub model: Option<&'a Model>,
}

impl<'a> OutsideCall<'a> {
    fn argument(&self, index: u8) -> Option<&'a Argument> {
        self.call.arguments.get(usize::from(index))
    }

    fn range(&self, index: u8, operands: &mut impl Operands) -> Range {
        self.argument(index).map_or(Range::ALL, |argument| operands.range(argument.value))
    }
}

/// The lock, barrier or semaphore that a pointer names.
pub fn sync_object(memory: &mut Memory, targets: Targets) -> SyncObject {
    let is_one = |object| {
        let description = memory.object(object);
        // A standard stream is one object, though the library's other state may be many.
        description.is_single
            || (matches!(memory.key(object), ObjectKey::Hidden(_)) && !description.is_thread_local)
    };
    match memory.cell(targets).filter(|cell| is_one(cell.object)) {
        Some(cell) => SyncObject { targets: memory.at(cell), is_definite: true },
        None => SyncObject { targets, is_definite: false },
    }
}

/// What tells the children of one call of `fork` from those of another.
pub fn fork_site(function: FunctionId, call: u32) -> u32 {
    crate::store::fingerprint((function, call))
}

/// The name of the record that an argument points to.
fn pointee_name(argument: &Argument) -> Option<&'static str> {
    Some(argument.pointee?.as_record()?.name?.as_str())
}
