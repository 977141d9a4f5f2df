//! What libc and other libraries do, as a table with a row per function.
//!
//! Internal to racelens: this crate promises no stable interface.

mod format;
mod libraries;
mod model;
mod rows;
mod table;
#[cfg(test)]
mod tests;

use std::sync::LazyLock;

pub use format::ModelTable;
pub use model::*;
use table::Table;

static TABLE: LazyLock<Table> = LazyLock::new(rows::all);

/// The row for a function. `__builtin_*` and `*_chk` names give the plain function's row.
pub fn lookup(name: &str) -> Option<&'static Model> {
    if let Some(model) = TABLE.get(name) {
        return Some(model);
    }
    let Some(reserved) = name.strip_prefix("__") else { return libraries::lookup(name) };
    if let Some(instruction) = reserved.strip_prefix("builtin_ia32_") {
        return TABLE.get(rows::x86_family(instruction));
    }
    if let Some(plain) = reserved.strip_prefix("builtin_") {
        // What follows may be a checked name, as in `__builtin___memcpy_chk`.
        return TABLE.get(plain).or_else(|| glibc_variant(plain.strip_prefix("__")?));
    }
    glibc_variant(reserved)
}

/// The name of the [`HiddenState`] that a library's variable points to.
pub fn state_behind(variable: &str) -> Option<&'static str> {
    match variable {
        "environ" | "__environ" => Some(rows::ENVIRONMENT),
        _ => ["stdin", "stdout", "stderr"].into_iter().find(|&stream| stream == variable),
    }
}

/// A checked function takes its extra arguments last, or else has a row of its own.
fn glibc_variant(reserved: &str) -> Option<&'static Model> {
    let plain = reserved
        .strip_prefix("isoc99_")
        .or_else(|| reserved.strip_prefix("isoc23_"))
        .or_else(|| reserved.strip_suffix("_chk"))
        .or_else(|| reserved.strip_suffix("_time64"));
    match plain {
        Some(plain) => TABLE.get(plain),
        // With a wide `time_t` on a 32-bit target: `__time64`, `__localtime64_r`.
        None => {
            let plain = reserved.split_once("64").map(|(start, end)| [start, end].concat())?;
            let has_time =
                ["time", "clock", "sleep", "select", "poll"].map(|it| plain.contains(it));
            TABLE.get(&plain).filter(|_| has_time.contains(&true))
        }
    }
}
