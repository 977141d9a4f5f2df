//! The JSON report. Tools depend on it, so fields are only ever added.

use std::path::Path;

use racelens_ide::{Causes, Place, Remark, RuleInfo, confidence_name, relative_path, status_name};
use serde::Serialize;

use super::Report;

#[derive(Serialize)]
struct Document<'a> {
    version: u32,
    verdict: &'static str,
    findings: Vec<Finding<'a>>,
    causes: Vec<Cause<'a>>,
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
    #[serde(skip_serializing_if = "Option::is_none")]
    cause: Option<usize>,
}

#[derive(Serialize)]
pub struct Cause<'a> {
    id: usize,
    #[serde(flatten)]
    at: Located<'a>,
    findings: usize,
    setting: Option<&'a str>,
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

pub fn json_causes<'a>(causes: &Causes<'a>, base: &Path) -> Vec<Cause<'a>> {
    let causes = causes.iter().map(|(id, cause, findings)| {
        let (place, message) = (&cause.place, &cause.message);
        let file = relative_path(place.path(), base);
        let at = Located { file, line: place.line(), column: place.column(), message };
        Cause { id, at, findings, setting: cause.setting.as_deref() }
    });
    causes.collect()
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
        cause: report.causes.id_of(finding),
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
        causes: json_causes(&report.causes, report.base),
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
