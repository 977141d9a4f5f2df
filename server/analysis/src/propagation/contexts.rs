//! Lets digests, locks and fresh objects flow down the calls, callers first.
//!
//! A *context* is a variant with the locks and the objects that it is entered with, and with the set
//! of digests that arrive that way. All callers come before a function, so where its entries are too
//! many they collapse together, and none is favoured.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::ordering::{Life, Ordering};
use crate::bitset::BitSet;
use crate::calls::{Cause, fork_site};
use crate::collections::{Interner, OrderedMap, SmallSet};
use crate::digests::{Digests, Event, Hold, Phrase, SyncObject, are_exclusive};
use crate::effects::locks::{Held, Lock, LockDelta};
use crate::effects::primitive::{Primitive, Sync};
use crate::effects::skeleton::{Skeleton, Skeletons};
use crate::effects::variants::VariantId;
use crate::effects::{Effects, LocalFlow, LocalState};
use crate::memory::InstanceId;
use crate::summary::outline::Point;
use crate::summary::roots::{PARAMETERS, Roots, root_of_parameter};
use crate::trace::{DigestId, DigestSet, Role, Tables};
use crate::values::{Symbol, Term};
use racelens_platform::LockMode;

/// A function that is entered in more ways than this has its entries collapsed.
const MOST_ENTRIES: usize = 16;

/// Code with no model that holds more callbacks than this is followed into them only under a lock.
const MOST_CALLBACKS: usize = 64;

pub struct Context {
    pub role: Role,
    pub instance: InstanceId,
    /// `None` for the life of a thread.
    pub view: Option<Arc<View>>,
    pub variant: Option<VariantId>,
    pub entry: DigestSet,
    /// Each call, or `None` for what runs without one, with its digests and the context it goes to.
    pub calls: Vec<(Option<u32>, DigestSet, u32)>,
    /// For a life, the instances that start it.
    pub starters: Vec<InstanceId>,
    /// The calls that may be refused a lock, since the thread may hold it already.
    pub refusals: Vec<u32>,
    pub events: Vec<Happening>,
    /// The ways into it were too many to keep apart.
    pub has_collapsed: bool,
}

pub struct Happening {
    pub call: Option<u32>,
    pub digests: DigestSet,
    pub event: Event,
    pub blocks: Option<Phrase>,
}

/// What holds at each point of a context.
#[derive(Debug, PartialEq, Eq)]
pub struct View {
    pub instance: InstanceId,
    pub flow: Arc<LocalFlow>,
    pub objects: Objects,
    /// By the number of a delta of the flow, the locks that are then held, and the digests.
    pub held: Box<[(Arc<LockDelta>, DigestSet)]>,
    /// In a function that orders threads, the digests by point.
    by_point: Box<[DigestSet]>,
}

/// What the parameters of a context are known to point to.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Objects {
    pub fresh: Roots,
    pub own: Roots,
    /// It was fresh when it was given to this thread, and to no other.
    pub given: Roots,
}

impl View {
    pub fn digests(&self, point: Point) -> DigestSet {
        let uniform = || Some(self.held[self.flow.at(point)?.delta as usize].1);
        self.by_point.get(point as usize).copied().or_else(uniform).unwrap_or_default()
    }

