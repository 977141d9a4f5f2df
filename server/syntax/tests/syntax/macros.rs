//! Expansion of macros, and where their tokens sit.

use racelens_syntax::UnitOptions;

use crate::{check, options, run, run_with};

#[test]
fn a_macro_is_not_expanded_inside_itself() {
    check("#define a a + b\n#define b a\na b", "a + a a + b");
    check("#define id(x) x\n#define n n + 1\nid(id(n))", "n + 1");
    check("#define f(a) a * g\n#define g(a) f(a)\nf(2)(9)", "2 * 9 * g");
}

#[test]
fn a_name_without_brackets_is_no_use() {
    check("#define f(x) [x]\nf + f\n(1) f", "f + [ 1 ] f");
    check("#define f(x) [x]\n#define open (\nf open 1)", "f ( 1 )");
}

#[test]
fn operands_of_hash_and_paste_are_not_expanded_first() {
    let macros = "#define N 4\n#define s(x) #x\n#define xs(x) s(x)\n#define cat(a, b) a ## b\n";
    check(&format!("{macros}s(N) xs(N) cat(N, 1) cat(, N) cat(,)"), r#""N" "4" N1 4"#);
    check(&format!("{macros}s( a  +/**/\"b\\n\" )"), r#""a + \"b\\n\"""#);
    check(&format!("{macros}cat(<, <=) cat(1, e) cat(L, 'a')"), "<<= 1e L'a'");
}

#[test]
fn variadic_macros() {
    check(
        "#define p(f, ...) g(f, ## __VA_ARGS__)\np(1) p(1,) p(1, 2)",
        "g ( 1 ) g ( 1 , ) g ( 1 , 2 )",
    );
    check("#define p(all...) [all]\np(1, (2, 3))", "[ 1 , ( 2 , 3 ) ]");
    check("#define E\n#define p(...) 0 __VA_OPT__(+ __VA_ARGS__)\np() p(E) p(1)", "0 0 0 + 1");
}

#[test]
fn conditionals_work_among_arguments() {
    check("#define f(a, b) a b\nf(1,\n#ifdef X\n2\n#else\n3\n#endif\n) 4", "1 3 4");
}

#[test]
fn computed_macros() {
    check("\n__LINE__ __FILE__ __COUNTER__ __COUNTER__", r#"2 "/src/main.c" 0 1"#);
    check("__has_attribute(cleanup) __has_builtin(__builtin_nothing)", "1 0");
}

#[test]
fn the_line_of_a_long_use_is_the_compilers_choice() {
    let source = "#define here() __LINE__\nhere(\n)";
    check(source, "2");
    let clang = UnitOptions { predefined: "#define __clang__ 1".into(), ..options() };
    run_with(clang, source, &[]).is_clean("3");
}

#[test]
fn a_body_sits_at_the_use_and_an_argument_at_itself() {
    let shown = run("#define ADD(x) x += ONE\n#define ONE 1\n  ADD(\n hits)", &[]);
    assert_eq!(shown.places, ["hits main.c:4:2", "+= main.c:3:3", "1 main.c:3:3"]);
}

#[test]
fn a_half_typed_use_does_not_swallow_the_file() {
    let shown = run("#define f(x) x\nf(a;\nint rest;", &[]);
    assert_eq!(shown.problems, ["main.c:2:1 this use of `f` has no `)`"]);
    assert!(shown.text.ends_with("int rest ;"), "{shown:?}");
}

#[test]
fn wrong_uses_and_definitions_are_reported_at_their_place() {
    for (source, problem) in [
        ("#define f(a, b)\n f(1)", "2:2 `f` takes 2 arguments, not 1"),
        ("#define c(a, b) a ## b\nc(+, /)", "2:1 `##` gives `+/`, which is not one token"),
        ("#define f(a, a)", "1:1 the macro has two parameters of one name"),
        ("#define f(a) #b", "1:1 `#` must be followed by a parameter"),
        ("#define", "1:1 this directive needs the name of a macro"),
    ] {
        assert_eq!(run(source, &[]).problems, [format!("main.c:{problem}")]);
    }
}
