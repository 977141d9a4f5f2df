//! `racelens check`.

use std::io::{IsTerminal, Write};
use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use clap::ColorChoice;
use indicatif::{ProgressBar, ProgressStyle};
use racelens_ide::{
    AnalysisHost, Baseline, Causes, Checked, Confidence, Interrupted, Overrides, Severity, Verdict,
    counted, grouped,
};
use racelens_project::Project;
use racelens_syntax::UnitSpec;

use crate::arguments::{Check, Format, Inputs, Show};
use crate::git::Changes;
use crate::output::{self, Report};
use crate::stats::Timings;
use crate::{FAILURE, complain, diff, known, print};

/// A run that is over sooner shows no progress bar.
const PATIENCE: Duration = Duration::from_millis(400);

pub fn run(arguments: &Check) -> Result<u8> {
    let (inputs, timings) = (&arguments.inputs, arguments.stats.then(Timings::start));
    let mut project = load(inputs)?;
    let mut baseline = known::baseline(arguments, project.config.baseline.take())?;
    let changes =
        arguments.diff.as_ref().map(|it| Changes::since(it, &project.root)).transpose()?;
    let checker = Checker::start(&project, inputs)?;
    let checked = checker.check(&project, &[])?;
    let (outcome, top) = (checked.outcome(), project.top());

    let (mut shown, hidden): (Vec<_>, Vec<_>) = (outcome.findings.iter())
        .partition(|it| arguments.show == Show::All || it.confidence == Confidence::Likely);
    if let Some(path) = &arguments.write_baseline {
        let written = baseline.insert(Baseline::of(shown.iter().copied(), top));
        std::fs::write(path, written.to_json()).with_context(|| path.display().to_string())?;
    }
    let (before, mut advice) = (shown.len(), outcome.advice.clone());
    if let Some(baseline) = &baseline {
        let root = baseline.root_in(&project);
        let sifted = baseline.sift(&shown, root);
        advice.extend(known::advice(&sifted, checked, root));
        shown = sifted.new;
    }
    let baselined = before - shown.len();
    if let Some((name, changes)) =
        arguments.diff.as_ref().zip(changes).filter(|_| !shown.is_empty())
    {
        let revision = diff::revision(&changes, (checker, checked), (&project, inputs), top)?;
        let new = revision.findings.sift(&shown, top).new;
        if new.len() < shown.len() {
            let old = counted(shown.len() - new.len(), "finding");
            advice.push(format!("--diff leaves out {old} that `{name}` has too"));
        }
        if revision.has_gaps && !new.is_empty() {
            advice.push(format!(
                "`{name}` cannot be fully analysed with today's flags, so a finding may be older"
            ));
        }
        shown = new;
    }

    let shown = grouped(&shown);
    let report = Report {
        checked,
        advice,
        baselined,
        hidden: hidden.len(),
        shown: shown.iter().map(AsRef::as_ref).collect(),
        causes: Causes::of(&outcome.findings),
        base: &AnalysisHost::canonical(Path::new(".")),
        root: &project.root,
    };
    print(&match arguments.format {
        Format::Human => output::human(&report, wants_colour(arguments.color)),
        Format::Short => output::short(&report),
        Format::Json => output::json(&report),
        Format::Sarif => output::sarif(&report),
        Format::Github => output::github(&report, top),
    })?;
    if matches!(arguments.format, Format::Short | Format::Sarif) {
        report.advice.iter().for_each(|line| complain("help", line));
    }
    if let Some(timings) = timings {
        _ = std::io::stderr().write_all(timings.report(&checked.statistics()).as_bytes());
    }
    let has_errors = outcome.warning_severity == Severity::Error && !outcome.warnings.is_empty();
    let mut levels =
        report.shown.iter().map(|it| it.severity).chain(has_errors.then_some(Severity::Error));
    Ok(match outcome.verdict() {
        Verdict::Incomplete => FAILURE,
        _ => u8::from(levels.any(|level| arguments.fail_on.counts(level))),
    })
}

pub fn load(inputs: &Inputs) -> Result<Project> {
    let project = inputs.loader().load(&inputs.paths)?;
    if project.units.is_empty() {
        let path = inputs.paths.first().unwrap_or(&project.root);
        bail!("{}: there is no C file to check", path.display());
    }
    Ok(project)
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

/// Checks a project once, with every finding that its baseline records.
pub fn analyse(project: &Project, inputs: &Inputs) -> Result<&'static Checked> {
    let mut project = project.clone();
    project.config.baseline = None;
    Checker::start(&project, inputs)?.check(&project, &[])
}

/// Nothing is freed, because the process ends sooner without that.
pub struct Checker {
    pub host: AnalysisHost,
    overrides: Overrides,
}

impl Checker {
    fn start(project: &Project, inputs: &Inputs) -> Result<&'static mut Self> {
        for warning in &project.warnings {
            complain("warning", &warning.to_string());
        }
        racelens_ide::start_threads(inputs.jobs).map_err(anyhow::Error::msg)?;
        let overrides =
            Overrides { library: inputs.library, disabled_digests: inputs.disable_digest.clone() };
        Ok(Box::leak(Box::new(Self { host: AnalysisHost::default(), overrides })))
    }

    /// `strays` are linked with the project's units.
    pub fn check(&mut self, project: &Project, strays: &[UnitSpec]) -> Result<&'static Checked> {
        self.host.set_project(project, strays, &self.overrides);
        let style = ProgressStyle::with_template("{spinner} {msg:9} [{bar:30}] {pos}/{len} files")?;
        let total = project.units.len() + strays.len();
        let bar = ProgressBar::new(total as u64).with_style(style.progress_chars("=> "));
        let started = Instant::now();
        let result = self.host.snapshot().check(&|done| {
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
}
