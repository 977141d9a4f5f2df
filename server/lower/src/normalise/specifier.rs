//! Declaration specifiers, with the bodies of records and enumerations.

use super::declaration::Context;
use super::{Attribute, AttributeKind, Class, Normaliser, Note, Parse};
use crate::limits;
use crate::places::Tokens;
use crate::types::Qualifiers;
use crate::word::Key;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Storage {
    #[default]
    None,
    Typedef,
    Extern,
    Static,
}

/// The keywords of an arithmetic type, or `void`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Basic {
    pub keyword: Option<Key>,
    pub signed: Option<bool>,
    pub is_short: bool,
    pub longs: u8,
}

#[derive(Debug)]
pub struct Tagged {
    pub keyword: Key,
    pub tag: Option<u32>,
    pub has_body: bool,
    pub attributes: Vec<Attribute>,
    /// The type after `enum e :`.
    pub underlying: Option<Box<Specifiers>>,
}

#[derive(Debug)]
pub enum Base {
    /// With no keyword at all, an implicit `int`.
    Basic(Basic),
    /// The token of a typedef name, or of an undeclared name that is used as one.
    Named(u32),
    Typeof {
        operand: Tokens,
        unqualified: bool,
    },
    Tagged(Tagged),
    /// `__auto_type`
    Inferred,
}

#[derive(Debug)]
pub struct Specifiers {
    pub base: Base,
    pub storage: Storage,
    pub qualifiers: Qualifiers,
    pub is_complex: bool,
    pub is_thread_local: bool,
    pub is_inline: bool,
    pub attributes: Vec<Attribute>,
}

impl Specifiers {
    pub(super) fn implicit_int() -> Self {
        Self {
            base: Base::Basic(Basic::default()),
            storage: Storage::None,
            qualifiers: Qualifiers::NONE,
            is_complex: false,
            is_thread_local: false,
            is_inline: false,
            attributes: Vec::new(),
        }
    }

    fn has_type(&self) -> bool {
        !matches!(self.base, Base::Basic(basic) if basic == Basic::default())
    }
}

