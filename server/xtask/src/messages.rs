//! Checks the words of every finding of real programs against their locksets and their source.

use std::collections::{BTreeMap, HashSet};
use std::path::PathBuf;

use anyhow::{Result, ensure};
use racelens_ide::{AnalysisHost, Checked, Finding, Overrides, Rule, start_threads};
use racelens_project::Loader;

#[derive(clap::Args)]
pub struct Options {
    /// Folders that hold a compile_commands.json.
    #[arg(required = true)]
    projects: Vec<PathBuf>,
}

pub fn run(options: &Options) -> Result<()> {
    // Only the first call starts them.
    let _ = start_threads(None);
    let mut total = 0;
    for folder in &options.projects {
        let (project, mut host) =
            (Loader::new(None, &[]).load(std::slice::from_ref(folder))?, AnalysisHost::default());
        host.set_project(&project, &[], &Overrides::default());
        let checked = host.snapshot().check(&|_| {})?;
        let known: HashSet<_> = checked.sources().flat_map(|it| identifiers(it.text())).collect();
        let (findings, mut faults) = (&checked.outcome().findings, BTreeMap::new());
        for finding in findings {
            for fault in strange_names(finding, &known).chain(unheld_locks(finding, &checked)) {
                faults.entry(fault).or_insert(&finding.lead().place);
            }
        }
        faults.iter().for_each(|(fault, place)| println!("  {place:?}: {fault}"));
        let sites: usize = findings.iter().map(|it| it.sites.len()).sum();
        println!(
            "{}: {} faults in {} findings with {sites} sites",
            folder.display(),
            faults.len(),
            findings.len()
        );
        total += faults.len();
    }
    ensure!(total == 0, "{total} faults");
    Ok(())
}

fn identifiers(text: &str) -> impl Iterator<Item = &str> {
    let words = text.split(|it: char| !it.is_alphanumeric() && it != '_');
    words.filter(|it| it.starts_with(|first: char| !first.is_numeric()))
}

fn quoted(text: &str) -> impl Iterator<Item = &str> {
    text.split('`').skip(1).step_by(2)
}

/// A name that only the implementation may use counts as strange even if a system header has it.
fn strange_names(finding: &Finding, known: &HashSet<&str>) -> impl Iterator<Item = String> {
    let texts = [&finding.message]
        .into_iter()
        .chain(&finding.notes)
        .chain(finding.cause.iter().map(|it| &it.message));
    let names = texts
        .chain(finding.sites.iter().map(|it| &it.message))
        .flat_map(|it| quoted(it))
        .flat_map(identifiers);
    names
        .filter(|it| !known.contains(it) || it.starts_with("__data"))
        .map(|it| format!("`{it}` is not in the source"))
}

fn unheld_locks(finding: &Finding, checked: &Checked) -> impl Iterator<Item = String> {
    let sites = finding.sites.iter().filter(|_| finding.rule == Rule::DataRace);
    sites.flat_map(|site| {
        let named: Vec<_> =
            site.message.split_once(", holding ").into_iter().flat_map(|it| quoted(it.1)).collect();
        let held = if named.is_empty() { String::new() } else { checked.locks_at(site).join(" ") };
        let unheld = named.into_iter().filter(move |name| quoted(&held).all(|it| it != *name));
        unheld.map(|it| format!("`{it}` is not held in `{}`", site.function()))
    })
}
