//! Layer 5: takes a closer look at what layers 2 to 4 have left open.
//!
//! A *seed* is an object that seems to race, a lock that seems misused, a barrier, or a function with
//! assertions. Its *core* is the code that uses it, with all that may lead there. A *slice* is a core
//! with the code that may decide what it does. The [solver](crate::solver) interprets the slice, and
//! takes summaries for the rest of the program. Its verdict on the seed then replaces the earlier one.
//!
//! Invariant: a slice judges an object only if it interprets every call of every function that uses
//! it. So its verdict is sound by itself, and a slice that is too large costs only precision.

mod growth;
mod seeds;
mod usage;

use std::sync::Arc;

use growth::Grower;
use usage::Usage;

use crate::Text;
use crate::bitset::BitSet;
use crate::collections::OrderedMap;
use crate::memory::{Memory, Targets};
use crate::propagation::Propagation;
use crate::propagation::accesses::FunctionAccesses;
use crate::races::Scope;
use crate::rules::{LockFinding, real_objects};
use crate::solved::Solved;
use crate::solver::{self, Slice};
use crate::trace::Tables;

/// The name by which a test switches this layer off.
pub const NAME: &str = "refinement";
/// A slice has at most this many instructions.
const MOST_WEIGHT: usize = 3_000;
/// For all the cores that overlap.
const WHOLE: Budget = Budget { weight: MOST_WEIGHT, steps: 100_000 };
/// For each of them, where that is not enough. There may be many, so each gets little.
const PART: Budget = Budget { weight: 600, steps: 15_000 };

#[derive(Clone, Copy)]
struct Budget {
    weight: usize,
    /// The instructions that all rounds may interpret together.
    steps: u64,
}

#[derive(Default)]
pub struct Refinement {
    pub slices: Vec<Refined>,
    /// How many seeds had no slice that was light enough, and how many slices ran out of steps.
    pub oversized: usize,
    pub unfinished: usize,
    /// The objects of the latter.
    out_of_steps: BitSet,
    pub steps: u64,
}

pub struct Refined {
    pub slice: Slice,
    pub solved: Solved,
}

impl Refinement {
    /// The bound that has kept a race on these targets from a closer look.
    pub fn bound(&self, targets: Targets, memory: &Memory) -> Option<Text> {
        let ran_out = || real_objects(targets, memory).intersects(&self.out_of_steps);
        let cause = match () {
            () if self.unfinished > 0 && ran_out() => "takes too many steps",
            () if self.oversized > 0 => "is too large",
            () => return None,
        };
        Some(
            format!(
                "values and conditions were not followed: the code that uses this memory {cause}"
            )
            .into(),
        )
    }
}

impl Refined {
    /// Whether it has seen all that an earlier finding is about.
    pub fn replaces(&self, earlier: &LockFinding) -> bool {
        let objects = earlier.objects(&self.solved.tables.memory);
        objects.is_subset(&self.slice.judged) && earlier.instances.is_subset(&self.slice.complete)
    }

    pub fn lock_findings(&self) -> impl Iterator<Item = LockFinding> + '_ {
        self.solved.lock_findings().into_iter().filter(|finding| {
            let objects = finding.objects(&self.solved.tables.memory);
            objects.is_subset(&self.slice.enclosed) && objects.intersects(&self.slice.judged)
        })
    }
}

/// Cores, each with the objects that it was made for.
type Cores = Vec<(BitSet, BitSet)>;

pub fn refine(
    (base, lock_findings): (&Solved, &[LockFinding]),
    (propagation, functions): (&Propagation, &[Arc<FunctionAccesses>]),
    tables: &mut Tables,
    check_cancelled: &dyn Fn(),
) -> Refinement {
    let usage = Usage::new(&base.world, propagation, functions, &mut tables.memory);
    let (mut cores, mut oversized) = (OrderedMap::<BitSet, BitSet>::default(), 0);
    for seed in seeds::find(base, lock_findings, &usage, &mut tables.memory) {
        let users: Option<Vec<_>> = seed.objects.iter().map(|it| usage.users.of(it)).collect();
        let roots =
            users.map(|all| all.into_iter().flatten().copied().chain(seed.instances.iter()));
        match roots.and_then(|roots| usage.closure(roots)) {
            Some(core) if core.is_empty() => {}
            Some(core) => _ = cores.entry(core).or_default().add_all(&seed.objects),
            None => oversized += 1,
        }
    }
    let (mut grower, mut refinement) = (Grower::new(base, &usage), Refinement::default());
    // Says whether a slice has finished, if there is one.
    let mut attempt = |(core, objects): &(BitSet, BitSet), budget: Budget| {
        check_cancelled();
        let slice = grower.slice(core, objects.clone(), budget.weight, tables)?;
        let _span = tracing::info_span!("slice").entered();
        let (solution, steps) =
            solver::solve(&base.world, &slice, budget.steps, tables, check_cancelled);
        refinement.steps += steps;
        match solution {
            Some((own_tables, round)) => {
                let mut solved = Solved::new(base.world.clone(), own_tables, round);
                solved.find_races(Scope::Only(objects.clone()), tables, check_cancelled);
                refinement.slices.push(Refined { slice, solved });
                Some(true)
            }
            None => {
                refinement.unfinished += 1;
                refinement.out_of_steps.add_all(objects);
                Some(false)
            }
        }
    };
    // Cores that overlap share much of their work, so they are taken together where they fit.
    for (whole, parts) in overlapping(cores.into_iter().collect()) {
        match attempt(&whole, WHOLE) {
            Some(true) => {}
            outcome if parts.len() == 1 => oversized += usize::from(outcome.is_none()),
            _ => oversized += parts.iter().filter(|part| attempt(part, PART).is_none()).count(),
        }
    }
    Refinement { oversized, ..refinement }
}

/// Each group of overlapping cores, after their union.
fn overlapping(cores: Cores) -> Vec<((BitSet, BitSet), Cores)> {
    let mut groups: Vec<((BitSet, BitSet), Cores)> = Vec::new();
    for core in cores {
        let touching: Vec<_> =
            groups.extract_if(.., |group| group.0.0.intersects(&core.0)).collect();
        let mut new = (core.clone(), vec![core]);
        for mut old in touching {
            if old.1.len() > new.1.len() {
                std::mem::swap(&mut old, &mut new);
            }
            new.0.0.add_all(&old.0.0);
            new.0.1.add_all(&old.0.1);
            new.1.append(&mut old.1);
        }
        groups.push(new);
    }
    groups
}
