//! Variables through which threads signal each other: flags, and counters of several kinds.

use racelens_ir::{BinaryOp, NodeId, Op, Operand, Order, Type};

use super::flow::Frame;
use super::state::State;
use super::{FamilyKey, Record};
use crate::digests::Event;
use crate::memory::Extent;
use crate::summary::MOST_STEP;
use crate::trace::Location;
use crate::values::{Fact, Family, Range, Symbol, Term, Value};

impl Frame<'_, '_> {
    /// The location, if it is one scalar that all threads share.
    fn shared_cell(&mut self, location: &Location) -> Option<Extent> {
        let cell = self
            .solver
            .tables
            .memory
            .single_cell(location.extent.targets)
            .filter(|_| self.follows(location.extent.targets))?;
        self.memory()
            .object(cell.object)
            .is_shared
            .then(|| Extent { targets: self.memory().at(cell), ..location.extent })
    }

    /// Splits the state by whether a flag that was just read is set, or a counter is empty.
    pub fn test_signal(
        &mut self,
        state: &mut State,
        node: NodeId,
        location: &Location,
        ty: Type,
        order: Option<Order>,
    ) -> Option<State> {
        let cell = self.shared_cell(location)?;
        let acquires = order.is_some_and(Order::acquires);
        let may_acquire = acquires || (order.is_some() && self.solver.slice.has_fences);
        if self.digests(state)?.lockset.held.is_empty() && !may_acquire {
            return None;
        }
        self.records.push(Record::Tested { cell, is_pointer: ty.is_pointer() });
        let (facts, flag) = (&self.solver.previous?.facts, cell.targets);
        let cases = if facts.flag.is_flag(flag) {
            [(Range::NOT_ZERO, true), (Range::only(0), false)]
                .map(|(range, is_set)| (range, Some(Event::TestFlag { flag, is_set, order })))
        } else if facts.counter.owner(flag) == Some(self.thread(state)) {
            [
                (Range::between(i64::MIN, 0), Some(Event::SeeEmpty { counter: flag, acquires })),
                (Range::between(1, i64::MAX), None),
            ]
        } else {
            return None;
        };
        let mut cases = cases.into_iter().filter_map(|(range, event)| {
            let mut case = state.clone();
            (self.restrict(&mut case, Operand::Node(node), range)
                && event.is_none_or(|event| self.happen(&mut case, node, event)))
            .then_some(case)
        });
        let (first, second) = (cases.next()?, cases.next());
        *state = first;
        second
    }

    /// Follows a write that sets a flag, or moves a counter by `step`.
    pub fn signal(
        &mut self,
        state: &mut State,
        node: NodeId,
        location: &Location,
        value: &Value,
        step: i8,
    ) {
        let (Some(cell), Some(round)) = (self.shared_cell(location), self.solver.previous) else {
            return;
        };
        if round.facts.flag.is_flag(cell.targets) && !value.is_zero() {
            self.happen(
                state,
                node,
                Event::SetFlag { flag: cell.targets, surely: !value.range.may_be_zero() },
            );
        }
        if step != 0 && round.facts.counter.owner(cell.targets).is_some() {
            self.happen(state, node, Event::Count { counter: cell.targets, step });
        }
    }

    /// 1 for a store that is `x++`, -1 for `x--`, and 0 for any other.
    pub fn step_of(
        &mut self,
        state: &State,
        node: NodeId,
        location: &Location,
        stored: Operand,
    ) -> i8 {
        let Some(&Op::Binary {
            op: op @ (BinaryOp::Add | BinaryOp::Sub),
            left,
            right: Operand::Int(1),
            ..
        }) = self.body.op(stored)
        else {
            return 0;
        };
        let Some(&Op::Load { address, ty, order: None, .. }) = self.body.op(left) else {
            return 0;
        };
        let read = self.locate(state, address, ty);
        let is_same = self.directly_follows(node, left)
            && self.shared_cell(&read).is_some_and(|cell| Some(cell) == self.shared_cell(location));
        i8::from(is_same) * if op == BinaryOp::Add { 1 } else { -1 }
    }

    /// Gives the thread the token of the old value, if a store adds to a shared counter.
    pub fn draw_number(&mut self, state: &mut State, location: &Location, new: &Value) -> bool {
        let old = location.term.and_then(|term| {
            state.knowledge.entry(term, location.extent.size)?.value.term?.bound()
        });
        let (Some(old), Some(new)) = (old, new.term.and_then(Term::bound)) else { return false };
        let is_increment = new.minus(old).is_some_and(|step| (1..=MOST_STEP).contains(&step));
        if let Some(number) = old.symbol.filter(|_| is_increment && old.offset == 0) {
            self.take_token(state, location, number);
        }
        is_increment
    }

    pub fn take_token(&mut self, state: &mut State, counter: &Location, number: Symbol) {
        if let Some(cell) = self.shared_cell(counter).filter(|cell| cell.size >= 4) {
            let family = Family(self.tables().families.intern(FamilyKey::Counter(cell)));
            state.knowledge.add(Fact::Token { family, number, known: None });
        }
    }
}
