//! The answers of `racelens debug`, at source positions.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use racelens_analysis::{Inspector, Site, Text};
use serde_json::{Value, json};

use crate::positions::Positions;
use crate::relative_path;

/// A question about the pointers and the call graph.
pub enum Question {
    Statistics,
    /// Each line's objects and callees, with paths relative to this folder.
    Pointers {
        base: PathBuf,
    },
    /// The targets on a line, counted from 1, or the way of one whose description has some words.
    Targets {
        path: PathBuf,
        line: u32,
        object: Option<String>,
    },
    /// How outside code gets hold of an object whose description has these words.
    Escape {
        object: String,
    },
    /// How each thread reaches a function.
    Threads {
        function: String,
    },
}

/// Collects the answer over the programs of a workspace.
#[derive(Default)]
pub(crate) struct Answer {
    lines: Vec<Text>,
    objects: Vec<Value>,
    accesses: BTreeMap<(String, u32), BTreeSet<usize>>,
    calls: BTreeMap<(String, u32), (BTreeSet<&'static str>, bool)>,
}

impl Question {
    pub(crate) fn needs_trace(&self) -> bool {
        matches!(self, Self::Targets { object: Some(_), .. } | Self::Escape { .. })
    }
}

impl Answer {
    pub fn add(&mut self, question: &Question, inspector: &mut Inspector, positions: &Positions) {
        let has = |text: &Text, words: &str| positions.words(text).contains(words);
        let lines = match question {
            Question::Statistics => inspector.statistics(),
            Question::Pointers { base } => return self.add_pointers(inspector, positions, base),
            Question::Targets { path, line, object } => {
                let is_there = |site| {
                    let place = positions.place(site);
                    place.path().as_os_str() == path.as_os_str() && place.line() == *line
                };
                match object {
                    Some(words) => inspector.explain_target(&is_there, &|it| has(it, words)),
                    None => inspector.list_targets(&is_there),
                }
            }
            Question::Escape { object } => inspector.explain_escape(&|it| has(it, object)),
            Question::Threads { function } => inspector.explain_reach(function.as_str().into()),
        };
        self.lines.extend(lines);
    }

    fn add_pointers(&mut self, inspector: &mut Inspector, positions: &Positions, base: &Path) {
        let line_of = |site: Site| {
            let place = positions.place(site);
            (relative_path(place.path(), base), place.line())
        };
        let first = self.objects.len();
        inspector.accesses(&mut |site, objects| {
            self.accesses
                .entry(line_of(site))
                .or_default()
                .extend(objects.map(|it| first + it as usize));
        });
        for object in inspector.objects() {
            let sites = object.sites.into_iter().map(line_of);
            self.objects.push(json!({
                "id": self.objects.len(),
                "kind": object.kind,
                "name": object.name.map(|it| it.as_str()),
                "function": object.function.map(|it| it.name.as_str()),
                "sites": sites.map(|(file, line)| json!({ "file": file, "line": line })).collect::<Vec<_>>(),
            }));
        }
        for call in inspector.indirect_calls() {
            let known = self.calls.entry(line_of(call.site)).or_default();
            known.0.extend(call.functions.iter().map(|it| it.as_str()));
            known.1 |= call.is_unknown;
        }
    }

    pub fn text(self, question: &Question, positions: &Positions) -> String {
        if !matches!(question, Question::Pointers { .. }) {
            return self.lines.iter().map(|line| positions.words(line) + "\n").collect();
        }
        let accesses = self.accesses.into_iter();
        let accesses =
            accesses.map(|((file, line), it)| json!({ "file": file, "line": line, "objects": it }));
        let calls = self.calls.into_iter().map(|((file, line), (functions, unknown))| {
            json!({ "file": file, "line": line, "functions": functions, "unknown": unknown })
        });
        // A large program's entries would not fit in memory all at once as values.
        let list = |entries: &mut dyn Iterator<Item = Value>| {
            entries.map(|entry| entry.to_string()).collect::<Vec<_>>().join(",\n")
        };
        let (objects, accesses, calls) =
            (list(&mut self.objects.into_iter()), list(&mut { accesses }), list(&mut { calls }));
        format!(
            "{{\"objects\":[\n{objects}],\n\"accesses\":[\n{accesses}],\n\"calls\":[\n{calls}]}}\n"
        )
    }
}
