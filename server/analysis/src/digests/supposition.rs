//! The supposition digest: whether a history rests on what unknown code only might do, such as
//! running a callback in its caller or jumping. It excludes nothing, and lowers a finding's rank.

use super::lattice::{Must, product};
use super::{Digest, Digests, Event, Facts, Passage, ThreadId};

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Supposition {
    pub is_supposed: Must<bool>,
}

product!(Supposition { is_supposed });

impl Digest for Supposition {
    const NAME: &'static str = "supposition";
    type Facts = ();

    fn spawn(&self, _: ThreadId) -> Self {
        self.clone()
    }

    fn step(&mut self, event: &Event, _: &Digests, _: Option<&Facts>) -> Passage {
        *self.is_supposed |= *event == Event::Suppose;
        Passage::Passes
    }
}
