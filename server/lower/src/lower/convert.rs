//! Loads, stores and conversions.

use racelens_ir::{Op, Operand, Order, Type, TypeKind};

use super::{Lowerer, Need, Term, constant};
use crate::places::Tokens;
use crate::tree::Node;
use crate::types::{Shape, Ty};

/// The order of an access to an `_Atomic` object through an operator.
pub(super) fn implied_order(place: Term) -> Option<Order> {
    place.ty.is_atomic().then_some(Order::AcquireRelease)
}

impl Lowerer<'_, '_> {
    pub(super) fn value(&mut self, node: Node) -> Term {
        let term = self.expression(node);
        if term.is_place { self.rvalue(term, node.tokens()) } else { term }
    }

    pub(super) fn rvalue(&mut self, term: Term, at: Tokens) -> Term {
        if !term.is_place {
            return term;
        }
        if let Some((element, _)) = self.file.types.as_array(term.ty) {
            let first = match term.operand {
                Operand::Literal | Operand::Int(_) => term.operand,
                base => {
                    let array = self.file.lower(term.ty);
                    self.emit(Op::Decay { base, array }, at)
                }
            };
            return Term::value(first, self.file.types.pointer(element));
        }
        match self.file.types.shape(term.ty) {
            Shape::Function { .. } => Term::value(term.operand, self.file.types.pointer(term.ty)),
            Shape::Void => Term::VOID,
            _ => self.load(term, implied_order(term), at),
        }
    }

    pub(super) fn load(&mut self, place: Term, order: Option<Order>, at: Tokens) -> Term {
        let ty = place.bits.map_or_else(|| self.file.lower(place.ty), |bits| bits.run);
        let pointee = self.file.lower_pointee(place.ty);
        let loaded = self.emit(Op::Load { address: place.operand, ty, pointee, order }, at);
        self.stored_value(place, loaded, at)
    }

    /// What a place holds as a value, which for a bit-field is part of its run.
    fn stored_value(&mut self, place: Term, value: Operand, at: Tokens) -> Term {
        let Some(bits) = place.bits else { return Term::value(value, place.ty.unqualified()) };
        let ty = if bits.width < 32 { Ty::INT } else { place.ty.unqualified() };
        let op = Op::Convert { value, from: bits.run, to: self.file.lower(ty), pointee: None };
        Term::value(self.emit(op, at), ty)
    }

    /// Stores a value that has the type of the place, and returns what was written.
    pub(super) fn store(
        &mut self,
        place: Term,
        value: Term,
        order: Option<Order>,
        at: Tokens,
    ) -> Operand {
        let (mut value, mut ty) = (value.operand, self.file.lower(place.ty));
        if let Some(bits) = place.bits {
            value = self.emit(Op::Convert { value, from: ty, to: bits.run, pointee: None }, at);
            ty = bits.run;
        }
        let pointee = self.file.lower_pointee(place.ty);
        self.emit(Op::Store { address: place.operand, value, ty, pointee, order }, at);
        value
    }

    /// Converts and stores, and gives the value of the assignment.
    pub(super) fn assign(&mut self, place: Term, value: Term, at: Tokens) -> Term {
        let value = self.convert(value, place.ty, at);
        let written = self.store(place, value, implied_order(place), at);
        self.stored_value(place, written, at)
    }

    /// Puts a value into a temporary, so that its parts have addresses.
    pub(super) fn in_memory(&mut self, term: Term, at: Tokens) -> Term {
        if term.is_place {
            return term;
        }
        let place = self.temporary(term.ty);
        self.store(place, term, None, at);
        place
    }

    /// An integer constant of a type, unless it is too wide for the IR.
    pub(super) fn typed_constant(&self, value: i128, ty: Ty) -> Option<Term> {
        let value = match self.file.types.shape(ty) {
            _ if ty.is(Ty::BOOL) => (value != 0).into(),
            Shape::Pointer(_) => (value as i64).into(),
            _ => self.file.types.as_int(ty).and_then(|it| constant::wrap(value, it.0, it.1))?,
        };
        Some(Term::value(constant::operand(value)?, ty.unqualified()))
    }

    pub(super) fn floating(&self, real: Option<f64>, ty: Ty) -> Term {
        let real = real.filter(|_| self.need == Need::Constant);
        let real = match self.file.types.shape(ty) {
            Shape::Float { size: 4, .. } => real.map(|real| (real as f32).into()),
            Shape::Float { .. } => real,
            _ => None,
        };
        Term { real, ..Term::value(Operand::Opaque, ty) }
    }

