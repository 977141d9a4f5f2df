//! The forms that the analysis relies on.

use racelens_ir::{Constant, Linkage, Op, Operand, TypeKind};
use racelens_lower::{DeclarationKind, source_map};
use racelens_syntax::UnitOptions;

use crate::support::{Lowered, check};

/// The instructions of `f` without their numbers and the marks of statements.
fn code(source: &str) -> String {
    let text = racelens_lower::dump(&Lowered::text(source).clean().function("f"));
    let ops = text.lines().filter_map(|line| Some(line.split_once(" = ")?.1));
    ops.filter(|&op| op != "statement").collect::<Vec<_>>().join("; ")
}

#[test]
fn an_element_is_a_step_from_the_decayed_array() {
    assert_eq!(
        code("struct { struct { short a[4]; } in; } v; void f() { v.in.a[2] = 1; }"),
        "member &v .in; member %1 .a; decay %2 i16[4]; step %3 + 2 * 2; store i16 %4 <- 1"
    );
}

#[test]
fn every_change_of_type_or_pointee_is_a_conversion() {
    assert_eq!(
        code("char c; long l; int *p; void f() { l = c; p = (void *)&l; p = (int *const)p; }"),
        "load i8 &c; convert %1 i8 -> i64; store i64 &l <- %2; convert &l ptr -> ptr(void); \
         convert %5 ptr -> ptr(i32); store ptr &p <- %6; load ptr &p; store ptr &p <- %9"
    );
}

#[test]
fn an_argument_remembers_what_it_pointed_to() {
    let function =
        Lowered::text("void g(void *); short s; void f() { g((void *)&s); }").function("f");
    let call =
        function.nodes.iter().find_map(|op| if let Op::Call(it) = op { Some(it) } else { None });
    assert_eq!(call.unwrap().arguments[0].pointee.unwrap().size(), Some(2));
}

#[test]
fn a_list_clears_what_it_does_not_name() {
    assert_eq!(
        code("struct s { int a, b; }; void f() { struct s v = { .b = 1 }; }"),
        "store struct s &v.0 <- 0; member &v.0 .b; store i32 %2 <- 1"
    );
}

#[test]
fn adjacent_bit_fields_are_one_location() {
    let lowered =
        Lowered::text("struct { int a : 3, : 2, b : 9, : 0, c : 1; char d; int e : 1; } v;");
    let fields = &lowered.globals()[0].ty.as_record().unwrap().fields;
    let extents: Vec<_> = fields.iter().map(|it| (it.offset, it.ty.size().unwrap())).collect();
    assert_eq!(extents, [(0, 2), (0, 2), (4, 1), (5, 1), (6, 1)]);
    assert_eq!(*fields[1].ty, TypeKind::BitFields { size: 2 });
}

#[test]
fn atomics_keep_their_order() {
    for (statement, expected) in [
        ("a++", "update a AcquireRelease"),
        ("a = 1", "write a AcquireRelease"),
        ("atomic_load(&a)", "read a AcquireRelease"),
        ("atomic_fetch_add_explicit(&a, 1, memory_order_relaxed)", "update a Relaxed"),
        ("atomic_thread_fence(memory_order_consume)", "fence Acquire"),
        ("atomic_signal_fence(memory_order_seq_cst)", ""),
        ("__atomic_store_n(&x, 1, __ATOMIC_RELEASE)", "write x Release"),
        ("__atomic_load_n(&x, y)", "read y, read x Relaxed"),
        ("__atomic_load(&x, &y, __ATOMIC_ACQUIRE)", "read x Acquire, write y"),
        ("__atomic_compare_exchange_n(&x, &y, 1, 0, 2, 2)", "read y, update x Acquire, write y"),
        (
            "__atomic_compare_exchange_n(&x, &y, 1, 0, 2, 0)",
            "read y, update x Acquire, read x Relaxed, write y",
        ),
        ("__c11_atomic_init(&a, 1)", "write a"),
        ("__sync_lock_test_and_set(&x, 1)", "update x Acquire"),
        ("__sync_lock_release(&x)", "write x Release"),
        ("__sync_synchronize()", "fence AcquireRelease"),
    ] {
        let source =
            format!("#include <stdatomic.h>\natomic_int a; int x, y; void f() {{ {statement}; }}");
        let effects = Lowered::hosted(&source, &[]).clean().effects("f");
        // GCC's header copies the pointer first.
        assert_eq!(effects.replace("*__atomic_load_ptr", "a"), expected);
    }
}

