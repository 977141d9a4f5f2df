//! The call graph over variants.
//!
//! A *variant* is an instance together with the small constants that its branches test, and with
//! the objects that it takes locks in. It follows from the call alone, so no quota is needed.

use smallvec::SmallVec;

use super::locks::Lock;
use super::primitive::Sync;
use super::skeleton::Skeletons;
use crate::calls::sync_object;
use crate::collections::{Interner, components};
use crate::memory::{InstanceId, Memory, Move, Targets};
use crate::summary::outline::{Atom, Outline, Variable};
use crate::values::{Range, Symbol, Term};

/// The constants that get a variant of their own: truth values, and verbs of an `enum`.
const SWITCH_VALUES: std::ops::RangeInclusive<i64> = -1..=15;
/// A function that tests more parameters than this is not told apart by them.
const MOST_SWITCHES: usize = 6;

pub type VariantId = u32;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Variant {
    pub instance: InstanceId,
    pub constants: SmallVec<[(Variable, i64); 1]>,
    /// What some parameters point to, by their index.
    pub pointers: SmallVec<[(u16, Targets); 1]>,
}

impl Variant {
    pub fn plain(instance: InstanceId) -> Self {
        Self { instance, constants: SmallVec::new(), pointers: SmallVec::new() }
    }

    pub fn range(&self, atom: Atom) -> Range {
        match atom {
            Atom::Known(range) => range,
            Atom::Variable(variable) => {
                let known = self.constants.iter().find(|constant| constant.0 == variable);
                known.map_or(Range::ALL, |constant| Range::only(constant.1))
            }
        }
    }

    /// The same lock, with the objects that it is in here.
    pub fn lock(&self, lock: Lock, memory: &mut Memory) -> Lock {
        let known = self.targets(lock.term, memory).filter(|&it| it != Targets::NONE);
        known.map_or(lock, |targets| Lock { object: sync_object(memory, targets), ..lock })
    }

    /// What an address at a fixed distance from one of its pointers means here.
    fn targets(&self, term: Option<Term>, memory: &mut Memory) -> Option<Targets> {
        let (index, offset) = from_parameter(term)?;
        let known = self.pointers.iter().find(|pointer| pointer.0 == index)?;
        Some(memory.moved(known.1, Move::By(offset)))
    }
}

fn from_parameter(term: Option<Term>) -> Option<(u16, i64)> {
    let bound = term?.bound()?;
    if let Some(Symbol::Outer(index)) = bound.symbol { Some((index, bound.offset)) } else { None }
}

#[derive(Default)]
pub struct Variants {
    all: Interner<Variant>,
    /// By instance.
    plain: Vec<Option<VariantId>>,
    /// By variant, the variants of the bodies that each call goes to: the call and its callee,
    /// sorted by the call. Routines always run in their plain variants.
    callees: Vec<Box<[(u32, VariantId)]>>,
    /// By variant, all that it runs in its own thread.
    pub successors: Vec<Vec<VariantId>>,
    /// The recursive groups and the single variants, callees first.
    pub groups: Vec<Vec<VariantId>>,
    pub group_of: Vec<u32>,
    pub is_recursive: Vec<bool>,
}

