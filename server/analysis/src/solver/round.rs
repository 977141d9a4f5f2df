//! All that happened in one round, gathered from the contexts that are in use, with the facts
//! that follow from it.

use std::hash::BuildHasher;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use racelens_ir::{NodeId, Order};
use rustc_hash::{FxBuildHasher, FxHashMap};
use smallvec::SmallVec;

use super::digest_table::{DigestSet, DigestTable};
use super::inherit::connect_calls;
use super::interference::initial_range;
use super::records::{Finished, Records};
use super::{
    AccessKind, Acquisitions, ContextId, DigestId, FamilyKey, Guard, NO_CONTEXT, Record, Role,
    Solver, Tables, Touch, World,
};
use crate::bitset::BitSet;
use crate::collections::{OrderedMap, OrderedSet, SmallMap, SmallSet};
use crate::digests::{Event, Facts, Log, Occurrence, Place, SyncObject, ThreadId, Write};
use crate::link::FunctionId;
use crate::memory::{Extent, InstanceId, Memory, ObjectId, Offsets};
use crate::values::{Entry, Family, Range};

/// Each context in use, with the link by which it was first reached.
pub type Reached = Vec<(ContextId, Option<Link>)>;

/// A context that is in use. Contexts refer to each other by their place in [`Round::contexts`].
#[derive(Clone)]
pub struct Explored {
    pub role: Role,
    pub instance: InstanceId,
    pub function: FunctionId,
    pub digest: DigestId,
    /// The digests of its callers: whole if it is neutral, and without their locks if it is relative.
    pub(super) inherited: DigestSet,
    pub(super) meanings: SmallMap<DigestId, DigestSet>,
    /// Locks that callers may hold beyond what its digests say.
    pub unseen_locks: SmallSet<SyncObject>,
    pub records: Arc<Records>,
    pub(super) callers: Vec<Link>,
    pub reached_from: Option<Link>,
}

/// A call or a spawn, by its place in the records of a context. A patch leaves that as it is.
#[derive(Clone, Copy)]
pub struct Link {
    pub context: usize,
    pub number: usize,
}

pub struct Caller {
    pub context: usize,
    pub node: NodeId,
    pub digest: DigestId,
    /// A number of the tables' acquisitions.
    pub since: u32,
}

/// Per object, the parts that are written, each with the accesses that write it.
type WritesByObject = FxHashMap<ObjectId, Vec<(Offsets, u32, Arc<BitSet>)>>;

type Contexts = SmallVec<[u32; 2]>;

#[derive(Clone)]
pub struct Access {
    pub place: Place,
    pub touch: Touch,
    pub digests: DigestSet,
    pub contexts: Contexts,
}

pub struct Happening {
    pub place: Place,
    pub context: usize,
    pub digest: u32,
    pub event: Event,
    pub since: Acquisitions,
}

/// What is known at every end of a thread, or of the routine of a once.
pub struct Finish {
    pub digests: BitSet,
    pub entries: Vec<Entry>,
}

impl Finish {
    fn keep_common(&mut self, entries: &[Entry]) {
        self.entries.retain_mut(|mine| {
            let theirs = entries.iter().find(|entry| entry.is_at(mine.address, mine.extent.size));
            theirs.map(|theirs| mine.value = mine.value.join(&theirs.value)).is_some()
        });
    }
}

#[derive(Default)]
pub struct Round {
    /// The values of memory were followed.
    pub is_thorough: bool,
    /// Only locks that are one concrete object were followed.
    pub is_hurried: bool,
    pub facts: Facts,
    pub digests: DigestTable,
    pub contexts: Vec<Arc<Explored>>,
    /// By key, the place of its context if that is in use.
    pub(super) places: Arc<[u32]>,
    /// The revision of the last solve that was no patch.
    pub revision: u32,
    /// The functions that patches have changed since then, each with the last revision that did.
    pub patches: FxHashMap<FunctionId, u32>,
    /// How many evaluations the solver went through, replayed ones too.
    pub turns: u32,
    /// The functions that were interpreted, and not only replayed.
    pub evaluated: BitSet,
    /// By function, the places of its contexts.
    pub contexts_of: Arc<[Contexts]>,
    /// Sorted by their place.
    pub accesses: Vec<Access>,
    /// By function, where its accesses end.
    access_ends: Vec<usize>,
    pub events: Vec<Happening>,
    pub finishes: FxHashMap<Finished, Finish>,
    pub valid_families: BitSet,
    /// Objects that a thread may get hold of without seeing how they were initialised.
    pub unsafely_published: BitSet,
    pub has_borrowed_specific: bool,
    /// Memory that a library changes without an access.
    pub opaque: OrderedSet<Extent>,
    /// Equal for two rounds in which the same things happened.
    pub fingerprint: u64,
    holders: FxHashMap<Family, SmallSet<ThreadId>>,
    writes_by_object: OnceLock<WritesByObject>,
    writes_by_extent: Mutex<FxHashMap<Extent, Arc<[u32]>>>,
}

