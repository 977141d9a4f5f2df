//! An incremental result equals a fresh one.
//!
//! One server takes a seeded sequence of edits. After each, all that it shows must equal what a new
//! server shows for the same files and buffers. `cargo xtask edits` runs this at length.

use std::collections::{BTreeMap, BTreeSet};

use fastrand::Rng;
use serde_json::{Value, json};

use crate::support::*;

/// A sequence starts again from the clean project after this many edits.
const SEQUENCE: u64 = 40;

const FILES: [(&str, &str); 4] = [
    ("shared.h", include_str!("edited/shared.h")),
    ("main.c", include_str!("edited/main.c")),
    ("work.c", include_str!("edited/work.c")),
    ("extra.c", include_str!("edited/extra.c")),
];

/// With this the program is a large one, whose solve is mostly replayed after an edit.
const BULK: &str = include_str!("edited/bulk.c");

const STATEMENTS: &[&str] = &[
    "hits++;",
    "GUARDED(hits++);",
    "*target = 1;",
    "target = &hits;",
    "target = &limit;",
    "hook = reset;",
    "hook();",
    "tally(&totals);",
    "totals.sum = limit;",
    "pthread_mutex_lock(&lock);",
    "pthread_mutex_unlock(&lock);",
    "pthread_mutex_lock(&totals.lock);",
    "pthread_barrier_wait(&ready);",
    "pthread_once(&once, reset);",
    "{ pthread_t more; pthread_create(&more, NULL, worker, NULL); }",
    "{ static int calls; calls++; }",
    "assert(limit == 0);",
    "if (hits)",
    "// é😀",
    "// racelens: ignore(data-race) on purpose",
];

const DIRECTIVES: &[&str] = &[
    "#define UNGUARDED",
    "#undef GUARDED\n#define GUARDED(step) step",
    "#define hits limit",
    "#define THREADS 1",
    "#include \"optional.h\"",
    "#if 0",
    "#endif",
    "typedef int hits;",
];

const FLAGS: &[&str] = &["", "-DUNGUARDED", "-DNDEBUG", "-DTHREADS=1", "-std=gnu11\n-O2"];
const SETTINGS: &[&str] =
    &["", "library = true", "hide = ['work.c']", "entry-points = ['reset']", "="];

struct Sequence {
    random: Rng,
    folder: Folder,
    editor: Editor,
    open: BTreeSet<&'static str>,
    /// The texts that later edits go back to, so that broken code does not pile up.
    undo: Vec<(&'static str, String)>,
}

impl Sequence {
    fn new(seed: u64) -> Self {
        let folder = Folder::with(&FILES);
        if seed % 2 == 1 {
            folder.write("bulk.c", BULK);
        }
        let editor = Editor::start(&folder);
        Self {
            random: Rng::with_seed(seed),
            folder,
            editor,
            open: BTreeSet::new(),
            undo: Vec::new(),
        }
    }

    fn pick<T: Copy>(&mut self, items: &[T]) -> T {
        items[self.random.usize(..items.len())]
    }

    fn text(&self, name: &str) -> String {
        match self.open.contains(name) {
            true => self.editor.text(name).to_owned(),
            false => std::fs::read_to_string(self.folder.path(name)).unwrap_or_default(),
        }
    }

    fn write(&mut self, name: &str, text: Option<&str>) {
        match text {
            Some(text) => self.folder.write(name, text),
            None => _ = std::fs::remove_file(self.folder.path(name)),
        }
        self.editor.change("workspace/didChangeWatchedFiles", json!({"changes": []}));
    }

    /// Changes the buffer if the file is open, and else the disk.
    fn splice(&mut self, name: &'static str, bytes: std::ops::Range<usize>, new: &str) {
        if self.open.contains(name) {
            self.editor.splice(name, bytes, new);
        } else {
            let mut text = self.text(name);
            text.replace_range(bytes, new);
            self.write(name, Some(&text));
        }
    }

    fn edit_text(&mut self, name: &'static str) {
        let text = self.text(name);
        let starts = |pattern| text.match_indices(pattern).map(|(at, _)| at + 1).chain([0]);
        let in_body = self.pick(&starts("\n    ").collect::<Vec<_>>());
        let anywhere = self.pick(&starts("\n").collect::<Vec<_>>());
        let end_of =
            |start: usize| text[start..].find('\n').map_or(text.len(), |it| start + it + 1);
        let statement = self.pick(STATEMENTS);
        let (bytes, new) = match self.random.u8(..10) {
            0..4 if name.ends_with(".c") => (in_body..in_body, format!("    {statement}\n")),
            4..6 => (in_body..end_of(in_body), String::new()),
            6 => {
                let typed = statement.floor_char_boundary(self.random.usize(..statement.len()));
                (in_body..in_body, format!("    {}\n", &statement[..typed]))
            }
            7 => {
                let start = text.floor_char_boundary(self.random.usize(..=text.len()));
                (start..text.floor_char_boundary(start + self.random.usize(1..30)), String::new())
            }
            _ => (anywhere..anywhere, format!("{}\n", self.pick(DIRECTIVES))),
        };
        self.splice(name, bytes, &new);
        self.undo.push((name, text));
    }

