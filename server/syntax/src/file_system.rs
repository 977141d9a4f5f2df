//! Access to the disk, and its twin in memory.

use std::collections::BTreeMap;
use std::fs;
use std::hash::{BuildHasher, Hash};
use std::io::{self, Read};
use std::path::{Component, Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, SystemTime};

use rustc_hash::FxBuildHasher;

use crate::{decode, limits};

/// Changes whenever a file's contents may have changed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stamp {
    hash: u64,
    /// The file is so new that another write could still get the same time.
    recent: bool,
    is_folder: bool,
}

impl Stamp {
    fn new(value: impl Hash) -> Self {
        Self { hash: FxBuildHasher.hash_one(value), recent: false, is_folder: false }
    }

    /// Whether what was read under the `earlier` stamp is surely still right.
    pub fn unchanged(earlier: Option<Stamp>, now: Option<Stamp>) -> bool {
        earlier == now && !earlier.is_some_and(|stamp| stamp.recent)
    }

    pub(crate) fn is_folder(self) -> bool {
        self.is_folder
    }
}

pub trait FileSystem: Send + Sync {
    /// The contents of a regular file that is within the size limit.
    fn read(&self, path: &Path) -> io::Result<Vec<u8>>;

    /// None if nothing is there.
    fn stamp(&self, path: &Path) -> Option<Stamp>;

    /// The one name of an absolute path, free of links and `..`. The file need not exist.
    fn canonical(&self, path: &Path) -> PathBuf;

    fn is_link(&self, path: &Path) -> bool;
}

pub struct RealFileSystem;

impl FileSystem for RealFileSystem {
    fn read(&self, path: &Path) -> io::Result<Vec<u8>> {
        read_regular(path, limits::FILE_BYTES)
    }

    fn stamp(&self, path: &Path) -> Option<Stamp> {
        /// The coarsest clock of a common file system.
        const TICK: Duration = Duration::from_secs(2);
        let metadata = match fs::metadata(path) {
            Ok(metadata) => metadata,
            Err(error) if error.kind() == io::ErrorKind::PermissionDenied => {
                return Some(Stamp::new(()));
            }
            Err(_) => return None,
        };
        let modified = metadata.modified().ok();
        let age = modified.and_then(|time| SystemTime::now().duration_since(time).ok());
        Some(Stamp {
            recent: age.is_some_and(|age| age < TICK),
            is_folder: metadata.is_dir(),
            ..Stamp::new((modified, metadata.len(), inode_state(&metadata)))
        })
    }

    fn canonical(&self, path: &Path) -> PathBuf {
        for existing in path.ancestors() {
            if let (Ok(base), Ok(rest)) = (fs::canonicalize(existing), path.strip_prefix(existing))
            {
                // `missing/..` leads nowhere, so the rest is not simplified.
                return base.components().chain(rest.components()).collect();
            }
        }
        path.to_owned()
    }

    fn is_link(&self, path: &Path) -> bool {
        path.is_symlink()
    }
}

/// Tells apart files that tools gave the same size and modification time.
#[cfg(unix)]
fn inode_state(metadata: &fs::Metadata) -> impl Hash {
    use std::os::unix::fs::MetadataExt;
    (metadata.ino(), metadata.ctime(), metadata.ctime_nsec())
}

#[cfg(not(unix))]
fn inode_state(metadata: &fs::Metadata) -> impl Hash {
    metadata.created().ok()
}

fn read_regular(path: &Path, limit: u64) -> io::Result<Vec<u8>> {
    // Checked before opening, since opening a FIFO blocks.
    let metadata = fs::metadata(path)?;
    if !metadata.is_file() {
        return Err(io::Error::other("it is not a regular file"));
    }
    check_size(metadata.len(), limit)?;
    let mut bytes = Vec::with_capacity(metadata.len() as usize);
    // Files under /proc claim to be empty and may never end, so only the stated size is read.
    fs::File::open(path)?.take(metadata.len()).read_to_end(&mut bytes)?;
    Ok(bytes)
}

pub(crate) fn check_size(size: u64, limit: u64) -> io::Result<()> {
    if size > limit {
        let cause = format!("it is larger than the limit of {} MiB", limit >> 20);
        return Err(io::Error::other(cause));
    }
    Ok(())
}

/// An error worded to follow a file's name.
pub(crate) fn cause(error: &io::Error) -> String {
    match error.kind() {
        io::ErrorKind::NotFound => "no such file or folder".to_owned(),
        io::ErrorKind::PermissionDenied => "permission denied".to_owned(),
        _ => error.to_string(),
    }
}

/// Reads and decodes a regular file of at most `limit` bytes. The error is the cause.
pub fn read_text(path: &Path, limit: u64) -> Result<String, String> {
    decode(read_regular(path, limit).map_err(|error| cause(&error))?)
}

/// Files by absolute path, with no links.
#[derive(Default)]
pub struct MemoryFileSystem {
    files: Mutex<BTreeMap<PathBuf, Vec<u8>>>,
}

impl MemoryFileSystem {
    pub fn write(&self, path: impl AsRef<Path>, bytes: impl AsRef<[u8]>) {
        self.lock().insert(self.canonical(path.as_ref()), bytes.as_ref().to_vec());
    }

    pub fn remove(&self, path: impl AsRef<Path>) {
        self.lock().remove(&self.canonical(path.as_ref()));
    }

    fn lock(&self) -> MutexGuard<'_, BTreeMap<PathBuf, Vec<u8>>> {
        self.files.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl FileSystem for MemoryFileSystem {
    fn read(&self, path: &Path) -> io::Result<Vec<u8>> {
        let bytes = self.lock().get(path).cloned().ok_or(io::ErrorKind::NotFound)?;
        check_size(bytes.len() as u64, limits::FILE_BYTES)?;
        Ok(bytes)
    }

    fn stamp(&self, path: &Path) -> Option<Stamp> {
        self.lock().get(path).map(Stamp::new)
    }

    fn canonical(&self, path: &Path) -> PathBuf {
        let mut canonical = PathBuf::new();
        for component in path.components() {
            if component == Component::ParentDir {
                canonical.pop();
            } else {
                canonical.push(component);
            }
        }
        canonical
    }

    fn is_link(&self, _: &Path) -> bool {
        false
    }
}
