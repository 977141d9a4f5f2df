//! Compares a report with the truth about one generated program.

use crate::explore::Truth;
use crate::tool::{Report, Site};
use std::collections::BTreeSet;

pub const NO_RESULT: &str = "no result";

pub struct Judgement {
    /// Whether racelens finds no race in the program.
    pub proved: bool,
    pub fault: Option<Fault>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Fault {
    pub what: &'static str,
    pub detail: String,
}

impl Judgement {
    pub fn no_result(detail: String) -> Judgement {
        Judgement { proved: false, fault: Some(Fault { what: NO_RESULT, detail }) }
    }
}

/// The program is in the files whose names start with `stem`. No line is used in two of them.
pub fn judge(truth: &Truth, report: &Report, stem: &str) -> Judgement {
    if report.verdict == "incomplete" {
        return Judgement::no_result(report.why_incomplete());
    }
    let is_own = |site: &&Site| site.file_name().starts_with(stem);
    // The lines of each finding.
    let findings = |rule: &str| -> Vec<BTreeSet<u32>> {
        let found = report.findings.iter().filter(|finding| finding.rule == rule);
        let lines = found.map(|it| it.sites.iter().filter(is_own).map(|site| site.line).collect());
        lines.filter(|lines: &BTreeSet<_>| !lines.is_empty()).collect()
    };
    let (races, deadlocks) = (findings("data-race"), findings("deadlock"));
    let has = |findings: &[BTreeSet<u32>], line| findings.iter().any(|it| it.contains(&line));
    let status = |line| {
        let mut all = report.assertions.iter();
        all.find(|it| it.site.line == line && is_own(&&it.site)).map_or("missing", |it| &it.status)
    };
    let wrong = |what, lines: &BTreeSet<u32>, is_right: &dyn Fn(u32) -> bool| {
        let line = lines.iter().find(|line| !is_right(**line))?;
        Some(Fault { what, detail: format!("line {line}") })
    };
    let unpaired = || {
        let is_paired =
            |pair: &[u32; 2]| races.iter().any(|it| pair.iter().all(|line| it.contains(line)));
        let [one, other] = truth.pairs.iter().find(|pair| !is_paired(pair))?;
        Some(Fault { what: "race in no one finding", detail: format!("lines {one} and {other}") })
    };
    let is_reported = |line| has(&races, line) && report.verdict != "race-free";
    let may = |status_too| move |line| status(line) == "unknown" || status(line) == status_too;
    let fault = wrong("missed race", &truth.racing, &is_reported)
        .or_else(unpaired)
        .or_else(|| wrong("assertion can fail", &truth.failing, &may("fails")))
        .or_else(|| wrong("assertion can pass", &truth.passing, &may("holds")))
        .or_else(|| wrong("missed deadlock", &truth.deadlocked, &|line| has(&deadlocks, line)));
    Judgement { proved: races.is_empty(), fault }
}

#[cfg(test)]
mod tests {
    use super::*;
    use serde_json::json;

    fn fault(truth: Truth, rule: &str, status: &str) -> Option<&'static str> {
        let report = json!({
            "verdict": "may-race",
            "findings": [{"rule": rule, "confidence": "possible", "message": "", "sites": [{"file": "a.c", "line": 1}]}],
            "assertions": [{"file": "a.c", "line": 1, "status": status}],
        });
        judge(&truth, &serde_json::from_value(report).unwrap(), "a.").fault.map(|fault| fault.what)
    }

    #[test]
    fn each_false_claim_is_a_fault() {
        let racing = |line| Truth { racing: [line].into(), ..Truth::default() };
        assert_eq!(fault(racing(1), "data-race", "unknown"), None);
        assert_eq!(fault(racing(2), "data-race", "unknown"), Some("missed race"));
        let pair = |lines| Truth { pairs: [lines].into(), ..racing(1) };
        assert_eq!(fault(pair([1, 1]), "data-race", "unknown"), None);
        assert_eq!(fault(pair([1, 2]), "data-race", "unknown"), Some("race in no one finding"));
        let deadlocked = || Truth { deadlocked: [1].into(), ..Truth::default() };
        assert_eq!(fault(deadlocked(), "deadlock", "unknown"), None);
        assert_eq!(fault(deadlocked(), "data-race", "unknown"), Some("missed deadlock"));
        for (status, fits_failing, fits_passing) in [
            ("holds", false, true),
            ("fails", true, false),
            ("unknown", true, true),
            ("unreachable", false, false),
        ] {
            assert_eq!(
                fault(Truth { failing: [1].into(), ..Truth::default() }, "", status).is_none(),
                fits_failing
            );
            assert_eq!(
                fault(Truth { passing: [1].into(), ..Truth::default() }, "", status).is_none(),
                fits_passing
            );
        }
    }
}
