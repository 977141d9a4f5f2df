//! Follows each thread through the functions that order threads, with one digest per point.
//!
//! These digests hold no locks, which layer 2 has followed already. A function is tabulated by the
//! digest that it is entered with. A recursive group may do all that its members do, any number of
//! times and in any order.

mod events;

use std::rc::Rc;

use rustc_hash::{FxHashMap, FxHashSet};
use smallvec::SmallVec;

use crate::calls::Cause;
use crate::collections::{Interner, OrderedMap, OrderedSet, with_stack};
use crate::digests::{Digests, Event, Phrase, ThreadId};
use crate::effects::primitive::{Primitive, Sync};
use crate::effects::skeleton::Skeletons;
use crate::effects::variants::VariantId;
use crate::effects::{Effects, Traits};
use crate::memory::InstanceId;
use crate::points_to::Entries;
use crate::summary::outline::Point;
use crate::trace::{DigestId, Tables, Threads};

/// How many calls tell apart the threads that one site creates.
const CALL_STRING_LENGTH: usize = 2;
/// Threads are told apart by this many ancestors.
const THREAD_DEPTH: usize = 2;

const FEW_ROUTINES: usize = 8;

/// A call of a variant.
pub type Call = (VariantId, u32);
/// The call, the digest before it, the event, and why it blocks if it does.
type Occurrence = (u32, DigestId, Event, Option<Phrase>);
type CallString = SmallVec<[(InstanceId, u32); CALL_STRING_LENGTH]>;

#[derive(Default)]
pub struct Ordering {
    pub threads: Threads,
    pub lives: Vec<Life>,
    pub events: FxHashMap<VariantId, OrderedSet<Occurrence>>,
    /// By group and entry digest.
    courses: FxHashMap<(u32, DigestId), SmallVec<[Course; 1]>>,
}

/// One thread from one start.
pub struct Life {
    pub start: DigestId,
    pub routine: InstanceId,
    pub is_main: bool,
    /// Only code with no model may make it run exit handlers.
    pub is_exit_supposed: bool,
    /// The calls that start it. One with none runs from the start of the program.
    pub started_by: Vec<Call>,
    /// The functions that it runs without a call, each with its digest, and whether that is after
    /// the routine has ended.
    pub stages: Vec<(VariantId, DigestId, bool)>,
    pub events: Vec<(DigestId, Event)>,
    pub end: Option<DigestId>,
}

#[derive(Clone)]
enum Course {
    Uniform(DigestId),
    ByPoint(Vec<Option<DigestId>>),
}

impl Ordering {
    /// The digests at a point of a variant of this group, given that at its entry.
    pub fn at(&self, group: u32, entry: DigestId, point: Point) -> impl Iterator<Item = DigestId> {
        self.courses.get(&(group, entry)).into_iter().flatten().filter_map(move |it| match it {
            &Course::Uniform(digest) => Some(digest),
            Course::ByPoint(digests) => digests[point as usize],
        })
    }
}

#[derive(Clone)]
enum Logged {
    Event(Call, DigestId, Event, Option<Phrase>),
    Run(usize),
    Start(Call, InstanceId, DigestId),
}

/// How some code ends, and what happens in it.
#[derive(Clone, Default)]
struct Passage {
    returns: Option<DigestId>,
    /// At a jump, or at an end of the thread or of the process.
    leaves: Option<DigestId>,
    anywhere: Option<DigestId>,
    log: Vec<Logged>,
    /// The recursive group that it is, whose calls of itself add nothing.
    within: Option<u32>,
}

struct Run {
    group: u32,
    entry: DigestId,
    course: Course,
    passage: Passage,
}

