//! The rows that edit a file through a language server.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Duration;
use std::{fs, thread};

use anyhow::{Result, ensure};
use racelens_oracle::source::gaps;
use serde_json::{Value, json};

use super::Bench;
use super::cold::each_project;
use super::measure::median;
use super::table::Figure::{Bytes, Time};
use super::table::Table;
use crate::client::Editor;

/// A place in a function that several threads run.
pub struct Site {
    pub file: PathBuf,
    /// New lines go below this one.
    pub line: usize,
}

// `@` becomes the edit's number, so that no cache has seen the line before.
const RACY: &str = "{ static int probe; probe += @; }";
const LOCK: &str = "{ static long lock@[8]; static int probe; \
                    pthread_mutex_lock((void *)lock@); probe++; pthread_mutex_unlock((void *)lock@); }";
const POINTER: &str = "{ static int target@, *probe; probe = &target@; *probe = 1; }";

const SITES: usize = 5;
const DRAWS: usize = 200;
const TYPED: &str = "{ int total = 0; total = total + 1; total *= 2; } ";
const TYPED_CHARACTERS: usize = 200;
const BETWEEN_KEYSTROKES: Duration = Duration::from_millis(120);
const LONG_SESSION: usize = 1_000;

impl Site {
    fn open_racelens(&self, bench: &Bench, folder: &Path) -> Result<Editor> {
        let mut command = Command::new(&bench.binary);
        command.arg("lsp");
        Editor::open(command, folder, &self.file)
    }

    /// Its index would take time and memory from clangd, and write into the project.
    fn open_clangd(&self, bench: &Bench, folder: &Path) -> Result<Editor> {
        let mut command = Command::new(&bench.options.clangd);
        command.arg("--background-index=false");
        Editor::open(command, folder, &self.file)
    }

    /// The time from inserting a line to its diagnostics, and whether they have a race on it. The line
    /// is then removed again.
    fn insert(&self, editor: &mut Editor, line: &str) -> Result<(Duration, bool)> {
        let text = line.replace('@', &editor.version().to_string()) + "\n";
        editor.replace([self.line, 0], [self.line, 0], &text)?;
        let is_here =
            |it: &Value| it["code"] == "data-race" && it["range"]["start"]["line"] == self.line;
        let answer = (editor.diagnostics()?.iter().any(is_here), editor.since_last_edit());
        editor.replace([self.line, 0], [self.line + 1, 0], "")?;
        editor.diagnostics()?;
        Ok((answer.1, answer.0))
    }
}

/// Statements in the files with findings are drawn until a race that is typed after them is reported.
pub fn sites(bench: &Bench, folder: &Path, count: usize) -> Result<Vec<Site>> {
    let (_, report) = bench.report(folder, 2, &["--show", "all"])?;
    let findings = report["findings"].as_array().into_iter().flatten();
    let racy = findings.flat_map(|it| it["sites"].as_array().into_iter().flatten());
    let mut lines: Vec<_> =
        racy.filter_map(|it| Some((it["file"].as_str()?, it["line"].as_u64()?))).collect();
    lines.retain(|it| it.0.ends_with(".c"));
    lines.sort_unstable();
    lines.dedup();
    fastrand::Rng::with_seed(0).shuffle(&mut lines);
    let (mut found, mut server) = (Vec::new(), None::<Editor>);
    for (file, line) in lines.into_iter().take(DRAWS) {
        let site = Site { file: folder.join(file), line: line as usize };
        if found.len() < count
            && gaps(&fs::read(&site.file)?).iter().any(|it| u64::from(it.line) == line)
        {
            let editor = site.reopen(&mut server, || site.open_racelens(bench, folder))?;
            let races = site.insert(editor, RACY)?.1;
            found.extend(races.then_some(site));
        }
    }
    ensure!(!found.is_empty(), "no place was found that several threads run");
    Ok(found)
}

