//! SARIF 2.1.0, for code scanning services.

use std::path::Path;

use racelens_ide::{
    Background, Columns, Finding, Place, RULES, Remark, Rule, RuleInfo, Severity, Verdict,
    confidence_name, counted, fingerprints,
};
use serde_json::{Value, json};
use tower_lsp::lsp_types::Url;

use super::Report;

/// GitHub shows no more related locations than this.
const LISTED_SITES: usize = 100;
/// Finding the calls that lead to an access is costly, so later flows have only the access.
const TRACED_FINDINGS: usize = 500;
const BASE_ID: &str = "SRCROOT";

pub fn sarif(report: &Report) -> String {
    let outcome = report.checked.outcome();
    let rules = RULES.iter().map(|info| {
        let help = format!("{}\n\n{}", info.description, info.remedy);
        json!({
            "id": info.name,
            "shortDescription": {"text": info.summary},
            "fullDescription": {"text": info.description},
            "help": {"text": help, "markdown": help},
            "defaultConfiguration": {"level": "warning"},
        })
    });
    let identities = fingerprints(&report.shown, report.root);
    let results = report.shown.iter().zip(identities).enumerate().map(|(number, (it, id))| {
        let background = (number < TRACED_FINDINGS).then(|| report.checked.background(it));
        result(it, &id, &background.unwrap_or_default(), report.base)
    });
    let notification = |remark: &Remark, level| {
        let locations = [location(&remark.place, report.base)];
        json!({"level": level, "message": message(&remark.message), "locations": locations})
    };
    let skipped = outcome.skipped.iter().map(|it| notification(it, "error"));
    let skipped = skipped.chain(outcome.unread.iter().map(|it| notification(it, "warning")));
    let warnings =
        outcome.warnings.iter().map(|it| notification(it, level(outcome.warning_severity)));
    let base = Url::from_directory_path(report.base).map(String::from).unwrap_or_default();
    let log = json!({
        "$schema": "https://docs.oasis-open.org/sarif/sarif/v2.1.0/errata01/os/schemas/sarif-schema-2.1.0.json",
        "version": "2.1.0",
        "runs": [{
            "tool": {"driver": {
                "name": "racelens",
                "semanticVersion": env!("CARGO_PKG_VERSION"),
                "rules": rules.collect::<Vec<_>>(),
            }},
            "originalUriBaseIds": {BASE_ID: {"uri": base}},
            "columnKind": "utf16CodeUnits",
            "invocations": [{
                "executionSuccessful": outcome.verdict() != Verdict::Incomplete,
                "toolExecutionNotifications": skipped.chain(warnings).collect::<Vec<_>>(),
            }],
            "results": results.collect::<Vec<_>>(),
            "properties": {"verdict": outcome.verdict().name(), "assumptions": outcome.assumptions},
        }],
    });
    format!("{log:#}\n")
}

fn result(finding: &Finding, fingerprint: &str, background: &Background, base: &Path) -> Value {
    let related = finding.sites.iter().enumerate().skip(1).take(LISTED_SITES).map(|(id, site)| {
        let mut related = location(&site.place, base);
        related["id"] = json!(id);
        related["message"] = message(&site.message);
        related
    });
    let related: Vec<_> = related.collect();
    let (lead, other) = (finding.lead(), &finding.sites[finding.lead().other]);
    let there = escaped(&other.place.file_and_line());
    let mut opening = escaped(&finding.message_at(lead));
    if (1..=LISTED_SITES).contains(&lead.other) && opening.ends_with(&there) {
        opening.truncate(opening.len() - there.len());
        opening += &format!("[{there}]({})", lead.other);
    }
    let mut sentences = vec![opening];
    sentences.extend(finding.notes.iter().map(|note| escaped(note)));
    let flows = [lead, other].into_iter().zip(&background.paths).map(|(site, path)| {
        let steps = path.iter().map(|it| (&it.place, &it.message));
        let steps = steps.chain([(&site.place, &site.message)]).map(|(place, text)| {
            let mut step = location(place, base);
            step["message"] = message(text);
            json!({"location": step})
        });
        json!({"locations": steps.collect::<Vec<_>>()})
    });
    let threads = if finding.rule == Rule::DataRace || lead.other != 0 { 2 } else { 1 };
    match finding.sites.len() - 1 - related.len() {
        0 => {}
        cut => sentences.push(format!("not listed: {}", counted(cut, "more site"))),
    }
    json!({
        "ruleId": RuleInfo::of(finding.rule).name,
        "ruleIndex": RULES.iter().position(|info| info.rule == finding.rule),
        "level": level(finding.severity),
        "message": {"text": sentences.join("\n")},
        "codeFlows": [{"threadFlows": flows.take(threads).collect::<Vec<_>>()}],
        "locations": [location(&finding.lead().place, base)],
        "relatedLocations": related,
        "partialFingerprints": {"racelens/v1": fingerprint},
        "properties": {"confidence": confidence_name(finding.confidence)},
    })
}

fn level(severity: Severity) -> &'static str {
    match severity {
        Severity::Error => "error",
        Severity::Warning => "warning",
        Severity::Hint => "note",
    }
}

/// In a message, square brackets would start a link and braces a placeholder.
fn escaped(text: &str) -> String {
    let text = text.replace('\\', "\\\\").replace('[', "\\[").replace(']', "\\]");
    text.replace('{', "{{").replace('}', "}}")
}

fn message(text: &str) -> Value {
    json!({"text": escaped(text)})
}

fn location(place: &Place, base: &Path) -> Value {
    let uri = Url::from_file_path(place.path()).map(String::from).unwrap_or_default();
    let base = Url::from_directory_path(base).map(String::from).unwrap_or_default();
    // Brackets and the like may stand in a browser's URL, but not in a URI.
    let strict = |uri: &str| {
        let escape = |uri: String, it: char| uri.replace(it, &format!("%{:02X}", it as u32));
        "[]|^\\".chars().fold(uri.to_owned(), escape)
    };
    let artifact = match uri.strip_prefix(&base) {
        Some(relative) => {
            json!({"uri": strict(relative).replace(':', "%3A"), "uriBaseId": BASE_ID})
        }
        None => json!({"uri": strict(&uri)}),
    };
    let [start, end] =
        [place.range.start, place.range.end].map(|it| place.source.position(it, Columns::Utf16));
    json!({"physicalLocation": {
        "artifactLocation": artifact,
        "region": {
            "startLine": start.line + 1,
            "startColumn": start.column + 1,
            "endLine": end.line + 1,
            "endColumn": end.column + 1,
        },
    }})
}
