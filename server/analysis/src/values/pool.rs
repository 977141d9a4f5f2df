//! A thread pool: the instances of one thread that are not joined yet, by where their handles are.
//!
//! Every such instance has its handle in an element of one array, at an index from `from` up to
//! below each of the `limits`. Joining shrinks that range, and once it is empty all are joined.

use smallvec::SmallVec;

use super::{Bound, Fact, Family, Knowledge, Renaming, Symbol, Term};
use crate::digests::ThreadId;
use crate::memory::{Extent, Targets};

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Pool {
    pub thread: ThreadId,
    /// The address of element 0 is `base + offset`.
    pub base: Symbol,
    pub offset: i32,
    pub scale: u32,
    /// Set when the elements are pointers, with the handle at this offset behind them.
    pub field: Option<i32>,
    /// What must not be overwritten: the handles, and the elements.
    pub storage: [Extent; 2],
    pub from: Bound,
    pub limits: SmallVec<[Bound; 2]>,
    /// Each instance was given the token of its index.
    pub family: Option<Family>,
    /// Each instance was given the object that holds its handle.
    pub is_gifted: bool,
    /// Some instances have been joined.
    pub is_shrinking: bool,
}

impl Pool {
    /// Whether they differ in their limits alone, and share one.
    pub fn is_like(&self, other: &Self) -> bool {
        let without_limits = |pool: &Self| Self { limits: SmallVec::new(), ..*pool };
        without_limits(self) == without_limits(other)
            && self.limits.iter().any(|limit| other.limits.contains(limit))
    }

    pub fn symbols(&self) -> impl Iterator<Item = Symbol> + '_ {
        std::iter::once(self.base)
            .chain(self.from.symbol)
            .chain(self.limits.iter().filter_map(|limit| limit.symbol))
    }

    /// How many instances there are at most, and by how much each barrier's capacity exceeds that.
    pub fn size(&self, knowledge: &Knowledge) -> (Option<u32>, SmallVec<[(Targets, i64); 1]>) {
        let at_most = self
            .limits
            .iter()
            .filter_map(|limit| u32::try_from(limit.minus(self.from)?).ok())
            .min();
        let room = knowledge.facts.iter().filter_map(|fact| {
            let Fact::Capacity { barrier, symbol, offset } = *fact else { return None };
            let beyond = self
                .limits
                .iter()
                .filter_map(|&limit| Bound { symbol: Some(symbol), offset }.minus(limit))
                .max()?;
            Some((barrier, beyond + self.from.minus(Bound::constant(0))?))
        });
        (at_most, room.collect())
    }

    /// Keeps the bounds from moving further off a loop's counter with every iteration. Returns
    /// whether the pool can still be described.
    pub fn stop_drifting(&mut self, is_counter: impl Fn(Symbol) -> bool) -> bool {
        let moves = |bound: &Bound| bound.symbol.is_some_and(&is_counter);
        self.limits.retain(|limit| !moves(limit) || limit.offset <= 1);
        self.limits
            .iter_mut()
            .filter(|limit| moves(limit))
            .for_each(|limit| limit.offset = limit.offset.max(0));
        self.limits.dedup();
        !self.limits.is_empty() && (!moves(&self.from) || (0..=1).contains(&self.from.offset))
    }

    /// The index of the element that starts at an address.
    pub fn index_at(&self, address: Term) -> Option<Bound> {
        let distance = i64::from(address.offset) - i64::from(self.offset);
        self.index_around(address)
            .filter(|_| distance % i64::from(self.scale) == 0 && !address.is_loose)
    }

    /// The last index whose element starts at or before an address.
    fn index_around(&self, address: Term) -> Option<Bound> {
        let fits = address.base == self.base
            && address.index.is_none_or(|index| index.scale == self.scale);
        let offset =
            (i64::from(address.offset) - i64::from(self.offset)).div_euclid(self.scale.into());
        fits.then_some(Bound { symbol: address.index.map(|index| index.symbol), offset })
    }

    /// The indexes of the first and last elements whose handle or pointer a write may touch.
    pub fn indexes_under(&self, address: Term, size: u32) -> Option<(Bound, Bound)> {
        let window = address.window(size);
        let at = |offset: i64| {
            self.index_around(Term { offset: i32::try_from(offset).ok()?, ..address })
        };
        let (start, word) = (i64::from(window.start), i64::from(self.storage[1].size));
        Some((at(start - word)?.plus(1), at(start + i64::from(window.size) - 1)?))
    }

    /// Returns whether the pool can still be described.
    pub fn rename(&mut self, renaming: &mut impl Renaming) -> bool {
        let (Some((base, shift)), Some(from)) =
            (self.base.renamed(renaming), self.from.renamed(renaming))
        else {
            return false;
        };
        (self.base, self.offset, self.from) = (base, self.offset.wrapping_add(shift), from);
        self.limits = self.limits.iter().filter_map(|limit| limit.renamed(renaming)).collect();
        !self.limits.is_empty()
    }
}
