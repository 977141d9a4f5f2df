//! Holds a racelens binary to the names and marks of the fixtures.

use crate::marks::{Fixture, Mark};
use crate::tool::{self, Report};
use Gravity::*;
use rayon::prelude::*;
use std::fmt;
use std::path::Path;

/// Each digest, with the start of the names of the fixtures that nothing else proves.
pub const DIGESTS: [(&str, &[&str]); 7] = [
    ("lockset", &["locks/counter.", "locks/rwlock.", "locks/spin.", "locks/wrappers."]),
    ("thread", &["threads/before-create.", "threads/unique."]),
    ("join", &["threads/after-join.", "threads/transitive-join."]),
    ("once", &["once/"]),
    ("barrier", &["barrier/"]),
    ("descendant-lockset", &["descendant/"]),
    ("creation-lockset", &["creation/"]),
];

/// How bad a wrong answer is, the worst first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Gravity {
    /// A false promise.
    Unsound,
    NoResult,
    /// A deadlock or a misuse that is not reported.
    Missed,
    Imprecise,
    /// The verdict is right, but not its rank or its explanation.
    Presentation,
}

#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Fault {
    pub gravity: Gravity,
    pub fixture: String,
    /// Starts with the file and the line.
    pub text: String,
}

impl fmt::Display for Fault {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let label = match self.gravity {
            Unsound => "UNSOUND",
            NoResult => "no result",
            Missed => "missed",
            Imprecise => "imprecise",
            Presentation => "presentation",
        };
        write!(out, "{label}: {}", self.text)
    }
}

type Wrong = Option<(Gravity, String)>;

/// What racelens gets wrong, the worst first.
pub fn faults(binary: &Path, fixtures: &[Fixture]) -> Vec<Fault> {
    let mut all: Vec<_> =
        fixtures.par_iter().flat_map(|fixture| faults_in(binary, fixture)).collect();
    all.sort_by_key(|fault| fault.gravity);
    all
}

fn faults_in(binary: &Path, fixture: &Fixture) -> Vec<Fault> {
    let fault = |place: &str, (gravity, text)| Fault {
        gravity,
        fixture: fixture.name.clone(),
        text: format!("{place}: {text}"),
    };
    let report = match tool::check(binary, &fixture.path, &[]) {
        Ok(report) if report.verdict != "incomplete" => report,
        Ok(report) => return vec![fault(&fixture.name, (NoResult, report.why_incomplete()))],
        Err(error) => return vec![fault(&fixture.name, (NoResult, format!("{error:#}")))],
    };
    let whole = wrong_as_a_whole(fixture, &report).map(|wrong| fault(&fixture.name, wrong));
    let lines = fixture.marks().filter_map(|(file, line, mark)| {
        let wrong = wrong_at(&report, file, line, mark).or_else(|| match mark {
            Mark::Safe(Some(phrase)) => {
                unexplained(binary, fixture, file, line, phrase).map(|text| (Presentation, text))
            }
            _ => None,
        })?;
        // The fault of the whole already names a false alarm.
        let is_repeated = whole.is_some() && matches!((mark, wrong.0), (Mark::Safe(_), Imprecise));
        (!is_repeated).then(|| fault(&format!("{}:{line}", fixture.name_of(file)), wrong))
    });
    lines.collect::<Vec<_>>().into_iter().chain(whole).collect()
}

fn wrong_as_a_whole(fixture: &Fixture, report: &Report) -> Wrong {
    let race_free = report.verdict == "race-free";
    let finding = |rules: &[&str]| {
        let finding = report.findings.iter().find(|finding| rules.contains(&&*finding.rule))?;
        let lines: Vec<_> = finding.sites.iter().map(|site| site.line).collect();
        Some(format!("{} at lines {lines:?}", finding.message))
    };
    if let Some(race) = finding(&["data-race"]).filter(|_| race_free) {
        return Some((Unsound, format!("the verdict is `race-free` despite {race}")));
    }
    if fixture.is("safe") && !race_free {
        return Some((Imprecise, finding(&["data-race"]).unwrap_or("not proved".to_owned())));
    }
    Some((Imprecise, finding(&["deadlock", "lock-misuse"]).filter(|_| fixture.is("correct"))?))
}

