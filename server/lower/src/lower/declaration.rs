//! Declarations at file scope and in blocks.

use racelens_ir::{Constant, Global, Initial, Linkage, Local, Name, Operand, Symbol};

use super::declarator::Declarator;
use super::specifier::specifiers_of;
use super::{Lowerer, Need, Notes, Term};
use crate::file_scope::{Entity, FileScope, Promises};
use crate::items::ItemId;
use crate::normalise::{AttributeKind, Base, Form, Normaliser, Specifiers, Storage};
use crate::places::{DeclarationKind, Tokens};
use crate::tree::{Kind, Node, Syntax};
use crate::types::{Length, Qualifiers, Ty};

/// One declaration of a function or a variable at file scope.
pub struct Declared {
    pub linking: Linking,
    pub token: u32,
    pub ty: Ty,
    pub is_extern: bool,
    pub is_thread_local: bool,
    pub initial: Option<Vec<Initial>>,
}

#[derive(Clone, Copy)]
pub struct Linking {
    pub symbol: Symbol,
    /// `inline`, or with the attribute `weak`.
    pub is_weak: bool,
    /// See [`racelens_ir::Signature::is_inline_copy`].
    pub is_inline_copy: bool,
    pub is_constructor: bool,
    pub is_destructor: bool,
    pub priority: Option<u16>,
    /// What a `visibility` attribute says, and what a pragma says.
    pub is_hidden: [Option<bool>; 2],
    pub section: Option<Name>,
    /// The target of the attribute `alias`.
    pub alias: Option<Name>,
    /// The name that `asm` gives it for the linker, outside the system headers.
    pub asm_name: Option<Name>,
    /// The `name@version` that the attribute `symver` exports it as.
    pub versioned: Option<Name>,
}

/// What an item declares. For a function, this covers only the head.
#[derive(Default)]
pub struct Evaluated {
    pub declared: Vec<Declared>,
    pub notes: Notes,
}

pub fn evaluate_item(file: &mut FileScope, id: ItemId) -> Evaluated {
    let (words, items) = (file.words, file.items);
    let item = &items.items[id as usize];
    if item.is_broken {
        return Evaluated::default();
    }
    let tokens = Tokens { last: item.tokens.last.min(item.head_end), ..item.tokens };
    let mut lowerer = Lowerer::new(file, id);
    match Normaliser::render(words, tokens, &|name| items.class(name, id), Form::Declaration) {
        Ok(text) => {
            let syntax = Syntax::parse(text);
            match syntax.block().children().next() {
                _ if syntax.block().kind() != Kind::Block => _ = lowerer.unreadable(syntax.block()),
                Some(declaration) => lowerer.declaration(declaration),
                None => {}
            }
        }
        Err(error) => _ = lowerer.fail(error.token, error.message),
    }
    Evaluated { declared: lowerer.declared, notes: lowerer.notes }
}

impl Lowerer<'_, '_> {
    pub(super) fn declaration(&mut self, declaration: Node) {
        let base = self.base_type(declaration);
        let Some(specifiers) = specifiers_of(declaration) else { return };
        for part in declaration.children().skip(1) {
            let (declarator, initialiser) = match part.kind() {
                Kind::Initialised => (part.child(0), Some(part.child(1))),
                _ => (part, None),
            };
            let mut declarator = self.declarator(base, declarator, specifiers);
            let Some(token) = declarator.name else { continue };
            let is_automatic = self.names.depth() > 0 && specifiers.storage == Storage::None;
            if let (Base::Inferred, Some(initialiser)) = (&specifiers.base, initialiser) {
                let value = match is_automatic {
                    true => self.value(initialiser),
                    false => self.unevaluated(Need::Code, |this| this.value(initialiser)),
                };
                declarator.ty = value.ty.qualified(specifiers.qualifiers);
                if is_automatic {
                    let place = self.local(token, declarator.ty);
                    self.assign(place, value, Tokens::one(token));
                    self.register_cleanup(&declarator, place);
                    continue;
                }
            }
            if specifiers.storage == Storage::Typedef {
                let asked = self.alignment(declarator.attributes).map(|it| it.ilog2() as u8);
                declarator.ty.alignment = asked.or(declarator.ty.alignment);
                self.declare(self.text(token), Entity::Typedef(declarator.ty));
            } else if self.names.depth() == 0
                || specifiers.storage == Storage::Extern
                || self.file.types.is_function(declarator.ty)
            {
                self.linked(token, &declarator, specifiers, initialiser);
            } else if is_automatic {
                self.automatic(token, &declarator, initialiser);
            } else {
                self.static_local(token, &declarator, specifiers, initialiser);
            }
        }
    }

