//! Holds racelens to every interleaving of a fixed set of generated programs.

use racelens_oracle::{Campaign, Setting};
use std::path::Path;

/// Reporting everything would also miss nothing, so `proved` is the least share of the race-free
/// programs that must be proved, in percent.
#[track_caller]
fn misses_nothing(name: &str, setting: Setting, count: usize, proved: usize) {
    let campaign = Campaign {
        binary: Path::new(env!("CARGO_BIN_EXE_racelens")),
        seeds: Campaign::seeds(0, count, "").unwrap(),
        setting,
        batch: Campaign::BATCH,
        shrunk: 3,
        failures: &Path::new(env!("CARGO_TARGET_TMPDIR")).join(format!("oracle-{name}")),
    };
    let outcome = campaign.run().unwrap();
    assert!(outcome.failures.is_empty(), "\n{outcome}");
    assert!(100 * outcome.total.proved >= proved * outcome.total.race_free, "\n{outcome}");
}

#[test]
fn nothing_that_the_oracle_finds_is_missed() {
    misses_nothing("alone", Setting::default(), 1000, 65);
}

#[test]
fn nor_with_the_headers_of_the_system() {
    misses_nothing("headers", Setting { system_headers: true, ..Setting::default() }, 200, 65);
}

#[test]
fn nor_among_unrelated_code() {
    misses_nothing("unrelated", Setting { unrelated: 50, ..Setting::default() }, 100, 30);
}
