//! Lets digests, locks and fresh objects flow down the calls, callers first.
//!
//! A *context* is a variant with the locks and the objects that it is entered with, and with the set
//! of digests that arrive that way. All callers come before a function, so where its entries are too
//! many they collapse together, and none is favoured.

mod events;
mod lives;

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::ordering::Ordering;
use crate::bitset::BitSet;
use crate::calls::fork_site;
use crate::collections::{Interner, OrderedMap, SmallSet};
use crate::digests::{Digests, Event, Hold, Phrase};
use crate::effects::locks::{Held, LockDelta};
use crate::effects::primitive::Primitive;
use crate::effects::skeleton::{Skeleton, Skeletons};
use crate::effects::variants::VariantId;
use crate::effects::{Effects, LARGE_GROUP, LocalFlow, LocalState};
use crate::memory::InstanceId;
use crate::summary::outline::Point;
use crate::summary::roots::{PARAMETERS, Roots, root_of_parameter};
use crate::trace::{DigestId, DigestSet, Role, Tables};
use crate::values::{Symbol, Term};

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
    joined: FxHashMap<(u32, u32), u32>,
    blurred: FxHashMap<u32, u32>,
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
    let (locks, locked, sure_locks, joined, blurred) = Default::default();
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
        joined,
        blurred,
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
            let pair = (mine.locks, entry.locks);
            let joined = self.joined.get(&pair).copied().unwrap_or_else(|| {
                let mut locks = LockDelta::clone(&self.locks[pair.0]);
                locks.join(&self.locks[pair.1]);
                let joined = self.number(locks);
                *self.joined.entry(pair).or_insert(joined)
            });
            mine.locks = self.blurred(draft.variant, joined);
        }
        mine.objects.fresh &= entry.objects.fresh;
        mine.objects.own &= entry.objects.own;
        mine.objects.given &= entry.objects.given;
        draft.digests = self.tables.digests.union(draft.digests, digests);
        before != (draft.entry, draft.digests)
    }

    /// The locks as a member of a large group sees them.
    fn blurred(&mut self, variant: VariantId, locks: u32) -> u32 {
        let variants = &self.effects.variants;
        if variants.groups[variants.group_of[variant as usize] as usize].len() <= LARGE_GROUP {
            return locks;
        }
        self.blurred.get(&locks).copied().unwrap_or_else(|| {
            let mut blurred = LockDelta::clone(&self.locks[locks]);
            blurred.blur(&mut self.tables.memory);
            let blurred = self.number(blurred);
            *self.blurred.entry(locks).or_insert(blurred)
        })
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

        let (mut departures, mut last) = (Vec::new(), None::<((Point, bool), u32)>);
        let mut depart = |this: &mut Self,
                          call: u32,
                          point: Point,
                          callee: VariantId,
                          by: Option<&Primitive>| {
            let passed = unlocked.get(point as usize).copied().unwrap_or(uniform);
            let Some(state) = flow.at(point).filter(|_| passed != DigestSet::EMPTY) else { return };
            let arguments = by.is_none().then_some((skeleton, call));
            let is_supposed = by.map_or(skeleton.call(call).is_guessed, |it| it.is_assumed);
            // All callees of a call are entered with the same locks.
            let way = (point, is_supposed);
            let locks = last.filter(|it| it.0 == way).map(|it| it.1).unwrap_or_else(|| {
                let locks = this.for_callee(numbers[state.delta as usize], arguments);
                match is_supposed {
                    true => this
                        .number(LockDelta { is_supposed, ..LockDelta::clone(&this.locks[locks]) }),
                    false => locks,
                }
            });
            last = Some((way, locks));
            let entry = Entry {
                locks: this.blurred(callee, locks),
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
