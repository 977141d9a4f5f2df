//! What other threads may have written, as the round before found it.
//!
//! What a thread knows of memory always covers every write that happens before its present
//! point. So each time that it acquires, the writes that may have become visible are joined in,
//! and a load adds only the writes that may race with it.

use rustc_hash::FxHashMap;

use super::flow::Frame;
use super::state::State;
use super::{Access, AccessKind, DigestId, Round, Tables};
use crate::bitset::BitSet;
use crate::digests::Digests;
use crate::memory::{Extent, ObjectId, ObjectKey, Region, Targets};
use crate::trace::Location;
use crate::trace::{Finished, initial_range};
use crate::values::{Entry, Range, Symbol, Term, Value};

/// How many globals the main thread starts out knowing.
const SEEDED_GLOBALS: usize = 32;

#[derive(Default)]
pub struct Cache {
    unordered: FxHashMap<(Extent, DigestId, DigestId, u32, bool), Option<Value>>,
    confined: FxHashMap<(Extent, crate::digests::ThreadId), bool>,
    relations: Relations,
    histories: FxHashMap<(Extent, DigestId), Option<Value>>,
}

/// Per digest, how the digests of the writes of the round before stand to it.
#[derive(Default)]
struct Relations {
    writers: Option<BitSet>,
    known: FxHashMap<DigestId, Relation>,
}

struct Relation {
    excluded: BitSet,
    later: BitSet,
}

impl Relations {
    fn of(&mut self, digest: DigestId, round: &Round, tables: &Tables) -> &Relation {
        let writes = round.accesses.iter().filter(|access| access.touch.kind == AccessKind::Write);
        let writers = self.writers.get_or_insert_with(|| {
            writes.flat_map(|write| round.digests.numbers(write.digests).iter().copied()).collect()
        });
        self.known.entry(digest).or_insert_with(|| {
            let me = tables.digest(digest);
            let excluded: BitSet = writers
                .iter()
                .filter(|&writer| round.facts.excludes(me, round.digests.digest(writer)).is_some())
                .collect();
            Relation {
                later: excluded
                    .iter()
                    .filter(|&writer| round.facts.precedes(me, round.digests.digest(writer)))
                    .collect(),
                excluded,
            }
        })
    }
}

impl Round {
    /// The join of the values of the writes that `counts` accepts.
    fn written(
        &self,
        extent: Extent,
        tables: &Tables,
        mut counts: impl FnMut(&Access) -> bool,
    ) -> Option<Value> {
        let counted = self
            .writes_to(&tables.memory, extent)
            .filter(|write| write.touch.kind == AccessKind::Write && counts(write));
        let value = |write: &Access| match write.touch.range {
            range
                if write.touch.extent.size == extent.size
                    || (write.touch.extent.size > extent.size && range.constant() == Some(0)) =>
            {
                Value { handle: write.touch.handle, ..Value::number(range) }
            }
            _ => Value::UNKNOWN,
        };
        let mut all: Option<Value> = None;
        for next in counted.map(value) {
            all = Some(all.map_or(next, |all| all.join(&next)));
            if next.range == Range::ALL {
                break;
            }
        }
        all
    }
}

impl Frame<'_, '_> {
    pub fn seed_globals(&mut self, state: &mut State) {
        let memory = &mut self.solver.tables.memory;
        let mut objects: Vec<_> = self.solver.slice.consulted.iter().map(ObjectId).collect();
        objects.sort_by_key(|&object| memory.fingerprint(object));
        for object in objects {
            let description = memory.object(object);
            let is_scalar = description.ty.is_some_and(crate::values::is_followed)
                && description.is_single
                && !description.is_const;
            let Some(size) = description
                .size
                .filter(|_| is_scalar && state.knowledge.entries.len() < SEEDED_GLOBALS)
            else {
                continue;
            };
            let range = initial_range(
                self.world,
                memory,
                Region { object, offsets: crate::memory::Offsets::at(0) },
                size,
            );
            if range != Range::ALL {
                let extent = Extent { targets: memory.start_of(object), size };
                state.knowledge.remember(Entry {
                    address: Term::of(Symbol::Object(object)),
                    extent,
                    value: Value::number(range),
                    is_own: false,
                });
            }
        }
    }

    /// Every value that the location can have had so far, if its writes are all on record.
    pub fn history(&mut self, state: &State, location: &Location) -> Option<Value> {
        self.follows(location.extent.targets).then_some(())?;
        let (extent, solver) = (location.extent, &mut *self.solver);
        let (tables, previous) = (&*solver.tables, solver.previous);
        *solver.interference.histories.entry((extent, state.digest)).or_insert_with(|| {
            let objects = || {
                tables
                    .memory
                    .regions(extent.targets)
                    .map(|region| tables.memory.object(region.object))
            };
            let initial = tables
                .memory
                .regions(extent.targets)
                .map(|region| initial_range(self.world, &tables.memory, region, extent.size));
            let initial = Value::number(initial.reduce(Range::join)?);
            if objects().all(|object| object.is_const) {
                return Some(initial);
            }
            let round =
                previous.filter(|_| objects().all(|object| object.is_shared || object.is_const))?;
            if round.opaque.iter().any(|&opaque| tables.memory.meet(opaque, extent)) {
                return None;
            }
            let later = solver.interference.relations.of(state.digest, round, tables).later.clone();
            let written = round.written(extent, tables, |write| {
                !round.digests.bits(write.digests).is_subset(&later)
            });
            Some(written.map_or(initial, |written| initial.join(&written)))
        })
    }

    /// The values of the writes that nothing orders with `before`, and that the present state
    /// does not come before.
    pub fn interference(
        &mut self,
        state: &State,
        location: &Location,
        before: DigestId,
    ) -> Option<Value> {
        self.unordered(state, location, before, false)
    }

