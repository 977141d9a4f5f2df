//! Tests the oracle: it must catch each deliberately unsound change in `mutants.toml`.

use crate::subject::{build, root};
use anyhow::{Context, Result, ensure};
use racelens_oracle::fixtures::DIGESTS;
use racelens_oracle::{Campaign, Setting};
use serde::Deserialize;
use std::fs;
use std::path::{Path, PathBuf};

#[derive(clap::Args)]
pub struct Options {
    /// Try only the changes whose digest contains this.
    filter: Option<String>,
    /// How many programs a change may survive.
    #[arg(long, value_name = "N", default_value_t = 5_000)]
    count: usize,
    /// A build of the unchanged source. By default one is made.
    #[arg(long, value_name = "PATH")]
    binary: Option<PathBuf>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Table {
    #[serde(default)]
    mutant: Vec<Mutant>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Mutant {
    digest: String,
    change: String,
    file: PathBuf,
    old: String,
    new: String,
}

impl Mutant {
    fn changed_source(&self) -> Result<String> {
        let file = self.file.display();
        let source = fs::read_to_string(root().join(&self.file)).context(file.to_string())?;
        let count = source.matches(&self.old).count();
        ensure!(count == 1, "{file} holds `{}` {count} times, not once", self.old);
        Ok(source.replace(&self.old, &self.new))
    }
}

fn table() -> Result<Vec<Mutant>> {
    let text = fs::read_to_string(root().join("server/oracle/mutants.toml"))?;
    Ok(toml::from_str::<Table>(&text)?.mutant)
}

pub fn run(options: Options) -> Result<()> {
    let filter = options.filter.unwrap_or_default();
    let mut mutants = table()?;
    mutants.retain(|mutant| mutant.digest.contains(&filter));
    ensure!(!mutants.is_empty(), "mutants.toml has no such change");
    let sources = mutants.iter().map(Mutant::changed_source).collect::<Result<Vec<_>>>()?;

    let work = root().join("target/mutants");
    let (copy, target) = (work.join("source"), work.join("target"));
    for part in ["Cargo.toml", "Cargo.lock", "README.md", "docs", "queries", "server"] {
        mirror(&root().join(part), &copy.join(part))?;
    }
    let original = options.binary.clone().unwrap_or(work.join("original"));
    if options.binary.is_none() {
        fs::copy(build(&copy, &target, "dev")?, &original)?;
    }

    let mut survivors = 0;
    for (mutant, source) in mutants.iter().zip(sources) {
        fs::write(copy.join(&mutant.file), source)?;
        let binary = build(&copy, &target, "dev").with_context(|| mutant.change.clone())?;
        mirror(&root().join(&mutant.file), &copy.join(&mutant.file))?;
        let campaign = Campaign {
            binary: &binary,
            seeds: Campaign::seeds(0, options.count, "")?,
            setting: Setting::default(),
            shrunk: 0,
            batch: Campaign::BATCH,
            failures: &work.join(&mutant.digest),
        };
        let failure = campaign.first_fault_absent_from(&original)?;
        survivors += usize::from(failure.is_none());
        let result = failure.map_or("SURVIVES".to_owned(), |found| format!("caught by {found}"));
        println!("{}: {}: {result}", mutant.digest, mutant.change);
    }
    ensure!(survivors == 0, "the oracle misses {survivors} changes");
    for (digest, _) in DIGESTS.iter().filter(|(digest, _)| digest.contains(&filter)) {
        ensure!(mutants.iter().any(|mutant| mutant.digest == *digest), "{digest} has no change");
    }
    Ok(())
}

/// Makes `to` equal to `from`. Equal files are left alone, so that cargo does not rebuild them.
fn mirror(from: &Path, to: &Path) -> Result<()> {
    if from.is_dir() {
        let entries = from.read_dir()?.chain(to.read_dir().into_iter().flatten());
        for entry in entries.collect::<Result<Vec<_>, _>>()? {
            if entry.file_name() != "target" {
                mirror(&from.join(entry.file_name()), &to.join(entry.file_name()))?;
            }
        }
    } else if from.is_file() {
        let content = fs::read(from)?;
        if fs::read(to).ok().as_ref() != Some(&content) {
            fs::create_dir_all(to.parent().context("no parent folder")?)?;
            fs::write(to, content)?;
        }
    } else if to.is_dir() {
        fs::remove_dir_all(to)?;
    } else if to.is_file() {
        fs::remove_file(to)?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_change_must_fit_exactly_one_place() {
        let changed = |old: &str| {
            let (digest, change, file) = (String::new(), String::new(), "Cargo.toml".into());
            Mutant { digest, change, file, old: old.into(), new: "[x]".into() }.changed_source()
        };
        assert!(changed("[workspace]").unwrap().starts_with("[x]"));
        assert!(changed("workspace").is_err() && changed("no such text").is_err());
        // The table has kept up with the source.
        table().unwrap().iter().for_each(|mutant| _ = mutant.changed_source().unwrap());
    }
}
