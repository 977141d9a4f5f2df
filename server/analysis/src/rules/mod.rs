//! Builds the report: the findings of every rule, over every program of the workspace.

mod assertions;
mod assumptions;
mod deadlock;
mod holding;
mod misuse;
mod stuck;

use std::sync::Arc;

pub use assumptions::leaned_on;
use racelens_ir::Op;

use crate::bitset::BitSet;
use crate::collections::{OrderedMap, OrderedSet};
use crate::digests::Place;
use crate::link::FunctionId;
use crate::memory::{Memory, Targets};
use crate::solved::Solved;
use crate::verdicts::Verdicts;
use crate::{Confidence, Finding, FindingSite, FunctionRef, Note, Report, Rule, Text, Unproved};

/// A deadlock or a misuse, with what a slice must hold to judge it.
pub struct LockFinding {
    pub finding: Finding,
    /// Its locks, barriers and onces.
    pub locks: Vec<Targets>,
    /// Those of the functions that its sites are in.
    pub instances: BitSet,
}

impl LockFinding {
    pub fn objects(&self, memory: &Memory) -> BitSet {
        self.locks
            .iter()
            .flat_map(|&it| real_objects(it, memory).iter().collect::<Vec<_>>())
            .collect()
    }
}

/// Those that are no mere markers.
pub fn real_objects(targets: Targets, memory: &Memory) -> BitSet {
    memory.regions(targets).map(|it| it.object.0).filter(|&it| it > Memory::INERT.0).collect()
}

pub fn report(programs: &[Arc<Verdicts>]) -> Report {
    let mut report = Report::default();
    let mut skipped = OrderedSet::default();
    // Programs that share a file would report its findings once each.
    let mut findings: OrderedMap<_, &Arc<Finding>> = OrderedMap::default();
    for program in programs {
        for finding in &program.findings {
            let mut sites: Vec<_> = finding.sites.iter().map(|site| site.site).collect();
            sites.sort_unstable_by_key(|it| (it.function.module, it.node, it.function.name));
            let kept = findings.entry((finding.rule, &finding.message, sites)).or_insert(finding);
            if finding.confidence < kept.confidence {
                *kept = finding;
            }
        }
        skipped.extend(program.base.skipped());
    }
    report.findings = findings.into_values().cloned().collect();

    assertions::judge(programs, &mut report);
    report.skipped = skipped.into_iter().collect();
    report
}

pub fn unreached(programs: &[Arc<Verdicts>]) -> Vec<FunctionRef> {
    let mut is_reached = OrderedMap::default();
    for program in programs.iter().map(|it| &it.base) {
        for function in program.user_functions() {
            *is_reached.entry(program.world.program.reference(function)).or_insert(false) |=
                program.contexts(function).next().is_some();
        }
    }
    is_reached.into_iter().filter(|function| !function.1).map(|function| function.0).collect()
}

impl Solved {
    pub fn lock_findings(&self) -> Vec<LockFinding> {
        let all = [self.lock_cycles(), self.stuck_threads(), self.lock_misuses()];
        all.into_iter().flatten().collect()
    }

    fn functions(&self) -> impl Iterator<Item = FunctionId> + use<> {
        (0..self.world.summaries.len() as u32).map(FunctionId)
    }

    pub fn user_functions(&self) -> impl Iterator<Item = FunctionId> + '_ {
        self.functions()
            .filter(|&function| !self.world.program.linked(function).signature.in_system_header)
    }

    fn skipped(&self) -> Vec<Note> {
        let mut notes = Vec::new();
        for function in self.functions().filter(|&it| self.world.summary(it).has_gaps) {
            for (node, op) in self.world.summary(function).body.ops() {
                if let Op::Skipped { reason } = op
                    && !self.digests_at(function, node).is_empty()
                {
                    notes.push(Note {
                        site: self.world.site(Place { function, node }),
                        text: reason.as_str().into(),
                    });
                }
            }
        }
        notes
    }

    /// A finding whose sites each point to the next.
    fn finding_at(
        &self,
        rule: Rule,
        is_likely: bool,
        (message, locks): (Text, Vec<Targets>),
        sites: impl IntoIterator<Item = (Place, Text)>,
    ) -> LockFinding {
        let mut distinct = OrderedMap::default();
        sites.into_iter().for_each(|(place, text)| _ = distinct.entry(place).or_insert(text));
        let count = distinct.len();
        let contexts = distinct.keys().flat_map(|place| self.contexts(place.function));
        let instances = contexts.map(|context| context.instance.0).collect();
        let sites = distinct.into_iter().enumerate().map(|(index, (place, text))| FindingSite {
            site: self.world.site(place),
            text: text.into(),
            other: (index + 1) % count,
            against: None,
            is_bystander: false,
        });
        let sites: Vec<_> = sites.collect();
        let doubt =
            locks.first().map_or("could not prove that this never blocks".into(), |&lock| {
                Text::from("could not prove on which paths, and in which objects, ")
                    .then(self.name_object(lock))
                    .then(" is held")
            });
        let cause = sites.first().filter(|_| !is_likely).map(|first| Unproved {
            site: first.site,
            text: doubt,
            setting: None,
        });
        let confidence = if is_likely { Confidence::Likely } else { Confidence::Possible };
        let finding =
            Finding { rule, confidence, message, sites, cause, notes: Vec::new(), variable: None };
        LockFinding { finding, locks, instances }
    }
}
