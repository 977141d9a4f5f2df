//! Ranks a race: would an expert want to look at it, or does it rest on something unproved?

use super::parallel::Credit;
use super::rounds::Rounds;
use super::{Location, Meeting, Pattern, Profile, Races};
use crate::calls::{AccessKind, Cause};
use crate::digests::{Digests, Status};
use crate::memory::{Object, ObjectKey};
use crate::solved::Solved;
use crate::trace::Guard;

/// Why a race is likely, or else what keeps it from being so. The most telling come first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Rank {
    MissingGuard,
    WriteAfterPublishing,
    OneObject,
    UnsureIndex,
    UnsureHandOver,
    UnsureSetUp,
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
            Self::UnsureSetUp => "could not prove that this set-up comes before the first use",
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

/// The two sides of a race.
struct Pair<'a> {
    solved: &'a Solved,
    rounds: &'a Rounds,
    sides: [(&'a Profile, &'a Digests); 2],
}

pub fn rank(
    solved: &Solved,
    races: &Races,
    first: &Profile,
    second: &Profile,
    meeting: Meeting,
) -> Rank {
    let pair = Pair {
        solved,
        rounds: &races.rounds,
        sides: [
            (first, solved.digest(meeting.digests[0])),
            (second, solved.digest(meeting.digests[1])),
        ],
    };
    let is_same_location =
        first.location == second.location && !matches!(first.location, Location::Unknown(_));
    let pattern = races.patterns.get(&first.location).filter(|_| is_same_location);

    let cause = pair.sides.map(|side| solved.assumed_cause(side.1)).into_iter().max().flatten();
    match meeting.credit {
        _ if first.is_assumed || second.is_assumed => Rank::AssumedAccess,
        Credit::Assumed(cause) => Rank::AssumedThread(cause),
        _ if pair.rests_on_another_race() => Rank::UnsureHandOver,
        _ if is_same_location && pair.initialises_late() => Rank::WriteAfterPublishing,
        Credit::UnsureRound => Rank::UnsureJoin,
        Credit::UnsureJoin if pair.may_follow_join(pattern) => Rank::UnsureJoin,
        _ if pair.tears_down() => Rank::UnsureJoin,
        _ if pair.may_await_children() => Rank::UnsureHandOver,
        _ if pair.may_be_set_up() => Rank::UnsureSetUp,
        _ if cause == Some(Cause::Exported) && pair.may_be_first_use(pattern) => Rank::UnsureSetUp,
        Credit::UnsureLock | Credit::UnsureJoin if pair.may_share_a_lock(pattern) => {
            Rank::UnsureLock
        }
        _ if pattern.is_some_and(|pattern| pair.locks_if_it_can(pattern)) => Rank::UnsureLock,
        _ if pair.may_need_either_lock() && !pair.lacks_own_lock(pattern) => Rank::UnsureLock,
        _ if pattern.is_some_and(|pattern| pair.breaks(pattern)) => Rank::MissingGuard,
        _ if is_same_location && pair.updates_an_atomic() => Rank::OneObject,
        _ => match cause {
            Some(Cause::Exported) if pair.is_library_state() => Rank::OneObject,
            Some(cause) => Rank::AssumedThread(cause),
            None if is_same_location && pair.writes_after_publishing() => {
                Rank::WriteAfterPublishing
            }
            None if !pair.is_one_object() => Rank::UnsureObject,
            None if pair.is_scratch_static() => Rank::OneObject,
            None if pair.may_use_own_elements() => Rank::UnsureIndex,
            None if pair.may_hand_over() => Rank::UnsureHandOver,
            None => Rank::OneObject,
        },
    }
}

