//! Large input inside the limits is analysed, and input past them gets a message.

use std::fmt::Write;

use crate::support::*;

/// The race of [`RACY`] is still found with these declarations and this body for its thread.
#[track_caller]
fn finds_the_race(declarations: &str, body: &str) -> Folder {
    let program = RACY.replace("hits++;", body);
    let program = program.replace("int hits;\n", &format!("int hits;\n{declarations}"));
    let folder = Folder::with(&[("a.c", &program)]);
    assert_has(&folder.run("check").expect(1), "data race on `hits`");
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
    finds_the_race("int n;", &format!("hits = n{};", " + n".repeat(20_000)));
}

#[test]
fn a_chain_of_10_000_calls() {
    let mut chain = "void f0(void) { hits++; }\n".to_owned();
    (1..=10_000).for_each(|n| writeln!(chain, "void f{n}(void) {{ f{}(); }}", n - 1).unwrap());
    let folder = finds_the_race(&chain, "f10000();");

    let mut editor = Editor::start(&folder);
    editor.open("a.c", &folder.read("a.c"));
    assert_eq!(editor.settle(), "may-race");
    assert_has(&editor.hover("a.c", "hits++"), "Data race");
}

#[test]
fn a_file_of_250_000_lines() {
    let (mut functions, mut calls) = (String::new(), String::new());
    for n in 0..25_000 {
        let steps = "    x = x * 3 + 1;\n".repeat(6);
        writeln!(functions, "int f{n}(int x) {{\n{steps}    return x;\n}}").unwrap();
        writeln!(calls, "f{n}({n});").unwrap();
    }
    finds_the_race(&functions, &(calls + "hits++;"));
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
    let folder = Folder::with(&[]);
    let file = std::fs::File::create(folder.path("huge.c")).unwrap();
    file.set_len(racelens_syntax::limits::FILE_BYTES + 1).unwrap();
    is_refused(&folder, "huge.c", "larger");
}

#[test]
fn a_binary_file() {
    let folder = Folder::with(&[]);
    folder.write("blob.c", b"\x7fELF\x02\x01\x01\0\0\0\0\xff\xfe");
    is_refused(&folder, "blob.c", "binary");
}

#[test]
fn a_header_that_includes_itself() {
    for times in [1, 2] {
        let header = "#include \"loop.h\"\n".repeat(times);
        let folder = Folder::with(&[("a.c", "#include \"loop.h\"\n"), ("loop.h", &header)]);
        is_refused(&folder, "loop.h", "include");
    }
}

#[test]
fn a_macro_that_doubles_forty_times() {
    let mut program = "#define M0 1\n".to_owned();
    (1..=40).for_each(|n| writeln!(program, "#define M{n} M{0} + M{0}", n - 1).unwrap());
    program += "int main(void) { return M40; }\n";
    let folder = Folder::with(&[("bomb.c", &program)]);
    is_refused(&folder, "bomb.c:42", "M40");

    let mut editor = Editor::start(&folder);
    editor.open("bomb.c", &program);
    assert_eq!(editor.settle(), "incomplete");
    editor.replace("bomb.c", "return M40", "return M4");
    assert_eq!(editor.settle(), "race-free");
}