impl Site {
    /// Starts the server only once.
    fn reopen<'a>(
        &self,
        server: &'a mut Option<Editor>,
        start: impl FnOnce() -> Result<Editor>,
    ) -> Result<&'a mut Editor> {
        let editor = match server.take() {
            Some(mut editor) => editor.switch_to(&self.file).map(|()| editor)?,
            None => start()?,
        };
        Ok(server.insert(editor))
    }
}

/// The median over all edits at all sites, for racelens and then for clangd.
fn compare(bench: &Bench, folder: &Path, sites: &[Site], line: &str) -> Result<[Duration; 2]> {
    let time = |open: fn(&Site, &Bench, &Path) -> Result<Editor>| -> Result<Duration> {
        let (mut server, mut times) = (None, Vec::new());
        for site in sites {
            let editor = site.reopen(&mut server, || open(site, bench, folder))?;
            for _ in 0..bench.options.edits.get() {
                times.push(site.insert(editor, line)?.0);
            }
        }
        Ok(median(times))
    };
    Ok([time(Site::open_racelens)?, time(Site::open_clangd)?])
}

pub fn typing(bench: &Bench, table: &mut Table) -> Result<()> {
    each_project(bench, table, "Typing", |table, name, folder| {
        let sites = sites(bench, folder, SITES)?;
        for (kind, line, most) in [("a race", RACY, 3.0), ("a lock", LOCK, 10.0)] {
            let [ours, theirs] = compare(bench, folder, &sites, line)?;
            table.ratio(&format!("{name}, {kind}"), Time(ours), ("clangd", Time(theirs)), most);
        }
        Ok(())
    })
}

pub fn traffic(bench: &Bench, table: &mut Table) -> Result<()> {
    each_project(bench, table, "Traffic", |table, name, folder| {
        let (mut most, mut hovers) = (0, Vec::new());
        for site in sites(bench, folder, SITES)? {
            let editor = &mut site.open_racelens(bench, folder)?;
            editor.replace([site.line, 0], [site.line, 0], "\n")?;
            for diagnostic in editor.diagnostics()?.iter().step_by(10) {
                let hover = editor.request(
                    "textDocument/hover",
                    json!({"position": diagnostic["range"]["start"]}),
                )?;
                hovers.extend(hover["contents"]["value"].as_str().map(|it| it.chars().count()));
            }
            editor.wait_until_quiet();
            let before = editor.bytes_received();
            for (column, key) in TYPED.chars().cycle().take(TYPED_CHARACTERS).enumerate() {
                editor.replace([site.line, column], [site.line, column], &key.to_string())?;
                thread::sleep(BETWEEN_KEYSTROKES);
            }
            editor.wait_until_quiet();
            most = most.max(editor.bytes_received() - before);
        }
        let (sent, hover) = (format!("{} kB", most / 1000), median(hovers));
        table.row(
            [&format!("{name}, {TYPED_CHARACTERS} keystrokes"), &sent, "", "", "2000 kB"],
            most < 2_000_000,
        );
        table.row(
            [&format!("{name}, characters in a hover"), &hover.to_string(), "", "", "800"],
            hover < 800,
        );
        Ok(())
    })
}

pub fn memory(bench: &Bench, table: &mut Table) -> Result<()> {
    each_project(bench, table, "Peak memory", |table, name, folder| {
        let site = &sites(bench, folder, 1)?[0];
        // Inserting a line and removing it are two edits.
        let peak_after = |editor: &mut Editor, edits: usize| {
            for line in [RACY, LOCK, POINTER].iter().cycle().take(edits.div_ceil(2)) {
                site.insert(editor, line)?;
            }
            editor.peak_bytes().map(Bytes)
        };
        let edits = 4 * bench.options.edits.get();
        let theirs = peak_after(&mut site.open_clangd(bench, folder)?, edits)?;
        let editor = &mut site.open_racelens(bench, folder)?;
        let early = peak_after(editor, edits)?;
        table.ratio(name, early, ("clangd", theirs), 3.0);
        let late = peak_after(editor, LONG_SESSION)?;
        table.ratio(
            &format!("The same after {LONG_SESSION} more edits"),
            late,
            ("before", early),
            1.1,
        );
        Ok(())
    })
}