impl Round {
    pub(super) fn gather(solver: &mut Solver, reached: &Reached) -> Self {
        let mut places = vec![NO_CONTEXT; solver.context_of.len()];
        let mut contexts_of = vec![Contexts::new(); solver.world.summaries.len()];
        let mut contexts = Vec::with_capacity(reached.len());
        for (&(id, reached_from), place) in reached.iter().zip(0..) {
            let context = &solver.contexts[id.0 as usize];
            places[context.key.0 as usize] = place;
            let function = solver.world.function_of(context.instance);
            contexts_of[function.0 as usize].push(place);
            contexts.push(Explored {
                role: context.role,
                instance: context.instance,
                function,
                digest: context.digest,
                inherited: DigestSet::EMPTY,
                meanings: SmallMap::default(),
                unseen_locks: SmallSet::default(),
                records: context.records.clone(),
                callers: Vec::new(),
                reached_from,
            });
        }
        connect_calls(&mut contexts, &places, solver.is_thorough(), solver.tables);
        let mut round = Self {
            contexts: contexts.into_iter().map(Arc::new).collect(),
            places: places.into(),
            contexts_of: contexts_of.into(),
            revision: solver.history.revision,
            ..Self::default()
        };
        for function in 0..round.contexts_of.len() as u32 {
            round.gather_accesses(FunctionId(function), solver.tables);
        }
        round.concluded(solver)
    }

    /// The same round with the present records of these contexts, whose links are as they were.
    pub(super) fn patched(&self, solver: &mut Solver, changed: &[ContextId]) -> Self {
        let mut round = Self {
            contexts: self.contexts.clone(),
            places: self.places.clone(),
            contexts_of: self.contexts_of.clone(),
            revision: self.revision,
            patches: self.patches.clone(),
            accesses: Vec::with_capacity(self.accesses.len() + self.accesses.len() / 16),
            ..Self::default()
        };
        let mut functions = BitSet::default();
        for context in changed.iter().map(|id| &solver.contexts[id.0 as usize]) {
            if let Some(explored) = round.contexts.get_mut(self.place_of(context.key)) {
                let explored = Arc::make_mut(explored);
                explored.records = context.records.clone();
                explored.note_meanings(solver.tables);
                functions.insert(explored.function.0);
            }
        }
        for function in (0..self.contexts_of.len() as u32).map(FunctionId) {
            if functions.contains(function.0) {
                round.gather_accesses(function, solver.tables);
                round.patches.insert(function, solver.history.revision);
            } else {
                round.accesses.extend_from_slice(&self.accesses[self.accesses_in(function)]);
                round.access_ends.push(round.accesses.len());
            }
        }
        round.concluded(solver)
    }

    /// Adds all that follows from the contexts and the accesses.
    fn concluded(mut self, solver: &mut Solver) -> Self {
        (self.is_thorough, self.is_hurried) = (solver.is_thorough(), solver.is_hurried());
        (self.evaluated, self.turns) = (std::mem::take(&mut solver.evaluated), solver.turns);
        self.digests = solver.tables.digests.view();
        let tested = self.gather_events(solver.tables);
        self.fingerprint = if self.is_thorough { self.summed_up() } else { 0 };
        self.learn(solver.world, solver.tables, &tested);
        self.find_valid_families(solver.world, solver.tables);
        self.find_unsafe_publishing(solver.world, solver.tables);
        self
    }

    fn gather_accesses(&mut self, function: FunctionId, tables: &mut Tables) {
        let mut known: FxHashMap<(NodeId, u32), usize> = FxHashMap::default();
        let first = self.accesses.len();
        for &index in &self.contexts_of[function.0 as usize] {
            let context = &self.contexts[index as usize];
            known.reserve(context.records.accesses.len().saturating_sub(known.len()));
            for record in &context.records.accesses {
                let &Record::Access { node, digest, touch } = record else { continue };
                let number = *known.entry((node, touch)).or_insert_with(|| {
                    self.accesses.push(Access {
                        place: Place { function, node },
                        touch: tables.touches[touch],
                        digests: DigestSet::EMPTY,
                        contexts: Contexts::new(),
                    });
                    self.accesses.len() - 1
                });
                let access = &mut self.accesses[number];
                access.digests = tables.digests.union(access.digests, context.meaning(digest));
                if access.contexts.last() != Some(&index) {
                    access.contexts.push(index);
                }
            }
        }
        self.accesses[first..].sort_by_cached_key(|access| access.place.node);
        self.access_ends.push(self.accesses.len());
    }

