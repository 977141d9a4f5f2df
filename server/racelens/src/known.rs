//! Which baseline a run of `check` uses, and what it says of the entries that are out of date.

use std::path::Path;

use anyhow::{Result, anyhow};
use racelens_ide::{Baseline, Checked, Sifted, StaleSite, counted};
use racelens_project::BaselineFile;

use crate::arguments::Check;

const BASELINE_BYTES: u64 = 256 << 20;
const NAMED_SITES: usize = 5;

/// The one on the command line, or else the one that the settings name.
pub fn baseline(arguments: &Check, setting: Option<BaselineFile>) -> Result<Option<Baseline>> {
    let file = match &arguments.baseline {
        Some(path) => {
            let text = racelens_syntax::read_text(path, BASELINE_BYTES).map(Into::into);
            Some(BaselineFile { path: path.clone(), text })
        }
        None => setting.filter(|_| !arguments.no_baseline && arguments.write_baseline.is_none()),
    };
    file.map(|file| Baseline::read(&file).map_err(|error| anyhow!(error))).transpose()
}

/// The baseline's paths are relative to `root`.
pub fn advice(sifted: &Sifted, checked: &Checked, root: &Path) -> Option<String> {
    // A check of part of a project says nothing of the other files.
    let was_checked = |site: &&StaleSite| {
        let path = root.join(&site.file);
        checked.source(&path).is_some() || !path.exists()
    };
    let stale: Vec<_> = sifted.stale.iter().filter(was_checked).collect();
    let cause = if sifted.loosely_matched > 0 {
        format!(
            "the baseline is from another release, and hides {} whose wording or sites differ",
            counted(sifted.loosely_matched, "finding")
        )
    } else if stale.is_empty() {
        return None;
    } else {
        let count = stale.iter().fold(0, |sum: usize, it| sum.saturating_add(it.count));
        let name = |it: &&StaleSite| format!("`{}` in `{}` of {}", it.code, it.function, it.file);
        let mut names: Vec<_> = stale.iter().take(NAMED_SITES).map(name).collect();
        names.extend((stale.len() > NAMED_SITES).then(|| "and others".to_owned()));
        let count = counted(count, "site");
        format!("the baseline has {count} that nothing matches: {}", names.join(", "))
    };
    Some(format!("{cause}; renew it with --write-baseline"))
}
