//! Passes digests down the calls, to the contexts that were analysed without knowing them.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use racelens_ir::NodeId;

use super::round::{Caller, Link};
use super::{DigestId, DigestSet, Explored, KeyId, Record, Round, Tables};
use crate::bitset::BitSet;
use crate::collections::{SmallMap, SmallSet, components};
use crate::digests::{Digests, SyncObject};

impl Explored {
    /// The absolute digests that one of this context's digests stands for.
    pub fn meaning(&self, digest: DigestId) -> DigestSet {
        self.meanings.get(digest).copied().unwrap_or_default()
    }

    pub(super) fn note_meanings(&mut self, tables: &mut Tables) {
        let meaning = |&digest: &DigestId| {
            let wider = tables.with_unseen(digest, &self.unseen_locks);
            (digest, tables.absolute(wider, self.inherited))
        };
        self.meanings = SmallMap::of_distinct(self.records.digests.iter().map(meaning));
    }

    /// Learns of the locks that a caller may hold at `digest`, or without seeing them itself.
    /// Returns whether any is news.
    fn take_unseen_locks(
        &mut self,
        digest: DigestId,
        of_caller: &SmallSet<SyncObject>,
        tables: &Tables,
    ) -> bool {
        let is_seen = |lock: &SyncObject| {
            lock.is_definite
                && !tables.is_relative(self.digest)
                && tables.digest(self.digest).lockset.held.contains(*lock)
        };
        let held = tables.digest(digest).lockset.held.iter();
        let unsure = held.filter(|(_, hold)| hold.least < hold.most).map(|(lock, _)| lock);
        let before = self.unseen_locks.len();
        for lock in unsure.filter(|lock| !is_seen(lock)).chain(of_caller.keys()) {
            self.unseen_locks.insert(lock);
        }
        self.unseen_locks.len() > before
    }
}

impl Round {
    pub fn absolute(&self, context: &Explored, digest: DigestId) -> &BitSet {
        self.digests.bits(context.meaning(digest))
    }

    /// The place in [`Self::contexts`] of a context that a record names.
    pub fn place_of(&self, key: KeyId) -> usize {
        self.places[key.0 as usize] as usize
    }

    pub fn node_of(&self, link: Link) -> Option<NodeId> {
        match self.contexts[link.context].records.links[link.number] {
            Record::Call { node, .. } | Record::Spawn { node, .. } => Some(node),
            _ => None,
        }
    }

    pub fn callers<'a>(&'a self, callee: &'a Explored) -> impl Iterator<Item = Caller> + 'a {
        callee.callers.iter().filter_map(|&Link { context, number }| {
            let call = &self.contexts[context].records.links[number];
            let &Record::Call { node, digest, since, .. } = call else { return None };
            Some(Caller { context, node, digest, since })
        })
    }

    /// The places of the contexts that one calls.
    pub fn callees(&self, caller: usize) -> impl Iterator<Item = usize> + '_ {
        self.contexts[caller].records.links.iter().filter_map(|link| match *link {
            Record::Call { callee, .. } => Some(self.place_of(callee)),
            _ => None,
        })
    }
}

/// `places` has the place of each key's context.
pub fn connect_calls(
    contexts: &mut [Explored],
    places: &[u32],
    is_thorough: bool,
    tables: &mut Tables,
) {
    let mut callees = Vec::with_capacity(contexts.len());
    for context in 0..contexts.len() {
        let records = contexts[context].records.clone();
        let mut called = Vec::with_capacity(records.links.len());
        for (number, record) in records.links.iter().enumerate() {
            let &Record::Call { callee, .. } = record else { continue };
            let callee = places[callee.0 as usize];
            contexts[callee as usize].callers.push(Link { context, number });
            called.push(callee);
        }
        callees.push(called);
    }
    // Callers come before their callees, and a cycle is repeated until it is stable.
    let (component, _) = components(&callees);
    let turn = |context: usize| (component[context], Reverse(context));
    let mut waiting: BinaryHeap<_> = (0..callees.len()).map(turn).collect();
    let mut is_waiting = vec![true; callees.len()];
    let no_locks = tables.digest_id(Digests::start());
    while let Some((_, Reverse(context))) = waiting.pop() {
        is_waiting[context] = false;
        contexts[context].note_meanings(tables);
        let (records, unseen) =
            (contexts[context].records.clone(), contexts[context].unseen_locks.clone());
        for record in &records.links {
            let &Record::Call { digest, callee, .. } = record else { continue };
            let callee = places[callee.0 as usize] as usize;
            let (entry, mut changed) = (contexts[callee].digest, false);
            let passed = if entry == DigestId::NEUTRAL {
                contexts[context].meaning(digest)
            } else if tables.is_relative(entry) {
                changed = contexts[callee].take_unseen_locks(digest, &unseen, tables);
                let without_locks = match tables.is_relative(digest) {
                    true => DigestId::NEUTRAL,
                    false => tables.with_locks(digest, no_locks),
                };
                tables.absolute(without_locks, contexts[context].inherited)
            } else if is_thorough {
                continue;
            } else {
                changed = contexts[callee].take_unseen_locks(digest, &unseen, tables);
                DigestSet::EMPTY
            };
            let all = tables.digests.union(contexts[callee].inherited, passed);
            changed |= std::mem::replace(&mut contexts[callee].inherited, all) != all;
            if changed && !std::mem::replace(&mut is_waiting[callee], true) {
                waiting.push(turn(callee));
            }
        }
    }
}
