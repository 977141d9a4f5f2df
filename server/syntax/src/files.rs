//! The table of files: paths, ids, and the salsa inputs behind them.
//!
//! A path as someone spelled it is a [`Link`] to a [`File`], of which there is one for each
//! canonical path. Absence is a kind of contents, so a header that appears and shadows another is
//! an ordinary change to an input.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

use dashmap::DashMap;
use rustc_hash::FxBuildHasher;
use salsa::Setter;

use crate::decode::normalise;
use crate::file_system::{cause, check_size};
use crate::preprocessor::Definitions;
use crate::query::Loaded;
use crate::{FileId, FileSystem, RealFileSystem, Source, SourceDatabase, Stamp, Unit, limits};

pub(crate) type Map<K, V> = DashMap<K, V, FxBuildHasher>;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Contents {
    Missing,
    /// The cause, worded to follow the file's name.
    Unreadable(Arc<str>),
    Text(Arc<Source>),
}

#[salsa::input(debug)]
pub(crate) struct File {
    #[returns(copy)]
    pub id: FileId,
    pub contents: Contents,
}

#[salsa::input(debug)]
pub(crate) struct Link {
    #[returns(copy)]
    pub file: File,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Origin {
    Disk(Option<Stamp>),
    Overlay,
}

#[derive(Clone, Copy)]
struct Entry {
    file: File,
    origin: Origin,
}

/// What a database knows of files. Clones share it.
#[derive(Clone)]
pub struct Files(Arc<Tables>);

struct Tables {
    disk: Arc<dyn FileSystem>,
    links: Map<OsString, Link>,
    entries: Map<Arc<Path>, Entry>,
    by_id: Mutex<Vec<(Arc<Path>, File)>>,
    /// Canonical names of folders, which are costly to ask for.
    folders: Map<OsString, PathBuf>,
    units: Map<(PathBuf, usize), Unit>,
    loaded: Map<Unit, Arc<Loaded>>,
    predefined: Map<Arc<str>, Definitions>,
}

/// Files of the real disk.
impl Default for Files {
    fn default() -> Self {
        Self::new(Arc::new(RealFileSystem))
    }
}

impl Files {
    pub fn new(disk: Arc<dyn FileSystem>) -> Self {
        Self(Arc::new(Tables {
            disk,
            links: Map::default(),
            entries: Map::default(),
            by_id: Mutex::default(),
            folders: Map::default(),
            units: Map::default(),
            loaded: Map::default(),
            predefined: Map::default(),
        }))
    }

    pub(crate) fn units(&self) -> &Map<(PathBuf, usize), Unit> {
        &self.0.units
    }

    pub(crate) fn loaded(&self) -> &Map<Unit, Arc<Loaded>> {
        &self.0.loaded
    }

    pub(crate) fn predefined(&self) -> &Map<Arc<str>, Definitions> {
        &self.0.predefined
    }

    /// The link for a path that has been loaded. It does no I/O.
    pub(crate) fn known_link(&self, path: &Path) -> Option<Link> {
        self.0.links.get(path.as_os_str()).map(|link| *link)
    }

    /// The link for a path, read from disk if it is new. Not for queries.
    pub(crate) fn load_link(&self, db: &dyn SourceDatabase, path: &Path) -> Link {
        self.known_link(path).unwrap_or_else(|| {
            let file = self.load_file(db, &self.canonical(path));
            *self.0.links.entry(path.into()).or_insert_with(|| Link::new(db, file))
        })
    }

    fn canonical(&self, path: &Path) -> PathBuf {
        let disk = &self.0.disk;
        match (path.parent(), path.file_name()) {
            (Some(folder), Some(name)) if !disk.is_link(path) => {
                let entry = self.0.folders.entry(folder.into());
                entry.or_insert_with(|| disk.canonical(folder)).join(name)
            }
            _ => disk.canonical(path),
        }
    }

    fn load_file(&self, db: &dyn SourceDatabase, canonical: &Path) -> File {
        if let Some(entry) = self.0.entries.get(canonical) {
            return entry.file;
        }
        let (stamp, contents) = self.read(canonical);
        let path = Arc::<Path>::from(canonical);
        let create = || {
            let mut by_id = self.0.by_id.lock().unwrap_or_else(PoisonError::into_inner);
            let file = File::new(db, FileId(by_id.len() as u32), contents);
            by_id.push((path.clone(), file));
            Entry { file, origin: Origin::Disk(stamp) }
        };
        self.0.entries.entry(path.clone()).or_insert_with(create).file
    }

    fn read(&self, canonical: &Path) -> (Option<Stamp>, Contents) {
        // Stamped first, so that a write during the read is seen by the next refresh.
        let stamp = self.0.disk.stamp(canonical);
        if stamp.is_none_or(Stamp::is_folder) {
            return (stamp, Contents::Missing);
        }
        let bytes = self.0.disk.read(canonical).map_err(|error| cause(&error));
        (stamp, contents_of(bytes.and_then(crate::decode)))
    }

