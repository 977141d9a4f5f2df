//! Starts threads whose stacks fit under a cap on the address space, such as `ulimit -v`.

use std::io;
use std::num::NonZeroUsize;
use std::thread::{self, Builder};

/// For any thread but the one that analyses. The front end grows its stack as it needs.
pub const STACK_BYTES: usize = 16 << 20;
/// For the one that analyses. It is only backed by memory where deep input reaches it.
const DEEP_STACK_BYTES: usize = 512 << 20;

/// The share of a cap that the deep stack may take, and that of the pool's stacks together.
const DEEP_SHARE: usize = 8;
const POOL_SHARE: usize = 16;

#[cfg(unix)]
fn address_space() -> usize {
    use rustix::process::{Resource, getrlimit};
    // Linux counts stacks as data too.
    let caps = [Resource::As, Resource::Data].map(|resource| getrlimit(resource).current);
    caps.into_iter().flatten().min().and_then(|cap| cap.try_into().ok()).unwrap_or(usize::MAX)
}

#[cfg(not(unix))]
fn address_space() -> usize {
    usize::MAX
}

/// The one line that says why a thread did not start.
pub fn cannot_start(cause: impl std::fmt::Display) -> String {
    format!("cannot start a thread: {cause}; the limit on memory or on processes may be too low")
}

/// Starts the threads that read units, by default one per core. A process may do so once.
pub fn start_threads(jobs: Option<NonZeroUsize>) -> Result<(), String> {
    let jobs = jobs.or_else(|| thread::available_parallelism().ok()).map_or(1, NonZeroUsize::get);
    let jobs = jobs.min(address_space() / POOL_SHARE / STACK_BYTES).max(1);
    let pool = rayon::ThreadPoolBuilder::new().num_threads(jobs).stack_size(STACK_BYTES);
    pool.build_global().map_err(cannot_start)
}

/// Runs `work` on a thread of its own, and waits for it.
pub fn with_deep_stack<T: Send>(work: impl FnOnce() -> T + Send) -> io::Result<T> {
    let builder = Builder::new().stack_size(DEEP_STACK_BYTES.min(address_space() / DEEP_SHARE));
    thread::scope(|scope| {
        let thread = builder.name("analysis".to_owned()).spawn_scoped(scope, work)?;
        Ok(thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
    })
}
