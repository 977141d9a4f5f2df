//! The query that preprocesses a unit, and the step that reads files for it.
//!
//! Only preprocessing can tell which files a unit needs, and queries may not read any. So [`load`]
//! preprocesses outside salsa, creating inputs as it goes, and leaves its result for the query.
//! The query takes that result if the inputs still bear it out, and otherwise computes its own.

use std::sync::Arc;

use crate::preprocessor::{self, Dependency, Outcome, Reading};
use crate::{Contents, Preprocessed, Problem, SourceDatabase, Span, Unit, UnitOptions};

/// The last result of [`load`] for one unit.
pub(crate) struct Loaded {
    options: UnitOptions,
    outcome: Outcome,
}

/// Reads every file that the unit needs and that is not yet known. Call it before [`preprocess`]
/// in each revision, outside any query. It is cheap when nothing that the unit read has changed,
/// runs in parallel on snapshots, and unwinds with `salsa::Cancelled` like a query.
pub fn load(db: &dyn SourceDatabase, unit: Unit) {
    if still_loaded(db, unit).is_none() {
        let outcome = run(db, unit, Reading::Loads);
        let loaded = Arc::new(Loaded { options: unit.options(db).clone(), outcome });
        db.files().loaded().insert(unit, loaded);
    }
}

/// # Panics
///
/// If the unit has never been given to [`load`].
#[salsa::tracked]
pub fn preprocess(db: &dyn SourceDatabase, unit: Unit) -> Preprocessed {
    match still_loaded(db, unit) {
        Some(loaded) => loaded.outcome.preprocessed.clone(),
        None => run(db, unit, Reading::InputsOnly).preprocessed,
    }
}

fn still_loaded(db: &dyn SourceDatabase, unit: Unit) -> Option<Arc<Loaded>> {
    let loaded = db.files().loaded().get(&unit)?.clone();
    let main = Dependency::on(db, db.files().known_link(unit.path(db))?);
    let dependencies = &loaded.outcome.dependencies;
    let holds = dependencies.last() == Some(&main)
        && loaded.options == *unit.options(db)
        && dependencies.iter().all(|dependency| dependency.holds(db));
    holds.then_some(loaded)
}

/// The dependency on the main file comes last.
fn run(db: &dyn SourceDatabase, unit: Unit, reading: Reading) -> Outcome {
    let path = unit.path(db);
    let link = reading.link(db, path).expect("a unit is loaded before it is preprocessed");
    let file = link.file(db).id(db);
    let unreadable = |cause: &str| {
        let message = format!("cannot read this file: {cause}");
        let problems = vec![Problem { span: Span { file, start: 0, end: 0 }, message }];
        let preprocessed = Preprocessed { chunks: Vec::new(), problems, files: vec![file] };
        Outcome { preprocessed, dependencies: Vec::new() }
    };
    let mut outcome = match link.file(db).contents(db) {
        Contents::Text(text) => {
            preprocessor::run(db, reading, (path, file, text), unit.options(db))
        }
        Contents::Unreadable(cause) => unreadable(cause),
        Contents::Missing => unreadable("it does not exist"),
    };
    outcome.dependencies.push(Dependency::on(db, link));
    outcome
}