    /// A function, or a variable with linkage.
    fn linked(
        &mut self,
        token: u32,
        declarator: &Declarator,
        specifiers: &Specifiers,
        initialiser: Option<Node>,
    ) {
        let (name, attributes) = (self.text(token), declarator.attributes);
        let inner = self.names.get(name).filter(|it| {
            matches!(
                it,
                Entity::Function { .. } | Entity::Object { address: Operand::Global(_), .. }
            )
        });
        let (earlier, was_static, promised) = match inner.or_else(|| self.file.lookup(name)) {
            Some(Entity::Function { symbol, ty, promises }) => (ty, symbol.is_static, promises),
            Some(Entity::Object { address: Operand::Global(it), ty }) => {
                (ty, it.is_static, Promises::default())
            }
            _ => (Ty::UNKNOWN, false, Promises::default()),
        };
        let ty = self.file.types.composite(earlier, declarator.ty);
        let symbol =
            Symbol { name, is_static: was_static || specifiers.storage == Storage::Static };
        let is_function = self.file.types.is_function(ty);
        if is_function {
            let promises = self.promises(promised, token, attributes);
            self.declare(name, Entity::Function { symbol, ty, promises });
        } else {
            self.declare(name, Entity::Object { address: Operand::Global(symbol), ty });
            self.note_declaration(token, DeclarationKind::Global);
        }
        if attributes.has(AttributeKind::Ifunc) {
            self.fail(token, "`ifunc` is not analysed");
        }
        if self.names.depth() > 0 {
            if !is_function {
                let global = self.global(name, Linkage::Declared, ty, specifiers.is_thread_local);
                self.notes.externs.push(global);
            }
            return;
        }
        let asm_name = self.named_by(attributes, AttributeKind::AsmName);
        let linking = Linking {
            symbol,
            is_weak: specifiers.is_inline || attributes.has(AttributeKind::Weak),
            is_inline_copy: specifiers.is_inline
                && specifiers.storage == Storage::Extern
                && (attributes.has(AttributeKind::GnuInline)
                    || self.file.types.language.gnu89_inline),
            is_constructor: attributes.has(AttributeKind::Constructor),
            is_destructor: attributes.has(AttributeKind::Destructor),
            priority: self.priority(attributes),
            is_hidden: [self.hides(attributes), self.file.words[token as usize].is_hidden],
            section: self.named_by(attributes, AttributeKind::Section),
            alias: self.named_by(attributes, AttributeKind::Alias),
            asm_name: asm_name.filter(|_| !self.in_system_header(token)),
            versioned: self.named_by(attributes, AttributeKind::Symver),
        };
        self.declared.push(Declared {
            linking,
            token,
            ty,
            is_extern: specifiers.storage == Storage::Extern,
            is_thread_local: specifiers.is_thread_local,
            initial: None,
        });
        if let Some(initialiser) = initialiser.filter(|_| !is_function) {
            let (ty, initial) = self.static_initialiser(ty, initialiser);
            self.declare(name, Entity::Object { address: Operand::Global(symbol), ty });
            if let Some(declared) = self.declared.last_mut() {
                (declared.ty, declared.initial) = (ty, Some(initial));
            }
        }
    }

    fn global(&mut self, name: Name, linkage: Linkage, ty: Ty, is_thread_local: bool) -> Global {
        let first = self.file.items.items[self.item as usize].tokens.first;
        Global {
            name,
            linkage,
            ty: self.file.lower(ty),
            is_thread_local,
            is_const: is_constant(ty),
            in_system_header: self.in_system_header(first),
            is_hidden: false,
            section: None,
            initial: Vec::new(),
        }
    }

