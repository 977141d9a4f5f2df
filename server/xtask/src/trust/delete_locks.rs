//! Measures how often deleting a lock from a real project gives a new `likely` race.

use crate::subject::Subject;
use anyhow::{Result, ensure};
use racelens_oracle::deletion::{Effect, Workbench};
use std::path::PathBuf;

#[derive(clap::Args)]
pub struct Options {
    /// A folder with a compile_commands.json. Only a copy of it is changed.
    project: PathBuf,
    /// Try this many deletions, drawn at random. By default all are tried.
    #[arg(long, value_name = "N")]
    sample: Option<usize>,
    /// The seed of the draw.
    #[arg(long, value_name = "S", default_value_t = 0)]
    seed: u64,
    /// Try only the sections whose FILE:LINE contains this.
    #[arg(long, value_name = "TEXT", default_value = "", hide_default_value = true)]
    only: String,
    /// List the sections, and try none.
    #[arg(long)]
    list: bool,
    /// Fail if a smaller percentage of the deletions is caught.
    #[arg(long, value_name = "PERCENT", default_value_t = 80)]
    require: usize,
    #[command(flatten)]
    subject: Subject,
}

pub fn run(options: Options) -> Result<()> {
    let workbench = Workbench::new(&options.project)?;
    let all = workbench.candidates(options.seed)?;
    let mut drawn: Vec<_> = all
        .iter()
        .map(|it| {
            (format!("{}:{}-{}", it.file.display(), it.lines().start(), it.lines().end()), it)
        })
        .filter(|(place, _)| place.contains(&options.only))
        .take(options.sample.unwrap_or(usize::MAX))
        .collect();
    drawn.sort_by_key(|(_, candidate)| (&candidate.file, *candidate.lines().start()));
    ensure!(!drawn.is_empty(), "there is no critical section to delete");
    if options.list {
        drawn.iter().for_each(|(place, _)| println!("{place}"));
        return Ok(());
    }
    let binary = options.subject.binary()?;
    let judge = workbench.judge(&binary)?;
    let mut caught = 0;
    for (place, candidate) in &drawn {
        let effect = judge(candidate)?;
        caught += usize::from(effect == Effect::NewLikelyRace);
        let result = match effect {
            Effect::NewLikelyRace => "caught",
            Effect::OldLikelyRace => "MISSED: only races that were `likely` before",
            Effect::PossibleRace => "MISSED: only `possible` races",
            Effect::NoRace => "MISSED: no race",
        };
        println!("{place}: {result}");
    }
    let (tried, share) = (drawn.len(), 100 * caught / drawn.len());
    println!("{caught} of {tried} deletions are caught ({share}%), out of {} sections.", all.len());
    ensure!(share >= options.require, "fewer than {}% are caught", options.require);
    Ok(())
}
