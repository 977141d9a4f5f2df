//! Checks the promises that the IR makes to the analysis.

use racelens_ir::{Exit, Function, Op, Operand, TypeKind, Update};

fn inputs(op: &Op) -> Vec<Operand> {
    match op {
        Op::Load { address, .. } => vec![*address],
        Op::Update { address, value, update: Update::CompareExchange { expected }, .. } => {
            vec![*address, *value, *expected]
        }
        Op::Store { address, value, .. } | Op::Update { address, value, .. } => {
            vec![*address, *value]
        }
        Op::Member { base, .. } | Op::Decay { base, .. } => vec![*base],
        Op::Step { base, index, .. } => vec![*base, *index],
        Op::Binary { left, right, .. } => vec![*left, *right],
        Op::Convert { value, .. } => vec![*value],
        Op::Call(call) => call.arguments.iter().map(|it| it.value).chain([call.callee]).collect(),
        Op::VaStart { list } | Op::VaArg { list, .. } => vec![*list],
        Op::AsmOutput { inputs, .. } => inputs.clone(),
        Op::AsmMemory { inputs } => inputs.iter().map(|it| it.value).collect(),
        _ => Vec::new(),
    }
}

pub fn successors(exit: &Exit) -> Vec<usize> {
    let targets = match exit {
        Exit::Goto(target) => vec![*target],
        Exit::Branch { then, otherwise, .. } => vec![*then, *otherwise],
        Exit::Switch { cases, default, .. } => {
            cases.iter().map(|case| case.target).chain([*default]).collect()
        }
        Exit::Any(targets) => targets.clone(),
        Exit::Return { .. } | Exit::Unreachable => Vec::new(),
    };
    targets.into_iter().map(|target| target.0 as usize).collect()
}

/// The blocks that the entry reaches without going through `avoided`.
pub fn reached(function: &Function, avoided: Option<usize>) -> Vec<bool> {
    let (mut seen, mut pending) = (vec![false; function.blocks.len()], vec![0]);
    while let Some(block) = pending.pop() {
        if Some(block) != avoided && !std::mem::replace(&mut seen[block], true) {
            pending.extend(successors(&function.blocks[block].exit));
        }
    }
    seen
}

pub fn verify(function: &Function) {
    let name = function.name;
    let mut homes = vec![None; function.nodes.len()];
    for (index, block) in function.blocks.iter().enumerate() {
        for (position, node) in block.nodes.iter().enumerate() {
            assert_eq!(homes[node.0 as usize].replace((index, position)), None, "{name}");
        }
        let targets = successors(&block.exit);
        assert!(targets.iter().all(|it| (1..function.blocks.len()).contains(it)), "{name}");
    }
    assert!(homes.iter().all(Option::is_some), "{name} has an instruction in no block");
    let is_reached = reached(function, None);
    // Quadratic, so very large graphs get only the other checks.
    let checks_dominance = function.blocks.len() < 5_000;
    let check = |operand, (block, position): (usize, usize)| match operand {
        Operand::Local(local) => assert!((local.0 as usize) < function.locals.len(), "{name}"),
        Operand::Static(index) => assert!((index as usize) < function.statics.len(), "{name}"),
        Operand::Node(node) => {
            let (home, at) = homes[node.0 as usize].unwrap();
            let dominates = match home == block {
                true => at < position,
                false => !checks_dominance || !reached(function, Some(home))[block],
            };
            assert!(dominates || !is_reached[block], "{name} uses %{} too early", node.0);
        }
        _ => {}
    };
    for (op, home) in function.nodes.iter().zip(&homes) {
        inputs(op).into_iter().for_each(|operand| check(operand, home.unwrap()));
        match op {
            Op::Member { record, field, .. } => {
                assert!((*field as usize) < record.as_record().unwrap().fields.len(), "{name}");
            }
            Op::Decay { array, .. } => assert!(matches!(**array, TypeKind::Array { .. }), "{name}"),
            Op::AssertPassed { failed } => {
                assert_eq!(function.nodes[failed.0 as usize], Op::AssertFailed, "{name}");
            }
            _ => {}
        }
    }
    for (index, block) in function.blocks.iter().enumerate() {
        if let Exit::Branch { condition: value, .. }
        | Exit::Switch { value, .. }
        | Exit::Return { value: Some(value), .. } = block.exit
        {
            check(value, (index, usize::MAX));
        }
    }
}
