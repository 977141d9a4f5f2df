//! The fix that moves an initialisation before the creation of the thread that reads it.

use tree_sitter::Node;

use super::syntax::{
    ancestors, assigned, children, descendants, last_name, mentioned, own_lines, takes_address,
};
use super::{Change, Edit};
use crate::{Checked, FindingSite, Place};

impl Checked {
    pub(super) fn hoist(&self, write: &FindingSite) -> Option<Change> {
        let (source, calls) = (&write.place.source, self.calls_of(write.node.function));
        let text = &**source.text();
        let access = source.buffer().node_at(write.place.range.start)?;
        let statement = ancestors(access)
            .find(|it| it.kind().ends_with("_statement") || it.kind() == "declaration")?;
        let block = statement.parent().filter(|it| it.kind() == "compound_statement")?;
        let expression =
            statement.named_child(0).filter(|_| statement.kind() == "expression_statement")?;
        let initialises = expression.kind() == "call_expression"
            || expression.child_by_field_name("operator")?.kind() == "=";
        let calls_in = |node: Node| {
            let range = node.byte_range();
            calls.iter().filter(move |it| range.contains(&it.0)).map(|it| it.1)
        };
        (initialises && calls_in(statement).all(|it| !it.blocks && !it.spawns && !it.locks))
            .then_some(())?;

        let spawns = |node: &Node| calls_in(*node).any(|it| it.spawns);
        let needed = mentioned(statement, text);
        // After a pause or other work, the write is a message to the thread and no initialisation.
        let can_pass = |node: &Node| {
            let is_error_check = node.kind() == "if_statement"
                && node.prev_named_sibling().is_some_and(|it| spawns(&it));
            (spawns(node) || is_error_check || calls_in(*node).next().is_none())
                && node.kind() != "labeled_statement"
                && changed_by(*node, text).iter().all(|it| !needed.contains(it))
        };
        let earlier = children(block).into_iter().rev().skip_while(|it| *it != statement).skip(1);
        let creation = earlier.take_while(can_pass).filter(spawns).last()?;

        let lines = own_lines(statement.byte_range(), text)?.range;
        let target = own_lines(creation.start_byte()..text.len(), text)?.range.start;
        let edit = |range, text| Edit { place: Place::new(source.clone(), range), text };
        let edits = vec![
            edit(target..target, format!("{}\n", &text[lines.clone()])),
            edit(lines.start..lines.end + 1, String::new()),
        ];
        Some(Change { title: "Move this before the thread is created".to_owned(), edits })
    }
}

/// What a statement may change. A thread's own argument, which comes last, does not count.
fn changed_by<'a>(statement: Node, text: &'a str) -> Vec<&'a str> {
    let lent = descendants(statement)
        .into_iter()
        .filter(|&it| takes_address(it, text) && it.next_named_sibling().is_some());
    lent.filter_map(|it| last_name(it, text)).chain(assigned(statement, text)).collect()
}