#[test]
fn every_form_of_assert() {
    for form in [
        "((void) sizeof ((e) ? 1 : 0), __extension__ ({ if (e) ; else __assert_fail(#e, __LINE__); }))",
        "((e) ? (void) (0) : __assert_fail(#e, __LINE__))",
        "((void) ((e) || (__assert_fail(#e, __LINE__), 0)))",
        "((void) ((e) ? 0 : (__assert_fail(#e, __LINE__), 0)))",
        "(__builtin_expect(!(e), 0) ? __assert_fail(#e, __LINE__) : (void) 0)",
    ] {
        let prelude = format!("#define assert(e) {form}\n_Noreturn void __assert_fail(); int x;");
        let lowered = Lowered::text(&format!("{prelude} void f() {{ assert(x > 1); }}")).clean();
        assert_eq!(lowered.effects("f"), "failed, passed, read x, call __assert_fail", "{form}");
        let (function, map) = (lowered.function("f"), source_map(&lowered.db, lowered.unit));
        let mut spans = map.function("f".into()).unwrap().spans();
        let passed =
            spans.find(|it| matches!(function.nodes[it.0.0 as usize], Op::AssertPassed { .. }));
        assert_eq!(lowered.source(passed.unwrap().1), "assert(x > 1)");
        check(&format!("{prelude} void f() {{ assert(1); }}"), "passed");
        check(&format!("{prelude} void f() {{ assert(0); x++; }}"), "failed, call __assert_fail");
    }
    check("int x; void f() { assert(x); }", "failed, passed, read x");
    check("void assert(int e) {} void f() { assert(0); }", "call assert");
    for standard in ["-std=c89", "-std=gnu17"] {
        let source = "#include <assert.h>\nint x; void f(void) { assert(x); }";
        assert!(
            Lowered::hosted(source, &[standard]).effects("f").starts_with("failed, passed, read x")
        );
    }
}

#[test]
fn a_line_number_is_opaque_unless_a_constant_is_required() {
    assert_eq!(code("int x; void f() { x = __LINE__; }"), "store i32 &x <- ?");
    assert_eq!(code("int x;\nvoid f() { char a[__LINE__]; x = sizeof a; }"), "store i32 &x <- 2");
}

#[test]
fn declarations_of_one_variable_are_merged() {
    let lowered = Lowered::text(
        "extern int a[], unused, used; int a[3]; int b; int b = 1; static int c; extern int c;
         const int d = 0; struct later e; struct later { long m; };
         int f() { extern int inner; return used + inner; }",
    );
    let globals = lowered.globals().iter().map(|it| (it.name.as_str(), it.linkage, it.ty.size()));
    assert_eq!(
        globals.collect::<Vec<_>>(),
        [
            ("a", Linkage::Weak, Some(12)),
            ("used", Linkage::Declared, Some(4)),
            ("b", Linkage::Strong, Some(4)),
            ("c", Linkage::Static, Some(4)),
            ("d", Linkage::Strong, Some(4)),
            ("e", Linkage::Weak, Some(8)),
            ("inner", Linkage::Declared, Some(4)),
        ]
    );
    assert!(lowered.globals().iter().all(|it| it.is_const == (it.name == "d")));
}

#[test]
fn an_initial_pointer_knows_its_array() {
    let lowered = Lowered::text("struct { long m; int a[4]; } v; int *p = &v.a[1];").clean();
    let value = lowered.globals()[1].initial[0].value;
    let Constant::Global { symbol, offset, array: Some((start, array)) } = value else {
        panic!("{value:?}")
    };
    assert_eq!((symbol.name.as_str(), offset, start, array.size()), ("v", 12, 8, Some(16)));
}

