//! `racelens.toml`.

use racelens_platform::{Action, LockMode};
use racelens_project::Level;

use crate::Workspace;

#[test]
fn every_setting_arrives() {
    let settings = r#"
        version = 1
        compile-commands = "out"
        flags = ["-Iextra"]
        hide = ["vendor/", "*_test.c"]
        entry-points = ["serve"]
        library = true
        rules = { deadlock = "off" }
        models.take = { locks = 2 }
    "#;
    let workspace = Workspace::new(&[
        ("racelens.toml", settings),
        ("out/compile_commands.json", r#"[{"file": "../src/a.c", "command": "cc -DA=1"}]"#),
        ("extra/a.h", "A"),
        ("src/a.c", "#include <a.h>"),
    ]);
    for path in ["", "src/a.c"] {
        workspace.check(&[path], &["src/a.c: 1"]);
    }
    let config = workspace.load(&["src/a.c"]).unwrap().config;
    assert!(config.library);
    assert_eq!(config.entry_points, ["serve"]);
    assert_eq!((config.level("deadlock"), config.level("data-race")), (Some(Level::Off), None));
    let hidden = ["vendor/x/a.c", "src/a_test.c", "src/a.c"];
    assert_eq!(hidden.map(|it| config.hides(&workspace.root.join(it))), [true, true, false]);
    let lock = Action::Lock { lock: 1, mode: LockMode::Exclusive, may_fail: false };
    assert_eq!((config.models[0].0.as_str(), &config.models[0].1.action), ("take", &lock));
}

#[test]
fn a_mistake_is_reported_with_its_line() {
    for (text, expected) in [
        ("libary = true", "3: unknown key `libary`, expected one of `version`"),
        ("flags = '-DA'", "3: invalid type: string \"-DA\""),
        ("hide = [\n'a',\n'[z-a]']", "5: error parsing glob '[z-a]'"),
        ("library = ", "3: "),
        ("version = 2\nnew = 1", "3: this racelens reads version 1, not 2; update racelens"),
        ("[rules]\nrace = 'off'", "4: unknown rule `race`, expected one of `data-race`"),
        ("[rules]\ndeadlock = 'loud'", "4: unknown value `loud`, expected one of `off`"),
        ("[models.f]\n\nlocks = 0", "5: arguments count from 1 to 255, so not 0"),
        ("[models]\nf = {}", "4: the model of `f` is empty"),
        ("[models]\nf = { locks = 1, joins = 1 }", "4: the model of `f` cannot have both"),
        ("models.f.starts-thread = { handle = 1 }", "3: missing key `routine`"),
    ] {
        let text = format!("\u{FEFF}# Settings\n\n{text}\n").replace('\n', "\r\n");
        let error = Workspace::new(&[("racelens.toml", &text)]).error("");
        assert!(error.starts_with(&format!("racelens.toml:{expected}")), "{error}");
    }
}

#[test]
fn settings_outside_the_repository_do_not_apply() {
    Workspace::new(&[("../racelens.toml", "flags = ['-DA']"), ("a.c", "A")])
        .check(&[""], &["a.c: A"]);
}

#[test]
fn one_string_may_hold_several_flags() {
    for flags in ["['-Iinc -DA=1', '-DB=2 - 3']", r#"[" -D A=1  '-DB=2 - 3'"]"#] {
        Workspace::new(&[("racelens.toml", &format!("flags = {flags}")), ("a.c", "A B")])
            .check(&[""], &["a.c: 1 2 - 3"]);
    }
}

#[test]
fn excluded_files_are_read_only_when_they_are_named() {
    let names = ["a.c", "os/thread_win32.c", "tests/deep/t.c", "tests/t.cpp"];
    let workspace = Workspace::new(&names.map(|name| (name, "x")));
    workspace.write("racelens.toml", "exclude = ['*_win32.c', 'tests/']");
    let entries = names.map(|name| format!(r#"{{"file": "{name}", "command": "cc -c"}}"#));
    for _ in 0..2 {
        workspace.check(&[""], &["a.c: x"]);
        assert_eq!(workspace.load(&[""]).unwrap().unread, []);
        workspace.check(&["tests/deep/t.c"], &["tests/deep/t.c: x"]);
        workspace.write("compile_commands.json", &format!("[{}]", entries.join(",")));
    }
}
