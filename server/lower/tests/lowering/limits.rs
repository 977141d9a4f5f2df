//! Large code is lowered, and absurd code is reported. These run on a test thread's small stack.

use crate::support::Lowered;

fn in_function(code: &str) -> Lowered {
    Lowered::text(&format!("int x, g(); struct s {{ struct s *n; }} *p; void f() {{ {code} }}"))
}

#[test]
fn chains_of_20_000() {
    for (start, link, end) in [
        ("x = x", " + x", ";"),
        ("if (x", " && x", ") g();"),
        ("x = x", " || x", ";"),
        ("", "x = ", "1;"),
        ("", "x++, ", "x;"),
        ("x = ", "x ? 1 : ", "0;"),
        ("x = ", "!", "x;"),
        ("x = ", "(long)", "x;"),
        ("p", "->n", " = 0;"),
        ("", "if (x) g(); else ", "g();"),
        ("switch (x) { ", "case __COUNTER__: ", "g(); }"),
        ("g(x", ", x", ");"),
        ("int a[] = { ", "x, ", "};"),
        ("int ", "*", "q = 0;"),
    ] {
        let lowered = in_function(&format!("{start}{}{end}", link.repeat(20_000)));
        assert_eq!(lowered.problems(), [""; 0], "{link}");
    }
}

#[test]
fn a_file_of_250_000_lines() {
    let function = |n| format!("int f{n}(void)\n{{\n    x += {n};\n    return f{}();\n}}\n", n + 1);
    let lowered =
        Lowered::text(&(0..50_000).map(function).fold("int x;".to_owned(), |all, it| all + &it));
    assert_eq!(lowered.problems(), [""; 0]);
    assert_eq!(lowered.functions().len(), 50_000);
}

#[test]
fn a_long_chain_of_declarations_in_a_system_header() {
    let links = (0..20_000).map(|n| format!("typedef t{n} t{};\n", n + 1)).collect::<String>();
    let header = format!("#pragma GCC system_header\ntypedef int t0;\n{links}");
    let files = [("/main.c", "#include \"h.h\"\nt20000 x;"), ("/h.h", &header)];
    assert_eq!(Lowered::files(&files, Default::default()).clean().globals()[0].ty.size(), Some(4));
}

#[test]
fn nesting_has_a_limit() {
    for (start, open, middle, close, end) in [
        ("x = ", "(", "x", ")", ";"),
        ("", "{", "x++;", "}", ""),
        ("", "g(", "x", ")", ";"),
        ("", "while (x) ", "g();", "", ""),
        ("int ", "(*", "q", ")", ";"),
        ("int y = ", "{", "1", "}", ";"),
        ("", "({ ", "x; ", "});", ""),
        ("", "typeof(", "int", ")", " y;"),
    ] {
        let nest =
            |n| in_function(&format!("{start}{}{middle}{}{end}", open.repeat(n), close.repeat(n)));
        assert_eq!(nest(900).problems(), [""; 0], "{open}");
        let problems = nest(50_000).problems();
        assert!(problems[0].contains("nested more than"), "{open}: {}", problems[0]);
    }
}

#[test]
fn other_limits_are_named() {
    let cleanups =
        "int v __attribute__((cleanup(g))); if (x) return; {".repeat(900) + &"}".repeat(900);
    for (code, message) in [
        (format!("x = x{};", "+x".repeat(150_000)), "chain is longer"),
        (format!("int a{};", "[1]".repeat(5_000)), "types are nested"),
        ("static char a[] = { [0 ... 1L << 40] = 1 };".into(), "ranges fill"),
        ("x = ; ".repeat(5_000), "too many syntax errors"),
        (cleanups, "cleanups run"),
    ] {
        let problems = in_function(&code).problems();
        assert!(
            problems.iter().any(|it| it.contains(message)),
            "{message}: {:?}",
            problems.first()
        );
    }
}

#[test]
fn a_chain_past_the_limit_is_marked_once() {
    for link in ["!", "x = "] {
        let lowered = in_function(&format!("{}x;", link.repeat(150_000)));
        assert_eq!(lowered.problems(), ["1: this chain is longer than 100000"]);
        assert_eq!(lowered.effects("f").matches("skipped").count(), 1, "{link}");
    }
}

#[test]
fn types_that_double_stay_cheap() {
    let double = |n| format!("struct t{} {{ struct t{n} a, b; }};", n + 1);
    let types = (0..100).map(double).fold("struct t0 { char c; };".to_owned(), |all, it| all + &it);
    let lowered = Lowered::text(&format!("{types} struct t100 v = {{ 1 }}, *p = &v + 1;"));
    assert!(lowered.problems()[0].contains("too large"));
}
