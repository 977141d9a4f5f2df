//! Internal to racelens: tree-sitter queries for open buffers.
