//! The family tree of threads: who creates whom, how often, and who waits for whom to end.

use std::sync::{Mutex, PoisonError};

use rustc_hash::FxHashMap;

use super::shared_map::SharedMap;
use super::thread::Thread;
use super::{Cited, Event, Log, Status, ThreadId};
use crate::collections::{SmallMap, SmallSet};

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Lineage {
    /// Each parent, with the state of all its children just before it creates this one.
    pub parents: SmallMap<ThreadId, SharedMap<ThreadId, Status>>,
    /// The first call that creates it.
    pub created_at: Option<Cited>,
    /// The state of its children on every way out.
    at_end: SharedMap<ThreadId, Status>,
    pub may_be_cancelled: bool,
    is_detached: bool,
    is_handler: bool,
    is_unique: bool,
    is_solo: bool,
}

/// Why no instance of a thread is running.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Quiet {
    /// This ancestor of it, or itself, is yet to be created.
    NotCreated(ThreadId),
    /// Every instance so far has ended with this thread, which was joined.
    Joined(ThreadId),
}

#[derive(Debug, Default)]
pub struct ThreadFacts {
    threads: Vec<Lineage>,
    stranger: Lineage,
    quiet: Mutex<FxHashMap<Thread, FxHashMap<ThreadId, Option<Quiet>>>>,
}

impl PartialEq for ThreadFacts {
    fn eq(&self, other: &Self) -> bool {
        self.threads == other.threads
    }
}

impl ThreadFacts {
    pub fn learn(log: &Log) -> Self {
        let created = log.events.iter().filter_map(|occurrence| {
            if let Event::Create { child, .. } = occurrence.event { Some(child.0) } else { None }
        });
        let count = created.max().unwrap_or(0) as usize + 1;
        let mut threads = vec![Lineage::default(); count];
        for occurrence in &log.events {
            let me = &occurrence.before.thread;
            match *occurrence.event {
                Event::Create { child, .. } => {
                    let child = &mut threads[child.0 as usize];
                    let mut siblings = child.parents.get(me.id).cloned().unwrap_or_default();
                    siblings.raise_all(&me.children);
                    child.parents.set(me.id, siblings);
                    child.created_at.get_or_insert(Cited(occurrence.place));
                }
                Event::InstallHandler(handler) => threads[handler.0 as usize].is_handler = true,
                Event::EndThread { .. } => threads[me.id.0 as usize].at_end.raise_all(&me.children),
                Event::Detach(thread) => threads
                    .get_mut(thread.0 as usize)
                    .into_iter()
                    .for_each(|thread| thread.is_detached = true),
                Event::Cancel(Some(thread)) => threads
                    .get_mut(thread.0 as usize)
                    .into_iter()
                    .for_each(|thread| thread.may_be_cancelled = true),
                Event::Cancel(None) => {
                    threads.iter_mut().for_each(|thread| thread.may_be_cancelled = true)
                }
                _ => {}
            }
        }
        let mut facts = Self {
            threads,
            quiet: Mutex::default(),
            stranger: Lineage { may_be_cancelled: true, ..Lineage::default() },
        };
        (facts.threads[0].is_unique, facts.threads[0].is_solo) = (true, true);
        // A thread with one parent is numbered after it.
        for id in (1..count as u32).map(ThreadId) {
            let Some(parent) = facts.parent(id) else { continue };
            let earlier = facts.before_creation(id, id);
            let is_unique = facts.is_unique(parent) && earlier == Status::NotCreated;
            let is_solo = facts.is_solo(parent)
                && earlier <= Status::Joined
                && (facts.is_unique(parent) || facts.ends_within(parent, id));
            (facts.threads[id.0 as usize].is_unique, facts.threads[id.0 as usize].is_solo) =
                (is_unique, is_solo);
        }
        facts
    }

    pub fn lineage(&self, id: ThreadId) -> &Lineage {
        self.threads.get(id.0 as usize).unwrap_or(&self.stranger)
    }

    pub fn ids(&self) -> impl Iterator<Item = ThreadId> + use<> {
        (0..self.threads.len() as u32).map(ThreadId)
    }

    /// A run of the program has at most one instance of it.
    pub fn is_unique(&self, id: ThreadId) -> bool {
        self.lineage(id).is_unique
    }

    /// No two instances of it run at the same time.
    pub fn is_solo(&self, id: ThreadId) -> bool {
        self.lineage(id).is_solo
    }

    /// It is a signal handler in a program whose only thread is the main one.
    pub fn is_lone_handler(&self, id: ThreadId) -> bool {
        self.lineage(id).is_handler
            && self.threads.iter().all(|thread| thread.is_handler || thread.parents.is_empty())
    }

    pub fn is_detached(&self, id: ThreadId) -> bool {
        self.lineage(id).is_detached
    }

    pub fn has_children(&self, id: ThreadId) -> bool {
        self.threads.iter().any(|thread| thread.parents.contains(id))
    }

    /// The creator of every instance, if there is one such.
    pub fn parent(&self, id: ThreadId) -> Option<ThreadId> {
        let mut parents = self.lineage(id).parents.keys();
        parents.next().filter(|&parent| parent < id && parents.next().is_none())
    }

