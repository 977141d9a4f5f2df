//! Past a limit there is a message with the place and the cause. Real sizes are inside them.

use racelens_syntax::{Files, TestDatabase, limits, load, preprocess};

use crate::{MAIN, Shown, options, run};

#[track_caller]
fn assert_problem(shown: &Shown, place: &str, cause: &str) {
    let fits = |problem: &String| problem.starts_with(place) && problem.contains(cause);
    assert!(shown.problems.iter().any(fits), "{:?}", shown.problems);
}

fn doubling(times: usize) -> String {
    let steps = (1..=times).map(|n| format!("#define M{n} M{0} M{0}\n", n - 1));
    format!("#define M0 x\n{}", String::from_iter(steps))
}

#[test]
fn a_header_that_includes_itself() {
    for copies in [1, 2] {
        let shown = run("#include \"a.h\"", &[("/src/a.h", &"#include \"a.h\"\n".repeat(copies))]);
        assert_problem(&shown, "a.h:1:10", "`a.h` includes itself, past the limit of 200");
    }
}

#[test]
fn headers_that_double_forty_times() {
    let text = |n: usize| format!("#include \"{n}.h\"\n").repeat(2);
    let mut headers: Vec<_> = (0..40).map(|n| (format!("/src/{n}.h"), text(n + 1))).collect();
    headers.push(("/src/40.h".to_owned(), "x".to_owned()));
    let headers: Vec<_> = headers.iter().map(|(path, text)| (&**path, &**text)).collect();
    assert_problem(&run(&text(0), &headers), "", "the unit's limit");
}

#[test]
fn a_macro_that_doubles_forty_times_costs_only_its_use() {
    let shown = run(&format!("{}before M40 after", doubling(40)), &[]);
    assert_problem(&shown, "main.c:42:8", "macro expansion exceeds the limit");
    assert_eq!(shown.text, "before after");
}

#[test]
fn arguments_strings_and_names_that_double() {
    for body in ["x x", "S(x x)", "P(x, x)"] {
        let macros = format!("#define S(x) #x\n#define P(a, b) a ## b\n#define D(x) {body}\n");
        let shown = run(&format!("{macros}{}a{}", "D(".repeat(40), ")".repeat(40)), &[]);
        assert_problem(&shown, "main.c:4:1", "macro expansion exceeds the limit");
    }
}

#[test]
fn many_uses_that_are_each_within_the_limit() {
    let shown = run(&format!("{}{}", doubling(18), "M18\n".repeat(10_000)), &[]);
    assert_problem(&shown, "main.c:", "more than the limit of 10000000 tokens");
}

#[test]
fn deep_nesting_overflows_no_stack() {
    let nested = |open: &str, depth| format!("{}1{}", open.repeat(depth), ")".repeat(depth));
    run(&format!("#define f(x) x\n{}", nested("f(", 900)), &[]).is_clean("1");
    let shown = run(&format!("#define f(x) x\n{}", nested("f(", 1_100)), &[]);
    assert_problem(&shown, "main.c:2:1", "nested deeper than the limit");
    let shown = run(&format!("#if {}\n#endif", nested("(", 100_000)), &[]);
    assert_problem(&shown, "main.c:1:1", "nested deeper than the limit");
    let conditionals = format!("{}a\n{}", "#if 1\n".repeat(50_000), "#endif\n".repeat(50_000));
    run(&conditionals, &[]).is_clean("a");
}

#[test]
fn the_list_of_problems_is_bounded() {
    let shown = run(&"#error\n".repeat(5_000), &[]);
    assert_eq!(shown.problems.len(), limits::PROBLEMS + 1);
}

#[test]
fn binary_files() {
    let binary = "\x7FELF\x02\x01\x01\0\0\0";
    assert_problem(&run(binary, &[]), "main.c", "it is a binary file");
    let shown = run("#include \"a.h\"\nrest", &[("/src/a.h", binary)]);
    assert_problem(&shown, "main.c:1:10", "cannot read the header `a.h`: it is a binary file");
    assert_eq!(shown.text, "rest");
}

#[cfg(unix)]
#[test]
fn huge_files_and_pipes_are_not_read() {
    let folder = tempfile::tempdir().unwrap();
    let path = |name| folder.path().join(name);
    std::fs::File::create(path("huge.h")).unwrap().set_len(limits::FILE_BYTES + 1).unwrap();
    assert!(std::process::Command::new("mkfifo").arg(path("pipe.h")).status().unwrap().success());
    std::fs::write(path("main.c"), "#include \"huge.h\"\n#include \"pipe.h\"\n").unwrap();
    let db = TestDatabase::new(Files::default());
    let shown = Shown::of(&db, db.unit(path("main.c"), options()));
    assert_problem(&shown, "main.c:1:10", "larger than the limit of 64 MiB");
    assert_problem(&shown, "main.c:2:10", "not a regular file");
}

#[test]
fn large_real_code_is_inside_the_limits() {
    let sum = vec!["ONE"; 20_000].join(" + ");
    let lines = "x = ID(y) + 1;\n".repeat(250_000);
    let source = format!("#define ONE 1\n#define ID(x) x\n#if {sum}\nID({sum})\n{lines}#endif\n");
    let db = TestDatabase::in_memory(&[(MAIN, &source)]);
    let unit = db.unit(MAIN, options());
    load(&db, unit);
    let result = preprocess(&db, unit);
    assert_eq!(result.problems, []);
    let tokens: usize = result.chunks.iter().map(|chunk| chunk.tokens.len()).sum();
    assert_eq!(tokens, 39_999 + 6 * 250_000);
}
