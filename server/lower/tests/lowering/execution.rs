//! Programs must give the same numbers when their IR is run as when they are compiled.

use std::path::{Path, PathBuf};
use std::process::Command;

use crate::machine::{Machine, Stop};
use crate::support::Lowered;

const OUT: &str = "#include <stdio.h>\nvoid out(long long n) { printf(\"%lld\\n\", n); }\n";

fn compiled_output(source: &Path) -> Vec<i64> {
    let folder = tempfile::tempdir().unwrap();
    let (support, program) = (folder.path().join("out.c"), folder.path().join("program"));
    std::fs::write(&support, OUT).unwrap();
    let mut compiler = Command::new("cc");
    compiler.args(["-w", "-fwrapv", "-std=gnu17", "-o"]).args([&program, &support]).arg(source);
    let built = compiler.output().unwrap();
    assert!(built.status.success(), "{}", String::from_utf8_lossy(&built.stderr));
    let output = String::from_utf8(Command::new(program).output().unwrap().stdout).unwrap();
    output.lines().map(|line| line.parse().unwrap()).collect()
}

#[track_caller]
pub fn agrees_with_the_compiler(source: &Path) {
    let lowered = Lowered::path(source, &["-std=gnu17"]).clean();
    let (stop, ours) = Machine::run(lowered.functions(), lowered.globals());
    let theirs = compiled_output(source);
    assert!(!theirs.is_empty());
    let agreed = ours.iter().zip(&theirs).take_while(|(ours, theirs)| ours == theirs).count();
    let source = source.display();
    assert_eq!(ours.get(agreed), theirs.get(agreed), "number {agreed} of {source}; {stop:?}");
    assert_eq!(stop, Stop::Exit(0), "{source}");
}

fn c_files(folder: &Path) -> Vec<PathBuf> {
    let paths = std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let mut paths: Vec<_> = paths.filter(|it| it.extension().is_some_and(|it| it == "c")).collect();
    paths.sort();
    assert!(!paths.is_empty());
    paths
}

#[test]
fn written_programs() {
    for path in c_files(&Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/programs")) {
        agrees_with_the_compiler(&path);
    }
}

/// Runs a folder of programs that abort when they go wrong, such as GCC's `gcc.c-torture/execute`.
/// It leaves out those that need flags or a linker, and those that are not UTF-8.

#[test]
#[ignore = "needs the folder in SELF_CHECKING_PROGRAMS"]
fn self_checking_programs() {
    let (mut passed, mut undecided, mut skipped, mut wrong) = (0, 0, 0, Vec::new());
    for path in c_files(Path::new(&std::env::var("SELF_CHECKING_PROGRAMS").unwrap())) {
        let needs_more =
            |text: &str| text.contains("dg-options") || text.contains("dg-require-alias");
        if std::fs::read_to_string(&path).ok().is_none_or(|text| needs_more(&text)) {
            continue;
        }
        let lowered = Lowered::path(&path, &[]);
        if let Some(problem) = lowered.problems().first() {
            println!("{}:{problem}", path.display());
            skipped += 1;
            continue;
        }
        match Machine::run(lowered.functions(), lowered.globals()).0 {
            Stop::Exit(0) => passed += 1,
            Stop::Unknown => undecided += 1,
            stop => wrong.push((path, stop)),
        }
    }
    println!("{passed} passed, {undecided} undecided, {skipped} with skipped code");
    assert!(wrong.is_empty(), "{wrong:?}");
}
