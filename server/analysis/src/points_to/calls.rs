//! Links a call to its callees, and tells which functions a call through a pointer can mean.
//!
//! C allows such a call only at the function's own type. Real code also casts functions, so those
//! that are held back by their type are looked at again each time that the graph is at rest.

use racelens_ir::{Type, TypeKind};
use racelens_platform::When;

use super::builder::{Builder, Call, WORD};
use super::constraints::{CallSite, Called, Constraints};
use super::graph::{Source, Vertex};
use super::{Callee, ResolvedCall, find_model};
use crate::link::FunctionId;
use crate::memory::{InstanceId, Object, ObjectKey, class_of};

/// Copies nest no deeper than this.
const CLONE_DEPTH: usize = 12;
/// A pointer with more functions of other types than this is a mixture out of a container.
const FEW_FUNCTIONS: usize = 8;

/// How a function comes to be called, which decides whether the call gets its own copy.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Reached {
    Directly,
    ThroughPointer,
    AsThread,
    AsCallback,
}

/// Real code also drops arguments, or a result, but not both.
fn takes_its_arguments(function: &Constraints, site: &CallSite) -> bool {
    let (taken, given) = (function.parameters.len(), site.arguments.len());
    let lacks_result = site.result.is_some() && !function.returns_value;
    taken == given || (taken < given && (function.is_variadic || !lacks_result))
}

/// The parameters whose type is not that of the call's, each with what it points to.
fn mismatches<'a>(
    function: &'a Constraints,
    site: &'a CallSite,
) -> impl Iterator<Item = (usize, Option<Type>)> + 'a {
    let pairs = function.pointees.iter().zip(&site.arguments).enumerate();
    let differs = |taken: Option<Type>, given: Option<Type>| match (taken, given) {
        (Some(taken), Some(given)) => {
            *taken != TypeKind::Void
                && *given != TypeKind::Void
                && class_of(taken) != class_of(given)
        }
        _ => taken.is_some() != given.is_some(),
    };
    pairs
        .filter(move |(_, (taken, it))| differs(**taken, it.expected.or(it.pointee)))
        .map(|(index, it)| (index, *it.0))
}

