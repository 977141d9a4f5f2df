//! Rearranges small programs in ways that must leave their findings as they are: their files and
//! functions change places, and calls of unrelated code come in at random statements.

use crate::generate::generate;
use crate::marks::Fixture;
use crate::setting::Setting;
use crate::tool::{Finding, Report, Site};
use crate::{source, unrelated};
use anyhow::Result;
use fastrand::Rng;
use rayon::prelude::*;
use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

const PREFIX: &str = "shuffled";
const MAX_UNRELATED_FUNCTIONS: usize = 60;

pub struct Program {
    name: String,
    /// Each name with its text.
    files: Vec<(String, String)>,
    setting: Setting,
}

impl Program {
    pub fn generated(seed: u64) -> Program {
        let texts = ('a'..).zip(generate(seed).1.files(seed));
        let files = texts.map(|(letter, text)| (format!("{letter}.c"), text)).collect();
        Program { name: format!("seed-{seed}"), files, setting: Setting::default() }
    }

    pub fn of_fixture(fixture: &Fixture) -> Result<Program> {
        let mut paths: Vec<_> = fixture.files.iter().map(|file| file.path.clone()).collect();
        for neighbour in paths[0].with_file_name("").read_dir()? {
            let path = neighbour?.path();
            paths.extend(
                (path.is_file() && path.extension().is_none_or(|it| it != "c")).then_some(path),
            );
        }
        let file = |path: &Path| {
            Ok((
                path.file_name().unwrap_or_default().display().to_string(),
                fs::read_to_string(path)?,
            ))
        };
        Ok(Program {
            name: fixture.name.replace('/', "-"),
            files: paths.iter().map(|path| file(path)).collect::<Result<_>>()?,
            setting: Setting { system_headers: true, ..Setting::default() },
        })
    }

    /// The differences that one random rearrangement makes. If there are any, both forms are saved.
    fn differences(&self, binary: &Path, rng: &mut Rng, failures: &Path) -> Result<Vec<String>> {
        let mut files = self.files.clone();
        let mut old_lines = BTreeMap::new();
        rng.shuffle(&mut files);
        for (rank, (name, text)) in
            files.iter_mut().enumerate().filter(|(_, it)| it.0.ends_with(".c"))
        {
            *name = ranked(rank, Path::new(name));
            *text = with_unrelated_calls(text, rng)?;
            old_lines.insert(name.clone(), shuffle_functions(text, rng));
        }
        let unrelated = unrelated::file(rng.usize(1..=MAX_UNRELATED_FUNCTIONS));
        files.push((ranked(rng.usize(..=files.len()), Path::new("unrelated.c")), unrelated));

        let old_line = |site: &Site| {
            old_lines
                .get(site.file_name())
                .and_then(|it| it.get(&site.line))
                .map_or(site.line, |line| *line)
        };
        let before = claims(&self.setting.check(binary, &self.files)?, |site| site.line);
        let changes = differences(&before, &claims(&self.setting.check(binary, &files)?, old_line));
        let saved = failures.join(&self.name);
        if saved.exists() {
            fs::remove_dir_all(&saved)?;
        }
        if !changes.is_empty() {
            self.setting.write(&saved.join("before"), &self.files)?;
            self.setting.write(&saved.join("after"), &files)?;
        }
        Ok(changes.into_iter().map(|change| format!("{}: {change}", saved.display())).collect())
    }
}

/// A line for each finding or assertion that a rearrangement changes.
pub fn changes(
    binary: &Path,
    programs: &[Program],
    seed: u64,
    failures: &Path,
) -> Result<Vec<String>> {
    let changes = |program: &Program| {
        // A program is rearranged in the same way whichever others are tried.
        let own =
            program.name.bytes().fold(seed, |seed, byte| seed.wrapping_mul(257) ^ u64::from(byte));
        program.differences(binary, &mut Rng::with_seed(own), failures)
    };
    Ok(programs.par_iter().map(changes).collect::<Result<Vec<_>>>()?.concat())
}

fn with_unrelated_calls(text: &str, rng: &mut Rng) -> Result<String> {
    let mut text = text.as_bytes().to_vec();
    let gaps = source::gaps(&text);
    source::add_calls(&mut text, gaps.iter().filter(|_| rng.u8(..4) == 0), "unrelated_work");
    Ok(String::from_utf8(text)?)
}

