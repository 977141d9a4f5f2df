//! Findings, hover and fixes at source positions.
//!
//! An [`AnalysisHost`] owns the salsa database and takes changes. A [`Snapshot`] of it is checked
//! on other threads, and the next change cancels that. The result, [`Checked`], owns all that it
//! needs, so it answers questions while newer revisions are being analysed.
//!
//! Internal to racelens: this crate promises no stable interface.

mod advice;
mod annotations;
mod baseline;
mod buffer;
mod causes;
mod checked;
mod database;
mod debug;
mod diagnostics;
mod finding;
mod fixes;
mod grouping;
mod host;
mod hover;
mod linking;
mod outcome;
mod positions;
mod rules;
mod source;
mod suppression;
mod threads;

pub use baseline::{Baseline, Sifted, StaleSite, fingerprints};
pub use causes::{Cause, Causes};
pub use checked::Checked;
pub use debug::Question;
pub use diagnostics::{Background, Diagnostic, DiagnosticOptions};
pub use finding::*;
pub use fixes::{Cure, Edit, Fix};
pub use grouping::grouped;
pub use host::{AnalysisHost, Interrupted, Overrides, Snapshot};
pub use hover::{Detail, Hover, Item, Section};
pub use racelens_analysis::{AssertionStatus, Confidence, Rule, Statistics, switch_names};
pub use rules::{RULES, RuleInfo, UNUSED_SUPPRESSION};
pub use source::{Columns, Place, Position, Source, relative_path};
pub use suppression::SUPPRESSION_MANUAL;
pub use threads::{STACK_BYTES, cannot_start, start_threads};