    /// Which of the roots are fresh, this thread's own, or given to it.
    pub fn roots(&self, state: LocalState) -> Objects {
        Objects {
            fresh: state.fresh & self.flow.own | state.fresh & self.objects.fresh,
            own: self.flow.own | self.objects.own,
            given: self.objects.given,
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Entry {
    /// A number of [`Solver::locks`].
    locks: u32,
    objects: Objects,
    /// The thread, or the call, is only assumed to exist.
    is_assumed: bool,
}

/// What keeps the entries of a function apart.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Detail {
    Everything,
    SureLocks,
    Nothing,
}

/// A context that is being worked out. Its digests hold no locks.
struct Draft {
    variant: VariantId,
    entry: Entry,
    digests: DigestSet,
}

struct Solver<'a> {
    skeletons: &'a Skeletons,
    effects: &'a Effects,
    ordering: &'a Ordering,
    disabled: &'a [String],
    tables: &'a mut Tables,
    locks: Interner<Arc<LockDelta>>,
    /// By variant, the ways in which callers outside its group enter it.
    arrivals: Vec<OrderedMap<Entry, DigestSet>>,
    locked: FxHashMap<(DigestSet, u32), DigestSet>,
    sure_locks: FxHashMap<u32, u32>,
}

/// A call, the digests at it, and the variant and the entry that it goes to.
struct Departure {
    call: Option<u32>,
    digests: DigestSet,
    to: (VariantId, Entry),
    passed: DigestSet,
}

pub fn solve(
    skeletons: &Skeletons,
    effects: &Effects,
    ordering: &Ordering,
    disabled: &[String],
    tables: &mut Tables,
) -> Vec<Context> {
    let (locks, locked, sure_locks) = Default::default();
    let arrivals = vec![OrderedMap::default(); effects.variants.count()];
    let mut solver = Solver {
        skeletons,
        effects,
        ordering,
        disabled,
        tables,
        locks,
        arrivals,
        locked,
        sure_locks,
    };
    solver.locks.intern(Arc::default());

    let (mut contexts, mut departures) = (Vec::new(), Vec::new());
    for life in &ordering.lives {
        let (context, leaving) = solver.life(life);
        solver.arrive(&leaving);
        contexts.push(context);
        departures.push(leaving);
    }
    let (mut numbers, mut details) = (FxHashMap::default(), FxHashMap::default());
    // What is only assumed comes last, and apart, so that it changes nothing about the rest.
    for is_assumed in [false, true] {
        for (group, members) in effects.variants.groups.iter().enumerate().rev() {
            let mut ways = [Detail::Everything, Detail::SureLocks, Detail::Nothing].into_iter();
            let solved = ways.find_map(|it| Some((it, solver.group(members, it, is_assumed)?)));
            let Some((detail, drafts)) = solved.filter(|it| !it.1.is_empty()) else { continue };
            details.insert((group as u32, is_assumed), detail);
            for (key, draft) in drafts {
                let (view, leaving) = solver.descend(&draft);
                solver.arrive(&leaving);
                numbers.insert(key, contexts.len() as u32);
                contexts.push(solver.context(&draft, view, detail != Detail::Everything));
                departures.push(leaving);
            }
        }
    }

    for (context, leaving) in contexts.iter_mut().zip(departures) {
        for Departure { call, digests, to: (variant, entry), .. } in leaving {
            let detail = details[&(effects.variants.group_of[variant as usize], entry.is_assumed)];
            let callee = numbers.get(&(variant, solver.key(entry, detail)));
            context.calls.extend(callee.map(|&callee| (call, digests, callee)));
        }
    }
    contexts
}

impl<'a> Solver<'a> {
    fn skeleton(&self, variant: VariantId) -> &'a Skeleton {
        self.skeletons.of(self.effects.variants.get(variant).instance)
    }

    fn only(&mut self, digest: DigestId) -> DigestSet {
        self.tables.digests.only(digest)
    }

    fn number(&mut self, locks: LockDelta) -> u32 {
        if locks.is_identity() { 0 } else { self.locks.intern(Arc::new(locks)) }
    }

    fn arrive(&mut self, departures: &[Departure]) {
        for &Departure { to: (variant, entry), passed, .. } in departures {
            let all = self.arrivals[variant as usize].entry(entry).or_default();
            *all = self.tables.digests.union(*all, passed);
        }
    }

