//! Statements.

use racelens_ir::{BlockId, Case, Exit, Op, Operand};

use super::jump::Switch;
use super::{Lowerer, Term};
use crate::normalise::Note;
use crate::tree::{Kind, Node};
use crate::types::Ty;
use crate::word::Key;

impl Lowerer<'_, '_> {
    /// With `gives_value` it is a statement expression, whose result is that of its last statement.
    pub(super) fn block(&mut self, node: Node, gives_value: bool) -> Term {
        self.in_scope(|this| {
            let (mut result, mut statements) = (Term::VOID, node.children().peekable());
            while let Some(statement) = statements.next() {
                let is_result = gives_value && statements.peek().is_none();
                match statement.children().next() {
                    Some(value) if is_result && statement.kind() == Kind::Expression => {
                        result = this.value(value);
                    }
                    _ => this.statement(statement),
                }
            }
            result
        })
    }

    fn in_scope(&mut self, lower: impl FnOnce(&mut Self) -> Term) -> Term {
        let outer = self.flow.pending;
        self.flow.local_labels.enter();
        let result = self.scoped(lower);
        self.flow.local_labels.leave();
        self.clean_up(self.flow.pending, outer);
        self.flow.pending = outer;
        result
    }

    fn mark(&mut self, node: Node) {
        self.has_failed = false;
        self.code.emit(Op::Statement, node.tokens());
    }

    fn statement(&mut self, node: Node) {
        self.nested(node, |this| {
            this.any_statement(node);
            Term::VOID
        });
    }

    fn any_statement(&mut self, node: Node) {
        let key = self.key(node.head().first);
        match node.kind() {
            Kind::Block => {
                self.block(node, false);
                return;
            }
            Kind::While if key == Key::Case => return self.case(node),
            Kind::Labelled => return self.labelled(node),
            Kind::Jump if key == Key::Label => {
                for token in (node.tokens().first + 1..node.tokens().last).step_by(2) {
                    self.flow.declare_label(self.text(token));
                }
                return;
            }
            Kind::Expression if node.children().next().is_none() => {
                if let Some(Note::Broken(error)) = node.note() {
                    self.has_failed = false;
                    self.fail(error.token, &error.message);
                }
                return;
            }
            _ => self.mark(node),
        }
        match node.kind() {
            Kind::Declaration => self.declaration(node),
            Kind::Expression => self.effect(node.child(0)),
            Kind::If => self.scoped(|this| this.if_statement(node)),
            Kind::While if key == Key::Switch => self.scoped(|this| this.switch(node)),
            Kind::While => self
                .scoped(|this| this.repeat_while(Some(node.child(0)), node.child(1), None, true)),
            Kind::Do => self.repeat_while(Some(node.child(1)), node.child(0), None, false),
            Kind::For => _ = self.in_scope(|this| this.for_loop(node)),
            Kind::Return if key == Key::Goto => {
                self.effect(node.child(0));
                self.go_to_any();
            }
            Kind::Return => self.return_statement(node),
            Kind::Jump if key == Key::Goto => self.go_to(node.child(0).head().first),
            Kind::Jump => {
                match if key == Key::Break { self.flow.on_break } else { self.flow.on_continue } {
                    Some(target) => self.jump(target),
                    None => {
                        _ = self.fail_at(node, format!("`{}` is outside a loop", self.name(node)))
                    }
                }
            }
            _ => _ = self.unreadable(node),
        }
    }

    fn if_statement(&mut self, node: Node) {
        let [then, other, after] = [(); 3].map(|()| self.code.new_block());
        self.choice(node, then, other);
        self.code.current = then;
        self.statement(node.child(1));
        self.code.exit(Exit::Goto(after));
        self.code.current = other;
        if let Some(alternative) = node.children().nth(2) {
            self.statement(alternative.child(0));
        }
        self.code.enter(after);
    }

    fn for_loop(&mut self, node: Node) -> Term {
        let clause = |position| Some(node.child(position)).filter(|clause| !clause.is_absent());
        match clause(0) {
            Some(first) if first.kind() == Kind::Declaration => self.declaration(first),
            Some(first) => self.effect(first),
            None => {}
        }
        self.repeat_while(clause(1), node.child(3), clause(2), true);
        Term::VOID
    }

