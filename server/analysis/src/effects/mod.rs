//! Layer 2: what each function does to locks and to fresh objects, bottom-up.
//!
//! A function's [skeleton](skeleton) is its outline with every call resolved. Salsa keeps one per
//! function, and nothing after it reads a body. Its [`Effect`] is then the least fixpoint over its
//! recursive group. A function that releases what it takes has the identity, recursive or not.
//!
//! Invariant: a lock is sure at a point only if every path from the entry holds it there, and a
//! root is fresh only if no path has published it.

pub mod locks;
mod paths;
pub mod primitive;
pub mod skeleton;
pub mod variants;
mod walk;

use std::sync::Arc;

use smallvec::SmallVec;

use crate::collections::{Interner, SmallSet};
use crate::digests::{Event, SyncObject};
use crate::memory::{Memory, Targets};
use crate::summary::roots::{PARAMETERS, Roots};
use crate::values::Range;
use locks::LockDelta;
use primitive::{Primitive, Sync};
use skeleton::{Skeleton, Skeletons};
use variants::{VariantId, Variants};
pub use walk::{LocalFlow, LocalState};

/// A recursive function that may take or release more locks than this shares them with its group.
const MOST_LEAKS: usize = 4;
/// In a group with more members than this, it shares any, and locks that only may be held merge.
pub const LARGE_GROUP: usize = 1000;

/// Calls, each by its variant and its number.
pub type Calls = rustc_hash::FxHashSet<(VariantId, u32)>;

/// All that a caller needs to know of a variant.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Effect {
    /// The ways in which it returns, which its result tells apart.
    pub outcomes: SmallVec<[Outcome; 1]>,
    /// The parameters that it may publish, and those that it gives to another thread.
    pub publishes: Roots,
    pub hands_over: Roots,
    pub result: Ownership,
    /// Locks of its callers that it may swap for others.
    pub disturbs: Targets,
    /// Locks of its callers that it may release, even if only for a while.
    pub releases: Targets,
    /// What it may hold when it jumps, or ends the thread or the process. `None` if it never does.
    pub held_when_leaving: Option<SmallSet<SyncObject>>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Outcome {
    pub delta: LockDelta,
    pub result: Range,
}

/// Whose object a pointer is to. Later ones cover earlier ones.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Ownership {
    /// This thread has allocated it, and no other can reach it.
    #[default]
    Fresh,
    /// This thread has allocated it.
    Own,
    Unknown,
}

/// What a variant may do, by itself or through its callees.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Traits {
    pub locks: bool,
    /// It synchronises in some other way than by locking.
    pub orders: bool,
    pub spawns: bool,
    pub joins: bool,
    /// It waits on a condition, a semaphore or a barrier.
    pub waits: bool,
    pub awaits_barrier: bool,
    pub ends_thread: bool,
    /// It runs exit handlers.
    pub ends_process: bool,
    /// It does so by a call that has a model.
    pub calls_exit: bool,
    pub jumps: bool,
}

impl Traits {
    pub fn of(primitive: &Primitive) -> Self {
        let sync = &primitive.sync;
        Self {
            locks: sync.lock().is_some(),
            orders: primitive.orders(),
            spawns: matches!(sync, Sync::Create { .. }),
            joins: matches!(sync, Sync::Join { .. }),
            waits: matches!(
                sync,
                Sync::Wait(_) | Sync::Barrier | Sync::Semaphore(Event::WaitSemaphore(_))
            ),
            awaits_barrier: matches!(sync, Sync::Barrier),
            ends_thread: primitive.may_end_thread,
            ends_process: primitive.may_end_process,
            calls_exit: primitive.may_end_process && !primitive.is_assumed,
            jumps: primitive.may_jump,
        }
    }

    pub fn add(&mut self, other: Self) {
        self.locks |= other.locks;
        self.orders |= other.orders;
        self.spawns |= other.spawns;
        self.joins |= other.joins;
        self.waits |= other.waits;
        self.awaits_barrier |= other.awaits_barrier;
        self.ends_thread |= other.ends_thread;
        self.ends_process |= other.ends_process;
        self.calls_exit |= other.calls_exit;
        self.jumps |= other.jumps;
    }

    pub fn synchronises(self) -> bool {
        self.locks || self.orders || self.waits
    }
}

impl Effect {
    /// What a recursive function starts out as. Most stay so, which spares walking them again.
    fn identity(skeleton: &Skeleton) -> Self {
        let outcome = Outcome { delta: LockDelta::default(), result: Range::ALL };
        let publishes = PARAMETERS & !skeleton.outline.parameters;
        Self { outcomes: [outcome].into(), publishes, ..Self::default() }
    }

    /// Covers how `other` returns too, in one outcome. Returns whether it changed.
    fn widen(&mut self, other: &Self) -> bool {
        let before = self.clone();
        other.outcomes.iter().for_each(|it| _ = self.outcomes[0].delta.join(&it.delta));
        self.publishes |= other.publishes;
        self.hands_over |= other.hands_over;
        self.result = self.result.max(other.result);
        *self != before
    }

