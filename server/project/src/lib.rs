//! Internal to racelens: compile databases, the compiler and settings.
//!
//! A [`Loader`] turns paths into a [`Project`]: the units to analyse, each with its flags.

mod build_system;
mod builder;
mod command_line;
mod compiler;
mod config;
mod database;
mod disk;
mod error;
mod flags;
mod folder;
mod foreign;
mod links;
mod loader;
mod targets;
mod units;

use std::path::{Path, PathBuf};

pub use build_system::BuildSystem;
pub use config::{BaselineFile, Config, Level, option_reference};
pub use database::{CompileCommand, compile_commands};
pub use error::Error;
pub use loader::Loader;
use racelens_ir::Build;
use racelens_syntax::UnitSpec;

/// Units that are linked together.
#[derive(Clone, Debug)]
pub struct Project {
    /// Canonical.
    pub root: PathBuf,
    /// A file that is compiled with different flags has several.
    pub units: Vec<UnitSpec>,
    /// It numbers the units in that order.
    pub build: Build,
    /// The sources in other languages.
    pub unread: Vec<Error>,
    /// Whether a compile database gave any flags.
    pub has_database: bool,
    /// The root holds unrelated projects, which are left out. See [`Loader::load_root`].
    pub is_collection: bool,
    pub config: Config,
    /// What the user should hear of, though loading went on.
    pub warnings: Vec<Error>,
    disk: disk::Disk,
}

impl Project {
    /// The root and the folders above it, as far as the root of its repository.
    pub fn enclosing_folders(&self) -> Vec<&Path> {
        disk::enclosing_folders(&self.root)
    }

    /// The folder of `racelens.toml`, or else the root.
    pub fn settings_folder(&self) -> &Path {
        if self.config.folder.as_os_str().is_empty() { &self.root } else { &self.config.folder }
    }

    /// What could give the project a compile database.
    pub fn build_system(&self) -> Option<BuildSystem> {
        let sources: Vec<_> = self.units.iter().map(|unit| &*unit.path).collect();
        BuildSystem::find(&self.root, &sources)
    }

    /// The root of the repository, or else the folder of the settings. Stored paths start there.
    pub fn top(&self) -> &Path {
        let outermost = self.enclosing_folders().pop();
        outermost.filter(|top| top.join(".git").exists()).unwrap_or(self.settings_folder())
    }

    /// Whether loading again might give another result. It costs a `stat` for each folder.
    pub fn is_stale(&self) -> bool {
        self.disk.has_changed()
    }
}
