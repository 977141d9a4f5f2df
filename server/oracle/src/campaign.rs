//! Holds a racelens binary to the truth about many generated programs.

use crate::explore::Truth;
use crate::generate::{Sample, generate, has_template, template_of};
use crate::shrink::shrink;
use crate::size::Size;
use crate::tool::{self, Report};
use anyhow::{Result, ensure};
use rayon::prelude::*;
use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};

/// Shrinking runs racelens dozens of times, so later failures are saved as they are.
const MAX_SHRUNK: usize = 10;
const NO_RESULT: &str = "no result";
/// With a second job a large program is solved in another way, which must be sound too.
const TWO_JOBS: &[&str] = &["--jobs", "2"];

pub struct Campaign<'a> {
    pub binary: &'a Path,
    /// Each gives one program.
    pub seeds: Vec<u64>,
    pub size: Size,
    /// How many programs one call of racelens checks.
    pub batch: NonZeroUsize,
    /// Where the programs that show a fault are saved.
    pub failures: &'a Path,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Tally {
    pub programs: usize,
    pub race_free: usize,
    /// Of those that are race-free.
    pub proved: usize,
    pub with_failing_assertion: usize,
    pub with_deadlock: usize,
}

pub struct Failure {
    pub seed: u64,
    pub template: &'static str,
    pub fault: String,
    pub saved: PathBuf,
}

#[derive(Default)]
pub struct Outcome {
    pub by_template: BTreeMap<&'static str, Tally>,
    pub total: Tally,
    pub failures: Vec<Failure>,
}

struct Judgement {
    /// Whether racelens calls the program race-free.
    proved: bool,
    fault: Option<Fault>,
}

#[derive(Debug, PartialEq, Eq)]
struct Fault {
    what: &'static str,
    detail: String,
}

impl Tally {
    fn add(&mut self, truth: &Truth, proved: bool) {
        self.programs += 1;
        self.race_free += usize::from(truth.racing.is_empty());
        self.proved += usize::from(truth.racing.is_empty() && proved);
        self.with_failing_assertion += usize::from(!truth.failing.is_empty());
        self.with_deadlock += usize::from(!truth.deadlocked.is_empty());
    }
}