    fn life(&mut self, life: &Life) -> (Context, Vec<Departure>) {
        let routines = life.stages.iter().filter(|stage| !stage.2);
        let effects = routines.map(|stage| &self.effects.effects[stage.0 as usize]);
        let (mut at_return, mut late) = (None::<LockDelta>, LockDelta::default());
        for effect in effects {
            for mut delta in effect.outcomes.iter().map(|outcome| outcome.delta.clone()) {
                delta.released.clear();
                delta.rename(|_| None);
                late.join(&delta);
                at_return.get_or_insert_with(|| delta.clone()).join(&delta);
            }
            for object in effect.held_when_leaving.iter().flat_map(SmallSet::keys) {
                late.join(&LockDelta { held: vec![Held::leaked(object)], ..LockDelta::default() });
            }
        }
        late.is_supposed = life.is_exit_supposed;
        let cause = self.ordering.threads.cause(self.tables.digest(life.start).thread.id);
        let is_assumed = cause.is_some_and(|cause| cause != Cause::Exported);
        let (late, at_return) = (self.number(late), self.number(at_return.unwrap_or_default()));
        let given = Roots::from(
            life.started_by.iter().all(|&it| self.gives_fresh(it)) && !life.started_by.is_empty(),
        );
        let mut departures = Vec::new();
        for &(variant, digest, is_late) in &life.stages {
            let objects = Objects { given: if is_late { 0 } else { given }, ..Objects::default() };
            let is_assumed = is_assumed || (is_late && life.is_exit_supposed);
            let (entry, passed) = (
                Entry { locks: if is_late { late } else { 0 }, objects, is_assumed },
                self.only(digest),
            );
            let digests = self.with_locks(passed, entry.locks);
            departures.push(Departure { call: None, digests, to: (variant, entry), passed });
        }
        let mut events = Vec::new();
        let may_exit = life.stages.iter().any(|it| self.effects.traits[it.0 as usize].ends_thread);
        let at_end = if may_exit { late } else { at_return };
        let end = life.end.map(|end| (end, Event::EndThread { is_cancelled: false }, at_end));
        for (digest, event, locks) in
            life.events.iter().map(|it| (it.0, it.1.clone(), 0)).chain(end)
        {
            let digests = self.only(digest);
            events.push(Happening {
                call: None,
                digests: self.with_locks(digests, locks),
                event,
                blocks: None,
            });
        }
        let context = Context {
            role: if life.is_main { Role::Program } else { Role::Thread },
            instance: life.routine,
            view: None,
            variant: None,
            entry: self.only(life.start),
            calls: Vec::new(),
            starters: life.started_by.iter().map(|it| self.skeleton(it.0).instance).collect(),
            refusals: Vec::new(),
            events,
            has_collapsed: false,
        };
        (context, departures)
    }

    /// Whether a creation gives its thread an object that no other can reach.
    fn gives_fresh(&self, (variant, call): (VariantId, u32)) -> bool {
        let (skeleton, flow) = (self.skeleton(variant), &self.effects.flows[variant as usize]);
        let fresh = flow
            .at(skeleton.outline.calls[call as usize].point)
            .map_or(0, |it| it.fresh & flow.own);
        skeleton.call(call).primitives.iter().all(|primitive| {
            let Sync::Create { argument: Some(index), .. } = primitive.sync else { return false };
            let inside = skeleton.arguments(call).get(usize::from(index)).map_or(0, |it| it.inside);
            inside != 0 && inside & !fresh == 0
        })
    }

    fn key(&mut self, entry: Entry, detail: Detail) -> Entry {
        let locks = match detail {
            Detail::Everything => return entry,
            Detail::SureLocks => self.sure_locks.get(&entry.locks).copied().unwrap_or_else(|| {
                let mut sure = LockDelta::clone(&self.locks[entry.locks]);
                sure.held.retain(|held| held.is_sure);
                sure.rename(|_| None);
                let sure = self.number(sure);
                *self.sure_locks.entry(entry.locks).or_insert(sure)
            }),
            Detail::Nothing => 0,
        };
        Entry { locks, objects: Objects::default(), ..entry }
    }

    /// The contexts of a group by their keys, unless a member has too many.
    fn group(
        &mut self,
        members: &[VariantId],
        detail: Detail,
        is_assumed: bool,
    ) -> Option<OrderedMap<(VariantId, Entry), Draft>> {
        let mut drafts: OrderedMap<(VariantId, Entry), Draft> = OrderedMap::default();
        let mut counts: FxHashMap<VariantId, usize> = FxHashMap::default();
        // Gives the number of the context if it has changed, or `Err` if it is one too many.
        let mut add =
            |this: &mut Self, drafts: &mut OrderedMap<_, Draft>, (variant, entry), digests| {
                let place = drafts.entry((variant, this.key(entry, detail)));
                let number = place.index() as u32;
                match place {
                    indexmap::map::Entry::Occupied(old) => {
                        Ok(this.widen(old.into_mut(), entry, digests).then_some(number))
                    }
                    indexmap::map::Entry::Vacant(new) => {
                        new.insert(Draft { variant, entry, digests });
                        let count = counts.entry(variant).or_default();
                        *count += 1;
                        if *count > MOST_ENTRIES { Err(()) } else { Ok(Some(number)) }
                    }
                }
            };
        for &member in members {
            for (entry, digests) in self.arrivals[member as usize]
                .clone()
                .into_iter()
                .filter(|it| it.0.is_assumed == is_assumed)
            {
                add(self, &mut drafts, (member, entry), digests).ok()?;
            }
        }
        let (variants, mut fits) = (&self.effects.variants, true);
        let group = variants.group_of[members[0] as usize];
        let recursive =
            (0..drafts.len() as u32).filter(|_| variants.is_recursive[members[0] as usize]);
        crate::fixpoint::solve(recursive, |number, waiting| {
            let (_, departures) = self.descend(&drafts[number as usize]);
            for departure in departures.iter().filter(|it| {
                variants.group_of[it.to.0 as usize] == group && it.to.1.is_assumed == is_assumed
            }) {
                match add(self, &mut drafts, departure.to, departure.passed) {
                    Ok(changed) => changed.into_iter().for_each(|changed| waiting.push(changed)),
                    Err(()) => {
                        fits = false;
                        return waiting.abandon();
                    }
                }
            }
        });
        fits.then_some(drafts)
    }

