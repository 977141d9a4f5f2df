//! Threads, barrier waits and families, which each solve numbers afresh in the order it meets them.

use crate::calls::Cause;
use crate::collections::Interner;
use crate::digests::{Place, ThreadId};
use crate::memory::{Extent, InstanceId};

/// Threads are told apart by their creators up to this depth, and up to this number.
const THREAD_DEPTH: usize = 6;
const THREAD_COUNT: u32 = 200;

/// The calls that led to a function that creates threads or waits at a barrier, as a number of the
/// tables. 0 is none.
pub type CallString = u32;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum ThreadKey {
    Main,
    Child {
        parent: ThreadId,
        calls: CallString,
        routine: InstanceId,
    },
    /// Every thread with this routine that is created too deep to be told apart.
    Descendant(InstanceId),
    /// The threads in which code outside the program is assumed to call one function, or any.
    Outside(Cause, Option<InstanceId>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum FamilyKey {
    /// The counter of a loop.
    Loop(Place, CallString, ThreadId),
    /// A shared variable that only ever goes up.
    Counter(Extent),
}

/// All that an evaluation can ask of the numbers. Asking twice gives one answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Request {
    /// A wait at a barrier, with the calls that led to it.
    Wait(CallString),
    Child {
        parent: ThreadId,
        calls: CallString,
        routine: InstanceId,
    },
    Outside(Cause, Option<InstanceId>),
    /// 1 if the thread is only assumed to exist.
    IsOutside(ThreadId),
    Family(FamilyKey),
}

#[derive(Clone)]
pub struct Numbers {
    pub threads: Interner<ThreadKey>,
    pub families: Interner<FamilyKey>,
    waits: Interner<CallString>,
}

impl Default for Numbers {
    fn default() -> Self {
        let mut numbers = Self {
            threads: Interner::default(),
            families: Interner::default(),
            waits: Interner::default(),
        };
        numbers.threads.intern(ThreadKey::Main);
        numbers
    }
}

impl Numbers {
    pub fn count(&self) -> u32 {
        self.threads.len() + self.families.len() + self.waits.len()
    }

    pub fn answer(&mut self, request: Request) -> u32 {
        match request {
            Request::Wait(calls) => self.waits.intern(calls),
            Request::Child { parent, calls, routine } => self.child(parent, calls, routine),
            Request::Outside(cause, only) => self.threads.intern(ThreadKey::Outside(cause, only)),
            Request::IsOutside(thread) => {
                matches!(self.threads.get(thread.0), Some(ThreadKey::Outside(..))).into()
            }
            Request::Family(key) => self.families.intern(key),
        }
    }

    fn child(&mut self, parent: ThreadId, calls: CallString, routine: InstanceId) -> u32 {
        let threads = &mut self.threads;
        let parent_of = |key: &ThreadKey| {
            let ThreadKey::Child { parent, .. } = key else { return None };
            threads.get(parent.0).copied()
        };
        // A scout may ask with a parent that it has guessed wrongly.
        let ancestry = std::iter::successors(threads.get(parent.0).copied(), parent_of);
        let ancestry: Vec<_> = ancestry.take(THREAD_DEPTH + 1).collect();
        let repeats = |key: &ThreadKey| match *key {
            ThreadKey::Child { calls: same, routine: again, .. } => {
                (same, again) == (calls, routine)
            }
            _ => *key == ThreadKey::Descendant(routine),
        };
        let exact = ThreadKey::Child { parent, calls, routine };
        let is_too_deep = ancestry.len() > THREAD_DEPTH || ancestry.iter().any(repeats);
        let is_exact =
            threads.find(&exact).is_some() || (!is_too_deep && threads.len() < THREAD_COUNT);
        threads.intern(if is_exact { exact } else { ThreadKey::Descendant(routine) })
    }
}
