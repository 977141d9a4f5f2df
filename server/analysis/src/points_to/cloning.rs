//! Decides which functions get an instance per call.
//!
//! The weight of a function counts its own constraints and those of the copies that it would
//! bring along, which bounds what one call can add.

use std::sync::Arc;

use racelens_platform::{Flow, Model, Returns};

use super::constraints::{Called, Constraints};
use crate::collections::components;
use crate::link::{FunctionId, Program};

/// A program of fewer constraints than this has nearly all of its functions copied.
const SMALL_PROGRAM: usize = 2_500;
const WEIGHT_IN_SMALL_PROGRAM: usize = 250;
const WEIGHT_OF_ALLOCATOR: usize = 70;
/// For functions that return a pointer, such as accessors.
const WEIGHT_OF_ACCESSOR: usize = 6;

#[derive(Clone, Copy, Default)]
pub struct Cloning {
    pub is_cloned: bool,
    /// It returns memory that it allocated.
    pub is_allocator: bool,
}

fn allocates(model: &Model) -> bool {
    let is_new = |value: &Returns| {
        use Returns::{ArgumentOrFresh, Fresh, FreshGraph, Resized};
        matches!(value, Fresh { .. } | FreshGraph | ArgumentOrFresh(_) | Resized { .. })
    };
    is_new(&model.returns)
        || model.flows.iter().any(|flow| matches!(flow, Flow::Store { value, .. } if is_new(value)))
}

pub fn decide<'a>(
    program: &Program,
    constraints: &[Arc<Constraints>],
    model: impl Fn(racelens_ir::Name) -> Option<&'a Model>,
) -> Vec<Cloning> {
    let own_weight = |function: &Constraints| function.rules.len() + function.calls.len() + 1;
    let is_small =
        constraints.iter().map(|function| own_weight(function)).sum::<usize>() < SMALL_PROGRAM;
    let callee = |caller: usize, called: &Called| match called {
        Called::Directly(symbol) => {
            program.function(program.linked(FunctionId(caller as u32)).module, *symbol)
        }
        Called::Through(_) => None,
    };
    let callees: Vec<Vec<u32>> = constraints
        .iter()
        .enumerate()
        .map(|(caller, function)| {
            function
                .calls
                .iter()
                .filter_map(|call| callee(caller, &call.callee))
                .map(|id| id.0)
                .collect()
        })
        .collect();
    let (component, is_recursive) = components(&callees);
    let mut callees_first: Vec<usize> = (0..constraints.len()).collect();
    callees_first.sort_by_key(|&function| component[function]);
    let mut decisions = vec![Cloning::default(); constraints.len()];
    let mut weights = vec![0; constraints.len()];
    for index in callees_first {
        let function = &constraints[index];
        let is_allocator = function.calls.iter().filter(|call| call.is_returned).any(|call| {
            match (&call.callee, callee(index, &call.callee)) {
                (_, Some(body)) => decisions[body.0 as usize].is_allocator,
                (Called::Directly(symbol), None) => {
                    model(symbol.name).map_or(call.declared.is_allocator, allocates)
                }
                // A replaceable allocator is called through a pointer.
                (Called::Through(_), None) => true,
            }
        });
        let weight = own_weight(function)
            + callees[index].iter().map(|&callee| weights[callee as usize]).sum::<usize>();
        let limit = match (is_small, is_allocator, function.result.is_some()) {
            (true, ..) => WEIGHT_IN_SMALL_PROGRAM,
            (_, true, _) => WEIGHT_OF_ALLOCATOR,
            (_, _, true) => WEIGHT_OF_ACCESSOR,
            _ => 0,
        };
        let is_cloned = weight <= limit && (!is_recursive[index] || (is_allocator && !is_small));
        weights[index] = if is_cloned { weight } else { 0 };
        decisions[index] = Cloning { is_cloned, is_allocator };
    }
    decisions
}