    /// Returns whether the context has changed.
    fn widen(&mut self, draft: &mut Draft, entry: Entry, digests: DigestSet) -> bool {
        let (before, mine) = ((draft.entry, draft.digests), &mut draft.entry);
        if mine.locks != entry.locks {
            let mut locks = LockDelta::clone(&self.locks[mine.locks]);
            locks.join(&self.locks[entry.locks]);
            mine.locks = self.number(locks);
        }
        mine.objects.fresh &= entry.objects.fresh;
        mine.objects.own &= entry.objects.own;
        mine.objects.given &= entry.objects.given;
        draft.digests = self.tables.digests.union(draft.digests, digests);
        before != (draft.entry, draft.digests)
    }

    fn with_locks(&mut self, digests: DigestSet, locks: u32) -> DigestSet {
        if locks == 0 {
            return digests;
        }
        *self.locked.entry((digests, locks)).or_insert_with(|| {
            let (locks, mut lockset) = (&self.locks[locks], Digests::start().lockset);
            for Held { lock, mode, is_sure, .. } in &locks.held {
                let old = lockset.held.get(lock.object).copied().unwrap_or(Hold::new(0, 0, *mode));
                let hold =
                    Hold::new(old.least + u8::from(*is_sure), old.most + 1, old.mode.max(*mode));
                lockset.held.set(lock.object, hold);
            }
            let fork = locks.fork.map(|site| Event::Fork(fork_site(site.0, site.1)));
            let events: Vec<_> =
                fork.into_iter().chain(locks.is_supposed.then_some(Event::Suppose)).collect();
            self.tables.changed(digests, |digests, _| {
                digests.lockset = lockset.clone();
                for event in &events {
                    _ = digests.step(event, None, self.disabled).map(|after| *digests = after);
                }
            })
        })
    }

    /// The digests at a point of a function that orders threads, without their locks.
    fn ordered(&mut self, draft: &Draft, point: Point) -> DigestSet {
        let group = self.effects.variants.group_of[draft.variant as usize];
        let entries = self.tables.digests.bits(draft.digests).iter();
        let all: BitSet = entries
            .flat_map(|it| self.ordering.at(group, DigestId(it), point))
            .map(|it| it.0)
            .collect();
        self.tables.digests.set_of(all)
    }

