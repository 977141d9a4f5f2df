//! One function, entered in one way: what it does, and how it can end.

use racelens_ir::{NodeId, Order};
use smallvec::SmallVec;

use super::state::{Acquisitions, State};
use super::tables::CallString;
use super::{DigestId, Tables};
use crate::bitset::BitSet;
use crate::digests::{Event, Phrase, ThreadId};
use crate::memory::{Extent, InstanceId, Memory, Targets};
use crate::values::{Entry, Knowledge, Range, Value};

/// More written extents than this are remembered by object alone.
const EXACT_WRITES: usize = 24;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct ContextId(pub u32);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Role {
    Call,
    /// The whole life of a thread with this routine.
    Thread,
    /// The whole life of the main thread.
    Program,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct ContextKey {
    pub role: Role,
    pub instance: InstanceId,
    pub digest: DigestId,
    pub calls: CallString,
    /// Missing ones may be anything.
    pub arguments: Vec<Value>,
    pub knowledge: Knowledge,
}

#[derive(Default)]
pub struct Context {
    pub records: Vec<Record>,
    pub outcomes: Vec<Outcome>,
    pub effects: Effects,
    pub callers: SmallVec<[ContextId; 2]>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    Return,
    ExitThread,
    Cancelled,
    Jump,
}

#[derive(Clone, Debug)]
pub struct Outcome {
    pub ending: Ending,
    pub result: Value,
    pub state: State,
}

/// What a call may do to knowledge that it was not given.
#[derive(Clone, Debug, Default)]
pub struct Effects {
    written: Vec<Extent>,
    written_objects: BitSet,
    /// Objects that other threads may have been given a way to reach.
    pub published: BitSet,
    /// Objects that a pointer was stored to, in memory that no other thread can reach yet.
    pub attached: BitSet,
    /// Locks that it may release without having taken them.
    pub released: Targets,
    pub releases_any: bool,
    pub acquires: bool,
    /// Nothing is known of it.
    pub is_anything: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum AccessKind {
    Read,
    Write,
    Free,
}

/// What is done to shared memory, apart from where and with which digest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Touch {
    pub extent: Extent,
    pub kind: AccessKind,
    pub order: Option<Order>,
    /// An index into [`Tables::guards`].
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
    /// For a write, what the pointer that is written points to.
    pub stored: Targets,
}

#[derive(Clone, Debug)]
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
        touch: Touch,
    },
    Call {
        node: NodeId,
        digest: DigestId,
        callee: ContextId,
        since: Acquisitions,
    },
    Event {
        node: NodeId,
        digest: DigestId,
        event: Event,
        since: Acquisitions,
    },
    Spawn {
        node: NodeId,
        start: Box<ContextKey>,
    },
    Blocked {
        node: NodeId,
        digest: DigestId,
        why: Phrase,
    },
    Return {
        node: NodeId,
        digest: DigestId,
        result: Range,
        since: Acquisitions,
    },
    ExitThread {
        node: NodeId,
        digest: DigestId,
    },
    /// What a thread, or the routine of a once, knew of single objects when it finished.
    Finish {
        of: Finished,
        digest: DigestId,
        entries: Vec<Entry>,
    },
    /// A thread-specific value was set to something that the thread did not make itself.
    BorrowedSpecific,
    /// A library changes these bytes without an access.
    Opaque(Extent),
    /// A variable that may be a flag was read.
    Tested {
        cell: Extent,
        is_pointer: bool,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Finished {
    Thread(ThreadId),
    Once(Targets),
}

impl Record {
    pub fn digest(&self) -> Option<DigestId> {
        match *self {
            Self::Visit { digest, .. }
            | Self::Access { digest, .. }
            | Self::Call { digest, .. }
            | Self::Event { digest, .. }
            | Self::Return { digest, .. }
            | Self::ExitThread { digest, .. } => Some(digest),
            _ => None,
        }
    }
}

impl Effects {
    pub fn anything(synchronises: bool) -> Self {
        Self {
            is_anything: true,
            acquires: synchronises,
            releases_any: synchronises,
            ..Self::default()
        }
    }

    /// Returns whether that is news.
    pub fn write(&mut self, extent: Extent, memory: &mut Memory) -> bool {
        if self.written.contains(&extent) {
            return false;
        }
        if self.written.len() < EXACT_WRITES {
            self.written.push(extent);
            return true;
        }
        self.written_objects.add_all(&memory.objects_of(extent.targets))
    }

    pub fn may_write(&self, extent: Extent, memory: &mut Memory) -> bool {
        self.is_anything
            || self.written.iter().any(|&written| memory.overlap(written, extent))
            || self.written_objects.intersects(&memory.objects_of(extent.targets))
    }

    /// Returns whether anything was added.
    pub fn add(&mut self, other: &Self, tables: &mut Tables) -> bool {
        let before = (self.released, self.releases_any, self.acquires, self.is_anything);
        self.released = tables.memory.union(self.released, other.released);
        self.releases_any |= other.releases_any;
        self.acquires |= other.acquires;
        self.is_anything |= other.is_anything;
        let mut changed =
            before != (self.released, self.releases_any, self.acquires, self.is_anything);
        if self.is_anything {
            return changed;
        }
        for &extent in &other.written {
            changed |= self.write(extent, &mut tables.memory);
        }
        changed |= self.written_objects.add_all(&other.written_objects);
        changed |= self.published.add_all(&other.published);
        self.attached.add_all(&other.attached) || changed
    }
}

/// Adds an outcome to a list, apart from those that the caller may want to tell it from. Returns
/// whether the list changed.
pub fn add_outcome(
    outcomes: &mut Vec<Outcome>,
    new: Outcome,
    limit: usize,
    widens: bool,
    tables: &mut Tables,
) -> bool {
    let is_alike =
        |old: &Outcome| old.ending == new.ending && old.result.is_zero() == new.result.is_zero();
    let alike: SmallVec<[usize; 8]> =
        (0..outcomes.len()).filter(|&index| is_alike(&outcomes[index])).collect();
    let Some(partner) =
        new.state.partner(alike.iter().map(|&index| &outcomes[index].state), limit, tables)
    else {
        outcomes.push(new);
        return true;
    };
    let (old, thresholds) = (&mut outcomes[alike[partner]], widens.then_some(&[][..]));
    old.result.absorb(&new.result, thresholds) | old.state.absorb(&new.state, thresholds, tables)
}
