//! What the analysis found, at IR nodes. The IDE layer turns nodes into positions.

use std::sync::Arc;

use racelens_ir::{Name, NodeId};

/// A function with a body.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct FunctionRef {
    /// An index into the modules that were analysed.
    pub module: u32,
    pub name: Name,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Site {
    pub function: FunctionRef,
    pub node: NodeId,
}

/// Words for the user, in which the IDE layer fills in positions. Code is in back-quotes.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Text(pub Vec<Piece>);

#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Piece {
    Words(String),
    /// Reads `31`.
    Line(Site),
    /// Reads `queue.c:40`.
    FileAndLine(Site),
}

/// Words about one place in the source.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Note {
    pub site: Site,
    pub text: Text,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Rule {
    DataRace,
    Deadlock,
    LockMisuse,
    Assertion,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Confidence {
    Likely,
    Possible,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Finding {
    pub rule: Rule,
    pub confidence: Confidence,
    /// Such as "data race on `stats.hits`".
    pub message: Text,
    /// The site that breaks the pattern comes first. Several may share one position.
    pub sites: Vec<FindingSite>,
    /// Why a digest that nearly applied did not, or what could not be proved.
    pub notes: Vec<Text>,
    /// For a race, the variable that it is on, if it has a name.
    pub variable: Option<Variable>,
    /// Each possible finding has one.
    pub cause: Option<Unproved>,
}

/// What could not be proved at one place. Findings whose texts read alike share it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Unproved {
    pub site: Site,
    pub text: Text,
    /// Lines for `racelens.toml` that settle it, if what they say is true.
    pub setting: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct FindingSite {
    pub site: Site,
    /// Such as "write in thread `worker`, holding `lock`". Many sites share one.
    pub text: Arc<Text>,
    /// An index into the finding's sites: the best example of what this one conflicts with,
    /// which may be itself.
    pub other: usize,
    /// For a race, the words for that one as it is when the two meet.
    pub against: Option<Arc<Text>>,
    /// A fix would probably leave this site alone.
    pub is_bystander: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Variable {
    /// `module` is set for a `static` one.
    Global { name: Name, module: Option<u32> },
    /// A local or a `static` inside a function.
    InFunction { function: FunctionRef, name: Name },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum AssertionStatus {
    Holds,
    Fails,
    Unknown,
    Unreachable,
}

/// The facts that every output shows.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Report {
    pub findings: Vec<Arc<Finding>>,
    /// One entry per `AssertPassed` node outside system headers.
    pub assertions: Vec<(Site, AssertionStatus)>,
    /// Reachable code that could not be analysed.
    pub skipped: Vec<Note>,
}

/// How large the analysis of one program was, and which of its bounds were hit.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Statistics {
    pub instances: usize,
    pub contexts: usize,
    pub accesses: usize,
    /// Those of functions that are entered in too many ways to keep apart.
    pub collapsed_contexts: usize,
    pub slices: usize,
    /// Objects, locks and assertions that too much code uses for a slice.
    pub oversized_seeds: usize,
    /// Slices that ran out of steps.
    pub unfinished_slices: usize,
    pub steps: u64,
}

/// What is known on arrival at a node.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Arrival {
    /// Says why, such as "the wait on barrier `b` at line 12 can never return".
    Unreachable(Text),
    /// A line per digest that has something to say, such as "locks held: `m`".
    Reached(Vec<Text>),
}

/// One access, compared with every other access to its location.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct AccessExplanation {
    /// Such as "`pool->head`".
    pub location: Text,
    /// Such as "write in thread `worker`, holding `lock`".
    pub access: Text,
    /// Conflicts first, cut at the limit that was asked for.
    pub others: Vec<OtherAccess>,
    /// How many were cut.
    pub omitted: usize,
    /// Where the threads of this access and of its first conflict were created.
    pub creations: Vec<Note>,
    /// The calls from the start of the thread to this access, and the same for its first conflict.
    pub call_paths: Vec<Vec<Note>>,
    /// What guards the location, and how many accesses break that pattern.
    pub guard: Option<Guard>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct OtherAccess {
    pub site: Site,
    pub access: Text,
    pub races: bool,
    /// Such as "ordered by barrier `b`", or "these hold different locks: `a` and `b`".
    pub verdict: Text,
}

/// The lock that most accesses to a location hold.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Guard {
    /// Such as "guarded by mutex `m` at 7 of 8 accesses".
    pub text: Text,
    /// The racing accesses that do not hold it.
    pub breaches: Vec<Site>,
}

/// Two calls in one function, between which a location's guard is held.
#[derive(Clone, Copy, Debug)]
pub struct CriticalSection {
    pub lock: Site,
    pub unlock: Site,
    /// An access to the location between them.
    pub access: Option<Site>,
    /// The guard is one lock, and not one for each object.
    pub is_one_lock: bool,
}

/// What a call may do that matters to a fix.
#[derive(Clone, Copy, Debug)]
pub struct Conduct {
    /// It waits for a thread or for the world outside.
    pub blocks: bool,
    pub locks: bool,
    pub spawns: bool,
}
