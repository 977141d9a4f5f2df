//! Finds the objects that a thread may get hold of without seeing what was written while they were
//! fresh: those that a racing store publishes, and locals that a thread uses after their call.

use super::{Access, AccessKind, Record, Round, Tables, World};
use crate::bitset::BitSet;
use crate::digests::Status;
use crate::memory::{Extent, Memory, Move, ObjectId, ObjectKey, Targets};
use crate::values::is_unsafe_publication;

impl Round {
    pub(super) fn find_unsafe_publishing(&mut self, world: &World, tables: &mut Tables) {
        let mut found = self.outlived_locals(world, tables);
        let candidates =
            self.accesses.iter().filter(|access| self.is_thorough || access.touch.order.is_some());
        let candidates: Vec<_> = candidates.collect();
        for store in candidates.iter().filter(|access| access.touch.stored != Targets::NONE) {
            if candidates.iter().any(|load| self.is_unordered(store, load, world, tables)) {
                let mut stored = store.touch.stored;
                if tables.memory.objects_of(stored).contains(Memory::WILD.0) {
                    stored = self.numbered().fold(stored, |all, it| tables.memory.union(all, it));
                }
                let whole =
                    Extent { targets: tables.memory.moved(stored, Move::Anywhere), size: 1 };
                found.add_all(&tables.memory.objects_of(whole.targets));
                found.add_all(&tables.reach(world, whole).0);
            }
        }
        let is_real = |&object: &u32| object > Memory::WILD.0;
        self.unsafely_published = found.iter().filter(is_real).collect();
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

    /// The pointers that the program turns into numbers.
    fn numbered(&self) -> impl Iterator<Item = Targets> + '_ {
        let records = self.contexts.iter().flat_map(|context| &context.records.others);
        records
            .filter_map(|record| if let &Record::Numbered(it) = record { Some(it) } else { None })
    }

    /// The locals that are lent to a thread which may still run when their function returns, so
    /// that the next call writes the same bytes.
    fn outlived_locals(&self, world: &World, tables: &mut Tables) -> BitSet {
        let mut outlived = BitSet::default();
        for record in self.contexts.iter().flat_map(|context| &context.records.others) {
            let &Record::Lent { child, objects } = record else { continue };
            for object in tables.memory.objects_of(objects).iter().map(ObjectId) {
                let ObjectKey::Local { instance, .. } = tables.memory.key(object) else { continue };
                let calls = self.contexts.iter().filter(|context| context.instance == instance);
                let mut returns = calls.flat_map(|context| &context.records.others);
                let is_early = |record: &Record| matches!(*record, Record::Return { digest, .. } if tables.digest(digest).thread.status(child) >= Status::One);
                let mut copies = world
                    .points_to
                    .instances()
                    .filter(|it| it.1.function == world.function_of(instance));
                let is_reused = !tables.memory.object(object).is_single || copies.nth(1).is_some();
                if is_reused && returns.any(is_early) {
                    outlived.insert(object.0);
                }
            }
        }
        outlived
    }
}
