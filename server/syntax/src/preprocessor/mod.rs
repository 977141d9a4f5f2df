//! The C preprocessor, after GCC's.
//!
//! It is built to run many times. Files are lexed once, and what a header did is remembered with
//! the macros that it read (see [`memo`]), so another unit or a later revision replays it.

mod builtins;
mod condition;
mod definition;
mod directives;
mod expand;
mod features;
mod include;
mod macros;
mod memo;
mod substitute;

use std::path::Path;
use std::sync::Arc;

pub(crate) use definition::{Definitions, Macro};
pub(crate) use include::{Dependency, Reading};
pub(crate) use memo::SourceCache;
use rustc_hash::{FxHashMap, FxHashSet};
use ustr::Ustr;

use self::include::Place;
use self::macros::Macros;
use crate::lex::{Dialect, Lexed, PpToken};
use crate::{
    Chunk, FileId, Preprocessed, Problem, Source, SourceDatabase, Span, Token, UnitOptions, limits,
};

/// The stack that one level of recursion may need, and the size of each new piece.
const STACK_MARGIN: usize = 128 << 10;
const STACK_SEGMENT: usize = 2 << 20;

/// A limit was reached, and has been reported.
enum Stop {
    /// This use of a macro is given up.
    Use,
    Unit,
}

type Step<T = ()> = Result<T, Stop>;

/// The position in one open file.
struct Reader {
    source: Arc<Source>,
    lexed: Arc<Lexed>,
    place: Place,
    next_token: usize,
    next_directive: usize,
    /// What `#line` changed. It moves `__LINE__` and `__FILE__`, and no position.
    line_shift: i64,
    presumed_name: Option<Ustr>,
}

impl Reader {
    fn new(source: Arc<Source>, lexed: Arc<Lexed>, place: Place) -> Self {
        let (next_token, next_directive) = (0, 0);
        Self {
            source,
            lexed,
            place,
            next_token,
            next_directive,
            line_shift: 0,
            presumed_name: None,
        }
    }

    /// Where the text before the next directive ends.
    fn text_end(&self) -> usize {
        let directive = self.lexed.directives.get(self.next_directive);
        directive.map_or(self.lexed.tokens.len(), |directive| directive.tokens.start)
    }

    /// The next token, unless a directive or the end comes first.
    fn peek(&self) -> Option<PpToken> {
        self.lexed.tokens[..self.text_end()].get(self.next_token).copied()
    }
}

struct Preprocessor<'a> {
    db: &'a dyn SourceDatabase,
    reading: Reading,
    main: &'a Path,
    options: &'a UnitOptions,
    dialect: Dialect,
    is_clang: bool,

    reader: Reader,
    depth: usize,
    macros: Macros,
    pushed_macros: FxHashMap<Ustr, Vec<Option<Arc<Macro>>>>,
    counter: u64,

    /// Tokens that come before the reader's, last first.
    pending: Vec<PpToken>,
    /// The macros being expanded, each with the length of `pending` below its tokens.
    active: Vec<(Ustr, usize)>,
    nesting: usize,
    /// The outermost use of a macro, or the directive, and the steps taken before it.
    current_use: (Span, u64),

    tokens: Vec<Token>,
    chunks: Vec<Arc<Chunk>>,
    problems: Vec<Problem>,
    dependencies: Vec<Dependency>,

    steps: u64,
    tokens_in_chunks: usize,
    deepest: usize,
    /// Counts uses of state that a memo does not record, such as `__COUNTER__`.
    unrecorded: u64,
}

/// A result, with everything that it rests on.
pub(crate) struct Outcome {
    pub preprocessed: Preprocessed,
    pub dependencies: Vec<Dependency>,
}

/// Preprocesses the unit whose main file is `file`, at `main`.
pub(crate) fn run(
    db: &dyn SourceDatabase,
    reading: Reading,
    (main, file, source): (&Path, FileId, &Arc<Source>),
    options: &UnitOptions,
) -> Outcome {
    let dialect = Dialect::of(&options.language);
    let start = Span { file, start: 0, end: 0 };
    let place = Place { path: main.to_owned(), next_folder: None, is_system: false };
    let mut preprocessor = Preprocessor {
        db,
        reading,
        main,
        options,
        dialect,
        is_clang: options.predefined.contains("#define __clang__ "),
        reader: Reader::new(source.clone(), source.lexed(file, dialect), place),
        depth: 0,
        macros: Macros::default(),
        pushed_macros: FxHashMap::default(),
        counter: 0,
        pending: Vec::new(),
        active: Vec::new(),
        nesting: 0,
        current_use: (start, 0),
        tokens: Vec::new(),
        chunks: Vec::new(),
        problems: Vec::new(),
        dependencies: Vec::new(),
        steps: 0,
        tokens_in_chunks: 0,
        deepest: 0,
        unrecorded: 0,
    };
    if preprocessor.read_unit(start).is_err() {
        // What precedes a runaway is mostly the runaway itself, and would only cost time.
        preprocessor.chunks.clear();
    }
    preprocessor.finish(file)
}

