//! Turns the analysis's report into findings at source positions.
//!
//! One place can stand for many nodes: the read and the write of `x++`, the parts of a macro, a
//! header's function in each unit that includes it, a file in each program that links it. The user
//! sees one place, so they are merged here.

use racelens_analysis::{self as analysis, Analysis, AssertionStatus, Confidence, Report, Rule};
use rustc_hash::FxHashSet;

use crate::positions::Positions;
use crate::{Assertion, Cause, Finding, FindingSite, Outcome, Place, Severity};

pub fn locate(analysis: &Analysis, positions: &Positions) -> Outcome {
    let report = &analysis.report;
    Outcome {
        assertions: locate_assertions(report, positions),
        assumptions: analysis.assumptions(),
        unreached: sorted(
            analysis.unreached().into_iter().map(|it| positions.name_of(it)).collect(),
        ),
        ..locate_some(report, positions, |_| true)
    }
}

/// Only what diagnostics need, and only the findings in these modules. Those with the same message
/// come along, since they may be merged.
pub fn locate_in(modules: &[u32], report: &Report, positions: &Positions) -> Outcome {
    let is_here = |finding: &analysis::Finding| {
        finding.sites.iter().any(|it| modules.binary_search(&it.site.function.module).is_ok())
    };
    let here = report.findings.iter().filter(|finding| is_here(finding));
    let messages: FxHashSet<_> = here.map(|finding| positions.words(&finding.message)).collect();
    locate_some(report, positions, |finding| messages.contains(&positions.words(&finding.message)))
}

fn locate_some(
    report: &Report,
    positions: &Positions,
    is_wanted: impl Fn(&analysis::Finding) -> bool,
) -> Outcome {
    let wanted = report.findings.iter().filter(|finding| is_wanted(finding));
    let findings = wanted.filter_map(|finding| locate_finding(finding, positions));
    let skipped = report.skipped.iter().map(|note| positions.remark(note));
    Outcome {
        findings: merge_findings(findings.collect(), positions),
        skipped: sorted(skipped.chain(positions.problems()).collect()),
        may_race: report.findings.iter().any(|it| it.rule == Rule::DataRace),
        ..Outcome::default()
    }
}

pub fn sorted<T: Ord>(mut items: Vec<T>) -> Vec<T> {
    items.sort();
    items.dedup();
    items
}

fn locate_finding(found: &analysis::Finding, positions: &Positions) -> Option<Finding> {
    let last = found.sites.len().checked_sub(1)?;
    let sites = found.sites.iter().map(|site| FindingSite {
        place: positions.place(site.site),
        message: positions.words(&site.text),
        other: site.other.min(last),
        against: site.against.as_ref().map(|text| positions.words(text)),
        is_bystander: site.is_bystander,
        node: site.site,
    });
    let mut finding = Finding {
        rule: found.rule,
        confidence: found.confidence,
        severity: match found.confidence {
            Confidence::Likely => Severity::Warning,
            Confidence::Possible => Severity::Hint,
        },
        message: positions.words(&found.message),
        subject: positions.words_without_lines(&found.message),
        sites: sites.collect(),
        notes: Vec::new(),
        cause: found.cause.as_ref().map(|it| Cause {
            place: positions.place(it.site),
            message: positions.words(&it.text),
            setting: it.setting.clone(),
        }),
        variable: found.variable.clone(),
    };
    add_notes(&mut finding, found.notes.iter().map(|note| positions.words(note)));
    merge_sites(&mut finding, positions);
    Some(finding)
}

fn add_notes(finding: &mut Finding, notes: impl IntoIterator<Item = String>) {
    for note in notes {
        if !finding.notes.contains(&note) {
            finding.notes.push(note);
        }
    }
}

/// Leaves one site per place, the write where there is one. The lead stays first. The other sites
/// of a race go in the order of the source, and those of a deadlock stay in that of its cycle.
fn merge_sites(finding: &mut Finding, positions: &Positions) {
    let sites = &finding.sites;
    let reads =
        |site: &FindingSite| positions.is_load(site.node) || site.message.starts_with("read");
    let mut order: Vec<_> = (0..sites.len()).collect();
    order.sort_by(|&a, &b| {
        let (a, b) = (&sites[a], &sites[b]);
        a.place.cmp(&b.place).then_with(|| reads(a).cmp(&reads(b)))
    });
    let mut winner = vec![0; sites.len()];
    let mut kept = Vec::new();
    for group in order.chunk_by(|&a, &b| sites[a].place == sites[b].place) {
        group.iter().for_each(|&index| winner[index] = group[0]);
        kept.push(group[0]);
    }
    match finding.rule {
        Rule::DataRace => kept.sort_by_key(|&index| index != winner[0]),
        _ => kept.sort_by_key(|&index| (index != winner[0], index)),
    }
    finding.select_sites(&kept, |index| winner[index]);
}

fn merge_findings(mut findings: Vec<Finding>, positions: &Positions) -> Vec<Finding> {
    findings.sort_by(|a, b| {
        (a.rule, &a.message, a.confidence).cmp(&(b.rule, &b.message, b.confidence))
    });
    let mut merged: Vec<Finding> = Vec::new();
    // The places of the last few merged findings, which all have one rule and message.
    let mut namesakes: Vec<FxHashSet<Place>> = Vec::new();
    for finding in findings {
        if merged.last().is_none_or(|it| (it.rule, &it.message) != (finding.rule, &finding.message))
        {
            namesakes.clear();
        }
        let places: FxHashSet<_> = finding.sites.iter().map(|site| site.place.clone()).collect();
        if namesakes.iter().any(|known| places.is_subset(known)) {
            continue;
        }
        let first = merged.len() - namesakes.len();
        let twin = merged[first..].iter_mut().zip(&mut namesakes).find(|(other, known)| {
            let alike = other.rule == Rule::DataRace && other.confidence == finding.confidence;
            alike && !places.is_disjoint(known)
        });
        if let Some((twin, known)) = twin {
            known.extend(places);
            let offset = twin.sites.len();
            let sites = finding.sites.into_iter();
            twin.sites.extend(sites.map(|site| FindingSite { other: site.other + offset, ..site }));
            add_notes(twin, finding.notes);
            merge_sites(twin, positions);
        } else {
            namesakes.push(places);
            merged.push(finding);
        }
    }
    merged
}

/// Likely findings first, then by rule and place.
pub fn rank(findings: &mut [Finding]) {
    fn key(it: &Finding) -> impl Ord {
        (it.confidence, it.rule, &it.lead().place, &it.message)
    }
    findings.sort_by(|a, b| key(a).cmp(&key(b)));
}

fn locate_assertions(report: &Report, positions: &Positions) -> Vec<Assertion> {
    let assertions = report.assertions.iter();
    let mut assertions: Vec<_> = assertions
        .map(|&(site, status)| Assertion { place: positions.place(site), status })
        .collect();
    assertions.sort_by(|a, b| a.place.cmp(&b.place));
    assertions.dedup_by(|later, kept| {
        let same = later.place == kept.place;
        if same {
            kept.status = merge_statuses(kept.status, later.status);
        }
        same
    });
    assertions
}

fn merge_statuses(a: AssertionStatus, b: AssertionStatus) -> AssertionStatus {
    match (a, b) {
        (AssertionStatus::Unreachable, only) | (only, AssertionStatus::Unreachable) => only,
        _ if a == b => a,
        _ => AssertionStatus::Unknown,
    }
}
