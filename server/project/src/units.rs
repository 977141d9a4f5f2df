//! Turns a file's flags and the compiler's answers into the options of a unit.

use std::collections::HashSet;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use racelens_syntax::{Language, SearchPath, UnitOptions};

use crate::compiler::Probe;
use crate::disk::has_extension;
use crate::flags::Flags;
use crate::folder::Headers;

/// Libraries put headers that depend on the machine under these, as GLib does.
const LIBRARY_FOLDERS: [&str; 3] = ["/usr/lib", "/usr/lib64", "/usr/local/lib"];

pub(crate) fn is_preprocessed(file: &Path, flags: &Flags) -> bool {
    match &flags.language {
        Some(language) => language == "cpp-output",
        None => has_extension(file, "i"),
    }
}

fn language(flags: &Flags, probed: Language) -> Language {
    Language {
        short_enums: flags.short_enums,
        ms_extensions: flags.ms_extensions,
        hides_symbols: flags.hides_symbols,
        trigraphs: probed.trigraphs || flags.trigraphs,
        ..probed
    }
}

pub(crate) fn preprocessed_options(flags: &Flags, probe: Option<&Probe>) -> UnitOptions {
    let language = language(flags, probe.map(|probe| probe.language).unwrap_or_default());
    let language = Language { trigraphs: false, ..language };
    UnitOptions { language, is_preprocessed: true, ..UnitOptions::default() }
}

pub(crate) fn options(flags: &Flags, probe: &Probe, search: Arc<SearchPath>) -> UnitOptions {
    UnitOptions {
        language: language(flags, probe.language),
        is_preprocessed: false,
        predefined: probe.predefined.clone(),
        macros: flags.macros.clone(),
        search,
        directory: flags.directory.clone(),
        macro_files: flags.macro_files.clone(),
        forced_includes: flags.forced_includes.clone(),
    }
}

/// As in GCC, a folder counts once, and `-I` does not move a system folder forward.
pub(crate) fn search_path(flags: &Flags, probe: &Probe, guessed: &Headers) -> SearchPath {
    fn unseen<'a>(
        folders: impl IntoIterator<Item = &'a PathBuf>,
        seen: &mut HashSet<&'a PathBuf>,
    ) -> Vec<PathBuf> {
        folders.into_iter().filter(|folder| seen.insert(folder)).cloned().collect()
    }
    let mut seen = HashSet::new();
    let system = unseen(flags.system.iter().chain(&probe.folders).chain(&flags.after), &mut seen);
    let quote = unseen(&flags.quote, &mut seen.clone());
    let user = unseen(&flags.user, &mut seen);
    let is_installed = |folder: &&PathBuf| {
        let roots =
            probe.folders.iter().map(PathBuf::as_path).chain(LIBRARY_FOLDERS.map(Path::new));
        roots.into_iter().any(|root| folder.starts_with(root) && !flags.directory.starts_with(root))
    };
    let installed = quote.iter().chain(&user).filter(is_installed).cloned().collect();
    SearchPath { quote, user, system, installed, guessed: guessed.clone() }
}
