//! Short remarks that an editor draws among the code: lenses and inlay hints.

use std::collections::BTreeMap;
use std::ops::Range;
use std::path::Path;

use crate::outcome::sorted;
use crate::positions::bytes;
use crate::{Checked, Place, Remark};

const LISTED_THREADS: usize = 4;

impl Checked {
    /// At the name of each function: the threads that run it.
    pub fn lenses(&self, path: &Path) -> Vec<Remark> {
        let Some((file, _)) = self.positions.file(path) else { return Vec::new() };
        let mut threads: BTreeMap<Place, Vec<String>> = BTreeMap::new();
        for (function, _) in self.positions.functions_in(file) {
            if !self.positions.in_system_header(function) {
                let running = self.analysis.threads_running(function);
                let names = running.iter().map(|text| self.positions.words(text));
                threads.entry(self.positions.name_of(function)).or_default().extend(names);
            }
        }
        let lens = |(place, names)| {
            let names = sorted(names);
            let message = match names.split_at(names.len().min(LISTED_THREADS)) {
                ([], _) => "not reached".to_owned(),
                (all, []) => format!("runs in {}", all.join(", ")),
                (first, rest) => format!("runs in {} and {} more", first.join(", "), rest.len()),
            };
            Remark { place, message }
        };
        threads.into_iter().map(lens).collect()
    }

    /// After each call in the range that changes the locks held: the locks held then.
    pub fn lock_hints(&self, path: &Path, range: Range<usize>) -> Vec<Remark> {
        let Some((file, source)) = self.positions.file(path) else { return Vec::new() };
        let overlaps = |other: Range<usize>| other.start <= range.end && range.start <= other.end;
        let functions =
            self.positions.functions_in(file).filter(|(_, map)| overlaps(bytes(map.extent())));
        let mut hints = BTreeMap::new();
        // Of a macro's several calls the last one counts.
        for note in functions.flat_map(|(function, _)| self.analysis.lock_changes(function)) {
            let Remark { place, message } = self.positions.remark(&note);
            if place.path() == path && overlaps(place.range.clone()) {
                let end = place.range.end
                    + usize::from(source.text()[place.range.end..].starts_with(';'));
                hints.insert(end, message);
            }
        }
        let hint = |(end, message)| Remark { place: Place::new(source.clone(), end..end), message };
        hints.into_iter().map(hint).collect()
    }
}
