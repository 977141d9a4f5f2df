//! Renders tokens as the text that tree-sitter parses.
//!
//! The grammar knows no typedefs and little GNU C, so the text keeps only the shape of the code,
//! in forms that have one reading. Each *piece* of the text remembers the tokens that it stands
//! for, and lowering takes names and operators from those.
//!
//! | Source | Text |
//! | --- | --- |
//! | A list of specifiers | `int`, or `struct{…}` or `enum{…}` if it has a body |
//! | A declared name, or the place for one | `x` |
//! | A name, a literal or `&&label` in an expression | `0`, or `x` before an assignment |
//! | Any prefix operator, `sizeof` too | `*` |
//! | `e++`, `e--` | `e.x` |
//! | A type as an operand of `sizeof`, `_Generic` or a builtin | `(T)0` |
//! | `_Generic`, `__builtin_offsetof`, `asm` | a call |
//! | `switch (e) s`, `case e: s`, `case a ... b: s` | `while (e) s`, `while (a, b) s` |
//! | `goto *p;`, `__label__ a;` | `return *p;`, `break;` |
//! | Attributes, `typeof(…)`, `_Atomic(…)` | a [`Note`], whose operands are parsed on demand |
//! | A broken statement | `;` with a note |
//!
//! Since the text holds no names, many declarations share one text and one tree.

mod attribute;
mod declaration;
mod expression;
mod specifier;
mod statement;

pub use attribute::{Attribute, AttributeKind};
pub use declaration::TopLevel;
use racelens_ir::Name;
pub use specifier::{Base, Basic, Specifiers, Storage, Tagged};

use crate::limits;
use crate::places::Tokens;
use crate::scopes::Scopes;
use crate::word::{Key, Word};

/// What a name means, as far as syntax cares.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Class {
    Typedef,
    Value,
    /// A struct, union or enum tag with a body.
    Tag,
    Undeclared,
}

#[derive(Clone, Copy)]
pub struct Piece {
    /// Where it starts in the text.
    pub offset: u32,
    pub tokens: Tokens,
    /// An index into [`Normalised::notes`], or past their end.
    pub note: u32,
}

/// What the text leaves out.
pub enum Note {
    Specifiers(Specifiers),
    /// On a declared name.
    Attributes(Vec<Attribute>),
    /// The source has nothing here, though a missing name may have attributes.
    Absent(Vec<Attribute>),
    Asm(Asm),
    Broken(Error),
}

#[derive(Default)]
pub struct Asm {
    /// The constraint of each operand.
    pub constraints: Vec<String>,
    pub outputs: usize,
    pub clobbers_memory: bool,
    pub labels: Vec<u32>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error {
    pub token: u32,
    pub message: String,
}

type Parse<T = ()> = Result<T, Box<Error>>;

#[derive(Default)]
pub struct Normalised {
    pub text: String,
    pub pieces: Vec<Piece>,
    pub notes: Vec<Note>,
}

pub struct Normaliser<'a> {
    /// The unit's words, up to the end of what may be read.
    words: &'a [Word],
    at: usize,
    outer: &'a dyn Fn(Name) -> Class,
    scopes: Scopes<Class>,
    /// `None` when only the extent and the names of an item are wanted.
    output: Option<Normalised>,
    /// The names that were declared at file scope.
    pub declared: Vec<(Name, Class)>,
    depth: usize,
    errors: usize,
    /// The limit that was passed, after which the rest of the item is skipped.
    fatal: Option<Box<Error>>,
    /// The number of pieces to keep of a declaration whose rest is broken.
    sound_prefix: Option<usize>,
    /// The token at which reading went on in the middle of a broken statement.
    resumed_at: Option<usize>,
}

impl<'a> Normaliser<'a> {
    pub fn scanner(words: &'a [Word], at: u32, outer: &'a dyn Fn(Name) -> Class) -> Self {
        Self {
            words,
            at: at as usize,
            outer,
            scopes: Scopes::default(),
            output: None,
            declared: Vec::new(),
            depth: 0,
            errors: 0,
            fatal: None,
            sound_prefix: None,
            resumed_at: None,
        }
    }

