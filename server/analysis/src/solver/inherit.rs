//! Passes digests down the calls, to the contexts that were analysed without knowing them.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::round::{Caller, Reached};
use super::{ContextId, DigestId, Explored, Record, Round, Tables};
use crate::bitset::BitSet;
use crate::collections::{SmallMap, components};
use crate::digests::Digests;

impl Explored {
    /// The absolute digests that one of this context's digests stands for.
    pub fn absolute(&self, digest: DigestId) -> impl Iterator<Item = u32> + '_ {
        let known = self.meanings.get(digest);
        known
            .into_iter()
            .flat_map(|digests| digests.iter())
            .chain(known.is_none().then_some(digest.0))
    }

    pub fn stands_for(&self, digest: DigestId, absolute: u32) -> bool {
        self.meanings.get(digest).map_or(digest.0 == absolute, |digests| digests.contains(absolute))
    }
}

impl Round {
    pub(super) fn connect_calls(&mut self, reached: &Reached, tables: &mut Tables) {
        let mut calls = vec![Vec::new(); self.contexts.len()];
        for (context, calls) in calls.iter_mut().enumerate() {
            let mut records = std::mem::take(&mut self.contexts[context].records);
            for record in &mut records {
                let Record::Call { node, digest, callee, since } = record else { continue };
                let index = reached.get_index_of(callee).unwrap_or(0);
                *callee = ContextId(index as u32);
                self.contexts[index].callers.push(Caller {
                    context,
                    node: *node,
                    digest: *digest,
                    since: std::mem::take(since),
                });
                calls.push((index as u32, *digest));
            }
            calls.sort_unstable();
            calls.dedup();
            self.contexts[context].records = records;
        }
        let inherited = self.inherit(&calls, tables);
        self.note_meanings(inherited, tables);
    }

    /// Per context, its callers' digests: whole for a neutral one, without locks for a relative one.
    fn inherit(&mut self, calls: &[Vec<(u32, DigestId)>], tables: &mut Tables) -> Vec<BitSet> {
        let mut inherited = vec![BitSet::default(); calls.len()];
        let no_locks = tables.digest_id(Digests::start());
        let callees: Vec<Vec<u32>> =
            calls.iter().map(|calls| calls.iter().map(|call| call.0).collect()).collect();
        // Callers come before their callees, and a cycle is repeated until it is stable.
        let (component, _) = components(&callees);
        let mut waiting: BTreeSet<_> = (0..calls.len())
            .map(|context| (component[context], std::cmp::Reverse(context)))
            .collect();
        while let Some((_, std::cmp::Reverse(context))) = waiting.pop_last() {
            let (mine, my_locks) =
                (inherited[context].clone(), self.contexts[context].unseen_locks.clone());
            let mut meanings = SmallMap::<DigestId, BitSet>::default();
            for &(callee, digest) in &calls[context] {
                let (callee, entry) = (callee as usize, self.contexts[callee as usize].digest);
                let mut changed = if entry == DigestId::NEUTRAL {
                    if !meanings.contains(digest) {
                        let wider = tables.with_unseen(digest, &my_locks);
                        meanings.set(digest, tables.absolute(wider, &mine));
                    }
                    meanings.get(digest).is_some_and(|digests| inherited[callee].add_all(digests))
                } else if tables.is_relative(digest) {
                    inherited[callee].add_all(&mine)
                } else {
                    tables.is_relative(entry)
                        && inherited[callee].insert(tables.with_locks(digest, no_locks).0)
                };
                if tables.is_relative(entry) {
                    let unsure = tables
                        .digest(digest)
                        .lockset
                        .held
                        .iter()
                        .filter(|(_, hold)| hold.least < hold.most)
                        .map(|(lock, _)| lock);
                    for lock in unsure.chain(my_locks.keys()) {
                        changed |= !self.contexts[callee].unseen_locks.contains(lock);
                        self.contexts[callee].unseen_locks.insert(lock);
                    }
                }
                if changed {
                    waiting.insert((component[callee], std::cmp::Reverse(callee)));
                }
            }
        }
        inherited
    }

    fn note_meanings(&mut self, inherited: Vec<BitSet>, tables: &mut Tables) {
        let mut known: rustc_hash::FxHashMap<BitSet, SmallMap<DigestId, Arc<BitSet>>> =
            Default::default();
        for (context, inherited) in
            self.contexts.iter_mut().zip(inherited).filter(|(_, inherited)| !inherited.is_empty())
        {
            let shared = known.entry(inherited.clone()).or_default();
            for digest in context.records.iter().filter_map(Record::digest).chain([context.digest])
            {
                if !context.meanings.contains(digest) {
                    let wider = tables.with_unseen(digest, &context.unseen_locks);
                    let meaning = shared
                        .get(wider)
                        .cloned()
                        .unwrap_or_else(|| Arc::new(tables.absolute(wider, &inherited)));
                    shared.set(wider, meaning.clone());
                    context.meanings.set(digest, meaning);
                }
            }
        }
    }
}
