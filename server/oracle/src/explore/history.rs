//! Happens-before, for accesses that race although they are never enabled at once: those that only
//! a weak atomic or another race puts in order.
//!
//! A channel stands for the memory that threads synchronise through. It never forgets a release,
//! and addresses may share one. That orders more than C does, so each race found here is real.

use super::Access;
use super::memory::Threads;

/// A bit per channel.
pub type Channels = u64;

#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
struct Record {
    thread: u8,
    access: Access,
    released_to: Channels,
    known_to: Threads,
}

#[derive(Clone, Debug, Default, Hash)]
pub struct History {
    /// Sorted, so that equal histories hash alike.
    records: Vec<Record>,
}

impl History {
    /// The earlier accesses that this one races with.
    pub fn unordered(&self, thread: u8, access: Access) -> impl Iterator<Item = Access> {
        let unknown =
            self.records.iter().filter(move |record| record.known_to & (1 << thread) == 0);
        unknown.map(|record| record.access).filter(move |other| other.conflicts_with(access))
    }

    pub fn record(&mut self, thread: u8, access: Access) {
        let record = Record { thread, access, released_to: 0, known_to: 1 << thread };
        match self.records.binary_search_by_key(&(thread, access), |it| (it.thread, it.access)) {
            Ok(at) => self.records[at] = record,
            Err(at) => self.records.insert(at, record),
        }
    }

    fn known_to(&mut self, thread: u8) -> impl Iterator<Item = &mut Record> {
        self.records.iter_mut().filter(move |record| record.known_to & (1 << thread) != 0)
    }

    pub fn release(&mut self, thread: u8, channels: Channels) {
        self.known_to(thread).for_each(|record| record.released_to |= channels);
    }

    pub fn acquire(&mut self, thread: u8, channels: Channels) {
        let released = self.records.iter_mut().filter(|record| record.released_to & channels != 0);
        released.for_each(|record| record.known_to |= 1 << thread);
    }

    /// Orders all that `from` knows of before the next step of `to`.
    pub fn pass_on(&mut self, from: u8, to: u8) {
        self.known_to(from).for_each(|record| record.known_to |= 1 << to);
    }

    /// Later threads descend from those that are running, so nothing can race with these accesses.
    pub fn forget_what_all_know(&mut self, running: Threads) {
        self.records.retain(|record| record.known_to & running != running);
    }
}
