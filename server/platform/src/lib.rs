//! What libc and other libraries do, as a table with a row per function.
//!
//! Internal to racelens: this crate promises no stable interface.

mod model;

pub use model::*;

/// The row for a function. `__builtin_*` and `*_chk` names give the plain function's row.
pub fn lookup(_name: &str) -> Option<&'static Model> {
    None
}
