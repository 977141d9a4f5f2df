//! Which files make up a program or a library, and what is said of code that is not read.

use serde_json::{Value, json};

use crate::support::*;

/// Two threads count between `take` and `give`, which other files define.
const APP: &str = "#include <pthread.h>
    void take(void), give(void);
    static int n;
    static void *work(void *arg) { take(); n++; give(); return arg; }
    int main(void) { pthread_t t; pthread_create(&t, 0, work, 0); work(0); }";
const LOCKS: &str = "#include <pthread.h>
    static pthread_mutex_t m = PTHREAD_MUTEX_INITIALIZER;
    void take(void) { pthread_mutex_lock(&m); }
    void give(void) { pthread_mutex_unlock(&m); }";
const NO_LOCKS: &str = "void take(void) {} void give(void) {}";
const TOOL: &str = "void take(void), give(void); int main(void) { take(); give(); }";

/// Only a caller of `note` from outside races.
const NOTES: &str = "#include <pthread.h>
    static pthread_mutex_t m = PTHREAD_MUTEX_INITIALIZER;
    static int last;
    void note(int n) { last = n; }
    EXPORT void note_safely(int n) { pthread_mutex_lock(&m); note(n); pthread_mutex_unlock(&m); }";
const NOTES_USER: &str = "void note(int); int main(void) { note(1); }";

fn notes() -> String {
    NOTES.replace("EXPORT", "__attribute__((visibility(\"default\")))")
}

/// The report with these commands as the database, which is the same in the opposite order.
fn built(folder: &Folder, commands: &[&str]) -> Value {
    let entry = |command: &&str| {
        let words = || command.split(' ').skip(1);
        let source = words().find(|it| [".c", ".cpp", ".S"].iter().any(|end| it.ends_with(end)));
        json!({"directory": ".", "file": source.or(words().last()), "command": command})
    };
    let mut entries: Vec<_> = commands.iter().map(entry).collect();
    let [report, reversed] = [(); 2].map(|()| {
        folder.write("compile_commands.json", json!(entries).to_string());
        entries.reverse();
        folder.report("--show all")
    });
    assert_eq!(report, reversed);
    report
}

/// `race-free`, `race`, or the files that are not read.
fn answer(report: &Value) -> String {
    assert_eq!(report["skipped"], json!([]));
    let unread: Vec<_> = items(&report["unread"]).iter().map(|it| text(&it["file"])).collect();
    match (text(&report["verdict"]), items(&report["findings"])) {
        ("may-race", _) if !unread.is_empty() => unread.join(" "),
        ("may-race", [_, ..]) => "race".to_owned(),
        (verdict, _) => verdict.to_owned(),
    }
}

fn back_ends() -> Folder {
    Folder::with(&[("app.c", APP), ("locks.c", LOCKS), ("none.c", NO_LOCKS), ("tool.c", TOOL)])
}

#[test]
fn a_file_that_nothing_needs_changes_nothing_and_is_counted() {
    for spare in
        ["void note(int); void spare(void) { note(2); }", "int n; void spare(void) { n++; }"]
    {
        let folder = Folder::with(&[("main.c", NOTES_USER), ("notes.c", &notes()), ("a.c", spare)]);
        for report in [
            folder.report("--show all"),
            built(
                &folder,
                &["cc -c -fPIC main.c", "cc -c -fPIC notes.c", "cc -c -fPIC -o x/a.o a.c"],
            ),
        ] {
            assert_eq!(answer(&report), "race-free");
            assert_eq!(report["unreached_functions"], 2);
        }
    }
}

#[test]
fn a_file_that_is_found_without_a_call_is_linked() {
    let counts = "extern int hits; void extra(void) { hits++; }";
    let folder = Folder::with(&[("a.c", &joined()), ("b.c", counts)]);
    assert_eq!(answer(&folder.report("--show all")), "race-free");
    folder.write("racelens.toml", "entry-points = ['extra']");
    assert_eq!(answer(&folder.report("--show all")), "race");
}

