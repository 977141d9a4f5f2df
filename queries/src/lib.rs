//! Tree-sitter queries for C as the user wrote it, before preprocessing. Each has one capture.
//!
//! Internal to racelens: this crate promises no stable interface.

/// Captures every comment.
pub const COMMENTS: &str = include_str!("../c/comments.scm");
/// Captures every statement and declaration.
pub const STATEMENTS: &str = include_str!("../c/statements.scm");
/// Captures every function with a body.
pub const FUNCTIONS: &str = include_str!("../c/functions.scm");
