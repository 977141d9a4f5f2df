//! Runs the fixtures under ThreadSanitizer.

use crate::subject::root;
use anyhow::{Context, Result, ensure};
use racelens_oracle::tsan::{Opinion, opinion};
use racelens_oracle::{Campaign, marks, write_race_free};
use std::path::PathBuf;

#[derive(clap::Args)]
pub struct Options {
    /// Run only the fixtures whose path contains this.
    filter: Option<String>,
    /// Check the oracle instead: run the race-free ones among its first N programs.
    #[arg(long, value_name = "N", conflicts_with = "binary")]
    generated: Option<usize>,
    /// Also require this racelens to report each race that is seen, marked or not.
    #[arg(long, value_name = "PATH")]
    binary: Option<PathBuf>,
}

pub fn run(options: Options) -> Result<()> {
    let mut folder = root().join("fixtures");
    if let Some(count) = options.generated {
        folder = root().join("target/tsan");
        if folder.exists() {
            std::fs::remove_dir_all(&folder)?;
        }
        write_race_free(&Campaign::seeds(0, count, "")?, &folder.join("generated"))?;
    }
    let all = marks::load(&folder, &options.filter.unwrap_or_default())?;
    let (mut ran, mut racy, mut confirmed, mut wrong) = (0, 0, 0, 0);
    for fixture in &all {
        let name = &fixture.name;
        match opinion(fixture, options.binary.as_deref()).with_context(|| name.clone())? {
            Opinion::CannotRun(reason) => println!("not run: {name} {reason}"),
            Opinion::Ran { saw_race, faults } => {
                faults.iter().for_each(|fault| println!("WRONG: {fault}"));
                if fixture.is("racy") && !saw_race {
                    println!("no race seen: {name}");
                }
                ran += 1;
                racy += usize::from(fixture.is("racy"));
                confirmed += usize::from(fixture.is("racy") && saw_race);
                wrong += faults.len();
            }
        }
    }
    println!("{ran} of {} fixtures ran; {confirmed} of {racy} racy ones raced.", all.len());
    ensure!(wrong == 0, "ThreadSanitizer disagrees on {wrong} lines");
    ensure!(racy == 0 || confirmed > 0, "ThreadSanitizer saw no race at all");
    Ok(())
}
