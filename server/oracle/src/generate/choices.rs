//! Turns a template into plain C, by expanding its shorthands and making its choices.
//!
//! `<? a ~ b ?>` is either alternative. `<! safe ~ trap ~ trap !>` is mostly the first. Choices with
//! the same label right after the opening sign, as in `<?kind`, take the same alternative.

use fastrand::Rng;
use std::collections::BTreeMap;
use std::sync::LazyLock;

/// The share of trap choices that take a trap, in per cent.
const TRAP_SHARE: u8 = 22;

/// Each name with its text.
static SHORTHANDS: LazyLock<Vec<(&str, &str)>> =
    LazyLock::new(|| sections(include_str!("../../templates/shorthands.txt")).collect());

/// The parts of a file that start with `=== NAME`, each with that name.
pub fn sections(file: &str) -> impl Iterator<Item = (&str, &str)> {
    let parts = file.split("\n=== ").skip(1).filter_map(|part| part.split_once('\n'));
    parts.map(|(name, text)| (name, text.trim()))
}

pub fn instantiate(template: &str, rng: &mut Rng, traps: bool) -> String {
    let mut text = template.to_owned();
    for (name, body) in SHORTHANDS.iter() {
        text = expand(&text, name, body);
    }
    let mut labelled = BTreeMap::new();
    // The last choice to open has no other inside it.
    let opening =
        |text: &str| text.as_bytes().windows(2).rposition(|it| matches!(it, b"<?" | b"<!"));
    let mut unread = text.len();
    while let Some(start) = opening(&text[..unread]) {
        unread = start;
        let is_trap = text[start..].starts_with("<!");
        let end = start
            + text[start..]
                .find(if is_trap { "!>" } else { "?>" })
                .expect("templates close their choices");
        let (label, body) = text[start + 2..end]
            .split_once(char::is_whitespace)
            .expect("a space follows the label");
        let alternatives: Vec<_> = body.split('~').collect();
        let mut index = match is_trap {
            false => rng.usize(..alternatives.len()),
            true if traps && rng.u8(..100) < TRAP_SHARE => rng.usize(1..alternatives.len()),
            true => 0,
        };
        if !label.is_empty() {
            index = *labelled.entry(label.to_owned()).or_insert(index);
        }
        let chosen = alternatives[index].trim().to_owned();
        text.replace_range(start..end + 2, &chosen);
    }
    text
}

fn expand(mut text: &str, name: &str, body: &str) -> String {
    let mut expanded = String::new();
    while let Some((before, rest)) = text.split_once(&format!("{name}(")) {
        let (mut depth, mut start, mut number, mut filled) = (0, 0, 0, body.to_owned());
        for (index, c) in rest.char_indices() {
            if depth == 0 && matches!(c, ',' | ')') {
                number += 1;
                filled = filled.replace(&format!("${number}"), rest[start..index].trim());
                start = index + 1;
                if c == ')' {
                    break;
                }
            }
            depth += i32::from(c == '(') - i32::from(c == ')');
        }
        expanded += before;
        expanded += &filled;
        text = &rest[start..];
    }
    expanded + text
}
