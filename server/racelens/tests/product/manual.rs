//! The manual's page of rules, which is generated from the table in the code.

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
        let (name, description, example) = (rule.name, rule.description, rule.example);
        write!(page, "\n## {name}\n\n{description}\n\n```c\n{example}\n```\n\n{}\n", rule.remedy)
            .unwrap();
    }
    format!("{page}\n## Suppressing a finding\n\n{}\n", racelens_ide::SUPPRESSION_MANUAL)
}

#[test]
fn the_page_of_rules_is_current() {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../docs/rules.md");
    if std::env::var_os("UPDATE_DOCS").is_some() {
        std::fs::write(&path, page()).unwrap();
    }
    assert!(std::fs::read_to_string(path).unwrap() == page(), "run this test with UPDATE_DOCS=1");
}

#[test]
fn each_rules_example_gets_a_finding_of_that_rule_alone() {
    for rule in &RULES {
        let report = Folder::with(&[("a.c", rule.example)]).report("");
        let found: Vec<_> = items(&report["findings"]).iter().map(|it| &it["rule"]).collect();
        assert_eq!(found, [rule.name]);
    }
}
