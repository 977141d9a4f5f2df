//! Which classes of accesses keep the conflict that they had before an edit.
//!
//! A class's conflict depends on the classes on its bytes, on their order, and on the pattern of its
//! location. The caller has checked that digests and guards still mean the same.

use super::{Conflict, Races};
use crate::bitset::BitSet;

pub struct Changes<'a> {
    before: &'a Races,
    now: &'a Races,
    /// For each class that has kept its place among the others, its number before, and the reverse.
    old_numbers: Vec<Option<usize>>,
    new_numbers: Vec<Option<usize>>,
    /// The extents that a class has come to, gone from, or moved on.
    disturbed: BitSet,
}

impl<'a> Changes<'a> {
    pub fn between(before: &'a Races, now: &'a Races) -> Self {
        let mut next = 0;
        let found = now.classes.keys().map(|profile| {
            let is_next = before.classes.get_index(next).is_some_and(|old| old.0 == profile);
            let old = if is_next { Some(next) } else { before.classes.get_index_of(profile) };
            next = old.map_or(next, |old| old + 1);
            old
        });
        let old_numbers = longest_rising(found.collect());
        let mut new_numbers = vec![None; before.classes.len()];
        for (new, old) in old_numbers.iter().enumerate() {
            old.inspect(|&old| new_numbers[old] = Some(new));
        }
        let sides = [(&old_numbers, now), (&new_numbers, before)].into_iter();
        let classes = sides.flat_map(|(numbers, races)| numbers.iter().zip(&races.extent_of));
        let changed: BitSet = classes.filter(|it| it.0.is_none()).map(|it| *it.1).collect();
        let disturbed = changed.iter().flat_map(|extent| now.overlaps.neighbours(extent)).collect();
        Self { before, now, old_numbers, new_numbers, disturbed }
    }

    /// `None` if the class must be compared again.
    pub fn kept_conflict(&self, class: usize) -> Option<Option<Conflict>> {
        let (old, location) = (self.old_numbers[class]?, self.now.profile(class).location);
        if self.disturbed.contains(self.now.extent_of[class])
            || self.before.patterns.get(&location) != self.now.patterns.get(&location)
        {
            return None;
        }
        match self.before.conflicts[old] {
            Some(old) => Some(Some(Conflict { other: self.new_numbers[old.other]?, ..old })),
            None => Some(None),
        }
    }
}

/// Keeps a longest rising sequence of the numbers, and blanks the rest.
fn longest_rising(numbers: Vec<Option<usize>>) -> Vec<Option<usize>> {
    // For each length, the place of the least number that ends a sequence so long.
    let mut ends: Vec<usize> = Vec::new();
    let mut previous = vec![None; numbers.len()];
    for (place, number) in numbers.iter().enumerate().filter(|it| it.1.is_some()) {
        let length = match ends.last() {
            Some(&last) if numbers[last] < *number => ends.len(),
            _ => ends.partition_point(|&end| numbers[end] < *number),
        };
        previous[place] = length.checked_sub(1).map(|shorter| ends[shorter]);
        match ends.get_mut(length) {
            Some(end) => *end = place,
            None => ends.push(place),
        }
    }
    let mut kept = vec![None; numbers.len()];
    for place in std::iter::successors(ends.last().copied(), |&place| previous[place]) {
        kept[place] = numbers[place];
    }
    kept
}

#[cfg(test)]
mod tests {
    use super::longest_rising;

    #[test]
    fn only_what_has_moved_is_blanked() {
        let numbers = vec![Some(4), Some(0), None, Some(1), Some(3), Some(2), Some(5)];
        let kept = [None, Some(0), None, Some(1), None, Some(2), Some(5)];
        assert_eq!(longest_rising(numbers), kept);
    }
}
