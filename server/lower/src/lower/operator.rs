//! Arithmetic, comparison and assignment.

use racelens_ir::{BinaryOp, Op, Operand, Order, Update};

use super::convert::implied_order;
use super::{Lowerer, Need, Term, constant};
use crate::places::Tokens;
use crate::tree::Node;
use crate::types::{Shape, Ty};
use crate::word::Key;

fn operation(key: Key) -> Option<BinaryOp> {
    Some(match key {
        Key::Plus | Key::PlusAssign => BinaryOp::Add,
        Key::Minus | Key::MinusAssign => BinaryOp::Sub,
        Key::Star | Key::StarAssign => BinaryOp::Mul,
        Key::Slash | Key::SlashAssign => BinaryOp::Div,
        Key::Percent | Key::PercentAssign => BinaryOp::Rem,
        Key::Shl | Key::ShlAssign => BinaryOp::Shl,
        Key::Shr | Key::ShrAssign => BinaryOp::Shr,
        Key::Amp | Key::AmpAssign => BinaryOp::And,
        Key::Bar | Key::BarAssign => BinaryOp::Or,
        Key::Caret | Key::CaretAssign => BinaryOp::Xor,
        Key::Eq => BinaryOp::Eq,
        Key::Ne => BinaryOp::Ne,
        Key::Lt => BinaryOp::Lt,
        Key::Le => BinaryOp::Le,
        Key::Gt => BinaryOp::Gt,
        Key::Ge => BinaryOp::Ge,
        _ => return None,
    })
}

fn is_comparison(op: BinaryOp) -> bool {
    constant::compare(op, 0, 0).is_some()
}

const WRONG_OPERANDS: &str = "the operands have the wrong types";

impl Lowerer<'_, '_> {
    /// The operator after the first operand.
    pub(super) fn operator(&self, node: Node) -> Key {
        self.key(node.child(0).next_token())
    }

    pub(super) fn binary_expression(&mut self, node: Node) -> Term {
        match operation(self.operator(node)) {
            Some(op) => {
                let (left, right) = (self.value(node.child(0)), self.value(node.child(1)));
                self.binary(op, left, right, node.tokens())
            }
            None if self.is_logical(node) => self.truth_value(node),
            None => self.unreadable(node),
        }
    }

    pub(super) fn unary(&mut self, key: Key, value: Term, at: Tokens) -> Term {
        match key {
            Key::Not => match self.truth(value) {
                Some(truth) => Term::int((!truth).into()),
                None => self.binary(BinaryOp::Eq, value, Term::int(0), at),
            },
            Key::Minus => self.binary(BinaryOp::Sub, Term::int(0), value, at),
            Key::Tilde => self.binary(BinaryOp::Xor, value, Term::int(-1), at),
            _ => self.promote(value, at),
        }
    }

    pub(super) fn binary(&mut self, op: BinaryOp, left: Term, right: Term, at: Tokens) -> Term {
        let types = &mut self.file.types;
        if !types.is_arithmetic(left.ty) || !types.is_arithmetic(right.ty) {
            return self.pointer_operation(op, left, right, at);
        }
        let is_shift = matches!(op, BinaryOp::Shl | BinaryOp::Shr)
            && types.as_int(left.ty).and(types.as_int(right.ty)).is_some();
        let (ty, right_ty) = match is_shift {
            true => (types.promoted(left.ty), types.promoted(right.ty)),
            false => (types.common(left.ty, right.ty), types.common(left.ty, right.ty)),
        };
        let result = match types.shape(ty) {
            Shape::Vector { element, size } if is_comparison(op) => {
                let element = types.int_of_size(types.scalar_size(element), true);
                types.intern(Shape::Vector { element, size })
            }
            _ if is_comparison(op) => Ty::INT,
            _ => ty,
        };
        let (left, right) = (self.convert(left, ty, at), self.convert(right, right_ty, at));
        match self.file.types.as_int(ty) {
            Some((size, _)) => self.apply(op, (left, right), size, result, at),
            None => self.floating_operation(op, left.real.zip(right.real), result),
        }
    }

    /// Folds or emits an operation on integers or pointers of `size` bytes.
    fn apply(&mut self, op: BinaryOp, both: (Term, Term), size: u8, ty: Ty, at: Tokens) -> Term {
        let known = both.0.constant().zip(both.1.constant());
        let folded = known.and_then(|(left, right)| constant::fold(op, left, right, size));
        if let Some(result) = folded.and_then(|value| self.typed_constant(value, ty)) {
            return result;
        }
        let op =
            Op::Binary { op, left: both.0.operand, right: both.1.operand, ty: self.file.lower(ty) };
        Term::value(self.emit(op, at), ty)
    }

    fn floating_operation(&mut self, op: BinaryOp, known: Option<(f64, f64)>, ty: Ty) -> Term {
        if let Some(truth) = known.and_then(|(left, right)| constant::compare(op, left, right)) {
            return Term::int(truth.into());
        }
        let real = known.and_then(|(left, right)| match op {
            BinaryOp::Add => Some(left + right),
            BinaryOp::Sub => Some(left - right),
            BinaryOp::Mul => Some(left * right),
            BinaryOp::Div => Some(left / right),
            _ => None,
        });
        self.floating(real, ty)
    }

