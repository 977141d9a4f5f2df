//! Evidence for ranks from the shape of creations: which threads come in pools, and which one by one.
//!
//! A thread that is started again after a join which could not be proved seems to run beside its
//! earlier self. What tells it from a pool is that no loop starts it without passing a join.

use racelens_ir::{NodeId, Op, Operand};
use racelens_platform::Action;
use rustc_hash::{FxHashMap, FxHashSet};

use crate::bitset::BitSet;
use crate::digests::{Digests, Event, Status, SyncObject, ThreadId};
use crate::memory::{InstanceId, ObjectId, ObjectKey, Offsets};
use crate::points_to::Callee;
use crate::solved::Solved;
use crate::summary::{Body, direct_callee, successors};
use crate::trace::Role;

#[derive(Default)]
pub struct Rounds {
    /// The threads that one instance of their creator may surely run several of.
    repeated: BitSet,
    /// For a pool, the instances that are running while it is started.
    starters: FxHashMap<ThreadId, BitSet>,
    /// The threads that themselves make a join which is not proved.
    joiners: BitSet,
    /// Each thread with the siblings that it is started beside, with no join since their creation.
    beside: FxHashSet<(ThreadId, ThreadId)>,
    pub has_locks: bool,
    /// The mutexes of condition variables.
    waited_on: FxHashSet<SyncObject>,
}

impl Rounds {
    pub fn of(solved: &Solved) -> Self {
        let (mut rounds, mut loops) = (Self::default(), FxHashMap::default());
        for happening in &solved.round.events {
            if let Event::Unlock { lock, to_wait: true, .. } = happening.event {
                rounds.waited_on.insert(lock);
            }
            rounds.has_locks |= matches!(happening.event, Event::Lock { .. } | Event::CallOnce(_));
            if happening.event == Event::JoinUnknown {
                rounds.joiners.insert(solved.digest(happening.digest).thread.id.0);
            }
            let Event::Create { child, .. } = happening.event else { continue };
            let before = solved.digest(happening.digest);
            let running = before.thread.children.iter().filter(|it| *it.1 >= Status::One);
            let unjoined = running.filter(|it| !before.join.awaited.contains(it.0));
            rounds.beside.extend(unjoined.map(|it| (child, it.0)));
            if before.thread.status(child) < Status::One {
                continue;
            }
            let (at, creator) = ((happening.context, happening.place.node), before.thread.id);
            let pool =
                *loops.entry((at, creator)).or_insert_with(|| starting_loop(solved, at, creator));
            if pool.is_some()
                || has_array_of_handles(solved, at)
                || !(before.join.is_unsure || before.join.awaited.contains(child))
            {
                rounds.repeated.insert(child.0);
            }
            if let Some(context) = pool {
                rounds.starters.entry(child).or_default().add_all(&callers_of(solved, context));
            }
        }
        rounds
    }

    pub fn joins_unknown(&self, thread: ThreadId) -> bool {
        self.joiners.contains(thread.0)
    }

    pub fn starts_beside(&self, thread: ThreadId, sibling: ThreadId) -> bool {
        self.beside.contains(&(thread, sibling))
    }

    pub fn is_waited_on(&self, lock: SyncObject) -> bool {
        self.waited_on.contains(&lock)
    }

    /// Nothing but a join that was not proved speaks for two instances at once.
    fn looks_solo(&self, solved: &Solved, thread: ThreadId) -> bool {
        let threads = &solved.round.facts.thread;
        threads.is_solo(thread)
            || (!self.repeated.contains(thread.0)
                && solved.tables.threads.calls_of(thread).is_some()
                && threads.parent(thread).is_some_and(|parent| self.looks_solo(solved, parent)))
    }

    /// Whether the two would be ordered if the first one's thread ran in one round at a time.
    pub fn may_take_turns(&self, solved: &Solved, mine: &Digests, theirs: &Digests) -> bool {
        let (threads, me) = (&solved.round.facts.thread, mine.thread.id);
        let is_quiet = |child| mine.thread.status(child) < Status::One;
        self.looks_solo(solved, me)
            && (me == theirs.thread.id
                || threads.branch(me, theirs.thread.id).is_some_and(is_quiet))
    }

    /// Whether all threads of a pool get the same one: it is allocated once before they start.
    pub fn is_one_per_pool(&self, solved: &Solved, object: ObjectId, thread: ThreadId) -> bool {
        let (memory, points_to) = (&solved.tables.memory, &solved.world.points_to);
        let ObjectKey::Heap { instance, call } = memory.key(object) else { return false };
        let site = |(instance, call): (InstanceId, u32)| {
            &solved.world.summary(solved.world.function_of(instance)).constraints.calls
                [call as usize]
        };
        let made_for = |at: &(InstanceId, u32)| points_to.instance(at.0).made_for;
        let chain = std::iter::successors(Some((instance, call)), made_for);
        let mut once = chain.take_while(|&at| !site(at).in_loop);
        !memory.object(object).is_summary
            && self.starters.get(&thread).is_some_and(|all| once.any(|at| all.contains(at.0.0)))
    }
}

