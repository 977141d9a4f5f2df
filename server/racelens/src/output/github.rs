//! Workflow commands, which GitHub Actions shows as annotations on a pull request.
//!
//! Every line is one command, and all text in it is escaped, so no name can start another.

use std::path::Path;

use racelens_ide::{Place, Remark, RuleInfo, Severity, UNUSED_SUPPRESSION, counted, relative_path};

use super::{Report, printable};

/// `top` is the root of the repository, from which GitHub reads paths.
pub fn github(report: &Report, top: &Path) -> String {
    let outcome = report.checked.outcome();
    let annotation = |place: &Place, severity, rule: &str, lines: Vec<String>| {
        let level = match severity {
            Severity::Error => "error",
            Severity::Warning => "warning",
            Severity::Hint => "notice",
        };
        let file = property(&relative_path(place.path(), top));
        let (line, column) = (place.line(), place.column());
        let lines: Vec<_> = lines.iter().map(|it| data(it)).collect();
        let message = lines.join("%0A");
        format!("::{level} file={file},line={line},col={column},title=racelens {rule}::{message}\n")
    };
    let findings = report.shown.iter().map(|it| {
        let lines = [it.message_at(it.lead())].into_iter().chain(it.notes.iter().cloned());
        annotation(&it.lead().place, it.severity, RuleInfo::of(it.rule).name, lines.collect())
    });
    let remarks = [
        (&outcome.warnings, outcome.warning_severity, UNUSED_SUPPRESSION),
        (&outcome.unread, Severity::Warning, "unread"),
        (&outcome.skipped, Severity::Error, "incomplete"),
    ];
    let remarks = remarks.into_iter().flat_map(|(all, severity, rule)| {
        let one =
            move |it: &Remark| annotation(&it.place, severity, rule, vec![it.message.clone()]);
        all.iter().map(one)
    });
    let advice = report.advice.iter().map(|it| format!("::notice title=racelens::{}\n", data(it)));
    let closing =
        format!("{}: {}\n", outcome.verdict().name(), counted(report.shown.len(), "finding"));
    // GitHub keeps only the first ten annotations of a level.
    advice.chain(findings).chain(remarks).chain([closing]).collect()
}

fn data(text: &str) -> String {
    let lines: Vec<_> = text.replace('%', "%25").split('\n').map(printable).collect();
    lines.join("%0A")
}

fn property(text: &str) -> String {
    data(text).replace(':', "%3A").replace(',', "%2C")
}
