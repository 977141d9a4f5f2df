//! One revision of a file's text, and places in it.

use std::cmp::Ordering;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use line_index::{LineCol, LineIndex, TextSize, WideEncoding, WideLineCol};

use crate::buffer::Buffer;
use crate::suppression::MARKER;

/// What a column counts.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Columns {
    Bytes,
    #[default]
    Utf16,
    Characters,
}

impl Columns {
    fn wide(self) -> Option<WideEncoding> {
        match self {
            Self::Bytes => None,
            Self::Utf16 => Some(WideEncoding::Utf16),
            Self::Characters => Some(WideEncoding::Utf32),
        }
    }
}

/// A line and a column, both from 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Position {
    pub line: u32,
    pub column: u32,
}

/// A file's decoded text. Its line table and its syntax tree are built on first use.
pub struct Source {
    path: PathBuf,
    text: Arc<str>,
    lines: OnceLock<LineIndex>,
    markers: OnceLock<Vec<usize>>,
    buffer: Buffer,
}

impl Source {
    pub fn new(path: PathBuf, text: Arc<str>) -> Self {
        Self {
            path,
            buffer: Buffer::new(text.clone()),
            text,
            lines: OnceLock::new(),
            markers: OnceLock::new(),
        }
    }

    /// The next revision, which reparses only what differs from this one.
    pub(crate) fn revised(&self, text: Arc<str>) -> Self {
        let buffer = self.buffer.revised(text.clone());
        Self {
            path: self.path.clone(),
            text,
            lines: OnceLock::new(),
            markers: OnceLock::new(),
            buffer,
        }
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn text(&self) -> &Arc<str> {
        &self.text
    }

    pub(crate) fn buffer(&self) -> &Buffer {
        &self.buffer
    }

    /// The offsets at which a suppression comment may be. Most files have none and are not parsed.
    pub(crate) fn markers(&self) -> &[usize] {
        let find = || memchr::memmem::find_iter(self.text.as_bytes(), MARKER).collect();
        self.markers.get_or_init(find)
    }

    fn lines(&self) -> &LineIndex {
        self.lines.get_or_init(|| {
            // Editors and compilers end a line at a lone carriage return, too.
            let mut text = self.text.to_string();
            for (at, _) in self.text.match_indices('\r') {
                if !self.text[at..].starts_with("\r\n") {
                    text.replace_range(at..=at, "\n");
                }
            }
            LineIndex::new(&text)
        })
    }

    pub fn position(&self, offset: usize, columns: Columns) -> Position {
        let offset = TextSize::new(self.text.floor_char_boundary(offset) as u32);
        let bytes = self.lines().line_col(offset);
        let wide = columns.wide().and_then(|wide| self.lines().to_wide(wide, bytes));
        Position { line: bytes.line, column: wide.map_or(bytes.col, |wide| wide.col) }
    }

    /// A position past the end of its line or of the file means that end.
    pub fn offset(&self, Position { line, column }: Position, columns: Columns) -> usize {
        let range = self.line_range(line);
        let col = column.min(range.len() as u32);
        let narrowed = |wide| self.lines().to_utf8(wide, WideLineCol { line, col });
        let bytes = columns.wide().and_then(narrowed).unwrap_or(LineCol { line, col });
        self.text.floor_char_boundary((range.start + bytes.col as usize).min(range.end))
    }

    pub fn line_of(&self, offset: usize) -> u32 {
        self.position(offset, Columns::Bytes).line
    }

    /// The bytes of a line without its ending. Past the last line it is empty.
    pub fn line_range(&self, line: u32) -> Range<usize> {
        let Some(range) = self.lines().line(line) else {
            return self.text.len()..self.text.len();
        };
        let start = usize::from(range.start());
        start..start + self.text[range].trim_end_matches(['\r', '\n']).len()
    }

    pub fn line_text(&self, line: u32) -> &str {
        &self.text[self.line_range(line)]
    }

    pub fn line_ending(&self) -> &'static str {
        if self.text[self.line_range(0).end..].starts_with("\r\n") { "\r\n" } else { "\n" }
    }
}

/// Bytes of a [`Source`]. Places compare by path and then by range.
#[derive(Clone)]
pub struct Place {
    pub source: Arc<Source>,
    pub range: Range<usize>,
}

impl Place {
    pub(crate) fn new(source: Arc<Source>, range: Range<usize>) -> Self {
        let start = source.text.floor_char_boundary(range.start);
        let end = source.text.ceil_char_boundary(range.end).max(start);
        Self { source, range: start..end }
    }

    pub fn path(&self) -> &Path {
        &self.source.path
    }

    pub fn text(&self) -> &str {
        &self.source.text[self.range.clone()]
    }

    /// The line of its start, from 1.
    pub fn line(&self) -> u32 {
        self.source.line_of(self.range.start) + 1
    }

    /// The column of its start in characters, from 1.
    pub fn column(&self) -> u32 {
        self.source.position(self.range.start, Columns::Characters).column + 1
    }

    /// Such as `queue.c:40`.
    pub fn file_and_line(&self) -> String {
        format!("{}:{}", self.file_name(), self.line())
    }

    pub(crate) fn file_name(&self) -> std::borrow::Cow<'_, str> {
        self.path().file_name().unwrap_or_default().to_string_lossy()
    }

    /// Comparing a path's bytes is several times faster than comparing its components.
    fn key(&self) -> (&[u8], usize, usize) {
        (self.path().as_os_str().as_encoded_bytes(), self.range.start, self.range.end)
    }
}

impl PartialEq for Place {
    fn eq(&self, other: &Self) -> bool {
        self.range == other.range && self.key() == other.key()
    }
}

impl Eq for Place {}

impl PartialOrd for Place {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Ord for Place {
    fn cmp(&self, other: &Self) -> Ordering {
        self.key().cmp(&other.key())
    }
}

impl Hash for Place {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.range.hash(state);
    }
}

impl fmt::Debug for Place {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "{}:{}", self.file_and_line(), self.column())
    }
}

/// A path as seen from `base` if it lies below that, with `/` between its parts.
pub fn relative_path(path: &Path, base: &Path) -> String {
    let shown = path.strip_prefix(base).unwrap_or(path).to_string_lossy();
    shown.replace(std::path::MAIN_SEPARATOR, "/")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn source(text: &str) -> Source {
        Source::new("a.c".into(), text.into())
    }

    #[test]
    fn columns_count_what_was_asked_for() {
        let source = source("int a;\n/* é😀 */ x");
        let offset = source.text().find('x').unwrap();
        for (columns, column) in
            [(Columns::Bytes, 13), (Columns::Utf16, 10), (Columns::Characters, 9)]
        {
            let position = Position { line: 1, column };
            assert_eq!(source.position(offset, columns), position);
            assert_eq!(source.offset(position, columns), offset);
        }
    }

    #[test]
    fn every_line_ending_ends_a_line() {
        let source = source("a\r\nb\rc\nd");
        assert_eq!([0, 1, 2, 3, 4].map(|line| source.line_text(line)), ["a", "b", "c", "d", ""]);
    }

    #[test]
    fn positions_outside_the_text_are_clamped() {
        let source = source("é😀\nb");
        assert_eq!(source.offset(Position { line: 0, column: u32::MAX }, Columns::Utf16), 6);
        assert_eq!(source.offset(Position { line: 0, column: 1 }, Columns::Bytes), 0);
        assert_eq!(source.offset(Position { line: 9, column: 9 }, Columns::Utf16), 8);
    }
}
