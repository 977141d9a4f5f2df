//! All that happened in one round, gathered from the contexts that are in use, with the facts
//! that follow from it.

use std::hash::BuildHasher;
use std::sync::{Arc, Mutex, PoisonError};

use racelens_ir::{NodeId, Order};
use rustc_hash::{FxBuildHasher, FxHashMap};
use smallvec::SmallVec;

use super::context::Finished;
use super::interference::initial_range;
use super::{
    AccessKind, Acquisitions, ContextId, DigestId, FamilyKey, Guard, Record, Role, Solver, Tables,
    Touch, World,
};
use crate::bitset::BitSet;
use crate::collections::{OrderedMap, OrderedSet, SmallMap, SmallSet};
use crate::digests::{Event, Facts, Log, Occurrence, Place, SyncObject, ThreadId, Write};
use crate::link::FunctionId;
use crate::memory::{Extent, InstanceId, Memory, Move, ObjectId, Offsets, Targets};
use crate::values::{Entry, Family, Range};

/// Each context in use, with the one that it was first reached from and the node there.
pub type Reached = OrderedMap<ContextId, Option<(ContextId, NodeId)>>;

/// A context that is in use. Contexts refer to each other by their place in [`Round::contexts`].
pub struct Explored {
    pub role: Role,
    pub instance: InstanceId,
    pub function: FunctionId,
    pub digest: DigestId,
    /// What its neutral and relative digests stand for.
    pub(super) meanings: SmallMap<DigestId, Arc<BitSet>>,
    /// Locks that callers may hold beyond what its relative digests say.
    pub unseen_locks: SmallSet<SyncObject>,
    /// Visits, calls, returns and blocked waits.
    pub records: Vec<Record>,
    pub callers: Vec<Caller>,
    pub reached_from: Option<(usize, NodeId)>,
}

pub struct Caller {
    pub context: usize,
    pub node: NodeId,
    pub digest: DigestId,
    pub since: Acquisitions,
}

type Contexts = SmallVec<[u32; 2]>;

pub struct Access {
    pub place: Place,
    pub touch: Touch,
    pub digests: BitSet,
    pub contexts: Contexts,
}

pub struct Happening {
    pub place: Place,
    pub context: usize,
    pub digest: DigestId,
    pub event: Event,
    pub since: Acquisitions,
}

/// What is known at every end of a thread, or of the routine of a once.
pub struct Finish {
    pub digests: BitSet,
    pub entries: Vec<Entry>,
}

#[derive(Default)]
pub struct Round {
    /// The values of memory were followed.
    pub is_thorough: bool,
    /// Only locks that are one concrete object were followed.
    pub is_hurried: bool,
    pub facts: Facts,
    pub contexts: Vec<Explored>,
    pub accesses: Vec<Access>,
    pub events: Vec<Happening>,
    pub finishes: FxHashMap<Finished, Finish>,
    pub valid_families: BitSet,
    /// Objects that a thread may get hold of without seeing how they were initialised.
    pub unsafely_published: BitSet,
    pub has_borrowed_specific: bool,
    /// Memory that a library changes without an access.
    pub opaque: Vec<Extent>,
    /// Equal for two rounds in which the same things happened.
    pub fingerprint: u64,
    holders: FxHashMap<Family, SmallSet<ThreadId>>,
    writes_by_object: FxHashMap<ObjectId, Vec<(Offsets, u32, Arc<BitSet>)>>,
    writes_by_extent: Mutex<FxHashMap<Extent, Arc<[u32]>>>,
}

