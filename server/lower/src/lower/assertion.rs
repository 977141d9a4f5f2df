//! Finds `assert` in what the C libraries expand it to.
//!
//! Every form is a choice (`if`, `?:` or `||`) with one arm that only calls the library's function
//! for a failed assertion.

use racelens_ir::{BlockId, Exit, Op, Operand};

use super::{Lowerer, Term};
use crate::places::Tokens;
use crate::tree::{Kind, Node};
use crate::types::Ty;

const FAILURES: [&str; 5] =
    ["__assert_fail", "__assert_perror_fail", "__assert_rtn", "__assert_func", "__assert"];

impl Lowerer<'_, '_> {
    pub(super) fn is_assertion_failure(&self, mut node: Node) -> bool {
        loop {
            node = match node.kind() {
                Kind::Parentheses | Kind::Comma | Kind::Expression | Kind::Else | Kind::Block => {
                    node.child(0)
                }
                Kind::Cast => node.child(1),
                Kind::Call => {
                    return self
                        .callee_name(node)
                        .is_some_and(|it| FAILURES.contains(&it.as_str()));
                }
                _ => return false,
            };
        }
    }

    /// Lowers the condition of an `if` or a `?:`.
    pub(super) fn choice(&mut self, node: Node, then: BlockId, other: BlockId) -> Option<bool> {
        let (condition, at) = (node.child(0), node.tokens());
        if self.is_assertion_failure(node.child(2)) {
            self.assertion(condition, then, other, at)
        } else if self.is_assertion_failure(node.child(1)) {
            let (passed, failed) = self.outcomes(other, then, at);
            self.condition(condition, failed, passed)
        } else {
            self.condition(condition, then, other)
        }
    }

    pub(super) fn assertion(
        &mut self,
        condition: Node,
        then: BlockId,
        other: BlockId,
        at: Tokens,
    ) -> Option<bool> {
        let (passed, failed) = self.outcomes(then, other, at);
        self.condition(condition, passed, failed)
    }

    /// Two blocks that mark the outcomes of an assertion, and lead on to the given ones.
    fn outcomes(&mut self, passed: BlockId, failed: BlockId, at: Tokens) -> (BlockId, BlockId) {
        let (before, marks) = (self.code.current, (self.code.new_block(), self.code.new_block()));
        self.code.current = marks.1;
        let node = self.code.emit(Op::AssertFailed, at);
        self.code.exit(Exit::Goto(failed));
        self.code.current = marks.0;
        self.code.emit(Op::AssertPassed { failed: node }, at);
        self.code.exit(Exit::Goto(passed));
        self.code.current = before;
        marks
    }

    /// A call of `assert` in a file that does not include `<assert.h>`.
    pub(super) fn bare_assertion(&mut self, condition: Node, at: Tokens) -> Term {
        let (after, aborted) = (self.code.new_block(), self.code.new_block());
        self.assertion(condition, after, aborted, at);
        self.code.current = after;
        Term::value(Operand::Opaque, Ty::INT)
    }
}
