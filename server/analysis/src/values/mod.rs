//! What a thread knows about values at one point: ranges, targets and symbolic identities.

mod knowledge;
mod pool;
mod publication;
mod range;
mod term;

pub use knowledge::{Entry, Fact, Family, Knowledge};
pub use pool::Pool;
pub use publication::{is_unsafe_publication, may_hide_pointer};
pub use range::{Range, is_followed, negated};
pub use term::{Bound, Renaming, Symbol, Term, Window};

use racelens_ir::{BinaryOp, Type};

use crate::digests::ThreadId;
use crate::memory::Targets;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Value {
    /// For a pointer, only whether it is null.
    pub range: Range,
    /// `None` leaves it to the points-to solution.
    pub targets: Option<Targets>,
    pub term: Option<Term>,
    /// The thread that it is the handle of, unless it is 0.
    pub handle: Option<ThreadId>,
    /// It points into an object that this very thread declared or allocated.
    pub is_own: bool,
}

impl Value {
    pub const UNKNOWN: Self = Self::number(Range::ALL);

    pub const fn number(range: Range) -> Self {
        Self { range, targets: None, term: None, handle: None, is_own: false }
    }

    pub fn constant(constant: i64) -> Self {
        Self { targets: Some(Targets::NONE), is_own: true, ..Self::number(Range::only(constant)) }
    }

    pub fn pointer(targets: Targets) -> Self {
        Self { targets: Some(targets), ..Self::number(Range::NOT_ZERO) }
    }

    pub fn handle_of(thread: ThreadId) -> Self {
        Self { handle: Some(thread), ..Self::number(Range::between(1, i64::MAX)) }
    }

    pub fn is_zero(&self) -> bool {
        self.range.constant() == Some(0)
    }

    /// A value that covers both. Different targets are left to the points-to solution.
    pub fn join(&self, other: &Self) -> Self {
        let (mine, theirs) = match (self.is_zero(), other.is_zero()) {
            (true, false) => (other, other),
            (false, true) => (self, self),
            _ => (self, other),
        };
        Self {
            range: self.range.join(other.range),
            targets: mine.targets.filter(|_| mine.targets == theirs.targets),
            term: self.term.filter(|_| self.term == other.term),
            handle: mine.handle.filter(|_| mine.handle == theirs.handle),
            is_own: mine.is_own && theirs.is_own,
        }
    }

    /// Joins in place, widening the range if `thresholds` is given. Returns whether it changed.
    pub fn absorb(&mut self, other: &Self, thresholds: Option<&[i64]>) -> bool {
        if self == other {
            return false;
        }
        let mut joined = self.join(other);
        if let Some(thresholds) = thresholds {
            joined.range = self.range.widen(joined.range, thresholds);
        }
        std::mem::replace(self, joined) != joined
    }

    /// The same bytes, read at a type that they may not have been written at.
    pub fn read_as(&self, ty: Type) -> Self {
        let all = Range::of_type(ty);
        match self.range {
            _ if ty.is_aggregate() || !is_followed(ty) => Self::number(all),
            range if range.is_inside(all) => *self,
            Range::ALL => Self { range: all, ..*self },
            _ => Self::number(all),
        }
    }

    /// Whether `self op other` can be true.
    pub fn may_satisfy(&self, op: BinaryOp, other: &Self) -> bool {
        let difference = self
            .term
            .and_then(Term::exactly)
            .zip(other.term.and_then(Term::exactly))
            .and_then(|(mine, theirs)| mine.minus(theirs));
        self.range.satisfying(op, other.range).is_some()
            && difference.is_none_or(|difference| {
                Range::only(difference).satisfying(op, Range::only(0)).is_some()
            })
    }

    /// What another thread can know of it.
    pub fn without_identity(&self) -> Self {
        Self { term: None, is_own: false, ..*self }
    }

    pub fn rename(&mut self, renaming: &mut impl Renaming) {
        self.term = self.term.and_then(|term| term.renamed(renaming));
    }

    /// The value as a constant, or as a symbol plus a constant.
    pub fn bound(&self) -> Option<Bound> {
        self.range
            .constant()
            .map(Bound::constant)
            .or_else(|| self.term.filter(|term| !term.may_wrap)?.bound())
    }
}
