//! What the operands of one instance mean on every path: their targets, and their symbolic names.

use racelens_ir::{Call, NodeId, Op, Operand, Type};

use crate::calls::{Operands, OutsideCall, ProgramFacts};
use crate::collections::with_stack;
use crate::link::{FunctionId, Program};
use crate::memory::{
    Extent, InstanceId, Memory, Move, Object, ObjectId, ObjectKey, Targets, UNBOUNDED, size_of,
};
use crate::points_to::{Callee, NO_NUMBER, PointsTo, ResolvedCall, function_key, static_ordinal};
use crate::summary::Summary;
use crate::summary::roots::ADDRESS_DEPTH;
use crate::trace::Tables;
use crate::values::{Range, Symbol, Term};

/// One function, and all that it takes from the rest of its program.
#[derive(Clone, Copy)]
pub struct Scope<'a> {
    pub program: &'a Program,
    pub points_to: &'a PointsTo,
    pub facts: &'a ProgramFacts,
    pub function: FunctionId,
    pub summary: &'a Summary,
}

pub struct Addresses<'a, 't> {
    pub scope: Scope<'a>,
    pub instance: InstanceId,
    pub tables: &'t mut Tables,
}

impl<'a> Addresses<'a, '_> {
    /// The variable or the function that a constant is the address of.
    pub fn object(&mut self, operand: Operand) -> Option<ObjectId> {
        let Scope { program, points_to, function, summary, .. } = self.scope;
        let (memory, module) = (&mut self.tables.memory, program.linked(function).module);
        Some(match operand {
            Operand::Local(local) => {
                let number = summary.wiring.local_numbers[local.0 as usize];
                let declared = &summary.source.locals[local.0 as usize];
                let key = ObjectKey::Local { instance: self.instance, number };
                memory.add_object(key, || Object::variable(declared.name, declared.ty))
            }
            Operand::Static(index) => {
                let statics = &summary.source.statics;
                let (name, ordinal) = static_ordinal(statics, index);
                let key = ObjectKey::Static { function, name, ordinal };
                memory.add_object(key, || Object::global(&statics[index as usize]))
            }
            Operand::Global(symbol) => (program.global(module, symbol))
                .and_then(|global| memory.find_object(ObjectKey::Global(global)))
                .unwrap_or(Memory::FOREIGN),
            Operand::Function(symbol) => {
                let key = function_key(program, &points_to.models, module, symbol);
                memory.add_object(key, Object::default)
            }
            Operand::Literal => Memory::INERT,
            _ => return None,
        })
    }

    /// The variables that a bound of a linker section, such as `__start_X`, leads to.
    pub fn section(&self, operand: Operand) -> Option<Targets> {
        let (Scope { program, points_to, function, .. }, Operand::Global(symbol)) =
            (self.scope, operand)
        else {
            return None;
        };
        points_to.section(program.global(program.linked(function).module, symbol)?)
    }

    /// Moves the targets of a node's base as the node does.
    pub fn derive(&mut self, node: NodeId, mut targets: Targets, by: Move) -> Targets {
        if let Some(&Op::Member { base, record, .. }) =
            self.scope.summary.body.op(Operand::Node(node))
        {
            targets = self.at_type(base, targets, record);
        }
        self.tables.memory.moved(targets, by)
    }

    pub fn extent(&mut self, address: Operand, ty: Type) -> Extent {
        let targets = self.targets(address);
        Extent { targets: self.at_type(address, targets, ty), size: size_of(ty) }
    }

    /// A name that two operands of this call share only if they are equal. A parameter is
    /// [`Symbol::Outer`], and a variable of the outline is node symbol 0 of its number.
    pub fn term(&mut self, operand: Operand) -> Option<Term> {
        self.term_within(operand, ADDRESS_DEPTH)
    }

    fn term_within(&mut self, operand: Operand, depth: usize) -> Option<Term> {
        let (summary, body) = (self.scope.summary, &self.scope.summary.body);
        let Operand::Node(node) = body.unwidened(operand) else {
            return self.constant_term(operand);
        };
        let Some((base, by)) = body.derivation(node).filter(|_| depth > 0) else {
            let targets = self.targets(Operand::Node(node));
            let cell = self.tables.memory.single_cell(targets);
            let is_pointer = body.result_type(node).is_none_or(Type::is_pointer);
            if let Some(cell) = cell.filter(|_| is_pointer) {
                return Term::of(Symbol::Object(cell.object)).plus(cell.offset.into());
            }
            return Some(Term::of(match body.op(Operand::Node(node)) {
                Some(&Op::Parameter { index, .. }) => Symbol::Outer(u16::try_from(index).ok()?),
                _ => match summary.anchors.variables.get(&node) {
                    Some(&variable) => Symbol::Node(NodeId(variable), 0),
                    None => Symbol::Node(node, 1),
                },
            }));
        };
        let start = self.term_within(base, depth - 1)?;
        match (body.op(Operand::Node(node))?, by) {
            (&Op::Step { index: Operand::Int(index), scale, .. }, _)
                if scale != 0 && !start.is_row =>
            {
                start.plus(index.checked_mul(scale)?)
            }
            // No range is known here, so a step may leave a row for any other.
            (Op::Step { .. }, _) if start.is_row => Some(start.anywhere()),
            (&Op::Step { index, scale, .. }, _) => {
                let stepped = match (
                    self.term_within(index, 0).and_then(Term::bound),
                    u32::try_from(scale),
                ) {
                    (Some(index), Ok(scale @ 1..)) => {
                        let targets = self.targets(base);
                        start.indexed(index, scale, self.anchor(start, targets))
                    }
                    _ => start.loosened(),
                };
                stepped.or(Some(start.anywhere()))
            }
            (
                Op::Decay { .. },
                Move::Into { length: UNBOUNDED, .. } | Move::Row { length: UNBOUNDED, .. },
            ) => Some(start),
            (&Op::Decay { array, .. }, _) => {
                Some(start.entering(size_of(array), matches!(by, Move::Row { .. })))
            }
            (_, Move::By(bytes)) => start.plus(bytes),
            _ => None,
        }
    }

    fn constant_term(&mut self, operand: Operand) -> Option<Term> {
        let object = self
            .object(operand)
            .filter(|&object| object > Memory::INERT && self.section(operand).is_none())?;
        Some(Term::of(match operand {
            Operand::Local(local) if !self.tables.memory.object(object).is_single => {
                Symbol::Local(local.0)
            }
            _ => Symbol::Object(object),
        }))
    }

    /// Where the base of an address lies in its object, if that is the same for all its targets.
    pub fn anchor(&mut self, address: Term, targets: Targets) -> Option<i32> {
        if matches!(address.base, Symbol::Object(_) | Symbol::Local(_)) {
            return Some(0);
        }
        let is_vague = self.tables.memory.is_vague(targets);
        let mut positions = self.tables.memory.regions(targets).map(|it| it.offsets.exact());
        let first = positions.next()??;
        let is_fixed = positions.all(|position| position == Some(first)) && !is_vague;
        i32::try_from(first).ok().filter(|_| is_fixed)?.checked_sub(address.offset)
    }

    /// Each call of the function, by its number, with where it may go.
    pub fn calls(&self) -> impl Iterator<Item = (NodeId, &'a Call, &'a ResolvedCall)> + use<'a> {
        let Scope { points_to, summary, .. } = self.scope;
        let calls = summary.wiring.calls.iter().zip(&points_to.instance(self.instance).calls);
        calls.map(|(&node, resolved)| match summary.body.op(Operand::Node(node)) {
            Some(Op::Call(call)) => (node, &**call, resolved),
            _ => unreachable!("the wiring lists only calls"),
        })
    }

    /// The callees of a call that have no body.
    pub fn outside(
        &self,
        call: &'a Call,
        resolved: &'a ResolvedCall,
    ) -> impl Iterator<Item = OutsideCall<'a>> + use<'a> {
        let Scope { program, points_to, facts, summary, .. } = self.scope;
        resolved.callees.iter().filter_map(move |callee| {
            let model = match *callee {
                Callee::Body(_) => return None,
                Callee::Library(name) => points_to.model(name),
                Callee::Unknown(_) => None,
            };
            Some(OutsideCall { facts, program, points_to, summary, call, resolved, model })
        })
    }
}

