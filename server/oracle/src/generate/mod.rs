//! Makes a program from a seed: one or two safe templates, combined, then up to two mutations.

mod choices;
mod freeform;
mod mutate;

pub use choices::sections;

use crate::explore::{Rejection, Truth, explore};
use crate::library;
use crate::model::Program;
use crate::parse::parse;
use crate::print::{print, print_files};
use fastrand::Rng;
use rustc_hash::FxBuildHasher;
use std::hash::BuildHasher;
use std::sync::LazyLock;

/// The globals and helpers that every template may use.
static SHARED: LazyLock<Program> = LazyLock::new(|| {
    parse(include_str!("../../templates/shared.txt")).expect("the shared declarations are valid")
});

/// Each with its name. A template starts at its function `run`.
static TEMPLATES: LazyLock<Vec<(&str, &str)>> = LazyLock::new(|| {
    [
        include_str!("../../templates/digests.txt"),
        include_str!("../../templates/idioms.txt"),
        include_str!("../../templates/platform.txt"),
        include_str!("../../templates/heap.txt"),
        include_str!("../../templates/queues.txt"),
        include_str!("../../templates/callbacks.txt"),
        include_str!("../../templates/arrays.txt"),
        include_str!("../../templates/wrappers.txt"),
        include_str!("../../templates/pools.txt"),
        include_str!("../../templates/owners.txt"),
    ]
    .into_iter()
    .flat_map(choices::sections)
    .collect()
});

const FREE_FORM: &str = "(free form)";

/// Ways for `main` to run one template.
const ALONE: &str = "<? void main(void) { run(); } ~ void main(void) { LOCK(outer); run(); UNLOCK(outer); } ~
    void main(void) { for (int i = 0; i < 2; i++) run(); } ~
    THREAD(runner) { run(); } void main(void) { pthread_t t; START(t, runner); JOIN(t); TOUCH(x); } ~
    THREAD(runner) { run(); } void main(void) { pthread_t t; for (int i = 0; i < 2; i++) { START(t, runner); <? JOIN(t); ~ ?> } } ~
    THREAD(runner) { LOCK(outer); run(); UNLOCK(outer); } void main(void) { pthread_t t; START(t, runner); LOCK(outer); TOUCH(x); UNLOCK(outer); } ?>";
const TOGETHER: &str = "<? void main(void) { run(); run_2(); } ~ void main(void) { run(); run_2(); } ~
    void main(void) { if (choose()) run(); else run_2(); } ~
    THREAD(runner) { run_2(); } void main(void) { pthread_t t; START(t, runner); run(); JOIN(t); } ?>";

/// A program that the explorer could judge.
pub struct Sample {
    pub program: Program,
    pub source: String,
    pub truth: Truth,
}

impl Sample {
    pub fn of(mut program: Program) -> Result<Sample, Rejection> {
        program.prune();
        let source = print(&program);
        // Reading the text back gives each statement its line.
        let read = parse(&source).expect("printed programs are valid");
        let truth = explore(&library::linked_with(read))?;
        Ok(Sample { program, source, truth })
    }

    /// One seed in four spreads its program over two or three files. No statement changes its line.
    pub fn files(&self, seed: u64) -> Vec<String> {
        let count = Rng::with_seed(!seed).choice([1, 1, 1, 1, 1, 1, 2, 3]).unwrap_or(1);
        if count == 1 {
            return vec![self.source.clone()];
        }
        // Many programs share a folder, and none may be linked with the files of another.
        let (mut program, own) = (self.program.clone(), self.program.names());
        let is_own = |name: &str| name != "main" && own.iter().any(|own| own == name);
        program.rename(|name| is_own(name).then(|| format!("{name}_s{seed}")));
        let file_of = |name: &str| Rng::with_seed(FxBuildHasher.hash_one(name)).usize(..count);
        print_files(&program, count, file_of)
    }
}

/// Returns a sample with the name of its template.
pub fn generate(seed: u64) -> (&'static str, Sample) {
    let mut rng = Rng::with_seed(seed);
    // The template is kept across attempts, or those that are often rejected would be rare.
    let (name, template) = pick(&mut rng);
    loop {
        let template = template.map_or_else(|| freeform::template(&mut rng), str::to_owned);
        let (program, combined) = attempt(&template, &mut rng);
        if let Ok(sample) = Sample::of(program) {
            return (if combined { "(two templates)" } else { name }, sample);
        }
    }
}

/// The name of the template that a seed's program starts from.
pub fn template_of(seed: u64) -> &'static str {
    pick(&mut Rng::with_seed(seed)).0
}

pub fn has_template(part_of_name: &str) -> bool {
    TEMPLATES
        .iter()
        .map(|(name, _)| name)
        .chain([&FREE_FORM])
        .any(|name| name.contains(part_of_name))
}

