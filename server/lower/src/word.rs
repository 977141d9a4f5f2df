//! A unit's tokens in one flat list, classified and without positions.

use std::sync::LazyLock;

use racelens_ir::Name;
use racelens_syntax::{Language, Preprocessed, TokenKind};
use rustc_hash::FxHashMap;

macro_rules! keys {
    ($($key:ident $($spelling:literal)*,)*) => {
        /// What a token is to the grammar. All spellings of a keyword have one key.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
        pub enum Key { $($key,)* }
        const SPELLINGS: &[(&str, Key)] = &[$($(($spelling, Key::$key),)*)*];
    };
}

keys! {
    Name, Number, Line, Character, String, Pragma, Other, End,
    OpenParen "(", CloseParen ")", OpenBracket "[", CloseBracket "]", OpenBrace "{", CloseBrace "}",
    Semicolon ";", Comma ",", Colon ":", Scope "::", Question "?", Dot ".", Arrow "->",
    Ellipsis "...", Not "!", Tilde "~", Increment "++", Decrement "--",
    Plus "+", Minus "-", Star "*", Slash "/", Percent "%", Shl "<<", Shr ">>", Amp "&", Bar "|",
    Caret "^", Lt "<", Le "<=", Gt ">", Ge ">=", Eq "==", Ne "!=", AndAnd "&&", OrOr "||",
    Assign "=", PlusAssign "+=", MinusAssign "-=", StarAssign "*=", SlashAssign "/=",
    PercentAssign "%=", ShlAssign "<<=", ShrAssign ">>=", AmpAssign "&=", BarAssign "|=",
    CaretAssign "^=",
    If "if", Else "else", While "while", Do "do", For "for", Switch "switch", Case "case",
    Default "default", Break "break", Continue "continue", Return "return", Goto "goto",
    Asm "asm" "__asm" "__asm__", Label "__label__", StaticAssert "_Static_assert" "static_assert",
    Sizeof "sizeof", Alignof "_Alignof" "__alignof" "__alignof__" "alignof",
    Real "__real" "__real__", Imag "__imag" "__imag__", Extension "__extension__",
    Generic "_Generic", Offsetof "__builtin_offsetof",
    Typedef "typedef", Extern "extern", Static "static", Auto "auto", Register "register",
    ThreadLocal "_Thread_local" "__thread" "thread_local",
    Inline "inline" "__inline" "__inline__", Noreturn "_Noreturn",
    Attribute "__attribute" "__attribute__", Alignas "_Alignas" "alignas",
    Const "const" "__const" "__const__", Volatile "volatile" "__volatile" "__volatile__",
    Restrict "restrict" "__restrict" "__restrict__" "_Nonnull" "_Nullable" "_Null_unspecified"
        "__seg_fs" "__seg_gs",
    Atomic "_Atomic", Void "void", Bool "_Bool" "bool", Char "char", Int "int", Float "float",
    Double "double", Int128 "__int128" "__int128__", Short "short", Long "long",
    Signed "signed" "__signed" "__signed__", Unsigned "unsigned",
    Complex "_Complex" "__complex" "__complex__", Struct "struct", Union "union", Enum "enum",
    Typeof "typeof" "__typeof" "__typeof__" "typeof_unqual" "__typeof_unqual__",
    AutoType "__auto_type",
}

impl Key {
    pub fn is_binary(self) -> bool {
        (Key::Plus..=Key::OrOr).contains(&self)
    }

    pub fn is_assignment(self) -> bool {
        (Key::Assign..=Key::CaretAssign).contains(&self)
    }

    pub fn is_specifier(self) -> bool {
        self >= Key::Typedef
    }

    pub fn is_qualifier(self) -> bool {
        (Key::Const..=Key::Atomic).contains(&self)
    }

    pub fn is_statement_keyword(self) -> bool {
        (Key::If..=Key::StaticAssert).contains(&self)
    }

    pub fn opens(self) -> bool {
        matches!(self, Key::OpenParen | Key::OpenBracket | Key::OpenBrace)
    }