impl Campaign<'_> {
    /// Large enough to hide the cost of starting racelens and reading the system's headers.
    pub const BATCH: NonZeroUsize = NonZeroUsize::new(50).unwrap();

    /// The next `count` seeds from `first` on whose template has `template` in its name.
    pub fn seeds(first: u64, count: usize, template: &str) -> Result<Vec<u64>> {
        ensure!(has_template(template), "no template has `{template}` in its name");
        Ok((first..).filter(|seed| template_of(*seed).contains(template)).take(count).collect())
    }

    pub fn run(&self) -> Result<Outcome> {
        let judge = |seeds: &[u64]| {
            let (templates, samples): (Vec<_>, Vec<_>) =
                seeds.iter().map(|seed| generate(*seed)).unzip();
            let judgements = self.judge_batch(&samples)?;
            let truths = samples.into_iter().map(|sample| sample.truth);
            Ok(templates.into_iter().zip(truths).zip(judgements).collect::<Vec<_>>())
        };
        let seeds = &self.seeds;
        let batches = seeds.par_chunks(self.batch.get()).map(judge).collect::<Result<Vec<_>>>()?;
        let mut outcome = Outcome::default();
        let mut faults = Vec::new();
        for (seed, ((template, truth), judgement)) in
            seeds.iter().zip(batches.into_iter().flatten())
        {
            outcome.by_template.entry(template).or_default().add(&truth, judgement.proved);
            outcome.total.add(&truth, judgement.proved);
            faults.extend(judgement.fault.map(|fault| (*seed, template, fault)));
        }
        // Faults from one template tend to have one cause, so each template gets its turn.
        let mut shrunk = BTreeSet::new();
        let mut is_shrunk = |template| shrunk.len() < MAX_SHRUNK && shrunk.insert(template);
        let faults: Vec<_> = faults
            .into_iter()
            .map(|(seed, template, fault)| (seed, fault, is_shrunk(template)))
            .collect();
        let save = |(seed, fault, shrinking)| self.save(seed, fault, shrinking);
        outcome.failures = faults.into_par_iter().map(save).collect::<Result<_>>()?;
        Ok(outcome)
    }

    /// The first seed on which the binary makes a false claim and `original` is right.
    pub fn first_fault_absent_from(&self, original: &Path) -> Result<Option<Failure>> {
        for seeds in self.seeds.chunks(self.batch.get()) {
            let samples: Vec<_> = seeds.par_iter().map(|seed| generate(*seed).1).collect();
            for ((seed, sample), judgement) in
                seeds.iter().zip(&samples).zip(self.judge_batch(&samples)?)
            {
                if let Some(fault) = judgement.fault.filter(|fault| fault.what != NO_RESULT)
                    && self.judge(self.binary, sample)?.fault.is_some()
                    && self.judge(original, sample)?.fault.is_none()
                {
                    return self.save(*seed, fault, false).map(Some);
                }
            }
        }
        Ok(None)
    }

    /// Checks the programs in one call, as each `main` is a program of its own.
    fn judge_batch(&self, samples: &[Sample]) -> Result<Vec<Judgement>> {
        let one_by_one = || samples.iter().map(|sample| self.judge(self.binary, sample)).collect();
        if samples.len() == 1 {
            return one_by_one();
        }
        let folder = tempfile::tempdir()?;
        let file = |index| folder.path().join(format!("program{index}.c"));
        for (index, sample) in samples.iter().enumerate() {
            std::fs::write(file(index), self.size.pad(&sample.source))?;
        }
        let report = tool::check(self.binary, folder.path(), TWO_JOBS);
        let Some(report) = report.ok().filter(|report| report.verdict != "incomplete") else {
            return one_by_one();
        };
        let judge = |(index, sample): (usize, &Sample)| Judgement {
            proved: !report.has_finding_in("data-race", &file(index)),
            fault: compare(&sample.truth, &report, &file(index), self.size),
        };
        Ok(samples.iter().enumerate().map(judge).collect())
    }

    fn save(&self, seed: u64, mut fault: Fault, shrinking: bool) -> Result<Failure> {
        let (template, mut sample) = generate(seed);
        if shrinking {
            let same_fault = |sample: &Sample| {
                self.judge(self.binary, sample).ok()?.fault.filter(|other| other.what == fault.what)
            };
            sample = shrink(sample, |smaller| same_fault(smaller).is_some());
            fault = same_fault(&sample).unwrap_or(fault);
        }
        let fault = format!("{}: {}", fault.what, fault.detail.replace('\n', " "));
        std::fs::create_dir_all(self.failures)?;
        let saved = self.failures.join(format!("seed-{seed}.c"));
        std::fs::write(
            &saved,
            format!("{}\n// Seed {seed}, {fault}\n", self.size.pad(&marked(&sample))),
        )?;
        Ok(Failure { seed, template, fault, saved })
    }

    fn judge(&self, binary: &Path, sample: &Sample) -> Result<Judgement> {
        let folder = tempfile::tempdir()?;
        let file = folder.path().join("program.c");
        std::fs::write(&file, self.size.pad(&sample.source))?;
        Ok(match tool::check(binary, &file, TWO_JOBS) {
            Ok(report) => Judgement {
                proved: report.verdict == "race-free",
                fault: compare(&sample.truth, &report, &file, self.size),
            },
            Err(error) => Judgement {
                proved: false,
                fault: Some(Fault { what: NO_RESULT, detail: format!("{error:#}") }),
            },
        })
    }
}

fn compare(truth: &Truth, report: &Report, file: &Path, size: Size) -> Option<Fault> {
    if report.verdict == "incomplete" {
        return Some(Fault { what: NO_RESULT, detail: report.why_incomplete() });
    }
    let wrong = |what, lines: &BTreeSet<u32>, is_right: &dyn Fn(u32) -> bool| {
        lines
            .iter()
            .find(|line| !is_right(**line))
            .map(|line| Fault { what, detail: format!("line {line}") })
    };
    let reported = |rule, line| !report.findings_at(rule, file, line).is_empty();
    let status = |line| report.status_at(file, line);
    wrong("missed race", &truth.racing, &|line| {
        reported("data-race", line) && report.verdict != "race-free"
    })
    .or_else(|| {
        wrong("assertion can fail", &truth.failing, &|line| {
            matches!(status(line), "unknown" | "fails")
        })
    })
    .or_else(|| {
        wrong("assertion can pass", &truth.passing, &|line| {
            matches!(status(line), "unknown" | "holds")
        })
    })
    .or_else(|| {
        wrong("missed deadlock", &truth.deadlocked, &|line| {
            size == Size::Tangled || reported("deadlock", line)
        })
    })
}

