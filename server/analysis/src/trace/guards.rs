//! Guards: what ties an access to the very object that it touches.
//!
//! A digest knows that some `s->lock` is held. A guard knows that it is the lock of the object
//! that is accessed, or that the accessed element or object is this thread's alone.

use racelens_platform::LockMode;
use smallvec::SmallVec;

use super::{Location, Round, Tables};
use crate::digests::{Phrase, Subject, are_exclusive};
use crate::memory::{Memory, Offsets, Targets};
use crate::values::{Fact, Family, Knowledge, Symbol, Term, Window};

pub type Guards = SmallVec<[Guard; 2]>;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Guard {
    /// No other thread can reach the object yet.
    Fresh,
    /// This very thread declared or allocated the object.
    Own,
    /// The object was given to this thread alone.
    Gift,
    /// The thread is the one that holds this number of the family.
    Leader { family: Family, number: i64 },
    /// The index is a number of the family that no other thread holds.
    Slot { family: Family, element: Element },
    /// A lock is held at a fixed distance from the accessed bytes, which `window` gives.
    OwnLock { lock: Targets, window: Window, mode: LockMode },
    /// The lock with the index of the accessed element is held.
    IndexedLock { lock: Targets, array: LockArray, element: Element, mode: LockMode },
}

/// The bytes that an access with index 0 would touch, and how far each next index moves them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Element {
    scale: u32,
    /// From the start of a declared array of `array_size` bytes, or with 0, of the object.
    window: Window,
    array_size: u32,
}

/// Where lock 0 is, and the size of each.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum LockArray {
    In(Symbol, i32, u32),
    /// So far from where the element's window is counted from.
    Beside(i32, u32),
}

impl Element {
    /// With the position of the term's base, counted as the window is.
    fn of(address: Term, size: u32) -> Option<(Self, i32)> {
        let index = address.index?;
        let (base, array_size) = match index.anchor {
            Some(anchor) => (anchor, 0),
            None if index.array.exists() => (-index.array.start, index.array.size),
            None => return None,
        };
        Some((
            Self { scale: index.scale, window: address.window(size).moved(base), array_size },
            base,
        ))
    }

    /// Whether two accesses that share a byte have the same index.
    fn fixes_index(self, other: Self) -> bool {
        (self.scale, self.array_size) == (other.scale, other.array_size)
            && self.window.span_with(other.window) <= self.scale.into()
    }
}

pub fn guards_of(knowledge: &Knowledge, location: &Location, memory: &Memory) -> Guards {
    let mut guards = Guards::new();
    let root = location.term.map(|term| knowledge.root(term.base));
    if root.is_some_and(|root| knowledge.is_fresh(root)) {
        guards.push(Guard::Fresh);
    }
    if location.is_own {
        guards.push(Guard::Own);
    }
    let size = location.extent.size;
    let indexed =
        location.term.and_then(|term| Some((term.index?.symbol, Element::of(term, size)?)));
    for fact in &knowledge.facts {
        match *fact {
            Fact::Gift(pointer) if root == Some(pointer) => guards.push(Guard::Gift),
            Fact::Token { family, number, known } => {
                guards.extend(
                    indexed
                        .filter(|indexed| indexed.0 == number)
                        .map(|(_, (element, _))| Guard::Slot { family, element }),
                );
                guards.extend(known.map(|number| Guard::Leader { family, number }));
            }
            Fact::Holds { lock, targets, mode } if !lock.is_loose => {
                let Some(address) = location.term else { continue };
                let window = match address.index {
                    _ if address.is_beside(lock) => Some(address.window(size)),
                    Some(index) if address.base == lock.base && lock.index.is_none() => {
                        Some(index.array).filter(|array| array.exists())
                    }
                    _ => None,
                };
                guards.extend(window.map(|window| Guard::OwnLock {
                    lock: targets,
                    window: window.moved(-lock.offset),
                    mode,
                }));
                let (Some((symbol, (element, base))), Some(index)) = (indexed, lock.index) else {
                    continue;
                };
                let array = match lock.base {
                    _ if index.symbol != symbol => continue,
                    Symbol::Object(object) if memory.object(object).is_single => {
                        LockArray::In(lock.base, lock.offset, index.scale)
                    }
                    _ if lock.base == address.base => {
                        LockArray::Beside(lock.offset.wrapping_add(base), index.scale)
                    }
                    _ => continue,
                };
                guards.push(Guard::IndexedLock { lock: targets, array, element, mode });
            }
            _ => {}
        }
    }
    guards
}

