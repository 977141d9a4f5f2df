//! Deletes one lock and its unlocks at a time from a real project, and sees what racelens says.

mod sections;

use crate::project;
use crate::tool::{self, Report};
use anyhow::Result;
use sections::Section;
use std::collections::BTreeSet;
use std::fs;
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};
use tempfile::TempDir;

/// What is reported inside a section after its deletion.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Effect {
    NewLikelyRace,
    /// Only on lines that had one before.
    OldLikelyRace,
    PossibleRace,
    NoRace,
}

/// A critical section that is the only guard, in its function, of some write.
pub struct Candidate {
    /// Inside the project.
    pub file: PathBuf,
    section: Section,
}

impl Candidate {
    pub fn lines(&self) -> RangeInclusive<u32> {
        self.section.lines.clone()
    }
}

/// A copy of a project to delete locks from.
pub struct Workbench {
    root: PathBuf,
    _folder: TempDir,
}

impl Workbench {
    pub fn new(project: &Path) -> Result<Workbench> {
        let folder = tempfile::tempdir()?;
        let root = folder.path().canonicalize()?;
        project::copy(project, &root)?;
        Ok(Workbench { root, _folder: folder })
    }

    /// In an order that `seed` shuffles, so that the first few are a fair sample.
    pub fn candidates(&self, seed: u64) -> Result<Vec<Candidate>> {
        let mut all = Vec::new();
        for (path, compiled) in project::compiled_lines(&self.root)? {
            for section in sections::sections(&fs::read(&path)?) {
                let is_compiled = |line| compiled.contains(line);
                if is_compiled(section.lines.start()) && section.writes.iter().any(is_compiled) {
                    all.push(Candidate { file: path.strip_prefix(&self.root)?.into(), section });
                }
            }
        }
        fastrand::Rng::with_seed(seed).shuffle(&mut all);
        Ok(all)
    }

    /// Checks the unchanged project, and returns a function that tries one deletion.
    pub fn judge(&self, binary: &Path) -> Result<impl Fn(&Candidate) -> Result<Effect>> {
        let before = tool::check(binary, &self.root, &[])?;
        Ok(move |candidate: &Candidate| {
            let path = self.root.join(&candidate.file);
            let source = fs::read(&path)?;
            fs::write(&path, candidate.section.deleted_from(&source))?;
            let after = tool::check(binary, &self.root, &[]);
            fs::write(&path, source)?;
            Ok(effect(&before, &after?, candidate))
        })
    }
}

fn effect(before: &Report, after: &Report, candidate: &Candidate) -> Effect {
    let racing = |report: &Report, confidence: &str| -> BTreeSet<u32> {
        let races = report.findings.iter().filter(|finding| finding.rule == "data-race");
        races
            .filter(|race| race.confidence == confidence)
            .flat_map(|race| &race.sites)
            .filter(|site| site.file.ends_with(&candidate.file))
            .map(|site| site.line)
            .filter(|line| candidate.section.lines.contains(line))
            .collect()
    };
    let likely = racing(after, "likely");
    if !likely.is_subset(&racing(before, "likely")) {
        Effect::NewLikelyRace
    } else if !likely.is_empty() {
        Effect::OldLikelyRace
    } else if !racing(after, "possible").is_empty() {
        Effect::PossibleRace
    } else {
        Effect::NoRace
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use serde_json::json;

    #[test]
    fn only_a_new_likely_race_inside_the_section_counts() {
        let section = sections::sections(b"void f() {\nlock(&m);\ng++;\nunlock(&m);\n}").remove(0);
        let candidate = Candidate { file: "a.c".into(), section };
        let report = |confidence, file, line| -> Report {
            let site = json!({"file": file, "line": line});
            let race = json!({"rule": "data-race", "confidence": confidence, "message": "", "sites": [site]});
            serde_json::from_value(
                json!({"verdict": "may-race", "findings": [race], "assertions": []}),
            )
            .unwrap()
        };
        let (likely, possible) = (report("likely", "/p/a.c", 3), report("possible", "/p/a.c", 3));
        assert_eq!(effect(&possible, &likely, &candidate), Effect::NewLikelyRace);
        assert_eq!(effect(&likely, &likely, &candidate), Effect::OldLikelyRace);
        assert_eq!(effect(&possible, &possible, &candidate), Effect::PossibleRace);
        for elsewhere in [report("likely", "/p/a.c", 5), report("likely", "/p/b.c", 3)] {
            assert_eq!(effect(&possible, &elsewhere, &candidate), Effect::NoRace);
        }
    }
}
