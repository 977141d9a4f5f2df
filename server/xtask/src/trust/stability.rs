//! Checks that changes which must not matter leave the findings as they are.

use crate::subject::{Subject, root};
use anyhow::{Context, Result, ensure};
use racelens_oracle::marks;
use racelens_oracle::real::changes::{Change, Original};
use racelens_oracle::shuffle::{self, Program};
use std::path::PathBuf;

/// A finding can have thousands of sites.
const MAX_WIDTH: usize = 300;

#[derive(clap::Args)]
pub struct Projects {
    /// Folders with a compile database. Only copies of them are changed.
    projects: Vec<PathBuf>,
    /// How many times to make each change.
    #[arg(long, value_name = "N", default_value_t = 1)]
    trials: u64,
    /// The seed of the first trial. Each further one takes the next.
    #[arg(long, value_name = "S", default_value_t = 0)]
    seed: u32,
    #[command(flatten)]
    subject: Subject,
}

#[derive(clap::Args)]
pub struct ShuffleOptions {
    #[command(flatten)]
    projects: Projects,
    /// With no project, the fixtures are shuffled, and this many generated programs.
    #[arg(long, value_name = "N", default_value_t = 1_000, conflicts_with = "projects")]
    generated: u64,
}

impl Projects {
    fn seeds(&self) -> impl Iterator<Item = u64> {
        (u64::from(self.seed)..).take(self.trials as usize)
    }

    fn try_changes(&self, changes: &[Change]) -> Result<()> {
        ensure!(!self.projects.is_empty(), "name at least one project");
        let (binary, mut changed) = (self.subject.binary()?, 0);
        for project in &self.projects {
            let name = project.display().to_string();
            let original = Original::check(&binary, project).context(name.clone())?;
            for (seed, change) in
                self.seeds().flat_map(|seed| changes.iter().map(move |it| (seed, *it)))
            {
                let trial = original.try_change(change, seed).context(name.clone())?;
                let count = trial.differences.len();
                println!(
                    "{name}, with {}: {count} differences in {} findings",
                    trial.description, trial.compared
                );
                trial
                    .differences
                    .iter()
                    .for_each(|difference| println!("  {difference:.MAX_WIDTH$}"));
                changed += count;
            }
        }
        ensure!(changed == 0, "{changed} findings came or went");
        Ok(())
    }
}

pub fn unrelated(projects: Projects) -> Result<()> {
    projects.try_changes(&[Change::UndefinedCall, Change::UnusedFile])
}

pub fn shuffle(ShuffleOptions { projects, generated }: ShuffleOptions) -> Result<()> {
    if !projects.projects.is_empty() {
        return projects.try_changes(&[Change::FileOrder]);
    }
    let fixtures = marks::load(&root().join("fixtures"), "")?;
    let mut programs = fixtures.iter().map(Program::of_fixture).collect::<Result<Vec<_>>>()?;
    programs.extend((0..generated).map(Program::generated));
    let (binary, mut changed) = (projects.subject.binary()?, 0);
    for seed in projects.seeds() {
        let failures = root().join(format!("target/shuffle/{seed}"));
        let changes = shuffle::changes(&binary, &programs, seed, &failures)?;
        changes.iter().for_each(|change| println!("{change}"));
        changed += changes.len();
    }
    println!("{changed} differences in {} programs.", programs.len());
    ensure!(changed == 0, "findings depend on order or on unrelated code");
    Ok(())
}
