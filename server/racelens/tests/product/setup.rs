//! The first run: flags from the command line, and advice where a project is not set up.

use serde_json::json;

use crate::support::*;

#[test]
fn flags_come_from_a_named_database_and_after_two_dashes() {
    let program = RACY.replace("/* join */", "\n#if JOIN\npthread_join(thread, NULL);\n#endif");
    let database =
        |flag| json!([{"directory": "../..", "file": "a.c", "command": flag}]).to_string();
    let folder = Folder::with(&[
        ("a.c", &program),
        ("out/joins/compile_commands.json", &database("cc -DJOIN")),
        ("out/plain/compile_commands.json", &database("cc")),
    ]);
    for (arguments, status) in [
        ("a.c", 1),
        ("a.c -- -std=gnu11 -D JOIN", 0),
        ("-p out/plain", 1),
        ("-p out/joins", 0),
        ("a.c -p out/joins/compile_commands.json", 0),
        ("-p out/joins -DJOIN -- -UJOIN", 1),
        ("a.c -p out", 2),
    ] {
        folder.run(&format!("check {arguments}")).expect(status);
    }
    assert_has(&folder.run("explain a.c:6 -p out/joins").expect(0), "No race");
}

#[test]
fn the_short_format_has_a_line_for_each_finding_and_problem() {
    let folder = two_files();
    let output = folder.run("check --format short").expect(1);
    assert!(output.starts_with("counter.c:7:5: warning: data race on `hits`"), "{output}");
    assert!(output.ends_with("main.c:12 [data-race]\n") && output.lines().count() == 1, "{output}");
    folder.write("b.c", "#include <gone.h>");
    let last = "b.c:1:10: error: cannot find the header `gone.h` [incomplete]";
    assert_eq!(folder.run("check --format short").expect(2).lines().last(), Some(last));
}

#[test]
fn missing_headers_get_a_few_lines_and_the_command_for_the_build_system() {
    for (marker, command) in [
        ("CMakeLists.txt", "cmake -B build"),
        ("meson.build", "meson setup build"),
        ("configure", "./configure && "),
        ("Makefile", "bear -- make"),
        ("README", "compile_flags.txt"),
    ] {
        let folder = Folder::with(&[(marker, "")]);
        for n in 0..30 {
            let source = format!("#include <config.h>\n#include <h{n}.h>\ntype{n} f{n}(void) {{}}");
            folder.write(&format!("{n}.c"), source);
        }
        let output = folder.run("check").expect(2);
        assert!(output.lines().count() <= 40, "{output}");
        assert_has(&output, "missing headers: `config.h` (30 files), ");
        assert_has(&output, command);
    }
}

#[test]
fn the_editor_gives_the_advice_once() {
    let folder = Folder::with(&[("a.c", "#include <config.h>"), ("meson.build", "")]);
    let mut editor = Editor::start(&folder);
    editor.settle();
    editor.open("a.c", "#include <config.h>\n#include <other.h>");
    editor.settle();
    let [message] = editor.heard("window/showMessage")[..] else { panic!("{:#?}", editor.log) };
    assert_has(text(&message["message"]), "meson setup build");
}

#[test]
fn following_the_advice_on_another_platforms_files_completes_the_verdict() {
    let folder = two_files();
    folder.write("os/win32.c", "#include <Windows.h>\nvoid count(void) { DWORD n; }");
    folder.write("darwin.c", "#include <mach/mach.h>\nkern_return_t now(void) {}");
    let output = folder.run("check").expect(2);
    let advice = output.lines().find(|line| line.contains("another platform")).expect(&output);
    folder.write("racelens.toml", advice.split_once("racelens.toml: ").unwrap().1);
    assert_eq!(folder.races(""), ["counter.c:7:5", "main.c:12:16"]);

    let mut editor = Editor::start(&folder);
    editor.open("darwin.c", &folder.read("darwin.c"));
    assert_eq!(editor.settle(), "may-race");
}

#[test]
fn of_many_unrelated_projects_the_editor_reads_those_with_an_open_file() {
    let folder = Folder::with(&[("one/Makefile", ""), ("two/meson.build", ""), ("two/a.c", RACY)]);
    for (name, text) in [("main.c", MAIN), ("counter.h", HEADER), ("src/counter.c", COUNTER)] {
        folder.write(&format!("one/{name}"), text);
    }
    let first = ["one/main.c:12 data-race", "one/src/counter.c:7 data-race"];
    let mut small = Editor::start(&folder);
    assert_eq!(small.settled_marks().len(), 4);

    std::fs::rename(folder.path(".git"), folder.path("one/.git")).unwrap();
    (0..201).for_each(|n| folder.write(&format!("two/{n}.c"), ""));
    let mut editor = Editor::start(&folder);
    editor.open("one/counter.h", HEADER);
    assert_eq!(editor.settled_marks(), first);
    editor.open("two/a.c", RACY);
    assert_eq!(editor.settled_marks().len(), 4);
}
