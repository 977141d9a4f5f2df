//! Takes the paths through one variant's skeleton, given the effects of its callees.
//!
//! Paths that hold different locks stay apart, each with what its branches have shown. That ties a
//! try-lock to its result, and a conditional unlock to the condition of its lock.

use racelens_ir::NodeId;
use racelens_platform::Cleanup;
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::locks::{Held, Lock, LockDelta};
use super::paths::{Path, Paths};
use super::primitive::{Primitive, Sync};
use super::skeleton::{Skeleton, Skeletons};
use super::variants::{Variant, VariantId, Variants};
use super::{Calls, Effect, Outcome, Ownership};
use crate::bitset::BitSet;
use crate::calls::ProgramFacts;
use crate::collections::{Interner, SmallMap, SmallSet};
use crate::digests::SyncObject;
use crate::memory::{Memory, Targets};
use crate::summary::NOWHERE;
use crate::summary::outline::{Atom, Edge, Outline, Point, Step, Variable};
use crate::summary::roots::{PARAMETERS, Roots, root_of_parameter};
use crate::values::{Range, Symbol, Term};

/// With so many cleanup handlers pushed, some are taken to stay so.
const MOST_CLEANUPS: u8 = 8;
/// In an effect, the pointer that the function returns.
const RESULT: Symbol = Symbol::Node(NodeId(u32::MAX), 0);

/// What holds at each point of a variant, relative to its entry.
#[derive(Debug, Default, PartialEq, Eq)]
pub struct LocalFlow {
    /// By point, the number of its state, or [`NOWHERE`].
    at: Vec<u32>,
    states: Vec<LocalState>,
    pub deltas: Vec<LockDelta>,
    /// Each path to a return: its block, the number of its delta and its result.
    pub returns: Vec<(u32, u32, Range)>,
    /// The roots, other than parameters, that this very thread has declared or allocated.
    pub own: Roots,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LocalState {
    /// A number of [`LocalFlow::deltas`].
    pub delta: u32,
    /// For a parameter, only that this call has not published it.
    pub fresh: Roots,
    /// Those that were published under a lock, or to a new thread.
    pub handed_over: Roots,
}

impl LocalFlow {
    /// `None` where no path leads.
    pub fn at(&self, point: Point) -> Option<LocalState> {
        self.states.get(self.at[point as usize] as usize).copied()
    }

    pub fn reached_calls<'a>(&'a self, outline: &'a Outline) -> impl Iterator<Item = u32> + 'a {
        let calls = outline.calls.iter().zip(0..);
        calls.filter(|(call, _)| self.at(call.point).is_some()).map(|(_, number)| number)
    }
}

type Callees<'a> = SmallVec<[&'a Effect; 1]>;

struct Walk<'a> {
    skeleton: &'a Skeleton,
    facts: &'a ProgramFacts,
    refusals: &'a Calls,
    outline: &'a Outline,
    variants: &'a Variants,
    id: VariantId,
    variant: &'a Variant,
    effects: &'a [Effect],
    /// By variant, a number that equal effects share.
    kinds: &'a [u32],
    /// The effects of each call's bodies, and of its routines, where there are several.
    distinct: FxHashMap<(u32, bool), Callees<'a>>,
    memory: &'a mut Memory,
    flow: LocalFlow,
    deltas: Interner<LockDelta>,
    effect: Effect,
    /// By block, the paths that return from it.
    returns: SmallMap<u32, Paths>,
    /// Covers every point from which a jump may come back to a `setjmp`.
    landing: Option<LockDelta>,
    has_new_landing: bool,
}

pub fn walk(
    skeletons: &Skeletons,
    (variants, id): (&Variants, VariantId),
    (effects, kinds): (&[Effect], &[u32]),
    refusals: &Calls,
    memory: &mut Memory,
) -> (LocalFlow, Effect) {
    let variant = variants.get(id);
    let skeleton = skeletons.of(variant.instance);
    let outline = &*skeleton.outline;
    let flow =
        LocalFlow { at: vec![NOWHERE; outline.points()], own: !PARAMETERS, ..LocalFlow::default() };
    let mut walk = Walk {
        skeleton,
        facts: &skeletons.facts,
        refusals,
        outline,
        variants,
        id,
        variant,
        effects,
        kinds,
        distinct: FxHashMap::default(),
        memory,
        flow,
        deltas: Interner::default(),
        effect: Effect::default(),
        returns: SmallMap::default(),
        landing: None,
        has_new_landing: false,
    };
    walk.run();
    walk.finish()
}

