//! The row that counts queries. No protocol shows them, so it runs the analysis in this process.

use std::fs;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use anyhow::{Result, anyhow, ensure};
use racelens_analysis::{Options, Workspace, analyse};
use racelens_lower::module;
use racelens_project::Loader;
use racelens_syntax::{Files, TestDatabase, load, set_overlay, set_units};

use super::Bench;
use super::cold::each_project;
use super::editing::{Site, sites};
use super::table::Table;

/// As much as the threads of the product have.
const STACK_BYTES: usize = 512 << 20;

pub fn comment(bench: &Bench, table: &mut Table) -> Result<()> {
    each_project(bench, table, "Analysis queries for a comment", |table, name, folder| {
        let site = &sites(bench, folder, 1)?[0];
        let count = || stacker::grow(STACK_BYTES, || analysis_queries(site, folder));
        let panicked = |_| anyhow!("the analysis panicked");
        let [cold, edited] = std::panic::catch_unwind(count).map_err(panicked)??;
        ensure!(cold > 0, "no query is counted");
        table.row([name, &edited.to_string(), &format!("cold: {cold}"), "", "0"], edited == 0);
        Ok(())
    })
}

/// Those that run after lowering: at first, and once a comment has been inserted.
fn analysis_queries(site: &Site, folder: &Path) -> Result<[usize; 2]> {
    let executed = Arc::new(AtomicUsize::new(0));
    let counter = executed.clone();
    let mut db = TestDatabase::with_events(Files::default(), move |event| {
        if matches!(event.kind, salsa::EventKind::WillExecute { .. }) {
            counter.fetch_add(1, Ordering::Relaxed);
        }
    });
    let units = set_units(&mut db, &Loader::new(None, &[]).load(&[folder.to_owned()])?.units);
    let count = |db: &TestDatabase| {
        units.iter().for_each(|&unit| load(db, unit));
        let modules: Vec<_> = units.iter().map(|&unit| module(db, unit)).collect();
        executed.store(0, Ordering::Relaxed);
        analyse(db, Workspace::new(db, modules, Options::default()));
        executed.load(Ordering::Relaxed)
    };
    let cold = count(&db);

    let path = site.file.clone();
    let text = fs::read_to_string(&path)?;
    let mut lines: Vec<_> = text.lines().collect();
    ensure!(site.line <= lines.len(), "the file is too short");
    lines.insert(site.line, "/* A comment that moves every later line. */");
    set_overlay(&mut db, &path, Some(&lines.join("\n")));
    Ok([cold, count(&db)])
}
