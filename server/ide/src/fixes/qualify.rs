//! The fixes to a declaration: a flag or a counter becomes atomic, and a scratch `static` thread-local.

use racelens_ir::{Name, Op, TypeKind};
use tree_sitter::Node;

use super::syntax::{
    ancestors, children, descendants, last_name, mentioned, takes_address, written,
};
use super::{Change, Edit};
use crate::{Checked, Finding, Place};
use racelens_analysis::Variable;

impl Checked {
    pub(super) fn make_atomic(&self, finding: &Finding) -> Option<Change> {
        let lead = finding.lead().node;
        let (Op::Load { ty, .. } | Op::Store { ty, .. }) = self.positions.op(lead)? else {
            return None;
        };
        matches!(ty.kind(), TypeKind::Int { .. } | TypeKind::Bool).then_some(())?;
        let (name, declarations) = match self.positions.field_declarations(lead) {
            Some(field) => field,
            None => self.positions.variable_declarations(finding.variable.as_ref()?),
        };
        // C++ has no `_Atomic`, and may read the header.
        let is_header = |place: &Place| place.path().extension().is_none_or(|it| it != "c");
        let suits_all = self.outcome().unread.is_empty() || !declarations.iter().any(is_header);
        (suits_all && !declarations.is_empty() && self.is_used_plainly(name)).then_some(())?;
        let edits: Option<_> = declarations.iter().map(atomic).collect();
        Some(Change { title: format!("Make `{name}` atomic"), edits: edits? })
    }

    /// For a `static` in a function that does not start by counting on from its old value.
    pub(super) fn make_thread_local(&self, finding: &Finding) -> Option<Change> {
        let variable =
            finding.variable.as_ref().filter(|it| matches!(it, Variable::InFunction { .. }))?;
        let (name, declarations) = self.positions.variable_declarations(variable);
        let [place] = &declarations[..] else { return None };
        let (text, node) =
            (&**place.source.text(), place.source.buffer().node_at(place.range.start)?);
        let declaration = ancestors(node).find(|it| it.kind() == "declaration")?;
        let storage =
            children(declaration).into_iter().find(|it| &text[it.byte_range()] == "static")?;
        let names = declaration
            .children_by_field_name("declarator", &mut declaration.walk())
            .filter_map(|it| last_name(it, text))
            .collect::<Vec<_>>();
        let keeps_count = |name: &&str| {
            let writes = descendants(declaration.parent()?)
                .into_iter()
                .filter(|it| written(*it, text) == Some(name));
            let first = writes.min_by_key(Node::start_byte)?;
            Some(assigned_value(first).is_none_or(|it| mentioned(it, text).contains(name)))
        };
        let at =
            names.iter().all(|it| keeps_count(it) != Some(true)).then_some(storage.end_byte())?;
        let edit = Edit {
            place: Place::new(place.source.clone(), at..at),
            text: " _Thread_local".to_owned(),
        };
        Some(Change { title: format!("Make `{name}` thread-local"), edits: vec![edit] })
    }

    /// Whether all that has this name is only set to constants and counted up or down. Its address
    /// would no longer have its type, and an index may change between its check and its use.
    fn is_used_plainly(&self, name: Name) -> bool {
        let (name, mut sources) = (name.as_str(), self.positions.user_sources());
        sources.all(|source| {
            let text = &**source.text();
            let is_constant = |value: Node| {
                mentioned(value, text).iter().all(|it| !it.contains(char::is_lowercase))
            };
            let is_misuse =
                |node: Node| match (written(node, text), node.child_by_field_name("index")) {
                    (Some(target), _) => {
                        target == name && assigned_value(node).is_some_and(|it| !is_constant(it))
                    }
                    (_, Some(index)) => mentioned(index, text).contains(&name),
                    _ => takes_address(node, text) && last_name(node, text) == Some(name),
                };
            let uses = text.match_indices(name).filter_map(|it| source.buffer().node_at(it.0));
            !uses.flat_map(ancestors).any(is_misuse)
        })
    }
}

/// The right side of a plain `=`.
fn assigned_value(node: Node) -> Option<Node> {
    node.child_by_field_name("operator").filter(|it| it.kind() == "=")?;
    node.child_by_field_name("right")
}

/// For a declaration of one plain variable or field.
fn atomic(name: &Place) -> Option<Edit> {
    let node = name.source.buffer().node_at(name.range.start)?;
    let declaration = ancestors(node).find(|it| it.kind() != "init_declarator")?;
    let declarators =
        declaration.children_by_field_name("declarator", &mut declaration.walk()).count();
    let is_plain = matches!(declaration.kind(), "declaration" | "field_declaration")
        && declarators == 1
        && children(declaration).iter().all(|it| it.kind() != "bitfield_clause");
    let at = declaration.child_by_field_name("type").filter(|_| is_plain)?.start_byte();
    Some(Edit { place: Place::new(name.source.clone(), at..at), text: "_Atomic ".to_owned() })
}
