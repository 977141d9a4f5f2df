//! Holds racelens to every interleaving of a fixed set of generated programs.

use racelens_oracle::{Campaign, Size};
use std::path::Path;

/// Returns the share of race-free programs that were proved, in percent.
#[track_caller]
fn misses_nothing(size: Size, count: usize) -> usize {
    let campaign = Campaign {
        binary: Path::new(env!("CARGO_BIN_EXE_racelens")),
        seeds: Campaign::seeds(0, count, "").unwrap(),
        size,
        batch: Campaign::BATCH,
        failures: &Path::new(env!("CARGO_TARGET_TMPDIR")).join(format!("oracle-{size:?}")),
    };
    let outcome = campaign.run().unwrap();
    assert!(outcome.failures.is_empty(), "\n{outcome}");
    100 * outcome.total.proved / outcome.total.race_free
}

// Reporting everything would also miss nothing, so each asks for some proofs too.

#[test]
fn nothing_that_the_oracle_finds_is_missed() {
    assert!(misses_nothing(Size::Small, 400) > 80);
}

#[test]
fn nor_in_large_programs() {
    assert!((30..80).contains(&misses_nothing(Size::Large, 100)));
}

#[test]
fn nor_in_tangles() {
    assert!((20..80).contains(&misses_nothing(Size::Tangled, 100)));
}
