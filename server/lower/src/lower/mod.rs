//! Gives one top-level item its meaning: types, constants and code.
//!
//! There is one reading of expressions. A constant expression, the operand of `sizeof` and a
//! static initialiser are lowered like any other, into a graph that is then thrown away.
//!
//! Nothing here fails. What cannot be understood becomes an [`Op::Skipped`] and a problem, and
//! has the unknown type, so that the code around it is still lowered.

mod asm;
mod assertion;
mod atomic;
mod attribute;
mod builtin;
mod call;
mod cleanup;
mod condition;
mod constant;
mod convert;
mod declaration;
mod declarator;
mod expression;
mod format;
mod function;
mod initialiser;
mod jump;
mod operator;
mod specifier;
mod statement;

pub use declaration::{Declared, Evaluated, Linking, evaluate_item};
pub use function::lower_function;
use racelens_ir::{Global, Local, Name, Op, Operand, Symbol};
use rustc_hash::FxHashSet;

use crate::builder::Builder;
use crate::file_scope::{Entity, FileScope};
use crate::items::ItemId;
use crate::layout::BitField;
use crate::limits;
use crate::normalise::{Class, Error, Form, Normaliser};
use crate::places::{Census, DeclarationKind, Tokens};
use crate::scopes::Scopes;
use crate::tree::{Node, Syntax};
use crate::types::Ty;
use crate::word::Key;

/// The result of an expression.
#[derive(Clone, Copy)]
struct Term {
    /// The value, or the address of a place.
    operand: Operand,
    ty: Ty,
    is_place: bool,
    bits: Option<BitField>,
    /// What a `void *` pointed to before it was converted.
    origin: Option<Ty>,
    /// The value of a floating constant, where a constant is required.
    real: Option<f64>,
}

impl Term {
    const UNKNOWN: Term = Term::value(Operand::Opaque, Ty::UNKNOWN);
    const VOID: Term = Term::value(Operand::Opaque, Ty::VOID);

    const fn value(operand: Operand, ty: Ty) -> Self {
        Self { operand, ty, is_place: false, bits: None, origin: None, real: None }
    }

    fn place(address: Operand, ty: Ty) -> Self {
        Self { is_place: true, ..Self::value(address, ty) }
    }

    fn int(value: i64) -> Self {
        Self::value(Operand::Int(value), Ty::INT)
    }

    fn is_unknown(self) -> bool {
        self.ty.is(Ty::UNKNOWN)
    }

    fn constant(self) -> Option<i128> {
        constant::integer(self.operand).filter(|_| !self.is_place)
    }
}

/// What the context asks of an expression.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Need {
    Code,
    /// The initial value of something with static storage.
    Initial,
    Constant,
}

/// What an item gives besides code. Tokens are numbered in the whole unit.
#[derive(Clone, Default)]
pub struct Notes {
    pub problems: Vec<Error>,
    pub declarations: Vec<(Name, DeclarationKind, u32)>,
    pub uses: Vec<Symbol>,
    /// A function's static variables, or the compound literals of any other item.
    pub statics: Vec<Global>,
    /// The variables that a block declares with `extern`.
    pub externs: Vec<Global>,
}

struct Lowerer<'f, 'a> {
    file: &'f mut FileScope<'a>,
    item: ItemId,
    /// The function whose body is being lowered, with its return type.
    function: Option<(Name, Ty)>,
    names: Scopes<Entity>,
    tags: Scopes<Ty>,
    /// The words before an opening brace in this function, once they are needed.
    local_bodies: Option<FxHashSet<Name>>,
    code: Builder,
    flow: jump::Flow,
    /// The labels whose address is taken.
    taken_labels: FxHashSet<Name>,
    need: Need,
    notes: Notes,
    declared: Vec<Declared>,
    census: Census,
    /// The value of a `__LINE__` was needed.
    reads_line: bool,
    /// The current statement has a problem already.
    has_failed: bool,
    depth: usize,
}

impl<'f, 'a> Lowerer<'f, 'a> {
    fn new(file: &'f mut FileScope<'a>, item: ItemId) -> Self {
        Self {
            file,
            item,
            function: None,
            names: Scopes::default(),
            tags: Scopes::default(),
            local_bodies: None,
            code: Builder::default(),
            flow: jump::Flow::default(),
            taken_labels: FxHashSet::default(),
            need: Need::Code,
            notes: Notes::default(),
            declared: Vec::new(),
            census: Census::default(),
            reads_line: false,
            has_failed: false,
            depth: 0,
        }
    }

    fn key(&self, token: u32) -> Key {
        self.file.words.get(token as usize).map_or(Key::End, |word| word.key)
    }

    fn text(&self, token: u32) -> Name {
        self.file.words[token as usize].text
    }

    /// The text of a node's first token.
    fn name(&self, node: Node) -> Name {
        self.text(node.head().first)
    }

    fn in_system_header(&self, token: u32) -> bool {
        self.file.words[token as usize].in_system_header
    }

    fn lookup(&mut self, name: Name) -> Option<Entity> {
        self.names.get(name).or_else(|| self.file.lookup(name))
    }

