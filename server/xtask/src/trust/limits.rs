//! Holds the time and the memory of a check to a bound, on input at and past the limits.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::mpsc;
use std::time::{Duration, Instant};
use std::{io, thread};

use anyhow::{Result, bail, ensure};
use racelens_oracle::huge::{self, Case, Expected};
use wait4::{ResUse, Wait4};

use crate::subject::Subject;

const MOST_BYTES: u64 = 2 << 30;

#[derive(clap::Args)]
pub struct Options {
    /// Run only the cases whose name contains this.
    filter: Option<String>,
    /// How long a case may take. One that takes three times as long is stopped.
    #[arg(long, default_value_t = 10)]
    seconds: u64,
    /// Write each case to a folder in this one, and leave it there.
    #[arg(long, value_name = "DIR")]
    keep: Option<PathBuf>,
    #[command(flatten)]
    subject: Subject,
}

pub fn run(options: Options) -> Result<()> {
    let (binary, most) = (options.subject.binary()?, Duration::from_secs(options.seconds));
    let filter = options.filter.unwrap_or_default();
    let cases: Vec<_> = huge::CASES.iter().filter(|case| case.name.contains(&filter)).collect();
    ensure!(!cases.is_empty(), "no case has `{filter}` in its name");
    println!("| Input | Time | Memory | Result |\n| --- | --- | --- | --- |");
    let mut misses = 0;
    for case in &cases {
        let temporary = tempfile::tempdir()?;
        let parent = options.keep.as_deref().unwrap_or(temporary.path());
        let folder = parent.join(case.name.replace(|c: char| !c.is_alphanumeric(), "-"));
        case.write(&folder)?;
        let (time, used, output) = check(&binary, &folder, 3 * most)?;
        let result = judge(case, time <= most, &used, &output);
        misses += usize::from(result.is_err());
        let result = result.unwrap_or_else(|miss| format!("**{miss}**"));
        let (seconds, mebibytes) = (time.as_secs_f64(), used.rusage.maxrss >> 20);
        println!("| {} | {seconds:.1} s | {mebibytes} MiB | {result} |", case.name);
    }
    ensure!(misses == 0, "{misses} of {} cases miss", cases.len());
    Ok(())
}

/// Runs a cold check, and gives all that it printed.
fn check(binary: &Path, folder: &Path, patience: Duration) -> Result<(Duration, ResUse, String)> {
    let (mut reader, writer) = io::pipe()?;
    let started = Instant::now();
    let mut child = Command::new(binary)
        .args(["check", "--show", "all", "--format", "json"])
        .current_dir(folder)
        .stderr(writer.try_clone()?)
        .stdout(writer)
        .spawn()?;
    let (sender, receiver) = mpsc::channel();
    thread::spawn(move || sender.send(io::read_to_string(&mut reader)));
    let output =
        receiver.recv_timeout(patience).unwrap_or_else(|_| child.kill().map(|()| String::new()))?;
    let used = child.wait4()?;
    Ok((started.elapsed(), used, output))
}

fn judge(case: &Case, is_in_time: bool, used: &ResUse, output: &str) -> Result<String> {
    ensure!(is_in_time, "too slow");
    ensure!(used.rusage.maxrss < MOST_BYTES, "too much memory");
    let (code, phrases, result) = match case.expected {
        Expected::Race => (1, [huge::RACE, huge::MAIN], "finds the race"),
        Expected::Refusal { file, cause } => (2, [file, cause], "names file and cause"),
    };
    ensure!(used.status.code() == Some(code), "{}", used.status);
    if let Some(phrase) = phrases.iter().find(|&phrase| !output.contains(phrase)) {
        bail!("does not say: {phrase}");
    }
    Ok(result.to_owned())
}