impl<'a> Walk<'a> {
    fn run(&mut self) {
        let mut entering = vec![Paths::default(); self.outline.blocks.len()];
        let fresh = !self.skeleton.reused_locals & (!PARAMETERS | self.outline.parameters);
        entering[0].add(Path { fresh, ..Path::default() });
        self.deltas.intern(LockDelta::default());
        crate::fixpoint::solve([0], |index, waiting| {
            let paths = self.through(index, entering[index as usize].clone());
            let block = &self.outline.blocks[index as usize];
            for edge in &block.edges {
                for path in paths.all.iter().filter_map(|path| self.cross(index, edge, path)) {
                    if entering[edge.to as usize].add(path) {
                        waiting.push(edge.to);
                    }
                }
            }
            if block.returns.is_some() {
                self.returns.set(index, paths);
            }
            if waiting.is_empty() && std::mem::take(&mut self.has_new_landing) {
                (0..entering.len() as u32).for_each(|block| waiting.push(block));
            }
        });
    }

    fn through(&mut self, block: u32, mut paths: Paths) -> Paths {
        let mut point = self.outline.start_of(block);
        self.note(point, &paths);
        for step in self.outline.blocks[block as usize].steps.clone() {
            match self.outline.steps[step as usize] {
                Step::Publish(roots) => {
                    paths.all.iter_mut().for_each(|path| path.publish(roots, path.holds_a_lock()))
                }
                Step::Call(number) => paths = self.call(number, paths),
            }
            point += 2;
            self.note(point, &paths);
        }
        paths
    }

    fn note(&mut self, point: Point, paths: &Paths) {
        let joined;
        let path = match &paths.all[..] {
            [] => return,
            [only] => only,
            _ => {
                joined = paths.joined().expect("there are several");
                &joined
            }
        };
        let delta = self.number(&path.delta);
        let state = LocalState { delta, fresh: path.fresh, handed_over: path.handed_over };
        if self.flow.states.last() != Some(&state) {
            self.flow.states.push(state);
        }
        self.flow.at[point as usize] = self.flow.states.len() as u32 - 1;
        self.effect.publishes |= PARAMETERS & !path.fresh;
        self.effect.hands_over |= PARAMETERS & path.handed_over;
        self.may_jump_from(path, &path.delta);
    }

    fn number(&mut self, delta: &LockDelta) -> u32 {
        match delta.is_identity() {
            true => 0,
            false => self.deltas.find(delta).unwrap_or_else(|| self.deltas.intern(delta.clone())),
        }
    }

    /// Whether a jump, or the end of the thread, may lead from here back to a `setjmp` of this call.
    fn may_land(&self, path: &Path) -> bool {
        let ProgramFacts { jumps, cancels, cancels_anywhere, ends_threads, .. } = *self.facts;
        (path.has_set_jump && jumps)
            || (path.cleanups > 0 && (cancels || cancels_anywhere || ends_threads))
    }

    fn may_jump_from(&mut self, path: &Path, delta: &LockDelta) {
        if self.may_land(path) {
            let mut delta = delta.clone();
            delta.rename(|term| (!is_local(term, |_| true)).then_some(term));
            self.has_new_landing |= match &mut self.landing {
                Some(landing) => landing.join(&delta),
                none => none.replace(delta).is_none(),
            };
        }
    }

    fn range(&self, path: &Path, atom: Atom) -> Range {
        let Atom::Variable(variable) = atom else { return self.variant.range(atom) };
        path.known.get(variable).copied().unwrap_or_else(|| self.variant.range(atom))
    }

    fn cross(&self, from: u32, edge: &Edge, path: &Path) -> Option<Path> {
        let mut path = path.clone();
        for test in &edge.tests {
            let range = self.range(&path, test.subject).satisfying(test.op, test.other)?;
            if let Atom::Variable(variable) = test.subject {
                path.known.set(variable, range);
            }
        }
        let phis: SmallVec<[_; 4]> =
            edge.phis.iter().map(|&(phi, input)| (phi, self.range(&path, input))).collect();
        let lifetime = |variable: Variable| self.outline.variables[variable as usize];
        // The next iteration computes these anew.
        let is_stale = |variable| edge.to <= from && lifetime(variable).defined_in >= edge.to;
        path.known.retain(|it, _| !is_stale(it) && lifetime(it).last_used_in >= edge.to);
        if edge.to <= from {
            path.delta.rename(|term| (!is_local(term, is_stale)).then_some(term));
        }
        for (phi, range) in phis {
            if range == Range::ALL { path.known.remove(phi) } else { path.known.set(phi, range) }
        }
        Some(path)
    }

