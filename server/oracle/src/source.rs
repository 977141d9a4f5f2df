//! Finds places in real C from its text alone, with no help from racelens.

use std::ops::RangeInclusive;
use tree_sitter::{Node, Parser, Tree};

pub fn parse(source: &[u8]) -> Tree {
    let mut parser = Parser::new();
    parser.set_language(&tree_sitter_c::LANGUAGE.into()).expect("the grammar fits tree-sitter");
    parser.parse(source, None).expect("parsing has no time limit")
}

/// In the order of the source.
pub fn descendants(root: Node) -> Vec<Node> {
    let (mut all, mut pending) = (Vec::new(), vec![root]);
    while let Some(node) = pending.pop() {
        all.push(node);
        let children: Vec<_> = node.named_children(&mut node.walk()).collect();
        pending.extend(children.into_iter().rev());
    }
    all
}

/// The end of a statement in a block, where another can be added without moving any token.
pub struct Gap {
    pub line: u32,
    pub byte: usize,
}

pub fn gaps(source: &[u8]) -> Vec<Gap> {
    let tree = parse(source);
    let is_gap = |node: &Node| {
        let rest = source[node.end_byte()..].trim_ascii_start();
        let skipped = &source[node.end_byte()..source.len() - rest.len()];
        let block = node.parent().filter(|it| it.kind() == "compound_statement" && !it.has_error());
        // The last statement of `({ ... })` is its value.
        let is_value =
            || block.and_then(|it| it.parent()).is_some_and(|it| it.kind().contains("expression"));
        block.is_some() && !is_value() && (skipped.contains(&b'\n') || rest.starts_with(b"//"))
    };
    let statements =
        descendants(tree.root_node()).into_iter().filter(|it| it.kind() == "expression_statement");
    let gap = |node: Node| Gap { line: node.end_position().row as u32 + 1, byte: node.end_byte() };
    statements.filter(is_gap).map(gap).collect()
}

/// Adds a call of `void function(void)` at each gap.
pub fn add_calls<'a>(
    source: &mut Vec<u8>,
    gaps: impl IntoIterator<Item = &'a Gap>,
    function: &str,
) {
    let mut bytes: Vec<_> = gaps.into_iter().map(|gap| gap.byte).collect();
    bytes.sort_unstable();
    let call = format!(" {{ extern void {function}(void); {function}(); }}");
    bytes.into_iter().rev().for_each(|at| _ = source.splice(at..at, call.bytes()));
}

/// The names of the functions that a file defines for others.
pub fn external_functions(source: &[u8]) -> Vec<String> {
    let name = |function: Node| {
        let mut declarator = function.child_by_field_name("declarator")?;
        let head = &source[function.start_byte()..declarator.start_byte()];
        while let Some(inner) = declarator.child_by_field_name("declarator") {
            declarator = inner;
        }
        let is_external = !String::from_utf8_lossy(head).contains("static");
        let name = declarator.utf8_text(source).ok()?;
        (is_external && declarator.kind() == "identifier").then(|| name.to_owned())
    };
    let tree = parse(source);
    let nodes = descendants(tree.root_node()).into_iter();
    nodes.filter(|node| node.kind() == "function_definition").filter_map(name).collect()
}

/// The lines of the statement, or the head of a loop or branch, that `line` is part of.
///
/// A compiler's line table may name any of them for an access.
pub fn statement_around(lines: &[String], line: u32) -> RangeInclusive<u32> {
    let ends_one = |line: u32| {
        let Some(text) = line.checked_sub(1).and_then(|at| lines.get(at as usize)) else {
            return true;
        };
        let code =
            text.split("//").next().and_then(|it| it.split("/*").next()).unwrap_or("").trim();
        let is_head =
            ["if", "else", "while", "for", "} else"].iter().any(|word| code.starts_with(word))
                && code.matches('(').count() == code.matches(')').count()
                && (code.ends_with(')') || code.ends_with("else"));
        text.trim().is_empty() || is_head || code.ends_with([';', '{', '}'])
    };
    let first = (1..=line).rev().find(|line| ends_one(line - 1)).unwrap_or(line);
    first..=(line..).find(|line| ends_one(*line)).unwrap_or(line)
}

#[cfg(test)]
mod tests {
    use super::*;

    const SOURCE: &str = "static int f(int a) {
    if (a)
        a = g(1, // one
              2);
    a++; // two
    a++; a--;
    return ({ a; 
    });
}
int *h(void) { return 0; }";

    #[test]
    fn calls_are_added_only_where_they_change_nothing_else() {
        let mut source = SOURCE.as_bytes().to_vec();
        let gaps = gaps(&source);
        assert_eq!(gaps.iter().map(|gap| gap.line).collect::<Vec<_>>(), [5, 6]);
        add_calls(&mut source, &gaps, "u");
        let call = "{ extern void u(void); u(); }";
        let text = String::from_utf8(source).unwrap();
        assert!(text.contains(&format!("a++; {call} // two\n    a++; a--; {call}\n")), "{text}");
    }

    #[test]
    fn static_functions_are_not_external() {
        assert_eq!(external_functions(SOURCE.as_bytes()), ["h"]);
    }

    #[test]
    fn a_statement_spans_its_own_lines_only() {
        let lines: Vec<_> = SOURCE.lines().map(str::to_owned).collect();
        assert_eq!(
            [2, 3, 4, 5].map(|line| statement_around(&lines, line)),
            [2..=2, 3..=4, 3..=4, 5..=5]
        );
    }
}
