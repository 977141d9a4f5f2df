//! Why a project cannot be loaded.

use std::fmt::{self, Write};
use std::path::{Path, PathBuf};

/// One line that names a file and a cause.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error {
    pub path: PathBuf,
    /// Counted from 1.
    pub line: Option<u32>,
    pub cause: String,
}

impl Error {
    pub(crate) fn new(path: &Path, cause: impl Into<String>) -> Self {
        Self { path: path.to_owned(), line: None, cause: cause.into() }
    }

    pub(crate) fn at_line(self, line: usize) -> Self {
        Self { line: u32::try_from(line).ok().filter(|&line| line > 0), ..self }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let line = self.line.map(|line| format!(":{line}")).unwrap_or_default();
        // Both parts quote the user's files, which must not be able to drive a terminal.
        for character in format!("{}{line}: {}", self.path.display(), self.cause).chars() {
            if character.is_control() {
                write!(formatter, "{}", character.escape_default())?;
            } else {
                formatter.write_char(character)?;
            }
        }
        Ok(())
    }
}

impl std::error::Error for Error {}
