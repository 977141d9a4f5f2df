//! Splits text into preprocessing tokens. Each version of a file is lexed once.

mod outline;
mod splice;

use std::sync::LazyLock;

pub(crate) use outline::{Directive, DirectiveKind, Lexed};
use ustr::{Ustr, ustr};

use crate::{FileId, Language, Problem, Span, TokenKind, limits};

/// The part of a language that changes how text is split.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Dialect {
    trigraphs: bool,
    digraphs: bool,
    unicode_prefixes: bool,
    raw_strings: bool,
    c23: bool,
}

impl Dialect {
    pub fn of(language: &Language) -> Self {
        let gnu99 = language.gnu && language.standard >= 1999;
        Self {
            trigraphs: language.trigraphs,
            digraphs: language.gnu || language.standard >= 1994,
            unicode_prefixes: gnu99 || language.standard >= 2011,
            raw_strings: gnu99,
            c23: language.standard >= 2023,
        }
    }
}

/// A token on its way through the preprocessor.
#[derive(Clone, Copy, Debug)]
pub(crate) struct PpToken {
    pub text: Ustr,
    pub span: Span,
    pub kind: TokenKind,
    /// The character of a one-character punctuator, one of the codes below, or 0.
    pub code: u8,
    pub flags: u8,
}

impl PpToken {
    pub const PASTE: u8 = 1;
    pub const ELLIPSIS: u8 = 2;
    /// Not a token: the end of a file or of a list that is being expanded.
    pub const END: u8 = 3;

    /// White space comes before it.
    pub const SPACE: u8 = 1;
    /// It named a macro during that macro's own expansion, so it is never expanded.
    pub const PAINTED: u8 = 2;
    pub const DIGRAPH: u8 = 4;

    pub fn new(kind: TokenKind, text: &str, span: Span) -> Self {
        Self { text: ustr(text), span, kind, code: 0, flags: 0 }
    }

    pub fn end(span: Span) -> Self {
        Self { text: ASCII[0], span, kind: TokenKind::Other, code: Self::END, flags: 0 }
    }

    pub fn is_identifier(&self) -> bool {
        self.kind == TokenKind::Identifier
    }

    pub fn has_space(&self) -> bool {
        self.flags & Self::SPACE != 0
    }

    pub fn set_space(&mut self, space: bool) {
        self.flags = self.flags & !Self::SPACE | u8::from(space);
    }

    /// The token as it was written.
    pub fn spelling(&self) -> &'static str {
        let text = self.text.as_str();
        if self.flags & Self::DIGRAPH == 0 {
            return text;
        }
        DIGRAPHS.iter().find(|(_, usual)| *usual == text).map_or(text, |(digraph, _)| digraph)
    }
}

/// Tokens as one line of text, with a space wherever there was any.
pub(crate) fn spell(tokens: &[PpToken]) -> String {
    let mut text = String::new();
    for token in tokens {
        if token.has_space() && !text.is_empty() {
            text.push(' ');
        }
        text.push_str(token.spelling());
    }
    text
}

const DIGRAPHS: [(&str, &str); 6] =
    [("%:%:", "##"), ("%:", "#"), ("<:", "["), (":>", "]"), ("<%", "{"), ("%>", "}")];

static ASCII: LazyLock<[Ustr; 128]> =
    LazyLock::new(|| std::array::from_fn(|code| ustr((code as u8 as char).encode_utf8(&mut [0]))));

/// Bytes that continue an identifier. GCC allows `$` and UTF-8.
static IN_IDENTIFIER: [bool; 256] = {
    let mut table = [false; 256];
    let mut byte = 0;
    while byte < 256 {
        table[byte] = matches!(byte as u8, b'0'..=b'9' | b'A'..=b'Z' | b'a'..=b'z' | b'_' | b'$')
            || byte >= 0x80;
        byte += 1;
    }
    table
};

/// Lexes a whole file.
pub(crate) fn lex(text: &str, file: FileId, dialect: Dialect) -> Lexed {
    let (joined, mut offsets) = splice::join_lines(text, dialect.trigraphs);
    let mut lexer = Lexer { text: &joined, position: 0, file, dialect };
    let mut tokens: Vec<PpToken> = Vec::with_capacity(text.len() / 8);
    let mut lines = Vec::new();
    let mut problems = Vec::new();
    let mut directive_start = None;
    loop {
        let before = lexer.position;
        let gap = lexer.skip_space();
        let at_end = lexer.position == joined.len();
        let starts_line = gap.has_newline || tokens.is_empty();
        if (starts_line || at_end)
            && let Some(start) = directive_start.take()
        {
            lines.push(start..tokens.len());
        }
        if let Some(start) = gap.open_comment {
            let span = offsets.original(Span { file, start, end: start + 2 });
            problems.push(Problem { span, message: "this comment never ends".to_owned() });
        }
        if at_end {
            break;
        }
        let has_space = lexer.position > before;
        let header_name = directive_start.and_then(|start| lexer.header_name(&tokens[start..]));
        let mut token = header_name.unwrap_or_else(|| lexer.token());
        token.span = offsets.original(token.span);
        token.set_space(has_space);
        if tokens.len() == limits::TOKENS {
            let message = format!("the file has more than the limit of {} tokens", limits::TOKENS);
            return Lexed::new(file, Vec::new(), &[], vec![Problem { span: token.span, message }]);
        }
        if starts_line && token.code == b'#' {
            directive_start = Some(tokens.len());
        }
        tokens.push(token);
    }
    tokens.shrink_to_fit();
    Lexed::new(file, tokens, &lines, problems)
}