    fn static_local(
        &mut self,
        token: u32,
        declarator: &Declarator,
        specifiers: &Specifiers,
        value: Option<Node>,
    ) {
        let (name, index, ty) = (self.text(token), self.notes.statics.len(), declarator.ty);
        let section = self.named_by(declarator.attributes, AttributeKind::Section);
        let address = Operand::Static(index as u32);
        let global = self.global(name, Linkage::Static, ty, specifiers.is_thread_local);
        self.notes.statics.push(Global { section, ..global });
        self.declare(name, Entity::Object { address, ty });
        if let Some((function, _)) = self.function {
            self.note_declaration(token, DeclarationKind::Static { function, index: index as u32 });
        }
        if let Some(value) = value {
            let (ty, initial) = self.static_initialiser(ty, value);
            self.declare(name, Entity::Object { address, ty });
            self.notes.statics[index].ty = self.file.lower(ty);
            self.notes.statics[index].initial = initial;
        }
        // Linking sees only file scope, so a copy there tells it what the section gets.
        if let (Some(_), Some((function, _))) = (section, self.function) {
            let mut copy = self.notes.statics[index].clone();
            copy.name = Name::from(&format!(".{function}.{name}.{index}"));
            copy.initial.retain(|it| !matches!(it.value, Constant::Static { .. }));
            self.notes.externs.push(copy);
        }
    }

    pub(super) fn local(&mut self, token: u32, ty: Ty) -> Term {
        let name = self.text(token);
        if self.file.types.is_record(ty) && self.file.layout(ty).is_none() {
            self.fail(token, format!("`{name}` has an incomplete type"));
        }
        let local = self.code.new_local(Local { name: Some(name), ty: self.file.lower(ty) });
        self.declare(name, Entity::Object { address: Operand::Local(local), ty });
        if let Some((function, _)) = self.function {
            self.note_declaration(token, DeclarationKind::Local { function, local });
        }
        Term::place(Operand::Local(local), ty)
    }

    fn automatic(&mut self, token: u32, declarator: &Declarator, initialiser: Option<Node>) {
        let mut place = self.local(token, declarator.ty);
        if let Some(initialiser) = initialiser {
            let ty = self.initialise_local(place, initialiser, Tokens::one(token));
            if ty != place.ty {
                place.ty = ty;
                self.declare(self.text(token), Entity::Object { address: place.operand, ty });
            }
        }
        self.register_cleanup(declarator, place);
    }

    pub(super) fn compound_literal(&mut self, node: Node) -> Term {
        let (ty, braces) = (self.type_name(node.child(0)), node.child(1));
        if self.need != Need::Initial {
            let place = Term { ty, ..self.temporary(ty) };
            return Term { ty: self.initialise_local(place, braces, node.tokens()), ..place };
        }
        let (ty, initial) = self.static_initialiser(ty, braces);
        let index = self.notes.statics.len() as u32;
        let owner = self.declared.last().map_or("literal", |it| it.linking.symbol.name.as_str());
        let name = Name::from(&format!(".{owner}.{index}"));
        let global = self.global(name, Linkage::Static, ty, false);
        self.notes.statics.push(Global { initial, ..global });
        match self.function {
            Some(_) => Term::place(Operand::Static(index), ty),
            None => Term::place(Operand::Global(Symbol { name, is_static: true }), ty),
        }
    }
}

/// A `volatile` object may change even though it is `const`.
fn is_constant(ty: Ty) -> bool {
    ty.qualifiers.has(Qualifiers::CONST) && !ty.qualifiers.has(Qualifiers::VOLATILE)
}

impl Declared {
    pub fn variable(&self, file: &mut FileScope) -> Option<Global> {
        if file.types.is_function(self.ty) {
            return None;
        }
        let Linking { symbol, alias, .. } = self.linking;
        let linkage = match &self.initial {
            _ if symbol.is_static => Linkage::Static,
            None if self.is_extern || alias.is_some() => Linkage::Declared,
            Some(_) => Linkage::Strong,
            None => Linkage::Weak,
        };
        let ty = match file.types.as_array(self.ty) {
            Some((element, Length::Unknown)) if linkage == Linkage::Static => {
                file.types.array(element, Length::Fixed(1))
            }
            _ => self.ty,
        };
        Some(Global {
            name: symbol.name,
            linkage,
            ty: file.lower(ty),
            is_thread_local: self.is_thread_local,
            is_const: is_constant(ty),
            in_system_header: file.words[self.token as usize].in_system_header,
            is_hidden: false,
            section: None,
            initial: self.initial.clone().unwrap_or_default(),
        })
    }
}
