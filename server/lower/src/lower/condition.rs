//! `&&`, `||`, `!` and `?:` as control flow.

use racelens_ir::{BlockId, Exit, Operand};

use super::{Lowerer, Term};
use crate::places::Tokens;
use crate::tree::{Kind, Node};
use crate::types::Ty;
use crate::word::Key;

impl Lowerer<'_, '_> {
    pub(super) fn is_logical(&self, node: Node) -> bool {
        node.kind() == Kind::Binary && matches!(self.operator(node), Key::AndAnd | Key::OrOr)
    }

    pub(super) fn truth(&self, value: Term) -> Option<bool> {
        match value.operand {
            Operand::Literal => Some(true),
            _ => value.constant().map(|it| it != 0).or(value.real.map(|it| it != 0.0)),
        }
    }

    /// Ends the current block with jumps to the two targets. Returns the truth of the condition
    /// if it is always the same.
    pub(super) fn condition(&mut self, node: Node, then: BlockId, other: BlockId) -> Option<bool> {
        let mut known = None;
        self.nested(node, |this| {
            known = Some(this.branches(node.unparenthesised(), then, other));
            Term::VOID
        });
        if known.is_none() {
            self.code.exit(Exit::Any(vec![then, other]));
        }
        known.flatten()
    }

    fn branches(&mut self, node: Node, then: BlockId, other: BlockId) -> Option<bool> {
        match node.kind() {
            Kind::Prefix if self.key(node.head().first) == Key::Not => {
                self.condition(node.child(0), other, then).map(|truth| !truth)
            }
            Kind::Binary if self.is_logical(node) => {
                let (left, right) = (node.child(0), node.child(1));
                let (decides, rest) = (self.operator(node) == Key::OrOr, self.code.new_block());
                let first = match decides {
                    true if self.is_assertion_failure(right) => {
                        self.assertion(left, then, rest, node.tokens())
                    }
                    true => self.condition(left, then, rest),
                    false => self.condition(left, rest, other),
                };
                self.code.current = rest;
                match (first, self.condition(right, then, other)) {
                    (Some(first), _) if first == decides => Some(decides),
                    (None, second) => second.filter(|&second| second == decides),
                    (_, second) => second,
                }
            }
            Kind::Conditional if node.children().count() == 3 && !self.has_failing_arm(node) => {
                let arms = [self.code.new_block(), self.code.new_block()];
                let chosen = self.condition(node.child(0), arms[0], arms[1]);
                let [first, second] = [0, 1].map(|arm| {
                    self.code.current = arms[arm];
                    self.condition(node.child(arm + 1), then, other)
                });
                if chosen? { first } else { second }
            }
            Kind::Comma => {
                let last = self.up_to_last(node);
                self.condition(last, then, other)
            }
            Kind::Call if self.callee_name(node).is_some_and(|it| it == "__builtin_expect") => {
                self.census.calls += 1;
                node.child(1).children().skip(1).for_each(|hint| self.effect(hint));
                self.condition(node.child(1).child(0), then, other)
            }
            _ => {
                let value = self.value(node);
                self.branch(value, then, other, node.tokens())
            }
        }
    }

    fn branch(&mut self, value: Term, then: BlockId, other: BlockId, at: Tokens) -> Option<bool> {
        let mut condition = value.operand;
        if !self.file.types.is_arithmetic(value.ty) && self.file.types.pointee(value.ty).is_none() {
            condition = self.mismatch(&[value], at, "this is not a condition").operand;
        }
        let known = self.truth(value);
        self.code.exit(match known {
            Some(truth) => Exit::Goto(if truth { then } else { other }),
            None if then == other => Exit::Goto(then),
            None => Exit::Branch { condition, then, otherwise: other },
        });
        known
    }

    /// A condition as 0 or 1.
    pub(super) fn truth_value(&mut self, node: Node) -> Term {
        let arms = [self.code.new_block(), self.code.new_block()];
        let known = self.condition(node, arms[0], arms[1]);
        self.join(known, [(arms[0], Term::int(1)), (arms[1], Term::int(0))], Ty::INT, node.tokens())
    }

    fn has_failing_arm(&self, conditional: Node) -> bool {
        conditional.children().skip(1).any(|arm| self.is_assertion_failure(arm))
    }

    pub(super) fn conditional(&mut self, node: Node) -> Term {
        let (then, other, at) = (self.code.new_block(), self.code.new_block(), node.tokens());
        let (known, first, last) = if let Some(last) = node.children().nth(2) {
            let known = self.choice(node, then, other);
            self.code.current = then;
            (known, self.value(node.child(1)), last)
        } else {
            let value = self.value(node.child(0));
            let known = self.branch(value, then, other, at);
            self.code.current = then;
            (known, value, node.child(1))
        };
        let first = (std::mem::replace(&mut self.code.current, other), first);
        let second = self.value(last);
        let ty = self.type_of_choice(first.1, second);
        self.join(known, [first, (self.code.current, second)], ty, at)
    }

    fn type_of_choice(&mut self, first: Term, second: Term) -> Ty {
        let types = &mut self.file.types;
        let is_null = |term: Term| term.constant() == Some(0) && term.ty.is(Ty::VOID_POINTER);
        match (types.pointee(first.ty), types.pointee(second.ty)) {
            _ if first.ty.is(Ty::VOID) || second.ty.is(Ty::VOID) => Ty::VOID,
            (Some(_), Some(_)) if is_null(first) => second.ty,
            (Some(_), Some(_)) if is_null(second) => first.ty,
            (Some(a), Some(b)) => {
                let is_same = types.compatible(a.unqualified(), b.unqualified());
                let to = if is_same { types.composite(a, b) } else { Ty::VOID };
                types.pointer(to.qualified(a.qualifiers).qualified(b.qualifiers))
            }
            (Some(_), None) => first.ty,
            (None, Some(_)) => second.ty,
            (None, None) => types.common(first.ty, second.ty),
        }
    }

    /// Ends two open blocks, and goes on with the value of whichever ran.
    fn join(
        &mut self,
        known: Option<bool>,
        arms: [(BlockId, Term); 2],
        ty: Ty,
        at: Tokens,
    ) -> Term {
        if let Some(truth) = known {
            let (taken, value) = arms[usize::from(!truth)];
            self.code.current = taken;
            return self.convert(value, ty, at);
        }
        let (after, result) =
            (self.code.new_block(), (!ty.is(Ty::VOID)).then(|| self.temporary(ty)));
        for (block, value) in arms {
            self.code.current = block;
            if let Some(result) = result {
                self.assign(result, value, at);
            }
            self.code.enter(after);
        }
        let origin = arms[0].1.origin.filter(|_| arms[0].1.origin == arms[1].1.origin);
        result.map_or(Term::VOID, |result| Term { origin, ..self.rvalue(result, at) })
    }
}
