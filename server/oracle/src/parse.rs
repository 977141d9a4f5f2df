//! Reads the model's part of C: templates, and printed programs, whose lines the explorer needs.

use crate::model::{Block, Expr, Function, Kind, Op, Program, Statement, THREAD_LOCAL, Variable};
use anyhow::{Context, Result, ensure};

/// From the loosest binding to the tightest.
const BINARY: [&[&str]; 10] = [
    &["||"],
    &["&&"],
    &["|"],
    &["^"],
    &["&"],
    &["==", "!="],
    &["<", "<=", ">", ">="],
    &["<<"],
    &["+", "-"],
    &["*", "/", "%"],
];
const PAIRS: [&str; 10] = ["||", "&&", "==", "!=", "<=", ">=", "<<", "++", "--", "->"];
/// Lines that the printer writes for the C compiler alone.
const IGNORED: [&str; 4] = ["#", "//", "typedef ", "extern "];

pub fn parse(source: &str) -> Result<Program> {
    let mut parser = Parser { tokens: tokens(source), next: 0, locals: Vec::new() };
    let mut program = Program::default();
    while !parser.peek().is_empty() {
        parser
            .item(&mut program)
            .with_context(|| format!("at line {} of\n{source}", parser.line()))?;
    }
    Ok(program)
}

fn tokens(source: &str) -> Vec<(&str, u32)> {
    let mut tokens = Vec::new();
    for (text, line) in source.lines().zip(1..) {
        let mut rest = text.trim_start();
        let is_record = rest.starts_with("struct ") && rest.split(' ').nth(2) == Some("{");
        if is_record || IGNORED.iter().any(|start| rest.starts_with(start)) {
            continue;
        }
        while let Some(first) = rest.chars().next() {
            let length = match rest
                .find(|c: char| !c.is_ascii_alphanumeric() && c != '_')
                .unwrap_or(rest.len())
            {
                0 if PAIRS.iter().any(|pair| rest.starts_with(pair)) => 2,
                0 => first.len_utf8(),
                word => word,
            };
            tokens.push((&rest[..length], line));
            rest = rest[length..].trim_start();
        }
    }
    tokens
}

fn starts_type(token: &str) -> bool {
    matches!(token, "char" | "int" | "long" | "void" | "struct" | "atomic_int")
        || token.ends_with("_t")
}

fn node<const N: usize>(op: Op, operands: [Expr; N]) -> Expr {
    Expr { op, operands: operands.into() }
}

struct Parser<'a> {
    tokens: Vec<(&'a str, u32)>,
    next: usize,
    /// Those of the function being read.
    locals: Vec<Variable>,
}

