//! Relative digests, with which a large program's functions are analysed once for all threads.
//!
//! A function whose only synchronisation is locking is entered with a digest that has the locks
//! surely held, and nothing else. The caller keeps the rest, and the two are put together again
//! on return and when the round is gathered. Any other function gets the whole digest, but for the
//! vague locks that only may be held: they prove nothing, and would multiply its contexts.

use rustc_hash::FxHashMap;

use super::{DigestId, DigestSet, Tables};
use crate::collections::SmallSet;
use crate::digests::{Digests, Hold, SyncObject, ThreadId};
use crate::memory::Targets;

/// The thread of a relative digest.
const ANY_THREAD: ThreadId = ThreadId(u32::MAX);

#[derive(Default)]
pub struct Memo {
    entries: FxHashMap<DigestId, DigestId>,
    without_vague: FxHashMap<DigestId, DigestId>,
    with_unseen: FxHashMap<(DigestId, SmallSet<SyncObject>), DigestId>,
    returns: FxHashMap<(DigestId, DigestId, Targets), DigestId>,
    meanings: FxHashMap<(DigestId, DigestSet), DigestSet>,
    compositions: FxHashMap<(DigestId, DigestId), DigestId>,
}

impl Tables {
    pub fn is_relative(&self, digest: DigestId) -> bool {
        digest != DigestId::NEUTRAL && self.digest(digest).thread.id == ANY_THREAD
    }

    /// What a callee starts with.
    pub fn relative(&mut self, caller: DigestId) -> DigestId {
        if let Some(&known) = self.relative.entries.get(&caller) {
            return known;
        }
        let mut entry = Digests::start().spawn(ANY_THREAD);
        let sure = self.digest(caller).lockset.held.iter().filter(|(_, hold)| hold.least > 0);
        entry.lockset.held =
            sure.map(|(lock, hold)| (lock, Hold { most: hold.least, ..*hold })).collect();
        let entry = self.digest_id(entry);
        self.relative.entries.insert(caller, entry);
        entry
    }

    /// What a callee that orders threads starts with.
    pub fn without_vague_locks(&mut self, caller: DigestId) -> DigestId {
        if let Some(&known) = self.relative.without_vague.get(&caller) {
            return known;
        }
        let mut entry = self.digest(caller).clone();
        entry.lockset.held.retain(|lock, hold| {
            hold.most = if lock.is_definite { hold.most } else { hold.least };
            hold.most > 0
        });
        let entry = self.digest_id(entry);
        self.relative.without_vague.insert(caller, entry);
        entry
    }

    /// The caller's digest after a callee that ended with `exit`, and may have released `released`
    /// without having taken it.
    pub fn returned(&mut self, caller: DigestId, exit: DigestId, released: Targets) -> DigestId {
        if let Some(&known) = self.relative.returns.get(&(caller, exit, released)) {
            return known;
        }
        let (before, mut held) =
            (self.digest(caller).clone(), self.digest(exit).lockset.held.clone());
        let is_relative = self.is_relative(exit);
        for (lock, &mine) in
            before.lockset.held.iter().filter(|it| is_relative || !it.0.is_definite)
        {
            let theirs =
                held.get(lock).copied().unwrap_or(Hold { least: 0, most: 0, mode: mine.mode });
            let is_touched = self.memory.may_be_same(lock.targets, released);
            let (least, unsure) = (theirs.least, mine.most - mine.least);
            let most = theirs.most + unsure.saturating_sub(u8::from(is_touched && mine.least == 0));
            match most {
                0 => held.remove(lock),
                _ => held.set(lock, Hold::new(least, most, theirs.mode.max(mine.mode))),
            }
        }
        let mut after = match is_relative {
            true => Digests { descendant_lockset: Default::default(), ..before },
            false => self.digest(exit).clone(),
        };
        after.lockset.held = held;
        let after = self.digest_id(after);
        self.relative.returns.insert((caller, exit, released), after);
        after
    }

    /// Forgets locks that a callback seems to leave held, which only ever loses protection.
    pub fn without_new_locks(&mut self, after: DigestId, before: DigestId) -> DigestId {
        if after == before || self.digest(after).lockset.held.is_empty() {
            return after;
        }
        let mut digests = self.digest(after).clone();
        digests.lockset.held.keep_common(&self.digest(before).lockset.held);
        self.digest_id(digests)
    }

    /// An absolute digest with the locks of another.
    pub fn with_locks(&mut self, base: DigestId, locks: DigestId) -> DigestId {
        let digests = &mut self.digests;
        *self.relative.compositions.entry((base, locks)).or_insert_with(|| {
            let lockset = digests.digest(locks.0).lockset.clone();
            digests.intern(Digests {
                lockset,
                descendant_lockset: Default::default(),
                ..digests.digest(base.0).clone()
            })
        })
    }

    /// A digest in which these locks may be held too.
    pub fn with_unseen(&mut self, digest: DigestId, locks: &SmallSet<SyncObject>) -> DigestId {
        if locks.is_empty() || digest == DigestId::NEUTRAL {
            return digest;
        }
        let key = (digest, locks.clone());
        if let Some(&known) = self.relative.with_unseen.get(&key) {
            return known;
        }
        let mut wider = self.digest(digest).clone();
        for lock in locks.keys().filter(|&lock| !self.digest(digest).lockset.held.contains(lock)) {
            wider.lockset.held.set(lock, Hold::new(0, 1, racelens_platform::LockMode::Exclusive));
        }
        let wider = self.digest_id(wider);
        self.relative.with_unseen.insert(key, wider);
        wider
    }

    /// The absolute digests that one of a context's digests stands for.
    pub fn absolute(&mut self, digest: DigestId, inherited: DigestSet) -> DigestSet {
        if digest == DigestId::NEUTRAL {
            return inherited;
        }
        if let Some(&known) = self.relative.meanings.get(&(digest, inherited)) {
            return known;
        }
        let mut numbers = vec![digest.0];
        if self.is_relative(digest) {
            numbers = self.digests.bits(inherited).iter().collect();
            numbers.iter_mut().for_each(|base| *base = self.with_locks(DigestId(*base), digest).0);
            numbers.sort_unstable();
        }
        let meaning = self.digests.set_of(numbers.into_iter().collect());
        self.relative.meanings.insert((digest, inherited), meaning);
        meaning
    }
}