    /// The thread, then each thread that surely created the one before.
    pub fn ancestry(&self, id: ThreadId) -> impl Iterator<Item = ThreadId> + '_ {
        std::iter::successors(Some(id), |&id| self.parent(id))
    }

    /// The child of `ancestor` that every instance of the thread descends from, or is.
    pub fn branch(&self, ancestor: ThreadId, id: ThreadId) -> Option<ThreadId> {
        self.ancestry(id).find(|&step| self.parent(step) == Some(ancestor))
    }

    /// The state of `sibling` when its parent, which is the only one of `child`, creates `child`.
    pub fn before_creation(&self, child: ThreadId, sibling: ThreadId) -> Status {
        let statuses = self
            .lineage(child)
            .parents
            .iter()
            .map(|(_, siblings)| siblings.get(sibling).copied().unwrap_or_default());
        statuses.max().unwrap_or(Status::Many)
    }

    /// Whether the parent joins all its instances of the child before it ends.
    pub fn ends_within(&self, parent: ThreadId, child: ThreadId) -> bool {
        let parent = self.lineage(parent);
        !parent.may_be_cancelled
            && !self.is_detached(child)
            && parent.at_end.get(child).is_none_or(|&status| status <= Status::Joined)
    }

    /// Whether every instance of the thread ends before the instance of `ancestor` above it.
    pub fn lives_within(&self, ancestor: ThreadId, id: ThreadId) -> bool {
        self.ancestry(id).find(|&step| {
            step == ancestor
                || self.parent(step).is_none_or(|parent| !self.ends_within(parent, step))
        }) == Some(ancestor)
    }

    /// Why no instance of `other` is running while a thread is in this state.
    pub fn quiet(&self, me: &Thread, other: ThreadId) -> Option<Quiet> {
        let mut known = self.quiet.lock().unwrap_or_else(PoisonError::into_inner);
        let find = || self.quiet_through(me, other, true, &mut SmallSet::default()).flatten();
        if self.parent(other) == Some(me.id) {
            return find();
        }
        match known.get_mut(me) {
            Some(known) => *known.entry(other).or_insert_with(find),
            None => *known.entry(me.clone()).or_default().entry(other).or_insert_with(find),
        }
    }

    /// Checks every way of creating `other`. `is_bounded` says that the thread in question ends
    /// before `other` does. `Some(None)` is for a way that only leads round in a circle.
    fn quiet_through(
        &self,
        me: &Thread,
        other: ThreadId,
        is_bounded: bool,
        seen: &mut SmallSet<(ThreadId, bool)>,
    ) -> Option<Option<Quiet>> {
        let parents = &self.lineage(other).parents;
        if parents.is_empty() || other == me.id {
            return None;
        }
        if seen.contains((other, is_bounded)) {
            return Some(None);
        }
        seen.insert((other, is_bounded));
        let mut found = None;
        for parent in parents.keys() {
            let quiet = if parent == me.id {
                Some(self.quiet_child(parent, other, me.status(other), is_bounded)?)
            } else if let Some(mine) = self.branch(parent, me.id) {
                (mine != other).then_some(())?;
                Some(self.quiet_sibling(parent, mine, me.id, other, is_bounded)?)
            } else {
                self.quiet_through(me, parent, is_bounded && self.ends_within(parent, other), seen)?
            };
            found = if matches!(found, Some(Quiet::Joined(_))) { found } else { quiet.or(found) };
        }
        Some(found)
    }

    fn quiet_child(
        &self,
        parent: ThreadId,
        child: ThreadId,
        status: Status,
        is_bounded: bool,
    ) -> Option<Quiet> {
        let has_ended = is_bounded && !self.is_detached(child);
        // An earlier instance of the parent may have left the child behind.
        let none_left_behind = self.is_unique(parent)
            || (self.is_solo(parent) && has_ended && self.ends_within(parent, child));
        match status {
            Status::NotCreated if self.is_unique(parent) => Some(Quiet::NotCreated(child)),
            Status::NotCreated | Status::Joined if none_left_behind && has_ended => {
                Some(Quiet::Joined(child))
            }
            _ => None,
        }
    }

    /// `mine` and `theirs` are children of `parent`, and `me` descends from `mine`.
    fn quiet_sibling(
        &self,
        parent: ThreadId,
        mine: ThreadId,
        me: ThreadId,
        theirs: ThreadId,
        is_bounded: bool,
    ) -> Option<Quiet> {
        let when_i_start =
            self.quiet_child(parent, theirs, self.before_creation(mine, theirs), is_bounded)?;
        let status =
            self.lineage(theirs).parents.get(parent)?.get(mine).copied().unwrap_or_default();
        let when_they_start =
            self.quiet_child(parent, mine, status, self.lives_within(mine, me))?;
        Some(if matches!(when_i_start, Quiet::Joined(_)) {
            when_i_start
        } else {
            when_they_start.or_joined(mine)
        })
    }

    /// Whether the first thread's whole life comes before any creation of the second's branch.
    pub fn is_earlier_sibling(&self, first: ThreadId, second: ThreadId) -> bool {
        self.ancestry(first).any(|mine| {
            let theirs = self
                .parent(mine)
                .filter(|&parent| self.is_unique(parent))
                .and_then(|parent| self.branch(parent, second));
            theirs.is_some_and(|theirs| {
                theirs != mine && self.before_creation(mine, theirs) == Status::NotCreated
            })
        })
    }
}

impl Quiet {
    /// Two threads of which neither exists when the other is created never share a run.
    fn or_joined(self, thread: ThreadId) -> Self {
        if let Self::Joined(_) = self { self } else { Self::NotCreated(thread) }
    }
}
