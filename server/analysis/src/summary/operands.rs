//! Uniform access to the operands of instructions and the targets of exits.

use racelens_ir::{BlockId, Exit, Op, Operand, Update};
use smallvec::SmallVec;

/// Writes one `match` for both shared and mutable access to an instruction's operands.
macro_rules! visit_operands {
    ($op:expr, $visit:ident, $($mutability:tt)?) => {
        match $op {
            Op::Load { address: only, .. }
            | Op::Member { base: only, .. }
            | Op::Decay { base: only, .. }
            | Op::Convert { value: only, .. }
            | Op::VaStart { list: only }
            | Op::VaArg { list: only, .. } => $visit(only),
            Op::Store { address: first, value: second, .. }
            | Op::Step { base: first, index: second, .. }
            | Op::Binary { left: first, right: second, .. } => {
                $visit(first);
                $visit(second);
            }
            Op::Update { address, update, value, .. } => {
                $visit(address);
                $visit(value);
                if let Update::CompareExchange { expected } = update {
                    $visit(expected);
                }
            }
            Op::Call(call) => {
                $visit(& $($mutability)? call.callee);
                for argument in & $($mutability)? call.arguments {
                    $visit(& $($mutability)? argument.value);
                }
            }
            Op::AsmOutput { inputs, .. } => {
                for input in inputs {
                    $visit(input);
                }
            }
            Op::AsmMemory { inputs } => {
                for input in inputs {
                    $visit(& $($mutability)? input.value);
                }
            }
            Op::Statement
            | Op::Parameter { .. }
            | Op::Fence(_)
            | Op::AssertPassed { .. }
            | Op::AssertFailed
            | Op::Skipped { .. } => {}
        }
    };
}

pub fn for_each_operand(op: &Op, mut visit: impl FnMut(&Operand)) {
    visit_operands!(op, visit,);
}

pub fn rewrite_operands(op: &mut Op, mut visit: impl FnMut(&mut Operand)) {
    visit_operands!(op, visit, mut);
}

pub fn exit_operand(exit: &Exit) -> Option<Operand> {
    match *exit {
        Exit::Branch { condition: operand, .. } | Exit::Switch { value: operand, .. } => {
            Some(operand)
        }
        Exit::Return { value, .. } => value,
        Exit::Goto(_) | Exit::Any(_) | Exit::Unreachable => None,
    }
}

pub fn exit_operand_mut(exit: &mut Exit) -> Option<&mut Operand> {
    match exit {
        Exit::Branch { condition: operand, .. } | Exit::Switch { value: operand, .. } => {
            Some(operand)
        }
        Exit::Return { value, .. } => value.as_mut(),
        Exit::Goto(_) | Exit::Any(_) | Exit::Unreachable => None,
    }
}

/// The distinct blocks that an exit leads to.
pub fn successors(exit: &Exit) -> SmallVec<[u32; 2]> {
    let mut targets: SmallVec<[u32; 2]> = match exit {
        Exit::Goto(target) => [target.0].into_iter().collect(),
        Exit::Branch { then, otherwise, .. } => [then.0, otherwise.0].into(),
        Exit::Switch { cases, default, .. } => {
            cases.iter().map(|case| case.target.0).chain([default.0]).collect()
        }
        Exit::Any(targets) => targets.iter().map(|target| target.0).collect(),
        Exit::Return { .. } | Exit::Unreachable => SmallVec::new(),
    };
    if targets.len() > 2 {
        targets.sort_unstable();
    }
    targets.dedup();
    targets
}

pub fn retarget(exit: &mut Exit, mut rename: impl FnMut(&mut BlockId)) {
    match exit {
        Exit::Goto(target) => rename(target),
        Exit::Branch { then, otherwise, .. } => {
            rename(then);
            rename(otherwise);
        }
        Exit::Switch { cases, default, .. } => {
            cases.iter_mut().for_each(|case| rename(&mut case.target));
            rename(default);
        }
        Exit::Any(targets) => targets.iter_mut().for_each(rename),
        Exit::Return { .. } | Exit::Unreachable => {}
    }
}
