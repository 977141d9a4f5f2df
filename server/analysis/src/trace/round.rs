//! All that happens in one round, in the contexts that are in use.

use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::digest_table::{DigestSet, DigestTable};
use super::{Explored, Tables, Touch, World};
use crate::bitset::BitSet;
use crate::calls::AccessKind;
use crate::collections::{OrderedMap, OrderedSet, SmallSet};
use crate::digests::{Event, Facts, Place, SyncObject, ThreadId};
use crate::memory::{Extent, Memory, ObjectId, Offsets, Targets};
use crate::values::{Entry, Family};

/// Where one call and its callees took the locks that are held.
pub type Acquisitions = SmallSet<(SyncObject, Place)>;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Finished {
    Thread(ThreadId),
    Once(Targets),
}

/// Per object, the parts that are written, each with the accesses that write it.
type WritesByObject = FxHashMap<ObjectId, Vec<(Offsets, u32, Arc<BitSet>)>>;

type Contexts = SmallVec<[u32; 2]>;

#[derive(Clone)]
pub struct Access {
    pub place: Place,
    pub touch: Touch,
    pub digests: DigestSet,
    /// Each by its place among those of the function.
    pub contexts: Contexts,
}

pub struct Happening {
    pub place: Place,
    pub context: usize,
    pub digest: u32,
    pub event: Event,
    pub since: Acquisitions,
}

/// What is known at every end of a thread, or of the routine of a once.
pub struct Finish {
    pub digests: BitSet,
    pub entries: Vec<Entry>,
}

impl Finish {
    pub fn keep_common(&mut self, entries: &[Entry]) {
        self.entries.retain_mut(|mine| {
            let theirs = entries.iter().find(|entry| entry.is_at(mine.address, mine.extent.size));
            theirs.map(|theirs| mine.value = mine.value.join(&theirs.value)).is_some()
        });
    }
}

#[derive(Default)]
pub struct Round {
    /// It is of a slice, where values and conditions were followed.
    pub is_refined: bool,
    pub facts: Facts,
    pub digests: DigestTable,
    pub contexts: Vec<Explored>,
    /// By function, the places of its contexts.
    pub contexts_of: Arc<[Contexts]>,
    /// Sorted by their place.
    pub accesses: Vec<Access>,
    pub events: Vec<Happening>,
    pub finishes: FxHashMap<Finished, Finish>,
    pub valid_families: BitSet,
    /// Objects that a thread may get hold of without seeing how they were initialised.
    pub unsafely_published: BitSet,
    /// The pointers that are turned into numbers.
    pub numbered: Vec<Targets>,
    /// The objects that each new thread is given a way to.
    pub lent: OrderedSet<(ThreadId, Targets)>,
    pub has_borrowed_specific: bool,
    /// Memory that a library changes without an access.
    pub opaque: OrderedSet<Extent>,
    /// The cells that may be flags, each with whether it is a pointer.
    pub tested: OrderedSet<(Extent, bool)>,
    pub(super) holders: FxHashMap<Family, SmallSet<ThreadId>>,
    writes_by_object: OnceLock<WritesByObject>,
    writes_by_extent: Mutex<FxHashMap<Extent, Arc<[u32]>>>,
}

impl Round {
    /// Adds all that follows from the contexts, the accesses and the events.
    pub fn concluded(mut self, world: &World, tables: &mut Tables) -> Self {
        self.digests = tables.digests.view();
        self.link_callers();
        self.learn(world, tables);
        self.find_valid_families(world, tables);
        if self.is_refined {
            self.find_unsafe_publishing(world, tables);
        }
        self
    }

    pub fn writes_to<'a>(
        &'a self,
        memory: &Memory,
        extent: Extent,
    ) -> impl Iterator<Item = &'a Access> + use<'a> {
        let mut known = self.writes_by_extent.lock().unwrap_or_else(PoisonError::into_inner);
        let find = || {
            let mut found = BitSet::default();
            for mine in memory
                .regions(extent.targets)
                .filter(|region| ![Memory::FOREIGN, Memory::WILD].contains(&region.object))
            {
                let index = self.writes_by_object.get_or_init(|| self.index_writes(memory));
                let writes = index.get(&mine.object).into_iter().flatten();
                writes
                    .filter(|write| write.0.overlaps(write.1, mine.offsets, extent.size))
                    .for_each(|write| _ = found.add_all(&write.2));
            }
            found.iter().collect()
        };
        let writes: Arc<[u32]> = known.entry(extent).or_insert_with(find).clone();
        (0..writes.len()).map(move |index| &self.accesses[writes[index] as usize])
    }

    fn index_writes(&self, memory: &Memory) -> WritesByObject {
        let mut index = WritesByObject::default();
        let mut by_extent: OrderedMap<Extent, BitSet> = OrderedMap::default();
        for (access, index) in self
            .accesses
            .iter()
            .zip(0..)
            .filter(|(access, _)| access.touch.kind != AccessKind::Read)
        {
            by_extent.entry(access.touch.extent).or_default().insert(index);
        }
        for (extent, writes) in by_extent {
            let writes = Arc::new(writes);
            for region in memory.regions(extent.targets) {
                index.entry(region.object).or_default().push((
                    region.offsets,
                    extent.size,
                    writes.clone(),
                ));
            }
        }
        index
    }
}
