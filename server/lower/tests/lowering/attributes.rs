//! What declarations say about calls and about linking.

use racelens_ir::{Call, Declared, Op, Operand};

use crate::support::Lowered;

fn calls(lowered: &Lowered) -> Vec<Call> {
    let function = lowered.function("f");
    let call = |op: &Op| if let Op::Call(call) = op { Some((**call).clone()) } else { None };
    function.nodes.iter().filter_map(call).collect()
}

#[test]
fn the_attributes_of_all_declarations_reach_a_call() {
    let lowered = Lowered::text(
        "int a(void) __attribute__((__leaf__)); __attribute__((const)) int a(void); int a();
         void *b(void) __attribute__((malloc)), *c(void) __attribute__((malloc(b, 1), pure));
         void f(int (*p)(void)) { a(); (*b)(); c(); p(); }",
    );
    let none = Declared::default();
    assert_eq!(
        calls(&lowered).iter().map(|call| call.declared).collect::<Vec<_>>(),
        [
            Declared { is_leaf: true, is_const: true, is_pure: true, ..none },
            Declared { is_allocator: true, ..none },
            Declared { is_pure: true, ..none },
            none
        ]
    );
}

#[test]
fn an_argument_knows_its_parameter_and_its_text() {
    let lowered = Lowered::text(
        r#"void g(const short *, void *, void *, ...) __attribute__((access(read_only, 2)));
           void f(short *s, int n) { g(s, s, s, s, "a " "%d b", (char *)"name", "a b", "a%s" + 2); }"#,
    );
    let arguments = &calls(&lowered)[0].arguments;
    let read_only: Vec<_> = arguments.iter().map(|it| it.is_read_only).collect();
    assert_eq!(read_only[..4], [true, true, false, false]);
    assert_eq!(arguments[0].expected.unwrap().size(), Some(2));
    assert_eq!(arguments[3].expected, None);
    let texts: Vec<_> = arguments.iter().map(|it| it.text.map(|it| it.as_str())).collect();
    assert_eq!(texts[3..], [None, Some("%d"), Some("name"), None, None]);
    assert_eq!(lowered.function("f").pointees, [arguments[0].expected, None]);
}

#[test]
fn a_header_under_a_system_folder_is_a_system_header() {
    let source = "#include <if.h>\nvoid own(void);
                  void f() { own(); if_nameindex(); }";
    let lowered = Lowered::hosted(source, &["-I/usr/include/net"]);
    let is_system: Vec<_> = calls(&lowered).iter().map(|it| it.declared.in_system_header).collect();
    assert_eq!(is_system, [false, true]);
}

#[test]
fn an_attribute_overrides_a_pragma_and_that_the_flag() {
    let source = r#"
        void by_flag() {}
        __attribute__((visibility("hidden"))) void hidden(); void hidden() {}
        #pragma GCC visibility push(default)
        void open();
        _Pragma("GCC visibility push(hidden)")
        void closed() {}
        __attribute__((visibility("default"))) void shown() {}
        #pragma GCC visibility pop
        #pragma GCC visibility pop
        void open() {}
        int variable;"#;
    for (flag, expected) in [
        ("-fvisibility=hidden", &["by_flag", "hidden", "closed"][..]),
        ("-fvisibility=default", &["hidden", "closed"]),
    ] {
        let lowered = Lowered::hosted(source, &[flag]);
        let hidden = lowered.signatures().into_iter().filter(|it| it.is_hidden);
        assert_eq!(hidden.map(|it| it.name.as_str()).collect::<Vec<_>>(), expected);
        assert_eq!(lowered.globals()[0].is_hidden, flag.ends_with("hidden"));
    }
}

