//! One linked program with everything that is known of it before the solver runs.

use std::sync::Arc;

use racelens_ir::{Name, Op};
use racelens_platform::{Action, When};

use super::dispatch::{self, Dispatchers};
use crate::calls::{ProgramFacts, Unseen};
use crate::collections::{OrderedSet, components};
use crate::digests::Place;
use crate::link::{FunctionId, Program};
use crate::memory::{InstanceId, Memory};
use crate::points_to::{CallArgument, Callee, PointsTo, ResolvedCall, bodies};
use crate::summary::Summary;
use crate::{Options, Site};

/// A program with more recursive functions than this is a tangle.
const MOST_RECURSIVE: usize = 400;
const HEAVY_FUNCTION: usize = 300;

pub struct World {
    pub program: Arc<Program>,
    pub summaries: Vec<Arc<Summary>>,
    pub points_to: Arc<PointsTo>,
    pub disabled: Vec<String>,
    pub facts: ProgramFacts,
    pub has_fences: bool,
    pub has_barriers: bool,
    /// The number of instructions in the functions that something calls.
    pub size: usize,
    pub(super) dispatchers: Dispatchers,
    /// The library functions that reachable code calls.
    library_calls: OrderedSet<Name>,
    traits: Vec<Traits>,
}

/// What an instance may do, by itself or through its callees.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Traits {
    /// If not, it passes any digest through.
    pub synchronises: bool,
    /// It synchronises in some other way than by locking.
    pub orders: bool,
    pub spawns: bool,
    pub joins: bool,
    pub awaits_barrier: bool,
    /// It waits on a condition, a semaphore or a barrier.
    pub waits: bool,
    /// It is too large to be worth following for each digest. This one does not pass to callers.
    pub is_heavy: bool,
    /// It may call itself. This one does not pass to callers.
    pub is_recursive: bool,
}

impl Traits {
    fn add(&mut self, other: Self) {
        self.synchronises |= other.synchronises;
        self.orders |= other.orders;
        self.spawns |= other.spawns;
        self.joins |= other.joins;
        self.waits |= other.waits;
        self.awaits_barrier |= other.awaits_barrier;
    }
}

impl World {
    pub fn new(
        program: Arc<Program>,
        summaries: Vec<Arc<Summary>>,
        points_to: Arc<PointsTo>,
        size: usize,
        options: &Options,
        memory: &mut Memory,
    ) -> Self {
        let calls = points_to.instances().flat_map(|(_, instance)| &instance.calls);
        let callees = calls.flat_map(|call| &call.callees);
        let library_calls = callees
            .filter_map(
                |callee| if let Callee::Library(name) = callee { Some(*name) } else { None },
            )
            .collect();
        let disabled = options.disabled_digests.clone();
        let mut world = Self {
            program,
            summaries,
            points_to,
            disabled,
            facts: ProgramFacts::default(),
            has_fences: false,
            has_barriers: false,
            size,
            dispatchers: Dispatchers::default(),
            library_calls,
            traits: Vec::new(),
        };
        world.has_barriers = world.does(|action| matches!(action, Action::WaitBarrier { .. }));
        world.dispatchers = dispatch::find(&world);
        world.traits = world.find_traits();
        world.with_facts_of_bodies(memory)
    }

    /// The same program with the same pointers and calls, but other bodies.
    pub fn revised(&self, summaries: Vec<Arc<Summary>>, size: usize, memory: &mut Memory) -> Self {
        let (program, points_to) = (self.program.clone(), self.points_to.clone());
        let (dispatchers, library_calls) = (self.dispatchers.clone(), self.library_calls.clone());
        let (disabled, traits) = (self.disabled.clone(), self.traits.clone());
        Self {
            program,
            summaries,
            points_to,
            disabled,
            size,
            dispatchers,
            library_calls,
            traits,
            facts: ProgramFacts::default(),
            ..*self
        }
        .with_facts_of_bodies(memory)
    }

    /// Adds what does not follow from the pointers and the calls alone.
    fn with_facts_of_bodies(mut self, memory: &mut Memory) -> Self {
        self.facts = ProgramFacts::of(&self.program, &self.summaries, &self.points_to, memory);
        let ops = || self.summaries.iter().flat_map(|summary| summary.body.ops());
        self.has_fences = ops().any(|(_, op)| matches!(op, Op::Fence(order) if order.acquires()));
        for (id, instance) in self.points_to.instances() {
            let summary = &self.summaries[instance.function.0 as usize];
            self.traits[id.0 as usize].is_heavy = summary.instructions > HEAVY_FUNCTION;
        }
        self
    }

    pub fn summary(&self, function: FunctionId) -> &Summary {
        &self.summaries[function.0 as usize]
    }

    pub fn function_of(&self, instance: InstanceId) -> FunctionId {
        self.points_to.instance(instance).function
    }

    pub fn name_of(&self, instance: InstanceId) -> Name {
        self.summary(self.function_of(instance)).source.name
    }

    pub fn traits(&self, instance: InstanceId) -> Traits {
        self.traits[instance.0 as usize]
    }

    pub fn site(&self, place: Place) -> Site {
        Site { function: self.program.reference(place.function), node: place.node }
    }

    pub fn calls(&self, name: &str) -> bool {
        self.library_calls.iter().any(|called| *called == name)
    }

