//! Adds each function's constraints to the graph as calls to it are discovered.

use std::sync::Arc;

use racelens_ir::{Global, Name, POINTER_SIZE, Symbol, Type};
use racelens_platform::{Channel, Model, When};
use rustc_hash::{FxHashMap, FxHashSet};

use super::cloning::{self, Cloning};
use super::constraints::{CallSite, Called, Constraints, Origin, Rule};
use super::graph::{Graph, Source, Vertex};
use super::{Callee, Entries, Instance, ResolvedCall, Solution, find_model};
use crate::Options;
use crate::collections::OrderedMap;
use crate::link::{FunctionId, Program};
use crate::memory::{InstanceId, Memory, Object, ObjectId, ObjectKey, Targets};

/// Copies nest no deeper than this, and none are made once the graph is this large.
const CLONE_DEPTH: usize = 12;
const CLONE_VERTICES: u32 = 4_000_000;
/// A call that may go to more functions than this copies none of them.
const CLONE_CALLEES: usize = 32;

/// Fields are followed object by object while that takes at most so many edges, and so many more
/// for each constraint. Above `BY_OBJECT_SIZE` constraints, no access may go to many regions either.
const BY_OBJECT_EDGES: (usize, usize) = (100_000, 4);
const BY_OBJECT_SIZE: usize = 4_000;
const BY_OBJECT_WIDTH: usize = 16;

/// How many parts of one object are told apart.
const DETAIL_BY_OBJECT: u32 = 96;
const DETAIL_BY_NAME: u32 = 16;

pub const WORD: u32 = POINTER_SIZE as u32;

/// A call site of an instance.
pub type Call = (InstanceId, u32);

/// What to do with the new targets of a watched vertex.
pub enum Watcher {
    Callee(Call),
    /// A library function calls the targets with these arguments.
    Routine {
        call: Call,
        arguments: Vec<Option<Source>>,
        result: Option<Vertex>,
        may_clone: bool,
        /// When they run, if that is after the call.
        later: Option<When>,
    },
    Kept,
    /// A library with no model is given the targets, by this call or by a store to its memory.
    Given(Option<Call>),
    /// A pointer is stored into this field of whatever the targets are.
    StoreInto(Option<(Type, u32)>),
}

pub struct Builder<'a> {
    pub program: &'a Program,
    pub constraints: &'a [Arc<Constraints>],
    pub models: &'a [(Name, Model)],
    pub graph: Graph,
    pub instances: Vec<Instance>,
    pub entries: Entries,
    pub cloning: Vec<Cloning>,
    pub callbacks: Vec<Option<InstanceId>>,
    pub channels: OrderedMap<Channel, Vertex>,
    /// Pointers that go from one thread to another without passing through memory.
    pub handed_over: Vertex,
    pub thread_results: Vertex,
    pub numbers: Vertex,
    /// Objects that a function with no body was given a part of.
    pub lent: Vertex,
    pub events: super::library::Events,
    pub outside: super::outside::Outside,
    pub symbols: super::symbols::Symbols,
    /// Allocations that stand for several, such as the nodes of a list from a library.
    pub graphs: FxHashSet<ObjectId>,
    /// The fields that pointers were stored to through a pointer from outside.
    pub foreign_stores: Vec<Option<(Type, u32)>>,
    shared_instances: Vec<Option<InstanceId>>,
    unbuilt: Vec<InstanceId>,
    watchers: Vec<Arc<Watcher>>,
    linked: FxHashSet<(u32, ObjectId)>,
    pub slots: FxHashMap<Type, Arc<[(u32, u32)]>>,
    /// Pointer fields are followed by name.
    pub by_name: bool,
    /// The pairs of pointers between whose objects something is copied.
    pub copies: FxHashSet<(Vertex, Vertex)>,
}

pub fn solve(
    program: &Program,
    constraints: &[Arc<Constraints>],
    options: &Options,
    check_cancelled: &dyn Fn(),
) -> Solution {
    let size: usize =
        constraints.iter().map(|function| function.rules.len() + function.calls.len()).sum();
    let budget = Budget {
        edges: BY_OBJECT_EDGES.0 + BY_OBJECT_EDGES.1 * size,
        width: if size <= BY_OBJECT_SIZE { usize::MAX } else { BY_OBJECT_WIDTH },
    };
    let attempt = |budget| solve_with(program, constraints, options, budget, check_cancelled);
    attempt(Some(budget)).or_else(|| attempt(None)).expect("following fields by name has no budget")
}

