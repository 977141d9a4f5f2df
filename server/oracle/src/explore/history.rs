//! Happens-before, for programs with relaxed atomics, where accesses can race although they are
//! never enabled at once.
//!
//! All synchronisation is taken to pass through one channel. That orders more than C does, so each
//! race found here is real.

use super::Access;
use super::memory::Threads;

#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
struct Record {
    access: Access,
    thread: u8,
    in_channel: bool,
    known_to: Threads,
}

#[derive(Clone, Debug, Default, Hash)]
pub struct History {
    /// Sorted, so that equal histories hash alike.
    records: Vec<Record>,
}

impl History {
    /// Records an access, and returns the lines of the earlier ones that it races with.
    pub fn access(&mut self, thread: u8, access: Access) -> Vec<u32> {
        let unordered = self.records.iter().filter(|record| record.known_to & (1 << thread) == 0);
        let lines = unordered
            .filter(|record| record.access.conflicts_with(access))
            .map(|record| record.access.line)
            .collect();
        self.records.retain(|record| (record.thread, record.access) != (thread, access));
        self.records.push(Record { access, thread, in_channel: false, known_to: 1 << thread });
        self.records.sort();
        lines
    }

    /// An acquire and a release in one.
    pub fn synchronise(&mut self, thread: u8) {
        for record in &mut self.records {
            if record.in_channel || record.thread == thread {
                record.in_channel = true;
                record.known_to |= 1 << thread;
            }
        }
    }
}
