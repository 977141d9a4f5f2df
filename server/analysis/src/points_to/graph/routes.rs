//! Which objects the bytes of an object may be copied into, by any chain of copies.

use rustc_hash::FxHashMap;

use super::Graph;
use super::sets::Set;
use crate::bitset::BitSet;
use crate::collections::Interner;
use crate::memory::{Memory, ObjectId};

/// A number of [`Routes::origins`].
pub type Origins = u32;

/// Stands for every pipe, socket and file.
pub const OUTSIDE: ObjectId = Memory::FOREIGN;

#[derive(Default)]
pub struct Routes {
    /// Sets of objects that hold pointers.
    pub origins: Interner<BitSet>,
    /// For each destination, those that may be copied into it.
    pub into: FxHashMap<ObjectId, Origins>,
}

impl Graph {
    /// Each copy goes from a set to a set, and `None` is outside the program.
    pub(super) fn find_routes(&mut self, copies: &[[Option<Set>; 2]], holders: &BitSet) {
        let objects = |end: Option<Set>| -> BitSet {
            let Some(set) = end else { return [OUTSIDE.0].into_iter().collect() };
            let all = self.sets.words(set).iter().flat_map(|&word| self.regions.objects(word));
            all.map(|it| it.0).filter(|&it| it > Memory::INERT.0).collect()
        };
        let mut ends = Interner::<BitSet>::default();
        let mut numbers = FxHashMap::default();
        let mut number = |end| *numbers.entry(end).or_insert_with(|| ends.intern(objects(end)));
        let copies: Vec<_> = copies.iter().map(|copy| copy.map(&mut number)).collect();
        let mut origins = FxHashMap::<u32, BitSet>::default();
        let mut written = vec![BitSet::default(); ends.len() as usize];
        let mut changed = true;
        while std::mem::take(&mut changed) {
            let mut read = FxHashMap::default();
            for &[from, to] in &copies {
                let read = read.entry(from).or_insert_with(|| {
                    let mut all = ends[from].intersection(holders);
                    ends[from]
                        .iter()
                        .filter_map(|it| origins.get(&it))
                        .for_each(|it| _ = all.add_all(it));
                    all
                });
                if written[to as usize].add_all(read) {
                    changed = true;
                    ends[to].iter().for_each(|it| _ = origins.entry(it).or_default().add_all(read));
                }
            }
        }
        let routes = &mut self.pools.routes;
        routes.into =
            origins.into_iter().map(|it| (ObjectId(it.0), routes.origins.intern(it.1))).collect();
    }
}
