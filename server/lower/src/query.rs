//! The salsa queries.
//!
//! One query lowers a whole unit, because a query for each function would cost more than most
//! functions do. It reuses its earlier work through a [`Memory`], and [`module`] splits the result
//! into the parts that salsa compares.

use std::sync::{Mutex, MutexGuard, PoisonError};

use racelens_ir::{Definition, Module, Name};
use racelens_syntax::{SourceDatabase, Unit, preprocess};

use crate::SourceMap;
use crate::memory::Memory;
use crate::unit::{Lowered, lower_unit};

/// It reads no input, so each unit keeps one for as long as the database lives.
#[salsa::tracked(no_eq)]
fn memory_cell(_db: &dyn SourceDatabase, _unit: Unit) -> Mutex<Memory> {
    Mutex::default()
}

/// Cancellation leaves the memory consistent, since it takes only finished results.
fn memory(db: &dyn SourceDatabase, unit: Unit) -> MutexGuard<'_, Memory> {
    memory_cell(db, unit).lock().unwrap_or_else(PoisonError::into_inner)
}

#[salsa::tracked(no_eq)]
fn lowered(db: &dyn SourceDatabase, unit: Unit) -> Lowered {
    let (tokens, language) = (preprocess(db, unit), unit.options(db).language);
    lower_unit(tokens, language, &mut memory(db, unit), || db.unwind_if_revision_cancelled())
}

/// The unit's IR. An edit that only moves code leaves it, and all its parts, unchanged.
#[salsa::tracked(returns(copy))]
pub fn module(db: &dyn SourceDatabase, unit: Unit) -> Module<'_> {
    let Lowered { functions, globals, aliases, .. } = lowered(db, unit);
    let functions =
        functions.iter().map(|(signature, body)| Definition::new(db, *signature, body.clone()));
    let path = Name::from(&unit.path(db).to_string_lossy());
    Module::new(db, path, functions.collect(), globals.clone(), aliases.clone())
}

/// The positions of everything in [`module`], and the unit's problems. Nearly every edit changes
/// it, so the analysis must not read it.
pub fn source_map(db: &dyn SourceDatabase, unit: Unit) -> &SourceMap {
    &lowered(db, unit).map
}

/// The functions that were lowered anew when the unit last changed, for tests of incrementality.
pub fn lowered_anew(db: &dyn SourceDatabase, unit: Unit) -> Vec<Name> {
    lowered(db, unit);
    memory(db, unit).lowered.clone()
}
