//! The functions that installed headers declare, as GCC sees them.

use std::collections::BTreeMap;
use std::io::Write;
use std::process::{Command, Stdio};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    /// Or `void`.
    Number,
    /// A struct or a union, by value.
    Record,
    Pointer {
        is_const: bool,
        /// To `void` or `char`, so that the type does not give the size.
        is_untyped: bool,
    },
    Function,
    /// A function type, to which a star must be added.
    Signature,
}

#[derive(Debug)]
pub struct Prototype {
    pub result: Kind,
    pub parameters: Vec<Kind>,
    pub is_variadic: bool,
}

pub struct Headers {
    pub functions: BTreeMap<String, Prototype>,
    /// The symbols that `asm` labels put in the place of declared names.
    pub labels: Vec<String>,
}

impl Headers {
    /// Both lists are separated by white space.
    pub fn read(headers: &str, flags: &str) -> Self {
        let source: String =
            headers.split_whitespace().flat_map(|it| ["#include <", it, ">\n"]).collect();
        let text = gcc(&source, &format!("{flags} -E -P"));
        let typedefs = Typedefs::read(&text);
        let listing = gcc(&source, &format!("{flags} -fsyntax-only -aux-info /dev/stdout"));
        let functions = listing.lines().filter_map(|line| typedefs.prototype(line)).collect();
        let label = |rest: &str| Some(rest.split_once('"')?.0.to_owned());
        let labels = text.split("__asm__ (\"\" \"").skip(1).filter_map(label).collect();
        Self { functions, labels }
    }
}

fn gcc(source: &str, flags: &str) -> String {
    let mut gcc = Command::new("gcc")
        .args(flags.split_whitespace())
        .args(["-w", "-xc", "-"])
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()
        .expect("these tests need gcc");
    gcc.stdin.take().unwrap().write_all(source.as_bytes()).unwrap();
    let output = gcc.wait_with_output().unwrap();
    assert!(output.status.success(), "gcc cannot read these; see .ci/run for packages:\n{source}");
    String::from_utf8_lossy(&output.stdout).into_owned()
}

#[derive(Default)]
struct Typedefs(BTreeMap<String, Kind>);

impl Typedefs {
    fn read(text: &str) -> Self {
        let mut typedefs = Self::default();
        for statement in without_blocks(text).split(';') {
            let Some((_, declaration)) = statement.rsplit_once("typedef") else { continue };
            let declaration = without_attributes(declaration);
            let mut base = "";
            for declarator in split_outside_brackets(&declaration) {
                let Some((before, name, after)) = declared_name(declarator) else { continue };
                let kind = typedefs.kind(&format!("{base} {before}{after}"));
                typedefs.0.insert(name.to_owned(), kind);
                base = if base.is_empty() { before.trim_end_matches(['*', ' ']) } else { base };
            }
        }
        typedefs
    }

    /// Reads `/* file:1:NC */ extern char *name (int, ...);`.
    fn prototype(&self, line: &str) -> Option<(String, Prototype)> {
        let declaration = line.split_once("C */ extern ")?.1.split_once(';')?.0;
        let (open, _) = declaration
            .match_indices(" (")
            .find(|&(at, _)| !declaration[at + 2..].starts_with('*'))?;
        let head = &declaration[..open];
        let result = head.trim_end_matches(is_word);
        let mut parameters = split_outside_brackets(&declaration[open + 2..]);
        let is_variadic = parameters.pop_if(|last| last.trim() == "...").is_some();
        parameters.retain(|it| it.trim() != "void");
        let prototype = Prototype {
            result: if result.contains('(') { Kind::Function } else { self.kind(result) },
            parameters: parameters.iter().map(|it| self.kind(it)).collect(),
            is_variadic,
        };
        Some((head[result.len()..].to_owned(), prototype))
    }

    fn kind(&self, text: &str) -> Kind {
        let text = text.trim();
        // GCC writes a pointer to a named function or array type so.
        if let Some(pointee) = text.strip_suffix("(*)") {
            return self.kind(&format!("{pointee}*"));
        }
        if text.ends_with(')') {
            let inner = text.split_once('(').map_or("", |it| it.1);
            return match inner.chars().take_while(|it| "* ".contains(*it)).filter(is_star).count() {
                0 => Kind::Signature,
                1 => Kind::Function,
                _ => Kind::Pointer { is_const: false, is_untyped: false },
            };
        }
        let levels: Vec<_> = text.split(['*', '[']).collect();
        let has = |level: &str, word| words(level).any(|it| it == word);
        let base = if has(levels[0], "struct") || has(levels[0], "union") {
            Kind::Record
        } else {
            words(levels[0]).find_map(|it| self.0.get(it).copied()).unwrap_or(Kind::Number)
        };
        match (levels.as_slice(), base) {
            ([_], _) => base,
            ([_, _], Kind::Signature) => Kind::Function,
            ([.., pointee, _], _) => Kind::Pointer {
                is_const: has(pointee, "const"),
                is_untyped: has(pointee, "void") || has(pointee, "char"),
            },
            ([], _) => unreachable!("a split has a part"),
        }
    }
}

fn is_word(character: char) -> bool {
    character.is_alphanumeric() || character == '_'
}

fn is_star(character: &char) -> bool {
    *character == '*'
}

fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(|it| !is_word(it))
}

/// The name in `int (*name)(void)`, `int name(void)` or `int *name[2]`, and what is around it.
fn declared_name(text: &str) -> Option<(&str, &str, &str)> {
    let end = match text.find(['(', '[']) {
        Some(open) => {
            let close = open + text[open..].find([')', ']'])?;
            let is_grouping = text[close + 1..].trim_start().starts_with('(');
            if is_grouping { close } else { open }
        }
        None => text.len(),
    };
    let head = text[..end].trim_end();
    let before = head.trim_end_matches(is_word);
    Some((before, &head[before.len()..], &text[end..]))
}

/// Splits at commas, as far as an unmatched closing bracket.
fn split_outside_brackets(text: &str) -> Vec<&str> {
    let (mut parts, mut start, mut depth) = (Vec::new(), 0, 0);
    for (at, character) in text.char_indices().chain([(text.len(), ')')]) {
        match character {
            '(' => depth += 1,
            ')' if depth > 0 => depth -= 1,
            ',' | ')' if depth == 0 => {
                parts.push(&text[start..at]);
                start = at + 1;
                if character == ')' {
                    break;
                }
            }
            _ => {}
        }
    }
    parts
}

fn without_blocks(text: &str) -> String {
    let mut depth = 0;
    let outside = |&character: &char| {
        depth += i32::from(character == '{') - i32::from(character == '}');
        depth == 0 && character != '}'
    };
    text.replace("'{'", "").replace("'}'", "").chars().filter(outside).collect()
}

fn without_attributes(text: &str) -> String {
    let mut parts = text.split("__attribute__");
    let first = parts.next().unwrap_or_default();
    let rest = parts.map(|part| {
        let inside = part.split_once('(').map_or("", |it| it.1);
        let length: usize = split_outside_brackets(inside).iter().map(|it| it.len() + 1).sum();
        inside.get(length..).unwrap_or_default()
    });
    std::iter::once(first).chain(rest).collect()
}
