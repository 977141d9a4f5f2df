//! Programs with their true verdicts, and the checks that hold a racelens binary to them.
//!
//! This crate is internal to racelens. It shares no code with the analysis: it has its own model
//! of a small part of C, and sees racelens only through the command line.

mod campaign;
pub mod deletion;
mod explore;
pub mod fixtures;
mod generate;
pub mod huge;
mod judge;
mod library;
pub mod marks;
mod model;
mod parse;
mod print;
mod project;
pub mod real;
mod setting;
mod shrink;
pub mod shuffle;
pub mod source;
mod tool;
pub mod tsan;
mod types;
pub mod unrelated;

pub use campaign::{Campaign, Failure, Outcome, Tally, write_race_free};
pub use setting::Setting;