impl Operands for Addresses<'_, '_> {
    fn memory(&mut self) -> &mut Memory {
        &mut self.tables.memory
    }

    fn targets(&mut self, operand: Operand) -> Targets {
        let Scope { points_to, summary, .. } = self.scope;
        let Operand::Node(node) = operand else {
            let section = self.section(operand);
            return section
                .or_else(|| self.object(operand).map(|it| self.memory().start_of(it)))
                .unwrap_or_default();
        };
        if let Some((base, by)) = summary.body.derivation(node) {
            let targets = with_stack(|| self.targets(base));
            return self.derive(node, targets, by);
        }
        let variable = summary.wiring.variable_of[node.0 as usize];
        if variable == NO_NUMBER {
            return Targets::NONE;
        }
        let targets = points_to.targets(self.instance, variable);
        if !summary.body.maybe_undefined.contains(node.0) {
            return targets;
        }
        let wild = self.memory().start_of(Memory::WILD);
        self.memory().union(targets, wild)
    }

    /// A member's record has settled the targets already.
    fn at_type(&mut self, pointer: Operand, targets: Targets, ty: Type) -> Targets {
        let is_open = matches!(pointer, Operand::Node(_))
            && self.scope.summary.body.field_at(pointer).is_none();
        if is_open { self.tables.at_type(targets, ty) } else { targets }
    }

    fn range(&mut self, operand: Operand) -> Range {
        match operand {
            Operand::Int(constant) => Range::only(constant),
            Operand::Local(_) | Operand::Static(_) | Operand::Literal => Range::NOT_ZERO,
            _ => Range::ALL,
        }
    }

    fn reach(&mut self, from: Extent) -> Targets {
        let (_, starts) = self.tables.reach(from);
        self.tables.without_markers(starts)
    }
}