impl Round {
    pub(super) fn gather(mut solver: Solver, reached: &Reached) -> Self {
        let mut round = Self {
            is_thorough: solver.is_thorough,
            is_hurried: solver.is_hurried,
            ..Self::default()
        };
        for (&id, &from) in reached {
            let Some((key, context)) = solver.contexts.get_index_mut(id.0 as usize) else {
                continue;
            };
            round.contexts.push(Explored {
                role: key.role,
                instance: key.instance,
                function: solver.world.function_of(key.instance),
                digest: key.digest,
                meanings: SmallMap::default(),
                unseen_locks: SmallSet::default(),
                records: std::mem::take(&mut context.records),
                callers: Vec::new(),
                reached_from: from
                    .and_then(|(caller, node)| Some((reached.get_index_of(&caller)?, node))),
            });
        }
        round.connect_calls(reached, solver.tables);
        let tested = round.sort_records();
        round.index_writes(&solver.tables.memory);
        round.learn(solver.world, solver.tables, &tested);
        round.find_valid_families(solver.world, solver.tables);
        round.find_unsafe_publishing(solver.world, solver.tables);
        round
    }

    /// Moves accesses, events and finishes to their own lists. Returns what may be flags.
    fn sort_records(&mut self) -> OrderedSet<(Extent, bool)> {
        let mut accesses: OrderedMap<(Place, Touch), (BitSet, Contexts)> = OrderedMap::default();
        let mut tested = OrderedSet::default();
        for (index, context) in self.contexts.iter_mut().enumerate() {
            let place = |node| Place { function: context.function, node };
            for record in std::mem::take(&mut context.records) {
                match record {
                    Record::Access { node, digest, touch } => {
                        let (digests, contexts) = accesses.entry((place(node), touch)).or_default();
                        _ = match context.meanings.get(digest) {
                            Some(meaning) => digests.add_all(meaning),
                            None => digests.insert(digest.0),
                        };
                        if contexts.last() != Some(&(index as u32)) {
                            contexts.push(index as u32);
                        }
                    }
                    Record::Event { node, digest, event, since } => {
                        let happening = |digest| Happening {
                            place: place(node),
                            context: index,
                            digest: DigestId(digest),
                            event: event.clone(),
                            since: since.clone(),
                        };
                        self.events.extend(context.absolute(digest).map(happening));
                    }
                    Record::Finish { of, digest, entries } => {
                        let finish = self.finishes.entry(of).or_insert_with(|| Finish {
                            digests: BitSet::default(),
                            entries: entries.clone(),
                        });
                        finish.digests.insert(digest.0);
                        finish.entries.retain_mut(|mine| {
                            let theirs = entries.iter().find(|entry| {
                                entry.address.is_same_address(mine.address)
                                    && entry.extent.size == mine.extent.size
                            });
                            theirs
                                .map(|theirs| mine.value = mine.value.join(&theirs.value))
                                .is_some()
                        });
                    }
                    Record::Tested { cell, is_pointer } => _ = tested.insert((cell, is_pointer)),
                    Record::Opaque(extent) if !self.opaque.contains(&extent) => {
                        self.opaque.push(extent)
                    }
                    Record::BorrowedSpecific => self.has_borrowed_specific = true,
                    Record::Spawn { .. } | Record::Opaque(_) => {}
                    kept => context.records.push(kept),
                }
            }
        }
        self.accesses = accesses
            .into_iter()
            .map(|((place, touch), (digests, contexts))| Access { place, touch, digests, contexts })
            .collect();
        if !self.is_thorough {
            return tested;
        }
        let hashes = self
            .accesses
            .iter()
            .map(|access| FxBuildHasher.hash_one((access.place, access.touch, &access.digests)));
        let events: OrderedSet<_> = self
            .events
            .iter()
            .map(|event| FxBuildHasher.hash_one((event.place, event.digest, &event.event)))
            .collect();
        let finishes =
            self.finishes.iter().map(|(of, finish)| FxBuildHasher.hash_one((of, &finish.entries)));
        self.fingerprint = hashes
            .chain(events)
            .chain(finishes)
            .fold(self.has_borrowed_specific.into(), u64::wrapping_add);
        tested
    }

