//! What code with no body and no model does with the pointers that it is given.
//!
//! Code that the program itself declares knows the program's types, and so gets hold of all that
//! its arguments lead to. A library, which a system header declares, does not: it keeps what it is
//! given, hands that back at the same type, and looks only into records of its own.

use racelens_ir::{Name, Type, TypeKind};
use racelens_platform::When;
use rustc_hash::{FxHashMap, FxHashSet};

use super::Callee;
use super::builder::{Builder, Call, WORD, Watcher};
use super::constraints::{CallArgument, Called};
use super::graph::{Lens, Source, Vertex};
use crate::bitset::BitSet;
use crate::collections::{OrderedSet, components_from};
use crate::link::FunctionId;
use crate::memory::{
    InstanceId, Memory, Move, Object, ObjectId, ObjectKey, UNBOUNDED, carries_pointers, class_of,
    size_of,
};

#[derive(Default)]
pub struct Outside {
    /// What libraries were given at each class of types. `None` has all of them.
    kept: FxHashMap<Option<Type>, Vertex>,
    /// What a library may come up with at each class.
    handed_back: FxHashMap<Option<Type>, Vertex>,
    /// The classes of outside memory that have been given their contents.
    furnished: FxHashSet<(Type, Maker)>,
    library_callbacks: OrderedSet<InstanceId>,
    /// The functions that the program's own outside code has got hold of.
    own_callbacks: OrderedSet<InstanceId>,
    called: FxHashSet<FunctionId>,
    library_calls: OrderedSet<Call>,
    undecided_calls: Vec<Call>,
    pub own_calls: OrderedSet<Call>,
    /// The functions that some call shows to be declared in a system header.
    system_functions: Option<FxHashSet<Name>>,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Maker {
    Program,
    Library,
}

fn holds_pointers(class: Type) -> bool {
    class.as_record().is_some() || class.is_pointer() || class == void()
}

fn void() -> Type {
    Type::new(TypeKind::Void)
}

fn is_code(pointee: Option<Type>) -> bool {
    pointee.is_some_and(|ty| *ty == TypeKind::Function)
}

impl Builder<'_> {
    pub fn call_unknown(&mut self, call: Call, callee: ObjectKey) -> Callee {
        let name = if let ObjectKey::External(name) = callee { Some(name) } else { None };
        if matches!(callee, ObjectKey::Outside(_)) {
            self.outside.undecided_calls.push(call);
        } else if self.site(call).declared.in_system_header
            || name.is_some_and(|name| self.is_system_function(name))
        {
            self.call_library(call);
        } else {
            self.call_own(call);
        }
        Callee::Unknown(name)
    }

    /// A function in outside memory is a library's, unless the call may also go to the program's own
    /// outside code, which can do all that a library can.
    pub fn call_undecided(&mut self) {
        for call in std::mem::take(&mut self.outside.undecided_calls) {
            if !self.outside.own_calls.contains(&call) {
                self.call_library(call);
            }
        }
    }

    /// A call through a pointer comes with no declaration.
    fn is_system_function(&mut self, name: Name) -> bool {
        let calls = self.constraints.iter().flat_map(|function| &function.calls);
        let names = calls.filter_map(|call| match call.callee {
            Called::Directly(symbol) if call.declared.in_system_header => Some(symbol.name),
            _ => None,
        });
        self.outside.system_functions.get_or_insert_with(|| names.collect()).contains(&name)
    }

