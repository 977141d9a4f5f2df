//! Cycles of threads that each hold something and wait for what the next one holds.
//!
//! A thread holds the locks of its digest, and also its own life, which a join waits for. A cycle
//! counts only if all its waits may happen in parallel.

use std::cell::{Cell, RefCell};

use racelens_ir::{BinaryOp, Op, Operand};
use racelens_platform::LockMode;
use rustc_hash::{FxHashMap, FxHashSet};

use crate::collections::{OrderedMap, OrderedSet, components};
use crate::digests::{Event, Place, SyncObject, ThreadId, are_exclusive};

use super::LockFinding;
use crate::solved::Solved;
use crate::trace::{Acquisitions, Happening};
use crate::{Rule, Text};

/// The search from one wait gives up after this many steps, and reports the cycle it is on.
const SEARCH_STEPS: u32 = 20_000;
/// The same once all searches together have taken that many ten times over.
const HURRIED_STEPS: u32 = 100;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Resource {
    Lock(SyncObject, LockMode),
    Life(ThreadId),
}

/// Waiting for one resource while holding another.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Order {
    held: Resource,
    awaited: Resource,
}

struct Graph<'a> {
    solved: &'a Solved,
    orders: OrderedMap<Order, Vec<&'a Happening>>,
    /// Per order, those whose holder it waits for, and that lead back to it.
    next: Vec<Vec<u32>>,
    /// Per order, one wait for each digest.
    distinct: Vec<Vec<&'a Happening>>,
    steps: Cell<u32>,
    exclusions: RefCell<FxHashMap<(u32, u32), bool>>,
}

/// The waits of a finding, one for each that reads differently.
type Steps<'a> = OrderedMap<(Order, Place, usize, &'a Acquisitions), &'a Happening>;
type Cycle<'a> = Vec<(usize, &'a Happening)>;

impl<'a> Graph<'a> {
    fn new(solved: &'a Solved) -> Self {
        let events = &solved.round.events;
        let joined: OrderedSet<_> = events
            .iter()
            .filter_map(|event| {
                if let Event::AwaitThread(thread) = event.event { Some(thread) } else { None }
            })
            .collect();
        let mut orders: OrderedMap<Order, Vec<&Happening>> = OrderedMap::default();
        for event in events.iter().filter(|it| !*solved.digest(it.digest).supposition.is_supposed) {
            let awaited = match event.event {
                Event::Lock { lock, mode, waits: true, is_held: false } => {
                    Resource::Lock(lock, mode)
                }
                Event::AwaitThread(thread) => Resource::Life(thread),
                _ => continue,
            };
            let digests = solved.digest(event.digest);
            let locks = digests.lockset.held.iter().map(|(lock, hold)| {
                Resource::Lock(lock, if hold.least == 0 { LockMode::Exclusive } else { hold.mode })
            });
            let life =
                joined.contains(&digests.thread.id).then_some(Resource::Life(digests.thread.id));
            locks
                .chain(life)
                .for_each(|held| orders.entry(Order { held, awaited }).or_default().push(event));
        }
        let mut holders: OrderedMap<Resource, Vec<u32>> = OrderedMap::default();
        orders
            .keys()
            .zip(0..)
            .for_each(|(order, index)| holders.entry(order.held).or_default().push(index));
        let blocks = |awaited, held| match (awaited, held) {
            (Resource::Lock(awaited, mode), Resource::Lock(held, their_mode)) => {
                are_exclusive(mode, their_mode) && solved.may_be_same(awaited, held)
            }
            _ => awaited == held,
        };
        let mut blockers: OrderedMap<Resource, Vec<u32>> = OrderedMap::default();
        let mut blocking = |awaited| {
            let find = || {
                holders
                    .iter()
                    .filter(|holder| blocks(awaited, *holder.0))
                    .flat_map(|holder| holder.1)
                    .copied()
                    .collect()
            };
            blockers.entry(awaited).or_insert_with(find).clone()
        };
        let mut next: Vec<Vec<u32>> = orders.keys().map(|order| blocking(order.awaited)).collect();
        let (component, _) = components(&next);
        next.iter_mut().enumerate().for_each(|(order, next)| {
            next.retain(|&other| component[other as usize] == component[order])
        });
        let by_digest = |waits: &Vec<&'a Happening>| {
            waits
                .iter()
                .map(|&wait| (wait.digest, wait))
                .collect::<OrderedMap<_, _>>()
                .into_values()
                .collect()
        };
        Self {
            solved,
            distinct: orders.values().map(by_digest).collect(),
            orders,
            next,
            steps: Cell::new(0),
            exclusions: RefCell::default(),
        }
    }

    fn are_parallel(&self, one: u32, other: u32) -> bool {
        let solved = self.solved;
        let excludes = || solved.round.facts.excludes(solved.digest(one), solved.digest(other));
        let mut known = self.exclusions.borrow_mut();
        !*known.entry((one.min(other), one.max(other))).or_insert_with(|| excludes().is_some())
    }

    /// Extends a path to a cycle of exactly `length` waits. `is_open` notes that a longer one may exist.
    fn close(
        &self,
        path: &mut Cycle<'a>,
        length: usize,
        steps: &mut u32,
        is_open: &mut bool,
    ) -> bool {
        let next = &self.next[path[path.len() - 1].0];
        if path.len() == length {
            *is_open = true;
            return next.contains(&(path[0].0 as u32));
        }
        for order in next.iter().map(|&order| order as usize) {
            if length > 2 && path.iter().any(|step| step.0 == order) {
                continue;
            }
            for &wait in &self.distinct[order] {
                if *steps == 0 {
                    return false;
                }
                *steps -= 1;
                self.steps.set(self.steps.get().saturating_add(1));
                if path.iter().all(|step| self.are_parallel(step.1.digest, wait.digest)) {
                    path.push((order, wait));
                    if self.close(path, length, steps, is_open) {
                        return true;
                    }
                    path.pop();
                }
            }
        }
        false
    }

    /// A shortest cycle through a wait. When the search gives up, the wait alone.
    fn cycle(&self, order: usize, wait: &'a Happening) -> Option<Cycle<'a>> {
        let (mut path, mut steps) = (
            vec![(order, wait)],
            if self.steps.get() < 10 * SEARCH_STEPS { SEARCH_STEPS } else { HURRIED_STEPS },
        );
        for length in 2.. {
            let mut is_open = false;
            if self.close(&mut path, length, &mut steps, &mut is_open) || steps == 0 {
                return Some(path);
            }
            if !is_open {
                break;
            }
        }
        None
    }

    fn order(&self, index: usize) -> Order {
        *self.orders.get_index(index).expect("orders are numbered by their place").0
    }
}

