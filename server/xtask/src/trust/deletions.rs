//! Measures how often a race that is put into a real program is `likely`, and has a quick fix.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};
use racelens_oracle::deletion::{Candidate, Effect, Kind, Workbench};
use serde_json::{Value, json};
use url::Url;

use crate::client::Editor;
use crate::subject::Subject;

#[derive(clap::Args)]
pub struct Options {
    /// Folders with a compile_commands.json. Only copies of them are changed.
    #[arg(required = true)]
    projects: Vec<PathBuf>,
    /// Try this many changes of each kind in each project, drawn at random. By default all are tried.
    #[arg(long, value_name = "N")]
    sample: Option<usize>,
    /// The seed of the draw.
    #[arg(long, value_name = "S", default_value_t = 0)]
    seed: u64,
    /// Try only the changes whose "KIND FILE:LINE" contains this.
    #[arg(long, value_name = "TEXT", default_value = "", hide_default_value = true)]
    only: String,
    /// Also apply the quick fix of each new likely race, which half of them must have.
    #[arg(long)]
    fixes: bool,
    /// Fail if a smaller percentage of the changes that give a race is caught.
    #[arg(long, value_name = "PERCENT", default_value_t = 80)]
    require: usize,
    #[command(flatten)]
    subject: Subject,
}

#[derive(Default)]
struct Tally {
    /// The changes after which there is a race of either rank.
    racy: usize,
    caught: usize,
    fixed: usize,
}

pub fn run(options: Options) -> Result<()> {
    let (binary, mut tallies) = (options.subject.binary()?, BTreeMap::<Kind, Tally>::new());
    for project in &options.projects {
        let workbench = Workbench::new(project, &binary)?;
        let mut all = workbench.candidates(options.seed)?;
        all.retain(|it| it.to_string().contains(&options.only));
        all.sort_by_key(Candidate::kind);
        let kinds = all.chunk_by(|one, other| one.kind() == other.kind());
        for candidate in kinds.flat_map(|it| it.iter().take(options.sample.unwrap_or(usize::MAX))) {
            let tally = tallies.entry(candidate.kind()).or_default();
            let result = workbench.with(candidate, || {
                let effect = workbench.effect(candidate)?;
                tally.racy += usize::from(effect != Effect::NoRace);
                Ok(match effect {
                    Effect::NewLikelyRace(file, line) => {
                        tally.caught += 1;
                        let fix = options.fixes.then(|| try_fix(&workbench, &binary, &file, line));
                        let fix = fix.transpose()?.flatten();
                        tally.fixed += usize::from(fix.is_some());
                        format!(
                            "caught{}",
                            fix.map_or(String::new(), |it| format!(", and fixed: {it}"))
                        )
                    }
                    Effect::OldLikelyRace => "MISSED: only races that were `likely` before".into(),
                    Effect::PossibleRace => "MISSED: only `possible` races".into(),
                    Effect::NoRace => "proved harmless".into(),
                })
            })?;
            println!("{}: {candidate}: {result}", project.display());
        }
    }
    let sum = |part: fn(&Tally) -> usize| tallies.values().map(part).sum::<usize>();
    let all =
        Tally { racy: sum(|it| it.racy), caught: sum(|it| it.caught), fixed: sum(|it| it.fixed) };
    for (name, Tally { racy, caught, fixed }) in
        tallies.iter().map(|it| (it.0.name(), it.1)).chain([("all", &all)])
    {
        let fixed = if options.fixes { format!(", {fixed} fixed") } else { String::new() };
        println!("{name}: {caught} of {racy} caught ({}%){fixed}", 100 * caught / racy.max(&1));
    }
    ensure!(all.racy > 0, "no change gives a race");
    ensure!(!options.fixes || 2 * all.fixed >= all.caught, "fewer than half have a fix");
    ensure!(
        100 * all.caught >= options.require * all.racy,
        "fewer than {}% are caught",
        options.require
    );
    Ok(())
}

/// The title of the preferred fix on a line, if a fresh check after it has no likely race there.
fn try_fix(workbench: &Workbench, binary: &Path, file: &Path, line: u32) -> Result<Option<String>> {
    let mut server = Command::new(binary);
    server.arg("lsp");
    let at = |column: u16| json!({"line": line - 1, "character": column});
    let params =
        json!({"range": {"start": at(0), "end": at(u16::MAX)}, "context": {"diagnostics": []}});
    let actions =
        Editor::open(server, workbench.root(), file)?.request("textDocument/codeAction", params)?;
    let Some(fix) = actions.as_array().into_iter().flatten().find(|it| it["isPreferred"] == true)
    else {
        return Ok(None);
    };
    let racy = Workbench::statement(file, line)?;
    let (before, mut originals) =
        (workbench.likely_statements()?.get(&racy).copied().unwrap_or(0), Vec::new());
    for (uri, edits) in fix["edit"]["changes"].as_object().into_iter().flatten() {
        let path = Url::parse(uri)?.to_file_path().ok().context("a fix edits no file")?;
        let text = fs::read_to_string(&path)?;
        fs::write(&path, edited(&text, edits).context("an edit is malformed")?)?;
        originals.push((path, text));
    }
    let after = workbench.likely_statements();
    originals.into_iter().try_for_each(|(path, text)| fs::write(path, text))?;
    let is_gone = after?.get(&racy).copied().unwrap_or(0) < before;
    Ok(is_gone.then(|| fix["title"].as_str().unwrap_or_default().to_owned()))
}

fn edited(text: &str, edits: &Value) -> Option<String> {
    let offset = |position: &Value| {
        let mut lines = text.split_inclusive('\n');
        let start: usize =
            lines.by_ref().take(position["line"].as_u64()? as usize).map(str::len).sum();
        let before =
            lines.next().unwrap_or_default().chars().take(position["character"].as_u64()? as usize);
        Some(start + before.map(char::len_utf8).sum::<usize>())
    };
    let mut new = text.to_owned();
    for edit in edits.as_array()?.iter().rev() {
        let (start, end) = (offset(&edit["range"]["start"])?, offset(&edit["range"]["end"])?);
        new.replace_range(start..end, edit["newText"].as_str()?);
    }
    Some(new)
}
