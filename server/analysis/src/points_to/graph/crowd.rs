//! The bound on a set of targets: those that outgrow it are unified, in the manner of Steensgaard.
//!
//! A container that a whole program shares hands all its objects to each of its users, so following
//! them costs much and proves nothing. All such pointers become one vertex, the *crowd*. It points
//! anywhere into each of its members, and so does every pointer in a member. Only their types then
//! keep the members apart. Pointers and objects that never meet the crowd are untouched.

use rustc_hash::FxHashMap;

use super::sets::Set;
use super::{Graph, Use, Vertex, Way};
use crate::memory::{Move, ObjectId, ObjectKey, UNBOUNDED};

/// A vertex with more regions than this joins the crowd.
const MOST_REGIONS: u32 = 1536;

#[derive(Default)]
pub struct Crowd {
    pub vertex: Vertex,
    /// Vertices that only collect targets, and so never join.
    sinks: Vec<Vertex>,
    /// Those that are yet to join.
    joining: Vec<Vertex>,
    /// The path that leads anywhere.
    anywhere: u32,
    /// Allocations among the members, each with the one that stands for all of its shape.
    pub merged: FxHashMap<ObjectId, ObjectId>,
}

impl Graph {
    pub(super) fn start_crowd(&mut self) {
        let vertex = self.add_vertices(1);
        let slot = self.cells.slots.intern(UNBOUNDED.into());
        let accesses = [Way::Read, Way::Write];
        self.vertices[vertex as usize].uses =
            accesses.map(|way| Use::Access { path: 0, slot, way, value: vertex }).into();
        let anywhere = self.then(vertex.into(), Move::Anywhere).path;
        self.crowd = Crowd { vertex, anywhere, ..Crowd::default() };
    }

    pub fn add_sink(&mut self) -> Vertex {
        let sink = self.add_vertices(1);
        self.crowd.sinks.push(sink);
        sink
    }

    pub fn is_crowd(&self, vertex: Vertex) -> bool {
        self.find(vertex) == self.crowd.vertex
    }

    /// What has arrived at a vertex, as that takes it in.
    pub(super) fn as_taken_in(&mut self, vertex: Vertex, arrived: Set) -> Set {
        let path = if vertex == self.crowd.vertex { self.crowd.anywhere } else { 0 };
        self.follow(arrived, path, false)
    }

    pub(super) fn check_size(&mut self, vertex: Vertex) {
        let words = self.sets.words(self.set(vertex));
        if words.len() as u32 * u64::BITS > MOST_REGIONS
            && words.iter().map(|word| word.1.count_ones()).sum::<u32>() > MOST_REGIONS
        {
            self.join_crowd(vertex);
        }
    }

    /// Says whether it will. That waits for a moment at which no vertex is being worked on.
    pub(super) fn join_crowd(&mut self, vertex: Vertex) -> bool {
        let joins = !self.crowd.sinks.iter().any(|&sink| self.find(sink) == self.find(vertex));
        self.crowd.joining.extend((joins && !self.is_crowd(vertex)).then_some(vertex));
        joins
    }

    /// Says whether a use of the crowd is dealt with.
    pub(super) fn use_crowd(&mut self, used: Use) -> bool {
        match used {
            Use::Move { to, .. }
            | Use::View { to, .. }
            | Use::Access { way: Way::Read, value: to, .. } => self.add_edge(self.crowd.vertex, to),
            Use::Access { value, .. } => self.add_edge(value, self.crowd.vertex),
            Use::Report { .. } => return false,
        }
        true
    }

    pub(super) fn has_joining(&self) -> bool {
        !self.crowd.joining.is_empty()
    }

    pub(super) fn unify_crowd(&mut self) {
        let crowd = self.crowd.vertex;
        while let Some(vertex) = self.crowd.joining.pop().map(|it| self.find(it)) {
            if vertex == crowd {
                continue;
            }
            let data = std::mem::take(&mut self.vertices[vertex as usize]);
            self.merged_into[vertex as usize] = crowd;
            data.arrived.into_iter().chain([data.targets]).for_each(|it| self.add_set(crowd, it));
            data.successors.into_iter().for_each(|next| self.add_edge(crowd, next));
            data.uses.into_iter().for_each(|used| self.add_use(crowd, used));
        }
    }

    /// Marks the members in the memory, once the graph is solved.
    pub fn close_crowd(&mut self) {
        let mut members: Vec<_> = self.objects(self.crowd.vertex).collect();
        members.sort_unstable();
        members.dedup();
        let mut summaries = FxHashMap::default();
        for object in members {
            self.memory.object_mut(object).is_in_crowd = true;
            if matches!(self.memory.key(object), ObjectKey::Heap { .. }) {
                let summary = *summaries.entry(self.memory.shape(object)).or_insert(object);
                self.crowd.merged.extend((summary != object).then_some((object, summary)));
            }
        }
        self.memo = Default::default();
    }
}