impl Solved {
    pub(super) fn lock_cycles(&self) -> Vec<LockFinding> {
        let graph = Graph::new(self);
        let mut groups: OrderedMap<Vec<Text>, (bool, Steps)> = OrderedMap::default();
        let mut known_names = FxHashMap::default();
        let mut name = |resource| {
            known_names.entry(resource).or_insert_with(|| self.name_resource(resource)).clone()
        };
        for (index, waits) in
            graph.orders.values().enumerate().filter(|(index, _)| !graph.next[*index].is_empty())
        {
            let mut cycles = OrderedMap::default();
            let mut seen = OrderedSet::default();
            for &wait in waits {
                if seen.contains(&(wait.place, wait.context, &wait.since)) {
                    continue;
                }
                let Some(cycle) =
                    cycles.entry(wait.digest).or_insert_with(|| graph.cycle(index, wait))
                else {
                    continue;
                };
                let steps = std::iter::once((index, wait)).chain(cycle.iter().skip(1).copied());
                let steps: Vec<_> = steps.map(|(order, wait)| (graph.order(order), wait)).collect();
                let is_joins_alone =
                    steps.iter().all(|step| matches!(step.0.awaited, Resource::Life(_)));
                if is_joins_alone || !seen.insert((wait.place, wait.context, &wait.since)) {
                    continue;
                }
                let mut names: Vec<_> = steps
                    .iter()
                    .flat_map(|(order, _)| [order.held, order.awaited])
                    .map(&mut name)
                    .collect();
                names.sort();
                names.dedup();
                let (is_likely, walked) = groups.entry(names).or_default();
                *is_likely |= self.is_likely_cycle(&steps);
                for (order, wait) in steps {
                    walked.entry((order, wait.place, wait.context, &wait.since)).or_insert(wait);
                }
            }
        }
        let finding = |(names, (is_likely, steps)): (Vec<Text>, (bool, Steps))| {
            let resources = steps.keys().flat_map(|step| [step.0.held, step.0.awaited]);
            let locks: OrderedSet<_> = resources
                .filter_map(|it| {
                    if let Resource::Lock(lock, _) = it { Some(lock.targets) } else { None }
                })
                .collect();
            let message = match &names[..] {
                [only] => Text::from("deadlock: two locks ")
                    .then(only.clone())
                    .then(" may be taken in either order"),
                _ => Text::from("deadlock: threads may wait in a cycle for ")
                    .then(Text::list(names, " and ")),
            };
            self.finding_at(
                Rule::Deadlock,
                is_likely,
                (message, locks.into_iter().collect()),
                self.walk(steps),
            )
        };
        groups.into_iter().map(finding).collect()
    }

