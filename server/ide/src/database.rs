//! The salsa database, and the one query that this layer adds.

use std::sync::Arc;

use racelens_ir::{Function, Global, Name, Signature};
use racelens_lower::{SourceMap, module, source_map};
use racelens_syntax::{FileId, Files, SourceDatabase, Unit, preprocess};
use rustc_hash::FxHashMap;

#[salsa::db]
#[derive(Clone, Default)]
pub struct Database {
    storage: salsa::Storage<Self>,
    files: Files,
}

impl Database {
    pub fn with_events(on_event: impl Fn(salsa::Event) + Send + Sync + 'static) -> Self {
        Self { storage: salsa::Storage::new(Some(Box::new(on_event))), files: Files::default() }
    }
}

#[salsa::db]
impl salsa::Database for Database {}

#[salsa::db]
impl SourceDatabase for Database {
    fn files(&self) -> &Files {
        &self.files
    }
}

/// What a result needs to know of one unit once its snapshot is gone.
pub struct UnitView {
    pub map: SourceMap,
    pub functions: FxHashMap<Name, (Signature, Arc<Function>)>,
    pub globals: Arc<Vec<Global>>,
    /// The main file first.
    pub files: Vec<FileId>,
}

/// A query so that an edit copies the tables of the edited unit alone.
#[salsa::tracked(no_eq, returns(clone))]
pub fn unit_view(db: &dyn SourceDatabase, unit: Unit) -> Arc<UnitView> {
    let files = preprocess(db, unit).files.clone();
    #[cfg(debug_assertions)]
    panic_if_asked(db, &files);
    let module = module(db, unit);
    let functions = module.functions(db).iter().map(|definition| {
        let signature = definition.signature(db);
        (signature.name, (signature, definition.body(db).clone()))
    });
    Arc::new(UnitView {
        map: SourceMap::clone(source_map(db, unit)),
        functions: functions.collect(),
        globals: module.globals(db).clone(),
        files,
    })
}

/// Lets the tests see how the server survives a fault inside a query.
#[cfg(debug_assertions)]
fn panic_if_asked(db: &dyn SourceDatabase, files: &[FileId]) {
    if let Ok(word) = std::env::var("RACELENS_PANIC_ON")
        && let Some(text) = files.first().and_then(|&file| racelens_syntax::file_text(db, file))
    {
        assert!(!text.as_str().contains(&word), "asked to panic on {word}");
    }
}
