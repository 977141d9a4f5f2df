//! What is remembered between units and revisions never shows in a result, and does not pile up.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::{Arc, Weak};

use fastrand::Rng;
use racelens_syntax::{
    Chunk, Files, MacroFlag, MemoryFileSystem, TestDatabase, Unit, UnitOptions, UnitSpec,
    apply_disk_changes, disk_changes, file_text, load, preprocess, set_overlay, set_units,
};

use crate::{MAIN, Shown, options};

const SOURCES: [&str; 2] = [MAIN, "/src/other.c"];
const HEADERS: [&str; 7] =
    ["/src/0.h", "/user/0.h", "/system/0.h", "/src/1.h", "/user/1.h", "/user/2.h", "/system/3.h"];

/// A line or a group. It includes only headers numbered from `first` on, so none runs away.
fn random_line(rng: &mut Rng, first: usize) -> String {
    let [a, b] = [(); 2].map(|()| ["A", "B", "C", "F"][rng.usize(..4)]);
    let (header, number) = (rng.usize(first..5), rng.u8(..3));
    match rng.u8(..24) {
        0..=2 => format!("#include \"{header}.h\""),
        3..=4 => format!("#include <{header}.h>"),
        5 => format!("#if __has_include(<{header}.h>)\nhas\n#endif"),
        6..=7 => format!("#define {a} {number}"),
        8 => format!("#define {a} {b}"),
        9 => format!("#define F(x) x {b} ## x"),
        10 => format!("#undef {a}"),
        11..=12 => format!("#ifdef {a}\n{}\n#endif", random_line(rng, first)),
        13 => format!("#if {a} == {number}\n{}\n#else\n{b}\n#endif", random_line(rng, first)),
        14 => "#pragma once".to_owned(),
        15 => format!("#pragma {}_macro(\"{a}\")", ["push", "pop"][rng.usize(..2)]),
        16 => ["__COUNTER__", "__LINE__", "__FILE__", "__BASE_FILE__"][rng.usize(..4)].to_owned(),
        17 => ["F(", "#if", "#endif", "/*", "#pragma GCC system_header"][rng.usize(..5)].to_owned(),
        _ => format!("{a} F({b})"),
    }
}

fn random_text(rng: &mut Rng, path: &str) -> String {
    let number = Path::new(path).file_stem().and_then(|it| it.to_str()?.parse::<usize>().ok());
    let first = number.map_or(0, |number| number + 1);
    let lines = if number.is_some() { rng.usize(..5) } else { 8 };
    let body: String = (0..lines).map(|_| random_line(rng, first) + "\n").collect();
    if rng.u8(..4) == 0 {
        format!("#ifndef G{first}\n#define G{first}\n{body}#endif")
    } else {
        body
    }
}

fn random_options(rng: &mut Rng) -> UnitOptions {
    let macros = ["A=1", "B=2"].into_iter().filter(|_| rng.bool());
    let macros = macros.map(|text| MacroFlag::Define(text.to_owned())).collect();
    UnitOptions { macros, ..if rng.u8(..5) == 0 { UnitOptions::default() } else { options() } }
}

#[test]
fn random_edits_give_the_result_of_a_fresh_run() {
    for seed in 0..40 {
        let rng = &mut Rng::with_seed(seed);
        let disk = Arc::new(MemoryFileSystem::default());
        let mut db = TestDatabase::new(Files::new(disk.clone()));
        let (mut saved, mut buffers) = (BTreeMap::new(), BTreeMap::new());
        let mut specs = SOURCES.map(|path| UnitSpec::new(path.as_ref(), options()));
        for step in 0..150 {
            let path = rng.choice([&SOURCES[..], &HEADERS].concat()).unwrap();
            let text = random_text(rng, path);
            match rng.u8(..10) {
                0..=4 => {
                    disk.write(path, &text);
                    saved.insert(path, text);
                }
                5 => {
                    disk.remove(path);
                    saved.remove(path);
                }
                6..=7 => {
                    set_overlay(&mut db, path.as_ref(), Some(&text));
                    buffers.insert(path, text);
                }
                8 => {
                    set_overlay(&mut db, path.as_ref(), None);
                    buffers.remove(path);
                }
                _ => specs[rng.usize(..2)].options = Arc::new(random_options(rng)),
            }
            let changes = disk_changes(&db);
            apply_disk_changes(&mut db, changes);

            let files = saved.iter().chain(&buffers).map(|(path, text)| (*path, text.as_str()));
            let files: Vec<_> = files.collect();
            for (unit, spec) in set_units(&mut db, &specs).into_iter().zip(&specs) {
                let fresh = TestDatabase::in_memory(&files);
                let expected = Shown::of(&fresh, fresh.unit(&spec.path, (*spec.options).clone()));
                assert_eq!(Shown::of(&db, unit), expected, "seed {seed}, step {step}: {files:#?}");
            }
        }
    }
}

fn first_chunk(db: &TestDatabase, unit: Unit) -> Arc<Chunk> {
    load(db, unit);
    preprocess(db, unit).chunks[0].clone()
}

#[test]
fn a_header_is_read_again_when_a_plain_name_in_it_becomes_a_macro() {
    let db = TestDatabase::in_memory(&[
        ("/src/outer.h", "#include \"inner.h\""),
        ("/src/inner.h", "name"),
        (MAIN, "#include \"outer.h\"\n#define name 1\n#include \"outer.h\""),
    ]);
    Shown::of(&db, db.unit(MAIN, options())).is_clean("name 1");
}

#[test]
fn units_and_revisions_share_a_headers_tokens() {
    let text = "#include <a.h>\n";
    let mut db = TestDatabase::in_memory(&[("/user/a.h", "a"), (MAIN, text), (SOURCES[1], text)]);
    let [main, other] = SOURCES.map(|path| db.unit(path, options()));
    let chunk = first_chunk(&db, main);
    assert!(Arc::ptr_eq(&chunk, &first_chunk(&db, other)));
    set_overlay(&mut db, MAIN.as_ref(), Some("#define UNRELATED\n#include <a.h>\nint x;"));
    assert!(Arc::ptr_eq(&chunk, &first_chunk(&db, main)));
}

fn alive<T>(all: &[Weak<T>]) -> usize {
    all.iter().filter(|it| it.strong_count() > 0).count()
}

#[test]
fn a_thousand_edits_leave_few_old_versions_behind() {
    let files = [("/src/outer.h", "#include \"inner.h\""), ("/src/inner.h", "N")];
    for (edited, template) in [(MAIN, "#define N @\n#include \"outer.h\""), (files[1].0, "@")] {
        let mut db = TestDatabase::in_memory(&[files[0], files[1], (MAIN, "#include \"outer.h\"")]);
        let unit = db.unit(MAIN, options());
        let (mut texts, mut chunks) = (Vec::new(), Vec::new());
        for edit in 0..1_000 {
            let text = template.replace('@', &edit.to_string());
            let file = set_overlay(&mut db, edited.as_ref(), Some(&text));
            let chunk = first_chunk(&db, unit);
            assert_eq!(chunk.tokens[0].text.as_str(), edit.to_string());
            texts.push(Arc::downgrade(file_text(&db, file).unwrap()));
            chunks.push(Arc::downgrade(&chunk));
        }
        assert_eq!(alive(&texts), 1);
        assert!(alive(&chunks) <= 30, "{} chunks after edits of {edited}", alive(&chunks));
    }
}
