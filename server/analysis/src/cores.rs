//! Runs work on a second core, where the user allows more than one job.

use std::sync::atomic::{AtomicUsize, Ordering};

/// `here` stays on this thread, so it may use salsa and be cancelled. The other gets a thread of its
/// own: a worker of the pool that waited for it could pick up a query of another database.
pub fn join<A, B: Send>(here: impl FnOnce() -> A, beside: impl FnOnce() -> B + Send) -> (A, B) {
    if rayon::current_num_threads() == 1 {
        return (here(), beside());
    }
    std::thread::scope(|scope| {
        let other = scope.spawn(beside);
        (here(), other.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
    })
}

/// Maps a list, on two threads if it has more than one chunk. Each has its own `scratch`.
pub fn map<T: Sync, S, R: Send>(
    items: &[T],
    chunk_size: usize,
    scratch: impl Fn() -> S + Sync,
    work: impl Fn(&mut S, &T) -> R + Sync,
) -> Vec<R> {
    let next = AtomicUsize::new(0);
    let take_chunks = || {
        let (mut scratch, mut done) = (scratch(), Vec::<(usize, Vec<R>)>::new());
        loop {
            let number = next.fetch_add(1, Ordering::Relaxed);
            let Some(chunk) = items.chunks(chunk_size).nth(number) else { return done };
            done.push((number, chunk.iter().map(|item| work(&mut scratch, item)).collect()));
        }
    };
    let (mut done, more) = if items.len() > chunk_size {
        join(take_chunks, take_chunks)
    } else {
        (take_chunks(), Vec::new())
    };
    done.extend(more);
    done.sort_unstable_by_key(|chunk| chunk.0);
    done.into_iter().flat_map(|chunk| chunk.1).collect()
}
