//! Tests of the real binary, as a user at a terminal or in an editor meets it.
//!
//! They are one program, so that they are linked once.

mod causes;
mod ci;
mod cli;
mod editing;
mod explanations;
mod features;
mod files;
mod fixes;
mod incremental;
mod limits;
mod linking;
mod manual;
mod protocol;
mod ranks;
mod sarif;
mod setup;
mod stored;
mod support;
mod workspaces;
