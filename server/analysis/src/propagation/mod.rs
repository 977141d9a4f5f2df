//! Layer 3: runs the digests over the skeletons of each thread, and lets them flow down the calls.
//!
//! [`ordering`] follows the few functions that create, join or otherwise order threads.
//! [`contexts`] then gives every function the digests, locks and fresh objects that it is entered
//! with. Neither reads a body, so salsa keeps their result for the program until a skeleton changes.
//! [`accesses`] is the only part that does, and salsa keeps one of its results per function.
//!
//! Invariant: at each point of each run, some context of the function has a digest that covers the
//! thread's history.

pub mod accesses;
mod contexts;
mod ordering;
mod trace;

use std::sync::Arc;

use smallvec::SmallVec;

use crate::effects::skeleton::Skeletons;
use crate::effects::variants::Variants;
use crate::effects::{Calls, Effects, Traits};
use crate::link::FunctionId;
use crate::points_to::Entries;
use crate::trace::{Tables, Threads};
pub use contexts::{Context, View};

/// The digests of a whole program.
pub struct Propagation {
    pub skeletons: Skeletons,
    pub effects: Effects,
    pub threads: Threads,
    /// The lives of the threads come first.
    pub contexts: Vec<Context>,
    /// By function, its contexts.
    pub contexts_of: Arc<[SmallVec<[u32; 2]>]>,
    /// By instance, those of all its variants, and whether one of them is recursive.
    pub traits: Arc<[(Traits, bool)]>,
}

impl Propagation {
    pub fn solve(
        skeletons: Skeletons,
        entries: &Entries,
        disabled: &[String],
        tables: &mut Tables,
        check_cancelled: &dyn Fn(),
    ) -> Self {
        let variants = tracing::info_span!("variants")
            .in_scope(|| Arc::new(Variants::find(&skeletons, entries.all(), &mut tables.memory)));
        let mut refusals = Calls::default();
        // No lock is refused until a thread is seen to hold it already, which is rare.
        let (effects, threads, contexts) = loop {
            check_cancelled();
            let effects = tracing::info_span!("effects").in_scope(|| {
                Effects::solve(&skeletons, variants.clone(), &refusals, &mut tables.memory)
            });
            check_cancelled();
            let ordering = tracing::info_span!("ordering")
                .in_scope(|| ordering::solve(&skeletons, &effects, entries, disabled, tables));
            check_cancelled();
            let contexts = tracing::info_span!("contexts")
                .in_scope(|| contexts::solve(&skeletons, &effects, &ordering, disabled, tables));
            let known = refusals.len();
            for Context { variant, refusals: calls, .. } in &contexts {
                refusals.extend(calls.iter().filter_map(|&call| Some(((*variant)?, call))));
            }
            if refusals.len() == known {
                break (effects, ordering.threads, contexts);
            }
        };
        let mut contexts_of = vec![SmallVec::new(); skeletons.functions];
        for (context, number) in contexts.iter().zip(0..) {
            contexts_of[skeletons.of(context.instance).function.0 as usize].push(number);
        }
        let mut traits = vec![(Traits::default(), false); skeletons.count()];
        for (variant, &own) in effects.traits.iter().enumerate() {
            let all = &mut traits[variants.get(variant as u32).instance.0 as usize];
            all.0.add(own);
            all.1 |= variants.is_recursive[variant];
        }
        let (contexts_of, traits) = (contexts_of.into(), traits.into());
        Self { skeletons, effects, threads, contexts, contexts_of, traits }
    }

    /// All that the accesses of a function depend on.
    pub fn views(&self, function: FunctionId) -> Vec<Option<Arc<View>>> {
        let contexts = self.contexts_of[function.0 as usize].iter();
        contexts.map(|&context| self.contexts[context as usize].view.clone()).collect()
    }
}
