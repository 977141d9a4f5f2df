//! The solver: follows each thread through the program, and records what it does with which digest.
//!
//! It interprets functions from the top down and remembers each *context*, which is a function
//! with the digest, arguments and knowledge that it was entered with. Facts about the whole
//! program come from the round before. The first round assumes nothing, so every round is sound
//! and the solver can stop after any of them. After an edit of a large program, the last solve is
//! patched, or else most of its evaluations are replayed.

mod access;
mod arguments;
mod branch;
mod call;
mod context;
mod digest_table;
mod dispatch;
mod effects;
mod explore;
mod expression;
mod flow;
mod guards;
mod history;
mod inherit;
mod interference;
mod library;
mod locks;
mod loops;
mod numbers;
mod outside;
mod patch;
mod pools;
mod publication;
mod quota;
mod records;
mod relative;
mod replay;
mod round;
mod scout;
mod signals;
mod state;
mod tables;
mod threads;
mod vague;
mod waits;
mod world;

use std::collections::BTreeSet;
use std::sync::Arc;

pub use context::Role;
use context::{Context, ContextId, Ending, KeyHead, KeyId, Outcome, add_outcome};
pub use digest_table::{DigestId, DigestSet};
use effects::Effects;
pub use guards::Guard;
use history::History;
pub use history::Memo;
pub use interference::initial_range;
use numbers::{CallString, Numbers};
pub use numbers::{FamilyKey, ThreadKey};
use patch::Standing;
use quota::Quota;
use records::Records;
pub use records::{Record, Touch};
use replay::{Answer, Evaluation};
pub use round::{Access, Explored, Happening, Link, Round};
use rustc_hash::FxHashMap;
use scout::{Ends, Part};
use smallvec::SmallVec;
pub use state::Acquisitions;
use state::State;
pub use tables::Tables;
pub use world::{World, is_wait};

use crate::bitset::BitSet;
pub use crate::calls::{AccessKind, Cause};
use crate::digests::{Phrase, ThreadId};
use crate::memory::InstanceId;
use crate::values::{Knowledge, Value};

/// Programs of up to this many instructions have the values of their memory followed.
const THOROUGH_SIZE: usize = 6_000;
/// The instructions that all rounds of such a program may interpret together.
const THOROUGH_STEPS: u64 = 1_500_000;
const MAX_ROUNDS: usize = 6;

/// What a larger program may spend.
const STEPS_PER_INSTRUCTION: u64 = 40;

const NO_CONTEXT: u32 = u32::MAX;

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
    history: &'a mut History,
    previous: Option<&'a Round>,
    check_cancelled: &'a dyn Fn(),
    effort: Effort,
    /// The ways in which a function of this program can end.
    endings: Vec<Ending>,
    steps_left: u64,
    contexts: Vec<Context>,
    /// By key, the number of its context or [`NO_CONTEXT`].
    context_of: Vec<u32>,
    /// Contexts that used a result which has grown since.
    outdated: BTreeSet<ContextId>,
    /// By instance.
    quotas: Vec<Quota>,
    /// How many contexts an instance has with a digest that is not neutral.
    variants: FxHashMap<(InstanceId, DigestId), u32>,
    merged_digests: FxHashMap<(InstanceId, ThreadId, CallString), DigestId>,
    interference: interference::Memo,
    /// The result of a context that has not been evaluated.
    nothing: (Ends, Arc<Records>),
    /// That of the whole program, which is never replayed.
    root: Option<Box<Evaluation>>,
    part: Part<'a>,
    /// During a patch, the only answers that the running evaluation can get.
    script: Option<FxHashMap<KeyId, Answer>>,
    /// How many evaluations have ended, replayed ones too.
    turns: u32,
    /// The functions that were interpreted, and not only replayed.
    evaluated: BitSet,
}

