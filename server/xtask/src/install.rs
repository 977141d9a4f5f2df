//! Installs racelens outside the checkout, as its users would, and checks the demo with it.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};
use serde_json::Value;

const PRE_COMMIT: &str = "pre-commit==4.7.0";

#[derive(clap::Args)]
pub struct Options {
    /// Build with the dev profile, which is quicker.
    #[arg(long)]
    debug: bool,
    /// Try only this route.
    #[arg(long)]
    only: Option<Route>,
}

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
enum Route {
    /// `cargo install --git`
    Git,
    /// The output of `cargo package`
    Packages,
    /// `pre-commit try-repo`
    Hook,
}

pub fn run(options: Options) -> Result<()> {
    let root = crate::subject::root();
    let scratch = tempfile::tempdir()?;
    let scratch = scratch.path();
    // All routes start from the last commit, so that a file which git lacks is missed.
    let clone = scratch.join("clone");
    output(Command::new("git").args(["clone", "--quiet"]).args([root, &clone]))?;
    output(Command::new("git").current_dir(&clone).args(["checkout", "--quiet", "-B", "install"]))?;
    let demo = copy_demo(&clone, scratch)?;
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

    let wanted = |route| options.only.is_none_or(|only| only == route);
    let mut prefixes = Vec::new();
    if wanted(Route::Hook) {
        try_hook(&clone, &demo, &target, profile)?;
        println!("installed as a pre-commit hook: it finds the demo's race");
    }
    if wanted(Route::Git) {
        let url = format!("file://{}", clone.display());
        output(install("git").args(["--locked", "--git", &url, "racelens"]))?;
        prefixes.push("git");
    }
    let packages = wanted(Route::Packages).then(|| unpack_packages(&clone, scratch)).transpose()?;
    // Nothing that is installed may lean on the sources.
    fs::remove_dir_all(&clone)?;
    if let Some((main, patches)) = packages {
        // The patches change the source of the project's own crates in the lock file, so it is not
        // `--locked`.
        output(install("packages").arg("--path").arg(main).args(patches))?;
        prefixes.push("packages");
    }

    for prefix in prefixes {
        check_demo(&mut Command::new(scratch.join(prefix).join("bin/racelens")), &demo)?;
        println!("installed from {prefix}: it finds the demo's race");
    }
    Ok(())
}

pub fn copy_demo(checkout: &Path, scratch: &Path) -> Result<PathBuf> {
    let demo = scratch.join("demo");
    fs::create_dir(&demo)?;
    for entry in fs::read_dir(checkout.join("fixtures/demo"))? {
        let entry = entry?;
        fs::copy(entry.path(), demo.join(entry.file_name()))?;
    }
    Ok(demo)
}

fn try_hook(clone: &Path, demo: &Path, target: &Path, profile: &str) -> Result<()> {
    for arguments in [["init", "--quiet"], ["add", "--all"]] {
        output(Command::new("git").current_dir(demo).args(arguments))?;
    }
    let tools = crate::dist::python_tools("hook-tools", &[PRE_COMMIT])?;
    let mut hook = Command::new(tools.join("pre-commit"));
    hook.arg("try-repo").arg(clone).args(["racelens", "--all-files"]);
    expect_race(hook.env("CARGO_TARGET_DIR", target).env("MATURIN_PEP517_ARGS", profile), demo)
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

pub fn check_demo(racelens: &mut Command, demo: &Path) -> Result<()> {
    expect_race(racelens.arg("check"), demo)
}

fn expect_race(command: &mut Command, demo: &Path) -> Result<()> {
    let run = command.current_dir(demo).output()?;
    let report = String::from_utf8_lossy(&run.stdout);
    ensure!(
        run.status.code() == Some(1) && report.contains("data race on `stats.requests`"),
        "{command:?} misses the demo's race:\n{report}{}",
        String::from_utf8_lossy(&run.stderr)
    );
    Ok(())
}

fn cargo(folder: &Path) -> Command {
    let mut command = Command::new(env!("CARGO"));
    command.current_dir(folder);
    command
}

pub fn output(command: &mut Command) -> Result<Vec<u8>> {
    let run = command.stderr(Stdio::inherit()).output();
    let run = run.with_context(|| format!("cannot run {command:?}"))?;
    ensure!(run.status.success(), "{command:?} failed: {}", run.status);
    Ok(run.stdout)
}
