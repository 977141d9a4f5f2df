//! Copies of bytes whose type is not known, as `memcpy` or a pipe makes.
//!
//! Such a copy may move any pointer of its source to any place in its destination. Applied to the
//! mixture that comes out of a container, that would join every field of every record. So the
//! records in a mixture are taken to be copied to records of their own type, field by field.

use racelens_ir::Type;
use rustc_hash::{FxHashMap, FxHashSet};

use super::builder::Builder;
use super::graph::{Lens, Overlay, Source, Vertex, Way};
use crate::memory::{ObjectId, PointerField, Region};

/// One end of a copy: whether it reads or writes, and whether its pointer is a mixture.
type End = (Way, bool);

#[derive(Default)]
pub struct Copies {
    /// The pointer at each end, and its view as bytes.
    ends: crate::collections::OrderedSet<(Vertex, Vertex, Way)>,
    /// What is copied out of each field, by ends that are mixtures and by the others.
    fields: FxHashMap<((Type, u64), bool), Vertex>,
    objects: crate::collections::OrderedSet<(ObjectId, End)>,
    linked: FxHashSet<(ObjectId, End, Option<Type>)>,
}

impl Builder<'_> {
    /// The part of an address that is read or written as plain bytes.
    pub fn as_bytes(&mut self, address: Source, way: Way) -> Source {
        let input = self.graph.vertex_for(address);
        let bytes = self.graph.view(input.into(), Lens::Bytes);
        self.copies.ends.insert((input, bytes, way));
        bytes.into()
    }

    pub fn copy_bytes(&mut self, to: Source, from: Source, size: u32) {
        let (to, from) = (self.as_bytes(to, Way::Write), self.as_bytes(from, Way::Read));
        self.copy_exactly(to, from, size);
    }

    pub fn copy_exactly(&mut self, to: Source, from: Source, size: u32) {
        let contents = self.graph.add_vertices(1);
        self.graph.load(contents, from, size);
        self.graph.store(to, contents.into(), size);
    }

    /// Connects the records that the ends have come to point to.
    pub fn connect_copies(&mut self) {
        let (mut seen, mut has_mixture) = (FxHashMap::default(), false);
        for index in 0..self.copies.ends.len() {
            let (input, bytes, way) = self.copies.ends[index];
            let is_mixed = self.graph.open_unless_mixed(input, bytes);
            has_mixture |= is_mixed;
            seen.entry((self.graph.set(input), (way, is_mixed))).or_insert(input);
        }
        // Only the pools of a mixture have both a reader and a writer.
        if !has_mixture {
            return;
        }
        for ((_, end), input) in seen {
            self.copies.objects.extend(self.graph.objects(input).map(|object| (object, end)));
        }
        let mut puns: FxHashMap<ObjectId, Vec<Type>> = FxHashMap::default();
        self.graph.puns().iter().for_each(|pun| puns.entry(pun.0).or_default().push(pun.1));
        for index in 0..self.copies.objects.len() {
            let (object, end) = self.copies.objects[index];
            let types = puns.get(&object).into_iter().flatten().map(|&pun| Some(pun));
            for pun in types.chain([None]) {
                if self.copies.linked.insert((object, end, pun)) {
                    self.connect_fields(object, end, pun);
                }
            }
        }
    }

    /// A record that the object holds against its type may be anywhere in it.
    fn connect_fields(&mut self, object: ObjectId, (way, is_mixed): End, pun: Option<Type>) {
        let (shape, is_const) =
            (self.graph.memory.shape(object), self.graph.memory.object(object).is_const);
        let layouts = &mut self.graph.memory.layouts;
        let layout = if let Some(pun) = pun {
            Some(layouts.of_type(pun, false))
        } else {
            layouts.of_shape(shape)
        };
        let Some(layout) = layout.filter(|_| way == Way::Read || !is_const).cloned() else {
            return;
        };
        for &PointerField { name, offsets, size } in &layout.pointers {
            let cell = match pun {
                Some(record) => {
                    self.graph.overlaid_cell(object, Overlay { record, offsets }, size, way)
                }
                None => self.graph.cell(Region { object, offsets }, size, way),
            };
            let pools: &[bool] = match way {
                Way::Read => &[is_mixed],
                Way::Write if is_mixed => &[true, false],
                Way::Write => &[true],
            };
            for &pool in pools {
                let pool = *self
                    .copies
                    .fields
                    .entry((name, pool))
                    .or_insert_with(|| self.graph.add_vertices(1));
                let (to, from) = if way == Way::Read { (pool, cell) } else { (cell, pool) };
                self.graph.copy(to, from.into());
            }
        }
    }
}
