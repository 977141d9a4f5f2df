//! Puts one race at a time into a copy of a real project, and sees what racelens says.

mod changes;
mod sections;

use crate::project;
use crate::tool::{self, Report};
use anyhow::Result;
pub use changes::Kind;
use changes::{Change, changes};
use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::{fmt, fs};
use tempfile::TempDir;

/// What is reported where a change makes its race.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Effect {
    /// With the first new line.
    NewLikelyRace(PathBuf, u32),
    /// Only on lines that had one before.
    OldLikelyRace,
    PossibleRace,
    NoRace,
}

pub struct Candidate {
    file: PathBuf,
    change: Change,
}

impl Candidate {
    pub fn kind(&self) -> Kind {
        self.change.kind
    }
}

impl fmt::Display for Candidate {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let name = self.file.file_name().unwrap_or_default().display();
        write!(formatter, "{} {name}:{}", self.kind().name(), self.change.needs[0])
    }
}

/// A copy of a project to change.
pub struct Workbench {
    root: PathBuf,
    binary: PathBuf,
    before: Report,
    _folder: TempDir,
}

impl Workbench {
    pub fn new(project: &Path, binary: &Path) -> Result<Workbench> {
        let folder = tempfile::tempdir()?;
        let root = folder.path().canonicalize()?;
        project::copy(project, &root)?;
        let before = tool::check(binary, &root, &[])?;
        Ok(Workbench { root, binary: binary.to_owned(), before, _folder: folder })
    }

    pub fn root(&self) -> &Path {
        &self.root
    }

    /// In an order that `seed` shuffles, so that the first few are a fair sample.
    pub fn candidates(&self, seed: u64) -> Result<Vec<Candidate>> {
        let mut all = Vec::new();
        for (file, compiled) in project::compiled_lines(&self.root)? {
            let changes = changes(&fs::read(&file)?).into_iter();
            let changes = changes.filter(|it| it.needs.iter().any(|line| compiled.contains(line)));
            all.extend(changes.map(|change| Candidate { file: file.clone(), change }));
        }
        fastrand::Rng::with_seed(seed).shuffle(&mut all);
        Ok(all)
    }

    /// Runs `work` while the change is made.
    pub fn with<T>(&self, candidate: &Candidate, work: impl FnOnce() -> Result<T>) -> Result<T> {
        let source = fs::read(&candidate.file)?;
        fs::write(&candidate.file, candidate.change.applied_to(&source))?;
        let result = work();
        fs::write(&candidate.file, source)?;
        result
    }

    /// For a change that is made.
    pub fn effect(&self, candidate: &Candidate) -> Result<Effect> {
        Ok(effect(&self.before, &tool::check(&self.binary, &self.root, &[])?, candidate))
    }

    /// A line by its file and its text, which a fix above it does not change.
    pub fn statement(file: &Path, line: u32) -> Result<(PathBuf, String)> {
        let text = String::from_utf8_lossy(&fs::read(file)?).into_owned();
        Ok((
            file.to_owned(),
            text.lines().nth(line as usize - 1).unwrap_or_default().trim().to_owned(),
        ))
    }

    /// How many lines of each text have a likely race now.
    pub fn likely_statements(&self) -> Result<BTreeMap<(PathBuf, String), usize>> {
        let (report, mut counts) = (tool::check(&self.binary, &self.root, &[])?, BTreeMap::new());
        for (file, line) in racing(&report, "likely") {
            *counts.entry(Self::statement(&file, line)?).or_default() += 1;
        }
        Ok(counts)
    }
}

fn racing(report: &Report, confidence: &str) -> BTreeSet<(PathBuf, u32)> {
    let races =
        report.findings.iter().filter(|it| it.rule == "data-race" && it.confidence == confidence);
    races.flat_map(|race| &race.sites).map(|site| (site.file.clone(), site.line)).collect()
}

fn effect(before: &Report, after: &Report, Candidate { file, change }: &Candidate) -> Effect {
    let here = |report: &Report, confidence: &str| {
        let mut all = racing(report, confidence);
        all.retain(|it| {
            change.lines.as_ref().is_none_or(|lines| it.0 == *file && lines.contains(&it.1))
        });
        all
    };
    let (likely, earlier) = (here(after, "likely"), here(before, "likely"));
    if let Some((file, line)) = likely.difference(&earlier).next() {
        return Effect::NewLikelyRace(file.clone(), *line);
    }
    // A new static is a new object, so only a new finding can be on it.
    let count =
        |report: &Report| report.findings.iter().filter(|it| it.rule == "data-race").count();
    match change.kind {
        Kind::Static if count(after) <= count(before) => Effect::NoRace,
        Kind::Lock | Kind::Atomic if !likely.is_empty() => Effect::OldLikelyRace,
        _ if likely.is_empty() && here(after, "possible").is_empty() => Effect::NoRace,
        _ => Effect::PossibleRace,
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use serde_json::json;

    #[test]
    fn only_a_new_likely_race_inside_the_section_counts() {
        let change = changes(b"void f() {\nlock(&m);\ng++;\nunlock(&m);\n}").remove(0);
        let candidate = Candidate { file: "/p/a.c".into(), change };
        let report = |confidence, file, line| -> Report {
            let site = json!({"file": file, "line": line});
            let race = json!({"rule": "data-race", "confidence": confidence, "message": "", "sites": [site]});
            serde_json::from_value(
                json!({"verdict": "may-race", "findings": [race], "assertions": []}),
            )
            .unwrap()
        };
        let (likely, possible) = (report("likely", "/p/a.c", 3), report("possible", "/p/a.c", 3));
        assert_eq!(
            effect(&possible, &likely, &candidate),
            Effect::NewLikelyRace("/p/a.c".into(), 3)
        );
        assert_eq!(effect(&likely, &likely, &candidate), Effect::OldLikelyRace);
        assert_eq!(effect(&possible, &possible, &candidate), Effect::PossibleRace);
        for elsewhere in [report("likely", "/p/a.c", 5), report("likely", "/p/b.c", 3)] {
            assert_eq!(effect(&possible, &elsewhere, &candidate), Effect::NoRace);
        }
    }
}