    fn call_own(&mut self, call: Call) {
        if !self.outside.own_calls.insert(call) {
            return;
        }
        let site = self.site(call);
        self.resolved(call).is_own_code = true;
        for (index, argument) in site.arguments.iter().enumerate() {
            let Some(pointer) = self.argument(call, index) else { continue };
            let is_read_only =
                argument.is_read_only || site.declared.is_pure || argument.by_value.is_some();
            if is_code(argument.expected) || (argument.field_size.is_none() && !is_read_only) {
                self.graph.copy(self.graph.kept, pointer);
                continue;
            }
            let size = argument.by_value.map(size_of).or(argument.field_size);
            if argument.by_value.is_none() {
                self.graph.copy(self.lent, pointer);
            }
            self.load_all(self.graph.kept, pointer, size.unwrap_or(UNBOUNDED));
            if !is_read_only {
                self.fill(pointer, self.graph.foreign.into(), size.unwrap_or(UNBOUNDED));
            }
        }
        if site.returns_word || site.makes_pointer {
            self.graph.copy(self.foreign_numbers, self.graph.foreign.into());
        }
        let Some(result) = self.result(call) else { return };
        let own = if site.declared.is_allocator {
            self.allocate(call, None, false)
        } else {
            self.graph.copy(result, self.graph.foreign.into());
            self.own_memory(site.returns.map_or(void(), class_of))
        };
        self.graph.copy(result, own);
    }

    pub fn keep_object(&mut self, object: ObjectId) {
        match self.graph.memory.key(object) {
            ObjectKey::Function(function) => {
                let callback = self.call_from_outside(function);
                self.outside.own_callbacks.insert(callback);
            }
            ObjectKey::Outside(_) => {}
            _ => {
                let address = self.pointer_to(object);
                self.load_all(self.graph.kept, address, UNBOUNDED);
                if !self.graph.memory.object(object).is_const {
                    self.fill(address, self.graph.foreign.into(), UNBOUNDED);
                }
            }
        }
    }

    /// Its callers know the program's types, and may pass any object that they can get hold of.
    pub fn call_from_outside(&mut self, function: FunctionId) -> InstanceId {
        let instance = self.callback_instance(function);
        if self.outside.called.insert(function) {
            let count = self.constraints_of(instance).parameters.len() + 1;
            let arguments = vec![Some(self.graph.foreign.into()); count];
            self.bind(instance, &arguments, Some(self.graph.kept));
        }
        instance
    }

    fn callback_instance(&mut self, function: FunctionId) -> InstanceId {
        let instance = self.shared_instance(function);
        *self.callbacks[function.0 as usize].insert(instance)
    }

    /// Every object of a class that outside code has made.
    fn outside_memory(&mut self, class: Type) -> Source {
        let describe = || Object { ty: Some(class), is_shared: true, ..Object::default() };
        let object = self.graph.memory.add_object(ObjectKey::Outside(class), describe);
        self.pointer_to(object)
    }

    /// The program's own outside code holds all that is stored in its memory.
    fn own_memory(&mut self, class: Type) -> Source {
        let address = self.outside_memory(class);
        if holds_pointers(class) && self.outside.furnished.insert((class, Maker::Program)) {
            let (further, foreign) = (self.own_memory(void()), self.graph.foreign.into());
            [further, foreign].into_iter().for_each(|it| self.fill(address, it, UNBOUNDED));
            self.load_all(self.graph.kept, address, UNBOUNDED);
        }
        address
    }

    /// Its pointers lead to more such memory, or to what a library was given as a `void *`.
    fn library_memory(&mut self, class: Type) -> Source {
        let address = self.outside_memory(class);
        if holds_pointers(class) && self.outside.furnished.insert((class, Maker::Library)) {
            let contents = self.handed_back(Some(void()));
            self.fill(address, contents, UNBOUNDED);
            if class.as_record().is_some() {
                let stored = self.graph.add_vertices(1);
                self.load_all(stored, address, UNBOUNDED);
                self.watch(stored, Watcher::Given(None));
            }
        }
        address
    }

    fn kept_by_libraries(&mut self, class: Option<Type>) -> Vertex {
        if let Some(&known) = self.outside.kept.get(&class) {
            return known;
        }
        let kept = self.graph.add_vertices(1);
        self.outside.kept.insert(class, kept);
        if class.is_some() {
            let all = self.kept_by_libraries(None);
            self.graph.copy(all, kept.into());
        }
        kept
    }

    pub fn keep_in_library(&mut self, untyped: Source) {
        let kept = self.kept_by_libraries(Some(void()));
        self.graph.copy(kept, untyped);
    }

