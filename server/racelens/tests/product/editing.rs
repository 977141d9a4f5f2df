//! Diagnostics while the user types.

use serde_json::json;

use crate::support::*;

const RACE: [&str; 2] = ["counter.c:7 data-race", "main.c:12 data-race"];

fn editing_counter(folder: &Folder) -> Editor {
    let mut editor = Editor::start(folder);
    editor.open("counter.c", COUNTER);
    assert_eq!(editor.settled_marks(), RACE);
    editor
}

#[test]
fn an_unsaved_lock_clears_the_race_from_both_files() {
    let folder = two_files();
    let mut editor = editing_counter(&folder);
    assert_eq!(
        (&editor.status["state"], &editor.status["likely"]),
        (&json!("may-race"), &json!(1))
    );

    editor.replace("counter.c", "hits++;", LOCKED);
    assert_eq!(editor.settle(), "race-free");
    assert!(editor.diagnostics("counter.c").is_empty() && editor.diagnostics("main.c").is_empty());
    assert_eq!(editor.published[&folder.uri("counter.c")]["version"], 2);
    assert_eq!(folder.read("counter.c"), COUNTER);

    editor.close("counter.c");
    assert_eq!(editor.settled_marks(), RACE);
}

#[test]
fn a_diagnostic_stands_alone_on_the_accessed_expression() {
    let folder = two_files();
    let editor = editing_counter(&folder);
    let diagnostic = &editor.diagnostics("counter.c")[0];
    assert_eq!(diagnostic["source"], "racelens");
    assert_eq!(diagnostic["severity"], 2);
    assert_eq!(diagnostic["range"]["start"], editor.range_of("counter.c", "hits++")["start"]);
    for part in ["data race on `hits`", "write in thread `worker`", "`lock`", "main.c:12"] {
        assert_has(text(&diagnostic["message"]), part);
    }
    let other = &diagnostic["relatedInformation"][0]["location"];
    assert_eq!(other["uri"], folder.uri("main.c"));
    assert_eq!(other["range"]["start"], json!({"line": 11, "character": 15}));
}

#[test]
fn every_edit_gets_diagnostics_with_its_version_even_if_they_are_the_same() {
    let folder = two_files();
    let mut editor = editing_counter(&folder);
    for version in 2..5 {
        editor.replace("counter.c", "int hits;", "int hits; ");
        assert_eq!(editor.settled_marks(), RACE);
        assert_eq!(editor.published[&folder.uri("counter.c")]["version"], version);
    }
}

#[test]
fn many_findings_get_their_squiggles_first_and_their_explanations_after() {
    let program = RACY.replace("/* join */", &"hits = 1;\n".repeat(20));
    let folder = Folder::with(&[("a.c", &program)]);
    let mut editor = Editor::start(&folder);
    editor.open("a.c", &program);
    editor.settle();
    editor.log.clear();
    editor.replace("a.c", "int hits;", "\nint hits;");
    editor.settle();
    let counts = |published: &&serde_json::Value| {
        let all = items(&published["diagnostics"]);
        (all.len(), all.iter().filter(|it| it.to_string().contains("is created here")).count())
    };
    let rounds = editor.heard("textDocument/publishDiagnostics");
    assert_eq!(rounds.iter().map(counts).collect::<Vec<_>>(), [(22, 0), (22, 22)]);

    // A keystroke that changes no finding gets only the second round.
    editor.log.clear();
    editor.replace("a.c", "int hits;", "int hits; ");
    editor.settle();
    let rounds = editor.heard("textDocument/publishDiagnostics");
    assert_eq!(rounds.iter().map(counts).collect::<Vec<_>>(), [(22, 22)]);
}

#[test]
fn an_unsaved_header_counts() {
    let folder = two_files();
    folder.replace("counter.c", "hits++;", "GUARDED(hits++);");
    let header = format!("{HEADER}#define GUARDED(step) step\n");
    folder.write("counter.h", &header);
    let mut editor = Editor::start(&folder);
    editor.open("counter.h", &header);
    assert_eq!(editor.settled_marks(), RACE);
    editor.replace("counter.h", ") step", &format!(") {}", LOCKED.replace("hits++", "step")));
    assert_eq!(editor.settle(), "race-free");
}

#[test]
fn a_burst_of_keystrokes_is_applied_in_order() {
    let folder = two_files();
    let mut editor = editing_counter(&folder);
    editor.replace("counter.c", "hits++;", "");
    let start = COUNTER.find("hits++").unwrap();
    let typed = format!("/* {} */ {LOCKED}", "word ".repeat(200));
    for (index, key) in typed.char_indices() {
        editor.splice("counter.c", start + index..start + index, &key.to_string());
    }
    assert_eq!(editor.settle(), "race-free");
    assert_has(&editor.hover("counter.c", "hits++"), "protected by mutex `lock`");

    let all = editor.heard("textDocument/publishDiagnostics");
    let versions: Vec<_> = all.iter().filter_map(|it| it["version"].as_u64()).collect();
    assert!(versions.is_sorted());
    assert_eq!(versions.last(), Some(&(typed.len() as u64 + 2)));
}

#[test]
fn a_half_typed_function_leaves_the_other_findings_in_place() {
    let folder = two_files();
    let mut editor = editing_counter(&folder);
    // It is typed above `count`, so an open brace or bracket could swallow that.
    let start = COUNTER.find("\nvoid count").unwrap();
    let function = "int twice(int n) { if (n > 0) { return n * 2; } return f(\"n\", a[0]); }";
    let mut was_incomplete = false;
    for (index, key) in function.char_indices() {
        editor.splice("counter.c", start + index..start + index, &key.to_string());
        let state = editor.settle();
        let (gaps, rest): (Vec<_>, Vec<_>) =
            editor.marks().into_iter().partition(|it| it.ends_with("incomplete"));
        assert_eq!(rest, RACE, "after typing {:?}", &function[..=index]);
        assert_eq!(state == "incomplete", !gaps.is_empty());
        was_incomplete |= !gaps.is_empty();
    }
    assert!(was_incomplete);
}

#[test]
fn a_half_typed_statement_is_shown_as_incomplete() {
    let folder = two_files();
    let mut editor = editing_counter(&folder);
    editor.open("main.c", MAIN);
    editor.replace("main.c", "return seen;", "if (seen >");
    assert_eq!(editor.settle(), "incomplete");
    assert_has(text(&editor.status["message"]), "main.c:1");
    let marks = editor.marks();
    assert!(RACE.iter().all(|race| marks.contains(&race.to_string())), "{marks:?}");
    assert!(editor.diagnostics("main.c").iter().any(|it| it["code"] == "incomplete"));

    editor.replace("main.c", "if (seen >", "return seen;");
    assert_eq!(editor.settled_marks(), RACE);
}

/// Only a build with debug assertions can be asked to panic.
#[cfg(debug_assertions)]
#[test]
fn a_panic_is_shown_and_the_next_edit_recovers() {
    let folder = two_files();
    let mut command = folder.command("lsp");
    command.env("RACELENS_PANIC_ON", "tripwire");
    let mut editor = Editor::launch(&folder, command, json!({}));
    editor.open("counter.c", COUNTER);
    assert_eq!(editor.settled_marks(), RACE);

    editor.replace("counter.c", "hits++;", "hits++; // tripwire");
    assert_eq!(editor.settle(), "error");
    assert_has(text(&editor.heard("window/showMessage")[0]["message"]), "internal error");
    assert_eq!(editor.marks(), ["counter.c:1 incomplete"]);

    editor.replace("counter.c", "tripwire", "fine");
    assert_eq!(editor.settled_marks(), RACE);
}
