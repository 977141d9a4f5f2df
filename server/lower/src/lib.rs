//! Internal to racelens: parsing and lowering of C.

mod dump;
mod places;
mod query;

pub use dump::{dump, dump_module};
pub use places::{Declaration, DeclarationKind, FunctionMap, SourceMap};
pub use query::{module, source_map};
