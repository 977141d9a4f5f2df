//! `check`, `explain` and the rest of the command line.

use std::fs;
use std::path::Path;

use racelens_oracle::unrelated;
use serde_json::json;

use crate::support::*;

fn racy() -> Folder {
    Folder::with(&[("a.c", RACY)])
}

#[test]
fn a_race_is_printed_with_the_source_of_both_accesses() {
    insta::assert_snapshot!(two_files().run("check").expect(1));
}

#[test]
fn a_proof_is_printed_with_a_closing_line() {
    let output = Folder::with(&[("a.c", &joined())]).run("check").expect(0);
    let closing =
        "race-free: 0 likely findings, 0 possible findings hidden, 0 functions not reached";
    assert_eq!(output.lines().last(), Some(closing));
}

#[test]
fn the_json_report_has_the_documented_fields() {
    let report = two_files().report("");
    assert_eq!((&report["version"], &report["verdict"]), (&json!(1), &json!("may-race")));
    let [finding] = items(&report["findings"]) else { panic!("{report:#}") };
    assert_eq!((&finding["rule"], &finding["confidence"]), (&json!("data-race"), &json!("likely")));
    assert_eq!(finding["message"], "data race on `hits`");
    let (write, read) =
        ("write in thread `worker`, holding no lock", "read in thread `main`, holding `lock`");
    let sites = json!([
        {"file": "counter.c", "line": 7, "column": 5, "message": write},
        {"file": "main.c", "line": 12, "column": 16, "message": read},
    ]);
    assert_eq!(finding["sites"], sites);
    assert_eq!((&report["assertions"], &report["skipped"]), (&json!([]), &json!([])));
    assert!(report["assumptions"].is_array());
}

#[test]
fn output_is_the_same_at_any_number_of_jobs() {
    let folder = two_files();
    (0..6).for_each(|n| folder.write(&format!("{n}.c"), if n % 2 == 0 { RACY } else { POSSIBLE }));
    for format in ["human", "json", "sarif"] {
        let run = |jobs| folder.run(&format!("check --show all --format {format} --jobs {jobs}"));
        assert_eq!(run(1).expect(1), run(5).expect(1));
    }
}

/// What the second job solves ahead of the first depends on timing, and the output must not.
#[test]
fn large_programs_give_the_same_output_with_a_second_job() {
    let (folder, mut count) = (Folder::with(&[]), 0);
    for kind in ["barrier", "creation", "idioms", "pointers", "threads"] {
        let fixtures = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../fixtures").join(kind);
        let paths = fs::read_dir(fixtures).unwrap().map(|entry| entry.unwrap().path());
        for path in paths.filter(|path| path.is_file()) {
            let name = format!("{kind}/{}", path.file_name().unwrap().display());
            folder.write(&name, unrelated::appended_to(&fs::read_to_string(path).unwrap(), 20));
            count += 1;
        }
    }
    let run = |jobs| folder.run(&format!("check --show all --jobs {jobs}")).expect(1);
    let alone = run(1);
    assert!(alone.matches("[data-race]").count() > count / 2);
    assert_eq!(alone, run(2));
}

#[test]
fn possible_findings_are_hidden_and_counted_until_asked_for() {
    let folder = Folder::with(&[("a.c", POSSIBLE)]);
    assert_has(
        &folder.run("check").expect(0),
        "may-race: 0 likely findings, 1 possible finding hid",
    );
    assert_has(&folder.run("check --show all").expect(1), "possible[data-race]");
    let report = folder.report("");
    assert_eq!((&report["verdict"], &report["findings"]), (&json!("may-race"), &json!([])));
}

#[test]
fn macro_flags_apply_in_order() {
    let program = RACY.replace("/* join */", "\n#if JOIN\n#include <join.h>\n#endif");
    let folder = Folder::with(&[("a.c", &program), ("x/join.h", "pthread_join(thread, NULL);")]);
    for (flags, status) in [("", 1), ("-DJOIN", 0), ("-D JOIN -UJOIN", 1), ("-UJOIN -DJOIN=2", 0)] {
        folder.run(&format!("check a.c -I x {flags}")).expect(status);
    }
}

#[test]
fn library_lets_exported_functions_run_in_parallel() {
    let program = "int calls;\nvoid call(void) { calls++; }\nint main(void) { call(); }\n";
    let folder = Folder::with(&[("a.c", program)]);
    assert_eq!(folder.report("")["verdict"], "race-free");
    assert_eq!(folder.races("--library --show all"), ["a.c:2:19"]);
}

