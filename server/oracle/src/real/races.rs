//! Runs a real program under ThreadSanitizer, and requires both accesses of each race that it sees
//! to be sites of one finding.
//!
//! Working programs have few races, so the mutexes of some files may count as deleted: the run hides
//! their calls from ThreadSanitizer, and racelens reads those files without the calls.

use super::build::{Build, logs, output_of};
use super::{PATIENCE, Position, Sources};
use crate::project::Database;
use crate::tool;
use crate::tsan::{ONLY_RACES, racing_stacks};
use anyhow::Result;
use rustc_hash::FxHashMap;
use std::collections::BTreeSet;
use std::fs;
use std::path::Path;
use std::process::Command;

const SUPPORT: &str = include_str!("../../support/deleted_locks.c");
const HEADER: &str = include_str!("../../support/deleted_locks.h");
const LINK_FLAGS: &str = "-fsanitize=thread -Wl,--wrap=malloc,--wrap=calloc,--wrap=memalign";
const OPTIONS: &str = "exitcode=0 history_size=7 atexit_sleep_ms=20";

/// The entries of the database whose locks are deleted.
#[derive(Clone, Debug, Hash)]
pub struct Deletion {
    pub name: String,
    entries: Vec<usize>,
}

pub struct Outcome {
    /// Distinct pairs of lines.
    pub seen: usize,
    /// Reports that lack a stack, or are about an allocation, a descriptor or a library's own memory.
    pub left_out: usize,
    pub missed: Vec<String>,
}

/// No deletion, then that of all locks, then that of the locks of each file that takes any.
pub fn deletions(build: &Build) -> Result<Vec<Deletion>> {
    let mut files = Vec::new();
    for (index, (object, entry)) in build.objects.iter().zip(&build.database.entries).enumerate() {
        if String::from_utf8_lossy(&fs::read(object)?).contains("pthread_mutex_lock") {
            let name =
                format!("no locks in {}", entry.file.file_name().unwrap_or_default().display());
            files.push(Deletion { name, entries: vec![index] });
        }
    }
    if files.len() == 1 {
        files.clear();
    }
    fastrand::Rng::with_seed(0).shuffle(&mut files);
    let none = Deletion { name: "as it is".to_owned(), entries: Vec::new() };
    let all = Deletion {
        name: "no locks at all".to_owned(),
        entries: (0..build.objects.len()).collect(),
    };
    Ok([vec![none, all], files].concat())
}

/// Without a `binary`, only fills the cache.
pub fn check(build: &Build, deletion: &Deletion, binary: Option<&Path>) -> Result<Outcome> {
    let folder =
        build.cached((deletion, SUPPORT, OPTIONS), |folder| run(build, deletion, folder))?;
    let mut sources = Sources::default();
    let (races, left_out) = races_in(&logs(&folder, "races.")?, &build.database.root, &mut sources);
    let seen = races.len();
    let Some(binary) = binary.filter(|_| seen > 0) else {
        return Ok(Outcome { seen, left_out, missed: Vec::new() });
    };

    fs::write(folder.join("pthread.h"), HEADER)?;
    let mut database =
        Database { path: folder.join("compile_commands.json"), ..build.database.clone() };
    for &index in &deletion.entries {
        let flags = ["-isystem".to_owned(), folder.to_string_lossy().into_owned()];
        database.entries[index].arguments.splice(1..1, flags);
    }
    database.save()?;
    let report = tool::check_within(binary, &database.path, &[], PATIENCE)?;
    let mut findings_at = FxHashMap::<_, BTreeSet<_>>::default();
    for (index, finding) in report.findings.iter().filter(|it| it.rule == "data-race").enumerate() {
        for site in &finding.sites {
            findings_at.entry(sources.of_site(site)).or_default().insert(index);
        }
    }
    let miss = |race: [Position; 2]| {
        let [one, other] = race.each_ref().map(|access| -> BTreeSet<_> {
            sources.around(access).iter().filter_map(|at| findings_at.get(at)).flatten().collect()
        });
        let how = match (one.is_empty(), other.is_empty()) {
            (true, true) => "neither is a site",
            (true, false) => "the first is no site",
            (false, true) => "the second is no site",
            (false, false) => "they are sites of different findings",
        };
        one.is_disjoint(&other).then(|| format!("{} and {}: {how}", race[0], race[1]))
    };
    Ok(Outcome { seen, left_out, missed: races.into_iter().filter_map(miss).collect() })
}

fn run(build: &Build, deletion: &Deletion, folder: &Path) -> Result<()> {
    let scratch = tempfile::tempdir()?;
    let calls = SUPPORT.lines().filter_map(|line| line.strip_prefix("UNSEEN(")?.split(',').next());
    let renames: Vec<_> =
        calls.map(|call| format!("--redefine-sym={call}=unseen_{call}")).collect();
    let mut objects = build.objects.clone();
    for &index in &deletion.entries {
        objects[index] = scratch.path().join(format!("{index}.o"));
        output_of(
            Command::new("objcopy").args(&renames).args([&build.objects[index], &objects[index]]),
        )?;
    }
    build.link(folder, &objects, SUPPORT, LINK_FLAGS)?;
    let options = format!("{ONLY_RACES} {OPTIONS} log_path='{}/races'", folder.display());
    build.run(folder, "TSAN_OPTIONS", &options)?;
    Ok(fs::remove_file(folder.join("program"))?)
}

/// The races between two lines below `root`, and how many other reports there are.
fn races_in(log: &str, root: &Path, sources: &mut Sources) -> (BTreeSet<[Position; 2]>, usize) {
    let (mut races, mut left_out) = (BTreeSet::new(), 0);
    for stacks in racing_stacks(log) {
        let own_line = |frames: &Vec<&str>| {
            // What a function of libc does belongs to its caller.
            let frame = frames.iter().find(|frame| !frame.contains("(libtsan"))?;
            sources.read(frame.split_whitespace().nth(2)?).filter(|at| at.file.starts_with(root))
        };
        match <[_; 2]>::try_from(stacks.iter().filter_map(own_line).collect::<Vec<_>>()) {
            Ok(mut race) => {
                race.sort();
                races.insert(race);
            }
            Err(_) => left_out += 1,
        }
    }
    (races, left_out)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_race_needs_two_accesses_by_the_program() {
        let report = |frames| {
            format!(
                "WARNING: ThreadSanitizer: data race (pid=1)
  Write of size 4 at 0x10 by thread T1:
    #0 set /p/b.c:7 (program+0x1)

  Previous write of size 4 at 0x10 by main thread:
    {frames}
    #9 main /p/a.c:3 (program+0x2)\n\n"
            )
        };
        let log = [
            "#0 memset interceptors.inc:1 (libtsan.so.2+0x1)",
            "#0 malloc interceptors.cpp:1 (libtsan.so.2+0x1)",
            "#0 memset interceptors.inc:1 (libtsan.so.2+0x1)\n    #1 <null> <null> (libevent.so+0x1)",
        ];
        let (races, left_out) =
            races_in(&log.map(report).concat(), Path::new("/p"), &mut Sources::default());
        let lines: Vec<_> = races.iter().flatten().map(Position::to_string).collect();
        assert_eq!((lines, left_out), (vec!["/p/a.c:3".to_owned(), "/p/b.c:7".to_owned()], 2));
    }
}
