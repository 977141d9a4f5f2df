//! Starts a round at the program's entry, and follows it to every thread.

use super::context::{ContextId, ContextKey};
use super::{Record, Role, Round, Solver};
use crate::collections::OrderedSet;
use crate::digests::Digests;

impl Solver<'_> {
    /// One round. `None` if it ran out of steps.
    pub(super) fn run(&mut self) -> Option<Round> {
        let instance = self.world.points_to.entries.all().next()?;
        let digest = self.tables.digest_id(Digests::start());
        let root = self.solve(ContextKey::plain(Role::Program, instance, digest));
        let reached = self.explore(root);
        (self.steps_left > 0).then(|| self.gather(&reached))
    }

    /// Solves every thread that the main thread leads to. Returns the contexts that are in use.
    fn explore(&mut self, root: ContextId) -> OrderedSet<ContextId> {
        loop {
            let (mut reached, mut next) = (OrderedSet::from_iter([root]), 0);
            while let Some(&id) = reached.get_index(next) {
                let mut starts = Vec::new();
                for record in &self.context(id).records {
                    match record {
                        &Record::Call { callee, .. } => _ = reached.insert(callee),
                        Record::Spawn(start) => starts.push(ContextKey::clone(start)),
                        _ => {}
                    }
                }
                reached.extend(starts.into_iter().map(|start| self.solve(start)));
                next += 1;
            }
            if self.outdated.is_empty() {
                return reached;
            }
            self.settle(ContextId(0));
        }
    }
}
