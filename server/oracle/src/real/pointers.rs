//! Holds the points-to sets and call targets of `racelens debug pointers` to an instrumented run.

use super::build::{Build, logs, output_of};
use super::{Position, Sources};
use crate::tool::Site;
use anyhow::{Context, Result};
use rustc_hash::FxHashMap;
use serde::Deserialize;
use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;
use std::process::Command;

const SUPPORT: &str = include_str!("../../support/trace.c");
const WRAPPED: &str = "-Wl,--wrap=malloc,--wrap=calloc,--wrap=realloc,--wrap=memalign,--wrap=free";

/// What a line was seen to reach.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Target {
    Global {
        name: String,
        is_constant: bool,
    },
    /// With the calls that allocated it, the innermost first.
    Heap(Vec<Position>),
    Function(String),
}

#[derive(Deserialize)]
struct Claims {
    objects: Vec<Object>,
    accesses: Vec<Line>,
    calls: Vec<Line>,
}

#[derive(Deserialize)]
struct Object {
    id: u64,
    kind: String,
    name: Option<String>,
    sites: Vec<Site>,
}

#[derive(Deserialize)]
struct Line {
    #[serde(flatten)]
    site: Site,
    #[serde(default)]
    objects: Vec<u64>,
    #[serde(default)]
    functions: Vec<String>,
}

/// The counts are of distinct pairs of a line and what it reached.
#[derive(Default)]
pub struct Outcome {
    pub globals: usize,
    pub heap_objects: usize,
    pub calls: usize,
    /// Accesses that are only covered by a pointer to anything.
    pub unspecific: usize,
    pub missed: BTreeSet<String>,
}

/// Without a `binary`, only fills the cache.
pub fn check(build: &Build, binary: Option<&Path>) -> Result<Outcome> {
    let folder = build.cached(SUPPORT, |folder| {
        build.link(folder, &build.objects, SUPPORT, WRAPPED)?;
        build.run(folder, "TRACE", &folder.join("trace").to_string_lossy())
    })?;
    let mut sources = Sources::default();
    let mut facts = facts(&folder, &mut sources)?;
    facts.retain(|(at, _)| at.file.starts_with(&build.database.root));
    let mut outcome = Outcome::default();
    for (_, target) in &facts {
        *match target {
            Target::Global { .. } => &mut outcome.globals,
            Target::Heap(_) => &mut outcome.heap_objects,
            Target::Function(_) => &mut outcome.calls,
        } += 1;
    }
    if let Some(binary) = binary {
        let mut racelens = Command::new(binary);
        racelens.args(["debug", "pointers", "--format", "json"]).arg(&build.database.path);
        let claims = serde_json::from_str(&output_of(&mut racelens)?)?;
        compare(&facts, &claims, &mut sources, &mut outcome);
    }
    Ok(outcome)
}

type Facts = BTreeSet<(Position, Target)>;

fn compare(facts: &Facts, claims: &Claims, sources: &mut Sources, outcome: &mut Outcome) {
    let mut lines = FxHashMap::<_, Vec<_>>::default();
    for line in claims.accesses.iter().chain(&claims.calls) {
        lines.entry(sources.of_site(&line.site)).or_default().push(line);
    }
    let mut objects = FxHashMap::default();
    for object in &claims.objects {
        let sites: Vec<_> = object.sites.iter().map(|site| sources.of_site(site)).collect();
        objects.insert(object.id, (object, sites));
    }
    for (at, target) in facts {
        let around = sources.around(at);
        let claimed = || around.iter().filter_map(|at| lines.get(at)).flatten();
        let mut reached = claimed().flat_map(|line| &line.objects).filter_map(|id| objects.get(id));
        let is_open = reached.clone().any(|(it, _)| matches!(&*it.kind, "foreign" | "wild"));
        let (is_covered, what) = match target {
            Target::Function(name) => {
                if !claimed().any(|line| line.functions.contains(name)) {
                    outcome.missed.insert(format!("{at} calls `{name}`"));
                }
                continue;
            }
            Target::Global { name, is_constant } => {
                let fits = |it: &Object| {
                    it.name.as_ref() == Some(name) || (*is_constant && it.kind == "inert")
                };
                (reached.any(|(it, _)| fits(it)), format!("`{name}`"))
            }
            Target::Heap(calls) => {
                let stack: Vec<_> = calls.iter().flat_map(|call| sources.around(call)).collect();
                let fits =
                    |sites: &Vec<_>| !sites.is_empty() && sites.iter().all(|it| stack.contains(it));
                let calls: Vec<_> = calls.iter().take(3).map(Position::to_string).collect();
                let what = format!("memory from {}", calls.join(" in "));
                (reached.any(|(it, sites)| it.kind == "heap" && fits(sites)), what)
            }
        };
        outcome.unspecific += usize::from(!is_covered && is_open);
        if !is_covered && !is_open {
            outcome.missed.insert(format!("{at} reaches {what}"));
        }
    }
}

