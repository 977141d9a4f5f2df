//! One program after solving, with the indexes that rules and explanations share.

use std::sync::{Arc, Mutex};

use racelens_ir::{NodeId, Op, Operand};
use rustc_hash::{FxHashMap, FxHashSet};

use crate::bitset::BitSet;
use crate::digests::{Digests, Event, Place, SyncObject};
use crate::link::FunctionId;
use crate::memory::Targets;
use crate::races::{LockClass, Races};
use crate::solver::{self, Explored, Happening, Memo, Record, Role, Round, Tables, World};
use crate::summary::NOWHERE;
use crate::{Finding, FunctionRef, cores};

pub struct Solved {
    pub world: Arc<World>,
    pub tables: Tables,
    pub round: Arc<Round>,
    pub races: Races,
    pub findings: Vec<Arc<Finding>>,
    /// Whether two digests exclude each other. Later revisions share it while that stays so.
    pub exclusions: Arc<Mutex<FxHashMap<(u32, u32), bool>>>,
    /// A call that uses each lock, once, barrier or semaphore, or a write of each flag.
    pub uses: FxHashMap<Targets, Place>,
    /// Each held lock with one that is awaited under it.
    pub lock_orders: std::sync::OnceLock<crate::collections::OrderedSet<(SyncObject, SyncObject)>>,
    /// With those of the earlier revisions that it shares its order with.
    lock_classes: FxHashMap<SyncObject, LockClass>,
    functions: FxHashMap<FunctionRef, FunctionId>,
}

impl Solved {
    /// `earlier` must have been solved with the same tables.
    pub fn new(
        world: Arc<World>,
        memo: &mut Memo,
        earlier: Option<&Self>,
        check_cancelled: &dyn Fn(),
    ) -> Self {
        let (tables, round) = solver::solve(&world, memo, check_cancelled);
        check_cancelled();

        let ids = (0..world.summaries.len() as u32).map(FunctionId);
        let functions = ids.map(|function| (world.program.reference(function), function)).collect();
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
            // `table[i].lock` says more than a variable that points to it.
            let is_spelt_out = |place: Place| {
                let body = &world.summary(place.function).body;
                let Some(Op::Call(call)) = body.op(Operand::Node(place.node)) else { return true };
                call.arguments.last().is_some_and(|argument| {
                    matches!(body.op(argument.value), Some(Op::Member { .. } | Op::Step { .. }))
                })
            };
            let best = uses.entry(targets).or_insert(happening.place);
            if *best != happening.place && !is_spelt_out(*best) && is_spelt_out(happening.place) {
                *best = happening.place;
            }
        }
        let mut solved = Self {
            world,
            tables,
            round,
            races: Races::default(),
            findings: Vec::new(),
            exclusions: Arc::default(),
            uses,
            lock_orders: Default::default(),
            lock_classes: FxHashMap::default(),
            functions,
        };
        let taken = |happening: &Happening| match happening.event {
            Event::Lock { lock, .. } => Some(lock),
            _ => None,
        };
        let locks: FxHashSet<_> = solved.round.events.iter().filter_map(taken).collect();
        solved.lock_classes =
            locks.into_iter().map(|lock| (lock, LockClass::of(&solved, lock))).collect();
        let earlier = earlier.filter(|it| it.round.is_hurried == solved.round.is_hurried);
        if let Some(earlier) = earlier.filter(|earlier| solved.has_same_order(earlier)) {
            solved.lock_classes.extend(&earlier.lock_classes);
            solved.exclusions = earlier.exclusions.clone();
        }
        let (races, lock_findings) = cores::join(
            || Races::find(&solved, earlier, check_cancelled),
            || solved.lock_findings(),
        );
        solved.races = races;
        check_cancelled();
        let findings = solved.race_findings().into_iter().chain(lock_findings);
        solved.findings = findings.map(Arc::new).collect();
        solved
    }

    /// Whether the same digests exclude each other in both, and have the same threads and kinds of lock.
    fn has_same_order(&self, other: &Self) -> bool {
        let is_alike = |(lock, class)| other.lock_classes.get(lock).is_none_or(|it| it == class);
        self.round.facts == other.round.facts
            && self.lock_classes.iter().all(is_alike)
            && self.tables.numbers.threads == other.tables.numbers.threads
    }

    /// Whether what `earlier` found out about pairs of digests holds here.
    pub fn shares_order_with(&self, earlier: &Self) -> bool {
        Arc::ptr_eq(&self.exclusions, &earlier.exclusions)
    }

    pub fn function(&self, reference: FunctionRef) -> Option<FunctionId> {
        self.functions.get(&reference).copied()
    }

    pub fn lock_class(&self, lock: SyncObject) -> LockClass {
        self.lock_classes.get(&lock).copied().unwrap_or_else(|| LockClass::of(self, lock))
    }

    pub fn digest(&self, number: u32) -> &Digests {
        self.round.digests.digest(number)
    }

    pub fn contexts(&self, function: FunctionId) -> impl Iterator<Item = &Explored> {
        let places = self.round.contexts_of.get(function.0 as usize).into_iter().flatten();
        places
            .map(|&place| &*self.round.contexts[place as usize])
            .filter(|it| it.role == Role::Call)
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
            for record in &context.records.visits {
                match *record {
                    Record::Visit { block, position, digest } if (block, position) == stretch => {
                        digests.add_all(self.round.absolute(context, digest));
                    }
                    _ => {}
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