    fn descend(&mut self, draft: &Draft) -> (View, Vec<Departure>) {
        let (effects, index) = (self.effects, draft.variant as usize);
        let instance = effects.variants.get(draft.variant).instance;
        let (skeleton, flow) = (self.skeletons.of(instance), &effects.flows[index]);
        let (orders, is_uniform) =
            (effects.traits[index].orders, effects.variants.is_recursive[index]);
        let uniform = if orders && is_uniform { self.ordered(draft, 0) } else { draft.digests };

        let mut at_entry = LockDelta::clone(&self.locks[draft.entry.locks]);
        at_entry.disturb(effects.effects[index].disturbs, &mut self.tables.memory);
        let mut numbers = Vec::with_capacity(flow.deltas.len());
        for delta in &flow.deltas {
            let mut locks = at_entry.clone();
            locks.append(delta, &mut self.tables.memory);
            locks.released.clear();
            locks.held.iter_mut().for_each(|held| held.since = SmallSet::default());
            numbers.push(self.number(locks));
        }
        let held = numbers
            .iter()
            .map(|&it| (self.locks[it].clone(), self.with_locks(uniform, it)))
            .collect();
        let points = (0..skeleton.outline.points() as u32).filter(|_| orders && !is_uniform);
        let unlocked: Vec<_> = points.map(|point| self.ordered(draft, point)).collect();
        let by_point = unlocked.iter().zip(0..).map(|(&digests, point)| {
            flow.at(point)
                .map_or(DigestSet::EMPTY, |it| self.with_locks(digests, numbers[it.delta as usize]))
        });
        let by_point = by_point.collect();
        let view =
            View { instance, flow: flow.clone(), objects: draft.entry.objects, held, by_point };

        let mut departures = Vec::new();
        let mut depart = |this: &mut Self,
                          call: u32,
                          point: Point,
                          callee: VariantId,
                          by: Option<&Primitive>| {
            let passed = unlocked.get(point as usize).copied().unwrap_or(uniform);
            let Some(state) = flow.at(point).filter(|_| passed != DigestSet::EMPTY) else { return };
            let locks = numbers[state.delta as usize];
            let arguments = by.is_none().then_some((skeleton, call));
            let mut locks = this.for_callee(locks, arguments);
            let is_supposed = by.map_or(skeleton.call(call).is_guessed, |it| it.is_assumed);
            if is_supposed {
                locks =
                    this.number(LockDelta { is_supposed, ..LockDelta::clone(&this.locks[locks]) });
            }
            let entry = Entry {
                locks,
                is_assumed: draft.entry.is_assumed || is_supposed,
                objects: arguments.map_or(Objects::default(), |_| {
                    passed_objects(
                        skeleton,
                        call,
                        view.roots(state),
                        this.skeleton(callee).shared_parameters,
                    )
                }),
            };
            departures.push(Departure {
                call: Some(call),
                digests: view.digests(point),
                to: (callee, entry),
                passed,
            });
        };
        for call in flow.reached_calls(&skeleton.outline) {
            let point = skeleton.outline.calls[call as usize].point;
            for callee in effects.variants.callees(draft.variant, call) {
                depart(self, call, point, callee, None);
            }
            let held = flow.at(point).map(|it| &view.held[it.delta as usize].0.held);
            let is_locked = held.is_some_and(|held| held.iter().any(|it| it.is_sure));
            for primitive in &skeleton.call(call).primitives {
                // Assumed threads run them too, and without a lock here they do the same.
                if primitive.is_assumed && primitive.routines.len() > MOST_CALLBACKS && !is_locked {
                    continue;
                }
                for &routine in &primitive.routines {
                    depart(self, call, point + 1, effects.variants.plain(routine), Some(primitive));
                }
            }
        }
        (view, departures)
    }

    /// The same locks, with their addresses in terms of a call's arguments.
    fn for_callee(&mut self, locks: u32, arguments: Option<(&Skeleton, u32)>) -> u32 {
        let is_common = |term: Term| term.symbols().all(|it| matches!(it, Symbol::Object(_)));
        if self.locks[locks].held.iter().all(|held| held.lock.term.is_none_or(is_common)) {
            return locks;
        }
        let given: Vec<(Term, u16)> = arguments.map_or(Vec::new(), |(skeleton, call)| {
            let indexes = 0..skeleton.arguments(call).len() as u16;
            indexes
                .filter_map(|it| {
                    Some((skeleton.term(call, it.into()).filter(|it| !it.is_loose)?, it))
                })
                .collect()
        });
        let mut renamed = LockDelta::clone(&self.locks[locks]);
        renamed.rename(|term| match given.iter().find(|it| it.0.is_beside(term)) {
            Some(&(beside, index)) if !term.is_loose => Term::of(Symbol::Outer(index))
                .plus(i64::from(term.offset) - i64::from(beside.offset)),
            _ => term.renamed(&mut |symbol| {
                let (same, index) =
                    given.iter().find(|it| it.0.base == symbol && it.0.index.is_none())?;
                Some((Symbol::Outer(*index), -same.offset))
            }),
        });
        self.number(renamed)
    }

