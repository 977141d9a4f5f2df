//! Finds the sources and headers of a folder that has no compile database.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::path::{Path, PathBuf};

use ignore::gitignore::{Gitignore, GitignoreBuilder};

use crate::database::{DATABASE, FLAGS_FILE};
use crate::disk::{Disk, enclosing_folders, has_extension};
use crate::{Error, foreign};

/// They hold no source of the user's, though build systems leave test programs in them.
const SKIPPED: &[&str] = &[".git", ".hg", ".svn", "CMakeFiles", "meson-private"];

/// Headers by file name.
pub(crate) type Headers = BTreeMap<OsString, Vec<PathBuf>>;

#[derive(Default)]
pub(crate) struct Listing {
    /// The `.c` files, or the `.i` files if there is none.
    pub sources: Vec<PathBuf>,
    pub headers: Headers,
    /// The sources in other languages, each with its language.
    pub foreign: Vec<(PathBuf, &'static str)>,
    /// The compile databases below the root, those nearest to it first.
    pub databases: Vec<PathBuf>,
    /// The folders below the root that have a `compile_flags.txt`.
    pub flag_folders: Vec<PathBuf>,
    pub warnings: Vec<Error>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Depth {
    Flat,
    Recursive,
}

struct Visit {
    folder: PathBuf,
    /// How many of the ignore files apply, outermost first.
    rules: usize,
    is_ignored: bool,
}

/// The `ignore` crate's own walker would open a `.gitignore` that is a device or a FIFO.
pub(crate) fn list(root: &Path, depth: Depth, disk: &mut Disk) -> Result<Listing, Error> {
    let mut listing = Listing::default();
    let mut preprocessed = Vec::new();
    let mut rules = inherited_rules(root, disk);
    let mut visits = vec![Visit { folder: root.to_owned(), rules: rules.len(), is_ignored: false }];
    while let Some(visit) = visits.pop() {
        let entries = match disk.list(&visit.folder) {
            Ok(entries) => entries,
            Err(error) if visit.folder == root => return Err(error),
            Err(error) => {
                listing.warnings.push(error);
                continue;
            }
        };
        rules.truncate(visit.rules);
        if entries.iter().any(|entry| entry.file_name() == ".gitignore") {
            rules.extend(read_rules(&visit.folder, ".gitignore", disk));
        }
        for entry in entries {
            let (path, name) = (entry.path(), entry.file_name());
            let is_folder = entry.file_type().is_ok_and(|kind| kind.is_dir());
            let is_ignored = || visit.is_ignored || ignores(&rules, &path, is_folder);
            if is_folder {
                // Generated headers are git-ignored, and needed.
                let is_ignored = is_ignored();
                let is_wanted = !is_ignored || visit.is_ignored || name == "build";
                if is_wanted && depth == Depth::Recursive && !SKIPPED.iter().any(|it| name == *it) {
                    visits.push(Visit { folder: path, rules: rules.len(), is_ignored });
                } else if depth == Depth::Recursive && disk.exists(&path.join(DATABASE)) {
                    listing.databases.push(path.join(DATABASE));
                }
            } else if name == DATABASE {
                listing.databases.push(path);
            } else if name == FLAGS_FILE && visit.folder != root {
                listing.flag_folders.push(visit.folder.clone());
            } else if let Some(language) = foreign::language_in_folder(&path) {
                listing.foreign.extend((!is_ignored()).then_some((path, language)));
            } else if ["h", "inc", "def", "inl"].iter().any(|it| has_extension(&path, it)) {
                listing.headers.entry(name).or_default().push(path);
            } else if has_extension(&path, "c") && !is_ignored() && path.is_file() {
                listing.sources.push(path);
            } else if has_extension(&path, "i") && !is_ignored() && path.is_file() {
                preprocessed.push(path);
            }
        }
    }
    if listing.sources.is_empty() {
        listing.sources = preprocessed;
    }
    // Of two names for one file, the link is dropped later.
    listing.sources.sort_by_cached_key(|path| (path.is_symlink(), path.clone()));
    listing.databases.sort_by_cached_key(|path| (path.iter().count(), path.clone()));
    listing.headers.values_mut().for_each(|paths| paths.sort());
    Ok(listing)
}

/// The rules of the repository around `root`, if there is one.
fn inherited_rules(root: &Path, disk: &mut Disk) -> Vec<Gitignore> {
    let folders = enclosing_folders(root);
    let Some(top) = folders.last().filter(|top| top.join(".git").exists()) else {
        return Vec::new();
    };
    let above = folders[1..].iter().rev().map(|folder| (folder, ".gitignore"));
    let files = std::iter::once((top, ".git/info/exclude")).chain(above);
    files.filter_map(|(folder, name)| read_rules(folder, name, disk)).collect()
}

fn read_rules(folder: &Path, name: &str, disk: &mut Disk) -> Option<Gitignore> {
    let mut builder = GitignoreBuilder::new(folder);
    for line in disk.read(&folder.join(name)).ok()?.lines() {
        // Git too passes over a pattern that it cannot read.
        let _ = builder.add_line(None, line);
    }
    builder.build().ok()
}

fn ignores(rules: &[Gitignore], path: &Path, is_folder: bool) -> bool {
    let mut matches = rules.iter().rev().map(|rule| rule.matched(path, is_folder));
    matches.find(|found| !found.is_none()).is_some_and(|found| found.is_ignore())
}
