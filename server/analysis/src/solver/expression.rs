//! The values of operands, and of the instructions that neither call nor touch memory.

use racelens_ir::{BinaryOp, LocalId, NodeId, Op, Operand, Type, TypeKind};

use super::flow::Frame;
use super::state::State;
use crate::calls::Operands;
use crate::digests::Event;
use crate::memory::{Memory, Move, ObjectId, ObjectKey, Targets, UNBOUNDED, size_of};
use crate::summary::is_comparison;
use crate::values::{Bound, Fact, Range, Symbol, Term, Value, is_followed};

impl Frame<'_, '_> {
    pub fn local_object(&mut self, local: u32) -> ObjectId {
        self.addresses().object(Operand::Local(LocalId(local))).unwrap_or(Memory::FOREIGN)
    }

    pub fn local_symbol(&mut self, local: u32) -> Symbol {
        let object = self.local_object(local);
        if self.memory().object(object).is_single {
            Symbol::Object(object)
        } else {
            Symbol::Local(local)
        }
    }

    fn variable(&mut self, object: ObjectId) -> Value {
        let (is_own, pointer) = (
            self.memory().object(object).is_thread_local,
            Value::pointer(self.memory().start_of(object)),
        );
        Value {
            term: (object != Memory::FOREIGN).then(|| Term::of(Symbol::Object(object))),
            is_own,
            ..pointer
        }
    }

    pub fn value(&mut self, state: &State, operand: Operand) -> Value {
        match operand {
            Operand::Node(node) => {
                let ty = self.body.result_type(node);
                let mut value = state
                    .get(node)
                    .copied()
                    .unwrap_or_else(|| Value::number(ty.map_or(Range::ALL, Range::of_type)));
                if value.term.is_none() && value.range.constant().is_none() {
                    value.term = Some(self.own_term(node, &value, ty));
                }
                value
            }
            Operand::Int(constant) => Value::constant(constant),
            Operand::LargeInt(_) => {
                Value { targets: Some(Targets::NONE), ..Value::number(Range::only(i64::MAX)) }
            }
            Operand::Opaque => Value { targets: Some(Targets::NONE), ..Value::UNKNOWN },
            Operand::Literal => Value::pointer(self.memory().start_of(Memory::INERT)),
            Operand::Local(local) => {
                let object = self.local_object(local.0);
                Value {
                    term: Some(Term::of(self.local_symbol(local.0))),
                    is_own: true,
                    ..self.variable(object)
                }
            }
            Operand::Static(_) | Operand::Global(_) => {
                if let Some(members) = self.addresses().section(operand) {
                    return Value::pointer(members);
                }
                let object = self.addresses().object(operand);
                self.variable(object.unwrap_or(Memory::FOREIGN))
            }
            Operand::Function(_) => {
                let object = self.addresses().object(operand).unwrap_or(Memory::FOREIGN);
                let key = self.memory().key(object);
                // A function with no body may be a weak one that nothing defines.
                let range = if matches!(key, ObjectKey::External(_)) {
                    Range::ALL
                } else {
                    Range::NOT_ZERO
                };
                Value { range, ..Value::pointer(self.memory().start_of(object)) }
            }
        }
    }

    /// The name of a value that has no other. Every pointer to one concrete address shares one.
    pub fn own_term(&mut self, node: NodeId, value: &Value, ty: Option<Type>) -> Term {
        let targets = ty
            .is_none_or(Type::is_pointer)
            .then(|| value.targets.unwrap_or_else(|| self.static_targets(Operand::Node(node))));
        let cell = targets.and_then(|targets| self.memory().single_cell(targets));
        cell.and_then(|cell| Term::of(Symbol::Object(cell.object)).plus(cell.offset.into()))
            .unwrap_or(Term::of_node(node))
    }

    pub fn targets(&mut self, state: &State, operand: Operand) -> Targets {
        match operand {
            Operand::Node(node) => state
                .get(node)
                .and_then(|value| value.targets)
                .unwrap_or_else(|| self.static_targets(operand)),
            _ => self.value(state, operand).targets.unwrap_or_default(),
        }
    }

    /// A value with its targets filled in.
    pub fn pointer(&mut self, state: &State, operand: Operand) -> Value {
        let value = self.value(state, operand);
        Value {
            targets: Some(value.targets.unwrap_or_else(|| self.static_targets(operand))),
            ..value
        }
    }

    /// What the points-to solution says.
    pub fn static_targets(&mut self, operand: Operand) -> Targets {
        self.addresses().targets(operand)
    }

