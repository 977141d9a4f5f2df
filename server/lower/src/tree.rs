//! Parses normalised text with tree-sitter, into a compact tree that lowering can walk quickly.

use std::cell::RefCell;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, LazyLock};

use dashmap::DashMap;
use rustc_hash::FxBuildHasher;
use tree_sitter::{InputEdit, Parser, Point};

use crate::normalise::{Normalised, Note, Piece};
use crate::places::Tokens;

macro_rules! kinds {
    ($($kind:ident $($name:literal)*,)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Kind { $($kind,)* }

        fn kind_named(name: &str) -> Kind {
            match name {
                $($($name => Kind::$kind,)*)*
                _ => Kind::Error,
            }
        }
    };
}

kinds! {
    Error,
    Root "translation_unit",
    Block "compound_statement",
    Declaration "declaration" "field_declaration" "parameter_declaration" "type_descriptor",
    Type "primitive_type" "struct_specifier" "enum_specifier",
    List "field_declaration_list" "enumerator_list" "parameter_list" "argument_list",
    Enumerator "enumerator",
    Width "bitfield_clause",
    Variadic "variadic_parameter",
    Initialised "init_declarator",
    Pointer "pointer_declarator" "abstract_pointer_declarator",
    Array "array_declarator" "abstract_array_declarator",
    Function "function_declarator" "abstract_function_declarator",
    Group "parenthesized_declarator" "abstract_parenthesized_declarator",
    Name "identifier" "field_identifier" "statement_identifier",
    Braces "initializer_list",
    Designated "initializer_pair",
    FieldDesignator "field_designator",
    IndexDesignator "subscript_designator" "subscript_range_designator",
    Expression "expression_statement",
    If "if_statement",
    Else "else_clause",
    While "while_statement",
    Do "do_statement",
    For "for_statement",
    Return "return_statement",
    Jump "break_statement" "continue_statement" "goto_statement",
    Labelled "labeled_statement",
    Primary "number_literal",
    Parentheses "parenthesized_expression",
    Prefix "pointer_expression",
    Postfix "field_expression",
    Subscript "subscript_expression",
    Call "call_expression",
    Cast "cast_expression",
    CompoundLiteral "compound_literal_expression",
    Binary "binary_expression",
    Conditional "conditional_expression",
    Assignment "assignment_expression",
    Comma "comma_expression",
}

impl Kind {
    pub fn is_declarator(self) -> bool {
        matches!(self, Kind::Pointer | Kind::Array | Kind::Function | Kind::Group | Kind::Name)
    }
}

/// A named node. Nodes are stored in preorder.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Entry {
    kind: Kind,
    first_piece: u32,
    last_piece: u32,
    /// The number of nodes in its subtree, with itself.
    size: u32,
}

/// A piece of code with its tree.
pub struct Syntax {
    entries: Arc<[Entry]>,
    pieces: Vec<Piece>,
    notes: Vec<Note>,
}

/// The last parse of a function that is being edited.
pub struct Reparse {
    text: String,
    tree: tree_sitter::Tree,
}

static KINDS: LazyLock<Vec<Option<Kind>>> = LazyLock::new(|| {
    let language = tree_sitter::Language::new(tree_sitter_c::LANGUAGE);
    let kind = |id| language.node_kind_for_id(id).filter(|_| language.node_kind_is_named(id));
    (0..language.node_kind_count() as u16).map(|id| kind(id).map(kind_named)).collect()
});

/// Trees by their text, for all units and revisions. It is emptied when it is full.
static SHARED: LazyLock<DashMap<Box<str>, Arc<[Entry]>, FxBuildHasher>> =
    LazyLock::new(DashMap::default);
static SHARED_BYTES: AtomicUsize = AtomicUsize::new(0);
const MAX_SHARED_BYTES: usize = 4 << 20;

thread_local! {
    static PARSER: RefCell<Parser> = {
        let mut parser = Parser::new();
        parser.set_language(&tree_sitter_c::LANGUAGE.into()).expect("the grammar fits the runtime");
        RefCell::new(parser)
    };
}

fn run_parser(text: &str, old: Option<&tree_sitter::Tree>) -> tree_sitter::Tree {
    PARSER.with_borrow_mut(|parser| parser.parse(text, old)).expect("nothing cancels a parse")
}

impl Syntax {
    pub fn parse(code: Normalised) -> Self {
        let known = SHARED.get(code.text.as_str()).map(|entries| entries.clone());
        let entries = known.unwrap_or_else(|| {
            let entries = compact(&run_parser(&code.text, None), &code);
            let bytes = code.text.len() + size_of_val(&*entries);
            if SHARED_BYTES.fetch_add(bytes, Ordering::Relaxed) > MAX_SHARED_BYTES {
                SHARED_BYTES.store(0, Ordering::Relaxed);
                SHARED.clear();
            }
            SHARED.insert(code.text.as_str().into(), entries.clone());
            entries
        });
        Self { entries, pieces: code.pieces, notes: code.notes }
    }

    /// Parses with the help of the previous tree, which the new one replaces.
    pub fn reparse(code: Normalised, previous: &mut Option<Reparse>) -> Self {
        let reused = previous.take().map(|Reparse { text, mut tree }| {
            tree.edit(&difference(text.as_bytes(), code.text.as_bytes()));
            run_parser(&code.text, Some(&tree))
        });
        // How tree-sitter recovers from an error depends on the old tree.
        let reused = reused.filter(|tree| !tree.root_node().has_error());
        let tree = reused.unwrap_or_else(|| run_parser(&code.text, None));
        let entries = compact(&tree, &code);
        *previous = (!tree.root_node().has_error()).then_some(Reparse { text: code.text, tree });
        Self { entries, pieces: code.pieces, notes: code.notes }
    }

