//! The skeleton of a function: its outline, with what each call means in each of its instances.
//!
//! It holds no node id, so salsa finds it equal after most edits, and then runs no digest again.

use std::sync::Arc;

use racelens_ir::{Exit, Operand};
use smallvec::SmallVec;

use super::primitive::Primitive;
use crate::addresses::{Addresses, Scope};
use crate::calls::{Operands, ProgramFacts};
use crate::link::FunctionId;
use crate::memory::{InstanceId, Targets};
use crate::points_to::bodies;
use crate::summary::outline::{Outline, Value};
use crate::summary::roots::{Roots, root_of_parameter};
use crate::trace::Tables;
use crate::values::{Symbol, Term};

/// An argument with more targets than this says too little of a lock to be worth a variant.
const FEW_TARGETS: usize = 8;

#[derive(Debug, PartialEq, Eq)]
pub struct Skeleton {
    pub function: FunctionId,
    pub instance: InstanceId,
    pub outline: Arc<Outline>,
    pub calls: Box<[Call]>,
    /// What each parameter may point to.
    pub parameters: Box<[Targets]>,
    /// The parameters that may point to shared memory.
    pub shared_parameters: Roots,
    /// The locals that another thread may still know from an earlier call.
    pub reused_locals: Roots,
    /// The blocks that return a value with a name.
    returned: Box<[(u32, Term)]>,
}

#[derive(Debug, PartialEq, Eq)]
pub struct Call {
    pub bodies: SmallVec<[InstanceId; 1]>,
    pub is_guessed: bool,
    /// Its callees that have no body, one of each kind.
    pub primitives: Box<[Primitive]>,
    /// Where it goes to a body, each argument's name, and its targets if they are few.
    given: Box<[(Option<Term>, Option<Targets>)]>,
}

impl Skeleton {
    pub fn of(scope: Scope, instance: InstanceId, tables: &mut Tables) -> Self {
        let (summary, mut addresses) = (scope.summary, Addresses { scope, instance, tables });
        let calls = addresses.calls().map(|(node, call, resolved)| {
            let bodies: SmallVec<_> = bodies(&resolved.callees).collect();
            let outside = addresses.outside(call, resolved);
            let mut primitives = Vec::new();
            for primitive in outside.map(|it| Primitive::of(node, it, &mut addresses)) {
                if !primitives.contains(&primitive) {
                    primitives.push(primitive);
                }
            }
            let primitives = primitives.into();
            let given = call.arguments.iter().filter(|_| !bodies.is_empty()).map(|argument| {
                let targets = addresses.targets(argument.value);
                let is_telling = (1..=FEW_TARGETS)
                    .contains(&addresses.memory().members(targets).len())
                    && !addresses.memory().is_vague(targets);
                (lasting_term(argument.value, &mut addresses), is_telling.then_some(targets))
            });
            Call { given: given.collect(), bodies, primitives, is_guessed: resolved.is_guessed }
        });
        let calls = calls.collect();
        let returned = summary.body.blocks.iter().zip(0..).filter_map(|(block, index)| {
            let Exit::Return { value, .. } = block.exit else { return None };
            Some((index, lasting_term(value?, &mut addresses)?))
        });
        let returned = returned.collect();
        let mut reused_locals = 0;
        for &(local, root) in &summary.anchors.roots.locals {
            let object = addresses.object(Operand::Local(racelens_ir::LocalId(local)));
            let is_single = object.is_some_and(|it| addresses.memory().object(it).is_single);
            reused_locals |= if is_single { 0 } else { root };
        }
        let targets = |variable| scope.points_to.targets(instance, variable);
        let parameters = summary.constraints.parameters.iter();
        let parameters: Box<[_]> = parameters.map(|it| it.map_or(Targets::NONE, targets)).collect();
        let shared =
            parameters.iter().enumerate().filter(|it| tables.shared_part(*it.1) != Targets::NONE);
        let shared_parameters = shared.fold(0, |all, (index, _)| all | root_of_parameter(index));
        let (function, outline) = (scope.function, summary.outline.clone());
        Self {
            function,
            instance,
            outline,
            calls,
            parameters,
            shared_parameters,
            reused_locals,
            returned,
        }
    }

    pub fn call(&self, number: u32) -> &Call {
        &self.calls[number as usize]
    }

    pub fn arguments(&self, call: u32) -> &[Value] {
        &self.outline.calls[call as usize].arguments
    }

    pub fn term(&self, call: u32, argument: usize) -> Option<Term> {
        self.call(call).given.get(argument)?.0
    }

    pub fn pointer(&self, call: u32, argument: usize) -> Option<Targets> {
        self.call(call).given.get(argument)?.1
    }

    pub fn returned(&self, block: u32) -> Option<Term> {
        let at = self.returned.binary_search_by_key(&block, |it| it.0).ok()?;
        Some(self.returned[at].1)
    }
}

/// The name of an operand, unless that holds a node id.
pub(super) fn lasting_term(operand: Operand, addresses: &mut Addresses) -> Option<Term> {
    let term = addresses.term(operand)?;
    term.symbols().all(|symbol| !matches!(symbol, Symbol::Node(_, 1))).then_some(term)
}

/// The skeletons of a program, by instance.
pub struct Skeletons {
    all: Vec<Arc<Skeleton>>,
    pub functions: usize,
    pub facts: Arc<ProgramFacts>,
}

impl Skeletons {
    /// Takes those of each function in turn.
    pub fn new<'a>(
        by_function: impl ExactSizeIterator<Item = &'a [Arc<Skeleton>]>,
        facts: Arc<ProgramFacts>,
    ) -> Self {
        let functions = by_function.len();
        let mut all: Vec<_> = by_function.flatten().cloned().collect();
        all.sort_unstable_by_key(|skeleton| skeleton.instance);
        Self { all, functions, facts }
    }

    pub fn of(&self, instance: InstanceId) -> &Skeleton {
        &self.all[instance.0 as usize]
    }

    pub fn iter(&self) -> impl Iterator<Item = &Skeleton> {
        self.all.iter().map(|skeleton| &**skeleton)
    }

    pub fn count(&self) -> usize {
        self.all.len()
    }
}
