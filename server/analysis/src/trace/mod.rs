//! What layers 3 and 5 both produce, and what races and rules read: a [`Round`] of contexts, accesses
//! and events, with the [`Tables`] that its numbers refer to.
//!
//! Invariant: each access and event of each run is covered by one of the round, for all the code that
//! its engine has looked at.

mod context;
mod digest_table;
mod facts;
mod guards;
mod initial;
mod publication;
mod round;
mod tables;
mod threads;
mod touch;
mod vague;
mod world;

pub use context::{Call, Explored, Return, Role, Visits};
pub use digest_table::{DigestId, DigestSet};
pub use guards::{Guard, Guards, guards_of};
pub use initial::initial_range;
pub use publication::Publication;
pub use round::{Access, Acquisitions, Finish, Finished, Happening, Round};
pub use tables::{FamilyKey, Tables};
pub use threads::{CallString, ThreadKey, Threads};
pub use touch::{Location, Touch};
pub use world::{World, is_wait};