    pub fn writes_to<'a>(
        &'a self,
        memory: &Memory,
        extent: Extent,
    ) -> impl Iterator<Item = &'a Access> + use<'a> {
        let mut known = self.writes_by_extent.lock().unwrap_or_else(PoisonError::into_inner);
        let find = || {
            let mut found = BitSet::default();
            for mine in memory
                .regions(extent.targets)
                .filter(|region| ![Memory::FOREIGN, Memory::WILD].contains(&region.object))
            {
                let writes = self.writes_by_object.get(&mine.object).into_iter().flatten();
                writes
                    .filter(|write| write.0.overlaps(write.1, mine.offsets, extent.size))
                    .for_each(|write| _ = found.add_all(&write.2));
            }
            found.iter().collect()
        };
        let writes: Arc<[u32]> = known.entry(extent).or_insert_with(find).clone();
        (0..writes.len()).map(move |index| &self.accesses[writes[index] as usize])
    }

    fn index_writes(&mut self, memory: &Memory) {
        let mut by_extent: OrderedMap<Extent, BitSet> = OrderedMap::default();
        for (access, index) in self
            .accesses
            .iter()
            .zip(0..)
            .filter(|(access, _)| access.touch.kind != AccessKind::Read)
        {
            by_extent.entry(access.touch.extent).or_default().insert(index);
        }
        for (extent, writes) in by_extent {
            let writes = Arc::new(writes);
            for region in memory.regions(extent.targets) {
                self.writes_by_object.entry(region.object).or_default().push((
                    region.offsets,
                    extent.size,
                    writes.clone(),
                ));
            }
        }
    }

    fn learn(&mut self, world: &World, tables: &mut Tables, tested: &OrderedSet<(Extent, bool)>) {
        let Tables { memory, digests, guards, .. } = tables;
        let (digests, guards) = (&*digests, &*guards);
        let writes_to = |memory: &Memory, extent| {
            let writes = self
                .writes_to(memory, extent)
                .filter(|write| write.touch.kind == AccessKind::Write);
            let each =
                writes.flat_map(|write| write.digests.iter().map(move |digest| (write, digest)));
            let describe = |(write, digest): (&Access, u32)| Write {
                place: write.place,
                digests: &digests[digest],
                value: write.touch.range,
                step: write.touch.step,
                is_atomic: write.touch.order.is_some(),
                releases: write.touch.order.is_some_and(Order::releases),
                is_fresh: guards[write.touch.guards].contains(&Guard::Fresh),
            };
            each.map(describe).collect::<Vec<_>>()
        };
        let may_be_flag = |&&(cell, is_pointer): &&(Extent, bool)| {
            let writes = writes_to(memory, cell);
            let is_cleared_first =
                writes.iter().any(|write| write.value == Range::only(0) && write.is_fresh);
            let is_clear = memory
                .regions(cell.targets)
                .all(|region| initial_range(world, memory, region, cell.size) == Range::only(0));
            (is_clear || is_cleared_first)
                && (is_pointer
                    || writes
                        .iter()
                        .all(|write| write.value.constant().is_some() || write.step != 0))
        };
        let tested: Vec<_> = tested.iter().filter(may_be_flag).map(|tested| tested.0).collect();
        // Of all the locking, facts depend only on the release of a lock that a creator holds.
        let creations =
            self.events.iter().filter(|event| matches!(event.event, Event::Create { .. }));
        let gates: OrderedSet<_> =
            creations.flat_map(|creation| digests[creation.digest.0].lockset.held.keys()).collect();
        let matters = |happening: &&Happening| match &happening.event {
            Event::Lock { .. } => false,
            Event::Unlock { candidates, .. } => candidates.iter().any(|lock| gates.contains(lock)),
            _ => true,
        };
        let distinct: OrderedSet<_> = self
            .events
            .iter()
            .filter(matters)
            .map(|event| (event.place, event.digest, &event.event))
            .collect();
        let events = distinct
            .into_iter()
            .map(|(place, digest, event)| Occurrence { place, before: &digests[digest.0], event })
            .collect();
        self.facts = Facts::learn(
            &mut Log { events, writes_to: &writes_to, tested: &tested, memory },
            &world.disabled,
        );
    }

    fn holders(&self, family: Family) -> impl Iterator<Item = ThreadId> + '_ {
        self.holders.get(&family).into_iter().flat_map(SmallSet::keys)
    }

    fn find_valid_families(&mut self, world: &World, tables: &Tables) {
        let mut openings: FxHashMap<Family, Vec<&Happening>> = FxHashMap::default();
        for happening in &self.events {
            match happening.event {
                Event::GiveToken(family, holder) => {
                    self.holders.entry(family).or_default().insert(holder)
                }
                Event::OpenFamily(family) => openings.entry(family).or_default().push(happening),
                _ => {}
            }
        }
        let is_valid = |&family: &u32| {
            self.is_valid(
                Family(family),
                openings.get(&Family(family)).map_or(&[], Vec::as_slice),
                world,
                tables,
            )
        };
        self.valid_families = (0..tables.families.len()).filter(is_valid).collect();
    }

    pub fn sole_holder(&self, family: Family) -> Option<ThreadId> {
        let first = self.holders(family).next()?;
        self.holders(family).all(|holder| holder == first).then_some(first)
    }

    /// Whether no two threads ever hold the same number of the family at once.
    fn is_valid(
        &self,
        family: Family,
        openings: &[&Happening],
        world: &World,
        tables: &Tables,
    ) -> bool {
        let threads = &self.facts.thread;
        match tables.families[family.0] {
            FamilyKey::Loop(_, _, opener) => {
                threads.is_solo(opener)
                    && openings.iter().all(|opening| {
                        let me = &tables.digest(opening.digest).thread;
                        !world.traits(self.contexts[opening.context].instance).is_recursive
                            && self
                                .holders(family)
                                .all(|holder| threads.quiet(me, holder).is_some())
                    })
            }
            FamilyKey::Counter(cell) => {
                let writes = self
                    .writes_to(&tables.memory, cell)
                    .filter(|write| write.touch.kind == AccessKind::Write);
                let (increments, others): (Vec<_>, Vec<_>) =
                    writes.partition(|write| write.touch.is_increment);
                let always = |one: &Access, other: &Access, holds: &dyn Fn(_, _) -> bool| {
                    one.digests.iter().all(|one| {
                        other
                            .digests
                            .iter()
                            .all(|other| holds(&tables.digests[one], &tables.digests[other]))
                    })
                };
                increments.iter().all(|increment| {
                    let is_apart = |other: &&Access| {
                        (increment.touch.order.is_some() && other.touch.order.is_some())
                            || always(other, increment, &|a, b| self.facts.excludes(a, b).is_some())
                    };
                    increments.iter().all(is_apart)
                        && others.iter().all(|other| {
                            always(other, increment, &|a, b| self.facts.precedes(a, b))
                        })
                })
            }
        }
    }

    fn find_unsafe_publishing(&mut self, world: &World, tables: &mut Tables) {
        let atomics: Vec<_> =
            self.accesses.iter().filter(|access| access.touch.order.is_some()).collect();
        for store in atomics.iter().filter(|access| access.touch.stored != Targets::NONE) {
            let is_unordered = |load: &&Access| {
                let is_paired = store.touch.order.is_some_and(Order::releases)
                    && load.touch.order.is_some_and(Order::acquires);
                let may_meet = |one| {
                    load.digests.iter().any(|other| {
                        self.facts.excludes(&tables.digests[one], &tables.digests[other]).is_none()
                    })
                };
                !is_paired
                    && load.touch.kind == AccessKind::Read
                    && tables.memory.common_regions(store.touch.extent, load.touch.extent).is_some()
                    && store.digests.iter().any(may_meet)
            };
            if atomics.iter().any(is_unordered) {
                let whole = Extent {
                    targets: tables.memory.moved(store.touch.stored, Move::Anywhere),
                    size: 1,
                };
                self.unsafely_published.add_all(&tables.memory.objects_of(whole.targets));
                self.unsafely_published.add_all(&tables.reach(world, whole).0);
            }
        }
    }
}
