//! Measures racelens and its peers in one run, and holds each ratio to its target.

mod cold;
mod editing;
mod generate;
mod measure;
mod queries;
mod sqlite;
mod table;

use std::num::NonZeroUsize;
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use clap::ValueEnum;

use self::table::Table;
use crate::subject::Subject;

#[derive(clap::Args)]
pub struct Options {
    /// Folders that hold a compile_commands.json.
    projects: Vec<PathBuf>,
    #[command(flatten)]
    subject: Subject,
    /// Measure only these rows.
    #[arg(long, value_delimiter = ',')]
    rows: Vec<Row>,
    /// Runs of each command, of which the median counts.
    #[arg(long, default_value = "5")]
    runs: NonZeroUsize,
    /// Edits of each kind at each place, of which the median counts.
    #[arg(long, default_value = "5")]
    edits: NonZeroUsize,
    /// Lines in the smaller generated project. The larger has ten times as many.
    #[arg(long, default_value_t = 50_000)]
    lines: usize,
    #[arg(long, default_value = "gcc")]
    compiler: PathBuf,
    #[arg(long, default_value = "clangd")]
    clangd: PathBuf,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
enum Row {
    /// A cold check with one job, against the compiler's syntax check.
    Cold,
    /// The SQLite amalgamation as a library, against the compiler's syntax check.
    Sqlite,
    /// From typing a race, or a lock, to the diagnostics, against clangd.
    Typing,
    /// What the server sends while 200 characters are typed, and the length of a hover.
    Traffic,
    /// The server's peak memory against clangd's, and after 1,000 more edits.
    Memory,
    /// A generated project against one ten times its size.
    Scale,
    /// The paper's four digests, on against off.
    Digests,
    // Last, since it makes this process large, and Linux counts that in a later child's peak.
    /// Analysis queries that an edit to a comment runs. It uses this checkout, not --binary.
    Comment,
}

struct Project {
    name: String,
    folder: PathBuf,
}

/// What every row works with.
struct Bench {
    options: Options,
    binary: PathBuf,
    projects: Vec<Project>,
}

pub fn run(options: Options) -> Result<()> {
    let project = |folder: &PathBuf| {
        let folder = folder.canonicalize().with_context(|| folder.display().to_string())?;
        let name = folder.file_name().unwrap_or_default().display().to_string();
        Ok(Project { name, folder })
    };
    let projects = options.projects.iter().map(project).collect::<Result<_>>()?;
    let bench = Bench { binary: options.subject.binary()?, options, projects };
    let chosen = &bench.options.rows;
    let mut table = Table::start();
    for &row in Row::value_variants().iter().filter(|row| chosen.is_empty() || chosen.contains(row))
    {
        let measure = match row {
            Row::Cold => cold::against_the_compiler,
            Row::Sqlite => cold::one_huge_file,
            Row::Typing => editing::typing,
            Row::Traffic => editing::traffic,
            Row::Memory => editing::memory,
            Row::Scale => cold::scale,
            Row::Digests => cold::digests,
            Row::Comment => queries::comment,
        };
        table.section(&format!("{row:?}"), |table| measure(&bench, table));
    }
    ensure!(table.short == 0, "{} rows miss their target or have no figure", table.short);
    Ok(())
}
