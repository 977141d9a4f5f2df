//! Holds racelens to the marks in `fixtures/`.

use racelens_oracle::fixtures::{faults, faults_without_digests};
use racelens_oracle::marks::{Fixture, load};
use std::path::Path;

const BINARY: &str = env!("CARGO_BIN_EXE_racelens");

fn fixtures() -> Vec<Fixture> {
    load(&Path::new(env!("CARGO_MANIFEST_DIR")).join("../../fixtures"), "").unwrap()
}

#[test]
fn every_fixture_is_right() {
    let faults: Vec<_> =
        faults(Path::new(BINARY), &fixtures()).iter().map(ToString::to_string).collect();
    assert!(faults.is_empty(), "\n{}", faults.join("\n"));
}

#[test]
fn each_digest_is_what_proves_its_fixtures() {
    let faults = faults_without_digests(Path::new(BINARY), &fixtures());
    assert!(faults.is_empty(), "\n{}", faults.join("\n"));
}
