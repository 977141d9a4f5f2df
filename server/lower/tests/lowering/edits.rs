//! An edit lowers only what it touched, and gives what a fresh start gives.

use std::path::Path;
use std::sync::Arc;

use fastrand::Rng;
use racelens_ir::Op;
use racelens_lower::{lowered_anew, source_map};
use racelens_syntax::{load, set_overlay};

use crate::support::Lowered;

const SOURCE: &str = "int x; struct s { int m; } v;
void f() { x = __LINE__; }
void g() { v.m++; }
void h() { switch (x) { case __LINE__: f(); } }";

/// Returns the functions that were lowered again.
fn edit(lowered: &mut Lowered, text: &str) -> String {
    set_overlay(&mut lowered.db, Path::new("/main.c"), Some(text));
    load(&lowered.db, lowered.unit);
    let fresh = Lowered::text(text);
    assert_eq!(lowered.functions(), fresh.functions(), "{text}");
    assert_eq!(lowered.signatures(), fresh.signatures(), "{text}");
    assert_eq!(lowered.globals(), fresh.globals(), "{text}");
    assert!(source_map(&lowered.db, lowered.unit) == source_map(&fresh.db, fresh.unit), "{text}");
    let mut names = lowered_anew(&lowered.db, lowered.unit);
    names.sort();
    names.iter().map(|name| name.as_str()).collect()
}

#[test]
fn an_edit_in_a_function_lowers_that_function() {
    let mut lowered = Lowered::text(SOURCE);
    let before = lowered.function("h");
    assert_eq!(edit(&mut lowered, &SOURCE.replace("v.m++", "v.m--, x++")), "g");
    assert_eq!(edit(&mut lowered, &SOURCE.replace("v.m++", "if (v.")), "g");
    assert_eq!(edit(&mut lowered, SOURCE), "g");
    assert!(Arc::ptr_eq(&before, &lowered.function("h")));
}

#[test]
fn a_comment_lowers_only_what_needs_its_line_number() {
    let mut lowered = Lowered::text(SOURCE);
    assert_eq!(edit(&mut lowered, &format!("/* note */ {SOURCE}")), "");
    assert_eq!(edit(&mut lowered, &format!("// note\n{SOURCE}")), "h");
}

#[test]
fn an_edit_to_a_type_reaches_its_users() {
    let mut lowered = Lowered::text(SOURCE);
    assert!(edit(&mut lowered, &SOURCE.replace("int m", "long pad, m")).contains('g'));
}

#[test]
fn the_order_of_evaluation_does_not_show() {
    let source = "struct t *early; union t { int m; }; void f() { union t v; }";
    let mut lowered = Lowered::text(source);
    assert_eq!(edit(&mut lowered, &source.replace("t v;", "t v, w;")), "f");
}

/// Damages real programs a word at a time. Set `EDITS` for a longer run.
#[test]
fn random_edits_equal_a_fresh_start() {
    let programs = [include_str!("../programs/control.c"), include_str!("../programs/objects.c")];
    let prelude = "typedef __builtin_va_list va_list; typedef long size_t; typedef char int8_t;
        #define va_start __builtin_va_start\n#define va_arg __builtin_va_arg
        #define offsetof __builtin_offsetof\n";
    let extras = "{ } ( ) [ ] ; , * = : ? ... struct enum union typedef static extern case goto \
        sizeof typeof _Atomic asm __attribute__(( __label__ __builtin_va_arg __atomic_load void";
    let extras: Vec<_> = extras.split_whitespace().collect();
    let edits: u64 = std::env::var("EDITS").map_or(600, |count| count.parse().unwrap());
    for seed in 0..edits / 10 {
        let mut random = Rng::with_seed(seed);
        let lines = programs[seed as usize % 2].lines().filter(|it| !it.starts_with("#include"));
        let original = lines.fold(prelude.to_owned(), |text, line| text + line + "\n");
        let mut lowered = Lowered::text(&original).clean();
        let is_word = |c: char| c.is_alphanumeric() || c == '_';
        let mut words: Vec<_> = original.split_inclusive(|c| !is_word(c)).collect();
        for _ in 0..10 {
            let (at, other) = (random.usize(..words.len()), words[random.usize(..words.len())]);
            match random.u32(..4) {
                0 => drop(words.drain(at..words.len().min(at + random.usize(1..4)))),
                1 => words[at] = other,
                2 => words.insert(at, other),
                _ => drop(words.splice(at..at, [" ", extras[random.usize(..extras.len())], " "])),
            }
            edit(&mut lowered, &words.concat());
            let functions = lowered.functions();
            let is_skipped = functions
                .iter()
                .flat_map(|it| &it.nodes)
                .any(|op| matches!(op, Op::Skipped { .. }));
            assert!(!is_skipped || !lowered.problems().is_empty(), "{}", words.concat());
        }
    }
}
