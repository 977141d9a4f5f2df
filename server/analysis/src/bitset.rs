//! A set of small numbers, for objects, digests and nodes.
//!
//! Only the words that are not zero are kept: in a large program there are many sets, each with
//! a few of very many numbers.

/// Each word with its place, in order.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct BitSet(Vec<(u32, u64)>);

impl BitSet {
    /// From a bit per number.
    pub fn from_words(words: &[u64]) -> Self {
        Self((0..).zip(words.iter().copied()).filter(|word| word.1 != 0).collect())
    }

    /// `scratch` has a word for every number, and is all zero before and after.
    pub fn union<'a>(sets: impl Iterator<Item = &'a Self>, scratch: &mut [u64]) -> Self {
        let mut words = Vec::new();
        for &(place, word) in sets.flat_map(|set| &set.0) {
            if scratch[place as usize] == 0 {
                words.push((place, 0));
            }
            scratch[place as usize] |= word;
        }
        words.sort_unstable();
        words.iter_mut().for_each(|word| word.1 = std::mem::take(&mut scratch[word.0 as usize]));
        Self(words)
    }

    /// Looks from `start` on, where a walk through another set has got to.
    fn find(&self, start: usize, place: u32) -> Result<usize, usize> {
        match self.0.get(start) {
            Some(word) if word.0 == place => Ok(start),
            _ => self.0[start..]
                .binary_search_by_key(&place, |word| word.0)
                .map(|at| start + at)
                .map_err(|at| start + at),
        }
    }

    /// Each word of `other`, with the word that this set has in its place.
    fn beside<'a>(&'a self, other: &'a Self) -> impl Iterator<Item = (u64, u64)> + 'a {
        let mut start = 0;
        other.0.iter().map(move |&(place, theirs)| {
            let found = self.find(start, place);
            start = found.map_or_else(|at| at, |at| at + 1);
            (found.map_or(0, |at| self.0[at].1), theirs)
        })
    }

    /// Returns whether the number is new.
    pub fn insert(&mut self, number: u32) -> bool {
        let (place, bit) = (number / 64, 1 << (number % 64));
        let last = self.0.len().saturating_sub(1);
        let start = if self.0.get(last).is_some_and(|word| word.0 <= place) { last } else { 0 };
        let at = self.find(start, place).unwrap_or_else(|at| {
            self.0.insert(at, (place, 0));
            at
        });
        let is_new = self.0[at].1 & bit == 0;
        self.0[at].1 |= bit;
        is_new
    }

    pub fn contains(&self, number: u32) -> bool {
        self.find(0, number / 64).is_ok_and(|at| self.0[at].1 >> (number % 64) & 1 == 1)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Returns whether anything was added.
    pub fn add_all(&mut self, other: &Self) -> bool {
        let (mut start, mut changed, mut missing) = (0, false, Vec::new());
        for &(place, theirs) in &other.0 {
            match self.find(start, place) {
                Ok(at) => {
                    changed |= theirs & !self.0[at].1 != 0;
                    self.0[at].1 |= theirs;
                    start = at + 1;
                }
                Err(at) => {
                    missing.push((place, theirs));
                    start = at;
                }
            }
        }
        if missing.is_empty() {
            return changed;
        }
        self.0.append(&mut missing);
        self.0.sort_by_key(|word| word.0);
        true
    }

    pub fn intersection(&self, other: &Self) -> Self {
        self.masked(other, |mine, theirs| mine & theirs)
    }

    pub fn difference(&self, other: &Self) -> Self {
        self.masked(other, |mine, theirs| mine & !theirs)
    }

    fn masked(&self, other: &Self, combine: impl Fn(u64, u64) -> u64) -> Self {
        let words = self.0.iter().zip(other.beside(self));
        let words = words.map(|(&(place, _), (theirs, mine))| (place, combine(mine, theirs)));
        Self(words.filter(|word| word.1 != 0).collect())
    }

    pub fn is_subset(&self, other: &Self) -> bool {
        other.beside(self).all(|(theirs, mine)| mine & !theirs == 0)
    }

    pub fn intersects(&self, other: &Self) -> bool {
        self.beside(other).any(|(mine, theirs)| mine & theirs != 0)
    }

    pub fn iter(&self) -> impl Iterator<Item = u32> + '_ {
        self.0.iter().flat_map(|&(place, word)| {
            std::iter::successors(Some(word), |rest| Some(rest & rest.wrapping_sub(1)))
                .take_while(|&rest| rest != 0)
                .map(move |rest| place * 64 + rest.trailing_zeros())
        })
    }
}

impl FromIterator<u32> for BitSet {
    fn from_iter<I: IntoIterator<Item = u32>>(numbers: I) -> Self {
        let mut set = Self::default();
        for number in numbers {
            set.insert(number);
        }
        set
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::BitSet;

    #[test]
    fn it_behaves_as_a_set() {
        let mut random = fastrand::Rng::with_seed(3);
        for _ in 0..5_000 {
            let limit = random.u32(1..600);
            let lists = [(); 2]
                .map(|()| (0..random.u8(..12)).map(|_| random.u32(..limit)).collect::<Vec<_>>());
            let [one, other] = lists.clone().map(BTreeSet::from_iter);
            let [mut mine, theirs] = lists.map(BitSet::from_iter);
            assert!((0..limit).all(|number| mine.contains(number) == one.contains(&number)));
            assert_eq!(mine.is_subset(&theirs), one.is_subset(&other));
            assert_eq!(mine.intersects(&theirs), !one.is_disjoint(&other));
            assert!(mine.intersection(&theirs).iter().eq(one.intersection(&other).copied()));
            assert!(mine.difference(&theirs).iter().eq(one.difference(&other).copied()));
            assert_eq!(mine.add_all(&theirs), !other.is_subset(&one));
            assert!(mine.iter().eq(one.union(&other).copied()));
        }
    }
}
