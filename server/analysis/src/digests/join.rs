//! The join digest: the threads of which an instance has surely ended.
//!
//! A join of a child is also in the thread digest, which counts instances. This set adds joins of
//! other threads, and passes to children. It says something only about unique threads.

use super::lattice::{Lattice, May, Must};
use super::shared_map::SharedSet;
use super::thread_facts::Quiet;
use super::{Digest, Digests, Event, Facts, Log, Passage, Phrase, Reason, Status, ThreadId};
use crate::collections::{SmallMap, SmallSet};

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Join {
    pub joined: Must<SharedSet<ThreadId>>,
    /// It may have joined a thread without that being proved.
    pub is_unsure: bool,
    /// The children of which it has joined some instances, and perhaps all, since it last created one.
    pub awaited: May<SmallSet<ThreadId>>,
    /// It runs the exit handlers after the last thread has ended, or was created by them.
    is_last: Must<bool>,
    may_be_last: May<bool>,
}

#[derive(Default, PartialEq)]
pub struct JoinFacts {
    /// Per thread, what it has joined on every way out.
    at_end: SmallMap<ThreadId, SmallSet<ThreadId>>,
    /// Threads that wait at a barrier and never end.
    stuck: SmallSet<ThreadId>,
}

impl Join {
    /// The unique threads that have surely ended, directly joined or not.
    fn ended(&self, facts: &Facts) -> Vec<ThreadId> {
        let counts = |&thread: &ThreadId| {
            facts.thread.is_unique(thread) && !facts.thread.is_detached(thread)
        };
        let mut ended: Vec<_> = self.joined.keys().filter(counts).collect();
        let mut next = 0;
        while let Some(&thread) = ended.get(next) {
            next += 1;
            let theirs = facts
                .join
                .at_end
                .get(thread)
                .filter(|_| !facts.thread.lineage(thread).may_be_cancelled);
            let new: Vec<_> = theirs
                .into_iter()
                .flat_map(SmallSet::keys)
                .filter(|other| counts(other) && !ended.contains(other))
                .collect();
            ended.extend(new);
        }
        ended
    }
}

impl Lattice for Join {
    fn join(&mut self, other: &Self) {
        self.joined.join(&other.joined);
        self.is_unsure |= other.is_unsure;
        self.awaited.join(&other.awaited);
        self.is_last.join(&other.is_last);
        self.may_be_last.join(&other.may_be_last);
    }
}

impl Digest for Join {
    const NAME: &'static str = "join";
    type Facts = JoinFacts;

    fn spawn(&self, child: ThreadId) -> Self {
        let mut start = self.clone();
        start.awaited.remove(child);
        start
    }

    fn assumed(_: ThreadId) -> Self {
        Self { may_be_last: May(true), ..Self::default() }
    }

    fn step(&mut self, event: &Event, before: &Digests, facts: Option<&Facts>) -> Passage {
        if let Event::Join { thread, all: false } = *event {
            if facts.is_some_and(|facts| {
                facts.join.stuck.contains(thread) && !facts.thread.is_detached(thread)
            }) {
                return Passage::Blocks(Phrase::new("{} never ends", [thread.into()]));
            }
            self.joined.set(thread, ());
        }
        match *event {
            Event::JoinEveryone => (*self.is_last, *self.may_be_last) = (true, true),
            Event::JoinUnknown => self.is_unsure = true,
            Event::AwaitThread(thread) | Event::StartJoining(thread) => self.awaited.insert(thread),
            Event::Join { thread, all } if all || before.thread.status(thread) != Status::Many => {
                self.awaited.remove(thread)
            }
            Event::Create { child, .. } => self.awaited.remove(child),
            _ => {}
        }
        Passage::Passes
    }

    fn learn(log: &mut Log, facts: &Facts) -> JoinFacts {
        let mut at_end: SmallMap<_, SmallSet<_>> = SmallMap::default();
        for ending in log
            .events
            .iter()
            .filter(|occurrence| matches!(occurrence.event, Event::EndThread { .. }))
            .map(|occurrence| occurrence.before)
        {
            match at_end.get_mut(ending.thread.id) {
                Some(joined) => joined.keep_common(&ending.join.joined),
                None => at_end.set(ending.thread.id, SmallSet::clone(&ending.join.joined)),
            }
        }
        let waiters = log
            .events
            .iter()
            .filter(|occurrence| matches!(occurrence.event, Event::WaitBarrier { .. }))
            .map(|wait| wait.before.thread.id);
        let stuck = waiters.filter(|&thread| {
            !at_end.contains(thread)
                && !facts.thread.lineage(thread).may_be_cancelled
                && thread != ThreadId::MAIN
        });
        JoinFacts { stuck: stuck.map(|thread| (thread, ())).collect(), at_end }
    }

    fn excludes(first: &Digests, second: &Digests, facts: &Facts) -> Option<Reason> {
        let (threads, earlier) = (&facts.thread, first.thread.id);
        let phrase = |thread: ThreadId| Phrase::new("ordered by join of {}", [thread.into()]);
        if *second.join.is_last && !*first.join.may_be_last {
            return Some(Phrase::new("ordered by the end of the last thread", []).orders());
        }
        if threads.is_unique(earlier)
            && !threads.is_detached(earlier)
            && second.join.joined.contains(earlier)
        {
            return Some(phrase(earlier).orders());
        }
        if !second.join.joined.is_empty() {
            let is_before = |&ended: &ThreadId| {
                threads.lives_within(ended, earlier)
                    || matches!(threads.quiet(&first.thread, ended), Some(Quiet::NotCreated(_)))
            };
            if let Some(ended) = second.join.ended(facts).into_iter().find(is_before) {
                return Some(phrase(ended).orders());
            }
        }
        let Some(Quiet::Joined(thread)) = threads.quiet(&first.thread, second.thread.id) else {
            return None;
        };
        Some(Reason {
            phrase: phrase(thread),
            is_order: threads.is_earlier_sibling(earlier, second.thread.id),
        })
    }

    fn near_miss(first: &Digests, second: &Digests, facts: &Facts) -> Option<Phrase> {
        let other = second.thread.id;
        let child = facts.thread.branch(first.thread.id, other)?;
        match first.thread.status(child) {
            Status::Joined if child != other => Some(Phrase::new(
                "{} is joined, but it may end without joining {}",
                [child.into(), other.into()],
            )),
            Status::Many if first.join.joined.contains(child) => {
                Some(Phrase::new("not every instance of {} is surely joined", [child.into()]))
            }
            _ => None,
        }
    }

    fn describe(digests: &Digests, facts: &Facts) -> Vec<(&'static str, Phrase)> {
        let children = digests
            .thread
            .children
            .iter()
            .filter(|child| *child.1 == Status::Joined)
            .map(|child| child.0);
        children
            .chain(digests.join.ended(facts))
            .map(|thread| ("threads joined", Phrase::of(thread)))
            .collect()
    }
}
