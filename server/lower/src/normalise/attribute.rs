//! `__attribute__((…))` and `[[…]]`, of which only those with a meaning are kept.

use super::{Normaliser, Parse};
use crate::places::Tokens;
use crate::word::Key;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AttributeKind {
    Access,
    Alias,
    Aligned,
    /// `asm("name")` after a declarator.
    AsmName,
    Cleanup,
    Const,
    Constructor,
    Destructor,
    GnuInline,
    Ifunc,
    Leaf,
    Malloc,
    Mode,
    Noreturn,
    Packed,
    Pure,
    Section,
    Symver,
    VectorSize,
    Visibility,
    Weak,
}

#[derive(Clone, Copy, Debug)]
pub struct Attribute {
    pub kind: AttributeKind,
    /// With their parentheses.
    pub arguments: Option<Tokens>,
}

fn kind(name: &str) -> Option<AttributeKind> {
    Some(match name.trim_matches('_') {
        "access" => AttributeKind::Access,
        "alias" | "weakref" => AttributeKind::Alias,
        "aligned" => AttributeKind::Aligned,
        "cleanup" => AttributeKind::Cleanup,
        "const" => AttributeKind::Const,
        "constructor" => AttributeKind::Constructor,
        "destructor" => AttributeKind::Destructor,
        "gnu_inline" => AttributeKind::GnuInline,
        "ifunc" => AttributeKind::Ifunc,
        "leaf" => AttributeKind::Leaf,
        "malloc" => AttributeKind::Malloc,
        "mode" => AttributeKind::Mode,
        "noreturn" | "Noreturn" => AttributeKind::Noreturn,
        "packed" => AttributeKind::Packed,
        "pure" => AttributeKind::Pure,
        "section" => AttributeKind::Section,
        "symver" => AttributeKind::Symver,
        "vector_size" => AttributeKind::VectorSize,
        "visibility" => AttributeKind::Visibility,
        "weak" => AttributeKind::Weak,
        _ => return None,
    })
}

impl Normaliser<'_> {
    pub(super) fn starts_attribute(&self, at: usize) -> bool {
        match self.key_at(at) {
            Key::Attribute => true,
            Key::OpenBracket => self.key_at(at + 1) == Key::OpenBracket,
            _ => false,
        }
    }

    /// Reads any number of attribute lists.
    pub(super) fn attributes(&mut self, found: &mut Vec<Attribute>) -> Parse {
        while self.starts_attribute(self.at) {
            self.skip(Key::Attribute);
            let list = self.skip_group()?;
            if self.output.is_none() {
                continue;
            }
            let end = self.at;
            self.at = list.first as usize + 2;
            while self.at < end {
                let name = self.words[self.at].text;
                self.at += 1;
                let arguments =
                    if self.key() == Key::OpenParen { self.skip_group().ok() } else { None };
                found.extend(kind(&name).map(|kind| Attribute { kind, arguments }));
            }
            self.at = end;
        }
        Ok(())
    }

    /// The first token at or after this one that is no part of an attribute or `__extension__`.
    pub(super) fn after_attributes(&mut self, at: usize) -> usize {
        let saved = std::mem::replace(&mut self.at, at);
        while self.skip(Key::Extension) {}
        let after = if self.attributes(&mut Vec::new()).is_ok() { self.at } else { at };
        self.at = saved;
        after
    }
}
