//! `compile_commands.json` as tools write it and people save it.

use crate::Workspace;

const DATABASE: &str = "build/compile_commands.json";
const EXPECTED: &[&str] = &["src/a.c: header \"a b\" 201112L"];

fn with_database(database: &str) -> Workspace {
    Workspace::new(&[
        ("src/a.c", "#include <pthread.h>\n#include <api.h>\nNAME __STDC_VERSION__"),
        ("src/unbuilt.c", "NAME"),
        ("my include/api.h", "header"),
        (DATABASE, database),
    ])
}

const CMAKE: &str = r#"[
{
  "directory": "$ROOT/build",
  "command": "/usr/bin/cc -DNAME=\"\\\"a b\\\"\" -I\"$ROOT/my include\" -O2 -std=gnu11 -o CMakeFiles/a.dir/src/a.c.o -c $ROOT/src/a.c",
  "file": "$ROOT/src/a.c",
  "output": "CMakeFiles/a.dir/src/a.c.o"
}
]"#;

#[test]
fn as_cmake_writes_it() {
    let workspace = with_database(CMAKE);
    for path in ["", "build", DATABASE, "src/a.c"] {
        workspace.check(&[path], EXPECTED);
    }
}

#[test]
fn as_meson_writes_it() {
    let database = r#"[{
        "directory": "$ROOT/build",
        "command": "ccache cc -Ia.p -I. -I.. '-I../my include' -fdiagnostics-color=always -Wall -std=c11 -O0 -g '-DNAME=\"a b\"' -pthread -MD -MQ a.p/a.c.o -MF a.p/a.c.o.d -o a.p/a.c.o -c ../src/a.c",
        "file": "../src/a.c",
        "output": "a.p/a.c.o"
    }]"#;
    with_database(database).check(&[""], EXPECTED);
}

#[test]
fn as_bear_writes_it_with_repeated_and_foreign_entries() {
    let database = r#"[
        {"directory": "$ROOT", "file": "src/a.c", "arguments": ["clang", "-cc1", "src/a.c"]},
        {"directory": "$ROOT/src", "file": "$ROOT/src/a.c", "arguments":
            ["/usr/bin/gcc", "-c", "-I", "../my include", "-D", "NAME=\"a b\"", "-std=c11", "a.c"]},
        {"directory": "$ROOT", "file": "./src/a.c", "arguments": ["gcc", "-MM", "src/a.c"]},
        {"directory": "$ROOT", "file": "src/api.h", "arguments": ["gcc", "-c", "src/api.h"]},
        {"directory": "$ROOT", "file": "b.cpp", "arguments": ["g++", "-c", "b.cpp"]},
        {"directory": "$ROOT", "file": "c.S", "arguments": ["gcc", "-c", "c.S"]},
        {"directory": "$ROOT", "file": "d.c", "arguments": ["gcc", "-x", "c++", "d.c"]},
        {"directory": "$ROOT", "file": "e.c", "arguments": ["c++", "-c", "e.c"]}
    ]"#;
    let workspace = with_database(database);
    workspace.check(&[""], EXPECTED);
    let unread = workspace.load(&[""]).unwrap().unread;
    let names: Vec<_> = unread.iter().map(|it| it.path.file_name().unwrap()).collect();
    assert_eq!(names, ["b.cpp", "c.S", "d.c", "e.c"]);
}

