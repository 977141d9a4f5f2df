//! Times whole commands: a check, and the compiler's syntax check of the same files.

use std::path::Path;
use std::process::{Command, Stdio};
use std::sync::mpsc;
use std::time::{Duration, Instant};
use std::{io, thread};

use anyhow::{Context, Result, bail, ensure};
use racelens_project::compile_commands;
use serde_json::Value;
use wait4::Wait4;

use super::Bench;
use crate::tokens::arguments_without_output;

const PATIENCE: Duration = Duration::from_secs(300);

#[derive(Clone, Copy, Default)]
pub struct Cost {
    pub time: Duration,
    /// Peak resident memory.
    pub bytes: u64,
}

pub fn median<T: Ord + Copy>(values: impl IntoIterator<Item = T>) -> T {
    let mut values: Vec<_> = values.into_iter().collect();
    values.sort();
    values[values.len() / 2]
}

/// Runs a command that must end with one of these exit codes, and gives its output too.
fn run(command: &mut Command, codes: &[i32]) -> Result<(Cost, String)> {
    let name = command.get_program().display().to_string();
    command.stdin(Stdio::null()).stdout(Stdio::piped());
    let started = Instant::now();
    let mut child = command.spawn().with_context(|| format!("cannot run {name}"))?;
    let output = child.stdout.take().expect("it is piped");
    let (sender, receiver) = mpsc::channel();
    thread::spawn(move || sender.send(io::read_to_string(output)));
    let Ok(text) = receiver.recv_timeout(PATIENCE) else {
        child.kill().and_then(|()| child.wait())?;
        bail!("{name} takes more than {} seconds", PATIENCE.as_secs());
    };
    let used = child.wait4()?;
    let cost = Cost { time: started.elapsed(), bytes: used.rusage.maxrss };
    let is_expected = used.status.code().is_some_and(|code| codes.contains(&code));
    ensure!(is_expected, "{name} ended with {}", used.status);
    Ok((cost, text?))
}

impl Bench {
    /// The median cost of each contestant. They take turns, so that a busy spell hits them alike.
    pub fn compare<const N: usize>(
        &self,
        contestants: [&dyn Fn() -> Result<Cost>; N],
    ) -> Result<[Cost; N]> {
        let mut costs = [(); N].map(|()| Vec::new());
        for _ in 0..self.options.runs.get() {
            for (contestant, costs) in contestants.iter().zip(&mut costs) {
                costs.push(contestant()?);
            }
        }
        Ok(costs.map(|costs| Cost {
            time: median(costs.iter().map(|cost| cost.time)),
            bytes: median(costs.iter().map(|cost| cost.bytes)),
        }))
    }

    /// A cold check and its JSON report. One that skipped code does not count.
    pub fn report(&self, folder: &Path, jobs: usize, flags: &[&str]) -> Result<(Cost, Value)> {
        let mut command = Command::new(&self.binary);
        command.args(["check", "--format", "json", "--jobs", &jobs.to_string()]).args(flags);
        let (cost, output) = run(command.current_dir(folder), &[0, 1, 2])?;
        let report: Value = serde_json::from_str(&output).context("there is no report")?;
        ensure!(report["verdict"] != "incomplete", "incomplete: {}", report["skipped"][0]);
        Ok((cost, report))
    }

    pub fn check(&self, folder: &Path, jobs: usize, flags: &[&str]) -> Result<Cost> {
        Ok(self.report(folder, jobs, flags)?.0)
    }

    /// `-fsyntax-only` on one file after another, each with its own flags.
    pub fn syntax_check(&self, folder: &Path) -> Result<Cost> {
        let mut total = Cost::default();
        for entry in compile_commands(&folder.join("compile_commands.json"))? {
            let mut command = Command::new(&self.options.compiler);
            command.args(arguments_without_output(&entry)).args(["-fsyntax-only", "-w"]);
            let (cost, _) = run(command.current_dir(&entry.directory), &[0])?;
            total = Cost { time: total.time + cost.time, bytes: total.bytes.max(cost.bytes) };
        }
        Ok(total)
    }
}
