//! Names, literals, and the operators that lead to places.

use racelens_ir::{BinaryOp, Name, Op, Operand, Symbol};
use smallvec::SmallVec;

use super::{Lowerer, Need, Term};
use crate::file_scope::Entity;
use crate::literal::{self, Number};
use crate::places::Tokens;
use crate::tree::{Kind, Node};
use crate::types::{Length, Qualifiers, Shape, Ty};
use crate::word::Key;

impl Lowerer<'_, '_> {
    pub(super) fn expression(&mut self, node: Node) -> Term {
        let node = node.unparenthesised();
        if matches!(node.kind(), Kind::Primary | Kind::Name) {
            return self.primary(node.head());
        }
        self.nested(node, |this| match node.kind() {
            Kind::Parentheses => this.statement_expression(node.child(0)),
            Kind::Prefix => this.prefix(node),
            Kind::Postfix => this.postfix(node),
            Kind::Subscript => this.subscript(node),
            Kind::Call => this.call(node),
            Kind::Cast if !node.child(1).is_absent() => this.cast(node),
            Kind::CompoundLiteral => this.compound_literal(node),
            Kind::Binary => this.binary_expression(node),
            Kind::Conditional => this.conditional(node),
            Kind::Assignment => this.assignment(node),
            Kind::Comma => {
                let last = this.up_to_last(node);
                this.value(last)
            }
            _ => this.unreadable(node),
        })
    }

