//! The interpreter of layer 5: follows each thread through a slice, with values and all digests.
//!
//! It goes from the top down and remembers each *context*, which is a function with the digest,
//! arguments and knowledge that it was entered with. Facts about the whole slice come from the round
//! before. The first round assumes nothing, so every round is sound and the solver can stop after any.

mod access;
mod arguments;
mod branch;
mod call;
mod context;
mod effects;
mod explore;
mod expression;
mod flow;
mod gather;
mod interference;
mod library;
mod locks;
mod loops;
mod names;
mod outside;
mod pools;
mod records;
mod signals;
mod slice;
mod state;
mod threads;
mod waits;

use std::collections::BTreeSet;
use std::sync::Arc;

use context::{Context, ContextId, ContextKey, add_outcome};
use effects::Effects;
use flow::Frame;
use names::Names;
use records::Record;
use rustc_hash::FxHashMap;
pub use slice::{Bypass, Slice};

use crate::calls::{AccessKind, Cause};
use crate::collections::{OrderedMap, with_stack};
use crate::digests::Phrase;
use crate::trace::{Access, DigestId, FamilyKey, Role, Round, Tables, Touch, World};

const MOST_ROUNDS: usize = 6;
/// How many states are kept apart at one point.
const MOST_STATES: usize = 48;

/// One round.
struct Solver<'a> {
    world: &'a World,
    slice: &'a Slice,
    tables: &'a mut Tables,
    names: &'a mut Names,
    previous: Option<&'a Round>,
    check_cancelled: &'a dyn Fn(),
    steps_left: u64,
    contexts: OrderedMap<Arc<ContextKey>, Context>,
    /// Contexts that used a result which has grown since.
    outdated: BTreeSet<ContextId>,
    /// What an event does to a digest, with the facts of the round before.
    steps: FxHashMap<(DigestId, u32), Result<DigestId, Phrase>>,
    interference: interference::Cache,
}

/// The last round that there were steps for, with its tables, and the steps that were taken.
pub fn solve(
    world: &World,
    slice: &Slice,
    most_steps: u64,
    shared: &mut Tables,
    check_cancelled: &dyn Fn(),
) -> (Option<(Tables, Round)>, u64) {
    shared.apart(|tables| {
        let (mut last, mut names, mut steps_left) =
            (None::<(Round, u64)>, Names::default(), most_steps);
        for _ in 0..MOST_ROUNDS {
            let mut solver = Solver {
                world,
                slice,
                tables,
                names: &mut names,
                previous: last.as_ref().map(|last| &last.0),
                check_cancelled,
                steps_left,
                contexts: OrderedMap::default(),
                outdated: BTreeSet::new(),
                steps: FxHashMap::default(),
                interference: interference::Cache::default(),
            };
            let round = solver.run();
            steps_left = solver.steps_left;
            let Some(round) = round else { break };
            let fingerprint = gather::fingerprint(&round);
            if last.replace((round, fingerprint)).is_some_and(|before| before.1 == fingerprint) {
                break;
            }
        }
        (last.map(|last| (tables.view(), last.0)), most_steps - steps_left)
    })
}

impl Solver<'_> {
    fn context(&self, id: ContextId) -> &Context {
        &self.contexts[id.0 as usize]
    }

    fn call(&mut self, caller: ContextId, key: ContextKey) -> ContextId {
        let callee = self.solve(key);
        let callers = &mut self.contexts[callee.0 as usize].callers;
        if callers.last() != Some(&caller) {
            callers.push(caller);
        }
        callee
    }

    fn solve(&mut self, key: ContextKey) -> ContextId {
        if let Some(known) = self.contexts.get_index_of(&key) {
            return ContextId(known as u32);
        }
        let id = ContextId(self.contexts.len() as u32);
        self.contexts.insert(Arc::new(key), Context::default());
        self.evaluate(id, true);
        self.settle(id);
        id
    }

    /// Evaluates outdated contexts again, from this one on. Older ones may still be running.
    fn settle(&mut self, first: ContextId) {
        while let Some(&id) = self.outdated.last().filter(|&&id| id >= first) {
            self.outdated.remove(&id);
            self.evaluate(id, false);
        }
    }

    fn evaluate(&mut self, id: ContextId, is_first: bool) {
        (self.check_cancelled)();
        let Some((key, _)) = self.contexts.get_index(id.0 as usize) else { return };
        let key = key.clone();
        let (records, ends, own_effects) = with_stack(|| {
            let mut frame = Frame::new(self, id, &key);
            frame.run(key.digest, key.knowledge.clone());
            (frame.records, frame.outcomes, frame.effects)
        });
        let context = &mut self.contexts[id.0 as usize];
        let (mut outcomes, mut effects) =
            (context.outcomes.to_vec(), Effects::clone(&context.effects));
        let mut changed = effects.add(&own_effects, &mut self.tables.memory);
        for outcome in ends {
            changed |= add_outcome(&mut outcomes, outcome, !is_first, self.tables);
        }
        (context.records, context.outcomes, context.effects) =
            (records, outcomes.into(), Arc::new(effects));
        if changed && self.steps_left > 0 {
            self.outdated.extend(&context.callers);
        }
    }

    fn step(&mut self, digest: DigestId, event: u32) -> Result<DigestId, Phrase> {
        let (tables, facts) = (&mut *self.tables, self.previous.map(|round| &round.facts));
        *self.steps.entry((digest, event)).or_insert_with(|| {
            let after =
                tables.digest(digest).step(&self.names.events[event], facts, &self.world.disabled);
            after.map(|after| tables.digest_id(after))
        })
    }
}
