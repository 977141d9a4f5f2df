//! The rows that edit a file through a language server.

use std::path::Path;
use std::process::Command;
use std::thread;
use std::time::Duration;

use anyhow::Result;

use super::Bench;
use super::measure::median;
use super::table::Figure::{Bytes, Time};
use super::table::Table;
use crate::client::Editor;

/// A place inside a function that several threads run.
pub struct Site {
    project: &'static str,
    pub file: &'static str,
    /// New lines go below this one.
    pub line: usize,
    /// A call of one of the project's functions that is valid there.
    call: &'static str,
}

/// In memcached 1.6.18 and zstd 1.5.4.
static SITES: [Site; 3] = [
    Site { project: "memcached", file: "memcached.c", line: 2979, call: "stats_reset()" },
    Site { project: "memcached", file: "thread.c", line: 826, call: "item_stats_reset()" },
    Site { project: "zstd", file: "lib/common/pool.c", line: 69, call: "POOL_sizeof(ctx)" },
];

// `@` becomes the edit's number, so that no cache has seen the line before.
const RACY: &str = "{ static int probe; probe += @; }";
const LOCK: &str = "{ static pthread_mutex_t lock@ = PTHREAD_MUTEX_INITIALIZER; static int probe; \
                    pthread_mutex_lock(&lock@); probe++; pthread_mutex_unlock(&lock@); }";
const POINTER: &str = "{ static int target@, *probe; probe = &target@; *probe = 1; }";

const KEYSTROKES_PER_BURST: usize = 10;
const BETWEEN_KEYSTROKES: Duration = Duration::from_millis(10);
const LONG_SESSION: usize = 1_000;

