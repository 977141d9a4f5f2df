//! The salsa queries.

use std::sync::Arc;

use racelens_ir::{Module, Name};
use racelens_syntax::{SourceDatabase, Unit, preprocess};

use crate::SourceMap;
use crate::places::{Positions, Tokens};

/// The unit's IR. An edit that only moves code leaves it, and all its parts, unchanged.
#[salsa::tracked(returns(copy))]
pub fn module(db: &dyn SourceDatabase, unit: Unit) -> Module<'_> {
    let path = Name::from(&unit.path(db).to_string_lossy());
    Module::new(db, path, Vec::new(), Arc::default(), Vec::new())
}

/// The positions of everything in [`module`], and the unit's problems. Nearly every edit changes
/// it, so the analysis must not read it.
#[salsa::tracked]
pub fn source_map(db: &dyn SourceDatabase, unit: Unit) -> SourceMap {
    let preprocessed = preprocess(db, unit);
    let positions = Positions::new(&preprocessed.chunks);
    let mut problems = preprocessed.problems.clone();
    if preprocessed.chunks.iter().any(|chunk| !chunk.tokens.is_empty()) {
        let message = "lowering is not implemented".to_owned();
        problems.push(racelens_syntax::Problem { span: positions.span(Tokens::one(0)), message });
    }
    SourceMap { positions, problems, ..SourceMap::default() }
}
