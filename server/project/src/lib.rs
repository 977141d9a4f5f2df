//! Internal to racelens: compile databases, the compiler and settings.
//!
//! A [`Loader`] turns paths into a [`Project`]: the units to analyse, each with its flags.

mod compiler;
mod config;
mod database;
mod disk;
mod error;
mod flags;
mod folder;
mod loader;
mod units;

use std::path::PathBuf;

pub use config::{Config, Level, option_reference};
pub use database::{CompileCommand, compile_commands};
pub use error::Error;
pub use loader::Loader;
use racelens_syntax::UnitSpec;

/// Units that are linked together.
#[derive(Clone, Debug)]
pub struct Project {
    /// Canonical.
    pub root: PathBuf,
    /// Sorted by path. A folder with no C file has none.
    pub units: Vec<UnitSpec>,
    pub config: Config,
    /// What the user should hear of, though loading went on.
    pub warnings: Vec<Error>,
    disk: disk::Disk,
}

impl Project {
    /// Whether loading again might give another result. It costs a `stat` for each folder.
    pub fn is_stale(&self) -> bool {
        self.disk.has_changed()
    }
}
