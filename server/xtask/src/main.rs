//! The project's chores and long checks.

fn main() {}