    fn edit(&mut self) {
        let (name, clean) = self.pick(&FILES);
        let is_broken = matches!(state_of(&self.editor), "incomplete" | "error");
        match self.random.u8(..20) {
            ..12 if is_broken && !self.undo.is_empty() => {
                let (name, earlier) = self.undo.pop().unwrap();
                self.splice(name, 0..self.text(name).len(), &earlier);
            }
            ..14 => self.edit_text(name),
            14..17 if self.open.remove(name) => {
                if self.random.bool() {
                    self.folder.write(name, self.editor.text(name));
                }
                self.editor.close(name);
                self.editor.change("workspace/didChangeWatchedFiles", json!({"changes": []}));
            }
            14..17 => {
                self.editor.open(name, &self.text(name));
                self.open.insert(name);
            }
            17 => {
                let others = [("optional.h", "#define UNGUARDED\n"), FILES[3], (name, clean)];
                let (name, text) = self.pick(&others);
                self.undo
                    .extend(name.starts_with(['s', 'm', 'w']).then(|| (name, self.text(name))));
                self.write(name, (!self.folder.path(name).exists()).then_some(text));
            }
            18 => {
                let flags = self.pick(FLAGS);
                self.write("compile_flags.txt", (!flags.is_empty()).then_some(flags));
            }
            _ => {
                let settings = self.pick(SETTINGS);
                let is_new = !self.folder.path("racelens.toml").exists();
                self.undo.extend(is_new.then(|| ("racelens.toml", String::new())));
                self.write("racelens.toml", is_new.then_some(settings));
            }
        }
    }

    fn fresh_editor(&self) -> Editor {
        let mut fresh = Editor::start(&self.folder);
        self.open.iter().for_each(|name| fresh.open(name, self.editor.text(name)));
        fresh
    }
}

fn state_of(editor: &Editor) -> &str {
    editor.status["state"].as_str().unwrap_or_default()
}

/// The status, the diagnostics, and the lenses and some hovers of the open files.
fn shown(editor: &mut Editor, open: &BTreeSet<&str>) -> BTreeMap<String, Value> {
    editor.settle();
    let mut status = editor.status.clone();
    status["revision"].take();
    assert!(!status.to_string().contains("internal error"), "{status}");
    let mut shown = BTreeMap::from([("status".to_owned(), status)]);
    for uri in editor.published.keys().filter(|uri| !editor.diagnostics(uri).is_empty()) {
        shown.insert(uri.clone(), json!(editor.diagnostics(uri)));
    }
    for name in open {
        let lenses = editor.request("textDocument/codeLens", editor.at(name, ""));
        shown.insert(format!("lenses of {name}"), lenses);
        for part in ["hits", "limit", "sum", "target", "assert("] {
            if editor.text(name).contains(part) {
                shown.insert(format!("hover on {part} in {name}"), json!(editor.hover(name, part)));
            }
        }
    }
    shown
}

#[test]
fn random_edits_give_the_result_of_a_fresh_server() {
    let setting = |name, default| std::env::var(name).map_or(default, |it| it.parse().unwrap());
    let (count, first_seed) =
        (setting("RACELENS_EDITS", 2 * SEQUENCE), setting("RACELENS_SEED", 0));
    let mut states = BTreeMap::<String, usize>::new();
    for (seed, done) in (first_seed..).zip((0..count).step_by(SEQUENCE as usize)) {
        let mut sequence = Sequence::new(seed);
        sequence.editor.settle();
        for step in 1..=SEQUENCE.min(count - done) {
            sequence.edit();
            // Now and then a second edit overtakes the analysis of the first.
            if sequence.random.u8(..4) == 0 {
                std::thread::sleep(std::time::Duration::from_micros(sequence.random.u64(..5000)));
                sequence.edit();
            }
            let incremental = shown(&mut sequence.editor, &sequence.open);
            let fresh = shown(&mut sequence.fresh_editor(), &sequence.open);
            for key in incremental.keys().chain(fresh.keys()) {
                let (ours, theirs) = (json!(incremental.get(key)), json!(fresh.get(key)));
                assert!(
                    ours == theirs,
                    "seed {seed}, edit {step}, {key}:\nincremental {ours:#}\nfresh {theirs:#}\n{}",
                    String::from_iter(
                        FILES.map(|(it, _)| format!("// {it}\n{}", sequence.text(it)))
                    )
                );
            }
            *states.entry(state_of(&sequence.editor).to_owned()).or_default() += 1;
        }
    }
    println!("{count} edits, each equal to a fresh analysis: {states:?}");
    assert!(count < 2 * SEQUENCE || states.len() >= 3, "the edits are too alike: {states:?}");
}
