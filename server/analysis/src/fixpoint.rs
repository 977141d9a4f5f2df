//! The worklist algorithm, by which the layers reach their least fixpoints.
//!
//! Unknowns are numbers, and the waiting ones are evaluated in rising sweeps. So blocks in reverse
//! postorder, or callees before their callers, converge in few of them.

use std::collections::BTreeSet;

/// The unknowns that must be evaluated again.
pub struct Worklist(BTreeSet<u32>);

impl Worklist {
    pub fn push(&mut self, unknown: u32) {
        self.0.insert(unknown);
    }

    /// Ends the solve short of its fixpoint, whose values must then not be used.
    pub fn abandon(&mut self) {
        self.0.clear();
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

/// Evaluates unknowns until none is waiting. `evaluate` pushes those whose inputs it has changed.
pub fn solve(start: impl IntoIterator<Item = u32>, mut evaluate: impl FnMut(u32, &mut Worklist)) {
    let mut waiting = Worklist(start.into_iter().collect());
    let mut next = 0;
    while let Some(&unknown) = waiting.0.range(next..).next().or(waiting.0.first()) {
        waiting.0.remove(&unknown);
        next = unknown.saturating_add(1);
        evaluate(unknown, &mut waiting);
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_cycle_is_followed_until_nothing_changes() {
        let successors = [vec![1], vec![2, 3], vec![1], vec![], vec![3]];
        let mut ancestors = [0u8; 5];
        super::solve([0], |vertex, waiting| {
            let passed = ancestors[vertex as usize] | 1 << vertex;
            for &next in &successors[vertex as usize] {
                if passed & !ancestors[next as usize] != 0 {
                    ancestors[next as usize] |= passed;
                    waiting.push(next);
                }
            }
        });
        assert_eq!(ancestors, [0, 0b111, 0b111, 0b111, 0]);
    }
}
