//! Evaluates contexts on a second core, before the solver gets to them.
//!
//! The solver's course is sequential, since contexts get their quotas first come, first served. The
//! scout is a second solver that guesses at the far end of that course. What it leaves is only ever
//! replayed, like the work of an earlier revision, so a wrong guess costs time and changes no result.
//!
//! To see ahead, it skims a context that the solver is inside: it goes on past each call that has no
//! result yet, and notes that call for later. Then it solves those calls, the last one first.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};

use rustc_hash::FxHashSet;

use super::context::{KeyId, Outcome};
use super::effects::Effects;
use super::numbers::Numbers;
use super::replay::{Answer, Evaluation};
use super::{ContextId, DigestId, Effort, Memo, NO_CONTEXT, Record, Solver, World};
use crate::cores;
use crate::memory::InstanceId;

pub type Ends = (Arc<[Outcome]>, Arc<Effects>);

/// A solver's part, where two work on one program.
#[derive(Default)]
pub enum Part<'a> {
    #[default]
    Alone,
    Lead(&'a Board),
    Scout(Scout<'a>),
}

pub struct Scout<'a> {
    board: &'a Board,
    /// The keys of the running evaluations, the outermost first.
    running: Vec<KeyId>,
    /// Calls are no longer solved but put off, since the lead has entered a running context.
    is_skimming: bool,
    put_off: Vec<KeyId>,
}

/// All that the two share besides their tables.
#[derive(Default)]
pub struct Board {
    notes: Mutex<Notes>,
    has_news: Condvar,
    is_over: AtomicBool,
}

#[derive(Default)]
struct Notes {
    /// By key.
    progress: Vec<Progress>,
    /// The keys that the lead is inside, the outermost first.
    entered: Vec<KeyId>,
    /// The threads that the lead has created, and will solve last.
    threads: Vec<Record>,
    /// Where the lead has no room for further arguments, with one digest or with any.
    full: FxHashSet<(InstanceId, Option<DigestId>)>,
    numbers: Numbers,
    is_scout_idle: bool,
}

#[derive(Default)]
struct Progress {
    /// By the lead.
    is_begun: bool,
    is_skimmed: bool,
    ends: Option<Ends>,
    evaluation: Option<Box<Evaluation>>,
}

impl Notes {
    fn of(&mut self, key: KeyId) -> &mut Progress {
        self.progress.resize_with(self.progress.len().max(key.0 as usize + 1), Progress::default);
        &mut self.progress[key.0 as usize]
    }
}

impl Board {
    fn notes(&self) -> MutexGuard<'_, Notes> {
        self.notes.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Ends the scout's work, also when the lead is cancelled.
struct Recall<'a>(&'a Board);

impl Drop for Recall<'_> {
    fn drop(&mut self) {
        let _notes = self.0.notes();
        self.0.is_over.store(true, Ordering::Relaxed);
        self.0.has_news.notify_one();
    }
}

/// Runs `lead` on a solver at coarse effort, with a scout if there is a core and a need for one.
pub fn with_scout<R>(
    world: &World,
    memo: &mut Memo,
    (budget, check_cancelled): (u64, &dyn Fn()),
    lead: impl FnOnce(Solver) -> R,
) -> R {
    let effort = (Effort::Coarse, budget);
    if !cores::has_second() || !memo.needs_scout() {
        return lead(Solver::new(world, memo, None, effort, check_cancelled));
    }
    let (board, mut fork) = (&Board::default(), memo.fork(world));
    let run_lead = || {
        let _recall = Recall(board);
        let solver = Solver::new(world, memo, None, effort, check_cancelled);
        lead(Solver { part: Part::Lead(board), ..solver })
    };
    let run_scout = move || {
        let scout = Scout { board, running: Vec::new(), is_skimming: false, put_off: Vec::new() };
        let solver = Solver::new(world, &mut fork, None, effort, &|| {});
        Solver { part: Part::Scout(scout), ..solver }.scout(board);
    };
    cores::join(run_lead, run_scout).0
}