    /// Renders one form of code as the contents of a block.
    pub fn render(
        words: &'a [Word],
        tokens: Tokens,
        outer: &'a dyn Fn(Name) -> Class,
        form: Form,
    ) -> Parse<Normalised> {
        let mut this = Self::scanner(&words[..=tokens.last as usize], tokens.first, outer);
        if tokens.last - tokens.first >= limits::ITEM_TOKENS {
            let message = format!("this is longer than {} tokens", limits::ITEM_TOKENS);
            return Err(this.error_at(this.at, message));
        }
        let length = (tokens.last - tokens.first) as usize + 8;
        let (text, pieces) = (String::with_capacity(length * 2), Vec::with_capacity(length));
        this.output = Some(Normalised { text, pieces, notes: Vec::new() });
        this.insert("{");
        match form {
            Form::Declaration => _ = this.top_level()?,
            Form::Function => this.function()?,
            Form::Operand => {
                this.expect(Key::OpenParen)?;
                this.operand_or_type()?;
                this.expect(Key::CloseParen)?;
                this.insert(")");
                this.insert(";");
            }
        }
        this.insert("}");
        Ok(this.output.unwrap_or_default())
    }

    fn operand_or_type(&mut self) -> Parse {
        self.insert("(");
        if self.starts_type(self.at) { self.type_operand() } else { self.expression() }
    }

    fn key_at(&self, at: usize) -> Key {
        self.words.get(at).map_or(Key::End, |word| word.key)
    }

    fn key(&self) -> Key {
        self.key_at(self.at)
    }

    fn peek(&self) -> Key {
        self.key_at(self.at + 1)
    }

    fn class_at(&self, at: usize) -> Class {
        match self.words.get(at) {
            Some(word) if word.key == Key::Name => {
                self.scopes.get(word.text).unwrap_or_else(|| (self.outer)(word.text))
            }
            _ => Class::Value,
        }
    }

    fn declare(&mut self, token: usize, class: Class) {
        let name = self.words[token].text;
        if self.scopes.depth() == 0 {
            self.declared.push((name, class));
        }
        if class != Class::Tag && (self.scopes.depth() > 0 || self.output.is_some()) {
            self.scopes.declare(name, class);
        }
    }

    fn emit(&mut self, text: &str, first: usize, last: usize) {
        let Some(output) = &mut self.output else { return };
        let stands_alone = |byte: u8| matches!(byte, b'(' | b')' | b'{' | b'}' | b';' | b',');
        if !stands_alone(text.as_bytes()[0]) && !output.text.bytes().last().is_none_or(stands_alone)
        {
            output.text.push(' ');
        }
        let end = self.words.len() - 1;
        let tokens = Tokens { first: first.min(end) as u32, last: last.min(end) as u32 };
        output.pieces.push(Piece { offset: output.text.len() as u32, tokens, note: u32::MAX });
        output.text.push_str(text);
    }

    /// Renders the next token as `text`.
    fn take(&mut self, text: &str) {
        self.emit(text, self.at, self.at);
        self.at += 1;
    }

    /// Renders the next token, which must be `key`, as it is.
    fn copy(&mut self, key: Key) -> Parse {
        self.expect(key)?;
        self.emit(self.words[self.at - 1].text.as_str(), self.at - 1, self.at - 1);
        Ok(())
    }

    /// Adds text that stands for no token, at the place of the last one.
    fn insert(&mut self, text: &str) {
        let token = if self.mark() == 0 { self.at } else { self.at.saturating_sub(1) };
        self.emit(text, token, token);
    }

    fn insert_absent(&mut self, text: &str) {
        self.insert(text);
        self.note_last(Note::Absent(Vec::new()));
    }

    /// The number of pieces so far.
    fn mark(&self) -> usize {
        self.output.as_ref().map_or(0, |output| output.pieces.len())
    }