/// Writes the race-free programs among `seeds` into a folder, as fixtures.
pub fn write_race_free(seeds: &[u64], folder: &Path) -> Result<()> {
    std::fs::create_dir_all(folder)?;
    seeds.par_iter().try_for_each(|seed| {
        let (_, sample) = generate(*seed);
        if sample.truth.racing.is_empty() {
            std::fs::write(folder.join(format!("seed-{seed}.safe.c")), marked(&sample))?;
        }
        Ok(())
    })
}

/// The source with the truth as fixture marks.
fn marked(sample: &Sample) -> String {
    let truth = &sample.truth;
    let mut marked = String::new();
    for (text, line) in sample.source.lines().zip(1..) {
        let holds = truth.passing.contains(&line) && !truth.failing.contains(&line);
        let marks = [
            (truth.racing.contains(&line), "RACE"),
            (truth.failing.contains(&line), "MAY-FAIL"),
            (holds, "HOLDS"),
            (truth.deadlocked.contains(&line), "DEADLOCK"),
        ];
        let marks: Vec<_> =
            marks.into_iter().filter_map(|(applies, mark)| applies.then_some(mark)).collect();
        marked += &if marks.is_empty() {
            format!("{text}\n")
        } else {
            format!("{text} // {}\n", marks.join(", "))
        };
    }
    marked
}

impl fmt::Display for Failure {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(
            out,
            "seed {} ({}): {}, in {}",
            self.seed,
            self.template,
            self.fault,
            self.saved.display()
        )
    }
}

impl fmt::Display for Outcome {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        writeln!(
            out,
            "{:28}{:>9}{:>11}{:>8}{:>7}",
            "template", "programs", "race-free", "proved", "share"
        )?;
        for (name, tally) in self.by_template.iter().chain([(&"all", &self.total)]) {
            let share = (100 * tally.proved)
                .checked_div(tally.race_free)
                .map_or("-".to_owned(), |share| format!("{share}%"));
            writeln!(
                out,
                "{name:28}{:>9}{:>11}{:>8}{share:>7}",
                tally.programs, tally.race_free, tally.proved
            )?;
        }
        self.failures.iter().try_for_each(|failure| writeln!(out, "{failure}"))?;
        let Tally { programs, race_free, with_failing_assertion, with_deadlock, .. } = self.total;
        write!(
            out,
            "{} of {programs} programs show a fault. {} have a race, {with_failing_assertion} an assertion that can fail, \
             and {with_deadlock} a lock-order deadlock.",
            self.failures.len(),
            programs - race_free,
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use serde_json::json;

    fn fault(truth: Truth, rule: &str, status: &str) -> Option<&'static str> {
        let report = json!({
            "verdict": "may-race",
            "findings": [{"rule": rule, "confidence": "possible", "message": "", "sites": [{"file": "a.c", "line": 1}]}],
            "assertions": [{"file": "a.c", "line": 1, "status": status}],
        });
        compare(&truth, &serde_json::from_value(report).unwrap(), Path::new("a.c"), Size::Small)
            .map(|fault| fault.what)
    }

    #[test]
    fn each_false_claim_is_a_fault() {
        let racing = |line| Truth { racing: [line].into(), ..Truth::default() };
        assert_eq!(fault(racing(1), "data-race", "unknown"), None);
        assert_eq!(fault(racing(2), "data-race", "unknown"), Some("missed race"));
        let deadlocked = || Truth { deadlocked: [1].into(), ..Truth::default() };
        assert_eq!(fault(deadlocked(), "deadlock", "unknown"), None);
        assert_eq!(fault(deadlocked(), "data-race", "unknown"), Some("missed deadlock"));
        for (status, fits_failing, fits_passing) in [
            ("holds", false, true),
            ("fails", true, false),
            ("unknown", true, true),
            ("unreachable", false, false),
        ] {
            assert_eq!(
                fault(Truth { failing: [1].into(), ..Truth::default() }, "", status).is_none(),
                fits_failing
            );
            assert_eq!(
                fault(Truth { passing: [1].into(), ..Truth::default() }, "", status).is_none(),
                fits_passing
            );
        }
    }
}
