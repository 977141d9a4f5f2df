//! Compares racelens with instrumented runs of real programs.

use crate::subject::{Subject, root};
use anyhow::{Context, Result, ensure};
use racelens_oracle::real::{self, Build};
use std::path::PathBuf;

#[derive(clap::Args)]
pub struct Programs {
    #[arg(required = true, help = format!("Folders with a compile database, named {}", real::names().collect::<Vec<_>>().join(", ")))]
    programs: Vec<PathBuf>,
    /// Where builds and runs are kept for the next time. By default in target/real.
    #[arg(long, value_name = "DIR")]
    cache: Option<PathBuf>,
    /// Build and run the programs, and check no racelens.
    #[arg(long, conflicts_with = "binary")]
    prepare: bool,
    #[command(flatten)]
    subject: Subject,
}

#[derive(clap::Args)]
pub struct RaceOptions {
    #[command(flatten)]
    programs: Programs,
    /// For how many files of each program to delete that file's locks alone.
    #[arg(long, value_name = "N", default_value_t = 2)]
    files: usize,
}

impl Programs {
    fn binary(&self) -> Result<Option<PathBuf>> {
        (!self.prepare).then(|| self.subject.binary()).transpose()
    }

    fn builds(&self) -> impl Iterator<Item = Result<(String, Build)>> {
        let cache = self.cache.clone().unwrap_or(root().join("target/real"));
        self.programs.iter().map(move |path| {
            let name = path.display().to_string();
            Ok((name.clone(), Build::new(path, &cache).context(name)?))
        })
    }
}

pub fn races(RaceOptions { programs, files }: RaceOptions) -> Result<()> {
    let binary = programs.binary()?;
    let (mut intact, mut deleted, mut missed) = (0, 0, 0);
    for build in programs.builds() {
        let (program, build) = build?;
        for (index, deletion) in real::races::deletions(&build)?.iter().take(2 + files).enumerate()
        {
            let name = format!("{program}, {}", deletion.name);
            let outcome =
                real::races::check(&build, deletion, binary.as_deref()).context(name.clone())?;
            println!("{name}: {} races seen, {} other reports", outcome.seen, outcome.left_out);
            outcome.missed.iter().for_each(|miss| println!("  MISSED: {miss}"));
            *(if index == 0 { &mut intact } else { &mut deleted }) += outcome.seen;
            missed += outcome.missed.len();
        }
    }
    println!(
        "{intact} races were seen in the programs as they are, and {deleted} with locks deleted."
    );
    ensure!(deleted > 0, "ThreadSanitizer saw no race at all");
    ensure!(missed == 0, "{missed} races are in no finding");
    Ok(())
}

pub fn pointers(programs: Programs) -> Result<()> {
    let binary = programs.binary()?;
    let mut missed = 0;
    for build in programs.builds() {
        let (program, build) = build?;
        let seen = real::pointers::check(&build, binary.as_deref()).context(program.clone())?;
        println!(
            "{program}: {} accesses to globals, {} to the heap and {} calls through pointers; \
             {} are only covered by a pointer to anything",
            seen.globals, seen.heap_objects, seen.calls, seen.unspecific
        );
        seen.missed.iter().for_each(|miss| println!("  MISSED: {miss}"));
        ensure!(seen.globals + seen.heap_objects > 0, "the run of {program} showed no access");
        missed += seen.missed.len();
    }
    ensure!(missed == 0, "{missed} targets are missing");
    Ok(())
}