impl<'a> Parser<'a> {
    fn peek(&self) -> &'a str {
        self.tokens.get(self.next).map_or("", |token| token.0)
    }

    fn line(&self) -> u32 {
        self.tokens.get(self.next).map_or(0, |token| token.1)
    }

    fn take(&mut self) -> &'a str {
        let token = self.peek();
        self.next += 1;
        token
    }

    fn eat(&mut self, token: &str) -> bool {
        let found = self.peek() == token;
        self.next += usize::from(found);
        found
    }

    fn expect(&mut self, token: &str) -> Result<()> {
        ensure!(self.eat(token), "expected `{token}`, found `{}`", self.peek());
        Ok(())
    }

    fn ty(&mut self) -> String {
        if self.eat(THREAD_LOCAL) {
            return format!("{THREAD_LOCAL} {}", self.ty());
        }
        let mut ty = if self.eat("struct") {
            format!("struct {} ", self.take())
        } else {
            format!("{} ", self.take())
        };
        while self.eat("*") {
            ty.push('*');
        }
        ty
    }

    fn variable(&mut self) -> Result<Variable> {
        let (ty, name) = (self.ty(), self.take().to_owned());
        let mut variable = Variable { ty, name, dimensions: Vec::new(), initial: None };
        while self.eat("[") {
            variable.dimensions.push(self.take().parse()?);
            self.expect("]")?;
        }
        if self.eat("=") {
            variable.initial = Some(match self.eat("{") {
                true => Expr { op: Op::List, operands: self.exprs_until("}")? },
                false => self.expr()?,
            });
        }
        Ok(variable)
    }

    fn item(&mut self, program: &mut Program) -> Result<()> {
        self.eat("static");
        let head = self.variable()?;
        if !self.eat("(") {
            program.globals.push(head);
            return self.expect(";");
        }
        let mut parameters = Vec::new();
        while !self.eat(")") {
            match self.variable()? {
                none if none.name == ")" => break,
                parameter => parameters.push(parameter),
            }
            self.eat(",");
        }
        if !self.eat(";") {
            let body = self.block()?;
            let locals = std::mem::take(&mut self.locals);
            program.functions.push(Function {
                result: head.ty,
                name: head.name,
                parameters,
                locals,
                body,
            });
        }
        Ok(())
    }

    fn block(&mut self) -> Result<Block> {
        if !self.eat("{") {
            return Ok(self.statement()?.into_iter().collect());
        }
        let mut block = Vec::new();
        while !self.eat("}") {
            block.extend(self.statement()?);
        }
        Ok(block)
    }

    /// An expression, or a declaration, of which only the assignment stays in place.
    fn simple(&mut self) -> Result<Option<Expr>> {
        if !starts_type(self.peek()) {
            return self.expr().map(Some);
        }
        let mut local = self.variable()?;
        let assignment = local
            .initial
            .take()
            .map(|value| node(Op::Assign, [node(Op::Name(local.name.clone()), []), value]));
        if self.locals.iter().all(|other| other.name != local.name) {
            self.locals.push(local);
        }
        Ok(assignment)
    }

    fn expr_until(&mut self, end: &str) -> Result<Expr> {
        let expr = self.expr()?;
        self.expect(end)?;
        Ok(expr)
    }

    fn statement(&mut self) -> Result<Option<Statement>> {
        let line = self.line();
        let (kind, exprs, blocks) = if self.eat(";") {
            return Ok(None);
        } else if self.eat("if") {
            self.expect("(")?;
            let (condition, then) = (self.expr_until(")")?, self.block()?);
            (
                Kind::If,
                vec![condition],
                vec![then, if self.eat("else") { self.block()? } else { Vec::new() }],
            )
        } else if self.eat("while") {
            self.expect("(")?;
            (Kind::While, vec![self.expr_until(")")?], vec![self.block()?])
        } else if self.eat("for") {
            self.expect("(")?;
            let start = self.simple()?.context("a loop needs a start")?;
            self.expect(";")?;
            (
                Kind::For,
                vec![start, self.expr_until(";")?, self.expr_until(")")?],
                vec![self.block()?],
            )
        } else if self.eat("return") {
            (Kind::Return, if self.eat(";") { vec![] } else { vec![self.expr_until(";")?] }, vec![])
        } else if self.eat("break") {
            self.expect(";")?;
            (Kind::Break, vec![], vec![])
        } else if self.eat("continue") {
            self.expect(";")?;
            (Kind::Continue, vec![], vec![])
        } else if self.eat("goto") {
            (Kind::Goto, vec![self.expr_until(";")?], vec![])
        } else if self.tokens.get(self.next + 1).is_some_and(|token| token.0 == ":") {
            (Kind::Label, vec![self.expr_until(":")?], vec![])
        } else {
            let expr = self.simple()?;
            self.expect(";")?;
            let Some(expr) = expr else { return Ok(None) };
            (Kind::Evaluate, vec![expr], vec![])
        };
        Ok(Some(Statement { line, kind, exprs, blocks }))
    }

    fn expr(&mut self) -> Result<Expr> {
        let left = self.binary(0)?;
        Ok(if self.eat("=") {
            node(Op::Assign, [left, self.expr()?])
        } else if self.eat("?") {
            node(Op::Conditional, [left, self.expr_until(":")?, self.expr()?])
        } else {
            left
        })
    }

    fn binary(&mut self, level: usize) -> Result<Expr> {
        let Some(operators) = BINARY.get(level) else { return self.prefix() };
        let mut left = self.binary(level + 1)?;
        while let Some(operator) = operators.iter().find(|operator| self.eat(operator)) {
            left = node(Op::Binary(operator), [left, self.binary(level + 1)?]);
        }
        Ok(left)
    }

    fn type_until_parenthesis(&mut self) -> Result<String> {
        let ty = self.ty();
        self.expect(")")?;
        Ok(ty.trim_end().to_owned())
    }

    fn prefix(&mut self) -> Result<Expr> {
        let atom = match self.take() {
            "!" => return Ok(node(Op::Not, [self.prefix()?])),
            "*" => return Ok(node(Op::Deref, [self.prefix()?])),
            "&" => return Ok(node(Op::AddressOf, [self.prefix()?])),
            "(" if starts_type(self.peek()) => {
                return Ok(node(Op::Cast(self.type_until_parenthesis()?), [self.prefix()?]));
            }
            "(" => self.expr_until(")")?,
            "sizeof" if self.eat("(") => node(Op::SizeOf(self.type_until_parenthesis()?), []),
            "offsetof" if self.eat("(") => {
                let record = self.ty().trim_end().to_owned();
                self.expect(",")?;
                let member = self.take().to_owned();
                self.expect(")")?;
                node(Op::OffsetOf(record, member), [])
            }
            word if word.starts_with(|c: char| c.is_ascii_alphabetic() || c == '_') => {
                self.name_or_call(word)?
            }
            number => node(
                Op::Number(number.parse().with_context(|| format!("unexpected `{number}`"))?),
                [],
            ),
        };
        self.postfix(atom)
    }

    fn name_or_call(&mut self, name: &str) -> Result<Expr> {
        if !self.eat("(") {
            return Ok(node(Op::Name(name.to_owned()), []));
        }
        Ok(Expr { op: Op::Call(name.to_owned()), operands: self.exprs_until(")")? })
    }

    fn exprs_until(&mut self, end: &str) -> Result<Vec<Expr>> {
        let mut exprs = Vec::new();
        while !self.eat(end) {
            exprs.push(self.expr()?);
            self.eat(",");
        }
        Ok(exprs)
    }

    fn postfix(&mut self, mut expr: Expr) -> Result<Expr> {
        loop {
            expr = match self.take() {
                "[" => node(Op::Index, [expr, self.expr_until("]")?]),
                "(" => {
                    Expr { op: Op::Invoke, operands: [vec![expr], self.exprs_until(")")?].concat() }
                }
                "." => node(Op::Dot(self.take().to_owned()), [expr]),
                "->" => node(Op::Arrow(self.take().to_owned()), [expr]),
                "++" => node(Op::Step(1), [expr]),
                "--" => node(Op::Step(-1), [expr]),
                _ => {
                    self.next -= 1;
                    return Ok(expr);
                }
            };
        }
    }
}
