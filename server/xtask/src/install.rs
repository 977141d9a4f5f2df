//! Installs racelens outside the checkout, as its users would, and checks the demo with it.

use std::fs;
use std::path::Path;
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};
use serde_json::Value;

#[derive(clap::Args)]
pub struct Options {
    /// Build with the dev profile, which is quicker.
    #[arg(long)]
    debug: bool,
}

pub fn run(options: Options) -> Result<()> {
    let root = crate::subject::root();
    let scratch = tempfile::tempdir()?;
    let scratch = scratch.path();
    // Both routes start from the last commit, so that a file which git lacks is missed.
    let clone = scratch.join("clone");
    output(Command::new("git").args(["clone", "--quiet"]).args([root, &clone]))?;
    output(Command::new("git").current_dir(&clone).args(["checkout", "--quiet", "-B", "install"]))?;
    let demo = scratch.join("demo");
    fs::create_dir(&demo)?;
    for entry in fs::read_dir(clone.join("fixtures/demo"))? {
        let entry = entry?;
        fs::copy(entry.path(), demo.join(entry.file_name()))?;
    }
    // The dependencies are kept for the next run. The project's crates must go, since cargo would
    // take those of an earlier commit for current.
    let target = root.join("target/install");
    let profile = if options.debug { "--profile=dev" } else { "--profile=release" };
    output(cargo(&clone).args(["clean", "--workspace", profile, "--target-dir"]).arg(&target))?;
    let install = |prefix: &str| {
        let mut command = cargo(scratch);
        command.args(["install", profile, "--root", prefix, "--target-dir"]).arg(&target);
        command
    };

    let url = format!("file://{}", clone.display());
    output(install("git").args(["--locked", "--git", &url, "racelens"]))?;
    let (main, patches) = unpack_packages(&clone, scratch)?;
    // Nothing that is installed may lean on the sources.
    fs::remove_dir_all(&clone)?;
    // The patches change the source of the project's own crates in the lock file, so it is not
    // `--locked`.
    output(install("packages").arg("--path").arg(main).args(patches))?;

    for prefix in ["git", "packages"] {
        check_demo(&scratch.join(prefix).join("bin/racelens"), &demo)?;
        println!("installed from {prefix}: it finds the demo's race");
    }
    Ok(())
}

/// The folder of the `racelens` package, and the arguments that put the others in the place of the
/// registry's.
fn unpack_packages(clone: &Path, scratch: &Path) -> Result<(String, Vec<String>)> {
    let metadata = output(cargo(clone).args(["metadata", "--no-deps", "--format-version=1"]))?;
    let metadata: Value = serde_json::from_slice(&metadata)?;
    let packages = metadata["packages"].as_array().context("cargo lists no packages")?;
    let published = packages.iter().filter(|it| it["publish"].is_null());
    let published: Vec<_> =
        published.filter_map(|it| it["name"].as_str().zip(it["version"].as_str())).collect();

    let mut package = cargo(clone);
    package.args(["package", "--locked", "--no-verify", "--target-dir"]).arg(scratch);
    output(package.args(published.iter().map(|(name, _)| format!("--package={name}"))))?;

    let (mut main, mut patches) = (None, Vec::new());
    for (name, version) in published {
        let folder = format!("{name}-{version}");
        let archive = format!("package/{folder}.crate");
        output(Command::new("tar").current_dir(scratch).args(["-xzf", &archive]))?;
        if name == "racelens" {
            main = Some(folder);
        } else {
            patches.push(format!("--config=patch.crates-io.{name}.path='{folder}'"));
        }
    }
    Ok((main.context("racelens is not among the packages")?, patches))
}

fn check_demo(binary: &Path, demo: &Path) -> Result<()> {
    let run = Command::new(binary).current_dir(demo).arg("check").output()?;
    let report = String::from_utf8_lossy(&run.stdout);
    ensure!(
        run.status.code() == Some(1) && report.contains("data race on `stats.requests`"),
        "{} misses the demo's race:\n{report}{}",
        binary.display(),
        String::from_utf8_lossy(&run.stderr)
    );
    Ok(())
}

fn cargo(folder: &Path) -> Command {
    let mut command = Command::new(env!("CARGO"));
    command.current_dir(folder);
    command
}

fn output(command: &mut Command) -> Result<Vec<u8>> {
    let run = command.stderr(Stdio::inherit()).output();
    let run = run.with_context(|| format!("cannot run {command:?}"))?;
    ensure!(run.status.success(), "{command:?} failed: {}", run.status);
    Ok(run.stdout)
}
