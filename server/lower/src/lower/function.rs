//! A whole function: its parameters, its body and its end.

use std::sync::Arc;

use racelens_ir::{Function, Op, Type};
use rustc_hash::FxHashMap;

use super::declarator::own_parameters;
use super::specifier::specifiers_of;
use super::{Lowerer, Notes, Term};
use crate::file_scope::FileScope;
use crate::items::ItemId;
use crate::normalise::{Form, Normalised, Normaliser, Note};
use crate::places::{Census, Tokens};
use crate::tree::{Kind, Node, Syntax};
use crate::types::{Shape, Ty};

pub struct Body {
    pub function: Arc<Function>,
    /// By node, numbered in the whole unit.
    pub places: Vec<Tokens>,
    pub census: Census,
    pub notes: Notes,
    /// The result holds the value of a `__LINE__`.
    pub reads_line: bool,
}

/// Lowers the item that defines the function whose name is at `token`.
pub fn lower_function(
    file: &mut FileScope,
    id: ItemId,
    token: u32,
    parse: impl FnOnce(Normalised) -> Syntax,
) -> Body {
    let (words, items) = (file.words, file.items);
    let (item, name) = (&items.items[id as usize], words[token as usize].text);
    let head = file.evaluated(id).and_then(|head| Some(head.declared.last()?.ty));
    let returns = match head.map(|ty| file.types.shape(ty)) {
        Some(Shape::Function { returns, .. }) => returns,
        _ => Ty::UNKNOWN,
    };
    let mut lowerer = Lowerer::new(file, id);
    lowerer.function = Some((name, returns));
    let mut pointees = Vec::new();
    match Normaliser::render(words, item.tokens, &|name| items.class(name, id), Form::Function) {
        Ok(text) => {
            let syntax = parse(text);
            pointees = lowerer.scoped(|this| this.definition(syntax.block(), token));
        }
        Err(error) => {
            // An error at the first token blames the one before, and splitting the items reported it.
            lowerer.has_failed |= error.token < item.tokens.first;
            lowerer.fail(error.token.max(item.tokens.first), error.message);
        }
    }
    let end = Tokens::one(item.tokens.last);
    let value = (name == "main" && returns.is(Ty::INT)).then_some(Term::int(0).operand);
    lowerer.leave_function(value, end);
    lowerer.resolve_jumps();

    let Lowerer { mut code, mut notes, census, reads_line, .. } = lowerer;
    let (blocks, statics) = (code.take_blocks(), std::mem::take(&mut notes.statics));
    code.nodes.shrink_to_fit();
    let function = Function {
        name,
        parameters: pointees.len() as u32,
        pointees,
        locals: code.locals,
        statics,
        nodes: code.nodes,
        blocks,
    };
    Body { function: Arc::new(function), places: code.places, census, notes, reads_line }
}

impl Lowerer<'_, '_> {
    /// Returns what each parameter points to.
    fn definition(&mut self, parts: Node, name: u32) -> Vec<Option<Type>> {
        let head = parts.child(0);
        let list = own_parameters(head.child(1)).filter(|_| head.kind() == Kind::Declaration);
        let body = parts.children().last().filter(|body| body.kind() == Kind::Block);
        let is_sound =
            parts.children().all(|it| it.kind() == Kind::Declaration || Some(it) == body);
        let (Some(list), Some(body), true) = (list, body, is_sound) else {
            self.fail(name, "syntax error: this function cannot be read as C");
            return Vec::new();
        };
        let mut old_style = FxHashMap::default();
        for declaration in parts.children().skip(1) {
            let Some(specifiers) = specifiers_of(declaration) else { continue };
            let base = self.base_type(declaration);
            for part in declaration.children().skip(1) {
                let declarator = self.declarator(base, part, specifiers);
                let Some(token) = declarator.name else { continue };
                old_style.insert(self.text(token), declarator.ty);
            }
        }
        let mut pointees = Vec::new();
        for parameter in list.children().filter(|it| it.kind() != Kind::Variadic) {
            let declarator = self.sole_declarator(parameter);
            let declared = declarator.name.and_then(|token| old_style.get(&self.text(token)));
            let ty = self.file.types.adjusted(declared.copied().unwrap_or(declarator.ty));
            if ty.is(Ty::VOID) {
                continue;
            }
            let (place, at) = match declarator.name {
                Some(token) => (self.local(token, ty), Tokens::one(token)),
                None => (self.temporary(ty), parameter.tokens()),
            };
            let place = self.passed_member(ty).map_or(place, |index| self.field(place, index, at));
            let ty = place.ty;
            // Without a prototype, callers pass the promoted type.
            let is_promoted = matches!(parameter.note(), Some(Note::Absent(_)));
            let passed = if is_promoted { self.file.types.promoted(ty) } else { ty.unqualified() };
            let op = Op::Parameter { index: pointees.len() as u32, ty: self.file.lower(passed) };
            let value = Term::value(self.emit(op, at), passed);
            self.assign(Term { ty: ty.unqualified(), ..place }, value, at);
            pointees.push(self.file.lower_pointee(ty));
        }
        self.block(body, false);
        pointees
    }
}
