//! Compares racelens with every interleaving of many generated programs.

use crate::subject::{Subject, root};
use anyhow::{Result, ensure};
use racelens_oracle::{Campaign, Setting};
use std::num::NonZeroUsize;
use std::path::PathBuf;

#[derive(clap::Args)]
pub struct Options {
    /// How many programs to generate.
    #[arg(long, value_name = "N", default_value_t = 20_000)]
    count: u32,
    /// The seed of the first program. Each further one takes the next.
    #[arg(long, value_name = "S", default_value_t = 0)]
    seed: u32,
    /// Keep only the programs from templates whose name contains this, such as `barrier/`.
    #[arg(long, value_name = "NAME", default_value = "", hide_default_value = true)]
    template: String,
    /// Run this many unrelated functions before each call of POSIX threads.
    #[arg(long, value_name = "N", default_value_t = 0)]
    unrelated: usize,
    /// Switch off a digest. With `refinement`, the summaries are tested alone.
    #[arg(long, value_name = "NAME")]
    disable_digest: Vec<String>,
    /// Read the system's headers, which is slower than their short stand-ins.
    #[arg(long)]
    system_headers: bool,
    /// How many faulty programs to shrink, each from another template.
    #[arg(long, value_name = "N", default_value_t = 10)]
    shrink: usize,
    /// Where to save the faulty programs. By default in target/oracle.
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// How many programs one call of racelens checks.
    #[arg(long, value_name = "N", default_value_t = Campaign::BATCH)]
    batch: NonZeroUsize,
    #[command(flatten)]
    subject: Subject,
}

pub fn run(options: Options) -> Result<()> {
    let campaign = Campaign {
        binary: &options.subject.binary()?,
        seeds: Campaign::seeds(options.seed.into(), options.count as usize, &options.template)?,
        setting: Setting {
            unrelated: options.unrelated,
            disabled: options.disable_digest,
            system_headers: options.system_headers,
        },
        shrunk: options.shrink,
        batch: options.batch,
        failures: &options.out.unwrap_or(root().join("target/oracle")),
    };
    let outcome = campaign.run()?;
    println!("{outcome}");
    ensure!(outcome.failures.is_empty(), "racelens disagrees with the oracle");
    Ok(())
}
