//! Prints a program as C, with a line per statement.

use crate::library;
use crate::model::{Block, Expr, Function, Kind, Op, Program, Variable};
use crate::types::RECORDS;
use std::fmt::{Display, Formatter, Result};

/// Each header with a sign that the program needs it.
const HEADERS: [(&str, &[&str]); 12] = [
    ("assert.h", &["assert("]),
    ("pthread.h", &[""]),
    ("semaphore.h", &["sem_"]),
    ("stdatomic.h", &["atomic_"]),
    ("stddef.h", &["offsetof("]),
    ("stdint.h", &["uintptr_t"]),
    ("stdio.h", &["putchar("]),
    ("stdlib.h", &["alloc(", "free(", "abort(", "atexit(", "qsort(", "bsearch("]),
    ("string.h", &["memset(", "memcpy(", "memmove("]),
    ("threads.h", &["thrd_", "mtx_", "cnd_", "once_flag"]),
    ("time.h", &["timespec"]),
    ("unistd.h", &["pipe(", "read(", "write("]),
];

/// Each with the name that it defines.
const TYPEDEFS: [(&str, &str); 6] = [
    ("routine_t", "void *(*routine_t)(void *)"),
    ("action_t", "void (*action_t)(void)"),
    ("callback_t", "void (*callback_t)(void *)"),
    ("compare_t", "int (*compare_t)(const void *, const void *)"),
    ("constant_t", "const void *constant_t"),
    ("atomic_node_t", "struct node *_Atomic atomic_node_t"),
];

pub fn print(program: &Program) -> String {
    preamble(program) + &Part { program, owns: None }.to_string()
}

/// The program as `count` files. `file_of` says which one defines a name.
///
/// What another file defines is left blank, so each statement is on the line that [`print`] gives it.
pub fn print_files(
    program: &Program,
    count: usize,
    file_of: impl Fn(&str) -> usize,
) -> Vec<String> {
    let preamble = preamble(program);
    let file = |index| {
        let owns = |name: &str| file_of(name) == index;
        format!("{preamble}{}", Part { program, owns: Some(&owns) })
    };
    (0..count).map(file).collect()
}

/// The headers and declarations that the program needs.
fn preamble(program: &Program) -> String {
    let code = Part { program, owns: None }.to_string();
    let mut declarations = String::new();
    // Each declaration needs only those before it, so they are chosen from the last.
    let mut declare = |sign: &str, declaration: &dyn Fn() -> String| {
        if code.contains(sign) || declarations.contains(sign) {
            declarations.insert_str(0, &format!("{};\n", declaration()));
        }
    };
    declare("choose(", &|| "extern int choose(void)".to_owned());
    for function in library::undeclared_functions() {
        declare(&function.name, &|| format!("extern {}", signature(function)));
    }
    for (record, members) in RECORDS.iter().rev() {
        let members = || members.iter().map(|member| format!("{member}; ")).collect::<String>();
        declare(record, &|| format!("{record} {{ {}}}", members()));
    }
    for (name, declarator) in TYPEDEFS {
        declare(name, &|| format!("typedef {declarator}"));
    }
    let mut includes = String::new();
    for (header, signs) in HEADERS {
        if signs.iter().any(|sign| code.contains(sign) || declarations.contains(sign)) {
            includes += &format!("#include <{header}>\n");
        }
    }
    includes + &declarations + "\n"
}

/// What one file holds of a program.
struct Part<'a> {
    program: &'a Program,
    /// Whether it defines a name. `None` if it is the only file.
    owns: Option<&'a dyn Fn(&str) -> bool>,
}

impl Display for Part<'_> {
    fn fmt(&self, out: &mut Formatter) -> Result {
        let Program { globals, functions } = self.program;
        let owns = |name| self.owns.is_none_or(|owns| owns(name));
        let linkage = |name| if self.owns.is_none() && name != "main" { "static " } else { "" };
        for function in functions.iter().filter(|function| function.name != "main") {
            writeln!(out, "{}{};", linkage(&*function.name), signature(function))?;
        }
        let mut globals: Vec<_> = globals.iter().collect();
        // An initial value may hold the address of another global.
        globals.sort_by_key(|it| it.initial.as_ref().is_some_and(|it| !it.operands.is_empty()));
        for global in globals {
            match owns(&global.name) {
                true => writeln!(out, "{global};")?,
                false => writeln!(out, "extern {};", Variable { initial: None, ..global.clone() })?,
            }
        }
        for function in functions {
            match owns(&function.name) {
                true => write!(out, "\n{}{function}", linkage(&*function.name))?,
                false => write!(out, "{}", "\n".repeat(1 + function.to_string().lines().count()))?,
            }
        }
        Ok(())
    }
}

impl Display for Function {
    fn fmt(&self, out: &mut Formatter) -> Result {
        writeln!(out, "{} {{", signature(self))?;
        for local in &self.locals {
            writeln!(out, "    {local};")?;
        }
        write_block(out, &self.body, 1)?;
        if self.result == "void *" {
            writeln!(out, "    return NULL;")?;
        }
        writeln!(out, "}}")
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
    format!("{}{}({parameters})", function.result, function.name)
}

fn write_block(out: &mut Formatter, block: &Block, depth: usize) -> Result {
    let indent = "    ".repeat(depth);
    for statement in block {
        let exprs = list(&statement.exprs, "; ");
        match statement.kind {
            Kind::Evaluate => writeln!(out, "{indent}{exprs};"),
            Kind::Return => writeln!(out, "{indent}{};", format!("return {exprs}").trim_end()),
            Kind::Break => writeln!(out, "{indent}break;"),
            Kind::Continue => writeln!(out, "{indent}continue;"),
            Kind::Goto => writeln!(out, "{indent}goto {exprs};"),
            Kind::Label => writeln!(out, "{exprs}:;"),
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
        for length in &self.dimensions {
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
            Op::OffsetOf(record, member) => write!(out, "offsetof({record}, {member})"),
            Op::List => write!(out, "{{{}}}", list(&self.operands, ", ")),
            Op::Invoke => write!(out, "{}({})", operand(0), list(&self.operands[1..], ", ")),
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