/// Leaves a prototype for each function, and moves the definitions to the end in a random order.
/// Returns the old number of each line that moved.
fn shuffle_functions(text: &mut String, rng: &mut Rng) -> BTreeMap<u32, u32> {
    let tree = source::parse(text.as_bytes());
    // These make a function's meaning depend on its place.
    if text.contains("#undef") || text.contains("#pragma") || tree.root_node().has_error() {
        return BTreeMap::new();
    }
    let mut functions = source::descendants(tree.root_node());
    functions
        .retain(|it| it.kind() == "function_definition" && it.parent() == Some(tree.root_node()));
    functions.sort_by_key(|function| function.start_byte());
    let (mut rest, mut moved) = (text.clone(), Vec::new());
    for function in functions.iter().rev() {
        let Some(body) = function.child_by_field_name("body").map(|it| it.byte_range()) else {
            continue;
        };
        // An old-style definition has no prototype, nor has one whose head is a macro.
        let head = text[function.start_byte()..body.start].trim_end();
        if head.ends_with(')')
            && function
                .child_by_field_name("declarator")
                .is_some_and(|it| it.kind() != "parenthesized_declarator")
        {
            let lines = "\n".repeat(text[body.clone()].matches('\n').count());
            rest.replace_range(body, &format!(";{lines}"));
            moved.push((function.start_position().row as u32 + 1, &text[function.byte_range()]));
        }
    }
    rng.shuffle(&mut moved);
    rest.push('\n');
    let mut old_lines = BTreeMap::new();
    for (old, definition) in moved {
        let new = rest.matches('\n').count() as u32 + 1;
        old_lines.extend((new..).zip(old..).take(definition.lines().count()));
        rest = rest + definition + "\n";
    }
    *text = rest;
    old_lines
}

/// A name for a file that sorts by `rank`.
pub(crate) fn ranked(rank: usize, file: &Path) -> String {
    format!("{PREFIX}{rank:05}-{}", file.file_name().unwrap_or_default().display())
}

fn without_ranks(text: &str) -> String {
    let mut parts = text.split(PREFIX);
    let first = parts.next().unwrap_or_default().to_owned();
    parts.fold(first, |text, part| text + part.split_once('-').map_or(part, |(_, rest)| rest))
}

/// A finding in words that do not depend on the order of files. `line` gives a site's original line.
pub(crate) fn describe(finding: &Finding, line: impl Fn(&Site) -> u32) -> String {
    let sites: BTreeSet<_> =
        finding.sites.iter().map(|site| (without_ranks(site.file_name()), line(site))).collect();
    let sites: Vec<_> = sites.iter().map(|(file, line)| format!("{file}:{line}")).collect();
    // A message may name a line.
    let message = without_ranks(&finding.message).replace(|it: char| it.is_ascii_digit(), "");
    format!("{} {}: {message}, at {}", finding.confidence, finding.rule, sites.join(" "))
}

fn claims(report: &Report, line: impl Fn(&Site) -> u32) -> BTreeSet<String> {
    let assertions = report.assertions.iter().map(|it| {
        format!(
            "assertion `{}` at {}:{}",
            it.status,
            without_ranks(it.site.file_name()),
            line(&it.site)
        )
    });
    let findings = report.findings.iter().map(|finding| describe(finding, &line));
    findings.chain(assertions).chain([format!("verdict `{}`", report.verdict)]).collect()
}

pub(crate) fn differences(before: &BTreeSet<String>, after: &BTreeSet<String>) -> Vec<String> {
    let gone = before.difference(after).map(|claim| format!("gone: {claim}"));
    gone.chain(after.difference(before).map(|claim| format!("new: {claim}"))).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn functions_move_and_their_old_lines_are_known() {
        let old =
            "static int f(void) {\n    return 1;\n}\nint x;\nint g(void) {\n    return f();\n}\n";
        let orders = (0..8).map(|seed| {
            let mut new = old.to_owned();
            let old_lines = shuffle_functions(&mut new, &mut Rng::with_seed(seed));
            assert!(new.starts_with("static int f(void) ;\n\n\nint x;\nint g(void) ;\n"), "{new}");
            assert_eq!(old_lines.len(), 6);
            for (now, before) in old_lines {
                assert_eq!(new.lines().nth(now as usize - 1), old.lines().nth(before as usize - 1));
            }
            new
        });
        assert_eq!(orders.collect::<BTreeSet<_>>().len(), 2);
    }

    #[test]
    fn a_rank_is_no_part_of_a_name() {
        let name = ranked(7, Path::new("src/a-b.c"));
        assert_eq!(without_ranks(&format!("at {name} and {name}")), "at a-b.c and a-b.c");
    }
}
