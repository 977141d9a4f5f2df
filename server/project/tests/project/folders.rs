//! Projects with no compile database.

use std::process::Command;

use racelens_project::Loader;

use crate::Workspace;

#[test]
fn a_bare_folder_has_every_c_file_that_git_does_not_ignore() {
    Workspace::new(&[
        (".gitignore", "build/\n*.gen.c\n!keep.gen.c"),
        ("a.c", "#include \"config.h\"\n#include <lib/api.h>"),
        ("a.i", "stale"),
        ("drop.gen.c", ""),
        ("keep.gen.c", "kept"),
        ("build/config.h", "generated"),
        ("build/probe.c", ""),
        ("CMakeFiles/id.c", ""),
        ("include/lib/api.h", "api"),
        ("src/b.c", "b"),
        ("src/b.cpp", ""),
    ])
    .check(&[""], &["a.c: generated api", "keep.gen.c: kept", "src/b.c: b"]);
}

#[test]
fn a_guessed_header_is_the_nearest_of_its_name() {
    Workspace::new(&[
        ("one/src/a.c", "#include \"error.h\""),
        ("one/inc/error.h", "one"),
        ("two/src/a.c", "#include \"error.h\""),
        ("two/inc/error.h", "two"),
    ])
    .check(&[""], &["one/src/a.c: one", "two/src/a.c: two"]);
}

#[test]
fn compile_flags_apply_to_the_folder_and_to_a_file_below_it() {
    for flags in ["-I\nmy dir\n-DA=1\n", "\u{FEFF}-I my dir\r\n\r\n-DA=1", "-I'my dir' -DA=1"] {
        let workspace = Workspace::new(&[
            ("compile_flags.txt", flags),
            ("my dir/a.h", "A"),
            ("src/a.c", "#include <a.h>"),
        ]);
        workspace.check(&[""], &["src/a.c: 1"]);
        workspace.check(&["src/a.c"], &["src/a.c: 1"]);
    }
}

#[test]
fn named_files_are_taken_alone_and_once() {
    let workspace = Workspace::new(&[("a.c", "a"), ("b.c", "b"), ("c.c", "c")]);
    workspace.check(&["a.c"], &["a.c: a"]);
    workspace.check(&["b.c", "a.c", "./b.c"], &["a.c: a", "b.c: b"]);
}

#[test]
fn flags_of_the_command_line_come_last() {
    let workspace = Workspace::new(&[
        ("compile_flags.txt", "-DA=1\n-DB=1\n-DC=1"),
        ("racelens.toml", "flags = ['-DB=2', '-DC=2']"),
        ("a.c", "A B C"),
    ]);
    let loader = Loader::new(None, &["-DC=3".to_owned()]);
    let project = loader.load(std::slice::from_ref(&workspace.root)).unwrap();
    assert_eq!(workspace.show(&project), ["a.c: 1 2 3"]);
}

#[test]
fn the_compilers_own_output_gives_the_tokens_of_its_source() {
    let source = "#include <errno.h>\n#include <stdio.h>\n#undef linux\nint linux = errno + EOF;";
    let workspace = Workspace::new(&[("a.c", source), ("out/.keep", "")]);
    let mut compiler = Command::new("cc");
    compiler.args(["-E", "a.c", "-o", "out/a.i"]).current_dir(&workspace.root);
    assert!(compiler.status().unwrap().success());
    let original = workspace.show(&workspace.load(&["a.c"]).unwrap()).remove(0);
    assert!(original.starts_with("a.c: int linux = ( *"), "{original}");
    workspace.check(&["out"], &[&original.replace("a.c", "out/a.i")]);
}

#[test]
fn a_missing_compiler_is_named_and_preprocessed_files_need_none() {
    let workspace = Workspace::new(&[("a.c", ""), ("a.i", "a")]);
    let loader = Loader::new(Some("no-such-cc".into()), &[]);
    let error = loader.load(&[workspace.root.join("a.c")]).unwrap_err().to_string();
    assert!(error.starts_with("no-such-cc: no such compiler on PATH; install"), "{error}");
    assert_eq!(workspace.show(&loader.load(&[workspace.root.join("a.i")]).unwrap()), ["a.i: a"]);
}

#[test]
fn wrong_paths() {
    let workspace = Workspace::new(&[("a.h", "")]);
    assert_eq!(workspace.error("gone.c"), "gone.c: no such file or folder");
    assert_eq!(
        workspace.error("a.h"),
        "a.h: expected a .c or .i file, a folder or a compile database"
    );
}

#[cfg(unix)]
#[test]
fn links_neither_repeat_a_file_nor_loop() {
    let workspace = Workspace::new(&[("real.c", "a")]);
    std::os::unix::fs::symlink("real.c", workspace.root.join("link.c")).unwrap();
    std::os::unix::fs::symlink(".", workspace.root.join("loop")).unwrap();
    workspace.check(&[""], &["real.c: a"]);
}

#[test]
fn the_project_of_a_file_reaches_up_to_its_build_file() {
    let workspace = Workspace::new(&[("src/a.c", "a"), ("lib/b.c", "b")]);
    let around = |name| {
        workspace.show(&Loader::new(None, &[]).load_for_file(&workspace.root.join(name)).unwrap())
    };
    assert_eq!(around("src/a.c"), ["src/a.c: a"]);
    workspace.write("Makefile", "");
    assert_eq!(around("src/a.h"), ["lib/b.c: b", "src/a.c: a"]);
}

#[test]
fn a_project_is_stale_once_a_file_that_describes_it_appears() {
    for name in ["racelens.toml", "compile_commands.json", "build/compile_commands.json"] {
        let workspace = Workspace::new(&[("a.c", "")]);
        let project = workspace.load(&["a.c"]).unwrap();
        assert!(!project.is_stale());
        workspace.write(name, "");
        assert!(project.is_stale(), "{name}");
    }
}

#[test]
fn a_subfolder_keeps_its_own_database_or_flags() {
    let database =
        |file| format!(r#"[{{"directory": ".", "file": "{file}", "command": "cc -DA=1"}}]"#);
    Workspace::new(&[
        (".gitignore", "out/"),
        ("app/compile_commands.json", &database("a.c")),
        ("app/a.c", "A"),
        ("app/unbuilt.c", "A"),
        ("lib/build/debug/compile_commands.json", &database("../../b.c")),
        ("lib/b.c", "A"),
        ("lib/unbuilt.c", "A"),
        ("out/compile_commands.json", &database("../main.c")),
        ("main.c", "A"),
        ("other.c", "A"),
        ("tool/compile_flags.txt", "-DA=2"),
        ("tool/src/c.c", "A"),
    ])
    .check(&[""], &["app/a.c: 1", "lib/b.c: 1", "main.c: 1", "other.c: A", "tool/src/c.c: 2"]);
}

#[test]
fn a_broken_database_in_a_subfolder_is_passed_over_with_a_warning() {
    let workspace = Workspace::new(&[("data/compile_commands.json", "[{"), ("data/a.c", "a")]);
    let project = workspace.load(&[""]).unwrap();
    assert_eq!(workspace.show(&project), ["data/a.c: a"]);
    assert!(project.warnings[0].cause.starts_with("not a valid compile database"));
}
