//! The workspace, and the racelens binary that a task works on.

use std::env::consts::EXE_SUFFIX;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};

#[derive(clap::Args)]
pub struct Subject {
    /// The racelens to use. By default a release build is made.
    #[arg(long, value_name = "PATH")]
    binary: Option<PathBuf>,
}

impl Subject {
    pub fn binary(&self) -> Result<PathBuf> {
        match &self.binary {
            Some(path) => path.canonicalize().with_context(|| path.display().to_string()),
            None => build(root(), &root().join("target"), "release"),
        }
    }
}

pub fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).ancestors().nth(2).expect("xtask is in the workspace")
}

/// Builds the racelens of a workspace, and returns its path.
pub fn build(workspace: &Path, target: &Path, profile: &str) -> Result<PathBuf> {
    let status = Command::new(env!("CARGO"))
        .args(["build", "--quiet", "--package", "racelens", "--profile", profile, "--target-dir"])
        .arg(target)
        .current_dir(workspace)
        .status()?;
    ensure!(status.success(), "racelens does not build");
    let folder = if profile == "dev" { "debug" } else { profile };
    Ok(target.join(folder).join(format!("racelens{EXE_SUFFIX}")))
}
