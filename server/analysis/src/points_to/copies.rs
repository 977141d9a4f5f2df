//! Copies of memory: of an aggregate, field by field, and of bytes, through the graph's pools.

use std::sync::Arc;

use racelens_ir::Type;
use rustc_hash::FxHashMap;

use super::builder::Builder;
use super::constraints::{Constraints, Rule};
use super::graph::{End, Source, Vertex, Way};
use crate::collections::OrderedSet;
use crate::memory::{Carrier, Slot, carriers, class_of};

#[derive(Default)]
pub struct Copies {
    carriers: FxHashMap<Type, Arc<[Carrier]>>,
    pointees: Option<Pointees>,
    /// The pointer at each end of a copy of bytes.
    ends: OrderedSet<(Vertex, u32, Way)>,
    /// The source and the destination of each copy. `None` is outside the program.
    routes: OrderedSet<[Option<Vertex>; 2]>,
    /// Each end with the other end of its copy, until that is found to be memory outside.
    pairs: Vec<((Vertex, u32, Way), Vertex)>,
}

type Pointees = FxHashMap<(Type, u64), Option<Type>>;

/// A record's type does not say what its pointers point to, but each use of one by its name does.
fn pointees_of_fields(constraints: &[Arc<Constraints>]) -> Pointees {
    let mut all = Pointees::default();
    for rule in constraints.iter().flat_map(|function| &function.rules) {
        if let Rule::Load { slot, .. } | Rule::Store { slot, .. } = rule
            && let Some(field) = slot.field
        {
            let known = all.entry(field).or_insert(slot.pointee);
            known.take_if(|it| Some(class_of(*it)) != slot.pointee.map(class_of));
        }
    }
    all
}

impl Builder<'_> {
    /// Pointers in these bytes are sent to, or received from, any other such end.
    pub fn transfer(&mut self, address: Source, size: u32, way: Way) {
        let end = Some(self.add_end(address, size, way));
        self.copies.routes.insert(if way == Way::Read { [end, None] } else { [None, end] });
    }

    fn add_end(&mut self, address: Source, size: u32, way: Way) -> Vertex {
        let vertex = self.graph.vertex_for(address);
        self.copies.ends.insert((vertex, size, way));
        vertex
    }

    pub fn copy_bytes(&mut self, to: Source, from: Source, size: u32) {
        let (to, from) = (self.add_end(to, size, Way::Write), self.add_end(from, size, Way::Read));
        self.copies.routes.insert([Some(from), Some(to)]);
        self.copies.pairs.extend([((to, size, Way::Write), from), ((from, size, Way::Read), to)]);
    }

    pub fn copy_slot(&mut self, to: Source, from: Source, slot: Slot) {
        let contents = self.graph.add_vertices(1);
        self.graph.load(contents, from, slot);
        self.graph.store(to, contents.into(), slot);
    }

    pub fn copy_aggregate(&mut self, to: Source, from: Source, ty: Type) {
        let Copies { carriers: known, pointees, .. } = &mut self.copies;
        let pointees = pointees.get_or_insert_with(|| pointees_of_fields(self.constraints));
        let with_pointee = |mut it: Carrier| {
            it.slot.pointee = it.slot.field.and_then(|field| *pointees.get(&field)?);
            it
        };
        let all = known.entry(ty);
        let all =
            all.or_insert_with(|| carriers(ty).into_iter().map(with_pointee).collect()).clone();
        for Carrier { path, slot, is_buffer } in all.iter() {
            let [to, from] =
                [to, from].map(|it| path.iter().fold(it, |it, &by| self.graph.then(it, by)));
            match is_buffer {
                true => self.copy_bytes(to, from, slot.size),
                false => self.copy_slot(to, from, *slot),
            }
        }
        if !all.is_empty() {
            self.stores.push((to.vertex, Some((ty, u32::MAX))));
        }
    }

    /// Connects what the ends have come to point to.
    pub fn connect_copies(&mut self) {
        let (graph, mut mixtures) = (&mut self.graph, FxHashMap::default());
        let mut is_mixture = |graph: &mut super::graph::Graph, vertex| {
            *mixtures.entry(graph.set(vertex)).or_insert_with(|| graph.is_mixture(vertex))
        };
        for &(vertex, size, way) in &self.copies.ends {
            let may_rename = !is_mixture(graph, vertex);
            graph.add_end(graph.set(vertex), End { size, way, may_rename });
        }
        let sets = self.copies.routes.iter().map(|ends| ends.map(|it| it.map(|it| graph.set(it))));
        graph.connect_pools(&Vec::from_iter(sets.collect::<OrderedSet<_>>()));
        let outward: Vec<_> = self.copies.pairs.extract_if(.., |it| graph.is_vague(it.1)).collect();
        for ((vertex, size, way), _) in outward {
            match way {
                _ if is_mixture(graph, vertex) => {}
                Way::Read => graph.load(graph.kept, vertex.into(), size),
                Way::Write => graph.store(vertex.into(), graph.foreign.into(), size),
            }
        }
    }
}
