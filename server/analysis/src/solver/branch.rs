//! What taking a branch says about the values that decided it.

use racelens_ir::{BinaryOp, Case, NodeId, Op, Operand, TypeKind};

use super::flow::Frame;
use super::state::State;
use crate::collections::with_stack;
use crate::memory::Targets;
use crate::summary::is_comparison;
use crate::values::{Fact, Range, Term, Value, negated};

fn mirrored(op: BinaryOp) -> BinaryOp {
    use BinaryOp::{Ge, Gt, Le, Lt};
    match op {
        Lt => Gt,
        Le => Ge,
        Gt => Lt,
        Ge => Le,
        symmetric => symmetric,
    }
}

/// Each of these returns whether what it assumes can be true.
impl Frame<'_, '_> {
    pub fn assume(&mut self, state: &mut State, condition: Operand, truth: bool) -> bool {
        !self.has_range(condition)
            || self.restrict(state, condition, if truth { Range::NOT_ZERO } else { Range::only(0) })
    }

    pub fn assume_case(&mut self, state: &mut State, tested: Operand, case: &Case) -> bool {
        self.restrict(state, tested, Range::saturating(case.low, case.high))
    }

    pub fn assume_default(&mut self, state: &mut State, tested: Operand, cases: &[Case]) -> bool {
        let mut sorted: Vec<_> = cases
            .iter()
            .map(|case| Range::saturating(case.low, case.high))
            .filter(|case| case.is_finite())
            .collect();
        sorted.sort_by_key(|case| case.low);
        let mut rest = self.value(state, tested).range;
        for case in sorted {
            let covers = |number: i64| case.low <= number && number <= case.high;
            let outside = match () {
                () if covers(rest.low) => Range::between(case.high + 1, i64::MAX),
                () if covers(0) => Range::NOT_ZERO,
                () => continue,
            };
            let Some(smaller) = rest.meet(outside) else { return false };
            rest = smaller;
        }
        self.restrict(state, tested, rest)
    }

    pub fn restrict(&mut self, state: &mut State, operand: Operand, allowed: Range) -> bool {
        let mut value = self.value(state, operand);
        let Some(range) = value.range.meet(allowed) else { return false };
        let Operand::Node(node) = operand else { return true };
        if range != value.range {
            value.range = range;
            if value.is_zero() {
                value.targets = Some(Targets::NONE);
            }
            state.set(node, value);
            if !restrict_symbol(state, &value) {
                return false;
            }
        }
        with_stack(|| match (self.body.op(operand), range.truth()) {
            (Some(&Op::Binary { op, left, right, .. }), Some(truth)) if is_comparison(op) => self
                .assume_comparison(state, node, if truth { op } else { negated(op) }, left, right),
            (Some(&Op::Convert { value, from, to, .. }), truth) => match truth {
                _ if self.value(state, value).range.survives(from, to) && *to != TypeKind::Bool => {
                    self.restrict(state, value, range)
                }
                Some(truth)
                    if *to == TypeKind::Bool
                        || (to.size() >= from.size() && self.has_range(operand)) =>
                {
                    self.assume(state, value, truth)
                }
                _ => true,
            },
            _ => true,
        })
    }

    fn assume_comparison(
        &mut self,
        state: &mut State,
        node: NodeId,
        op: BinaryOp,
        left: Operand,
        right: Operand,
    ) -> bool {
        if !self.has_range(left) || !self.has_range(right) {
            return true;
        }
        for (op, mine, theirs) in [(op, left, right), (mirrored(op), right, left)] {
            let (value, other) = (self.value(state, mine), self.value(state, theirs));
            let Some(range) =
                value.range.satisfying(op, other.range).filter(|_| value.may_satisfy(op, &other))
            else {
                return false;
            };
            if !self.restrict(state, mine, range) {
                return false;
            }
            match op {
                BinaryOp::Lt => note_limit(state, &value, &other, 0),
                BinaryOp::Le => note_limit(state, &value, &other, 1),
                BinaryOp::Ge | BinaryOp::Eq => self.drain_pools(state, node, &value, &other, 0),
                BinaryOp::Gt => self.drain_pools(state, node, &value, &other, 1),
                _ => {}
            }
        }
        true
    }
}

/// Narrows every value that is the same symbol plus a constant.
fn restrict_symbol(state: &mut State, known: &Value) -> bool {
    let Some(term) = known.term else { return true };
    let mut is_possible = true;
    let stored = state.knowledge.entries.iter_mut().map(|entry| &mut entry.value);
    for value in state.values.iter_mut().map(|entry| &mut entry.1).chain(stored) {
        if let Some(distance) = value
            .term
            .and_then(Term::exactly)
            .zip(term.exactly())
            .and_then(|(mine, theirs)| mine.minus(theirs))
        {
            // Nothing but its being null is known of a pointer, so that says nothing of its neighbours.
            let range = value.range.meet(known.range.shifted(distance));
            is_possible &= range.is_some();
            value.range = range.unwrap_or(value.range);
        }
    }
    if let (Some(bound), Some(constant)) = (term.bound(), known.range.constant()) {
        for fact in &mut state.knowledge.facts {
            match fact {
                Fact::Token { number, known, .. } if Some(*number) == bound.symbol => {
                    *known = constant.checked_sub(bound.offset)
                }
                _ => {}
            }
        }
    }
    is_possible
}

/// Remembers the limit of a counter that may number a pool: `counter < limit + slack`.
fn note_limit(state: &mut State, counter: &Value, limit: &Value, slack: i64) {
    let (Some(counter), Some(limit)) = (counter.term.and_then(Term::bound), limit.bound()) else {
        return;
    };
    if let Some(number) =
        counter.symbol.filter(|&symbol| state.knowledge.families_of(symbol).next().is_some())
    {
        state
            .knowledge
            .add(Fact::Below { number, limit: limit.plus(slack.saturating_sub(counter.offset)) });
    }
}
