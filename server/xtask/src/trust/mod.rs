//! The checks behind `docs/trust.md`, which hold a racelens binary to independent verdicts.

pub mod delete_locks;
pub mod fixtures;
pub mod mutants;
pub mod oracle;
pub mod tsan;

use anyhow::{Context, Result, ensure};
use std::env::consts::EXE_SUFFIX;
use std::path::{Path, PathBuf};
use std::process::Command;

#[derive(clap::Args)]
struct Subject {
    /// The racelens to check. By default a release build is made.
    #[arg(long, value_name = "PATH")]
    binary: Option<PathBuf>,
}

impl Subject {
    fn binary(&self) -> Result<PathBuf> {
        match &self.binary {
            Some(path) => path.canonicalize().with_context(|| path.display().to_string()),
            None => build(root(), &root().join("target"), "release"),
        }
    }
}

fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).ancestors().nth(2).expect("xtask is in the workspace")
}

/// Builds the racelens of a workspace, and returns its path.
fn build(workspace: &Path, target: &Path, profile: &str) -> Result<PathBuf> {
    let status = Command::new(env!("CARGO"))
        .args(["build", "--quiet", "--package", "racelens", "--profile", profile, "--target-dir"])
        .arg(target)
        .current_dir(workspace)
        .status()?;
    ensure!(status.success(), "racelens does not build");
    let folder = if profile == "dev" { "debug" } else { profile };
    Ok(target.join(folder).join(format!("racelens{EXE_SUFFIX}")))
}
