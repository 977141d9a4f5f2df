//! Holds racelens to real programs: to what their runs show, and to its own findings when they are
//! changed in ways that must not matter.

mod build;
pub mod changes;
pub mod pointers;
pub mod races;

pub use build::{Build, names};

use crate::source::statement_around;
use crate::tool::Site;
use rustc_hash::FxHashMap;
use std::fmt;
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};
use std::time::Duration;

/// For a compiler, a workload or racelens. It is only there to turn a hang into a failure.
const PATIENCE: Duration = Duration::from_secs(900);

/// A line of a file, whose path is canonical.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Position {
    file: PathBuf,
    line: u32,
}

impl fmt::Display for Position {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "{}:{}", self.file.display(), self.line)
    }
}

/// Brings the positions of the compiler and those of racelens to a common form.
#[derive(Default)]
struct Sources {
    canonical: FxHashMap<PathBuf, PathBuf>,
    lines: FxHashMap<PathBuf, Vec<String>>,
}

impl Sources {
    fn position(&mut self, file: &Path, line: u32) -> Position {
        let known = self.canonical.entry(file.to_owned());
        let file = known.or_insert_with(|| file.canonicalize().unwrap_or(file.to_owned()));
        Position { file: file.clone(), line }
    }

    fn of_site(&mut self, site: &Site) -> Position {
        self.position(&site.file, site.line)
    }

    /// Reads `FILE:LINE`, which a column or a space may follow.
    fn read(&mut self, text: &str) -> Option<Position> {
        let (file, rest) = text.split_once(':')?;
        Some(self.position(Path::new(file), rest.split([':', ' ']).next()?.parse().ok()?))
    }

    fn statement(&mut self, at: &Position) -> RangeInclusive<u32> {
        let lines = self.lines.entry(at.file.clone()).or_insert_with(|| {
            let bytes = std::fs::read(&at.file).unwrap_or_default();
            String::from_utf8_lossy(&bytes).lines().map(str::to_owned).collect()
        });
        statement_around(lines, at.line)
    }

    /// Each line of the statement at a position.
    fn around(&mut self, at: &Position) -> Vec<Position> {
        self.statement(at).map(|line| Position { line, file: at.file.clone() }).collect()
    }
}
