//! Edits a real project near its findings, and compares each result with that of a fresh host.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use fastrand::Rng;
use racelens_ide::{
    AnalysisHost, Checked, DiagnosticOptions, Overrides, Place, Verdict, start_threads,
};
use racelens_project::{Loader, Project};

/// How many lines from a site of a finding an edit may be.
const REACH: usize = 12;

const STATEMENTS: [&str; 4] = [
    "{ static int probe; probe++; }",
    "{ static int target, *probe; probe = &target; *probe = 1; }",
    "{ static pthread_mutex_t guard; pthread_mutex_lock(&guard); }",
    "{ volatile int stop = 0; while (stop) {} }",
];

type Buffers = BTreeMap<PathBuf, String>;

pub fn run(folder: &Path, count: u64, seed: u64) -> Result<()> {
    // Only the first call starts them.
    let _ = start_threads(None);
    let project = Loader::new(None, &[]).load(&[folder.to_owned()])?;
    let (mut random, mut buffers, mut undo) = (Rng::with_seed(seed), Buffers::new(), Vec::new());
    let mut host = host_with(&project, &buffers);
    let mut checked = host.snapshot().check(&|_| {})?;
    for step in 1..=count {
        let place = any_site(&mut random, &checked).context("the project has no finding")?;
        let goes_back = checked.outcome().verdict() == Verdict::Incomplete || random.u8(..4) == 0;
        let (path, text) = undo.pop_if(|_| goes_back).unwrap_or_else(|| {
            undo.push((place.path().to_owned(), place.source.text().to_string()));
            (place.path().to_owned(), edited(&mut random, &place))
        });
        if random.u8(..4) == 0 {
            host.set_text(place.path(), Some(&edited(&mut random, &place)));
            abandon_a_check(&mut host, Duration::from_millis(random.u64(..300)));
            host.set_text(place.path(), buffers.get(place.path()).map(String::as_str));
        }
        host.set_text(&path, Some(&text));
        buffers.insert(path, text);
        checked = host.snapshot().check(&|_| {})?;
        let fresh = host_with(&project, &buffers).snapshot().check(&|_| {})?;
        // Only `checked` then lists the edited file by itself.
        fresh.outcome();
        let [ours, theirs] = [&checked, &fresh].map(|it| shown(it, &place));
        if let Some(at) = (0..=ours.len()).find(|&at| ours.get(at) != theirs.get(at)) {
            let (ours, theirs) = (ours.get(at), theirs.get(at));
            bail!("seed {seed}, edit {step}:\nincremental {ours:?}\nfresh {theirs:?}");
        }
    }
    println!("{count} edits, each equal to a fresh analysis");
    Ok(())
}

fn host_with(project: &Project, buffers: &Buffers) -> AnalysisHost {
    let mut host = AnalysisHost::default();
    host.set_project(project, &[], &Overrides::default());
    buffers.iter().for_each(|(path, text)| host.set_text(path, Some(text)));
    host
}

fn abandon_a_check(host: &mut AnalysisHost, after: Duration) {
    let snapshot = host.snapshot();
    thread::scope(|scope| {
        scope.spawn(move || snapshot.check(&|_| {}).is_ok());
        thread::sleep(after);
        host.cancel();
    });
}

fn any_site(random: &mut Rng, checked: &Checked) -> Option<Place> {
    let finding = random.choice(&checked.outcome().findings)?;
    Some(random.choice(&finding.sites)?.place.clone())
}

/// The text of a place's file with one statement near it deleted, doubled, moved or added.
fn edited(random: &mut Rng, place: &Place) -> String {
    let mut lines: Vec<_> = place.source.text().lines().collect();
    let line = place.line() as usize;
    let near = line.saturating_sub(REACH)..lines.len().min(line + REACH);
    let is_statement = |&at: &usize| lines[at].starts_with([' ', '\t']) && lines[at].ends_with(';');
    let statements: Vec<_> = near.filter(is_statement).collect();
    let locking: Vec<_> = statements.iter().filter(|&&at| lines[at].contains("lock")).collect();
    let lock = random.choice(locking).filter(|_| random.bool());
    if let (Some(&at), Some(&other)) =
        (lock.or(random.choice(&statements)), random.choice(&statements))
    {
        match random.u8(..4) {
            0 => lines[at] = ";",
            1 => lines.insert(other, lines[at]),
            2 => lines.swap(at, other),
            _ => lines.insert(at, STATEMENTS[random.usize(..STATEMENTS.len())]),
        }
    }
    lines.join("\n") + "\n"
}

/// The diagnostics of one file, the whole outcome, the background of each finding, and what is known
/// on one line.
fn shown(checked: &Checked, place: &Place) -> Vec<String> {
    let options = DiagnosticOptions { show_possible: true, is_open: true };
    let diagnostics = format!("{:?}", checked.diagnostics(place.path(), options));
    let findings = checked.outcome().findings.iter();
    let each = findings.flat_map(|it| [format!("{it:?}"), format!("{:?}", checked.background(it))]);
    let explained =
        format!("{:?}", checked.hover_line(place.path(), place.line(), racelens_ide::Detail::All));
    each.chain([diagnostics, explained, format!("{:?}", checked.outcome())]).collect()
}