#[derive(Clone, Copy)]
struct Budget {
    edges: usize,
    width: usize,
}

/// With a budget it follows fields by object, and gives `None` if that is exceeded.
fn solve_with(
    program: &Program,
    constraints: &[Arc<Constraints>],
    options: &Options,
    budget: Option<Budget>,
    check_cancelled: &dyn Fn(),
) -> Option<Solution> {
    let by_name = budget.is_none();
    let mut graph = Graph::new(if by_name { DETAIL_BY_NAME } else { DETAIL_BY_OBJECT });
    let [handed_over, thread_results, numbers, lent] = [(); 4].map(|()| graph.add_vertices(1));
    let mut builder = Builder {
        program,
        constraints,
        models: &options.models,
        graph,
        instances: Vec::new(),
        entries: Entries::default(),
        cloning: cloning::decide(program, constraints, |name| find_model(&options.models, name)),
        callbacks: vec![None; constraints.len()],
        channels: OrderedMap::default(),
        handed_over,
        thread_results,
        numbers,
        lent,
        events: super::library::Events::default(),
        outside: super::outside::Outside::default(),
        symbols: super::symbols::Symbols::default(),
        graphs: FxHashSet::default(),
        foreign_stores: Vec::new(),
        shared_instances: vec![None; constraints.len()],
        unbuilt: Vec::new(),
        watchers: Vec::new(),
        linked: FxHashSet::default(),
        slots: FxHashMap::default(),
        by_name,
        copies: FxHashSet::default(),
    };
    builder.add_globals();
    builder.add_entries(&options.entry_points);
    loop {
        builder.run(budget, check_cancelled)?;
        if !builder.apply_foreign_stores() && !builder.resolve_lookups() {
            return Some(builder.finish());
        }
    }
}

impl<'a> Builder<'a> {
    fn run(&mut self, budget: Option<Budget>, check_cancelled: &dyn Fn()) -> Option<()> {
        loop {
            check_cancelled();
            let fits =
                |it: Budget| self.graph.edges < it.edges && self.graph.widest_access <= it.width;
            budget.is_none_or(fits).then_some(())?;
            if let Some(instance) = self.unbuilt.pop() {
                self.build(instance);
            } else if let Some((watcher, targets)) = self.graph.reports.pop_front() {
                self.notify(watcher, targets);
            } else if !self.graph.advance(check_cancelled) {
                break;
            }
        }
        Some(())
    }

