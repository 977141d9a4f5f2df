//! `racelens check`.

use std::io::{IsTerminal, Write};
use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, bail};
use clap::ColorChoice;
use indicatif::{ProgressBar, ProgressStyle};
use racelens_ide::{
    AnalysisHost, Baseline, Checked, Confidence, Interrupted, Overrides, Severity, Sifted, Verdict,
    counted,
};
use racelens_project::Project;

use crate::arguments::{Check, Format, Inputs, Show};
use crate::output::{self, Report};
use crate::stats::Timings;
use crate::{FAILURE, complain, print};

/// A run that is over sooner shows no progress bar.
const PATIENCE: Duration = Duration::from_millis(400);
const BASELINE_BYTES: u64 = 256 << 20;

pub fn run(arguments: &Check) -> Result<u8> {
    let (inputs, timings) = (&arguments.inputs, arguments.stats.then(Timings::start));
    let mut baseline = arguments.baseline.as_deref().map(read_baseline).transpose()?;
    let project = inputs.loader().load(&inputs.paths)?;
    if project.units.is_empty() {
        let path = inputs.paths.first().unwrap_or(&project.root);
        bail!("{}: there is no C file to check", path.display());
    }
    let checked = analyse(&project, inputs)?;
    let outcome = checked.outcome();

    let (mut shown, hidden): (Vec<_>, Vec<_>) = (outcome.findings.iter())
        .partition(|it| arguments.show == Show::All || it.confidence == Confidence::Likely);
    let folders = project.enclosing_folders();
    let top = folders.last().copied().filter(|top| top.join(".git").exists());
    let top = top.unwrap_or(project.settings_folder());
    if let Some(path) = &arguments.write_baseline {
        let written = baseline.insert(Baseline::of(shown.iter().copied(), top));
        std::fs::write(path, written.to_json()).with_context(|| path.display().to_string())?;
    }
    let (before, mut advice) = (shown.len(), outcome.advice.clone());
    if let Some(baseline) = &baseline {
        // The first release stored paths from the folder that was checked.
        let roots = [top].into_iter().chain(folders.iter().copied()).rev();
        let root = roots.max_by_key(|root| baseline.files_under(root)).unwrap_or(top);
        let sifted = baseline.sift(&shown, root);
        advice.extend(baseline_advice(&sifted));
        shown = sifted.new;
    }

    let report = Report {
        checked,
        advice,
        baselined: before - shown.len(),
        hidden: hidden.len(),
        shown,
        base: &AnalysisHost::canonical(Path::new(".")),
        root: &project.root,
    };
    print(&match arguments.format {
        Format::Human => output::human(&report, wants_colour(arguments.color)),
        Format::Short => output::short(&report),
        Format::Json => output::json(&report),
        Format::Sarif => output::sarif(&report),
    })?;
    if let Some(timings) = timings {
        _ = std::io::stderr().write_all(timings.report(&checked.statistics()).as_bytes());
    }
    let has_errors = outcome.warning_severity == Severity::Error && !outcome.warnings.is_empty();
    Ok(match outcome.verdict() {
        Verdict::Incomplete => FAILURE,
        _ => u8::from(has_errors || !report.shown.is_empty()),
    })
}

fn baseline_advice(Sifted { stale, loosely_matched, .. }: &Sifted) -> Option<String> {
    let cause = match (*loosely_matched, *stale) {
        (0, 0) => return None,
        (0, stale) => format!("the baseline has {} that nothing matches", counted(stale, "site")),
        (matched, _) => format!(
            "the baseline is from another release, and hides {} whose wording or sites differ",
            counted(matched, "finding")
        ),
    };
    Some(format!("{cause}; renew it with --write-baseline"))
}

fn read_baseline(path: &Path) -> Result<Baseline> {
    let text = racelens_syntax::read_text(path, BASELINE_BYTES);
    text.and_then(|text| Baseline::parse(&text)).map_err(|why| anyhow!("{}: {why}", path.display()))
}

fn wants_colour(choice: ColorChoice) -> bool {
    let is_set = |name| std::env::var_os(name).is_some_and(|value| !value.is_empty());
    let is_dumb = std::env::var_os("TERM").is_some_and(|term| term == "dumb");
    match choice {
        ColorChoice::Always => true,
        ColorChoice::Never => false,
        ColorChoice::Auto => std::io::stdout().is_terminal() && !is_set("NO_COLOR") && !is_dumb,
    }
}

/// Checks a project once. Nothing is freed, because the process ends sooner without that.
pub fn analyse(project: &Project, inputs: &Inputs) -> Result<&'static Checked> {
    for warning in &project.warnings {
        complain("warning", &warning.to_string());
    }
    racelens_ide::start_threads(inputs.jobs).map_err(anyhow::Error::msg)?;
    let host = Box::leak(Box::<AnalysisHost>::default());
    let overrides =
        Overrides { library: inputs.library, disabled_digests: inputs.disable_digest.clone() };
    host.set_project(project, &[], &overrides);

    let style = ProgressStyle::with_template("{spinner} {msg:9} [{bar:30}] {pos}/{len} files")?;
    let total = project.units.len();
    let bar = ProgressBar::new(total as u64).with_style(style.progress_chars("=> "));
    let started = Instant::now();
    let result = host.snapshot().check(&|done| {
        if started.elapsed() > PATIENCE && !bar.is_hidden() {
            bar.enable_steady_tick(Duration::from_millis(100));
            bar.set_message(if done < total { "Reading" } else { "Analysing" });
            bar.set_position(done as u64);
        }
    });
    bar.finish_and_clear();
    let checked = &*Box::leak(Box::new(result?));
    Interrupted::catch(|| checked.outcome())?;
    Ok(checked)
}
