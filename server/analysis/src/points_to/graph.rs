//! Propagates sets of targets along inclusion constraints, in the manner of Andersen.
//!
//! Memory is a set of cells per object: one for each region that is read or written, with an edge
//! wherever a written one overlaps a read one. Loads and stores through equal sets share one
//! vertex, which keeps the edges few when many pointers have the same large set.

mod pool;

use std::collections::VecDeque;

use pool::Pool;
use rustc_hash::{FxHashMap, FxHashSet};
use smallvec::SmallVec;

use super::constraints::{FieldName, Path};
use crate::collections::{Interner, components_from};
use crate::memory::{Extent, Memory, Move, ObjectKey, Offsets, Region, RegionId, Targets};

pub type Vertex = u32;

/// A vertex's targets, moved along an interned path.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Source {
    pub vertex: Vertex,
    path: u32,
}

impl From<Vertex> for Source {
    fn from(vertex: Vertex) -> Self {
        Self { vertex, path: 0 }
    }
}

/// The kinds of cell that an object has. Only a large program uses the last two, which take the
/// object as a whole.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Layer {
    Bytes,
    /// What is in the fields that are followed by name. It only tells what the object leads to.
    Fields,
    /// What a library has put into any field.
    Filled,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Way {
    Read(Layer),
    Write(Layer),
}

impl Way {
    fn is_write(self) -> bool {
        matches!(self, Self::Write(_))
    }

    fn layer(self) -> Layer {
        let (Self::Read(layer) | Self::Write(layer)) = self;
        layer
    }
}

/// What happens with each new target of a vertex.
#[derive(Clone, Copy)]
enum Use {
    Move { path: u32, to: Vertex },
    Access { path: u32, size: u32, way: Way, value: Vertex },
    Report(u32),
}

#[derive(Default)]
struct VertexData {
    targets: Targets,
    /// What has arrived since the last wave.
    arrived: SmallVec<[Targets; 2]>,
    successors: SmallVec<[Vertex; 2]>,
    uses: SmallVec<[Use; 1]>,
    /// The pool stands for it, and the rest is empty.
    is_pooled: bool,
}

impl AsRef<[Vertex]> for VertexData {
    fn as_ref(&self) -> &[Vertex] {
        &self.successors
    }
}

#[derive(Clone, Copy)]
pub struct MemoryCell {
    pub offsets: Offsets,
    pub size: u32,
    pub vertex: Vertex,
    way: Way,
}

#[derive(Default)]
pub struct ObjectCells {
    read: Vec<MemoryCell>,
    pub written: Vec<MemoryCell>,
    travelling: u32,
}

pub struct Graph {
    pub memory: Memory,
    vertices: Vec<VertexData>,
    /// Those at which something has arrived.
    waiting: Vec<Vertex>,
    pool: Pool,
    paths: Interner<Path>,
    pub cells: Vec<ObjectCells>,
    cell_vertices: FxHashMap<(RegionId, u32, Way), Vertex>,
    set_vertices: FxHashMap<(Extent, Way), Vertex>,
    moved: FxHashMap<(Targets, u32, bool), Targets>,
    differences: FxHashMap<(Targets, Targets), Targets>,
    travelling: FxHashSet<RegionId>,
    fields: FxHashMap<FieldName, Vertex>,
    /// New targets of watched vertices, each with the watcher's number.
    pub reports: VecDeque<(u32, Targets)>,
    /// Everything that code outside the program has got hold of.
    pub kept: Vertex,
    pub foreign: Vertex,
    pub edges: usize,
    /// The most regions that one load or store has gone to.
    pub widest_access: usize,
    /// An object with more inner addresses or cells than this is addressed anywhere. Without the
    /// limit, a pointer that flows back into its own base would walk through all offsets.
    detail: u32,
}

