//! The rows that time `racelens check`.

use std::path::Path;

use anyhow::{Result, ensure};
use serde_json::Value;

use super::table::Figure::{Bytes, Time};
use super::table::Table;
use super::{Bench, generate, sqlite};

/// The paper's digests, each with the generated variable that only it can prove safe.
const DIGESTS: [(&str, &str); 4] = [
    ("once", "table_0"),
    ("barrier", "phase_0"),
    ("descendant-lockset", "late_0"),
    ("creation-lockset", "inherited_0"),
];

/// Measures each project on its own, so that one that fails does not hide the rest.
pub fn each_project(
    bench: &Bench,
    table: &mut Table,
    measure: &str,
    row: impl Fn(&mut Table, &str, &Path) -> Result<()>,
) -> Result<()> {
    for project in &bench.projects {
        let name = format!("{measure}, {}", project.name);
        table.section(&name, |table| row(table, &name, &project.folder));
    }
    Ok(())
}

pub fn against_the_compiler(bench: &Bench, table: &mut Table) -> Result<()> {
    each_project(bench, table, "Cold check", |table, name, folder| {
        let [ours, theirs] =
            bench.compare([&|| bench.check(folder, 1, &[]), &|| bench.syntax_check(folder)])?;
        table.ratio(name, Time(ours.time), ("syntax check", Time(theirs.time)), 2.0);
        Ok(())
    })
}

pub fn one_huge_file(bench: &Bench, table: &mut Table) -> Result<()> {
    let folder = &sqlite::project()?;
    let check = || bench.check(folder, 1, &["--library"]);
    let [ours, theirs] = bench.compare([&check, &|| bench.syntax_check(folder)])?;
    table.ratio("Cold check, SQLite", Time(ours.time), ("syntax check", Time(theirs.time)), 10.0);
    Ok(())
}

fn reports_race_on(report: &Value, variable: &str) -> bool {
    let name = format!("`{variable}");
    let names =
        |message: &str| ["`", "["].iter().any(|end| message.contains(&(name.clone() + end)));
    let mut findings = report["findings"].as_array().into_iter().flatten();
    findings.any(|it| it["rule"] == "data-race" && it["message"].as_str().is_some_and(names))
}

pub fn scale(bench: &Bench, table: &mut Table) -> Result<()> {
    let lines = bench.options.lines;
    let (small, large) = (generate::project(lines)?, generate::project(10 * lines)?);
    let check = |project: &generate::Generated| {
        let (cost, report) = bench.report(&project.folder, 1, &["--show", "all"])?;
        let missed = project.racy_variables().find(|name| !reports_race_on(&report, name));
        ensure!(missed.is_none(), "the race on `{}` is missed", missed.unwrap_or_default());
        Ok(cost)
    };
    let [small, large] = bench.compare([&|| check(&small), &|| check(&large)])?;
    let (name, peer) = (format!("{} generated lines", 10 * lines), format!("{lines} lines"));
    table.ratio(&format!("Time, {name}"), Time(large.time), (&peer, Time(small.time)), 15.0);
    table.ratio(&format!("Memory, {name}"), Bytes(large.bytes), (&peer, Bytes(small.bytes)), 15.0);
    Ok(())
}

pub fn digests(bench: &Bench, table: &mut Table) -> Result<()> {
    let off: Vec<_> = DIGESTS.iter().flat_map(|(digest, _)| ["--disable-digest", digest]).collect();
    let row = |table: &mut Table, name: &str, folder: &Path| {
        let [on, off] =
            bench.compare([&|| bench.check(folder, 1, &[]), &|| bench.check(folder, 1, &off)])?;
        table.ratio(name, Time(on.time), ("off", Time(off.time)), 1.1);
        Ok(())
    };
    each_project(bench, table, "Four digests on", row)?;
    check_switches(bench)
}

/// A switch that did nothing would give a perfect ratio.
fn check_switches(bench: &Bench) -> Result<()> {
    let folder = generate::project(1)?.folder;
    let (_, on) = bench.report(&folder, 1, &["--show", "all"])?;
    for (digest, variable) in DIGESTS {
        let (_, off) = bench.report(&folder, 1, &["--show", "all", "--disable-digest", digest])?;
        let decides = reports_race_on(&off, variable) && !reports_race_on(&on, variable);
        ensure!(decides, "switching off `{digest}` does not uncover `{variable}`");
    }
    Ok(())
}
