//! Evaluates a context, or replays the evaluation that an earlier solve left.
//!
//! An evaluation is a function of its key, of its instance and of the answers to its questions.
//! A replay asks the same questions in the same order, which solves the callees just as evaluating
//! would. It stops at the first answer that differs. So a solve with replays equals one without.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::context::{KeyId, Outcome, add_outcome};
use super::effects::Effects;
use super::flow::Frame;
use super::numbers::Request;
use super::records::Records;
use super::tables::Lookup;
use super::{ContextId, Role, Solver, Tables, World};
use crate::collections::with_stack;
use crate::memory::InstanceId;
use crate::values::Knowledge;

/// The context that stands for a wanted one.
#[derive(Clone, Copy)]
pub struct Answer {
    pub context: ContextId,
    /// If not, it was entered with no arguments and no knowledge.
    pub is_exact: bool,
}

#[derive(Clone)]
pub struct Callee {
    pub key: KeyId,
    pub is_exact: bool,
    pub outcomes: Arc<[Outcome]>,
    pub effects: Arc<Effects>,
}

enum Exchange {
    Number(Request, u32),
    /// `kept` is the knowledge that waited in the caller, where the effects can spoil it.
    Call {
        instance: InstanceId,
        wanted: KeyId,
        callee: Callee,
        kept: Vec<Knowledge>,
    },
}

/// The questions of one evaluation, with their answers.
#[derive(Default)]
pub struct Dialogue {
    exchanges: Vec<Exchange>,
    /// The exchange of each wanted context.
    asked: FxHashMap<KeyId, usize>,
    /// What a replay was told before it stopped.
    answers: FxHashMap<KeyId, Answer>,
}

pub struct Evaluation {
    revision: u32,
    /// Its own, without those of its callees.
    pub steps: u64,
    lookups: Box<[Lookup]>,
    exchanges: Box<[Exchange]>,
    own_effects: Effects,
    pub records: Arc<Records>,
    pub outcomes: Arc<[Outcome]>,
    pub effects: Arc<Effects>,
}

/// An exchange, but for what the callee turned out to do.
#[derive(PartialEq, Eq)]
pub enum Question {
    Number(Request),
    Call { wanted: KeyId, key: KeyId, is_exact: bool },
}

impl Evaluation {
    pub fn questions(&self) -> Vec<Question> {
        let question = |exchange: &Exchange| match *exchange {
            Exchange::Number(request, _) => Question::Number(request),
            Exchange::Call { wanted, callee: Callee { key, is_exact, .. }, .. } => {
                Question::Call { wanted, key, is_exact }
            }
        };
        self.exchanges.iter().map(question).collect()
    }

    pub fn has_lookups(&self) -> bool {
        !self.lookups.is_empty()
    }

    pub fn lookups_hold(&self, world: &World, tables: &mut Tables) -> bool {
        self.lookups.iter().all(|lookup| tables.still_holds(world, lookup))
    }
}

impl Frame<'_, '_> {
    pub fn number(&mut self, request: Request) -> u32 {
        let answer = self.solver.tables.numbers.answer(request);
        self.dialogue.exchanges.push(Exchange::Number(request, answer));
        answer
    }

    /// Solves a callee. Within one evaluation, one wanted context gets one answer.
    pub fn callee(&mut self, wanted: KeyId) -> Callee {
        let Dialogue { exchanges, asked, answers } = &mut self.dialogue;
        if let Some(Exchange::Call { callee, .. }) = asked.get(&wanted).map(|&at| &exchanges[at]) {
            return callee.clone();
        }
        let answer = answers.get(&wanted).copied();
        let answer = answer.unwrap_or_else(|| self.solver.call(self.id, wanted));
        let context = &self.solver.contexts[answer.context.0 as usize];
        let callee = Callee {
            key: context.key,
            is_exact: answer.is_exact,
            outcomes: context.outcomes.clone(),
            effects: context.effects.clone(),
        };
        let instance = self.solver.tables.head(wanted).instance;
        asked.insert(wanted, exchanges.len());
        exchanges.push(Exchange::Call {
            instance,
            wanted,
            callee: callee.clone(),
            kept: Vec::new(),
        });
        callee
    }

    /// Notes that the effects of a callee are about to be applied to this knowledge.
    pub fn note_kept(&mut self, wanted: KeyId, knowledge: &Knowledge) {
        if !self.solver.is_thorough()
            && Effects::can_spoil(knowledge)
            && let Exchange::Call { kept, .. } =
                &mut self.dialogue.exchanges[self.dialogue.asked[&wanted]]
            && !kept.contains(knowledge)
        {
            kept.push(knowledge.clone());
        }
    }
}