    fn repeat_while(
        &mut self,
        test: Option<Node>,
        body: Node,
        step: Option<Node>,
        tests_first: bool,
    ) {
        let [head, start, next, after] = [(); 4].map(|()| self.code.new_block());
        self.code.exit(Exit::Goto(if tests_first { head } else { start }));
        if tests_first {
            self.loop_test(test, head, start, after);
        }
        self.code.current = start;
        let inner = (Some(self.target_at(after)), Some(self.target_at(next)));
        let outer = (self.flow.on_break, self.flow.on_continue);
        (self.flow.on_break, self.flow.on_continue) = inner;
        self.statement(body);
        (self.flow.on_break, self.flow.on_continue) = outer;
        self.code.enter(next);
        if let Some(step) = step {
            self.mark(step);
            self.effect(step);
        }
        self.code.exit(Exit::Goto(head));
        if !tests_first {
            self.loop_test(test, head, start, after);
        }
        self.code.current = after;
    }

    fn loop_test(&mut self, test: Option<Node>, head: BlockId, start: BlockId, after: BlockId) {
        self.code.current = head;
        let Some(test) = test.map(Node::unparenthesised) else {
            return self.code.exit(Exit::Goto(start));
        };
        if test.kind() != Kind::Primary || self.key(test.head().first) != Key::Number {
            self.mark(test);
        }
        self.condition(test, start, after);
    }

    fn switch(&mut self, node: Node) {
        let (tested, at) = (self.value(node.child(0)), node.child(0).tokens());
        let mut tested = self.promote(tested, at);
        if self.file.types.as_int(tested.ty).is_none() {
            self.mismatch(&[tested], at, "this is not an integer");
            tested = Term::value(Operand::Opaque, Ty::LONG);
        }
        let (head, after) = (self.code.current, self.code.new_block());
        self.code.leave(Exit::Unreachable);
        let outer =
            self.flow.switch.replace(Switch { ty: tested.ty, cases: Vec::new(), default: None });
        let target = self.target_at(after);
        let on_break = self.flow.on_break.replace(target);
        self.statement(node.child(1));
        self.flow.on_break = on_break;
        self.code.exit(Exit::Goto(after));
        if let Some(Switch { cases, default, .. }) = std::mem::replace(&mut self.flow.switch, outer)
        {
            let default = default.unwrap_or(after);
            self.code.current = head;
            self.code.exit(match tested.constant() {
                Some(value) => {
                    let taken = cases.iter().find(|case| (case.low..=case.high).contains(&value));
                    Exit::Goto(taken.map_or(default, |case| case.target))
                }
                None => Exit::Switch { value: tested.operand, cases, default },
            });
        }
        self.code.current = after;
    }

    fn case(&mut self, node: Node) {
        let (target, values) = (self.code.new_block(), node.child(0).child(0));
        self.code.enter(target);
        self.has_failed = false;
        let ty = self.flow.switch.as_ref().map_or(Ty::LONG, |switch| switch.ty);
        let mut bound = |node| {
            let value = self.required_constant(node)?;
            self.typed_constant(value, ty)?.constant()
        };
        let range = match values.kind() {
            Kind::Comma => bound(values.child(0)).zip(bound(values.child(1))),
            _ => bound(values).map(|value| (value, value)),
        };
        match (&mut self.flow.switch, range) {
            (Some(switch), Some((low, high))) => switch.cases.push(Case { low, high, target }),
            (Some(switch), None) => {
                // The code stays within reach, with the mark of what was skipped.
                let unused = -(1 << 62) - switch.cases.len() as i128;
                switch.cases.push(Case { low: unused, high: unused, target });
                self.fail_at(node, "the value of this `case` is not known");
            }
            (None, _) => _ = self.fail_at(node, "`case` is outside a `switch`"),
        }
        self.statement(node.child(1));
    }

    fn labelled(&mut self, node: Node) {
        let token = node.head().first;
        self.has_failed = false;
        if self.key(token) == Key::Default {
            let target = self.code.new_block();
            self.code.enter(target);
            match &mut self.flow.switch {
                Some(switch) if switch.default.is_none() => switch.default = Some(target),
                _ => _ = self.fail(token, "this `default` has no `switch` of its own"),
            }
        } else {
            self.define_label(token);
        }
        self.statement(node.child(1));
    }

    fn return_statement(&mut self, node: Node) {
        let returns = self.function.map_or(Ty::VOID, |(_, returns)| returns);
        let value = node.children().next().map(|result| {
            let value = self.value(result);
            self.convert(value, returns, result.tokens()).operand
        });
        self.leave_function(value.filter(|_| !returns.is(Ty::VOID)), node.tokens());
    }
}
