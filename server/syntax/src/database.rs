//! The salsa database that the front end needs.

use std::path::Path;
use std::sync::Arc;

use crate::{Files, MemoryFileSystem, Unit, UnitOptions, UnitSpec};

#[salsa::db]
pub trait SourceDatabase: salsa::Database {
    fn files(&self) -> &Files;
}

/// The smallest database that can preprocess.
#[salsa::db]
#[derive(Clone)]
pub struct TestDatabase {
    storage: salsa::Storage<Self>,
    files: Files,
}

impl TestDatabase {
    pub fn new(files: Files) -> Self {
        Self { storage: salsa::Storage::default(), files }
    }

    /// A database that calls `on_event` for everything that salsa does.
    pub fn with_events(
        files: Files,
        on_event: impl Fn(salsa::Event) + Send + Sync + 'static,
    ) -> Self {
        Self { storage: salsa::Storage::new(Some(Box::new(on_event))), files }
    }

    /// A database whose disk holds only these files, each an absolute path and its text.
    pub fn in_memory(files: &[(&str, &str)]) -> Self {
        let disk = MemoryFileSystem::default();
        for (path, text) in files {
            disk.write(path, text);
        }
        Self::new(Files::new(Arc::new(disk)))
    }

    /// A new unit, already loaded.
    pub fn unit(&self, path: impl AsRef<Path>, options: UnitOptions) -> Unit {
        let UnitSpec { path, options } = UnitSpec::new(path.as_ref(), options);
        let unit = Unit::new(self, path, options);
        crate::load(self, unit);
        unit
    }
}

#[salsa::db]
impl salsa::Database for TestDatabase {}

#[salsa::db]
impl SourceDatabase for TestDatabase {
    fn files(&self) -> &Files {
        &self.files
    }
}
