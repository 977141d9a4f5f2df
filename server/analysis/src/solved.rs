//! One program after solving, with the indexes that rules and explanations share.

use racelens_ir::{NodeId, Op, Operand};
use rustc_hash::FxHashMap;

use crate::FunctionRef;
use crate::bitset::BitSet;
use crate::digests::{Digests, Event, Place, SyncObject};
use crate::link::FunctionId;
use crate::memory::Targets;
use crate::races::{LockClass, Races};
use crate::solver::{self, Explored, Record, Role, Round, Tables, World};
use crate::summary::NOWHERE;

pub struct Solved {
    pub world: World,
    pub tables: Tables,
    pub round: Round,
    pub races: Races,
    /// A call that uses each lock, once, barrier or semaphore, or a write of each flag.
    pub uses: FxHashMap<Targets, Place>,
    /// Each held lock with one that is awaited under it.
    pub lock_orders: std::sync::OnceLock<crate::collections::OrderedSet<(SyncObject, SyncObject)>>,
    lock_classes: FxHashMap<SyncObject, LockClass>,
    functions: FxHashMap<FunctionRef, FunctionId>,
    contexts_of: Vec<Vec<usize>>,
}

impl Solved {
    pub fn new(world: World, check_cancelled: &dyn Fn()) -> Self {
        let (tables, round) = solver::solve(&world, check_cancelled);
        let ids = (0..world.summaries.len() as u32).map(FunctionId);
        let functions = ids.map(|function| (world.program.reference(function), function)).collect();
        let mut contexts_of = vec![Vec::new(); world.summaries.len()];
        for (index, context) in
            round.contexts.iter().enumerate().filter(|(_, context)| context.role == Role::Call)
        {
            contexts_of[context.function.0 as usize].push(index);
        }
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
            uses,
            lock_orders: Default::default(),
            lock_classes: FxHashMap::default(),
            functions,
            contexts_of,
        };
        let locks: rustc_hash::FxHashSet<_> = (0..solved.tables.digests.len())
            .flat_map(|digest| solved.digest(digest).lockset.held.keys())
            .collect();
        solved.lock_classes =
            locks.into_iter().map(|lock| (lock, LockClass::of(&solved, lock))).collect();
        solved.races = Races::find(&solved, check_cancelled);
        solved
    }

    pub fn function(&self, reference: FunctionRef) -> Option<FunctionId> {
        self.functions.get(&reference).copied()
    }

    pub fn lock_class(&self, lock: SyncObject) -> LockClass {
        self.lock_classes.get(&lock).copied().unwrap_or_else(|| LockClass::of(self, lock))
    }

    pub fn digest(&self, id: u32) -> &Digests {
        &self.tables.digests[id]
    }

    pub fn contexts(&self, function: FunctionId) -> impl Iterator<Item = &Explored> {
        self.contexts_of[function.0 as usize].iter().map(|&index| &self.round.contexts[index])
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
            for record in &context.records {
                match *record {
                    Record::Visit { block, position, digest } if (block, position) == stretch => {
                        context.absolute(digest).for_each(|digest| _ = digests.insert(digest));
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