    pub fn closes(self) -> bool {
        matches!(self, Key::CloseParen | Key::CloseBracket | Key::CloseBrace)
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Word {
    pub text: Name,
    pub key: Key,
    pub in_system_header: bool,
    pub in_main_file: bool,
    /// The alignment that `#pragma pack` allows here, or 0.
    pub pack: u8,
    /// What `#pragma GCC visibility` says here.
    pub is_hidden: Option<bool>,
}

#[derive(Default)]
pub struct Words {
    pub words: Vec<Word>,
    /// For each pragma that was taken out, the number of words before it.
    pub removed: Vec<u32>,
    /// `#pragma weak name` and `#pragma weak name = target`.
    pub weak: Vec<(Name, Option<Name>)>,
}

/// Keys by the address of the interned text, which saves reading it.
static KEYS: LazyLock<FxHashMap<usize, Key>> = LazyLock::new(|| {
    SPELLINGS.iter().map(|&(text, key)| (Name::from(text).as_char_ptr() as usize, key)).collect()
});

fn keys(language: Language) -> FxHashMap<usize, Key> {
    let (c99, c23) = (language.standard >= 1999, language.standard >= 2023);
    let mut keys = KEYS.clone();
    for (text, is_keyword) in [
        ("asm", language.gnu),
        ("typeof", language.gnu || c23),
        ("inline", language.gnu || c99),
        ("restrict", c99),
        ("typeof_unqual", c23),
        ("static_assert", c23),
        ("thread_local", c23),
        ("bool", c23),
        ("alignas", c23),
        ("alignof", c23),
    ] {
        if !is_keyword {
            keys.remove(&(Name::from(text).as_char_ptr() as usize));
        }
    }
    keys
}

pub fn flatten(unit: &Preprocessed, language: Language) -> Words {
    let (chunks, main_file) = (&unit.chunks, unit.files.first().copied());
    let keys = keys(language);
    let mut result = Words::default();
    result.words.reserve(chunks.iter().map(|chunk| chunk.tokens.len()).sum());
    let mut packing = Packing::default();
    let mut visibilities = Vec::new();
    for token in chunks.iter().flat_map(|chunk| &chunk.tokens) {
        let known = || keys.get(&(token.text.as_char_ptr() as usize)).copied();
        let key = match token.kind {
            TokenKind::Identifier => known().unwrap_or(Key::Name),
            TokenKind::Punctuator => known().unwrap_or(Key::Other),
            TokenKind::Number => Key::Number,
            TokenKind::LineNumber => Key::Line,
            TokenKind::Character => Key::Character,
            TokenKind::String => Key::String,
            TokenKind::Other => Key::Other,
            TokenKind::Pragma => {
                let mut parts = token
                    .text
                    .split(|c: char| c.is_whitespace() || "(),=".contains(c))
                    .filter(|part| !part.is_empty());
                let first = parts.next();
                if first != Some("omp") {
                    if first == Some("pack") {
                        packing.apply(&parts.collect::<Vec<_>>());
                    } else if first == Some("GCC") {
                        match (parts.nth(1), parts.next()) {
                            (Some("push"), Some(visibility)) => {
                                visibilities.push(hides(visibility))
                            }
                            _ => _ = visibilities.pop(),
                        }
                    } else if let (Some("weak"), Some(name)) = (first, parts.next()) {
                        result.weak.push((name.into(), parts.next().map(Name::from)));
                    }
                    result.removed.push(result.words.len() as u32);
                    continue;
                }
                Key::Pragma
            }
        };
        let (text, in_system_header) = (token.text, token.in_system_header);
        let in_main_file = Some(token.span.file) == main_file;
        result.words.push(Word {
            text,
            key,
            in_system_header,
            in_main_file,
            pack: packing.current,
            is_hidden: visibilities.last().copied(),
        });
    }
    result
}

/// Whether a symbol with this visibility stays inside its library.
pub fn hides(visibility: &str) -> bool {
    matches!(visibility, "hidden" | "internal")
}

#[derive(Default)]
struct Packing {
    current: u8,
    saved: Vec<(Option<Name>, u8)>,
}

impl Packing {
    fn apply(&mut self, arguments: &[&str]) {
        let number = arguments.iter().find_map(|argument| argument.parse::<u8>().ok());
        let label = arguments.get(1).filter(|it| it.parse::<u8>().is_err()).map(|it| (*it).into());
        match arguments.first() {
            None => self.current = 0,
            Some(&"push") => self.saved.push((label, self.current)),
            Some(&"pop") => {
                let named = self.saved.iter().rposition(|it| label.is_some() && it.0 == label);
                self.saved.truncate(named.map_or(self.saved.len(), |index| index + 1));
                self.current = self.saved.pop().map_or(self.current, |saved| saved.1);
            }
            Some(_) => {}
        }
        if let Some(number) = number.filter(|&it| it == 0 || it.is_power_of_two()) {
            self.current = number;
        }
    }
}

/// The bytes of a string or character literal between its quotes.
pub fn unquoted(literal: &str) -> &str {
    let start = literal.find(['"', '\'']).map_or(0, |quote| quote + 1);
    literal.get(start..literal.len().saturating_sub(1)).unwrap_or("")
}
