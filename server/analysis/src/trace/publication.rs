//! Finds the objects that a thread may get hold of without seeing what was written while they were
//! fresh: those that a racing store publishes, and locals that a thread uses after their call.

use super::{Access, Round, Tables, World};
use crate::bitset::BitSet;
use crate::calls::AccessKind;
use crate::digests::Status;
use crate::memory::{Extent, Memory, Move, ObjectId, ObjectKey, Targets};
use crate::values::is_unsafe_publication;

/// A write that may race with a load of the pointers that it stores.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Publication {
    pub cell: Extent,
    /// `None` for a copy, which stores whatever the cell may hold.
    pub stored: Option<Targets>,
}

impl Round {
    pub(super) fn find_unsafe_publishing(&mut self, world: &World, tables: &mut Tables) {
        let found = self.unsafe_publications(self.accesses.iter().collect(), world, tables);
        let (published, outlived) =
            (self.published_by(found, tables), self.outlived_locals(tables));
        self.unsafely_published.add_all(&published);
        self.unsafely_published.add_all(&outlived);
    }

    /// Compares each two of these accesses.
    pub fn unsafe_publications(
        &self,
        accesses: Vec<&Access>,
        world: &World,
        tables: &Tables,
    ) -> Vec<Publication> {
        let stores = accesses.iter().filter(|access| access.touch.stored != Targets::NONE);
        let racing = stores.filter(|store| {
            accesses.iter().any(|load| self.is_unordered(store, load, world, tables))
        });
        racing
            .map(|it| Publication { cell: it.touch.extent, stored: Some(it.touch.stored) })
            .collect()
    }

    /// The objects that some publications lead to.
    pub fn published_by(
        &self,
        all: impl IntoIterator<Item = Publication>,
        tables: &mut Tables,
    ) -> BitSet {
        let (mut found, mut stored, mut cells) = (BitSet::default(), Vec::new(), Vec::new());
        for Publication { cell, stored: pointers } in all {
            match pointers {
                Some(pointers) => stored.push(pointers),
                None => {
                    cells.push(tables.memory.moved(cell.targets, Move::Anywhere));
                    stored.push(tables.copied());
                }
            }
        }
        if stored.iter().any(|&it| tables.memory.objects_in(it).contains(Memory::WILD.0)) {
            stored.extend(&self.numbered);
        }
        let stored = tables.memory.union_of(&mut stored);
        found.add_all(tables.memory.objects_in(stored));
        cells.push(tables.memory.moved(stored, Move::Anywhere));
        let targets = tables.memory.union_of(&mut cells);
        found.add_all(&tables.reach(Extent { targets, size: 1 }).0);
        if found.contains(Memory::FOREIGN.0) {
            found.add_all(tables.exposed());
        }
        found.difference(&[Memory::FOREIGN.0, Memory::WILD.0].into_iter().collect())
    }

    fn is_unordered(&self, store: &Access, load: &Access, world: &World, tables: &Tables) -> bool {
        let node = |it: &Access| (&world.summary(it.place.function).body, it.place.node);
        let may_meet = |one| {
            let mut others = self.digests.members(load.digests);
            others.any(|other| self.facts.excludes(one, other).is_none())
        };
        (load.touch.kind == AccessKind::Read || load.touch.order.is_some())
            && !load.touch.is_assumed
            && tables.memory.meet(store.touch.extent, load.touch.extent)
            && self.separation(store.touch.guards, load.touch.guards, true, tables).is_none()
            && self.digests.members(store.digests).any(may_meet)
            && is_unsafe_publication(node(store), node(load))
    }

    /// The locals that are lent to a thread which may still run when their function returns, so
    /// that the next call writes the same bytes.
    fn outlived_locals(&self, tables: &mut Tables) -> BitSet {
        let mut outlived = BitSet::default();
        for &(child, objects) in &self.lent {
            for object in tables.memory.objects_of(objects).iter().map(ObjectId) {
                let ObjectKey::Local { instance, .. } = tables.memory.key(object) else { continue };
                let calls = self.contexts.iter().filter(|context| context.instance == instance);
                let mut returns = calls
                    .flat_map(|it| &it.returns)
                    .flat_map(|it| self.digests.members(it.digests));
                let start = tables.memory.start_of(object);
                let is_reused = !tables.memory.object(object).is_single
                    || tables.same_stack_slots(start) != Targets::NONE;
                if is_reused && returns.any(|it| it.thread.status(child) >= Status::One) {
                    outlived.insert(object.0);
                }
            }
        }
        outlived
    }
}
