//! The way back from the IR to the user's text.
//!
//! Lowering records token numbers, counted from the start of each top-level item, so that a
//! function that only moved is not lowered again. They become spans here, on demand.

use std::sync::Arc;

use racelens_ir::{Name, NodeId};
use racelens_syntax::{Chunk, Problem, Span};
use rustc_hash::FxHashMap;

/// The first and the last token of something.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct Tokens {
    pub first: u32,
    pub last: u32,
}

impl Tokens {
    pub fn one(token: u32) -> Self {
        Self { first: token, last: token }
    }

    pub fn shifted(self, by: u32) -> Self {
        Self { first: self.first + by, last: self.last + by }
    }
}

/// Finds tokens by their number in a unit.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Positions {
    /// Each chunk that is not empty, with the number of its first token.
    chunks: Vec<(u32, Arc<Chunk>)>,
    /// For each token that has no number, how many come before it that have one.
    unnumbered: Vec<u32>,
}

impl Positions {
    pub fn new(chunks: &[Arc<Chunk>], unnumbered: Vec<u32>) -> Self {
        let mut next = 0;
        let numbered = chunks.iter().filter(|chunk| !chunk.tokens.is_empty()).map(|chunk| {
            let first = next;
            next += chunk.tokens.len() as u32;
            (first, chunk.clone())
        });
        Self { chunks: numbered.collect(), unnumbered }
    }

    fn token(&self, token: u32) -> Span {
        let token = token + self.unnumbered.partition_point(|&before| before <= token) as u32;
        let (first, chunk) =
            &self.chunks[self.chunks.partition_point(|(first, _)| *first <= token) - 1];
        chunk.tokens[((token - first) as usize).min(chunk.tokens.len() - 1)].span
    }

    pub fn span(&self, tokens: Tokens) -> Span {
        let (first, last) = (self.token(tokens.first), self.token(tokens.last));
        if first.file != last.file {
            return first;
        }
        Span { file: first.file, start: first.start.min(last.start), end: first.end.max(last.end) }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DeclarationKind {
    /// Any declaration of a variable with file scope, `extern` ones too.
    Global,
    /// A parameter or an automatic variable.
    Local { function: Name, local: racelens_ir::LocalId },
    /// Number `index` of the function's statics.
    Static { function: Name, index: u32 },
    /// `record` is the record's name in the IR. A member of an anonymous member is listed for
    /// that one and again for each record around it.
    Field { record: Option<Name> },
}

/// A declaration outside the system headers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Declaration {
    pub name: Name,
    pub kind: DeclarationKind,
    /// The declared name.
    pub span: Span,
}

/// How many of four constructs lowering read in a function, to compare with another reader of C.
/// Operands of `sizeof` count, and expressions inside types do not.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Census {
    pub casts: u32,
    pub calls: u32,
    /// `*p`, `p->m` and `a[i]`.
    pub dereferences: u32,
    /// With compound assignments, `++` and `--`.
    pub assignments: u32,
}

/// Where the parts of one top-level item are.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Places {
    pub name: u32,
    pub length: u32,
    /// By [`NodeId`].
    pub nodes: Vec<Tokens>,
    pub declarations: Vec<(Name, DeclarationKind, u32)>,
    pub census: Census,
}

/// The positions of everything in one unit's module.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct SourceMap {
    pub(crate) positions: Positions,
    /// Each item's first token and its places, in the order of the text.
    pub(crate) items: Vec<(u32, Arc<Places>)>,
    /// The functions of the module in its order, each with its index into `items`.
    pub(crate) functions: Vec<(Name, usize)>,
    pub(crate) by_name: FxHashMap<Name, usize>,
    pub(crate) problems: Vec<Problem>,
}

/// The positions in one function.
#[derive(Clone, Copy)]
pub struct FunctionMap<'a> {
    pub name: Name,
    positions: &'a Positions,
    start: u32,
    places: &'a Places,
}

impl SourceMap {
    /// Syntax and type errors and what was skipped, after the preprocessor's problems.
    pub fn problems(&self) -> &[Problem] {
        &self.problems
    }

    pub fn function(&self, name: Name) -> Option<FunctionMap<'_>> {
        self.by_name.get(&name).map(|&item| self.function_at(name, item))
    }

    /// Every function of the module, in the order of the text.
    pub fn functions(&self) -> impl Iterator<Item = FunctionMap<'_>> {
        self.functions.iter().map(|&(name, item)| self.function_at(name, item))
    }

    /// Short for [`FunctionMap::span`].
    pub fn span(&self, function: Name, node: NodeId) -> Option<Span> {
        self.function(function)?.span(node)
    }

    pub fn declarations(&self) -> impl Iterator<Item = Declaration> {
        self.items.iter().flat_map(move |(start, places)| {
            places.declarations.iter().map(move |&(name, kind, token)| Declaration {
                name,
                kind,
                span: self.positions.span(Tokens::one(start + token)),
            })
        })
    }

    fn function_at(&self, name: Name, item: usize) -> FunctionMap<'_> {
        let (start, places) = &self.items[item];
        FunctionMap { name, positions: &self.positions, start: *start, places }
    }
}

impl<'a> FunctionMap<'a> {
    pub fn name_span(self) -> Span {
        self.resolve(Tokens::one(self.places.name))
    }

    /// From the first specifier to the closing brace.
    pub fn extent(self) -> Span {
        self.resolve(Tokens { first: 0, last: self.places.length - 1 })
    }

    /// The accessed expression for a load, a store or an update, the whole call for a call, the
    /// whole statement for a statement (the condition or step for those that loops add), and the
    /// whole `assert` for an assertion.
    pub fn span(self, node: NodeId) -> Option<Span> {
        self.places.nodes.get(node.0 as usize).map(|&tokens| self.resolve(tokens))
    }

    pub fn spans(self) -> impl Iterator<Item = (NodeId, Span)> + 'a {
        (0..).zip(&self.places.nodes).map(move |(id, &tokens)| (NodeId(id), self.resolve(tokens)))
    }

    pub fn census(self) -> Census {
        self.places.census
    }

    fn resolve(self, tokens: Tokens) -> Span {
        self.positions.span(tokens.shifted(self.start))
    }
}