    fn context(&mut self, draft: &Draft, view: View, has_collapsed: bool) -> Context {
        let (skeleton, variant) =
            (self.skeletons.of(view.instance), self.effects.variants.get(draft.variant));
        let held_at = |call: u32| {
            let point = skeleton.outline.calls[call as usize].point;
            Some((&view.held[view.flow.at(point)?.delta as usize].0, view.digests(point)))
        };
        let (mut events, mut refusals) = (Vec::new(), Vec::new());
        for (call, digest, event, blocks) in
            self.ordering.events.get(&draft.variant).into_iter().flatten()
        {
            let Some((held, _)) = held_at(*call) else { continue };
            // The creation lockset needs every unlock to be tied to its lock, so it is left to layer 5.
            let locks = if matches!(event, Event::Create { .. }) {
                0
            } else {
                self.locks.intern(held.clone())
            };
            let digests = self.only(*digest);
            let digests = self.with_locks(digests, locks);
            events.push(Happening {
                call: Some(*call),
                digests,
                event: event.clone(),
                blocks: *blocks,
            });
        }
        for (call, number) in skeleton.calls.iter().zip(0..) {
            for primitive in &call.primitives {
                let Some((held, digests)) = held_at(number) else { continue };
                let memory = &mut self.tables.memory;
                let lock = primitive.sync.lock().map(|lock| variant.lock(lock, memory));
                let mut unlock = |lock: Lock, to_wait, may_miss| Event::Unlock {
                    lock: lock.object,
                    candidates: held.candidates(lock, memory),
                    to_wait,
                    may_miss,
                };
                let take = |lock: SyncObject, mode, waits, is_held| Event::Lock {
                    lock,
                    mode,
                    waits,
                    is_held,
                };
                let mut note = |event, digests| {
                    events.push(Happening { call: Some(number), digests, event, blocks: None })
                };
                primitive.notes.iter().for_each(|event| note(event.clone(), digests));
                match (&primitive.sync, lock) {
                    (&Sync::Lock { mode, waits, .. }, Some(lock)) => {
                        let earlier = held.holds(lock);
                        if primitive.refusal.is_some()
                            && earlier.is_some_and(|it| are_exclusive(it.mode, mode))
                        {
                            refusals.push(number);
                        }
                        note(take(lock.object, mode, waits, earlier.is_some()), digests)
                    }
                    (Sync::Unlock(_), Some(lock)) => note(unlock(lock, false, false), digests),
                    (Sync::MayUnlock(_), Some(lock)) if !held.held.is_empty() => {
                        note(unlock(lock, true, true), digests)
                    }
                    (Sync::Wait(_), Some(lock)) => {
                        note(unlock(lock, true, false), digests);
                        let mut rest = LockDelta::clone(held);
                        rest.release(lock, true, memory);
                        rest.released.clear();
                        let unlocked = self
                            .ordered_or_entry(draft, skeleton.outline.calls[number as usize].point);
                        let rest = self.number(rest);
                        note(
                            take(lock.object, LockMode::Exclusive, true, false),
                            self.with_locks(unlocked, rest),
                        );
                    }
                    (Sync::Destroy(_), Some(lock)) => {
                        let candidates =
                            held.holds(lock).map(|held| held.lock.object).into_iter().collect();
                        note(Event::DestroyLock { candidates }, digests)
                    }
                    _ => {}
                }
            }
        }
        Context {
            role: Role::Call,
            instance: view.instance,
            entry: self.with_locks(draft.digests, draft.entry.locks),
            view: Some(Arc::new(view)),
            variant: Some(draft.variant),
            calls: Vec::new(),
            starters: Vec::new(),
            refusals,
            events,
            has_collapsed,
        }
    }

    fn ordered_or_entry(&mut self, draft: &Draft, point: Point) -> DigestSet {
        if self.effects.traits[draft.variant as usize].orders {
            self.ordered(draft, point)
        } else {
            draft.digests
        }
    }
}

/// What a call's arguments are known to point to. Only `wanted` parameters can matter.
fn passed_objects(skeleton: &Skeleton, call: u32, known: Objects, wanted: Roots) -> Objects {
    let (arguments, mut passed) = (skeleton.arguments(call), Objects::default());
    for (index, argument) in arguments.iter().enumerate().filter(|it| it.1.inside != 0) {
        let root = root_of_parameter(index) & wanted & PARAMETERS;
        let among = |roots: Roots| if argument.inside & !roots == 0 { root } else { 0 };
        // The callee could not tell that publishing one of two such arguments publishes both.
        let is_alone = arguments.iter().filter(|it| it.carries & argument.inside != 0).count() == 1;
        passed.fresh |= among(if is_alone { known.fresh } else { 0 });
        passed.own |= among(known.own);
        passed.given |= among(known.given);
    }
    passed
}