    /// Evaluates all operands of a comma but the last, and returns that.
    pub(super) fn up_to_last<'s>(&mut self, mut node: Node<'s>) -> Node<'s> {
        while node.kind() == Kind::Comma {
            self.effect(node.child(0));
            node = node.child(1);
        }
        node
    }

    /// Evaluates an expression whose value is not used.
    pub(super) fn effect(&mut self, node: Node) {
        let node = node.unparenthesised();
        match node.kind() {
            Kind::Binary if self.is_logical(node) => {
                let after = self.code.new_block();
                self.condition(node, after, after);
                self.code.current = after;
            }
            _ => _ = self.value(node),
        }
    }

    fn primary(&mut self, tokens: Tokens) -> Term {
        let (token, text) = (tokens.first, self.text(tokens.first));
        match self.key(token) {
            Key::Name => self.identifier(token),
            Key::Line if self.need != Need::Constant => Term::value(Operand::Opaque, Ty::INT),
            key @ (Key::Number | Key::Line) => {
                self.reads_line |= key == Key::Line;
                match literal::number(&text, &mut self.file.types) {
                    Some(Number::Integer(value, ty)) => self.number(value.into(), ty),
                    Some(Number::Floating(real, ty)) => self.floating(real, ty),
                    None => self.fail(token, "syntax error: this is not a valid number"),
                }
            }
            Key::Character => {
                let (value, ty) = literal::character(&text, &mut self.file.types);
                self.number(value, ty)
            }
            Key::String => self.string(tokens),
            Key::AndAnd => self.label_address(tokens.last),
            _ => self.fail(token, "syntax error: expected an expression"),
        }
    }

    pub(super) fn number(&self, value: i128, ty: Ty) -> Term {
        self.typed_constant(value, ty).unwrap_or(Term::value(Operand::Opaque, ty))
    }

    fn string(&mut self, tokens: Tokens) -> Term {
        let words = &self.file.words[tokens.first as usize..=tokens.last as usize];
        let types = &mut self.file.types;
        let wide = words.iter().find_map(|word| literal::wide_element(&word.text, types));
        let (element, mut length) = (wide.unwrap_or(Ty::CHAR), 1);
        for word in words {
            literal::code_units(&word.text, types.scalar_size(element), |_| length += 1);
        }
        Term::place(Operand::Literal, types.array(element, Length::Fixed(length)))
    }

    pub(super) fn identifier(&mut self, token: u32) -> Term {
        let name = self.text(token);
        match self.lookup(name) {
            Some(Entity::Enumerator { value, ty }) => Term::value(value, ty),
            Some(Entity::Object { address, ty }) => {
                if let Operand::Global(symbol) = address {
                    self.notes.uses.push(symbol);
                }
                Term::place(address, ty)
            }
            Some(Entity::Function { symbol, ty, .. }) => self.designator(symbol, ty),
            Some(Entity::Typedef(_)) => {
                self.fail(token, format!("syntax error: `{name}` is a type"))
            }
            None => self.predefined(token, name),
        }
    }

    pub(super) fn designator(&mut self, symbol: Symbol, ty: Ty) -> Term {
        self.notes.uses.push(symbol);
        Term::place(Operand::Function(symbol), ty)
    }

    fn predefined(&mut self, token: u32, name: Name) -> Term {
        let is_c23 = self.file.types.language.standard >= 2023;
        match name.as_str() {
            "__func__" | "__FUNCTION__" | "__PRETTY_FUNCTION__" => {
                let length = self.function.map_or(0, |(name, _)| name.len() as u64) + 1;
                let element = Ty::CHAR.qualified(Qualifiers::CONST);
                Term::place(Operand::Literal, self.file.types.array(element, Length::Fixed(length)))
            }
            "true" | "false" if is_c23 => self.number((name == "true").into(), Ty::BOOL),
            "nullptr" if is_c23 => Term::value(Operand::Int(0), Ty::VOID_POINTER),
            text if text.starts_with("__builtin_") => {
                let (ty, _) = self.implicit_declaration(name);
                self.designator(Symbol { name, is_static: false }, ty)
            }
            _ => self.fail(token, format!("`{name}` is not declared")),
        }
    }

    fn prefix(&mut self, node: Node) -> Term {
        let (operand, at) = (node.child(0), node.tokens());
        match self.key(node.head().first) {
            Key::Star => {
                self.census.dereferences += 1;
                let pointer = self.value(operand);
                self.dereference(pointer, at)
            }
            Key::Amp => {
                let place = self.expression(operand);
                if !place.is_place || place.bits.is_some() {
                    return self.mismatch(&[place], at, "this has no address");
                }
                Term::value(place.operand, self.file.types.pointer(place.ty))
            }
            Key::Not if self.is_logical(operand.unparenthesised()) => self.truth_value(node),
            Key::Increment => self.increment(operand, BinaryOp::Add, false),
            Key::Decrement => self.increment(operand, BinaryOp::Sub, false),
            Key::Sizeof => {
                let ty = self.type_of(operand);
                match self.file.size(ty) {
                    Some(size) => self.number(size.into(), Ty::SIZE),
                    None if self.file.is_variable_length(ty) => {
                        if operand.as_type_operand().is_none() {
                            self.uncounted(|this| this.expression(operand));
                        }
                        Term::value(Operand::Opaque, Ty::SIZE)
                    }
                    None => {
                        let operand = Term::value(Operand::Opaque, ty);
                        self.mismatch(&[operand], at, "the operand has an incomplete type");
                        Term::value(Operand::Opaque, Ty::SIZE)
                    }
                }
            }
            Key::Alignof => {
                let ty = self.type_of(operand);
                // A declaration can ask for more alignment than its type has.
                if self.need == Need::Code && operand.as_type_operand().is_none() {
                    return Term::value(Operand::Opaque, Ty::SIZE);
                }
                let alignment = self.file.alignment(ty);
                self.number(alignment.into(), Ty::SIZE)
            }
            key @ (Key::Real | Key::Imag) => {
                let whole = self.expression(operand);
                match self.file.types.shape(whole.ty) {
                    Shape::Complex(part) => {
                        self.lane(whole, part, Term::int((key == Key::Imag).into()), at)
                    }
                    _ if key == Key::Real => whole,
                    _ => Term { operand: Operand::Opaque, ..self.rvalue(whole, at) },
                }
            }
            key => {
                let value = self.value(operand);
                self.unary(key, value, at)
            }
        }
    }

    pub(super) fn dereference(&mut self, pointer: Term, at: Tokens) -> Term {
        match self.file.types.pointee(pointer.ty) {
            Some(ty) => Term::place(pointer.operand, ty),
            None => self.mismatch(&[pointer], at, "this is not a pointer"),
        }
    }

    /// A part of a vector or of a complex number.
    fn lane(&mut self, whole: Term, part: Ty, index: Term, at: Tokens) -> Term {
        if !whole.is_place {
            return Term::value(Operand::Opaque, part);
        }
        let types = &mut self.file.types;
        let (from, to) = (types.pointer(whole.ty), types.pointer(part));
        let first = self.convert(Term::value(whole.operand, from), to, at);
        Term::place(self.step(first, index, false, at).operand, part)
    }

    fn subscript(&mut self, node: Node) -> Term {
        self.census.dereferences += 1;
        let (base, at) = (self.expression(node.child(0)), node.tokens());
        if let Shape::Vector { element, .. } = self.file.types.shape(base.ty) {
            let index = self.value(node.child(1));
            return self.lane(base, element, index, at);
        }
        let base = self.rvalue(base, node.child(0).tokens());
        let index = self.value(node.child(1));
        let pointer = self.binary(BinaryOp::Add, base, index, at);
        self.dereference(pointer, at)
    }

    fn postfix(&mut self, node: Node) -> Term {
        let (operand, at) = (node.child(0), node.tokens());
        let record = match self.key(operand.next_token()) {
            Key::Increment => return self.increment(operand, BinaryOp::Add, true),
            Key::Decrement => return self.increment(operand, BinaryOp::Sub, true),
            Key::Arrow => {
                self.census.dereferences += 1;
                let pointer = self.value(operand);
                self.dereference(pointer, at)
            }
            _ => {
                let record = self.expression(operand);
                self.in_memory(record, operand.tokens())
            }
        };
        self.member(record, at.last, at)
    }

    /// The member whose name is at `token`.
    pub(super) fn member(&mut self, record: Term, token: u32, at: Tokens) -> Term {
        let Some(path) = self.member_path(record.ty, token) else { return Term::UNKNOWN };
        path.into_iter().fold(record, |record, index| self.field(record, index as u32, at))
    }

    /// The way to a member, through any anonymous ones. It fails if there is none.
    pub(super) fn member_path(&mut self, mut ty: Ty, token: u32) -> Option<SmallVec<[u64; 2]>> {
        let (name, mut path) = (self.text(token), SmallVec::new());
        while let Some(layout) = self.file.layout(ty)
            && let Some(&index) = layout.by_name.get(&name)
        {
            path.push(index.into());
            if layout.lowered.as_record()?.fields[index as usize].name.is_some() {
                return Some(path);
            }
            ty = layout.members[index as usize].ty;
        }
        let (record, message) =
            (Term::value(Operand::Opaque, ty), format!("no member is named `{name}`"));
        self.mismatch(&[record], Tokens::one(token), &message);
        None
    }

    pub(super) fn field(&mut self, record: Term, field: u32, at: Tokens) -> Term {
        let Some(layout) = self.file.layout(record.ty) else { return Term::UNKNOWN };
        let member = layout.members[field as usize];
        let address = match record.operand {
            Operand::Int(base) => Operand::Int(base.wrapping_add(member.offset as i64)),
            base => self.emit(Op::Member { base, record: layout.lowered, field }, at),
        };
        let mut ty = member.ty;
        for qualifier in [Qualifiers::CONST, Qualifiers::VOLATILE] {
            if record.ty.qualifiers.has(qualifier) {
                ty = ty.qualified(qualifier);
            }
        }
        Term { bits: member.bits, ..Term::place(address, ty) }
    }
}
