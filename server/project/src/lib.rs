//! Internal to racelens: compile databases, the compiler and settings.

use std::fmt;
use std::path::{Path, PathBuf};

use racelens_platform::Model;
use racelens_syntax::UnitSpec;

/// One line that names a file and a cause.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error {
    pub path: PathBuf,
    /// Counted from 1.
    pub line: Option<u32>,
    pub cause: String,
}

impl fmt::Display for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}: {}", self.path.display(), self.cause)
    }
}

impl std::error::Error for Error {}

/// How the findings of a rule are shown.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Level {
    Off,
    Hint,
    Warning,
    Error,
}

/// What `racelens.toml` says. Its database and flags are already part of the units.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Config {
    pub library: bool,
    pub entry_points: Vec<String>,
    pub models: Vec<(String, Model)>,
}

impl Config {
    /// The level that the user gave to a rule such as `data-race`.
    pub fn level(&self, _rule: &str) -> Option<Level> {
        None
    }

    /// Whether findings in the file at this canonical path are hidden.
    pub fn hides(&self, _path: &Path) -> bool {
        false
    }
}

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
}

impl Project {
    /// Whether loading again might give another result. It costs a `stat` for each folder.
    pub fn is_stale(&self) -> bool {
        false
    }
}

/// Finds projects. Keep one: it remembers the compiler's answers.
pub struct Loader {}

impl Loader {
    /// `compiler` is the user's own setting. Without it, `RACELENS_CC` or else `cc` is used.
    /// `flags` are added to every unit, such as `-Iinclude` and `-DNAME=1`. Their paths are
    /// relative to the current folder.
    pub fn new(_compiler: Option<PathBuf>, _flags: &[String]) -> Self {
        Self {}
    }

    /// The project for PATH arguments or workspace roots. No path means the current folder.
    pub fn load(&self, _paths: &[PathBuf]) -> Result<Project, Error> {
        Err(Error { path: PathBuf::new(), line: None, cause: "not implemented".to_owned() })
    }

    /// The project around a file, or else the file alone. A `.c` or `.i` file is among its units,
    /// even if it does not exist on disk.
    pub fn load_for_file(&self, file: &Path) -> Result<Project, Error> {
        self.load(&[file.to_owned()])
    }

    /// A unit for a file that the project does not list, with the flags of its nearest neighbour.
    /// The file need not exist, and there need be no project.
    pub fn unit_for(&self, _project: Option<&Project>, file: &Path) -> Result<UnitSpec, Error> {
        Ok(UnitSpec::new(file, Default::default()))
    }
}
