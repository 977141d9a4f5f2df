//! What is left open after layers 2 to 4, and so is worth a closer look.

use racelens_platform::EffectKind;

use crate::bitset::BitSet;
use crate::collections::OrderedSet;
use crate::digests::Event;
use crate::link::FunctionId;
use crate::memory::{Memory, Targets};
use crate::points_to::Callee;
use crate::rules::{LockFinding, real_objects};
use crate::solved::Solved;

use super::usage::Usage;

/// Objects that must be judged together, and instances that are needed besides their users.
#[derive(Default)]
pub struct Seed {
    pub objects: BitSet,
    pub instances: BitSet,
}

pub fn find(
    base: &Solved,
    lock_findings: &[LockFinding],
    usage: &Usage,
    memory: &mut Memory,
) -> Vec<Seed> {
    let instances_of = |function: FunctionId| base.contexts(function).map(|it| it.instance.0);
    let mut racy = BitSet::default();
    base.races.racy_targets().into_iter().for_each(|it| _ = racy.add_all(memory.objects_in(it)));
    let racy = racy.iter().filter(|&object| object > Memory::INERT.0);
    let mut seeds: Vec<_> =
        racy.map(|it| Seed { objects: [it].into_iter().collect(), ..Seed::default() }).collect();

    let asserting = base.user_functions().filter(|&it| base.world.summary(it).has_assertions);
    seeds.extend(
        asserting.map(|it| Seed { instances: instances_of(it).collect(), ..Seed::default() }),
    );

    // A cycle may be part of a longer one, so locks that findings tie together stay together.
    let mut locks: Vec<Seed> = Vec::new();
    let freed = freed_locks(base, memory);
    let mut add = |all: &[Targets], instances: &mut dyn Iterator<Item = u32>| {
        let mut new = Seed { instances: instances.collect(), ..Seed::default() };
        all.iter().for_each(|&it| _ = new.objects.add_all(&real_objects(it, memory)));
        for old in
            locks.extract_if(.., |old| old.objects.intersects(&new.objects)).collect::<Vec<_>>()
        {
            new.objects.add_all(&old.objects);
            new.instances.add_all(&old.instances);
        }
        locks.push(new);
    };
    for finding in lock_findings {
        add(&finding.locks, &mut finding.instances.iter());
    }
    for (lock, instance) in doubtful_locks(base) {
        add(&[lock], &mut instance.into_iter());
    }
    for (lock, instance) in freed {
        add(&[lock], &mut [instance].into_iter());
    }
    for &barrier in usage.footprints.iter().flatten().flat_map(|it| &it.barriers) {
        add(&[barrier], &mut std::iter::empty());
    }
    seeds.append(&mut locks);
    seeds
}

/// The locks that are held on some paths only, or while their thread ends or waits for another.
/// Each comes with the instance that waits.
fn doubtful_locks(base: &Solved) -> OrderedSet<(Targets, Option<u32>)> {
    let mut all = OrderedSet::default();
    for happening in &base.round.events {
        let held = base.digest(happening.digest).lockset.held.iter();
        let instance = base.round.contexts[happening.context].instance.0;
        match happening.event {
            Event::JoinUnknown | Event::Join { .. } => {
                all.extend(held.map(|it| (it.0.targets, Some(instance))))
            }
            Event::EndThread { .. } => all.extend(held.map(|it| (it.0.targets, None))),
            Event::Lock { lock, .. } | Event::Unlock { lock, .. } => {
                let unsure = held.filter(|it| {
                    it.1.least < it.1.most || (it.0 != lock && base.may_be_same(it.0, lock))
                });
                all.extend(unsure.map(|it| (it.0.targets, None)))
            }
            _ => {}
        }
    }
    all
}

/// The locks that may be held while their object is freed, each with the instance that frees it.
fn freed_locks(base: &Solved, memory: &mut Memory) -> OrderedSet<(Targets, u32)> {
    let (points_to, mut all) = (&base.world.points_to, OrderedSet::default());
    for (id, instance) in points_to.instances() {
        let summary = base.world.summary(instance.function);
        let calls = instance.calls.iter().zip(&summary.constraints.calls);
        for ((call, site), &node) in calls.zip(&summary.wiring.calls) {
            let [Callee::Library(name)] = call.callees[..] else { continue };
            let mut effects = points_to.model(name).into_iter().flat_map(|it| &it.effects);
            let freeing = effects.find(|it| it.kind == EffectKind::Free);
            let argument = freeing.and_then(|it| site.arguments.get(usize::from(it.argument)));
            let Some(pointer) = argument.and_then(|it| it.pointer.as_ref()) else { continue };
            let digests = base.digests_at(instance.function, node);
            let held = digests.iter().flat_map(|it| base.digest(it).lockset.held.keys());
            for lock in held.map(|it| it.targets).collect::<OrderedSet<_>>() {
                let freed = memory.objects_of(points_to.targets(id, pointer.variable));
                all.extend(memory.objects_in(lock).intersects(&freed).then_some((lock, id.0)));
            }
        }
    }
    all
}
