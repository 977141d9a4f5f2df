//! Turns a function's rules about loads, stores and copies into edges of the graph.

use racelens_ir::Type;
use racelens_platform::Channel;

use super::PointsTo;
use super::builder::{Builder, WORD};
use super::constraints::{Pointer, Rule};
use super::graph::{Lens, Source, Vertex};
use crate::memory::{InstanceId, Move, Object, ObjectKey, Slot, size_of};

/// The pointers whose distance from another address is kept as a number.
const DIFFERENCES: Channel = Channel { name: "difference", per_thread: false, is_carried: false };

impl PointsTo {
    /// It holds the pointers that may become numbers unseen, whose objects are thus never fresh.
    pub const UNTRACKED: ObjectKey = ObjectKey::Hidden("untracked");
}

impl Builder<'_> {
    pub fn source(&mut self, instance: InstanceId, pointer: &Pointer) -> Source {
        self.graph.source(self.vertex(instance, pointer.variable), &pointer.path)
    }

    /// Reads every pointer in some bytes.
    pub fn load_all(&mut self, to: Vertex, address: Source, size: u32) {
        self.graph.load(to, address, size);
    }

    /// Writes a pointer to any place in some bytes.
    pub fn fill(&mut self, address: Source, value: Source, size: u32) {
        self.graph.store(address, value, size);
    }

    /// The same for bytes of a known type.
    pub fn fill_as(&mut self, address: Source, value: Source, ty: Type) {
        self.graph.store(address, value, size_of(ty));
    }

    pub fn add_rule(&mut self, instance: InstanceId, rule: &Rule) {
        match rule {
            Rule::Address { .. } => {}
            Rule::Copy { to, from } => {
                let from = self.source(instance, from);
                self.graph.copy(self.vertex(instance, *to), from);
            }
            Rule::Load { to, address, slot } => {
                let address = self.source(instance, address);
                self.graph.load(self.vertex(instance, *to), address, *slot);
            }
            Rule::CopyBytes { to, from, size } => {
                let (to, from) = (self.source(instance, to), self.source(instance, from));
                self.copy_bytes(to, from, *size);
            }
            Rule::Store { address, value, slot, field } => {
                let (address, value) =
                    (self.source(instance, address), self.source(instance, value));
                self.graph.store(address, value, *slot);
                if slot.size == WORD {
                    self.stores.push((address.vertex, *field));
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
            Rule::CastWord { address, is_written } => {
                let address = self.source(instance, address);
                let address = self.graph.view(address, Lens::Bytes).into();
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
        self.graph.load(contents, address, Slot::number(size));
        self.lose_track(contents.into());
    }

    pub fn write_as_numbers(&mut self, address: Source, size: u32) {
        self.graph.store(address, self.numbers.into(), Slot::number(size));
    }
}
