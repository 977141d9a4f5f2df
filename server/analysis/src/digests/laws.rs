//! Seeded property tests of the laws that every digest keeps, over random histories of a few
//! threads and the facts that are learnt from them.

use fastrand::Rng;
use racelens_ir::{NodeId, Order};
use racelens_platform::LockMode;

use super::{Digests, Event, Facts, Log, Occurrence, Place, SyncObject, ThreadId, Write};
use crate::link::FunctionId;
use crate::memory::{Extent, Memory, Object, ObjectKey, Targets};
use crate::values::Range;

const SEEDS: u64 = 400;
const THREADS: u32 = 4;
const PLACE: Place = Place { function: FunctionId(0), node: NodeId(0) };

/// A program in which each thread takes one of a few sequences of events.
struct Program {
    memory: Memory,
    /// A mutex, a read-write lock, a once, a barrier, a semaphore, a flag and a counter.
    objects: [Targets; 7],
    paths: Vec<(ThreadId, Vec<Event>)>,
}

/// The digests that a program reaches, each with its next event, and what follows from them.
struct Run {
    steps: Vec<(Digests, Event)>,
    facts: Facts,
}

impl Program {
    fn random(random: &mut Rng) -> Self {
        let mut memory = Memory::new();
        let objects = ["a", "b", "once", "barrier", "semaphore", "flag", "counter"].map(|name| {
            let object = memory.add_object(ObjectKey::Hidden(name), Object::hidden);
            memory.start_of(object)
        });
        let mut program = Self { memory, objects, paths: Vec::new() };
        for thread in (0..THREADS).map(ThreadId) {
            for _ in 0..2 {
                let mut path = if thread == ThreadId::MAIN { program.set_up() } else { Vec::new() };
                let mut held = Vec::new();
                for event in (0..random.u32(2..7)).flat_map(|_| program.events(thread, random)) {
                    // Only the plain mutex is recursive.
                    match event {
                        Event::Lock { lock, .. }
                            if lock == program.object(1) && held.contains(&lock) =>
                        {
                            continue;
                        }
                        Event::Lock { lock, .. } => held.push(lock),
                        Event::Unlock { lock, .. } => held.retain(|&it| it != lock),
                        _ => {}
                    }
                    path.push(event);
                }
                path.push(Event::EndThread { is_cancelled: false });
                program.paths.push((thread, path));
            }
        }
        program
    }

    fn object(&self, index: usize) -> SyncObject {
        SyncObject { targets: self.objects[index], is_definite: true }
    }

    fn set_up(&self) -> Vec<Event> {
        let (barrier, capacity) = (self.object(3), Range::only(2));
        vec![
            Event::InitBarrier { barrier, capacity, is_process_shared: false },
            Event::InitSemaphore { semaphore: self.object(4), value: Range::only(1) },
        ]
    }

    fn events(&self, thread: ThreadId, random: &mut Rng) -> Vec<Event> {
        let [_, _, once, _, _, flag, counter] = self.objects;
        let lock = self.object(random.usize(..2));
        let mode = if lock == self.object(1) && random.bool() {
            LockMode::Shared
        } else {
            LockMode::Exclusive
        };
        let take = Event::Lock { lock, mode, waits: true, is_held: false };
        let release =
            Event::Unlock { lock, candidates: [lock].into(), to_wait: false, may_miss: false };
        let child = ThreadId(random.u32(thread.0 + 1..=THREADS));
        let create = Event::Create { child, at_most: None, room: Default::default() };
        let order = random.choice([None, Some(Order::Relaxed), Some(Order::Acquire)]).flatten();
        match random.u8(..20) {
            0..=1 => vec![take],
            2 => vec![release],
            3..=5 => vec![create],
            6..=7 => vec![Event::Join { thread: child, all: random.bool() }],
            8 => vec![
                Event::CallOnce(self.object(2)),
                Event::EnterOnce(once),
                Event::CompleteOnce { once, ran_here: true },
            ],
            9 => {
                vec![Event::CallOnce(self.object(2)), Event::CompleteOnce { once, ran_here: false }]
            }
            10 => vec![Event::WaitBarrier {
                barrier: self.object(3),
                wait: random.u32(..2),
                is_serial: random.bool(),
            }],
            11 => vec![Event::WaitSemaphore(self.object(4))],
            12 => vec![Event::PostSemaphore(self.object(4))],
            13 => vec![Event::SetFlag { flag, surely: true }],
            14 => vec![Event::TestFlag { flag, is_set: random.bool(), order }],
            15 => vec![Event::Fence(if random.bool() { Order::Release } else { Order::Acquire })],
            16 if thread == ThreadId::MAIN => vec![Event::Count { counter, step: 1 }, create],
            16 => vec![Event::Count { counter, step: -1 }],
            17 => vec![Event::SeeEmpty { counter, acquires: true }],
            18 => vec![Event::Fork(random.u32(..2))],
            _ if thread == ThreadId::MAIN && random.bool() => vec![Event::JoinEveryone],
            _ => vec![Event::Suppose],
        }
    }

