//! The C that tree-sitter's grammar rejects or misreads.

use racelens_ir::{Exit, Linkage, Op, TypeKind};
use racelens_syntax::{Language, UnitOptions};

use crate::support::{Lowered, check};

/// Checks the body of a function, among some declarations.
#[track_caller]
fn body(code: &str, expected: &str) {
    let prelude = "typedef long T; int a, b, x, *p; struct s { int refs; } *q; int g(long);";
    check(&format!("{prelude} void f(void) {{ {code} }}"), expected);
}

#[test]
fn a_cast_before_a_prefix_operator() {
    body("x = (T)*p;", "read p, read *p, write x");
    body("x = (T)&b;", "write x");
    body("x = (T)-1;", "write x");
    body("x = (T)++a;", "read a, write a, write x");
    body("int T = 1; x = (T)*a;", "read a, write x");
}

#[test]
fn a_variable_in_parentheses_is_no_cast() {
    for operator in ["+", "-", "&", "*"] {
        body(&format!("x = (a) {operator} b;"), "read a, read b, write x");
    }
    body("if ((a) && (b)) x = 1;", "read a, read b, write x");
    body("(g)(a);", "read a, call g");
}

#[test]
fn casts_and_declarations_that_look_like_calls() {
    body("a = (T)(x);", "read x, write a");
    body("T (x); x = 1;", "");
    body("T (*g)(int); g(1);", "call *g");
    body("T ((x))[2]; *x = 1;", "write x");
    check("typedef int T; int x; void f(int (x), int (T), T (*h)(T)) { x = h(1); }", "call *h");
}

#[test]
fn postfix_operators_bind_before_prefix_ones() {
    body("if (!x--) a = 1;", "read x, write x, write a");
    body("if (!q->refs++) a = 1;", "read q, read *q.refs, write *q.refs, write a");
    body("a = -x++;", "read x, write x, write a");
    body("*p++ = 1;", "read p, write p, write *p");
    body("++*p;", "read p, read *p, write *p");
}

#[test]
fn a_product_or_a_declaration() {
    body("a * x;", "read a, read x");
    body("T * x; x = 0;", "");
    body("{ typedef int a; a * x; } a * x;", "read a, read x");
    body("if (sizeof(enum { T })) x = T; T b = 1;", "write x");
    check("int x; void f(void) { int T = 1; T * x; } typedef int T;", "read x");
}

#[test]
fn sizeof_a_type_or_an_expression() {
    body("x = sizeof(T) * a;", "read a, write x");
    body("x = sizeof(a++) + sizeof *p + sizeof (q)->refs;", "write x");
    body("x = sizeof(T[a]);", "read a, write x");
    body("int rows[2][a]; x = sizeof rows[b++];", "read a, read b, write b, write x");
}

#[test]
fn computed_goto_reaches_the_labels_whose_address_is_taken() {
    body(
        "void *to = a ? &&one : &&two; goto *to; no: x++; one: a = 1; two: b = 1;",
        "read a, write a, write b",
    );
    body("static void *to[] = { &&one }; goto *to[0]; one: a = 1;", "read to[], write a");
}

#[test]
fn old_style_definitions_and_implicit_int() {
    check("char *p; char *f(a, b) int a; char **b; { return a ? *b : p; }", "read *b, read p");
    check(
        "x; static y = 1; f(a) { register b = a; x = y + later(b); }",
        "read y, call later, write x",
    );
    check("typedef count; count n; const c; f() { n = c; }", "read c, write n");
}

#[test]
fn attributes_anywhere() {
    let at = "__attribute__((unused))";
    let source = format!(
        "{at} int {at} (*{at} p) {at}, ({at} *h)(int {at}); struct {at} s {{ int m {at}; }} {at} v;
         enum {{ A {at} = 1 }}; [[deprecated]] int w [[maybe_unused]];
         void {at} f(void) {{ l: {at}; switch (w) {{ case A: *p = 1; [[fallthrough]]; default:
         __attribute__((fallthrough)); case 2: v.m = (int {at})1; }} [[maybe_unused]] last: }}"
    );
    check(&source, "read w, read p, write *p, write v.m");
}