impl Solver<'_> {
    fn scout(mut self, board: &Board) {
        let mut waiting = Vec::new();
        while let Some(key) = self.next_task(board, &mut waiting).filter(|_| self.steps_left > 0) {
            self.solve(key);
            // What has ended well is on the board. The rest went by guesses.
            for context in self.contexts.drain(..) {
                self.context_of[context.key.0 as usize] = NO_CONTEXT;
            }
            self.outdated.clear();
            if let Part::Scout(scout) = &mut self.part {
                scout.is_skimming = false;
                waiting.append(&mut scout.put_off);
            }
        }
    }

    /// Waits for one. `None` once the lead has finished.
    fn next_task(&mut self, board: &Board, waiting: &mut Vec<KeyId>) -> Option<KeyId> {
        let mut notes = board.notes();
        while !board.is_over.load(Ordering::Relaxed) {
            self.tables.catch_up();
            for spawn in std::mem::take(&mut notes.threads) {
                waiting.extend(self.linked_keys(&spawn));
            }
            let entered = notes.entered.clone();
            for key in std::iter::from_fn(|| waiting.pop()).chain(entered) {
                let progress = notes.of(key);
                if progress.ends.is_none() && !progress.is_skimmed {
                    progress.is_skimmed = progress.is_begun;
                    self.tables.numbers = notes.numbers.clone();
                    return Some(key);
                }
            }
            notes.is_scout_idle = true;
            notes = board.has_news.wait(notes).unwrap_or_else(PoisonError::into_inner);
        }
        None
    }

    /// What the scout takes for a call that it does not solve now.
    pub(super) fn scouted_answer(&mut self, wanted: KeyId) -> Option<Answer> {
        let Part::Scout(scout) = &mut self.part else { return None };
        if scout.board.is_over.load(Ordering::Relaxed) {
            self.steps_left = 0;
        }
        let (board, head) = (scout.board, self.tables.head(wanted));
        let mut notes = board.notes();
        scout.is_skimming |= scout.running.iter().any(|&key| notes.of(key).is_begun);
        let is_full = |digest| notes.full.contains(&(head.instance, digest));
        let is_refused =
            (is_full(None) || is_full(Some(head.digest))) && !notes.of(wanted).is_begun;
        let key = match () {
            () if is_refused => self.tables.plain(wanted),
            () if notes.of(wanted).is_begun || notes.of(wanted).ends.is_some() => wanted,
            () => self.stand_in(wanted),
        };
        let (is_begun, ends) = (notes.of(key).is_begun, notes.of(key).ends.clone());
        drop(notes);
        let context = self.context(key).unwrap_or_else(|| {
            let Part::Scout(scout) = &mut self.part else { return ContextId(0) };
            scout.is_skimming |= is_begun && ends.is_none();
            if ends.is_some() {
                self.tables.catch_up();
            } else if scout.is_skimming {
                scout.put_off.push(key);
            } else {
                return self.solve(key);
            }
            let ends = ends.unwrap_or_else(|| self.guessed_ends(head.digest));
            self.add_context(key, ends)
        });
        Some(self.answer(context, wanted))
    }

    /// Returns the scout's evaluation of the key, if it has one.
    pub(super) fn note_begun(&mut self, key: KeyId) -> Option<Box<Evaluation>> {
        let board = match &mut self.part {
            Part::Alone => return None,
            Part::Lead(board) => *board,
            Part::Scout(scout) => {
                scout.running.push(key);
                return None;
            }
        };
        let (mut notes, head) = (board.notes(), self.tables.head(key));
        let quota = self.quotas[head.instance.0 as usize];
        if !quota.has_room(*self.variants(head)) {
            notes.full.insert((head.instance, quota.has_room(0).then_some(head.digest)));
        }
        notes.entered.push(key);
        notes.of(key).is_begun = true;
        if notes.numbers.count() != self.tables.numbers.count() {
            notes.numbers = self.tables.numbers.clone();
        }
        if std::mem::take(&mut notes.is_scout_idle) {
            board.has_news.notify_one();
        }
        let evaluation = notes.of(key).evaluation.take()?;
        drop(notes);
        self.tables.catch_up();
        self.evaluated.insert(self.world.function_of(head.instance).0);
        Some(evaluation)
    }

    pub(super) fn note_solved(&mut self, id: ContextId) {
        let context = &self.contexts[id.0 as usize];
        let ends = || Some((context.outcomes.clone(), context.effects.clone()));
        match &mut self.part {
            Part::Alone => {}
            Part::Lead(board) => {
                let mut notes = board.notes();
                notes.entered.pop();
                notes.of(context.key).ends = ends();
                let links = context.records.links.iter();
                notes
                    .threads
                    .extend(links.filter(|it| !matches!(it, Record::Call { .. })).cloned());
            }
            Part::Scout(scout) => {
                scout.running.pop();
                let slot = self.history.slot(self.effort, context.key, 0).and_then(Option::take);
                let mut notes = scout.board.notes();
                let progress = notes.of(context.key);
                if scout.put_off.is_empty() && !progress.is_begun {
                    (progress.ends, progress.evaluation) = (ends(), slot);
                }
            }
        }
    }
}
