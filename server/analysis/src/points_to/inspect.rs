//! What the `debug` command shows of a solution: each access's objects, and how a target got there.
//!
//! It solves the program again with a trace of every edge, which a check never keeps.

mod threads;

use std::collections::VecDeque;
use std::sync::Arc;

use racelens_ir::{Name, NodeId, Op, Operand, Type};
use rustc_hash::FxHashMap;

use super::builder::Builder;
use super::constraints::Called;
use super::graph::{Trace, Vertex};
use super::{Callee, NO_NUMBER, Solution, static_ordinal};
use crate::collections::{OrderedMap, with_stack};
use crate::link::{FunctionId, Program};
use crate::memory::{InstanceId, Memory, Object, ObjectId, ObjectKey, Region, Targets, field_path};
use crate::summary::Summary;
use crate::{FunctionRef, Options, Piece, Site, Text};

/// How many of a pointer's targets are listed.
const LISTED: usize = 40;

/// The pointers of one program.
pub struct Inspector<'a> {
    builder: Builder<'a>,
    summaries: &'a [Arc<Summary>],
    solution: Solution,
    seconds: f64,
}

pub struct ObjectSummary {
    pub kind: &'static str,
    pub name: Option<Name>,
    pub function: Option<FunctionRef>,
    /// For an allocation, its call and those of the wrappers that it was made for.
    pub sites: Vec<Site>,
}

pub struct IndirectCall {
    pub site: Site,
    pub functions: Vec<Name>,
    /// It may go to outside code.
    pub is_unknown: bool,
}

pub fn inspect(
    program: &Program,
    summaries: &[Arc<Summary>],
    options: &Options,
    is_traced: bool,
    ask: &mut dyn FnMut(&mut Inspector),
) {
    let constraints: Vec<_> = summaries.iter().map(|it| it.constraints.clone()).collect();
    let (started, trace) = (std::time::Instant::now(), is_traced.then(Trace::default));
    let mut builder = Builder::solved(program, &constraints, options, trace, &|| {});
    let solution = builder.finish();
    ask(&mut Inspector { builder, summaries, solution, seconds: started.elapsed().as_secs_f64() });
}

impl<'a> Inspector<'a> {
    fn function_of(&self, instance: InstanceId) -> FunctionId {
        self.solution.points_to.instance(instance).function
    }

