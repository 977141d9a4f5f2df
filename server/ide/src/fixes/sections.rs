//! Chooses the statements that a lock is put around, and writes the calls.
//!
//! A section must not wait while it holds the lock, which no analysis of lock orders would notice.
//! So it has no call that may block, and no loop that only another thread can end.

use std::ops::Range;

use racelens_analysis::Conduct;
use tree_sitter::Node;

use super::syntax::{
    ancestors, assigned, children, descendants, is_list, is_loop, mentioned, own_lines,
};

/// Statements that are nested deeper than this get no fix.
const MOST_DEPTH: usize = 200;

/// One function, with what the analysis knows of its bytes.
pub struct Function<'a> {
    pub text: &'a str,
    pub node: Node<'a>,
    /// Where the accesses start that need the lock.
    pub accesses: Vec<usize>,
    pub calls: Vec<(usize, Conduct)>,
    /// The macros that stand for several statements, which may jump.
    pub macros: Vec<usize>,
}

/// Neighbouring statements.
pub struct Section<'a>(Vec<Node<'a>>);

impl Section<'_> {
    pub fn range(&self) -> Range<usize> {
        self.0[0].start_byte()..self.0[self.0.len() - 1].end_byte()
    }
}

/// The statements directly inside another.
fn parts(node: Node) -> Vec<Node> {
    let is_statement = |it: &Node| {
        let kind = it.kind();
        kind.ends_with("_statement") || kind.starts_with("preproc_") || kind == "declaration"
    };
    let inner = children(node)
        .into_iter()
        .flat_map(|it| if it.kind() == "else_clause" { children(it) } else { vec![it] });
    inner.filter(is_statement).filter(|it| is_list(node) || it.kind() != "declaration").collect()
}

fn is_jump(node: Node) -> bool {
    matches!(
        node.kind(),
        "return_statement" | "break_statement" | "continue_statement" | "goto_statement"
    )
}

