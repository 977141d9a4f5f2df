//! The records of generated programs, and as much of C's types as the explorer needs: sizes and
//! offsets, in cells that each hold one scalar.

use crate::model::{Expr, Function, Op, Program, THREAD_LOCAL, Variable};
use crate::parse::parse;
use std::sync::LazyLock;

/// Each type with its members. No two members share a name.
pub static RECORDS: LazyLock<Vec<(&str, Vec<Variable>)>> = LazyLock::new(|| {
    let lines = include_str!("../templates/records.txt").lines();
    let records = lines.filter_map(|line| line.strip_suffix(" };")?.split_once(" { "));
    records.map(|(ty, members)| (ty, parse(members).expect("records are valid").globals)).collect()
});

/// A member's offset and type.
pub fn member_named(name: &str) -> Option<(u8, Type<'static>)> {
    RECORDS.iter().find_map(|(_, members)| {
        let index = members.iter().position(|member| member.name == name)?;
        Some((size_of_all(&members[..index]), Type::of(&members[index])))
    })
}

fn size_of_all(members: &[Variable]) -> u8 {
    members.iter().map(|member| Type::of(member).size()).sum()
}

/// An array of pointers to `base`, where there may be no dimension and no star.
#[derive(Clone, Copy, Debug)]
pub struct Type<'a> {
    base: &'a str,
    stars: usize,
    dimensions: &'a [u8],
}

impl<'a> Type<'a> {
    pub fn named(text: &'a str) -> Self {
        let base = text.trim_start_matches(THREAD_LOCAL).trim_matches(['*', ' ']);
        Type { base, stars: text.matches('*').count(), dimensions: &[] }
    }

    pub fn of(variable: &'a Variable) -> Self {
        Type { dimensions: &variable.dimensions, ..Type::named(&variable.ty) }
    }

    /// Whatever the platform gives counts as `int`.
    pub fn of_expr(expr: &'a Expr, function: &'a Function, program: &'a Program) -> Self {
        let operand = |index: usize| Type::of_expr(&expr.operands[index], function, program);
        let found = match &expr.op {
            Op::Name(name) => {
                let locals = function.parameters.iter().chain(&function.locals);
                locals.chain(&program.globals).find(|it| it.name == *name).map(Type::of)
            }
            Op::Call(name) => {
                let callee = program.functions.iter().find(|it| it.name == *name);
                callee.map(|callee| Type::named(&callee.result))
            }
            Op::Cast(ty) => Some(Type::named(ty)),
            Op::Dot(member) | Op::Arrow(member) => member_named(member).map(|(_, ty)| ty),
            Op::Deref | Op::Index => operand(0).pointee(),
            Op::AddressOf => Some(operand(0)).map(|it| Type { stars: it.stars + 1, ..it }),
            Op::Step(_) | Op::Assign => Some(operand(0)),
            Op::Binary("+" | "-") => Some(operand(0).decayed()),
            Op::Conditional => Some(operand(1).decayed()),
            _ => None,
        };
        found.unwrap_or(Type::named("int"))
    }

    fn decayed(self) -> Self {
        match self.dimensions {
            [_] => Type { stars: self.stars + 1, dimensions: &[], ..self },
            _ => self,
        }
    }

    /// What a pointer points to, or what an array holds.
    pub fn pointee(self) -> Option<Self> {
        match self.dimensions {
            [_, dimensions @ ..] => Some(Type { dimensions, ..self }),
            [] => Some(Type { stars: self.stars.checked_sub(1)?, ..self }),
        }
    }

    /// `None` unless it is an array.
    pub fn length(self) -> Option<u8> {
        self.dimensions.first().copied()
    }

    pub fn is_char(self) -> bool {
        self.base == "char" && self.stars == 0
    }

    fn members(self) -> Option<&'static [Variable]> {
        let record = RECORDS.iter().find(|(name, _)| self.stars == 0 && *name == self.base);
        record.map(|(_, members)| &members[..])
    }

    pub fn is_aggregate(self) -> bool {
        self.length().is_some() || self.members().is_some()
    }

    pub fn size(self) -> u8 {
        self.dimensions.iter().product::<u8>() * self.members().map_or(1, size_of_all)
    }
}