#[test]
fn sections_and_priorities_are_kept() {
    let lowered = Lowered::text(
        r#"__attribute__((constructor(100 + 1))) void a() {} __attribute__((constructor())) void b() {}
           static void (*entry)() __attribute__((used, section("ta" "ble"))) = a;
           void f() { static void (*inner)() __attribute__((section(".init_array"))) = b; }"#,
    )
    .clean();
    let priorities: Vec<_> = lowered.signatures().iter().map(|it| it.priority).collect();
    assert_eq!(priorities, [Some(101), None, None]);
    let sections: Vec<_> = lowered.globals().iter().map(|it| it.section.unwrap()).collect();
    assert_eq!(sections, ["table", ".init_array"]);
}

#[test]
fn with_exceptions_a_cleanup_also_runs_while_a_thread_unwinds() {
    let attribute = "void undo(int *), work(void);
                     void f() { int v __attribute__((cleanup(undo))); work(); }";
    assert_eq!(Lowered::hosted(attribute, &[]).clean().effects("f"), "call work, call undo");
    assert_eq!(
        Lowered::hosted(attribute, &["-fexceptions"]).clean().effects("f"),
        "call __sigsetjmp, call undo, call __pthread_unwind_next, call __pthread_register_cancel, \
         call work, call __pthread_unregister_cancel, call undo"
    );
    let pushed = "#include <pthread.h>\nvoid undo(void *);
                  void f() { pthread_cleanup_push(undo, 0); pthread_cleanup_pop(1); }";
    let effects = Lowered::hosted(pushed, &["-fexceptions"]).clean().effects("f");
    assert_eq!(effects.matches("call *__clframe.__cancel_routine").count(), 2, "{effects}");
}

#[test]
fn a_pack_forwards_the_unnamed_arguments() {
    let lowered = Lowered::text(
        r#"int g(const char *, ...);
           extern inline __attribute__((gnu_inline)) int f(int n, ...) {
               if (__builtin_va_arg_pack_len() > 1) return g("", (__builtin_va_arg_pack()));
               return g("%d %d %d %d %d %*d %s", __builtin_va_arg_pack());
           }"#,
    )
    .clean();
    assert!(lowered.signatures()[0].is_inline_copy);
    let counts: Vec<_> = calls(&lowered).iter().map(|call| call.arguments.len()).collect();
    assert_eq!(counts, [7, 9]);
    let function = lowered.function("f");
    let Operand::Node(last) = calls(&lowered)[1].arguments[8].value else { panic!() };
    assert!(matches!(function.nodes[last.0 as usize], Op::VaArg { .. }));
}

#[test]
fn a_transparent_union_is_passed_in_the_form_that_its_function_reads() {
    let lowered = Lowered::text(
        "struct box { int *inside; };
         typedef union { const int *p; const char *s; } words __attribute__((transparent_union));
         typedef union { long n; int *p; } number __attribute__((transparent_union));
         typedef union { int *p; struct box b; } mixed __attribute__((transparent_union));
         void a(words), b(number), c(mixed);
         void f(int *p, long n, struct box box) { a(p); b(n); c(p); c(box); }",
    )
    .clean();
    let passed = calls(&lowered).into_iter().map(|call| call.arguments[0]);
    let passed: Vec<_> = passed.map(|it| (it.ty.is_pointer(), it.is_read_only)).collect();
    assert_eq!(passed, [(true, true), (true, false), (false, false), (false, false)]);
}

#[test]
fn a_versioned_symbol_is_an_alias() {
    let lowered = Lowered::text(
        r#"void old(void) {} __asm__(".symver " "old" ", get@V1");
           __attribute__((symver("put@@V2"))) void new(void) {}"#,
    )
    .clean();
    let aliases = racelens_lower::module(&lowered.db, lowered.unit).aliases(&lowered.db).iter();
    let aliases: Vec<_> =
        aliases.map(|it| format!("{} {}", it.name.name, it.target.name)).collect();
    assert_eq!(aliases, ["put new", "get old"]);
}

#[test]
fn a_call_knows_what_its_result_points_to() {
    let lowered = Lowered::text("short *a(void); long b(void); void f() { a(); b(); }");
    let sizes: Vec<_> = calls(&lowered).iter().map(|call| call.pointee?.size()).collect();
    assert_eq!(sizes, [Some(2), None]);
}