/// The one token that `text` spells, if it does.
pub(crate) fn lex_one(text: &str, span: Span, dialect: Dialect) -> Option<PpToken> {
    let mut lexer = Lexer { text, position: 0, file: span.file, dialect };
    let token = lexer.token();
    (lexer.position == text.len()).then_some(PpToken { span, ..token })
}

#[derive(Default)]
struct Gap {
    has_newline: bool,
    open_comment: Option<u32>,
}

struct Lexer<'a> {
    text: &'a str,
    position: usize,
    file: FileId,
    dialect: Dialect,
}

impl Lexer<'_> {
    /// 0 past the end.
    fn at(&self, position: usize) -> u8 {
        self.text.as_bytes().get(position).copied().unwrap_or(0)
    }

    fn line_end(&self, from: usize) -> usize {
        memchr::memchr(b'\n', &self.text.as_bytes()[from..]).map_or(self.text.len(), |n| from + n)
    }

    fn skip_space(&mut self) -> Gap {
        let mut gap = Gap::default();
        loop {
            let start = self.position;
            match self.at(start) {
                b' ' | b'\t' | 0x0B | 0x0C => self.position += 1,
                b'\n' => {
                    gap.has_newline = true;
                    self.position += 1;
                }
                b'/' if self.at(start + 1) == b'/' => self.position = self.line_end(start),
                b'/' if self.at(start + 1) == b'*' => {
                    let body = &self.text.as_bytes()[start + 2..];
                    let close =
                        memchr::memchr_iter(b'/', body).find(|&n| n > 0 && body[n - 1] == b'*');
                    gap.open_comment = close.is_none().then_some(start as u32);
                    self.position = close.map_or(self.text.len(), |n| start + n + 3);
                }
                // Concatenated files have byte-order marks inside.
                0xEF if self.text[start..].starts_with('\u{FEFF}') => self.position += 3,
                _ => return gap,
            }
        }
    }

    fn take(&mut self, kind: TokenKind, end: usize) -> PpToken {
        let start = std::mem::replace(&mut self.position, end);
        let span = Span { file: self.file, start: start as u32, end: end as u32 };
        let (text, code) = if end - start == 1 {
            let byte = self.at(start);
            (ASCII[usize::from(byte)], if kind == TokenKind::Punctuator { byte } else { 0 })
        } else {
            (ustr(&self.text[start..end]), 0)
        };
        PpToken { text, span, kind, code, flags: 0 }
    }

    /// `<name>` as one token, where the directive so far calls for it.
    fn header_name(&mut self, directive: &[PpToken]) -> Option<PpToken> {
        if self.at(self.position) != b'<' {
            return None;
        }
        let expected = match directive {
            [_, name] => matches!(name.text.as_str(), "include" | "include_next" | "import"),
            [.., name, open] => open.code == b'(' && name.text.starts_with("__has_include"),
            _ => false,
        };
        let rest = expected.then(|| &self.text.as_bytes()[self.position..])?;
        let close = memchr::memchr2(b'>', b'\n', rest).filter(|&n| rest[n] == b'>')?;
        Some(self.take(TokenKind::String, self.position + close + 1))
    }

    fn token(&mut self) -> PpToken {
        let start = self.position;
        match self.at(start) {
            b'0'..=b'9' => self.number(),
            b'.' if self.at(start + 1).is_ascii_digit() => self.number(),
            b'"' | b'\'' => self.quoted(start),
            byte if IN_IDENTIFIER[usize::from(byte)] => self.word(),
            b'\\' if self.universal_character(start).is_some() => self.word(),
            _ => self.punctuator(),
        }
    }

    /// The character that `\u` or `\U` names here, and the end of the escape.
    fn universal_character(&self, start: usize) -> Option<(char, usize)> {
        let end = match (self.at(start), self.at(start + 1)) {
            (b'\\', b'u') => start + 6,
            (b'\\', b'U') => start + 10,
            _ => return None,
        };
        let code = u32::from_str_radix(self.text.get(start + 2..end)?, 16).ok()?;
        Some((char::from_u32(code).filter(|&it| !it.is_ascii() || it == '$')?, end))
    }

    fn word_end(&self, from: usize) -> usize {
        let rest = &self.text.as_bytes()[from..];
        from + rest.iter().take_while(|&&byte| IN_IDENTIFIER[usize::from(byte)]).count()
    }

    fn word(&mut self) -> PpToken {
        let start = self.position;
        let mut end = self.word_end(start);
        let word = &self.text[start..end];
        let quote = self.at(end);
        if matches!(quote, b'"' | b'\'') {
            let is_prefix = |prefix: &str| match prefix {
                "" | "L" => true,
                "u" | "U" => self.dialect.unicode_prefixes,
                "u8" => self.dialect.unicode_prefixes && (quote == b'"' || self.dialect.c23),
                _ => false,
            };
            if is_prefix(word) {
                return self.quoted(end);
            }
            let is_raw = quote == b'"' && word.strip_suffix('R').is_some_and(is_prefix);
            if is_raw && self.dialect.raw_strings {
                return self.raw_string(end + 1);
            }
        }
        if quote != b'\\' {
            return self.take(TokenKind::Identifier, end);
        }
        // An escape and the character that it names make the same identifier.
        let mut name = word.to_owned();
        while let Some((character, after)) = self.universal_character(end) {
            end = self.word_end(after);
            name.push(character);
            name.push_str(&self.text[after..end]);
        }
        PpToken { text: ustr(&name), ..self.take(TokenKind::Identifier, end) }
    }

    fn number(&mut self) -> PpToken {
        let mut end = self.position + 1;
        loop {
            let continues = match self.at(end) {
                b'+' | b'-' => matches!(self.at(end - 1), b'e' | b'E' | b'p' | b'P'),
                b'\'' => self.dialect.c23 && self.at(end + 1).is_ascii_alphanumeric(),
                byte => byte == b'.' || IN_IDENTIFIER[usize::from(byte)],
            };
            if !continues {
                return self.take(TokenKind::Number, end);
            }
            end += 1;
        }
    }

    /// A quote that is never closed takes the rest of its line as a stray token.
    fn quoted(&mut self, open: usize) -> PpToken {
        let quote = self.at(open);
        let mut end = open + 1;
        while end < self.text.len() && self.at(end) != b'\n' {
            if self.at(end) == quote {
                let kind = if quote == b'"' { TokenKind::String } else { TokenKind::Character };
                return self.take(kind, end + 1);
            }
            end += if self.at(end) == b'\\' { 2 } else { 1 };
        }
        self.take(TokenKind::Other, self.line_end(open))
    }

    fn raw_string(&mut self, after_quote: usize) -> PpToken {
        let rest = &self.text[after_quote..];
        let Some(open) = rest.bytes().take(17).position(|byte| byte == b'(') else {
            return self.take(TokenKind::Other, self.line_end(after_quote));
        };
        let close = format!("){}\"", &rest[..open]);
        match rest[open..].find(&close) {
            Some(n) => self.take(TokenKind::String, after_quote + open + n + close.len()),
            None => self.take(TokenKind::Other, self.text.len()),
        }
    }

    fn punctuator(&mut self) -> PpToken {
        let start = self.position;
        let (length, code) = match (self.at(start), self.at(start + 1), self.at(start + 2)) {
            (b'.', b'.', b'.') => (3, PpToken::ELLIPSIS),
            (b'#', b'#', _) => (2, PpToken::PASTE),
            (b'<', b'<', b'=') | (b'>', b'>', b'=') => (3, 0),
            (b'%', b':' | b'>', _) | (b'<', b':' | b'%', _) | (b':', b'>', _)
                if self.dialect.digraphs =>
            {
                return self.digraph();
            }
            (b'-', b'>', _) => (2, 0),
            (first @ (b'+' | b'-' | b'&' | b'|' | b'<' | b'>'), second, _) if first == second => {
                (2, 0)
            }
            (first, b'=', _) if b"+-*/%&|^<>=!".contains(&first) => (2, 0),
            (b'@' | b'`' | b'\\' | 0..=0x1F | 0x7F, ..) => {
                return self.take(TokenKind::Other, start + 1);
            }
            (first, ..) => (1, first),
        };
        PpToken { code, ..self.take(TokenKind::Punctuator, start + length) }
    }

    fn digraph(&mut self) -> PpToken {
        let rest = &self.text[self.position..];
        let found = DIGRAPHS.iter().find(|(digraph, _)| rest.starts_with(digraph));
        let &(digraph, usual) = found.expect("the caller saw a digraph");
        let code = if usual == "##" { PpToken::PASTE } else { usual.as_bytes()[0] };
        let token = self.take(TokenKind::Punctuator, self.position + digraph.len());
        PpToken { text: ustr(usual), code, flags: PpToken::DIGRAPH, ..token }
    }
}