    /// A pointer that a library comes up with: to its own memory, or one that it was given at
    /// that type. With no `pointee`, the type is not known.
    pub fn handed_back(&mut self, pointee: Option<Type>) -> Source {
        let class = pointee.map(class_of);
        if let Some(&known) = self.outside.handed_back.get(&class) {
            return known.into();
        }
        let value = self.graph.add_vertices(1);
        self.outside.handed_back.insert(class, value);
        let (own, kept) =
            (self.library_memory(class.unwrap_or(void())), self.kept_by_libraries(class));
        self.graph.copy(value, own);
        self.graph.copy(value, kept.into());
        self.graph.copy(self.handed_over, value.into());
        value.into()
    }

    fn call_library(&mut self, call: Call) {
        if !self.outside.library_calls.insert(call) {
            return;
        }
        let site = self.site(call);
        for (index, argument) in site.arguments.iter().enumerate() {
            if let Some(pointer) = self.argument(call, index) {
                self.give(call, argument, pointer);
            }
        }
        if site.makes_pointer {
            let value = self.handed_back(Some(void()));
            self.graph.copy(self.foreign_numbers, value);
        }
        if let Some(result) = self.result(call) {
            let value = match site.declared.is_allocator {
                true => self.allocate_graph(call),
                false => self.handed_back(site.returns),
            };
            self.graph.copy(result, value);
        }
    }

    fn give(&mut self, call: Call, argument: &CallArgument, pointer: Source) {
        if is_code(argument.pointee) || is_code(argument.expected) {
            return self.watch(pointer.vertex, Watcher::Given(Some(call)));
        }
        // An unnamed argument that points to a pointer is a place for a result.
        let expected = argument.expected.or(argument.pointee.filter(|ty| ty.is_pointer()));
        if argument.by_value.is_none() {
            let kept = self.kept_by_libraries(Some(expected.map_or(void(), class_of)));
            self.graph.copy(kept, pointer);
        }
        let record = argument.by_value.or(expected).filter(|&ty| carries_pointers(ty));
        let Some(record) = record else { return };
        let (contents, untyped) =
            (self.graph.add_vertices(1), self.kept_by_libraries(Some(void())));
        let pointer = match record.is_pointer() && argument.field_size.is_none() {
            true => {
                let elements = self.graph.then(pointer, Move::any_step(WORD));
                let (array, either) =
                    (self.graph.view(elements, Lens::Bytes), self.graph.add_vertices(1));
                [pointer, array.into()].into_iter().for_each(|it| self.graph.copy(either, it));
                either.into()
            }
            false => pointer,
        };
        self.load_all(contents, pointer, size_of(record));
        self.graph.copy(untyped, contents.into());
        self.watch(contents, Watcher::Given(Some(call)));
        if !argument.is_read_only
            && !self.site(call).declared.is_pure
            && argument.by_value.is_none()
        {
            let value = self.handed_back(Some(void()));
            self.fill_as(pointer, value, record);
        }
    }

    /// With no call, the program has stored the function in a library's memory.
    pub fn give_function(&mut self, call: Option<Call>, function: ObjectKey) {
        let ObjectKey::Function(function) = function else { return };
        let instance = self.callback_instance(function);
        if let Some(call) = call {
            self.resolved(call).given.push((instance, When::Anytime));
        }
        if !self.outside.library_callbacks.insert(instance) {
            return;
        }
        let mut arguments = Vec::new();
        for &pointee in &self.constraints_of(instance).pointees {
            // A callback may name the type of its `void *`, and be cast.
            let value = self.graph.add_vertices(1);
            for class in [pointee.unwrap_or(void()), void()] {
                let handed = self.handed_back(Some(class));
                self.graph.copy(value, handed);
            }
            arguments.push(Some(value.into()));
        }
        let result = self.kept_by_libraries(Some(void()));
        self.bind(instance, &arguments, Some(result));
    }

    /// The objects that the program's own outside code holds.
    pub fn held_outside(&mut self) -> BitSet {
        let kept = self.graph.objects(self.graph.kept);
        let kept = kept.map(|object| *self.graph.merged().get(&object).unwrap_or(&object));
        kept.filter(|&object| object > Memory::INERT).map(|object| object.0).collect()
    }

