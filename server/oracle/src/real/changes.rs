//! Changes a copy of a real project in ways that must leave its findings as they are.

use super::PATIENCE;
use crate::project::{self, Database, Entry};
use crate::tool::{self, Report};
use crate::{shuffle, source};
use anyhow::{Context, Result, ensure};
use fastrand::Rng;
use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};
use tempfile::TempDir;

/// How many calls of an undefined function are added at once, and how many functions an unused file calls.
const PLACES: usize = 5;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Change {
    UndefinedCall,
    UnusedFile,
    FileOrder,
}

pub struct Trial {
    /// What was changed.
    pub description: String,
    /// How many findings had to stay.
    pub compared: usize,
    /// A line for each finding that came or went.
    pub differences: Vec<String>,
}

pub struct Original<'a> {
    binary: &'a Path,
    project: PathBuf,
    /// Every copy is made at one path in here, so that their reports name the same files.
    scratch: TempDir,
    report: Report,
}

fn fresh_copy(project: &Path, scratch: &TempDir) -> Result<Database> {
    let root = scratch.path().canonicalize()?.join("project");
    if root.exists() {
        fs::remove_dir_all(&root)?;
    }
    project::copy(project, &root)
}

impl<'a> Original<'a> {
    pub fn check(binary: &'a Path, project: &Path) -> Result<Self> {
        let scratch = tempfile::tempdir()?;
        let report =
            tool::check_within(binary, &fresh_copy(project, &scratch)?.root, &[], PATIENCE)?;
        Ok(Original { binary, project: project.to_owned(), scratch, report })
    }

    pub fn try_change(&self, change: Change, seed: u64) -> Result<Trial> {
        let (mut database, rng) =
            (fresh_copy(&self.project, &self.scratch)?, &mut Rng::with_seed(seed));
        let description = match change {
            Change::UndefinedCall => add_undefined_calls(&database, rng)?,
            Change::UnusedFile => add_unused_file(&mut database, rng)?,
            Change::FileOrder => shuffle_files(&mut database, rng)?,
        };
        database.save()?;
        let after = tool::check_within(self.binary, &database.root, &[], PATIENCE)?;
        // Assumed code may add possible findings.
        let [before, after] = [&self.report, &after].map(|report| -> BTreeSet<_> {
            let findings = report.findings.iter();
            let kept =
                findings.filter(|it| change == Change::FileOrder || it.confidence == "likely");
            kept.map(|finding| shuffle::describe(finding, |site| site.line)).collect()
        });
        Ok(Trial {
            description,
            compared: before.len(),
            differences: shuffle::differences(&before, &after),
        })
    }
}

fn c_entries(database: &Database) -> Vec<&Entry> {
    database
        .entries
        .iter()
        .filter(|entry| entry.file.extension().is_some_and(|it| it == "c"))
        .collect()
}

fn add_undefined_calls(database: &Database, rng: &mut Rng) -> Result<String> {
    let mut entries = c_entries(database);
    rng.shuffle(&mut entries);
    let mut places = Vec::new();
    for entry in entries {
        let (path, compiled) = (entry.path(), entry.compiled_lines()?);
        let mut text = fs::read(&path)?;
        let mut gaps = source::gaps(&text);
        gaps.retain(|gap| compiled.contains(&gap.line));
        let Some(gap) = rng.choice(&gaps) else { continue };
        places.push(format!("{}:{}", path.strip_prefix(&database.root)?.display(), gap.line));
        source::add_calls(&mut text, [gap], "defined_nowhere");
        fs::write(path, text)?;
        if places.len() == PLACES {
            break;
        }
    }
    ensure!(!places.is_empty(), "there is no place for a call");
    Ok(format!("a call of an undefined function after {}", places.join(", ")))
}

fn add_unused_file(database: &mut Database, rng: &mut Rng) -> Result<String> {
    let mut functions = Vec::new();
    for entry in c_entries(database) {
        functions.extend(source::external_functions(&fs::read(entry.path())?));
    }
    // A library would export the new function, whose calls would then be real ones.
    if !functions.iter().any(|name| name == "main") {
        functions.clear();
    }
    functions.retain(|name| name != "main");
    let called = rng.choose_multiple(functions, PLACES);
    let calls: String =
        called.iter().map(|name| format!("    {{ extern void {name}(); {name}(); }}\n")).collect();

    let neighbour = rng.choice(c_entries(database)).context("there is no C file")?;
    let file = neighbour.path().with_file_name(format!("{}_unused.c", rng.lowercase()));
    fs::write(&file, format!("void never_called(void) {{\n{calls}}}\n"))?;
    let arguments = ["cc", "-c", &file.to_string_lossy()].map(str::to_owned).into();
    let description = format!("the unused file {}", file.strip_prefix(&database.root)?.display());
    let entry = Entry { directory: neighbour.directory.clone(), file, arguments, output: None };
    database.entries.insert(rng.usize(..=database.entries.len()), entry);
    Ok(description)
}

/// Changes both the order of the entries and that of the files' names.
fn shuffle_files(database: &mut Database, rng: &mut Rng) -> Result<String> {
    let mut paths: Vec<_> = database.entries.iter().map(Entry::path).collect();
    rng.shuffle(&mut paths);
    rng.shuffle(&mut database.entries);
    for entry in &mut database.entries {
        let old = entry.path();
        let rank = paths.iter().position(|path| *path == old).unwrap_or_default();
        let new = old.with_file_name(shuffle::ranked(rank, &old));
        // Another file may include the old one.
        fs::copy(&old, &new)?;
        entry.rename(new);
    }
    Ok(format!("another order of its {} files", database.entries.len()))
}
