//! Runs work on a second core, where the user allows more than one job.

use std::iter::Enumerate;
use std::slice::Chunks;
use std::sync::{Mutex, PoisonError};

pub fn has_second() -> bool {
    rayon::current_num_threads() > 1
}

/// `here` stays on this thread, so it may use salsa and be cancelled. The other gets a thread of its
/// own: a worker of the pool that waited for it could pick up a query of another database.
pub fn join<A, B: Send>(here: impl FnOnce() -> A, beside: impl FnOnce() -> B + Send) -> (A, B) {
    if !has_second() {
        return (here(), beside());
    }
    let beside = Mutex::new(Some(beside));
    let run_beside = || {
        let work = beside.lock().unwrap_or_else(PoisonError::into_inner).take();
        work.expect("only one thread runs it")()
    };
    std::thread::scope(|scope| match std::thread::Builder::new().spawn_scoped(scope, run_beside) {
        Ok(other) => (here(), other.join().unwrap_or_else(|it| std::panic::resume_unwind(it))),
        Err(_) => (here(), run_beside()),
    })
}

/// Maps a list, on two threads if it has more than one chunk. Each has its own `scratch`.
pub fn map<T: Sync, S, R: Send>(
    items: &[T],
    chunk_size: usize,
    scratch: impl Fn() -> S + Sync,
    work: impl Fn(&mut S, &T) -> R + Sync,
) -> Vec<R> {
    let worker = || {
        let (mut scratch, work) = (scratch(), &work);
        move |item: &T| work(&mut scratch, item)
    };
    share(items, chunk_size, worker(), worker)
}

/// Maps a list with `here`. If it has more than one chunk, the function that `helper` makes on
/// another thread takes some of them.
pub fn share<T: Sync, R: Send, H: FnMut(&T) -> R>(
    items: &[T],
    chunk_size: usize,
    here: impl FnMut(&T) -> R,
    helper: impl FnOnce() -> H + Send,
) -> Vec<R> {
    let queue = &Mutex::new(items.chunks(chunk_size).enumerate());
    let (mut done, more) = if has_second() && items.len() > chunk_size {
        join(|| Worker(queue).finish(here), || Worker(queue).finish(helper()))
    } else {
        (Worker(queue).finish(here), Vec::new())
    };
    done.extend(more);
    done.sort_unstable_by_key(|chunk| chunk.0);
    done.into_iter().flat_map(|chunk| chunk.1).collect()
}

struct Worker<'a, T>(&'a Mutex<Enumerate<Chunks<'a, T>>>);

impl<'a, T> Worker<'a, T> {
    fn take(&self) -> Option<(usize, &'a [T])> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).next()
    }

    fn finish<R>(self, mut work: impl FnMut(&T) -> R) -> Vec<(usize, Vec<R>)> {
        let chunks = std::iter::from_fn(|| self.take());
        chunks.map(|(number, chunk)| (number, chunk.iter().map(&mut work).collect())).collect()
    }
}

/// One that is cancelled leaves nothing for the other to do.
impl<T> Drop for Worker<'_, T> {
    fn drop(&mut self) {
        while self.take().is_some() {}
    }
}
