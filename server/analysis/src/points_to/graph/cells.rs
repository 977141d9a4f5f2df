//! Memory as vertices: a cell for each region that is read or written, with an edge wherever a
//! written one overlaps a read one.
//!
//! Loads and stores through equal sets, or equal words of sets, share a vertex. That keeps the
//! edges few when many pointers have much the same targets.

use racelens_ir::Type;
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::regions::{Overlay, Position};
use super::sets::{Set, Word, bits};
use super::{Graph, Vertex};
use crate::collections::OrderedMap;
use crate::memory::{Memory, ObjectId, Offsets, Region, Shape, begin_alike, class_of, size_of};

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
    /// The number of its [`Role`], if it lies in an overlay.
    role: Option<u32>,
}

/// What a cell is in the record that was laid over it.
struct Role {
    overlay: Overlay,
    size: u32,
    /// The pointer fields that it covers.
    fields: Vec<(Type, u64)>,
    /// It covers more than those, such as the payload behind a header.
    is_loose: bool,
}

#[derive(Default)]
pub struct ObjectCells {
    pub read: Vec<MemoryCell>,
    pub written: Vec<MemoryCell>,
}

#[derive(Default)]
pub struct Cells {
    pub of_objects: Vec<ObjectCells>,
    of_words: FxHashMap<(Word, u32, Way), Vertex>,
    roles: OrderedMap<(Overlay, u32), Role>,
    meetings: FxHashMap<(u32, u32), bool>,
}

impl Role {
    /// Whether a pointer that is stored in the one role may be loaded in the other.
    fn meets(&self, other: &Self) -> bool {
        let (mine, theirs) = (self.overlay, other.overlay);
        let lies_alike = mine.offsets.overlaps(self.size, theirs.offsets, other.size);
        match class_of(mine.record) == class_of(theirs.record) {
            true if lies_alike || (self.is_loose && other.is_loose) => true,
            false if self.is_loose || other.is_loose => true,
            false if lies_alike && begin_alike(mine.record, theirs.record) => true,
            _ => self.fields.iter().any(|field| other.fields.contains(field)),
        }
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
    pub(super) fn set_vertex(&mut self, set: Set, size: u32, way: Way) -> Option<Vertex> {
        if let Some(&known) = self.memo.accessed.get(&(set, size, way)) {
            return known;
        }
        let mut words = self.sets.words(set).to_vec();
        words.retain(|&word| match self.regions.position(word) {
            Position { shape: Shape::Code, .. } => false,
            Position { shape: Shape::Opaque, .. } => true,
            Position { shape: Shape::Data { size, is_const, .. }, offsets, .. } => {
                !(is_const && way == Way::Write)
                    && size.is_none_or(|end| offsets.low() < end.into())
            }
        });
        let parts = words.into_iter().map(|word| self.word_vertex(word, size, way)).collect();
        let vertex = self.joined(parts, way);
        self.memo.accessed.insert((set, size, way), vertex);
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

    fn word_vertex(&mut self, word: Word, size: u32, way: Way) -> Vertex {
        if let Some(&known) = self.cells.of_words.get(&(word, size, way)) {
            return known;
        }
        let vertex = if word.1.is_power_of_two() {
            let object =
                self.regions.blocks[word.0 as usize].objects[word.1.trailing_zeros() as usize];
            self.new_cell(object, self.regions.position(word), size, way)
        } else {
            let cells =
                bits(word.1).map(|bit| self.word_vertex((word.0, 1 << bit), size, way)).collect();
            self.joined(cells, way).unwrap_or_default()
        };
        self.cells.of_words.insert((word, size, way), vertex);
        vertex
    }

    /// The vertex for what is read from, or written to, one region. A constant has one too.
    pub fn cell(&mut self, region: Region, size: u32, way: Way) -> Vertex {
        let word = self.word_of(region);
        self.word_vertex(word, size, way)
    }

    /// The same for a field of an overlay that may be anywhere in the object.
    pub fn overlaid_cell(
        &mut self,
        object: ObjectId,
        overlay: Overlay,
        size: u32,
        way: Way,
    ) -> Vertex {
        let position = Position {
            shape: self.memory.shape(object),
            offsets: Offsets::ANYWHERE,
            overlay: Some(overlay),
        };
        let kind = self.regions.kinds.intern(position);
        let word = self.regions.word(object, kind);
        self.word_vertex(word, size, way)
    }

    fn role(&mut self, overlay: Overlay, size: u32) -> u32 {
        let entry = self.cells.roles.entry((overlay, size));
        let number = entry.index() as u32;
        entry.or_insert_with(|| {
            let all = &self.memory.layouts.of_type(overlay.record, true).pointers;
            let covered =
                all.iter().filter(|it| it.offsets.overlaps(it.size, overlay.offsets, size));
            let fields: Vec<_> = covered.map(|it| it.name).collect();
            let is_behind = overlay.offsets.low() >= i64::from(size_of(overlay.record));
            let is_loose = fields.is_empty() || is_behind || overlay.offsets == Offsets::ANYWHERE;
            Role { overlay, size, fields, is_loose }
        });
        number
    }

    fn new_cell(&mut self, object: ObjectId, position: Position, size: u32, way: Way) -> Vertex {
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
        let (offsets, role) = (position.offsets, position.overlay.map(|it| self.role(it, size)));
        let Cells { of_objects: all, roles, meetings, .. } = &mut self.cells;
        all.resize_with(all.len().max(object.0 as usize + 1), ObjectCells::default);
        let ObjectCells { read, written } = &mut all[object.0 as usize];
        let (same, opposite) = if way == Way::Write { (written, read) } else { (read, written) };
        same.push(MemoryCell { offsets, size, vertex, role });
        let overlapping = opposite.iter().filter(|it| {
            let mut meet = |mine: u32, theirs: u32| {
                let is_exact = offsets.exact().is_some() && it.offsets.exact().is_some();
                let meet = || roles[mine as usize].meets(&roles[theirs as usize]);
                is_exact || *meetings.entry((mine, theirs)).or_insert_with(meet)
            };
            it.offsets.overlaps(it.size, offsets, size)
                && role.zip(it.role).is_none_or(|(mine, theirs)| meet(mine, theirs))
        });
        for other in overlapping.map(|cell| cell.vertex).collect::<SmallVec<[Vertex; 8]>>() {
            self.connect(other, way, vertex);
        }
        vertex
    }

    /// Each object with the cells that are written in it.
    pub fn written_cells(&self) -> Vec<(ObjectId, MemoryCell)> {
        let objects = self.cells.of_objects.iter().zip((0..).map(ObjectId));
        objects
            .flat_map(|(cells, object)| cells.written.iter().map(move |&it| (object, it)))
            .collect()
    }
}
