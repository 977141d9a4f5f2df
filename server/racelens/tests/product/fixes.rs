//! Quick fixes: what they write, that it works, and when they are withheld.

use serde_json::Value;

use crate::support::*;

const SUPPRESS: &str = "Suppress this data-race finding with a reason";

fn editing(folder: &Folder, name: &str) -> Editor {
    let mut editor = Editor::start(folder);
    editor.open(name, &folder.read(name));
    editor.settle();
    editor
}

fn fixes(editor: &mut Editor, name: &str, part: &str) -> Vec<Value> {
    items(&editor.request("textDocument/codeAction", editor.at(name, part))).to_vec()
}

fn titles(folder: &Folder, name: &str, part: &str) -> Vec<String> {
    let fixes = fixes(&mut editing(folder, name), name, part);
    fixes.iter().map(|it| text(&it["title"]).to_owned()).collect()
}

fn apply(editor: &mut Editor, name: &str, fix: &Value) {
    for edit in items(&fix["edit"]["changes"][editor.uri(name)]).iter().rev() {
        let [start, end] = ["start", "end"].map(|side| {
            let number = |key| edit["range"][side][key].as_u64().unwrap() as usize;
            let lines = editor.text(name).split_inclusive('\n').take(number("line"));
            lines.map(str::len).sum::<usize>() + number("character")
        });
        editor.splice(name, start..end, text(&edit["newText"]));
    }
}

/// Applies the preferred fix at `part`, which must put `new` in the place of `old` and leave no race.
#[track_caller]
fn assert_cured(program: &str, part: &str, old: &str, new: &str) {
    let folder = Folder::with(&[("a.c", program)]);
    let mut editor = editing(&folder, "a.c");
    let fix = fixes(&mut editor, "a.c", part).remove(0);
    assert_eq!(fix["isPreferred"], true, "for {old}");
    apply(&mut editor, "a.c", &fix);
    assert_eq!(editor.text("a.c"), program.replace(old, new));
    assert_eq!(editor.settle(), "race-free");
}

/// A queue with its own lock, and a function of the worker's with this body.
fn queue(body: &str) -> String {
    format!(
        "#include <pthread.h>
#include <unistd.h>
#define HOLD(q) pthread_mutex_lock(&(q)->mutex)
#define DROP(q) pthread_mutex_unlock(&(q)->mutex)
struct queue {{ pthread_mutex_t mutex; int count, last; }} jobs;
static int take(struct queue *from) {{
    {body}
}}
static void *worker(void *arg) {{ take(arg); return arg; }}
static void put(struct queue *to) {{ HOLD(to); to->count += to->last; to->last = 1; DROP(to); }}
int main(void) {{
    pthread_t thread;
    pthread_create(&thread, NULL, worker, &jobs);
    put(&jobs);
    return pthread_join(thread, NULL);
}}
"
    )
}

#[test]
fn a_global_lock_of_another_file_is_taken() {
    let lines = "pthread_mutex_lock(&lock);\n    hits++;\n    pthread_mutex_unlock(&lock);";
    let braced = format!("if (1) {{ {LOCKED} }}");
    for (before, after) in [("hits++;", lines), ("if (1) hits++;", &braced)] {
        let folder = two_files();
        folder.replace("counter.c", "hits++;", before);
        let mut editor = editing(&folder, "counter.c");
        let fix = fixes(&mut editor, "counter.c", "hits++").remove(0);
        assert_eq!(fix["title"], "Guard with pthread_mutex_lock(&lock)");
        apply(&mut editor, "counter.c", &fix);
        assert_eq!(editor.text("counter.c"), COUNTER.replace("hits++;", after));
        assert_eq!(editor.settle(), "race-free");
    }
}

#[test]
fn an_objects_own_lock_is_taken_by_the_projects_macros_and_released_on_every_way_out() {
    for (old, new) in [
        (
            "from->count--;\n    from->last = 0;\n    return 0;",
            "HOLD(from);\n    from->count--;\n    from->last = 0;\n    DROP(from);\n    return 0;",
        ),
        (
            "if (!from->count) return 1;\n    from->count--;\n    return 0;",
            "HOLD(from);\n    if (!from->count) { DROP(from); return 1; }\n    from->count--;\n    DROP(from);\n    return 0;",
        ),
        (
            "return from->count--;",
            "HOLD(from);\n    int result = from->count--;\n    DROP(from);\n    return result;",
        ),
        (
            "from->count--;\n    sleep(1);\n    from->count++; // back\n    return 0;",
            "HOLD(from);\n    from->count--;\n    DROP(from);\n    sleep(1);\n    HOLD(from);\n    from->count++; // back\n    DROP(from);\n    return 0;",
        ),
    ] {
        assert_cured(&queue(old), "from->count", old, new);
    }
}

#[test]
fn no_lock_is_held_while_waiting_for_another_thread() {
    for body in
        ["while (from->count < 1) {} return from->last = 0;", "return from->count = sleep(1);"]
    {
        let titles = titles(&Folder::with(&[("a.c", &queue(body))]), "a.c", "from->count");
        assert!(titles.iter().all(|it| !it.starts_with("Guard")), "{titles:?} for {body}");
    }
}

