//! Lists the fixture lines that racelens gets wrong.

use crate::subject::{Subject, root};
use anyhow::{Result, ensure};
use racelens_oracle::fixtures::{self, Gravity};
use racelens_oracle::marks;
use std::collections::BTreeSet;

#[derive(clap::Args)]
pub struct Options {
    /// Check only the fixtures whose path contains this.
    filter: Option<String>,
    /// Check instead that no safe fixture is proved with its digest switched off.
    #[arg(long)]
    without_digests: bool,
    #[command(flatten)]
    subject: Subject,
}

pub fn run(options: Options) -> Result<()> {
    let all = marks::load(&root().join("fixtures"), &options.filter.unwrap_or_default())?;
    let binary = options.subject.binary()?;
    if options.without_digests {
        let faults = fixtures::faults_without_digests(&binary, &all);
        faults.iter().for_each(|fault| println!("{fault}"));
        ensure!(faults.is_empty(), "{} fixtures do not depend on their digest", faults.len());
        println!("Each safe fixture of a digest depends on it.");
        return Ok(());
    }
    let faults = fixtures::faults(&binary, &all);
    faults.iter().for_each(|fault| println!("{fault}"));
    let wrong: BTreeSet<_> = faults.iter().map(|fault| &fault.fixture).collect();
    let unsound = faults.iter().filter(|fault| fault.gravity == Gravity::Unsound).count();
    let right = all.len() - wrong.len();
    println!("{right} of {} fixtures are right; {unsound} lines are unsound.", all.len());
    ensure!(wrong.is_empty(), "{} fixtures are wrong", wrong.len());
    Ok(())
}
