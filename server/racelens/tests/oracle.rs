//! Holds racelens to every interleaving of a fixed set of generated programs.

use racelens_oracle::Campaign;
use std::path::Path;

#[test]
fn nothing_that_the_oracle_finds_is_missed() {
    let campaign = Campaign {
        binary: Path::new(env!("CARGO_BIN_EXE_racelens")),
        seeds: Campaign::seeds(0, 400, "").unwrap(),
        batch: Campaign::BATCH,
        failures: &Path::new(env!("CARGO_TARGET_TMPDIR")).join("oracle"),
    };
    let outcome = campaign.run().unwrap();
    assert!(outcome.failures.is_empty(), "\n{outcome}");
    // Reporting everything would also miss nothing.
    assert!(3 * outcome.total.proved > outcome.total.race_free, "\n{outcome}");
}
