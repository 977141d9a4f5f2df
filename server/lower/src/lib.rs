//! Internal to racelens: parsing and lowering of C.
//!
//! A unit's tokens become `word`s, which `items` splits into declarations and functions. Each one
//! that is needed goes through `normalise` and `tree` to `lower`, and `unit` gathers the results.

mod builder;
mod dump;
mod file_scope;
mod items;
mod layout;
pub mod limits;
mod literal;
mod lower;
mod memory;
mod normalise;
mod places;
mod query;
mod scopes;
mod tree;
mod types;
mod unit;
mod word;

pub use dump::{dump, dump_module};
pub use places::{Census, Declaration, DeclarationKind, FunctionMap, SourceMap};
pub use query::{lowered_anew, module, source_map};