    pub(super) fn promote(&mut self, value: Term, at: Tokens) -> Term {
        self.convert(value, self.file.types.promoted(value.ty), at)
    }

    pub(super) fn convert(&mut self, value: Term, to: Ty, at: Tokens) -> Term {
        let to = to.unqualified();
        if value.ty.is(to) {
            return Term { ty: to, ..value };
        }
        let types = &self.file.types;
        match (types.shape(value.ty), types.shape(to)) {
            (_, Shape::Void) => return Term::VOID,
            (Shape::Unknown, _) | (_, Shape::Unknown) => {
                self.mismatch(&[Term::UNKNOWN], at, "");
                return Term::value(value.operand, to);
            }
            (Shape::Void | Shape::Record(_), _)
            | (_, Shape::Record(_) | Shape::Array { .. } | Shape::Function { .. }) => {
                self.fail(at.first, "this value has the wrong type");
                return Term::value(Operand::Opaque, to);
            }
            _ => {}
        }
        let is_number = types.is_arithmetic(to);
        let real =
            value.real.map(|it| if to.is(Ty::BOOL) { (it != 0.0).into() } else { it as i128 });
        let known = value.constant().or(real);
        if let Some(constant) = known.and_then(|it| self.typed_constant(it, to)) {
            return constant;
        }
        if is_number
            && (value.operand == Operand::Opaque || known.is_some() && types.as_int(to).is_none())
        {
            return self.floating(value.real.or(known.map(|it| it as f64)), to);
        }
        let is_untyped = types.pointee(to).is_some_and(|to| to.is(Ty::VOID));
        let origin = value.origin.or(types.pointee(value.ty)).filter(|_| is_untyped);
        let (from, lowered) = (self.file.lower(value.ty), self.file.lower(to));
        let pointee = self.file.lower_pointee(to);
        let is_same = from == lowered && pointee == self.file.lower_pointee(value.ty);
        if is_same {
            return Term { origin, ..Term::value(value.operand, to) };
        }
        let value = self.with_old_pointee(value, pointee, at);
        let operand = self.emit(Op::Convert { value, from, to: lowered, pointee }, at);
        Term { origin, ..Term::value(operand, to) }
    }

    /// Types in the IR have no pointees. So before a cast that may let pointers be seen as
    /// something else, or the reverse, a conversion that changes nothing names the old one.
    fn with_old_pointee(&mut self, value: Term, new: Option<Type>, at: Tokens) -> Operand {
        let old = value.origin.or(self.file.types.pointee(value.ty));
        let (Some(old), Some(new), Need::Code) = (old, new, self.need) else {
            return value.operand;
        };
        let old = self.file.lower(old);
        let is_number = |ty: Type| matches!(*ty, TypeKind::Int { size: 4.., .. });
        let is_pun = match new.is_pointer() {
            true => is_number(old) || old.is_aggregate(),
            false => is_number(new) && (old.is_pointer() || old.is_aggregate()),
        };
        if !is_pun {
            return value.operand;
        }
        let ty = self.file.lower(value.ty);
        self.emit(Op::Convert { value: value.operand, from: ty, to: ty, pointee: Some(old) }, at)
    }

    pub(super) fn cast(&mut self, node: Node) -> Term {
        self.census.casts += 1;
        let (to, at) = (self.type_name(node.child(0)), node.tokens());
        if to.is(Ty::VOID) {
            self.effect(node.child(1));
            return Term::VOID;
        }
        let value = self.value(node.child(1));
        let union = self.file.layout(to).filter(|layout| layout.is_union && !value.ty.is(to));
        let Some(union) = union else { return self.convert(value, to, at) };
        let fits = |ty: Ty| self.file.types.compatible(ty.unqualified(), value.ty.unqualified());
        let Some(index) = union.members.iter().position(|member| fits(member.ty)) else {
            return self.mismatch(&[value], at, "the union has no member of this type");
        };
        if self.need == Need::Initial {
            return Term { ty: to.unqualified(), ..value };
        }
        self.union_of(to, index as u32, value, at)
    }

    /// A union whose member number `index` has this value.
    pub(super) fn union_of(&mut self, union: Ty, index: u32, value: Term, at: Tokens) -> Term {
        let place = self.temporary(union);
        let member = self.field(place, index, at);
        self.assign(member, value, at);
        self.rvalue(place, at)
    }
}
