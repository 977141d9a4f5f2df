//! The types at which pointers are used, and what becomes of the results of calls.

use racelens_ir::{Exit, Op, Operand, Type, TypeKind};

use super::{Extractor, plain};
use crate::bitset::BitSet;
use crate::collections::OrderedSet;
use crate::points_to::constraints::{NO_NUMBER, Pointer, Rule, Step, Variable};
use crate::summary::Node;

fn is_complete_record(ty: &Type) -> bool {
    ty.as_record().is_some() && ty.size().is_some()
}

impl Extractor<'_> {
    /// Whether the declarations alone show what an address points to.
    fn is_declared(&self, mut address: Operand) -> bool {
        loop {
            address = match self.body.op(address) {
                Some(&(Op::Decay { base, .. } | Op::Step { base, .. })) => base,
                Some(&Op::Convert { value, from, pointee: Some(pointee), .. })
                    if from.is_pointer() && *pointee == TypeKind::Void =>
                {
                    value
                }
                Some(Op::Member { .. }) => return true,
                _ => return !matches!(address, Operand::Node(_)),
            };
        }
    }

    /// The record that a derived address takes its base to point to.
    pub(super) fn view_at(&self, address: Operand) -> Option<Type> {
        match *self.body.op(address)? {
            Op::Member { base, record, .. } if !self.is_declared(base) => Some(record),
            Op::Convert { pointee, .. } => pointee,
            _ => None,
        }
        .filter(is_complete_record)
    }

    pub(super) fn used_as(
        &self,
        mut pointer: Pointer,
        address: Operand,
        ty: Option<Type>,
    ) -> Pointer {
        let view =
            ty.filter(|ty| is_complete_record(ty) && !self.is_declared(address)).map(Step::View);
        pointer.path.extend(view.filter(|view| pointer.path.last() != Some(view)));
        pointer
    }

    /// A variable of whose targets `result` gets those that can be the `pointee`.
    pub(super) fn viewing(&mut self, result: Variable, pointee: Option<Type>) -> Variable {
        let Some(record) = pointee.filter(is_complete_record) else { return result };
        let mut from = plain(self.new_variable());
        from.path.push(Step::View(record));
        self.out.rules.push(Rule::Copy { to: result, from: from.clone() });
        from.variable
    }

    pub(super) fn note_uses(&mut self) {
        let mut uses = Vec::new();
        for (node, op) in self.body.ops() {
            match *op {
                // So a further use of a parameter changes nothing.
                Op::Parameter { index, .. } => {
                    let pointee = self.function.pointees.get(index as usize).copied().flatten();
                    uses.extend(pointee.map(|ty| (Operand::Node(node), ty)));
                }
                Op::Member { base, record: ty, .. }
                | Op::Load { address: base, ty, .. }
                | Op::Store { address: base, ty, .. } => uses.push((base, ty)),
                Op::Call(ref call) => {
                    uses.extend(call.pointee.map(|ty| (Operand::Node(node), ty)));
                    uses.extend(
                        call.arguments.iter().filter_map(|it| Some((it.value, it.pointee?))),
                    )
                }
                _ => {}
            }
        }
        let mut views = OrderedSet::default();
        for (address, ty) in uses.into_iter().collect::<OrderedSet<_>>() {
            self.note_use(address, ty);
            if is_complete_record(&ty)
                && !self.is_declared(address)
                && let Some(pointer) = self.pointer(address)
            {
                views.insert(self.used_as(pointer, address, Some(ty)));
            }
        }
        self.out.views = views.into_iter().collect();
        self.out.views.sort_by_key(|view| (view.variable, view.path.len()));
        let uses: OrderedSet<_> = self.out.uses.drain(..).collect();
        self.out.uses.extend(uses);
    }

    fn note_use(&mut self, mut base: Operand, ty: Type) {
        while let (Operand::Node(node), Some(_)) = (base, ty.as_record()) {
            match (self.body.op(base), self.body.derivation(node)) {
                (Some(Op::Member { .. }), _) => return,
                (_, Some((inner, _))) => base = inner,
                _ => return self.out.uses.push((self.wiring.variable_of[node.0 as usize], ty)),
            }
        }
    }

    fn call_at(&self, operand: Operand) -> Option<usize> {
        let Operand::Node(node) = self.body.uncast(operand) else { return None };
        Some(self.wiring.call_of[node.0 as usize])
            .filter(|&it| it != NO_NUMBER)
            .map(|it| it as usize)
    }

    /// Notes what each call's result is converted to, and whether it is returned.
    pub(super) fn note_results(&mut self) {
        let body = self.body;
        for (_, op) in body.ops() {
            if let Op::Convert { value, pointee: Some(pointee), .. } = *op
                && *pointee != TypeKind::Void
                && let Some(call) = self.call_at(value)
            {
                self.out.calls[call].result_pointee.get_or_insert(pointee);
            }
        }
        let returned = body.blocks.iter().filter_map(|block| {
            if let Exit::Return { value, .. } = block.exit { value } else { None }
        });
        let (mut waiting, mut seen): (Vec<_>, _) = (returned.collect(), BitSet::default());
        while let Some(operand) = waiting.pop() {
            let Operand::Node(node) = operand else { continue };
            if !seen.insert(node.0) {
                continue;
            }
            if let Some(call) = self.call_at(operand) {
                self.out.calls[call].is_returned = self.out.calls[call].result.is_some();
            } else if let Node::Phi { inputs, .. } = body.node(node) {
                waiting.extend(inputs.iter().map(|input| input.1));
            } else if let Some((base, _)) = body.derivation(node) {
                waiting.push(base);
            } else if let Some(&Op::Load { address: local @ Operand::Local(_), .. }) =
                body.op(operand)
            {
                // The result of `posix_memalign(&p, ..); return p;`.
                for (call, &at) in self.out.calls.iter_mut().zip(&self.wiring.calls) {
                    let Some(Op::Call(made)) = body.op(Operand::Node(at)) else { continue };
                    call.is_returned |=
                        made.arguments.iter().any(|it| body.uncast(it.value) == local);
                }
            }
        }
    }
}
