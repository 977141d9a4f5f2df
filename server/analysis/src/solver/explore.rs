//! Starts a round at the program's entry, and follows it to every thread.

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::context::{ContextId, ContextKey, KeyId};
use super::round::Reached;
use super::{Link, Record, Role, Round, Solver};
use crate::digests::Digests;
use crate::values::Knowledge;

impl Solver<'_> {
    /// One round. `None` if it ran out of steps.
    pub(super) fn run(&mut self) -> Option<Round> {
        let entries = &self.world.points_to.entries;
        let Some(&instance) = entries
            .main
            .iter()
            .chain(&entries.constructors)
            .chain(&entries.exported)
            .chain(&entries.leaked)
            .next()
        else {
            return Some(Round::default());
        };
        let digest = self.tables.digest_id(Digests::start());
        let root = ContextKey {
            role: Role::Program,
            instance,
            digest,
            calls: 0,
            arguments: Vec::new(),
            knowledge: Knowledge::default(),
        };
        let root = self.tables.key_id(root);
        let live = self.explore(root);
        (self.steps_left > 0).then(|| Round::gather(self, &live))
    }

    /// Solves the main thread and every thread that it leads to. Returns the contexts that are in
    /// use, each with the link by which it was first reached.
    fn explore(&mut self, root: KeyId) -> Reached {
        let root = self.solve(root);
        let mut threads = FxHashMap::default();
        loop {
            let (mut reached, mut is_reached) = (vec![(root, None)], vec![true]);
            let mut next = 0;
            while let Some(&(id, _)) = reached.get(next) {
                let records = self.contexts[id.0 as usize].records.clone();
                for (record, number) in records.links.iter().zip(0..) {
                    for mut key in self.linked_keys(record) {
                        if !matches!(record, Record::Call { .. }) {
                            key = *threads.entry(key).or_insert_with(|| self.stand_in(key));
                        }
                        let callee = self.solve(key);
                        is_reached.resize(self.contexts.len(), false);
                        if !std::mem::replace(&mut is_reached[callee.0 as usize], true) {
                            reached.push((callee, Some(Link { context: next, number })));
                        }
                    }
                }
                next += 1;
            }
            if self.outdated.is_empty() {
                return reached;
            }
            self.settle(ContextId(0));
        }
    }

    pub(super) fn linked_keys(&mut self, link: &Record) -> SmallVec<[KeyId; 1]> {
        match *link {
            Record::Call { callee: key, .. } | Record::Spawn { start: key, .. } => [key].into(),
            _ => SmallVec::new(),
        }
    }
}
