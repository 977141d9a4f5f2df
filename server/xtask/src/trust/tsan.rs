//! Runs the fixtures under ThreadSanitizer.

use super::root;
use anyhow::{Context, Result, ensure};
use racelens_oracle::marks;
use racelens_oracle::tsan::{Opinion, opinion};
use std::path::PathBuf;

#[derive(clap::Args)]
pub struct Options {
    /// Run only the fixtures whose path contains this.
    filter: Option<String>,
    /// Also require this racelens to report each race that is seen, marked or not.
    #[arg(long, value_name = "PATH")]
    binary: Option<PathBuf>,
}

pub fn run(options: Options) -> Result<()> {
    let all = marks::load(&root().join("fixtures"), &options.filter.unwrap_or_default())?;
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
