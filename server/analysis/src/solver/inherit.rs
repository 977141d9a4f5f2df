//! Passes digests down the calls, to the contexts that were analysed without knowing them.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::round::Caller;
use super::{DigestId, DigestSet, Explored, KeyId, Record, Round, Tables};
use crate::bitset::BitSet;
use crate::collections::{SmallMap, components};
use crate::digests::{Digests, SyncObject};

impl Explored {
    /// The absolute digests that one of this context's digests stands for.
    pub fn meaning(&self, digest: DigestId) -> DigestSet {
        self.meanings.get(digest).copied().unwrap_or_default()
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

    pub(super) fn connect_calls(&mut self, tables: &mut Tables) {
        let mut callees = Vec::with_capacity(self.contexts.len());
        for context in 0..self.contexts.len() {
            let records = self.contexts[context].records.clone();
            let mut called = Vec::with_capacity(records.links.len());
            for record in &records.links {
                let &Record::Call { node, digest, callee, since } = record else { continue };
                let callee = self.place_of(callee);
                self.contexts[callee].callers.push(Caller { context, node, digest, since });
                called.push(callee as u32);
            }
            callees.push(called);
        }
        // Callers come before their callees, and a cycle is repeated until it is stable.
        let (component, _) = components(&callees);
        let turn = |context: usize| (component[context], Reverse(context));
        let mut waiting: BinaryHeap<_> = (0..callees.len()).map(turn).collect();
        let mut is_waiting = vec![true; callees.len()];
        let mut inherited = vec![DigestSet::EMPTY; callees.len()];
        let no_locks = tables.digest_id(Digests::start());
        while let Some((_, Reverse(context))) = waiting.pop() {
            is_waiting[context] = false;
            self.note_meanings(context, inherited[context], tables);
            let records = self.contexts[context].records.clone();
            for record in &records.links {
                let &Record::Call { digest, callee, .. } = record else { continue };
                let callee = self.place_of(callee);
                let (entry, mut changed) = (self.contexts[callee].digest, false);
                let passed = if entry == DigestId::NEUTRAL {
                    self.contexts[context].meaning(digest)
                } else if tables.is_relative(entry) {
                    changed = self.pass_unseen_locks(context, digest, callee, tables);
                    let without_locks = match tables.is_relative(digest) {
                        true => DigestId::NEUTRAL,
                        false => tables.with_locks(digest, no_locks),
                    };
                    tables.absolute(without_locks, inherited[context])
                } else if self.is_thorough {
                    continue;
                } else {
                    changed = self.pass_unseen_locks(context, digest, callee, tables);
                    DigestSet::EMPTY
                };
                let all = tables.digests.union(inherited[callee], passed);
                changed |= std::mem::replace(&mut inherited[callee], all) != all;
                if changed && !std::mem::replace(&mut is_waiting[callee], true) {
                    waiting.push(turn(callee));
                }
            }
        }
    }

    /// Returns whether the callee has learnt of any.
    fn pass_unseen_locks(
        &mut self,
        caller: usize,
        digest: DigestId,
        callee: usize,
        tables: &Tables,
    ) -> bool {
        let held = tables.digest(digest).lockset.held.iter();
        let entry = self.contexts[callee].digest;
        let is_seen = |lock: &SyncObject| {
            lock.is_definite
                && !tables.is_relative(entry)
                && tables.digest(entry).lockset.held.contains(*lock)
        };
        let unsure = held.filter(|(_, hold)| hold.least < hold.most).map(|(lock, _)| lock);
        let unsure = unsure.filter(|lock| !is_seen(lock));
        let (mine, mut changed) = (self.contexts[caller].unseen_locks.clone(), false);
        for lock in unsure.chain(mine.keys()) {
            changed |= !self.contexts[callee].unseen_locks.contains(lock);
            self.contexts[callee].unseen_locks.insert(lock);
        }
        changed
    }

    /// `inherited` has the callers' digests: whole for a neutral context, and without their locks for
    /// a relative one.
    fn note_meanings(&mut self, context: usize, inherited: DigestSet, tables: &mut Tables) {
        let context = &mut self.contexts[context];
        let meaning = |&digest: &DigestId| {
            let wider = tables.with_unseen(digest, &context.unseen_locks);
            (digest, tables.absolute(wider, inherited))
        };
        context.meanings = SmallMap::of_distinct(context.records.digests.iter().map(meaning));
    }
}
