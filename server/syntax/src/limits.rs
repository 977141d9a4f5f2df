//! Bounds on hostile or broken input, all far above real code.

/// Bytes in one file.
pub const FILE_BYTES: u64 = 64 << 20;
/// Tokens in one file, and in one unit after preprocessing.
pub const TOKENS: usize = 10_000_000;
/// Files that are open inside one another.
pub const INCLUDE_DEPTH: usize = 200;
/// Tokens that one use of a macro may copy or create on the way to its result.
pub const EXPANSION_STEPS: u64 = 4_000_000;
/// The same for a whole unit, where directives count too.
pub const UNIT_STEPS: u64 = 100_000_000;
/// Macro uses inside the arguments of other uses, and operators inside one `#if`.
pub const NESTING: usize = 1_000;
/// Problems listed for one unit.
pub const PROBLEMS: usize = 1_000;
