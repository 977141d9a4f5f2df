//! Puts the records of the contexts that are in use together into a round.

use std::hash::BuildHasher;

use racelens_ir::NodeId;
use rustc_hash::FxBuildHasher;
use smallvec::SmallVec;

use super::context::ContextId;
use super::{Record, Solver};
use crate::bitset::BitSet;
use crate::collections::{OrderedMap, OrderedSet};
use crate::digests::Place;
use crate::link::FunctionId;
use crate::trace::{Access, Call, DigestSet, Explored, Finish, Happening, Return, Round, Visits};

type Accesses = OrderedMap<(FunctionId, NodeId, u32), (DigestSet, SmallVec<[u32; 2]>)>;

impl Solver<'_> {
    pub(super) fn gather(&mut self, reached: &OrderedSet<ContextId>) -> Round {
        let (mut round, mut accesses) = (Round::default(), Accesses::default());
        let mut contexts_of = vec![SmallVec::new(); self.world.summaries.len()];
        for &id in reached {
            let (key, _) = self.contexts.get_index(id.0 as usize).expect("it was solved");
            let function = self.world.function_of(key.instance);
            let entry = self.tables.digests.only(key.digest);
            let own: &mut SmallVec<_> = &mut contexts_of[function.0 as usize];
            own.push(round.contexts.len() as u32);
            round.contexts.push(Explored::new(key.role, key.instance, function, entry));
            self.gather_records(id, reached, (&mut accesses, own.len() as u32 - 1), &mut round);
        }
        let access = |((function, node, touch), (digests, contexts))| Access {
            place: Place { function, node },
            touch: self.names.touches[touch],
            digests,
            contexts,
        };
        round.accesses = accesses.into_iter().map(access).collect();
        round.accesses.sort_by_key(|access| access.place);
        round.contexts_of = contexts_of.into();
        round.is_refined = true;
        round.has_borrowed_specific |= self.slice.has_specific_outside;
        round.numbered.push(self.slice.numbered);
        round.unsafely_published = self.slice.unsafely_published.clone();
        round.concluded(self.world, self.tables)
    }

    /// Adds those of the last context of the round, which is the `ordinal`th of its function.
    fn gather_records(
        &mut self,
        id: ContextId,
        reached: &OrderedSet<ContextId>,
        (accesses, ordinal): (&mut Accesses, u32),
        round: &mut Round,
    ) {
        let (context, tables, mut visits) =
            (round.contexts.len() - 1, &mut *self.tables, Vec::new());
        let explored = &mut round.contexts[context];
        for record in &self.contexts[id.0 as usize].records {
            match *record {
                Record::Visit { block, position, digest } => {
                    visits.push(((block, position), digest))
                }
                Record::Access { node, digest, touch } => {
                    let (all, contexts) =
                        accesses.entry((explored.function, node, touch)).or_default();
                    let digest = tables.digests.only(digest);
                    *all = tables.digests.union(*all, digest);
                    contexts.extend((contexts.last() != Some(&ordinal)).then_some(ordinal));
                }
                Record::Call { node, digest, callee, since } => {
                    let (digests, callee) =
                        (tables.digests.only(digest), reached.get_index_of(&callee));
                    explored.calls.extend(callee.map(|callee| Call {
                        node,
                        digests,
                        callee,
                        since,
                    }));
                }
                Record::Spawn(_) => {}
                Record::Event { node, digest, event, since } => round.events.push(Happening {
                    place: Place { function: explored.function, node },
                    context,
                    digest: digest.0,
                    event: self.names.events[event].clone(),
                    since: tables.acquisitions[since].clone(),
                }),
                Record::Blocked { node, digest, ref why } => {
                    explored.blocked.push((node, digest, **why))
                }
                Record::Return { node, digest, ref result, since } => {
                    let digests = tables.digests.only(digest);
                    explored.returns.push(Return { node, digests, result: **result, since })
                }
                Record::ExitThread { node, digest } => explored.thread_exits.push((node, digest)),
                Record::Finish { digest, ref known } => {
                    let (of, entries) = &**known;
                    let new = || Finish { digests: BitSet::default(), entries: entries.clone() };
                    let finish = round.finishes.entry(*of).or_insert_with(new);
                    finish.digests.insert(digest.0);
                    finish.keep_common(entries);
                }
                Record::BorrowedSpecific => round.has_borrowed_specific = true,
                Record::Numbered(pointers) => round.numbered.push(pointers),
                Record::Lent { child, objects } => _ = round.lent.insert((child, objects)),
                Record::Opaque(extent) => _ = round.opaque.insert(extent),
                Record::Tested { cell, is_pointer } => _ = round.tested.insert((cell, is_pointer)),
            }
        }
        explored.visits = Visits::Listed(visits);
    }
}

/// Equal for two rounds in which the same things happened.
pub fn fingerprint(round: &Round) -> u64 {
    let accesses =
        round.accesses.iter().map(|it| FxBuildHasher.hash_one((it.place, it.touch, it.digests)));
    let events =
        round.events.iter().map(|it| FxBuildHasher.hash_one((it.place, it.digest, &it.event)));
    let finishes = round.finishes.iter().map(|(of, it)| FxBuildHasher.hash_one((of, &it.entries)));
    let all = accesses.chain(events.collect::<OrderedSet<_>>()).chain(finishes);
    all.fold(round.has_borrowed_specific.into(), u64::wrapping_add)
}
