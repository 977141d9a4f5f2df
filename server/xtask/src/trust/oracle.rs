//! Compares racelens with every interleaving of many generated programs.

use crate::subject::{Subject, root};
use anyhow::{Result, ensure};
use racelens_oracle::{Campaign, Size};
use std::num::NonZeroUsize;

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
    /// Pad each program until it is analysed as a large one.
    #[arg(long)]
    large: bool,
    /// Pad each program until it is analysed as a tangle.
    #[arg(long, conflicts_with = "large")]
    tangled: bool,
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
        size: match options {
            Options { large: true, .. } => Size::Large,
            Options { tangled: true, .. } => Size::Tangled,
            _ => Size::Small,
        },
        batch: options.batch,
        failures: &root().join("target/oracle"),
    };
    let outcome = campaign.run()?;
    println!("{outcome}");
    ensure!(outcome.failures.is_empty(), "racelens disagrees with the oracle");
    Ok(())
}
