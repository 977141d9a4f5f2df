//! The solver: follows each thread through the program, and records what it does with which digest.
//!
//! It interprets functions from the top down and remembers each *context*, which is a function
//! with the digest, arguments and knowledge that it was entered with. Facts about the whole
//! program come from the round before. The first round assumes nothing, so every round is sound
//! and the solver can stop after any of them.

mod access;
mod arguments;
mod branch;
mod call;
mod context;
mod expression;
mod flow;
mod guards;
mod inherit;
mod interference;
mod library;
mod locks;
mod loops;
mod pools;
mod relative;
mod round;
mod signals;
mod state;
mod tables;
mod threads;
mod unknown;
mod vague;
mod waits;
mod world;

use std::collections::BTreeSet;
use std::sync::Arc;

pub use context::{AccessKind, ContextId, Record, Role, Touch};
use context::{Context, ContextKey, Effects, Ending, Outcome, add_outcome};
pub use guards::Guard;
pub use interference::initial_range;
use racelens_ir::NodeId;
use racelens_platform::Action;
pub use round::{Access, Explored, Happening, Round};
use rustc_hash::FxHashMap;
pub use state::Acquisitions;
use state::State;
use tables::CallString;
pub use tables::{Cause, DigestId, FamilyKey, Tables, ThreadKey};
pub use world::{World, is_wait};

use crate::collections::{OrderedMap, with_stack};
use crate::digests::{Digests, Event, Phrase, ThreadId};
use crate::memory::InstanceId;
use crate::values::{Knowledge, Value};

/// Programs of up to this many instructions have the values of their memory followed.
const THOROUGH_SIZE: usize = 6_000;
/// The instructions that all rounds of such a program may interpret together.
const THOROUGH_STEPS: u64 = 1_500_000;
const MAX_ROUNDS: usize = 6;

/// What a larger program may spend.
const STEPS_PER_INSTRUCTION: u64 = 40;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Effort {
    Thorough,
    Coarse,
    /// Arguments are not followed, nor locks that are not one concrete object.
    Least,
}

pub struct Solver<'a> {
    world: &'a World,
    tables: &'a mut Tables,
    previous: Option<&'a Round>,
    check_cancelled: &'a dyn Fn(),
    is_thorough: bool,
    is_hurried: bool,
    /// The ways in which a function of this program can end.
    endings: Vec<Ending>,
    steps_left: u64,
    contexts: OrderedMap<ContextKey, Context>,
    /// Contexts that used a result which has grown since.
    outdated: BTreeSet<ContextId>,
    contexts_of: FxHashMap<InstanceId, usize>,
    variants: FxHashMap<(InstanceId, DigestId), usize>,
    merged_digests: FxHashMap<(InstanceId, ThreadId, CallString), DigestId>,
    steps: FxHashMap<(DigestId, Event), Result<DigestId, Phrase>>,
    interference: interference::Memo,
    /// What each call of a function with no body may call back.
    callbacks: FxHashMap<(InstanceId, NodeId), Arc<[InstanceId]>>,
}

pub fn solve(world: &World, check_cancelled: &dyn Fn()) -> (Tables, Round) {
    let mut tables = Tables::new(world);
    let mut last: Option<Round> = None;
    let mut steps_left = THOROUGH_STEPS;
    for _ in 0..if world.size() <= THOROUGH_SIZE && !world.is_tangled() { MAX_ROUNDS } else { 0 } {
        let solver = Solver::new(
            world,
            &mut tables,
            last.as_ref(),
            (Effort::Thorough, steps_left),
            check_cancelled,
        );
        let Some((round, left)) = solver.run() else { break };
        let is_settled = last.as_ref().is_some_and(|last| last.fingerprint == round.fingerprint);
        (last, steps_left) = (Some(round), left);
        if is_settled {
            break;
        }
    }
    if let Some(round) = last {
        return (tables, round);
    }
    let attempt = |effort, steps| {
        let mut tables = Tables::new(world);
        tables.is_coarse = true;
        let (round, _) =
            Solver::new(world, &mut tables, None, (effort, steps), check_cancelled).run()?;
        Some((tables, round))
    };
    let steps = THOROUGH_STEPS + STEPS_PER_INSTRUCTION * world.size() as u64;
    let coarse = (!world.is_tangled()).then(|| attempt(Effort::Coarse, steps)).flatten();
    coarse.or_else(|| attempt(Effort::Least, u64::MAX)).expect("the least effort has no budget")
}

