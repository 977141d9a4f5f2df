//! A translation unit: a main file and the way in which it is compiled.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustc_hash::FxHashMap;
use salsa::Setter;

use crate::SourceDatabase;

/// What the flags and the target decide about the meaning of C.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Language {
    /// The year of the standard: 1989, 1994, 1999, 2011, 2017 or 2023.
    pub standard: u16,
    /// `-std=gnu*`, where `asm` and `typeof` are keywords.
    pub gnu: bool,
    pub trigraphs: bool,
    /// `inline` has the meaning that it had in GNU C89.
    pub gnu89_inline: bool,
    pub short_enums: bool,
    pub unsigned_char: bool,
    pub ms_extensions: bool,
    pub openmp: bool,
    /// `-fexceptions`, with which a thread that is cancelled or exits runs `cleanup` functions.
    pub exceptions: bool,
    /// `-fvisibility=hidden`
    pub hides_symbols: bool,
    /// Sizes in bytes.
    pub pointer_size: u8,
    pub long_size: u8,
    pub long_double_size: u8,
    pub wchar_size: u8,
}

/// GNU C17 on a 64-bit Unix.
impl Default for Language {
    fn default() -> Self {
        Self {
            standard: 2017,
            gnu: true,
            trigraphs: false,
            gnu89_inline: false,
            short_enums: false,
            unsigned_char: false,
            ms_extensions: false,
            openmp: false,
            exceptions: false,
            hides_symbols: false,
            pointer_size: 8,
            long_size: 8,
            long_double_size: 16,
            wchar_size: 4,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum MacroFlag {
    /// What follows `-D`: `NAME`, `NAME=VALUE` or `NAME(x)=VALUE`.
    Define(String),
    Undefine(String),
}

/// Absolute folders, in the order in which they are searched.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct SearchPath {
    /// Only for `#include "..."`.
    pub quote: Vec<PathBuf>,
    pub user: Vec<PathBuf>,
    pub system: Vec<PathBuf>,
    /// Those of `quote` and `user` that hold an installed library, and so count as `system`.
    pub installed: Vec<PathBuf>,
    /// The headers of a project that names no include folders, by file name.
    pub guessed: BTreeMap<OsString, Vec<PathBuf>>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct UnitOptions {
    pub language: Language,
    /// A `.i` file: no macro is expanded, and line markers say what is a system header.
    pub is_preprocessed: bool,
    /// The compiler's own macros, as `#define` lines.
    pub predefined: Arc<str>,
    pub macros: Vec<MacroFlag>,
    pub search: Arc<SearchPath>,
    /// The compiler's working folder, where the next two are looked for first.
    pub directory: PathBuf,
    /// `-imacros`
    pub macro_files: Vec<String>,
    /// `-include`
    pub forced_includes: Vec<String>,
}

/// A unit as plain data.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct UnitSpec {
    /// Absolute.
    pub path: PathBuf,
    pub options: Arc<UnitOptions>,
}

impl UnitSpec {
    pub fn new(path: &Path, options: UnitOptions) -> Self {
        Self { path: path.to_owned(), options: Arc::new(options) }
    }
}

#[salsa::input(debug)]
pub struct Unit {
    /// The main file's absolute path. Its id is the first of [`crate::Preprocessed::files`].
    #[returns(deref)]
    pub path: PathBuf,
    #[returns(deref)]
    pub options: Arc<UnitOptions>,
}

/// The inputs for these units, in their order. A path keeps its input from call to call, so
/// whatever has not changed is not computed again.
pub fn set_units(db: &mut dyn SourceDatabase, specs: &[UnitSpec]) -> Vec<Unit> {
    let files = db.files().clone();
    let mut seen = FxHashMap::<&Path, usize>::default();
    let mut units = Vec::with_capacity(specs.len());
    for UnitSpec { path, options } in specs {
        let occurrence = seen.entry(path).or_default();
        *occurrence += 1;
        let unit = *files
            .units()
            .entry((path.clone(), *occurrence))
            .or_insert_with(|| Unit::new(db, path.clone(), options.clone()));
        if unit.options(db) != &**options {
            unit.set_options(db).to(options.clone());
        }
        units.push(unit);
    }
    units
}
