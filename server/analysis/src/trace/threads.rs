//! What each thread id stands for.

use std::ops::Index;

use crate::calls::Cause;
use crate::collections::Interner;
use crate::digests::ThreadId;
use crate::memory::InstanceId;

/// The calls that led to a function that creates threads or waits at a barrier, by a number that
/// their engine gives them. 0 is none.
pub type CallString = u32;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum ThreadKey {
    Main,
    /// Every thread whose routine has no body.
    Unseen,
    Child {
        parent: ThreadId,
        calls: CallString,
        routine: InstanceId,
    },
    /// Every thread with this routine that is created too deep to be told apart, apart from those
    /// that descend from an assumed one.
    Descendant(InstanceId, Option<Cause>),
    /// The threads in which code outside the program is assumed to call one function, or any.
    Outside(Cause, Option<InstanceId>),
}

/// A child is numbered after its parent.
#[derive(Clone, PartialEq)]
pub struct Threads(Interner<ThreadKey>);

impl Default for Threads {
    fn default() -> Self {
        let mut all = Interner::default();
        [ThreadKey::Main, ThreadKey::Unseen].into_iter().for_each(|key| _ = all.intern(key));
        Self(all)
    }
}

impl Index<ThreadId> for Threads {
    type Output = ThreadKey;

    fn index(&self, thread: ThreadId) -> &ThreadKey {
        &self.0[thread.0]
    }
}

impl Threads {
    pub const UNSEEN: ThreadId = ThreadId(1);

    /// Threads are told apart by their creators up to `depth`.
    pub fn child(
        &mut self,
        parent: ThreadId,
        calls: CallString,
        routine: InstanceId,
        depth: usize,
    ) -> ThreadId {
        let parent_of = |key: &ThreadKey| {
            if let &ThreadKey::Child { parent, .. } = key { Some(self[parent]) } else { None }
        };
        let ancestry: Vec<_> = std::iter::successors(Some(self[parent]), parent_of).collect();
        let repeats = |key: &ThreadKey| match *key {
            ThreadKey::Child { calls: same, routine: again, .. } => {
                (same, again) == (calls, routine)
            }
            ThreadKey::Descendant(again, _) => again == routine,
            _ => false,
        };
        let key = match ancestry.len() > depth || ancestry.iter().any(repeats) {
            true => ThreadKey::Descendant(routine, self.cause(parent)),
            false => ThreadKey::Child { parent, calls, routine },
        };
        ThreadId(self.0.intern(key))
    }

    pub fn assumed(&mut self, cause: Cause, routine: Option<InstanceId>) -> ThreadId {
        ThreadId(self.0.intern(ThreadKey::Outside(cause, routine)))
    }

    pub fn routine(&self, thread: ThreadId) -> Option<InstanceId> {
        match self[thread] {
            ThreadKey::Child { routine, .. } | ThreadKey::Descendant(routine, _) => Some(routine),
            ThreadKey::Outside(_, routine) => routine,
            ThreadKey::Main | ThreadKey::Unseen => None,
        }
    }

    pub fn calls_of(&self, thread: ThreadId) -> Option<CallString> {
        if let ThreadKey::Child { calls, .. } = self[thread] { Some(calls) } else { None }
    }

    /// What makes the thread, or an ancestor of it, one that is only assumed to exist.
    pub fn cause(&self, thread: ThreadId) -> Option<Cause> {
        match self[thread] {
            ThreadKey::Outside(cause, _) => Some(cause),
            ThreadKey::Unseen => Some(Cause::Callback),
            ThreadKey::Child { parent, .. } => self.cause(parent),
            ThreadKey::Descendant(_, cause) => cause,
            ThreadKey::Main => None,
        }
    }
}