#[test]
fn a_digest_can_be_switched_off_but_is_not_advertised() {
    let folder = Folder::with(&[("a.c", &joined())]);
    assert_eq!(folder.report("--disable-digest join")["verdict"], "may-race");
    folder.run("check --disable-digest joint").expect(2);
    assert!(!folder.run("check --help").expect(0).contains("disable-digest"));
}

#[test]
fn a_wrong_call_gets_one_line_that_names_the_cause() {
    let folder = Folder::with(&[("a.c", RACY), ("bad.json", "[{"), ("empty/notes.txt", "")]);
    folder.write("newer.json", r#"{"version": 2}"#);
    for (arguments, cause) in [
        ("check missing.c", "missing.c: no such file"),
        ("check bad.json", "bad.json"),
        ("check empty", "empty: there is no C file"),
        ("check empty/notes.txt", "notes.txt: expected a .c"),
        ("check --baseline missing.json", "missing.json"),
        ("check --baseline bad.json", "bad.json: not a baseline"),
        ("check --baseline newer.json", "version 2"),
        ("check --write-baseline missing/b.json", "missing/b.json"),
        ("explain a.c", "expected FILE:LINE"),
        ("explain a.c:0", "counted from 1"),
        ("explain a.c:99", "only 15 lines"),
        ("explain b.c:1", "b.c: no such file"),
    ] {
        let run = folder.run(arguments);
        assert_has(&run.stderr, cause);
        assert_eq!(run.stderr.lines().count(), 1, "{run:?}");
        assert_eq!(run.expect(2), "");
    }
    folder.run("check --jobs 0").expect(2);
}

#[test]
fn broken_code_is_reported_at_its_place_and_the_rest_is_checked() {
    for (old, new, line) in [("\n\n", "\n#include \"gone.h\"\n", 2), ("/* join */", "1 + * ;", 13)]
    {
        let folder = Folder::with(&[("a.c", &RACY.replacen(old, new, 1))]);
        assert_has(&folder.run("check").expect(2), &format!("--> a.c:{line}:"));
        let report = folder.report("");
        assert_eq!(report["verdict"], "incomplete");
        assert_eq!(report["skipped"][0]["line"], line);
        assert_eq!(report["findings"][0]["rule"], "data-race");
    }
}

#[test]
fn colour_is_for_terminals_or_on_request() {
    assert!(!racy().run("check").expect(1).contains('\u{1B}'));
    assert!(racy().run("check --color always").expect(1).contains('\u{1B}'));
}

#[cfg(unix)]
#[test]
fn source_text_cannot_command_the_terminal() {
    let control = "\u{1B}[2J\u{9B}2J\u{7}\u{202E}";
    let program = RACY.replace("hits++;", &format!("hits++; // {control}"));
    let program = format!("{program}#error {control}\n#include \"{control}\"\n");
    let name = format!("{control}.c");
    let folder = Folder::with(&[(&name, &program)]);
    for arguments in ["check", &format!("explain {name}:6"), &format!("check x{name}")] {
        let run = folder.run(arguments);
        let output = run.stdout + &run.stderr;
        assert_has(&output, "[2J");
        assert!(!output.contains(['\u{1B}', '\u{9B}', '\u{7}', '\u{202E}']), "{output:?}");
    }
}

#[test]
fn a_baseline_accepts_old_findings_wherever_they_move() {
    let folder = racy();
    folder.run("check --write-baseline known.json").expect(0);
    folder.replace("a.c", "int hits;", "\n\n// moved\nint hits, misses;");
    assert_has(&folder.run("check --baseline known.json").expect(0), "1 finding in the baseline");
    assert_eq!(folder.report("--baseline known.json")["verdict"], "may-race");

    folder.replace("a.c", "return arg;", "misses++; return arg;");
    folder.replace("a.c", "/* join */", "misses++;");
    let output = folder.run("check --baseline known.json").expect(1);
    assert!(output.contains("on `misses`") && !output.contains("on `hits`"), "{output}");
}

#[test]
fn one_more_access_to_an_old_race_is_new() {
    let folder = racy();
    folder.run("check --write-baseline known.json").expect(0);
    folder.replace("a.c", "hits++;", "hits++; hits++;");
    folder.run("check --baseline known.json").expect(1);
}

#[test]
fn a_suppression_works_on_an_access_or_a_declaration_and_proves_nothing() {
    let in_struct =
        RACY.replace("hits", "all.hits").replace("int all.hits;", "struct {\nint hits;\n} all;");
    for (program, line) in [(RACY, "hits++;"), (RACY, "int hits;"), (&in_struct, "int hits;")] {
        let suppressed = format!("{line} // racelens: ignore(data-race) only a statistic");
        let folder = Folder::with(&[("a.c", &program.replace(line, &suppressed))]);
        let output = folder.run("check").expect(0);
        assert!(output.starts_with("may-race: "), "{output}");
        assert_has(&output, "1 finding suppressed");
    }
}

#[test]
fn a_suppression_leaves_the_other_races_on_its_variable() {
    let folder = racy();
    folder.replace("a.c", "/* join */", "hits = 0; // racelens: ignore(data-race) harmless");
    assert_eq!(folder.races(""), ["a.c:14:12", "a.c:6:5"]);
}

#[test]
fn a_suppression_on_a_field_spares_its_namesakes() {
    let suppressed = "int hits; // racelens: ignore(data-race) only a statistic\n";
    for (first, second) in [("", ""), ("one", ""), ("", "two"), ("one", "two")] {
        let records =
            format!("struct {first} {{ {suppressed} }} some; struct {second} {{ int hits; }} all;");
        let program = RACY.replace("hits", "all.hits").replace("int all.hits;", &records);
        assert_eq!(Folder::with(&[("a.c", &program)]).races(""), ["a.c:15:12", "a.c:7:5"]);
    }
}

#[test]
fn a_suppression_that_does_nothing_is_reported() {
    let folder = racy();
    folder.replace("a.c", "hits++;", "hits++; // racelens: ignore(deadlock) wrong rule");
    let output = folder.run("check").expect(1);
    assert_has(&output, "warning: unused suppression");
    assert_has(&output, "data race on `hits`");
}

#[test]
fn settings_hide_paths_and_set_levels() {
    let folder = Folder::with(&[("vendor/a.c", RACY)]);
    for (settings, status, part) in [
        ("hide = ['vendor/']", 0, "may-race: 0 likely findings"),
        ("rules.data-race = 'off'", 0, "1 finding hidden by racelens.toml"),
        ("rules.data-race = 'error'", 1, "error[data-race]"),
    ] {
        folder.write("racelens.toml", settings);
        assert_has(&folder.run("check").expect(status), part);
    }
}

#[test]
fn settings_add_models_and_entry_points() {
    let program = "void take(int *), give(int *);\nint guard, n;\n\
        void on_request(void) { take(&guard); n++; give(&guard); }\nint main(void) {}\n";
    let folder = Folder::with(&[("a.c", program)]);
    let entry = "entry-points = ['on_request']\n";
    folder.write("racelens.toml", entry);
    assert!(folder.races("--show all").contains(&"a.c:3:39".to_owned()));
    folder.write("racelens.toml", format!("{entry}[models]\ntake.locks = 1\ngive.unlocks = 1\n"));
    assert_eq!(folder.report("")["verdict"], "race-free");
}

#[test]
fn explain_covers_a_line_or_one_column_and_finds_the_project() {
    let folder = two_files();
    folder.replace("counter.c", "int hits;", "int hits, step = 1;");
    folder.replace("counter.c", "hits++;", "hits += step;");
    let line = folder.run("explain counter.c:7").expect(0);
    assert_has(&line, "Data race on `hits`");
    assert_has(&line, "main.c:12:16: races with read");
    assert_has(&line, "No race on `step`");
    let column = folder.run("explain counter.c:7:13").expect(0);
    assert!(column.contains("`step`") && !column.contains("`hits`"), "{column}");
    assert_has(&folder.run("explain counter.c:2").expect(0), "no statement");
}

#[test]
fn help_has_examples_and_each_shell_has_completions() {
    let folder = racy();
    for command in ["", "check", "explain"] {
        assert_has(&folder.run(&format!("{command} --help")).expect(0), "Examples:\n  racelens ");
    }
    for shell in ["bash", "zsh", "fish", "elvish", "powershell"] {
        assert_has(&folder.run(&format!("completions {shell}")).expect(0), "write-baseline");
    }
}

#[test]
fn a_lock_that_only_may_be_held_is_listed_once() {
    let program = "#include <pthread.h>
        pthread_mutex_t locks[2], *one = &locks[0], *other = &locks[1];
        int hits;
        int main(int count, char **words) {
            pthread_mutex_t *either = count > 1 ? one : other;
            if (count > 2) {
                pthread_mutex_lock(one);
                pthread_mutex_lock(other);
                pthread_mutex_unlock(either);
            }
            hits++;
        }";
    let output = Folder::with(&[("a.c", program)]).run("explain a.c:11").expect(0);
    assert_has(&output, "`locks[0]` (on some paths)");
    assert!(!output.contains("(on some paths) (on"), "{output}");
}
