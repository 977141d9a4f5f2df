//! Propagates sets of targets along inclusion constraints, in the manner of Andersen.
//!
//! It is sensitive to fields and to objects at every size. What keeps the sets of a large program
//! apart is that a pointer which is used as a record has only the targets that can be one.

mod cells;
mod crowd;
mod lenses;
mod pools;
mod regions;
mod routes;
mod sets;
mod waves;

use std::collections::VecDeque;

pub use cells::Way;
pub use lenses::{Evidence, Lens};
pub use pools::End;
use racelens_ir::Type;
use rustc_hash::{FxHashMap, FxHashSet};
pub use sets::Set;
use smallvec::SmallVec;

use super::constraints::{Path, Step};
use crate::collections::Interner;
use crate::memory::{
    Memory, Move, ObjectId, ObjectKey, Offsets, Region, RegionId, Shape, Slot, Targets,
};

pub type Vertex = u32;

/// A vertex's targets, moved along an interned path.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Source {
    pub vertex: Vertex,
    path: u32,
}

impl From<Vertex> for Source {
    fn from(vertex: Vertex) -> Self {
        Self { vertex, path: 0 }
    }
}

/// What happens with each new target of a vertex.
#[derive(Clone, Copy)]
enum Use {
    Move { path: u32, to: Vertex },
    View { lens: Lens, to: Vertex },
    Access { path: u32, slot: cells::SlotId, way: Way, value: Vertex },
    Report { watcher: u32, only_callable: bool },
}

#[derive(Default)]
struct VertexData {
    targets: Set,
    /// What has arrived since a wave was last here.
    arrived: SmallVec<[Set; 4]>,
    successors: SmallVec<[Vertex; 4]>,
    uses: Vec<Use>,
}

impl AsRef<[Vertex]> for VertexData {
    fn as_ref(&self) -> &[Vertex] {
        &self.successors
    }
}

/// Results by the numbers of sets, which are dropped when the sets are collected.
#[derive(Default)]
struct Memo {
    moved: FxHashMap<(Set, u32, bool), Set>,
    viewed: FxHashMap<(Set, Lens), Set>,
    accessed: FxHashMap<(Set, u32, Way), Option<Vertex>>,
    judged: FxHashSet<(Set, Type, Evidence, bool)>,
    ends: FxHashSet<(Set, End)>,
    exported: FxHashMap<Set, Targets>,
    /// The members of each block in the memory.
    ids: FxHashMap<u32, Vec<RegionId>>,
}

/// Where targets came from, which only the `debug` command asks.
#[derive(Default)]
pub struct Trace {
    pub edges: Vec<(Vertex, Vertex)>,
    pub origins: FxHashSet<(Vertex, ObjectId)>,
}

#[derive(Default)]
pub struct Graph {
    /// It has the objects, and only those sets that were asked for.
    pub memory: Memory,
    vertices: Vec<VertexData>,
    /// For each vertex, itself or one of the same cycle.
    merged_into: Vec<Vertex>,
    edges: usize,
    sets: sets::Sets,
    regions: regions::Regions,
    cells: cells::Cells,
    crowd: crowd::Crowd,
    lenses: lenses::Lenses,
    pools: pools::Pools,
    waves: waves::Waves,
    memo: Memo,
    paths: Interner<SmallVec<[Move; 2]>>,
    sources: FxHashMap<Source, Vertex>,
    /// New targets of watched vertices, each with the watcher's number.
    pub reports: VecDeque<(u32, ObjectId)>,
    /// Everything that code outside the program has got hold of.
    pub kept: Vertex,
    pub foreign: Vertex,
    pub trace: Option<Trace>,
}

impl Graph {
    pub fn new(trace: Option<Trace>) -> Self {
        let mut graph = Self { memory: Memory::new(), trace, ..Self::default() };
        graph.paths.intern(SmallVec::new());
        graph.start_crowd();
        (graph.kept, graph.foreign) = (graph.add_sink(), graph.add_vertices(1));
        graph.point_to(graph.foreign, Memory::FOREIGN);
        graph
    }