impl Pair<'_> {
    fn any(&self, holds: impl Fn(&Profile, &Digests) -> bool) -> bool {
        self.sides.iter().any(|side| holds(side.0, side.1))
    }

    /// Whether it holds for a side whose thread the other's descends from.
    fn any_ancestor(&self, holds: impl Fn(&Profile, &Digests) -> bool) -> bool {
        let ([first, second], threads) = (self.sides, &self.solved.round.facts.thread);
        [(first, second.1), (second, first.1)].into_iter().any(|((side, mine), theirs)| {
            holds(side, mine) && threads.branch(mine.thread.id, theirs.thread.id).is_some()
        })
    }

    fn object(&self) -> Option<(ObjectKey, &Object)> {
        let object =
            self.sides[0].0.object.filter(|&object| self.sides[1].0.object == Some(object))?;
        Some((self.solved.tables.memory.key(object), self.solved.tables.memory.object(object)))
    }

    fn is_variable(&self) -> bool {
        self.object().is_some_and(|(key, _)| {
            matches!(key, ObjectKey::Global(_) | ObjectKey::Static { .. } | ObjectKey::Hidden(_))
        })
    }

    /// A `static` of a function is no channel between threads, so neither a hand-over nor an index is
    /// likely to share it out.
    fn is_scratch_static(&self) -> bool {
        let has_slot = |side: &Profile, _: &Digests| {
            self.solved.tables.guards[side.guards].iter().any(|it| matches!(it, Guard::Slot { .. }))
        };
        self.object().is_some() && !self.any(|side, _| !side.is_scratch) && !self.any(has_slot)
    }

    /// The new thread need not wait for anything before it gets to its access.
    fn initialises_late(&self) -> bool {
        self.any_ancestor(|side, digests| side.follows_creation && digests.lockset.held.is_empty())
            && !self.any(|side, _| !side.follows_creation && side.is_after_waiting)
    }

    /// Outside a slice, a pointer to an allocation is too vague to say so.
    fn is_one_object(&self) -> bool {
        self.object().is_some_and(|(key, object)| match key {
            ObjectKey::Hidden(_) => true,
            ObjectKey::Heap { .. } => {
                (object.is_single && self.solved.round.is_refined) || self.is_pool_state()
            }
            _ => object.is_single,
        })
    }

    /// The threads of one pool update a field of a record that was allocated before it.
    fn is_pool_state(&self) -> bool {
        let [(side, mine), (_, theirs)] = self.sides;
        mine.thread.id == theirs.thread.id
            && !self.any(|side, _| side.is_indexed || side.is_after_waiting)
            && side
                .object
                .is_some_and(|it| self.rounds.is_one_per_pool(self.solved, it, mine.thread.id))
    }

    /// Whether it holds for one side, with the other.
    fn either(&self, holds: impl Fn((&Profile, &Digests), (&Profile, &Digests)) -> bool) -> bool {
        holds(self.sides[0], self.sides[1]) || holds(self.sides[1], self.sides[0])
    }

    /// A write that is made once, before its thread has started the reader itself or given it work.
    fn may_be_set_up(&self) -> bool {
        let (solved, threads) = (self.solved, &self.solved.round.facts.thread);
        let function =
            |it| solved.tables.threads.routine(it).map(|it| solved.world.function_of(it));
        self.either(|(write, mine), (read, theirs)| {
            let (me, other) = (mine.thread.id, theirs.thread.id);
            let is_twin_to_come = |twin| {
                threads.parent(twin) == Some(me)
                    && mine.thread.status(twin) < Status::One
                    && function(twin) == function(other)
            };
            let awaits_work = || {
                let mut held = theirs.lockset.held.keys();
                read.is_after_waiting && held.all(|lock| !self.rounds.is_waited_on(lock))
            };
            write.is_first_step
                && threads.branch(me, other).is_some()
                && mine.lockset.held.is_empty()
                && (awaits_work()
                    || threads.parent(other) != Some(me) && threads.ids().any(is_twin_to_come))
        })
    }

    /// A library fills a variable under a lock when it is first opened, which each user does first.
    fn may_be_first_use(&self, pattern: Option<&Pattern>) -> bool {
        self.is_variable()
            && self.either(|(write, mine), (read, _)| {
                let is_kept_for_readers =
                    |it: &Pattern| it.guards_a_reader && it.is_held(self.solved, mine);
                write.is_conditional
                    && read.kind == AccessKind::Read
                    && mine.lockset.definite().next().is_some()
                    && !pattern.is_some_and(is_kept_for_readers)
            })
    }

    /// A side goes without the guard only where the pointer to it is null, and then the other side
    /// could not have taken it either.
    fn locks_if_it_can(&self, pattern: &Pattern) -> bool {
        self.any(|side, digests| {
            let mut others = self.solved.round.digests.members(side.digests);
            side.has_lock_if_any
                && !pattern.is_held(self.solved, digests)
                && others.any(|it| pattern.is_held(self.solved, it))
        })
    }

    /// Where both sides hold locks and one cannot be named, the locks may cover each other, as when
    /// a writer takes all the stripes of a table, or an object's lock hands it to another's.
    fn may_need_either_lock(&self) -> bool {
        let has_vague_lock = self.any(|_, it| it.lockset.sure().any(|lock| !lock.0.is_definite));
        has_vague_lock
            && !self.is_scratch_static()
            && !self.any(|_, it| it.lockset.sure().next().is_none())
    }

    /// A fresh object races only if the pointer to it does, which outside a slice may be a false alarm.
    fn rests_on_another_race(&self) -> bool {
        let has = |side: &Profile, guard| self.solved.tables.guards[side.guards].contains(&guard);
        !self.solved.round.is_refined
            && (self.any(|side, _| has(side, Guard::Fresh))
                || !self.any(|side, _| !has(side, Guard::Gift)))
    }

    fn are_different_threads(&self) -> bool {
        self.sides[0].1.thread.id != self.sides[1].1.thread.id
    }

    /// Whether one side holds the lock that is the rule here, and the other surely does not.
    fn breaks(&self, pattern: &Pattern) -> bool {
        let held = self.sides.map(|side| pattern.is_held(self.solved, side.1));
        let bare = self.sides[usize::from(held[0])].0;
        let quarters = pattern.guarded * 4 / pattern.places;
        let is_sole_breach = pattern.has_one_offender
            && bare.kind == AccessKind::Write
            && !self.solved.tables.guards[bare.guards].contains(&Guard::Own);
        let is_the_rule = match () {
            // Two threads that take turns at the halves of a buffer lock only to change places.
            () if bare.is_indexed
                && bare.is_after_waiting
                && pattern.lock.is_definite
                && !self.is_variable()
                && self.are_different_threads() =>
            {
                false
            }
            () if self.is_one_object() => {
                quarters >= 2 || (pattern.guards_a_write && quarters >= 1)
            }
            () if bare.kind == AccessKind::Free => false,
            // The only writer may read without the lock.
            () if bare.kind == AccessKind::Read
                && bare.is_in_writer
                && !self.solved.round.is_refined =>
            {
                false
            }
            () if pattern.class.is_part_of(bare.location) => {
                is_sole_breach
                    || (quarters >= 2 && (pattern.guards_a_write || bare.kind == AccessKind::Write))
            }
            // Memory that is taken out of a shared structure is used without the structure's lock.
            () if bare.is_after_waiting => pattern.guards_a_write && quarters >= 3,
            () => {
                (is_sole_breach && quarters >= 2)
                    || (pattern.guards_a_write
                        && quarters >= if self.solved.round.is_refined { 2 } else { 3 })
            }
        };
        let may_be_alone =
            bare.is_in_setup && !(self.is_one_object() && self.solved.round.is_refined);
        let is_new = bare.initialises && !bare.is_after_publishing && !self.is_one_object();
        is_the_rule && held[0] != held[1] && !may_be_alone && !is_new
    }

    /// Outside a slice, one unproved join would excuse all that the thread does afterwards. What
    /// follows a real join there reads the results, or tears the object down.
    fn may_follow_join(&self, pattern: Option<&Pattern>) -> bool {
        let is_bare_update = |side: &Profile, digests: &Digests| {
            let is_bare = pattern.is_some_and(|pattern| {
                pattern.class.is_part_of(side.location)
                    || (pattern.has_one_offender && self.breaks(pattern))
            });
            side.is_update
                && !side.is_in_setup
                && !side.is_after_waiting
                && is_bare
                && pattern.is_some_and(|pattern| !pattern.is_held(self.solved, digests))
        };
        self.solved.round.is_refined
            || !self.any(|side, digests| digests.join.is_unsure && is_bare_update(side, digests))
    }

    /// Right after joins that were not proved, in whatever thread that seems to be.
    fn tears_down(&self) -> bool {
        !self.solved.round.is_refined
            && self.any(|side, digests| side.follows_join && digests.join.is_unsure)
    }

    /// A creator that has waited for something, and holds no lock, may have waited for its children.
    fn may_await_children(&self) -> bool {
        let awaits = |side: &Profile, digests: &Digests| {
            side.is_after_waiting && !side.is_atomic && digests.lockset.held.is_empty()
        };
        self.solved.round.is_refined && self.any_ancestor(awaits) && !self.is_scratch_static()
    }

    /// The record's own lock counts for more than any other that both may hold.
    fn lacks_own_lock(&self, pattern: Option<&Pattern>) -> bool {
        pattern.is_some_and(|it| it.class.is_part_of(self.sides[0].0.location) && self.breaks(it))
    }

    /// That a counter is changed atomically shows that threads share it, as a guard would.
    fn updates_an_atomic(&self) -> bool {
        self.either(|(plain, _), (atomic, _)| {
            plain.is_update
                && !plain.is_atomic
                && atomic.is_atomic
                && atomic.kind == AccessKind::Write
        })
    }

    fn may_share_a_lock(&self, pattern: Option<&Pattern>) -> bool {
        let [(side, mine), (_, theirs)] = self.sides;
        let is_sure = |lock| mine.lockset.sure().any(|it| it.0 == lock);
        !self.lacks_own_lock(pattern)
            && mine.lockset.held.keys().filter(|&it| is_sure(it) || !self.is_scratch_static()).any(
                |lock| {
                    let class = self.solved.lock_class(lock);
                    theirs.lockset.held.keys().any(|other| self.solved.lock_class(other) == class)
                        && class.may_guard(self.solved, lock, side.location)
                },
            )
    }

    fn is_library_state(&self) -> bool {
        let is_lazy = self.any(|side, _| side.is_conditional && side.is_tested);
        let is_threaded = !self.any(|side, _| !side.is_in_threaded_code);
        (self.is_scratch_static() && self.rounds.has_locks)
            || (self.is_variable()
                && !self.any(|side, _| side.is_indexed)
                && (is_lazy || is_threaded))
    }

    fn writes_after_publishing(&self) -> bool {
        self.are_different_threads()
            && self.any(|side, digests| {
                side.is_after_publishing
                    && !side.is_after_waiting
                    && digests.lockset.held.is_empty()
            })
    }

    fn may_use_own_elements(&self) -> bool {
        let has_slot = |side: &Profile| {
            self.solved.tables.guards[side.guards]
                .iter()
                .any(|guard| matches!(guard, Guard::Slot { .. }))
        };
        (self.any(|side, _| side.is_indexed)
            && !self.any(|side, _| !side.is_indexed && !has_slot(side)))
            || self.any(|side, _| self.is_anywhere_in_record(side))
            || self.any_ancestor(|side, _| has_slot(side))
    }

    /// Outside a slice, a pointer that may be at many fields of a record is taken to be at any.
    fn is_anywhere_in_record(&self, side: &Profile) -> bool {
        let is_record = |object: &Object| object.ty.is_some_and(|ty| ty.as_record().is_some());
        !self.solved.round.is_refined
            && side.is_indexed
            && matches!(side.location, Location::Part(_, None))
            && self.object().is_some_and(|(_, object)| is_record(object))
    }

    fn may_hand_over(&self) -> bool {
        let is_bare = !self.any(|_, digests| !digests.lockset.held.is_empty());
        let is_buffer = self.any(|side, _| side.is_indexed || side.kind == AccessKind::Free);
        let is_set_up = !self.solved.round.is_refined && self.any(|side, _| side.is_in_setup);
        is_set_up
            || (self.any(|side, _| side.is_after_waiting)
                && (!self.any(|side, _| side.is_atomic)
                    || self.any(|side, _| side.kind == AccessKind::Free))
                && (self.are_different_threads() || !self.is_variable())
                && (is_bare || is_buffer))
    }
}