impl Graph {
    pub fn new(detail: u32) -> Self {
        let mut graph = Self {
            detail,
            memory: Memory::new(),
            vertices: Vec::new(),
            waiting: Vec::new(),
            pool: Pool::new(2),
            paths: Interner::default(),
            cells: Vec::new(),
            cell_vertices: FxHashMap::default(),
            set_vertices: FxHashMap::default(),
            moved: FxHashMap::default(),
            differences: FxHashMap::default(),
            travelling: FxHashSet::default(),
            fields: FxHashMap::default(),
            reports: VecDeque::new(),
            kept: 0,
            foreign: 1,
            edges: 0,
            widest_access: 0,
        };
        graph.paths.intern(Path::new());
        graph.add_vertices(3);
        let foreign = graph.memory.start_of(Memory::FOREIGN);
        graph.add_targets(graph.foreign, foreign);
        graph
    }

    /// Returns the first of them.
    pub fn add_vertices(&mut self, count: u32) -> Vertex {
        let first = self.vertices.len();
        self.vertices.resize_with(first + count as usize, VertexData::default);
        first as Vertex
    }

    /// What a field holds, in any object.
    pub fn field(&mut self, name: FieldName) -> Vertex {
        let vertex = self.fields.get(&name).copied().unwrap_or_else(|| self.add_vertices(1));
        self.fields.insert(name, vertex);
        vertex
    }

    pub fn vertex_count(&self) -> u32 {
        self.vertices.len() as u32
    }

    pub fn targets(&self, vertex: Vertex) -> Targets {
        self.vertices[if self.is_pooled(vertex) { self.pool.vertex } else { vertex } as usize]
            .targets
    }

    pub fn targets_of(&mut self, source: Source) -> Targets {
        let path = if self.is_pooled(source.vertex) { 0 } else { source.path };
        self.follow(self.targets(source.vertex), path, false)
    }

    pub fn source(&mut self, vertex: Vertex, path: &Path) -> Source {
        let path = if path.is_empty() {
            0
        } else {
            self.paths.find(path).unwrap_or_else(|| self.paths.intern(path.clone()))
        };
        Source { vertex, path }
    }

    pub fn then(&mut self, source: Source, by: Move) -> Source {
        if by == Move::By(0) {
            return source;
        }
        let mut path = self.paths[source.path].clone();
        path.push(by);
        self.source(source.vertex, &path)
    }

    pub fn add_targets(&mut self, vertex: Vertex, targets: Targets) {
        let data = &mut self.vertices[vertex as usize];
        if targets == Targets::NONE || targets == data.targets {
            return;
        }
        if data.is_pooled {
            return self.add_to_pool(targets);
        }
        if data.arrived.is_empty() {
            self.waiting.push(vertex);
        }
        if data.arrived.last() != Some(&targets) {
            data.arrived.push(targets);
        }
    }

    fn add_edge(&mut self, from: Vertex, to: Vertex) {
        if self.is_pooled(from) {
            self.pool.invite(to);
        } else if from != to {
            self.edges += 1;
            self.vertices[from as usize].successors.push(to);
            self.add_targets(to, self.targets(from));
        }
    }

    fn connect(&mut self, contents: Vertex, way: Way, value: Vertex) {
        if way.is_write() { self.add_edge(value, contents) } else { self.add_edge(contents, value) }
    }

    fn add_use(&mut self, vertex: Vertex, new: Use) {
        if self.is_pooled(vertex) {
            return self.use_pool(new);
        }
        self.vertices[vertex as usize].uses.push(new);
        let targets = self.targets(vertex);
        if targets != Targets::NONE {
            self.apply(new, targets);
        }
    }

    pub fn copy(&mut self, to: Vertex, from: Source) {
        match from.path {
            0 => self.add_edge(from.vertex, to),
            path => self.add_use(from.vertex, Use::Move { path, to }),
        }
    }

    /// A vertex that has the source's targets.
    pub fn vertex_for(&mut self, source: Source) -> Vertex {
        if source.path == 0 {
            return source.vertex;
        }
        let vertex = self.add_vertices(1);
        self.copy(vertex, source);
        vertex
    }

    pub fn load(&mut self, to: Vertex, address: Source, size: u32) {
        self.access(address, size, Way::Read(Layer::Bytes), to.into());
    }

    pub fn store(&mut self, address: Source, value: Source, size: u32) {
        self.access(address, size, Way::Write(Layer::Bytes), value);
    }

