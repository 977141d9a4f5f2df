//! Prints a program as C, with a line per statement.

use crate::model::{Block, Expr, Function, Kind, NODE_MEMBERS, Op, Program, Variable};
use std::fmt::{Display, Formatter, Result};

/// Each header with a sign that the program needs it.
const HEADERS: [(&str, &[&str]); 8] = [
    ("assert.h", &["assert("]),
    ("pthread.h", &[""]),
    ("semaphore.h", &["sem_"]),
    ("stdatomic.h", &["atomic_"]),
    ("stdio.h", &["putchar("]),
    ("stdlib.h", &["calloc(", "abort(", "atexit("]),
    ("threads.h", &["thrd_", "mtx_", "cnd_", "once_flag"]),
    ("time.h", &["timespec"]),
];

pub fn print(program: &Program) -> String {
    let code = program.to_string();
    let mut source = String::new();
    for (header, signs) in HEADERS {
        if signs.iter().any(|sign| code.contains(sign)) {
            source += &format!("#include <{header}>\n");
        }
    }
    let members: String = NODE_MEMBERS.iter().map(|(ty, name)| format!("{ty}{name}; ")).collect();
    for (sign, declaration) in [
        ("choose(", "extern int choose(void);"),
        ("routine_t", "typedef void *(*routine_t)(void *);"),
        ("action_t", "typedef void (*action_t)(void);"),
        ("struct node", &format!("struct node {{ {members}}};")),
    ] {
        if code.contains(sign) {
            source += &format!("{declaration}\n");
        }
    }
    source + "\n" + &code
}

impl Display for Program {
    fn fmt(&self, out: &mut Formatter) -> Result {
        for global in &self.globals {
            writeln!(out, "{global};")?;
        }
        for function in self.functions.iter().filter(|function| function.name != "main") {
            writeln!(out, "{};", signature(function))?;
        }
        for function in &self.functions {
            writeln!(out, "\n{} {{", signature(function))?;
            for local in &function.locals {
                writeln!(out, "    {local};")?;
            }
            write_block(out, &function.body, 1)?;
            if function.result == "void *" {
                writeln!(out, "    return NULL;")?;
            }
            writeln!(out, "}}")?;
        }
        Ok(())
    }
}

fn list<T: Display>(items: &[T], separator: &str) -> String {
    items.iter().map(T::to_string).collect::<Vec<_>>().join(separator)
}

fn signature(function: &Function) -> String {
    if function.name == "main" {
        return "int main(void)".to_owned();
    }
    let parameters = if function.parameters.is_empty() {
        "void".to_owned()
    } else {
        list(&function.parameters, ", ")
    };
    format!("static {}{}({parameters})", function.result, function.name)
}

fn write_block(out: &mut Formatter, block: &Block, depth: usize) -> Result {
    let indent = "    ".repeat(depth);
    for statement in block {
        let exprs = list(&statement.exprs, "; ");
        match statement.kind {
            Kind::Evaluate => writeln!(out, "{indent}{exprs};"),
            Kind::Return => writeln!(out, "{indent}{};", format!("return {exprs}").trim_end()),
            Kind::If => writeln!(out, "{indent}if ({exprs}) {{"),
            Kind::While => writeln!(out, "{indent}while ({exprs}) {{"),
            Kind::For => writeln!(out, "{indent}for ({exprs}) {{"),
        }?;
        if let Some((first, others)) = statement.blocks.split_first() {
            write_block(out, first, depth + 1)?;
            for otherwise in others.iter().filter(|block| !block.is_empty()) {
                writeln!(out, "{indent}}} else {{")?;
                write_block(out, otherwise, depth + 1)?;
            }
            writeln!(out, "{indent}}}")?;
        }
    }
    Ok(())
}

impl Display for Variable {
    fn fmt(&self, out: &mut Formatter) -> Result {
        write!(out, "{}{}", self.ty, self.name)?;
        if let Some(length) = self.length {
            write!(out, "[{length}]")?;
        }
        self.initial.iter().try_for_each(|initial| write!(out, " = {initial}"))
    }
}

#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Binding {
    Infix,
    Prefix,
    Postfix,
}

impl Expr {
    fn binding(&self) -> Binding {
        match self.op {
            Op::Binary(_) | Op::Conditional | Op::Assign => Binding::Infix,
            Op::Cast(_) | Op::Not | Op::Deref | Op::AddressOf => Binding::Prefix,
            _ => Binding::Postfix,
        }
    }
}

impl Display for Expr {
    fn fmt(&self, out: &mut Formatter) -> Result {
        let operand = |index: usize| match &self.operands[index] {
            loose if loose.binding() == Binding::Infix || loose.binding() < self.binding() => {
                format!("({loose})")
            }
            tight => tight.to_string(),
        };
        match &self.op {
            Op::Number(number) => write!(out, "{number}"),
            Op::Name(name) => write!(out, "{name}"),
            Op::SizeOf(ty) => write!(out, "sizeof({ty})"),
            Op::Cast(ty) => write!(out, "({ty}){}", operand(0)),
            Op::Not => write!(out, "!{}", operand(0)),
            Op::Deref => write!(out, "*{}", operand(0)),
            Op::AddressOf => write!(out, "&{}", operand(0)),
            Op::Step(by) => write!(out, "{}{}", operand(0), if *by > 0 { "++" } else { "--" }),
            Op::Index => write!(out, "{}[{}]", operand(0), self.operands[1]),
            Op::Dot(member) => write!(out, "{}.{member}", operand(0)),
            Op::Arrow(member) => write!(out, "{}->{member}", operand(0)),
            Op::Binary(operator) => write!(out, "{} {operator} {}", operand(0), operand(1)),
            Op::Conditional => write!(out, "{} ? {} : {}", operand(0), operand(1), operand(2)),
            Op::Assign => write!(out, "{}", list(&self.operands, " = ")),
            Op::Call(name) => write!(out, "{name}({})", list(&self.operands, ", ")),
        }
    }
}