struct Solver<'a> {
    skeletons: &'a Skeletons,
    effects: &'a Effects,
    entries: &'a Entries,
    disabled: &'a [String],
    tables: &'a mut Tables,
    threads: Threads,
    call_strings: Interner<CallString>,
    known: FxHashMap<(u32, DigestId, u32), usize>,
    runs: Vec<Run>,
    /// An assumed thread starts alike wherever that is, so each call is noted once.
    assumptions: FxHashSet<(Call, ThreadId, InstanceId, usize)>,
    assumed_starts: Vec<(Call, InstanceId, DigestId)>,
    /// For a primitive with many routines, one of each kind that the digests can tell apart.
    distinct: FxHashMap<(Call, usize), Rc<[InstanceId]>>,
    steps: FxHashMap<(DigestId, Event), Result<DigestId, Phrase>>,
    /// By recursive group, its calls that order threads by themselves or outside it.
    ordering_calls: FxHashMap<u32, Rc<[Call]>>,
}

pub fn solve(
    skeletons: &Skeletons,
    effects: &Effects,
    entries: &Entries,
    disabled: &[String],
    tables: &mut Tables,
) -> Ordering {
    let (threads, call_strings, known, runs, assumptions, assumed_starts) = Default::default();
    let (distinct, steps, ordering_calls) = Default::default();
    let mut solver = Solver {
        skeletons,
        effects,
        entries,
        disabled,
        tables,
        threads,
        call_strings,
        known,
        runs,
        assumptions,
        assumed_starts,
        distinct,
        steps,
        ordering_calls,
    };
    solver.call_strings.intern(CallString::new());
    let mut ordering = Ordering::default();
    let Some(first) = entries.all().next() else { return ordering };

    // Each start of a thread, with the calls that make it.
    let mut starts: OrderedMap<(InstanceId, DigestId), Vec<Call>> = OrderedMap::default();
    starts
        .insert((entries.main.unwrap_or(first), solver.tables.digest_id(Digests::start())), vec![]);
    let mut is_gathered = Vec::new();
    while let Some((&(routine, start), _)) = starts.get_index(ordering.lives.len()) {
        let (life, mut log) = solver.life(routine, start, ordering.lives.is_empty());
        ordering.lives.push(life);
        log.extend(solver.assumed_starts.drain(..).map(|it| Logged::Start(it.0, it.1, it.2)));
        is_gathered.resize(solver.runs.len(), false);
        let mut next = 0;
        while let Some(logged) = log.get(next).cloned() {
            next += 1;
            match logged {
                Logged::Event((ROOT, _), digest, event, _) => ordering
                    .lives
                    .last_mut()
                    .into_iter()
                    .for_each(|it| it.events.push((digest, event.clone()))),
                Logged::Event((variant, call), digest, event, blocks) => {
                    ordering
                        .events
                        .entry(variant)
                        .or_default()
                        .insert((call, digest, event, blocks));
                }
                Logged::Start(call, routine, start) => starts
                    .entry((routine, start))
                    .or_default()
                    .extend((call.0 != ROOT).then_some(call)),
                Logged::Run(run) if !std::mem::replace(&mut is_gathered[run], true) => {
                    let Run { group, entry, course, passage } = &solver.runs[run];
                    log.extend_from_slice(&passage.log);
                    ordering.courses.entry((*group, *entry)).or_default().push(course.clone());
                    // The members of a group call each other with that digest.
                    if let Course::Uniform(inside) = *course {
                        ordering.courses.entry((*group, inside)).or_default().push(course.clone());
                    }
                }
                Logged::Run(_) => {}
            }
        }
    }
    for (life, mut calls) in ordering.lives.iter_mut().zip(starts.into_values()) {
        calls.dedup();
        life.started_by = calls;
    }
    Ordering { threads: solver.threads, ..ordering }
}

/// Stands for the caller of what runs without a call.
const ROOT: VariantId = u32::MAX;

