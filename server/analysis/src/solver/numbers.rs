//! Threads, call strings and families, which each solve numbers afresh in the order it meets them.

use crate::collections::Interner;
use crate::digests::{Place, ThreadId};
use crate::memory::{Extent, InstanceId};

/// Threads are told apart by their creators up to this depth, and up to this number.
const THREAD_DEPTH: usize = 6;
const THREAD_COUNT: u32 = 200;

/// The calls that led to a function that creates threads or waits at a barrier. 0 is none.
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

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Cause {
    Exported,
    Callback,
    Signal,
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
    /// The string with one more call, cut to its last `length` calls.
    Calls {
        calls: CallString,
        place: Place,
        length: u8,
    },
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
    call_strings: Interner<Vec<Place>>,
}

impl Default for Numbers {
    fn default() -> Self {
        let mut numbers = Self {
            threads: Interner::default(),
            families: Interner::default(),
            call_strings: Interner::default(),
        };
        numbers.threads.intern(ThreadKey::Main);
        numbers.call_strings.intern(Vec::new());
        numbers
    }
}

impl Numbers {
    pub fn answer(&mut self, request: Request) -> u32 {
        match request {
            Request::Calls { calls, place, length } => self.longer(calls, place, length.into()),
            Request::Child { parent, calls, routine } => self.child(parent, calls, routine),
            Request::Outside(cause, only) => self.threads.intern(ThreadKey::Outside(cause, only)),
            Request::IsOutside(thread) => {
                matches!(self.threads.get(thread.0), Some(ThreadKey::Outside(..))).into()
            }
            Request::Family(key) => self.families.intern(key),
        }
    }

    fn longer(&mut self, calls: CallString, place: Place, length: usize) -> CallString {
        if self.call_strings[calls].contains(&place) {
            return calls;
        }
        let mut places = self.call_strings[calls].clone();
        places.push(place);
        places.drain(..places.len().saturating_sub(length));
        self.call_strings.intern(places)
    }

    fn child(&mut self, parent: ThreadId, calls: CallString, routine: InstanceId) -> u32 {
        let threads = &mut self.threads;
        let parent_of = |key: &ThreadKey| {
            if let ThreadKey::Child { parent, .. } = key { Some(threads[parent.0]) } else { None }
        };
        let ancestry: Vec<_> = std::iter::successors(Some(threads[parent.0]), parent_of).collect();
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
