//! Checks lowering against an independent reader of C: Clang's dump of its syntax tree.
//!
//! Both read the output of `clang -E`, so that they see the same code. For each function they must
//! agree on the casts, calls, dereferences and assignments that it holds, and the IR must have an
//! instruction for each read and each call that Clang would evaluate.

mod clang;

use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};
use racelens_ir::{Function, Op, Operand};
use racelens_lower::{Census, module, source_map};
use racelens_project::{CompileCommand, compile_commands};
use racelens_syntax::{TestDatabase, UnitOptions};

use crate::tokens::arguments_without_output;

#[derive(clap::Args)]
pub struct Options {
    /// Folders that hold a compile_commands.json, or C files that need no flags.
    #[arg(required = true)]
    paths: Vec<PathBuf>,
    #[arg(long, default_value = "clang")]
    clang: PathBuf,
}

/// What one reader finds in one function.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
struct Counts {
    written: Census,
    /// Reads of memory that run, without those of temporaries and compound literals.
    reads: u32,
    /// Calls that run, without those of the compiler's own functions.
    calls: u32,
}

#[derive(Default)]
struct Totals {
    functions: usize,
    differing: usize,
    with_hidden_reads: usize,
    counts: [u32; 6],
}

pub fn run(options: Options) -> Result<()> {
    let mut differing = 0;
    for path in &options.paths {
        let mut totals = Totals::default();
        for command in commands(path)? {
            check_file(&options.clang, &command, &mut totals)
                .with_context(|| command.file.display().to_string())?;
        }
        let [casts, calls, dereferences, assignments, loads, instructions] = totals.counts;
        println!(
            "{}: {} of {} functions agree: {casts} casts, {calls} calls, {dereferences} \
             dereferences, {assignments} assignments; {loads} loads and {instructions} calls in the \
             IR (loads not compared in {} functions)",
            path.display(),
            totals.functions - totals.differing,
            totals.functions,
            totals.with_hidden_reads,
        );
        ensure!(totals.functions > 0, "{} has no functions", path.display());
        differing += totals.differing;
    }
    ensure!(differing == 0, "{differing} functions differ");
    Ok(())
}

fn commands(path: &Path) -> Result<Vec<CompileCommand>> {
    if path.is_dir() {
        return Ok(compile_commands(&path.join("compile_commands.json"))?);
    }
    let file = std::path::absolute(path)?;
    let arguments = vec!["cc".into(), file.display().to_string()];
    Ok(vec![CompileCommand { directory: std::env::current_dir()?, file, arguments }])
}

fn output(command: &mut Command) -> Result<String> {
    let output = command.arg("-w").output().context("cannot run Clang")?;
    ensure!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    Ok(String::from_utf8_lossy(&output.stdout).into_owned())
}

fn check_file(clang: &Path, command: &CompileCommand, totals: &mut Totals) -> Result<()> {
    let arguments = arguments_without_output(command);
    let text =
        output(Command::new(clang).args(&arguments).arg("-E").current_dir(&command.directory))?;
    let file = tempfile::Builder::new().suffix(".i").tempfile()?;
    std::fs::write(&file, &text)?;
    let dump = output(
        Command::new(clang)
            .args(arguments.iter().filter(|it| it.starts_with("-std=") || it.starts_with("-m")))
            .args(["-fsyntax-only", "-fno-color-diagnostics", "-Xclang", "-ast-dump"])
            .arg(file.path()),
    )?;
    let mut theirs = clang::functions(&dump);

    let db = TestDatabase::in_memory(&[("/unit.i", &text)]);
    let unit = db.unit("/unit.i", UnitOptions { is_preprocessed: true, ..UnitOptions::default() });
    let map = source_map(&db, unit);
    ensure!(map.problems().is_empty(), "{:?}", map.problems());
    for definition in module(&db, unit).functions(&db) {
        let function = definition.body(&db);
        let written = map.function(function.name).context("a function has no positions")?.census();
        let ours = Counts { written, ..instructions(function) };
        let theirs = theirs.remove(function.name.as_str()).map(|it| {
            totals.with_hidden_reads += usize::from(it.hides_reads);
            Counts { reads: if it.hides_reads { ours.reads } else { it.counts.reads }, ..it.counts }
        });
        totals.functions += 1;
        if theirs != Some(ours) {
            totals.differing += 1;
            println!(
                "{}: {}\n  {ours:?}\n  Clang: {theirs:?}",
                command.file.display(),
                function.name
            );
        }
        let Census { casts, calls, dereferences, assignments } = written;
        let counts = [casts, calls, dereferences, assignments, ours.reads, ours.calls];
        totals.counts.iter_mut().zip(counts).for_each(|(total, count)| *total += count);
    }
    // Only what cannot be called from another file may be left out.
    for (name, _) in theirs.iter().filter(|(_, function)| function.is_exported) {
        totals.functions += 1;
        totals.differing += 1;
        println!("{}: {name} was not lowered", command.file.display());
    }
    Ok(())
}

fn is_builtin(name: &str) -> bool {
    ["__builtin_", "__sync_", "__atomic_", "__c11_atomic_"].iter().any(|it| name.starts_with(it))
}

fn is_unnamed(function: &Function, mut address: Operand) -> bool {
    while let Operand::Node(node) = address
        && let Op::Member { base, .. } = function.nodes[node.0 as usize]
    {
        address = base;
    }
    matches!(address, Operand::Local(local) if function.locals[local.0 as usize].name.is_none())
}

fn instructions(function: &Function) -> Counts {
    let mut counts = Counts::default();
    for op in &function.nodes {
        match op {
            Op::Load { address, .. } => counts.reads += u32::from(!is_unnamed(function, *address)),
            Op::Update { .. } => counts.reads += 1,
            Op::Call(call) => {
                let is_builtin =
                    matches!(call.callee, Operand::Function(it) if is_builtin(&it.name));
                counts.calls += u32::from(!is_builtin);
            }
            _ => {}
        }
    }
    counts
}
