//! Adds each function's constraints to the graph as calls to it are discovered.

use std::sync::Arc;

use racelens_ir::{Global, Name, POINTER_SIZE, Symbol, Type};
use racelens_platform::{Channel, Model, When};
use rustc_hash::FxHashSet;

use super::calls::Reached;
use super::cloning::{self, Cloning};
use super::constraints::{CallSite, Called, Constraints, Origin, Rule};
use super::graph::{Evidence, Graph, Source, Trace, Vertex};
use super::{Entries, Instance, ResolvedCall, Solution, find_model};
use crate::Options;
use crate::collections::OrderedMap;
use crate::link::{FunctionId, Program};
use crate::memory::{InstanceId, Memory, Object, ObjectId, ObjectKey};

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
    /// What outside code may give to the program as a number.
    pub foreign_numbers: Vertex,
    /// Objects that a function with no body was given a part of.
    pub lent: Vertex,
    pub events: super::library::Events,
    pub outside: super::outside::Outside,
    pub symbols: super::symbols::Symbols,
    /// The address of each store of a pointer with its field, until it is found to be from outside.
    pub stores: Vec<(Vertex, Option<(Type, u32)>)>,
    /// The functions that each call through a pointer has held back, because of their types.
    pub misfits: OrderedMap<Call, Vec<FunctionId>>,
    shared_instances: Vec<Option<InstanceId>>,
    unbuilt: Vec<InstanceId>,
    watchers: Vec<Arc<Watcher>>,
    linked: FxHashSet<(u32, ObjectId)>,
    pub copies: super::copies::Copies,
    has_statics: Vec<bool>,
}

pub fn solve(
    program: &Program,
    constraints: &[Arc<Constraints>],
    options: &Options,
    check_cancelled: &dyn Fn(),
) -> Solution {
    Builder::solved(program, constraints, options, None, check_cancelled).finish()
}

impl<'a> Builder<'a> {
    pub fn solved(
        program: &'a Program,
        constraints: &'a [Arc<Constraints>],
        options: &'a Options,
        trace: Option<Trace>,
        check_cancelled: &dyn Fn(),
    ) -> Self {
        let mut graph = Graph::new(trace);
        let [thread_results, numbers, foreign_numbers] = [(); 3].map(|()| graph.add_vertices(1));
        let [handed_over, lent] = [(); 2].map(|()| graph.add_sink());
        let mut builder = Builder {
            program,
            constraints,
            models: &options.models,
            graph,
            instances: Vec::new(),
            entries: Entries::default(),
            cloning: cloning::decide(program, constraints, |name| {
                find_model(&options.models, name)
            }),
            callbacks: vec![None; constraints.len()],
            channels: OrderedMap::default(),
            handed_over,
            thread_results,
            numbers,
            foreign_numbers,
            lent,
            events: super::library::Events::default(),
            outside: super::outside::Outside::default(),
            symbols: super::symbols::Symbols::default(),
            stores: Vec::new(),
            misfits: OrderedMap::default(),
            shared_instances: vec![None; constraints.len()],
            unbuilt: Vec::new(),
            watchers: Vec::new(),
            linked: FxHashSet::default(),
            copies: super::copies::Copies::default(),
            has_statics: vec![false; constraints.len()],
        };
        builder.add_globals();
        builder.add_entries(&options.entry_points);
        builder.run(check_cancelled);
        while builder.reconsider() {
            builder.run(check_cancelled);
        }
        builder
    }

    /// Works until the graph is at rest.
    fn run(&mut self, check_cancelled: &dyn Fn()) {
        loop {
            if let Some(instance) = self.unbuilt.pop() {
                check_cancelled();
                self.build(instance);
            } else if let Some((watcher, object)) = self.graph.reports.pop_front() {
                self.notify(watcher, object);
            } else if !self.graph.advance(check_cancelled) {
                break;
            }
        }
    }

    /// Takes the decisions that rest on what a pointer does *not* have, the surest first. Returns
    /// whether one of them gave more work.
    fn reconsider(&mut self) -> bool {
        if self.graph.admit_puns(Evidence::Strong) {
            return true;
        }
        self.call_undecided();
        self.apply_foreign_stores();
        self.connect_copies();
        self.graph.is_busy()
            || !self.unbuilt.is_empty()
            || self.admit_cast_functions()
            || self.graph.admit_puns(Evidence::Weak)
            || self.resolve_lookups()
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
        let vertex = self.graph.add_vertices(1);
        self.graph.point_to(vertex, object);
        vertex.into()
    }

    pub fn watch(&mut self, vertex: Vertex, watcher: Watcher) {
        self.graph.watch(vertex, self.watchers.len() as u32, !matches!(watcher, Watcher::Kept));
        self.watchers.push(Arc::new(watcher));
    }

    pub fn shared_instance(&mut self, function: FunctionId) -> InstanceId {
        let instance = self.shared_instances[function.0 as usize]
            .unwrap_or_else(|| self.new_instance(function, None));
        self.shared_instances[function.0 as usize] = Some(instance);
        instance
    }

    pub fn new_instance(&mut self, function: FunctionId, made_for: Option<Call>) -> InstanceId {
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

    /// The objects of a function's statics, with their initial values.
    pub fn add_statics(&mut self, function: FunctionId) -> Vec<ObjectId> {
        let statics = self.static_objects(function);
        if std::mem::replace(&mut self.has_statics[function.0 as usize], true) {
            return statics;
        }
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
                Rule::Address { to, of: Origin::ForeignNumbers } => {
                    self.graph.copy(self.vertex(instance, *to), self.foreign_numbers.into())
                }
                Rule::Address { to, of } => {
                    let object = self.origin_object(instance, *of, module, &statics);
                    match self.section(object) {
                        Some(members) => {
                            self.graph.add_targets(self.vertex(instance, *to), members)
                        }
                        None => self.graph.point_to(self.vertex(instance, *to), object),
                    }
                }
                _ => self.add_rule(instance, rule),
            }
        }
        constraints.views.iter().for_each(|view| _ = self.source(instance, view));
        for (site, number) in constraints.calls.iter().zip(0..) {
            match &site.callee {
                Called::Directly(symbol) => self.call(
                    (instance, number),
                    function_key(self.program, self.models, module, *symbol),
                    Reached::Directly,
                ),
                Called::Through(Some(pointer)) => {
                    let callee = self.source(instance, pointer);
                    self.watch(callee.vertex, Watcher::Callee((instance, number)));
                }
                Called::Through(None) => {
                    self.call((instance, number), ObjectKey::Foreign, Reached::Directly)
                }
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
            Origin::Foreign | Origin::Numbers | Origin::ForeignNumbers => Memory::FOREIGN,
        }
    }

    fn notify(&mut self, number: u32, object: ObjectId) {
        if !self.linked.insert((number, object)) {
            return;
        }
        let key = self.graph.memory.key(object);
        match &*self.watchers[number as usize].clone() {
            Watcher::Callee(call) => self.call_if_it_fits(*call, key),
            Watcher::Routine { call, arguments, result, may_clone, later } => {
                self.run_routine(*call, key, arguments, *result, *may_clone, *later)
            }
            Watcher::Given(call) => self.give_function(*call, key),
            Watcher::Kept => self.keep_object(object),
        }
    }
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