#[test]
fn a_library_that_the_build_shows_is_entered_beside_its_programs() {
    let folder = Folder::with(&[("main.c", NOTES_USER), ("notes.c", &notes())]);
    folder.write("plugin.c", "int n; void run(void) { n++; }");
    for (commands, expected) in [
        (&["cc -c -fPIC notes.c"][..], "race-free"),
        (&["cc -c notes.c", "ar rc libn.a notes.o"], "race-free"),
        (&["cc -c notes.c", "cc -shared -o libn.so notes.o"], "race"),
        (&["cc -shared notes.c -o libn.so"], "race"),
        (&["cc -c -Dn_EXPORTS -o CMakeFiles/n.dir/notes.c.o notes.c"], "race"),
        (&["cc -c -o libn.so.1.p/notes.c.o notes.c"], "race"),
        (&["cc -c -o libn.a.p/notes.c.o notes.c"], "race-free"),
        (&["cc -c notes.c", "cc -c plugin.c"], "race-free"),
        (&["cc -c notes.c", "cc -c -fPIC plugin.c"], "race"),
        (&["cc -c notes.c", "cc -c plugin.c", "ar rc libp.a plugin.o"], "race"),
    ] {
        let report = built(&folder, &[&["cc -c main.c"], commands].concat());
        assert_eq!(answer(&report), expected, "{commands:?}");
    }
}

#[test]
fn a_library_is_entered_through_what_it_exports() {
    let folder = Folder::with(&[("notes.c", &notes())]);
    folder.write("safe.map", "V1 { global: *_safely; local: *; };");
    folder.write("all.map", "{ global: note*; local: *; };");
    folder.write("link.rsp", "--version-script=safe.map");
    for (commands, expected) in [
        (&["cc -c notes.c"][..], "race"),
        (&["cc -c -fvisibility=hidden notes.c"], "race-free"),
        (
            &["cc -c notes.c", "cc -shared -Wl,--version-script=safe.map -o n.so notes.o"],
            "race-free",
        ),
        (&["cc -c notes.c", "cc -shared -Wl,--version-script,all.map -o n.so notes.o"], "race"),
        (&["cc -shared -Xlinker @link.rsp -o n.so notes.c"], "race-free"),
    ] {
        assert_eq!(answer(&built(&folder, commands)), expected, "{commands:?}");
    }
    let object = "CMakeFiles/n.dir/notes.c.o";
    folder.write("CMakeFiles/n.dir/link.txt", format!("cc -shared -Wl,@link.rsp -o n.so {object}"));
    assert_eq!(answer(&built(&folder, &[&format!("cc -c -o {object} notes.c")])), "race-free");

    folder.write("notes.c", notes() + "__asm__(\".symver note, old_safely@V1\");");
    assert_eq!(answer(&folder.report("--show all")), "race");
    folder.write("notes.c", NOTES.replace("EXPORT", ""));
    assert_eq!(answer(&built(&folder, &["cc -c -fvisibility=hidden notes.c"])), "race");
}

#[test]
fn two_definitions_are_both_named() {
    let folder = back_ends();
    let report = folder.report("");
    assert_eq!(answer(&report), "none.c");
    assert_has(text(&report["unread"][0]["message"]), "locks.c");
    assert_has(&folder.run("check").expect(0), "exclude = [\"none.c\"]");
    folder.write("racelens.toml", "exclude = ['none.c']");
    assert_eq!(answer(&folder.report("")), "race-free");

    let nearer = Folder::with(&[("src/app.c", APP), ("src/l.c", LOCKS), ("port/l.c", NO_LOCKS)]);
    assert_eq!(answer(&nearer.report("")), "port/l.c");
    nearer.write("port/tool.c", TOOL);
    assert_eq!(answer(&nearer.report("")), "race-free");

    let copied = Folder::with(&[("app.c", APP), ("l.c", LOCKS), (".old/l.c", NO_LOCKS)]);
    assert_eq!(answer(&copied.report("")), ".old/l.c");

    let user = "void take(void), give(void); int n; void count(void) { take(); n++; give(); }";
    let library = Folder::with(&[("a.c", user), ("locks.c", LOCKS), ("none.c", NO_LOCKS)]);
    assert_eq!(answer(&library.report("")), "none.c");
}

