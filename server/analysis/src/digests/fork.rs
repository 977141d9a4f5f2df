//! The fork digest: which process a thread is in, as the calls of `fork` whose child it descends from.
//!
//! The child of a fork has a copy of memory and only the thread that called it. Two accesses are in
//! different processes if one has surely passed a fork that the other cannot have passed.

use super::lattice::{May, Must, product};
use super::{Digest, Digests, Event, Facts, Passage, Phrase, Reason, ThreadId};
use crate::collections::SmallSet;

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Fork {
    passed: Must<SmallSet<u32>>,
    may_have_passed: May<SmallSet<u32>>,
    /// It is an assumed thread, or descends from one, and so may be in any process.
    is_anywhere: May<bool>,
    /// It is the one thread that its process began with.
    is_founder: Must<bool>,
}

product!(Fork { passed, may_have_passed, is_anywhere, is_founder });

impl Digest for Fork {
    const NAME: &'static str = "fork";
    type Facts = ();

    fn spawn(&self, _: ThreadId) -> Self {
        Self { is_founder: Must(false), ..self.clone() }
    }

    fn assumed(_: ThreadId) -> Self {
        Self { is_anywhere: May(true), ..Self::default() }
    }

    fn step(&mut self, event: &Event, _: &Digests, _: Option<&Facts>) -> Passage {
        if let Event::Fork(site) = *event {
            self.passed.insert(site);
            self.may_have_passed.insert(site);
            *self.is_founder = true;
        }
        Passage::Passes
    }

    fn excludes(first: &Digests, second: &Digests, _: &Facts) -> Option<Reason> {
        let (mine, theirs) = (&first.fork, &second.fork);
        let is_apart = !*theirs.is_anywhere
            && mine.passed.keys().any(|site| !theirs.may_have_passed.contains(site));
        (is_apart || (*mine.is_founder && *theirs.is_founder)).then(|| {
            Phrase::new("in different processes: one is in the child of a fork", []).separates()
        })
    }

    fn describe(digests: &Digests, _: &Facts) -> Vec<(&'static str, Phrase)> {
        let is_child = !digests.fork.passed.is_empty();
        is_child.then(|| ("process", Phrase::new("the child of a fork", []))).into_iter().collect()
    }
}
