//! Compiles a real program with ThreadSanitizer's instrumentation, links it and runs its workload.
//!
//! Everything is written to a cache and nothing to the program's folder.

use super::PATIENCE;
use crate::generate::sections;
use crate::project::{Database, Entry};
use crate::tool;
use anyhow::{Context, Result, ensure};
use rustc_hash::FxBuildHasher;
use std::fs;
use std::hash::{BuildHasher, Hash};
use std::path::{Path, PathBuf};
use std::process::Command;

const WORKLOADS: &str = include_str!("../../support/workloads.txt");
/// Without optimisation, each access keeps its own line.
const FLAGS: &str =
    "-O0 -g1 -gdwarf-4 -w -fsanitize=thread -fno-pie -fno-builtin-memcpy -fno-builtin-memset -c -o";

/// The programs that have a workload.
pub fn names() -> impl Iterator<Item = &'static str> {
    sections(WORKLOADS).map(|(name, _)| name)
}

pub struct Build {
    pub(super) database: Database,
    /// One for each entry of the database.
    pub(super) objects: Vec<PathBuf>,
    workload: &'static str,
    folder: PathBuf,
}

/// What a command prints, if it succeeds.
pub fn output_of(command: &mut Command) -> Result<String> {
    let finished = tool::run(command, PATIENCE)?;
    let is_good = finished.status.is_some_and(|status| status.success());
    ensure!(is_good, "{} failed: {}", command.get_program().display(), finished.stderr);
    Ok(finished.stdout)
}

fn key(what: impl Hash) -> String {
    format!("{:016x}", FxBuildHasher.hash_one(what))
}

impl Build {
    /// Compiles what `cache` lacks of the program in `root`, whose folder's name picks its workload.
    pub fn new(root: &Path, cache: &Path) -> Result<Build> {
        let database = Database::of(root)?;
        let name = database.root.file_name().unwrap_or_default();
        let (name, workload) = sections(WORKLOADS)
            .find(|(known, _)| name == *known)
            .with_context(|| format!("there is no workload for {}", name.display()))?;
        let folder = std::path::absolute(cache.join(name))?;
        fs::create_dir_all(&folder)?;
        let mut build = Build { database, objects: Vec::new(), workload, folder };
        build.objects =
            build.database.entries.iter().map(|it| build.compile(it)).collect::<Result<_>>()?;
        Ok(build)
    }

    fn setting(&self, name: &str) -> &str {
        let mut lines = self.workload.lines();
        lines
            .find_map(|line| line.strip_prefix("# ")?.strip_prefix(name)?.strip_prefix(':'))
            .unwrap_or("")
    }

    fn compile(&self, entry: &Entry) -> Result<PathBuf> {
        let source = fs::read(entry.path())?;
        let object = self
            .folder
            .join(key((&entry.arguments, source, FLAGS, self.setting("compile"))) + ".o");
        if !object.exists() {
            let unfinished = self.folder.join("unfinished.o");
            let mut compiler = Command::new("cc");
            compiler.current_dir(&entry.directory).args(entry.flags());
            compiler.args(self.setting("compile").split_whitespace()).args(FLAGS.split(' '));
            output_of(compiler.arg(&unfinished).arg(entry.path()))?;
            fs::rename(unfinished, &object)?;
        }
        Ok(object)
    }

    /// A folder for one way to run the program. `fill` only runs if the cache lacks it.
    pub(super) fn cached(
        &self,
        way: impl Hash,
        fill: impl FnOnce(&Path) -> Result<()>,
    ) -> Result<PathBuf> {
        let folder = self.folder.join(key((&self.objects, self.workload, way)));
        if !folder.join("complete").exists() {
            if folder.exists() {
                fs::remove_dir_all(&folder)?;
            }
            fs::create_dir_all(&folder)?;
            fill(&folder)?;
            fs::write(folder.join("complete"), "")?;
        }
        Ok(folder)
    }

    /// Links `folder/program` from these objects and the C in `support`.
    pub(super) fn link(
        &self,
        folder: &Path,
        objects: &[PathBuf],
        support: &str,
        flags: &str,
    ) -> Result<()> {
        fs::write(folder.join("support.c"), support)?;
        let script = format!(
            "cc -O2 -fno-pie -c support.c && cc -no-pie -pthread {flags} -o program support.o \"$@\" {}",
            self.setting("link")
        );
        output_of(self.shell(folder, &script).args(objects)).map(drop)
    }

    /// Runs the workload on `folder/program`.
    pub(super) fn run(&self, folder: &Path, variable: &str, value: &str) -> Result<()> {
        let prelude = WORKLOADS.split("\n=== ").next().unwrap_or_default();
        let scratch = tempfile::tempdir()?;
        let mut shell = self.shell(scratch.path(), &format!("{prelude}\n{}", self.workload));
        let finished =
            tool::run(shell.env("PROGRAM", folder.join("program")).env(variable, value), PATIENCE)?;
        fs::write(folder.join("workload.txt"), &finished.stderr)?;
        ensure!(
            finished.status.is_some_and(|it| it.success()),
            "the workload failed: {}",
            finished.stderr
        );
        Ok(())
    }

    fn shell(&self, folder: &Path, script: &str) -> Command {
        let mut shell = Command::new("bash");
        shell.args(["-ec", script, "bash"]).current_dir(folder).env("ROOT", &self.database.root);
        shell
    }
}

/// The text of the files in `folder` whose names start with `prefix`.
pub fn logs(folder: &Path, prefix: &str) -> Result<String> {
    let mut text = String::new();
    for entry in folder.read_dir()? {
        let entry = entry?;
        if entry.file_name().to_string_lossy().starts_with(prefix) {
            text += &String::from_utf8_lossy(&fs::read(entry.path())?);
        }
    }
    Ok(text)
}
