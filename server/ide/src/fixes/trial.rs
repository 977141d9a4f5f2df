//! Judges a change by the analysis of the program that it makes.

use std::path::PathBuf;

use racelens_analysis::{Confidence, Rule};
use racelens_ir::Op;

use super::{Cure, Edit};
use crate::{Checked, Place};

impl Cure {
    /// Each file that it changes, with its new text.
    pub fn texts(&self) -> Vec<(PathBuf, String)> {
        let mut edits: Vec<_> = self.fix.edits.iter().collect();
        edits.sort_by_key(|it| (it.place.path(), it.place.range.start));
        let files =
            edits.chunk_by(|one, other| one.place.path() == other.place.path()).map(|edits| {
                let (old, mut new, mut done) = (edits[0].place.source.text(), String::new(), 0);
                for Edit { place, text } in edits {
                    new.extend([&old[done..place.range.start.max(done)], text]);
                    done = done.max(place.range.end);
                }
                (edits[0].place.path().to_owned(), new + &old[done..])
            });
        files.collect()
    }

    /// Where some old bytes start in the new text.
    fn moved(&self, place: &Place) -> usize {
        let before = self.fix.edits.iter().filter(|it| {
            it.place.path() == place.path() && it.place.range.end <= place.range.start
        });
        before.fold(place.range.start, |at, it| at + it.text.len() - it.place.range.len())
    }

    /// Whether the changed program can still be read, has lost the finding, and has gained no deadlock
    /// or misuse of a lock.
    pub fn works(&self, before: &Checked, after: &Checked) -> bool {
        let troubles = |checked: &Checked| {
            let outcome = checked.outcome();
            let about_locks = |worst: Confidence| {
                let findings = outcome.findings.iter();
                findings
                    .filter(|it| {
                        matches!(it.rule, Rule::Deadlock | Rule::LockMisuse)
                            && it.confidence <= worst
                    })
                    .count()
            };
            let undeclared =
                self.accesses.iter().map(|it| checked.undeclared_calls(it.node.function)).sum();
            [
                outcome.skipped.len(),
                undeclared,
                about_locks(Confidence::Likely),
                about_locks(Confidence::Possible),
            ]
        };
        let places: Vec<_> =
            self.accesses.iter().map(|it| (it.place.path(), self.moved(&it.place))).collect();
        let races = after
            .outcome()
            .findings
            .iter()
            .filter(|it| it.rule == Rule::DataRace && it.confidence <= self.confidence);
        let mut sites = races.flat_map(|race| race.sites.iter().map(move |site| (race, site)));
        let remains = sites.any(|(race, site)| {
            places.contains(&(site.place.path(), site.place.range.start))
                || (race.subject == self.subject
                    && self.accesses.iter().any(|it| it.node.function == site.node.function))
        });
        !remains && troubles(after).into_iter().zip(troubles(before)).all(|(new, old)| new <= old)
    }
}

impl Checked {
    fn undeclared_calls(&self, function: racelens_analysis::FunctionRef) -> usize {
        let nodes = self.positions.body(function).into_iter().flat_map(|it| &it.nodes);
        nodes.filter(|op| matches!(op, Op::Call(call) if call.declared.is_implicit)).count()
    }
}
