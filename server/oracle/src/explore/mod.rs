//! Finds the truth about a program by running every interleaving of its threads.

mod compile;
mod history;
mod machine;
mod memory;
mod primitives;
#[cfg(test)]
mod tests;

use crate::model::Program;
use compile::Instruction;
use machine::{Machine, State};
use memory::{Address, Threads, Value};
use primitives::Primitive;
use rustc_hash::{FxBuildHasher, FxHashSet};
use std::collections::BTreeSet;
use std::hash::BuildHasher;

const MAX_STATES: usize = 20_000;

/// Sets of lines.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Truth {
    pub racing: BTreeSet<u32>,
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
    TooLarge,
}

type Step<T> = Result<T, Rejection>;

fn require(condition: bool, otherwise: &'static str) -> Step<()> {
    if condition { Ok(()) } else { Err(Rejection::Undefined(otherwise)) }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
struct Access {
    address: Address,
    writes: bool,
    line: u32,
}

impl Access {
    fn conflicts_with(self, other: Access) -> bool {
        self.address == other.address && (self.writes || other.writes)
    }
}

pub fn explore(program: &Program) -> Result<Truth, Rejection> {
    let code = compile::compile(program)?;
    let mut machine = Machine { code: &code, truth: Truth::default() };
    let mut first = State { memory: code.memory.clone(), ..State::default() };
    machine.start(&mut first, Value::Function(code.main), None)?;

    // Only hashes are kept. A collision could hide a behaviour, but never invent one.
    let mut seen = FxHashSet::default();
    let mut pending = vec![first];
    while let Some(state) = pending.pop() {
        note_races(&mut machine, &state)?;
        note_deadlocks(&mut machine, &state)?;
        for thread in 0..state.threads.len() as u8 {
            let choices = match machine.upcoming(&state, thread) {
                None => 0,
                Some((Instruction::Primitive(Primitive::Choose), _)) => 2,
                Some((Instruction::Primitive(primitive), _)) => {
                    state.is_enabled(thread, primitive)?.into()
                }
                Some(_) => 1,
            };
            for choice in 0..choices {
                let mut next = state.clone();
                machine.advance(&mut next, thread, choice)?;
                if seen.insert(FxBuildHasher.hash_one(&next)) {
                    pending.push(next);
                }
            }
        }
        if seen.len() > MAX_STATES {
            return Err(Rejection::TooLarge);
        }
    }
    Ok(machine.truth)
}

/// Two conflicting accesses race if both could be the next step.
fn note_races(machine: &mut Machine, state: &State) -> Step<()> {
    let mut earlier = [None; Threads::BITS as usize];
    for thread in 0..state.threads.len() {
        let Some(access) = machine.upcoming_access(state, thread as u8)? else { continue };
        for other in earlier.iter().flatten().filter(|other: &&Access| other.conflicts_with(access))
        {
            machine.truth.racing.extend([access.line, other.line]);
        }
        earlier[thread] = Some(access);
    }
    Ok(())
}

fn note_deadlocks(machine: &mut Machine, state: &State) -> Step<()> {
    let count = state.threads.len();
    let mut waits_for: [Threads; Threads::BITS as usize] = Default::default();
    let mut lines = [0; Threads::BITS as usize];
    for thread in 0..count {
        if let Some((Instruction::Primitive(primitive), line)) =
            machine.upcoming(state, thread as u8)
        {
            (waits_for[thread], lines[thread]) =
                (state.awaited_holders(thread as u8, primitive)?, line);
        }
    }
    // The transitive closure.
    for middle in 0..count {
        for thread in 0..count {
            if waits_for[thread] & (1 << middle) != 0 {
                waits_for[thread] |= waits_for[middle];
            }
        }
    }
    machine.truth.deadlocked.extend(
        (0..count)
            .filter(|thread| waits_for[*thread] & (1 << thread) != 0)
            .map(|thread| lines[thread]),
    );
    Ok(())
}
