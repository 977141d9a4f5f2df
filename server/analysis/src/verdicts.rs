//! The last word on one program: that of a slice where one has looked, and else that of layer 4.

use std::sync::Arc;

use racelens_ir::NodeId;
use rustc_hash::FxHashMap;

use crate::bitset::BitSet;
use crate::collections::OrderedMap;
use crate::link::FunctionId;
use crate::propagation::Propagation;
use crate::propagation::accesses::FunctionAccesses;
use crate::races::Scope;
use crate::refinement::{self, Refined, Refinement};
use crate::rules::LockFinding;
use crate::solved::Solved;
use crate::trace::{Tables, World};
use crate::{AccessExplanation, Finding, FindingSite, FunctionRef, Statistics, Text};

pub struct Verdicts {
    pub base: Solved,
    slices: Vec<Refined>,
    pub findings: Vec<Arc<Finding>>,
    pub statistics: Statistics,
    functions: FxHashMap<FunctionRef, FunctionId>,
}

impl Verdicts {
    pub fn reach(
        world: World,
        propagation: &Propagation,
        functions: &[Arc<FunctionAccesses>],
        tables: &mut Tables,
        check_cancelled: &dyn Fn(),
    ) -> Self {
        let ids = (0..world.summaries.len() as u32).map(FunctionId);
        let numbers = ids.map(|function| (world.program.reference(function), function)).collect();
        let round =
            tracing::info_span!("round").in_scope(|| propagation.round(&world, functions, tables));
        let mut base = Solved::new(Arc::new(world), tables.view(), round);
        base.find_races(Scope::default(), tables, check_cancelled);
        let mut lock_findings = tracing::info_span!("locks").in_scope(|| base.lock_findings());
        check_cancelled();

        let refinement = match base.world.disabled.iter().any(|name| name == refinement::NAME) {
            true => Refinement::default(),
            false => tracing::info_span!("refinement").in_scope(|| {
                refinement::refine(
                    (&base, &lock_findings),
                    (propagation, functions),
                    tables,
                    check_cancelled,
                )
            }),
        };
        let _span = tracing::info_span!("findings").entered();
        let mut judged = BitSet::default();
        refinement.slices.iter().for_each(|it| _ = judged.add_all(&it.slice.judged));
        base.leave_to_slices(judged, tables, check_cancelled);
        lock_findings.retain(|finding| !refinement.slices.iter().any(|it| it.replaces(finding)));

        let mut races =
            base.race_findings(|targets| refinement.bound(targets, &base.tables.memory));
        for refined in &refinement.slices {
            merge(&mut races, refined.solved.race_findings(|_| None));
            lock_findings.extend(refined.lock_findings());
        }
        let findings =
            races.into_iter().chain(lock_findings.into_iter().map(|it: LockFinding| it.finding));
        let statistics = Statistics {
            instances: propagation.skeletons.count(),
            contexts: propagation.contexts.len(),
            accesses: base.round.accesses.len(),
            collapsed_contexts: propagation.contexts.iter().filter(|it| it.has_collapsed).count(),
            slices: refinement.slices.len(),
            oversized_seeds: refinement.oversized,
            unfinished_slices: refinement.unfinished,
            steps: refinement.steps,
        };
        let findings = findings.map(Arc::new).collect();
        Self { base, slices: refinement.slices, findings, statistics, functions: numbers }
    }

    pub fn function(&self, reference: FunctionRef) -> Option<FunctionId> {
        self.functions.get(&reference).copied()
    }

    /// Those of the slices, and then that of layer 4.
    pub fn results(&self) -> impl Iterator<Item = &Solved> {
        self.slices.iter().map(|it| &it.solved).chain([&self.base])
    }

    /// The result that knows most about a function: the largest slice that sees all its calls.
    pub fn closest(&self, function: FunctionId) -> &Solved {
        let is_complete = |refined: &&Refined| {
            let mut contexts = self.base.contexts(function).peekable();
            contexts.peek().is_some()
                && contexts.all(|it| refined.slice.complete.contains(it.instance.0))
        };
        let best = self.slices.iter().filter(is_complete).max_by_key(|it| it.slice.weight);
        best.map_or(&self.base, |it| &it.solved)
    }

    /// One entry per location, from a result that finds a race there if any does.
    pub fn explain_access(
        &self,
        function: FunctionId,
        node: NodeId,
        limit: usize,
    ) -> Vec<AccessExplanation> {
        let races = |access: &AccessExplanation| access.others.iter().any(|other| other.races);
        let mut by_location: OrderedMap<Text, AccessExplanation> = OrderedMap::default();
        for solved in self.results() {
            for new in solved.explain_access(function, node, limit) {
                if by_location.get(&new.location).is_none_or(|old| !races(old) && races(&new)) {
                    by_location.insert(new.location.clone(), new);
                }
            }
        }
        by_location.into_values().collect()
    }
}

/// Races that read alike are one finding, though different results have judged their objects.
fn merge(all: &mut Vec<Finding>, more: Vec<Finding>) {
    let earlier = all.len();
    for new in more {
        let is_alike = |old: &&mut Finding| {
            (&old.message, old.confidence, &old.variable)
                == (&new.message, new.confidence, &new.variable)
        };
        let Some(old) = all[..earlier].iter_mut().find(is_alike) else {
            all.push(new);
            continue;
        };
        let mut places: FxHashMap<_, _> = old.sites.iter().map(|it| it.site).zip(0..).collect();
        for site in &new.sites {
            let next = places.len();
            places.entry(site.site).or_insert(next);
        }
        let known = old.sites.len();
        let added = new.sites.iter().filter(|it| places[&it.site] >= known);
        old.sites.extend(
            added.map(|it| FindingSite { other: places[&new.sites[it.other].site], ..it.clone() }),
        );
    }
}
