//! Functions whose bodies the explorer runs and racelens never sees: outside code, and the
//! functions of libc that call back or pass pointers on.

use crate::model::{Function, Op, Program};
use crate::parse::parse;
use std::sync::LazyLock;

static LIBRARY: LazyLock<Program> = LazyLock::new(|| {
    let mut library =
        parse(include_str!("../templates/library.txt")).expect("the library is valid");
    for function in &mut library.functions {
        function.each_block(|block| block.iter_mut().for_each(|statement| statement.line = 0));
    }
    library
});

/// Those that a program may call, and that no header declares.
pub fn undeclared_functions() -> impl Iterator<Item = &'static Function> {
    LIBRARY.functions.iter().filter(|function| function.name.starts_with("outside_"))
}

/// The program with the part of the library that it needs.
pub fn linked_with(mut program: Program) -> Program {
    let mut is_needed = false;
    for function in &program.functions {
        function.each_expr(|expr| {
            let Op::Call(name) = &expr.op else { return };
            is_needed |= LIBRARY.functions.iter().any(|it| it.name == *name);
        });
    }
    if is_needed {
        program.append(LIBRARY.clone());
        program.prune();
    }
    program
}