    pub fn used_as(&mut self, pointer: Operand, targets: Targets, ty: Type) -> Targets {
        self.addresses().at_type(pointer, targets, ty)
    }

    /// Returns a second state if the instruction splits this one.
    pub fn execute(&mut self, state: &mut State, node: NodeId, op: &Op) -> Option<State> {
        let value = match *op {
            Op::Parameter { index, ty } => self.arguments.get(index as usize)?.read_as(ty),
            Op::Load { address, ty, order, .. } => {
                return self.load(state, node, address, ty, order);
            }
            Op::Store { address, value, ty, order, .. } => {
                self.store(state, node, address, value, ty, order);
                return None;
            }
            Op::Update { address, update, value, ty, order } => {
                self.update(state, node, address, (update, value), ty, order)
            }
            Op::Fence(order) => {
                let before = state.digest;
                self.happen(state, node, Event::Fence(order));
                if order.acquires() {
                    self.acquire(state, before);
                }
                return None;
            }
            Op::Member { .. } | Op::Decay { .. } | Op::Step { .. } => {
                self.address(state, node, op)?
            }
            Op::Binary { op, left, right, ty } => self.binary(state, op, left, right, ty),
            Op::Convert { value, from, to, .. } => self.convert(state, value, from, to),
            Op::VaStart { list } => {
                let targets = self.targets(state, list);
                self.overwrite(state, None, crate::memory::Extent { targets, size: 24 });
                return None;
            }
            Op::AsmMemory { ref inputs } => {
                self.run_assembly(state, node, inputs);
                return None;
            }
            _ => return None,
        };
        state.set(node, value);
        None
    }

    fn address(&mut self, state: &mut State, node: NodeId, op: &Op) -> Option<Value> {
        let (base_operand, mut by) = self.body.derivation(node)?;
        let base = self.pointer(state, base_operand);
        let targets = base.targets.unwrap_or_default();
        let term = match (op, by) {
            (&Op::Step { index, scale, .. }, _) => {
                let index = self.value(state, index);
                if let Move::Step { scale: size, .. } = by {
                    let Range { low, high, .. } = index.range;
                    let (least, most) = if scale < 0 {
                        (high.saturating_neg(), low.saturating_neg())
                    } else {
                        (low, high)
                    };
                    // An unsigned index with no upper bound may stand for a negative one.
                    let is_bounded = index.range.is_finite();
                    by = if is_bounded { Move::Step { scale: size, least, most } } else { by };
                }
                let start = base.term.and_then(|term| {
                    let stays = self.stays_in_row(node, term, index.range, scale);
                    if stays { Some(term) } else { term.across_rows() }
                });
                start.and_then(|term| self.stepped(state, term, targets, &index, scale))
            }
            (&Op::Decay { array, .. }, Move::Into { length, .. } | Move::Row { length, .. }) => {
                let enter =
                    |term: Term| term.entering(size_of(array), matches!(by, Move::Row { .. }));
                base.term.map(|term| if length == UNBOUNDED { term } else { enter(term) })
            }
            (_, Move::By(bytes)) => base.term.and_then(|term| term.plus(bytes)),
            _ => None,
        };
        if let (None, Some(start)) = (term, base.term) {
            self.note_walker(state, node, start);
        }
        let range = if base.range.may_be_zero() || base.range.is_finite() {
            Range::ALL
        } else {
            Range::NOT_ZERO
        };
        Some(Value {
            range,
            targets: Some(self.addresses().derive(node, targets, by)),
            term,
            handle: None,
            is_own: base.is_own,
        })
    }

    /// A subscript of the row itself does unless its range says otherwise. A pointer into the row
    /// does only if its range says so.
    fn stays_in_row(&self, step: NodeId, from: Term, index: Range, scale: i64) -> bool {
        let nodes = &self.summary.source.nodes;
        let is_subscript = matches!(nodes.get(step.0 as usize), Some(&Op::Step { base: Operand::Node(base), .. }) if matches!(nodes[base.0 as usize], Op::Decay { .. }));
        let start = i64::from(from.offset) - i64::from(from.array.start);
        let fits = |end: i64| {
            let is_open = end.unsigned_abs() >= i32::MAX as u64 / 2;
            let position = start.saturating_add(end.saturating_mul(scale));
            (is_open && is_subscript) || (0..i64::from(from.array.size)).contains(&position)
        };
        (is_subscript || !from.is_loose) && fits(index.low) && fits(index.high)
    }

