//! The SARIF report.

use std::path::Path;
use std::process::Command;

use serde_json::{Value, json};

use crate::support::*;

/// The published schema, of which the `serde-sarif` package ships a copy.
fn schema() -> Value {
    let mut cargo = Command::new(env!("CARGO"));
    cargo.args(["metadata", "--format-version=1", "--locked"]);
    let metadata = Run::of(cargo.current_dir(env!("CARGO_MANIFEST_DIR"))).json();
    let package = items(&metadata["packages"]).iter().find(|it| it["name"] == "serde-sarif");
    let manifest = Path::new(text(&package.unwrap()["manifest_path"]));
    serde_json::from_slice(&std::fs::read(manifest.with_file_name("src/schema.json")).unwrap())
        .unwrap()
}

fn log(folder: &Folder) -> Value {
    folder.run("check --show all --format sarif").json()
}

#[test]
fn reports_are_valid_against_the_published_schema() {
    let (mut schemas, mut compiler) = (boon::Schemas::new(), boon::Compiler::new());
    compiler.enable_format_assertions();
    compiler.add_resource("urn:sarif", schema()).unwrap();
    let sarif = compiler.compile("urn:sarif", &mut schemas).unwrap();

    let folder = Folder::with(&[("possible.c", POSSIBLE), ("a b/[é]^#1.c", RACY)]);
    folder.write("broken.c", "#include \"gone.h\"\nint main(void) {} // racelens: ignore(x)\n");
    for rule in &racelens_ide::RULES {
        folder.write(&format!("{}.c", rule.name), rule.example);
    }
    let mut full = log(&folder);
    assert!(items(&full["runs"][0]["results"]).len() > racelens_ide::RULES.len());
    assert_eq!(full["runs"][0]["invocations"][0]["executionSuccessful"], false);
    for log in [&full, &log(&Folder::with(&[("a.c", &joined())]))] {
        schemas.validate(log, sarif).unwrap_or_else(|error| panic!("{error:#}"));
    }

    full["runs"][0]["results"][0]["level"] = json!("hint");
    assert!(schemas.validate(&full, sarif).is_err());
}

#[test]
fn a_result_has_its_related_locations() {
    let result = &log(&two_files())["runs"][0]["results"][0];
    assert_eq!((&result["ruleId"], &result["level"]), (&json!("data-race"), &json!("warning")));
    let place = |location: &Value| {
        let physical = &location["physicalLocation"];
        format!(
            "{}:{}",
            text(&physical["artifactLocation"]["uri"]),
            physical["region"]["startLine"]
        )
    };
    assert_eq!(place(&result["locations"][0]), "counter.c:7");
    assert_eq!(place(&result["relatedLocations"][0]), "main.c:12");
    assert_has(text(&result["message"]["text"]), "at [main.c:12](1)");
    let flows = items(&result["codeFlows"][0]["threadFlows"]).iter();
    let steps =
        |flow: &Value| items(&flow["locations"]).iter().map(|it| place(&it["location"])).collect();
    let flows: Vec<Vec<_>> = flows.map(steps).collect();
    assert_eq!(flows, [vec!["main.c:4", "counter.c:7"], vec!["main.c:12"]]);
}

#[test]
fn fingerprints_survive_moved_lines_and_tell_findings_apart() {
    let fingerprint = |program: &str| {
        let log = log(&Folder::with(&[("a.c", program)]));
        text(&log["runs"][0]["results"][0]["partialFingerprints"]["racelens/v1"]).to_owned()
    };
    let heap =
        RACY.replace("int hits;", "#include <stdlib.h>\nint *all;").replace("hits", "all[0]");
    let heap = heap.replace("pthread_t thread;", "pthread_t thread; all = calloc(1, 4);");
    for program in [RACY, &heap] {
        assert_eq!(fingerprint(program), fingerprint(&program.replace('\n', "\n\n  ")));
    }
    assert_ne!(fingerprint(RACY), fingerprint(&RACY.replace("hits", "misses")));
}
