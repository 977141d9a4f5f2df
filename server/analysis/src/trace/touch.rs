//! What one access does, and to which bytes.

use racelens_ir::Order;

use crate::calls::AccessKind;
use crate::digests::ThreadId;
use crate::memory::{Extent, Targets};
use crate::values::{Entry, Range, Term};

/// What is done to shared memory, apart from where and with which digest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Touch {
    pub extent: Extent,
    pub kind: AccessKind,
    pub order: Option<Order>,
    /// A number of the tables' guards.
    pub guards: u32,
    /// A function with no body is assumed to do it.
    pub is_assumed: bool,
    /// It adds something to the old value.
    pub is_increment: bool,
    /// It adds 1 or -1. Otherwise 0.
    pub step: i8,
    /// The object was fresh here until this thread let others reach it.
    pub is_after_publishing: bool,
    /// For a write, the value.
    pub range: Range,
    pub handle: Option<ThreadId>,
    /// For a write, what the pointer that is written points to. An uninitialised one stands also
    /// for any that has become a number.
    pub stored: Targets,
}

/// The bytes that an instruction touches.
#[derive(Clone, Copy)]
pub struct Location {
    pub term: Option<Term>,
    pub extent: Extent,
    pub is_own: bool,
}

impl Location {
    pub fn of(entry: &Entry) -> Self {
        Self { term: Some(entry.address), extent: entry.extent, is_own: entry.is_own }
    }

    pub fn anywhere_in(extent: Extent) -> Self {
        Self { term: None, extent, is_own: false }
    }
}

impl Touch {
    pub fn new(kind: AccessKind) -> Self {
        Self {
            extent: Extent { targets: Targets::NONE, size: 0 },
            kind,
            order: None,
            guards: 0,
            is_assumed: false,
            is_increment: false,
            step: 0,
            is_after_publishing: false,
            range: Range::ALL,
            handle: None,
            stored: Targets::NONE,
        }
    }
}
