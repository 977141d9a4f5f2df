//! Keeps the contexts of a tangle few.
//!
//! Hundreds of calls may each go to the same thousands of functions. No arguments are followed, so
//! one of these calls stands for all, in a context of its own. And nearly every function seems to
//! call every other under every lock, so locks are not followed into recursion.

use racelens_ir::NodeId;
use rustc_hash::FxHashMap;

use super::call::Outcomes;
use super::context::{ContextKey, Outcome};
use super::flow::Frame;
use super::state::State;
use super::{Acquisitions, DigestId, Role, World};
use crate::digests::Digests;
use crate::memory::InstanceId;
use crate::points_to::bodies;

const FEW_CALLEES: usize = 32;

/// For each such call, by its number in its instance, the one that stands for it.
pub type Dispatchers = FxHashMap<(InstanceId, u32), (InstanceId, u32)>;

pub fn find(world: &World) -> Dispatchers {
    let (mut first, mut dispatchers) = (FxHashMap::default(), Dispatchers::default());
    for (id, instance) in world.points_to.instances() {
        for (call, number) in instance.calls.iter().zip(0..) {
            if call.callees.len() > FEW_CALLEES {
                let mut callees: Vec<_> = bodies(&call.callees).collect();
                callees.sort_unstable();
                dispatchers.insert((id, number), *first.entry(callees).or_insert((id, number)));
            }
        }
    }
    dispatchers
}

impl Frame<'_, '_> {
    /// How all the functions with a body can end, if this is such a call.
    pub fn dispatch(&mut self, state: &State, node: NodeId) -> Option<Outcomes> {
        let call = (self.instance, self.summary.wiring.call_of[node.0 as usize]);
        let &(instance, number) =
            self.world.dispatchers.get(&call).filter(|_| self.solver.is_hurried())?;
        let key = ContextKey::plain(Role::Dispatch(number), instance, state.digest);
        Some(self.run_context(state.clone(), node, key, Default::default()))
    }

    /// Runs a recursive function with no locks. Those of the caller may still be held afterwards.
    pub fn enter_knot(&mut self, mut state: State, node: NodeId, instance: InstanceId) -> Outcomes {
        while let Some((lock, _)) = self.digests(&state).and_then(|it| it.lockset.sure().next()) {
            self.may_unlock(&mut state, node, lock);
        }
        let (caller, since) = (state.digest, state.since.clone());
        let no_locks = self.tables().digest_id(Digests::start());
        let key =
            ContextKey::plain(Role::Call, instance, self.tables().with_locks(caller, no_locks));
        let mut outcomes = self.run_context(state, node, key, Default::default());
        for Outcome { state: after, .. } in &mut outcomes {
            (after.digest, after.since) =
                (self.tables().with_locks(after.digest, caller), since.clone());
        }
        outcomes
    }

    pub fn run_dispatcher(&mut self, state: State, number: u32) {
        let node = self.summary.wiring.calls[number as usize];
        for instance in bodies(&self.resolved(node).callees) {
            for mut outcome in self.enter(state.clone(), node, instance, Vec::new()) {
                // One function that returns with a lock would seem to leave it held everywhere.
                if state.digest != DigestId::NEUTRAL {
                    let after = &mut outcome.state;
                    after.digest = self.solver.tables.without_new_locks(after.digest, state.digest);
                    after.since = Acquisitions::default();
                }
                self.end(outcome.ending, outcome.state, outcome.result);
            }
        }
    }
}
