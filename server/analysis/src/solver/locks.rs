//! Taking and releasing locks, and waiting on a condition.

use racelens_ir::{Call, NodeId};
use racelens_platform::{Action, LockMode, Model};
use smallvec::SmallVec;

use super::flow::{Frame, States};
use super::state::State;
use crate::calls::{Access, Control, sync_object};
use crate::digests::{Event, SyncObject};
use crate::memory::{Extent, Targets, size_of};
use crate::summary::Node;
use crate::trace::Location;
use crate::values::{Fact, Symbol, Term, Value};

/// The bit of C11's mutex type that makes it recursive.
const MTX_RECURSIVE: i64 = 1;

type Candidates = SmallVec<[SyncObject; 1]>;

impl Frame<'_, '_> {
    /// The object that an argument points to, and its symbolic address if it is part of another.
    pub fn sync_object(
        &mut self,
        state: &State,
        call: &Call,
        index: u8,
    ) -> (SyncObject, Option<Term>) {
        let Some(argument) = call.arguments.get(usize::from(index)) else {
            return (SyncObject { targets: Targets::NONE, is_definite: false }, None);
        };
        let Location { term, extent: Extent { targets, .. }, .. } =
            self.pointee(state, argument, Some(1));
        let object = sync_object(self.memory(), targets);
        let Some(cell) = self.memory().single_cell(targets) else {
            return (object, term.filter(|_| !object.is_definite));
        };
        let is_whole = argument.pointee.is_some_and(|ty| {
            self.solver.tables.memory.object(cell.object).size == Some(size_of(ty))
        });
        let concrete = Term::of(Symbol::Object(cell.object)).plus(cell.offset.into());
        (object, term.or(concrete).filter(|_| !is_whole))
    }

    pub fn use_lock(
        &mut self,
        mut state: State,
        node: NodeId,
        call: &Call,
        (model, control): (&Model, &Control),
        out: &mut States,
    ) {
        match model.action {
            Action::Lock { lock, mode, may_fail } => {
                // A wrapper that returns the lock, or null, is then seen to say whether it holds it.
                if let Some(argument) = call.arguments.get(usize::from(lock)) {
                    self.assume(&mut state, self.body.uncast(argument.value), true);
                }
                let (lock, term) = self.sync_object(&state, call, lock);
                let held =
                    self.digests(&state).map(|it| it.lockset.held.keys().collect::<Vec<_>>());
                let may_hold = |frame: &mut Self| {
                    held.iter()
                        .flatten()
                        .any(|it| frame.memory().may_be_same(it.targets, lock.targets))
                };
                if let Some(failure) = control.failure_if_held.filter(|_| may_hold(self)) {
                    out.push(state.with(node, Value::number(failure)));
                }
                let is_again = model.is_recursive && self.held_as(&state, lock, term).is_some();
                self.lock(&mut state, node, lock, term, mode, !may_fail && !is_again);
                out.extend(control.recovery.map(|result| state.with(node, Value::number(result))));
            }
            Action::Unlock { lock } => {
                let (lock, term) = self.sync_object(&state, call, lock);
                self.unlock(&mut state, node, lock, term, false);
            }
            Action::InitLock { lock, attributes } => {
                let (lock, _) = self.sync_object(&state, call, lock);
                let given = attributes.map(|index| {
                    (self.argument(&state, call, index), call.arguments.get(usize::from(index)))
                });
                let may_be_recursive = model.is_recursive
                    || given.is_some_and(|(value, argument)| {
                        match argument.is_some_and(|argument| argument.ty.is_pointer()) {
                            true => !value.is_zero() && self.world.facts.may_make_recursive,
                            false => value
                                .range
                                .constant()
                                .is_none_or(|flags| flags & MTX_RECURSIVE != 0),
                        }
                    });
                self.happen(&mut state, node, Event::InitLock { lock, may_be_recursive });
            }
            Action::DestroyLock { lock } => {
                let (lock, term) = self.sync_object(&state, call, lock);
                let exact = self.held_as(&state, lock, term).map(|held| held.0);
                self.happen(
                    &mut state,
                    node,
                    Event::DestroyLock { candidates: exact.into_iter().collect() },
                );
            }
            _ => {}
        }
        out.push(state);
    }

    pub fn wait_on_condition(
        &mut self,
        state: &mut State,
        node: NodeId,
        call: &Call,
        lock: u8,
        accesses: &[Access],
    ) {
        let ((lock, term), held) = (self.sync_object(state, call, lock), state.clone());
        let released = self.unlock(state, node, lock, term, true);
        accesses.iter().for_each(|access| self.make(state, node, access));
        self.lock(state, node, released.unwrap_or(lock), term, LockMode::Exclusive, true);
        // Whichever lock it was, the same ones are held again.
        if let (None, Some(before), Some(after)) =
            (released, self.digests(&held), self.digests(state))
            && !before.lockset.held.is_empty()
        {
            let restored =
                crate::digests::Digests { lockset: before.lockset.clone(), ..after.clone() };
            state.digest = self.tables().digest_id(restored);
            state.knowledge.facts.retain(|fact| !matches!(fact, Fact::Holds { .. }));
            state.knowledge.facts.extend(
                held.knowledge.facts.iter().filter(|fact| matches!(fact, Fact::Holds { .. })),
            );
        }
    }

