//! The position-free form of C programs: typed control-flow graphs and global definitions.
//!
//! Everything here is owned and comparable and holds no byte offset, so an edit that only moves
//! code gives an equal value and salsa stops there.
//!
//! Internal to racelens: this crate promises no stable interface.

mod build;
mod function;
mod module;
mod types;

pub use build::*;
pub use function::*;
pub use module::*;
pub use types::*;

/// An interned identifier. It compares and hashes in constant time, and orders by its text.
pub type Name = ustr::Ustr;
