//! What digests are told: single events as they happen, and the log of a whole round.

use racelens_ir::{NodeId, Order};
use racelens_platform::LockMode;
use smallvec::SmallVec;

use super::{Digests, ThreadId};
use crate::link::FunctionId;
use crate::memory::{Extent, Memory, Targets};
use crate::values::{Family, Range};

/// A node of the program.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Place {
    pub function: FunctionId,
    pub node: NodeId,
}

/// A place that only messages name. All are equal, so facts stay equal when an edit moves one.
#[derive(Clone, Copy, Debug)]
pub struct Cited(pub Place);

impl PartialEq for Cited {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

/// A mutex, barrier, semaphore or once control, as a pointer names it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct SyncObject {
    pub targets: Targets,
    /// It is one concrete object, and every pointer that means just it has these targets.
    pub is_definite: bool,
}

impl SyncObject {
    pub fn definite(self) -> Option<Targets> {
        self.is_definite.then_some(self.targets)
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Event {
    /// `waits` is false for a try-lock or a timed lock that succeeded. With `is_held`, the thread
    /// may already hold this very lock.
    Lock {
        lock: SyncObject,
        mode: LockMode,
        waits: bool,
        is_held: bool,
    },
    /// `candidates` are the held locks that it may release. With `may_miss`, it may be none of them.
    Unlock {
        lock: SyncObject,
        candidates: SmallVec<[SyncObject; 1]>,
        to_wait: bool,
        may_miss: bool,
    },
    InitLock {
        lock: SyncObject,
        may_be_recursive: bool,
    },
    DestroyLock {
        candidates: SmallVec<[SyncObject; 1]>,
    },
    /// `at_most` bounds the instances that are alive after this creation. `room` says of some
    /// barriers by how much their capacity exceeds that number.
    Create {
        child: ThreadId,
        at_most: Option<u32>,
        room: SmallVec<[(Targets, i64); 1]>,
    },
    /// The assumed thread that was just created is a signal handler.
    InstallHandler(ThreadId),
    /// The thread goes on in the child of this call of `fork`.
    Fork(u32),
    /// What follows happens only if unknown code does what it might.
    Suppose,
    /// The thread starts to wait for one of these to end.
    AwaitThread(ThreadId),
    /// One instance of the thread has ended, or `all` that this thread created.
    Join {
        thread: ThreadId,
        all: bool,
    },
    /// Every thread that the program has created so far has ended.
    JoinEveryone,
    /// A loop starts that may join every instance of this child.
    StartJoining(ThreadId),
    /// Some thread has ended, and which one is not known.
    JoinUnknown,
    Detach(ThreadId),
    Cancel(Option<ThreadId>),
    EndThread {
        is_cancelled: bool,
    },
    CallOnce(SyncObject),
    EnterOnce(Targets),
    /// The routine has returned, in this thread or in another.
    CompleteOnce {
        once: Targets,
        ran_here: bool,
    },
    AbandonOnce(Targets),
    InitBarrier {
        barrier: SyncObject,
        capacity: Range,
        is_process_shared: bool,
    },
    /// `wait` numbers the call with the calls that led to it. With `is_serial`, this is the one
    /// thread that the barrier picks.
    WaitBarrier {
        barrier: SyncObject,
        wait: u32,
        is_serial: bool,
    },
    InitSemaphore {
        semaphore: SyncObject,
        value: Range,
    },
    WaitSemaphore(SyncObject),
    PostSemaphore(SyncObject),
    /// A flag is given a value that may be, or `surely` is, other than 0.
    SetFlag {
        flag: Targets,
        surely: bool,
    },
    /// A branch has shown whether a flag was set when it was read.
    TestFlag {
        flag: Targets,
        is_set: bool,
        order: Option<Order>,
    },
    Fence(Order),
    Count {
        counter: Targets,
        step: i8,
    },
    /// A counter was read, and was not above 0.
    SeeEmpty {
        counter: Targets,
        acquires: bool,
    },
    /// A loop starts to count afresh.
    OpenFamily(Family),
    GiveToken(Family, ThreadId),
}

impl Event {
    /// A creation of which nothing more is known.
    pub fn creation(child: ThreadId) -> Self {
        Self::Create { child, at_most: None, room: SmallVec::new() }
    }

    /// What starts any number of threads that are only assumed.
    pub fn assumptions(child: ThreadId, is_handler: bool) -> impl Iterator<Item = Self> {
        let installed = is_handler.then_some(Self::InstallHandler(child));
        [Self::creation(child), Self::creation(child)].into_iter().chain(installed)
    }
}

pub struct Occurrence<'a> {
    pub place: Place,
    pub before: &'a Digests,
    pub event: &'a Event,
}

pub struct Write<'a> {
    pub place: Place,
    pub digests: &'a Digests,
    pub value: Range,
    /// 1 or -1 if it adds that to the old value.
    pub step: i8,
    pub is_atomic: bool,
    pub releases: bool,
    /// No other thread can reach the object yet.
    pub is_fresh: bool,
}

/// Everything that happened in one round.
pub struct Log<'a> {
    pub events: Vec<Occurrence<'a>>,
    /// The writes that may touch an extent.
    pub writes_to: &'a dyn Fn(&Memory, Extent) -> Vec<Write<'a>>,
    /// The single cells, zero at first, whose value decided a branch.
    pub tested: &'a [Extent],
    pub memory: &'a mut Memory,
}

impl Log<'_> {
    /// Whether a pointer may mean this definite object.
    pub fn may_mean(&mut self, pointer: SyncObject, object: Targets) -> bool {
        if pointer.is_definite {
            return pointer.targets == object;
        }
        self.memory.is_vague(pointer.targets) || self.memory.may_be_same(pointer.targets, object)
    }
}
