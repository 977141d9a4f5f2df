//! One function, entered in one way, with what happens in it.

use std::sync::Arc;

use racelens_ir::NodeId;

use super::{DigestId, DigestSet, Round};
use crate::digests::{Phrase, SyncObject};
use crate::link::FunctionId;
use crate::memory::InstanceId;
use crate::propagation::View;
use crate::values::Range;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Role {
    Call,
    /// The whole life of a thread with this routine.
    Thread,
    /// The whole life of the main thread.
    Program,
}

/// Contexts refer to each other by their place in [`Round::contexts`].
pub struct Explored {
    pub role: Role,
    pub instance: InstanceId,
    pub function: FunctionId,
    /// All its digests hold the same locks, as do those of each call and each return.
    pub entry: DigestSet,
    pub calls: Vec<Call>,
    /// Each by its context and its place among the calls there.
    pub(super) callers: Vec<(u32, u32)>,
    /// They may be missing where the locks never change.
    pub returns: Vec<Return>,
    pub thread_exits: Vec<(NodeId, DigestId)>,
    /// The events that can never happen, and why.
    pub blocked: Vec<(NodeId, DigestId, Phrase)>,
    pub visits: Visits,
    /// The ways into its function were too many to keep apart.
    pub has_collapsed: bool,
}

/// `since` is a number of the tables' acquisitions.
pub struct Call {
    pub node: NodeId,
    pub digests: DigestSet,
    pub callee: usize,
    pub since: u32,
}

pub struct Return {
    pub node: NodeId,
    pub digests: DigestSet,
    pub result: Range,
    pub since: u32,
}

/// The digests with which each stretch of the function is reached.
pub enum Visits {
    /// By the block, and the position there after a call.
    Listed(Vec<((u32, u32), DigestId)>),
    ByPoint(Arc<View>),
}

impl Explored {
    pub fn new(role: Role, instance: InstanceId, function: FunctionId, entry: DigestSet) -> Self {
        let (calls, callers, returns, thread_exits, blocked) = Default::default();
        let (visits, has_collapsed) = (Visits::Listed(Vec::new()), false);
        Self {
            role,
            instance,
            function,
            entry,
            calls,
            callers,
            returns,
            thread_exits,
            blocked,
            visits,
            has_collapsed,
        }
    }
}

impl Round {
    pub fn link_callers(&mut self) {
        for caller in 0..self.contexts.len() {
            for number in 0..self.contexts[caller].calls.len() {
                let callee = self.contexts[caller].calls[number].callee;
                self.contexts[callee].callers.push((caller as u32, number as u32));
            }
        }
    }

    /// Each call of a context, after the context that makes it.
    pub fn callers(&self, callee: usize) -> impl Iterator<Item = (usize, &Call)> {
        let callers = self.contexts[callee].callers.iter();
        callers.map(|&(caller, call)| {
            (caller as usize, &self.contexts[caller as usize].calls[call as usize])
        })
    }

    /// The contexts in which an access is made.
    pub fn contexts_at<'a>(
        &'a self,
        access: &'a super::Access,
    ) -> impl Iterator<Item = usize> + 'a {
        let all = &self.contexts_of[access.place.function.0 as usize];
        access.contexts.iter().map(|&ordinal| all[ordinal as usize] as usize)
    }

    /// Whether the digests of an entry, a call or a return may hold the lock.
    pub fn may_hold(&self, digests: DigestSet, lock: SyncObject) -> bool {
        self.digests.members(digests).next().is_some_and(|it| it.lockset.held.contains(lock))
    }
}
