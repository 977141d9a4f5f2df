//! Internal to racelens: source files and the C preprocessor.

mod token;

pub use token::*;
