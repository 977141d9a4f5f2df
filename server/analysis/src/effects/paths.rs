//! The ways of getting to one point of a function, kept apart by the locks that they hold.

use smallvec::SmallVec;

use super::locks::LockDelta;
use crate::collections::SmallMap;
use crate::summary::outline::Variable;
use crate::summary::roots::Roots;
use crate::values::Range;

/// More paths than this to one block become one.
const MOST_PATHS: usize = 8;

#[derive(Clone, Default, PartialEq)]
pub struct Path {
    pub delta: LockDelta,
    pub known: SmallMap<Variable, Range>,
    pub fresh: Roots,
    pub handed_over: Roots,
    /// It may have called `setjmp`, and may have pushed so many cleanup handlers.
    pub has_set_jump: bool,
    pub cleanups: u8,
}

impl Path {
    pub fn join(&mut self, other: &Self) -> bool {
        let mut changed = self.delta.join(&other.delta);
        self.known.retain(|variable, mine| {
            let joined = other.known.get(variable).map(|&theirs| mine.join(theirs));
            changed |= joined != Some(*mine);
            joined.map(|joined| *mine = joined).is_some()
        });
        let masks = (self.fresh & other.fresh, self.handed_over & other.handed_over);
        changed |= masks != (self.fresh, self.handed_over);
        (self.fresh, self.handed_over) = masks;
        let landings = (self.has_set_jump | other.has_set_jump, self.cleanups.max(other.cleanups));
        changed |= landings != (self.has_set_jump, self.cleanups);
        (self.has_set_jump, self.cleanups) = landings;
        changed
    }

    pub fn publish(&mut self, roots: Roots, is_hand_over: bool) {
        if is_hand_over {
            self.handed_over |= roots & self.fresh;
        }
        self.fresh &= !roots;
    }

    pub fn holds_a_lock(&self) -> bool {
        self.delta.held.iter().any(|held| held.is_sure)
    }
}

#[derive(Clone, Default)]
pub struct Paths {
    pub all: SmallVec<[Path; 1]>,
    has_collapsed: bool,
}

impl Paths {
    /// Returns whether that is news.
    pub fn add(&mut self, new: Path) -> bool {
        let collapsed = self.has_collapsed;
        if let Some(old) = self.all.iter_mut().find(|it| collapsed || it.delta.is_like(&new.delta))
        {
            return old.join(&new);
        }
        self.all.push(new);
        if self.all.len() > MOST_PATHS {
            (self.all, self.has_collapsed) = (self.joined().into_iter().collect(), true);
        }
        true
    }

    pub fn joined(&self) -> Option<Path> {
        let (first, rest) = self.all.split_first()?;
        let mut joined = first.clone();
        rest.iter().for_each(|path| _ = joined.join(path));
        Some(joined)
    }
}
