//! Finds the truth about a program by running every interleaving of its threads.

mod calls;
mod compile;
mod history;
mod machine;
mod memory;
mod primitives;
#[cfg(test)]
mod tests;

use crate::model::Program;
use compile::{Code, Instruction};
use machine::{Machine, State, Thread};
use memory::{Address, Threads, Value};
use primitives::Primitive;
use rustc_hash::{FxBuildHasher, FxHashSet};
use std::collections::BTreeSet;
use std::hash::BuildHasher;
use std::rc::Rc;

const MAX_STATES: usize = 20_000;

/// Sets of lines.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Truth {
    pub racing: BTreeSet<u32>,
    /// The two lines of each race, the lower first.
    pub pairs: BTreeSet<[u32; 2]>,
    /// Assertions that fail in some run.
    pub failing: BTreeSet<u32>,
    /// Assertions that pass in some run.
    pub passing: BTreeSet<u32>,
    /// Acquisitions that wait on a cycle of two or more threads in some run.
    pub deadlocked: BTreeSet<u32>,
}

/// Why a program has no truth to offer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Rejection {
    /// Undefined behaviour other than a race.
    Undefined(&'static str),
    /// Use of an object outside its lifetime. That only ends the run if the lifetime is what races.
    Stale,
    TooLarge,
}

type Step<T> = Result<T, Rejection>;

fn require(condition: bool, otherwise: &'static str) -> Step<()> {
    if condition { Ok(()) } else { Err(Rejection::Undefined(otherwise)) }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
enum Mode {
    Read,
    Write,
    /// A write that starts or ends the life of an object.
    Renew,
    /// Also the use of a mutex or its like.
    AtomicRead,
    AtomicWrite,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
struct Access {
    start: Address,
    end: Address,
    mode: Mode,
    line: u32,
    /// Whether another thread can have its address by now.
    shared: bool,
}

impl Access {
    fn is_atomic(self) -> bool {
        matches!(self.mode, Mode::AtomicRead | Mode::AtomicWrite)
    }

    fn writes(self) -> bool {
        !matches!(self.mode, Mode::Read | Mode::AtomicRead)
    }

    fn conflicts_with(self, other: Access) -> bool {
        self.start.max(other.start) < self.end.min(other.end)
            && (self.writes() || other.writes())
            && !(self.is_atomic() && other.is_atomic())
    }
}

pub fn explore(program: &Program) -> Result<Truth, Rejection> {
    let code = compile::compile(program)?;
    let machine = run_all(&code, code.has_weak_order)?;
    // A pointer that races hands nothing over, and only a history shows the races on its pointee.
    let again = (machine.pointer_races && !code.has_weak_order).then(|| run_all(&code, true));
    Ok(again.and_then(Result::ok).unwrap_or(machine).truth)
}

fn run_all(code: &Code, keeps_history: bool) -> Step<Machine<'_>> {
    let mut machine = Machine::new(code, keeps_history);
    let mut first = State { memory: code.memory.clone(), ..State::default() };
    machine.start(&mut first, Value::Function(code.main), None)?;

    // Only hashes are kept. A collision could hide a behaviour, but never invent one.
    let mut seen = FxHashSet::default();
    let mut pending = vec![first];
    let mut is_stale = false;
    while let Some(state) = pending.pop() {
        let push = |next: State| {
            if seen.insert(FxBuildHasher.hash_one(&next)) {
                pending.push(next);
            }
        };
        match visit(&mut machine, &state, push) {
            Err(Rejection::Stale) => is_stale = true,
            other => other?,
        }
        if seen.len() > MAX_STATES {
            return Err(Rejection::TooLarge);
        }
    }
    require(!is_stale || machine.lifetime_races, "use of an object outside its lifetime")?;
    Ok(machine)
}

/// Notes what is wrong in a state, and gives `push` those that follow it.
fn visit(machine: &mut Machine, state: &State, mut push: impl FnMut(State)) -> Step<()> {
    note_races(machine, state)?;
    let mut result = note_deadlocks(machine, state);
    for thread in 0..state.threads.len() as u8 {
        let mut steps = || {
            let choices = match machine.upcoming(state, thread) {
                None => 0,
                Some(Instruction::Primitive(Primitive::Choose)) => 2,
                Some(Instruction::Primitive(primitive)) => {
                    state.is_enabled(thread, primitive)?.into()
                }
                Some(_) => 1,
            };
            for choice in 0..choices {
                let mut next = state.clone();
                machine.advance(&mut next, thread, choice)?;
                push(next);
            }
            Ok(())
        };
        // One thread's stale use does not keep the others from running first.
        if matches!(result, Ok(()) | Err(Rejection::Stale)) {
            result = steps().and(result);
        }
    }
    result
}

/// Two conflicting accesses race if both could be the next step.
fn note_races(machine: &mut Machine, state: &State) -> Step<()> {
    let mut earlier = [None; Threads::BITS as usize];
    for thread in 0..state.threads.len() {
        let Some(access) = machine.upcoming_access(state, thread as u8)? else { continue };
        for other in earlier.iter().flatten().filter(|other: &&Access| other.conflicts_with(access))
        {
            machine.note_race(access, *other);
            let stored = |thread: &Rc<Thread>| {
                machine.is_at_store(thread)
                    && matches!(thread.stack.last(), Some(Value::Pointer(_)))
            };
            machine.pointer_races |= state.threads.iter().any(stored);
        }
        earlier[thread] = Some(access);
    }
    Ok(())
}

fn note_deadlocks(machine: &mut Machine, state: &State) -> Step<()> {
    let count = state.threads.len();
    let mut waits_for: [Threads; Threads::BITS as usize] = Default::default();
    for (thread, awaited) in (0..count as u8).zip(&mut waits_for) {
        if let Some(Instruction::Primitive(primitive)) = machine.upcoming(state, thread) {
            *awaited = state.awaited_holders(thread, primitive)?;
        }
    }
    if waits_for.iter().filter(|awaited| **awaited != 0).count() < 2 {
        return Ok(());
    }
    // The transitive closure.
    for middle in 0..count {
        for thread in 0..count {
            if waits_for[thread] & (1 << middle) != 0 {
                waits_for[thread] |= waits_for[middle];
            }
        }
    }
    for thread in (0..count).filter(|thread| waits_for[*thread] & (1 << thread) != 0) {
        let line = machine.line(state.thread(thread as u8));
        machine.truth.deadlocked.insert(line);
    }
    Ok(())
}