    /// Takes the locks out of its outcomes if they are many, and gives them to its whole group.
    fn give_up_locks(
        &mut self,
        most: usize,
        (shared, leaked): (&mut Self, &mut LockDelta),
        memory: &mut Memory,
    ) {
        for Outcome { delta, .. } in &mut self.outcomes {
            if delta.held.len() + delta.released.len() > most {
                for (lock, _) in delta.released.drain(..) {
                    shared.disturbs = memory.union(shared.disturbs, lock.object.targets);
                }
                delta.held.drain(..).for_each(|held| leaked.leak(held.lock.object));
            }
        }
    }

    /// Covers what `other` does on the way, as a function does for any other of its recursive group.
    fn share(&mut self, other: &Self, memory: &mut Memory) {
        self.disturbs = memory.union(self.disturbs, other.disturbs);
        self.releases = memory.union(self.releases, other.releases);
        if let Some(held) = &other.held_when_leaving {
            self.held_when_leaving.get_or_insert_default().raise_all(held);
        }
    }
}

/// The effects of a whole program, each by the number of its variant.
pub struct Effects {
    pub variants: Arc<Variants>,
    pub effects: Vec<Effect>,
    pub flows: Vec<Arc<LocalFlow>>,
    pub traits: Vec<Traits>,
}

impl Effects {
    /// At the calls in `refusals`, a thread may take a lock that it holds already.
    pub fn solve(
        skeletons: &Skeletons,
        variants: Arc<Variants>,
        refusals: &Calls,
        memory: &mut Memory,
    ) -> Self {
        let count = variants.count();
        let mut effects = vec![Effect::default(); count];
        let mut flows = vec![Arc::<LocalFlow>::default(); count];
        let mut traits = vec![Traits::default(); count];
        let mut kinds = Kinds { numbers: Interner::default(), of: vec![0; count] };
        for group in &variants.groups {
            let is_recursive = variants.is_recursive[group[0] as usize];
            let callers = callers_within(group, &variants);
            for &member in group.iter().filter(|_| is_recursive) {
                effects[member as usize] =
                    Effect::identity(skeletons.of(variants.get(member).instance));
                kinds.note(member, &effects);
            }
            // Members are numbered as they were called, so the last ones are nearest to the leaves.
            let turn = |member: VariantId| u32::MAX - 1 - member;
            // What any member does on the way reaches all the others once they have settled.
            let (mut shared, mut leaked, mut seen) =
                <(Effect, LockDelta, (Effect, LockDelta))>::default();
            crate::fixpoint::solve(group.iter().map(|&it| turn(it)), |next, waiting| {
                let member = turn(next);
                let (flow, mut effect) = walk::walk(
                    skeletons,
                    (&variants, member),
                    (&effects, &kinds.of),
                    refusals,
                    memory,
                );
                flows[member as usize] = Arc::new(flow);
                if !is_recursive {
                    effects[member as usize] = effect;
                    return kinds.note(member, &effects);
                }
                shared.share(&effect, memory);
                let most = if group.len() > LARGE_GROUP { 0 } else { MOST_LEAKS };
                effect.give_up_locks(most, (&mut shared, &mut leaked), memory);
                (effect.disturbs, effect.releases, effect.held_when_leaving) = Default::default();
                if effects[member as usize].widen(&effect) {
                    kinds.note(member, &effects);
                    callers[&member].iter().for_each(|&caller| waiting.push(turn(caller)));
                }
                if waiting.is_empty() && (shared.clone(), leaked.clone()) != seen {
                    seen = (shared.clone(), leaked.clone());
                    for &member in group {
                        effects[member as usize].outcomes[0].delta.join(&leaked);
                        effects[member as usize].share(&shared, memory);
                        kinds.note(member, &effects);
                        waiting.push(turn(member));
                    }
                }
            });

            let mut all = Traits::default();
            for &member in group {
                let skeleton = skeletons.of(variants.get(member).instance);
                let calls = flows[member as usize].reached_calls(&skeleton.outline);
                let primitives = calls.flat_map(|call| &skeleton.call(call).primitives);
                primitives.for_each(|primitive| all.add(Traits::of(primitive)));
                let callees = &variants.successors[member as usize];
                callees.iter().for_each(|&callee| all.add(traits[callee as usize]));
            }
            group.iter().for_each(|&member| traits[member as usize] = all);
        }
        Self { variants, effects, flows, traits }
    }
}

/// Numbers the effects, so that a call with many callees goes through each distinct one once.
struct Kinds {
    numbers: Interner<Effect>,
    /// By variant.
    of: Vec<u32>,
}

impl Kinds {
    fn note(&mut self, variant: VariantId, effects: &[Effect]) {
        let effect = &effects[variant as usize];
        let known = self.numbers.find(effect);
        self.of[variant as usize] = known.unwrap_or_else(|| self.numbers.intern(effect.clone()));
    }
}

fn callers_within(
    group: &[VariantId],
    variants: &Variants,
) -> rustc_hash::FxHashMap<VariantId, Vec<VariantId>> {
    let mut callers = rustc_hash::FxHashMap::<_, Vec<_>>::default();
    for &caller in group {
        for &callee in &variants.successors[caller as usize] {
            if variants.group_of[callee as usize] == variants.group_of[caller as usize] {
                callers.entry(callee).or_default().push(caller);
            }
        }
    }
    callers
}
