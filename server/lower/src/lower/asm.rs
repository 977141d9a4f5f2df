//! Inline `asm`, as far as its operands and clobbers tell.

use racelens_ir::{Op, Operand};

use super::{Lowerer, Term};
use crate::normalise::Asm;
use crate::places::Tokens;
use crate::tree::Node;

impl Lowerer<'_, '_> {
    pub(super) fn asm(&mut self, asm: &Asm, list: Node, at: Tokens) -> Term {
        let (mut inputs, mut outputs) = (Vec::new(), Vec::new());
        for (index, (operand, constraint)) in list.children().zip(&asm.constraints).enumerate() {
            let (term, at) = (self.expression(operand), operand.unparenthesised().tokens());
            let is_output = index < asm.outputs;
            if is_output && !term.is_place {
                self.mismatch(&[term], at, "this cannot be assigned to");
                continue;
            }
            if !is_output || constraint.contains('+') {
                let is_whole = term.is_place && self.file.types.is_aggregate(term.ty);
                let value = match is_whole && constraint.contains('m') {
                    true => self.load(term, None, at),
                    false => self.rvalue(term, at),
                };
                inputs.push(self.argument(value));
            }
            outputs.extend(is_output.then_some((term, at)));
        }
        let values: Vec<Operand> = inputs.iter().map(|input| input.value).collect();
        if asm.clobbers_memory {
            self.emit(Op::AsmMemory { inputs }, at);
        }
        for (place, at) in outputs {
            let op = Op::AsmOutput { inputs: values.clone(), ty: self.file.lower(place.ty) };
            let value = Term::value(self.emit(op, at), place.ty);
            self.store(place, value, None, at);
        }
        if !asm.labels.is_empty() {
            self.may_jump_to(&asm.labels);
        }
        Term::VOID
    }
}
