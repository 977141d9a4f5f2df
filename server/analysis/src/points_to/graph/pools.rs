//! Pointers that are copied as bytes, as by `memcpy` through a `void *`, or through a pipe.
//!
//! Such a copy may move any pointer of its source to any place in its destination, which would join
//! every field of every record. So the pointers in all sources go to a pool for the name that they
//! were stored under, and a load from any destination takes from the pools for its own name.

use racelens_ir::Type;
use rustc_hash::{FxHashMap, FxHashSet};
use smallvec::SmallVec;

use super::cells::{MemoryCell, Way};
use super::sets::Set;
use super::{Graph, Vertex};
use crate::collections::{OrderedMap, OrderedSet};
use crate::memory::{ObjectId, Offsets, Shape, Slot, class_of};
use crate::points_to::builder::WORD;

/// A copy of more pointers than this keeps their names.
const FEW_FIELDS: usize = 4;

/// How one end of a copy uses the targets of its pointer.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct End {
    pub size: u32,
    pub way: Way,
    /// The pointer has few types, so the copy may well be meant to rename what it moves.
    pub may_rename: bool,
}

/// Each goes by the class of the pointee, unless it says otherwise.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Pool {
    Field((Type, u64)),
    /// What was not stored as a field.
    Plain(Option<Type>),
    Any(Type),
    Renamed(Option<Type>),
    AllRenamed,
}

#[derive(Default)]
pub struct Pools {
    vertices: OrderedMap<Pool, Vertex>,
    /// By object, the positions at which ends are.
    ends: FxHashMap<ObjectId, SmallVec<[(Offsets, End); 2]>>,
    /// By block, the members that are listed there.
    listed: FxHashMap<(u32, End), u64>,
    connected: FxHashSet<(Vertex, bool)>,
    /// The pools that something is loaded from.
    pub drawn: OrderedSet<Vertex>,
    /// The cells that get pointers from a pool, each with the vertex of that.
    pub filled: Vec<(ObjectId, MemoryCell)>,
}

/// Where a cell's pointers go, or come from.
fn pools(Slot { field, pointee, .. }: Slot, way: Way, may_rename: bool) -> SmallVec<[Pool; 2]> {
    let class = pointee.map(class_of);
    let own = field.map_or(Pool::Plain(class), Pool::Field);
    let (first, second) = match (way, may_rename) {
        (Way::Write, false) => (own, class.map(Pool::Any)),
        (Way::Read, false) if field.is_some() => (own, class.map(|_| Pool::Plain(class))),
        (Way::Read, false) => (class.map_or(own, Pool::Any), None),
        (Way::Write, true) => (Pool::Renamed(class), Some(Pool::AllRenamed)),
        (Way::Read, true) if class.is_some() => (Pool::Renamed(class), Some(Pool::Renamed(None))),
        (Way::Read, true) if field.is_some() => (Pool::Renamed(None), None),
        (Way::Read, true) => (Pool::AllRenamed, None),
    };
    [first].into_iter().chain(second).collect()
}

impl Graph {
    /// Makes the targets an end of a copy.
    pub fn add_end(&mut self, targets: Set, end: End) {
        if !self.memo.ends.insert((targets, end)) {
            return;
        }
        for (block, word) in self.sets.words(targets).to_vec() {
            let position = self.regions.position((block, word));
            let is_const =
                matches!(position.shape, Shape::Hidden | Shape::Data { is_const: true, .. });
            let listed = self.pools.listed.entry((block, end)).or_default();
            let new = word & !std::mem::replace(listed, *listed | word);
            if position.shape == Shape::Code || (is_const && end.way == Way::Write) {
                continue;
            }
            // A source gives what was written there, and a destination serves what is read.
            let way = if end.way == Way::Read { Way::Write } else { Way::Read };
            let fields = self.fields_at(position.shape, position.offsets, end.size);
            let end = End { may_rename: end.may_rename && fields.len() <= FEW_FIELDS, ..end };
            for object in self.regions.objects((block, new)).collect::<Vec<_>>() {
                self.pools.ends.entry(object).or_default().push((position.offsets, end));
                let cells = self.cells.of_objects.get(object.0 as usize);
                let mut cells = cells.map_or(Vec::new(), |cells| cells.that(way).to_vec());
                cells.retain(|it| it.offsets.overlaps(it.size, position.offsets, end.size));
                cells.into_iter().for_each(|it| self.link(object, it, way, end.may_rename));
            }
        }
    }

    /// The declared pointers that some bytes overlap.
    fn fields_at(&mut self, shape: Shape, at: Offsets, size: u32) -> Vec<(Type, u64)> {
        let fields = self.memory.layouts.of_shape(shape).into_iter().flat_map(|it| &it.pointers);
        fields.filter(|it| it.0.overlaps(it.1, at, size)).map(|it| it.2).collect()
    }

    /// For a new cell.
    pub(super) fn connect_to_pools(&mut self, object: ObjectId, cell: MemoryCell, way: Way) {
        let ends = self.pools.ends.get(&object).into_iter().flatten();
        let ends = ends.filter(|(offsets, end)| {
            end.way != way && offsets.overlaps(end.size, cell.offsets, cell.size)
        });
        if let Some(may_rename) = ends.map(|it| it.1.may_rename).max() {
            self.link(object, cell, way, may_rename);
        }
    }

    fn link(&mut self, object: ObjectId, cell: MemoryCell, way: Way, may_rename: bool) {
        for renames in [false].into_iter().chain((may_rename && cell.is_placed).then_some(true)) {
            if !self.pools.connected.insert((cell.vertex, renames)) {
                continue;
            }
            let slot = self.cells.slots[cell.slot];
            let mut all = pools(slot, way, renames);
            if slot.field.is_none() && cell.is_placed && slot.size == WORD && !renames {
                let fields = self.fields_at(self.memory.shape(object), cell.offsets, cell.size);
                all.extend(fields.into_iter().map(Pool::Field));
            }
            for pool in all {
                let vertex = self.pool(pool);
                self.connect(vertex, way, cell.vertex);
                if way == Way::Read {
                    self.pools.drawn.insert(vertex);
                    self.pools.filled.push((object, cell.at(vertex)));
                }
            }
        }
    }

    fn pool(&mut self, pool: Pool) -> Vertex {
        let known = self.pools.vertices.get(&pool).copied();
        let vertex = known.unwrap_or_else(|| self.add_vertices(1));
        self.pools.vertices.insert(pool, vertex);
        vertex
    }

    /// Adds pointers that are copied under no name.
    pub fn add_unnamed(&mut self, pointers: Vertex) {
        if self.pools.connected.insert((pointers, true)) {
            for pool in [Pool::Plain(None), Pool::Renamed(None), Pool::AllRenamed] {
                let pool = self.pool(pool);
                self.add_edge(pointers, pool);
            }
        }
    }

    /// The pools that pointers come out of.
    pub fn drawn_pools(&self) -> Vec<Vertex> {
        self.pools.drawn.iter().copied().collect()
    }

    pub fn is_pool(&self, vertex: Vertex) -> bool {
        self.pools.vertices.values().any(|&pool| pool == vertex)
    }
}