    fn declare(&mut self, name: Name, entity: Entity) {
        if self.names.depth() == 0 {
            self.file.declare(name, entity);
        }
        self.names.declare(name, entity);
    }

    fn note_declaration(&mut self, token: u32, kind: DeclarationKind) {
        if !self.in_system_header(token) {
            self.notes.declarations.push((self.text(token), kind, token));
        }
    }

    fn emit(&mut self, op: Op, at: Tokens) -> Operand {
        Operand::Node(self.code.emit(op, at))
    }

    fn temporary(&mut self, ty: Ty) -> Term {
        let local = self.code.new_local(Local { name: None, ty: self.file.lower(ty) });
        Term::place(Operand::Local(local), ty.unqualified())
    }

    /// Marks code as skipped, and reports it unless its statement has a problem already.
    fn fail(&mut self, token: u32, message: impl Into<String>) -> Term {
        let message = message.into();
        self.emit(Op::Skipped { reason: message.as_str().into() }, Tokens::one(token));
        let is_first = !std::mem::replace(&mut self.has_failed, true);
        if is_first && self.notes.problems.len() <= limits::SYNTAX_ERRORS {
            self.notes.problems.push(Error { token, message });
        }
        Term::UNKNOWN
    }

    fn fail_at(&mut self, node: Node, message: impl Into<String>) -> Term {
        self.fail(node.head().first, message)
    }

    fn unreadable(&mut self, node: Node) -> Term {
        self.fail_at(node, "syntax error: this cannot be read as C")
    }

    /// Fails for operands of the wrong type. An unknown type has a cause of its own, which is
    /// not repeated: a statement gets one mark for it, and a function one problem.
    fn mismatch(&mut self, operands: &[Term], at: Tokens, message: &str) -> Term {
        if operands.iter().any(|operand| operand.is_unknown()) {
            if self.has_failed {
                return Term::UNKNOWN;
            }
            self.has_failed = !self.notes.problems.is_empty();
            return self.fail(at.first, "the type of this is unknown");
        }
        self.fail(at.first, message)
    }

    /// Runs one level of the recursion over the tree.
    fn nested(&mut self, node: Node, lower: impl FnOnce(&mut Self) -> Term) -> Term {
        if self.depth >= limits::CHAIN {
            return self.fail_at(node, format!("this chain is longer than {}", limits::CHAIN));
        }
        self.depth += 1;
        let result = limits::with_stack(|| lower(self));
        self.depth -= 1;
        result
    }

    fn scoped<T>(&mut self, lower: impl FnOnce(&mut Self) -> T) -> T {
        self.names.enter();
        self.tags.enter();
        let result = lower(self);
        self.tags.leave();
        self.names.leave();
        result
    }

    /// Lowers into a graph that is thrown away, but for the marks of skipped code.
    fn aside<T>(&mut self, need: Need, lower: impl FnOnce(&mut Self) -> T) -> T {
        let code = std::mem::take(&mut self.code);
        let inner_flow = self.flow.aside();
        let flow = std::mem::replace(&mut self.flow, inner_flow);
        let outer_need = std::mem::replace(&mut self.need, need);
        let declarations = self.notes.declarations.len();
        let result = lower(self);
        let inner = self.notes.declarations.split_off(declarations);
        let fields = inner.into_iter().filter(|it| matches!(it.1, DeclarationKind::Field { .. }));
        self.notes.declarations.extend(fields);
        (self.flow, self.need) = (flow, outer_need);
        let thrown = std::mem::replace(&mut self.code, code);
        let mut nodes = thrown.nodes.into_iter().zip(thrown.places);
        if let Some((op, at)) = nodes.find(|(op, _)| matches!(op, Op::Skipped { .. })) {
            self.emit(op, at);
        }
        result
    }

    /// The same for code that never runs, and so uses nothing.
    fn unevaluated<T>(&mut self, need: Need, lower: impl FnOnce(&mut Self) -> T) -> T {
        let (uses, statics) = (self.notes.uses.len(), self.notes.statics.len());
        let result = self.aside(need, lower);
        self.notes.uses.truncate(uses);
        self.notes.statics.truncate(statics);
        result
    }

    fn uncounted<T>(&mut self, lower: impl FnOnce(&mut Self) -> T) -> T {
        let census = self.census;
        let result = lower(self);
        self.census = census;
        result
    }

    /// Parses an expression or a type in parentheses, which the tree has left out.
    fn with_operand<T>(
        &mut self,
        tokens: Tokens,
        lower: impl FnOnce(&mut Self, Node) -> T,
    ) -> Option<T> {
        let class = |name| match self.names.get(name) {
            Some(Entity::Typedef(_)) => Class::Typedef,
            Some(_) => Class::Value,
            None => self.file.items.class(name, self.item),
        };
        match Normaliser::render(self.file.words, tokens, &class, Form::Operand) {
            Ok(text) => {
                let syntax = Syntax::parse(text);
                let operand = syntax.block().child(0).child(0).unparenthesised();
                Some(limits::with_stack(|| self.uncounted(|this| lower(this, operand))))
            }
            Err(error) => {
                self.fail(error.token, error.message);
                None
            }
        }
    }
}
