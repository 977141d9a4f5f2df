//! Files as people save them give the result of the clean file, at the right places.

use serde_json::json;

use crate::support::*;

/// Each is named, since a failure would otherwise print bytes.
fn encodings(text: &str) -> Vec<(&'static str, Vec<u8>)> {
    let utf16 = |bytes: fn(u16) -> [u8; 2]| {
        format!("\u{FEFF}{text}").encode_utf16().flat_map(bytes).collect::<Vec<_>>()
    };
    let narrow = |text: &str| text.chars().map(|it| u8::try_from(it).unwrap()).collect::<Vec<_>>();
    vec![
        ("a byte-order mark", format!("\u{FEFF}{text}").into()),
        ("CRLF", text.replace('\n', "\r\n").into()),
        ("CR", text.replace('\n', "\r").into()),
        ("Latin-1", narrow(&text.replace('€', "¤"))),
        ("Windows-1252", narrow(&text.replace('€', "\u{80}"))),
        ("UTF-16LE", utf16(u16::to_le_bytes)),
        ("UTF-16BE", utf16(u16::to_be_bytes)),
        ("no final newline", text.trim_end().into()),
    ]
}

#[test]
fn the_encoding_of_sources_and_headers_changes_nothing() {
    let folder = two_files();
    folder.replace("counter.c", "hits++;", "/* café, 5 € */ hits++;");
    assert_eq!(folder.races(""), ["counter.c:7:21", "main.c:12:16"]);
    let clean = folder.report("");
    for name in ["counter.c", "counter.h"] {
        let text = folder.read(name);
        for (encoding, bytes) in encodings(&text) {
            folder.write(name, bytes);
            assert_eq!(folder.report(""), clean, "{name} with {encoding}");
        }
        folder.write(name, text);
    }
}

#[test]
fn the_encoding_of_the_compile_database_changes_nothing() {
    let folder = Folder::with(&[("a.c", &RACY.replace("hits++", "STEP"))]);
    let command = "cc -DSTEP=hits++ -DPRICE=é€ -c a.c";
    let database = json!([{"directory": folder.root, "file": "a.c", "command": command}]);
    for (encoding, bytes) in encodings(&format!("{database:#}\n").replace("  ", "\t")) {
        folder.write("compile_commands.json", bytes);
        assert_eq!(folder.races(""), ["a.c:14:12", "a.c:6:5"], "with {encoding}");
    }
}

#[test]
fn tabs_form_feeds_and_splices_keep_their_lines_and_columns() {
    for (old, new, places) in [
        ("    ", "\t", ["a.c:14:9", "a.c:6:2"]),
        ("\n\n", "\n\u{C}\n", ["a.c:14:12", "a.c:6:5"]),
        ("    hits++", "\u{C}\u{B}hits++", ["a.c:14:12", "a.c:6:3"]),
        ("hits++", "hi\\\nts+\\\n+", ["a.c:16:12", "a.c:6:5"]),
        ("hits++", "\\\r\n hits++", ["a.c:15:12", "a.c:7:2"]),
        ("int hits;", "int hits; // \\\n not code", ["a.c:15:12", "a.c:7:5"]),
        ("int hits;\n\n", "int hits;\n#line 500 \"other.y\"\n", ["a.c:14:12", "a.c:6:5"]),
    ] {
        let folder = Folder::with(&[("a.c", &RACY.replace(old, new))]);
        assert_eq!(folder.races(""), places, "with {new:?}");
        assert_has(&folder.run("check").expect(1), places[1]);
    }
}

#[test]
fn a_closed_file_in_another_encoding_gets_its_diagnostics_in_place() {
    let folder = two_files();
    for (encoding, bytes) in encodings(&COUNTER.replace("hits++;", "/* café */ hits++;")) {
        folder.write("counter.c", bytes);
        let mut editor = Editor::start(&folder);
        editor.settle();
        let start = &editor.diagnostics("counter.c")[0]["range"]["start"];
        assert_eq!(*start, json!({"line": 6, "character": 15}), "with {encoding}");
    }
}
