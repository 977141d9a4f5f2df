//! Symbolic identities of values: `base + offset + index * scale`.
//!
//! Two values with equal terms are equal, whatever they are. That is how `s->lock` is tied to
//! `s->count`, and `locks[i]` to `data[i]`.

use racelens_ir::NodeId;

use crate::memory::ObjectId;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Symbol {
    /// With 0, the latest value of the node. With more, something that its call found out.
    Node(NodeId, u16),
    /// The address of one of this call's locals.
    Local(u32),
    /// A value of the caller or the creator.
    Outer(u16),
    /// A value from an earlier iteration of the loop at this block.
    Carried(u32, u16),
    /// The address of a single object.
    Object(ObjectId),
}

/// Gives each symbol its new name and a constant to add, or `None` if it has none.
pub trait Renaming: FnMut(Symbol) -> Option<(Symbol, i32)> {}

impl<F: FnMut(Symbol) -> Option<(Symbol, i32)>> Renaming for F {}

impl Symbol {
    pub fn renamed(self, renaming: &mut impl Renaming) -> Option<(Self, i32)> {
        if matches!(self, Self::Object(_)) { Some((self, 0)) } else { renaming(self) }
    }

    pub fn renamed_exactly(self, renaming: &mut impl Renaming) -> Option<Self> {
        self.renamed(renaming).filter(|renamed| renamed.1 == 0).map(|renamed| renamed.0)
    }
}

/// A run of bytes, counted from a term's base. A size of 0 means that there is none.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Window {
    pub start: i32,
    pub size: u32,
}

impl Window {
    /// Stands for a whole object of any size.
    pub const EVERYTHING: Self = Self { start: -(1 << 29), size: 1 << 30 };

    pub fn exists(self) -> bool {
        self.size != 0
    }

    pub fn moved(self, by: i32) -> Self {
        if self.exists() { Self { start: self.start.wrapping_add(by), ..self } } else { self }
    }

    pub fn overlaps(self, other: Self) -> bool {
        self.span_with(other) < i64::from(self.size) + i64::from(other.size)
    }