    /// Returns the first of them.
    pub fn add_vertices(&mut self, count: u32) -> Vertex {
        let first = self.vertex_count();
        self.vertices.resize_with((first + count) as usize, VertexData::default);
        self.merged_into.extend(first..first + count);
        first
    }

    pub fn vertex_count(&self) -> u32 {
        self.vertices.len() as u32
    }

    fn find(&self, mut vertex: Vertex) -> Vertex {
        while self.merged_into[vertex as usize] != vertex {
            vertex = self.merged_into[vertex as usize];
        }
        vertex
    }

    /// Its number holds until the next wave.
    pub fn set(&self, vertex: Vertex) -> Set {
        self.vertices[self.find(vertex) as usize].targets
    }

    /// An object comes once for each of its positions.
    pub fn objects(&self, vertex: Vertex) -> impl Iterator<Item = ObjectId> + '_ {
        self.sets.words(self.set(vertex)).iter().flat_map(|&word| self.regions.objects(word))
    }

    /// Whether it has a pointer from outside or an uninitialised one.
    pub fn is_vague(&self, vertex: Vertex) -> bool {
        let words = self.sets.words(self.set(vertex)).iter();
        let mut opaque = words.filter(|&&it| self.regions.position(it).shape == Shape::Opaque);
        opaque.any(|&word| self.regions.objects(word).any(|object| object <= Memory::WILD))
    }

    pub fn targets(&mut self, vertex: Vertex) -> Targets {
        self.export(self.set(vertex))
    }

    pub fn targets_of(&mut self, source: Source) -> Targets {
        let moved = self.follow(self.set(source.vertex), source.path, false);
        self.export(moved)
    }

    pub fn source(&mut self, vertex: Vertex, path: &Path) -> Source {
        path.iter().fold(vertex.into(), |source, step| match *step {
            Step::Move(by) => self.then(source, by),
            Step::View(record) => self.view(source, Lens::Record(record)).into(),
        })
    }

    pub fn then(&mut self, source: Source, by: Move) -> Source {
        if by == Move::By(0) {
            return source;
        }
        let mut path = self.paths[source.path].clone();
        path.push(by);
        Source { path: self.paths.intern(path), ..source }
    }

    pub fn point_to(&mut self, vertex: Vertex, object: ObjectId) {
        self.add_regions(vertex, &[Region { object, offsets: Offsets::at(0) }]);
    }

    pub fn add_targets(&mut self, vertex: Vertex, targets: Targets) {
        let regions: SmallVec<[Region; 1]> = self.memory.regions(targets).collect();
        self.add_regions(vertex, &regions);
    }

    fn add_regions(&mut self, vertex: Vertex, regions: &[Region]) {
        if let Some(trace) = &mut self.trace {
            trace.origins.extend(regions.iter().map(|region| (vertex, region.object)));
        }
        let words: SmallVec<[_; 1]> = regions.iter().map(|&region| self.word_of(region)).collect();
        let set = self.sets.collect(words);
        self.add_set(vertex, set);
    }

    fn add_set(&mut self, vertex: Vertex, set: Set) {
        let vertex = self.find(vertex);
        let data = &mut self.vertices[vertex as usize];
        if set == Set::EMPTY || set == data.targets || data.arrived.last() == Some(&set) {
            return;
        }
        data.arrived.push(set);
        if data.arrived.len() == 1 {
            self.waves.wait(vertex);
        }
    }

    fn note_edge(&mut self, from: Vertex, to: Vertex) {
        self.trace.iter_mut().for_each(|trace| trace.edges.push((from, to)));
    }

    fn add_edge(&mut self, from: Vertex, to: Vertex) {
        self.note_edge(from, to);
        let (from, to) = (self.find(from), self.find(to));
        if from != to && !(from == self.crowd.vertex && self.join_crowd(to)) {
            self.edges += 1;
            self.waves.added += 1;
            self.vertices[from as usize].successors.push(to);
            self.add_set(to, self.set(from));
        }
    }

    fn add_use(&mut self, vertex: Vertex, new: Use) {
        let vertex = self.find(vertex);
        if vertex == self.crowd.vertex && self.use_crowd(new) {
            return;
        }
        let data = &mut self.vertices[vertex as usize];
        data.uses.reserve_exact(
            data.uses.len().max(1) * usize::from(data.uses.capacity() == data.uses.len()),
        );
        data.uses.push(new);
        if data.targets != Set::EMPTY {
            self.apply(new, self.set(vertex));
        }
    }

    pub fn copy(&mut self, to: Vertex, from: Source) {
        if from.path == 0 {
            return self.add_edge(from.vertex, to);
        }
        self.note_edge(from.vertex, to);
        self.add_use(from.vertex, Use::Move { path: from.path, to });
    }

    /// A vertex that has the source's targets.
    pub fn vertex_for(&mut self, source: Source) -> Vertex {
        if source.path == 0 {
            return source.vertex;
        } else if let Some(&known) = self.sources.get(&source) {
            return known;
        }
        let vertex = self.add_vertices(1);
        self.sources.insert(source, vertex);
        self.copy(vertex, source);
        vertex
    }

    pub fn load(&mut self, to: Vertex, Source { vertex, path }: Source, slot: impl Into<Slot>) {
        let slot = self.cells.slots.intern(slot.into());
        self.add_use(vertex, Use::Access { path, slot, way: Way::Read, value: to });
    }

    pub fn store(&mut self, Source { vertex, path }: Source, value: Source, slot: impl Into<Slot>) {
        let (value, slot) = (self.vertex_for(value), self.cells.slots.intern(slot.into()));
        self.add_use(vertex, Use::Access { path, slot, way: Way::Write, value });
    }

    /// Makes the targets of the vertex appear in [`Self::reports`], or those that can be called.
    pub fn watch(&mut self, vertex: Vertex, watcher: u32, only_callable: bool) {
        self.add_use(vertex, Use::Report { watcher, only_callable });
    }

    fn apply(&mut self, to_apply: Use, added: Set) {
        match to_apply {
            Use::Move { path, to } => {
                let moved = self.follow(added, path, true);
                self.add_set(to, moved);
            }
            Use::View { lens, to } => {
                let viewed = self.through(added, lens);
                self.add_set(to, viewed);
            }
            Use::Access { path, slot, way, value } => {
                let addresses = self.follow(added, path, false);
                if let Some(contents) = self.set_vertex(addresses, slot, way) {
                    self.connect(contents, way, value);
                }
            }
            Use::Report { watcher, only_callable } => {
                let is_callable = |object: &ObjectId| {
                    use ObjectKey::{External, Foreign, Function, Outside, Wild};
                    matches!(
                        self.memory.key(*object),
                        Function(_) | External(_) | Foreign | Wild | Outside(_)
                    )
                };
                for &word in self.sets.words(added) {
                    let shape = self.regions.position(word).shape;
                    if !only_callable || shape.ty().is_none() {
                        let objects = self
                            .regions
                            .objects(word)
                            .filter(|it| !only_callable || is_callable(it));
                        self.reports.extend(objects.map(|object| (watcher, object)));
                    }
                }
            }
        }
    }

    pub fn is_busy(&self) -> bool {
        self.waves.has_work() || self.has_joining() || !self.reports.is_empty()
    }

    /// Each object that holds a record against its type, with the pointer that showed it.
    pub fn puns(&self) -> &[(ObjectId, Type, Vertex)] {
        &self.lenses.found
    }

    /// The allocations that have been merged, each with the object that stands for it.
    pub fn merged(&self) -> &FxHashMap<ObjectId, ObjectId> {
        &self.crowd.merged
    }

    /// The vertices that are cells of memory, with their regions.
    pub fn cell_regions(&self) -> impl Iterator<Item = (Vertex, Region, u32)> + '_ {
        self.cells.of_objects.iter().zip((0..).map(ObjectId)).flat_map(|(cells, object)| {
            let all = cells.read.iter().chain(&cells.written);
            all.map(move |it| (it.vertex, Region { object, offsets: it.offsets }, it.size))
        })
    }

    pub fn statistics(&self) -> [(&'static str, usize); 6] {
        [
            ("regions", self.regions.count()),
            ("vertices", self.vertices.len()),
            ("edges", self.edges),
            ("waves", self.waves.count),
            ("in the crowd", self.objects(self.crowd.vertex).count()),
            ("puns", self.lenses.found.len()),
        ]
    }
}