pub fn solve(world: &World, memo: &mut Memo, check_cancelled: &dyn Fn()) -> (Tables, Arc<Round>) {
    let mut last: Option<Round> = None;
    let mut steps_left = THOROUGH_STEPS;
    for _ in 0..if world.size <= THOROUGH_SIZE && !world.is_tangled() { MAX_ROUNDS } else { 0 } {
        let effort = (Effort::Thorough, steps_left);
        let mut solver = Solver::new(world, memo, last.as_ref(), effort, check_cancelled);
        let (round, left) = (solver.run(), solver.steps_left);
        memo.tables.steps.clear();
        let Some(round) = round else { break };
        let is_settled = last.as_ref().is_some_and(|last| last.fingerprint == round.fingerprint);
        (last, steps_left) = (Some(round), left);
        if is_settled {
            break;
        }
    }
    let round = (last.map(Arc::new))
        .or_else(|| solve_coarsely(world, memo, check_cancelled))
        .or_else(|| {
            memo.tables.numbers = Numbers::default();
            let effort = (Effort::Least, u64::MAX);
            Solver::new(world, memo, None, effort, check_cancelled).run().map(Arc::new)
        })
        .expect("the least effort has no budget");
    memo.note_solved();
    (memo.tables.view(), round)
}

fn solve_coarsely(
    world: &World,
    memo: &mut Memo,
    check_cancelled: &dyn Fn(),
) -> Option<Arc<Round>> {
    if world.is_tangled() {
        memo.standing = None;
        return None;
    }
    let budget = THOROUGH_STEPS + STEPS_PER_INSTRUCTION * world.size as u64;
    check_cancelled();
    patch::patch(world, memo, budget).or_else(|| {
        memo.tables.numbers = Numbers::default();
        let standing = scout::with_scout(world, memo, (budget, check_cancelled), |mut solver| {
            let round = Arc::new(solver.run()?);
            let steps = budget - solver.steps_left;
            Some(solver.into_standing(steps, round))
        });
        Some(memo.standing.insert(standing?).round.clone())
    })
}

