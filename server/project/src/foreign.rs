//! Sources in other languages. They may start threads or touch the program's memory, so each is
//! named in the report.

use std::path::Path;

use crate::Error;
use crate::disk::Disk;

pub(crate) const CXX: &str = "C++";
const ASSEMBLY: &str = "assembly";

/// Each with the endings of its files.
const LANGUAGES: &[(&str, &str)] = &[
    (CXX, "cc cp cpp cxx c++ C CC CPP ii cppm ixx"),
    (ASSEMBLY, "s S sx asm nasm"),
    ("Objective-C", "m mm M mi mii"),
    ("CUDA", "cu"),
    ("Fortran", "f for f77 f90 f95 f03 f08 F F90 F95"),
];

/// These count only where a build compiles them: a folder may hold them for other ends.
const OTHER_ENDINGS: &str = "rs go d zig swift vala adb hip ispc";

/// The language of a source that a folder holds, if it is not C.
pub(crate) fn language_in_folder(file: &Path) -> Option<&'static str> {
    let ending = file.extension()?.to_str()?;
    let found = LANGUAGES.iter().find(|(_, endings)| endings.split(' ').any(|it| it == ending));
    found.map(|(language, _)| *language)
}

/// The same for a file that a build compiles. `named` is what `-x` says.
pub(crate) fn language_in_build(file: &Path, named: Option<&str>) -> Option<&'static str> {
    let is_other = || OTHER_ENDINGS.split(' ').any(|it| file.extension().is_some_and(|e| e == it));
    match named {
        Some(named) if named.ends_with("-header") => None,
        Some(named) if named.starts_with("c++") => Some(CXX),
        Some(named) if named.starts_with("assembler") => Some(ASSEMBLY),
        Some(_) => language_in_folder(file).or(Some("another language")),
        None => language_in_folder(file).or_else(|| is_other().then_some("another language")),
    }
}

/// `None` for assembly that holds only data.
pub(crate) fn unread(file: &Path, language: &str, disk: &mut Disk) -> Option<Error> {
    let is_data = language == ASSEMBLY && disk.read(file).is_ok_and(|text| !has_code(&text));
    (!is_data).then(|| Error::new(file, format!("racelens does not read {language}")))
}

fn has_code(assembly: &str) -> bool {
    let text = without_block_comments(assembly);
    let lines = text.lines().map(str::trim);
    let includes_code = |line: &str| line.contains("include") && !line.contains(".h");
    let mut statements = lines
        .filter(|line| {
            !line.starts_with(['#', ';']) && !line.starts_with("//") || includes_code(line)
        })
        .flat_map(|line| line.split(';').take(if line.contains('"') { 1 } else { usize::MAX }));
    statements.any(|statement| {
        let mut words = statement.split_whitespace().skip_while(|word| word.ends_with(':'));
        match words.next() {
            Some(".include") => true,
            Some(".type") => statement.to_ascii_lowercase().contains("func"),
            first => first.is_some_and(|word| !word.starts_with('.') && !word.starts_with("//")),
        }
    })
}

pub(crate) fn without_block_comments(mut text: &str) -> String {
    let mut kept = String::new();
    while let Some((before, after)) = text.split_once("/*") {
        kept.extend([before, " "]);
        text = after.split_once("*/").map_or(after, |(_, rest)| rest);
    }
    kept + text
}

#[test]
fn data_is_told_from_code() {
    for data in [
        "/* a\n logo */\n.section .rodata\n.globl logo\nlogo: .incbin \"a;b.png\"\nend:",
        "#include <config.h>\n#if X\n// nothing\n.long 1; .long 2\n#endif",
    ] {
        assert!(!has_code(data), "{data}");
    }
    for code in ["f:\n\tret", "f: .p2align 4; ret", "#include \"x86.S\"", ".type f, @function"] {
        assert!(has_code(code), "{code}");
    }
}