impl Solver<'_> {
    /// `earlier` is an evaluation of the same key.
    pub(super) fn evaluation(
        &mut self,
        id: ContextId,
        mut earlier: Option<Box<Evaluation>>,
    ) -> Box<Evaluation> {
        let mut answers = Vec::new();
        if let Some(evaluation) =
            earlier.take_if(|it| with_stack(|| self.replay(id, it, &mut answers)))
        {
            self.steps_left = self.steps_left.saturating_sub(evaluation.steps);
            return evaluation;
        }
        (self.check_cancelled)();
        let dialogue = Dialogue { answers: answers.into_iter().collect(), ..Dialogue::default() };
        let mut new = with_stack(|| self.interpret(id, dialogue));
        // Callers compare by address first.
        if let Some(earlier) = earlier {
            keep_if_equal(&mut new.outcomes, earlier.outcomes);
            keep_if_equal(&mut new.effects, earlier.effects);
            keep_if_equal(&mut new.records, earlier.records);
        }
        Box::new(new)
    }

    fn interpret(&mut self, id: ContextId, dialogue: Dialogue) -> Evaluation {
        let key = self.tables.key(self.contexts[id.0 as usize].key).clone();
        self.evaluated.insert(self.world.function_of(key.instance).0);
        let first_lookup = self.tables.lookups.len();
        let mut frame = Frame::new(self, id, &key, dialogue);
        frame.run(key.digest, key.knowledge.clone());
        let Frame { records, outcomes: ends, effects: own_effects, dialogue, steps, .. } = frame;
        let mut outcomes = Vec::new();
        for outcome in ends {
            add_outcome(&mut outcomes, outcome, self.state_limit(), false, self.tables);
        }
        let mut lookups = self.tables.lookups.split_off(first_lookup);
        lookups.sort_unstable_by_key(Lookup::subject);
        lookups.dedup();
        Evaluation {
            revision: self.history.revision,
            steps,
            lookups: lookups.into(),
            effects: Arc::new(self.with_callees(&own_effects, &dialogue.exchanges)),
            own_effects,
            exchanges: dialogue.exchanges.into(),
            records: Arc::new(Records::new(key.digest, records)),
            outcomes: outcomes.into(),
        }
    }

    fn with_callees(&mut self, own: &Effects, exchanges: &[Exchange]) -> Effects {
        let mut all = own.clone();
        for exchange in exchanges {
            if let Exchange::Call { callee, .. } = exchange {
                all.add(&callee.effects, &mut self.tables.memory);
            }
        }
        all
    }

    /// Returns whether the evaluation still holds. If not, `answers` has the calls made so far.
    fn replay(
        &mut self,
        id: ContextId,
        evaluation: &mut Evaluation,
        answers: &mut Vec<(KeyId, Answer)>,
    ) -> bool {
        let (context, since) = (&self.contexts[id.0 as usize], evaluation.revision);
        // The program's own evaluation reads all of the world.
        if context.role == Role::Program
            || self.history.has_changed(context.instance, since)
            || !evaluation.lookups_hold(self.world, self.tables)
        {
            return false;
        }
        let mut has_new_effects = false;
        for exchange in &mut evaluation.exchanges {
            let holds = match exchange {
                Exchange::Number(request, answer) => {
                    self.tables.numbers.answer(*request) == *answer
                }
                Exchange::Call { instance, .. }
                    if self.history.looks_different(*instance, since) =>
                {
                    false
                }
                Exchange::Call { wanted, callee, kept, .. } => {
                    let answer = self.call(id, *wanted);
                    answers.push((*wanted, answer));
                    self.is_as_before(answer, callee, kept, &mut has_new_effects)
                }
            };
            if !holds {
                return false;
            }
        }
        if has_new_effects {
            let effects = self.with_callees(&evaluation.own_effects, &evaluation.exchanges);
            if effects != *evaluation.effects {
                evaluation.effects = Arc::new(effects);
            }
        }
        true
    }

    /// Whether the caller cannot tell the callee from what it was. Brings `before` up to date.
    fn is_as_before(
        &mut self,
        answer: Answer,
        before: &mut Callee,
        kept: &[Knowledge],
        has_new_effects: &mut bool,
    ) -> bool {
        let now = &self.contexts[answer.context.0 as usize];
        let has_same_outcomes = Arc::ptr_eq(&now.outcomes, &before.outcomes);
        if (now.key, answer.is_exact) != (before.key, before.is_exact)
            || !(has_same_outcomes || now.outcomes == before.outcomes)
        {
            return false;
        }
        if !has_same_outcomes {
            before.outcomes = now.outcomes.clone();
        }
        if Arc::ptr_eq(&now.effects, &before.effects) {
            return true;
        }
        let old = std::mem::replace(&mut before.effects, now.effects.clone());
        *has_new_effects |= old != now.effects;
        let mut spoilt = |effects: &Effects, knowledge: &Knowledge| {
            let mut left = knowledge.clone();
            effects.spoil(&mut left, &mut self.tables.memory);
            left
        };
        old == now.effects
            || (old.outline() == now.effects.outline()
                && kept.iter().all(|it| spoilt(&old, it) == spoilt(&now.effects, it)))
    }
}

fn keep_if_equal<T: PartialEq + ?Sized>(new: &mut Arc<T>, old: Arc<T>) {
    if *new == old {
        *new = old;
    }
}
