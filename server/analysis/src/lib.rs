//! Points-to, digests, races and deadlocks.
//!
//! Internal to racelens: this crate promises no stable interface.

mod addresses;
mod bitset;
mod calls;
mod collections;
mod cores;
mod digests;
mod effects;
mod explain;
mod fixpoint;
mod link;
mod memory;
mod points_to;
mod propagation;
mod queries;
mod races;
mod refinement;
mod report;
mod rules;
mod solved;
mod solver;
mod store;
mod summary;
mod trace;
mod values;
mod verdicts;

use std::sync::Arc;

pub use link::Rival;
pub use points_to::Inspector;
pub use queries::{Workspace, analyse, inspect, prepare, rivals};
use racelens_ir::Name;
use racelens_platform::Model;
pub use report::*;
use verdicts::Verdicts;

/// What a test can switch off: each digest, and the refinement.
pub fn switch_names() -> impl Iterator<Item = &'static str> {
    digests::NAMES.iter().copied().chain([refinement::NAME])
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Options {
    /// Treat every file as part of one library.
    pub library: bool,
    pub build: racelens_ir::Build,
    /// Further functions that may run at any time, in several threads at once.
    pub entry_points: Vec<Name>,
    /// The user's models, which come before the table's rows.
    pub models: Vec<(Name, Model)>,
    /// Digests to switch off, by name. Only tests and benchmarks set this.
    pub disabled_digests: Vec<String>,
}

/// The result for a workspace, which can also explain any node.
pub struct Analysis {
    pub report: Report,
    programs: Vec<Arc<Verdicts>>,
}

impl Analysis {
    fn of(programs: Vec<Arc<Verdicts>>) -> Self {
        Self { report: rules::report(&programs), programs }
    }

    /// The stated assumptions that this result leaned on, each a sentence.
    pub fn assumptions(&self) -> Vec<String> {
        rules::leaned_on(&self.programs.iter().map(|it| &it.base).collect::<Vec<_>>())
    }

    /// Functions outside system headers that nothing reaches.
    pub fn unreached(&self) -> Vec<FunctionRef> {
        rules::unreached(&self.programs)
    }

    /// One entry per program.
    pub fn statistics(&self) -> impl Iterator<Item = Statistics> + '_ {
        self.programs.iter().map(|program| program.statistics)
    }

    /// The programs that a function is linked into, each with the function's number there.
    fn containing(
        &self,
        function: FunctionRef,
    ) -> impl Iterator<Item = (&Verdicts, link::FunctionId)> {
        self.programs
            .iter()
            .filter_map(move |program| Some((&**program, program.function(function)?)))
    }

    /// What is known on arrival at any node.
    pub fn arrival(&self, site: Site) -> Arrival {
        let arrivals = self
            .containing(site.function)
            .map(|(program, function)| program.closest(function).arrival(function, site.node));
        let best = arrivals
            .reduce(|best, next| if matches!(best, Arrival::Reached(_)) { best } else { next });
        best.unwrap_or_else(|| Arrival::Unreachable("nothing calls this function".into()))
    }

    /// The locks that some digest of a node surely holds.
    pub fn locks_at(&self, site: Site) -> Vec<Text> {
        self.results(site.function)
            .flat_map(|(solved, function)| solved.locks_at(function, site.node))
            .collect()
    }

    /// Every result that may have judged an access of a function.
    fn results(
        &self,
        function: FunctionRef,
    ) -> impl Iterator<Item = (&solved::Solved, link::FunctionId)> {
        self.containing(function)
            .flat_map(|(program, function)| program.results().map(move |it| (it, function)))
    }

    /// One entry per location that the node accesses; none for a node that is no access.
    pub fn explain_access(&self, site: Site, limit: usize) -> Vec<AccessExplanation> {
        let races = |all: &Vec<AccessExplanation>| {
            all.iter().any(|access| access.others.iter().any(|other| other.races))
        };
        let explained = self
            .containing(site.function)
            .map(|(program, function)| program.explain_access(function, site.node, limit));
        explained
            .reduce(
                |best, next| {
                    if best.is_empty() || (!races(&best) && races(&next)) { next } else { best }
                },
            )
            .unwrap_or_default()
    }

    /// The threads that run a function, such as "`worker` (several)". None if nothing reaches it.
    pub fn threads_running(&self, function: FunctionRef) -> Vec<Text> {
        let threads: collections::OrderedSet<_> = self
            .containing(function)
            .flat_map(|(program, function)| program.closest(function).threads_running(function))
            .collect();
        threads.into_iter().collect()
    }

    /// The calls in a function that change the locks held, each with the locks held after it.
    pub fn lock_changes(&self, function: FunctionRef) -> Vec<Note> {
        self.containing(function)
            .map(|(program, function)| program.closest(function).lock_changes(function))
            .find(|notes| !notes.is_empty())
            .unwrap_or_default()
    }

    /// How the program takes the lock that guards what a node accesses.
    pub fn critical_sections(&self, site: Site) -> Vec<CriticalSection> {
        let mut sections = self.results(site.function).map(|(solved, function)| {
            solved.critical_sections(digests::Place { function, node: site.node })
        });
        sections.find(|it| !it.is_empty()).unwrap_or_default()
    }

    /// One entry for each callee of each call in a function.
    pub fn conduct(&self, function: FunctionRef) -> Vec<(racelens_ir::NodeId, Conduct)> {
        self.containing(function)
            .flat_map(|(program, function)| program.base.conduct(function))
            .collect()
    }

    /// The nodes that access a global by name, or a field of a record with this name.
    pub fn accesses_to(&self, name: Name, record: Option<Name>) -> Vec<Site> {
        let mut sites: Vec<_> = self
            .programs
            .iter()
            .flat_map(|program| program.base.accesses_to(name, record))
            .collect();
        sites.sort_unstable();
        sites.dedup();
        sites
    }
}