    /// Three rounds, each with the facts of the one before.
    fn run(&mut self) -> Run {
        let first = self.round(None);
        let second = self.round(Some(&first.facts));
        self.round(Some(&second.facts))
    }

    fn round(&mut self, facts: Option<&Facts>) -> Run {
        let (mut steps, mut starts) = (Vec::new(), vec![Digests::start()]);
        let mut next = 0;
        while let Some(start) = starts.get(next).cloned() {
            next += 1;
            for (_, path) in self.paths.iter().filter(|path| path.0 == start.thread.id) {
                let mut digests = start.clone();
                for event in path {
                    steps.push((digests.clone(), event.clone()));
                    if let Event::Create { child, .. } = *event
                        && !starts.contains(&digests.spawn(child))
                    {
                        starts.push(digests.spawn(child));
                    }
                    let Ok(after) = digests.step(event, facts, &[]) else { break };
                    digests = after;
                }
            }
        }
        let tested = [5, 6].map(|index| Extent { targets: self.objects[index], size: 4 });
        let writes_to = |_: &Memory, extent: Extent| -> Vec<Write> {
            steps.iter().filter_map(|(digests, event)| write_of(digests, event, extent)).collect()
        };
        let events = steps.iter().map(|(before, event)| Occurrence { place: PLACE, before, event });
        let memory = &mut self.memory;
        let mut log =
            Log { events: events.collect(), writes_to: &writes_to, tested: &tested, memory };
        let facts = Facts::learn(&mut log, &[]);
        Run { steps, facts }
    }
}

fn write_of<'a>(digests: &'a Digests, event: &Event, extent: Extent) -> Option<Write<'a>> {
    let step = match *event {
        Event::SetFlag { flag, .. } if flag == extent.targets => 0,
        Event::Count { counter, step } if counter == extent.targets => step,
        _ => return None,
    };
    let (value, releases) = (Range::only(1), step != 0 || !*digests.flag.has_fenced);
    Some(Write { place: PLACE, digests, value, step, is_atomic: true, releases, is_fresh: false })
}

/// Gives a law two histories of one thread, a third of any thread, and an event.
fn check(mut law: impl FnMut([&Digests; 3], &Event, &Facts)) {
    for seed in 0..SEEDS {
        let mut random = Rng::with_seed(seed);
        let Run { steps, facts } = Program::random(&mut random).run();
        for _ in 0..60 {
            let mut any = || &steps[random.usize(..steps.len())];
            let ((first, event), third) = (any(), any());
            let same = std::iter::repeat_with(any).find(|it| it.0.thread.id == first.thread.id);
            law([first, &same.unwrap().0, &third.0], event, &facts);
        }
    }
}

/// Whether the first covers every history that the second does.
fn covers(upper: &Digests, lower: &Digests) -> bool {
    upper.merged(lower) == *upper
}

#[test]
fn a_join_is_an_upper_bound() {
    check(|[first, second, _], _, _| {
        let joined = first.merged(second);
        assert_eq!(joined, second.merged(first));
        assert_eq!(first.merged(first), *first);
        assert!(covers(&joined, first) && covers(&joined, second), "{first:#?}\n{second:#?}");
    });
}

#[test]
fn a_join_excludes_no_more_than_its_parts() {
    let mut exclusions = 0;
    check(|[first, second, other], _, facts| {
        if let Some(reason) = facts.excludes(&first.merged(second), other) {
            exclusions += 1;
            assert!(
                facts.excludes(first, other).is_some(),
                "{reason:?}\n{first:#?}\n{second:#?}\n{other:#?}"
            );
        }
    });
    assert!(exclusions > SEEDS);
}

#[test]
fn a_step_is_monotone() {
    check(|[lower, second, _], event, facts| {
        let upper = lower.merged(second);
        let Ok(after) = lower.step(event, Some(facts), &[]) else { return };
        let above =
            upper.step(event, Some(facts), &[]).expect("what covers a history passes with it");
        assert!(covers(&above, &after), "{event:?}\n{above:#?}\n{:#?}", above.merged(&after));
    });
}

#[test]
fn a_spawn_is_monotone() {
    check(|[lower, second, _], _, _| {
        let child = ThreadId(THREADS);
        assert!(covers(&lower.merged(second).spawn(child), &lower.spawn(child)));
    });
}

#[test]
fn happening_in_parallel_is_symmetric() {
    let mut counts = [0; 2];
    check(|[first, _, other], _, facts| {
        let is_excluded = facts.excludes(first, other).is_some();
        counts[usize::from(is_excluded)] += 1;
        assert_eq!(is_excluded, facts.excludes(other, first).is_some());
        assert!(is_excluded || !facts.precedes(first, other));
    });
    assert!(counts.iter().all(|&count| count > SEEDS));
}