    fn by_id(&self, id: FileId) -> (Arc<Path>, File) {
        self.0.by_id.lock().unwrap_or_else(PoisonError::into_inner)[id.0 as usize].clone()
    }

    fn origin(&self, canonical: &Path) -> Option<Origin> {
        self.0.entries.get(canonical).map(|entry| entry.origin)
    }

    fn set_origin(&self, canonical: &Path, origin: Origin) {
        if let Some(mut entry) = self.0.entries.get_mut(canonical) {
            entry.origin = origin;
        }
    }
}

fn contents_of(text: Result<String, String>) -> Contents {
    match text {
        Ok(text) => Contents::Text(Arc::new(Source::new(text))),
        Err(cause) => Contents::Unreadable(cause.into()),
    }
}

/// The id of an absolute path, which every other name of the same file shares. It reads the file
/// if that is new, so it is not for queries.
pub fn file_id(db: &dyn SourceDatabase, path: &Path) -> FileId {
    db.files().load_link(db, path).file(db).id(db)
}

/// A file's canonical path.
pub fn file_path(db: &dyn SourceDatabase, file: FileId) -> Arc<Path> {
    db.files().by_id(file).0
}

pub fn file_contents(db: &dyn SourceDatabase, file: FileId) -> &Contents {
    db.files().by_id(file).1.contents(db)
}

/// The text that spans in this file refer to. None if it is missing or unreadable.
pub fn file_text(db: &dyn SourceDatabase, file: FileId) -> Option<&Arc<Source>> {
    match file_contents(db, file) {
        Contents::Text(source) => Some(source),
        Contents::Missing | Contents::Unreadable(_) => None,
    }
}

/// Puts an editor's buffer in the place of a file, which need not exist, or goes back to the disk
/// for `None`. Line ends and a byte-order mark are treated as on disk.
pub fn set_overlay(db: &mut dyn SourceDatabase, path: &Path, text: Option<&str>) -> FileId {
    let files = db.files().clone();
    let id = file_id(db, path);
    let (canonical, file) = files.by_id(id);
    let (origin, contents) = match text {
        Some(text) => {
            let size = check_size(text.len() as u64, limits::FILE_BYTES);
            let text = size.map(|()| normalise(text.to_owned())).map_err(|error| cause(&error));
            (Origin::Overlay, contents_of(text))
        }
        None => {
            let (stamp, contents) = files.read(&canonical);
            (Origin::Disk(stamp), contents)
        }
    };
    files.set_origin(&canonical, origin);
    if *file.contents(db) != contents {
        file.set_contents(db).to(contents);
    }
    id
}

/// What [`disk_changes`] found.
#[derive(Default)]
pub struct DiskChanges {
    links: Vec<(Link, File)>,
    files: Vec<(Arc<Path>, Entry, Option<Stamp>, Contents)>,
}

impl DiskChanges {
    pub fn is_empty(&self) -> bool {
        self.links.is_empty() && self.files.is_empty()
    }
}

/// Compares every path that was ever looked up with the disk, at about two system calls each. It
/// works on a snapshot and cancels nothing, so a server can poll with it.
pub fn disk_changes(db: &dyn SourceDatabase) -> DiskChanges {
    let files = db.files();
    let mut changes = DiskChanges::default();
    files.0.folders.clear();
    let links: Vec<_> = files.0.links.iter().map(|link| (link.key().clone(), *link)).collect();
    for (path, link) in links {
        let file = files.load_file(db, &files.canonical(Path::new(&path)));
        if file != link.file(db) {
            changes.links.push((link, file));
        }
    }
    let entries: Vec<_> = files.0.entries.iter().map(|it| (it.key().clone(), *it)).collect();
    for (path, entry) in entries {
        let Origin::Disk(earlier) = entry.origin else { continue };
        if Stamp::unchanged(earlier, files.0.disk.stamp(&path)) {
            continue;
        }
        let (stamp, contents) = files.read(&path);
        if contents != *entry.file.contents(db) {
            changes.files.push((path, entry, stamp, contents));
        } else if let Some(mut current) = files.0.entries.get_mut(&path)
            && current.origin == entry.origin
        {
            current.origin = Origin::Disk(stamp);
        }
    }
    changes
}

pub fn apply_disk_changes(db: &mut dyn SourceDatabase, changes: DiskChanges) {
    let files = db.files().clone();
    for (link, file) in changes.links {
        link.set_file(db).to(file);
    }
    for (path, entry, stamp, contents) in changes.files {
        // A buffer may have been opened since the scan.
        if files.origin(&path) == Some(entry.origin) {
            entry.file.set_contents(db).to(contents);
            files.set_origin(&path, Origin::Disk(stamp));
        }
    }
}
