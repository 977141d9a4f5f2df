//! Internal to racelens: source files and the C preprocessor.
//!
//! A driver does three things, in this order:
//!
//! 1. It changes inputs with [`set_units`], [`set_overlay`] and [`apply_disk_changes`].
//! 2. It calls [`load`] for each unit, on any snapshot and thread. All reading happens there.
//! 3. It runs queries, which start from [`preprocess`].

mod database;
mod decode;
mod file_system;
mod files;
mod lex;
pub mod limits;
mod preprocessor;
mod query;
mod source;
mod token;
mod unit;

pub use database::{SourceDatabase, TestDatabase};
pub use decode::decode;
pub use file_system::{FileSystem, MemoryFileSystem, RealFileSystem, Stamp, read_text};
pub use files::{
    Contents, DiskChanges, Files, apply_disk_changes, disk_changes, file_contents, file_id,
    file_path, file_text, set_overlay,
};
pub use query::{load, preprocess};
pub use source::{LineColumn, Source};
pub use token::*;
pub use unit::{Language, MacroFlag, SearchPath, Unit, UnitOptions, UnitSpec, set_units};
