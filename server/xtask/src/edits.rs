//! Runs the test that an incremental result equals a fresh one, at length.

mod project;

use std::path::PathBuf;
use std::process::Command;

use anyhow::{Result, ensure};

const TEST: &str = "incremental::random_edits_give_the_result_of_a_fresh_server";

#[derive(clap::Args)]
pub struct Options {
    /// How many edits to compare.
    #[arg(long, default_value_t = 2000)]
    count: u64,
    /// The seed of the first sequence of edits. A failure names its own.
    #[arg(long, default_value_t = 0)]
    seed: u64,
    /// Edit this project, in memory, instead of the small one of the tests.
    #[arg(long, value_name = "DIR")]
    project: Option<PathBuf>,
}

pub fn run(Options { count, seed, project }: Options) -> Result<()> {
    if let Some(folder) = project {
        return project::run(&folder, count, seed);
    }
    let status = Command::new(env!("CARGO"))
        .current_dir(env!("CARGO_MANIFEST_DIR"))
        .args(["test", "--package=racelens", "--test=product", "--", "--nocapture", TEST])
        .env("RACELENS_EDITS", count.to_string())
        .env("RACELENS_SEED", seed.to_string())
        .status()?;
    ensure!(status.success(), "the comparison failed");
    Ok(())
}
