//! Lowering, from source text to the IR.

mod attributes;
mod constructs;
mod conventions;
mod edits;
mod errors;
mod execution;
mod generated;
mod limits;
mod machine;
mod support;
mod verify;
