//! The checks behind `docs/dev/trust.md`, which hold a racelens binary to independent verdicts.

pub mod deletions;
pub mod fixtures;
pub mod limits;
pub mod mutants;
pub mod oracle;
pub mod runs;
pub mod stability;
pub mod tsan;
