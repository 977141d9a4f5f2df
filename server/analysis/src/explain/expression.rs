//! Writes an address back as the C expression that the user wrote, such as `pool->head`.

use racelens_ir::{Function, Op, Operand};

/// Deeper parts of an expression are left out.
const DEPTH: u32 = 12;

/// What the pointer points to.
pub fn pointee(function: &Function, pointer: Operand) -> Option<String> {
    Writer(function).place(pointer, DEPTH)
}

struct Writer<'a>(&'a Function);

impl Writer<'_> {
    fn op(&self, operand: Operand) -> Option<&Op> {
        if let Operand::Node(node) = operand { self.0.nodes.get(node.0 as usize) } else { None }
    }

    fn place(&self, address: Operand, depth: u32) -> Option<String> {
        let depth = depth.checked_sub(1)?;
        match (address, self.op(address)) {
            (Operand::Local(local), _) => {
                self.0.locals[local.0 as usize].name.map(|name| name.to_string())
            }
            (Operand::Static(index), _) => Some(self.0.statics[index as usize].name.to_string()),
            (Operand::Global(symbol), _) => Some(symbol.name.to_string()),
            (_, Some(&Op::Member { base, record, field })) => {
                let outer = self.place(base, depth)?;
                Some(
                    match (
                        record.as_record()?.fields.get(field as usize)?.name,
                        outer.strip_prefix('*'),
                    ) {
                        (None, _) => outer,
                        (Some(name), Some(pointer)) if pointer.starts_with('*') => {
                            format!("({pointer})->{name}")
                        }
                        (Some(name), Some(pointer)) => format!("{pointer}->{name}"),
                        (Some(name), None) => format!("{outer}.{name}"),
                    },
                )
            }
            (_, Some(&Op::Step { base, index, scale })) => {
                let index = self.value(index, depth).filter(|_| scale >= 0).unwrap_or_default();
                Some(format!("{}[{index}]", self.value(base, depth)?))
            }
            (_, Some(&(Op::Decay { base, .. } | Op::Convert { value: base, .. }))) => {
                self.place(base, depth)
            }
            _ => Some(format!("*{}", self.value(address, depth)?)),
        }
    }

    fn value(&self, operand: Operand, depth: u32) -> Option<String> {
        let depth = depth.checked_sub(1)?;
        match (operand, self.op(operand)) {
            (Operand::Int(constant), _) => Some(constant.to_string()),
            (_, Some(&(Op::Load { address, .. } | Op::Decay { base: address, .. }))) => {
                self.place(address, depth)
            }
            (_, Some(&Op::Convert { value, .. })) => self.value(value, depth),
            (_, Some(op @ Op::Call(_))) => {
                crate::summary::direct_callee(op).map(|name| format!("{name}()"))
            }
            _ => None,
        }
    }
}
