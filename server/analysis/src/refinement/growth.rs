//! Grows a slice around its core, by the code that may decide what the core does.

use racelens_ir::Op;
use rustc_hash::FxHashMap;

use super::usage::Usage;
use crate::bitset::BitSet;
use crate::digests::Event;
use crate::effects::Effect;
use crate::memory::{InstanceId, Memory, Targets};
use crate::solved::Solved;
use crate::solver::{Bypass, Slice};
use crate::trace::{Tables, World};

/// A callee that only computes is interpreted up to this weight, with all that it calls.
const LIGHT_CALLEE: usize = 300;

/// How far a slice reaches beyond its core. All of one step is taken, or none of it.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Reach {
    /// To the writers of all that its code consults.
    Everything,
    /// To the writers of what the core consults.
    Neighbours,
    /// To the callees that lock or order threads.
    Synchronisation,
}

pub struct Grower<'a> {
    world: &'a World,
    base: &'a Solved,
    usage: &'a Usage<'a>,
    /// By instance, the effects of its variants.
    effects: Vec<Vec<&'a Effect>>,
    /// By object, its writers with all that leads to them.
    writers: FxHashMap<u32, Option<BitSet>>,
}

impl<'a> Grower<'a> {
    pub fn new(base: &'a Solved, usage: &'a Usage<'a>) -> Self {
        let all = &usage.propagation.effects;
        let mut effects = vec![Vec::new(); usage.weights.len()];
        for (effect, variant) in all.effects.iter().zip(0..) {
            effects[all.variants.get(variant).instance.0 as usize].push(effect);
        }
        Self { world: &base.world, base, usage, effects, writers: FxHashMap::default() }
    }

    /// The largest slice around the core that is light enough.
    pub fn slice(
        &mut self,
        core: &BitSet,
        judged: BitSet,
        most_weight: usize,
        tables: &mut Tables,
    ) -> Option<Slice> {
        let memory = &mut tables.memory;
        let mut reaches =
            [Reach::Everything, Reach::Neighbours, Reach::Synchronisation].into_iter();
        let (mut complete, interpreted) =
            reaches.find_map(|reach| self.grow(core, reach, most_weight, memory))?;
        let usage = self.usage;
        crate::fixpoint::solve(interpreted.iter(), |instance, waiting| {
            let mut origins = usage.origins[instance as usize].iter();
            if origins.all(|&it| complete.contains(it)) && complete.insert(instance) {
                let callees = usage.callees[instance as usize].iter();
                callees.filter(|&&it| interpreted.contains(it)).for_each(|&it| waiting.push(it));
            }
        });
        let (mut used, mut consulted) = (BitSet::default(), BitSet::default());
        for footprint in interpreted.iter().filter_map(|it| usage.footprints[it as usize]) {
            footprint.used.iter().for_each(|&it| _ = used.add_all(memory.objects_in(it)));
            footprint.consulted.iter().for_each(|&it| _ = consulted.add_all(memory.objects_in(it)));
        }
        let inside = |users: &super::usage::Users| -> BitSet {
            let is_inside = |&object: &u32| {
                users.of(object).is_some_and(|all| all.iter().all(|&it| complete.contains(it)))
            };
            used.iter().filter(is_inside).collect()
        };
        let (followed, enclosed) = (inside(&usage.writers), inside(&usage.users));
        let mut slice = Slice {
            weight: interpreted.iter().map(|it| usage.weights[it as usize]).sum(),
            consulted: consulted.intersection(&followed),
            bypasses: self.bypasses(&interpreted, &used, memory),
            followed,
            enclosed,
            judged,
            complete,
            interpreted,
            ..Slice::default()
        };
        self.note_outside(&mut slice, tables);
        Some(slice)
    }

    /// Returns the complete instances and the interpreted ones.
    fn grow(
        &mut self,
        core: &BitSet,
        reach: Reach,
        most_weight: usize,
        memory: &mut Memory,
    ) -> Option<(BitSet, BitSet)> {
        // What is only nice to have gets half the room.
        let most_weight =
            if reach == Reach::Synchronisation { most_weight } else { most_weight / 2 };
        let (mut complete, mut interpreted) = (core.clone(), BitSet::default());
        let (mut waiting, mut wished, mut weight): (Vec<_>, _, _) =
            (core.iter().collect(), BitSet::default(), 0);
        while let Some(instance) = waiting.pop() {
            if !interpreted.insert(instance) {
                continue;
            }
            weight += self.usage.weights[instance as usize];
            (weight <= most_weight).then_some(())?;
            let callees = self.usage.callees[instance as usize].iter();
            waiting.extend(callees.filter(|&&callee| self.helps(callee, instance, reach)));
            let consults = reach == Reach::Everything
                || (reach == Reach::Neighbours && core.contains(instance));
            let footprint = self.usage.footprints[instance as usize].filter(|_| consults);
            for &targets in footprint.iter().flat_map(|it| &it.consulted) {
                let objects = memory.objects_in(targets).difference(&wished);
                wished.add_all(&objects);
                for object in objects.iter().filter(|&it| it > Memory::INERT.0) {
                    let find =
                        || self.usage.closure(self.usage.writers.of(object)?.iter().copied());
                    if let Some(writers) = self.writers.entry(object).or_insert_with(find) {
                        waiting.extend(writers.iter().filter(|&it| complete.insert(it)));
                    }
                }
            }
        }
        Some((complete, interpreted))
    }

