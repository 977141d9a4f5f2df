//! Files as people save them give the tokens and the positions of the clean file.

use std::sync::Arc;

use racelens_syntax::{Files, MemoryFileSystem, TestDatabase, set_overlay};

use crate::{MAIN, Shown, check, options, run};

const SOURCE: &str = "#include \"a.h\"\n#define TWO \\\n 2\n/* café */ int\tx = TWO; // é\ny\n";
const HEADER: &str = "/* © */ h\n#define H\n";

fn saved_as(save: impl Fn(&str) -> Vec<u8>) -> Shown {
    let disk = MemoryFileSystem::default();
    disk.write(MAIN, save(SOURCE));
    disk.write("/src/a.h", save(HEADER));
    let db = TestDatabase::new(Files::new(Arc::new(disk)));
    Shown::of(&db, db.unit(MAIN, options()))
}

fn clean() -> Shown {
    saved_as(|text| text.into())
}

#[test]
fn columns_count_characters() {
    let expected = [
        "h a.h:1:9",
        "int main.c:4:12",
        "x main.c:4:16",
        "= main.c:4:18",
        "2 main.c:4:20",
        "; main.c:4:23",
        "y main.c:5:1",
    ];
    assert_eq!(clean().places, expected);
}

#[test]
fn line_ends_and_marks() {
    assert_eq!(saved_as(|text| text.replace('\n', "\r\n").into()), clean());
    assert_eq!(saved_as(|text| text.replace('\n', "\r").into()), clean());
    assert_eq!(saved_as(|text| text.replace('\n', " \t\x0C\n").into()), clean());
    assert_eq!(saved_as(|text| text.trim_end().into()), clean());
    assert_eq!(saved_as(|text| format!("\u{FEFF}{text}\x1A").into()), clean());
}

#[test]
fn latin_1_and_windows_1252() {
    let latin_1 = |text: &str| text.chars().map(|it| it as u8).collect::<Vec<_>>();
    assert_eq!(saved_as(latin_1), clean());
    assert_eq!(saved_as(|text| latin_1(&text.replace('é', "\u{92}"))), clean());
}

#[test]
fn utf_16_in_either_order_with_or_without_a_mark() {
    for order in [u16::to_le_bytes, u16::to_be_bytes] {
        for mark in ["", "\u{FEFF}"] {
            let save = |text: &str| {
                let text = format!("{mark}{}", text.replace('\n', "\r\n"));
                text.encode_utf16().flat_map(order).collect()
            };
            assert_eq!(saved_as(save), clean());
        }
    }
}

#[test]
fn a_buffer_is_treated_as_its_file() {
    let mut db = TestDatabase::in_memory(&[("/src/a.h", HEADER)]);
    let buffer = format!("\u{FEFF}{}", SOURCE.replace('\n', "\r\n"));
    set_overlay(&mut db, MAIN.as_ref(), Some(&buffer));
    assert_eq!(Shown::of(&db, db.unit(MAIN, options())), clean());
}

#[test]
fn splices_join_anything_and_keep_positions() {
    let shown = run("coun\\\nter +\\\n+ // comment \\\nstill\n /\\\n* c */ end\\", &[]);
    assert_eq!(shown.places, ["counter main.c:1:1", "++ main.c:2:5", "end main.c:6:8"]);
}

#[test]
fn other_spellings_of_a_token() {
    check("%:define A <: :>\nA caf\\u00e9 a$b a\\u0024b", "[ ] café a$b a$b");
}
