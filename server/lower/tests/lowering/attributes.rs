//! What declarations say about calls and about linking.

use racelens_ir::{Call, Declared, Op};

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