fn possible_endings(world: &World) -> Vec<Ending> {
    let abrupt = [
        (Ending::Cancelled, world.facts.cancels || world.facts.cancels_anywhere),
        (Ending::ExitThread, world.facts.ends_threads),
        (Ending::Jump, world.facts.jumps),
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
        Memo { tables, history, .. }: &'a mut Memo,
        previous: Option<&'a Round>,
        (effort, steps): (Effort, u64),
        check_cancelled: &'a dyn Fn(),
    ) -> Self {
        tables.is_coarse = effort != Effort::Thorough;
        let mut quotas = vec![Quota::default(); world.points_to.instance_count()];
        for (id, instance) in world.points_to.instances() {
            let nodes = world.summary(instance.function).body.nodes.len();
            quotas[id.0 as usize] = Quota::new(effort, nodes);
        }
        Self {
            world,
            tables,
            history,
            previous,
            check_cancelled,
            effort,
            endings: possible_endings(world),
            steps_left: steps,
            contexts: Vec::new(),
            context_of: Vec::new(),
            outdated: BTreeSet::new(),
            quotas,
            variants: FxHashMap::default(),
            merged_digests: FxHashMap::default(),
            interference: interference::Memo::default(),
            nothing: Default::default(),
            root: None,
            part: Part::Alone,
            script: None,
            turns: 0,
            evaluated: BitSet::default(),
        }
    }

    fn is_thorough(&self) -> bool {
        self.effort == Effort::Thorough
    }

    fn is_hurried(&self) -> bool {
        self.effort == Effort::Least
    }

    fn into_standing(self, steps: u64, round: Arc<Round>) -> Standing {
        let Self { world, history, contexts, context_of, quotas, root, .. } = self;
        let (revision, points_to) = (history.revision, world.points_to.clone());
        Standing { revision, points_to, contexts, context_of, quotas, steps, root, round }
    }

    fn call(&mut self, caller: ContextId, wanted: KeyId) -> Answer {
        if let Some(script) = &self.script {
            return script.get(&wanted).copied().unwrap_or_else(|| {
                // Running out of steps ends the evaluation, which is then dropped.
                self.steps_left = 0;
                Answer { context: caller, is_exact: false }
            });
        }
        let answer = self.scouted_answer(wanted).unwrap_or_else(|| {
            let key = self.stand_in(wanted);
            let context = self.solve(key);
            self.answer(context, wanted)
        });
        let callers = &mut self.contexts[answer.context.0 as usize].callers;
        if callers.last() != Some(&caller) {
            callers.push(caller);
        }
        answer
    }

    fn answer(&self, context: ContextId, wanted: KeyId) -> Answer {
        let Context { key, is_guessed, .. } = self.contexts[context.0 as usize];
        Answer { context, is_exact: key == wanted && !self.is_hurried() && !is_guessed }
    }

    fn context(&self, key: KeyId) -> Option<ContextId> {
        self.context_of.get(key.0 as usize).filter(|&&id| id != NO_CONTEXT).map(|&id| ContextId(id))
    }

    fn variants(&mut self, key: KeyHead) -> &mut u32 {
        match key.digest {
            DigestId::NEUTRAL => &mut self.quotas[key.instance.0 as usize].neutral,
            digest => self.variants.entry((key.instance, digest)).or_default(),
        }
    }

    /// In a large program a recursive function starts out as one that may do anything but change
    /// the digest. That is mostly all there is to know, and spares solving its callers again.
    fn is_guessed(&self, key: KeyHead) -> bool {
        !self.is_thorough()
            && matches!(key.role, Role::Call | Role::Dispatch(_))
            && self.world.traits(key.instance).is_recursive
    }

    /// The wanted context if it exists or its function has room for it. Otherwise one that covers
    /// it, of which a function has few.
    fn stand_in(&mut self, wanted: KeyId) -> KeyId {
        if self.context(wanted).is_some() {
            return wanted;
        }
        let key = self.tables.head(wanted);
        let quota = self.quotas[key.instance.0 as usize];
        if quota.has_room(*self.variants(key)) && !self.is_hurried() && !self.is_guessed(key) {
            return wanted;
        }
        let plain = self.tables.plain(wanted);
        if quota.has_room_without_arguments()
            || key.digest == DigestId::NEUTRAL
            || self.context(plain).is_some()
        {
            return plain;
        }
        let mut key = self.tables.key(plain).clone();
        let thread = self.tables.digest(key.digest).thread.id;
        let merged =
            self.merged_digests.entry((key.instance, thread, key.calls)).or_insert(key.digest);
        *merged = self.tables.merge(*merged, key.digest);
        key.digest = *merged;
        self.tables.key_id(key)
    }

    fn solve(&mut self, key_id: KeyId) -> ContextId {
        if let Some(known) = self.context(key_id) {
            return known;
        }
        let key = self.tables.head(key_id);
        let variants = *self.variants(key) + 1;
        *self.variants(key) = variants;
        self.quotas[key.instance.0 as usize].count(variants);
        let ends = if self.is_guessed(key) {
            self.guessed_ends(key.digest)
        } else {
            self.nothing.0.clone()
        };
        let id = self.add_context(key_id, ends);
        if let Some(scouted) = self.note_begun(key_id) {
            self.history.slot(self.effort, key_id, 0).map(|slot| slot.insert(scouted));
        }
        self.evaluate(id);
        if !self.is_hurried() {
            self.settle(id);
        }
        self.note_solved(id);
        id
    }

    /// Those of a function that may do anything but change the digest.
    fn guessed_ends(&self, digest: DigestId) -> Ends {
        let state = State::new(digest, Knowledge::default());
        let outcome = |&ending| Outcome { ending, result: Value::UNKNOWN, state: state.clone() };
        let effects = Effects::anything(digest != DigestId::NEUTRAL);
        (self.endings.iter().map(outcome).collect(), Arc::new(effects))
    }

    fn add_context(&mut self, key_id: KeyId, (outcomes, effects): Ends) -> ContextId {
        let key = self.tables.head(key_id);
        let id = ContextId(self.contexts.len() as u32);
        self.contexts.push(Context {
            key: key_id,
            role: key.role,
            instance: key.instance,
            digest: key.digest,
            is_guessed: self.is_guessed(key),
            evaluations: 0,
            turn: 0,
            has_lookups: false,
            records: self.nothing.1.clone(),
            outcomes,
            effects,
            callers: SmallVec::new(),
        });
        self.context_of.resize(self.context_of.len().max(key_id.0 as usize + 1), NO_CONTEXT);
        self.context_of[key_id.0 as usize] = id.0;
        id
    }

    /// Evaluates outdated contexts again, from this one on. Older ones may still be running.
    fn settle(&mut self, first: ContextId) {
        // In a tangle each change outdates much, so all changes of a sweep are awaited.
        while self.is_hurried() && !self.outdated.is_empty() {
            let mut last = ContextId(NO_CONTEXT);
            while let Some(&id) = self.outdated.range(..last).next_back() {
                self.outdated.remove(&id);
                self.evaluate(id);
                last = id;
            }
        }
        while let Some(&id) = self.outdated.last().filter(|&&id| id >= first) {
            self.outdated.remove(&id);
            self.evaluate(id);
        }
    }

    fn evaluate(&mut self, id: ContextId) {
        let Context { key, evaluations, is_guessed, .. } = self.contexts[id.0 as usize];
        let (effort, ordinal) = (self.effort, evaluations as usize);
        let earlier = self.history.slot(effort, key, ordinal).and_then(Option::take);
        let evaluation = self.evaluation(id, earlier);
        let limit = self.state_limit();
        let context = &mut self.contexts[id.0 as usize];
        context.evaluations += 1;
        context.turn = self.turns;
        let mut changed = true;
        if ordinal == 0 && !is_guessed {
            context.outcomes = evaluation.outcomes.clone();
            context.effects = evaluation.effects.clone();
        } else {
            let (mut outcomes, mut effects) =
                (context.outcomes.to_vec(), Effects::clone(&context.effects));
            changed = !is_guessed && effects.add(&evaluation.effects, &mut self.tables.memory);
            for mut outcome in evaluation.outcomes.iter().cloned() {
                if is_guessed {
                    (outcome.result, outcome.state.knowledge) =
                        (Value::UNKNOWN, Knowledge::default());
                }
                changed |= add_outcome(&mut outcomes, outcome, limit, ordinal > 0, self.tables);
            }
            (context.outcomes, context.effects) = (outcomes.into(), Arc::new(effects));
        }
        if changed {
            self.outdated.extend(&context.callers);
        }
        self.keep(id, ordinal, evaluation);
    }

    /// Makes this the latest evaluation of a context, and keeps it for later solves.
    fn keep(&mut self, id: ContextId, ordinal: usize, evaluation: Box<Evaluation>) {
        let context = &mut self.contexts[id.0 as usize];
        context.records = evaluation.records.clone();
        context.has_lookups |= evaluation.has_lookups();
        self.turns += 1;
        if context.role == Role::Program {
            self.root = Some(evaluation);
        // One that ran out of steps is not whole.
        } else if self.steps_left > 0
            && let Some(slot) = self.history.slot(self.effort, context.key, ordinal)
        {
            *slot = Some(evaluation);
        }
    }

    /// How many states are kept apart at one point.
    fn state_limit(&self) -> usize {
        if self.is_thorough() { 48 } else { 4 }
    }

    /// In a large program a loop has one state. Otherwise a lock that seems to be left held, on a path
    /// that cannot be taken, would double the states of all that follows.
    fn loop_partner<'s>(
        &self,
        state: &State,
        others: impl Iterator<Item = &'s State> + Clone,
    ) -> Option<usize> {
        match self.is_thorough() {
            true => state.partner(others, self.state_limit(), self.tables),
            false => others.count().checked_sub(1),
        }
    }

    fn step(&mut self, digest: DigestId, event: u32) -> Result<DigestId, Phrase> {
        let (tables, facts) = (&mut *self.tables, self.previous.map(|round| &round.facts));
        if let Some(&known) = tables.steps.get(&(digest, event)) {
            return known;
        }
        let after = tables.digest(digest).step(&tables.events[event], facts, &self.world.disabled);
        let after = after.map(|after| tables.digest_id(after));
        tables.steps.insert((digest, event), after);
        after
    }
}
