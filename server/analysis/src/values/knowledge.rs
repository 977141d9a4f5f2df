//! The symbolic part of a state: what memory holds, and what this thread holds or owns.
//!
//! All of it is must-knowledge, so forgetting any part is sound and a join keeps what is common.

use racelens_platform::LockMode;

use super::{Bound, Pool, Renaming, Symbol, Term, Value};
use crate::digests::ThreadId;
use crate::memory::{Extent, ObjectId, Targets};

const MAX_ENTRIES: usize = 96;
const MAX_FACTS: usize = 48;

/// A source of numbers that gives none out twice: a loop's counter, or a shared one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Family(pub u32);

/// The last value that this thread saw at an address, or wrote there.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Entry {
    pub address: Term,
    pub extent: Extent,
    pub value: Value,
    /// It is in an object that this very thread declared or allocated.
    pub is_own: bool,
}

impl Entry {
    pub fn is_at(&self, address: Term, size: u32) -> bool {
        self.address.is_same_address(address) && self.extent.size == size
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Fact {
    Holds {
        lock: Term,
        targets: Targets,
        mode: LockMode,
    },
    /// No other thread can reach the object yet. If it `is_attached`, other private memory
    /// points to it.
    Fresh {
        pointer: Symbol,
        object: ObjectId,
        is_attached: bool,
    },
    /// The object was fresh when it was given to this thread, and to no other.
    Gift(Symbol),
    /// This thread made the object, and has let others reach it through this pointer.
    Published(Term),
    /// No other thread holds this number of the family. `known` is its value.
    Token {
        family: Family,
        number: Symbol,
        known: Option<i64>,
    },
    Below {
        number: Symbol,
        limit: Bound,
    },
    /// The pointer lies in the object that `root` points to.
    Walks {
        pointer: Symbol,
        root: Symbol,
    },
    /// The barrier was initialised with this capacity.
    Capacity {
        barrier: Targets,
        symbol: Symbol,
        offset: i64,
    },
    /// The handle was read from this index of a pool, and from the object at `holder`.
    HandleAt {
        handle: Symbol,
        thread: ThreadId,
        index: Bound,
        holder: Option<Symbol>,
    },
}

impl Fact {
    fn renamed(mut self, renaming: &mut impl Renaming) -> Option<Self> {
        match &mut self {
            Self::Holds { lock, .. } => *lock = lock.renamed(renaming)?,
            Self::Fresh { pointer: symbol, .. }
            | Self::Gift(symbol)
            | Self::Token { number: symbol, .. } => *symbol = symbol.renamed_exactly(renaming)?,
            Self::Published(pointer) => *pointer = pointer.renamed(renaming)?,
            Self::Below { number, limit } => {
                (*number, *limit) = (number.renamed_exactly(renaming)?, limit.renamed(renaming)?)
            }
            Self::Walks { pointer, root } => {
                (*pointer, *root) = (pointer.renamed(renaming)?.0, root.renamed(renaming)?.0)
            }
            Self::Capacity { symbol, offset, .. } => {
                let (renamed, shift) = symbol.renamed(renaming)?;
                (*symbol, *offset) = (renamed, *offset + i64::from(shift));
            }
            Self::HandleAt { handle, index, holder, .. } => {
                (*handle, *index) = (handle.renamed_exactly(renaming)?, index.renamed(renaming)?);
                *holder = holder.and_then(|holder| holder.renamed_exactly(renaming));
            }
        }
        Some(self)
    }

    /// The symbol that the fact is about.
    pub fn subject(&self) -> Symbol {
        match *self {
            Self::Holds { lock: term, .. } | Self::Published(term) => {
                term.index.map_or(term.base, |index| index.symbol)
            }
            Self::Fresh { pointer, .. } | Self::Gift(pointer) | Self::Walks { pointer, .. } => {
                pointer
            }
            Self::Token { number, .. }
            | Self::Below { number, .. }
            | Self::Capacity { symbol: number, .. } => number,
            Self::HandleAt { handle, .. } => handle,
        }
    }

    pub fn symbols(&self) -> impl Iterator<Item = Symbol> + use<> {
        let others = match *self {
            Self::Holds { lock: term, .. } | Self::Published(term) => [Some(term.base), None],
            Self::Walks { root, .. } => [Some(root), None],
            Self::Below { limit, .. } => [limit.symbol, None],
            Self::HandleAt { index, holder, .. } => [index.symbol, holder],
            _ => [None, None],
        };
        std::iter::once(self.subject()).chain(others.into_iter().flatten())
    }

    /// What is true when either is.
    fn common(self, other: Self) -> Option<Self> {
        match (self, other) {
            _ if self == other => Some(self),
            (
                Self::Fresh { pointer, object, .. },
                Self::Fresh { pointer: theirs, object: same, .. },
            ) if (pointer, object) == (theirs, same) => {
                Some(Self::Fresh { pointer, object, is_attached: true })
            }
            (
                Self::Token { family, number, .. },
                Self::Token { family: same, number: theirs, .. },
            ) if (family, number) == (same, theirs) => {
                Some(Self::Token { family, number, known: None })
            }
            _ => None,
        }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Knowledge {
    pub entries: Vec<Entry>,
    pub facts: Vec<Fact>,
    pub pools: Vec<Pool>,
}

impl Knowledge {
    pub fn extend(&mut self, other: Self) {
        other.entries.into_iter().for_each(|entry| self.remember(entry));
        other.facts.into_iter().for_each(|fact| self.add(fact));
        self.pools.extend(other.pools);
    }

    pub fn entry(&self, address: Term, size: u32) -> Option<&Entry> {
        self.entries.iter().find(|entry| entry.is_at(address, size))
    }

    pub fn remember(&mut self, new: Entry) {
        match self.entries.iter().position(|old| old.is_at(new.address, new.extent.size)) {
            Some(position) => self.entries[position] = new,
            None => {
                if self.entries.len() == MAX_ENTRIES {
                    let least_known = self.entries.iter().position(|old| {
                        old.value.range.constant().is_none() && old.value.handle.is_none()
                    });
                    self.entries.remove(least_known.unwrap_or(0));
                }
                self.entries.push(new);
            }
        }
    }

    pub fn add(&mut self, fact: Fact) {
        // A lock that is held twice is released twice.
        if matches!(fact, Fact::Holds { .. }) || !self.facts.contains(&fact) {
            if self.facts.len() >= MAX_FACTS {
                self.facts.remove(
                    self.facts
                        .iter()
                        .position(|old| matches!(old, Fact::Published(_)))
                        .unwrap_or(0),
                );
            }
            self.facts.push(fact);
        }
    }

    pub fn is_fresh(&self, pointer: Symbol) -> bool {
        self.facts
            .iter()
            .any(|fact| matches!(*fact, Fact::Fresh { pointer: fresh, .. } if fresh == pointer))
    }

    /// The pointer that stands for the object that this one lies in.
    pub fn root(&self, walker: Symbol) -> Symbol {
        let root = self.facts.iter().find_map(|fact| match *fact {
            Fact::Walks { pointer, root } if pointer == walker => Some(root),
            _ => None,
        });
        root.unwrap_or(walker)
    }

    pub fn families_of(&self, symbol: Symbol) -> impl Iterator<Item = Family> + '_ {
        self.facts.iter().filter_map(move |fact| match *fact {
            Fact::Token { family, number, .. } if number == symbol => Some(family),
            _ => None,
        })
    }

    /// The pool and the index that a handle was read from, and the object that held it.
    pub fn slot_of(&self, value: &Value) -> Option<(ThreadId, Bound, Option<Symbol>)> {
        self.facts.iter().find_map(|fact| match *fact {
            Fact::HandleAt { handle, thread, index, holder }
                if value.term?.is_same_address(Term::of(handle)) =>
            {
                Some((thread, index, holder))
            }
            _ => None,
        })
    }

    pub fn rename(&mut self, renaming: &mut impl Renaming) {
        self.entries.retain_mut(|entry| {
            let Some(address) = entry.address.renamed(renaming) else { return false };
            entry.address = address;
            entry.value.rename(renaming);
            true
        });
        self.facts
            .retain_mut(|fact| fact.renamed(renaming).map(|renamed| *fact = renamed).is_some());
        self.pools.retain_mut(|pool| pool.rename(renaming));
    }

    fn locks(&self) -> impl Iterator<Item = &Fact> {
        self.facts.iter().filter(|fact| matches!(fact, Fact::Holds { .. }))
    }

    /// Whether a join would lose no lock and no pool.
    pub fn has_same_shape(&self, other: &Self) -> bool {
        self.pools.len() == other.pools.len()
            && self.pools.iter().all(|pool| other.pools.iter().any(|theirs| pool.is_like(theirs)))
            && self.locks().eq(other.locks())
    }

    /// Keeps what both know. Returns whether anything was lost.
    pub fn absorb(&mut self, other: &Self, thresholds: Option<&[i64]>) -> bool {
        let mut changed = false;
        let count = self.entries.len() + self.facts.len() + self.pools.len();
        // Both lists mostly have one order.
        let mut next = 0;
        self.entries.retain_mut(|entry| {
            let (before, after) = other.entries.split_at(next);
            let is_it = |theirs: &Entry| theirs.is_at(entry.address, entry.extent.size);
            let later = after.iter().position(is_it).map(|place| next + place);
            let Some(place) = later.or_else(|| before.iter().position(is_it)) else { return false };
            let theirs = &other.entries[place];
            next = place + 1;
            changed |= entry.value.absorb(&theirs.value, thresholds);
            changed |= entry.is_own && !theirs.is_own;
            entry.is_own &= theirs.is_own;
            entry.extent == theirs.extent
        });
        let mut unmatched = if self.facts.is_empty() { Vec::new() } else { other.facts.clone() };
        self.facts.retain_mut(|fact| {
            let Some((position, common)) = unmatched
                .iter()
                .enumerate()
                .find_map(|(position, &theirs)| Some((position, fact.common(theirs)?)))
            else {
                return false;
            };
            unmatched.swap_remove(position);
            changed |= std::mem::replace(fact, common) != common;
            true
        });
        self.pools.retain_mut(|pool| {
            let Some(theirs) = other.pools.iter().find(|theirs| pool.is_like(theirs)) else {
                return false;
            };
            let count = pool.limits.len();
            pool.limits.retain(|limit| theirs.limits.contains(limit));
            changed |= count != pool.limits.len();
            true
        });
        changed || count != self.entries.len() + self.facts.len() + self.pools.len()
    }
}
