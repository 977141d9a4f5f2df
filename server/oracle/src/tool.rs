//! Runs a racelens binary and reads its JSON report.

use anyhow::{Context, Result, anyhow};
use serde::Deserialize;
use std::ffi::OsStr;
use std::io::{Read, Seek};
use std::path::{Path, PathBuf};
use std::process::{Command, ExitStatus, Stdio};
use std::time::Duration;
use wait_timeout::ChildExt;

/// Only there to turn a hang into a failure.
const PATIENCE: Duration = Duration::from_secs(120);

#[derive(Debug, Deserialize)]
pub struct Report {
    pub verdict: String,
    pub findings: Vec<Finding>,
    pub assertions: Vec<Assertion>,
    #[serde(default)]
    skipped: Vec<serde_json::Value>,
}

#[derive(Debug, Deserialize)]
pub struct Finding {
    pub rule: String,
    pub confidence: String,
    pub message: String,
    pub sites: Vec<Site>,
}

#[derive(Debug, Deserialize)]
pub struct Site {
    pub file: PathBuf,
    pub line: u32,
}

#[derive(Debug, Deserialize)]
pub struct Assertion {
    #[serde(flatten)]
    pub site: Site,
    pub status: String,
}

impl Site {
    pub fn file_name(&self) -> &str {
        self.file.file_name().and_then(OsStr::to_str).unwrap_or_default()
    }

    /// Compares file names only, since a report's paths may be relative.
    pub fn is(&self, file: &Path, line: u32) -> bool {
        self.line == line && self.file.file_name() == file.file_name()
    }
}

impl Report {
    pub fn why_incomplete(&self) -> String {
        let first = self.skipped.first().map(ToString::to_string).unwrap_or_default();
        format!("the verdict is `incomplete` {first}")
    }

    pub fn findings_at(&self, rule: &str, file: &Path, line: u32) -> Vec<&Finding> {
        let has_site = |finding: &&Finding| finding.sites.iter().any(|site| site.is(file, line));
        self.findings.iter().filter(|finding| finding.rule == rule).filter(has_site).collect()
    }

    pub fn status_at(&self, file: &Path, line: u32) -> &str {
        self.assertions
            .iter()
            .find(|assertion| assertion.site.is(file, line))
            .map_or("missing", |assertion| &assertion.status)
    }
}

pub struct Finished {
    /// `None` if it ran out of time.
    pub status: Option<ExitStatus>,
    pub stdout: String,
    pub stderr: String,
}

/// Runs a command, and kills it if it takes too long.
pub fn run(command: &mut Command, limit: Duration) -> Result<Finished> {
    // Unlike pipes, files cannot fill up while we wait.
    let (stdout, stderr) = (tempfile::tempfile()?, tempfile::tempfile()?);
    command.stdin(Stdio::null()).stdout(stdout.try_clone()?).stderr(stderr.try_clone()?);
    let mut child = command
        .spawn()
        .with_context(|| format!("cannot run {}", command.get_program().display()))?;
    let status = child.wait_timeout(limit)?;
    if status.is_none() {
        child.kill()?;
        child.wait()?;
    }
    let read = |mut file: std::fs::File| -> Result<String> {
        let mut bytes = Vec::new();
        file.rewind()?;
        file.read_to_end(&mut bytes)?;
        Ok(String::from_utf8_lossy(&bytes).into_owned())
    };
    Ok(Finished { status, stdout: read(stdout)?, stderr: read(stderr)? })
}

/// The report with every finding, for a file or a project.
pub fn check(binary: &Path, path: &Path, flags: &[&str]) -> Result<Report> {
    check_within(binary, path, flags, PATIENCE)
}

pub fn check_within(binary: &Path, path: &Path, flags: &[&str], limit: Duration) -> Result<Report> {
    let finished = run(
        Command::new(binary)
            .args(["check", "--format", "json", "--show", "all"])
            .args(flags)
            .arg(path),
        limit,
    )?;
    let status = finished.status.context("racelens did not finish")?;
    serde_json::from_str(&finished.stdout)
        .map_err(|error| anyhow!("no report ({status}; {error}): {}", finished.stderr.trim()))
}

pub fn explain(binary: &Path, file: &Path, line: u32, project: &Path) -> Result<String> {
    let mut position = file.as_os_str().to_owned();
    position.push(format!(":{line}"));
    Ok(run(
        Command::new(binary).args([OsStr::new("explain"), &position, project.as_os_str()]),
        PATIENCE,
    )?
    .stdout)
}
