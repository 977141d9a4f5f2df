//! Sends new targets along the edges, in waves that go through the vertices in topological order.
//! The vertices of a cycle have one set, and so become one vertex.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use smallvec::SmallVec;

use super::sets::Set;
use super::{Graph, Memo, Use, Vertex};
use crate::collections::components_from;

/// Sets are collected once they take this many words more than twice what was left last time.
const SPARE_WORDS: usize = 1 << 21;

#[derive(Default)]
pub struct Waves {
    /// The vertices at which something has arrived, for this wave and for the next.
    now: BinaryHeap<Reverse<(u32, Vertex)>>,
    later: Vec<Vertex>,
    /// The rank of the vertex that the wave is at.
    front: Option<u32>,
    ranks: Vec<u32>,
    /// The edges that were added and followed since the vertices were put in order.
    pub added: usize,
    followed: usize,
    live_words: usize,
    pub count: usize,
}

impl Waves {
    pub fn wait(&mut self, vertex: Vertex) {
        let rank = self.rank(vertex);
        match self.front {
            Some(front) if rank > front => self.now.push(Reverse((rank, vertex))),
            _ => self.later.push(vertex),
        }
    }

    pub fn has_work(&self) -> bool {
        !self.later.is_empty()
    }

    /// Those that are newer than the order come last.
    fn rank(&self, vertex: Vertex) -> u32 {
        self.ranks.get(vertex as usize).copied().unwrap_or(vertex)
    }
}

impl Graph {
    /// Runs one wave. Returns false when nothing was waiting.
    pub fn advance(&mut self, check_cancelled: &dyn Fn()) -> bool {
        self.unify_crowd();
        if self.waves.later.is_empty() {
            return false;
        }
        // Ordering costs as much as following every edge several times, so it waits until that has been spent.
        if 8 * self.waves.added + self.waves.followed > 4 * (self.edges + self.vertices.len()) {
            self.merge_cycles();
            self.put_in_order();
        }
        self.waves.count += 1;
        for vertex in std::mem::take(&mut self.waves.later) {
            self.waves.now.push(Reverse((self.waves.rank(vertex), vertex)));
        }
        let mut steps = 0u32;
        while let Some(Reverse((rank, vertex))) = self.waves.now.pop() {
            self.waves.front = Some(rank);
            self.settle(vertex);
            self.unify_crowd();
            steps += 1;
            if steps.is_multiple_of(1024) {
                check_cancelled();
                self.collect_sets();
            }
        }
        self.waves.front = None;
        self.collect_sets();
        true
    }

    /// Takes in what has arrived at a vertex, and passes on what of it is new.
    fn settle(&mut self, vertex: Vertex) {
        let data = &mut self.vertices[vertex as usize];
        let (old, mut arrived) = (data.targets, std::mem::take(&mut data.arrived));
        let arrived = self.sets.union_of(&mut arrived);
        let arrived = self.as_taken_in(vertex, arrived);
        let added = self.sets.difference(arrived, old);
        if added == Set::EMPTY {
            return;
        }
        self.vertices[vertex as usize].targets = self.sets.union(old, added);
        self.check_size(vertex);
        let data = &self.vertices[vertex as usize];
        let (successors, uses) = (data.successors.len(), data.uses.len());
        self.waves.followed += 1 + successors + uses;
        for index in 0..successors {
            self.add_set(self.vertices[vertex as usize].successors[index], added);
        }
        for index in 0..uses {
            self.apply(self.vertices[vertex as usize].uses[index], added);
        }
    }

    fn merge_cycles(&mut self) {
        self.tidy_edges();
        // The crowd leads only to sinks, but a sink may be in a cycle with it.
        let sinks = std::mem::take(&mut self.vertices[self.crowd.vertex as usize].successors);
        let (component, order) = components_from(&self.vertices, 0..self.vertex_count());
        self.vertices[self.crowd.vertex as usize].successors = sinks;
        let cycles =
            order.chunk_by(|&one, &other| component[one as usize] == component[other as usize]);
        for cycle in cycles.filter(|cycle| cycle.len() > 1) {
            let mut sets: Vec<_> = cycle.iter().map(|&vertex| self.set(vertex)).collect();
            let (all, head) = (self.sets.union_of(&mut sets), cycle[0]);
            cycle
                .iter()
                .for_each(|&vertex| sets.extend(self.vertices[vertex as usize].arrived.drain(..)));
            for &vertex in cycle {
                let data = &mut self.vertices[vertex as usize];
                data.successors.retain(|next| {
                    component.get(*next as usize) != Some(&component[head as usize])
                });
                sets.extend(std::mem::replace(&mut data.arrived, [all].into_iter().collect()));
                self.settle(vertex);
            }
            for &vertex in &cycle[1..] {
                let merged = std::mem::take(&mut self.vertices[vertex as usize]);
                self.merged_into[vertex as usize] = head;
                self.vertices[head as usize].successors.extend(merged.successors);
                self.vertices[head as usize].uses.extend(merged.uses);
                sets.extend(merged.arrived);
            }
            let rest = self.sets.union_of(&mut sets);
            self.add_set(head, rest);
        }
        self.tidy_edges();
    }

    fn tidy_edges(&mut self) {
        self.edges = 0;
        for vertex in 0..self.vertex_count() {
            self.merged_into[vertex as usize] = self.find(vertex);
        }
        for (data, vertex) in self.vertices.iter_mut().zip(0..) {
            data.successors.iter_mut().for_each(|next| *next = self.merged_into[*next as usize]);
            data.successors.retain(|next| *next != vertex);
            data.successors.sort_unstable();
            data.successors.dedup();
            self.edges += data.successors.len();
        }
    }

    fn put_in_order(&mut self) {
        let derived = |used: &Use| match *used {
            Use::Move { to, .. } | Use::View { to, .. } => Some(self.find(to)),
            _ => None,
        };
        let edges: Vec<SmallVec<[Vertex; 4]>> = (self.vertices.iter())
            .map(|it| {
                it.successors.iter().copied().chain(it.uses.iter().filter_map(derived)).collect()
            })
            .collect();
        // The reverse of the order in which a depth-first search leaves the vertices.
        let (mut ranks, mut next) = (vec![u32::MAX; edges.len()], edges.len() as u32);
        let mut path: Vec<(Vertex, &[Vertex])> = Vec::new();
        for root in 0..edges.len() as u32 {
            let mut entering = Some(root);
            loop {
                if let Some(vertex) = entering.filter(|&it| ranks[it as usize] == u32::MAX) {
                    ranks[vertex as usize] = 0;
                    path.push((vertex, &edges[vertex as usize]));
                }
                let Some((vertex, rest)) = path.last_mut() else { break };
                entering = rest.split_off_first().copied();
                if entering.is_none() {
                    next -= 1;
                    ranks[*vertex as usize] = next;
                    path.pop();
                }
            }
        }
        (self.waves.ranks, self.waves.added, self.waves.followed) = (ranks, 0, 0);
    }

    fn collect_sets(&mut self) {
        if self.sets.size() > 2 * self.waves.live_words + SPARE_WORDS {
            let held = self.vertices.iter_mut();
            self.sets
                .keep(held.flat_map(|it| std::iter::once(&mut it.targets).chain(&mut it.arrived)));
            self.memo = Memo::default();
            self.waves.live_words = self.sets.size();
        }
    }
}