fn possible_endings(world: &World) -> Vec<Ending> {
    let abrupt = [
        (Ending::Cancelled, world.does(|action| matches!(action, Action::Cancel { .. }))),
        (Ending::ExitThread, world.does(|action| matches!(action, Action::ExitThread { .. }))),
        (Ending::Jump, world.does(|action| matches!(action, Action::LongJump { .. }))),
    ];
    abrupt
        .into_iter()
        .filter_map(|(ending, occurs)| occurs.then_some(ending))
        .chain([Ending::Return])
        .collect()
}

impl<'a> Solver<'a> {
    fn new(
        world: &'a World,
        tables: &'a mut Tables,
        previous: Option<&'a Round>,
        (effort, steps): (Effort, u64),
        check_cancelled: &'a dyn Fn(),
    ) -> Self {
        Self {
            world,
            tables,
            previous,
            check_cancelled,
            is_thorough: effort == Effort::Thorough,
            is_hurried: effort == Effort::Least,
            endings: possible_endings(world),
            steps_left: steps,
            contexts: OrderedMap::default(),
            outdated: BTreeSet::new(),
            contexts_of: FxHashMap::default(),
            variants: FxHashMap::default(),
            merged_digests: FxHashMap::default(),
            steps: FxHashMap::default(),
            interference: interference::Memo::default(),
            callbacks: FxHashMap::default(),
        }
    }

    /// One round, and the steps that it left over. `None` if it ran out of them.
    fn run(mut self) -> Option<(Round, u64)> {
        let entries = &self.world.points_to.entries;
        let Some(&instance) = entries
            .main
            .iter()
            .chain(&entries.constructors)
            .chain(&entries.exported)
            .chain(&entries.leaked)
            .next()
        else {
            return Some((Round::default(), self.steps_left));
        };
        let digest = self.tables.digest_id(Digests::start());
        let root = ContextKey {
            role: Role::Program,
            instance,
            digest,
            calls: 0,
            arguments: Vec::new(),
            knowledge: Knowledge::default(),
        };
        let live = self.explore(root);
        let left = self.steps_left;
        (left > 0).then(|| (Round::gather(self, &live), left))
    }

    /// Solves the main thread and every thread that it leads to. Returns the contexts that are in
    /// use, each with the one that it was first reached from and the node there.
    fn explore(&mut self, root: ContextKey) -> round::Reached {
        let root = self.solve(root);
        loop {
            let mut reached = round::Reached::default();
            reached.insert(root, None);
            let mut next = 0;
            while let Some((&id, _)) = reached.get_index(next) {
                next += 1;
                let mut index = 0;
                while let Some(record) = self.contexts[id.0 as usize].records.get(index) {
                    index += 1;
                    let (node, callee) = match record {
                        Record::Call { node, callee, .. } => (*node, *callee),
                        Record::Spawn { node, start } => {
                            let (node, start) = (*node, (**start).clone());
                            (node, self.solve_thread(start))
                        }
                        _ => continue,
                    };
                    reached.entry(callee).or_insert(Some((id, node)));
                }
            }
            if self.outdated.is_empty() {
                return reached;
            }
            self.settle(ContextId(0));
        }
    }

    fn solve_thread(&mut self, mut key: ContextKey) -> ContextId {
        if !self.is_affordable(&key) {
            key = self.coarse(key);
        }
        self.solve(key)
    }

    fn limit(&self, instance: InstanceId) -> usize {
        let size = self.world.summary(self.world.function_of(instance)).body.nodes.len() + 10;
        if self.is_thorough { 400 } else { (12_000 / size).clamp(12, 300) }
    }

    /// In a large program a recursive function starts out as one that may do anything but change
    /// the digest. That is mostly all there is to know, and spares solving its callers again.
    fn is_guessed(&self, key: &ContextKey) -> bool {
        !self.is_thorough && key.role == Role::Call && self.world.traits(key.instance).is_recursive
    }

