//! Splits a unit into top-level items and finds the names that each declares.
//!
//! Nothing is parsed into a tree here, and function bodies are only matched by their braces. A
//! broken item ends where the next sound one starts, so that it swallows nothing.

use racelens_ir::Name;
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use crate::limits;
use crate::normalise::{Class, Error, Normaliser, TopLevel};
use crate::places::Tokens;
use crate::types::builtin_typedefs;
use crate::word::{Key, Word};

pub type ItemId = u32;

#[derive(Debug)]
pub struct Item {
    pub tokens: Tokens,
    /// The first token after the part that other items can see: a function's opening brace.
    pub head_end: u32,
    /// The token of the name of the function that it defines.
    pub function: Option<u32>,
    /// What comes before `head_end` has a syntax error.
    pub is_broken: bool,
    pub names: SmallVec<[(Name, Class); 1]>,
}

#[derive(Default)]
pub struct Items {
    pub items: Vec<Item>,
    pub errors: Vec<Error>,
    /// The items that declare each ordinary name, in order.
    pub ordinary: FxHashMap<Name, SmallVec<[ItemId; 2]>>,
    pub tags: FxHashMap<Name, ItemId>,
    /// The class of each ordinary name, with the first item that declares it.
    classes: FxHashMap<Name, (ItemId, Class)>,
}

impl Items {
    pub fn new(words: &[Word]) -> Self {
        let mut splitter = Splitter { words, result: Self::default(), failures: 0, junk: false };
        splitter.result.classes.reserve(words.len().min(1 << 18) / 16);
        splitter.run();
        let mut result = splitter.result;
        // The final classes follow from the items alone, whatever recovery tried and undid.
        result.classes.clear();
        result.ordinary.reserve(result.items.len());
        for (id, item) in (0..).zip(&result.items) {
            for &(name, class) in &item.names {
                if class == Class::Tag {
                    result.tags.entry(name).or_insert(id);
                } else {
                    result.ordinary.entry(name).or_default().push(id);
                    result.classes.entry(name).or_insert((id, class));
                }
            }
        }
        result
    }

    /// What a name means at the start of an item.
    pub fn class(&self, name: Name, item: ItemId) -> Class {
        match self.classes.get(&name) {
            Some(&(first, class)) if first < item => class,
            _ if builtin_typedefs(name).is_some() => Class::Typedef,
            _ => Class::Undeclared,
        }
    }
}

struct Splitter<'a> {
    words: &'a [Word],
    result: Items,
    failures: usize,
    /// Something since the last function looks more like a statement than a declaration.
    junk: bool,
}

type Names = Vec<(Name, Class)>;

