//! `racelens explain`: the text of hover, on a terminal.

use std::num::NonZeroU32;
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use racelens_ide::{AnalysisHost, Columns, Detail, Position, counted};

use crate::arguments::Explain;
use crate::{check, complain, output, print};

pub fn run(arguments: &Explain) -> Result<u8> {
    let (file, line, column) = split_place(&arguments.place).with_context(|| {
        format!("{}: expected FILE:LINE[:COLUMN], counted from 1", arguments.place)
    })?;
    let path = AnalysisHost::canonical(Path::new(file));
    ensure!(path.is_file(), "{file}: no such file");
    let here = AnalysisHost::canonical(Path::new("."));

    let inputs = &arguments.inputs;
    let loader = inputs.loader();
    let project = match inputs.paths.as_slice() {
        [] => {
            let around = loader.load_for_file(&path)?;
            // Where nothing marks a project, the current folder stands for an editor's workspace.
            let is_alone = around.units.len() <= 1 && path.parent() == Some(&here);
            let folder = is_alone.then(|| loader.load(&[]).ok()).flatten();
            let has_file = |it: &racelens_project::Project| {
                around.units.is_empty() || it.units.iter().any(|unit| unit.path == path)
            };
            folder.filter(has_file).unwrap_or(around)
        }
        paths => loader.load(paths)?,
    };
    let checked = check::analyse(&project, inputs)?;
    let Some(source) = checked.source(&path) else {
        bail!("{file}: no file of the project reads it")
    };
    let lines = source.text().lines().count();
    ensure!((line as usize) < lines, "{file}: it has only {}", counted(lines, "line"));

    let detail = if arguments.all { Detail::All } else { Detail::Brief };
    let hover = match column {
        Some(column) => checked.hover(
            &path,
            source.offset(Position { line, column }, Columns::Characters),
            detail,
        ),
        None => checked.hover_line(&path, line, detail),
    };
    if let Some(first) = checked.outcome().skipped.first() {
        let place = output::location(&first.place, &here);
        complain("warning", &format!("the analysis is incomplete: {place}: {}", first.message));
    }
    print(&match hover {
        Some(hover) => output::plain_hover(&hover, &here),
        None => "There is no statement or shared variable here.\n".to_owned(),
    })?;
    Ok(0)
}

/// The file, and the line and the column counted from 0.
pub fn split_place(place: &str) -> Option<(&str, u32, Option<u32>)> {
    let number = |text: &str| text.parse::<NonZeroU32>().ok().map(|it| it.get() - 1);
    // Compilers print a colon after a place, which is easily copied with it.
    let (rest, last) = place.trim_end_matches(':').rsplit_once(':')?;
    match rest.rsplit_once(':').filter(|(_, line)| line.parse::<u32>().is_ok()) {
        Some((file, line)) => Some((file, number(line)?, Some(number(last)?))),
        None => Some((rest, number(last)?, None)),
    }
}
