//! Questions about the code as it is written, which the fixes share.

use std::ops::Range;

use tree_sitter::Node;

pub fn children(node: Node) -> Vec<Node> {
    node.named_children(&mut node.walk()).filter(|it| it.kind() != "comment").collect()
}

/// A node and all below it.
pub fn descendants(node: Node) -> Vec<Node> {
    let (mut all, mut next) = (vec![node], 0);
    while let Some(&node) = all.get(next) {
        all.extend(children(node));
        next += 1;
    }
    all
}

pub fn ancestors(node: Node) -> impl Iterator<Item = Node> {
    std::iter::successors(node.parent(), Node::parent)
}

pub fn is_loop(node: Node) -> bool {
    matches!(node.kind(), "while_statement" | "do_statement" | "for_statement")
}

/// More statements can stand in it without new braces.
pub fn is_list(node: Node) -> bool {
    matches!(node.kind(), "compound_statement" | "case_statement")
        || node.kind().starts_with("preproc_")
}

/// The variables and fields that some code names.
pub fn mentioned<'a>(node: Node, text: &'a str) -> Vec<&'a str> {
    let names = descendants(node)
        .into_iter()
        .filter(|it| matches!(it.kind(), "identifier" | "field_identifier"));
    names.map(|it| &text[it.byte_range()]).collect()
}

/// Those that it assigns, steps or declares.
pub fn assigned<'a>(node: Node, text: &'a str) -> Vec<&'a str> {
    let target = |it: Node| match it.kind() {
        "declaration" | "init_declarator" => last_name(it.child_by_field_name("declarator")?, text),
        _ => written(it, text),
    };
    descendants(node).into_iter().filter_map(target).collect()
}

/// The name that an assignment or a step writes.
pub fn written<'a>(node: Node, text: &'a str) -> Option<&'a str> {
    let field = match node.kind() {
        "assignment_expression" => "left",
        "update_expression" => "argument",
        _ => return None,
    };
    last_name(node.child_by_field_name(field)?, text)
}

/// `count` in `queue->count`, `count[i]` and `*count`.
pub fn last_name<'a>(mut node: Node, text: &'a str) -> Option<&'a str> {
    while !matches!(node.kind(), "identifier" | "field_identifier") {
        let part =
            ["field", "argument", "declarator"].iter().find_map(|it| node.child_by_field_name(it));
        node = part.or_else(|| node.named_child(0))?;
    }
    Some(&text[node.byte_range()])
}

pub fn takes_address(node: Node, text: &str) -> bool {
    node.kind() == "pointer_expression" && text[node.byte_range()].starts_with('&')
}

/// The line that some bytes have to themselves, but for a comment at its end.
pub struct OwnLines<'a> {
    pub indent: &'a str,
    /// Without the last line's ending.
    pub range: Range<usize>,
}

pub fn own_lines(range: Range<usize>, text: &str) -> Option<OwnLines<'_>> {
    let start = text[..range.start].rfind('\n').map_or(0, |it| it + 1);
    let end = text[range.end..].find(['\r', '\n']).map_or(text.len(), |it| range.end + it);
    let (indent, after) = (&text[start..range.start], text[range.end..end].trim());
    let is_comment = after.starts_with("//")
        || (after.starts_with("/*") && after.find("*/") == Some(after.len() - 2));
    (indent.trim().is_empty() && (after.is_empty() || is_comment))
        .then_some(OwnLines { indent, range: start..end })
}
