//! Sets of regions as interned sparse bitmaps.
//!
//! Many pointers have equal sets and gain equal members, so each operation is done once and then
//! looked up. Sets that nothing holds any more are collected now and then.

use std::hash::BuildHasher;

use hashbrown::HashTable;
use rustc_hash::{FxBuildHasher, FxHashMap};

/// A block of regions, and a bit for each of its members.
pub type Word = (u32, u64);

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Set(u32);

impl Set {
    pub const EMPTY: Self = Self(0);
}

pub struct Sets {
    words: Vec<Word>,
    /// Where each set starts among the words, and where the last one ends.
    starts: Vec<u32>,
    index: HashTable<(u32, Set)>,
    unions: FxHashMap<(Set, Set), Set>,
    differences: FxHashMap<(Set, Set), Set>,
    /// A word for each block, all zero between uses.
    scratch: Vec<u64>,
}

impl Default for Sets {
    fn default() -> Self {
        Self {
            words: Vec::new(),
            starts: vec![0, 0],
            index: HashTable::new(),
            unions: FxHashMap::default(),
            differences: FxHashMap::default(),
            scratch: Vec::new(),
        }
    }
}

/// The numbers of the bits that are set.
pub fn bits(word: u64) -> impl Iterator<Item = usize> {
    let rests = std::iter::successors(Some(word), |rest| Some(rest & rest.wrapping_sub(1)));
    rests.take_while(|&rest| rest != 0).map(|rest| rest.trailing_zeros() as usize)
}

impl Sets {
    pub fn words(&self, set: Set) -> &[Word] {
        &self.words[self.starts[set.0 as usize] as usize..self.starts[set.0 as usize + 1] as usize]
    }

    /// A measure of the memory that it takes.
    pub fn size(&self) -> usize {
        self.words.len() + self.starts.len() + self.unions.len() + self.differences.len()
    }

    /// The words are in order, and none is zero.
    pub fn intern(&mut self, words: &[Word]) -> Set {
        if words.is_empty() {
            return Set::EMPTY;
        }
        let hash = FxBuildHasher.hash_one(words) as u32;
        let spread = |hash: u32| u64::from(hash) << 32 | u64::from(hash);
        let is_it = |known: &(u32, Set)| known.0 == hash && self.words(known.1) == words;
        if let Some(known) = self.index.find(spread(hash), is_it) {
            return known.1;
        }
        let set = Set(self.starts.len() as u32 - 1);
        self.words.extend_from_slice(words);
        self.starts.push(self.words.len() as u32);
        self.index.insert_unique(spread(hash), (hash, set), |known| spread(known.0));
        set
    }

    /// The words come in any order.
    pub fn collect(&mut self, words: impl IntoIterator<Item = Word>) -> Set {
        let merged = merge(&mut self.scratch, words.into_iter());
        self.intern(&merged)
    }

    pub fn union(&mut self, left: Set, right: Set) -> Set {
        let (left, right) = (left.min(right), left.max(right));
        if left == right || left == Set::EMPTY {
            return right;
        }
        if let Some(&known) = self.unions.get(&(left, right)) {
            return known;
        }
        let (mine, theirs) = (self.words(left), self.words(right));
        let mut merged = Vec::with_capacity(mine.len() + theirs.len());
        let (mut i, mut j) = (0, 0);
        while i < mine.len() && j < theirs.len() {
            let (a, b) = (mine[i], theirs[j]);
            merged.push(if a.0 == b.0 { (a.0, a.1 | b.1) } else { a.min(b) });
            i += usize::from(a.0 <= b.0);
            j += usize::from(b.0 <= a.0);
        }
        merged.extend_from_slice(&mine[i..]);
        merged.extend_from_slice(&theirs[j..]);
        let union = self.intern(&merged);
        self.unions.insert((left, right), union);
        union
    }

    /// It reorders the sets.
    pub fn union_of(&mut self, sets: &mut [Set]) -> Set {
        sets.sort_unstable();
        let distinct = sets.chunk_by(Set::eq).map(|equal| equal[0]);
        if distinct.clone().nth(2).is_none() {
            return distinct.fold(Set::EMPTY, |all, set| self.union(all, set));
        }
        let mut scratch = std::mem::take(&mut self.scratch);
        let merged = merge(&mut scratch, distinct.flat_map(|set| self.words(set).iter().copied()));
        self.scratch = scratch;
        self.intern(&merged)
    }

    pub fn difference(&mut self, all: Set, without: Set) -> Set {
        if all == without {
            return Set::EMPTY;
        } else if all == Set::EMPTY || without == Set::EMPTY {
            return all;
        } else if let Some(&known) = self.differences.get(&(all, without)) {
            return known;
        }
        let (mut theirs, mut rest) = (self.words(without), Vec::new());
        for &(block, word) in self.words(all) {
            if theirs.first().is_some_and(|first| first.0 < block) {
                theirs = &theirs[theirs.partition_point(|it| it.0 < block)..];
            }
            let left = match theirs.split_first() {
                Some((first, later)) if first.0 == block => {
                    theirs = later;
                    word & !first.1
                }
                _ => word,
            };
            if left != 0 {
                rest.push((block, left));
            }
        }
        let difference = self.intern(&rest);
        self.differences.insert((all, without), difference);
        difference
    }

    /// Keeps only these sets, and gives them new numbers.
    pub fn keep<'a>(&mut self, held: impl Iterator<Item = &'a mut Set>) {
        let old = std::mem::take(self);
        let mut numbers = vec![None; old.starts.len()];
        for set in held {
            *set = *numbers[set.0 as usize].get_or_insert_with(|| self.intern(old.words(*set)));
        }
    }
}

fn merge(scratch: &mut Vec<u64>, words: impl Iterator<Item = Word>) -> Vec<Word> {
    let mut merged = Vec::new();
    words.for_each(|(block, word)| {
        if scratch.len() <= block as usize {
            scratch.resize(block as usize + 1, 0);
        }
        if scratch[block as usize] == 0 && word != 0 {
            merged.push((block, 0));
        }
        scratch[block as usize] |= word;
    });
    merged.sort_unstable_by_key(|word| word.0);
    merged.iter_mut().for_each(|word| word.1 = std::mem::take(&mut scratch[word.0 as usize]));
    merged
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn it_behaves_as_sets_of_numbers() {
        let (mut random, mut sets) = (fastrand::Rng::with_seed(5), Sets::default());
        let of = |sets: &mut Sets, numbers: &BTreeSet<u32>| {
            sets.collect(numbers.iter().rev().map(|number| (number / 64, 1 << (number % 64))))
        };
        for _ in 0..2_000 {
            let lists: [BTreeSet<u32>; 3] =
                [(); 3].map(|()| (0..random.u8(..9)).map(|_| random.u32(..400)).collect());
            let mut all = lists.each_ref().map(|list| of(&mut sets, list));
            if random.bool() {
                sets.keep(all.iter_mut());
            }
            assert_eq!(sets.union(all[0], all[1]), of(&mut sets, &(&lists[0] | &lists[1])));
            assert_eq!(sets.difference(all[0], all[1]), of(&mut sets, &(&lists[0] - &lists[1])));
            let every = lists.into_iter().flatten().collect();
            assert_eq!(sets.union_of(&mut all), of(&mut sets, &every));
        }
    }
}
