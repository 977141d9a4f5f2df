//! One line for each finding, as compilers print them.

use racelens_ide::{Place, Remark, RuleInfo, Severity, UNUSED_SUPPRESSION};

use super::{Report, location, printable};

pub fn short(report: &Report) -> String {
    let outcome = report.checked.outcome();
    let line = |place: &Place, severity, message: &str, rule: &str| {
        let level = if severity == Severity::Error { "error" } else { "warning" };
        printable(&format!("{}: {level}: {message} [{rule}]", location(place, report.base))) + "\n"
    };
    let findings = report.shown.iter().map(|it| {
        line(&it.lead().place, it.severity, &it.message_at(it.lead()), RuleInfo::of(it.rule).name)
    });
    let remarks = [
        (&outcome.warnings, outcome.warning_severity, UNUSED_SUPPRESSION),
        (&outcome.unread, Severity::Warning, "unread"),
        (&outcome.skipped, Severity::Error, "incomplete"),
    ];
    let remarks = remarks.into_iter().flat_map(|(all, severity, rule)| {
        all.iter().map(move |Remark { place, message }| line(place, severity, message, rule))
    });
    findings.chain(remarks).collect()
}