    fn pointer_operation(&mut self, op: BinaryOp, left: Term, right: Term, at: Tokens) -> Term {
        let types = &self.file.types;
        let is_int = |term: Term| types.as_int(term.ty).is_some();
        match (op, types.pointee(left.ty), types.pointee(right.ty)) {
            (BinaryOp::Add | BinaryOp::Sub, Some(_), None) if is_int(right) => {
                self.step(left, right, op == BinaryOp::Sub, at)
            }
            (BinaryOp::Add, None, Some(_)) if is_int(left) => self.step(right, left, false, at),
            (BinaryOp::Sub, Some(element), Some(_)) => self.distance(left, right, element, at),
            (_, Some(_), Some(_)) if is_comparison(op) => {
                self.compare_pointers(op, left, right, at)
            }
            (_, Some(_), None) if is_comparison(op) && is_int(right) => {
                let right = self.convert(right, left.ty, at);
                self.compare_pointers(op, left, right, at)
            }
            (_, None, Some(_)) if is_comparison(op) && is_int(left) => {
                let left = self.convert(left, right.ty, at);
                self.compare_pointers(op, left, right, at)
            }
            _ => self.mismatch(&[left, right], at, WRONG_OPERANDS),
        }
    }

    /// Addresses are unsigned, though the IR writes `(void *)-1` as -1.
    fn compare_pointers(&mut self, op: BinaryOp, left: Term, right: Term, at: Tokens) -> Term {
        let known = left.constant().zip(right.constant());
        match known.and_then(|(left, right)| constant::compare(op, left as u64, right as u64)) {
            Some(truth) => Term::int(truth.into()),
            None => self.apply(op, (left, right), 8, Ty::INT, at),
        }
    }

    fn distance(&mut self, left: Term, right: Term, element: Ty, at: Tokens) -> Term {
        let is_folded = self.need != Need::Code || left.constant().is_some();
        if is_folded
            && let (Some(to), Some(from)) =
                (self.address(left.operand), self.address(right.operand))
            && let Some(size @ 1..) = self.file.size(element)
        {
            let is_same =
                to.base == from.base && !matches!(to.base, Operand::Literal | Operand::Opaque);
            let bases = constant::integer(to.base).zip(constant::integer(from.base));
            if let Some(apart) = bases.map(|(to, from)| to - from).or(is_same.then_some(0)) {
                let bytes = apart + i128::from(to.offset) - i128::from(from.offset);
                return self.number(bytes / i128::from(size), Ty::LONG);
            }
        }
        self.apply(BinaryOp::Distance, (left, right), 8, Ty::LONG, at)
    }

    pub(super) fn step(&mut self, pointer: Term, index: Term, backwards: bool, at: Tokens) -> Term {
        let element = self.file.types.pointee(pointer.ty).unwrap_or(Ty::UNKNOWN);
        let size = self.file.size(element).and_then(|size| i64::try_from(size).ok()).unwrap_or(0);
        let scale = if backwards { -size } else { size };
        let address = match (pointer.operand, index.constant()) {
            (Operand::Int(base), Some(index)) if scale != 0 => {
                Operand::Int(base.wrapping_add((index as i64).wrapping_mul(scale)))
            }
            (base, _) => self.emit(Op::Step { base, index: index.operand, scale }, at),
        };
        Term::value(address, pointer.ty)
    }

    fn target(&mut self, node: Node) -> Option<Term> {
        self.census.assignments += 1;
        let place = self.expression(node);
        let types = &self.file.types;
        if !place.is_place || types.as_array(place.ty).is_some() || types.is_function(place.ty) {
            self.mismatch(&[place], node.tokens(), "this cannot be assigned to");
            return None;
        }
        Some(place)
    }

    pub(super) fn assignment(&mut self, node: Node) -> Term {
        let (place, value) = (self.target(node.child(0)), self.value(node.child(1)));
        let (Some(place), at) = (place, node.child(0).tokens()) else { return Term::UNKNOWN };
        match operation(self.operator(node)) {
            Some(op) => self.modify(place, op, value, at).1,
            None => self.assign(place, value, at),
        }
    }

    pub(super) fn increment(&mut self, operand: Node, op: BinaryOp, gives_old: bool) -> Term {
        let Some(place) = self.target(operand) else { return Term::UNKNOWN };
        let (old, new) = self.modify(place, op, Term::int(1), operand.tokens());
        if gives_old { old } else { new }
    }

    /// Returns the old value and the new one.
    fn modify(&mut self, place: Term, op: BinaryOp, value: Term, at: Tokens) -> (Term, Term) {
        if let Some(order) = implied_order(place) {
            return self.modify_atomically(place, op, value, order, at);
        }
        let old = self.load(place, None, at);
        let new = self.binary(op, old, value, at);
        (old, self.assign(place, new, at))
    }

    fn modify_atomically(
        &mut self,
        place: Term,
        op: BinaryOp,
        value: Term,
        order: Order,
        at: Tokens,
    ) -> (Term, Term) {
        let types = &self.file.types;
        // These give the same result in the type of the object as in the common type.
        let wraps = !matches!(op, BinaryOp::Div | BinaryOp::Rem | BinaryOp::Shl | BinaryOp::Shr);
        let is_plain = wraps
            && !place.ty.is(Ty::BOOL)
            && types.as_int(place.ty).and(types.as_int(value.ty)).is_some();
        let old = if let Some(element) = types.pointee(place.ty) {
            let size =
                self.file.size(element).map_or(Operand::Opaque, |it| Operand::Int(it as i64));
            let bytes = self.binary(BinaryOp::Mul, value, Term::value(size, Ty::LONG), at);
            self.update(place, Update::Apply(op), bytes, order, at)
        } else if is_plain {
            let value = self.convert(value, place.ty, at);
            self.update(place, Update::Apply(op), value, order, at)
        } else {
            self.update(place, Update::Other, value, order, at)
        };
        let new = self.binary(op, old, value, at);
        (old, self.convert(new, place.ty, at))
    }
}
