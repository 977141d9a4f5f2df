//! What the first release wrote, and what its users wrote for it, keeps its meaning.
//!
//! The JSON files in `first-release/` are that release's own output. Never write them again.

use std::fs;
use std::path::Path;

use serde_json::{Value, json};

use crate::support::*;

fn project() -> Folder {
    let stored = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/product/first-release");
    let folder = Folder::with(&[]);
    for name in [
        "racelens.toml",
        "src/server.c",
        "vendor/count.c",
        "report.json",
        "likely.json",
        "all.json",
    ] {
        folder.write(name, fs::read(stored.join(name)).unwrap());
    }
    folder
}

fn stored(folder: &Folder, name: &str) -> Value {
    serde_json::from_str(&folder.read(name)).unwrap()
}

/// Each field of `old` is in `new`, with a value of the same kind.
fn assert_extends(new: &Value, old: &Value, path: &str) {
    assert_eq!(std::mem::discriminant(new), std::mem::discriminant(old), "{path}");
    match old {
        Value::Object(fields) => {
            fields.iter().for_each(|(it, old)| assert_extends(&new[it], old, it))
        }
        Value::Array(old) => {
            items(new).iter().zip(old).for_each(|it| assert_extends(it.0, it.1, path))
        }
        _ => {}
    }
}

#[test]
fn settings_and_suppressions_give_the_same_report() {
    let folder = project();
    let (old, new) = (stored(&folder, "report.json"), folder.report("--show all"));
    assert_extends(&new, &old, "");
    for field in ["version", "verdict", "assertions", "skipped", "warnings", "hidden"] {
        assert_eq!(new[field], old[field], "{field}");
    }
    let places = |report: &Value| {
        let sites = items(&report["findings"]).iter().flat_map(|it| items(&it["sites"]));
        let places = sites.map(|it| format!("{}:{}:{}", it["file"], it["line"], it["column"]));
        places.collect::<std::collections::BTreeSet<_>>()
    };
    assert_eq!(places(&new), places(&old));
}

#[test]
fn baselines_hide_the_same_races_from_any_folder() {
    let folder = project();
    folder.run("check").expect(1);
    folder.run("check --baseline likely.json").expect(0);
    folder.run("check --baseline all.json --show all").expect(0);
    for arguments in ["check --baseline ../all.json", "check server.c --baseline ../all.json"] {
        Run::of(folder.command(arguments).current_dir(folder.path("src"))).expect(0);
    }
}

/// Each change makes the record what a release with another analysis would have written.
#[test]
fn a_baseline_outlasts_other_names_ranks_groups_and_sites() {
    let changes: [fn(usize, &mut Value); 4] = [
        |_, site| site["subject"] = json!("data race on `everything`"),
        |index, site| site["subject"] = json!(format!("data race on `part{index}`")),
        |_, site| site["confidence"] = json!("possible"),
        |_, site| {
            if site["function"] == "main" {
                site["code"] = json!("another");
            }
        },
    ];
    for change in changes {
        let folder = project();
        let mut baseline = stored(&folder, "all.json");
        let sites = baseline["sites"].as_array_mut().unwrap();
        sites.iter_mut().enumerate().for_each(|(index, site)| change(index, site));
        folder.write("changed.json", baseline.to_string());
        assert_has(&folder.run("check --baseline changed.json").expect(0), "another release");

        folder.replace("src/server.c", "stopping = 1;", "stopping = total = 1;");
        let output = folder.run("check --baseline changed.json").expect(1);
        assert!(output.contains("on `total`") && !output.contains("on `hits`"), "{output}");
    }
}

#[test]
fn one_more_access_is_new_where_the_releases_agree() {
    let folder = Folder::with(&[("a.c", RACY)]);
    folder.run("check --write-baseline known.json").expect(0);
    let mut baseline = stored(&folder, "known.json");
    baseline.as_object_mut().unwrap().remove("analysis").unwrap();
    folder.write("known.json", baseline.to_string());
    folder.replace("a.c", "/* join */", "hits = 0;");
    folder.run("check --baseline known.json").expect(1);
}

#[test]
fn entries_that_match_nothing_are_counted() {
    let folder = Folder::with(&[("a.c", RACY)]);
    folder.run("check --write-baseline known.json").expect(0);
    folder.write("a.c", joined());
    assert_has(
        &folder.run("check --baseline known.json").expect(0),
        "2 sites that nothing matches",
    );
}