impl Preprocessor<'_> {
    fn read_unit(&mut self, start: Span) -> Step {
        if !self.options.is_preprocessed {
            self.define_builtins();
            self.define_from_options(start)?;
            self.include_from_options(start)?;
        }
        self.read_file()
    }

    fn read_file(&mut self) -> Step {
        let lexed = self.reader.lexed.clone();
        for problem in &lexed.problems {
            self.report(problem.span, problem.message.clone())?;
        }
        loop {
            self.read_text(&lexed)?;
            if self.reader.next_directive == lexed.directives.len() {
                self.end_chunk();
                return Ok(());
            }
            self.directive(&lexed)?;
        }
    }

    fn read_text(&mut self, lexed: &Lexed) -> Step {
        let mut end = self.reader.text_end();
        while self.reader.next_token < end {
            let token = lexed.tokens[self.reader.next_token];
            self.reader.next_token += 1;
            if token.is_identifier() && self.macros.get(token.text).is_some() {
                self.expand_use(token)?;
                self.check_size()?;
                // The arguments may have run past directives.
                end = self.reader.text_end();
            } else {
                self.emit(token);
            }
        }
        self.check_size()
    }

    fn emit(&mut self, PpToken { text, span, kind, .. }: PpToken) {
        self.tokens.push(Token { text, span, kind, in_system_header: self.reader.place.is_system });
    }

    fn end_chunk(&mut self) {
        if !self.tokens.is_empty() {
            self.tokens_in_chunks += self.tokens.len();
            self.chunks.push(self.reader.source.cache.chunk(&self.tokens));
            self.tokens.clear();
        }
    }

    fn report(&mut self, span: Span, message: impl Into<String>) -> Step {
        if self.problems.len() >= limits::PROBLEMS {
            let limit = limits::PROBLEMS;
            return self.give_up(span, format!("more than the limit of {limit} problems"));
        }
        self.problems.push(Problem { span, message: message.into() });
        Ok(())
    }

    fn give_up<T>(&mut self, span: Span, message: String) -> Step<T> {
        self.problems.push(Problem { span, message });
        Err(Stop::Unit)
    }

    fn check_size(&mut self) -> Step {
        if self.tokens_in_chunks + self.tokens.len() <= limits::TOKENS {
            return Ok(());
        }
        let span = self.tokens.last().map_or(self.current_use.0, |token| token.span);
        self.give_up(span, format!("the unit has more than the limit of {} tokens", limits::TOKENS))
    }

    /// Counts work against the limits, before it is done.
    fn spend(&mut self, steps: usize) -> Step {
        let before = self.steps;
        self.steps += steps as u64;
        if before >> 16 != self.steps >> 16 {
            self.db.unwind_if_revision_cancelled();
        }
        let (span, steps_before_use) = self.current_use;
        if self.steps - steps_before_use > limits::EXPANSION_STEPS {
            let limit = limits::EXPANSION_STEPS;
            self.report(span, format!("macro expansion exceeds the limit of {limit} tokens"))?;
            return Err(Stop::Use);
        }
        if self.steps > limits::UNIT_STEPS {
            let limit = limits::UNIT_STEPS;
            let message = format!("macros and includes exceed the unit's limit of {limit} steps");
            return self.give_up(span, message);
        }
        Ok(())
    }

    fn finish(self, main: FileId) -> Outcome {
        let dependencies = without_repeats(&self.dependencies);
        let read = dependencies.iter().filter_map(|dependency| dependency.file(self.db));
        let files = without_repeats(&std::iter::once(main).chain(read).collect::<Vec<_>>());
        let problems = without_repeats(&self.problems);
        Outcome {
            preprocessed: Preprocessed { chunks: self.chunks, problems, files },
            dependencies,
        }
    }
}

fn without_repeats<T: Clone + Eq + std::hash::Hash>(items: &[T]) -> Vec<T> {
    let mut seen = FxHashSet::default();
    items.iter().filter(|&item| seen.insert(item)).cloned().collect()
}