    /// Whether the context exists, or its function has room for another.
    fn is_affordable(&self, key: &ContextKey) -> bool {
        let variants = self.variants.get(&(key.instance, key.digest)).copied().unwrap_or(0);
        let most_variants =
            if self.is_thorough { 24 } else { (self.limit(key.instance) / 8).max(3) };
        let has_room = variants < most_variants
            && self
                .contexts_of
                .get(&key.instance)
                .is_none_or(|&count| count < self.limit(key.instance));
        !self.is_hurried && !self.is_guessed(key) && (has_room || self.contexts.contains_key(key))
    }

    /// A context that covers this one, of which a function has few.
    fn coarse(&mut self, key: ContextKey) -> ContextKey {
        let mut key = ContextKey { arguments: Vec::new(), knowledge: Knowledge::default(), ..key };
        let is_crowded = self
            .contexts_of
            .get(&key.instance)
            .is_some_and(|&count| count >= 3 * self.limit(key.instance));
        if is_crowded && key.digest != DigestId::NEUTRAL && !self.contexts.contains_key(&key) {
            let thread = self.tables.digest(key.digest).thread.id;
            let merged =
                self.merged_digests.entry((key.instance, thread, key.calls)).or_insert(key.digest);
            *merged = self.tables.merge(*merged, key.digest);
            key.digest = *merged;
        }
        key
    }

    fn solve(&mut self, key: ContextKey) -> ContextId {
        if let Some(known) = self.contexts.get_index_of(&key) {
            return ContextId(known as u32);
        }
        *self.contexts_of.entry(key.instance).or_default() += 1;
        *self.variants.entry((key.instance, key.digest)).or_default() += 1;
        let mut context = Context::default();
        if self.is_guessed(&key) {
            let state = State::new(key.digest, Knowledge::default());
            context.outcomes = self
                .endings
                .iter()
                .map(|&ending| Outcome { ending, result: Value::UNKNOWN, state: state.clone() })
                .collect();
            context.effects = Effects::anything(key.digest != DigestId::NEUTRAL);
        }
        let id = ContextId(self.contexts.insert_full(key, context).0 as u32);
        self.evaluate(id, false);
        self.settle(id);
        id
    }

    /// Evaluates outdated contexts again, from this one on. Older ones may still be running.
    fn settle(&mut self, first: ContextId) {
        while let Some(&id) = self.outdated.last().filter(|&&id| id >= first) {
            self.outdated.remove(&id);
            self.evaluate(id, true);
        }
    }

    fn evaluate(&mut self, id: ContextId, is_again: bool) {
        (self.check_cancelled)();
        let Some((key, _)) = self.contexts.get_index(id.0 as usize) else { return };

        let key = key.clone();
        let (records, outcomes, effects) =
            with_stack(|| flow::Frame::new(self, id, &key).run(key.digest, key.knowledge.clone()));
        let (limit, is_guessed) = (self.state_limit(), self.is_guessed(&key));
        let context = &mut self.contexts[id.0 as usize];
        context.records = records;
        let mut changed = !is_guessed && context.effects.add(&effects, self.tables);
        for mut outcome in outcomes {
            if is_guessed {
                (outcome.result, outcome.state.knowledge) = (Value::UNKNOWN, Knowledge::default());
            }
            changed |= add_outcome(&mut context.outcomes, outcome, limit, is_again, self.tables);
        }
        if changed {
            self.outdated.extend(&context.callers);
        }
    }

    /// How many states are kept apart at one point.
    fn state_limit(&self) -> usize {
        if self.is_thorough { 48 } else { 4 }
    }

    /// In a large program a loop has one state. Otherwise a lock that seems to be left held, on a path
    /// that cannot be taken, would double the states of all that follows.
    fn loop_partner<'s>(
        &self,
        state: &State,
        others: impl Iterator<Item = &'s State> + Clone,
    ) -> Option<usize> {
        match self.is_thorough {
            true => state.partner(others, self.state_limit(), self.tables),
            false => others.count().checked_sub(1),
        }
    }

    fn step(&mut self, digest: DigestId, event: &Event) -> Result<DigestId, Phrase> {
        let (tables, facts) = (&mut *self.tables, self.previous.map(|round| &round.facts));
        *self.steps.entry((digest, event.clone())).or_insert_with(|| {
            tables
                .digest(digest)
                .step(event, facts, &self.world.disabled)
                .map(|after| tables.digest_id(after))
        })
    }
}
