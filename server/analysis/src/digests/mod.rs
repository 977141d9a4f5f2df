//! Digests: summaries of one thread's history, and the rules by which two of them exclude a race.
//!
//! They are those of "Beyond Locks and Thread IDs" (Bund, Erhard, Petter, Schwarz). Each is a
//! join-semilattice with a monotone transfer function, which `laws.rs` tests.
//!
//! The solver sends every synchronising [`Event`] to [`Digests`], the product of all digests,
//! and keeps states with different products apart. To add a digest, write a file that implements
//! [`Digest`] and name it in the list at the end of this one.

mod barrier;
mod counter;
mod creation_lockset;
mod descendant_lockset;
mod event;
mod flag;
mod fork;
mod join;
mod lattice;
#[cfg(test)]
mod laws;
mod lockset;
mod once;
mod phases;
mod phrase;
mod semaphore;
mod shared_map;
mod supposition;
mod thread;
mod thread_facts;

use std::fmt::Debug;
use std::hash::Hash;

pub use event::{Cited, Event, Log, Occurrence, Place, SyncObject, Write};
use lattice::Lattice;
pub use lockset::{Hold, are_exclusive};
pub use phrase::{Phrase, Reason, Subject};
pub use thread::{Status, ThreadId};

/// Whether an event can happen at all.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Passage {
    Passes,
    /// It never returns, for this reason.
    Blocks(Phrase),
}

pub trait Digest: Lattice + Clone + Debug + Default + Eq + Hash {
    /// The name by which a test switches it off.
    const NAME: &'static str;

    /// What the digest knows about the whole program.
    type Facts: Default + PartialEq;

    /// The digest of the main thread at its start.
    fn start() -> Self {
        Self::default()
    }

    /// The digest of a thread that this one creates.
    fn spawn(&self, _child: ThreadId) -> Self {
        Self::default()
    }

    /// The digest of a thread that code outside the program is assumed to start, from anywhere.
    fn assumed(thread: ThreadId) -> Self {
        Self::start().spawn(thread)
    }

    /// Follows an event. `facts` are those of the round before, if there was one.
    fn step(&mut self, event: &Event, before: &Digests, facts: Option<&Facts>) -> Passage;

    /// The join of two histories of one thread, for a digest that needs the others to make it.
    fn join_within(&mut self, other: &Self, _mine: &Digests, _theirs: &Digests) {
        self.join(other);
    }

    /// Draws facts from all that happened in a round. `facts` has those of earlier digests.
    fn learn(_log: &mut Log, _facts: &Facts) -> Self::Facts {
        Self::Facts::default()
    }

    /// Why the two cannot happen in parallel. It is asked in both orders.
    fn excludes(_first: &Digests, _second: &Digests, _facts: &Facts) -> Option<Reason> {
        None
    }

    /// Why the digest nearly excluded the two, but did not. It is asked in both orders.
    fn near_miss(_first: &Digests, _second: &Digests, _facts: &Facts) -> Option<Phrase> {
        None
    }

    /// Labelled lists for hover.
    fn describe(_digests: &Digests, _facts: &Facts) -> Vec<(&'static str, Phrase)> {
        Vec::new()
    }
}

macro_rules! digests {
    ($($field:ident: $digest:ty,)*) => {
        #[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
        pub struct Digests {
            $(pub $field: $digest,)*
        }

        #[derive(Default, PartialEq)]
        pub struct Facts {
            disabled: Vec<String>,
            $(pub $field: <$digest as Digest>::Facts,)*
        }

        /// The names by which digests are switched off.
        pub const NAMES: &[&str] = &[$(<$digest>::NAME,)*];

        impl Digests {
            pub fn start() -> Self {
                Self { $($field: <$digest>::start(),)* }
            }

            pub fn spawn(&self, child: ThreadId) -> Self {
                Self { $($field: self.$field.spawn(child),)* }
            }

            pub fn assumed(thread: ThreadId) -> Self {
                Self { $($field: <$digest>::assumed(thread),)* }
            }

            pub fn step(&self, event: &Event, facts: Option<&Facts>, disabled: &[String]) -> Result<Self, Phrase> {
                let mut after = self.clone();
                $(if is_on::<$digest>(disabled) || <$digest>::NAME == thread::Thread::NAME {
                    if let Passage::Blocks(why) = after.$field.step(event, self, facts) {
                        return Err(why);
                    }
                })*
                Ok(after)
            }

            pub fn merged(&self, other: &Self) -> Self {
                let mut merged = self.clone();
                $(merged.$field.join_within(&other.$field, self, other);)*
                merged
            }

            pub fn describe(&self, facts: &Facts) -> Vec<(&'static str, Phrase)> {
                [$(<$digest>::describe(self, facts),)*].concat()
            }
        }

        impl Facts {
            pub fn learn(log: &mut Log, disabled: &[String]) -> Self {
                let mut facts = Self { disabled: disabled.to_vec(), ..Self::default() };
                $(if is_on::<$digest>(disabled) || <$digest>::NAME == thread::Thread::NAME {
                    facts.$field = <$digest>::learn(log, &facts);
                })*
                facts
            }

            /// The first reason that `accept` takes for which `first` excludes `second`.
            fn directed(&self, first: &Digests, second: &Digests, accept: fn(&Reason) -> bool) -> Option<Reason> {
                None$(.or_else(|| is_on::<$digest>(&self.disabled).then(|| <$digest>::excludes(first, second, self))?.filter(accept)))*
            }

            /// Why the two cannot happen in parallel.
            pub fn excludes(&self, first: &Digests, second: &Digests) -> Option<Reason> {
                None$(.or_else(|| {
                    is_on::<$digest>(&self.disabled)
                        .then(|| <$digest>::excludes(first, second, self).or_else(|| <$digest>::excludes(second, first, self)))?
                }))*
            }

            /// The later digests come first, since they have the more particular things to say.
            pub fn near_misses(&self, first: &Digests, second: &Digests) -> Vec<Phrase> {
                let mut all = [$((<$digest>::NAME, <$digest>::near_miss(first, second, self).or_else(|| <$digest>::near_miss(second, first, self))),)*];
                all.reverse();
                // Where a lock is in play, the phase of a barrier is rarely the point.
                if !first.lockset.held.is_empty() || !second.lockset.held.is_empty() {
                    all.sort_by_key(|miss| miss.0 == barrier::Barrier::NAME);
                }
                all.into_iter().filter_map(|miss| miss.1).collect()
            }
        }
    };
}

fn is_on<D: Digest>(disabled: &[String]) -> bool {
    !disabled.iter().any(|name| name == D::NAME)
}

impl Facts {
    /// Whether `first` never happens after `second`, nor beside it.
    pub fn precedes(&self, first: &Digests, second: &Digests) -> bool {
        self.directed(first, second, |reason| reason.is_order).is_some()
    }
}

// In the order in which they learn, and in which their reasons are preferred.
digests! {
    thread: thread::Thread,
    join: join::Join,
    lockset: lockset::Lockset,
    once: once::Once,
    descendant_lockset: descendant_lockset::DescendantLockset,
    creation_lockset: creation_lockset::CreationLockset,
    semaphore: semaphore::Semaphore,
    flag: flag::Flag,
    counter: counter::Counter,
    barrier: barrier::Barrier,
    fork: fork::Fork,
    supposition: supposition::Supposition,
}
