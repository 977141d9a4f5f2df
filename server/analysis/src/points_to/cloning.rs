//! Decides which functions get an instance per call.
//!
//! The weight of a function counts its own constraints and those of the copies that it would bring
//! along. A function is copied if that is small, or if it has so few callers that all its copies
//! together are. So the decision rests on the function, its callees and its callers alone.

use std::sync::Arc;

use racelens_ir::{Name, Type, TypeKind};
use racelens_platform::{Flow, Model, Returns};
use rustc_hash::FxHashSet;

use super::constraints::{CallSite, Called, Constraints};
use crate::collections::components;
use crate::link::{FunctionId, Program};

/// What all further copies of any function may weigh together, and so what one may.
const ALL_COPIES: usize = 250;
/// What each copy may weigh: of a function that returns new memory, of one that moves a `void *` as a
/// container does, and of another that returns a pointer.
const ALLOCATOR: usize = 120;
const CONTAINER: usize = 60;
const ACCESSOR: usize = 8;
/// Even those copies weigh no more than this together, unless each is an accessor or a thin wrapper
/// of an allocator.
const MOST_COPIES: usize = 1000;
const THIN_WRAPPER: usize = 40;
/// The weight of a call that gives pointers to whatever a pointer leads to.
const DISPATCH: usize = 20;

/// A record with more fields than this is the state of a program rather than a container.
const CONTAINER_FIELDS: usize = 12;

#[derive(Clone, Copy, Default)]
pub struct Cloning {
    pub is_cloned: bool,
    /// It returns memory that it allocated.
    pub is_allocator: bool,
    /// It is also copied for a call through a pointer, which may have many callees.
    pub is_cloned_indirectly: bool,
    /// It, or a copy that it brings along, calls through a pointer.
    pub dispatches: bool,
}

fn allocates(model: &Model) -> bool {
    let is_new = |value: &Returns| {
        use Returns::{ArgumentOrFresh, Fresh, FreshGraph, Resized};
        matches!(value, Fresh { .. } | FreshGraph | ArgumentOrFresh(_) | Resized { .. })
    };
    is_new(&model.returns)
        || model.flows.iter().any(|flow| matches!(flow, Flow::Store { value, .. } if is_new(value)))
}

fn callee(program: &Program, caller: usize, call: &CallSite) -> Option<usize> {
    let Called::Directly(symbol) = call.callee else { return None };
    Some(program.function(program.linked(FunctionId(caller as u32)).module, symbol)?.0 as usize)
}

/// Which functions return memory that they allocated.
fn allocators<'a>(
    program: &Program,
    constraints: &[Arc<Constraints>],
    model: impl Fn(Name) -> Option<&'a Model>,
    through_pointers: bool,
) -> Vec<bool> {
    let (mut wrappers, mut waiting) = (vec![Vec::new(); constraints.len()], Vec::new());
    for (caller, function) in constraints.iter().enumerate() {
        for call in function.calls.iter().filter(|call| call.is_returned) {
            match (&call.callee, callee(program, caller, call)) {
                (_, Some(body)) => wrappers[body].push(caller),
                (Called::Directly(it), _)
                    if !model(it.name).map_or(call.declared.is_allocator, allocates) => {}
                (Called::Through(_), _) if !through_pointers => {}
                // A replaceable allocator is called through a pointer.
                _ => waiting.push(caller),
            }
        }
    }
    let mut is_allocator = vec![false; constraints.len()];
    while let Some(function) = waiting.pop() {
        is_allocator[function] = true;
        waiting.append(&mut wrappers[function]);
    }
    is_allocator
}