    fn lock(
        &mut self,
        state: &mut State,
        node: NodeId,
        lock: SyncObject,
        term: Option<Term>,
        mode: LockMode,
        waits: bool,
    ) {
        let (before, is_held) = (state.digest, self.held_as(state, lock, term).is_some());
        self.happen(state, node, Event::Lock { lock, mode, waits, is_held });
        self.acquire(state, before);
        state.since.insert((lock, self.place(node)));
        if let Some(term) = term.filter(|term| !term.is_loose) {
            state.knowledge.add(Fact::Holds { lock: term, targets: lock.targets, mode });
        }
    }

    /// The held lock that this surely is, and the fact that says so.
    fn held_as(
        &self,
        state: &State,
        lock: SyncObject,
        term: Option<Term>,
    ) -> Option<(SyncObject, Option<usize>)> {
        let held = &self.digests(state)?.lockset.held;
        let by_term =
            state.knowledge.facts.iter().enumerate().find_map(|(index, fact)| match *fact {
                Fact::Holds { lock: address, targets, .. } if term?.is_same_address(address) => {
                    Some((held.keys().find(|held| held.targets == targets)?, Some(index)))
                }
                _ => None,
            });
        by_term.or((lock.is_definite && held.contains(lock)).then_some((lock, None)))
    }

    /// Whether this call surely holds the lock more often than it did on entry.
    fn has_taken(&self, state: &State, lock: SyncObject) -> bool {
        let hold = |digest| self.solver.tables.digest(digest).lockset.held.get(lock);
        hold(state.digest).is_some_and(|now| now.least > hold(self.entry).map_or(0, |it| it.most))
    }

    /// Returns the lock that was released, if that is certain.
    fn unlock(
        &mut self,
        state: &mut State,
        node: NodeId,
        lock: SyncObject,
        term: Option<Term>,
        to_wait: bool,
    ) -> Option<SyncObject> {
        let exact = self.held_as(state, lock, term);
        let mut candidates: Candidates = exact.map(|exact| exact.0).into_iter().collect();
        if exact.is_none() {
            candidates.extend(self.digests(state)?.lockset.held.keys());
            candidates
                .retain(|held| self.solver.tables.memory.may_be_same(held.targets, lock.targets));
        }
        // Two variables that were set apart from each other need not name one lock.
        let is_variable = |term: Term| matches!(term.base, Symbol::Node(node, 0) if matches!(self.body.node(node), Node::Phi { .. } | Node::Undefined(_)));
        let may_miss = exact.is_none()
            && term.is_some_and(is_variable)
            && state
                .knowledge
                .facts
                .iter()
                .any(|fact| matches!(*fact, Fact::Holds { lock, .. } if is_variable(lock)));
        match exact.and_then(|exact| exact.1) {
            Some(fact) => _ = state.knowledge.facts.remove(fact),
            None => {
                let is_own = exact.is_some() && self.has_taken(state, lock);
                let memory = &mut self.solver.tables.memory;
                state.knowledge.facts.retain(|fact| !matches!(*fact, Fact::Holds { targets, .. } if memory.may_be_same(targets, lock.targets)));
                if !to_wait && !is_own {
                    self.effects.released = memory.union(self.effects.released, lock.targets);
                }
            }
        }
        self.happen(state, node, Event::Unlock { lock, candidates, to_wait, may_miss });
        if let Some(digests) = self.digests(state) {
            state.since.retain(|(lock, _), ()| digests.lockset.held.contains(lock));
        }
        exact.map(|exact| exact.0)
    }

    /// The lock may have been released, for a while or for good.
    pub fn may_unlock(&mut self, state: &mut State, node: NodeId, lock: SyncObject) {
        let mut candidates: Candidates = self
            .digests(state)
            .into_iter()
            .flat_map(|digests| digests.lockset.held.keys())
            .collect();
        let memory = &mut self.solver.tables.memory;
        candidates.retain(|held| memory.may_be_same(held.targets, lock.targets));
        state.knowledge.facts.retain(|fact| !matches!(*fact, Fact::Holds { targets, .. } if memory.may_be_same(targets, lock.targets)));
        self.effects.released = memory.union(self.effects.released, lock.targets);
        if !candidates.is_empty() {
            self.happen(
                state,
                node,
                Event::Unlock { lock, candidates, to_wait: true, may_miss: true },
            );
            self.acquire(state, state.digest);
        }
    }

    /// Freeing an object destroys the locks in it.
    pub fn note_freed_locks(&mut self, state: &mut State, node: NodeId, freed: &Location) {
        let is_inside = |fact: &Fact| match *fact {
            Fact::Holds { lock, targets, .. } if freed.term?.base == lock.base => {
                self.digests(state)?.lockset.held.keys().find(|held| held.targets == targets)
            }
            _ => None,
        };
        let mut candidates: Candidates =
            state.knowledge.facts.iter().filter_map(is_inside).collect();
        let memory = &self.solver.tables.memory;
        let only = memory
            .regions(freed.extent.targets)
            .map(|region| region.object)
            .reduce(|one, other| if one == other { one } else { crate::memory::Memory::WILD });
        let definite = self
            .digests(state)
            .into_iter()
            .flat_map(|digests| digests.lockset.sure())
            .map(|held| held.0);
        candidates.extend(definite.filter(|held| {
            held.is_definite && memory.cell(held.targets).map(|cell| cell.object) == only
        }));
        candidates.dedup();
        if !candidates.is_empty() {
            self.happen(state, node, Event::DestroyLock { candidates });
        }
    }
}
