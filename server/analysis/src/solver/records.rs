//! What one evaluation of a context saw happen. There are many, so large parts go by number.

use std::sync::Arc;

use racelens_ir::NodeId;

use super::context::{ContextId, ContextKey};
use crate::digests::{Phrase, ThreadId};
use crate::memory::{Extent, Targets};
use crate::trace::{DigestId, Finished};
use crate::values::{Entry, Range};

/// `touch`, `event` and `since` are numbers of the names' touches and events, and of the tables'
/// acquisitions.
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
        callee: ContextId,
        since: u32,
    },
    Spawn(Arc<ContextKey>),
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