    /// What was written to a fresh object races with nothing, but a thread may know an older value.
    fn unordered(
        &mut self,
        state: &State,
        location: &Location,
        before: DigestId,
        counts_fresh: bool,
    ) -> Option<Value> {
        let Some(round) = self.solver.previous.filter(|_| self.follows(location.extent.targets))
        else {
            return Some(Value::UNKNOWN);
        };
        let guards = self.guards(state, location);
        let tables = &*self.solver.tables;
        *self
            .solver
            .interference
            .unordered
            .entry((location.extent, before, state.digest, guards, counts_fresh))
            .or_insert_with(|| {
                let relations = &mut self.solver.interference.relations;
                let mut ordered = relations.of(before, round, tables).excluded.clone();
                ordered.add_all(&relations.of(state.digest, round, tables).later);
                let mut regions = tables.memory.regions(location.extent.targets);
                let is_safely_published = !counts_fresh
                    && !regions.any(|it| round.unsafely_published.contains(it.object.0));
                round.written(location.extent, tables, |write| {
                    !round.digests.bits(write.digests).is_subset(&ordered)
                        && round
                            .separation(guards, write.touch.guards, is_safely_published, tables)
                            .is_none()
                })
            })
    }

    /// Whether no other thread ever uses these bytes.
    pub fn is_confined(&mut self, state: &State, extent: Extent) -> bool {
        let (thread, solver) = (self.thread(state), &mut *self.solver);
        let (Some(round), tables) = (
            solver
                .previous
                .filter(|_| solver.slice.encloses(extent.targets, &solver.tables.memory)),
            &*solver.tables,
        ) else {
            return false;
        };
        *solver.interference.confined.entry((extent, thread)).or_insert_with(|| {
            let users = round
                .accesses
                .iter()
                .filter(|access| tables.memory.meet(access.touch.extent, extent));
            let is_public = |region: Region| {
                tables.memory.key(region.object).has_no_parts()
                    || matches!(tables.memory.key(region.object), ObjectKey::Outside(_))
                    || (self.world.program.main.is_none()
                        && self.world.points_to.exposed.contains(region.object.0))
            };
            round.facts.thread.is_unique(thread)
                && !tables.memory.regions(extent.targets).any(is_public)
                && users
                    .flat_map(|access| round.digests.members(access.digests))
                    .all(|digests| digests.thread.id == thread)
        })
    }

    /// Takes in what other threads wrote, once the thread has synchronised with them.
    pub fn acquire(&mut self, state: &mut State, before: DigestId) {
        self.effects.acquires = true;
        let mut entries = std::mem::take(&mut state.knowledge.entries);
        entries.retain_mut(|entry| {
            let location = Location::of(entry);
            if !self.is_undisturbed(state, &location)
                && let Some(others) = self.unordered(state, &location, before, true)
            {
                entry.value = entry.value.join(&others).without_identity();
                return entry.value.range != Range::ALL;
            }
            true
        });
        state.knowledge.entries = entries;
    }

    pub fn note_finish(&mut self, state: &State, of: Finished) {
        let memory = &self.solver.tables.memory;
        let is_common = |entry: &&Entry| {
            let is_single =
                |object| memory.object(object).is_single && memory.object(object).is_shared;
            matches!(entry.address.base, Symbol::Object(object) if is_single(object))
                && entry.address.index.is_none()
        };
        let entries = state.knowledge.entries.iter().filter(is_common);
        let entries = entries
            .map(|entry| Entry { value: entry.value.without_identity(), is_own: false, ..*entry })
            .collect();
        self.records
            .push(super::Record::Finish { digest: state.digest, known: Box::new((of, entries)) });
    }

    /// Learns what a thread that was just joined, or the routine of a once that this thread calls
    /// for the first time, left in memory.
    pub fn import(&mut self, state: &mut State, of: Finished) {
        let Some((round, finishes)) =
            self.solver.previous.and_then(|round| Some((round, round.finishes.get(&of)?)))
        else {
            return;
        };
        let (tables, facts) = (&*self.solver.tables, &round.facts);
        let me = tables.digest(state.digest);
        for entry in finishes.entries.iter().filter(|it| self.follows(it.extent.targets)) {
            let is_covered = |writer: &Digests| match of {
                Finished::Thread(thread) => writer.thread.id == thread,
                Finished::Once(once) => writer.once.active.contains(once),
            };
            let ends = || finishes.digests.iter().map(|digest| round.digests.digest(digest));
            let is_later_here = |writer: &Digests| {
                let has_finished = match of {
                    Finished::Thread(thread) => writer.join.joined.contains(thread),
                    Finished::Once(once) => writer.once.completed.contains(once),
                };
                writer.thread.id == me.thread.id
                    && facts.thread.is_unique(me.thread.id)
                    && has_finished
            };
            let is_hidden = |writer: &Digests| {
                is_covered(writer)
                    || ends().all(|end| facts.precedes(writer, end))
                    || is_later_here(writer)
                    || facts.precedes(me, writer)
            };
            let others = round.written(entry.extent, tables, |write| {
                !round.digests.members(write.digests).all(is_hidden)
            });
            let mut value = others.map_or(entry.value, |others| entry.value.join(&others));
            if let Some(mine) = state.knowledge.entry(entry.address, entry.extent.size) {
                let range = mine.value.range.meet(value.range).unwrap_or(value.range);
                value = Value { range, handle: mine.value.handle.or(value.handle), ..mine.value };
            }
            if entry.extent.targets != Targets::NONE {
                state.knowledge.remember(Entry { value, ..*entry });
            }
        }
    }
}
