//! Turns a function's rules about loads, stores and copies into edges of the graph.
//!
//! Followed object by object, the pointers of a large program end up in one huge set: a single
//! `void *` lets every field be applied to every object. There a pointer field is followed by its
//! name instead. The address of such a field carries the name along, so that
//! a load or a store through it meets the others.

use racelens_ir::{Type, TypeKind};
use racelens_platform::Channel;

use super::PointsTo;
use super::builder::{Builder, WORD, Watcher};
use super::constraints::{FieldName, Pointer, Rule};
use super::graph::{Layer, Source, Vertex, Way};
use crate::collections::with_stack;
use crate::memory::{
    InstanceId, Move, Object, ObjectKey, Offsets, Targets, for_each_member, pointer_slots, size_of,
};

/// The pointers whose distance from another address is kept as a number.
const DIFFERENCES: Channel = Channel { name: "difference", per_thread: false };

impl PointsTo {
    /// It holds the pointers that may become numbers unseen, whose objects are thus never fresh.
    pub const UNTRACKED: ObjectKey = ObjectKey::Hidden("untracked");
}

impl Builder<'_> {
    pub fn source(&mut self, instance: InstanceId, pointer: &Pointer) -> Source {
        let source = self.graph.source(self.vertex(instance, pointer.variable), &pointer.path);
        let Some(name) = pointer.field.filter(|_| self.by_name) else { return source };
        let field = self.graph.memory.add_object(ObjectKey::Field(name), Object::default);
        let both = self.pointer_to(field);
        self.graph.copy(both.vertex, source);
        both
    }

    /// The field that an access goes to by name alone, and the pointer to its object.
    fn named(
        &mut self,
        instance: InstanceId,
        address: &Pointer,
        is_named: bool,
    ) -> Option<(Vertex, Source)> {
        let name = address.field.filter(|_| self.by_name && is_named)?;
        Some((self.graph.field(name), self.vertex(instance, address.variable).into()))
    }

    /// Reads every pointer in some bytes, whether or not it is in a field.
    pub fn load_all(&mut self, to: Vertex, address: Source, size: u32) {
        self.graph.load(to, address, size);
        if self.by_name {
            self.graph.access_whole(address, Way::Read(Layer::Fields), to.into());
        }
    }

    /// Writes a pointer to any field in some bytes.
    pub fn fill(&mut self, address: Source, value: Source, size: u32) {
        self.graph.store(address, value, size);
        if self.by_name {
            self.graph.access_whole(address, Way::Write(Layer::Filled), value);
        }
    }

    /// The same for bytes of a known type.
    pub fn fill_as(&mut self, address: Source, value: Source, ty: Type) {
        self.graph.store(address, value, size_of(ty));
        let mut names = Vec::new();
        for_each_member(ty, Offsets::at(0), &mut |member, _| {
            let fields = member.as_record().into_iter().flat_map(|record| &record.fields);
            names.extend(
                fields
                    .filter(|field| {
                        field.ty.as_record().is_none() && !pointer_slots(field.ty).is_empty()
                    })
                    .filter_map(|field| Some((field.name?, field.offset))),
            );
        });
        for name in names.into_iter().filter(|_| self.by_name) {
            let field = self.graph.field(name);
            self.graph.copy(field, value);
        }
    }

    /// Adds a part of a variable's initial value to the fields that it lies in.
    pub fn initialise_field(
        &mut self,
        ty: Type,
        offset: u64,
        name: Option<FieldName>,
        value: Targets,
    ) {
        match ty.kind() {
            TypeKind::Pointer => name.into_iter().for_each(|name| {
                let field = self.graph.field(name);
                self.graph.add_targets(field, value);
            }),
            TypeKind::Array { element, .. } => self.initialise_field(
                *element,
                offset % element.size().unwrap_or(1).max(1),
                name,
                value,
            ),
            TypeKind::Record(record) => {
                for field in record.fields.iter().filter(|field| {
                    field.offset <= offset
                        && field.ty.size().is_none_or(|size| offset < field.offset + size)
                }) {
                    with_stack(|| {
                        self.initialise_field(
                            field.ty,
                            offset - field.offset,
                            field.name.map(|name| (name, field.offset)),
                            value,
                        )
                    });
                }
            }
            _ => {}
        }
    }

    pub fn add_rule(&mut self, instance: InstanceId, rule: &Rule) {
        match rule {
            Rule::Address { .. } => {}
            Rule::Copy { to, from } => {
                let from = self.source(instance, from);
                self.graph.copy(self.vertex(instance, *to), from);
            }
            Rule::Load { to, address, size, is_named } => {
                let to = self.vertex(instance, *to);
                if let Some((field, object)) = self.named(instance, address, *is_named) {
                    self.graph.copy(to, field.into());
                    return self.graph.access_whole(object, Way::Read(Layer::Filled), to.into());
                }
                let address = self.source(instance, address);
                self.graph.load(to, address, *size);
            }
            Rule::CopyBytes { to, from, size } => {
                let (to, from) = (self.source(instance, to), self.source(instance, from));
                self.copy_bytes(to, from, Move::By(0), *size);
            }
            Rule::Store { address, value, size, field, is_named } => {
                let value = self.source(instance, value);
                if let Some((field, object)) = self.named(instance, address, *is_named) {
                    self.graph.copy(field, value);
                    return self.graph.access_whole(object, Way::Write(Layer::Fields), value);
                }
                let address = self.source(instance, address);
                self.graph.store(address, value, *size);
                if *size == WORD {
                    self.watch(address.vertex, Watcher::StoreInto(*field));
                }
            }
            Rule::CopyAggregate { to, from, ty } => {
                let (to, from) = (self.source(instance, to), self.source(instance, from));
                self.copy_aggregate(to, from, *ty);
            }
            Rule::Expose(pointer) => {
                let pointer = self.source(instance, pointer);
                self.graph.copy(self.numbers, pointer);
            }
            Rule::Pun { address, size, is_array } => {
                let address = self.source(instance, address);
                let step = if *is_array { Move::any_step(*size) } else { Move::By(0) };
                let address = self.graph.then(address, step);
                self.read_as_numbers(address, *size);
                self.write_as_numbers(address, *size);
            }
            // In a large program nearly any address may seem to hold a pointer.
            Rule::CastWord { .. } if self.by_name => {}
            Rule::CastWord { address, is_written } => {
                let address = self.source(instance, address);
                self.read_as_numbers(address, WORD);
                if *is_written {
                    self.write_as_numbers(address, WORD);
                }
            }
            Rule::Subtract(pointer) => {
                let (pointer, differences) =
                    (self.source(instance, pointer), self.channel(DIFFERENCES));
                self.graph.copy(differences, pointer);
            }
            Rule::AddDifference { to } => {
                let differences = self.channel(DIFFERENCES);
                self.graph.copy(self.vertex(instance, *to), differences.into());
            }
            Rule::LoadAnyField { to, address } => {
                let (to, address) = (self.vertex(instance, *to), self.source(instance, address));
                self.load_all(to, address, WORD);
            }
            Rule::StoreAnyField { address, value } => {
                let (address, value) =
                    (self.source(instance, address), self.source(instance, value));
                self.fill(address, value, WORD);
                self.watch(address.vertex, Watcher::StoreInto(None));
            }
            Rule::Flatten(address) if self.by_name => {
                let address = self.source(instance, address);
                for (from, to) in [(Layer::Fields, Layer::Bytes), (Layer::Bytes, Layer::Filled)] {
                    let contents = self.graph.add_vertices(1).into();
                    self.graph.access_whole(address, Way::Read(from), contents);
                    self.graph.access_whole(address, Way::Write(to), contents);
                }
            }
            Rule::Flatten(_) => {}
            Rule::Keep(pointer) => {
                let pointer = self.source(instance, pointer);
                self.graph.copy(self.graph.kept, pointer);
            }
        }
    }

    /// Exposes pointers at a moment that the solver does not see.
    pub fn lose_track(&mut self, pointers: Source) {
        let holder = self.private_object(PointsTo::UNTRACKED);
        self.graph.store(holder, pointers, WORD);
        self.graph.copy(self.numbers, pointers);
    }

    /// A pointer to an object that only holds pointers, and never races.
    pub fn private_object(&mut self, key: ObjectKey) -> Source {
        let object =
            self.graph.memory.add_object(key, || Object { is_const: true, ..Object::default() });
        self.pointer_to(object)
    }

    pub fn read_as_numbers(&mut self, address: Source, size: u32) {
        let contents = self.graph.add_vertices(1);
        match size {
            ..=WORD => self.graph.load(contents, address, size),
            _ => self.load_all(contents, address, size),
        }
        self.lose_track(contents.into());
    }

    pub fn write_as_numbers(&mut self, address: Source, size: u32) {
        match size {
            ..=WORD => self.graph.store(address, self.numbers.into(), size),
            _ => self.fill(address, self.numbers.into(), size),
        }
    }

    pub fn copy_aggregate(&mut self, to: Source, from: Source, ty: Type) {
        let slots = self.slots.entry(ty).or_insert_with(|| pointer_slots(ty).into()).clone();
        for &(offset, size) in slots.iter() {
            self.copy_bytes(to, from, Move::By(offset.into()), size);
        }
        if !slots.is_empty() {
            self.watch(to.vertex, Watcher::StoreInto(Some((ty, u32::MAX))));
        }
    }

    pub fn copy_bytes(&mut self, to: Source, from: Source, at: Move, size: u32) {
        let (to, from, contents) =
            (self.graph.then(to, at), self.graph.then(from, at), self.graph.add_vertices(1));
        self.graph.load(contents, from, size);
        self.graph.store(to, contents.into(), size);
        if self.by_name && self.copies.insert((to.vertex, from.vertex)) {
            for layer in [Layer::Fields, Layer::Filled] {
                let contents = self.graph.add_vertices(1).into();
                self.graph.access_whole(from, Way::Read(layer), contents);
                self.graph.access_whole(to, Way::Write(layer), contents);
            }
        }
    }
}