    pub fn access_whole(&mut self, address: Source, way: Way, value: Source) {
        let anywhere = self.then(address.vertex.into(), Move::Anywhere);
        self.access(anywhere, 1, way, value);
    }

    pub fn access(&mut self, address: Source, size: u32, way: Way, value: Source) {
        let value = self.vertex_for(value);
        self.add_use(address.vertex, Use::Access { path: address.path, size, way, value });
    }

    /// Makes every target of the vertex appear in [`Self::reports`].
    pub fn watch(&mut self, vertex: Vertex, watcher: u32) {
        self.add_use(vertex, Use::Report(watcher));
    }

    /// Sends all that has arrived along the edges in one wave, and then applies it to loads and
    /// stores. A cycle shares one set, so each set grows once per wave. Returns false when nothing
    /// was waiting.
    pub fn advance(&mut self, check_cancelled: &dyn Fn()) -> bool {
        self.fill_pool();
        if self.waiting.is_empty() {
            return !self.reports.is_empty();
        }
        let (component, mut order) = components_from(&self.vertices, self.waiting.drain(..));
        order.reverse();
        let (mut grown, mut parts) = (Vec::new(), Vec::new());
        for cycle in
            order.chunk_by(|&one, &other| component[one as usize] == component[other as usize])
        {
            parts.clear();
            cycle
                .iter()
                .for_each(|&vertex| parts.extend(self.vertices[vertex as usize].arrived.drain(..)));
            if parts.is_empty() {
                continue;
            }
            parts.extend(cycle.iter().map(|&vertex| self.targets(vertex)));
            let new = self.memory.union_of(&mut parts);
            for &vertex in cycle {
                let old = std::mem::replace(&mut self.vertices[vertex as usize].targets, new);
                if old == new {
                    continue;
                }
                grown.push((vertex, old));
                self.invite_if_huge(vertex);
                for index in 0..self.vertices[vertex as usize].successors.len() {
                    let next = self.vertices[vertex as usize].successors[index];
                    if component[next as usize] != component[vertex as usize] {
                        self.add_targets(next, new);
                    }
                }
            }
        }
        self.waiting.retain(|&vertex| !self.vertices[vertex as usize].arrived.is_empty());
        for (vertex, old) in grown {
            let uses = self.vertices[vertex as usize].uses.len();
            if uses > 0 {
                let data = &self.vertices[vertex as usize];
                if data.uses.iter().any(|it| matches!(it, Use::Access { .. })) {
                    let width = self.memory.members(data.targets).len();
                    self.widest_access = self.widest_access.max(width);
                }
                check_cancelled();
                let added = self.difference(self.targets(vertex), old);
                (0..uses).for_each(|index| {
                    self.apply(self.vertices[vertex as usize].uses[index], added)
                });
            }
        }
        true
    }

    fn difference(&mut self, new: Targets, old: Targets) -> Targets {
        if old == Targets::NONE {
            return new;
        }
        *self.differences.entry((new, old)).or_insert_with(|| {
            let mut known = self.memory.members(old).iter().peekable();
            let added: Vec<_> = self
                .memory
                .members(new)
                .iter()
                .copied()
                .filter(|region| known.next_if_eq(&region).is_none())
                .collect();
            self.memory.set_of_sorted(&added)
        })
    }

    fn apply(&mut self, to_apply: Use, added: Targets) {
        match to_apply {
            Use::Move { path, to } => {
                let moved = self.follow(added, path, true);
                self.add_targets(to, moved);
            }
            Use::Access { path, size, way, value } => {
                let targets = self.follow(added, path, false);
                let contents = self.set_vertex(Extent { targets, size }, way);
                self.connect(contents, way, value);
            }
            Use::Report(watcher) => self.reports.push_back((watcher, added)),
        }
    }

