//! `racelens unproved`: what keeps the possible findings from being settled.

use std::fmt::Write;
use std::path::Path;

use anyhow::Result;
use racelens_ide::{AnalysisHost, Causes, counted};
use serde_json::json;

use crate::arguments::{ListFormat, Unproved};
use crate::output::{json_causes, location, printable};
use crate::{check, complain, print};

pub fn run(Unproved { inputs, format }: &Unproved) -> Result<u8> {
    let outcome = check::analyse(&check::load(inputs)?, inputs)?.outcome();
    let (causes, here) = (Causes::of(&outcome.findings), AnalysisHost::canonical(Path::new(".")));
    if let Some(first) = outcome.skipped.first() {
        let place = location(&first.place, &here);
        complain("warning", &format!("the analysis is incomplete: {place}: {}", first.message));
    }
    print(&match format {
        ListFormat::Human => human(&causes, &here),
        ListFormat::Json => {
            let (verdict, causes) = (outcome.verdict().name(), json_causes(&causes, &here));
            format!("{:#}\n", json!({"version": 1, "verdict": verdict, "causes": causes}))
        }
    })?;
    Ok(0)
}

fn human(causes: &Causes, base: &Path) -> String {
    let mut text = String::new();
    for (_, cause, count) in causes.iter() {
        let (place, findings) = (location(&cause.place, base), counted(count, "finding"));
        _ = writeln!(text, "{}", printable(&format!("{place}: {findings}: {}", cause.message)));
        if let Some(setting) = &cause.setting {
            text += "  if this is all that it does, add to racelens.toml:\n";
            setting.lines().for_each(|line| _ = writeln!(text, "    {}", printable(line)));
        }
    }
    let findings = counted(causes.iter().map(|it| it.2).sum(), "possible finding");
    format!("{text}{} of {findings}\n", counted(causes.iter().len(), "cause"))
}
