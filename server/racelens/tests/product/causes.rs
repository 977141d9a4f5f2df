//! What is left unproved, what is shown as one finding, and the names in it.

use serde_json::{Value, json};

use crate::support::*;

fn messages(report: &Value) -> Vec<&str> {
    items(&report["findings"]).iter().map(|it| text(&it["message"])).collect()
}

#[test]
fn each_possible_finding_has_a_cause_of_the_list() {
    let two = POSSIBLE.replace("int events;", "int events, errors;");
    let folder = Folder::with(&[("a.c", &two.replace("events++;", "events++; errors++;"))]);
    let (report, listed) =
        (folder.report("--show all"), folder.run("unproved --format json").json());
    assert_eq!(report["causes"], listed["causes"]);
    let [cause] = items(&report["causes"]) else { panic!("{report:#}") };
    assert_eq!((&cause["line"], &cause["findings"]), (&json!(10), &json!(2)));
    assert!(items(&report["findings"]).iter().all(|it| it["cause"] == cause["id"]));
    assert_has(&folder.run("unproved").expect(0), "a.c:10:5: 2 findings: `subscribe` is assumed");
    assert_eq!(
        Folder::with(&[("a.c", RACY)]).run("unproved").expect(0),
        "0 causes of 0 possible findings\n"
    );
}

#[test]
fn the_setting_of_a_cause_settles_it_and_is_an_assumption() {
    let folder = Folder::with(&[("a.c", POSSIBLE)]);
    folder.write("racelens.toml", text(&folder.report("")["causes"][0]["setting"]));
    let report = folder.report("");
    assert_eq!((&report["verdict"], &report["causes"]), (&json!("race-free"), &json!([])));
    assert_has(&report["assumptions"].to_string(), "subscribe");
}

#[test]
fn the_editor_lists_the_causes_and_offers_their_settings() {
    let folder = Folder::with(&[("a.c", POSSIBLE), ("racelens.toml", "version = 1")]);
    let mut editor = Editor::start(&folder);
    editor.open("a.c", POSSIBLE);
    let causes = editor.request("racelens/unproved", json!({}));
    assert_eq!(causes[0]["location"]["range"]["start"]["line"], 9);
    let actions = editor.request("textDocument/codeAction", editor.at("a.c", "events++"));
    let edit = &items(&actions).last().unwrap()["edit"]["changes"][folder.uri("racelens.toml")][0];
    assert_eq!(text(&edit["newText"]).trim(), text(&causes[0]["setting"]).trim());
}

#[test]
fn the_fields_of_one_unlocked_record_are_one_finding() {
    let program = RACY
        .replace("int hits;", "struct { int hits, bytes; } stats; int other;")
        .replace("hits++;", "stats.hits++; stats.bytes++; other++;")
        .replace("return hits;", "return stats.hits + stats.bytes + other;");
    let report = Folder::with(&[("a.c", &program)]).report("");
    assert_eq!(
        messages(&report),
        ["data race on `stats.hits` and `stats.bytes`", "data race on `other`"]
    );
    assert_eq!(items(&report["findings"][0]["sites"]).len(), 4);
}

#[test]
fn locks_and_threads_are_named_past_their_wrappers() {
    let program = "#include <pthread.h>
#include <stdlib.h>
struct pool { int jobs; pthread_mutex_t *guard; } pool;
struct start { void (*work)(void); };
static void take(pthread_mutex_t *lock) { pthread_mutex_lock(lock); }
static void give(pthread_mutex_t *lock) { pthread_mutex_unlock(lock); }
static void drain(void) { take(pool.guard); pool.jobs--; give(pool.guard); }
static void *trampoline(void *start) { ((struct start *)start)->work(); return start; }
int main(void) {
    static struct start start = {drain};
    pthread_t id;
    pool.guard = calloc(1, sizeof *pool.guard);
    pthread_create(&id, NULL, trampoline, &start);
    pool.jobs++;
}";
    let report = Folder::with(&[("a.c", program)]).report("");
    assert_has(
        &report["findings"][0]["sites"].to_string(),
        "in thread `drain`, holding `pool.guard`",
    );
}

#[test]
fn in_a_race_with_many_sites_the_warning_is_where_the_fix_goes() {
    let guarded = "pthread_mutex_lock(&lock);\n".to_owned() + &"hits++;\n".repeat(12);
    let program = RACY.replace("int hits;", "int hits; pthread_mutex_t lock;");
    let program = program.replace("hits++;", &(guarded + "pthread_mutex_unlock(&lock);"));
    let folder = Folder::with(&[("a.c", &program)]);
    let mut editor = Editor::start(&folder);
    editor.open("a.c", &program);
    editor.settle();
    let diagnostics = editor.diagnostics("a.c");
    let severities: Vec<_> =
        diagnostics.iter().map(|it| it["severity"].as_u64().unwrap()).collect();
    assert_eq!(severities, [[2].as_slice(), &[3; 12]].concat());
    assert_has(text(&diagnostics[0]["message"]), "read in thread `main`, holding no lock;");
    assert!(diagnostics.iter().all(|it| items(&it["relatedInformation"]).len() <= 7));

    let hover = editor.hover("a.c", "hits;\n}");
    assert!(hover.len() < 800, "{hover}");
    assert_has(&hover, "racelens explain --all");
    assert_eq!(folder.run("explain a.c:27 --all").expect(0).matches("races with").count(), 12);
}
