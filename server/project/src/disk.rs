//! Reads the disk and remembers what it saw, so that a change can be noticed later.

use std::collections::HashMap;
use std::fs::DirEntry;
use std::path::{Path, PathBuf};

use racelens_syntax::{FileSystem, RealFileSystem, Stamp, read_text};

use crate::Error;

/// Bytes in a compile database, or in any other file that describes a project.
const FILE_BYTES: u64 = 512 << 20;

#[derive(Clone, Debug, Default)]
pub(crate) struct Disk {
    stamps: HashMap<PathBuf, Option<Stamp>>,
    existence: HashMap<PathBuf, bool>,
    canonical_folders: HashMap<PathBuf, PathBuf>,
}

impl Disk {
    pub fn exists(&mut self, path: &Path) -> bool {
        *self.existence.entry(path.to_owned()).or_insert_with(|| path.exists())
    }

    fn watch(&mut self, path: &Path) {
        self.stamps.entry(path.to_owned()).or_insert_with(|| RealFileSystem.stamp(path));
    }

    pub fn read(&mut self, path: &Path) -> Result<String, Error> {
        self.watch(path);
        read_text(path, FILE_BYTES).map_err(|cause| Error::new(path, cause))
    }

    /// A folder's entries, by name.
    pub fn list(&mut self, folder: &Path) -> Result<Vec<DirEntry>, Error> {
        self.watch(folder);
        let entries = folder.read_dir().and_then(Iterator::collect::<Result<Vec<_>, _>>);
        let mut entries = entries.map_err(|error| Error::new(folder, error.kind().to_string()))?;
        entries.sort_by_cached_key(DirEntry::file_name);
        Ok(entries)
    }

    pub fn canonical_folder(&mut self, folder: &Path) -> PathBuf {
        let known = self.canonical_folders.entry(folder.to_owned());
        known.or_insert_with(|| RealFileSystem.canonical(folder)).clone()
    }

    /// The file under its folder's canonical name. If it is a link it stays one, since the
    /// compiler looks for its headers beside the link.
    pub fn locate(&mut self, file: &Path) -> PathBuf {
        match (file.parent(), file.file_name()) {
            (Some(folder), Some(name)) => self.canonical_folder(folder).join(name),
            _ => file.to_owned(),
        }
    }

    pub fn has_changed(&self) -> bool {
        self.existence.iter().any(|(path, &existed)| path.exists() != existed)
            || self
                .stamps
                .iter()
                .any(|(path, &it)| !Stamp::unchanged(it, RealFileSystem.stamp(path)))
    }
}

/// What all names of a located file have in common.
pub(crate) fn identity(located: &Path) -> PathBuf {
    if located.is_symlink() { RealFileSystem.canonical(located) } else { located.to_owned() }
}

pub(crate) fn has_extension(path: &Path, extension: &str) -> bool {
    path.extension().is_some_and(|found| found == extension)
}

pub(crate) fn is_c_file(path: &Path) -> bool {
    has_extension(path, "c") || has_extension(path, "i")
}

/// A folder and those above it, as far as the root of its repository.
pub(crate) fn enclosing_folders(folder: &Path) -> Vec<&Path> {
    let all: Vec<_> = folder.ancestors().collect();
    let root = all.iter().position(|folder| folder.join(".git").exists());
    all[..root.map_or(all.len(), |index| index + 1)].to_vec()
}

pub(crate) fn folder_of(file: &Path) -> &Path {
    file.parent().unwrap_or(file)
}

/// Least for the paths that share most with `file`.
pub(crate) fn distance(other: &Path, file: &Path) -> (usize, usize) {
    let shared = other.iter().zip(file).take_while(|(a, b)| a == b).count();
    (file.iter().count() - shared, other.iter().count() - shared)
}