/// What `cc -c a.c` with these flags makes of a source, beside a header in each of three folders.
fn preprocessed(flags: &str, source: &str) -> Vec<String> {
    let database =
        format!(r#"[{{"directory": "$ROOT", "file": "a.c", "command": "cc -c {flags}"}}]"#);
    let workspace = Workspace::new(&[
        ("a.c", source),
        ("sdk/one/x.h", "#define X one"),
        ("sdk/two/x.h", "#define X two"),
        ("three/x.h", "#define X three"),
        ("defines", "-DA=1"),
        ("compile_commands.json", &database),
    ]);
    workspace.show(&workspace.load(&[""]).unwrap())
}

#[test]
fn macros_are_applied_in_the_order_of_gcc() {
    for (flags, value) in [
        ("-Wp,-DA=1 -UA", "1"),
        ("-Xpreprocessor -D -Xpreprocessor A=1 -UA", "1"),
        ("-Wp,-U,A -DA=1", "A"),
        ("-Wp,-MD,deps,@defines --undefine-macro A", "1"),
        ("-Xlinker -DA=1 -Wl,-DA=1 -Xassembler -DA=1 -Wl,@defines", "A"),
        ("-Xlinker @defines", "A"),
        ("-Xlinker @gone --define-macro=A=1", "1"),
        ("--param -DA=1 -MT -DA=1", "A"),
    ] {
        assert_eq!(preprocessed(flags, "A"), [format!("a.c: {value}")], "{flags}");
    }
}

#[test]
fn folders_are_searched_in_the_order_of_gcc() {
    for (flags, found) in [
        ("-iprefix sdk/ -iwithprefixbefore one", "one"),
        ("--include-prefix=sdk/t --include-with-prefix-before wo -isystem three", "two"),
        ("-iprefix sdk/ -iwithprefixbefore one -Ithree", "three"),
        ("-idirafter three -iprefixsdk/ -iwithprefix two", "two"),
        ("-Wp,-Ithree -Isdk/one", "one"),
        ("-Ithree -I- -Isdk/one", "one"),
    ] {
        assert_eq!(preprocessed(flags, "#include <x.h>\nX"), [format!("a.c: {found}")], "{flags}");
    }
}

#[test]
fn a_language_covers_the_files_after_it() {
    for flags in
        ["a.c -x c++ b.inc", "-xassembler b.inc -x none a.c", "-Xlinker -x --language=c a.c"]
    {
        assert_eq!(preprocessed(&format!("{flags} -DA=1"), "A"), ["a.c: 1"], "{flags}");
    }
    assert_eq!(preprocessed("-x cpp-output a.c -DA=1", "A"), ["a.c: A"]);
}

#[test]
fn a_file_is_one_unit_for_each_set_of_flags_in_any_order() {
    let entry =
        |flags| format!(r#"{{"directory": "$ROOT", "file": "a.c", "command": "cc -c {flags}"}}"#);
    let mut entries = ["-DA=1 -o x.o", "-DA=2 -o y.o", "-DA=1 -Wall -o z.o"].map(entry);
    for _ in 0..2 {
        let database = format!("[{}]", entries.join(","));
        let workspace = Workspace::new(&[("a.c", "A"), ("compile_commands.json", &database)]);
        workspace.check(&[""], &["a.c: 1", "a.c: 2"]);
        workspace.check(&["a.c"], &["a.c: 1", "a.c: 2"]);
        entries.reverse();
    }
}

#[test]
fn response_files_nest_and_a_loop_of_them_ends() {
    let workspace =
        with_database(r#"[{"directory": ".", "file": "../src/a.c", "command": "cc @a.rsp"}]"#);
    workspace.write("build/a.rsp", "-I\"../my include\"\r\n@b.rsp\r\n");
    workspace.write("build/b.rsp", "'-DNAME=\"a b\"' -std=c11");
    workspace.check(&[""], EXPECTED);
    workspace.write("build/b.rsp", "@b.rsp");
    assert_eq!(workspace.error(""), "build/b.rsp: a command reads more than 64 response files");
}

#[test]
fn every_flag_of_the_preprocessor() {
    let command = "cc -isystem system -iquote quote -Iuser -include first.h -DA -DB -UA -Wp,-DC=3 \
                   -pthread -O2";
    let database = format!(r#"[{{"directory": "$ROOT", "file": "a.c", "command": "{command}"}}]"#);
    Workspace::new(&[
        (
            "a.c",
            "#include \"x.h\"\n#include <x.h>\n#include <y.h>\nA B C Y _REENTRANT __OPTIMIZE__",
        ),
        ("first.h", "first"),
        ("quote/x.h", "quote"),
        ("user/x.h", "user"),
        ("system/x.h", "#error shadowed"),
        ("system/y.h", "#define Y y\nhidden"),
        ("compile_commands.json", &database),
    ])
    .check(&[""], &["a.c: first quote user A 1 3 y 1 1"]);
}

#[test]
fn a_flag_for_another_machine_is_left_out_with_a_warning() {
    let workspace = with_database(&CMAKE.replace("-O2", "-mno-such-thing"));
    let project = workspace.load(&[""]).unwrap();
    assert_eq!(workspace.show(&project), EXPECTED);
    assert_eq!(project.warnings[0].cause, "it rejects `-mno-such-thing`, which is left out");
}

#[test]
fn any_encoding_and_line_end() {
    let workspace = with_database(&CMAKE.replace("a.dir", "é.dir"));
    let path = workspace.root.join(DATABASE);
    let text = std::fs::read_to_string(&path).unwrap().replace('\n', "\r\n");
    let marked = format!("\u{FEFF}{text}");
    let forms: [Vec<u8>; 5] = [
        marked.clone().into(),
        marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        text.chars().map(|character| character as u8).collect(),
    ];
    for bytes in forms {
        std::fs::write(&path, bytes).unwrap();
        workspace.check(&[""], EXPECTED);
    }
}

#[test]
fn a_malformed_database_gets_one_line_with_the_cause() {
    for (database, expected) in [
        ("[\n{\"file\": \"a.c\",", ":2: not a valid compile database: EOF while parsing a value"),
        ("[{}]", ":1: not a valid compile database: missing field `file`"),
        (
            "[]",
            ": it lists no C file; Bear records only what is compiled, so run `make clean` before it and see that the build succeeds",
        ),
        (r#"[{"file": "a.c"}]"#, ": the entry for a.c has neither `command` nor `arguments`"),
        (r#"[{"file": "\n", "command": "cc '"}]"#, ": the entry for \\n has an open quote"),
        (r#"[{"file": "a.c", "command": ""}]"#, ": the entry for a.c has an empty command"),
        (
            r#"[{"file": "a.c", "command": "cc\u00a0-DA"}]"#,
            ": the entry for a.c has no-break spaces",
        ),
        (
            r#"[{"file": "a.c", "arguments": ["cc -DA a.c"]}]"#,
            ": the entry for a.c has its whole command as one argument",
        ),
        (
            r#"[{"file": "a.c", "command": "see above"}]"#,
            ": the entry for a.c has a command with neither a flag nor that file",
        ),
        ("\0\0\0\0\x01", ": it is a binary file, not text"),
    ] {
        assert_eq!(with_database(database).error(""), format!("{DATABASE}{expected}"));
    }
}

#[test]
fn a_listed_file_that_is_gone_is_a_problem_of_its_unit() {
    let workspace = with_database(&CMAKE.replace("a.c", "gone.c"));
    workspace.check(&[""], &["src/gone.c: cannot read this file: it does not exist"]);
}

#[test]
fn an_unlisted_file_borrows_its_neighbours_flags() {
    with_database(CMAKE).check(&["src/unbuilt.c"], &["src/unbuilt.c: \"a b\""]);
}