fn wrong_at(report: &Report, file: &Path, line: u32, mark: &Mark) -> Wrong {
    let races = report.findings_at("data-race", file, line);
    let missed = |gravity, rule| {
        report.findings_at(rule, file, line).is_empty().then(|| (gravity, format!("no {rule}")))
    };
    let status = |allowed: &[&str], false_claims: &[&str]| {
        let status = report.status_at(file, line);
        let gravity = if false_claims.contains(&status) { Unsound } else { Imprecise };
        (!allowed.contains(&status))
            .then(|| (gravity, format!("the assertion is `{status}`, not `{}`", allowed[0])))
    };
    match mark {
        Mark::Race => missed(Unsound, "data-race"),
        Mark::LikelyRace => missed(Unsound, "data-race").or_else(|| {
            let likely = races.iter().any(|race| race.confidence == "likely");
            (!likely).then(|| (Presentation, "the race is only `possible`".to_owned()))
        }),
        Mark::Safe(_) => races.first().map(|race| (Imprecise, race.message.clone())),
        Mark::Holds => status(&["holds", "unreachable"], &["fails"]),
        Mark::MayFail => status(&["unknown", "fails"], &["holds", "unreachable"]),
        Mark::Fails => status(&["fails"], &["holds", "unreachable"]),
        Mark::Unreachable => status(&["unreachable"], &[]),
        Mark::Deadlock => missed(Missed, "deadlock"),
        Mark::Misuse => missed(Missed, "lock-misuse"),
    }
}

fn unexplained(
    binary: &Path,
    fixture: &Fixture,
    file: &Path,
    line: u32,
    phrase: &str,
) -> Option<String> {
    match tool::explain(binary, file, line, &fixture.path) {
        Ok(text) if text.replace('`', "").contains(phrase) => None,
        Ok(_) => Some(format!("`explain` does not say \"{phrase}\"")),
        Err(error) => Some(format!("{error:#}")),
    }
}

/// Complains of each safe fixture that is proved although its digest is switched off.
pub fn faults_without_digests(binary: &Path, fixtures: &[Fixture]) -> Vec<String> {
    let fault = |fixture: &Fixture| {
        let digest = deciding_digest(fixture)?;
        let fault = match tool::check(binary, &fixture.path, &["--disable-digest", digest]) {
            Ok(report) if report.verdict == "may-race" => return None,
            Ok(report) => format!("the verdict is `{}`", report.verdict),
            Err(error) => format!("{error:#}"),
        };
        Some(format!("{}: without the {digest} digest, {fault}", fixture.name))
    };
    fixtures.par_iter().filter_map(fault).collect()
}

fn deciding_digest(fixture: &Fixture) -> Option<&'static str> {
    let decides = |starts: &[&str]| starts.iter().any(|start| fixture.name.starts_with(start));
    DIGESTS
        .iter()
        .find(|(_, starts)| fixture.is("safe") && decides(starts))
        .map(|(digest, _)| *digest)
}

#[cfg(test)]
mod tests {
    use super::*;
    use serde_json::json;

    fn all() -> Vec<Fixture> {
        crate::marks::load(&Path::new(env!("CARGO_MANIFEST_DIR")).join("../../fixtures"), "")
            .unwrap()
    }

    #[test]
    fn names_agree_with_marks_and_twins_exist() {
        let all = all();
        for fixture in &all {
            let name = &fixture.name;
            let has = |marks: &[Mark]| fixture.marks().any(|(_, _, mark)| marks.contains(mark));
            let pairs = [
                ("safe", "racy", has(&[Mark::Race, Mark::LikelyRace])),
                ("correct", "faulty", has(&[Mark::Deadlock, Mark::Misuse])),
            ];
            for (good, bad, marked) in pairs {
                assert!(marked || !fixture.is(bad), "{name} lacks its mark");
                if fixture.is(good) {
                    assert!(!marked, "{name} has a mark of a fault");
                    let twin = name.replace(&format!(".{good}.c"), &format!(".{bad}.c"));
                    assert!(all.iter().any(|other| other.name == twin), "{name} has no twin");
                }
            }
        }
    }

    #[test]
    fn each_digest_decides_some_fixtures() {
        let all = all();
        for start in DIGESTS.iter().flat_map(|(_, starts)| *starts) {
            let is_decided =
                |fixture: &Fixture| fixture.is("safe") && fixture.name.starts_with(start);
            assert!(all.iter().any(is_decided), "{start}");
        }
    }

    #[test]
    fn marks_are_compared_with_the_report() {
        let site = json!({"file": "a.c", "line": 1});
        let report = json!({
            "verdict": "may-race",
            "findings": [{"rule": "data-race", "confidence": "possible", "message": "", "sites": [site]}],
            "assertions": [{"file": "a.c", "line": 1, "status": "unknown"}],
        });
        let report = serde_json::from_value(report).unwrap();
        let is_right = |line, mark| wrong_at(&report, Path::new("a.c"), line, &mark).is_none();
        assert!(
            is_right(1, Mark::Race) && is_right(1, Mark::MayFail) && is_right(2, Mark::Safe(None))
        );
        assert!(!is_right(2, Mark::Race) && !is_right(2, Mark::MayFail));
        for mark in [Mark::LikelyRace, Mark::Safe(None), Mark::Holds, Mark::Fails, Mark::Deadlock] {
            assert!(!is_right(1, mark));
        }
    }
}