    /// The block that holds the code.
    pub fn block(&self) -> Node<'_> {
        Node { syntax: self, index: 0 }.child(0)
    }
}

fn difference(old: &[u8], new: &[u8]) -> InputEdit {
    let prefix = old.iter().zip(new).take_while(|(a, b)| a == b).count();
    let tails = old[prefix..].iter().rev().zip(new[prefix..].iter().rev());
    let suffix = tails.take_while(|(a, b)| a == b).count();
    let (old_end_byte, new_end_byte) = (old.len() - suffix, new.len() - suffix);
    InputEdit {
        start_byte: prefix,
        old_end_byte,
        new_end_byte,
        start_position: Point::new(0, prefix),
        old_end_position: Point::new(0, old_end_byte),
        new_end_position: Point::new(0, new_end_byte),
    }
}

/// The last entry is an error node, which stands in for any child that is missing.
fn compact(tree: &tree_sitter::Tree, code: &Normalised) -> Arc<[Entry]> {
    let mut piece_at = Vec::with_capacity(code.text.len() + 1);
    for (index, piece) in code.pieces.iter().enumerate().skip(1) {
        piece_at.resize(piece.offset as usize, index as u32 - 1);
    }
    piece_at.resize(code.text.len() + 1, code.pieces.len() as u32 - 1);

    let has_error = tree.root_node().has_error();
    let mut entries = Vec::<Entry>::with_capacity(code.pieces.len());
    let mut open = Vec::new();
    let mut cursor = tree.walk();
    'walk: loop {
        let node = cursor.node();
        if let Some(mut kind) =
            KINDS.get(node.kind_id() as usize).map_or(Some(Kind::Error), |it| *it)
        {
            // A damaged simple statement is skipped as a whole, so that nothing is misread.
            let is_simple = matches!(kind, Kind::Expression | Kind::Declaration | Kind::Return);
            if has_error && node.has_error() && (is_simple || kind == Kind::Parentheses) {
                kind = Kind::Error;
            }
            let (start, end) = (node.start_byte(), node.end_byte());
            let (first_piece, last_piece) = (piece_at[start], piece_at[end.max(start + 1) - 1]);
            entries.push(Entry { kind, first_piece, last_piece, size: 1 });
            let is_leaf = matches!(kind, Kind::Error | Kind::Name | Kind::Primary);
            if !is_leaf && cursor.goto_first_child() {
                open.push(entries.len() - 1);
                continue;
            }
        }
        while !cursor.goto_next_sibling() {
            let Some(parent) = open.pop() else { break 'walk };
            entries[parent].size = (entries.len() - parent) as u32;
            cursor.goto_parent();
        }
    }
    entries.push(Entry { kind: Kind::Error, first_piece: 0, last_piece: 0, size: 1 });
    entries.into()
}

#[derive(Clone, Copy)]
pub struct Node<'a> {
    syntax: &'a Syntax,
    index: u32,
}

impl PartialEq for Node<'_> {
    fn eq(&self, other: &Self) -> bool {
        self.index == other.index
    }
}

impl<'a> Node<'a> {
    fn entry(self) -> Entry {
        self.syntax.entries[self.index as usize]
    }

    fn piece(self, index: u32) -> Piece {
        self.syntax.pieces[(index as usize).min(self.syntax.pieces.len() - 1)]
    }

    pub fn kind(self) -> Kind {
        self.entry().kind
    }

    pub fn children(self) -> impl Iterator<Item = Node<'a>> + Clone {
        let (mut index, end) = (self.index + 1, self.index + self.entry().size);
        std::iter::from_fn(move || {
            let child = (index < end).then_some(Node { index, ..self })?;
            index += child.entry().size;
            Some(child)
        })
    }

    /// An error node if there is no such child.
    pub fn child(self, position: usize) -> Node<'a> {
        let missing = Node { index: self.syntax.entries.len() as u32 - 1, ..self };
        self.children().nth(position).unwrap_or(missing)
    }

    pub fn tokens(self) -> Tokens {
        let Entry { first_piece, last_piece, .. } = self.entry();
        Tokens {
            first: self.piece(first_piece).tokens.first,
            last: self.piece(last_piece).tokens.last,
        }
    }

    /// The tokens of its first piece.
    pub fn head(self) -> Tokens {
        self.piece(self.entry().first_piece).tokens
    }

    /// The token that follows it, such as the operator after a left operand.
    pub fn next_token(self) -> u32 {
        self.piece(self.entry().last_piece + 1).tokens.first
    }

    /// The note on its first piece.
    pub fn note(self) -> Option<&'a Note> {
        self.syntax.notes.get(self.piece(self.entry().first_piece).note as usize)
    }

    /// Whether it is a leaf that stands for nothing in the source.
    pub fn is_absent(self) -> bool {
        self.entry().size == 1 && matches!(self.note(), Some(Note::Absent(_)))
    }

    /// Looks through parentheses, but not into a statement expression.
    pub fn unparenthesised(mut self) -> Self {
        while self.kind() == Kind::Parentheses && self.child(0).kind() != Kind::Block {
            self = self.child(0);
        }
        self
    }

    /// The type name of an operand that is a type.
    pub fn as_type_operand(self) -> Option<Node<'a>> {
        (self.kind() == Kind::Cast && self.child(1).is_absent()).then(|| self.child(0))
    }
}
