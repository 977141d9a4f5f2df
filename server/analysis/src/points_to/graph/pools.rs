//! Pointers that are copied as bytes, as by `memcpy` through a `void *`, or through a pipe.
//!
//! Such a copy may move any pointer of its source to any place in its destination, which would join
//! every field of every record. So the pointers in each source go to a pool for the name that they
//! were stored under. A load from a destination takes from the pools for its own name, of the
//! sources that have a [route](super::routes) there.

use racelens_ir::Type;
use rustc_hash::{FxHashMap, FxHashSet};
use smallvec::SmallVec;

use super::cells::{MemoryCell, Way};
use super::routes::{OUTSIDE, Origins, Routes};
use super::sets::Set;
use super::{Graph, Vertex};
use crate::bitset::BitSet;
use crate::collections::OrderedMap;
use crate::memory::{ObjectId, Offsets, Shape, Slot, UNBOUNDED, class_of};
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
pub enum Pool {
    Field((Type, u64)),
    /// What was not stored as a field.
    Plain(Option<Type>),
    Any(Type),
    Renamed(Option<Type>),
    AllRenamed,
    /// What may be in any field of its object.
    Everywhere,
}

#[derive(Default)]
pub struct Pools {
    pub routes: Routes,
    /// For each name, its vertex in each source.
    sources: FxHashMap<Pool, OrderedMap<ObjectId, Vertex>>,
    holders: BitSet,
    /// The vertex for what some sources hold under a name, and how many sources it has looked at.
    mixtures: OrderedMap<(Origins, Pool), (Vertex, usize)>,
    /// The cells of destinations, each with a name and with the sources that it has been given.
    readers: Vec<(ObjectId, MemoryCell, Pool, Option<Origins>)>,
    /// By object, the positions at which ends are.
    ends: FxHashMap<ObjectId, SmallVec<[(Offsets, End); 2]>>,
    /// By block, the members that are listed there.
    listed: FxHashMap<(u32, End), u64>,
    connected: FxHashSet<(Vertex, bool)>,
    /// The cells that get pointers from a pool, each with the vertex of that.
    pub filled: OrderedMap<(ObjectId, Vertex, Pool), MemoryCell>,
}

/// Where a cell's pointers go, or come from.
fn pools(Slot { field, pointee, size }: Slot, way: Way, may_rename: bool) -> SmallVec<[Pool; 2]> {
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
    let is_open = !may_rename && (way == Way::Read || size == UNBOUNDED);
    [first].into_iter().chain(second).chain(is_open.then_some(Pool::Everywhere)).collect()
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
                if way == Way::Write {
                    let source = self.source_pool(object, pool);
                    self.add_edge(cell.vertex, source);
                } else {
                    self.pools.readers.push((object, cell, pool, None));
                    self.serve(self.pools.readers.len() - 1);
                }
            }
        }
    }

    fn source_pool(&mut self, object: ObjectId, pool: Pool) -> Vertex {
        let known = self.pools.sources.get(&pool).and_then(|all| all.get(&object).copied());
        let vertex = known.unwrap_or_else(|| self.add_vertices(1));
        self.pools.sources.entry(pool).or_default().insert(object, vertex);
        self.pools.holders.insert(object.0);
        vertex
    }

    /// Connects a cell of a destination to the sources that are known to be copied there.
    fn serve(&mut self, reader: usize) {
        let (object, cell, pool, given) = self.pools.readers[reader];
        let origins = self.pools.routes.into.get(&object).copied();
        let Some(origins) = origins.filter(|_| origins != given) else { return };
        let Some(sources) = self.pools.sources.get(&pool) else { return };
        let known = self.pools.mixtures.get(&(origins, pool)).map(|it| it.0);
        let reaching = &self.pools.routes.origins[origins];
        if known.is_some() || sources.keys().any(|it| reaching.contains(it.0)) {
            let vertex = known.unwrap_or_else(|| self.add_vertices(1));
            self.pools.mixtures.entry((origins, pool)).or_insert((vertex, 0));
            self.pools.readers[reader].3 = Some(origins);
            self.pools.filled.insert((object, cell.vertex, pool), cell.at(vertex));
            self.add_edge(vertex, cell.vertex);
        }
    }

    /// Takes all copies, once their ends have been added.
    pub fn connect_pools(&mut self, copies: &[[Option<Set>; 2]]) {
        let holders = self.pools.holders.clone();
        self.find_routes(copies, &holders);
        (0..self.pools.readers.len()).for_each(|reader| self.serve(reader));
        for index in 0..self.pools.mixtures.len() {
            let Pools { mixtures, sources, routes, .. } = &mut self.pools;
            let Some((&(origins, pool), (vertex, seen))) = mixtures.get_index_mut(index) else {
                continue;
            };
            let (vertex, all) = (*vertex, &sources[&pool]);
            let new = all.iter().skip(std::mem::replace(seen, all.len()));
            let new = new.filter(|it| routes.origins[origins].contains(it.0.0)).map(|it| *it.1);
            new.collect::<Vec<_>>().into_iter().for_each(|source| self.add_edge(source, vertex));
        }
    }

    /// Adds pointers that come from outside the program under no name.
    pub fn add_unnamed(&mut self, pointers: Vertex) {
        if self.pools.connected.insert((pointers, true)) {
            for pool in [Pool::Renamed(None), Pool::AllRenamed] {
                let source = self.source_pool(OUTSIDE, pool);
                self.add_edge(pointers, source);
            }
        }
    }

    /// The pools that pointers come out of.
    pub fn drawn_pools(&self) -> Vec<Vertex> {
        self.pools.mixtures.values().map(|it| it.0).collect()
    }

    pub fn is_pool(&self, vertex: Vertex) -> bool {
        self.pools.mixtures.values().any(|it| it.0 == vertex)
    }
}
