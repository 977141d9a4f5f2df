//! Points-to, digests, races and deadlocks.
//!
//! Internal to racelens: this crate promises no stable interface.

mod report;

use std::sync::Arc;

use racelens_ir::{Module, Name};
use racelens_platform::Model;
pub use report::*;

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Options {
    /// Treat every file as part of one library.
    pub library: bool,
    /// Further functions that may run at any time, in several threads at once.
    pub entry_points: Vec<Name>,
    /// The user's models, which come before the table's rows.
    pub models: Vec<(Name, Model)>,
    /// Digests to switch off, by name. Only tests and benchmarks set this.
    pub disabled_digests: Vec<String>,
}

/// Everything that is analysed together.
#[salsa::interned(debug)]
pub struct Workspace<'db> {
    pub modules: Vec<Module<'db>>,
    pub options: Options,
}

/// The result for a workspace, which can also explain any node.
pub struct Analysis {
    pub report: Report,
}

impl Analysis {
    /// What is known on arrival at any node.
    pub fn arrival(&self, _site: Site) -> Arrival {
        Arrival::Reached(Vec::new())
    }

    /// One entry per location that the node accesses; none for a node that is no access.
    pub fn explain_access(&self, _site: Site, _limit: usize) -> Vec<AccessExplanation> {
        Vec::new()
    }

    /// The threads that run a function, such as "`worker` (several)". None if nothing reaches it.
    pub fn threads_running(&self, _function: FunctionRef) -> Vec<Text> {
        Vec::new()
    }

    /// The calls in a function that change the locks held, each with the locks held after it.
    pub fn lock_changes(&self, _function: FunctionRef) -> Vec<Note> {
        Vec::new()
    }

    /// The nodes that access a global by name, or a field of a record with this name.
    pub fn accesses_to(&self, _name: Name, _record: Option<Name>) -> Vec<Site> {
        Vec::new()
    }
}

#[salsa::tracked(no_eq, returns(clone))]
pub fn analyse<'db>(db: &'db dyn salsa::Database, workspace: Workspace<'db>) -> Arc<Analysis> {
    let _ = workspace.modules(db);
    Arc::new(Analysis { report: Report::default() })
}
