//! What the linker and `dlsym` find without a call: tables in a section, constructors, and symbols
//! that are looked up by name.

use racelens_ir::{Global, Linkage, Name, Symbol};

use super::builder::{Builder, Call};
use super::graph::{Source, Vertex};
use crate::link::{FunctionId, GlobalId};
use crate::memory::{Memory, Object, ObjectId, ObjectKey, Offsets, Region, Targets};

/// That of a constructor with none, which runs last.
const NO_PRIORITY: u32 = 1 << 16;

#[derive(Default)]
pub struct Symbols {
    /// The variables of the section that each `__start_X` or `__stop_X` bounds.
    pub sections: Vec<(GlobalId, Targets)>,
    /// The results of look-ups of a name that is not known, each with its handle.
    lookups: Vec<(Vertex, Option<Source>)>,
    /// The program asks for a handle of itself.
    opens_itself: bool,
}

impl Builder<'_> {
    pub fn add_constructors(&mut self) {
        let program = self.program;
        let priority = |it| program.linked(it).signature.priority.map_or(NO_PRIORITY, u32::from);
        let mut constructors = program.functions_where(|it| it.is_constructor);
        constructors.sort_by_key(|&it| priority(it));
        for function in constructors {
            let instance = self.shared_instance(function);
            self.entries.constructors.push(instance);
            self.entries.priorities.push(priority(function));
        }
    }

    pub fn add_sections(&mut self) {
        let mut owners = Vec::new();
        for ((_, bound), id) in self.program.globals.iter().zip(0..) {
            let name = bound.name.strip_prefix("__start_").or(bound.name.strip_prefix("__stop_"));
            let Some(name) = name.filter(|_| bound.linkage != Linkage::Static) else { continue };
            let is_member = |global: &Global| global.section.is_some_and(|section| section == name);
            let mut members: Vec<_> = self.globals_where(is_member).collect();
            for (constraints, function) in self.constraints.iter().zip((0..).map(FunctionId)) {
                if constraints.statics.iter().any(|it| is_member(&it.0)) {
                    let statics = constraints.statics.iter().zip(self.static_objects(function));
                    members.extend(statics.filter(|it| is_member(&it.0.0)).map(|it| it.1));
                    owners.push(function);
                }
            }
            // A step from a bound leads from one member to the next.
            let members = self.set_of_objects(members, Offsets::ANYWHERE);
            self.symbols.sections.push((GlobalId(id), members));
        }
        owners.into_iter().for_each(|function| _ = self.add_statics(function));
    }

    /// The members of the section that a variable is a bound of.
    pub fn section(&self, variable: ObjectId) -> Option<Targets> {
        let key = self.graph.memory.key(variable);
        self.symbols.sections.iter().find(|it| key == ObjectKey::Global(it.0)).map(|it| it.1)
    }

    pub fn address_of(&mut self, object: ObjectId) -> Targets {
        self.section(object).unwrap_or_else(|| self.graph.memory.start_of(object))
    }

    fn globals_where(&self, wanted: impl Fn(&Global) -> bool) -> impl Iterator<Item = ObjectId> {
        let numbered = self.program.globals.iter().zip((0..).map(GlobalId));
        numbered.filter(move |it| wanted(&it.0.1)).map(|it| self.global_object(it.1))
    }

    fn set_of_objects(&mut self, objects: Vec<ObjectId>, offsets: Offsets) -> Targets {
        self.graph.memory.set_of(objects.into_iter().map(|object| Region { object, offsets }))
    }

    /// `dlopen` with no file gives a handle of the program.
    pub fn note_opening(&mut self, call: Call, callee: Name) {
        let first = self.site(call).arguments.first();
        self.symbols.opens_itself |=
            callee == "dlopen" && first.is_some_and(|it| it.pointer.is_none());
    }

    /// The result of `dlsym`, whose handle comes before the name.
    pub fn look_up(&mut self, call: Call, index: u8) -> Source {
        let found = self.pointer_to(Memory::FOREIGN);
        match self.site(call).arguments.get(usize::from(index)).and_then(|it| it.text) {
            Some(name) => {
                let own = self.exported_symbol(name).into_iter().collect();
                let own = self.set_of_objects(own, Offsets::at(0));
                self.graph.add_targets(found.vertex, own);
            }
            None => {
                let handle = index.checked_sub(1).and_then(|it| self.argument(call, it.into()));
                self.symbols.lookups.push((found.vertex, handle));
            }
        }
        found
    }

    fn exported_symbol(&mut self, name: Name) -> Option<ObjectId> {
        let symbol = Symbol { name, is_static: false };
        match self.program.function(0, symbol) {
            Some(_) => Some(self.function_object(0, symbol)),
            None => self.program.global(0, symbol).map(|global| self.global_object(global)),
        }
    }

    /// Gives every exported symbol to the look-ups that may search the program itself: with a
    /// handle that is a constant, or once it opens itself. Returns whether there were any.
    pub fn resolve_lookups(&mut self) -> bool {
        let (graph, opens_itself) = (&self.graph, self.symbols.opens_itself);
        let searches_program = |lookup: &mut (Vertex, Option<Source>)| {
            opens_itself || lookup.1.is_none_or(|it| graph.objects(it.vertex).next().is_none())
        };
        let results: Vec<_> = self.symbols.lookups.extract_if(.., searches_program).collect();
        if results.is_empty() {
            return false;
        }
        let is_defined = |it: &Global| matches!(it.linkage, Linkage::Weak | Linkage::Strong);
        let mut all: Vec<_> = self.globals_where(|it| is_defined(it) && !it.is_hidden).collect();
        for function in self.program.exported() {
            if Some(function) != self.program.main {
                all.push(
                    self.graph.memory.add_object(ObjectKey::Function(function), Object::default),
                );
            }
        }
        let all = self.set_of_objects(all, Offsets::at(0));
        results.into_iter().for_each(|(result, _)| self.graph.add_targets(result, all));
        true
    }
}
