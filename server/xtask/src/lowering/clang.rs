//! Counts constructs in the text that `clang -Xclang -ast-dump` prints.

use std::collections::BTreeMap;

use super::{Counts, is_builtin};

pub struct Function {
    pub counts: Counts,
    /// Neither `static` nor `inline`.
    pub is_exported: bool,
    /// It reads memory in a way that the dump does not show.
    pub hides_reads: bool,
}

#[derive(Clone, Copy)]
struct Line<'a> {
    depth: usize,
    kind: &'a str,
    text: &'a str,
}

/// A line and all that is nested under it.
#[derive(Clone, Copy)]
struct Tree<'a>(&'a [Line<'a>]);

impl<'a> Tree<'a> {
    fn kind(self) -> &'a str {
        self.0[0].kind
    }

    fn text(self) -> &'a str {
        self.0[0].text
    }

    fn children(self) -> impl Iterator<Item = Tree<'a>> {
        let mut rest = &self.0[1..];
        std::iter::from_fn(move || {
            let depth = rest.first()?.depth;
            let child;
            (child, rest) =
                rest.split_at(1 + rest[1..].iter().take_while(|it| it.depth > depth).count());
            Some(Tree(child))
        })
    }

    /// The last thing in quotes, which for an operator is its spelling.
    fn operator(self) -> &'a str {
        self.text().rsplit('\'').nth(1).unwrap_or("")
    }

    fn without_wrappers(self) -> Self {
        let is_wrapper = |it: &Self| matches!(it.kind(), "ImplicitCastExpr" | "ParenExpr");
        let inner = |it: &Self| it.children().next().filter(|_| is_wrapper(it));
        std::iter::successors(Some(self), inner).last().unwrap_or(self)
    }

    fn callee(self) -> &'a str {
        let callee = self.children().next().map(Self::without_wrappers);
        let name = callee.and_then(|it| it.text().split_once(" Function 0x")?.1.split('\'').nth(1));
        name.unwrap_or("")
    }
}

/// The functions that have a body.
pub fn functions(dump: &str) -> BTreeMap<String, Function> {
    let lines = dump.lines().map(|line| {
        let text = line.trim_start_matches(['|', '`', '-', ' ']);
        let depth = line.len() - text.len();
        let text = text.strip_prefix("array_filler: ").unwrap_or(text);
        Line { depth, kind: text.split(' ').next().unwrap_or(""), text }
    });
    let lines: Vec<_> = lines.collect();
    let mut functions = BTreeMap::new();
    for declaration in Tree(&lines).children().filter(|it| it.kind() == "FunctionDecl") {
        let Some(body) = declaration.children().find(|it| it.kind() == "CompoundStmt") else {
            continue;
        };
        let before_type = declaration.text().split(" '").next().unwrap_or("");
        let name = before_type.rsplit(' ').next().unwrap_or("");
        let after_type = declaration.text().rsplit('\'').next().unwrap_or("");
        let is_exported = !after_type.contains("static") && !after_type.contains("inline");
        let hides_reads = (0..body.0.len()).any(|at| hides_reads(&body.0[at..]));
        let mut counts = Counts::default();
        count(body, true, &mut counts);
        functions.insert(name.to_owned(), Function { counts, is_exported, hides_reads });
    }
    functions
}

/// The dump leaves out the lengths of variable-length arrays, the constraints of `asm`, and
/// whether an atomic operation takes its values through pointers.
fn hides_reads(lines: &[Line]) -> bool {
    let Line { kind, text, depth } = lines[0];
    let mut inner = lines[1..].iter().take_while(|line| line.depth > depth);
    match kind {
        "VarDecl" => {
            text.split('[').skip(1).any(|it| it.split(']').next().is_some_and(is_variable))
        }
        "GCCAsmStmt" => inner.next().is_some(),
        "AtomicExpr" => {
            inner.filter(|it| it.depth == depth + 2 && it.text.contains("*'")).count() > 1
        }
        _ => false,
    }
}

fn is_variable(length: &str) -> bool {
    !length.bytes().all(|byte| byte.is_ascii_digit())
}

fn count(tree: Tree, mut runs: bool, counts: &mut Counts) {
    let (written, mut reads) = (&mut counts.written, 0);
    let mut chosen = None;
    match (tree.kind(), tree.operator()) {
        // Constants and types, and the copies of operands and of unchosen cases.
        ("ConstantExpr" | "EnumDecl" | "RecordDecl" | "TypedefDecl" | "StaticAssertDecl", _)
        | ("OpaqueValueExpr", _) => return,
        ("case" | "default", _) if !tree.text().ends_with("selected") => return,
        (kind, _) if kind.ends_with("Type") || kind.ends_with("Attr") => return,
        ("UnaryExprOrTypeTraitExpr", _) => runs = false,
        ("VarDecl", _) => {
            runs &= !tree.text().rsplit('\'').next().is_some_and(|it| it.contains("static"))
        }
        ("ChooseExpr", _) => {
            written.calls += 1;
            let is_zero = tree.0.get(2).is_some_and(|value| value.text == "value: Int 0");
            chosen = Some(if is_zero { 2 } else { 1 });
        }
        ("CStyleCastExpr", _) => written.casts += 1,
        ("ConvertVectorExpr" | "ShuffleVectorExpr", _) => written.calls += 1,
        ("AtomicExpr", _) => {
            written.calls += 1;
            reads = atomic_reads(tree);
        }
        ("CallExpr", _) => {
            written.calls += 1;
            let name = tree.callee();
            counts.calls += u32::from(runs && !is_builtin(name));
            runs &= !matches!(name, "__builtin_constant_p" | "__builtin_object_size");
            let is_update =
                name.starts_with("__sync_") && !name.contains("release") && !name.ends_with("ize");
            reads = u32::from(is_update || name == "__builtin_va_copy");
        }
        ("UnaryOperator", "*") | ("ArraySubscriptExpr", _) => written.dereferences += 1,
        ("MemberExpr", _) => written.dereferences += u32::from(tree.text().contains(" ->")),
        ("BinaryOperator", "=") => written.assignments += 1,
        ("UnaryOperator", "++" | "--") | ("CompoundAssignOperator", _) => {
            written.assignments += 1;
            reads = 1;
        }
        ("ImplicitCastExpr", _) if tree.text().contains("<LValueToRValue>") => {
            let mut object = tree.without_wrappers();
            while object.kind() == "MemberExpr" && !object.text().contains(" ->") {
                let Some(record) = object.children().next() else { break };
                object = record.without_wrappers();
            }
            reads = u32::from(object.kind() != "CompoundLiteralExpr");
        }
        _ => {}
    }
    counts.reads += if runs { reads } else { 0 };
    for (index, child) in tree.children().enumerate() {
        let is_control = tree.kind() == "GenericSelectionExpr" && index == 0;
        if chosen.is_none_or(|chosen| chosen == index) {
            stacker::maybe_grow(64 << 10, 4 << 20, || count(child, runs && !is_control, counts));
        }
    }
}

/// The dump does not name the operation, but only a store has no result.
fn atomic_reads(tree: Tree) -> u32 {
    u32::from(tree.operator() != "void")
}