    /// Whether interpreting a callee may tell its caller more than its summary does.
    fn helps(&self, callee: u32, caller: u32, reach: Reach) -> bool {
        let (instance, usage) = (InstanceId(callee), self.usage);
        let (traits, effects) = (self.world.traits(instance), &self.effects[callee as usize]);
        let moves_locks = |effect: &&Effect| {
            effect.releases != Targets::NONE
                || effect.outcomes.iter().any(|it| !it.delta.is_identity())
        };
        let is_light = usage.deep_weights[callee as usize] <= LIGHT_CALLEE;
        if traits.joins || traits.awaits_barrier || effects.iter().any(moves_locks) {
            return true;
        }
        let constraints = &self.world.summary(self.world.function_of(instance)).constraints;
        let computes = constraints.returns_value || !constraints.parameters.is_empty();
        let is_inner =
            self.world.traits(InstanceId(caller)).synchronises() && traits.synchronises();
        is_light && (is_inner || (computes && reach != Reach::Synchronisation))
    }

    /// The summaries of all that interpreted code may run, and that is not interpreted itself.
    fn bypasses(
        &self,
        interpreted: &BitSet,
        used: &BitSet,
        memory: &mut Memory,
    ) -> FxHashMap<InstanceId, Bypass> {
        let (usage, entries) = (self.usage, &self.world.points_to.entries);
        let mut wanted: BitSet = entries.in_turn().map(|it| it.0).collect();
        for instance in interpreted.iter() {
            usage.callees[instance as usize].iter().for_each(|&callee| _ = wanted.insert(callee));
            let calls = usage.propagation.skeletons.of(InstanceId(instance)).calls.iter();
            let started = calls.flat_map(|call| &call.primitives).flat_map(|it| it.started());
            started.for_each(|routine| _ = wanted.insert(routine.0));
        }
        if entries.at_exit().any(|handler| interpreted.contains(handler.0)) {
            entries.loose.iter().chain(&entries.exported).for_each(|it| _ = wanted.insert(it.0));
        }
        let bypass = |instance: u32| {
            let (effects, deep) = (&self.effects[instance as usize], usage.deep(instance, memory));
            let mut releases: Vec<_> =
                effects.iter().flat_map(|it| [it.releases, it.disturbs]).collect();
            let results = effects.iter().flat_map(|it| &it.outcomes).map(|outcome| outcome.result);
            let mut published = deep.published.intersection(used);
            if !deep.published.is_empty() {
                published.insert(Memory::FOREIGN.0);
            }
            let bypass = Bypass {
                written: deep.written.intersection(used),
                published,
                releases: memory.union_of(&mut releases),
                result: results.reduce(crate::values::Range::join),
            };
            (InstanceId(instance), bypass)
        };
        wanted.difference(interpreted).iter().map(bypass).collect()
    }

    /// Notes what else the solver must know, of the slice and of the code outside it.
    fn note_outside(&self, slice: &mut Slice, tables: &mut Tables) {
        let skeletons = self.usage.propagation.skeletons.iter();
        let outside = skeletons.filter(|it| {
            !slice.complete.contains(it.instance.0)
                && self.usage.footprints[it.instance.0 as usize].is_some()
        });
        for primitive in outside.flat_map(|it| &it.calls).flat_map(|call| &call.primitives) {
            slice.is_cancelled_outside |= primitive.notes.contains(&Event::Cancel(None));
            slice.has_specific_outside |= primitive.sets_specific;
        }
        let mut bodies = slice
            .interpreted
            .iter()
            .map(|it| &self.world.summary(self.world.function_of(InstanceId(it))).body);
        slice.has_fences = bodies
            .any(|it| it.ops().any(|(_, op)| matches!(op, Op::Fence(order) if order.acquires())));
        slice.has_barriers =
            slice.interpreted.iter().any(|it| self.world.traits(InstanceId(it)).awaits_barrier);
        slice.numbered = tables.memory.union_of(&mut self.base.round.numbered.clone());
        let publications = self.base.races.publications.iter().copied();
        // The interpreter does not see which pointers a library copies.
        let unseen = publications
            .filter(|it| it.stored.is_none() || !slice.encloses(it.cell.targets, &tables.memory));
        let unseen: Vec<_> = unseen.collect();
        slice.unsafely_published =
            self.base.round.published_by(unseen, tables).intersection(&slice.followed);
    }
}
