//! Conditionals, includes, pragmas and line markers.

use racelens_syntax::{MacroFlag, UnitOptions};

use crate::{check, options, run, run_with};

#[test]
fn conditions_follow_the_arithmetic_of_c() {
    for condition in [
        "-1 > 0u",
        "1 + 2 * 3 == 7 && 7 / 2 == 3 && -7 % 2 == -1",
        "0 && 1 / 0 || 1",
        "(1 ? -1 : 0u) > 0",
        "'\\377' < 0 && '\\n' == 10 && L'é' == 0xE9",
        "0x10 == 020 && 0b11 == 3ULL && -8 >> 1 == -4",
        "defined A && defined(A) && !defined B && !B && HAS_A",
    ] {
        let macros = "#define A\n#define HAS_A defined(A)\n";
        check(&format!("{macros}#if {condition}\nyes\n#else\nno\n#endif"), "yes");
        check(&format!("{macros}#if !({condition})\nyes\n#else\nno\n#endif"), "no");
    }
}

#[test]
fn skipped_groups_may_hold_anything() {
    check("#if 0\ndon't\n#bogus\n#if 1/0\n#endif\n#elif 1\na\n#elif 1/0\nb\n#endif", "a");
}

#[test]
fn broken_directives_are_reported_and_the_rest_is_read() {
    for (source, problem) in [
        ("#if 1/0\n#endif", "1:1 cannot evaluate this condition: it divides by zero"),
        ("#if 1", "1:1 `#if` has no `#endif`"),
        ("#endif", "1:1 `#endif` has no `#if`"),
        ("#error no threads", "1:1 #error no threads"),
        ("#inclde <a.h>", "1:1 `#inclde` is not a directive"),
        ("\n#include <gone.h>", "2:10 cannot find the header `gone.h`"),
    ] {
        let shown = run(&format!("{source}\nrest"), &[]);
        assert_eq!((shown.problems, &*shown.text), (vec![format!("main.c:{problem}")], "rest"));
    }
}

#[test]
fn headers_are_searched_in_the_compilers_order() {
    let headers = [
        ("/src/a.h", "beside\n#include_next <a.h>"),
        ("/quote/a.h", "quote\n#include_next <a.h>"),
        ("/user/a.h", "user\n#include_next <a.h>"),
        ("/system/a.h", "system"),
    ];
    run("#include \"a.h\"", &headers).is_clean("beside quote user system");
    let shown = run("#define H <a.h>\n#include H", &headers);
    assert_eq!(shown.places, ["user a.h:1:1", "system a.h:1:1 system"]);
    run("#if __has_include(<a.h>) && !__has_include(\"b.h\")\ny\n#endif", &headers).is_clean("y");
}

#[test]
fn guards_hold_under_every_name_of_a_header() {
    let twice = "#include \"a.h\"\n#include \"../src/a.h\"\n";
    run(twice, &[("/src/a.h", "#pragma once\na")]).is_clean("a");
    let guarded = [("/src/a.h", "#ifndef A\n#define A\na\n#endif")];
    run(twice, &guarded).is_clean("a");
    run(&format!("{twice}#undef A\n{twice}"), &guarded).is_clean("a a");
}

#[test]
fn a_system_macro_in_the_users_code_is_the_users() {
    let shown = run("#include <a.h>\nM", &[("/system/a.h", "#define M m")]);
    assert_eq!(shown.places, ["m main.c:2:1"]);
}

#[test]
fn flags_apply_in_order_and_before_forced_includes() {
    let define = |text: &str| MacroFlag::Define(text.to_owned());
    let options = UnitOptions {
        predefined: "#define P 0\n#define Q 0\n".into(),
        macros: vec![define("A"), define("F(x)=x=2"), MacroFlag::Undefine("Q".to_owned())],
        macro_files: vec!["macros.h".to_owned()],
        forced_includes: vec!["first.h".to_owned()],
        ..options()
    };
    let headers = [("/src/macros.h", "#define M 3\ndropped"), ("/user/first.h", "A M")];
    run_with(options, "P Q F(y)", &headers).is_clean("1 3 0 Q y = 2");
}

#[test]
fn only_pragmas_with_a_meaning_survive() {
    check("#pragma pack(1)\n#pragma GCC diagnostic pop\n_Pragma(\"weak f\")", "pack(1) weak f");
    let source = "#define A 1\n#pragma push_macro(\"A\")\n#undef A\nA\n#pragma pop_macro(\"A\")\nA";
    check(source, "A 1");
}

#[test]
fn line_directives_move_no_position() {
    let shown = run("#line 70 \"grammar.y\"\n__LINE__ __FILE__", &[]);
    assert_eq!(shown.places, ["70 main.c:2:1", "\"grammar.y\" main.c:2:10"]);
}

#[test]
fn line_markers_say_what_is_a_system_header() {
    let source = r#"# 0 "a.c"
# 0 "<built-in>"
#define linux 1
# 1 "a.c"
# 1 "/usr/include/stdio.h" 1 3 4
library
# 2 "a.c" 2
linux
# 2 "a.c" 3 4
expansion
# 2 "a.c"
__LINE__
"#;
    let shown = run_with(UnitOptions { is_preprocessed: true, ..options() }, source, &[]);
    let expected = [
        "library main.c:6:1 system",
        "linux main.c:8:1",
        "expansion main.c:10:1",
        "__LINE__ main.c:12:1",
    ];
    assert_eq!(shown.places, expected);
    assert!(shown.problems.is_empty());
}