    fn rewind(&mut self, mark: usize) {
        if let Some(output) = &mut self.output
            && let Some(piece) = output.pieces.get(mark)
        {
            output.text.truncate(piece.offset as usize);
            output.text.truncate(output.text.trim_end().len());
            output.pieces.truncate(mark);
        }
    }

    fn note(&mut self, piece: usize, note: Note) {
        if let Some(output) = &mut self.output {
            output.pieces[piece].note = output.notes.len() as u32;
            output.notes.push(note);
        }
    }

    fn note_last(&mut self, note: Note) {
        self.note(self.mark().saturating_sub(1), note);
    }

    fn skip(&mut self, key: Key) -> bool {
        let found = self.key() == key;
        self.at += usize::from(found);
        found
    }

    fn expect(&mut self, key: Key) -> Parse {
        if self.skip(key) {
            return Ok(());
        }
        let wanted = match key {
            Key::Semicolon => {
                // The next token is usually on another line.
                let token = self.at.clamp(1, self.words.len()) - 1;
                return Err(self.error_at(token, "syntax error: expected `;` after this".into()));
            }
            Key::OpenParen => "`(`",
            Key::CloseParen => "`)`",
            Key::CloseBracket => "`]`",
            Key::OpenBrace => "`{`",
            Key::CloseBrace => "`}`",
            Key::Colon => "`:`",
            Key::Comma => "`,`",
            Key::While => "`while`",
            Key::String => "a string",
            _ => "a name",
        };
        Err(self.expected(wanted))
    }

    fn expected(&self, wanted: &str) -> Box<Error> {
        let message = match self.words.get(self.at) {
            Some(word) => {
                let found: String = word.text.chars().take(40).collect();
                format!("syntax error: expected {wanted} before `{}`", found.escape_debug())
            }
            None => format!("syntax error: expected {wanted} after this"),
        };
        self.error_at(self.at, message)
    }

    fn error_at(&self, token: usize, message: String) -> Box<Error> {
        Box::new(Error { token: token.min(self.words.len() - 1) as u32, message })
    }

    fn too_deep(&mut self) -> Box<Error> {
        let error =
            self.error_at(self.at, format!("code is nested more than {} deep", limits::NESTING));
        self.fatal.get_or_insert(error).clone()
    }

    fn nested<T>(&mut self, read: impl FnOnce(&mut Self) -> Parse<T>) -> Parse<T> {
        if self.depth >= limits::NESTING {
            return Err(self.too_deep());
        }
        self.depth += 1;
        let result = limits::with_stack(|| read(self));
        self.depth -= 1;
        result
    }

    fn scoped<T>(&mut self, read: impl FnOnce(&mut Self) -> T) -> T {
        self.scopes.enter();
        let result = read(self);
        self.scopes.leave();
        result
    }

    /// Passes over a bracket and all that it encloses.
    fn skip_group(&mut self) -> Parse<Tokens> {
        let first = self.at as u32;
        if !self.key().opens() {
            return Err(self.expected("`(`"));
        }
        let (mut depth, mut braces) = (0, 0);
        loop {
            let key = self.key();
            if key == Key::End || braces == 0 && matches!(key, Key::Semicolon | Key::CloseBrace) {
                return Err(self.expected("`)`"));
            }
            braces =
                braces + usize::from(key == Key::OpenBrace) - usize::from(key == Key::CloseBrace);
            depth = depth + usize::from(key.opens()) - usize::from(key.closes());
            if depth > limits::NESTING {
                return Err(self.too_deep());
            }
            self.at += 1;
            if depth == 0 {
                return Ok(Tokens { first, last: self.at as u32 - 1 });
            }
        }
    }
}

#[derive(Clone, Copy)]
pub enum Form {
    /// A declaration at file scope, or the head of a function.
    Declaration,
    /// A function's declaration, those of its K&R parameters, and its body.
    Function,
    /// An expression or a type in parentheses.
    Operand,
}
