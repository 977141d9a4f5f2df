//! The table of macros. It also records, for each open header, which definitions the header took
//! from outside and which it made.

use std::sync::Arc;

use rustc_hash::FxHashMap;
use ustr::Ustr;

use super::Macro;

/// A name and its definition, if it has one.
pub(super) type Binding = (Ustr, Option<Arc<Macro>>);

#[derive(Default)]
struct Entry {
    definition: Option<Arc<Macro>>,
    /// The time of the last read or write. Each header that opens advances the time.
    touched: u32,
    is_expanding: bool,
}

/// What one open header has done so far.
struct Recording {
    started: u32,
    /// The first read of each name that it had not written, with the name's `touched` before.
    reads: Vec<(Binding, u32)>,
    first_write: usize,
}

#[derive(Default)]
pub(super) struct Macros {
    /// Keyed by the name's address, which spares reading the name.
    entries: FxHashMap<usize, Entry>,
    time: u32,
    recordings: Vec<Recording>,
    writes: Vec<Binding>,
}

fn key(name: Ustr) -> usize {
    name.as_char_ptr().addr()
}

impl Macros {
    pub fn get(&mut self, name: Ustr) -> Option<&Arc<Macro>> {
        let Some(recording) = self.recordings.last_mut() else {
            return self.entries.get(&key(name))?.definition.as_ref();
        };
        let entry = self.entries.entry(key(name)).or_default();
        if entry.touched < recording.started {
            recording.reads.push(((name, entry.definition.clone()), entry.touched));
            entry.touched = self.time;
        }
        entry.definition.as_ref()
    }

    pub fn set(&mut self, name: Ustr, definition: Option<Arc<Macro>>) {
        if !self.recordings.is_empty() {
            self.writes.push((name, definition.clone()));
        }
        let entry = self.entries.entry(key(name)).or_default();
        entry.definition = definition;
        entry.touched = self.time;
    }

    pub fn is_expanding(&self, name: Ustr) -> bool {
        self.entries.get(&key(name)).is_some_and(|entry| entry.is_expanding)
    }

    pub fn set_expanding(&mut self, name: Ustr, is_expanding: bool) {
        if let Some(entry) = self.entries.get_mut(&key(name)) {
            entry.is_expanding = is_expanding;
        }
    }

    /// Whether all these names are bound in this way. It records no read.
    pub fn agrees_with(&self, bindings: &[Binding]) -> bool {
        bindings.iter().all(|(name, expected)| {
            let entry = self.entries.get(&key(*name));
            entry.and_then(|entry| entry.definition.as_ref()) == expected.as_ref()
        })
    }

    /// Has the effect of a header that made these reads and writes.
    pub fn replay(&mut self, reads: &[Binding], writes: &[Binding]) {
        if !self.recordings.is_empty() {
            for (name, _) in reads {
                self.get(*name);
            }
        }
        self.entries.reserve(writes.len());
        for (name, definition) in writes {
            self.set(*name, definition.clone());
        }
    }

    pub fn start_recording(&mut self) {
        self.time += 1;
        let first_write = self.writes.len();
        self.recordings.push(Recording { started: self.time, reads: Vec::new(), first_write });
    }

    /// The reads and the writes since the matching start.
    pub fn stop_recording(&mut self) -> (Vec<Binding>, Vec<Binding>) {
        let recording = self.recordings.pop().expect("a recording was started");
        let writes = match self.recordings.last_mut() {
            Some(outer) => {
                let started = outer.started;
                let from_outside = recording.reads.iter().filter(|read| read.1 < started);
                outer.reads.extend(from_outside.cloned());
                self.writes[recording.first_write..].to_vec()
            }
            None => std::mem::take(&mut self.writes),
        };
        (recording.reads.into_iter().map(|read| read.0).collect(), writes)
    }
}
