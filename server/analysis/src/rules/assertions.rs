//! The status of each `assert`: which of its two ways can be taken, in any program.

use std::sync::Arc;

use racelens_ir::{NodeId, Op};

use crate::collections::OrderedMap;
use crate::digests::Place;
use crate::verdicts::Verdicts;
use crate::{
    AssertionStatus, Confidence, Finding, FindingSite, Report, Rule, Site, Text, Unproved,
};

pub fn judge(programs: &[Arc<Verdicts>], report: &mut Report) {
    let mut ways: OrderedMap<Site, (bool, bool, bool)> = OrderedMap::default();
    for verdicts in programs {
        let base = &verdicts.base;
        for function in base.user_functions().filter(|&it| base.world.summary(it).has_assertions) {
            let program = verdicts.closest(function);
            let summary = program.world.summary(function);
            for (op, node) in summary.source.nodes.iter().zip((0..).map(NodeId)) {
                let &Op::AssertPassed { failed } = op else { continue };
                let is_reached = |node| !program.digests_at(function, node).is_empty();
                let (passes, fails, is_marker) =
                    ways.entry(program.world.site(Place { function, node })).or_default();
                *passes |= is_reached(node);
                *fails |= is_reached(failed);
                // `assert(0)` marks a branch that the programmer believes dead.
                *is_marker |= program.stretch(function, node).is_none()
                    && program.stretch(function, failed).is_some_and(|stretch| stretch.0 != 0);
            }
        }
    }
    for (site, (passes, fails, is_marker)) in ways {
        let status = match (passes, fails) {
            (true, true) => AssertionStatus::Unknown,
            (true, false) => AssertionStatus::Holds,
            (false, true) => AssertionStatus::Fails,
            (false, false) => AssertionStatus::Unreachable,
        };
        report.assertions.push((site, status));
        if status == AssertionStatus::Fails {
            report.findings.push(Arc::new(Finding {
                rule: Rule::Assertion,
                confidence: if is_marker { Confidence::Possible } else { Confidence::Likely },
                message: "this assertion fails whenever it is reached".into(),
                sites: vec![FindingSite {
                    site,
                    text: Text::from("the condition is always false here").into(),
                    other: 0,
                    against: None,
                    is_bystander: false,
                }],
                notes: Vec::new(),
                variable: None,
                cause: is_marker.then(|| Unproved {
                    site,
                    text: "could not prove that a branch with `assert(0)` is never taken".into(),
                    setting: None,
                }),
            }));
        }
    }
}
