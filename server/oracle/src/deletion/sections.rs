//! Finds the critical sections of a C file from its text alone, by the names of its calls.

use crate::source::{descendants, parse};
use std::ops::{Range, RangeInclusive};
use tree_sitter::Node;

#[derive(Debug)]
pub struct Section {
    /// From the lock to its last unlock.
    pub lines: RangeInclusive<u32>,
    /// The bytes of the lock, of its unlocks, and of the condition waits on it.
    pub calls: Vec<Range<usize>>,
    /// The lines that write something other than a local, outside the function's other sections.
    pub writes: Vec<u32>,
}

#[derive(Clone, Copy, PartialEq)]
enum Action {
    Lock,
    Unlock,
    Wait,
}

struct Call<'a> {
    node: Node<'a>,
    action: Action,
    /// The argument that names the lock, or for `STATS_LOCK()` and its like, the name's stem.
    lock: String,
}

pub fn sections(source: &[u8]) -> Vec<Section> {
    let tree = parse(source);
    let mut functions = descendants(tree.root_node());
    functions.retain(|node| node.kind() == "function_definition");
    let mut all: Vec<_> =
        functions.into_iter().flat_map(|node| sections_in(node, source)).collect();
    // In code that the grammar misreads, one function can seem to hold another.
    all.sort_by_key(|section| section.calls[0].start);
    all.dedup_by_key(|section| section.calls[0].start);
    all
}

fn sections_in(function: Node, source: &[u8]) -> Vec<Section> {
    let nodes = descendants(function);
    let calls: Vec<_> = nodes.iter().filter_map(|node| call(*node, source)).collect();
    let mut found: Vec<_> = (0..calls.len()).filter_map(|at| section(&calls[at..])).collect();
    let locals: Vec<_> = nodes.iter().flat_map(|node| declared(*node, source)).collect();
    for write in nodes.iter().filter(|node| writes_outside(**node, &locals, source)) {
        let line = line(*write);
        let mut around = found.iter_mut().filter(|section| section.lines.contains(&line));
        if let (Some(only), None) = (around.next(), around.next()) {
            only.writes.push(line);
        }
    }
    found
}

/// The section that the first call opens, if it ends in the same block.
fn section(calls: &[Call]) -> Option<Section> {
    let (lock, later) = calls.split_first().filter(|(first, _)| first.action == Action::Lock)?;
    let mut parts = vec![lock.node.byte_range()];
    for call in later.iter().filter(|call| call.lock == lock.lock) {
        parts.push(call.node.byte_range());
        match call.action {
            Action::Lock => return None,
            Action::Unlock if block(call) == block(lock) => {
                let lines = line(lock.node)..=line(call.node);
                return Some(Section { lines, calls: parts, writes: Vec::new() });
            }
            Action::Unlock | Action::Wait => {}
        }
    }
    None
}

/// The block around a call. Bare braces do not count, as they are no branch.
fn block(call: &Call) -> Option<usize> {
    let mut block = call.node.parent()?.parent()?;
    while block.kind() == "compound_statement"
        && let Some(outer) = block.parent().filter(|outer| outer.kind() == block.kind())
    {
        block = outer;
    }
    Some(block.id())
}

fn call<'a>(node: Node<'a>, source: &[u8]) -> Option<Call<'a>> {
    if node.kind() != "call_expression" || node.parent()?.kind() != "expression_statement" {
        return None;
    }
    let name = text(node.child_by_field_name("function")?, source).to_lowercase();
    let words: Vec<_> = name.split('_').collect();
    let has = |any: &[&str]| words.iter().any(|word| any.contains(word));
    let action = match () {
        () if has(&["init", "destroy"]) => return None,
        () if has(&["unlock"]) => Action::Unlock,
        () if has(&["lock", "rdlock", "wrlock"]) => Action::Lock,
        () if has(&["cond"]) && has(&["wait", "timedwait"]) => Action::Wait,
        () => return None,
    };
    let argument =
        node.child_by_field_name("arguments")?.named_child((action == Action::Wait).into());
    let lock = argument.map_or(name.replace("unlock", "lock"), |argument| text(argument, source));
    Some(Call { node, action, lock: lock.replace(char::is_whitespace, "") })
}

/// The automatic variables that a node declares, each with whether it is an array.
fn declared(node: Node, source: &[u8]) -> Vec<(String, bool)> {
    if !matches!(node.kind(), "declaration" | "parameter_declaration")
        || node
            .children(&mut node.walk())
            .any(|child| matches!(&*text(child, source), "static" | "extern"))
    {
        return Vec::new();
    }
    let variable = |mut declarator: Node| {
        let mut is_array = false;
        while let Some(inner) = declarator.child_by_field_name("declarator") {
            is_array = declarator.kind() == "array_declarator" && node.kind() == "declaration";
            declarator = inner;
        }
        (text(declarator, source), is_array)
    };
    node.children_by_field_name("declarator", &mut node.walk()).map(variable).collect()
}

fn writes_outside(node: Node, locals: &[(String, bool)], source: &[u8]) -> bool {
    let target = match node.kind() {
        "assignment_expression" => node.child_by_field_name("left"),
        "update_expression" => node.child_by_field_name("argument"),
        _ => None,
    };
    let Some(mut target) = target else { return false };
    let mut indexed = false;
    while let Some(inner) = target.child_by_field_name("argument") {
        match target.child_by_field_name("operator").map(|operator| operator.kind()) {
            Some(".") => indexed = false,
            None => indexed = true,
            Some(_) => return true,
        }
        target = inner;
    }
    let name = text(target, source);
    !locals.iter().any(|(local, is_array)| *local == name && (*is_array || !indexed))
}

pub fn text(node: Node, source: &[u8]) -> String {
    String::from_utf8_lossy(&source[node.byte_range()]).into_owned()
}

pub fn line(node: Node) -> u32 {
    node.start_position().row as u32 + 1
}

#[cfg(test)]
mod tests {
    use super::*;

    fn found(body: &str) -> Vec<(RangeInclusive<u32>, Vec<u32>)> {
        let source =
            format!("void f(int *p) {{ int n, a[2]; struct s v; static int kept; {body} }}");
        sections(source.as_bytes()).into_iter().map(|it| (it.lines, it.writes)).collect()
    }

    #[test]
    fn only_writes_that_others_could_see_count() {
        let body = "STATS_LOCK();\nn = g; a[0]++; v.x = 1; p = 0;\ng++;\np[0] = 1;\nv.q->x = 1;\nkept += 1;\nSTATS_UNLOCK();\ng++;";
        assert_eq!(found(body), [(1..=7, vec![3, 4, 5, 6])]);
    }

    #[test]
    fn a_write_under_two_locks_counts_for_neither() {
        let body = "lock(&a);\ng++;\nlock(&b);\nh++;\nunlock(&b);\n{ unlock(&a); }";
        assert_eq!(found(body), [(1..=6, vec![2]), (3..=5, vec![])]);
    }

    #[test]
    fn a_lock_that_outlives_its_block_is_no_section() {
        assert_eq!(
            found("if (n) { lock(&a); } g++; if (n) { unlock(&a); } block(&a); unlock(&a);"),
            []
        );
    }

    #[test]
    fn early_unlocks_and_waits_are_deleted_too() {
        let source = b"void f() { lock(&m); if (g) { unlock( &m ); return; } while (h) cond_wait(&c,\n&m); unlock(&m); }";
        let changed =
            String::from_utf8(super::super::changes(source)[0].applied_to(source)).unwrap();
        assert_eq!(changed.replace(' ', ""), "voidf(){;if(g){;return;}while(h)\n;;}");
    }
}
