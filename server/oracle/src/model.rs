//! The part of C that generated programs use.
//!
//! Locals are declared at the top of their function, so a statement can move anywhere inside it.

use std::collections::BTreeSet;

/// Starts the type of a thread-local global, which is a scalar that starts at zero.
pub const THREAD_LOCAL: &str = "_Thread_local";

#[derive(Clone, Debug, Default)]
pub struct Program {
    pub globals: Vec<Variable>,
    pub functions: Vec<Function>,
}

#[derive(Clone, Debug)]
pub struct Variable {
    /// As it is printed before the name, such as `int ` or `void *`.
    pub ty: String,
    pub name: String,
    /// The lengths of an array, the outermost first.
    pub dimensions: Vec<u8>,
    /// Only for globals.
    pub initial: Option<Expr>,
}

#[derive(Clone, Debug)]
pub struct Function {
    pub result: String,
    pub name: String,
    pub parameters: Vec<Variable>,
    pub locals: Vec<Variable>,
    pub body: Block,
}

pub type Block = Vec<Statement>;

#[derive(Clone, Debug)]
pub struct Statement {
    /// Where it was read from.
    pub line: u32,
    pub kind: Kind,
    pub exprs: Vec<Expr>,
    pub blocks: Vec<Block>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Evaluate,
    /// A condition and two blocks.
    If,
    While,
    /// A start, a condition, a step and one block.
    For,
    Return,
    Break,
    Continue,
    /// Its expression is the label's name, as is that of `Label`.
    Goto,
    Label,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Expr {
    pub op: Op,
    pub operands: Vec<Expr>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Op {
    Number(i16),
    Name(String),
    SizeOf(String),
    /// A record's type and a member.
    OffsetOf(String, String),
    /// The elements of a global array.
    List,
    Cast(String),
    Not,
    Deref,
    AddressOf,
    /// A postfix `++` or `--`.
    Step(i16),
    Index,
    Dot(String),
    Arrow(String),
    Binary(&'static str),
    Conditional,
    Assign,
    Call(String),
    /// Calls its first operand.
    Invoke,
}

impl Expr {
    pub fn visit(&self, action: &mut impl FnMut(&Expr)) {
        action(self);
        self.operands.iter().for_each(|operand| operand.visit(action));
    }

    fn add_names(&self, names: &mut BTreeSet<String>) {
        if let Op::Name(name) | Op::Call(name) = &self.op
            && !names.contains(name)
        {
            names.insert(name.clone());
        }
    }

    fn visit_mut(&mut self, action: &mut impl FnMut(&mut Expr)) {
        action(self);
        self.operands.iter_mut().for_each(|operand| operand.visit_mut(action));
    }
}

/// Visits a block, then the blocks inside it.
fn visit_blocks(block: &mut Block, action: &mut impl FnMut(&mut Block)) {
    action(block);
    block
        .iter_mut()
        .flat_map(|statement| &mut statement.blocks)
        .for_each(|inner| visit_blocks(inner, action));
}

fn visit_exprs(block: &Block, action: &mut impl FnMut(&Expr)) {
    for statement in block {
        statement.exprs.iter().for_each(|expr| expr.visit(action));
        statement.blocks.iter().for_each(|inner| visit_exprs(inner, action));
    }
}

impl Function {
    pub fn each_block(&mut self, mut action: impl FnMut(&mut Block)) {
        visit_blocks(&mut self.body, &mut action);
    }

    pub fn each_expr(&self, mut action: impl FnMut(&Expr)) {
        visit_exprs(&self.body, &mut action);
    }

    pub fn each_expr_mut(&mut self, mut action: impl FnMut(&mut Expr)) {
        self.each_block(|block| {
            block
                .iter_mut()
                .flat_map(|statement| &mut statement.exprs)
                .for_each(|expr| expr.visit_mut(&mut action))
        });
    }

    pub fn statement_count(&mut self) -> usize {
        let mut count = 0;
        self.each_block(|block| count += block.len());
        count
    }

    /// Gives `edit` the block that holds the `nth` statement, and its index there.
    pub fn edit_statement(&mut self, nth: usize, edit: impl FnOnce(&mut Block, usize)) {
        let (mut before, mut edit) = (0, Some(edit));
        self.each_block(|block| {
            if let Some(edit) = edit.take_if(|_| nth < before + block.len()) {
                edit(block, nth - before);
            }
            before += block.len();
        });
    }

    fn names(&self) -> BTreeSet<String> {
        let mut names = BTreeSet::new();
        self.each_expr(|expr| expr.add_names(&mut names));
        names
    }
}

impl Program {
    pub fn append(&mut self, other: Program) {
        self.globals.extend(other.globals);
        self.functions.extend(other.functions);
    }

    /// The names of its globals and functions.
    pub fn names(&self) -> Vec<String> {
        let globals = self.globals.iter().map(|global| global.name.clone());
        globals.chain(self.functions.iter().map(|function| function.name.clone())).collect()
    }

    /// Renames the globals and functions for which `new_name` has an answer.
    pub fn rename(&mut self, new_name: impl Fn(&str) -> Option<String>) {
        let apply = |name: &mut String| {
            if let Some(new) = new_name(name) {
                *name = new;
            }
        };
        let mut in_expr = |expr: &mut Expr| {
            if let Op::Name(name) | Op::Call(name) = &mut expr.op {
                apply(name);
            }
        };
        for global in &mut self.globals {
            apply(&mut global.name);
            global.initial.iter_mut().for_each(|initial| initial.visit_mut(&mut in_expr));
        }
        for function in &mut self.functions {
            apply(&mut function.name);
            function
                .parameters
                .iter_mut()
                .chain(&mut function.locals)
                .for_each(|local| apply(&mut local.name));
            function.each_expr_mut(&mut in_expr);
        }
    }

    /// Drops what `main` does not lead to.
    pub fn prune(&mut self) {
        let mut used = BTreeSet::from(["main".to_owned()]);
        let mut pending = vec!["main".to_owned()];
        while let Some(name) = pending.pop() {
            let mut names = BTreeSet::new();
            if let Some(function) = self.functions.iter_mut().find(|it| it.name == name) {
                names = function.names();
                function.locals.retain(|local| names.contains(&local.name));
            } else if let Some(global) = self.globals.iter().find(|it| it.name == name) {
                global
                    .initial
                    .iter()
                    .for_each(|it| it.visit(&mut |expr| expr.add_names(&mut names)));
            }
            pending.extend(names.into_iter().filter(|name| used.insert(name.clone())));
        }
        self.functions.retain(|function| used.contains(&function.name));
        self.globals.retain(|global| used.contains(&global.name));
    }
}
