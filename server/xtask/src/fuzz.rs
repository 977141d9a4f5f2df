//! Fuzzes the path from text to findings with cargo-fuzz, starting from the fixtures.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use anyhow::{Result, ensure};

use crate::subject::root;

const TARGET: &str = "findings";
const CARGO_FUZZ: &str = "cargo-fuzz@0.13.1";

#[derive(clap::Args)]
pub struct Options {
    /// How long to fuzz.
    #[arg(long, default_value_t = 1800)]
    seconds: u32,
    /// Processes that fuzz at once.
    #[arg(long, default_value_t = 1)]
    jobs: u32,
    /// Only build the target.
    #[arg(long)]
    build: bool,
    /// Run these inputs once, such as those saved in server/fuzz/artifacts.
    #[arg(conflicts_with_all = ["seconds", "jobs", "build"])]
    inputs: Vec<PathBuf>,
}

pub fn run(options: Options) -> Result<()> {
    let folder = root().join("server/fuzz");
    let binary = build(&folder)?;
    if options.build {
        return Ok(());
    }
    let (corpus, artifacts) = (folder.join("corpus"), folder.join("artifacts"));
    let mut fuzzer = Command::new(binary);
    fuzzer.args(["-timeout=30", "-rss_limit_mb=2048"]);
    if options.inputs.is_empty() {
        fs::create_dir_all(&corpus)?;
        fs::create_dir_all(&artifacts)?;
        add_seeds(&root().join("fixtures"), &corpus)?;
        fuzzer
            // Interned names are never freed, so each process fuzzes only for a while.
            .arg(format!("-fork={}", options.jobs))
            .args(["-ignore_timeouts=0", "-ignore_ooms=0", "-max_len=4096"])
            .arg(format!("-max_total_time={}", options.seconds))
            .arg(format!("-dict={}", folder.join("c.dict").display()))
            .arg(format!("-artifact_prefix={}/", artifacts.display()))
            .arg(corpus);
    }
    let before = count_files(&artifacts);
    let status = fuzzer.args(&options.inputs).status()?;
    // A seed that fails is saved and passed over, and does not show in the status.
    let is_clean = status.success() && count_files(&artifacts) == before;
    ensure!(is_clean, "an input crashes or hangs; see {}", artifacts.display());
    Ok(())
}

fn count_files(folder: &Path) -> usize {
    fs::read_dir(folder).map_or(0, Iterator::count)
}

fn cargo() -> Command {
    let mut command = Command::new(env!("CARGO"));
    command.current_dir(root());
    command
}

/// Sanitizers need a nightly toolchain, and would find little in safe Rust.
fn build(folder: &Path) -> Result<PathBuf> {
    let tools = root().join("target/tools");
    let program = tools.join(format!("bin/cargo-fuzz{}", env::consts::EXE_SUFFIX));
    if !program.exists() {
        let install = ["install", "--debug", "--locked", CARGO_FUZZ, "--root"];
        ensure!(cargo().args(install).arg(&tools).status()?.success(), "cannot install cargo-fuzz");
    }
    // The same versions as in the product.
    fs::copy(root().join("Cargo.lock"), folder.join("Cargo.lock"))?;
    let version = String::from_utf8(cargo().arg("-vV").output()?.stdout)?;
    let host = version.lines().find_map(|line| line.strip_prefix("host: ")).unwrap_or_default();
    let output = root().join("target/fuzz");
    let status = Command::new(program)
        .args(["build", TARGET, "--sanitizer", "none", "--codegen-units", "16", "--target", host])
        .arg("--fuzz-dir")
        .arg(folder)
        .arg("--target-dir")
        .arg(&output)
        .current_dir(root())
        .status()?;
    ensure!(status.success(), "the fuzz target does not build");
    Ok(output.join(host).join("release").join(TARGET))
}

/// Copies each C file without its system headers, for which `project/libc.h` stands in.
fn add_seeds(folder: &Path, corpus: &Path) -> Result<()> {
    for entry in fs::read_dir(folder)? {
        let path = entry?.path();
        if path.is_dir() {
            add_seeds(&path, corpus)?;
        } else if path.extension().is_some_and(|extension| extension == "c") {
            let bytes = fs::read(&path)?;
            let lines = bytes.split_inclusive(|&byte| byte == b'\n');
            let kept: Vec<_> = lines.filter(|line| !line.starts_with(b"#include <")).collect();
            let name = path.strip_prefix(root())?.to_string_lossy().replace(['/', '\\'], "-");
            fs::write(corpus.join(name), kept.concat())?;
        }
    }
    Ok(())
}
