//! Declarations, declarators and the heads of functions.

use smallvec::SmallVec;

use super::{Attribute, AttributeKind, Class, Normaliser, Note, Parse, Storage};
use crate::word::Key;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Context {
    File,
    Block,
    Member,
    Parameter,
    TypeName,
}

#[derive(Default)]
struct Declarator {
    /// The token of the name, and the piece for it.
    name: Option<usize>,
    piece: usize,
    attributes: Vec<Attribute>,
    /// The tokens of the names in the parameter list that is nearest to the name.
    parameters: Option<SmallVec<[u32; 8]>>,
    /// That list is in the style of K&R.
    has_only_names: bool,
}

/// A declaration at file scope, or the head of a function.
pub struct TopLevel {
    /// The token after it, which for a function is the opening brace.
    pub end: u32,
    /// The token of the name of the function that it defines.
    pub function: Option<u32>,
    parameters: SmallVec<[u32; 8]>,
}

impl Normaliser<'_> {
    pub fn top_level(&mut self) -> Parse<TopLevel> {
        while self.skip(Key::Extension) {}
        if self.skip(Key::Asm) {
            self.skip_group()?;
            self.expect(Key::Semicolon)?;
        } else if !self.static_assertion()?
            && let Some(head) = self.declaration(Context::File)?
        {
            let parameters = head.parameters.unwrap_or_default();
            let function = head.name.map(|name| name as u32);
            return Ok(TopLevel { end: self.at as u32, function, parameters });
        }
        Ok(TopLevel { end: self.at as u32, function: None, parameters: SmallVec::new() })
    }

    pub(super) fn function(&mut self) -> Parse {
        let head = self.top_level()?;
        self.scoped(|this| {
            for parameter in head.parameters {
                this.declare(parameter as usize, Class::Value);
            }
            this.block(true)
        })
    }

    /// Passes over a `_Static_assert`, which the compiler checks.
    pub(super) fn static_assertion(&mut self) -> Parse<bool> {
        let extension = usize::from(self.key() == Key::Extension);
        if self.key_at(self.at + extension) != Key::StaticAssert {
            return Ok(false);
        }
        self.at += extension + 1;
        self.skip_group()?;
        self.expect(Key::Semicolon)?;
        Ok(true)
    }

    pub(super) fn local_declaration(&mut self) -> Parse {
        self.declaration(Context::Block).map(drop)
    }

    pub(super) fn member_declaration(&mut self) -> Parse {
        self.declaration(Context::Member).map(drop)
    }

    /// Returns the declarator if this is the head of a function at file scope.
    fn declaration(&mut self, context: Context) -> Parse<Option<Declarator>> {
        let is_typedef = self.specifiers(context)? == Storage::Typedef;
        loop {
            let mut declarator = Declarator::default();
            self.declarator(context, &mut declarator)?;
            if context == Context::Member && self.key() == Key::Colon {
                self.take(":");
                self.assignment_expression()?;
            }
            self.finish_declarator(&mut declarator)?;
            if let (Some(name), false) = (declarator.name, context == Context::Member) {
                self.declare(name, if is_typedef { Class::Typedef } else { Class::Value });
            }
            let has_body = !is_typedef
                && declarator.parameters.is_some()
                && (self.key() == Key::OpenBrace
                    || declarator.has_only_names && self.starts_type(self.at));
            if has_body && context == Context::File {
                self.insert(";");
                self.scoped(|this| this.parameter_declarations())?;
                return Ok(Some(declarator));
            }
            if context == Context::Block {
                let mark = self.mark();
                self.sound_prefix = Some(mark);
                if has_body {
                    return self.nested_function(declarator.name).map(|()| None);
                }
                if self.key() == Key::Assign {
                    let result = self.initial_value();
                    self.sound_prefix = Some(mark);
                    result?;
                }
            } else if context == Context::File && self.key() == Key::Assign {
                self.initial_value()?;
            }
            if self.key() != Key::Comma {
                break;
            }
            self.take(",");
        }
        // GCC lets the last member go without its semicolon.
        if context == Context::Member && self.key() == Key::CloseBrace {
            self.insert(";");
        } else {
            self.copy(Key::Semicolon)?;
        }
        self.sound_prefix = None;
        Ok(None)
    }

    fn initial_value(&mut self) -> Parse {
        self.take("=");
        self.initialiser()
    }

    /// The K&R declarations between a function's declarator and its body.
    fn parameter_declarations(&mut self) -> Parse {
        while self.key() != Key::OpenBrace {
            if self.declaration(Context::Parameter).is_err() {
                return Err(self.expected("`{`"));
            }
        }
        Ok(())
    }

    fn nested_function(&mut self, name: Option<usize>) -> Parse {
        let token = name.unwrap_or(self.at);
        while !matches!(self.key(), Key::OpenBrace | Key::End) {
            self.at += 1;
        }
        self.skip_group()?;
        self.sound_prefix = None;
        self.insert(";");
        let error = self.error_at(token, "nested functions are not analysed".into());
        self.broken(*error);
        Ok(())
    }

    pub(super) fn type_name(&mut self) -> Parse {
        self.specifiers(Context::TypeName)?;
        self.declarator(Context::TypeName, &mut Declarator::default())?;
        self.attributes(&mut Vec::new())
    }

    /// Reads what may follow a declarator, and notes its attributes on the name.
    fn finish_declarator(&mut self, declarator: &mut Declarator) -> Parse {
        self.attributes(&mut declarator.attributes)?;
        if self.skip(Key::Asm) {
            let arguments = Some(self.skip_group()?);
            declarator.attributes.push(Attribute { kind: AttributeKind::AsmName, arguments });
            self.attributes(&mut declarator.attributes)?;
        }
        let attributes = std::mem::take(&mut declarator.attributes);
        if declarator.name.is_none() {
            self.note(declarator.piece, Note::Absent(attributes));
        } else if !attributes.is_empty() {
            self.note(declarator.piece, Note::Attributes(attributes));
        }
        Ok(())
    }

    fn declarator(&mut self, context: Context, result: &mut Declarator) -> Parse {
        self.attributes(&mut result.attributes)?;
        let start = self.at;
        while self.key() == Key::Star {
            let star = self.at;
            self.at += 1;
            while self.key().is_qualifier() || self.starts_attribute(self.at) {
                self.at += usize::from(self.key().is_qualifier());
                self.attributes(&mut result.attributes)?;
            }
            self.emit("*", star, self.at - 1);
        }
        if self.key() == Key::OpenParen && self.opens_inner_declarator(context) {
            // Only a star needs the parentheses, and `int (x)` would have two readings.
            let inner = self.after_attributes(self.at + 1);
            let is_needed = self.key_at(inner) == Key::Star;
            if is_needed { self.copy(Key::OpenParen) } else { self.expect(Key::OpenParen) }?;
            self.nested(|this| this.declarator(context, result))?;
            self.attributes(&mut result.attributes)?;
            if is_needed { self.copy(Key::CloseParen) } else { self.expect(Key::CloseParen) }?;
        } else if context != Context::TypeName {
            result.piece = self.mark();
            let declares_nothing = self.at == start
                && matches!(self.key(), Key::Semicolon | Key::Colon | Key::CloseBrace);
            if self.key() == Key::Name {
                result.name = Some(self.at);
                self.take("x");
            } else if declares_nothing || context == Context::Parameter {
                self.insert("x");
            } else {
                return Err(self.expected("a name"));
            }
        }
        loop {
            match self.key() {
                Key::OpenBracket if self.peek() == Key::OpenBracket => {
                    self.attributes(&mut result.attributes)?;
                }
                Key::OpenBracket => self.array_suffix()?,
                Key::OpenParen => {
                    self.nested(|this| this.scoped(|this| this.parameter_list(result)))?;
                }
                _ => return Ok(()),
            }
        }
    }

    fn opens_inner_declarator(&mut self, context: Context) -> bool {
        let next = self.after_attributes(self.at + 1);
        match (self.key_at(next), context) {
            (Key::Star | Key::OpenParen | Key::OpenBracket, _) => true,
            (Key::Name, Context::Parameter) => self.class_at(next) != Class::Typedef,
            (_, Context::Parameter | Context::TypeName) => false,
            _ => true,
        }
    }

    fn array_suffix(&mut self) -> Parse {
        self.take("[");
        while self.key().is_qualifier() || self.key() == Key::Static {
            self.at += 1;
        }
        if self.key() == Key::Star && self.peek() == Key::CloseBracket {
            self.at += 1;
        }
        if self.key() != Key::CloseBracket {
            self.nested(Self::assignment_expression)?;
        }
        self.copy(Key::CloseBracket)
    }

    fn parameter_list(&mut self, function: &mut Declarator) -> Parse {
        self.take("(");
        let only_names = self.key() == Key::Name
            && matches!(self.peek(), Key::Comma | Key::CloseParen)
            && self.class_at(self.at) != Class::Typedef
            && self.rest_is_names();
        let mut names = SmallVec::new();
        while self.key() != Key::CloseParen {
            if self.key() == Key::Ellipsis {
                self.take("...");
                break;
            }
            if only_names {
                self.emit("int", self.at, self.at);
                self.note_last(Note::Absent(Vec::new()));
            } else {
                self.specifiers(Context::Parameter)?;
            }
            let mut declarator = Declarator::default();
            self.declarator(Context::Parameter, &mut declarator)?;
            self.finish_declarator(&mut declarator)?;
            if let Some(name) = declarator.name {
                // Only a hidden typedef changes how the rest of the list is read.
                if self.class_at(name) == Class::Typedef {
                    self.declare(name, Class::Value);
                }
                names.push(name as u32);
            }
            if self.key() != Key::Comma {
                break;
            }
            self.take(",");
            if self.key() == Key::CloseParen {
                return Err(self.expected("a parameter"));
            }
        }
        if function.parameters.is_none() {
            function.parameters = Some(names);
            function.has_only_names = only_names;
        }
        self.copy(Key::CloseParen)
    }

    fn rest_is_names(&self) -> bool {
        let mut at = self.at;
        while self.key_at(at) == Key::Name && self.key_at(at + 1) == Key::Comma {
            at += 2;
        }
        self.key_at(at) == Key::Name && self.key_at(at + 1) == Key::CloseParen
    }
}