    /// Remembers that a pointer lies in the same object as another, if that object is owned.
    pub fn note_walker(&mut self, state: &mut State, node: NodeId, start: Term) {
        let root = state.knowledge.root(start.base);
        if state.knowledge.is_fresh(root) || state.knowledge.facts.contains(&Fact::Gift(root)) {
            state.knowledge.add(Fact::Walks { pointer: Symbol::Node(node, 0), root });
        }
    }

    fn stepped(
        &mut self,
        state: &State,
        base: Term,
        targets: Targets,
        index: &Value,
        scale: i64,
    ) -> Option<Term> {
        let symbolic = index.term.and_then(Term::bound);
        let has_token = symbolic
            .and_then(|bound| bound.symbol)
            .is_some_and(|symbol| state.knowledge.families_of(symbol).next().is_some());
        let bound = if has_token {
            symbolic
        } else {
            index.range.constant().map(Bound::constant).or(symbolic)
        };
        match (bound, u32::try_from(scale)) {
            (Some(Bound { symbol: None, offset }), _) if scale != 0 => {
                base.plus(offset.checked_mul(scale)?)
            }
            (Some(bound), Ok(scale @ 1..)) => {
                let anchor = self.addresses().anchor(base, targets);
                base.indexed(bound, scale, anchor)
            }
            _ => base.loosened(),
        }
    }

    /// Whether the operand is an integer or a pointer.
    pub fn has_range(&self, operand: Operand) -> bool {
        match operand {
            Operand::Node(node) => self.body.result_type(node).is_none_or(is_followed),
            _ => operand != Operand::Opaque,
        }
    }

    fn binary(
        &mut self,
        state: &State,
        op: BinaryOp,
        left: Operand,
        right: Operand,
        ty: Type,
    ) -> Value {
        let is_known = self.has_range(left) && self.has_range(right);
        let counts_up = op == BinaryOp::Add
            && right == Operand::Int(1)
            && matches!(left, Operand::Node(phi) if self.body.counts_from_zero(phi));
        let (left, right) = (self.value(state, left), self.value(state, right));
        if is_comparison(op) {
            let possible = |op| !is_known || left.may_satisfy(op, &right);
            return Value::number(Range::between(
                i64::from(!possible(crate::values::negated(op))),
                i64::from(possible(op)),
            ));
        }
        // No run is long enough for such a counter to wrap round.
        let (range, may_wrap) = if counts_up {
            (left.range.shifted(1), false)
        } else {
            left.range.apply(op, right.range, ty)
        };
        let shifted = |value: &Value, by: Option<i64>| {
            value.term.filter(|term| term.bound().is_some())?.plus(by?)
        };
        let term = match op {
            _ if !is_known || ty.size() < Some(4) => None,
            BinaryOp::Add => shifted(&left, right.range.constant())
                .or_else(|| shifted(&right, left.range.constant())),
            BinaryOp::Sub => shifted(&left, right.range.constant().and_then(i64::checked_neg)),
            _ => None,
        };
        Value {
            term: term.map(|term| Term { may_wrap: term.may_wrap || may_wrap, ..term }),
            ..Value::number(range)
        }
    }

    fn convert(&mut self, state: &mut State, operand: Operand, from: Type, to: Type) -> Value {
        if from.is_pointer() && to.is_pointer() {
            return self.pointer(state, operand);
        }
        let value = self.value(state, operand);
        let is_integer = |ty: Type| matches!(ty.kind(), TypeKind::Int { .. });
        if from.is_pointer() && is_integer(to) && to.size() >= from.size() {
            // The number can go anywhere unseen.
            let targets = self.targets(state, operand);
            self.publish(state, targets);
            self.records.push(super::Record::Numbered(targets));
        }
        let survives = value.range.survives(from, to);
        let is_number = |term: &Term| {
            term.bound().is_some() && !matches!(term.base, Symbol::Object(_) | Symbol::Local(_))
        };
        // A result that is cut to size at once, as that of `sysconf`, is better known by that name.
        let is_result = matches!(self.body.op(operand), Some(Op::Call(_)))
            && value
                .term
                .is_some_and(|term| state.knowledge.families_of(term.base).next().is_none());
        let keeps_identity = survives
            || (!is_result
                && is_followed(from)
                && (is_integer(to) || to.is_pointer())
                && to.size() >= Some(4));
        let term = value.term.filter(|term| keeps_identity && is_number(term));
        let range = value.range.converted(from, to);
        Value {
            range,
            targets: (range.constant() == Some(0)).then_some(Targets::NONE),
            term: term.map(|term| Term { may_wrap: term.may_wrap || !survives, ..term }),
            handle: value.handle.filter(|_| to.size() >= from.size()),
            is_own: false,
        }
    }
}