/// Which functions take or return a `void *`, or work on the same small record as one that does.
fn containers(program: &Program, constraints: &[Arc<Constraints>]) -> Vec<bool> {
    let is_untyped = |pointee: &Option<Type>| pointee.is_some_and(|it| *it == TypeKind::Void);
    let mut is_generic: Vec<_> =
        constraints.iter().map(|it| it.pointees.iter().any(is_untyped)).collect();
    for (caller, function) in constraints.iter().enumerate() {
        let calls = function.calls.iter().filter(|call| is_untyped(&call.returns));
        calls.filter_map(|call| callee(program, caller, call)).for_each(|it| is_generic[it] = true);
    }
    let record = |index: usize| {
        constraints[index].pointees.first().copied().flatten().filter(|it| it.as_record().is_some())
    };
    let is_small = |ty: Type| ty.as_record().is_some_and(|it| it.fields.len() <= CONTAINER_FIELDS);
    let records: FxHashSet<_> = (0..constraints.len())
        .filter(|&it| is_generic[it])
        .filter_map(record)
        .filter(|&it| is_small(it))
        .collect();
    (0..constraints.len())
        .map(|it| is_generic[it] || record(it).is_some_and(|it| records.contains(&it)))
        .collect()
}

pub fn decide<'a>(
    program: &Program,
    constraints: &[Arc<Constraints>],
    model: impl Fn(Name) -> Option<&'a Model>,
) -> Vec<Cloning> {
    let [is_allocator, is_sure_allocator] =
        [true, false].map(|through| allocators(program, constraints, &model, through));
    let mut callees: Vec<Vec<u32>> = (constraints.iter().enumerate())
        .map(|(caller, it)| {
            it.calls.iter().filter_map(|call| Some(callee(program, caller, call)? as u32)).collect()
        })
        .collect();
    let mut callers = vec![0usize; constraints.len()];
    callees.iter().flatten().for_each(|&callee| callers[callee as usize] += 1);
    let is_container = containers(program, constraints);
    let limit = |index: usize| {
        let function = &constraints[index];
        let each = match function.result {
            _ if is_allocator[index] => ALLOCATOR,
            _ if is_container[index] => CONTAINER,
            Some(_) => ACCESSOR,
            None if function.parameters.iter().any(Option::is_some) => 0,
            // All its copies would be equal.
            None => return 0,
        };
        let further = callers[index].saturating_sub(1).max(1);
        let least = if is_allocator[index] { THIN_WRAPPER } else { ACCESSOR };
        each.min(least.max(MOST_COPIES / further)).max(ALL_COPIES / further)
    };
    let own_weight = |index: usize| {
        let Constraints { rules, calls, .. } = &*constraints[index];
        let weight = |call: &CallSite| match call.callee {
            Called::Through(_) if call.arguments.iter().any(|it| it.pointer.is_some()) => DISPATCH,
            _ => 1,
        };
        rules.len() + calls.iter().map(weight).sum::<usize>() + 1
    };
    // A cycle matters only if all its functions might be copied.
    callees
        .iter_mut()
        .for_each(|it| it.retain(|&it| own_weight(it as usize) <= limit(it as usize)));
    let (component, is_recursive) = components(&callees);
    let mut callees_first: Vec<usize> = (0..constraints.len()).collect();
    callees_first.sort_by_key(|&function| component[function]);
    let mut decisions: Vec<_> = is_allocator
        .iter()
        .map(|&is_allocator| Cloning { is_allocator, ..Cloning::default() })
        .collect();
    let mut weights = vec![0; constraints.len()];
    for index in callees_first.into_iter().filter(|&index| !is_recursive[index]) {
        let brought = || callees[index].iter().map(|&callee| callee as usize);
        let weight = own_weight(index) + brought().map(|callee| weights[callee]).sum::<usize>();
        if weight <= limit(index) {
            let mut calls = constraints[index].calls.iter();
            weights[index] = weight;
            decisions[index] = Cloning {
                is_cloned: true,
                is_allocator: is_allocator[index],
                is_cloned_indirectly: is_sure_allocator[index] && weight <= THIN_WRAPPER,
                dispatches: calls.any(|call| matches!(call.callee, Called::Through(_)))
                    || brought().any(|callee| decisions[callee].dispatches),
            };
        }
    }
    decisions
}