    pub fn site(&self, (instance, call): Call) -> &'a CallSite {
        &self.constraints_of(instance).calls[call as usize]
    }

    pub fn constraints_of(&self, instance: InstanceId) -> &'a Constraints {
        &self.constraints[self.instances[instance.0 as usize].function.0 as usize]
    }

    pub fn resolved(&mut self, (instance, call): Call) -> &mut ResolvedCall {
        &mut self.instances[instance.0 as usize].calls[call as usize]
    }

    pub fn vertex(&self, instance: InstanceId, variable: u32) -> Vertex {
        self.instances[instance.0 as usize].first_variable + variable
    }

    pub fn argument(&mut self, call: Call, index: usize) -> Option<Source> {
        Some(self.source(call.0, self.site(call).arguments.get(index)?.pointer.as_ref()?))
    }

    pub fn result(&self, call: Call) -> Option<Vertex> {
        self.site(call).result.map(|result| self.vertex(call.0, result))
    }

    pub fn pointer_to(&mut self, object: ObjectId) -> Source {
        let (vertex, targets) = (self.graph.add_vertices(1), self.graph.memory.start_of(object));
        self.graph.add_targets(vertex, targets);
        vertex.into()
    }

    pub fn watch(&mut self, vertex: Vertex, watcher: Watcher) {
        self.watchers.push(Arc::new(watcher));
        self.graph.watch(vertex, self.watchers.len() as u32 - 1);
    }

    pub fn shared_instance(&mut self, function: FunctionId) -> InstanceId {
        let instance = self.shared_instances[function.0 as usize]
            .unwrap_or_else(|| self.new_instance(function, None));
        self.shared_instances[function.0 as usize] = Some(instance);
        instance
    }

    fn new_instance(&mut self, function: FunctionId, made_for: Option<Call>) -> InstanceId {
        let constraints = &self.constraints[function.0 as usize];
        let first_variable = self.graph.add_vertices(constraints.variables);
        let calls = vec![ResolvedCall::default(); constraints.calls.len()];
        self.instances.push(Instance {
            function,
            made_for,
            first_variable,
            calls,
            runs_once: false,
        });
        let instance = InstanceId(self.instances.len() as u32 - 1);
        self.unbuilt.push(instance);
        instance
    }

    fn instance_for(&mut self, function: FunctionId, call: Call, may_clone: bool) -> InstanceId {
        if !may_clone || !self.cloning[function.0 as usize].is_cloned {
            return self.shared_instance(function);
        }
        let callers = std::iter::successors(Some(call.0), |caller| {
            self.instances[caller.0 as usize].made_for.map(|call| call.0)
        });
        let chain: Vec<_> =
            callers.map(|caller| self.instances[caller.0 as usize].function).collect();
        let is_affordable = chain.len() < CLONE_DEPTH && self.graph.vertex_count() < CLONE_VERTICES;
        if is_affordable && !chain.contains(&function) {
            self.new_instance(function, Some(call))
        } else {
            self.shared_instance(function)
        }
    }

    /// The objects of a function's statics, with their initial values.
    pub fn add_statics(&mut self, function: FunctionId) -> Vec<ObjectId> {
        let statics = self.static_objects(function);
        let module = self.program.linked(function).module;
        for ((global, _), &object) in
            self.constraints[function.0 as usize].statics.iter().zip(&statics)
        {
            self.initialise(object, global, module, &statics);
        }
        statics
    }

    pub fn static_objects(&mut self, function: FunctionId) -> Vec<ObjectId> {
        let add = |(global, ordinal): &(Global, u32)| {
            let key = ObjectKey::Static { function, name: global.name, ordinal: *ordinal };
            self.graph.memory.add_object(key, || Object::global(global))
        };
        self.constraints[function.0 as usize].statics.iter().map(add).collect()
    }

    fn build(&mut self, instance: InstanceId) {
        let function = self.instances[instance.0 as usize].function;
        let (constraints, module) =
            (self.constraints_of(instance), self.program.linked(function).module);
        let statics = self.add_statics(function);
        for rule in &constraints.rules {
            match rule {
                Rule::Address { to, of: Origin::Numbers } => {
                    self.graph.copy(self.vertex(instance, *to), self.numbers.into())
                }
                Rule::Address { to, of } => {
                    let object = self.origin_object(instance, *of, module, &statics);
                    let targets = self.address_of(object);
                    self.graph.add_targets(self.vertex(instance, *to), targets);
                }
                _ => self.add_rule(instance, rule),
            }
        }
        for (site, number) in constraints.calls.iter().zip(0..) {
            match &site.callee {
                Called::Directly(symbol) => self.call(
                    (instance, number),
                    function_key(self.program, self.models, module, *symbol),
                    true,
                ),
                Called::Through(Some(pointer)) => {
                    let callee = self.source(instance, pointer);
                    self.watch(callee.vertex, Watcher::Callee((instance, number)));
                }
                Called::Through(None) => self.call((instance, number), ObjectKey::Foreign, false),
            }
        }
    }

    fn origin_object(
        &mut self,
        instance: InstanceId,
        origin: Origin,
        module: u32,
        statics: &[ObjectId],
    ) -> ObjectId {
        match origin {
            Origin::Local(number) => {
                let local = &self.constraints_of(instance).locals[number as usize];
                self.graph.memory.add_object(ObjectKey::Local { instance, number }, || {
                    Object::variable(local.name, local.ty)
                })
            }
            Origin::Static(number) => statics[number as usize],
            Origin::Global(symbol) => self.named_object(module, symbol),
            Origin::Function(symbol) => self.function_object(module, symbol),
            Origin::Unnamed => {
                self.graph.memory.add_object(ObjectKey::Unnamed(instance), Object::default)
            }
            Origin::Inert => Memory::INERT,
            Origin::Wild => Memory::WILD,
            Origin::Foreign | Origin::Numbers => Memory::FOREIGN,
        }
    }

    fn notify(&mut self, number: u32, targets: Targets) {
        let watcher = self.watchers[number as usize].clone();
        if let Watcher::StoreInto(field) = *watcher {
            if self.graph.memory.is_vague(targets) && !self.foreign_stores.contains(&field) {
                self.foreign_stores.push(field);
            }
            return;
        }
        let objects = self.graph.memory.objects_of(targets);
        let mut functions =
            objects.iter().filter(|&it| self.graph.memory.key(ObjectId(it)).is_code());
        let are_few = functions.nth(CLONE_CALLEES).is_none();
        for object in objects.iter().map(ObjectId) {
            let key = self.graph.memory.key(object);
            let is_callable = key.is_code()
                || matches!(key, ObjectKey::Foreign | ObjectKey::Wild | ObjectKey::Outside(_));
            if (!is_callable && !matches!(*watcher, Watcher::Kept))
                || !self.linked.insert((number, object))
            {
                continue;
            }
            match &*watcher {
                Watcher::Callee(call) => {
                    let may_clone = are_few && self.resolved(*call).callees.len() < CLONE_CALLEES;
                    self.call(*call, key, may_clone)
                }
                Watcher::Routine { call, arguments, result, may_clone, later } => {
                    self.run_routine(*call, key, arguments, *result, *may_clone && are_few, *later)
                }
                Watcher::Given(call) => self.give_function(*call, key),
                Watcher::Kept => self.keep_object(object),
                Watcher::StoreInto(_) => {}
            }
        }
    }

    fn call(&mut self, call: Call, callee: ObjectKey, may_clone: bool) {
        let site = self.site(call);
        let resolved = match callee {
            ObjectKey::Function(function) => {
                let is_indirect = matches!(site.callee, Called::Through(_));
                if is_indirect && !may_be_callee(&self.constraints[function.0 as usize], site) {
                    return;
                }
                let instance = self.instance_for(function, call, may_clone);
                let arguments: Vec<_> =
                    (0..site.arguments.len()).map(|index| self.argument(call, index)).collect();
                self.bind(instance, &arguments, self.result(call));
                Callee::Body(instance)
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
        if matches!(resolved, Callee::Body(_)) || !self.resolved(call).callees.contains(&resolved) {
            self.resolved(call).callees.push(resolved);
        }
    }

    fn run_routine(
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
                let instance = self.instance_for(function, call, may_clone);
                let arguments = self.as_parameters(instance, arguments);
                self.bind(instance, &arguments, result);
                Callee::Body(instance)
            }
            ObjectKey::Outside(_) => Callee::Unknown(None),
            ObjectKey::External(name) if find_model(self.models, name).is_some() => {
                Callee::Library(name)
            }
            _ => {
                arguments
                    .iter()
                    .flatten()
                    .for_each(|&argument| self.graph.copy(self.graph.kept, argument));
                result
                    .into_iter()
                    .for_each(|result| self.graph.copy(result, self.graph.foreign.into()));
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
        let constraints = self.constraints_of(routine);
        let mut arguments = arguments.to_vec();
        for (index, argument) in arguments.iter_mut().enumerate() {
            if let Some(pointer) = argument
                && constraints.by_value.contains(&(index as u32))
            {
                let holder = self.private_object(ObjectKey::Unnamed(routine));
                self.fill(holder, *pointer, WORD);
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

/// C allows a call only through a pointer of the function's type. Real code also drops arguments,
/// or a result, but not both.
fn may_be_callee(function: &Constraints, site: &CallSite) -> bool {
    let (taken, given) = (function.parameters.len(), site.arguments.len());
    let lacks_result = site.result.is_some() && !function.returns_value;
    taken == given || (taken < given && (function.is_variadic || !lacks_result))
}

/// The code that a name means. A model wins over an inline body from a system header.
pub fn function_key(
    program: &Program,
    models: &[(Name, Model)],
    module: u32,
    symbol: Symbol,
) -> ObjectKey {
    let is_overridden = |&function: &FunctionId| {
        program.linked(function).signature.in_system_header
            && find_model(models, symbol.name).is_some()
    };
    match program.function(module, symbol).filter(|function| !is_overridden(function)) {
        Some(function) => ObjectKey::Function(function),
        None => ObjectKey::External(symbol.name),
    }
}