#[test]
fn no_lock_is_taken_that_would_deadlock() {
    let body = "pthread_mutex_lock(&outer); from->count--; return pthread_mutex_unlock(&outer);";
    let program = queue(body).replace("static int take", "pthread_mutex_t outer;\nstatic int take");
    assert_eq!(
        titles(&Folder::with(&[("a.c", &program)]), "a.c", "from->count")[0],
        "Guard with HOLD(from)"
    );
    let inverted = program.replace(
        "DROP(to); }",
        "pthread_mutex_lock(&outer); pthread_mutex_unlock(&outer); DROP(to); }",
    );
    assert_eq!(titles(&Folder::with(&[("a.c", &inverted)]), "a.c", "from->count")[0], SUPPRESS);
}

#[test]
fn a_lock_is_withheld_where_it_would_not_compile_or_not_be_released() {
    for statement in [
        "\n#define OR_LEAVE(x) do { if (x) return; } while (0)\nOR_LEAVE(hits++);",
        "int lock = 0; hits++;",
    ] {
        let folder = two_files();
        folder.replace("counter.c", "hits++;", statement);
        assert_eq!(
            titles(&folder, "counter.c", "hits++"),
            ["Make `hits` atomic", SUPPRESS],
            "for {statement}"
        );
    }
    let folder = two_files();
    folder.replace("main.c", "pthread_mutex_lock(&lock)", "enter()");
    folder.replace(
        "main.c",
        "int main",
        "void enter(void) { pthread_mutex_lock(&lock); }\nint main",
    );
    assert_eq!(titles(&folder, "counter.c", "hits++")[0], "Make `hits` atomic");
    folder.replace("counter.h", "void count", "void enter(void);\nvoid count");
    assert_eq!(titles(&folder, "counter.c", "hits++")[0], "Guard with enter()");
}

#[test]
fn another_lock_of_the_same_name_is_never_taken() {
    let folder = two_files();
    folder.replace("counter.h", "extern pthread_mutex_t lock;", "static pthread_mutex_t lock;");
    folder.replace("counter.c", "pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;", "");
    let mut editor = editing(&folder, "counter.c");
    let fix = fixes(&mut editor, "counter.c", "hits++").remove(0);
    assert_eq!(fix["title"], "Make `hits` atomic");
    assert_eq!(fix["edit"]["changes"][editor.uri("counter.h")][0]["newText"], "_Atomic ");
}

#[test]
fn a_counter_is_made_atomic_unless_that_would_hide_a_bug_or_not_compile() {
    assert_cured(RACY, "hits++", "int hits;", "_Atomic int hits;");
    for (old, new) in [
        ("hits++", "hits = hits + 1"),
        ("return arg", "return &hits"),
        ("int hits", "int misses, hits"),
    ] {
        let folder = Folder::with(&[("a.c", &RACY.replace(old, new))]);
        assert_eq!(titles(&folder, "a.c", "return hits"), [SUPPRESS], "for {new}");
    }
}

#[test]
fn a_scratch_static_becomes_thread_local_but_a_total_does_not() {
    let program = RACY.replace("return hits;", "return !worker(0);");
    let scratch = program.replace("hits++;", "static char name[8]; name[0] = 1;");
    assert_cured(&scratch, "name[0]", "static char", "static _Thread_local char");
    let total = program.replace("hits++;", "static double total; total += 1;");
    assert_eq!(titles(&Folder::with(&[("a.c", &total)]), "a.c", "total +="), [SUPPRESS]);
}

#[test]
fn an_initialisation_moves_before_the_creation() {
    let (creation, write) =
        ("    pthread_create(&thread, NULL, worker, NULL);\n", "    name = \"one\";\n");
    let program = format!(
        "#include <pthread.h>
#include <unistd.h>
char *name;
void *worker(void *arg) {{ return name; }}
int main(void) {{
    pthread_t thread;
{creation}{write}}}
"
    );
    assert_cured(&program, "name = ", &format!("{creation}{write}"), &format!("{write}{creation}"));
    for (old, new) in [("    name =", "    sleep(1);\n    name ="), ("\"one\"", "(char *)thread")] {
        let folder = Folder::with(&[("a.c", &program.replace(old, new))]);
        assert_eq!(titles(&folder, "a.c", "name = "), [SUPPRESS], "for {new}");
    }
}

#[test]
fn a_trial_leaves_no_trace() {
    let folder = two_files();
    let mut editor = editing(&folder, "counter.c");
    let marks = editor.marks();
    assert_eq!(fixes(&mut editor, "counter.c", "hits++").len(), 2);
    editor.open("main.c", &folder.read("main.c"));
    assert_eq!(editor.settled_marks(), marks);
}

#[test]
fn the_suppression_fix_hides_the_race_but_proves_nothing() {
    let folder = two_files();
    let mut editor = editing(&folder, "counter.c");
    let fix = fixes(&mut editor, "counter.c", "hits++").pop().unwrap();
    apply(&mut editor, "counter.c", &fix);
    assert_has(editor.text("counter.c"), "{\n    // racelens: ignore(data-race) ");
    assert_eq!(editor.settle(), "may-race");
    assert_eq!(editor.marks(), [""; 0]);

    editor.replace("counter.c", "hits++;", LOCKED);
    assert_eq!(editor.settled_marks(), ["counter.c:7 unused-suppression"]);
}
