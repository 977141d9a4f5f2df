//! What a fix is made from: how the program takes a location's guard, and what each call may do.

use racelens_ir::{NodeId, Op};
use racelens_platform::{Action, LockMode};

use crate::bitset::BitSet;
use crate::collections::OrderedSet;
use crate::digests::Place;
use crate::link::FunctionId;
use crate::points_to::Callee;
use crate::races::Pattern;
use crate::solved::Solved;
use crate::trace::is_wait;
use crate::{Conduct, CriticalSection};

impl Solved {
    /// The sections that hold the guard of what a node accesses. Those around an access to the same
    /// location come first.
    pub fn critical_sections(&self, place: Place) -> Vec<CriticalSection> {
        let races = &self.races;
        let mut locations =
            self.accesses_at(place).map(|it| races.profile(races.class_of[it]).location);
        let Some((location, pattern)) =
            locations.find_map(|it| Some((it, races.patterns.get(&it)?)))
        else {
            return Vec::new();
        };
        let classes = races.classes.iter().filter(|class| class.0.location == location);
        let accesses =
            classes.flat_map(|class| class.1).map(|&it| self.round.accesses[it as usize].place);
        let mut guarded: OrderedSet<_> = accesses.collect();
        guarded.retain(|it| self.all_hold(pattern, &self.digests_at(it.function, it.node)));
        guarded.sort_by_key(|it| (it.function != place.function, *it));

        let section = |function, (lock, unlock), access: Option<NodeId>| {
            let site = |node| self.world.site(Place { function, node });
            let is_one_lock = pattern.lock.is_definite;
            CriticalSection {
                lock: site(lock),
                unlock: site(unlock),
                access: access.map(site),
                is_one_lock,
            }
        };
        let mut all = Vec::new();
        for accesses in
            Vec::from_iter(guarded).chunk_by(|one, other| one.function == other.function)
        {
            let function = accesses[0].function;
            let pairs = self.lock_pairs(function, pattern);
            all.extend(accesses.iter().filter_map(|access| {
                let pair = pairs.iter().rfind(|pair| pair.0 < access.node)?;
                Some(section(function, *pair, Some(access.node)))
            }));
        }
        // The lock is then always taken by a caller.
        for function in self.user_functions().take_while({
            let is_wanted = all.is_empty() && pattern.lock.is_definite;
            move |_| is_wanted
        }) {
            all.extend(
                self.lock_pairs(function, pattern)
                    .into_iter()
                    .map(|it| section(function, it, None)),
            );
        }
        all
    }

    fn all_hold(&self, pattern: &Pattern, digests: &BitSet) -> bool {
        let holds = |digest| {
            let mut sure = self.digest(digest).lockset.sure();
            sure.any(|(lock, mode)| {
                mode == LockMode::Exclusive
                    && (lock == pattern.lock || self.lock_class(lock) == pattern.class)
            })
        };
        !digests.is_empty() && digests.iter().all(holds)
    }

    /// Each call of a function that takes the guard, with the next one that releases it.
    fn lock_pairs(&self, function: FunctionId, pattern: &Pattern) -> Vec<(NodeId, NodeId)> {
        if self.contexts(function).all(|context| !self.world.traits(context.instance).locks) {
            return Vec::new();
        }
        let (body, mut pairs, mut taken) = (&self.world.summary(function).body, Vec::new(), None);
        let mut calls: Vec<_> =
            body.ops().filter(|it| matches!(it.1, Op::Call(_))).map(|it| it.0).collect();
        calls.sort_unstable();
        for node in calls {
            let next = (body.block_of[node.0 as usize], body.position_of[node.0 as usize] + 1);
            let after = self.visits(function, next);
            match (
                self.all_hold(pattern, &self.digests_at(function, node)),
                self.all_hold(pattern, &after),
            ) {
                (false, true) => taken = Some(node),
                (true, false) if !after.is_empty() => {
                    pairs.extend(taken.take().map(|lock| (lock, node)))
                }
                _ => {}
            }
        }
        pairs
    }

    /// For each call of a function, once per context.
    pub fn conduct(&self, function: FunctionId) -> Vec<(NodeId, Conduct)> {
        let (points_to, nodes) =
            (&self.world.points_to, &self.world.summary(function).wiring.calls);
        let instances: OrderedSet<_> = self.contexts(function).map(|it| it.instance).collect();
        let calls =
            instances.into_iter().flat_map(|it| points_to.instance(it).calls.iter().zip(nodes));
        let callees =
            calls.flat_map(|(call, &node)| call.callees.iter().map(move |&it| (node, it)));
        callees.map(|(node, callee)| (node, self.conduct_of(callee))).collect()
    }

    fn conduct_of(&self, callee: Callee) -> Conduct {
        let model = match callee {
            Callee::Body(instance) => {
                let traits = self.world.traits(instance);
                let blocks = traits.waits || traits.joins;
                return Conduct { blocks, locks: traits.locks, spawns: traits.spawns };
            }
            Callee::Library(name) => self.world.points_to.model(name),
            Callee::Unknown(_) => None,
        };
        model.map_or(Conduct { blocks: true, locks: false, spawns: false }, |model| Conduct {
            blocks: model.is_cancellation_point || is_wait(&model.action),
            locks: matches!(model.action, Action::Lock { .. } | Action::Unlock { .. }),
            spawns: matches!(model.action, Action::Create { .. }),
        })
    }
}
