//! The once digest: the onces whose routine is running here, and those that surely completed.

use super::lattice::{May, Must, product};
use super::shared_map::SharedSet;
use super::{Digest, Digests, Event, Facts, Log, Passage, Phrase, Reason, ThreadId};
use crate::collections::{SmallMap, SmallSet};
use crate::memory::{Extent, Targets};

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Once {
    pub active: Must<SmallSet<Targets>>,
    pub completed: Must<SharedSet<Targets>>,
    /// The onces that this thread may have called.
    pub called: May<SharedSet<Targets>>,
}

product!(Once { active, completed, called });

#[derive(Default, PartialEq)]
pub struct OnceFacts {
    /// Controls that are not written again once they are in use.
    intact: SmallSet<Targets>,
    /// Controls that an uncertain pointer may also run a routine for.
    aliased: SmallSet<Targets>,
    /// Controls whose routine can return, each with the onces that have then surely completed.
    completable: SmallMap<Targets, SharedSet<Targets>>,
    has_uncertain_call: bool,
}

impl OnceFacts {
    /// Whether every run of the once's routine was seen as such.
    pub fn is_fully_known(&self, once: Targets) -> bool {
        self.intact.contains(once) && !self.aliased.contains(once)
    }
}

impl Digest for Once {
    const NAME: &'static str = "once";
    type Facts = OnceFacts;

    fn spawn(&self, _: ThreadId) -> Self {
        Self { completed: self.completed.clone(), ..Self::default() }
    }

    fn step(&mut self, event: &Event, _: &Digests, facts: Option<&Facts>) -> Passage {
        let blocks =
            |template, once: Targets| Passage::Blocks(Phrase::new(template, [once.into()]));
        let facts = facts.map(|facts| &facts.once);
        match *event {
            Event::CallOnce(once) if once.is_definite => {
                if self.active.contains(once.targets) {
                    return blocks(
                        "once {} is entered again from its own routine, which blocks for ever",
                        once.targets,
                    );
                }
                self.called.set(once.targets, ());
            }
            Event::EnterOnce(once) => {
                if self.completed.contains(once)
                    && facts.is_some_and(|facts| facts.intact.contains(once))
                {
                    return blocks("once {} has already completed", once);
                }
                self.active.insert(once);
            }
            Event::CompleteOnce { once, ran_here } => {
                if !ran_here
                    && facts.is_some_and(|facts| {
                        facts.is_fully_known(once) && !facts.completable.contains(once)
                    })
                {
                    return blocks("the routine of once {} never returns", once);
                }
                self.active.remove(once);
                self.completed.set(once, ());
                let inner = facts
                    .filter(|facts| facts.is_fully_known(once))
                    .and_then(|facts| facts.completable.get(once));
                inner.into_iter().for_each(|inner| {
                    self.completed.raise_all(inner);
                    self.called.raise_all(inner);
                });
            }
            Event::AbandonOnce(once) => self.active.remove(once),
            _ => {}
        }
        Passage::Passes
    }

    fn learn(log: &mut Log, facts: &Facts) -> OnceFacts {
        let mut learnt = OnceFacts::default();
        let mut calls = Vec::new();
        for occurrence in &log.events {
            match *occurrence.event {
                Event::CallOnce(once) => calls.push((once, occurrence.before)),
                Event::CompleteOnce { once, ran_here: true } => {
                    let mut inner = occurrence.before.once.completed.0.clone();
                    learnt.completable.get(once).inspect(|earlier| inner.lower_to(earlier));
                    learnt.completable.set(once, inner);
                }
                _ => {}
            }
        }
        learnt.has_uncertain_call = calls.iter().any(|call| !call.0.is_definite);
        let controls: SmallSet<_> =
            calls.iter().filter_map(|call| Some((call.0.definite()?, ()))).collect();
        for once in controls.keys() {
            if calls.iter().any(|call| !call.0.is_definite && log.may_mean(call.0, once)) {
                learnt.aliased.insert(once);
            }
            let comes_first = |writer: &Digests| {
                let is_later_here = |caller: &Digests| {
                    caller.thread.id == writer.thread.id && facts.thread.is_unique(writer.thread.id)
                };
                let mut callers =
                    calls.iter().filter(|call| call.0.targets == once).map(|call| call.1);
                !writer.once.called.contains(once)
                    && callers.all(|caller| is_later_here(caller) || facts.precedes(writer, caller))
            };
            let writes = (log.writes_to)(log.memory, Extent { targets: once, size: 1 });
            if writes.iter().all(|write| {
                comes_first(write.digests)
                    || (write.is_fresh && !write.digests.once.called.contains(once))
            }) {
                learnt.intact.insert(once);
            }
        }
        learnt
    }

    fn excludes(first: &Digests, second: &Digests, facts: &Facts) -> Option<Reason> {
        first.once.active.keys().filter(|&once| facts.once.intact.contains(once)).find_map(|once| {
            let is_order = second.once.completed.contains(once);
            (is_order || second.once.active.contains(once)).then(|| Reason {
                phrase: Phrase::new("ordered by once {}", [once.into()]),
                is_order,
            })
        })
    }

    fn near_miss(first: &Digests, second: &Digests, facts: &Facts) -> Option<Phrase> {
        let once = first.once.active.keys().next()?;
        Some(match second.once.active.keys().find(|&other| other != once) {
            _ if !facts.once.intact.contains(once) => {
                Phrase::new("once {} may be reset while it is in use", [once.into()])
            }
            Some(other) => Phrase::new(
                "these run under different onces: {} and {}",
                [once.into(), other.into()],
            ),
            None if facts.once.has_uncertain_call => Phrase::new(
                "once {} could not be proved complete at the other access",
                [once.into()],
            ),
            None => Phrase::new(
                "one access runs in the routine of once {}, but the other does not wait for it",
                [once.into()],
            ),
        })
    }

    fn describe(digests: &Digests, _: &Facts) -> Vec<(&'static str, Phrase)> {
        let active = digests.once.active.keys().map(|once| ("onces active", Phrase::of(once)));
        active
            .chain(digests.once.completed.keys().map(|once| ("onces completed", Phrase::of(once))))
            .collect()
    }
}
