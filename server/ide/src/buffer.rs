//! The syntax tree of a file as the user wrote it, macros and all.
//!
//! It answers questions about the text: where comments are, and which statement or function
//! surrounds an offset. The analysis never sees it. Parsing waits for the first
//! question, so typing pays nothing for it, and then reuses the last tree.

use std::ops::Range;
use std::sync::{Arc, LazyLock, OnceLock};

use tree_sitter::{InputEdit, Node, Parser, Point, Query, QueryCursor, StreamingIterator, Tree};

static COMMENTS: LazyLock<Query> = LazyLock::new(|| compile(racelens_queries::COMMENTS));
static STATEMENTS: LazyLock<Query> = LazyLock::new(|| compile(racelens_queries::STATEMENTS));
static FUNCTIONS: LazyLock<Query> = LazyLock::new(|| compile(racelens_queries::FUNCTIONS));

fn compile(query: &str) -> Query {
    Query::new(&tree_sitter_c::LANGUAGE.into(), query).expect("the queries fit the grammar")
}

pub struct Buffer {
    text: Arc<str>,
    /// The last revision that was parsed.
    earlier: Option<(Arc<str>, Tree)>,
    tree: OnceLock<Tree>,
}

impl Buffer {
    pub fn new(text: Arc<str>) -> Self {
        Self { text, earlier: None, tree: OnceLock::new() }
    }

    pub fn revised(&self, text: Arc<str>) -> Self {
        let parsed = self.tree.get().map(|tree| (self.text.clone(), tree.clone()));
        Self { text, earlier: parsed.or_else(|| self.earlier.clone()), tree: OnceLock::new() }
    }

    fn root(&self) -> Node<'_> {
        let tree = self.tree.get_or_init(|| self.reparse().unwrap_or_else(|| self.parse(None)));
        tree.root_node()
    }

    fn parse(&self, earlier: Option<&Tree>) -> Tree {
        let mut parser = Parser::new();
        parser.set_language(&tree_sitter_c::LANGUAGE.into()).expect("the grammar fits the parser");
        parser.parse(&*self.text, earlier).expect("nothing cancels the parse")
    }

    /// Recovery from an error depends on the earlier tree, so an edit that touches one gives up.
    fn reparse(&self) -> Option<Tree> {
        let (text, tree) = self.earlier.as_ref()?;
        let edit = difference(text, &self.text);
        if has_error_around(tree, edit.start_byte..edit.old_end_byte) {
            return None;
        }
        let mut edited = tree.clone();
        edited.edit(&edit);
        let tree = self.parse(Some(&edited));
        (!has_error_around(&tree, edit.start_byte..edit.new_end_byte)).then_some(tree)
    }

    /// The captured nodes that overlap the range, outer ones first.
    fn captures(&self, query: &Query, range: Range<usize>) -> Vec<Node<'_>> {
        let mut cursor = QueryCursor::new();
        cursor.set_byte_range(range);
        let mut captures = cursor.captures(query, self.root(), self.text.as_bytes());
        let mut nodes = Vec::new();
        while let Some((found, index)) = captures.next() {
            nodes.push(found.captures()[*index].node);
        }
        nodes
    }

    fn innermost(&self, query: &Query, offset: usize) -> Option<Node<'_>> {
        let around = self.captures(query, offset..offset + 1).into_iter();
        let around = around.filter(|node| node.byte_range().contains(&offset));
        around.min_by_key(|node| node.byte_range().len())
    }

    pub fn comment_at(&self, offset: usize) -> Option<Range<usize>> {
        self.innermost(&COMMENTS, offset).map(|node| node.byte_range())
    }

    /// The innermost statement around an offset if it has no body, or else its condition.
    pub fn statement_head_at(&self, offset: usize) -> Option<Range<usize>> {
        let statement = self.innermost(&STATEMENTS, offset)?;
        match statement.kind() {
            "expression_statement" | "return_statement" | "field_declaration" | "declaration" => {
                Some(statement.byte_range())
            }
            _ => statement.child_by_field_name("condition").map(|it| it.byte_range()),
        }
    }

    pub fn function_at(&self, offset: usize) -> Option<Node<'_>> {
        self.innermost(&FUNCTIONS, offset)
    }

    /// The smallest named node around an offset.
    pub fn node_at(&self, offset: usize) -> Option<Node<'_>> {
        self.root().named_descendant_for_byte_range(offset, offset + 1)
    }
}

fn has_error_around(tree: &Tree, range: Range<usize>) -> bool {
    let root = tree.root_node();
    let mut cursor = root.walk();
    let touches = |item: &Node| item.start_byte() <= range.end && range.start <= item.end_byte();
    root.is_error() || root.children(&mut cursor).filter(touches).any(|item| item.has_error())
}

/// The one replacement that turns `old` into `new`.
fn difference(old: &str, new: &str) -> InputEdit {
    let (old, new) = (old.as_bytes(), new.as_bytes());
    let start = old.iter().zip(new).take_while(|(a, b)| a == b).count();
    let tails = old[start..].iter().rev().zip(new[start..].iter().rev());
    let tail = tails.take_while(|(a, b)| a == b).count();
    let point = |before: &[u8]| Point {
        row: memchr::memchr_iter(b'\n', before).count(),
        column: before.len() - memchr::memrchr(b'\n', before).map_or(0, |at| at + 1),
    };
    InputEdit {
        start_byte: start,
        old_end_byte: old.len() - tail,
        new_end_byte: new.len() - tail,
        start_position: point(&old[..start]),
        old_end_position: point(&old[..old.len() - tail]),
        new_end_position: point(&new[..new.len() - tail]),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const PROGRAM: &str = "int a;\n\
        int work(void) { static int n; if (a) n++; /* note */ puts(\"/* no */\"); return ({ 7; }); }\n";

    #[test]
    fn a_string_holds_no_comment() {
        let buffer = Buffer::new(PROGRAM.into());
        assert!(buffer.comment_at(PROGRAM.find("note").unwrap()).is_some());
        assert!(buffer.comment_at(PROGRAM.find("no */").unwrap()).is_none());
    }

    #[test]
    fn a_revision_reuses_the_tree_and_equals_a_fresh_parse() {
        let first = Buffer::new(PROGRAM.into());
        first.root();
        let text: Arc<str> = PROGRAM.replace("n++;", "{\n n += 2; }").into();
        let skipped = first.revised(PROGRAM.replace("n++;", "{").into());
        let reparsed = skipped.revised(text.clone()).reparse().unwrap();
        assert_eq!(reparsed.root_node().to_sexp(), Buffer::new(text).root().to_sexp());
        assert!(skipped.reparse().is_none());
    }
}
