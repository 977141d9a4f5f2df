//! Bounds the work on a program whose pointers may nearly all be anything.
//!
//! There thousands of huge sets differ a little, and each grows in each wave. Once that has cost too
//! much, every vertex with a huge set joins one pool, which points anywhere into each of its objects.

use rustc_hash::FxHashMap;

use super::{Graph, Source, Use, Vertex, VertexData, Way};
use crate::memory::{HUGE_SET, Move, Targets};

/// How many regions all sets may hold together before there is a pool.
const MOST_REGIONS: usize = 25_000_000;

pub struct Pool {
    /// It has the targets of all members.
    pub vertex: Vertex,
    /// Those that are about to become members.
    joining: Vec<Vertex>,
    /// For each way, what is read or written through any member.
    contents: FxHashMap<Way, Vertex>,
}

impl Pool {
    pub fn new(vertex: Vertex) -> Self {
        Self { vertex, joining: Vec::new(), contents: FxHashMap::default() }
    }

    pub fn invite(&mut self, vertex: Vertex) {
        self.joining.push(vertex);
    }
}

impl Graph {
    pub(super) fn is_pooled(&self, vertex: Vertex) -> bool {
        self.vertices[vertex as usize].is_pooled
    }

    pub(super) fn invite_if_huge(&mut self, vertex: Vertex) {
        let is_huge = self.memory.members(self.targets(vertex)).len() > HUGE_SET;
        if is_huge && self.memory.regions_in_sets() > MOST_REGIONS && vertex != self.pool.vertex {
            self.pool.invite(vertex);
        }
    }

    pub(super) fn add_to_pool(&mut self, targets: Targets) {
        let whole = self.memory.moved(targets, Move::Anywhere);
        self.add_targets(self.pool.vertex, whole);
    }

    /// What a member flows to gets all of the pool, and so joins it too.
    pub(super) fn fill_pool(&mut self) {
        while let Some(vertex) = self.pool.joining.pop() {
            let member = VertexData { is_pooled: true, ..VertexData::default() };
            let old = std::mem::replace(&mut self.vertices[vertex as usize], member);
            old.arrived.into_iter().chain([old.targets]).for_each(|it| self.add_to_pool(it));
            self.pool.joining.extend(old.successors);
            old.uses.into_iter().for_each(|it| self.use_pool(it));
        }
    }

    pub(super) fn use_pool(&mut self, new: Use) {
        match new {
            Use::Move { to, .. } => self.pool.invite(to),
            Use::Access { way, value, .. } => {
                let contents = self.pool.contents.get(&way).copied().unwrap_or_else(|| {
                    let contents = self.add_vertices(1);
                    self.pool.contents.insert(way, contents);
                    self.access_whole(Source::from(self.pool.vertex), way, contents.into());
                    contents
                });
                self.connect(contents, way, value);
            }
            Use::Report(_) => self.add_use(self.pool.vertex, new),
        }
    }
}
