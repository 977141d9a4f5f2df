//! The types that specifiers name, with the bodies of records and enumerations.

use std::rc::Rc;

use racelens_ir::{Name, Operand};

use super::declarator::Attributes;
use super::{Lowerer, Need, constant};
use crate::file_scope::{Entity, record_name};
use crate::layout::{Declared, Layout, Rules};
use crate::limits;
use crate::normalise::{AttributeKind, Base, Basic, Note, Specifiers, Storage, Tagged};
use crate::places::DeclarationKind;
use crate::tree::{Kind, Node};
use crate::types::{Rank, Record, Shape, Ty};
use crate::word::Key;

pub(super) fn specifiers_of(declaration: Node<'_>) -> Option<&Specifiers> {
    match declaration.note() {
        Some(Note::Specifiers(specifiers)) if declaration.kind() == Kind::Declaration => {
            Some(specifiers)
        }
        _ => None,
    }
}

impl Lowerer<'_, '_> {
    /// The type that the specifiers of a declaration give.
    pub(super) fn base_type(&mut self, declaration: Node) -> Ty {
        match (specifiers_of(declaration), declaration.note()) {
            (Some(specifiers), _) => limits::with_stack(|| self.specified(specifiers, declaration)),
            (_, Some(Note::Absent(_))) => Ty::INT,
            (_, Some(Note::Broken(error))) => self.fail(error.token, &error.message).ty,
            _ => self.unreadable(declaration).ty,
        }
    }

    fn specified(&mut self, specifiers: &Specifiers, declaration: Node) -> Ty {
        let mut ty = match specifiers.base {
            Base::Basic(basic) if specifiers.is_complex && basic == Basic::default() => Ty::DOUBLE,
            Base::Basic(basic) => self.basic(basic),
            Base::Named(token) => match self.lookup(self.text(token)) {
                Some(Entity::Typedef(ty)) => ty,
                _ => self.fail(token, format!("unknown type name `{}`", self.text(token))).ty,
            },
            Base::Typeof { operand, unqualified } => {
                let ty = self.with_operand(operand, Self::type_of).unwrap_or(Ty::UNKNOWN);
                if unqualified { ty.unqualified() } else { ty }
            }
            Base::Tagged(ref tagged) if tagged.keyword == Key::Enum => {
                self.enumeration(tagged, declaration)
            }
            Base::Tagged(ref tagged) => self.record(tagged, specifiers.storage, declaration),
            Base::Inferred => Ty::UNKNOWN,
        };
        if specifiers.is_complex
            && matches!(self.file.types.shape(ty), Shape::Int { .. } | Shape::Float { .. })
        {
            ty = self.file.types.intern(Shape::Complex(ty));
        }
        ty.qualified(specifiers.qualifiers)
    }

    /// The type of an operand that is a type, or an expression that is not evaluated.
    pub(super) fn type_of(&mut self, operand: Node) -> Ty {
        match operand.as_type_operand() {
            Some(name) => self.type_name(name),
            None => self.unevaluated(Need::Code, |this| this.expression(operand).ty),
        }
    }

    fn basic(&mut self, basic: Basic) -> Ty {
        let rank = match basic.keyword {
            Some(Key::Void) => return Ty::VOID,
            Some(Key::Bool) => return Ty::BOOL,
            Some(Key::Float) => return Ty::FLOAT,
            Some(Key::Double) if basic.longs == 0 => return Ty::DOUBLE,
            Some(Key::Double) => return self.file.types.long_double(),
            Some(Key::Char) if basic.signed.is_none() => return Ty::CHAR,
            Some(Key::Char) => Rank::Byte,
            Some(Key::Int128) => Rank::Int128,
            _ if basic.is_short => Rank::Short,
            _ if basic.longs == 0 => Rank::Int,
            _ if basic.longs == 1 => Rank::Long,
            _ => Rank::LongLong,
        };
        self.file.types.int(rank, basic.signed != Some(false))
    }

