//! The changes that put a race into a C file, found from its text alone. None moves a line.

use super::sections::{line, sections, text};
use crate::source::{descendants, parse};
use std::ops::{Range, RangeInclusive};
use tree_sitter::Node;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Kind {
    Lock,
    Atomic,
    Static,
    Join,
    LateInitialisation,
}

impl Kind {
    pub fn name(self) -> &'static str {
        match self {
            Self::Lock => "lock deleted",
            Self::Atomic => "atomic made plain",
            Self::Static => "local made static",
            Self::Join => "join dropped",
            Self::LateInitialisation => "initialisation moved",
        }
    }
}

pub struct Change {
    pub kind: Kind,
    /// The build must compile one of these lines.
    pub needs: Vec<u32>,
    /// Where a race that it makes has a site. `None` for anywhere in the program.
    pub lines: Option<RangeInclusive<u32>>,
    /// In the order of the source. Each text takes the place of some bytes, but not of their line ends.
    edits: Vec<(Range<usize>, String)>,
}

impl Change {
    pub fn applied_to(&self, source: &[u8]) -> Vec<u8> {
        let mut changed = source.to_owned();
        for (range, new) in self.edits.iter().rev() {
            let line_ends = source[range.clone()].iter().copied().filter(|&byte| byte == b'\n');
            changed.splice(range.clone(), new.bytes().chain(line_ends));
        }
        changed
    }
}

pub fn changes(source: &[u8]) -> Vec<Change> {
    let locks = sections(source).into_iter().map(|section| Change {
        kind: Kind::Lock,
        edits: section.calls.into_iter().map(|call| (call, String::new())).collect(),
        needs: section.writes,
        lines: Some(section.lines),
    });
    let tree = parse(source);
    let others = descendants(tree.root_node()).into_iter().filter(|node| !node.has_error());
    let others =
        others.flat_map(|node| [plain, shared, unjoined, late].map(|change| change(node, source)));
    locks.chain(others.flatten()).collect()
}

/// Whether a node calls a function whose name has a word of each list.
fn calls(node: Node, source: &[u8], words: [&[&str]; 2]) -> bool {
    let callee = node.child_by_field_name("function").filter(|_| node.kind() == "call_expression");
    let name = callee.map(|it| text(it, source).to_lowercase()).unwrap_or_default();
    words.iter().all(|any| any.iter().any(|word| name.contains(word)))
}

fn change(
    kind: Kind,
    node: Node,
    lines: Option<RangeInclusive<u32>>,
    edits: Vec<(Range<usize>, String)>,
) -> Change {
    Change { kind, needs: vec![line(node)], lines, edits }
}

fn lines_of(node: Node) -> RangeInclusive<u32> {
    line(node)..=node.end_position().row as u32 + 1
}

fn plain(node: Node, source: &[u8]) -> Option<Change> {
    calls(node, source, [&["atomic", "__sync_"], &["add", "sub", "inc", "dec"]]).then_some(())?;
    let is_builtin = calls(node, source, [&["atomic_", "__sync_"]; 2]);
    let target = text(node.child_by_field_name("arguments")?.named_child(0)?, source);
    let star = if is_builtin || target.starts_with('&') { "*" } else { "" };
    let edit = (node.byte_range(), format!("(++{star}({}))", target.replace('\n', " ")));
    Some(change(Kind::Atomic, node, Some(lines_of(node)), vec![edit]))
}

/// A local with no initial value, at the top of its function.
fn shared(node: Node, source: &[u8]) -> Option<Change> {
    let function = node.parent()?.parent().filter(|it| it.kind() == "function_definition")?;
    let is_plain = |part: &Node| match part.kind() {
        "init_declarator" | "storage_class_specifier" | "function_declarator" => false,
        "array_declarator" => part
            .child_by_field_name("size")
            .is_some_and(|it| !text(it, source).contains(char::is_lowercase)),
        _ => true,
    };
    let edit = (node.start_byte()..node.start_byte(), "static ".to_owned());
    (node.kind() == "declaration" && descendants(node).iter().all(is_plain))
        .then(|| change(Kind::Static, node, Some(lines_of(function)), vec![edit]))
}

fn unjoined(node: Node, source: &[u8]) -> Option<Change> {
    calls(node, source, [&["thread", "thrd"], &["join"]])
        .then(|| change(Kind::Join, node, None, vec![(node.byte_range(), "0".to_owned())]))
}

/// The last assignment to a field before a statement that creates a thread goes after it.
fn late(node: Node, source: &[u8]) -> Option<Change> {
    node.parent().filter(|it| it.kind() == "compound_statement")?;
    let head = node
        .child_by_field_name("condition")
        .or(Some(node).filter(|it| it.kind() == "expression_statement"))?;
    descendants(head)
        .into_iter()
        .find(|&it| calls(it, source, [&["thread", "thrd"], &["create"]]))?;
    let is_initialisation = |it: &Node| {
        let assignment = it.named_child(0).filter(|_| it.kind() == "expression_statement");
        assignment
            .and_then(|it| it.child_by_field_name("left"))
            .is_some_and(|it| it.kind() == "field_expression")
    };
    let earlier = std::iter::successors(node.prev_named_sibling(), Node::prev_named_sibling);
    let write = earlier.into_iter().find(is_initialisation)?;
    let (end, last) = (node.end_byte(), *lines_of(node).end());
    let edits = vec![
        (write.byte_range(), String::new()),
        (end..end, text(write, source).replace('\n', " ")),
    ];
    Some(change(Kind::LateInitialisation, node, Some(last..=last), edits))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_kind_changes_its_own_statement() {
        let source = "void f(void) { int n; int m = 0; w->id = 1; pthread_create(&t, 0, g, w); \
                      __sync_fetch_and_add(&w->n,\n1); pthread_join(t, 0); }";
        let changed =
            changes(source.as_bytes()).into_iter().map(|it| it.applied_to(source.as_bytes()));
        let expected = [
            source.replace("int n", "static int n"),
            source.replace("w->id = 1;", "").replace("w);", "w);w->id = 1;"),
            source.replace("__sync_fetch_and_add(&w->n,\n1)", "(++*(&w->n))\n"),
            source.replace("pthread_join(t, 0)", "0"),
        ];
        assert!(changed.eq(expected.map(String::into_bytes)));
    }
}
