//! What one thread knows at one point, and how states that meet are joined or kept apart.

use racelens_ir::NodeId;

use super::MOST_STATES;
use crate::trace::{Acquisitions, DigestId, Tables};
use crate::values::{Knowledge, Renaming, Value};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct State {
    pub digest: DigestId,
    /// Sorted. A node that is missing may have any value.
    pub values: Vec<(NodeId, Value)>,
    pub knowledge: Knowledge,
    pub since: Acquisitions,
    /// How many cleanup handlers this call has pushed.
    pub cleanups: u8,
}

impl State {
    pub fn new(digest: DigestId, knowledge: Knowledge) -> Self {
        Self { digest, values: Vec::new(), knowledge, since: Acquisitions::default(), cleanups: 0 }
    }

    pub fn get(&self, node: NodeId) -> Option<&Value> {
        self.values
            .binary_search_by_key(&node, |entry| entry.0)
            .ok()
            .map(|index| &self.values[index].1)
    }

    pub fn set(&mut self, node: NodeId, value: Value) {
        match self.values.binary_search_by_key(&node, |entry| entry.0) {
            Ok(index) => self.values[index].1 = value,
            Err(index) => self.values.insert(index, (node, value)),
        }
    }

    /// A copy in which a node has this value.
    pub fn with(&self, node: NodeId, value: Value) -> Self {
        let mut copy = self.clone();
        copy.set(node, value);
        copy
    }

    /// Keeps the values of these nodes, which are sorted.
    pub fn keep_only(&mut self, live: &[NodeId]) {
        let mut live = live.iter().peekable();
        self.values.retain(|entry| {
            while live.next_if(|&&node| node < entry.0).is_some() {}
            live.peek() == Some(&&entry.0)
        });
    }

    pub fn rename(&mut self, renaming: &mut impl Renaming) {
        self.values.iter_mut().for_each(|entry| entry.1.rename(renaming));
        self.knowledge.rename(renaming);
    }

    fn has_same_shape(&self, other: &Self) -> bool {
        self.digest == other.digest
            && self.cleanups == other.cleanups
            && self.knowledge.has_same_shape(&other.knowledge)
    }

    /// Becomes a state that covers both. Returns whether it changed.
    pub fn absorb(
        &mut self,
        other: &Self,
        thresholds: Option<&[i64]>,
        tables: &mut Tables,
    ) -> bool {
        let digest = tables.merge(self.digest, other.digest);
        let mut changed = std::mem::replace(&mut self.digest, digest) != digest;
        self.values.retain_mut(|(node, value)| {
            let theirs = other.get(*node);
            changed |= theirs.is_none_or(|theirs| value.absorb(theirs, thresholds));
            theirs.is_some()
        });
        for acquisition in other.since.keys() {
            changed |= !self.since.contains(acquisition);
            self.since.insert(acquisition);
        }
        self.knowledge.absorb(&other.knowledge, thresholds) || changed
    }

    /// Which of these states this one joins, if it is not to be kept apart. Past [`MOST_STATES`],
    /// it joins one even at the cost of a vaguer digest.
    pub fn partner<'a>(&self, others: impl Iterator<Item = &'a Self> + Clone) -> Option<usize> {
        let count = others.clone().count();
        let position = |fits: &dyn Fn(&Self) -> bool| others.clone().position(fits);
        position(&|other| other.has_same_shape(self)).or_else(|| {
            let is_full = count >= MOST_STATES;
            is_full.then(|| position(&|other| other.digest == self.digest).unwrap_or(count - 1))
        })
    }
}