    /// The size of the smallest run that holds both.
    pub fn span_with(self, other: Self) -> i64 {
        let end = |window: Self| i64::from(window.start) + i64::from(window.size);
        end(self).max(end(other)) - i64::from(self.start.min(other.start))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Index {
    pub symbol: Symbol,
    pub scale: u32,
    /// The declared array that is indexed.
    pub array: Window,
    /// Where the base lies in its object, if that is known.
    pub anchor: Option<i32>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Term {
    pub base: Symbol,
    pub offset: i32,
    pub index: Option<Index>,
    /// The outermost declared array that the address entered after any index.
    pub array: Window,
    /// `array` is one row of an array of arrays, which a pointer may walk out of.
    pub is_row: bool,
    /// The address is somewhere in `array`, and `offset` says nothing more.
    pub is_loose: bool,
    /// The number equals the term only up to wrapping round, which is enough for an index.
    pub may_wrap: bool,
}

impl Term {
    pub fn of(base: Symbol) -> Self {
        Self {
            base,
            offset: 0,
            index: None,
            array: Window::default(),
            is_row: false,
            is_loose: false,
            may_wrap: false,
        }
    }

    pub fn of_node(node: NodeId) -> Self {
        Self::of(Symbol::Node(node, 0))
    }

    pub fn plus(self, bytes: i64) -> Option<Self> {
        if self.is_loose {
            return Some(self);
        }
        let offset = i32::try_from(i64::from(self.offset).checked_add(bytes)?)
            .ok()
            .filter(|offset| offset.unsigned_abs() < 1 << 30)?;
        Some(Self { offset, ..self })
    }

    pub fn entering(self, size: u32, is_row: bool) -> Self {
        if self.array.exists() {
            self
        } else {
            Self { array: Window { start: self.offset, size }, is_row, ..self }
        }
    }

    /// Anywhere in the array that the address is in.
    pub fn loosened(self) -> Option<Self> {
        self.array.exists().then_some(Self { offset: self.array.start, is_loose: true, ..self })
    }

    /// The same address, from which steps may go into other rows.
    pub fn across_rows(self) -> Option<Self> {
        let free = Self { array: Window::default(), is_row: false, ..self };
        if self.is_row { (!self.is_loose).then_some(free) } else { Some(self) }
    }

    /// Anywhere in the object.
    pub fn anywhere(self) -> Self {
        Self { array: Window::EVERYTHING, is_loose: true, ..Self::of(self.base) }
    }

    pub fn symbols(self) -> impl Iterator<Item = Symbol> {
        std::iter::once(self.base).chain(self.index.map(|index| index.symbol))
    }

    pub fn indexed(self, index: Bound, scale: u32, anchor: Option<i32>) -> Option<Self> {
        match index.symbol {
            Some(_) if self.index.is_some() || self.is_loose => self.loosened(),
            Some(symbol) => {
                let indexed = Index { symbol, scale, array: self.array, anchor };
                Self { index: Some(indexed), array: Window::default(), is_row: false, ..self }
                    .plus(index.offset.checked_mul(scale.into())?)
            }
            None => self.plus(index.offset.checked_mul(scale.into())?),
        }
    }

    /// The bytes that an access here touches, counted from the base and the index.
    pub fn window(self, size: u32) -> Window {
        if self.is_loose { self.array } else { Window { start: self.offset, size } }
    }

    pub fn index_key(self) -> Option<(Symbol, u32)> {
        self.index.map(|index| (index.symbol, index.scale))
    }

    /// Whether the two differ by a constant at most.
    pub fn is_beside(self, other: Self) -> bool {
        self.base == other.base && self.index_key() == other.index_key()
    }

    pub fn is_same_address(self, other: Self) -> bool {
        self.offset == other.offset && self.is_beside(other) && !self.is_loose && !other.is_loose
    }

    pub fn bound(self) -> Option<Bound> {
        (self.index.is_none() && !self.is_loose)
            .then_some(Bound { symbol: Some(self.base), offset: self.offset.into() })
    }

    /// The symbol and offset of a number that equals its term exactly.
    pub fn exactly(self) -> Option<Bound> {
        self.bound().filter(|_| {
            !self.may_wrap && !matches!(self.base, Symbol::Object(_) | Symbol::Local(_))
        })
    }

    pub fn renamed(mut self, renaming: &mut impl Renaming) -> Option<Self> {
        let (base, mut shift) = self.base.renamed(renaming)?;
        self.base = base;
        if let Some(index) = &mut self.index {
            index.array = index.array.moved(shift);
            index.anchor = index.anchor.map(|anchor| anchor.wrapping_sub(shift));
            let (symbol, elements) = index.symbol.renamed(renaming)?;
            index.symbol = symbol;
            shift = shift.checked_add(elements.checked_mul(i32::try_from(index.scale).ok()?)?)?;
        }
        Some(Self {
            offset: self.offset.checked_add(shift)?,
            array: self.array.moved(shift),
            ..self
        })
    }
}

/// A number: a symbol plus a constant, or just the constant.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Bound {
    pub symbol: Option<Symbol>,
    pub offset: i64,
}

impl Bound {
    pub fn constant(offset: i64) -> Self {
        Self { symbol: None, offset }
    }

    pub fn plus(self, more: i64) -> Self {
        Self { offset: self.offset.saturating_add(more), ..self }
    }

    /// `self - other`, if that is a constant.
    pub fn minus(self, other: Self) -> Option<i64> {
        self.offset.checked_sub(other.offset).filter(|_| self.symbol == other.symbol)
    }

    pub fn renamed(self, renaming: &mut impl Renaming) -> Option<Self> {
        let Some(symbol) = self.symbol else { return Some(self) };
        let (symbol, shift) = symbol.renamed(renaming)?;
        Some(Self { symbol: Some(symbol), ..self }.plus(shift.into()))
    }
}