    /// The places in [`Self::accesses`] of those of a function.
    pub fn accesses_in(&self, function: FunctionId) -> std::ops::Range<usize> {
        let end = |function: Option<u32>| self.access_ends.get(function? as usize).copied();
        end(function.0.checked_sub(1)).unwrap_or(0)..end(Some(function.0)).unwrap_or(0)
    }

    /// Returns what may be flags.
    fn gather_events(&mut self, tables: &Tables) -> OrderedSet<(Extent, bool)> {
        let mut tested = OrderedSet::default();
        for (index, context) in self.contexts.iter().enumerate() {
            for record in &context.records.others {
                match *record {
                    Record::Event { node, digest, event, since } => {
                        let digests = self.digests.numbers(context.meaning(digest));
                        self.events.extend(digests.iter().map(|&digest| Happening {
                            place: Place { function: context.function, node },
                            context: index,
                            digest,
                            event: tables.events[event].clone(),
                            since: tables.acquisitions[since].clone(),
                        }));
                    }
                    Record::Finish { digest, ref known } => {
                        let (of, entries) = &**known;
                        let finish = self.finishes.entry(*of).or_insert_with(|| Finish {
                            digests: BitSet::default(),
                            entries: entries.clone(),
                        });
                        finish.digests.add_all(self.digests.bits(context.meaning(digest)));
                        finish.keep_common(entries);
                    }
                    Record::Tested { cell, is_pointer } => _ = tested.insert((cell, is_pointer)),
                    Record::Opaque(extent) => _ = self.opaque.insert(extent),
                    Record::BorrowedSpecific => self.has_borrowed_specific = true,
                    _ => {}
                }
            }
        }
        tested
    }

    fn summed_up(&self) -> u64 {
        let hashes = self
            .accesses
            .iter()
            .map(|access| FxBuildHasher.hash_one((access.place, access.touch, access.digests)));
        let events: OrderedSet<_> = self
            .events
            .iter()
            .map(|it| FxBuildHasher.hash_one((it.place, it.digest, &it.event)))
            .collect();
        let finishes =
            self.finishes.iter().map(|(of, finish)| FxBuildHasher.hash_one((of, &finish.entries)));
        hashes
            .chain(events)
            .chain(finishes)
            .fold(self.has_borrowed_specific.into(), u64::wrapping_add)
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
                let index = self.writes_by_object.get_or_init(|| self.index_writes(memory));
                let writes = index.get(&mine.object).into_iter().flatten();
                writes
                    .filter(|write| write.0.overlaps(write.1, mine.offsets, extent.size))
                    .for_each(|write| _ = found.add_all(&write.2));
            }
            found.iter().collect()
        };
        let writes: Arc<[u32]> = known.entry(extent).or_insert_with(find).clone();
        (0..writes.len()).map(move |index| &self.accesses[writes[index] as usize])
    }

    fn index_writes(&self, memory: &Memory) -> WritesByObject {
        let mut index = WritesByObject::default();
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
                index.entry(region.object).or_default().push((
                    region.offsets,
                    extent.size,
                    writes.clone(),
                ));
            }
        }
        index
    }

    fn learn(&mut self, world: &World, tables: &mut Tables, tested: &OrderedSet<(Extent, bool)>) {
        let Tables { memory, guards, .. } = tables;
        let (digests, guards) = (&self.digests, &*guards);
        let writes_to = |memory: &Memory, extent| {
            let writes = self
                .writes_to(memory, extent)
                .filter(|write| write.touch.kind == AccessKind::Write);
            let each = writes.flat_map(|write| {
                digests.numbers(write.digests).iter().copied().map(move |digest| (write, digest))
            });
            let describe = |(write, digest): (&Access, u32)| Write {
                place: write.place,
                digests: digests.digest(digest),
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
        let gates: OrderedSet<_> = creations
            .flat_map(|creation| digests.digest(creation.digest).lockset.held.keys())
            .collect();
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
            .map(|(place, digest, event)| Occurrence {
                place,
                before: digests.digest(digest),
                event,
            })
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
        self.valid_families = (0..tables.numbers.families.len()).filter(is_valid).collect();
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
        match tables.numbers.families[family.0] {
            FamilyKey::Loop(_, _, opener) => {
                threads.is_solo(opener)
                    && openings.iter().all(|opening| {
                        let me = &self.digests.digest(opening.digest).thread;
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
                    let members = |access: &Access| self.digests.members(access.digests);
                    members(one).all(|one| members(other).all(|other| holds(one, other)))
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
}
