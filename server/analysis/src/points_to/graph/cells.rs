//! Memory as vertices: a cell for each region that is read or written, with an edge wherever a
//! written one overlaps a read one.
//!
//! Loads and stores through equal sets, or equal words of sets, share a vertex. That keeps the
//! edges few when many pointers have much the same targets.

use racelens_ir::Type;
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::regions::Position;
use super::sets::{Set, Word, bits};
use super::{Graph, Vertex};
use crate::collections::Interner;
use crate::memory::{Memory, ObjectId, Offsets, Region, Shape, Slot};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Way {
    Read,
    Write,
}

#[derive(Clone, Copy)]
pub struct MemoryCell {
    pub offsets: Offsets,
    pub size: u32,
    pub vertex: Vertex,
    pub slot: SlotId,
    pub is_placed: bool,
    /// Its first and its last byte.
    hull: (u32, u32),
}

/// A number of [`Cells::slots`].
pub type SlotId = u32;

#[derive(Default)]
pub struct ObjectCells {
    pub read: Vec<MemoryCell>,
    pub written: Vec<MemoryCell>,
}

#[derive(Default)]
pub struct Cells {
    pub of_objects: Vec<ObjectCells>,
    pub slots: Interner<Slot>,
    of_words: FxHashMap<(Word, SlotId, Way), Vertex>,
    meetings: FxHashMap<(SlotId, SlotId, bool), bool>,
}

impl MemoryCell {
    pub fn at(self, vertex: Vertex) -> Self {
        Self { vertex, ..self }
    }
}

impl ObjectCells {
    pub fn that(&self, way: Way) -> &[MemoryCell] {
        if way == Way::Read { &self.read } else { &self.written }
    }
}

impl Graph {
    pub(super) fn connect(&mut self, contents: Vertex, way: Way, value: Vertex) {
        match way {
            Way::Read => self.add_edge(contents, value),
            Way::Write => self.add_edge(value, contents),
        }
    }

    /// The vertex for what is read from, or written to, all of a set.
    pub(super) fn set_vertex(&mut self, set: Set, slot: SlotId, way: Way) -> Option<Vertex> {
        if let Some(&known) = self.memo.accessed.get(&(set, slot, way)) {
            return known;
        }
        let mut words = self.sets.words(set).to_vec();
        words.retain(|&word| match self.regions.position(word) {
            Position { shape: Shape::Code, .. } => false,
            Position { shape: Shape::Opaque | Shape::Hidden, .. } => true,
            Position { shape: Shape::Data { size, is_const, .. }, offsets, .. } => {
                !(is_const && way == Way::Write)
                    && size.is_none_or(|end| offsets.low() < end.into())
            }
        });
        let parts = words.into_iter().map(|word| self.word_vertex(word, slot, way)).collect();
        let vertex = self.joined(parts, way);
        self.memo.accessed.insert((set, slot, way), vertex);
        vertex
    }

    fn joined(&mut self, parts: SmallVec<[Vertex; 4]>, way: Way) -> Option<Vertex> {
        if parts.len() < 2 {
            return parts.first().copied();
        }
        let vertex = self.add_vertices(1);
        parts.into_iter().for_each(|part| self.connect(part, way, vertex));
        Some(vertex)
    }

    fn word_vertex(&mut self, word: Word, slot: SlotId, way: Way) -> Vertex {
        if let Some(&known) = self.cells.of_words.get(&(word, slot, way)) {
            return known;
        }
        let vertex = if word.1.is_power_of_two() {
            let object =
                self.regions.blocks[word.0 as usize].objects[word.1.trailing_zeros() as usize];
            match self.regions.position(word) {
                // Where only names keep pointers apart, one cell serves each name.
                at if !at.is_placed()
                    && at.offsets != Offsets::ANYWHERE
                    && at.shape != Shape::Hidden
                    && !at.shape.ty().is_some_and(Type::is_aggregate) =>
                {
                    let anywhere = self.word_of(Region { object, offsets: Offsets::ANYWHERE });
                    self.word_vertex(anywhere, slot, way)
                }
                at => self.new_cell(object, at, slot, way),
            }
        } else {
            let cells =
                bits(word.1).map(|bit| self.word_vertex((word.0, 1 << bit), slot, way)).collect();
            self.joined(cells, way).unwrap_or_default()
        };
        self.cells.of_words.insert((word, slot, way), vertex);
        vertex
    }

    /// The vertex for what is read from, or written to, one region. A constant has one too.
    pub fn cell(&mut self, region: Region, slot: impl Into<Slot>, way: Way) -> Vertex {
        let (word, slot) = (self.word_of(region), self.cells.slots.intern(slot.into()));
        self.word_vertex(word, slot, way)
    }

    fn new_cell(&mut self, object: ObjectId, position: Position, slot: SlotId, way: Way) -> Vertex {
        if object == Memory::FOREIGN || object == Memory::WILD {
            return if way == Way::Write { self.kept } else { self.foreign };
        }
        let vertex = self.add_vertices(1);
        if object == Memory::INERT {
            if way == Way::Read {
                self.point_to(vertex, object);
            }
            return vertex;
        }
        let Cells { of_objects: all, slots, meetings, .. } = &mut self.cells;
        let (offsets, size, is_placed) = (position.offsets, slots[slot].size, position.is_placed());
        let cell = MemoryCell { offsets, size, vertex, slot, is_placed, hull: offsets.hull(size) };
        all.resize_with(all.len().max(object.0 as usize + 1), ObjectCells::default);
        let ObjectCells { read, written } = &mut all[object.0 as usize];
        let (same, opposite) = if way == Way::Write { (written, read) } else { (read, written) };
        same.push(cell);
        let near =
            opposite.iter().filter(|it| it.hull.0 <= cell.hull.1 && cell.hull.0 <= it.hull.1);
        let overlapping = near.filter(|it| {
            let (mine, theirs, is_placed) =
                (&slots[slot], &slots[it.slot], is_placed && it.is_placed);
            let lie_apart = mine.field.zip(theirs.field).is_some_and(|(a, b)| a.1 != b.1);
            let meet = || mine.meets(*theirs, is_placed);
            (is_placed || !lie_apart)
                && *meetings.entry((slot, it.slot, is_placed)).or_insert_with(meet)
                && it.offsets.overlaps(it.size, offsets, size)
        });
        for other in overlapping.map(|cell| cell.vertex).collect::<SmallVec<[Vertex; 8]>>() {
            self.connect(other, way, vertex);
        }
        self.connect_to_pools(object, cell, way);
        vertex
    }

    /// Each object with the cells that are written in it, by a store or by a copy of bytes.
    pub fn written_cells(&self) -> Vec<(ObjectId, MemoryCell)> {
        let objects = self.cells.of_objects.iter().zip((0..).map(ObjectId));
        objects
            .flat_map(|(cells, object)| cells.written.iter().map(move |&it| (object, it)))
            .chain(self.pools.filled.iter().map(|(key, &cell)| (key.0, cell)))
            .filter(|(object, _)| !self.crowd.merged.contains_key(object))
            .collect()
    }
}
