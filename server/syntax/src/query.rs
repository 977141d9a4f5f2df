//! The query that preprocesses a unit, and the step that reads files for it.

use crate::{Preprocessed, Problem, SourceDatabase, Span, Unit};

/// Reads every file that the unit needs and that is not yet known. Call it before [`preprocess`]
/// in each revision, outside any query. It is cheap when nothing that the unit read has changed,
/// runs in parallel on snapshots, and unwinds with `salsa::Cancelled` like a query.
pub fn load(db: &dyn SourceDatabase, unit: Unit) {
    db.files().load_link(db, unit.path(db));
}

#[salsa::tracked]
pub fn preprocess(db: &dyn SourceDatabase, unit: Unit) -> Preprocessed {
    let Some(link) = db.files().known_link(unit.path(db)) else { return Preprocessed::default() };
    let file = link.file(db).id(db);
    let message = "preprocessing is not implemented".to_owned();
    let problems = vec![Problem { span: Span { file, start: 0, end: 0 }, message }];
    Preprocessed { chunks: Vec::new(), problems, files: vec![file] }
}