    fn enumeration(&mut self, tagged: &Tagged, declaration: Node) -> Ty {
        let tag = tagged.tag.map(|token| self.text(token));
        let fixed = tagged.underlying.as_ref().map(|it| self.specified(it, declaration));
        if !tagged.has_body {
            let known =
                tag.and_then(|tag| self.tags.get(tag).or_else(|| self.file.enumeration(tag)));
            return known.or(fixed).unwrap_or(Ty::UNSIGNED);
        }
        let (mut next, mut lowest, mut highest, mut wide) = (Some(0), 0, 0, Vec::new());
        for enumerator in declaration.child(0).child(0).children() {
            let given = enumerator.children().nth(1);
            let value = given.map_or(next, |given| self.required_constant(given));
            next = value.map(|value| value + 1);
            let known = value.unwrap_or(0);
            (lowest, highest) = (known.min(lowest), known.max(highest));
            let (name, value) = (self.name(enumerator), value.and_then(constant::operand));
            let value = value.unwrap_or(Operand::Opaque);
            let mut ty = Ty::INT;
            if i32::try_from(known).is_err() {
                ty = self.file.types.int_of_size(8, known < 0);
                wide.push((name, value));
            }
            self.declare(name, Entity::Enumerator { value, ty: fixed.unwrap_or(ty) });
        }
        let attributes = Attributes::new(&tagged.attributes, &[]);
        let is_small =
            attributes.has(AttributeKind::Packed) || self.file.types.language.short_enums;
        let signed = lowest < 0;
        let fits = |&size: &u8| {
            (is_small || size >= 4)
                && [lowest, highest].iter().all(|&it| constant::wrap(it, size, signed) == Some(it))
        };
        let size = [1, 2, 4].into_iter().find(fits).unwrap_or(8);
        let ty = fixed.unwrap_or_else(|| self.file.types.int_of_size(size.into(), signed));
        let ty = self.resized(ty, attributes);
        let ty = self.file.types.enumeration(ty);
        for (name, value) in wide {
            self.declare(name, Entity::Enumerator { value, ty });
        }
        if let Some(tag) = tag {
            self.tags.declare(tag, ty);
            if self.tags.depth() == 0 && self.file.defines_tag(tag) {
                self.file.define_enumeration(tag, ty);
            }
        }
        ty
    }

    fn record(&mut self, tagged: &Tagged, storage: Storage, declaration: Node) -> Ty {
        let is_union = tagged.keyword == Key::Union;
        let ty = match tagged.tag.map(|token| self.text(token)) {
            Some(tag) => {
                let stands_alone = tagged.tag.is_some_and(|it| self.key(it + 1) == Key::Semicolon);
                self.tagged_record(tag, is_union, tagged.has_body, stands_alone)
            }
            None => {
                let named = declaration.children().skip(1).find(|it| it.kind() == Kind::Name);
                let named = named.filter(|it| storage == Storage::Typedef && !it.is_absent());
                let name = named.map(|node| self.name(node));
                self.file.types.new_record(Record { name, is_union, item: None, layout: None })
            }
        };
        if tagged.has_body {
            self.complete(ty, tagged, declaration.child(0).child(0));
        }
        ty
    }

    fn tagged_record(&mut self, tag: Name, is_union: bool, has_body: bool, is_alone: bool) -> Ty {
        let is_local = self.tags.depth() > 0;
        let known = if has_body || is_alone && is_local {
            let inner = self.tags.get_in_innermost(tag);
            let is_own = !is_local && self.file.defines_tag(tag);
            let known = inner.or_else(|| is_own.then(|| self.file.record(tag, is_union)));
            known.filter(|&ty| {
                self.file.types.record(ty).is_some_and(|it| !has_body || it.layout.is_none())
            })
        } else {
            self.tags.get(tag).or_else(|| self.outer_record(tag, is_union))
        };
        known.unwrap_or_else(|| {
            let name = Some(record_name(tag, is_union));
            let ty =
                self.file.types.new_record(Record { name, is_union, item: None, layout: None });
            self.tags.declare(tag, ty);
            ty
        })
    }

    /// `None` for a tag that gets its only body later in this function.
    fn outer_record(&mut self, tag: Name, is_union: bool) -> Option<Ty> {
        if self.function.is_none() || self.file.items.tags.contains_key(&tag) {
            return Some(self.file.record(tag, is_union));
        }
        let (words, tokens) = (self.file.words, self.file.items.items[self.item as usize].tokens);
        let bodies = self.local_bodies.get_or_insert_with(|| {
            let pairs = words[tokens.first as usize..=tokens.last as usize].windows(2);
            pairs.filter(|pair| pair[1].key == Key::OpenBrace).map(|pair| pair[0].text).collect()
        });
        (!bodies.contains(&tag)).then(|| self.file.record(tag, is_union))
    }

