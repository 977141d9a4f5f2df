//! Holds a racelens binary to the truth about many generated programs.

use crate::explore::Truth;
use crate::generate::{Sample, generate, has_template, template_of};
use crate::judge::{Fault, Judgement, NO_RESULT, judge};
use crate::setting::Setting;
use crate::shrink::shrink;
use anyhow::{Result, ensure};
use rayon::prelude::*;
use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};

pub struct Campaign<'a> {
    pub binary: &'a Path,
    /// Each gives one program.
    pub seeds: Vec<u64>,
    pub setting: Setting,
    /// How many programs one call of racelens checks.
    pub batch: NonZeroUsize,
    /// How many faulty programs are shrunk, which runs racelens dozens of times.
    pub shrunk: usize,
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
    pub is_shrunk: bool,
}

#[derive(Default)]
pub struct Outcome {
    pub by_template: BTreeMap<&'static str, Tally>,
    pub total: Tally,
    pub failures: Vec<Failure>,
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
    /// Large enough to hide the cost of starting racelens.
    pub const BATCH: NonZeroUsize = NonZeroUsize::new(100).unwrap();

    /// The next `count` seeds from `first` on whose template has `template` in its name.
    pub fn seeds(first: u64, count: usize, template: &str) -> Result<Vec<u64>> {
        ensure!(has_template(template), "no template has `{template}` in its name");
        Ok((first..).filter(|seed| template_of(*seed).contains(template)).take(count).collect())
    }

    pub fn run(&self) -> Result<Outcome> {
        let judge = |seeds: &[u64]| {
            let (templates, samples): (Vec<_>, Vec<_>) =
                seeds.iter().map(|seed| generate(*seed)).unzip();
            let judgements = self.judge_batch(seeds, &samples);
            let truths = samples.into_iter().map(|sample| sample.truth);
            templates.into_iter().zip(truths).zip(judgements).collect::<Vec<_>>()
        };
        let seeds = &self.seeds;
        let batches: Vec<_> = seeds.par_chunks(self.batch.get()).map(judge).collect();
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
        let mut is_shrunk = |template| shrunk.len() < self.shrunk && shrunk.insert(template);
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
                seeds.iter().zip(&samples).zip(self.judge_batch(seeds, &samples))
            {
                if let Some(fault) = judgement.fault.filter(|fault| fault.what != NO_RESULT)
                    && self.judge(self.binary, *seed, sample).fault.is_some()
                    && self.judge(original, *seed, sample).fault.is_none()
                {
                    return self.save(*seed, fault, false).map(Some);
                }
            }
        }
        Ok(None)
    }

    fn judge_batch(&self, seeds: &[u64], samples: &[Sample]) -> Vec<Judgement> {
        if let ([seed], [sample]) = (seeds, samples) {
            return vec![self.judge(self.binary, *seed, sample)];
        }
        let programs = || seeds.iter().zip(samples);
        let all: Vec<_> = programs().flat_map(|(seed, sample)| files(*seed, sample)).collect();
        match self.setting.check(self.binary, &all) {
            Ok(report) if report.verdict != "incomplete" => {
                programs().map(|(seed, it)| judge(&it.truth, &report, &stem(*seed))).collect()
            }
            // Halving finds the programs that have no result.
            _ => {
                let half = seeds.len().div_ceil(2);
                let halves = seeds.chunks(half).zip(samples.chunks(half));
                halves.flat_map(|(seeds, samples)| self.judge_batch(seeds, samples)).collect()
            }
        }
    }

    fn save(&self, seed: u64, mut fault: Fault, shrinking: bool) -> Result<Failure> {
        let (template, mut sample) = generate(seed);
        if shrinking {
            let same_fault = |sample: &Sample| {
                self.judge(self.binary, seed, sample).fault.filter(|other| other.what == fault.what)
            };
            // Another program of its batch may be to blame.
            if same_fault(&sample).is_some() {
                sample = shrink(sample, |smaller| same_fault(smaller).is_some());
            }
            fault = same_fault(&sample).unwrap_or(fault);
        }
        let fault = format!("{}: {}", fault.what, fault.detail.replace('\n', " "));
        let mut files = files(seed, &sample);
        for (_, text) in &mut files {
            *text = format!("{}\n// Seed {seed}, {fault}\n", marked(text, &sample.truth));
        }
        let saved = self.failures.join(format!("seed-{seed}"));
        if saved.exists() {
            std::fs::remove_dir_all(&saved)?;
        }
        self.setting.write(&saved, &files)?;
        Ok(Failure { seed, template, fault, saved, is_shrunk: shrinking })
    }

    fn judge(&self, binary: &Path, seed: u64, sample: &Sample) -> Judgement {
        match self.setting.check(binary, &files(seed, sample)) {
            Ok(report) => judge(&sample.truth, &report, &stem(seed)),
            Err(error) => Judgement::no_result(format!("{error:#}")),
        }
    }
}

fn stem(seed: u64) -> String {
    format!("seed-{seed}-")
}

/// The name and the text of each file of a program.
fn files(seed: u64, sample: &Sample) -> Vec<(String, String)> {
    let texts = ('a'..).zip(sample.files(seed));
    texts.map(|(letter, text)| (format!("{}{letter}.c", stem(seed)), text)).collect()
}

/// Writes the race-free programs among `seeds` into a folder, as fixtures.
pub fn write_race_free(seeds: &[u64], folder: &Path) -> Result<()> {
    std::fs::create_dir_all(folder)?;
    seeds.par_iter().try_for_each(|seed| {
        let (_, sample) = generate(*seed);
        if sample.truth.racing.is_empty() {
            std::fs::write(
                folder.join(format!("seed-{seed}.safe.c")),
                marked(&sample.source, &sample.truth),
            )?;
        }
        Ok(())
    })
}

/// The source with the truth as fixture marks.
fn marked(source: &str, truth: &Truth) -> String {
    let mut marked = String::new();
    for (text, line) in source.lines().zip(1..) {
        let holds = truth.passing.contains(&line) && !truth.failing.contains(&line);
        let marks = [
            (truth.racing.contains(&line), "RACE"),
            (truth.failing.contains(&line), "MAY-FAIL"),
            (holds, "HOLDS"),
            (truth.deadlocked.contains(&line), "DEADLOCK"),
        ];
        let marks: Vec<_> =
            marks.into_iter().filter_map(|(applies, mark)| applies.then_some(mark)).collect();
        marked += &if marks.is_empty() || text.is_empty() {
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
            "seed {} ({}): {}, {}in {}",
            self.seed,
            self.template,
            self.fault,
            if self.is_shrunk { "shrunk " } else { "" },
            self.saved.display()
        )
    }
}

impl fmt::Display for Outcome {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        writeln!(
            out,
            "{:34}{:>9}{:>11}{:>8}{:>7}",
            "template", "programs", "race-free", "proved", "share"
        )?;
        for (name, tally) in self.by_template.iter().chain([(&"all", &self.total)]) {
            let share = (100 * tally.proved)
                .checked_div(tally.race_free)
                .map_or("-".to_owned(), |share| format!("{share}%"));
            writeln!(
                out,
                "{name:34}{:>9}{:>11}{:>8}{share:>7}",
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
