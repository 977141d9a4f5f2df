//! The part of a program that the solver interprets, and how it gets past the rest.

use racelens_ir::NodeId;
use rustc_hash::FxHashMap;

use super::call::Outcomes;
use super::context::{Ending, Outcome};
use super::effects::Effects;
use super::flow::Frame;
use super::state::State;
use crate::bitset::BitSet;
use crate::digests::{Event, SyncObject};
use crate::memory::{InstanceId, Memory, Targets};
use crate::values::{Range, Value};

/// Instances and objects go by their numbers.
#[derive(Default)]
pub struct Slice {
    pub interpreted: BitSet,
    /// Every call of these, in any thread, is made by interpreted code.
    pub complete: BitSet,
    /// The number of instructions that are interpreted.
    pub weight: usize,
    /// The objects that only complete instances write, whose values can thus be followed.
    pub followed: BitSet,
    /// Those of them that interpreted code loads.
    pub consulted: BitSet,
    /// The objects that only complete instances use.
    pub enclosed: BitSet,
    /// Those of them that it was made for.
    pub judged: BitSet,
    pub bypasses: FxHashMap<InstanceId, Bypass>,
    /// Other code may cancel a thread.
    pub is_cancelled_outside: bool,
    /// Other code may set a thread-specific value.
    pub has_specific_outside: bool,
    /// What other code may get hold of without seeing how it was initialised.
    pub unsafely_published: BitSet,
    /// The pointers that any code turns into numbers.
    pub numbered: Targets,
    pub has_fences: bool,
    pub has_barriers: bool,
}

/// What a call of an instance that is not interpreted may do.
pub struct Bypass {
    pub written: BitSet,
    pub published: BitSet,
    /// The locks of its callers that it may release.
    pub releases: Targets,
    /// `None` if it never returns.
    pub result: Option<Range>,
}

fn is_among(targets: Targets, objects: &BitSet, memory: &Memory) -> bool {
    memory.regions(targets).all(|it| it.object <= Memory::INERT || objects.contains(it.object.0))
}

impl Slice {
    pub fn follows(&self, targets: Targets, memory: &Memory) -> bool {
        is_among(targets, &self.followed, memory)
    }

    pub fn encloses(&self, targets: Targets, memory: &Memory) -> bool {
        is_among(targets, &self.enclosed, memory)
    }
}

impl Frame<'_, '_> {
    pub fn follows(&self, targets: Targets) -> bool {
        self.solver.slice.follows(targets, &self.solver.tables.memory)
    }

    /// Whether a thread that is only assumed, and that runs this routine, can matter here.
    pub fn is_wanted(&self, routine: InstanceId) -> bool {
        let is_complete = |instance: InstanceId| self.solver.slice.complete.contains(instance.0);
        is_complete(routine) || self.world.points_to.entries.at_exit().any(is_complete)
    }

    pub fn bypass(&mut self, mut state: State, node: NodeId, instance: InstanceId) -> Outcomes {
        // The earlier layers have shown that nothing calls the others.
        let Some(bypass) = self.solver.slice.bypasses.get(&instance) else {
            return Outcomes::new();
        };
        let (traits, entries) = (self.world.traits(instance), &self.world.points_to.entries);
        self.spend(1);
        if bypass.releases != Targets::NONE {
            self.may_unlock(
                &mut state,
                node,
                SyncObject { targets: bypass.releases, is_definite: false },
            );
        }
        if traits.joins {
            self.happen(&mut state, node, Event::JoinUnknown);
        }
        let effects = Effects::of_objects(bypass.written.clone(), bypass.published.clone());
        self.outlast(&mut state, &effects);
        self.effects.add(&effects, &mut self.solver.tables.memory);
        let is_interpreted = |it: &InstanceId| self.solver.slice.interpreted.contains(it.0);
        for handlers in [&entries.at_process_exit, &entries.at_quick_exit]
            .map(|all| (all, all.iter().any(is_interpreted)))
        {
            if traits.ends_process && handlers.1 && !entries.at_exit().any(|it| it == instance) {
                self.call_repeatedly(state.clone(), node, handlers.0, &[]);
            }
        }
        let facts = &self.world.facts;
        let endings = [
            (Ending::Return, bypass.result),
            (Ending::Jump, (traits.jumps || facts.jumps_anywhere).then_some(Range::ALL)),
            (Ending::ExitThread, (traits.ends_thread && facts.ends_threads).then_some(Range::ALL)),
            (
                Ending::Cancelled,
                ((traits.ends_thread && facts.cancels) || facts.cancels_anywhere)
                    .then_some(Range::ALL),
            ),
        ];
        let outcome = |(ending, result): (_, Option<_>)| {
            Some(Outcome { ending, result: Value::number(result?), state: state.clone() })
        };
        endings.into_iter().filter_map(outcome).collect()
    }
}