    /// Which of the functions that the program's own outside code holds each vertex leads to.
    fn callbacks_behind(&self, vertices: &[Vertex]) -> Vec<BitSet> {
        // A graph of the objects, followed by the distinct sets.
        let objects = self.graph.memory.object_ids().count();
        let (mut edges, mut sets) = (vec![Vec::new(); objects], FxHashMap::default());
        let mut node = |edges: &mut Vec<Vec<u32>>, vertex: Vertex| {
            *sets.entry(self.graph.set(vertex)).or_insert_with(|| {
                edges.push(self.graph.objects(vertex).map(|object| object.0).collect());
                edges.len() as u32 - 1
            })
        };
        for (object, cell) in self.graph.written_cells() {
            let contents = node(&mut edges, cell.vertex);
            edges[object.0 as usize].push(contents);
        }
        let roots: Vec<_> = vertices.iter().map(|&vertex| node(&mut edges, vertex)).collect();
        let (component, order) = components_from(&edges, roots.iter().copied());
        let mut found: Vec<BitSet> = Vec::new();
        for members in order.chunk_by(|&a, &b| component[a as usize] == component[b as usize]) {
            let (mut all, mut added) = (BitSet::default(), FxHashSet::default());
            for &member in members {
                if (member as usize) < objects
                    && let ObjectKey::Function(function) = self.graph.memory.key(ObjectId(member))
                    && self.outside.called.contains(&function)
                {
                    all.insert(function.0);
                }
                for next in edges[member as usize].iter().map(|&next| component[next as usize]) {
                    if let Some(theirs) =
                        found.get(next as usize).filter(|it| !it.is_empty() && added.insert(next))
                    {
                        all.add_all(theirs);
                    }
                }
            }
            found.push(all);
        }
        roots.iter().map(|&root| found[component[root as usize] as usize].clone()).collect()
    }

    fn give_to_own_code(&mut self) {
        let mut arguments = Vec::new();
        for call in self.outside.own_calls.clone() {
            let pointers =
                (0..self.site(call).arguments.len()).filter_map(|it| self.argument(call, it));
            arguments.extend(pointers.map(|pointer| (call, pointer.vertex)));
        }
        let vertices: Vec<_> = arguments.iter().map(|it| it.1).collect();
        for ((call, _), functions) in arguments.into_iter().zip(self.callbacks_behind(&vertices)) {
            let instances: Vec<_> =
                functions.iter().filter_map(|it| self.callbacks[it as usize]).collect();
            self.resolved(call).given.extend(instances.into_iter().map(|it| (it, When::Anytime)));
        }
    }

    /// Says of each call of outside code which callbacks it is given, and which it may run in its
    /// caller's thread.
    pub fn connect_callbacks(&mut self) {
        if !self.outside.own_callbacks.is_empty() {
            self.give_to_own_code();
        }
        let Outside { library_callbacks, own_callbacks, library_calls, own_calls, .. } =
            std::mem::take(&mut self.outside);
        let in_libraries: OrderedSet<_> =
            library_callbacks.iter().chain(&self.events.in_groups).copied().collect();
        let mut given = BitSet::default();
        for (calls, callbacks) in [(own_calls, own_callbacks), (library_calls, in_libraries)] {
            for call in calls {
                let is_leaf = self.site(call).declared.is_leaf;
                let resolved = self.resolved(call);
                resolved.given.sort_by_key(|it| it.0);
                resolved.given.dedup();
                resolved.given.iter().for_each(|it| _ = given.insert(it.0.0));
                resolved
                    .routines
                    .extend(callbacks.iter().filter(|_| !is_leaf).map(|&it| Callee::Body(it)));
            }
        }
        let exported: BitSet = self.entries.exported.iter().map(|instance| instance.0).collect();
        let leaked = self.callbacks.iter().flatten().copied().filter(|it| !exported.contains(it.0));
        self.entries.leaked = leaked.collect();
        let leaked = self.entries.leaked.iter().copied();
        self.entries.loose = leaked.filter(|it| !given.contains(it.0)).collect();
    }
}
