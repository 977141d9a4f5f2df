//! The manual's page of rules is generated from the code, and its examples are true.

use std::fmt::Write;
use std::path::Path;

use racelens_ide::RULES;

use crate::support::*;

fn page() -> String {
    let mut page = "<!-- Generated from server/ide/src/rules.rs. \
        To refresh it: UPDATE_DOCS=1 cargo test -p racelens manual -->\n\n# Rules\n\n\
        | Rule | Reports that |\n| --- | --- |\n"
        .to_owned();
    for rule in &RULES {
        writeln!(page, "| [`{0}`](#{0}) | {1} |", rule.name, rule.summary).unwrap();
    }
    page += "\nEach rule's level is set in [`racelens.toml`](configuration.md#rules).\n";
    for rule in &RULES {
        write!(page, "\n## {}\n", rule.section()).unwrap();
    }
    format!("{page}\n## Suppressing a finding\n\n{}\n", racelens_ide::SUPPRESSION_MANUAL)
}

#[track_caller]
fn assert_current(name: &str, current: &str) {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../docs").join(name);
    if std::env::var_os("UPDATE_DOCS").is_some() {
        std::fs::write(&path, current).unwrap();
    }
    assert!(std::fs::read_to_string(path).unwrap() == current, "run this test with UPDATE_DOCS=1");
}

#[test]
fn the_page_of_rules_is_current() {
    assert_current("rules.md", &page());
}

#[test]
fn each_rules_example_gets_a_finding_of_that_rule_alone() {
    for rule in &RULES {
        let report = Folder::with(&[("a.c", rule.example)]).report("");
        let found: Vec<_> = items(&report["findings"]).iter().map(|it| &it["rule"]).collect();
        assert_eq!(found, [rule.name]);
    }
}

#[test]
fn the_page_on_the_command_line_shows_real_output() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("../..");
    let page = std::fs::read_to_string(root.join("docs/cli.md")).unwrap();
    let mut current = page.clone();
    let examples: Vec<_> =
        page.split("```").filter_map(|it| it.split_once("$ racelens ")).collect();
    assert!(!examples.is_empty());
    for (_, example) in examples {
        let (arguments, shown) = example.split_once('\n').unwrap();
        let mut command = Folder::with(&[]).command(arguments);
        let run = Run::of(command.current_dir(root.join("fixtures/demo")));
        current = current.replace(shown, &run.stdout);
    }
    assert_current("cli.md", &current);
}