#[test]
fn link_commands_and_outputs_say_which_definition_counts() {
    let folder = back_ends();
    let compiled = ["cc -c app.c", "cc -c locks.c", "cc -c none.c"];
    for (links, expected) in [
        (&["cc -o app app.o locks.o"][..], "race-free"),
        (&["cc -o app app.o none.o"], "race"),
        (&["cc -o a app.o locks.o", "cc -o b app.o none.o"], "race"),
        (&[": && ar qc libl.a locks.o && :", "cc -L. -o app app.o -ll"], "race-free"),
    ] {
        assert_eq!(answer(&built(&folder, &[&compiled, links].concat())), expected, "{links:?}");
    }
    for prefix in ["CMakeFiles/NAME.dir/", "NAME.p/", "NAME-"] {
        for (own, other, expected) in [("locks", "none", "race-free"), ("none", "locks", "race")] {
            let commands =
                [("x", "app"), ("x", own), ("y", "tool"), ("y", other)].map(|(to, file)| {
                    format!("cc -c -o {}{file}.o {file}.c", prefix.replace("NAME", to))
                });
            let report = built(&folder, &commands.each_ref().map(String::as_str));
            assert_eq!(answer(&report), expected, "{commands:?}");
        }
    }
}

#[test]
fn a_file_that_is_compiled_twice_is_two_units() {
    let both = format!("#ifdef THREADS\n{LOCKS}\n#else\n{NO_LOCKS}\n#endif");
    let folder = Folder::with(&[("app.c", APP), ("l.c", &both), ("tool.c", TOOL)]);
    let twice = ["cc -c -o 1.o l.c", "cc -c -o 2.o -DTHREADS l.c"];
    for (commands, expected) in [
        (&["cc -c -DTHREADS app.c", "cc -c tool.c"][..], "race-free"),
        (&["cc -c app.c", "cc -c -DTHREADS tool.c"], "race"),
        (&["cc -c -DTHREADS app.c"], "l.c"),
        (&["cc -c app.c", "cc -o app app.o 2.o"], "race-free"),
    ] {
        assert_eq!(answer(&built(&folder, &[&twice, commands].concat())), expected, "{commands:?}");
    }
    let alike = ["cc -c app.c", "cc -c -DTHREADS l.c", "cc -c -DTHREADS -DPIC -fPIC -o l.lo l.c"];
    assert_eq!(answer(&built(&folder, &alike)), "race-free");

    let optional = RACY.replace("/* join */", "\n#if JOIN\npthread_join(thread, NULL);\n#endif");
    let folder = Folder::with(&[("a.c", &optional)]);
    assert_eq!(answer(&built(&folder, &["cc -c -DJOIN a.c", "cc -c -o b.o a.c"])), "race");
}

#[test]
fn code_in_another_language_is_named_and_rules_out_a_proof() {
    let folder = Folder::with(&[("a.c", &joined()), ("data.S", ".globl logo\nlogo: .byte 1")]);
    assert_eq!(answer(&folder.report("")), "race-free");
    folder.write("pool.cpp", "");
    folder.write("swap.S", "swap:\n\tret");
    assert_eq!(answer(&folder.report("")), "pool.cpp swap.S");
    assert_has(&folder.run("check").expect(0), "2 files not read");
    assert_has(&folder.run("check --format sarif").expect(0), "pool.cpp");

    let mut editor = Editor::start(&folder);
    assert_eq!(editor.settle(), "may-race");
    assert_eq!(editor.diagnostics("pool.cpp")[0]["code"], "unread");

    for (command, expected) in [
        ("cc -c data.S", "race-free"),
        ("cc -c swap.S", "swap.S"),
        ("c++ -c pool.cpp", "pool.cpp"),
        ("cc -c -x c++ b.c", "b.c"),
    ] {
        assert_eq!(answer(&built(&folder, &["cc -c a.c", command])), expected);
    }
}

#[test]
fn a_merged_file_keeps_the_meaning_of_fortified_calls() {
    let wrappers = r#"
        int __sprintf_chk(char *, int, unsigned long, const char *, ...);
        long __read_alias(int, void *, unsigned long) __asm__("read");
        #define COPY extern inline __attribute__((always_inline, gnu_inline))
        COPY long read(int from, void *to, unsigned long n) { return __read_alias(from, to, n); }
        COPY int show(char *to, const char *format, ...) {
            return __sprintf_chk(to, 1, 9, format, __builtin_va_arg_pack());
        }
        char name[4];
        int hits;"#;
    for (call, expected) in [
        ("read(0, name, 4)", "race"),
        ("show(own, \"%s\", name)", "race"),
        ("show(own, \"\")", "race-free"),
    ] {
        let program = RACY.replace("int hits;", wrappers).replace("hits++;", "name[0] = 1;");
        let program = program.replace("/* join */", &format!("char own[9]; {call};"));
        let report = Folder::with(&[("a.c", &program)]).report("--show all");
        assert_eq!(answer(&report), expected, "{call}");
    }
}
