//! What is kept of a unit between revisions, so that an edit lowers only what it touched.
//!
//! A function's code depends on its own tokens and on those outside all function bodies. While
//! the latter stay the same, so do the numbers of the items and all that has file scope.

use std::sync::Arc;

use racelens_ir::{Function, Global, Name, Symbol};
use racelens_syntax::Language;
use rustc_hash::{FxHashMap, FxHashSet};

use crate::file_scope::FileScope;
use crate::items::{Item, ItemId, Items};
use crate::lower::{Linking, Notes, lower_function};
use crate::normalise::Error;
use crate::places::{Places, Tokens};
use crate::tree::{Reparse, Syntax};
use crate::word::{Key, Word};

/// The result for a declaration, a function's head or a function's body. Tokens are counted from
/// the start of the item.
#[derive(Default)]
pub struct Summary {
    pub places: Arc<Places>,
    pub problems: Vec<Error>,
    pub uses: Vec<Symbol>,
    /// What it declares at file scope, by name, with the variable unless that is a function.
    pub declared: Vec<(Linking, Option<Global>)>,
    /// Compound literals, and variables that a block declares with `extern`.
    pub extras: Vec<Global>,
    pub function: Option<Arc<Function>>,
}

impl Summary {
    pub fn declarations(&self, name: Name) -> &[(Linking, Option<Global>)] {
        let start = self.declared.partition_point(|it| it.0.symbol.name < name);
        let count = self.declared[start..].partition_point(|it| it.0.symbol.name == name);
        &self.declared[start..start + count]
    }

    fn new(item: &Item, notes: Notes, mut places: Places) -> Self {
        let Notes { mut problems, declarations, mut uses, mut statics, externs } = notes;
        let first = item.tokens.first;
        places.length = item.tokens.last - first + 1;
        places.name = item.function.map_or(0, |name| name - first);
        places.declarations = declarations;
        places.declarations.iter_mut().for_each(|(_, _, token)| *token -= first);
        for tokens in &mut places.nodes {
            *tokens = Tokens { first: tokens.first - first, last: tokens.last - first };
        }
        problems.iter_mut().for_each(|problem| problem.token -= first);
        let mut seen = FxHashSet::default();
        uses.retain(|&symbol| seen.insert(symbol));
        statics.extend(externs);
        Self { places: Arc::new(places), problems, uses, extras: statics, ..Self::default() }
    }
}

struct KeptBody {
    fingerprint: u64,
    /// Whether the fingerprint covers the values of `__LINE__`.
    reads_line: bool,
    summary: Arc<Summary>,
}

#[derive(Default)]
pub struct Memory {
    outline: Option<(Language, u64)>,
    heads: FxHashMap<ItemId, Arc<Summary>>,
    bodies: FxHashMap<ItemId, KeptBody>,
    /// The tree of the function that was edited last.
    edited: (ItemId, Option<Reparse>),
    /// The functions that the latest revision lowered.
    pub lowered: Vec<Name>,
}

fn mix(state: u64, value: u64) -> u64 {
    let product = u128::from(state ^ value) * 0x9e37_79b9_7f4a_7c15;
    (product as u64 ^ (product >> 64) as u64).wrapping_add(state.rotate_left(23))
}

fn fingerprint(start: u64, words: &[Word], with_lines: bool) -> u64 {
    words.iter().fold(mix(start, words.len() as u64), |state, word| {
        let is_hidden = word.key == Key::Line && !with_lines;
        let text = if is_hidden { 0 } else { word.text.as_char_ptr() as u64 };
        let visibility = word.is_hidden.map_or(2, u8::from);
        let flags = [word.key as u8, word.in_system_header.into(), word.pack, visibility];
        mix(mix(state, text), u32::from_le_bytes(flags).into())
    })
}

impl Memory {
    /// Starts a revision, and forgets everything if anything outside the bodies has changed.
    pub fn revise(&mut self, language: Language, words: &[Word], items: &Items) {
        let outline = items.items.iter().fold(1, |state, item| {
            let head = &words[item.tokens.first as usize..item.head_end as usize];
            let kind = u64::from(item.is_broken) * 2 + u64::from(item.function.is_some());
            fingerprint(mix(state, kind), head, true)
        });
        if self.outline != Some((language, outline)) {
            *self = Self { outline: Some((language, outline)), ..Self::default() };
        }
        self.lowered.clear();
    }

    pub fn head(&mut self, file: &mut FileScope, id: ItemId) -> Arc<Summary> {
        let summarise = || {
            let (item, evaluated) = (&file.items.items[id as usize], file.evaluated(id));
            let evaluated = evaluated.unwrap_or_default();
            let declared = evaluated.declared.iter().map(|it| (it.linking, it.variable(file)));
            let mut declared: Vec<_> = declared.collect();
            declared.sort_by_key(|(linking, _)| linking.symbol.name);
            let summary = Summary::new(item, evaluated.notes.clone(), Places::default());
            Arc::new(Summary { declared, ..summary })
        };
        self.heads.entry(id).or_insert_with(summarise).clone()
    }

    pub fn body(&mut self, file: &mut FileScope, id: ItemId, name: u32) -> Arc<Summary> {
        let item = &file.items.items[id as usize];
        let words = &file.words[item.head_end as usize..=item.tokens.last as usize];
        let kept = self.bodies.get(&id);
        if let Some(kept) = kept.filter(|it| it.fingerprint == fingerprint(1, words, it.reads_line))
        {
            return kept.summary.clone();
        }
        let is_edited = kept.is_some();
        if is_edited && self.edited.0 != id {
            self.edited = (id, None);
        }
        let body = lower_function(file, id, name, |text| match is_edited {
            true => Syntax::reparse(text, &mut self.edited.1),
            false => Syntax::parse(text),
        });
        self.lowered.push(body.function.name);
        let places = Places { nodes: body.places, census: body.census, ..Places::default() };
        let summary = Summary::new(item, body.notes, places);
        let summary = Arc::new(Summary { function: Some(body.function), ..summary });
        let (fingerprint, reads_line) = (fingerprint(1, words, body.reads_line), body.reads_line);
        self.bodies.insert(id, KeptBody { fingerprint, reads_line, summary: summary.clone() });
        summary
    }
}
