//! The lock that most accesses to a location hold.

use racelens_ir::{Op, Operand, Type};
use rustc_hash::FxHashMap;

use super::{Location, Races};
use crate::collections::OrderedMap;
use crate::digests::{Digests, Place, SyncObject};
use crate::memory::{ObjectId, ObjectKey, Targets};
use crate::solved::Solved;
use crate::solver::{AccessKind, Guard};

/// Locks that a programmer would call by one name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum LockClass {
    Field(Type, u32),
    In(ObjectId, i64),
    Other(Targets),
}

pub struct Pattern {
    pub class: LockClass,
    pub lock: SyncObject,
    /// Of the places that access the location while other threads may run, those that hold it.
    pub guarded: usize,
    pub places: usize,
    pub guards_a_write: bool,
}

impl LockClass {
    pub fn of(solved: &Solved, lock: SyncObject) -> Self {
        let memory = &solved.tables.memory;
        let field = solved.uses.get(&lock.targets).and_then(|place| {
            let body = &solved.world.summary(place.function).body;
            let Op::Call(call) = body.op(Operand::Node(place.node))? else { return None };
            body.field_at(call.arguments.last()?.value)
        });
        let Some(first) = memory.regions(lock.targets).next() else {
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
    // For each set of digests, what all of them hold; `None` if no other thread exists yet.
    let held_by_set: Vec<Option<Held>> = (0..races.digest_sets.len())
        .map(|set| {
            let digests = races.digest_sets[set]
                .iter()
                .map(|digest| solved.digest(digest))
                .filter(|digests| !digests.thread.is_alone());
            digests
                .map(|digests| {
                    digests
                        .lockset
                        .sure()
                        .map(|(lock, _)| (solved.lock_class(lock), lock))
                        .collect()
                })
                .reduce(common)
        })
        .collect();
    let mut places: FxHashMap<Location, OrderedMap<Place, (Held, bool)>> = FxHashMap::default();
    for (profile, accesses) in races.classes.iter().filter(|(profile, _)| {
        !profile.is_assumed && !matches!(profile.location, Location::Unknown(_))
    }) {
        let Some(held) = &held_by_set[profile.digests as usize] else { continue };
        if solved.tables.guards[profile.guards].contains(&Guard::Fresh) {
            continue;
        }
        let places = places.entry(profile.location).or_default();
        for &access in accesses {
            let place = places
                .entry(solved.round.accesses[access as usize].place)
                .or_insert_with(|| (held.clone(), profile.kind != AccessKind::Read));
            place.0.retain(|mine| held.iter().any(|theirs| theirs.0 == mine.0));
        }
    }
    places
        .into_iter()
        .filter_map(|(location, places)| Some((location, most_held(&places)?)))
        .collect()
}

fn common(mut mine: Held, theirs: Held) -> Held {
    mine.retain(|mine| theirs.iter().any(|theirs| theirs.0 == mine.0));
    mine
}

fn most_held(places: &OrderedMap<Place, (Held, bool)>) -> Option<Pattern> {
    let mut patterns: OrderedMap<LockClass, Pattern> = OrderedMap::default();
    for (held, writes) in places.values() {
        for (index, &(class, lock)) in held.iter().enumerate() {
            let pattern = patterns.entry(class).or_insert(Pattern {
                class,
                lock,
                guarded: 0,
                places: places.len(),
                guards_a_write: false,
            });
            pattern.guarded += usize::from(held[..index].iter().all(|earlier| earlier.0 != class));
            pattern.guards_a_write |= writes;
        }
    }
    patterns.into_values().rev().max_by_key(|pattern| pattern.guarded)
}
