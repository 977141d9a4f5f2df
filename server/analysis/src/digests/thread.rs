//! The thread id digest: which thread this is, and what has become of those it created.
//!
//! A thread id stands for all threads that one creation site, with the calls that led to it,
//! starts from one parent id. The digest maps each child id to the state of its instances.

use super::lattice::{Lattice, May};
use super::shared_map::SharedMap;
use super::thread_facts::{Quiet, ThreadFacts};
use super::{Digest, Digests, Event, Facts, Log, Passage, Phrase, Reason};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct ThreadId(pub u32);

impl ThreadId {
    pub const MAIN: Self = Self(0);
}

/// How many instances of a child may be running. Later ones cover earlier ones.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Status {
    #[default]
    NotCreated,
    Joined,
    One,
    Many,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Thread {
    pub id: ThreadId,
    pub children: May<SharedMap<ThreadId, Status>>,
}

impl Thread {
    pub fn status(&self, child: ThreadId) -> Status {
        self.children.get(child).copied().unwrap_or_default()
    }

    /// No thread but this one has ever run.
    pub fn is_alone(&self) -> bool {
        self.id == ThreadId::MAIN && self.children.is_empty()
    }
}

/// Only histories of one thread are joined.
impl Lattice for Thread {
    fn join(&mut self, other: &Self) {
        self.children.join(&other.children);
    }
}

impl Digest for Thread {
    const NAME: &'static str = "thread";
    type Facts = ThreadFacts;

    fn spawn(&self, child: ThreadId) -> Self {
        Self { id: child, children: May::default() }
    }

    fn step(&mut self, event: &Event, _: &Digests, _: Option<&Facts>) -> Passage {
        match *event {
            Event::Create { child, .. } => {
                let status =
                    if self.status(child) >= Status::One { Status::Many } else { Status::One };
                self.children.set(child, status);
            }
            Event::Join { thread, all }
                if self.status(thread) == Status::One
                    || (all && self.status(thread) == Status::Many) =>
            {
                self.children.set(thread, Status::Joined);
            }
            _ => {}
        }
        Passage::Passes
    }

    fn learn(log: &mut Log, _: &Facts) -> ThreadFacts {
        ThreadFacts::learn(log)
    }

    fn excludes(first: &Digests, second: &Digests, facts: &Facts) -> Option<Reason> {
        let (threads, other) = (&facts.thread, second.thread.id);
        if first.thread.id == other {
            if threads.is_lone_handler(other) {
                let phrase = "same thread: a signal handler does not interrupt itself";
                return Some(Phrase::new(phrase, []).separates());
            }
            return threads.is_solo(other).then(|| Phrase::new("same thread", []).separates());
        }
        match threads.quiet(&first.thread, other)? {
            Quiet::NotCreated(child) => {
                Some(Phrase::new("ordered by creation of {}", [child.into()]).orders())
            }
            Quiet::Joined(_) => None,
        }
    }

    fn near_miss(first: &Digests, second: &Digests, facts: &Facts) -> Option<Phrase> {
        let id = first.thread.id;
        (id == second.thread.id && !facts.thread.is_solo(id))
            .then(|| Phrase::new("several instances of {} may run at once", [id.into()]))
    }

    fn describe(digests: &Digests, facts: &Facts) -> Vec<(&'static str, Phrase)> {
        let id = digests.thread.id;
        let running = digests.thread.children.iter().filter(|child| *child.1 >= Status::One);
        let me =
            Phrase::new(if facts.thread.is_solo(id) { "{}" } else { "{} (several)" }, [id.into()]);
        std::iter::once(("threads", me))
            .chain(running.map(|(child, _)| ("threads started", Phrase::of(child))))
            .collect()
    }
}
