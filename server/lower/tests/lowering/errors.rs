//! Broken and unsupported code is reported at its place, and the rest is still lowered.

use crate::support::Lowered;

/// Puts a broken line between two sound ones, in a function between two sound ones.
#[track_caller]
fn broken_statement(line: &str, message: &str) {
    let lowered = Lowered::text(&format!(
        "int a, b, x, g(); struct s {{ int m; }} *p; void before() {{ a = 1; }}
         void f() {{ a = 1;
         {line}
         b = 1; }}
         int late; void after() {{ late = 1; }}"
    ));
    let (problems, effects) = (lowered.problems(), lowered.effects("f"));
    assert!(problems.first().is_some_and(|it| it.contains(message)), "{line}: {problems:?}");
    assert!(problems.iter().all(|it| it.starts_with(['3', '4'])), "{line}: {problems:?}");
    assert!(effects.starts_with("write a") && effects.contains("skipped"), "{line}: {effects}");
    assert!(effects.contains("write b"), "{line}: {effects}");
    assert_eq!([lowered.effects("before"), lowered.effects("after")], ["write a", "write late"]);
}

#[test]
fn half_typed_statements() {
    for line in
        ["x = ;", "x = 1", "g(x,", "g(x", "if (x", "if (x) {", "}", "int y =;", "x @ 1;", "else"]
    {
        broken_statement(line, "syntax error");
    }
}

#[test]
fn statements_with_no_meaning() {
    broken_statement("x = nowhere;", "`nowhere` is not declared");
    broken_statement("p->other = 1;", "no member is named `other`");
    broken_statement("missing_t v; v.m = 1;", "unknown type name `missing_t`");
    broken_statement("*x = 1;", "not a pointer");
    broken_statement("x(1);", "not a function");
    broken_statement("1 = x;", "cannot be assigned");
    broken_statement("x = *p;", "wrong type");
    broken_statement("if (x) goto in; x + ({ in: 1; });", "into a statement expression");
    broken_statement("break;", "outside a loop");
    broken_statement("if (x) goto nowhere;", "no label");
    broken_statement("switch (x) { case a: ; }", "constant");
}

#[test]
fn what_is_not_analysed() {
    broken_statement("int inner(int n) { return x + n; }", "nested functions");
    broken_statement("struct { int m[x]; } v;", "variable length");
    broken_statement("__builtin_apply(g, 0, 0);", "not analysed");
}

#[test]
fn openmp_is_skipped_only_where_it_is_enabled() {
    let source = "int x; void f(void) {\n#pragma omp parallel\nx++;\n}";
    assert_eq!(Lowered::hosted(source, &[]).clean().effects("f"), "read x, write x");
    let lowered = Lowered::hosted(source, &["-fopenmp"]);
    assert_eq!(lowered.problems(), ["2: OpenMP is not analysed"]);
    assert_eq!(lowered.effects("f"), "skipped, read x, write x");
}

#[test]
fn the_sound_operands_of_a_broken_expression_are_kept() {
    let lowered = Lowered::text("int x, y; void f() { g(nowhere + x++, y); }");
    assert_eq!(lowered.problems().len(), 1);
    let effects = lowered.effects("f").replace("skipped, ", "");
    assert_eq!(effects, "read x, write x, read y, call g");
}

#[test]
fn broken_items_do_not_swallow_their_neighbours() {
    for line in [
        "int y",
        "int y = ;",
        "struct t { int",
        "void h(int",
        "void h(int,) { a++; }",
        "}",
        "@",
        "typedef",
    ] {
        let lowered = Lowered::text(&format!(
            "int a; void f() {{ a = 1; }} int z;\n{line}\nvoid g() {{ a = 2; }}"
        ));
        assert!(!lowered.problems().is_empty(), "{line}");
        assert_eq!([lowered.effects("f"), lowered.effects("g")], ["write a"; 2], "{line}");
    }
}

#[test]
fn a_function_with_a_broken_head_is_not_taken_for_a_library_function() {
    let lowered = Lowered::text("int a; void h(int,) { a++; } void f() { h(1); }");
    assert_eq!(lowered.effects("h"), "skipped");
}

#[test]
fn junk_before_a_broken_head_is_reported_once() {
    let lowered = Lowered::text("int a; : void h() x { a++; } void f() { a = 1; }");
    assert_eq!(lowered.problems().len(), 1);
    assert_eq!([lowered.effects("h"), lowered.effects("f")], ["skipped", "write a"]);
}

#[test]
fn a_broken_member_leaves_the_others() {
    let lowered = Lowered::text("struct { int a; int = ; int b; } v; void f() { v.a = v.b; }");
    assert_eq!(lowered.problems().len(), 1);
    assert_eq!(lowered.effects("f"), "read v.b, write v.a");
}

#[test]
fn a_second_definition_is_reported() {
    assert_eq!(Lowered::text("void f() {}\nvoid f() {}").problems(), ["2: `f` is defined twice"]);
}