impl Normaliser<'_> {
    /// Whether a type name starts here, where an expression could.
    pub(super) fn starts_type(&mut self, at: usize) -> bool {
        match self.key_at(at) {
            Key::Name => match self.class_at(at) {
                Class::Undeclared => {
                    let after = self.after_stars(at + 1);
                    after > at + 1 && self.key_at(after) == Key::CloseParen
                }
                class => class == Class::Typedef,
            },
            key => key.is_specifier(),
        }
    }

    pub(super) fn after_stars(&self, mut at: usize) -> usize {
        while self.key_at(at) == Key::Star || self.key_at(at).is_qualifier() {
            at += 1;
        }
        at
    }

    /// Whether the name here is a type, perhaps one that a missing header would have declared.
    fn names_type(&self, context: Context) -> bool {
        match self.class_at(self.at) {
            Class::Typedef => true,
            Class::Undeclared => match self.peek() {
                Key::Name => self.class_at(self.at + 1) != Class::Typedef,
                key if key == Key::Star || key.is_qualifier() => true,
                _ => matches!(context, Context::Parameter | Context::TypeName),
            },
            _ => false,
        }
    }

    /// Renders specifiers as one type, and returns their storage class.
    pub(super) fn specifiers(&mut self, context: Context) -> Parse<Storage> {
        let (first, mark) = (self.at, self.mark());
        let specifiers = self.read_specifiers(context)?;
        let storage = specifiers.storage;
        if self.at == first && context != Context::File {
            return Err(self.expected("a type"));
        }
        if self.mark() == mark {
            self.emit("int", first, self.at.max(first + 1) - 1);
        } else if let Some(output) = &mut self.output {
            output.pieces[mark].tokens.first = first as u32;
        }
        self.note(mark, Note::Specifiers(specifiers));
        Ok(storage)
    }

    fn read_specifiers(&mut self, context: Context) -> Parse<Specifiers> {
        let mut result = Specifiers::implicit_int();
        loop {
            let key = self.key();
            let is_atomic_type = key == Key::Atomic && self.peek() == Key::OpenParen;
            if (is_atomic_type || key >= Key::Struct) && result.has_type() {
                return Err(self.expected("a name"));
            }
            match key {
                // `_Complex` alone is a type, so only a known one can follow it.
                Key::Name if result.is_complex && self.class_at(self.at) != Class::Typedef => {
                    return Ok(result);
                }
                Key::Name if !result.has_type() && self.names_type(context) => {
                    result.base = Base::Named(self.at as u32);
                }
                Key::Typedef => result.storage = Storage::Typedef,
                Key::Extern => result.storage = Storage::Extern,
                Key::Static => result.storage = Storage::Static,
                Key::Auto | Key::Register | Key::Extension => {}
                Key::ThreadLocal => result.is_thread_local = true,
                Key::Inline => result.is_inline = true,
                Key::Complex => result.is_complex = true,
                Key::AutoType => result.base = Base::Inferred,
                Key::Noreturn => {
                    let kind = AttributeKind::Noreturn;
                    result.attributes.push(Attribute { kind, arguments: None });
                }
                Key::Alignas => {
                    self.at += 1;
                    let arguments = Some(self.skip_group()?);
                    result.attributes.push(Attribute { kind: AttributeKind::Aligned, arguments });
                    continue;
                }
                Key::Struct | Key::Union | Key::Enum => {
                    result.base = Base::Tagged(self.nested(Self::tagged)?);
                    continue;
                }
                _ if key == Key::Typeof || is_atomic_type => {
                    let unqualified = self.words[self.at].text.contains("unqual");
                    self.at += 1;
                    result.base = Base::Typeof { operand: self.skip_group()?, unqualified };
                    result.qualifiers = result.qualifiers.with(Qualifiers::of(key));
                    continue;
                }
                _ if self.starts_attribute(self.at) => {
                    self.attributes(&mut result.attributes)?;
                    continue;
                }
                _ if key.is_qualifier() => {
                    result.qualifiers = result.qualifiers.with(Qualifiers::of(key));
                }
                _ if key.is_specifier() => match (&mut result.base, key) {
                    (Base::Basic(basic), Key::Short) => basic.is_short = true,
                    (Base::Basic(basic), Key::Long) => basic.longs = basic.longs.saturating_add(1),
                    (Base::Basic(basic), Key::Signed) => basic.signed = Some(true),
                    (Base::Basic(basic), Key::Unsigned) => basic.signed = Some(false),
                    (Base::Basic(Basic { keyword: keyword @ None, .. }), _) => *keyword = Some(key),
                    _ => return Err(self.expected("a name")),
                },
                _ => return Ok(result),
            }
            self.at += 1;
        }
    }

    fn tagged(&mut self) -> Parse<Tagged> {
        let (keyword, first) = (self.key(), self.at);
        self.at += 1;
        let mut attributes = Vec::new();
        self.attributes(&mut attributes)?;
        let tag = self.skip(Key::Name).then(|| self.at as u32 - 1);
        let mut underlying = None;
        if keyword == Key::Enum && self.key() == Key::Colon && self.starts_type(self.at + 1) {
            self.at += 1;
            underlying = Some(Box::new(self.read_specifiers(Context::TypeName)?));
        }
        let has_body = self.key() == Key::OpenBrace;
        if has_body {
            if let Some(tag) = tag {
                self.declare(tag as usize, Class::Tag);
            }
            self.emit(if keyword == Key::Enum { "enum" } else { "struct" }, first, first);
            self.take("{");
            if keyword == Key::Enum { self.enumerators() } else { self.members() }?;
            self.copy(Key::CloseBrace)?;
            self.attributes(&mut attributes)?;
        } else if tag.is_none() {
            return Err(self.expected("a tag or `{`"));
        }
        Ok(Tagged { keyword, tag, has_body, attributes, underlying })
    }

    fn enumerators(&mut self) -> Parse {
        while self.key() == Key::Name {
            self.declare(self.at, Class::Value);
            self.take("x");
            self.attributes(&mut Vec::new())?;
            if self.key() == Key::Assign {
                self.take("=");
                self.assignment_expression()?;
            }
            if self.key() != Key::Comma {
                break;
            }
            self.take(",");
        }
        Ok(())
    }

    /// A broken member is left out, so that the users of the other members are still lowered.
    fn members(&mut self) -> Parse {
        while !matches!(self.key(), Key::CloseBrace | Key::End) {
            if self.skip(Key::Semicolon) || self.static_assertion()? {
                continue;
            }
            let (start, mark) = (self.at, self.mark());
            let Err(error) = self.member_declaration() else { continue };
            self.errors += 1;
            if self.errors > limits::SYNTAX_ERRORS || self.fatal.is_some() {
                return Err(error);
            }
            self.at = self.at.max(start + 1);
            while !matches!(self.key(), Key::Semicolon | Key::CloseBrace)
                && !self.starts_type(self.at)
            {
                if matches!(self.key(), Key::OpenBrace | Key::End) {
                    return Err(error);
                }
                self.at += 1;
            }
            self.rewind(mark);
            self.insert("int");
            self.note_last(Note::Broken(*error));
            self.insert("x");
            self.insert(";");
        }
        Ok(())
    }
}
