//! One function, entered in one way, and how it can end.

use std::sync::Arc;

use smallvec::SmallVec;

use super::Record;
use super::effects::Effects;
use super::state::State;
use crate::memory::InstanceId;
use crate::trace::{CallString, DigestId, Role, Tables};
use crate::values::{Knowledge, Value};

/// A context of one round. They are numbered in the order in which they are met.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct ContextId(pub u32);

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct ContextKey {
    pub role: Role,
    pub instance: InstanceId,
    pub digest: DigestId,
    pub calls: CallString,
    /// How many calls of recursive functions lead here in a row.
    pub depth: u8,
    /// Missing ones may be anything.
    pub arguments: Vec<Value>,
    pub knowledge: Knowledge,
}

impl ContextKey {
    /// With no arguments and no knowledge.
    pub fn plain(role: Role, instance: InstanceId, digest: DigestId) -> Self {
        let (arguments, knowledge) = Default::default();
        Self { role, instance, digest, calls: 0, depth: 0, arguments, knowledge }
    }
}

#[derive(Default)]
pub struct Context {
    /// Those of its latest evaluation.
    pub records: Vec<Record>,
    pub outcomes: Arc<[Outcome]>,
    pub effects: Arc<Effects>,
    pub callers: SmallVec<[ContextId; 4]>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    Return,
    ExitThread,
    Cancelled,
    Jump,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Outcome {
    pub ending: Ending,
    pub result: Value,
    pub state: State,
}

/// Adds an outcome to a list, apart from those that the caller may want to tell it from. Returns
/// whether the list changed.
pub fn add_outcome(
    outcomes: &mut Vec<Outcome>,
    new: Outcome,
    widens: bool,
    tables: &mut Tables,
) -> bool {
    let is_alike =
        |old: &Outcome| old.ending == new.ending && old.result.is_zero() == new.result.is_zero();
    let alike: SmallVec<[usize; 8]> =
        (0..outcomes.len()).filter(|&index| is_alike(&outcomes[index])).collect();
    let Some(partner) = new.state.partner(alike.iter().map(|&index| &outcomes[index].state)) else {
        outcomes.push(new);
        return true;
    };
    let (old, thresholds) = (&mut outcomes[alike[partner]], widens.then_some(&[][..]));
    old.result.absorb(&new.result, thresholds) | old.state.absorb(&new.state, thresholds, tables)
}
