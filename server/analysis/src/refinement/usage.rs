//! Who calls whom, and who uses which object: the graph that slices are cut from.

use std::cell::OnceCell;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::MOST_WEIGHT;
use crate::bitset::BitSet;
use crate::collections::{OrderedMap, OrderedSet, components};
use crate::memory::{InstanceId, Memory, Targets};
use crate::propagation::Propagation;
use crate::propagation::accesses::{Footprint, FunctionAccesses};
use crate::trace::{Role, World};

/// Instances and objects go by their numbers.
pub struct Usage<'a> {
    pub propagation: &'a Propagation,
    pub footprints: Vec<Option<&'a Footprint>>,
    /// What each calls in its own thread.
    pub callees: Vec<Vec<u32>>,
    /// What calls each, or starts a thread that runs it.
    pub origins: Vec<Vec<u32>>,
    pub weights: Vec<usize>,
    /// The same with all that each calls, counted once per way of getting there.
    pub deep_weights: Vec<usize>,
    pub users: Users,
    pub writers: Users,
    group_of: Vec<u32>,
    callees_first: Vec<u32>,
    deep: OnceCell<Vec<Deep>>,
}

/// The instances that use each object in some way.
#[derive(Default)]
pub struct Users {
    of: FxHashMap<u32, Vec<u32>>,
    /// Objects with a user that no slice can hold. Their users are not listed.
    beyond: BitSet,
}

/// The objects that a group of instances and its callees write and publish.
#[derive(Clone, Default)]
pub struct Deep {
    pub written: BitSet,
    pub published: BitSet,
}

impl Users {
    pub fn of(&self, object: u32) -> Option<&[u32]> {
        (!self.beyond.contains(object)).then(|| self.of.get(&object).map_or(&[][..], Vec::as_slice))
    }

    fn find<'a>(
        uses: impl Iterator<Item = (u32, &'a OrderedSet<Targets>)>,
        is_light: &[bool],
        memory: &mut Memory,
    ) -> Self {
        let mut by_targets: OrderedMap<Targets, Option<Vec<u32>>> = OrderedMap::default();
        for (instance, all) in uses {
            for &targets in all {
                match by_targets.entry(targets).or_insert(Some(Vec::new())) {
                    Some(users) if is_light[instance as usize] => users.push(instance),
                    users => *users = None,
                }
            }
        }
        let mut users = Self::default();
        for (&targets, _) in by_targets.iter().filter(|it| it.1.is_none()) {
            users.beyond.add_all(memory.objects_in(targets));
        }
        for (targets, instances) in by_targets.into_iter().filter_map(|it| Some((it.0, it.1?))) {
            for object in memory.objects_in(targets).difference(&users.beyond).iter() {
                users.of.entry(object).or_default().extend(&instances);
            }
        }
        users
    }
}

impl<'a> Usage<'a> {
    pub fn new(
        world: &World,
        propagation: &'a Propagation,
        functions: &'a [Arc<FunctionAccesses>],
        memory: &mut Memory,
    ) -> Self {
        let count = propagation.skeletons.count();
        let mut footprints = vec![None; count];
        for (instance, footprint) in functions.iter().flat_map(|it| &it.footprints) {
            footprints[instance.0 as usize] = Some(footprint);
        }
        let (mut callees, mut origins) = (vec![Vec::new(); count], vec![Vec::new(); count]);
        for context in &propagation.contexts {
            for callee in
                context.calls.iter().map(|it| propagation.contexts[it.2 as usize].instance.0)
            {
                if context.role == Role::Call {
                    callees[context.instance.0 as usize].push(callee);
                } else {
                    origins[callee as usize].extend(context.starters.iter().map(|it| it.0));
                }
            }
        }
        for (caller, all) in (0..).zip(&mut callees) {
            all.sort_unstable();
            all.dedup();
            all.iter().for_each(|&callee| origins[callee as usize].push(caller));
        }
        let weight =
            |instance| world.summary(world.function_of(InstanceId(instance))).instructions + 1;
        let (group_of, _) = components(&callees);
        let mut callees_first: Vec<_> = (0..count as u32).collect();
        callees_first.sort_by_key(|&it| group_of[it as usize]);
        let mut usage = Self {
            propagation,
            footprints,
            callees,
            origins,
            weights: (0..count as u32).map(weight).collect(),
            deep_weights: Vec::new(),
            users: Users::default(),
            writers: Users::default(),
            group_of,
            callees_first,
            deep: OnceCell::new(),
        };
        let deep_weights = usage.by_group(
            |sum: &mut usize, instance| *sum += usage.weights[instance as usize],
            |sum, callee| *sum = (*sum + callee).min(MOST_WEIGHT),
        );
        usage.deep_weights = usage.group_of.iter().map(|&it| deep_weights[it as usize]).collect();
        let mut is_light = vec![true; count];
        for &instance in usage.callees_first.iter().rev() {
            let mut origins = usage.origins[instance as usize].iter();
            is_light[instance as usize] =
                origins.all(|&it| is_light[it as usize]) && usage.closure([instance]).is_some();
        }
        let footprints = || (0..).zip(&usage.footprints).filter_map(|it| Some((it.0, (*it.1)?)));
        let users = Users::find(footprints().map(|it| (it.0, &it.1.used)), &is_light, memory);
        let writers = Users::find(footprints().map(|it| (it.0, &it.1.written)), &is_light, memory);
        Self { users, writers, ..usage }
    }

    /// Sums something up over the members of each recursive group, and over the groups that it calls.
    fn by_group<T: Default>(
        &self,
        mut add_own: impl FnMut(&mut T, u32),
        add_callee: impl Fn(&mut T, &T),
    ) -> Vec<T> {
        let (group_of, mut sums) = (|instance: &u32| self.group_of[*instance as usize], Vec::new());
        for members in self.callees_first.chunk_by(|one, other| group_of(one) == group_of(other)) {
            let mut sum = T::default();
            members.iter().for_each(|&member| add_own(&mut sum, member));
            let callees = members.iter().flat_map(|&member| &self.callees[member as usize]);
            let groups: OrderedSet<_> = callees.map(group_of).collect();
            groups
                .iter()
                .filter_map(|&it| sums.get(it as usize))
                .for_each(|it| add_callee(&mut sum, it));
            sums.push(sum);
        }
        sums
    }

    pub fn deep(&self, instance: u32, memory: &mut Memory) -> &Deep {
        let own = |deep: &mut Deep, instance: u32| {
            let Some(footprint) = self.footprints[instance as usize] else { return };
            footprint
                .written
                .iter()
                .for_each(|&it| _ = deep.written.add_all(memory.objects_in(it)));
            footprint
                .published
                .iter()
                .for_each(|&it| _ = deep.published.add_all(memory.objects_in(it)));
        };
        let callee = |deep: &mut Deep, callee: &Deep| {
            deep.written.add_all(&callee.written);
            deep.published.add_all(&callee.published);
        };
        &self.deep.get_or_init(|| self.by_group(own, callee))
            [self.group_of[instance as usize] as usize]
    }

    /// These instances with all that may lead to them, unless that is too much for a slice.
    pub fn closure(&self, start: impl IntoIterator<Item = u32>) -> Option<BitSet> {
        let (mut all, mut weight) = (BitSet::default(), 0);
        let mut waiting: Vec<_> = start.into_iter().collect();
        while let Some(instance) = waiting.pop() {
            if all.insert(instance) {
                weight += self.weights[instance as usize];
                (weight <= MOST_WEIGHT).then_some(())?;
                waiting.extend(&self.origins[instance as usize]);
            }
        }
        Some(all)
    }
}