impl Builder<'_> {
    fn instance_for(&mut self, function: FunctionId, call: Call, reached: Reached) -> InstanceId {
        let cloning = self.cloning[function.0 as usize];
        let chain =
            std::iter::successors(Some(call), |call| self.instances[call.0.0 as usize].made_for);
        let is_wanted = match reached {
            Reached::Directly | Reached::AsThread => cloning.is_cloned,
            // Each dispatch multiplies the copies, so one chain has few of them.
            Reached::ThroughPointer => {
                let dispatches =
                    chain.clone().filter(|&it| matches!(self.site(it).callee, Called::Through(_)));
                cloning.is_cloned_indirectly
                    && !self.calls_crowd(call)
                    && dispatches.count() + usize::from(cloning.dispatches) <= 2
            }
            Reached::AsCallback => false,
        };
        let mut functions = chain.map(|call| self.instances[call.0.0 as usize].function);
        if is_wanted
            && functions.clone().count() < CLONE_DEPTH
            && functions.all(|it| it != function)
        {
            self.new_instance(function, Some(call))
        } else {
            self.shared_instance(function)
        }
    }

    pub fn calls_crowd(&self, call: Call) -> bool {
        let Called::Through(Some(pointer)) = &self.site(call).callee else { return false };
        self.graph.is_crowd(self.vertex(call.0, pointer.variable))
    }

    /// A target of the pointer that a call goes through.
    pub fn call_if_it_fits(&mut self, call: Call, callee: ObjectKey) {
        if let ObjectKey::Function(function) = callee {
            let (constraints, site) = (&self.constraints[function.0 as usize], self.site(call));
            if !takes_its_arguments(constraints, site) {
                return;
            } else if mismatches(constraints, site).next().is_some() {
                return self.misfits.entry(call).or_default().push(function);
            }
        }
        self.call(call, callee, Reached::ThroughPointer);
    }

    /// Calls the functions of another type that a pointer has, if they are few, if it has no
    /// others, or if the arguments are in fact what they take. Returns whether there were any.
    pub fn admit_cast_functions(&mut self) -> bool {
        let mut admitted = Vec::new();
        let mut misfits = std::mem::take(&mut self.misfits);
        for (&call, functions) in &mut misfits {
            let is_trusted =
                functions.len() <= FEW_FUNCTIONS || self.resolved(call).callees.is_empty();
            if !is_trusted && self.calls_crowd(call) {
                continue;
            }
            let fits = |function: &mut FunctionId| {
                let mut parameters =
                    mismatches(&self.constraints[function.0 as usize], self.site(call));
                is_trusted
                    || parameters.all(|(index, taken)| match (self.argument(call, index), taken) {
                        (Some(given), Some(record)) if record.as_record().is_some() => {
                            self.graph.may_point_to(given, record)
                        }
                        (given, taken) => given.is_some() == taken.is_some(),
                    })
            };
            admitted.extend(functions.extract_if(.., fits).map(|function| (call, function)));
        }
        self.misfits = misfits;
        for &(call, function) in &admitted {
            self.call(call, ObjectKey::Function(function), Reached::ThroughPointer);
        }
        !admitted.is_empty()
    }

    pub fn call(&mut self, call: Call, callee: ObjectKey, reached: Reached) {
        let resolved = match callee {
            ObjectKey::Function(function) => {
                let instance = self.instance_for(function, call, reached);
                if let Some((result, record)) =
                    self.result(call).zip(self.site(call).result_pointee)
                    && self.cloning[function.0 as usize].is_allocator
                {
                    self.graph.note_allocation(result, record);
                }
                let count = self.site(call).arguments.len();
                let arguments: Vec<_> =
                    (0..count).map(|index| self.argument(call, index)).collect();
                self.bind(instance, &arguments, self.result(call));
                return self.resolved(call).callees.push(Callee::Body(instance));
            }
            ObjectKey::External(name) => match find_model(self.models, name) {
                Some(model) => {
                    self.apply_model(call, model);
                    self.note_opening(call, name);
                    Callee::Library(name)
                }
                None => self.call_unknown(call, callee),
            },
            _ => self.call_unknown(call, callee),
        };
        if !self.resolved(call).callees.contains(&resolved) {
            self.resolved(call).callees.push(resolved);
        }
    }

    pub fn run_routine(
        &mut self,
        call: Call,
        routine: ObjectKey,
        arguments: &[Option<Source>],
        result: Option<Vertex>,
        may_clone: bool,
        later: Option<When>,
    ) {
        let resolved = match routine {
            ObjectKey::Function(function) => {
                let reached = if may_clone { Reached::AsThread } else { Reached::AsCallback };
                let instance = self.instance_for(function, call, reached);
                let arguments = self.as_parameters(instance, arguments);
                self.bind(instance, &arguments, result);
                Callee::Body(instance)
            }
            ObjectKey::Outside(_) => Callee::Unknown(None),
            ObjectKey::External(name) if find_model(self.models, name).is_some() => {
                Callee::Library(name)
            }
            _ => {
                arguments.iter().flatten().for_each(|&it| self.graph.copy(self.graph.kept, it));
                result.into_iter().for_each(|it| self.graph.copy(it, self.graph.foreign.into()));
                Callee::Unknown(if let ObjectKey::External(name) = routine {
                    Some(name)
                } else {
                    None
                })
            }
        };
        let ResolvedCall { routines, given, .. } = self.resolved(call);
        match (later, resolved) {
            (None, _) if !routines.contains(&resolved) => routines.push(resolved),
            (Some(when), Callee::Body(body)) if !given.contains(&(body, when)) => {
                given.push((body, when))
            }
            _ => {}
        }
    }

    /// A routine that takes a union by value, such as `union sigval`, finds its pointer inside.
    fn as_parameters(
        &mut self,
        routine: InstanceId,
        arguments: &[Option<Source>],
    ) -> Vec<Option<Source>> {
        let mut arguments = arguments.to_vec();
        for &index in &self.constraints_of(routine).by_value {
            if let Some(Some(pointer)) = arguments.get_mut(index as usize) {
                let holder = self.private_object(ObjectKey::Unnamed(routine));
                self.graph.store(holder, *pointer, WORD);
                *pointer = holder;
            }
        }
        arguments
    }

    pub fn bind(
        &mut self,
        callee: InstanceId,
        arguments: &[Option<Source>],
        result: Option<Vertex>,
    ) {
        let constraints = self.constraints_of(callee);
        for (index, argument) in arguments.iter().enumerate() {
            match (*argument, constraints.parameters.get(index)) {
                (Some(argument), Some(&Some(parameter))) => {
                    self.graph.copy(self.vertex(callee, parameter), argument)
                }
                (Some(argument), None) if constraints.is_variadic => {
                    let unnamed =
                        self.graph.memory.add_object(ObjectKey::Unnamed(callee), Object::default);
                    let address = self.pointer_to(unnamed);
                    self.graph.store(address, argument, 1);
                }
                _ => {}
            }
        }
        if let (Some(to), Some(returned)) = (result, constraints.result) {
            self.graph.copy(to, self.vertex(callee, returned).into());
        }
    }
}