impl Splitter<'_> {
    fn key(&self, at: u32) -> Key {
        self.words.get(at as usize).map_or(Key::End, |word| word.key)
    }

    fn scan(&self, at: u32) -> (Result<TopLevel, Box<Error>>, Names) {
        let class = |name| self.result.class(name, ItemId::MAX);
        let mut scanner = Normaliser::scanner(self.words, at, &class);
        (scanner.top_level(), scanner.declared)
    }

    fn starts_specifier(&self, at: u32) -> bool {
        match self.key(at) {
            Key::Name => {
                self.result.class(self.words[at as usize].text, ItemId::MAX) == Class::Typedef
            }
            key => key.is_specifier() || key == Key::Extension,
        }
    }

    fn error(&mut self, token: u32, message: &str) {
        self.result.errors.push(Error { token, message: message.into() });
    }

    fn run(&mut self) {
        let mut at = 0;
        while self.key(at) != Key::End {
            if self.failures > limits::SYNTAX_ERRORS {
                return self.error(at, "too many syntax errors: the rest of the file is skipped");
            }
            at = match self.key(at) {
                Key::Semicolon => at + 1,
                Key::Pragma => {
                    if !self.words[at as usize].in_system_header {
                        self.error(at, "OpenMP is not analysed");
                    }
                    at + 1
                }
                Key::CloseBrace => self.stray_brace(at),
                _ => self.item(at),
            };
        }
    }

    fn item(&mut self, first: u32) -> u32 {
        self.junk |= !self.starts_specifier(first);
        let (head_end, function, is_broken, names) = match self.scan(first) {
            (Ok(head), names) => (head.end, head.function, false, names),
            (Err(error), mut names) => {
                self.junk = true;
                let (end, function) = self.end_of_broken(first);
                self.result.errors.push(*error);
                if let Some(name) = function {
                    names = vec![(self.words[name as usize].text, Class::Value)];
                }
                (end, function, true, names)
            }
        };
        for &(name, class) in names.iter().filter(|(_, class)| *class != Class::Tag) {
            self.result.classes.entry(name).or_insert((0, class));
        }
        let mut end = head_end;
        if function.is_some() {
            end = self.after_braces(head_end).unwrap_or_else(|| self.end_of_unclosed(head_end));
            self.junk = false;
        }
        let tokens = Tokens { first, last: end - 1 };
        let names = names.into_iter().collect();
        self.result.items.push(Item { tokens, head_end, function, is_broken, names });
        end
    }

    fn after_braces(&self, open: u32) -> Option<u32> {
        let mut depth = 0;
        let length = self.words[open as usize..].iter().position(|word| {
            depth += i32::from(word.key == Key::OpenBrace) - i32::from(word.key == Key::CloseBrace);
            depth == 0
        })?;
        Some(open + length as u32 + 1)
    }

    /// Where the item after a broken one starts. If a body comes first, the result is its brace
    /// and the name of the function.
    fn end_of_broken(&mut self, first: u32) -> (u32, Option<u32>) {
        self.failures += 1;
        let (mut at, mut name) = (first, None);
        loop {
            match self.key(at) {
                Key::End => return (at, None),
                Key::CloseBrace if at > first => return (at, None),
                Key::Semicolon => return (at + 1, None),
                Key::OpenBrace if name.is_some() && self.key(at - 1) != Key::Assign => {
                    return (at, name);
                }
                Key::OpenBrace => match self.after_braces(at) {
                    Some(after) => at = after - 1,
                    None => self.failures += 1,
                },
                _ if self.failures > limits::SYNTAX_ERRORS => return (at.max(first + 1), None),
                _ if at > first && self.starts_specifier(at) => {
                    if self.scan(at).0.is_ok() {
                        return (at, None);
                    }
                    self.failures += 1;
                }
                Key::Name if self.key(at + 1) == Key::OpenParen && self.has_type_before(at) => {
                    name = name.or(Some(at).filter(|_| at > first));
                }
                _ => {}
            }
            at += 1;
        }
    }

    fn has_type_before(&self, name: u32) -> bool {
        let key = name.checked_sub(1).map_or(Key::End, |before| self.key(before));
        key.is_specifier() || matches!(key, Key::Name | Key::Star)
    }

    /// Where a body that lacks a `}` ends: before the next function, and before the declarations
    /// that lead up to that one.
    fn end_of_unclosed(&mut self, open: u32) -> u32 {
        self.failures += 1;
        let (mut parentheses, mut blocks) = (Vec::new(), vec![true]);
        let (mut cut, mut at, mut last_opening) = (open + 1, open + 1, open);
        loop {
            match self.key(at) {
                Key::End => break,
                Key::OpenParen => parentheses.push(at),
                Key::CloseParen => last_opening = parentheses.pop().unwrap_or(open),
                Key::OpenBrace => {
                    let (before, name) = (self.key(at - 1), last_opening - 1);
                    if before == Key::CloseParen
                        && last_opening > open
                        && self.key(name) == Key::Name
                        && self.has_type_before(name)
                    {
                        break;
                    }
                    let is_data =
                        matches!(before, Key::Assign | Key::Name) || before.is_specifier();
                    blocks.push(!is_data && blocks.last() != Some(&false));
                }
                Key::CloseBrace if blocks.pop() == Some(true) => cut = at + 1,
                _ => {}
            }
            at += 1;
        }
        let (limit, mut at) = (at, cut);
        while at < limit {
            match self.starts_specifier(at).then(|| self.scan(at).0) {
                Some(Ok(head)) if head.function.is_some() => break,
                Some(Ok(head)) => at = head.end,
                failed => {
                    self.failures += usize::from(failed.is_some());
                    at = if self.failures > limits::SYNTAX_ERRORS { limit } else { at + 1 };
                    cut = at;
                }
            }
        }
        cut
    }

    /// A `}` too many means that the last function was closed early, unless only sound
    /// declarations lie between.
    fn stray_brace(&mut self, at: u32) -> u32 {
        self.failures += 1;
        let items = &mut self.result.items;
        match items.iter().rposition(|item| item.function.is_some()) {
            Some(last) if self.junk || last + 1 == items.len() => {
                items.truncate(last + 1);
                let end = std::mem::replace(&mut items[last].tokens.last, at);
                self.result.errors.retain(|error| error.token <= end);
                self.junk = false;
            }
            _ => self.error(at, "syntax error: this `}` has no `{`"),
        }
        at + 1
    }
}