/// Reads the log that `trace.c` describes.
fn facts(folder: &Path, sources: &mut Sources) -> Result<Facts> {
    let log = logs(folder, "trace")?;
    let mut records = Vec::new();
    for line in log.lines() {
        let (kind, words) = line.split_once(' ').context("the trace is damaged")?;
        let words = words.split(' ').map(|word| u64::from_str_radix(word, 16));
        records.push((kind, words.collect::<Result<Vec<_>, _>>()?));
    }
    let places =
        records.iter().flat_map(|(kind, words)| if *kind == "heap" { words } else { &words[..1] });
    let positions = positions(folder, places.copied().collect(), sources)?;
    let symbols = symbols(folder)?;
    let fact = |(kind, words): &(&str, Vec<u64>)| {
        let symbol = || {
            let (_, symbol) = symbols.range(..=words[1]).next_back()?;
            (words[1] < symbol.end).then_some(symbol)
        };
        let target = match *kind {
            "global" => symbol()
                .map(|it| Target::Global { name: it.name.clone(), is_constant: it.is_constant })?,
            "call" => Target::Function(symbol()?.name.clone()),
            // What code outside the database allocates is not racelens's to name.
            _ if positions[&words[1]].is_empty() => return None,
            _ => Target::Heap(words[1..].iter().flat_map(|pc| positions[pc].clone()).collect()),
        };
        Some((positions[&words[0]].first()?.clone(), target))
    };
    Ok(records.iter().filter_map(fact).collect())
}

/// For each return address, the line of its call and those of the calls that were inlined around it.
fn positions(
    folder: &Path,
    returns: BTreeSet<u64>,
    sources: &mut Sources,
) -> Result<FxHashMap<u64, Vec<Position>>> {
    let calls: String = returns.iter().map(|address| format!("{:#x}\n", address - 1)).collect();
    let list = tempfile::NamedTempFile::new()?;
    fs::write(&list, calls)?;
    let mut command = Command::new("addr2line");
    command.args(["-aie", "program", &format!("@{}", list.path().display())]);
    let text = format!("\n{}", output_of(command.current_dir(folder))?);
    let read = |answer: &str| {
        answer
            .lines()
            .skip(1)
            .filter_map(|line| sources.read(line))
            .filter(|at| at.line > 0)
            .collect()
    };
    Ok(returns.into_iter().zip(text.split("\n0x").skip(1).map(read)).collect())
}

struct Symbol {
    end: u64,
    name: String,
    is_constant: bool,
}

/// By their first address.
fn symbols(folder: &Path) -> Result<BTreeMap<u64, Symbol>> {
    let text = output_of(Command::new("nm").args(["-S", "program"]).current_dir(folder))?;
    let symbol = |line: &str| {
        let [start, size, kind, name] = line.split(' ').collect::<Vec<_>>()[..] else {
            return None;
        };
        let [start, size] = [start, size].map(|number| u64::from_str_radix(number, 16).ok());
        // GCC numbers a function's statics, and the linker gives libc's variables a version.
        let name = name.split(['.', '@']).next()?.to_owned();
        Some((start?, Symbol { end: start? + size?, name, is_constant: matches!(kind, "r" | "R") }))
    };
    Ok(text.lines().filter_map(symbol).collect())
}

#[cfg(test)]
mod tests {
    use super::*;
    use serde_json::json;

    #[test]
    fn each_target_needs_a_claim_that_fits_it() {
        let site = |line| json!({"file": "/none/a.c", "line": line});
        let claims = json!({
            "objects": [
                {"id": 0, "kind": "global", "name": "g", "sites": []},
                {"id": 1, "kind": "heap", "name": null, "sites": [site(10), site(20)]},
            ],
            "accesses": [{"file": "/none/a.c", "line": 1, "objects": [0, 1]}],
            "calls": [{"file": "/none/a.c", "line": 1, "functions": ["f"]}],
        });
        let claims = serde_json::from_value(claims).unwrap();
        let at = |line| Position { file: "/none/a.c".into(), line };
        let is_missed = |line, target| {
            let mut outcome = Outcome::default();
            compare(&[(at(line), target)].into(), &claims, &mut Sources::default(), &mut outcome);
            !outcome.missed.is_empty()
        };
        let global = |name: &str| Target::Global { name: name.to_owned(), is_constant: false };
        assert!(
            !is_missed(1, global("g")) && is_missed(1, global("h")) && is_missed(3, global("g"))
        );
        assert!(
            !is_missed(1, Target::Function("f".into()))
                && is_missed(1, Target::Function("g".into()))
        );
        assert!(!is_missed(1, Target::Heap(vec![at(10), at(20), at(30)])));
        assert!(is_missed(1, Target::Heap(vec![at(10), at(30)])));
    }
}
