//! Hover, code lenses, inlay hints and settings.

use serde_json::{Value, json};

use crate::support::*;

fn editing(folder: &Folder, name: &str) -> Editor {
    let mut editor = Editor::start(folder);
    editor.open(name, &folder.read(name));
    editor.settle();
    editor
}

fn whole(editor: &Editor, name: &str) -> Value {
    editor.at(name, editor.text(name))
}

#[test]
fn hover_on_a_statement_shows_its_threads_and_locks() {
    let folder = two_files();
    let mut editor = editing(&folder, "main.c");
    let hover = editor.hover("main.c", "int seen");
    assert_has(&hover, "`main`");
    assert_has(&hover, "`lock`");
    assert!(!editor.hover("main.c", "return seen").contains("`lock`"));
    assert_eq!(editor.hover("main.c", "#include"), "");
}

#[test]
fn hover_on_an_access_links_to_the_others() {
    let folder = two_files();
    let hover = editing(&folder, "counter.c").hover("counter.c", "hits++");
    assert_has(&hover, "**Data race on `hits`**");
    assert_has(&hover, "[main.c:12](main.c#L12,16): races with read in thread `main`");
}

#[test]
fn an_update_is_compared_with_itself_only_where_two_threads_run_it() {
    let folder = two_files();
    folder.replace("counter.c", "hits++;", LOCKED);
    let itself = "[counter.c:7]";
    assert!(!editing(&folder, "counter.c").hover("counter.c", "hits++").contains(itself));
    folder.replace("main.c", "pthread_mutex_lock", "count(); pthread_mutex_lock");
    assert_has(&editing(&folder, "counter.c").hover("counter.c", "hits++"), itself);
}

#[test]
fn hover_on_a_declaration_says_what_guards_it() {
    let folder = two_files();
    let mut editor = editing(&folder, "counter.c");
    let hover = editor.hover("counter.c", "hits;");
    assert_has(&hover, "guarded by mutex `lock`");
    assert_has(&hover, "[counter.c:7](counter.c#L7,5): unguarded");
    editor.replace("counter.c", "hits++;", LOCKED);
    assert!(!editor.hover("counter.c", "hits;").contains("unguarded"));
}

#[test]
fn hover_on_a_field_says_what_guards_it() {
    let folder = two_files();
    folder.replace("counter.h", "extern int hits;", "extern struct totals { int hits; } all;");
    folder.replace("counter.c", "int hits;", "struct totals all;");
    folder.replace("counter.c", "hits++", "all.hits++");
    folder.replace("main.c", "hits", "all.hits");
    let hover = editing(&folder, "counter.h").hover("counter.h", "hits;");
    assert_has(&hover, "guarded by mutex `lock`");
    assert_has(&hover, "[counter.c:7]");
}

#[test]
fn hover_says_when_nothing_reaches_a_function() {
    let folder =
        Folder::with(&[("a.c", &format!("{RACY}static void idle(void) {{ hits = 7; }}\n"))]);
    assert_has(&editing(&folder, "a.c").hover("a.c", "hits = 7"), "nothing reaches `idle`");
    assert_eq!(folder.report("")["unreached_functions"], 1);
}

#[test]
fn hover_gives_the_status_of_an_assertion() {
    let program = "#include <assert.h>\nint n = 1;\n\
        int main(int argc, char **argv) {\nassert(n == 1);\nassert(argc == 2);\n}\n";
    let folder = Folder::with(&[("a.c", program)]);
    let mut editor = editing(&folder, "a.c");
    assert_has(&editor.hover("a.c", "assert(n"), "Assertion holds");
    assert_has(&editor.hover("a.c", "assert(argc"), "Assertion unknown");
}

#[cfg(unix)]
#[test]
fn a_files_name_stays_text_in_markdown() {
    let name = "![x](y)<b>.c";
    let folder = Folder::with(&[(name, RACY)]);
    let hover = editing(&folder, name).hover(name, "hits++");
    assert_has(&hover, r"[\!\[x\](y)\<b\>.c:14](");
    assert!(!hover.contains("<b>") && !hover.contains("![x](y)"), "{hover}");
}

#[test]
fn lenses_name_the_threads_of_each_function() {
    let folder = Folder::with(&[("a.c", &format!("{RACY}static void idle(void) {{}}\n"))]);
    let mut editor = editing(&folder, "a.c");
    let lenses = editor.request("textDocument/codeLens", whole(&editor, "a.c"));
    let titles: Vec<_> = items(&lenses).iter().map(|it| text(&it["command"]["title"])).collect();
    assert_eq!(titles, ["runs in worker", "runs in main", "not reached"]);
    assert_eq!(lenses[0]["range"], editor.range_of("a.c", "worker"));

    editor.configure(json!({"codeLens": false}));
    assert_eq!(editor.request("textDocument/codeLens", whole(&editor, "a.c")), json!([]));
}

#[test]
fn inlay_hints_are_off_until_asked_for_and_show_where_locks_change() {
    let folder = two_files();
    let mut editor = editing(&folder, "main.c");
    assert_eq!(editor.request("textDocument/inlayHint", whole(&editor, "main.c")), json!([]));
    editor.configure(json!({"inlayHints": true}));
    let hints = editor.request("textDocument/inlayHint", whole(&editor, "main.c"));
    let end_of = |call| editor.range_of("main.c", call)["end"].clone();
    let positions: Vec<_> = items(&hints).iter().map(|it| it["position"].clone()).collect();
    assert_eq!(positions, [end_of("_lock(&lock);"), end_of("_unlock(&lock);")]);
    assert_ne!(hints[0]["label"], hints[1]["label"]);
}

#[test]
fn a_possible_finding_is_a_hint_that_a_setting_hides() {
    let folder = Folder::with(&[("a.c", POSSIBLE)]);
    let mut editor = editing(&folder, "a.c");
    assert_eq!(editor.diagnostics("a.c")[0]["severity"], 4);
    assert_eq!(editor.status["likely"], 0);
    editor.configure(json!({"show": "likely"}));
    assert_eq!(editor.settle(), "may-race");
    assert_eq!(editor.marks(), [""; 0]);
}

#[test]
fn long_lists_are_cut_and_counted() {
    let folder = Folder::with(&[("a.c", &RACY.replace("/* join */", &"hits = 1;\n".repeat(300)))]);
    let mut editor = editing(&folder, "a.c");
    let related = items(&editor.diagnostics("a.c")[0]["relatedInformation"]);
    let messages: Vec<_> = related.iter().map(|it| text(&it["message"])).collect();
    assert!(messages.len() < 20, "{messages:#?}");
    assert_has(&messages.join("\n"), "more conflicting accesses");
    assert_has(&editor.hover("a.c", "hits++"), "more accesses");
}