/// Whether two locks of these sets that lie less than `span` bytes apart are one lock.
fn are_spaced(first: Targets, second: Targets, span: i64, memory: &Memory) -> bool {
    let is_spaced = |mine: Offsets, theirs: Offsets| match (mine.exact(), theirs.exact()) {
        (Some(mine), Some(theirs)) => mine == theirs,
        _ => {
            let stride = [mine, theirs]
                .into_iter()
                .filter(|offsets| offsets.exact().is_none())
                .map(Offsets::stride)
                .min()
                .flatten();
            stride.is_some_and(|stride| {
                span <= stride.into() && (mine.low() - theirs.low()) % i64::from(stride) == 0
            })
        }
    };
    let real = |targets| {
        memory.regions(targets).filter(|region| !memory.key(region.object).has_no_parts())
    };
    real(first).all(|mine| {
        real(second)
            .all(|theirs| mine.object != theirs.object || is_spaced(mine.offsets, theirs.offsets))
    })
}

impl Round {
    /// Why two accesses with these guards do not race. `is_safely_published` says that whoever
    /// gets a pointer to the object also sees what was written while it was fresh.
    pub fn separation(
        &self,
        first: u32,
        second: u32,
        is_safely_published: bool,
        tables: &Tables,
    ) -> Option<Phrase> {
        let (mine, theirs) = (&tables.guards[first], &tables.guards[second]);
        if is_safely_published && (mine.contains(&Guard::Fresh) || theirs.contains(&Guard::Fresh)) {
            return Some(Phrase::new("one comes before the object is published", []));
        }
        mine.iter().find_map(|&mine| {
            theirs.iter().find_map(|&theirs| {
                self.separates(mine, theirs, is_safely_published, &tables.memory)
            })
        })
    }

    fn separates(
        &self,
        first: Guard,
        second: Guard,
        is_safely_published: bool,
        memory: &Memory,
    ) -> Option<Phrase> {
        let is_valid = |family: Family, other: Family| {
            family == other && self.valid_families.contains(family.0)
        };
        Some(match (first, second) {
            (Guard::Own, Guard::Own) | (Guard::Fresh, Guard::Fresh) => {
                Phrase::new("each thread uses an object of its own", [])
            }
            (Guard::Gift, Guard::Gift) if is_safely_published => {
                Phrase::new("each thread was given an object of its own", [])
            }
            (Guard::Leader { family, number }, Guard::Leader { family: other, number: same })
                if is_valid(family, other) && number == same =>
            {
                Phrase::new("same thread: only one has the index {}", [Subject::Number(number)])
            }
            (Guard::Slot { family, element }, Guard::Slot { family: other, element: theirs })
                if is_valid(family, other) && element.fixes_index(theirs) =>
            {
                Phrase::new("each thread uses the element with its own index", [])
            }
            (
                Guard::OwnLock { lock, window, mode },
                Guard::OwnLock { lock: other, window: theirs, mode: their_mode },
            ) if are_exclusive(mode, their_mode)
                && ((window == theirs && window.size != Window::EVERYTHING.size)
                    || are_spaced(lock, other, window.span_with(theirs), memory)) =>
            {
                Phrase::new("protected by mutex {}, the object's own", [lock.into()])
            }
            (
                Guard::IndexedLock { lock, array, element, mode },
                Guard::IndexedLock { array: same, element: theirs, mode: their_mode, .. },
            ) if are_exclusive(mode, their_mode)
                && array == same
                && element.fixes_index(theirs) =>
            {
                Phrase::new("protected by mutex {}, with the same index", [lock.into()])
            }
            _ => return None,
        })
    }
}