    fn complete(&mut self, ty: Ty, tagged: &Tagged, body: Node) {
        let attributes = Attributes::new(&tagged.attributes, &[]);
        let name = self.file.types.record(ty).and_then(|record| record.name);
        let mut members = Vec::new();
        for declaration in body.children() {
            self.members(declaration, name, &mut members);
        }
        if attributes.has(AttributeKind::Packed) {
            members.iter_mut().for_each(|member| member.is_packed = true);
        }
        let pack = self.file.words[body.tokens().last as usize].pack.into();
        let (is_union, requested) = (tagged.keyword == Key::Union, self.alignment(attributes));
        let rules = Rules { name, is_union, requested: requested.unwrap_or(1), pack };
        let mut layout = Layout::new(&members, &rules);
        let fields = members.iter().filter(|it| it.name.is_some() || it.width.is_none());
        for (index, field) in (0..).zip(fields) {
            layout.depth = layout.depth.max(self.file.depth(field.ty) + 1);
            if let Some(inner) = self.file.layout(field.ty).filter(|_| field.name.is_none()) {
                for &name in inner.by_name.keys() {
                    layout.by_name.entry(name).or_insert(index);
                }
            }
        }
        // A record that was completed inside its own body keeps that layout.
        if let Some(record) = self.file.types.record(ty) {
            record.layout.get_or_insert(Rc::new(layout));
        }
    }

    fn members(&mut self, declaration: Node, record: Option<Name>, members: &mut Vec<Declared>) {
        self.has_failed = false;
        let noted = self.notes.declarations.len();
        let base = self.base_type(declaration);
        let Some(specifiers) = specifiers_of(declaration) else { return };
        let mut parts = declaration.children().skip(1).peekable();
        while let Some(part) = parts.next() {
            let declarator = self.declarator(base, part, specifiers);
            let width = parts.next_if(|it| it.kind() == Kind::Width).map(|it| it.child(0));
            let width = width.map(|width| self.required_constant(width).unwrap_or(1));
            if let Some(token) = declarator.name {
                self.note_declaration(token, DeclarationKind::Field { record });
            } else if width.is_none() {
                let is_untagged = matches!(&specifiers.base, Base::Tagged(it) if it.tag.is_none());
                let is_member = is_untagged || self.file.types.language.ms_extensions;
                if !is_member || !self.file.types.is_record(base) {
                    continue;
                }
                self.note_inner_fields(noted, base, record);
            }
            let mut ty = self.element_type(declarator.ty, part);
            if self.file.is_variable_length(ty) {
                ty = self.fail_at(part, "members of variable length are not analysed").ty;
            }
            let mut member = self.file.member(declarator.name.map(|it| self.text(it)), ty);
            if ty.is(Ty::UNKNOWN) {
                member.size = member.alignment;
            }
            member.requested = self.alignment(declarator.attributes).unwrap_or(1);
            member.is_packed = declarator.attributes.has(AttributeKind::Packed);
            member.width = width.map(|width| width.clamp(0, 128) as u8);
            members.push(member);
        }
    }

    /// Lists the members of an anonymous member, noted since `from`, for the record around it.
    fn note_inner_fields(&mut self, from: usize, inner: Ty, record: Option<Name>) {
        let Some(layout) = self.file.layout(inner).filter(|_| record.is_some()) else { return };
        let noted = self.notes.declarations[from..].iter();
        let fields = noted.filter(|(name, ..)| layout.by_name.contains_key(name));
        let kind = DeclarationKind::Field { record };
        let fields: Vec<_> = fields.map(|&(name, _, token)| (name, kind, token)).collect();
        self.notes.declarations.extend(fields);
    }

    /// Checks a type that becomes part of an aggregate.
    pub(super) fn element_type(&mut self, ty: Ty, at: Node) -> Ty {
        let types = &self.file.types;
        let is_object = !ty.is(Ty::VOID) && !types.is_function(ty);
        if !is_object || types.is_record(ty) && self.file.layout(ty).is_none() {
            return self.fail_at(at, "this member or element has an incomplete type").ty;
        }
        if self.file.size(ty).is_some_and(|size| size > limits::PART_BYTES) {
            return self.fail_at(at, "this member or element is too large").ty;
        }
        if self.file.depth(ty) >= limits::AGGREGATE_DEPTH {
            let message = format!("types are nested more than {} deep", limits::AGGREGATE_DEPTH);
            return self.fail_at(at, message).ty;
        }
        ty
    }
}
