//! Large input inside the limits is analysed, and input past them gets a message.

use racelens_oracle::huge::{self, Case, Expected};

use crate::support::*;

/// Checks one of the cases that `cargo xtask limits` measures.
#[track_caller]
fn meets(name: &str) -> Folder {
    let (case, folder) = (Case::named(name).unwrap(), Folder::with(&[]));
    case.write(&folder.path("")).unwrap();
    match case.expected {
        Expected::Race => assert_has(&folder.run("check --show all").expect(1), huge::RACE),
        Expected::Refusal { file, cause } => is_refused(&folder, file, cause),
    }
    folder
}

#[track_caller]
fn is_refused(folder: &Folder, file: &str, cause: &str) {
    let output = folder.run("check").expect(2);
    assert_has(&output, file);
    assert_has(&output, cause);
}

#[test]
fn an_expression_of_20_000_terms() {
    meets("An expression");
}

#[test]
fn a_chain_of_10_000_calls() {
    let folder = meets("A chain");

    let mut editor = Editor::start(&folder);
    editor.open(huge::MAIN, &folder.read(huge::MAIN));
    assert_eq!(editor.settle(), "may-race");
    assert_has(&editor.hover(huge::MAIN, "hits++"), "Data race");
}

#[test]
fn a_file_of_250_000_lines() {
    meets("250,000 lines: 25,000 functions");
}

#[test]
fn pointers_with_so_many_targets_that_they_are_pooled() {
    meets("Pointers with");
}

#[test]
fn nesting_past_the_limit() {
    for (open, close, cause) in [
        ("(", ")", "nest"),
        ("{", "}", "nest"),
        ("!", "", "longer than"),
        ("if (hits) ", "", "nest"),
        ("hits = ", "", "longer than"),
    ] {
        let depth = 300_000;
        let inner = if open == "{" { "hits++;" } else { "hits++" };
        let body = format!("{}{inner}{};", open.repeat(depth), close.repeat(depth));
        is_refused(&Folder::with(&[("deep.c", &RACY.replace("hits++;", &body))]), "deep.c", cause);
    }
}

#[test]
fn a_file_past_the_size_limit() {
    meets("A file of over");
}

#[test]
fn a_binary_file() {
    meets("A binary file");
}

#[test]
fn a_header_that_includes_itself() {
    meets("A header that");
}

#[test]
fn a_macro_that_doubles_forty_times() {
    let folder = meets("A macro that");

    let mut editor = Editor::start(&folder);
    editor.open(huge::MAIN, &folder.read(huge::MAIN));
    assert_eq!(editor.settle(), "incomplete");
    editor.replace(huge::MAIN, "{\nM40", "{\nM4");
    assert_eq!(editor.settle(), "race-free");
}

/// The command, with its address space capped at 2 GiB.
#[cfg(target_os = "linux")]
fn capped(folder: &Folder, arguments: &str) -> std::process::Command {
    let mut command = std::process::Command::new("sh");
    let script = format!("ulimit -v 2097152 && exec \"$0\" {arguments}");
    command.args(["-c", &script, env!("CARGO_BIN_EXE_racelens")]).current_dir(&folder.root);
    command
}

#[cfg(target_os = "linux")]
#[test]
fn a_cap_on_memory_changes_nothing() {
    let folder = two_files();
    let expected = folder.run("check").expect(1);
    for arguments in ["check", "check --jobs 1", "check --jobs 200"] {
        assert_eq!(Run::of(&mut capped(&folder, arguments)).expect(1), expected);
    }
    let mut editor = Editor::launch(&folder, capped(&folder, "lsp"), serde_json::json!({}));
    editor.open("counter.c", COUNTER);
    assert_has(&editor.hover("counter.c", "hits++"), "Data race");
    editor.replace("counter.c", "hits++;", LOCKED);
    assert_eq!(editor.settle(), "race-free");
}

#[cfg(target_os = "linux")]
#[test]
fn a_thread_that_cannot_start_gets_one_line() {
    let run = Run::of(capped(&two_files(), "check").env("RUST_MIN_STACK", "4000000000"));
    assert_has(&run.stderr, "cannot start a thread");
    assert_eq!(run.stderr.lines().count(), 1, "{run:?}");
    assert_eq!(run.expect(2), "");
}
