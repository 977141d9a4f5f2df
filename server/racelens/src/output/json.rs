//! The JSON report. Tools depend on it, so fields are only ever added.

use racelens_ide::{Place, Remark, RuleInfo, confidence_name, relative_path, status_name};
use serde::Serialize;

use super::Report;

#[derive(Serialize)]
struct Document<'a> {
    version: u32,
    verdict: &'static str,
    findings: Vec<Finding<'a>>,
    assertions: Vec<Assertion>,
    assumptions: &'a [String],
    skipped: Vec<Located<'a>>,
    unread: Vec<Located<'a>>,
    advice: &'a [String],
    warnings: Vec<Located<'a>>,
    hidden: Hidden,
    unreached_functions: usize,
}

#[derive(Serialize)]
struct Finding<'a> {
    rule: &'static str,
    confidence: &'static str,
    message: &'a str,
    sites: Vec<Located<'a>>,
    notes: &'a [String],
}

#[derive(Serialize)]
struct Located<'a> {
    file: String,
    line: u32,
    column: u32,
    message: &'a str,
}

#[derive(Serialize)]
struct Assertion {
    file: String,
    line: u32,
    column: u32,
    status: &'static str,
}

#[derive(Serialize)]
struct Hidden {
    possible: usize,
    suppressed: usize,
    settings: usize,
    baseline: usize,
}

pub fn json<'a>(report: &'a Report<'a>) -> String {
    let outcome = report.checked.outcome();
    let file = |place: &Place| relative_path(place.path(), report.base);
    let located = |place: &Place, message: &'a str| Located {
        file: file(place),
        line: place.line(),
        column: place.column(),
        message,
    };
    let remarks =
        |all: &'a [Remark]| all.iter().map(|it| located(&it.place, &it.message)).collect();
    let findings = report.shown.iter().map(|&finding| Finding {
        rule: RuleInfo::of(finding.rule).name,
        confidence: confidence_name(finding.confidence),
        message: &finding.message,
        sites: finding.sites.iter().map(|it| located(&it.place, &it.message)).collect(),
        notes: &finding.notes,
    });
    let assertions = outcome.assertions.iter().map(|it| Assertion {
        file: file(&it.place),
        line: it.place.line(),
        column: it.place.column(),
        status: status_name(it.status),
    });
    let document = Document {
        version: 1,
        verdict: outcome.verdict().name(),
        findings: findings.collect(),
        assertions: assertions.collect(),
        assumptions: &outcome.assumptions,
        skipped: remarks(&outcome.skipped),
        unread: remarks(&outcome.unread),
        advice: &report.advice,
        warnings: remarks(&outcome.warnings),
        hidden: Hidden {
            possible: report.hidden,
            suppressed: outcome.suppressed,
            settings: outcome.hidden_by_settings,
            baseline: report.baselined,
        },
        unreached_functions: outcome.unreached.len(),
    };
    serde_json::to_string_pretty(&document).expect("a report is plain data") + "\n"
}