#[test]
fn headers_give_only_what_is_used_or_exported() {
    let header = "static int idle() { return 1; } static int inner() { return 2; }
        static inline int outer() { return inner(); } int exported() { return 3; }
        static int listed() { return 4; } __attribute__((constructor)) static void up() {}";
    let main = "#include \"h.h\"\nint (*table)() = listed; static int f() { return outer(); }";
    let lowered = Lowered::files(&[("/main.c", main), ("/h.h", header)], UnitOptions::default());
    let names: Vec<_> = lowered.signatures().iter().map(|it| it.name.as_str()).collect();
    assert_eq!(names, ["inner", "outer", "exported", "listed", "up", "f"]);

    let source = "#include <stdio.h>\n#include <stdlib.h>\nvoid f(void) { fputs(\"\", stderr); }";
    let lowered = Lowered::hosted(source, &["-O2"]).clean();
    assert_eq!((lowered.functions().len(), lowered.globals().len()), (1, 1));
    assert!(lowered.globals()[0].in_system_header);
}

#[test]
fn a_definition_replaces_an_extern_inline_one() {
    check("int a, b; extern inline void f() { a = 1; } void f() { b = 1; }", "write b");
}

#[test]
fn positions_lead_to_the_text() {
    let lowered = Lowered::text(
        "#pragma pack(1)\n#define BUMP(n) n++\nstruct s { union { int m; }; } v;
         void f(int i) { static int n; BUMP(v.m); g(i, n); }",
    );
    let (function, map) = (lowered.function("f"), source_map(&lowered.db, lowered.unit));
    let places = map.function("f".into()).unwrap();
    let shown = places.spans().filter(|(node, _)| match function.nodes[node.0 as usize] {
        Op::Store { address, .. } => !matches!(address, Operand::Local(_)),
        ref op => matches!(op, Op::Call(_)),
    });
    let texts: Vec<_> = shown.map(|(_, span)| lowered.source(span)).collect();
    assert_eq!(texts, ["v.m", "g(i, n)"]);
    assert_eq!(lowered.source(places.name_span()), "f");
    assert!(lowered.source(places.extent()).starts_with("void f("));
    let names: Vec<_> = map.declarations().map(|it| lowered.source(it.span)).collect();
    assert_eq!(names, ["m", "m", "v", "i", "n"]);
    let outer = DeclarationKind::Field { record: Some("struct s".into()) };
    assert!(map.declarations().any(|it| it.kind == outer));
}

#[test]
fn the_headers_of_libc_are_read_in_every_dialect() {
    let headers = "assert complex ctype errno fcntl fenv inttypes math netdb pthread semaphore setjmp \
        signal stdarg stdio stdlib string sys/select sys/socket sys/stat sys/wait time unistd wchar";
    let mut source: String =
        headers.split_whitespace().map(|it| format!("#include <{it}.h>\n")).collect();
    source += "jmp_buf env; pthread_mutex_t m = PTHREAD_MUTEX_INITIALIZER; void undo(void *p) {}
        int f(int n, char *s, double d, struct sockaddr_in *to) {
            fd_set set; FD_ZERO(&set); FD_SET(n, &set); errno = htons(n) + WEXITSTATUS(n);
            pthread_cleanup_push(undo, s); sprintf(s, \"%d\", tolower(n) + isdigit(n));
            pthread_cleanup_pop(1); if (setjmp(env)) longjmp(env, isnan(d) + (d < HUGE_VAL));
            memcpy(s, strchr(s, 1), n); open(s, O_RDONLY); return accept(n, (void *)to, 0); }";
    for flags in
        [&["-std=gnu89"][..], &["-std=gnu2x"], &["-O2", "-D_GNU_SOURCE", "-D_FORTIFY_SOURCE=2"]]
    {
        assert!(Lowered::hosted(&source, flags).clean().effects("f").contains("call accept"));
    }
}