    fn name_resource(&self, resource: Resource) -> Text {
        match resource {
            Resource::Lock(lock, _) => self.name_object(lock.targets),
            Resource::Life(thread) => Text::from("the end of ").then(self.name_thread(thread)),
        }
    }

    /// Each wait, and where its thread took what it holds.
    fn walk(&self, steps: Steps) -> OrderedMap<Place, Text> {
        let mut sites = OrderedMap::default();
        let mut searched: FxHashMap<SyncObject, FxHashSet<usize>> = FxHashMap::default();
        for ((order, ..), wait) in steps {
            let held = if let Resource::Lock(lock, _) = order.held { Some(lock) } else { None };
            sites.entry(wait.place).or_insert_with(|| {
                let thread = self.describe_thread(self.digest(wait.digest).thread.id);
                let waiting = thread.then(" waits for ").then(self.name_resource(order.awaited));
                match held {
                    Some(_) => waiting.then(", holding ").then(self.name_resource(order.held)),
                    None => waiting,
                }
            });
            let Some(lock) = held else { continue };
            if let Resource::Lock(awaited, _) = order.awaited {
                for place in self.wrapper_calls(wait, awaited, lock) {
                    let text = sites[&wait.place].clone();
                    sites.entry(place).or_insert(text);
                }
            }
            let seen = searched.entry(lock).or_default();
            for place in self.further_acquisitions(lock, wait.context, &wait.since, seen) {
                sites.entry(place).or_insert_with(|| self.locked_here(lock));
            }
        }
        sites
    }

    fn is_likely_cycle(&self, steps: &[(Order, &Happening)]) -> bool {
        steps.len() > 1
            && steps.iter().all(|&(order, wait)| {
                let digests = self.digest(wait.digest);
                let is_certain = |resource| !matches!(resource, Resource::Lock(lock, _) if !lock.is_definite);
                let is_real = matches!(self.assumed_cause(digests), None | Some(crate::calls::Cause::Exported));
                let is_sure = !matches!(order.held, Resource::Lock(lock, _) if digests.lockset.held.get(lock).is_none_or(|hold| hold.least == 0));
                let are_peers = matches!((order.held, order.awaited), (Resource::Lock(held, _), Resource::Lock(awaited, _)) if self.lock_class(held) == self.lock_class(awaited));
                let are_named = is_certain(order.held) && is_certain(order.awaited);
                is_real && is_sure && !digests.join.is_unsure && if are_peers { !self.may_sort(wait.place) && (are_named || self.locks_a_parameter(wait.place)) } else { are_named || self.round.is_refined }
            })
    }

    /// Whether the function compares two things by size, as it would to take their locks in order.
    fn may_sort(&self, place: Place) -> bool {
        let body = &self.world.summary(place.function).body;
        let is_counter = |operand| matches!(operand, Operand::Node(node) if body.is_counter(node));
        let orders = |op: &Op| match *op {
            Op::Binary {
                op: BinaryOp::Lt | BinaryOp::Le | BinaryOp::Gt | BinaryOp::Ge,
                left: left @ Operand::Node(_),
                right: right @ Operand::Node(_),
                ..
            } => {
                let field = |operand| {
                    if let Some(&Op::Load { address, .. }) = body.op(operand) {
                        body.field_at(address)
                    } else {
                        None
                    }
                };
                field(left) == field(right) && !is_counter(left)
            }
            _ => false,
        };
        body.ops().any(|(_, op)| orders(op))
    }

    fn locks_a_parameter(&self, place: Place) -> bool {
        let body = &self.world.summary(place.function).body;
        let Some(Op::Call(call)) = body.op(Operand::Node(place.node)) else { return false };
        let lock = call.arguments.first().map(|argument| argument.value);
        let root = std::iter::successors(lock, |&pointer| {
            if let Operand::Node(node) = pointer {
                body.derivation(node).map(|base| base.0)
            } else {
                None
            }
        })
        .last();
        self.round.is_refined
            && root.is_some_and(|root| matches!(body.op(root), Some(Op::Parameter { .. })))
    }
}
