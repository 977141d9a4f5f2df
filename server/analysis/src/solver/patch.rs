//! Brings the last solve up to date in place, after an edit that leaves its course alone.
//!
//! The course of a solve is the questions that its evaluations ask: they decide which contexts exist
//! and what stands in for what. A patch evaluates the changed contexts with the answers that they got
//! before, and then each caller that may notice. If all of them ask what they asked before, a fresh
//! solve would take the same course to the same result. If not, the patch is given up for a replay.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::context::Context;
use super::quota::Quota;
use super::replay::{Answer, Evaluation, Question};
use super::{ContextId, Effort, Memo, Role, Round, Solver, World};
use crate::points_to::PointsTo;

/// A patch cannot be cancelled, so it is given up after this many steps.
const PATCH_STEPS: u64 = 400_000;
const ROOT: ContextId = ContextId(0);

/// A solve at coarse effort, as it ended.
pub struct Standing {
    pub revision: u32,
    pub points_to: Arc<PointsTo>,
    pub contexts: Vec<Context>,
    pub context_of: Vec<u32>,
    pub quotas: Vec<Quota>,
    pub steps: u64,
    pub root: Option<Box<Evaluation>>,
    pub round: Arc<Round>,
}

/// `None` if the program must be solved again. A solve may take fewer steps than `budget`.
pub fn patch(world: &World, memo: &mut Memo, budget: u64) -> Option<Arc<Round>> {
    let last = memo.standing.take().filter(|it| Arc::ptr_eq(&it.points_to, &world.points_to))?;
    let mut solver = Solver::new(world, memo, None, (Effort::Coarse, PATCH_STEPS), &|| {});
    for (instance, _) in world.points_to.instances() {
        let quota = &mut solver.quotas[instance.0 as usize];
        *quota = last.quotas[instance.0 as usize].with_limit_of(*quota)?;
        if solver.history.looks_different(instance, last.revision) {
            return None;
        }
    }
    (solver.contexts, solver.context_of, solver.root) = (last.contexts, last.context_of, last.root);

    let mut patch = Patch { solver, since: last.revision, steps: last.steps };
    let changed = patch.spread()?;
    let Patch { mut solver, steps, .. } = patch;
    if steps >= budget {
        return None;
    }
    let round = Arc::new(last.round.patched(&mut solver, &changed));
    memo.standing = Some(solver.into_standing(steps, round.clone()));
    Some(round)
}

struct Patch<'a> {
    solver: Solver<'a>,
    /// The revision of the last solve.
    since: u32,
    /// Those that a fresh solve would take.
    steps: u64,
}

impl Patch<'_> {
    /// Evaluates all that the edit reaches, callees first. Returns the contexts that have new
    /// records, or whose function has changed.
    fn spread(&mut self) -> Option<Vec<ContextId>> {
        let turn = |solver: &Solver, id: ContextId| (solver.contexts[id.0 as usize].turn, id);
        let all = (0..self.solver.contexts.len() as u32).map(ContextId);
        let lookups_hold = self.solver.tables.all_still_hold(self.solver.world);
        let stale: Vec<_> = all.filter(|&id| self.is_stale(id, lookups_hold)).collect();
        let mut waiting: BTreeSet<_> = stale.iter().map(|&id| turn(&self.solver, id)).collect();
        let mut changed = Vec::new();
        while let Some((_, id)) = waiting.pop_first() {
            let records = self.solver.contexts[id.0 as usize].records.clone();
            let is_noticeable = self.evaluate(id)?;
            let context = &self.solver.contexts[id.0 as usize];
            if !Arc::ptr_eq(&context.records, &records)
                || self.solver.history.has_changed(context.instance, self.since)
            {
                changed.push(id);
            }
            if is_noticeable {
                waiting.extend(context.callers.iter().map(|&caller| turn(&self.solver, caller)));
            }
        }
        Some(changed)
    }

    /// Whether the edit reaches a context other than through its callees.
    fn is_stale(&mut self, id: ContextId, lookups_hold: bool) -> bool {
        let Solver { world, tables, history, contexts, .. } = &mut self.solver;
        let Context { key, instance, evaluations, has_lookups, .. } = contexts[id.0 as usize];
        let mut holds = |ordinal| {
            let slot = history.slot(Effort::Coarse, key, ordinal as usize);
            slot.and_then(|slot| slot.as_ref()).is_some_and(|it| it.lookups_hold(world, tables))
        };
        id == ROOT
            || (has_lookups && !lookups_hold && !(0..evaluations).all(&mut holds))
            || history.has_changed(instance, self.since)
    }

    /// Returns whether callers may notice a difference, or `None` if the course changes.
    fn evaluate(&mut self, id: ContextId) -> Option<bool> {
        let solver = &mut self.solver;
        let Context { key, role, evaluations, is_guessed, .. } = solver.contexts[id.0 as usize];
        // Only a context that was evaluated once has seen the final results of its callees.
        if evaluations != 1 {
            return None;
        }
        let earlier = match role {
            Role::Program => solver.root.take()?,
            _ => solver.history.slot(Effort::Coarse, key, 0)?.take()?,
        };
        let (questions, outcomes) = (earlier.questions(), earlier.outcomes.clone());
        self.steps -= earlier.steps;
        let answer = |question: &Question| match *question {
            Question::Call { wanted, key, is_exact } => {
                Some((wanted, Answer { context: solver.context(key)?, is_exact }))
            }
            Question::Number(_) => None,
        };
        solver.script = Some(questions.iter().filter_map(answer).collect());
        let evaluation = solver.evaluation(id, Some(earlier));
        if solver.steps_left == 0 {
            return None;
        }
        self.steps += evaluation.steps;
        // Callers inside the recursion have gone by the guess and by what was added to it.
        let keeps_course =
            evaluation.questions() == questions && !(is_guessed && evaluation.outcomes != outcomes);
        let context = &mut solver.contexts[id.0 as usize];
        let is_noticeable = !is_guessed
            && (context.outcomes != evaluation.outcomes || context.effects != evaluation.effects);
        if is_noticeable {
            context.outcomes = evaluation.outcomes.clone();
            context.effects = evaluation.effects.clone();
        }
        let keeps_links = context.records.has_links_of(&evaluation.records);
        solver.keep(id, 0, evaluation);
        (keeps_course && keeps_links).then_some(is_noticeable)
    }
}
