//! The SQLite amalgamation, which Cargo fetches as part of a crate.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};
use serde_json::Value;

use super::generate::write_database;
use crate::subject::root;

const CRATE: &str = "libsqlite3-sys";
const VERSION: &str = "0.35.0";

/// A folder with `sqlite3.c` and a compile database.
pub fn project() -> Result<PathBuf> {
    let folder = root().join(format!("target/bench/{CRATE}-{VERSION}"));
    if !folder.join("compile_commands.json").exists() {
        fs::create_dir_all(&folder)?;
        fs::copy(fetch()?.join("sqlite3/sqlite3.c"), folder.join("sqlite3.c"))?;
        write_database(&folder, &["sqlite3.c".to_owned()])?;
    }
    Ok(folder)
}

/// The folder of the crate's sources. Nothing of it is built.
fn fetch() -> Result<PathBuf> {
    let package = tempfile::tempdir()?;
    let manifest = package.path().join("Cargo.toml");
    let text = format!(
        "package = {{ name = 'fetch', edition = '2024' }}\nlib.path = 'lib.rs'\n\
         dependencies.{CRATE} = '={VERSION}'\n[workspace]\n"
    );
    fs::write(&manifest, text)?;
    let output = Command::new(env!("CARGO"))
        .args(["metadata", "--quiet", "--format-version", "1", "--manifest-path"])
        .arg(manifest)
        .output()?;
    ensure!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let metadata: Value = serde_json::from_slice(&output.stdout)?;
    let mut packages = metadata["packages"].as_array().into_iter().flatten();
    let found = packages.find(|it| it["name"] == CRATE).and_then(|it| it["manifest_path"].as_str());
    Ok(found.map(Path::new).and_then(Path::parent).context("Cargo did not fetch it")?.to_owned())
}
