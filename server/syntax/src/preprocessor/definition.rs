//! Parses `#define`. A definition holds no position, since its tokens sit where it is used.

use std::sync::Arc;

use rustc_hash::FxHashMap;
use ustr::{Ustr, ustr};

use super::builtins::Builtin;
use super::macros::Binding;
use super::{Preprocessor, Step};
use crate::lex::{DirectiveKind, PpToken, lex};
use crate::{MacroFlag, Span, TokenKind};

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Macro {
    Object(Box<[Piece]>),
    Function { parameters: Parameters, body: Box<[Piece]> },
    Builtin(Builtin),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Parameters {
    /// The variadic one counts.
    pub count: usize,
    pub is_variadic: bool,
}

#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Piece {
    pub operand: Operand,
    pub has_space: bool,
    /// `#` comes before it.
    pub is_stringified: bool,
    /// `##` comes after it.
    pub is_pasted: bool,
}

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Operand {
    Token {
        text: Ustr,
        kind: TokenKind,
        code: u8,
        flags: u8,
    },
    Parameter(usize),
    /// `__VA_OPT__(...)`
    Optional(Box<[Piece]>),
}

/// The macros of one piece of text that is no file, in order.
pub(crate) type Definitions = Arc<[Binding]>;

type Parsed<T> = Result<T, &'static str>;

impl Macro {
    /// Parses the tokens after `#define`, of which the first is the name.
    pub(super) fn parse(tokens: &[PpToken]) -> Parsed<Arc<Self>> {
        let definition = match tokens {
            [name, ..] if !name.is_identifier() || name.text == "defined" => return Err(NO_NAME),
            [] => return Err(NO_NAME),
            [_, open, rest @ ..] if open.code == b'(' && !open.has_space() => {
                let close = rest.iter().position(|token| token.code == b')');
                let close = close.ok_or("the macro's parameters have no `)`")?;
                let (names, parameters) = parse_parameters(&rest[..close])?;
                let scope = Scope { names: Some(&names), allows_optional: parameters.is_variadic };
                Self::Function { parameters, body: parse_body(&rest[close + 1..], scope)? }
            }
            [_, body @ ..] => {
                Self::Object(parse_body(body, Scope { names: None, allows_optional: false })?)
            }
        };
        Ok(Arc::new(definition))
    }
}

pub(super) const NO_NAME: &str = "this directive needs the name of a macro";

fn parse_parameters(tokens: &[PpToken]) -> Parsed<(FxHashMap<Ustr, usize>, Parameters)> {
    let mut names = FxHashMap::default();
    let mut is_variadic = false;
    for parameter in tokens.split(|token| token.code == b',').filter(|_| !tokens.is_empty()) {
        let is_dots = |token: &PpToken| token.code == PpToken::ELLIPSIS;
        let name = match parameter {
            _ if is_variadic => return Err("`...` must be the macro's last parameter"),
            [name] if name.is_identifier() => name.text,
            [name, dots] if name.is_identifier() && is_dots(dots) => name.text,
            [dots] if is_dots(dots) => ustr("__VA_ARGS__"),
            _ => return Err("a macro's parameter must be a name"),
        };
        is_variadic = parameter.iter().any(is_dots);
        if names.insert(name, names.len()).is_some() {
            return Err("the macro has two parameters of one name");
        }
    }
    let count = names.len();
    Ok((names, Parameters { count, is_variadic }))
}

#[derive(Clone, Copy)]
struct Scope<'a> {
    /// None for a macro without brackets.
    names: Option<&'a FxHashMap<Ustr, usize>>,
    allows_optional: bool,
}

fn parse_body(mut tokens: &[PpToken], scope: Scope<'_>) -> Parsed<Box<[Piece]>> {
    const LONE_PASTE: &str = "`##` needs a token on each side";
    const LONE_HASH: &str = "`#` must be followed by a parameter";
    let mut pieces: Vec<Piece> = Vec::with_capacity(tokens.len());
    while let Some(first) = tokens.split_off_first() {
        if first.code == PpToken::PASTE {
            pieces.last_mut().ok_or(LONE_PASTE)?.is_pasted = true;
            continue;
        }
        let is_stringified = first.code == b'#' && scope.names.is_some();
        let token = if is_stringified { tokens.split_off_first().ok_or(LONE_HASH)? } else { first };
        let operand = if let Some(&index) = scope.names.and_then(|names| names.get(&token.text)) {
            Operand::Parameter(index)
        } else if scope.allows_optional && token.text == "__VA_OPT__" {
            let inside = take_bracketed(&mut tokens).ok_or("`__VA_OPT__` needs brackets")?;
            Operand::Optional(parse_body(inside, Scope { allows_optional: false, ..scope })?)
        } else if is_stringified {
            return Err(LONE_HASH);
        } else {
            let PpToken { text, kind, code, flags, .. } = *token;
            Operand::Token { text, kind, code, flags: flags & PpToken::DIGRAPH }
        };
        let has_space = first.has_space() && !pieces.is_empty();
        pieces.push(Piece { operand, has_space, is_stringified, is_pasted: false });
    }
    if pieces.last().is_some_and(|piece| piece.is_pasted) {
        return Err(LONE_PASTE);
    }
    Ok(pieces.into())
}

/// Takes a leading `( ... )` and gives what is inside.
fn take_bracketed<'a>(tokens: &mut &'a [PpToken]) -> Option<&'a [PpToken]> {
    let mut depth = 0;
    let close = tokens.iter().position(|token| {
        depth += i64::from(token.code == b'(') - i64::from(token.code == b')');
        depth <= 0
    })?;
    let inside = tokens.get(1..close)?;
    *tokens = &tokens[close + 1..];
    Some(inside)
}

impl Preprocessor<'_> {
    /// Defines the compiler's macros, and then applies `-D` and `-U`.
    pub(super) fn define_from_options(&mut self, start: Span) -> Step {
        let text = &self.options.predefined;
        let parse = || self.parse_lines(text, start).into_iter().flatten().collect();
        let predefined = self.db.files().predefined().entry(text.clone()).or_insert_with(parse);
        let predefined = predefined.downgrade().clone();
        self.macros.replay(&[], &predefined);

        for flag in &self.options.macros {
            let (line, shown) = match flag {
                MacroFlag::Define(text) => {
                    let (name, value) = text.split_once('=').unwrap_or((text, "1"));
                    (format!("#define {name} {value}"), format!("-D{name}"))
                }
                MacroFlag::Undefine(name) => (format!("#undef {name}"), format!("-U{name}")),
            };
            match self.parse_lines(&line, start).into_iter().next() {
                Some(Ok((name, definition))) => self.macros.set(name, definition),
                _ => self.report(start, format!("the flag `{shown}` is not a valid macro"))?,
            }
        }
        Ok(())
    }

    fn parse_lines(&self, text: &str, start: Span) -> Vec<Parsed<Binding>> {
        let lexed = lex(text, start.file, self.dialect);
        let parse = |directive| {
            let operands = lexed.operands(directive);
            let name = operands.first().ok_or(NO_NAME)?.text;
            let is_define = directive.kind == DirectiveKind::Define;
            Ok((name, is_define.then(|| Macro::parse(operands)).transpose()?))
        };
        lexed.directives.iter().map(parse).collect()
    }
}
