//! The lock that most accesses to a location hold.

use racelens_ir::{Op, Operand, Type};
use rustc_hash::{FxHashMap, FxHashSet};

use super::{Location, Races};
use crate::calls::{AccessKind, Cause};
use crate::collections::OrderedMap;
use crate::digests::{Digests, Place, SyncObject};
use crate::memory::{ObjectId, ObjectKey, Offsets, Targets, field_path, for_each_member};
use crate::solved::Solved;
use crate::trace::{DigestSet, Guard};

/// Locks that a programmer would call by one name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum LockClass {
    Field(Type, u32),
    In(ObjectId, i64),
    Other(Targets),
}

#[derive(PartialEq, Eq)]
pub struct Pattern {
    pub class: LockClass,
    pub lock: SyncObject,
    /// Of the places that access the location while other threads may run, those that hold it.
    pub guarded: usize,
    pub places: usize,
    pub guards_a_write: bool,
    /// It is held in a function that only reads the location.
    pub guards_a_reader: bool,
    /// All the places without it are in one function, which writes.
    pub has_one_offender: bool,
}

impl LockClass {
    pub fn of(solved: &Solved, lock: SyncObject) -> Self {
        let memory = &solved.tables.memory;
        let field = solved.uses.get(&lock.targets).and_then(|place| {
            let body = &solved.world.summary(place.function).body;
            let Op::Call(call) = body.op(Operand::Node(place.node))? else { return None };
            call.arguments.iter().rev().find_map(|it| body.field_at(it.value))
        });
        let Some(first) = memory.leading_region(lock.targets) else {
            return Self::Other(lock.targets);
        };
        let is_only = memory.regions(lock.targets).all(|region| region.object == first.object);
        match field {
            Some((record, field)) => Self::Field(record, field),
            None if is_only || matches!(memory.key(first.object), ObjectKey::Heap { .. }) => {
                Self::In(first.object, first.offsets.in_first_elements())
            }
            None => Self::Other(lock.targets),
        }
    }
}

impl LockClass {
    /// Whether it is a field of the record that the location is in.
    pub fn is_part_of(self, location: Location) -> bool {
        let (Self::Field(outer, _), Location::Field(inner, _)) = (self, location) else {
            return false;
        };
        let mut contains = false;
        for_each_member(outer, Offsets::at(0), &mut |member, _| contains |= member == inner);
        contains
    }

    /// One of an array of locks cannot guard a variable that is no array.
    pub fn may_guard(self, solved: &Solved, lock: SyncObject, location: Location) -> bool {
        let (memory, Location::Part(object, Some(offset))) = (&solved.tables.memory, location)
        else {
            return true;
        };
        let is_scalar = memory.object(object).name.is_some()
            && memory.object(object).ty.is_some_and(|ty| {
                !field_path(ty, Offsets::at(offset as u32), 1, |_| false).0.contains('[')
            });
        !is_scalar
            || lock.is_definite
            || matches!(self, Self::Field(..))
            || memory.regions(lock.targets).all(|region| region.offsets.exact().is_some())
    }
}

impl Pattern {
    pub fn is_held(&self, solved: &Solved, digests: &Digests) -> bool {
        digests
            .lockset
            .held
            .keys()
            .any(|lock| lock == self.lock || solved.lock_class(lock) == self.class)
    }
}

type Held = Vec<(LockClass, SyncObject)>;

pub fn find(solved: &Solved, races: &Races) -> FxHashMap<Location, Pattern> {
    // For each set of digests, what all of them hold; `None` if no other thread exists yet, or if
    // all are only assumed.
    let mut held_by_set: FxHashMap<DigestSet, Option<Held>> = FxHashMap::default();
    let held_in = |set: DigestSet| {
        let digests = solved.round.digests.members(set).filter(|it| {
            !it.thread.is_alone()
                && matches!(solved.assumed_cause(it), None | Some(Cause::Exported))
        });
        let classed = |(lock, _)| (solved.lock_class(lock), lock);
        digests.map(|digests| digests.lockset.sure().map(classed).collect()).reduce(common)
    };
    let mut places: FxHashMap<Location, OrderedMap<Place, (Held, bool)>> = FxHashMap::default();
    for (profile, accesses) in races.classes.iter().filter(|(profile, _)| {
        !profile.is_assumed && !matches!(profile.location, Location::Unknown(_))
    }) {
        let held = held_by_set.entry(profile.digests).or_insert_with(|| held_in(profile.digests));
        let Some(held) = held else { continue };
        if solved.tables.guards[profile.guards].contains(&Guard::Fresh)
            || (profile.is_in_setup && !solved.round.is_refined)
        {
            continue;
        }
        let places = places.entry(profile.location).or_default();
        for place in accesses.iter().map(|&access| solved.round.accesses[access as usize].place) {
            if profile.kind != AccessKind::Read || !is_read_to_update(solved, place) {
                let place = places
                    .entry(place)
                    .or_insert_with(|| (held.clone(), profile.kind != AccessKind::Read));
                place.0.retain(|mine| held.iter().any(|theirs| theirs.0 == mine.0));
            }
        }
    }
    places
        .into_iter()
        .filter_map(|(location, places)| Some((location, most_held(solved, location, &places)?)))
        .collect()
}

/// To the user, the load and the store of `x++` are one access.
fn is_read_to_update(solved: &Solved, place: Place) -> bool {
    const NODES_BETWEEN: usize = 12;
    let nodes = &solved.world.summary(place.function).source.nodes[place.node.0 as usize..];
    let Op::Load { address: read, .. } = nodes[0] else { return false };
    let store = nodes.iter().take(NODES_BETWEEN).take_while(|op| **op != Op::Statement);
    store.into_iter().any(|op| matches!(*op, Op::Store { address, .. } if address == read))
}

fn common(mut mine: Held, theirs: Held) -> Held {
    mine.retain(|mine| theirs.iter().any(|theirs| theirs.0 == mine.0));
    mine
}

/// A record's own lock comes before any other that happens to be held.
fn most_held(
    solved: &Solved,
    location: Location,
    places: &OrderedMap<Place, (Held, bool)>,
) -> Option<Pattern> {
    let mut locks: OrderedMap<LockClass, SyncObject> = OrderedMap::default();
    places
        .values()
        .flat_map(|place| &place.0)
        .for_each(|&(class, lock)| _ = locks.entry(class).or_insert(lock));
    let writers: FxHashSet<_> = places.iter().filter(|it| it.1.1).map(|it| it.0.function).collect();
    let pattern = |(class, lock): (LockClass, SyncObject)| {
        let (guarded, bare): (Vec<_>, Vec<_>) =
            places.iter().partition(|(_, (held, _))| held.iter().any(|held| held.0 == class));
        let mut bare_writes = bare.iter().filter(|place| place.1.1).map(|place| place.0.function);
        let has_one_offender = bare_writes
            .next()
            .is_some_and(|first| bare.iter().all(|place| place.0.function == first));
        Pattern {
            class,
            lock,
            guarded: guarded.len(),
            places: places.len(),
            guards_a_write: guarded.iter().any(|place| place.1.1),
            guards_a_reader: guarded.iter().any(|place| !writers.contains(&place.0.function)),
            has_one_offender,
        }
    };
    locks
        .into_iter()
        .map(pattern)
        .filter(|pattern| pattern.class.may_guard(solved, pattern.lock, location))
        .max_by_key(|pattern| {
            (
                pattern.class.is_part_of(location) && pattern.guarded * 2 >= pattern.places,
                pattern.guarded,
                pattern.guards_a_write,
            )
        })
}