    fn summary(&self, instance: InstanceId) -> &'a Summary {
        &self.summaries[self.function_of(instance).0 as usize]
    }

    fn reference(&self, instance: InstanceId) -> FunctionRef {
        self.builder.program.reference(self.function_of(instance))
    }

    fn site(&self, instance: InstanceId, node: NodeId) -> Site {
        Site { function: self.reference(instance), node }
    }

    fn call_site(&self, (instance, call): (InstanceId, u32)) -> Site {
        self.site(instance, self.summary(instance).wiring.calls[call as usize])
    }

    fn instances(&self) -> Vec<InstanceId> {
        self.solution.points_to.instances().map(|it| it.0).collect()
    }

    /// By their numbers. It includes the locals that [`Self::accesses`] has come across.
    pub fn objects(&self) -> Vec<ObjectSummary> {
        self.solution.memory.object_ids().map(|object| self.summarise(object)).collect()
    }

    fn summarise(&self, object: ObjectId) -> ObjectSummary {
        let (memory, program) = (&self.solution.memory, self.builder.program);
        let (mut name, mut sites) = (memory.object(object).name, Vec::new());
        let (kind, function) = match memory.key(object) {
            ObjectKey::Foreign => ("foreign", None),
            ObjectKey::Wild => ("wild", None),
            ObjectKey::Inert => ("inert", None),
            ObjectKey::Global(_) => ("global", None),
            ObjectKey::Static { function, .. } => ("static", Some(program.reference(function))),
            ObjectKey::Local { instance, .. } => ("local", Some(self.reference(instance))),
            ObjectKey::Unnamed(instance) => ("unnamed", Some(self.reference(instance))),
            ObjectKey::Heap { instance, call } => {
                // The call that starts a thread is no caller of what that allocates.
                let points_to = &self.solution.points_to;
                let caller = |&(callee, _): &(InstanceId, u32)| {
                    points_to.instance(callee).made_for.filter(|&(caller, call)| {
                        let callees = &points_to.instance(caller).calls[call as usize].callees;
                        callees.contains(&Callee::Body(callee))
                    })
                };
                sites.extend(
                    std::iter::successors(Some((instance, call)), caller)
                        .map(|it| self.call_site(it)),
                );
                ("heap", Some(self.reference(instance)))
            }
            ObjectKey::Function(function) => {
                name = Some(program.reference(function).name);
                ("function", None)
            }
            ObjectKey::External(function) => {
                name = Some(function);
                ("function", None)
            }
            ObjectKey::Hidden(state) => {
                name = Some(state.into());
                ("hidden", None)
            }
            ObjectKey::Outside(_) => ("outside", None),
        };
        ObjectSummary { kind, name, function, sites }
    }

    /// Such as "heap struct job at pool.c:9, queue.c:40".
    fn describe(&self, object: ObjectId) -> Text {
        let ObjectSummary { kind, name, function, sites } = self.summarise(object);
        let record = self.solution.memory.object(object).ty.and_then(|ty| ty.as_record()?.name);
        let mut words = kind.to_owned();
        name.or(record).into_iter().for_each(|name| words += &format!(" {name}"));
        if let Some(function) = function.filter(|_| sites.is_empty()) {
            words += &format!(" of {}", function.name);
        }
        let mut pieces = vec![Piece::Words(words)];
        for (index, site) in sites.into_iter().enumerate() {
            pieces.extend([
                Piece::Words(if index == 0 { " at " } else { ", " }.into()),
                Piece::FileAndLine(site),
            ]);
        }
        Text(pieces)
    }

    /// The pointers that an instruction uses, each with what it points to.
    fn pointers_of(op: &Op) -> Vec<(Operand, Option<Type>)> {
        match *op {
            Op::Load { address, ty, .. }
            | Op::Store { address, ty, .. }
            | Op::Update { address, ty, .. } => {
                vec![(address, Some(ty))]
            }
            Op::Call(ref call) => {
                let pointers = call.arguments.iter().filter(|it| it.ty.is_pointer());
                let callee = Some(call.callee).filter(|it| matches!(it, Operand::Node(_)));
                pointers
                    .map(|it| (it.value, it.pointee))
                    .chain(callee.map(|it| (it, None)))
                    .collect()
            }
            _ => Vec::new(),
        }
    }

    fn targets(&mut self, instance: InstanceId, pointer: Operand, ty: Option<Type>) -> Targets {
        let (summary, function) = (self.summary(instance), self.function_of(instance));
        let (program, memory) = (self.builder.program, &mut self.solution.memory);
        let object = match pointer {
            Operand::Node(node) => {
                let (body, variable) = (&summary.body, summary.wiring.variable_of[node.0 as usize]);
                let targets = if let Some((base, by)) = body.derivation(node) {
                    let record = if let Some(&Op::Member { record, .. }) = body.op(pointer) {
                        Some(record)
                    } else {
                        None
                    };
                    let targets = with_stack(|| self.targets(instance, base, record));
                    self.solution.memory.moved(targets, by)
                } else if variable == NO_NUMBER {
                    Targets::NONE
                } else {
                    self.solution.points_to.targets(instance, variable)
                };
                let ty = ty.filter(|_| body.field_at(pointer).is_none());
                return ty.map_or(targets, |ty| self.solution.memory.viewed_as(targets, ty));
            }
            Operand::Local(local) => {
                let (number, declared) = (
                    summary.wiring.local_numbers[local.0 as usize],
                    &summary.source.locals[local.0 as usize],
                );
                memory.add_object(ObjectKey::Local { instance, number }, || {
                    Object::variable(declared.name, declared.ty)
                })
            }
            Operand::Static(index) => {
                let (name, ordinal) = static_ordinal(&summary.source.statics, index);
                let describe = || Object::global(&summary.source.statics[index as usize]);
                memory.add_object(ObjectKey::Static { function, name, ordinal }, describe)
            }
            Operand::Global(symbol) => {
                let global = program.global(program.linked(function).module, symbol);
                if let Some(members) = global.and_then(|it| self.solution.points_to.section(it)) {
                    return members;
                }
                global
                    .and_then(|it| memory.find_object(ObjectKey::Global(it)))
                    .unwrap_or(Memory::FOREIGN)
            }
            Operand::Literal => Memory::INERT,
            _ => return Targets::NONE,
        };
        memory.start_of(object)
    }

    /// Each instruction's pointers with their targets, over all copies of its function.
    fn targets_by_site(&mut self, wanted: &dyn Fn(Site) -> bool) -> OrderedMap<Site, Targets> {
        let mut all: OrderedMap<Site, Vec<Targets>> = OrderedMap::default();
        for instance in self.instances() {
            for (node, op) in self.summary(instance).body.ops() {
                let site = self.site(instance, node);
                for (pointer, ty) in Self::pointers_of(op).into_iter().filter(|_| wanted(site)) {
                    let targets = self.targets(instance, pointer, ty);
                    all.entry(site).or_default().push(targets);
                }
            }
        }
        all.into_iter()
            .map(|(site, mut sets)| (site, self.solution.memory.union_of(&mut sets)))
            .collect()
    }

    /// Visits each load, store and call with the numbers of the objects that it may touch.
    pub fn accesses(&mut self, visit: &mut dyn FnMut(Site, &mut dyn Iterator<Item = u32>)) {
        for (site, targets) in self.targets_by_site(&|_| true) {
            visit(site, &mut self.solution.memory.objects_of(targets).iter());
        }
    }

    pub fn indirect_calls(&self) -> Vec<IndirectCall> {
        let mut calls = Vec::new();
        for (id, instance) in self.solution.points_to.instances() {
            let sites = self.summary(id).constraints.calls.iter().zip(&instance.calls).zip(0..);
            for ((_, resolved), number) in
                sites.filter(|it| matches!(it.0.0.callee, Called::Through(_)))
            {
                let name = |callee: &Callee| match *callee {
                    Callee::Body(body) => Some(self.reference(body).name),
                    Callee::Library(name) => Some(name),
                    Callee::Unknown(name) => name,
                };
                calls.push(IndirectCall {
                    site: self.call_site((id, number)),
                    functions: resolved.callees.iter().filter_map(name).collect(),
                    is_unknown: resolved.callees.contains(&Callee::Unknown(None)),
                });
            }
        }
        calls
    }

    /// The objects that hold the most pointers, and the first puns.
    fn crowds(&self) -> Vec<Text> {
        let (graph, mut cells) = (&self.builder.graph, OrderedMap::<_, usize>::default());
        graph.cell_regions().for_each(|it| *cells.entry(it.1.object).or_default() += 1);
        cells.sort_by(|_, one, _, other| other.cmp(one));
        let crowded = cells.iter().take(LISTED / 4).map(|(&object, cells)| {
            let puns = self.solution.memory.object(object).puns.len();
            prefixed(&format!("{cells} cells and {puns} puns in "), self.describe(object))
        });
        let mut seen = rustc_hash::FxHashSet::default();
        let typed = graph.puns().iter().filter(|it| {
            self.solution.memory.object(it.0).ty.is_some_and(|ty| ty.as_record().is_some())
                && seen.insert(it.2)
        });
        let puns = typed.take(LISTED).map(|&(object, record, vertex)| {
            let name = record.as_record().and_then(|it| it.name).unwrap_or_default();
            let mut line = prefixed(&format!("{name} is laid over "), self.describe(object));
            line.0.extend(self.label(vertex).into_iter().flat_map(|it| prefixed(", in ", it).0));
            line
        });
        crowded.chain(puns).collect()
    }

    /// What the pointers of some instructions point to.
    pub fn list_targets(&mut self, wanted: &dyn Fn(Site) -> bool) -> Vec<Text> {
        let mut lines = Vec::new();
        for (site, targets) in self.targets_by_site(wanted) {
            let objects: Vec<_> = self.solution.memory.objects_of(targets).iter().collect();
            lines.push(Text(vec![
                Piece::FileAndLine(site),
                Piece::Words(format!(": targets: {}", objects.len())),
            ]));
            let listed = objects.iter().step_by(objects.len().div_ceil(LISTED).max(1));
            lines.extend(listed.map(|&it| prefixed("  ", self.describe(ObjectId(it)))));
        }
        lines
    }

    /// The shortest way on which an object that is `meant` gets to a pointer of some instructions.
    pub fn explain_target(
        &mut self,
        wanted: &dyn Fn(Site) -> bool,
        meant: &dyn Fn(&Text) -> bool,
    ) -> Vec<Text> {
        let objects: Vec<_> =
            self.solution.memory.object_ids().filter(|&it| meant(&self.describe(it))).collect();
        for instance in self.instances() {
            let summary = self.summary(instance);
            let ops = summary.body.ops().filter(|it| wanted(self.site(instance, it.0)));
            for (mut pointer, ty) in ops.flat_map(|it| Self::pointers_of(it.1)).collect::<Vec<_>>()
            {
                let targets = self.targets(instance, pointer, ty);
                let has = self.solution.memory.objects_of(targets);
                let Some(&object) = objects.iter().find(|it| has.contains(it.0)) else { continue };
                while let Operand::Node(node) = pointer {
                    let Some((base, _)) = summary.body.derivation(node) else {
                        let variable = summary.wiring.variable_of[node.0 as usize];
                        return self.way_to(self.builder.vertex(instance, variable), object);
                    };
                    pointer = base;
                }
                return vec![self.describe(object), "  is named here".into()];
            }
        }
        Vec::new()
    }

    /// The same for the way on which outside code gets hold of it.
    pub fn explain_escape(&self, meant: &dyn Fn(&Text) -> bool) -> Vec<Text> {
        let mut kept = self.builder.graph.objects(self.builder.graph.kept);
        let object = kept.find(|&object| meant(&self.describe(object)));
        object.map_or(Vec::new(), |object| self.way_to(self.builder.graph.kept, object))
    }

    fn way_to(&self, end: Vertex, object: ObjectId) -> Vec<Text> {
        let graph = &self.builder.graph;
        let Some(trace) = &graph.trace else { return Vec::new() };
        let mut before = vec![Vec::new(); graph.vertex_count() as usize];
        trace.edges.iter().for_each(|&(from, to)| before[to as usize].push(from));
        let (mut has, mut next) = (FxHashMap::default(), FxHashMap::from_iter([(end, end)]));
        let mut waiting = VecDeque::from([end]);
        while let Some(vertex) = waiting.pop_front() {
            if trace.origins.contains(&(vertex, object)) {
                let way =
                    std::iter::successors(Some(vertex), |it| Some(next[it]).filter(|_| *it != end));
                let mut lines = vec![self.describe(object)];
                lines.extend(
                    way.filter_map(|it| self.label(it)).map(|it| prefixed("  goes to ", it)),
                );
                lines.dedup();
                return lines;
            }
            for &from in &before[vertex as usize] {
                let has_it = || graph.objects(from).any(|it| it == object);
                if !next.contains_key(&from) && *has.entry(graph.set(from)).or_insert_with(has_it) {
                    next.insert(from, vertex);
                    waiting.push_back(from);
                }
            }
        }
        Vec::new()
    }

    fn label(&self, vertex: Vertex) -> Option<Text> {
        let Builder { graph, instances, channels, numbers, thread_results, .. } = &self.builder;
        let named = [
            (graph.kept, "outside code"),
            (*numbers, "a number"),
            (*thread_results, "a thread's result"),
        ];
        if let Some(&(_, name)) = named.iter().find(|it| it.0 == vertex) {
            return Some(name.into());
        } else if graph.is_pool(vertex) {
            return Some("a copy of bytes".into());
        } else if let Some((channel, _)) = channels.iter().find(|it| *it.1 == vertex) {
            return Some(format!("a library's {}", channel.name).as_str().into());
        } else if let Some((_, Region { object, offsets }, size)) =
            graph.cell_regions().find(|it| it.0 == vertex)
        {
            let ty = self.solution.memory.object(object).ty;
            let path =
                ty.map(|ty| field_path(ty, offsets, size, |_| false).0).filter(|it| !it.is_empty());
            let part = path
                .unwrap_or(offsets.exact().map_or("any part".into(), |it| format!("byte {it}")));
            return Some(prefixed(&format!("{part} of "), self.describe(object)));
        }
        let index = instances.partition_point(|it| it.first_variable <= vertex).checked_sub(1)?;
        let (instance, variable) =
            (InstanceId(index as u32), vertex - instances[index].first_variable);
        let node =
            self.summary(instance).wiring.variable_of.iter().position(|&it| it == variable)?;
        let mut pieces = vec![Piece::Words(self.reference(instance).name.to_string())];
        if node < self.summary(instance).source.nodes.len() {
            pieces.extend([
                Piece::Words(" at ".into()),
                Piece::FileAndLine(self.site(instance, NodeId(node as u32))),
            ]);
        }
        Some(Text(pieces))
    }
}

fn prefixed(words: &str, mut text: Text) -> Text {
    text.0.insert(0, Piece::Words(words.into()));
    text
}