fn pick(rng: &mut Rng) -> (&'static str, Option<&'static str>) {
    match rng.choice(TEMPLATES.iter()) {
        Some((name, template)) if rng.u8(..8) > 0 => (name, Some(template)),
        _ => (FREE_FORM, None),
    }
}

fn instance(template: &str, rng: &mut Rng, traps: bool) -> Program {
    parse(&choices::instantiate(template, rng, traps)).expect("templates are valid")
}

fn start_at_run(program: &mut Program) {
    program.rename(|name| (name == "run").then(|| "main".to_owned()));
}

fn attempt(template: &str, rng: &mut Rng) -> (Program, bool) {
    let mut program = instance(template, rng, true);
    let shape = rng.u8(..10);
    match shape {
        0 => {
            program.append(second_template(rng));
            program.append(instance(TOGETHER, rng, true));
        }
        1 => {
            // The second template runs somewhere inside the first.
            let host = rng.usize(..program.functions.len());
            mutate::insert(&mut program.functions[host], mutate::snippet("run_2();").body, rng);
            program.append(second_template(rng));
            start_at_run(&mut program);
        }
        2 | 3 => program.append(instance(ALONE, rng, true)),
        _ => start_at_run(&mut program),
    }
    for _ in 0..rng.usize(..=2) {
        mutate::mutate(&mut program, &SHARED.globals, rng);
    }
    program.append(SHARED.clone());
    (program, shape < 2)
}

/// A template with names of its own, which half the time also has data and a mutex of its own.
fn second_template(rng: &mut Rng) -> Program {
    let mut program = instance(TEMPLATES[rng.usize(..TEMPLATES.len())].1, rng, true);
    if rng.bool() {
        program.globals.extend(SHARED.globals.iter().cloned());
    }
    let own = program.names();
    program.rename(|name| own.iter().any(|own| own == name).then(|| format!("{name}_2")));
    program
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::process::Command;

    /// The truths of many unmutated instances of a template.
    fn truths(
        template: &str,
        traps: bool,
        count: u64,
    ) -> impl Iterator<Item = (String, Result<Truth, Rejection>)> {
        (0..count).map(move |seed| {
            let mut program = instance(template, &mut Rng::with_seed(seed), traps);
            start_at_run(&mut program);
            program.append(SHARED.clone());
            program.prune();
            (print(&program), Sample::of(program).map(|sample| sample.truth))
        })
    }

    fn is_faulty(truth: &Truth) -> bool {
        !truth.racing.is_empty() || !truth.deadlocked.is_empty()
    }

    #[test]
    fn templates_are_safe_until_a_trap_is_chosen() {
        let mut wrong = Vec::new();
        for (name, template) in TEMPLATES.iter() {
            if let Some((source, truth)) = truths(template, false, 30)
                .find(|(_, truth)| truth.as_ref().map_or(true, is_faulty))
            {
                wrong.push(format!("{name} is not safe: {truth:?}\n{source}"));
            }
            if !truths(template, true, 200).any(|(_, truth)| truth.as_ref().is_ok_and(is_faulty)) {
                wrong.push(format!("{name} has no trap"));
            }
        }
        assert!(wrong.is_empty(), "{}", wrong.join("\n"));
    }

    #[test]
    fn a_seed_fixes_the_program() {
        assert_eq!(generate(7).1.source, generate(7).1.source);
        assert_ne!(generate(7).1.source, generate(8).1.source);
    }

    #[test]
    fn statements_keep_their_lines_across_files() {
        let spread = (0..60).map(|seed| (seed, generate(seed).1));
        let spread: Vec<_> = spread.filter(|(seed, it)| it.files(*seed).len() > 1).collect();
        assert!(spread.len() > 5);
        for (seed, sample) in spread {
            let files = sample.files(seed);
            for (index, line) in sample.source.lines().enumerate() {
                let at = |file: &String| {
                    file.lines().nth(index).unwrap().replace(&format!("_s{seed}"), "")
                };
                let holders = files.iter().filter(|file| at(file) == line).count();
                assert!(holders == 1 || !line.starts_with(' '), "seed {seed}: {line}");
            }
        }
    }

    #[test]
    fn the_c_compiler_accepts_generated_programs() {
        let folder = tempfile::tempdir().unwrap();
        let mut compiler = Command::new("cc");
        compiler.args([
            "-fsyntax-only",
            "-Werror=implicit-function-declaration",
            "-Werror=incompatible-pointer-types",
            "-Werror=int-conversion",
        ]);
        for seed in 0..200 {
            for (index, text) in generate(seed).1.files(seed).iter().enumerate() {
                let path = folder.path().join(format!("{seed}-{index}.c"));
                std::fs::write(&path, text).unwrap();
                compiler.arg(path);
            }
        }
        let output = compiler.output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    }
}