impl<'a> Function<'a> {
    /// `None` unless they cover every access.
    pub fn sections(&self) -> Option<Vec<Section<'a>>> {
        let mut sections = Vec::new();
        self.cover(self.node.child_by_field_name("body")?, 0, &mut sections)?;
        let is_covered = |access| sections.iter().any(|it| it.range().contains(access));
        self.accesses.iter().all(is_covered).then_some(sections)
    }

    fn has_access(&self, node: Node) -> bool {
        self.accesses.iter().any(|it| node.byte_range().contains(it))
    }

    fn calls_in(&self, node: Node) -> impl Iterator<Item = Conduct> {
        self.calls.iter().filter(move |it| node.byte_range().contains(&it.0)).map(|it| it.1)
    }

    fn cover(&self, node: Node<'a>, depth: usize, sections: &mut Vec<Section<'a>>) -> Option<()> {
        let (parts, depth) = (parts(node), Some(depth + 1).filter(|&it| it < MOST_DEPTH)?);
        let mut own = self.accesses.iter().filter(|it| node.byte_range().contains(it));
        if !own.all(|access| parts.iter().any(|part| part.byte_range().contains(access))) {
            return self.fits(node).then(|| sections.push(Section(vec![node])));
        }
        let joins = |part: &Node| {
            is_list(node)
                && !part.kind().starts_with("preproc_")
                && self.fits(*part)
                && self.calls_in(*part).all(|it| !it.locks)
        };
        for run in parts.chunk_by(|one, other| joins(one) && joins(other)) {
            let mut needed = (0..run.len()).filter(|&it| self.has_access(run[it]));
            match (needed.next(), needed.next_back()) {
                (Some(first), Some(last)) => sections.push(Section(run[first..=last].to_vec())),
                (Some(only), None) => self.cover(run[only], depth, sections)?,
                _ => {}
            }
        }
        Some(())
    }

    /// Whether a lock can be held all through a statement.
    fn fits(&self, statement: Node) -> bool {
        let is_inside = |node: Node| statement.byte_range().contains(&node.start_byte());
        let is_sound = |node: Node| match node.kind() {
            "labeled_statement" => false,
            "case_statement" => {
                ancestors(node).find(|it| it.kind() == "switch_statement").is_some_and(is_inside)
            }
            _ if is_loop(node) => node.child_by_field_name("condition").is_some_and(|condition| {
                let assigned = assigned(node, self.text);
                mentioned(condition, self.text).iter().any(|it| assigned.contains(it))
            }),
            _ => true,
        };
        !statement.has_error()
            && self.calls_in(statement).all(|it| !it.blocks)
            && !self.macros.iter().any(|it| statement.byte_range().contains(it))
            && descendants(statement).into_iter().all(is_sound)
    }

    /// The replacements that take the lock at the start, and release it on every way out.
    pub fn edits(
        &self,
        section: &Section,
        lock: &str,
        unlock: &str,
    ) -> Option<Vec<(Range<usize>, String)>> {
        let (range, first, last) = (section.range(), section.0[0], *section.0.last()?);
        let (mut edits, around) = (Vec::new(), self.around(first, range.clone()));
        edits.push((range.start..range.start, format!("{}{lock};{}", around.open, around.gap)));
        for jump in
            section.0.iter().flat_map(|&it| descendants(it)).filter(|&it| leaves(it, &range))
        {
            let mut own = self.around(jump, jump.byte_range());
            if jump == first {
                (own.open, own.close) = ("", "");
            }
            let (Around { open, gap, close, .. }, start, end) =
                (own, jump.start_byte(), jump.end_byte());
            if self.has_access(jump) {
                let name = ["result", "guarded_result"]
                    .into_iter()
                    .find(|it| !mentioned(self.node, self.text).contains(it))?;
                let is_first_of_case =
                    jump.prev_named_sibling().is_none_or(|it| !it.kind().ends_with("_statement"));
                (jump == first || !is_first_of_case || jump.parent()?.kind() != "case_statement")
                    .then_some(())?;
                edits.push((
                    start..start + "return".len(),
                    format!("{open}{}{name} =", self.result_type()?),
                ));
                edits.push((end..end, format!("{gap}{unlock};{gap}return {name};{close}")));
            } else {
                edits.push((start..start, format!("{open}{unlock};{gap}")));
                edits.push((end..end, close.to_owned()));
            }
        }
        match is_jump(last) {
            true => edits.push((range.end..range.end, around.close.to_owned())),
            false => edits
                .push((around.end..around.end, format!("{}{unlock};{}", around.gap, around.close))),
        }
        edits.retain(|edit| !edit.1.is_empty());
        Some(edits)
    }

    fn around(&self, first: Node, range: Range<usize>) -> Around {
        let (gap, end) = (" ".to_owned(), range.end);
        match (first.parent().is_some_and(is_list), own_lines(range, self.text)) {
            (true, Some(lines)) => Around {
                open: "",
                gap: format!("\n{}", lines.indent),
                close: "",
                end: lines.range.end,
            },
            (true, None) => Around { open: "", gap, close: "", end },
            (false, _) => Around { open: "{ ", gap, close: " }", end },
        }
    }

    /// Such as "const char *" and "int ".
    fn result_type(&self) -> Option<String> {
        let ty = self
            .node
            .child_by_field_name("type")
            .filter(|it| &self.text[it.byte_range()] != "void" || self.stars() > 0)?;
        let qualifiers = children(self.node).into_iter().filter(|it| it.kind() == "type_qualifier");
        let words: Vec<_> = qualifiers.chain([ty]).map(|it| &self.text[it.byte_range()]).collect();
        Some(format!("{} {}", words.join(" "), "*".repeat(self.stars())))
    }

    fn stars(&self) -> usize {
        let inner = |node: &Node<'a>| node.child_by_field_name("declarator");
        let declarators = std::iter::successors(inner(&self.node), inner);
        declarators.take_while(|it| it.kind() == "pointer_declarator").count()
    }
}

/// How statements are added beside others.
struct Around {
    open: &'static str,
    gap: String,
    close: &'static str,
    /// Where one goes that comes after them.
    end: usize,
}

/// Whether it is a jump out of these bytes.
fn leaves(node: Node, section: &Range<usize>) -> bool {
    let mut around = ancestors(node)
        .take_while(|it| it.start_byte() >= section.start && it.end_byte() <= section.end);
    match node.kind() {
        "break_statement" => !around.any(|it| is_loop(it) || it.kind() == "switch_statement"),
        "continue_statement" => !around.any(is_loop),
        _ => is_jump(node),
    }
}
