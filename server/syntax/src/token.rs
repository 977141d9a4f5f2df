//! What the preprocessor hands to the parser.

use std::sync::Arc;

use ustr::Ustr;

/// A source file, numbered in the order of loading. Output must never depend on that order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct FileId(pub u32);

/// Bytes of a file's decoded text.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Span {
    pub file: FileId,
    pub start: u32,
    pub end: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum TokenKind {
    /// Identifiers and keywords.
    Identifier,
    Number,
    /// The number that `__LINE__` gave. It is opaque unless a constant is required.
    LineNumber,
    Character,
    String,
    /// Digraphs have their usual spelling.
    Punctuator,
    /// A pragma that has a meaning for the analysis (`pack`, `omp`, `weak`, `GCC visibility`), as
    /// its whole text after the word `pragma`. `omp` appears only where OpenMP is enabled.
    Pragma,
    /// A stray character.
    Other,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Token {
    pub text: Ustr,
    /// Where the user sees it: the whole use of the outermost macro for a token from a macro's
    /// body, and the token itself for one from an argument.
    pub span: Span,
    pub kind: TokenKind,
    /// It comes from a system header, or from one that a `.i` file's line markers flag as such.
    /// The expansion of a system macro in the user's code does not.
    pub in_system_header: bool,
}

/// A run of tokens. Units that read a header in the same way share its chunks, and so do the
/// revisions of one unit. A chunk may end anywhere, even inside a declaration.
#[derive(Debug, PartialEq, Eq)]
pub struct Chunk {
    pub tokens: Vec<Token>,
}

/// Something that keeps part of the source from being analysed.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Problem {
    pub span: Span,
    pub message: String,
}

/// One preprocessed translation unit.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Preprocessed {
    pub chunks: Vec<Arc<Chunk>>,
    pub problems: Vec<Problem>,
    /// Every file that was read, the main file first.
    pub files: Vec<FileId>,
}