impl Site {
    /// Each kind of edit that changes more than one function's accesses, and its line.
    fn structural_edits(&self) -> [(&'static str, String); 3] {
        let call = format!("{{ volatile int probe = @; if (probe) {}; }}", self.call);
        [
            ("a lock", LOCK.to_owned()),
            ("a pointer assignment", POINTER.to_owned()),
            ("a call", call),
        ]
    }

    fn open_racelens(&self, bench: &Bench, folder: &Path) -> Result<Editor> {
        let mut command = Command::new(&bench.binary);
        command.arg("lsp");
        Editor::open(command, folder, &folder.join(self.file))
    }

    /// Its index would take time and memory from clangd, and write into the project.
    fn open_clangd(&self, bench: &Bench, folder: &Path) -> Result<Editor> {
        let mut command = Command::new(&bench.options.clangd);
        command.arg("--background-index=false");
        Editor::open(command, folder, &folder.join(self.file))
    }

    /// Puts a line in the place of `removed` others, or only removes those.
    fn edit(&self, editor: &mut Editor, removed: usize, line: Option<&str>) -> Result<()> {
        let text = line.map(|line| line.replace('@', &editor.version().to_string()) + "\n");
        editor.replace_lines(self.line, removed, &text.unwrap_or_default())
    }

    /// Waits for diagnostics, and if `is_racy` is given, for some that agree with it on the line.
    fn answer(&self, editor: &mut Editor, is_racy: Option<bool>) -> Result<()> {
        loop {
            let mut races =
                editor.diagnostics()?.into_iter().filter(|it| it["code"] == "data-race");
            let is_flagged = races.any(|it| it["range"]["start"]["line"] == self.line);
            if is_racy.is_none_or(|is_racy| is_racy == is_flagged) {
                return Ok(());
            }
        }
    }

    /// The time from inserting a line to its answer. The line is then removed again.
    fn insert(&self, editor: &mut Editor, line: &str, must_race: bool) -> Result<Duration> {
        self.edit(editor, 0, Some(line))?;
        self.time_answer_and_undo(editor, must_race)
    }

    fn time_answer_and_undo(&self, editor: &mut Editor, must_race: bool) -> Result<Duration> {
        self.answer(editor, must_race.then_some(true))?;
        let time = editor.since_last_edit();
        self.edit(editor, 1, None)?;
        self.answer(editor, must_race.then_some(false))?;
        Ok(time)
    }
}

/// Measures at each site that the given projects have.
pub fn each_site(
    bench: &Bench,
    table: &mut Table,
    measure: &str,
    row: impl Fn(&mut Table, &str, &Site, &Path) -> Result<()>,
) -> Result<()> {
    for project in &bench.projects {
        for site in SITES.iter().filter(|site| site.project == project.name) {
            let name = format!("{measure}, {}:{}", site.file, site.line);
            table.section(&name, |table| row(table, &name, site, &project.folder));
        }
    }
    Ok(())
}

fn median_edit(bench: &Bench, mut edit: impl FnMut() -> Result<Duration>) -> Result<Duration> {
    Ok(median((0..bench.options.edits.get()).map(|_| edit()).collect::<Result<Vec<_>>>()?))
}

pub fn typing(bench: &Bench, table: &mut Table) -> Result<()> {
    each_site(bench, table, "Typing a race", |table, name, site, folder| {
        let time = |mut editor, must_race| {
            median_edit(bench, || site.insert(&mut editor, RACY, must_race)).map(Time)
        };
        let ours = time(site.open_racelens(bench, folder)?, true)?;
        let theirs = time(site.open_clangd(bench, folder)?, false)?;
        table.ratio(name, ours, ("clangd", theirs), 3.0);
        Ok(())
    })
}

pub fn burst(bench: &Bench, table: &mut Table) -> Result<()> {
    each_site(bench, table, "Last of a burst", |table, name, site, folder| {
        let editor = &mut site.open_racelens(bench, folder)?;
        let lone = median_edit(bench, || site.insert(editor, RACY, true))?;
        let last = median_edit(bench, || {
            site.edit(editor, 0, Some(RACY))?;
            for _ in 1..KEYSTROKES_PER_BURST {
                thread::sleep(BETWEEN_KEYSTROKES);
                site.edit(editor, 1, Some(RACY))?;
            }
            site.time_answer_and_undo(editor, true)
        })?;
        table.ratio(name, Time(last), ("a lone edit", Time(lone)), 1.25);
        Ok(())
    })
}

pub fn structural_edits(bench: &Bench, table: &mut Table) -> Result<()> {
    each_site(bench, table, "Edit", |table, name, site, folder| {
        let [cold] = bench.compare([&|| bench.check(folder, 1, &[])])?;
        let editor = &mut site.open_racelens(bench, folder)?;
        for (kind, line) in site.structural_edits() {
            let time = median_edit(bench, || site.insert(editor, &line, false))?;
            let name = format!("{name}, adding {kind}");
            table.ratio(&name, Time(time), ("cold check", Time(cold.time)), 0.25);
        }
        Ok(())
    })
}

pub fn memory(bench: &Bench, table: &mut Table) -> Result<()> {
    let site = &SITES[0];
    let Some(project) = bench.projects.iter().find(|it| it.name == site.project) else {
        return Ok(());
    };
    let lines = [&[RACY.to_owned()][..], &site.structural_edits().map(|(_, line)| line)].concat();
    // Inserting a line and removing it are two edits.
    let peak_after = |editor: &mut Editor, edits: usize| {
        for line in lines.iter().cycle().take(edits.div_ceil(2)) {
            site.insert(editor, line, false)?;
        }
        editor.peak_bytes().map(Bytes)
    };
    let edits = bench.options.edits.get();
    let theirs = peak_after(&mut site.open_clangd(bench, &project.folder)?, edits)?;
    let editor = &mut site.open_racelens(bench, &project.folder)?;
    let early = peak_after(editor, edits)?;
    table.ratio(&format!("Peak memory, {}", project.name), early, ("clangd", theirs), 3.0);
    let late = peak_after(editor, LONG_SESSION)?;
    table.ratio(&format!("The same after {LONG_SESSION} more edits"), late, ("before", early), 1.1);
    Ok(())
}
