//! `--diff REV`: the findings of a git revision, as a baseline.
//!
//! A race can appear far from the line that causes it, as when a caller loses its lock. So the
//! revision is analysed too, and not only compared by lines. Its texts are laid over today's
//! project, which keeps the flags and the generated headers, and needs no second checkout.

use std::path::Path;

use anyhow::Result;
use racelens_ide::{Baseline, Checked};
use racelens_project::Project;

use crate::arguments::Inputs;
use crate::check::Checker;
use crate::git::{Changes, Earlier};

const SOURCE_ENDINGS: &[&str] = &["c", "i", "h", "inc", "def", "inl"];

pub struct Revision {
    /// Its paths are today's.
    pub findings: Baseline,
    /// Less of it could be analysed than today, so old findings may look new.
    pub has_gaps: bool,
}

/// `today` is the checker's last result, for `project`.
pub fn revision(
    changes: &Changes,
    (checker, today): (&mut Checker, &Checked),
    (project, inputs): (&Project, &Inputs),
    root: &Path,
) -> Result<Revision> {
    let matters = |file: &&Earlier| {
        SOURCE_ENDINGS.iter().any(|it| has_ending(&file.path, it))
            || file.now.as_ref().is_some_and(|now| today.source(now).is_some())
    };
    let earlier: Vec<_> = changes.earlier.iter().filter(matters).collect();

    let mut past = project.clone();
    for unit in &mut past.units {
        // An empty unit keeps the numbers that the build gave to the others.
        if changes.added.iter().any(|added| unit.path.starts_with(added)) {
            checker.host.set_text(&unit.path, Some(""));
        }
        if let Some(file) = earlier.iter().find(|it| it.now.as_ref() == Some(&unit.path)) {
            unit.path.clone_from(&file.path);
        }
    }
    let (mut deleted, loader) = (Vec::new(), inputs.loader());
    for file in &earlier {
        let text = racelens_syntax::decode(file.read()?).unwrap_or_default();
        checker.host.set_text(&file.path, Some(&text));
        let has_neighbour = project.units.iter().any(|it| it.path.parent() == file.path.parent());
        let was_compiled = has_ending(&file.path, "c") && !project.config.excludes(&file.path);
        if file.now.is_none() && was_compiled && has_neighbour {
            deleted.push(loader.unit_for(Some(project), &file.path)?);
        }
    }

    let outcome = checker.check(&past, &deleted)?.outcome();
    let mut findings = Baseline::of(&outcome.findings, root);
    let moves = earlier.iter().filter_map(|it| Some((&*it.path, it.now.as_deref()?)));
    findings.follow(moves, root);
    Ok(Revision { findings, has_gaps: outcome.skipped.len() > today.outcome().skipped.len() })
}

fn has_ending(path: &Path, ending: &str) -> bool {
    path.extension().is_some_and(|it| it == ending)
}