#[test]
fn attributes_with_a_meaning() {
    body(
        "void g2(int *); { int v __attribute__((cleanup(g2))); a = 1; } b = 1;",
        "write a, call g2, write b",
    );
    body(
        "void g2(); int v __attribute__((cleanup(g2))); pthread_exit(0); for (;;);",
        "call g2, call pthread_exit",
    );
    for declaration in ["_Noreturn void die(void);", "void die(void) __attribute__((noreturn));"] {
        check(
            &format!("{declaration} void die(); int x; void f() {{ die(); x = 1; }}"),
            "call die",
        );
    }
    let lowered = Lowered::text(
        "static void up(void) __attribute__((constructor(101))); static void up(void) {}
         __attribute__((destructor)) void down(void) {}
         __attribute__((weak)) void soft(void) {}
         void other(void) __attribute__((alias(\"up\")));
         int renamed(void) asm(\"real\"); int use(void) { return renamed(); }",
    );
    let signatures = lowered.signatures();
    assert!(signatures[0].is_constructor && !signatures[0].is_destructor);
    assert!(signatures[1].is_destructor && !signatures[1].is_constructor);
    let linkages: Vec<_> = signatures.iter().map(|it| it.linkage).collect();
    assert_eq!(linkages, [Linkage::Static, Linkage::Strong, Linkage::Weak, Linkage::Strong]);
    assert!(lowered.clean().dump().starts_with("alias other = up\nalias renamed = real\n"));
}

#[test]
fn gnu_spellings_of_types() {
    body("__signed__ char c = a; __const __volatile__ unsigned __int128 w = b;", "read a, read b");
    body("__typeof(a + 1) y = 0; typeof(*p) z = 0; __typeof__(T *) w = 0; *w = y + z;", "write *w");
    body("__extension__ __auto_type r = q; r->refs = 1;", "read q, write *r.refs");
    check(
        "_Complex double z; _Complex w; void f(_Complex v) { __imag__ z = __real__ w * 2.0i; }",
        "read w[], write z[]",
    );
    check(
        "typedef int V __attribute__((vector_size(16))); V v; void f() { v[1] = (v + (V){1})[0]; }",
        "read v, write v[]",
    );
}

#[test]
fn builtins_that_take_types() {
    body("__builtin_va_list l; x = *__builtin_va_arg(l, T *);", "read ?, write x");
    body("if (__builtin_offsetof(struct s, refs)) a = 1; else b = 1;", "write b");
    body("if (__builtin_types_compatible_p(T, long)) a = 1; else b = 1;", "write a");
    body(
        "_Generic(x, T: a, default: b) = 1; __builtin_choose_expr(1, a, x++) = 1;",
        "write b, write a",
    );
}

#[test]
fn atomic_and_thread_local_specifiers() {
    check("_Atomic(int *) p; void f() { *p = 1; }", "read p AcquireRelease, write *p");
    let lowered = Lowered::text("_Thread_local int a; static __thread int b; int c;").clean();
    let flags: Vec<_> = lowered.globals().iter().map(|it| it.is_thread_local).collect();
    assert_eq!(flags, [true, true, false]);
}

#[test]
fn members_that_declare_nothing() {
    let source = "struct { int : 3; _Static_assert(1, \"\"); int m; ; struct { int n; } } v;";
    check(
        &format!("{source} void f() {{ _Static_assert(1); v.m = v.n; }}"),
        "read v._.n, write v.m",
    );
}

#[test]
fn case_ranges() {
    let source = "void f(unsigned x) { switch (x) { case 1 ... 5: case -1: x++; } }";
    let function = Lowered::text(source).clean().function("f");
    let Exit::Switch { cases, .. } = &function.blocks[0].exit else { panic!("no switch") };
    let ranges: Vec<_> = cases.iter().map(|case| (case.low, case.high)).collect();
    assert_eq!(ranges, [(1, 5), (u32::MAX.into(), u32::MAX.into())]);
}

#[test]
fn inline_assembly() {
    body("register int r asm(\"eax\") = a;", "read a");
    body(
        "asm volatile(\"\" : \"=r\"(a), [n] \"+m\"(*p) : \"r\"(b));",
        "read p, read *p, read b, write a, write *p",
    );
    body("__asm__(\"\" :: \"r\"(p) : \"cc\", \"memory\");", "read p, clobber");
    body("asm goto(\"\" :::: out); return; out: x = 1;", "write x");
    check("asm(\".text\"); void f() { asm(\"nop\"); }", "");
}

#[test]
fn c23() {
    let language = Language { standard: 2023, ..Language::default() };
    let source = "enum e : unsigned char { A = 0b1'0 }; thread_local enum e v; bool b; int *p;
        void f(int, int n) { l: int a[2] = {}; static_assert(true); b = true; p = nullptr; v = A; m: }";
    let lowered =
        Lowered::files(&[("/main.c", source)], UnitOptions { language, ..Default::default() });
    assert_eq!(*lowered.globals()[0].ty, TypeKind::Int { size: 1, signed: false });
    assert_eq!(lowered.clean().effects("f"), "write b, write p, write v");
}

#[test]
fn keywords_of_other_dialects_are_names() {
    let language = Language { standard: 1989, gnu: false, ..Language::default() };
    let source = "int asm, typeof, inline, restrict, bool; void f() { asm = typeof + inline + restrict + bool; }";
    let lowered =
        Lowered::files(&[("/main.c", source)], UnitOptions { language, ..Default::default() });
    let function = lowered.clean().function("f");
    assert_eq!(function.nodes.iter().filter(|op| matches!(op, Op::Load { .. })).count(), 4);
}
