//! Runs fixtures under ThreadSanitizer, for a second opinion on their marks.

use crate::marks::{Fixture, Mark};
use crate::tool;
use anyhow::{Result, ensure};
use std::collections::BTreeSet;
use std::path::Path;
use std::process::Command;
use std::time::Duration;

/// Some fixtures block for ever on purpose. What was reported until then still counts.
const RUN_LIMIT: Duration = Duration::from_secs(1);
const COMPILE_LIMIT: Duration = Duration::from_secs(120);
/// Fixtures branch on `argc`.
const ARGUMENTS: [&[&str]; 3] = [&[], &["2"], &["2", "3"]];
/// Each run takes the next arguments.
const RUNS: usize = 12;
const SUPPORT: &str = include_str!("../support/fixture.c");
pub(crate) const ONLY_RACES: &str = "detect_deadlocks=0 report_thread_leaks=0 report_mutex_bugs=0 \
    report_destroy_locked=0 report_signal_unsafe=0";
/// Each pair of lines is of interest. The sleep lets late threads run.
const OPTIONS: &str = "suppress_equal_addresses=0 atexit_sleep_ms=20";
/// ThreadSanitizer counts an allocation as a write, and may then blame it for a later one.
const ALLOCATORS: [&str; 7] =
    ["malloc", "calloc", "memalign", "posix_memalign", "aligned_alloc", "mmap", "mmap64"];
/// Signs of what orders accesses without ThreadSanitizer seeing it.
const UNSEEN: [&str; 4] = ["thread_fence", "lockfile(", "fork(", "pthread_cancel("];

pub enum Opinion {
    /// With the reason.
    CannotRun(&'static str),
    Ran {
        saw_race: bool,
        faults: Vec<String>,
    },
}

/// Compares what ThreadSanitizer sees with the marks, and with the report of `racelens` if given.
pub fn opinion(fixture: &Fixture, racelens: Option<&Path>) -> Result<Opinion> {
    let output = match sanitise(fixture)? {
        Ok(output) => output,
        Err(reason) => return Ok(Opinion::CannotRun(reason)),
    };
    let report = racelens.map(|binary| tool::check(binary, &fixture.path, &[])).transpose()?;
    let paths: Vec<_> = fixture.files.iter().map(|file| &*file.path).collect();
    let racing = racing_lines(&output, &paths);
    let mut sees_all = true;
    for path in &paths {
        let text = std::fs::read_to_string(path)?;
        sees_all &= !UNSEEN.iter().any(|sign| text.contains(sign));
    }
    let mut faults = Vec::new();
    let mut complain =
        |file, line, fault| faults.push(format!("{}:{line}: {fault}", fixture.name_of(file)));
    for &(file, line) in racing.iter().filter(|_| sees_all) {
        let is_safe = |(other, at, mark): (&Path, _, &_)| {
            (other, at) == (file, line) && matches!(mark, Mark::Safe(_))
        };
        if fixture.is("safe") || fixture.marks().any(is_safe) {
            complain(file, line, "a race on a safe line");
        } else if report
            .as_ref()
            .is_some_and(|report| report.findings_at("data-race", file, line).is_empty())
        {
            complain(file, line, "a race that racelens does not report");
        }
    }
    for (file, line, mark) in fixture.marks() {
        let position = format!("{}:{line}: ", file.display());
        let failed =
            output.lines().any(|text| text.contains(&position) && text.contains("Assertion"));
        if failed && matches!(mark, Mark::Holds | Mark::Unreachable) {
            complain(file, line, "the assertion fails");
        }
    }
    Ok(Opinion::Ran { saw_race: !racing.is_empty(), faults })
}

/// What all runs print on the standard error, or why there are none.
fn sanitise(fixture: &Fixture) -> Result<Result<String, &'static str>> {
    let folder = tempfile::tempdir()?;
    let program = folder.path().join("program");
    let support = folder.path().join("support.c");
    std::fs::write(&support, SUPPORT)?;
    let wrapped = SUPPORT.lines().filter_map(|line| line.strip_prefix("WRAP(")?.split(',').next());
    let mut compiler = Command::new("cc");
    compiler
        .args(["-fsanitize=thread", "-g", "-O0", "-pthread", "-fno-builtin", "-rdynamic", "-o"])
        .args([&program, &support])
        .args(wrapped.map(|name| format!("-Wl,--wrap={name}")));
    let flags = std::fs::read_to_string(fixture.path.with_file_name("compile_flags.txt"));
    compiler.args(flags.unwrap_or_default().lines());
    let built =
        tool::run(compiler.args(fixture.files.iter().map(|file| &file.path)), COMPILE_LIMIT)?;
    if built.stderr.contains("undefined reference") {
        return Ok(Err("has no `main`, or calls a function with no body"));
    }
    ensure!(built.status.is_some_and(|status| status.success()), "{}", built.stderr);
    let mut output = String::new();
    for (run, arguments) in (1..=RUNS).zip(ARGUMENTS.into_iter().cycle()) {
        let mut command = Command::new(&program);
        command
            .args(arguments)
            .current_dir(folder.path())
            .env("TSAN_OPTIONS", format!("{ONLY_RACES} {OPTIONS}"));
        let finished = tool::run(&mut command, RUN_LIMIT)?;
        output += &finished.stderr;
        if finished.status.is_none() && run >= ARGUMENTS.len() {
            break;
        }
    }
    ensure!(!output.contains("FATAL: ThreadSanitizer"), "{output}");
    Ok(if output.contains("DEADLYSIGNAL") {
        Err("crashes under ThreadSanitizer")
    } else {
        Ok(output)
    })
}