impl Solver<'_> {
    fn join(&mut self, into: &mut Option<DigestId>, more: Option<DigestId>) -> bool {
        let Some(more) = more else { return false };
        let joined = into.map_or(more, |old| self.tables.merge(old, more));
        into.replace(joined) != Some(joined)
    }

    fn life(&mut self, routine: InstanceId, start: DigestId, is_main: bool) -> (Life, Vec<Logged>) {
        let (entries, variants) = (self.entries, &self.effects.variants);
        let (mut whole, mut stages, mut digest) = (Passage::default(), Vec::new(), Some(start));
        let mut stage =
            |this: &mut Self, digest, routines: &[InstanceId], is_late, whole: &mut _| {
                let inside = this.repeat(routines, digest, 0, whole);
                stages.extend(routines.iter().map(|&it| (variants.plain(it), inside, is_late)));
                inside
            };
        let mut routines = Vec::new();
        if is_main {
            digest =
                Some(self.assume((ROOT, 0), start, Cause::Callback, &entries.loose, &mut whole));
            let is_alone =
                |it: &InstanceId| !self.effects.traits[variants.plain(*it) as usize].orders;
            if entries.constructors.iter().filter(|it| !is_alone(it)).count() > 1 {
                digest = digest.map(|it| stage(self, it, &entries.constructors, false, &mut whole));
            } else {
                // The others change no digest, so they may all be taken to come before and after.
                let (others, one): (Vec<_>, Vec<_>) =
                    entries.constructors.iter().copied().partition(is_alone);
                digest.inspect(|&it| _ = stage(self, it, &others, false, &mut whole));
                for constructor in one.into_iter().map(|it| variants.plain(it)) {
                    routines.extend(digest.map(|it| (constructor, it, false)));
                    digest = digest.and_then(|it| self.enter(constructor, it, 0, &mut whole));
                    digest.inspect(|&it| _ = stage(self, it, &others, false, &mut whole));
                }
            }
            digest = digest.map(|it| {
                self.assume((ROOT, 0), it, Cause::Exported, &entries.exported, &mut whole)
            });
        }
        if let Some(routine) =
            (if is_main { entries.main } else { Some(routine) }).map(|it| variants.plain(it))
        {
            routines.extend(digest.map(|it| (routine, it, false)));
            digest = digest.and_then(|it| self.enter(routine, it, 0, &mut whole));
        }

        let first = entries.constructors.iter().filter(|_| is_main);
        let mut traits = Traits::default();
        let run = routines.iter().map(|it| it.0).chain(first.map(|&it| variants.plain(it)));
        run.for_each(|variant| traits.add(self.effects.traits[variant as usize]));
        let mut at_exit = whole.leaves.filter(|_| traits.ends_process);
        self.join(&mut at_exit, digest.filter(|_| is_main));
        let mut end = digest.filter(|_| !is_main);
        self.join(&mut end, whole.leaves.filter(|_| traits.ends_thread));
        self.join(&mut end, whole.anywhere.filter(|_| self.skeletons.facts.cancels_anywhere));
        let end = end.map(|it| stage(self, it, &entries.at_thread_exit, true, &mut whole));
        // The last thread to end runs the handlers if the main thread has ended before it.
        self.join(&mut at_exit, end.filter(|_| is_main));
        for handlers in [&entries.at_process_exit, &entries.at_quick_exit] {
            at_exit.inspect(|&it| _ = stage(self, it, handlers, true, &mut whole));
        }
        routines.append(&mut stages);
        let (started_by, events) = Default::default();
        let is_exit_supposed = !is_main && !traits.calls_exit && !traits.ends_thread;
        (
            Life {
                start,
                routine,
                is_main,
                is_exit_supposed,
                started_by,
                stages: routines,
                events,
                end,
            },
            whole.log,
        )
    }

    /// The digest after a variant returns, if it can.
    fn enter(
        &mut self,
        callee: VariantId,
        digest: DigestId,
        calls: u32,
        outer: &mut Passage,
    ) -> Option<DigestId> {
        let (effect, traits) =
            (&self.effects.effects[callee as usize], self.effects.traits[callee as usize]);
        self.join(&mut outer.anywhere, Some(digest));
        let group = self.effects.variants.group_of[callee as usize];
        if !traits.orders || outer.within == Some(group) {
            self.join(&mut outer.leaves, effect.held_when_leaving.as_ref().map(|_| digest));
            return (!effect.outcomes.is_empty()).then_some(digest);
        }
        let is_recursive = self.effects.variants.is_recursive[callee as usize];
        let key = (group, digest, if traits.spawns && !is_recursive { calls } else { 0 });
        let run = self.known.get(&key).copied().unwrap_or_else(|| {
            let (course, passage) = with_stack(|| match is_recursive {
                true => self.run_group(group, digest),
                false => self.run(callee, digest, key.2),
            });
            self.runs.push(Run { group, entry: digest, course, passage });
            self.known.insert(key, self.runs.len() - 1);
            self.runs.len() - 1
        });
        let Passage { returns, leaves, anywhere, .. } = self.runs[run].passage;
        self.join(&mut outer.leaves, leaves.filter(|_| effect.held_when_leaving.is_some()));
        self.join(&mut outer.anywhere, anywhere);
        outer.log.push(Logged::Run(run));
        returns
    }

    fn run(&mut self, variant: VariantId, entry: DigestId, calls: u32) -> (Course, Passage) {
        let outline = &*self.skeletons.of(self.effects.variants.get(variant).instance).outline;
        let flow = &self.effects.flows[variant as usize];
        let (mut at, mut whole) = (vec![None; outline.points()], Passage::default());
        let mut logs = vec![Vec::new(); outline.blocks.len()];
        at[0] = Some(entry);
        whole.anywhere = Some(entry);
        let mut landing = entry;
        crate::fixpoint::solve([0], |index, waiting| {
            let (start, end) = (outline.start_of(index), outline.end_of(index));
            let mut digest = at[start as usize];
            let mut numbers = outline.calls_in(index).peekable();
            for point in (start..end).step_by(2) {
                let number = numbers.next_if(|&it| outline.calls[it as usize].point == point);
                if let (Some(number), Some(before)) = (number, digest) {
                    let (inside, after) =
                        self.call((variant, number), before, calls, landing, &mut whole);
                    (at[point as usize + 1], digest) = (inside, after);
                }
                digest = digest.filter(|_| flow.at(point + 2).is_some());
                at[point as usize + 2] = digest;
            }
            logs[index as usize] = std::mem::take(&mut whole.log);
            let block = &outline.blocks[index as usize];
            for edge in
                block.edges.iter().filter(|edge| flow.at(outline.start_of(edge.to)).is_some())
            {
                if self.join(&mut at[outline.start_of(edge.to) as usize], digest) {
                    waiting.push(edge.to);
                }
            }
            self.join(&mut whole.returns, digest.filter(|_| block.returns.is_some()));
            let anywhere = whole.anywhere.unwrap_or(entry);
            if outline.sets_jumps && std::mem::replace(&mut landing, anywhere) != anywhere {
                (0..outline.blocks.len() as u32).for_each(|block| waiting.push(block));
            }
        });
        whole.log = logs.concat();
        (Course::ByPoint(at), whole)
    }

    fn ordering_calls(&mut self, group: u32) -> Rc<[Call]> {
        if let Some(known) = self.ordering_calls.get(&group) {
            return known.clone();
        }
        let Effects { variants, flows, traits, .. } = self.effects;
        let mut ordering = Vec::new();
        for &member in &variants.groups[group as usize] {
            let skeleton = self.skeletons.of(variants.get(member).instance);
            let orders = |callee: VariantId| {
                traits[callee as usize].orders && variants.group_of[callee as usize] != group
            };
            let calls = flows[member as usize].reached_calls(&skeleton.outline).filter(|&call| {
                let mut primitives = skeleton.call(call).primitives.iter();
                variants.callees(member, call).any(orders)
                    || primitives.any(|it| {
                        it.orders() || it.routines.iter().any(|&it| orders(variants.plain(it)))
                    })
            });
            ordering.extend(calls.map(|call| (member, call)));
        }
        self.ordering_calls.entry(group).or_insert(ordering.into()).clone()
    }

    fn run_group(&mut self, group: u32, entry: DigestId) -> (Course, Passage) {
        let (ordering, mut digest) = (self.ordering_calls(group), entry);
        loop {
            let mut whole =
                Passage { anywhere: Some(digest), within: Some(group), ..Passage::default() };
            ordering.iter().for_each(|&call| _ = self.call(call, digest, 0, digest, &mut whole));
            if whole.anywhere == Some(digest) {
                let end = Some(digest);
                return (Course::Uniform(digest), Passage { returns: end, leaves: end, ..whole });
            }
            digest = whole.anywhere.unwrap_or(digest);
        }
    }

    /// Returns the digest that its routines start with, and that after it.
    fn call(
        &mut self,
        call @ (variant, number): Call,
        before: DigestId,
        calls: u32,
        landing: DigestId,
        whole: &mut Passage,
    ) -> (Option<DigestId>, Option<DigestId>) {
        let variants = &self.effects.variants;
        let instance = variants.get(variant).instance;
        let resolved = self.skeletons.of(instance).call(number);
        let (mut inside, mut after) = (None, None);
        if resolved.bodies.is_empty() && resolved.primitives.is_empty() {
            after = Some(before);
        }
        let mut longer = self.call_strings[calls].clone();
        longer.drain(..longer.len().saturating_sub(CALL_STRING_LENGTH - 1));
        longer.push((instance, number));
        let calls = self.call_strings.intern(longer);
        for callee in variants.callees(variant, number) {
            let returned = self.enter(callee, before, calls, whole);
            self.join(&mut after, returned);
        }
        for (index, primitive) in resolved.primitives.iter().enumerate() {
            let mut digest = before;
            for (cause, routines) in &primitive.assumed {
                digest = self.assume(call, digest, *cause, routines, whole);
            }
            let (during, done) = match primitive.sync {
                Sync::Once(control) => self.once(call, digest, control, primitive, whole),
                _ => {
                    let during = self.run_routines((call, index), primitive, digest, calls, whole);
                    (Some(during), self.synchronise(call, during, calls, primitive, whole))
                }
            };
            self.join(&mut inside, during);
            self.join(&mut whole.leaves, during.filter(|_| primitive.may_leave()));
            self.join(&mut after, done.filter(|_| primitive.result.is_some()));
            self.join(
                &mut after,
                during.filter(|_| primitive.failure.or(primitive.refusal).is_some()),
            );
            self.join(
                &mut after,
                matches!(primitive.sync, Sync::SetJump { .. }).then_some(landing),
            );
        }
        self.join(&mut whole.anywhere, inside);
        self.join(&mut whole.anywhere, after);
        (inside, after)
    }

    fn run_routines(
        &mut self,
        place: (Call, usize),
        primitive: &Primitive,
        start: DigestId,
        calls: u32,
        whole: &mut Passage,
    ) -> DigestId {
        let (mut digest, all) = (start, &primitive.routines[..]);
        let fewer = (all.len() > FEW_ROUTINES).then(|| self.distinct(place, all));
        loop {
            let mut caught =
                Some(self.repeat(fewer.as_deref().unwrap_or(all), digest, calls, whole));
            let may_catch = primitive.catches_jumps && !primitive.routines.is_empty();
            if !self.join(&mut caught, whole.leaves.filter(|_| may_catch)) {
                return caught.unwrap_or(digest);
            }
            digest = caught.unwrap_or(digest);
        }
    }

    /// The digest that covers any number of runs of these routines.
    fn repeat(
        &mut self,
        routines: &[InstanceId],
        start: DigestId,
        calls: u32,
        whole: &mut Passage,
    ) -> DigestId {
        let (mut digest, logged) = (Some(start), whole.log.len());
        loop {
            let before = digest.unwrap_or(start);
            whole.log.truncate(logged);
            for &routine in routines {
                let after = self.enter(self.effects.variants.plain(routine), before, calls, whole);
                self.join(&mut digest, after);
            }
            if digest == Some(before) {
                return before;
            }
        }
    }

    fn distinct(&mut self, place: (Call, usize), routines: &[InstanceId]) -> Rc<[InstanceId]> {
        if let Some(known) = self.distinct.get(&place) {
            return known.clone();
        }
        let (Effects { variants, effects, traits, .. }, mut seen) =
            (self.effects, FxHashSet::default());
        let distinct = routines.iter().copied().filter(|&routine| {
            let variant = variants.plain(routine) as usize;
            let group = traits[variant].orders.then_some(variants.group_of[variant]);
            seen.insert((
                group,
                effects[variant].outcomes.is_empty(),
                effects[variant].held_when_leaving.is_some(),
            ))
        });
        self.distinct.entry(place).or_insert(distinct.collect()).clone()
    }
}
