//! What one evaluation of a context saw happen. There are many, so large parts are in [`Tables`].
//!
//! [`Tables`]: super::Tables

use racelens_ir::{NodeId, Order};

use super::DigestId;
use super::context::KeyId;
use crate::calls::AccessKind;
use crate::collections::OrderedSet;
use crate::digests::{Phrase, ThreadId};
use crate::memory::{Extent, Targets};
use crate::values::{Entry, Range};

/// What is done to shared memory, apart from where and with which digest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Touch {
    pub extent: Extent,
    pub kind: AccessKind,
    pub order: Option<Order>,
    /// A number of the tables' guards.
    pub guards: u32,
    /// A function with no body is assumed to do it.
    pub is_assumed: bool,
    /// It adds something to the old value.
    pub is_increment: bool,
    /// It adds 1 or -1. Otherwise 0.
    pub step: i8,
    /// The object was fresh here until this thread let others reach it.
    pub is_after_publishing: bool,
    /// For a write, the value.
    pub range: Range,
    pub handle: Option<ThreadId>,
    /// For a write, what the pointer that is written points to. An uninitialised one stands also
    /// for any that has become a number.
    pub stored: Targets,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Finished {
    Thread(ThreadId),
    Once(Targets),
}

/// `touch`, `event` and `since` are numbers of the tables' touches, events and acquisitions.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Record {
    /// The code from this position of the block up to its next call is reached.
    Visit {
        block: u32,
        position: u32,
        digest: DigestId,
    },
    Access {
        node: NodeId,
        digest: DigestId,
        touch: u32,
    },
    Call {
        node: NodeId,
        digest: DigestId,
        callee: KeyId,
        since: u32,
    },
    Spawn {
        node: NodeId,
        start: KeyId,
    },
    Event {
        node: NodeId,
        digest: DigestId,
        event: u32,
        since: u32,
    },
    Blocked {
        node: NodeId,
        digest: DigestId,
        why: Box<Phrase>,
    },
    Return {
        node: NodeId,
        digest: DigestId,
        result: Box<Range>,
        since: u32,
    },
    ExitThread {
        node: NodeId,
        digest: DigestId,
    },
    /// What a thread, or the routine of a once, knew of single objects when it finished.
    Finish {
        digest: DigestId,
        known: Box<(Finished, Vec<Entry>)>,
    },
    /// A thread-specific value was set to something that the thread did not make itself.
    BorrowedSpecific,
    /// These pointers are turned into numbers.
    Numbered(Targets),
    /// A new thread is given a way to these objects.
    Lent {
        child: ThreadId,
        objects: Targets,
    },
    /// A library changes these bytes without an access.
    Opaque(Extent),
    /// A variable that may be a flag was read.
    Tested {
        cell: Extent,
        is_pointer: bool,
    },
}

/// The records by kind, each kind in the order of the code.
#[derive(Debug, Default, PartialEq, Eq)]
pub struct Records {
    pub visits: Box<[Record]>,
    pub accesses: Box<[Record]>,
    /// Calls and spawns.
    pub links: Box<[Record]>,
    pub others: Box<[Record]>,
    /// Every digest that they name.
    pub digests: Box<[DigestId]>,
}

impl Record {
    fn digest(&self) -> Option<DigestId> {
        match *self {
            Self::Visit { digest, .. }
            | Self::Access { digest, .. }
            | Self::Call { digest, .. }
            | Self::Event { digest, .. }
            | Self::Blocked { digest, .. }
            | Self::Return { digest, .. }
            | Self::Finish { digest, .. }
            | Self::ExitThread { digest, .. } => Some(digest),
            _ => None,
        }
    }

    fn kind(&self) -> usize {
        match self {
            Self::Visit { .. } => 0,
            Self::Access { .. } => 1,
            Self::Call { .. } | Self::Spawn { .. } => 2,
            _ => 3,
        }
    }
}

impl Records {
    /// Whether both lead to the same contexts with the same digests, from whichever nodes.
    pub fn has_links_of(&self, other: &Self) -> bool {
        let target = |link: &Record| match *link {
            Record::Call { digest, callee, .. } => (Some(digest), Some(callee)),
            Record::Spawn { start, .. } => (None, Some(start)),
            _ => (None, None),
        };
        self.links.iter().map(target).eq(other.links.iter().map(target))
    }

    pub fn new(entry: DigestId, all: Vec<Record>) -> Self {
        let (mut counts, mut digests, mut last) = ([0; 4], OrderedSet::default(), entry);
        digests.insert(entry);
        for record in &all {
            counts[record.kind()] += 1;
            if let Some(digest) = record.digest().filter(|&digest| digest != last) {
                digests.insert(digest);
                last = digest;
            }
        }
        let mut kinds = counts.map(Vec::with_capacity);
        all.into_iter().for_each(|record| kinds[record.kind()].push(record));
        let [visits, accesses, links, others] = kinds.map(Vec::into_boxed_slice);
        Self { visits, accesses, links, others, digests: digests.into_iter().collect() }
    }
}