    fn call(&mut self, number: u32, paths: Paths) -> Paths {
        let (call, variants, mut after) =
            (self.skeleton.call(number), self.variants, Paths::default());
        if call.bodies.is_empty() && call.primitives.is_empty() {
            let root = self.outline.calls[number as usize].root;
            self.flow.own &= !root;
            paths.all.into_iter().for_each(|path| {
                after.add(self.returned(number, path, Range::ALL, Ownership::Unknown));
            });
            return after;
        }
        let effects = self.distinct((number, false), variants.callees(self.id, number));
        let (mut inside, ways) = (Paths::default(), effects.len() + call.primitives.len());
        for path in paths.all {
            let mut copies = std::iter::repeat_n(path, ways);
            for (&effect, path) in effects.iter().zip(&mut copies) {
                self.call_body(number, path, effect, &mut after);
            }
            for (primitive, path) in call.primitives.iter().zip(copies) {
                let path = self.call_routines(number, path, primitive);
                if !primitive.routines.is_empty() {
                    inside.add(path.clone());
                }
                self.call_primitive(number, path, primitive, &mut after);
            }
        }
        self.note(self.outline.calls[number as usize].point + 1, &inside);
        after
    }

    /// Most callees of one call have the same few effects.
    fn distinct(
        &mut self,
        call: (u32, bool),
        callees: impl Iterator<Item = VariantId>,
    ) -> Callees<'a> {
        if let Some(known) = self.distinct.get(&call) {
            return known.clone();
        }
        let (mut seen, mut count) = (BitSet::default(), 0);
        let distinct = callees
            .inspect(|_| count += 1)
            .filter(|&callee| seen.insert(self.kinds[callee as usize]));
        let distinct: Callees = distinct.map(|callee| &self.effects[callee as usize]).collect();
        self.distinct.extend((count > 1).then(|| (call, distinct.clone())));
        distinct
    }

    fn returned(&mut self, number: u32, mut path: Path, result: Range, owner: Ownership) -> Path {
        let call = &self.outline.calls[number as usize];
        match call.result {
            Some(variable) if result != Range::ALL => path.known.set(variable, result),
            Some(variable) => path.known.remove(variable),
            None => {}
        }
        path.handed_over &= !call.root;
        path.fresh &= !call.root;
        match owner {
            Ownership::Fresh => path.fresh |= call.root,
            Ownership::Own => {}
            Ownership::Unknown => self.flow.own &= !call.root,
        }
        path
    }

    /// What a callee does on the way, however it ends.
    fn undergo(&mut self, path: &mut Path, callee: &Effect) {
        path.delta.disturb(callee.disturbs, self.memory);
        self.effect.disturbs = self.memory.union(self.effect.disturbs, callee.disturbs);
        self.effect.releases = self.memory.union(self.effect.releases, callee.releases);
        if let Some(held) = &callee.held_when_leaving {
            self.may_leave(path, held);
        }
        if self.may_land(path) {
            let midway = self.midway(path, callee);
            self.may_jump_from(path, &midway);
        }
    }

    /// Covers the locks at each point from which a callee may leave without returning.
    fn midway(&mut self, path: &Path, callee: &Effect) -> LockDelta {
        let mut midway = path.delta.clone();
        let unsure = |object| Lock { object, term: None };
        if callee.releases != Targets::NONE {
            for held in &mut midway.held {
                held.is_sure &= !held.lock.may_be(callee.releases, self.memory);
            }
            let object = SyncObject { targets: callee.releases, is_definite: false };
            let released = (unsure(object), false);
            midway.released.extend((!midway.released.contains(&released)).then_some(released));
        }
        for object in callee.held_when_leaving.iter().flat_map(SmallSet::keys) {
            midway.leak(object);
        }
        midway
    }

    fn may_leave(&mut self, path: &Path, held_inside: &SmallSet<SyncObject>) {
        let all = self.effect.held_when_leaving.get_or_insert_default();
        if all != held_inside {
            all.raise_all(held_inside);
        }
        path.delta.held.iter().for_each(|held| all.insert(held.lock.object));
    }

    fn append(&mut self, path: &mut Path, delta: &LockDelta) {
        if !delta.is_identity() {
            let disturbed = path.delta.append(delta, self.memory);
            self.effect.disturbs = self.memory.union(self.effect.disturbs, disturbed);
        }
    }

    fn call_body(&mut self, number: u32, mut path: Path, callee: &Effect, after: &mut Paths) {
        for (index, argument) in self.skeleton.arguments(number).iter().enumerate() {
            let root = root_of_parameter(index);
            if root & !callee.publishes == 0 {
                path.publish(
                    argument.carries,
                    root & callee.hands_over != 0 || path.holds_a_lock(),
                );
            }
        }
        self.undergo(&mut path, callee);
        for (outcome, mut path) in
            callee.outcomes.iter().zip(std::iter::repeat_n(path, callee.outcomes.len()))
        {
            let mut delta = outcome.delta.clone();
            delta.rename(|term| self.in_own_symbols(number, term));
            let site = (self.skeleton.function, number);
            // A lock that may be left held would else collect every call of a recursive group.
            let is_recursive = self.variants.is_recursive[self.id as usize];
            let wrapped = delta.held.iter_mut().filter(|held| held.is_sure || !is_recursive);
            wrapped.for_each(|held| held.since.insert(site));
            self.append(&mut path, &delta);
            after.add(self.returned(number, path, outcome.result, callee.result));
        }
    }

    /// The caller's name for an address that a callee has named.
    fn in_own_symbols(&self, number: u32, term: Term) -> Option<Term> {
        let given = |symbol| match symbol {
            Symbol::Outer(index) => self.skeleton.term(number, index.into()),
            RESULT => Some(Term::of_node(NodeId(self.outline.calls[number as usize].result?))),
            _ => None,
        };
        if let Some(element) = given(term.base).filter(|it| it.index.is_some() && !it.is_loose) {
            return element.plus(term.bound()?.offset);
        }
        term.renamed(&mut |symbol| {
            let given = given(symbol)?;
            given.bound().map(|_| (given.base, given.offset))
        })
    }

    /// A library runs its routines any number of times, in any order.
    fn call_routines(&mut self, number: u32, mut path: Path, primitive: &Primitive) -> Path {
        for (index, argument) in self.skeleton.arguments(number).iter().enumerate() {
            if primitive.publishes(index) {
                path.publish(argument.carries, matches!(primitive.sync, Sync::Create { .. }));
            }
        }
        let (variants, primitives) = (self.variants, self.skeleton.call(number).primitives.iter());
        let routines = primitives.flat_map(|it| &it.routines).map(|&it| variants.plain(it));
        let effects = match primitive.routines.is_empty() {
            true => Callees::new(),
            false => self.distinct((number, true), routines),
        };
        let mut changed = true;
        while std::mem::take(&mut changed) {
            for &effect in &effects {
                self.undergo(&mut path, effect);
                if primitive.catches_jumps && effect.held_when_leaving.is_some() {
                    let caught = self.midway(&path, effect);
                    changed |= path.delta.join(&caught);
                }
                for outcome in effect.outcomes.iter().filter(|it| !it.delta.is_identity()) {
                    let (mut next, mut delta) = (path.clone(), outcome.delta.clone());
                    delta.rename(|_| None);
                    self.append(&mut next, &delta);
                    changed |= path.join(&next);
                }
            }
        }
        path
    }

    fn call_primitive(&mut self, number: u32, mut path: Path, call: &Primitive, after: &mut Paths) {
        let site = (self.skeleton.function, number);
        let owner = call.owner;
        let lock = call.sync.lock().map(|lock| self.variant.lock(lock, self.memory));
        if call.may_leave() {
            self.may_leave(&path, &SmallSet::default());
        }
        match call.cleanup {
            Some(Cleanup::Push) => path.cleanups = (path.cleanups + 1).min(MOST_CLEANUPS),
            Some(Cleanup::Pop) if path.cleanups < MOST_CLEANUPS => {
                path.cleanups = path.cleanups.saturating_sub(1)
            }
            _ => {}
        }
        let refusal = call.refusal.filter(|_| self.refusals.contains(&(self.id, number)));
        for failure in call.failure.into_iter().chain(refusal) {
            after.add(self.returned(number, path.clone(), failure, owner));
        }
        match (&call.sync, lock) {
            (&Sync::Lock { mode, .. }, Some(lock)) => path.delta.take(Held {
                lock,
                mode,
                is_sure: true,
                since: [(site, ())].into_iter().collect(),
            }),
            (sync @ (Sync::Unlock(_) | Sync::MayUnlock(_) | Sync::Wait(_)), Some(lock)) => {
                if path.delta.holds(lock).is_none_or(|held| !held.is_sure) {
                    self.effect.releases =
                        self.memory.union(self.effect.releases, lock.object.targets);
                }
                if !matches!(sync, Sync::Wait(_)) {
                    let released = vec![(lock, matches!(sync, Sync::Unlock(_)))];
                    self.append(&mut path, &LockDelta { released, ..LockDelta::default() });
                }
            }
            (Sync::Fork, _) => {
                let mut child = path.clone();
                child.delta.fork = Some(site);
                after.add(self.returned(number, child, Range::only(0), owner));
            }
            (&Sync::SetJump { result }, _) => {
                path.has_set_jump = true;
                if let Some(delta) = self.landing.clone() {
                    let landed = Path {
                        delta,
                        has_set_jump: true,
                        cleanups: path.cleanups,
                        ..Path::default()
                    };
                    after.add(self.returned(number, landed, result, owner));
                }
            }
            _ => {}
        }
        if let Some(result) = call.result {
            after.add(self.returned(number, path, result, owner));
        }
    }

    fn finish(mut self) -> (LocalFlow, Effect) {
        let mut outcomes = Vec::new();
        for (block, paths) in std::mem::take(&mut self.returns).iter() {
            let Some(value) = self.outline.blocks[block as usize].returns else { continue };
            for path in &paths.all {
                let (result, delta) = (self.range(path, value.atom), self.number(&path.delta));
                self.flow.returns.push((block, delta, result));
                self.effect.result = self.effect.result.max(match value.inside {
                    _ if result == Range::only(0) => Ownership::Fresh,
                    inside if inside == 0 || inside & !self.flow.own != 0 => Ownership::Unknown,
                    inside if inside & !path.fresh != 0 => Ownership::Own,
                    _ => Ownership::Fresh,
                });
                let delta = self.for_callers(path.delta.clone(), self.skeleton.returned(block));
                outcomes.push(Outcome { delta, result });
            }
        }
        self.effect.outcomes = self.told_apart(outcomes);
        self.flow.deltas = self.deltas.into_values();
        (self.flow, self.effect)
    }

    fn for_callers(&mut self, mut delta: LockDelta, returned: Option<Term>) -> LockDelta {
        let disturbed = delta.cancel(self.memory);
        self.effect.disturbs = self.memory.union(self.effect.disturbs, disturbed);
        delta.rename(|term| match returned.filter(|it| it.is_beside(term) && !it.is_loose) {
            _ if !is_local(term, |_| true) && !matches!(term.base, Symbol::Local(_)) => Some(term),
            Some(returned) => Term::of(RESULT).plus(i64::from(term.offset - returned.offset)),
            None => None,
        });
        delta
    }

    /// Joins the outcomes that a caller cannot tell apart by the result.
    fn told_apart(&mut self, outcomes: Vec<Outcome>) -> SmallVec<[Outcome; 1]> {
        let mut apart = SmallVec::<[Outcome; 1]>::new();
        for mut new in outcomes {
            while let Some(at) = apart.iter().position(|old| {
                old.result.meet(new.result).is_some()
                    || old.delta.is_like(&new.delta) && old.result.is_on_one_side_with(new.result)
            }) {
                let old = apart.remove(at);
                new.delta.join(&old.delta);
                new.result = new.result.join(old.result);
            }
            apart.push(new);
        }
        // Where a lock and its unlock both depend on a condition that is not followed, a path seems
        // to leave it held and another to release the caller's. The first is reported here, and the
        // second is kept as a disturbance, so that neither spreads through all callers.
        let unlocked = self.unlocked();
        for Outcome { delta, .. } in &mut apart {
            let mut paired = SmallSet::default();
            delta.held.retain(|held| {
                let stays = held.is_sure || !unlocked.contains(held.lock.object);
                paired
                    .raise_all(&[(held.lock.object, ())].into_iter().filter(|_| !stays).collect());
                stays
            });
            delta.released.retain(|&(lock, is_sure)| is_sure || !paired.contains(lock.object));
            for object in paired.keys() {
                self.effect.disturbs = self.memory.union(self.effect.disturbs, object.targets);
            }
        }
        apart
    }

    /// The locks that some call here releases.
    fn unlocked(&mut self) -> SmallSet<SyncObject> {
        let mut all = SmallSet::default();
        for number in (0..self.outline.calls.len() as u32).filter(|_| self.deltas.len() > 1) {
            let callees = self.variants.callees(self.id, number);
            let outcomes = callees.flat_map(|callee| &self.effects[callee as usize].outcomes);
            outcomes.flat_map(|it| &it.delta.released).for_each(|it| all.insert(it.0.object));
            for primitive in &self.skeleton.call(number).primitives {
                if let Sync::Unlock(lock) = primitive.sync {
                    all.insert(self.variant.lock(lock, self.memory).object);
                }
            }
        }
        all
    }
}

/// Whether the address depends on a value of this call for which `counts` holds.
fn is_local(term: Term, counts: impl Fn(Variable) -> bool) -> bool {
    term.symbols().any(|symbol| matches!(symbol, Symbol::Node(variable, _) if counts(variable.0)))
}
