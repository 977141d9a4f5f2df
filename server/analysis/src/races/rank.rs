//! Ranks a race: would an expert want to look at it, or does it rest on something unproved?

use super::parallel::Credit;
use super::{Location, Meeting, Profile, Races};
use crate::memory::ObjectKey;
use crate::solved::Solved;
use crate::solver::{AccessKind, Cause};

/// Why a race is likely, or else what keeps it from being so. The most telling come first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Rank {
    MissingGuard,
    WriteAfterPublishing,
    OneObject,
    UnsureIndex,
    UnsureHandOver,
    UnsureJoin,
    UnsureLock,
    AssumedThread(Cause),
    UnsureObject,
    AssumedAccess,
}

impl Rank {
    pub fn is_likely(self) -> bool {
        self <= Self::OneObject
    }

    /// What could not be proved.
    pub fn doubt(self) -> Option<&'static str> {
        Some(match self {
            Self::MissingGuard | Self::OneObject => return None,
            Self::WriteAfterPublishing => {
                "the object is written after other threads were given a pointer to it"
            }
            Self::UnsureIndex => "could not prove that the threads use different elements",
            Self::UnsureHandOver => {
                "could not prove that a wait or an atomic operation hands the memory from one thread to the other"
            }
            Self::UnsureJoin => "could not prove that a join ends the other thread first",
            Self::UnsureLock => "could not prove that both hold the same lock",
            Self::AssumedThread(Cause::Callback) => {
                "assumes that a function with no body runs a callback in several threads at once"
            }
            Self::AssumedThread(Cause::Exported) => {
                "assumes that the library's functions are called from several threads at once"
            }
            Self::AssumedThread(Cause::Signal) => {
                "assumes that a signal arrives during the other access"
            }
            Self::UnsureObject => "could not prove that only one thread at a time owns the object",
            Self::AssumedAccess => {
                "assumes that a function with no body writes all that its arguments reach"
            }
        })
    }
}

pub fn rank(
    solved: &Solved,
    races: &Races,
    first: &Profile,
    second: &Profile,
    meeting: Meeting,
) -> Rank {
    let memory = &solved.tables.memory;
    let assumed = match meeting.credit {
        _ if first.is_assumed || second.is_assumed => return Rank::AssumedAccess,
        Credit::UnsureLock => return Rank::UnsureLock,
        Credit::UnsureJoin => return Rank::UnsureJoin,
        Credit::Assumed(Cause::Signal) => return Rank::AssumedThread(Cause::Signal),
        Credit::Assumed(cause) => Some(cause),
        Credit::Plain => None,
    };
    let object = first.object.filter(|_| first.object == second.object);
    let is_variable = object.is_some_and(|object| {
        matches!(
            memory.key(object),
            ObjectKey::Global(_) | ObjectKey::Static { .. } | ObjectKey::Hidden(_)
        )
    });
    let is_one_object = object.is_some_and(|object| {
        memory.object(object).is_single || matches!(memory.key(object), ObjectKey::Hidden(_))
    });
    let is_same_location =
        first.location == second.location && !matches!(first.location, Location::Unknown(_));
    let digests = meeting.digests.map(|digest| solved.digest(digest));
    if let Some(pattern) = races.patterns.get(&first.location).filter(|_| is_same_location) {
        let held = digests.map(|digests| pattern.is_held(solved, digests));
        let is_the_rule = match is_one_object {
            true => {
                pattern.guarded * 2 >= pattern.places
                    || (pattern.guards_a_write && pattern.guarded * 4 >= pattern.places)
            }
            false => pattern.guarded * 2 >= pattern.places && pattern.guards_a_write,
        };
        let bare = if held[0] { second } else { first };
        // Memory that is taken out of a shared structure is used without the structure's lock.
        let may_be_taken =
            !is_variable && bare.is_after_waiting && pattern.guarded * 4 < pattern.places * 3;
        if is_the_rule && held[0] != held[1] && !may_be_taken {
            return Rank::MissingGuard;
        }
    }
    let is_careless = |side: usize| {
        [first, second][side].is_after_publishing && digests[side].lockset.held.is_empty()
    };
    let are_different_threads = digests[0].thread.id != digests[1].thread.id;
    let is_handed_over = (first.is_after_waiting || second.is_after_waiting)
        && !first.is_atomic
        && !second.is_atomic;
    let is_private_use = first.kind == AccessKind::Free || second.kind == AccessKind::Free;
    match assumed {
        Some(Cause::Exported)
            if is_variable
                && first.is_in_threaded_code
                && second.is_in_threaded_code
                && !first.is_indexed =>
        {
            Rank::OneObject
        }
        Some(cause) => Rank::AssumedThread(cause),
        None if is_same_location
            && are_different_threads
            && (0..2).any(|side| is_careless(side) && ![first, second][side].is_after_waiting) =>
        {
            Rank::WriteAfterPublishing
        }
        None if !is_one_object => Rank::UnsureObject,
        None if first.is_indexed && second.is_indexed => Rank::UnsureIndex,
        None if is_handed_over
            && (are_different_threads || !is_variable)
            && (is_private_use
                || !digests.iter().any(|digests| !digests.lockset.held.is_empty())) =>
        {
            Rank::UnsureHandOver
        }
        None => Rank::OneObject,
    }
}