/// For each access of each race, its innermost frame in one of `files`.
fn racing_lines<'a>(output: &str, files: &[&'a Path]) -> BTreeSet<(&'a Path, u32)> {
    let position = |frame: &str| {
        files.iter().find_map(|file| {
            let (_, after) = frame.split_once(&format!("{}:", file.display()))?;
            Some((*file, after.split([':', ' ']).next()?.parse().ok()?))
        })
    };
    racing_stacks(output)
        .flatten()
        .filter_map(|stack| stack.into_iter().find_map(position))
        .collect()
}

/// For each race, the frames of those of its accesses that read or write memory.
pub(crate) fn racing_stacks(output: &str) -> impl Iterator<Item = Vec<Vec<&str>>> {
    fn frames(paragraph: &str) -> Option<Vec<&str>> {
        let is_access = |line: &str| line.contains(" of size ") && !line.contains("Location is");
        let frames: Vec<_> =
            paragraph.lines().skip_while(|line| !is_access(line)).skip(1).collect();
        let function = frames.first()?.split_whitespace().nth(1)?;
        (!ALLOCATORS.contains(&function)).then_some(frames)
    }
    let races =
        output.split("WARNING: ThreadSanitizer: ").filter(|report| report.starts_with("data race"));
    races.map(|report| match report.contains("Location is file descriptor") {
        true => Vec::new(),
        false => report.split("\n\n").filter_map(frames).collect(),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_two_accesses_race() {
        let output = "WARNING: ThreadSanitizer: data race (pid=1)
  Write of size 4 at 0x10 by thread T1:
    #0 memset interceptors.inc:7 (libtsan.so+0x1)
    #1 clear /f/a.c:5 (program+0x2)
    #2 worker /f/a.c:9 (program+0x3)

  Previous read of size 4 at 0x10 by main thread:
    #0 main /f/a.c:15:3 (program+0x4)

  Location is heap block of size 4 at 0x10 allocated by main thread:
    #0 main /f/a.c:13 (program+0x5)

  Thread T1 (tid=2, running) created by main thread at:
    #0 main /f/a.c:14 (program+0x6)
";
        let file = Path::new("/f/a.c");
        assert_eq!(racing_lines(output, &[file]), [(file, 5), (file, 15)].into());
    }
}