    pub fn does(&self, wanted: impl Fn(&Action) -> bool) -> bool {
        self.library_calls
            .iter()
            .any(|&name| self.points_to.model(name).is_some_and(|model| wanted(&model.action)))
    }

    pub fn is_tangled(&self) -> bool {
        self.traits.iter().filter(|traits| traits.is_recursive).count() > MOST_RECURSIVE
    }

    pub fn size_of(points_to: &PointsTo, summaries: &[Arc<Summary>]) -> usize {
        let functions: OrderedSet<_> = points_to.instances().map(|(_, it)| it.function).collect();
        functions.into_iter().map(|function| summaries[function.0 as usize].instructions).sum()
    }

    /// Returns also whether the call runs its routines in the caller.
    fn own_traits(&self, call: &ResolvedCall) -> (Traits, bool) {
        let (mut traits, mut runs_routines) = (Traits::default(), false);
        let entries = &self.points_to.entries;
        for callee in &call.callees {
            let action = match *callee {
                Callee::Body(_) => continue,
                Callee::Unknown(_) => {
                    let is_small = self.size <= super::THOROUGH_SIZE;
                    runs_routines |= is_small;
                    let may_spawn =
                        !call.given.is_empty() || (is_small && !entries.at_process_exit.is_empty());
                    traits.synchronises |= may_spawn;
                    traits.orders |= may_spawn;
                    continue;
                }
                Callee::Library(name) => {
                    self.points_to.model(name).map_or(&Action::None, |model| &model.action)
                }
            };
            traits.spawns |= matches!(action, Action::Create { .. });
            traits.joins |= matches!(action, Action::Join { .. });
            traits.awaits_barrier |= matches!(action, Action::WaitBarrier { .. });
            traits.waits |= is_wait(action);
            runs_routines |= !matches!(action, Action::Create { .. });
            let spawns = call.given.iter().any(|it| matches!(it.1, When::Anytime | When::Signal));
            let synchronises = match action {
                Action::None
                | Action::SetJump
                | Action::LongJump { .. }
                | Action::ExitThread { .. } => false,
                Action::NewEventLoop
                | Action::BindEvent { .. }
                | Action::SetLockType { .. }
                | Action::SetRobust { .. }
                | Action::SetCancelType { .. }
                | Action::CurrentThread => false,
                Action::ExitProcess { handlers, .. } => {
                    handlers.is_some()
                        && entries.at_process_exit.len() + entries.at_quick_exit.len() > 0
                }
                Action::Callback { .. } => false,
                _ => true,
            };
            let only_locks = matches!(
                action,
                Action::Lock { .. }
                    | Action::Unlock { .. }
                    | Action::InitLock { .. }
                    | Action::DestroyLock { .. }
                    | Action::CondWait { .. }
            );
            let synchronises = synchronises || spawns;
            traits.synchronises |= synchronises;
            traits.orders |= synchronises && !only_locks;
        }
        (traits, runs_routines)
    }

    fn find_traits(&self) -> Vec<Traits> {
        let count = self.points_to.instance_count();
        let mut own = vec![Traits::default(); count];
        let mut callees = vec![Vec::new(); count];
        for (index, instance) in self.points_to.instances().map(|(id, it)| (id.0 as usize, it)) {
            for (call, site) in
                instance.calls.iter().zip(&self.summary(instance.function).constraints.calls)
            {
                let (mut traits, runs_routines) = self.own_traits(call);
                let is_sync = |argument: &CallArgument| {
                    argument
                        .pointee
                        .and_then(|pointee| pointee.as_record()?.name)
                        .is_some_and(|name| Unseen::of_record(&name).is_some())
                };
                if call.callees.iter().any(|callee| matches!(callee, Callee::Unknown(_)))
                    && site.arguments.iter().any(is_sync)
                {
                    (traits.synchronises, traits.orders) = (true, true);
                }
                own[index].add(traits);
                let routines = call.routine_bodies().filter(|_| runs_routines);
                callees[index].extend(bodies(&call.callees).chain(routines).map(|callee| callee.0));
            }
        }
        let (component, on_cycle) = components(&callees);
        let is_tangled = on_cycle.iter().filter(|&&on_cycle| on_cycle).count() > MOST_RECURSIVE;
        let mut callees_first: Vec<usize> = (0..count).collect();
        callees_first.sort_by_key(|&instance| component[instance]);
        let mut of_component = vec![Traits::default(); count];
        for instance in callees_first {
            let mut traits = own[instance];
            callees[instance]
                .iter()
                .for_each(|&callee| traits.add(of_component[component[callee as usize] as usize]));
            // In a tangle nearly every function may lead to a creation, and none can follow it.
            if is_tangled && on_cycle[instance] {
                (traits.spawns, traits.joins, traits.awaits_barrier) = (false, false, false);
            }
            of_component[component[instance] as usize].add(traits);
        }
        let mut all = own;
        for (id, _) in self.points_to.instances() {
            all[id.0 as usize] = Traits {
                is_recursive: on_cycle[id.0 as usize],
                ..of_component[component[id.0 as usize] as usize]
            };
        }
        all
    }
}

pub fn is_wait(action: &Action) -> bool {
    matches!(
        action,
        Action::WaitBarrier { .. } | Action::WaitSemaphore { .. } | Action::CondWait { .. }
    )
}
