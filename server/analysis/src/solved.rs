//! A round with its races, and with the indexes that rules and explanations share.

use std::sync::{Arc, OnceLock};

use racelens_ir::{NodeId, Op, Operand};
use rustc_hash::{FxHashMap, FxHashSet};

use crate::bitset::BitSet;
use crate::digests::{Digests, Event, Place, SyncObject, ThreadId};
use crate::link::FunctionId;
use crate::memory::Targets;
use crate::races::{LockClass, Races, Scope};
use crate::summary::NOWHERE;
use crate::trace::{Explored, Happening, Role, Round, Tables, Visits, World};

/// How many wrappers deep the name of a lock is looked for.
pub const WRAPPERS: usize = 4;

/// For a whole program, or for a slice of it.
pub struct Solved {
    pub world: Arc<World>,
    pub tables: Tables,
    pub round: Round,
    pub races: Races,
    /// A call that uses each lock, once, barrier or semaphore, or a write of each flag.
    pub uses: FxHashMap<Targets, Place>,
    pub lock_names: OnceLock<crate::explain::LockNames>,
    pub joins: OnceLock<Vec<(ThreadId, Option<ThreadId>, Place)>>,
    lock_classes: FxHashMap<SyncObject, LockClass>,
}

impl Solved {
    /// It has no races until they are looked for.
    pub fn new(world: Arc<World>, tables: Tables, round: Round) -> Self {
        let mut uses = FxHashMap::default();
        for happening in &round.events {
            let targets = match happening.event {
                Event::Lock { lock: object, .. }
                | Event::Unlock { lock: object, .. }
                | Event::CallOnce(object)
                | Event::WaitBarrier { barrier: object, .. }
                | Event::WaitSemaphore(object) => object.targets,
                Event::SetFlag { flag: cell, .. } | Event::Count { counter: cell, .. } => cell,
                _ => continue,
            };
            if uses.get(&targets).is_none_or(|&known| !is_spelt_out(&world, known)) {
                let spelt = spelling(&world, &round, happening);
                let best = uses.entry(targets).or_insert(happening.place);
                *best = spelt.unwrap_or(*best);
            }
        }
        let (races, lock_names, joins, lock_classes) = Default::default();
        let mut solved =
            Self { world, tables, round, races, uses, lock_names, joins, lock_classes };
        let taken = |happening: &Happening| match happening.event {
            Event::Lock { lock, .. } => Some(lock),
            _ => None,
        };
        let locks: FxHashSet<_> = solved.round.events.iter().filter_map(taken).collect();
        solved.lock_classes =
            locks.into_iter().map(|lock| (lock, LockClass::of(&solved, lock))).collect();
        solved
    }

    /// `tables` are those that its own are a view of, or that have lent those their memory.
    pub fn find_races(&mut self, scope: Scope, tables: &mut Tables, check_cancelled: &dyn Fn()) {
        self.races = Races::find(self, scope, tables, check_cancelled);
    }

    pub fn leave_to_slices(
        &mut self,
        objects: BitSet,
        tables: &mut Tables,
        check_cancelled: &dyn Fn(),
    ) {
        if !objects.is_empty() {
            let mut races = std::mem::take(&mut self.races);
            races.exclude(objects, self, &mut tables.memory, check_cancelled);
            self.races = races;
        }
    }

    pub fn lock_class(&self, lock: SyncObject) -> LockClass {
        self.lock_classes.get(&lock).copied().unwrap_or_else(|| LockClass::of(self, lock))
    }

    /// Whether a call of the program takes it, and not just a library for itself.
    pub fn is_taken(&self, lock: SyncObject) -> bool {
        self.lock_classes.contains_key(&lock)
    }

    pub fn spelling(&self, happening: &Happening) -> Option<Place> {
        spelling(&self.world, &self.round, happening)
    }

    pub fn is_call(&self, place: Place) -> bool {
        matches!(
            self.world.summary(place.function).body.op(Operand::Node(place.node)),
            Some(Op::Call(_))
        )
    }

    pub fn digest(&self, number: u32) -> &Digests {
        self.round.digests.digest(number)
    }

    pub fn contexts(&self, function: FunctionId) -> impl Iterator<Item = &Explored> {
        let places = self.round.contexts_of.get(function.0 as usize).into_iter().flatten();
        places.map(|&place| &self.round.contexts[place as usize]).filter(|it| it.role == Role::Call)
    }

    /// The block of a node, and the position there after the last call before the node.
    pub fn stretch(&self, function: FunctionId, node: NodeId) -> Option<(u32, u32)> {
        let body = &self.world.summary(function).body;
        let block =
            body.block_of.get(node.0 as usize).copied().filter(|&block| block != NOWHERE)?;
        let before =
            &body.blocks[block as usize].nodes[..*body.position_of.get(node.0 as usize)? as usize];
        let last_call = before
            .iter()
            .rposition(|&node| matches!(body.op(Operand::Node(node)), Some(Op::Call(_))));
        Some((block, last_call.map_or(0, |position| position as u32 + 1)))
    }

    /// The digests with which a stretch is reached.
    pub fn visits(&self, function: FunctionId, stretch: (u32, u32)) -> BitSet {
        let mut digests = BitSet::default();
        for context in self.contexts(function) {
            match &context.visits {
                Visits::Listed(all) => all
                    .iter()
                    .filter(|it| it.0 == stretch)
                    .for_each(|it| _ = digests.insert(it.1.0)),
                Visits::ByPoint(view) => {
                    let summary = self.world.summary(function);
                    let point = summary.outline.point_at(
                        &summary.anchors,
                        &summary.body,
                        stretch.0,
                        stretch.1,
                    );
                    digests.add_all(self.round.digests.bits(view.digests(point)));
                }
            }
        }
        digests
    }

    pub fn digests_at(&self, function: FunctionId, node: NodeId) -> BitSet {
        self.stretch(function, node)
            .map(|stretch| self.visits(function, stretch))
            .unwrap_or_default()
    }
}

/// The last argument of a call that is computed, or `None` for any other node.
fn last_argument(world: &World, place: Place) -> Option<(usize, Option<&Op>)> {
    let body = &world.summary(place.function).body;
    let Some(Op::Call(call)) = body.op(Operand::Node(place.node)) else { return None };
    let mut arguments = call.arguments.iter().map(|it| body.op(it.value)).enumerate();
    Some(arguments.rfind(|it| it.1.is_some()).unwrap_or_default())
}

/// `table[i].lock` says more than a variable that points to it.
fn is_spelt_out(world: &World, place: Place) -> bool {
    last_argument(world, place)
        .is_none_or(|it| matches!(it.1, Some(Op::Member { .. } | Op::Step { .. })))
}

/// The call that spells out the object of an event: its own, or that of a wrapper around it.
fn spelling(world: &World, round: &Round, happening: &Happening) -> Option<Place> {
    let outer = |&(context, place): &(usize, Place)| {
        let &Op::Parameter { index, .. } = last_argument(world, place)?.1? else { return None };
        let callers = round.callers(context).filter(|it| round.contexts[it.0].role == Role::Call);
        let mut calls = callers.map(|(it, call)| {
            (it, Place { function: round.contexts[it].function, node: call.node })
        });
        calls.find(|it| last_argument(world, it.1).is_some_and(|last| last.0 == index as usize))
    };
    let calls = std::iter::successors(Some((happening.context, happening.place)), outer);
    calls.take(WRAPPERS).map(|it| it.1).find(|&it| is_spelt_out(world, it))
}
