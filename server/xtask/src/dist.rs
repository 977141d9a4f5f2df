//! Builds what a release offers for this platform: a wheel, an archive and a `.vsix`.
//!
//! The program is compiled once, for the wheel, and the other two take it from there. Each of the
//! three is then unpacked outside the checkout and must find the demo's race with no Rust at hand.

use std::env::consts::OS;
use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use anyhow::{Context, Result};

use crate::editors::{self, execute, vscode_platform};
use crate::install::{check_demo, copy_demo, output};
use crate::subject::root;

const TOOLS: &[&str] = &["maturin==1.16.0", "ziglang==0.15.2"];

/// Each with where its shell looks for it under a prefix.
const COMPLETIONS: &[(&str, &str)] = &[
    ("bash", "share/bash-completion/completions/racelens"),
    ("fish", "share/fish/vendor_completions.d/racelens.fish"),
    ("zsh", "share/zsh/site-functions/_racelens"),
];

#[derive(clap::Args)]
pub struct Options {
    /// Build with the dev profile and this machine's C library, which is quicker.
    #[arg(long)]
    debug: bool,
}

pub fn run(options: Options) -> Result<()> {
    let dist = root().join("target/dist");
    if dist.exists() {
        fs::remove_dir_all(&dist)?;
    }
    let scratch = tempfile::tempdir()?;
    let scratch = scratch.path();
    let name = format!("racelens-{}-{}", env!("CARGO_PKG_VERSION"), vscode_platform()?);
    let (archive, vsix) = (dist.join(format!("{name}.tar.gz")), dist.join(format!("{name}.vsix")));

    let wheel = build_wheel(&dist, options.debug)?;
    let installed = scratch.join("wheel");
    execute(Command::new("python3").args(["-m", "venv"]).arg(&installed))?;
    let install = ["install", "--quiet", "--disable-pip-version-check", "--no-index"];
    execute(Command::new(installed.join("bin/pip")).args(install).arg(&wheel))?;
    let binary = installed.join("bin/racelens");

    fill_prefix(&scratch.join(&name), &binary)?;
    execute(Command::new("tar").current_dir(scratch).arg("-czf").arg(&archive).arg(&name))?;
    fs::remove_dir_all(scratch.join(&name))?;
    execute(Command::new("tar").current_dir(scratch).arg("-xzf").arg(&archive))?;

    editors::package(root(), &binary, &vsix)?;
    execute(Command::new("unzip").current_dir(scratch).arg("-q").arg(&vsix))?;

    let demo = copy_demo(root(), scratch)?;
    for (file, binary) in [
        (wheel, binary),
        (archive, scratch.join(&name).join("bin/racelens")),
        (vsix, scratch.join("extension/server/racelens")),
    ] {
        check_demo(Command::new(binary).env("PATH", path_without_rust()?), &demo)?;
        println!("{}: it finds the demo's race", file.display());
    }
    Ok(())
}

fn build_wheel(dist: &Path, is_debug: bool) -> Result<PathBuf> {
    let tools = python_tools("dist-tools", TOOLS)?;
    let inherited = env::var_os("PATH").unwrap_or_default();
    let path = env::join_paths([tools.clone()].into_iter().chain(env::split_paths(&inherited)))?;
    let mut maturin = Command::new(tools.join("maturin"));
    maturin.current_dir(root()).env("PATH", path).args(["build", "--out"]).arg(dist);
    match (is_debug, OS) {
        (true, _) => &mut maturin,
        // Zig links against glibc 2.17, so the program runs on systems older than this one.
        (false, "linux") => maturin.args(["--release", "--zig", "--compatibility=manylinux2014"]),
        (false, _) => maturin.arg("--release"),
    };
    execute(&mut maturin)?;
    Ok(fs::read_dir(dist)?.next().context("maturin made no wheel")??.path())
}

/// The folder of programs in a virtual environment under `target/` that has these packages.
pub fn python_tools(name: &str, packages: &[&str]) -> Result<PathBuf> {
    let environment = root().join("target").join(name);
    editors::unless_done(&environment.join("installed"), packages.concat().as_bytes(), || {
        execute(Command::new("python3").args(["-m", "venv", "--clear"]).arg(&environment))?;
        let install = ["install", "--quiet", "--disable-pip-version-check"];
        execute(Command::new(environment.join("bin/pip")).args(install).args(packages))
    })?;
    Ok(environment.join("bin"))
}

/// Lays the files out as under `/usr/local`.
fn fill_prefix(prefix: &Path, binary: &Path) -> Result<()> {
    let place = |name: &str| -> Result<PathBuf> {
        let path = prefix.join(name);
        fs::create_dir_all(path.parent().unwrap_or(prefix))?;
        Ok(path)
    };
    fs::copy(binary, place("bin/racelens")?)?;
    fs::write(place("share/man/man1/racelens.1")?, output(Command::new(binary).arg("manual"))?)?;
    for &(shell, name) in COMPLETIONS {
        fs::write(place(name)?, output(Command::new(binary).args(["completions", shell]))?)?;
    }
    let documents = ["README.md", "LICENSE-APACHE", "LICENSE-MIT", "docs"];
    let listed = output(Command::new("git").current_dir(root()).arg("ls-files").args(documents))?;
    for name in String::from_utf8(listed)?.lines() {
        fs::copy(root().join(name), place(&format!("share/doc/racelens/{name}"))?)?;
    }
    Ok(())
}

fn path_without_rust() -> Result<OsString> {
    let inherited = env::var_os("PATH").unwrap_or_default();
    let has_rust = |folder: &PathBuf| ["cargo", "rustc"].iter().any(|it| folder.join(it).exists());
    Ok(env::join_paths(env::split_paths(&inherited).filter(|folder| !has_rust(folder)))?)
}