    /// `travels` when the result becomes a value, and not only the address of one access.
    fn follow(&mut self, targets: Targets, path: u32, travels: bool) -> Targets {
        if path == 0 {
            return targets;
        }
        if let Some(&known) = self.moved.get(&(targets, path, travels)) {
            return known;
        }
        let along = |region| {
            self.paths[path]
                .iter()
                .try_fold(region, |region, &by| self.memory.moved_region(region, by))
        };
        let regions: Vec<Region> = self.memory.regions(targets).filter_map(along).collect();
        let members = regions
            .into_iter()
            .map(|region| if travels { self.admit(region) } else { self.memory.region_id(region) })
            .collect();
        let moved = self.memory.set_of_ids(members);
        self.moved.insert((targets, path, travels), moved);
        moved
    }

    fn admit(&mut self, mut region: Region) -> RegionId {
        if let Some(known) =
            self.memory.find_region(region).filter(|known| self.travelling.contains(known))
        {
            return known;
        }
        let cells = self.cells_of(region);
        cells.travelling += 1;
        if cells.travelling > self.detail {
            region.offsets = Offsets::ANYWHERE;
        }
        let id = self.memory.region_id(region);
        self.travelling.insert(id);
        id
    }

    fn cells_of(&mut self, region: Region) -> &mut ObjectCells {
        let index = region.object.0 as usize;
        if index >= self.cells.len() {
            self.cells.resize_with(index + 1, ObjectCells::default);
        }
        &mut self.cells[index]
    }

    /// The vertex for what is read from, or written to, all of an extent.
    pub fn set_vertex(&mut self, extent: Extent, way: Way) -> Vertex {
        if let [region] = **self.memory.members(extent.targets) {
            return self.cell_vertex(region, extent.size, way);
        }
        if let Some(&known) = self.set_vertices.get(&(extent, way)) {
            return known;
        }
        let vertex = self.add_vertices(1);
        self.set_vertices.insert((extent, way), vertex);
        let regions = self.memory.members(extent.targets).clone();
        let mut cells: Vec<_> =
            regions.iter().map(|&region| self.cell_vertex(region, extent.size, way)).collect();
        cells.sort_unstable();
        cells.dedup();
        for cell in cells {
            self.connect(cell, way, vertex);
        }
        vertex
    }

    fn cell_vertex(&mut self, id: RegionId, size: u32, way: Way) -> Vertex {
        if let Some(&known) = self.cell_vertices.get(&(id, size, way)) {
            return known;
        }
        let region = self.memory.region(id);
        if region.object == Memory::FOREIGN || region.object == Memory::WILD {
            return if way.is_write() { self.kept } else { self.foreign };
        }
        let (detail, whole) =
            (self.detail as usize, Region { offsets: Offsets::ANYWHERE, ..region });
        let cells = self.cells_of(region);
        if (region, size) != (whole, 1) && cells.read.len() + cells.written.len() > 4 * detail {
            let whole = self.memory.region_id(whole);
            return self.cell_vertex(whole, 1, way);
        }
        if let ObjectKey::Field(name) = self.memory.key(region.object) {
            return if way.layer() == Layer::Bytes {
                self.field(name)
            } else {
                self.add_vertices(1)
            };
        }
        let vertex = self.add_vertices(1);
        self.cell_vertices.insert((id, size, way), vertex);
        if region.object == Memory::INERT && !way.is_write() {
            let inert = self.memory.start_of(Memory::INERT);
            self.add_targets(vertex, inert);
        }
        let object = self.memory.object(region.object);
        let is_past_end = object.size.is_some_and(|end| region.offsets.low() >= i64::from(end));
        if region.object == Memory::INERT || is_past_end || self.memory.key(region.object).is_code()
        {
            return vertex;
        }
        let cells = self.cells_of(region);
        let (same, opposite) = if way.is_write() {
            (&mut cells.written, &cells.read)
        } else {
            (&mut cells.read, &cells.written)
        };
        same.push(MemoryCell { offsets: region.offsets, size, vertex, way });
        let overlapping = opposite.iter().filter(|cell| {
            cell.way.layer() == way.layer()
                && cell.offsets.overlaps(cell.size, region.offsets, size)
        });
        for other in overlapping.map(|cell| cell.vertex).collect::<SmallVec<[Vertex; 8]>>() {
            self.connect(other, way, vertex);
        }
        vertex
    }
}
