//! Bounds on hostile or broken input, all far above real code.

/// Brackets or statements inside one another. Chains of operators, of `else if`
/// and of labels do not count.
pub const NESTING: usize = 2_000;
/// Operators, branches of `else if` or labels in one chain.
pub const CHAIN: usize = 100_000;
/// Arrays and records inside one another.
pub const AGGREGATE_DEPTH: usize = 256;
/// The size of a member or an element.
pub const PART_BYTES: u64 = 1 << 48;
/// Tokens in one function or declaration.
pub const ITEM_TOKENS: u32 = 4_000_000;
/// Calls that the `cleanup` attributes of one function may stand for.
pub const CLEANUP_CALLS: usize = 200_000;
/// Syntax errors in one function, or between the functions of one unit, before the rest is
/// skipped.
pub const SYNTAX_ERRORS: usize = 500;
/// Scalars that the `[a ... b]` ranges of one initialiser may stand for.
pub const RANGE_ELEMENTS: u64 = 1 << 20;

/// Runs one level of a recursion, on a new stack segment if this one is nearly full.
pub(crate) fn with_stack<T>(run: impl FnOnce() -> T) -> T {
    stacker::maybe_grow(512 << 10, 8 << 20, run)
}