/// Whether a creation stores its handle at an index that varies.
fn has_array_of_handles(solved: &Solved, (context, node): (usize, NodeId)) -> bool {
    let (world, instance) = (&solved.world, solved.round.contexts[context].instance);
    let summary = world.summary(world.function_of(instance));
    let model = summary
        .body
        .op(Operand::Node(node))
        .and_then(direct_callee)
        .and_then(|it| world.points_to.model(it));
    let Some(&Action::Create { handle: Some(index), .. }) = model.map(|it| &it.action) else {
        return false;
    };
    let call = &summary.constraints.calls[summary.wiring.call_of[node.0 as usize] as usize];
    let handle = call.arguments.get(usize::from(index)).and_then(|it| it.pointer.as_ref());
    handle.is_some_and(|it| {
        let mut regions =
            solved.tables.memory.regions(world.points_to.targets(instance, it.variable));
        regions.any(|it| it.offsets.exact().is_none() && it.offsets != Offsets::ANYWHERE)
    })
}

/// The context with a loop that comes back to a creation, or to a call of it, and passes no join.
fn starting_loop(solved: &Solved, start: (usize, NodeId), creator: ThreadId) -> Option<usize> {
    let (mut waiting, mut seen) = (vec![start], BitSet::default());
    while let Some((context, node)) = waiting.pop() {
        let explored = &solved.round.contexts[context];
        if explored.role != Role::Call {
            continue;
        } else if repeats_unjoined(solved, explored.instance, node) {
            return Some(context);
        } else if !solved.world.traits(explored.instance).joins && seen.insert(context as u32) {
            let is_creator =
                |digests| solved.round.digests.members(digests).any(|it| it.thread.id == creator);
            let calls = solved.round.callers(context).filter(|it| is_creator(it.1.digests));
            waiting.extend(calls.map(|(caller, call)| (caller, call.node)));
        }
    }
    None
}

fn repeats_unjoined(solved: &Solved, instance: InstanceId, node: NodeId) -> bool {
    let world = &solved.world;
    let summary = world.summary(world.function_of(instance));
    let (body, calls) = (&summary.body, &world.points_to.instance(instance).calls);
    let joins = |callee: &Callee| match *callee {
        Callee::Body(body) => world.traits(body).joins,
        Callee::Library(name) => {
            world.points_to.model(name).is_some_and(|it| matches!(it.action, Action::Join { .. }))
        }
        Callee::Unknown(_) => false,
    };
    let may_join = |&node: &NodeId| {
        matches!(body.op(Operand::Node(node)), Some(Op::Call(_)))
            && calls[summary.wiring.call_of[node.0 as usize] as usize].callees.iter().any(joins)
    };
    let Some(&home) = body.block_of.get(node.0 as usize) else { return false };
    let (mut waiting, mut seen) = (vec![home], BitSet::default());
    while let Some(block) = waiting.pop().and_then(|it| body.blocks.get(it as usize)) {
        // A loop of joins that runs no time at all is still between two rounds.
        let leads_to_join = || {
            let next = successors(&block.exit).into_iter().filter(|&it| it != home);
            let mut joining =
                next.filter(|&it| body.blocks[it as usize].nodes.iter().any(may_join));
            joining.any(|it| repeats_without(body, it, home))
        };
        if block.in_loop
            && !block.nodes.iter().any(may_join)
            && (seen.is_empty() || !leads_to_join())
        {
            waiting.extend(successors(&block.exit).into_iter().filter(|&it| seen.insert(it)));
        }
    }
    seen.contains(home)
}

/// Whether a block is in a loop that does not pass another.
fn repeats_without(body: &Body, block: u32, other: u32) -> bool {
    let (mut waiting, mut seen) = (vec![block], BitSet::default());
    while let Some(next) = waiting.pop() {
        let targets = successors(&body.blocks[next as usize].exit).into_iter();
        waiting.extend(targets.filter(|&it| it != other && seen.insert(it)));
    }
    seen.contains(block)
}

/// The instances of a context and of all that may have called it.
fn callers_of(solved: &Solved, context: usize) -> BitSet {
    let (mut waiting, mut seen) = (vec![context], BitSet::default());
    while let Some(context) = waiting.pop() {
        if seen.insert(context as u32) {
            waiting.extend(solved.round.callers(context).map(|it| it.0));
        }
    }
    seen.iter().map(|it| solved.round.contexts[it as usize].instance.0).collect()
}
