//! What a program starts from: its variables with their initial values, and its entry points.

use racelens_ir::{Constant, Global, Linkage, Name, POINTER_SIZE, Symbol, Type, TypeKind};

use super::builder::{Builder, WORD, Watcher, function_key};
use super::graph::{Source, Way};
use crate::link::{FunctionId, GlobalId};
use crate::memory::{
    Memory, Move, Object, ObjectId, ObjectKey, Offsets, Region, Slot, UNBOUNDED, carries_pointers,
    for_each_member, size_of,
};

/// Whether the array at this offset of a variable is an element of another.
fn is_row(whole: Type, offset: u64, array: Type) -> bool {
    let mut found = false;
    for_each_member(whole, Offsets::at(0), &mut |member, at| {
        found |= matches!(*member, TypeKind::Array { element, .. } if element == array)
            && at.overlaps(size_of(member), Offsets::at(offset as u32), 1);
    });
    found
}

/// The innermost field at this offset of a variable. In a union, it is not known.
fn field_at(mut ty: Type, mut offset: u64) -> Option<(Type, u64)> {
    let mut found = None;
    loop {
        match ty.kind() {
            &TypeKind::Array { element, .. } => {
                (ty, offset) = (element, offset.checked_rem(element.size()?)?)
            }
            TypeKind::Record(record) if record.is_union => return None,
            TypeKind::Record(record) => {
                let field = record.fields.iter().rfind(|field| field.offset <= offset)?;
                found = Some((ty, field.offset));
                (ty, offset) = (field.ty, offset - field.offset);
            }
            _ => return found,
        }
    }
}

impl Builder<'_> {
    pub fn add_globals(&mut self) {
        self.watch(self.graph.kept, Watcher::Kept);
        for ((_, global), id) in self.program.globals.iter().zip(0..) {
            self.graph
                .memory
                .add_object(ObjectKey::Global(GlobalId(id)), || Object::global(global));
        }
        self.add_sections();
        for ((module, global), id) in self.program.globals.iter().zip(0..) {
            let object = self.global_object(GlobalId(id));
            self.initialise(object, global, *module, &[]);
            let is_public = global.linkage == Linkage::Declared
                || (self.program.main.is_none()
                    && global.linkage != Linkage::Static
                    && !global.is_hidden);
            if is_public && self.section(object).is_none() && carries_pointers(global.ty) {
                let address = self.pointer_to(object);
                let state = racelens_platform::state_behind(&global.name);
                if let Some(state) = state.filter(|_| global.linkage == Linkage::Declared) {
                    self.point_to_state(address, state);
                } else if global.in_system_header {
                    let inert = self.pointer_to(Memory::INERT);
                    self.fill(address, inert, UNBOUNDED);
                } else {
                    self.graph.copy(self.graph.kept, address);
                }
            }
        }
    }

    /// A library's variable points to its array of strings, or to one that the program puts there.
    fn point_to_state(&mut self, variable: Source, name: &'static str) {
        let (state, strings) = (self.hidden(name), self.pointer_to(Memory::INERT));
        self.graph.store(variable, state, WORD);
        let arrays = self.graph.add_vertices(1);
        self.graph.load(arrays, variable, WORD);
        let elements = self.graph.then(arrays.into(), Move::any_step(WORD));
        self.graph.load(strings.vertex, elements, WORD);
        self.graph.store(state, strings, WORD);
    }

    pub fn global_object(&self, global: GlobalId) -> ObjectId {
        self.graph.memory.find_object(ObjectKey::Global(global)).unwrap_or(Memory::FOREIGN)
    }

    pub fn initialise(
        &mut self,
        object: ObjectId,
        global: &Global,
        module: u32,
        statics: &[ObjectId],
    ) {
        for initial in &global.initial {
            let (target, offset, array) = match initial.value {
                Constant::Global { symbol, offset, array } => {
                    (self.named_object(module, symbol), offset, array)
                }
                Constant::Static { index, offset, array } => {
                    (statics.get(index as usize).copied().unwrap_or(Memory::FOREIGN), offset, array)
                }
                Constant::Function(symbol) => (self.function_object(module, symbol), 0, None),
                Constant::Literal => (Memory::INERT, 0, None),
                Constant::Int(_) | Constant::Opaque => continue,
            };
            let start = array.map_or(0, |array| array.0 as i64);
            let memory = &self.graph.memory;
            let enter = |(start, array): (u64, Type)| match memory.object(target).ty {
                Some(whole) if is_row(whole, start, array) => Move::into_row(array),
                _ => Move::into_array(array),
            };
            let path =
                [Move::By(start), array.map_or(Move::By(0), enter), Move::By(offset - start)];
            let start_of_target = self.address_of(target);
            let memory = &mut self.graph.memory;
            let value = path.into_iter().fold(start_of_target, |value, by| memory.moved(value, by));
            let place = Region { object, offsets: Offsets::at(initial.offset as u32) };
            let slot = Slot::new(WORD, field_at(global.ty, initial.offset), None);
            let cell = self.graph.cell(place, slot, Way::Write);
            self.graph.add_targets(cell, value);
            let is_number = global.ty.size() == Some(POINTER_SIZE)
                && !global.ty.is_pointer()
                && !global.ty.is_aggregate();
            if is_number {
                self.graph.add_targets(self.numbers, value);
            }
        }
    }

    pub fn named_object(&self, module: u32, symbol: Symbol) -> ObjectId {
        self.program
            .global(module, symbol)
            .map_or(Memory::FOREIGN, |global| self.global_object(global))
    }

    pub fn function_object(&mut self, module: u32, symbol: Symbol) -> ObjectId {
        let key = function_key(self.program, self.models, module, symbol);
        self.graph.memory.add_object(key, Object::default)
    }

    pub fn add_entries(&mut self, entry_points: &[Name]) {
        let program = self.program;
        self.add_constructors();
        self.entries.at_process_exit = program
            .functions_where(|f| f.is_destructor)
            .into_iter()
            .map(|f| self.shared_instance(f))
            .collect();
        let mut exported =
            program.functions_where(|function| entry_points.contains(&function.name));
        if let Some(main) = program.main {
            let instance = self.shared_instance(main);
            self.entries.main = Some(instance);
            let arguments = self.graph.memory.add_object(ObjectKey::Hidden("argv"), Object::hidden);
            let arguments = self.pointer_to(arguments);
            self.graph.store(arguments, arguments, WORD);
            self.bind(instance, &[None, Some(arguments), Some(arguments)], None);
        } else {
            self.graph.copy(self.foreign_numbers, self.graph.foreign.into());
            let is_api = |&function: &FunctionId| {
                !program.linked(function).signature.is_constructor
                    && !program.linked(function).signature.is_destructor
            };
            exported.extend(program.exported().into_iter().filter(is_api));
        }
        exported.sort_unstable();
        exported.dedup();
        self.entries.exported =
            exported.into_iter().map(|function| self.call_from_outside(function)).collect();
    }
}