impl Variants {
    pub fn find(
        skeletons: &Skeletons,
        roots: impl Iterator<Item = InstanceId>,
        memory: &mut Memory,
    ) -> Self {
        let (mut graph, lock_parameters) = (Self::default(), lock_parameters(skeletons));
        roots.for_each(|root| _ = graph.all.intern(Variant::plain(root)));
        while let Some(caller) = graph.all.get(graph.callees.len() as u32).cloned() {
            let (skeleton, mut callees, mut successors) =
                (skeletons.of(caller.instance), Vec::new(), Vec::new());
            for number in live_calls(&skeleton.outline, &caller) {
                let (call, arguments) = (skeleton.call(number), skeleton.arguments(number));
                for &instance in &call.bodies {
                    let mut callee = Variant::plain(instance);
                    let switches = &skeletons.of(instance).outline.switches;
                    for &(index, variable) in switches {
                        let constant = arguments.get(index).map(|it| caller.range(it.atom));
                        let constant = constant.and_then(Range::constant).filter(|constant| {
                            SWITCH_VALUES.contains(constant) && switches.len() <= MOST_SWITCHES
                        });
                        callee.constants.extend(constant.map(|constant| (variable, constant)));
                    }
                    for &index in &lock_parameters[instance.0 as usize] {
                        // Only the same address is passed on, so recursion makes no new ones.
                        let term = skeleton.term(number, index.into()).filter(|it| it.offset == 0);
                        let all = skeletons.of(instance).parameters.get(usize::from(index));
                        let targets = (caller.targets(term, memory))
                            .or(skeleton.pointer(number, index.into()))
                            .filter(|targets| Some(targets) != all);
                        callee.pointers.extend(targets.map(|targets| (index, targets)));
                    }
                    callees.push((number, graph.all.intern(callee)));
                }
                for primitive in &call.primitives {
                    let mut plain = |instance| graph.all.intern(Variant::plain(instance));
                    successors.extend(primitive.routines.iter().copied().map(&mut plain));
                    primitive.started().for_each(|routine| _ = plain(routine));
                }
            }
            callees.sort_by_key(|callee| callee.0);
            successors.extend(callees.iter().map(|callee| callee.1));
            successors.sort_unstable();
            successors.dedup();
            graph.callees.push(callees.into());
            graph.successors.push(successors);
        }
        let instances = (0..skeletons.count() as u32).map(InstanceId);
        graph.plain = instances.map(|it| graph.all.find(&Variant::plain(it))).collect();
        (graph.group_of, graph.is_recursive) = components(&graph.successors);
        graph
            .groups
            .resize(graph.group_of.iter().max().map_or(0, |&it| it as usize + 1), Vec::new());
        for (variant, &group) in graph.group_of.iter().enumerate() {
            graph.groups[group as usize].push(variant as u32);
        }
        graph
    }

    pub fn count(&self) -> usize {
        self.callees.len()
    }

    pub fn get(&self, variant: VariantId) -> &Variant {
        &self.all[variant]
    }

    /// For a root, or a routine of a call that is reached.
    pub fn plain(&self, instance: InstanceId) -> VariantId {
        self.plain[instance.0 as usize].expect("a reached routine has a variant")
    }

    pub fn callees(&self, caller: VariantId, call: u32) -> impl Iterator<Item = VariantId> + '_ {
        let all = &self.callees[caller as usize];
        let from = all[all.partition_point(|callee| callee.0 < call)..].iter();
        from.take_while(move |callee| callee.0 == call).map(|callee| callee.1)
    }
}

/// The calls that a variant's constants do not rule out.
fn live_calls(outline: &Outline, variant: &Variant) -> Vec<u32> {
    let (mut is_reached, mut calls) = (vec![false; outline.blocks.len()], Vec::new());
    let mut waiting = vec![0];
    while let Some(block) = waiting.pop() {
        calls.extend(outline.calls_in(block));
        for edge in &outline.blocks[block as usize].edges {
            let is_open = edge
                .tests
                .iter()
                .all(|test| variant.range(test.subject).satisfying(test.op, test.other).is_some());
            if is_open && !std::mem::replace(&mut is_reached[edge.to as usize], true) {
                waiting.push(edge.to);
            }
        }
    }
    calls.sort_unstable();
    calls
}

/// By instance, the parameters that it or a callee takes or releases a lock in.
fn lock_parameters(skeletons: &Skeletons) -> Vec<SmallVec<[u16; 2]>> {
    let mut found = vec![SmallVec::<[u16; 2]>::new(); skeletons.count()];
    let mut callers = vec![Vec::new(); skeletons.count()];
    let add = |found: &mut Vec<SmallVec<[u16; 2]>>, instance: InstanceId, index: u16| {
        let known = &mut found[instance.0 as usize];
        known.binary_search(&index).map_err(|at| known.insert(at, index)).is_err()
    };
    for skeleton in skeletons.iter() {
        let instance = skeleton.instance;
        for (call, number) in skeleton.calls.iter().zip(0..) {
            call.bodies.iter().for_each(|it| callers[it.0 as usize].push((instance, number)));
            for primitive in &call.primitives {
                if let Sync::Lock { lock, .. } | Sync::Unlock(lock) | Sync::Wait(lock) =
                    primitive.sync
                    && let Some((index, _)) = from_parameter(lock.term)
                {
                    add(&mut found, instance, index);
                }
            }
        }
    }
    let lockers: Vec<_> =
        (0..found.len() as u32).filter(|&it| !found[it as usize].is_empty()).collect();
    crate::fixpoint::solve(lockers, |callee, waiting| {
        for &(caller, call) in &callers[callee as usize] {
            for index in found[callee as usize].clone() {
                if let Some((own, 0)) =
                    from_parameter(skeletons.of(caller).term(call, index.into()))
                    && add(&mut found, caller, own)
                {
                    waiting.push(caller.0);
                }
            }
        }
    });
    found
}
