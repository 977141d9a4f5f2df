//! Remembers what headers did.
//!
//! A header's effect is a function of how it was reached, of the files that it looked up and of
//! the macros that it read, counting each identifier that it found to be no macro. Where all those
//! are as before, the effect is replayed. Memos belong to one version of the header's text and go
//! with it.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};

use super::include::{Dependency, Place};
use super::macros::Binding;
use super::{Preprocessor, Reader, Step, without_repeats};
use crate::lex::{Dialect, Lexed, lex};
use crate::{Chunk, FileId, Language, Problem, SearchPath, Source, Token, limits};

/// Memos kept for one header. The one that has gone unused for longest makes room.
const MEMOS_PER_HEADER: usize = 24;
/// Entries in one memo. No real header comes near, and runaway includes must not fill memory.
const MEMO_ENTRIES: usize = 200_000;
const SHARED_CHUNKS_PER_FILE: usize = 256;

struct Memo {
    place: Place,
    search: Arc<SearchPath>,
    language: Language,
    is_clang: bool,
    reads: Vec<Binding>,
    dependencies: Vec<Dependency>,

    writes: Vec<Binding>,
    chunks: Vec<Arc<Chunk>>,
    problems: Vec<Problem>,

    /// What it used up of each limit, so that a replay ends exactly where a reading would.
    steps: u64,
    tokens: usize,
    depth: usize,
}

/// Everything that is derived from one [`Source`].
#[derive(Default)]
pub(crate) struct SourceCache {
    lexed: Mutex<Vec<(Dialect, Arc<Lexed>)>>,
    /// The most recently used comes last.
    memos: Mutex<Vec<Arc<Memo>>>,
    chunks: Mutex<Vec<Weak<Chunk>>>,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Source {
    pub(super) fn lexed(&self, file: FileId, dialect: Dialect) -> Arc<Lexed> {
        let mut all = lock(&self.cache.lexed);
        if let Some((_, lexed)) = all.iter().find(|(known, _)| *known == dialect) {
            return lexed.clone();
        }
        let lexed = Arc::new(lex(self.as_str(), file, dialect));
        all.push((dialect, lexed.clone()));
        lexed
    }
}

impl SourceCache {
    /// A chunk of these tokens. Readings that differ in their macros often still agree on it.
    pub(super) fn chunk(&self, tokens: &[Token]) -> Arc<Chunk> {
        let mut chunks = lock(&self.chunks);
        chunks.retain(|chunk| chunk.strong_count() > 0);
        let known = chunks.iter().filter_map(Weak::upgrade).find(|chunk| chunk.tokens == tokens);
        known.unwrap_or_else(|| {
            let chunk = Arc::new(Chunk { tokens: tokens.to_vec() });
            if chunks.len() < SHARED_CHUNKS_PER_FILE {
                chunks.push(Arc::downgrade(&chunk));
            }
            chunk
        })
    }

    fn forget(&self, memo: &Arc<Memo>) {
        lock(&self.memos).retain(|known| !Arc::ptr_eq(known, memo));
    }

    fn remember(&self, memo: Arc<Memo>) {
        let mut memos = lock(&self.memos);
        memos.retain(|known| !Arc::ptr_eq(known, &memo));
        if memos.len() == MEMOS_PER_HEADER {
            memos.remove(0);
        }
        memos.push(memo);
    }
}

impl Preprocessor<'_> {
    pub(super) fn replay_or_read(&mut self, header: Reader) -> Step {
        let source = header.source.clone();
        let candidates = lock(&source.cache.memos).clone();
        for memo in candidates.into_iter().rev() {
            if !self.fits(&memo, &header.place) {
                continue;
            }
            if !memo.dependencies.iter().all(|dependency| dependency.holds(self.db)) {
                source.cache.forget(&memo);
                continue;
            }
            self.replay(&memo);
            source.cache.remember(memo);
            return Ok(());
        }
        if let Some(memo) = self.read_and_record(header)? {
            source.cache.remember(Arc::new(memo));
        }
        Ok(())
    }

    fn fits(&self, memo: &Memo, place: &Place) -> bool {
        memo.language == self.options.language
            && memo.is_clang == self.is_clang
            && self.steps + memo.steps <= limits::UNIT_STEPS
            && self.tokens_in_chunks + memo.tokens <= limits::TOKENS
            && self.depth + memo.depth <= limits::INCLUDE_DEPTH
            && self.problems.len() + memo.problems.len() <= limits::PROBLEMS
            && memo.place.path.as_os_str() == place.path.as_os_str()
            && memo.place == *place
            && self.macros.agrees_with(&memo.reads)
            && memo.search == self.options.search
    }

    fn replay(&mut self, memo: &Memo) {
        self.macros.replay(&memo.reads, &memo.writes);
        self.dependencies.extend_from_slice(&memo.dependencies);
        self.chunks.extend_from_slice(&memo.chunks);
        self.problems.extend_from_slice(&memo.problems);
        self.steps += memo.steps;
        self.tokens_in_chunks += memo.tokens;
        self.deepest = self.deepest.max(self.depth + memo.depth);
    }

    fn read_and_record(&mut self, header: Reader) -> Step<Option<Memo>> {
        let place = header.place.clone();
        let (steps, tokens, unrecorded) = (self.steps, self.tokens_in_chunks, self.unrecorded);
        let (chunks, problems) = (self.chunks.len(), self.problems.len());
        let dependencies = self.dependencies.len();

        let includer = std::mem::replace(&mut self.reader, header);
        self.depth += 1;
        let deepest_outside = std::mem::replace(&mut self.deepest, self.depth);
        self.macros.start_recording();
        self.read_file()?;
        let (reads, writes) = self.macros.stop_recording();
        self.depth -= 1;
        let depth = self.deepest - self.depth;
        self.deepest = self.deepest.max(deepest_outside);
        self.reader = includer;

        let entries = reads.len() + writes.len() + (self.chunks.len() - chunks);
        Ok((self.unrecorded == unrecorded && entries <= MEMO_ENTRIES).then(|| Memo {
            place,
            search: self.options.search.clone(),
            language: self.options.language,
            is_clang: self.is_clang,
            reads,
            dependencies: without_repeats(&self.dependencies[dependencies..]),
            writes,
            chunks: self.chunks[chunks..].to_vec(),
            problems: self.problems[problems..].to_vec(),
            steps: self.steps - steps,
            tokens: self.tokens_in_chunks - tokens,
            depth,
        }))
    }
}
