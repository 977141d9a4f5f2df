//! Turns a program into code for a stack machine, in which each access is a step of its own.

use super::memory::{Memory, Storage, Value};
use super::primitives::{ACQUIRE, BUSY, Primitive, RELAXED, RELEASE, SEQUENTIAL, SERIAL};
use super::{Rejection, Step, require};
use crate::model::{Block, Expr, Function, Kind, Op, Program, THREAD_LOCAL, Variable};
use crate::types::{Type, member_named};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Instruction {
    Push(Value),
    /// Pushes the value that lies so far below the top.
    Copy(usize),
    Pop,
    GetLocal(usize),
    /// Leaves the value on the stack, as `Store` does.
    SetLocal(usize),
    Load,
    Store,
    /// Turns a pointer to a global into one to this thread's copy of it.
    OwnCopy,
    /// Adds an index to a pointer. `length` is that of the array, if it is indexed directly.
    Element {
        stride: i16,
        length: Option<u8>,
    },
    /// Adds an `offsetof` to a pointer, with this sign.
    Displace(i8),
    Member {
        offset: u8,
        size: u8,
    },
    /// Turns a pointer and a size into that many values and the size.
    ReadBlock,
    /// Does the same for a zero and a size.
    Zeroes,
    /// Stores what those two leave through the pointer below it.
    WriteBlock,
    Binary(&'static str),
    Jump(usize),
    JumpUnless(usize),
    /// Calls the function on top of the stack.
    Call,
    Return,
    /// With what the new cells hold.
    Allocate(Value),
    Reallocate,
    Free,
    Assert,
    Abort,
    ExitThread,
    Primitive(Primitive),
}

pub struct Routine {
    pub entry: usize,
    pub parameters: usize,
    /// For each local, its size if it lives in memory. Its slot then points to it.
    pub locals: Vec<Option<u8>>,
}

#[derive(Default)]
pub struct Code {
    /// Each with its line.
    pub instructions: Vec<(Instruction, u32)>,
    pub routines: Vec<Routine>,
    pub main: u8,
    pub memory: Memory,
    /// Whether some atomic operation is less than sequentially consistent.
    pub has_weak_order: bool,
    pub has_free: bool,
    /// Without it, cancellation points need no step of their own.
    pub has_cancellation: bool,
}

pub const UNKNOWN: Rejection = Rejection::Undefined("an unknown name");

pub fn compile(program: &Program) -> Step<Code> {
    let main =
        program.functions.iter().position(|function| function.name == "main").ok_or(UNKNOWN)?;
    let mut code = Code { main: main as u8, ..Code::default() };
    for function in &program.functions {
        function.each_expr(|expr| {
            let (Op::Call(name) | Op::Name(name)) = &expr.op else { return };
            code.has_cancellation |= name == "pthread_cancel";
            code.has_free |= name == "free";
            code.has_weak_order |= memory_order(name).is_some_and(|order| order != SEQUENTIAL);
        });
    }
    let globals = allocate_globals(program, &mut code.memory)?;
    for function in &program.functions {
        let locals = function
            .locals
            .iter()
            .map(|local| lives_in_memory(function, local).then(|| Type::of(local).size()));
        let routine = Routine {
            entry: code.instructions.len(),
            parameters: function.parameters.len(),
            locals: locals.collect(),
        };
        let mut compiler = Compiler {
            program,
            globals: &globals,
            function,
            routine: &routine,
            code: &mut code,
            line: 0,
            loops: Vec::new(),
            labels: Vec::new(),
            gotos: Vec::new(),
        };
        compiler.block(&function.body)?;
        compiler.resolve_gotos()?;
        compiler.emit([Instruction::Push(Value::Uninitialised), Instruction::Return]);
        code.routines.push(routine);
    }
    Ok(code)
}

pub fn function_named(program: &Program, name: &str) -> Option<Value> {
    let index = program.functions.iter().position(|function| function.name == name)?;
    Some(Value::Function(index as u8))
}

fn offset_of(member: &str) -> Step<Value> {
    Ok(Value::Offset(member_named(member).ok_or(UNKNOWN)?.0))
}

/// Returns a pointer to each global.
fn allocate_globals(program: &Program, memory: &mut Memory) -> Step<Vec<Value>> {
    let allocate =
        |global| memory.allocate(Type::of(global).size(), Storage::Static, Value::Int(0));
    let globals: Vec<_> = program.globals.iter().map(allocate).collect::<Step<_>>()?;
    let evaluate = |expr: &Expr| match (&expr.op, expr.operands.first().map(|inner| &inner.op)) {
        (Op::Number(number), _) => Ok(Value::Int(*number)),
        (Op::OffsetOf(_, member), _) => offset_of(member),
        (Op::Name(name), _) => function_named(program, name).map_or_else(|| constant(name), Ok),
        (Op::AddressOf, Some(Op::Name(name))) => {
            Ok(globals[program.globals.iter().position(|it| it.name == *name).ok_or(UNKNOWN)?])
        }
        _ => Err(UNKNOWN),
    };
    for (global, pointer) in program.globals.iter().zip(&globals) {
        let exprs = match &global.initial {
            None => continue,
            Some(Expr { op: Op::List, operands }) => &operands[..],
            Some(expr) => std::slice::from_ref(expr),
        };
        memory.write(*pointer, &exprs.iter().map(evaluate).collect::<Step<Vec<_>>>()?)?;
    }
    Ok(globals)
}

fn memory_order(name: &str) -> Option<Value> {
    let order = name.strip_prefix("memory_order_").or(name.strip_prefix("__ATOMIC_"))?;
    Some(match &*order.to_ascii_lowercase() {
        "relaxed" => RELAXED,
        "acquire" => ACQUIRE,
        "release" => RELEASE,
        _ => SEQUENTIAL,
    })
}

fn constant(name: &str) -> Step<Value> {
    Ok(match name {
        "PTHREAD_MUTEX_INITIALIZER" | "PTHREAD_RWLOCK_INITIALIZER" => Value::FREE_LOCK,
        "NULL"
        | "ONCE_FLAG_INIT"
        | "mtx_plain"
        | "thrd_success"
        | "PTHREAD_ONCE_INIT"
        | "PTHREAD_COND_INITIALIZER"
        | "PTHREAD_MUTEX_NORMAL" => Value::Int(0),
        "PTHREAD_MUTEX_RECURSIVE" | "mtx_recursive" => Value::Int(1),
        "PTHREAD_BARRIER_SERIAL_THREAD" => SERIAL,
        "EBUSY" => BUSY,
        _ => memory_order(name).ok_or(UNKNOWN)?,
    })
}

fn lives_in_memory(function: &Function, local: &Variable) -> bool {
    let mut found = Type::of(local).is_aggregate();
    function.each_expr(|expr| {
        found |= expr.op == Op::AddressOf
            && matches!(&expr.operands[0].op, Op::Name(name) if *name == local.name);
    });
    found
}

pub enum Place {
    Slot(usize),
    /// Its address is on the stack.
    Memory,
    Array,
}

pub struct Compiler<'a> {
    pub program: &'a Program,
    globals: &'a [Value],
    function: &'a Function,
    routine: &'a Routine,
    pub code: &'a mut Code,
    line: u32,
    /// For each open loop, where its `break` and `continue` statements are.
    loops: Vec<Vec<(Kind, usize)>>,
    labels: Vec<(&'a Expr, usize)>,
    gotos: Vec<(&'a Expr, usize)>,
}

impl<'a> Compiler<'a> {
    pub fn emit<const N: usize>(&mut self, instructions: [Instruction; N]) {
        self.code.instructions.extend(instructions.map(|instruction| (instruction, self.line)));
    }

    /// Branches on the top of the stack.
    pub fn branch(
        &mut self,
        then: impl FnOnce(&mut Self) -> Step<()>,
        otherwise: impl FnOnce(&mut Self) -> Step<()>,
    ) -> Step<()> {
        let test = self.code.instructions.len();
        self.emit([Instruction::Abort]);
        then(self)?;
        let skip = self.code.instructions.len();
        self.emit([Instruction::Abort]);
        otherwise(self)?;
        self.code.instructions[test].0 = Instruction::JumpUnless(skip + 1);
        self.code.instructions[skip].0 = Instruction::Jump(self.code.instructions.len());
        Ok(())
    }

    pub fn number(&mut self, number: i16) -> Step<()> {
        self.emit([Instruction::Push(Value::Int(number))]);
        Ok(())
    }

    fn effect(&mut self, expr: &'a Expr) -> Step<()> {
        self.value(expr)?;
        self.emit([Instruction::Pop]);
        Ok(())
    }

    fn block(&mut self, block: &'a Block) -> Step<()> {
        for statement in block {
            self.line = statement.line;
            let (exprs, blocks) = (&statement.exprs, &statement.blocks);
            match statement.kind {
                Kind::Evaluate => self.effect(&exprs[0])?,
                Kind::If => {
                    self.value(&exprs[0])?;
                    self.branch(|this| this.block(&blocks[0]), |this| this.block(&blocks[1]))?;
                }
                Kind::While => self.repeat(&exprs[0], &blocks[0], None)?,
                Kind::For => {
                    self.effect(&exprs[0])?;
                    self.repeat(&exprs[1], &blocks[0], Some(&exprs[2]))?;
                }
                Kind::Return => {
                    match exprs.first() {
                        Some(result) => self.value(result)?,
                        None => self.number(0)?,
                    }
                    self.emit([Instruction::Return]);
                }
                Kind::Break | Kind::Continue => {
                    let jumps =
                        self.loops.last_mut().ok_or(Rejection::Undefined("not in a loop"))?;
                    jumps.push((statement.kind, self.code.instructions.len()));
                    self.emit([Instruction::Abort]);
                }
                Kind::Goto => {
                    self.gotos.push((&exprs[0], self.code.instructions.len()));
                    self.emit([Instruction::Abort]);
                }
                Kind::Label => {
                    require(self.labels.iter().all(|(it, _)| **it != exprs[0]), "a label twice")?;
                    self.labels.push((&exprs[0], self.code.instructions.len()));
                }
            }
        }
        Ok(())
    }

    fn repeat(&mut self, condition: &'a Expr, body: &'a Block, step: Option<&'a Expr>) -> Step<()> {
        let (top, line) = (self.code.instructions.len(), self.line);
        self.value(condition)?;
        self.loops.push(Vec::new());
        let mut next_round = 0;
        let round = |this: &mut Self| {
            this.block(body)?;
            (this.line, next_round) = (line, this.code.instructions.len());
            step.map_or(Ok(()), |step| this.effect(step))?;
            this.emit([Instruction::Jump(top)]);
            Ok(())
        };
        self.branch(round, |_| Ok(()))?;
        for (kind, at) in self.loops.pop().into_iter().flatten() {
            let target =
                if kind == Kind::Break { self.code.instructions.len() } else { next_round };
            self.code.instructions[at].0 = Instruction::Jump(target);
        }
        Ok(())
    }

    fn resolve_gotos(&mut self) -> Step<()> {
        for (name, at) in &self.gotos {
            let (_, target) = self.labels.iter().find(|(label, _)| label == name).ok_or(UNKNOWN)?;
            self.code.instructions[*at].0 = Instruction::Jump(*target);
        }
        Ok(())
    }

    fn type_of(&self, expr: &'a Expr) -> Type<'a> {
        Type::of_expr(expr, self.function, self.program)
    }

    /// Adds the top of the stack to the value of type `ty` below it, or subtracts it.
    fn add(&mut self, ty: Type, sign: i8) {
        self.emit([match ty.pointee() {
            None => Instruction::Binary(if sign > 0 { "+" } else { "-" }),
            Some(pointee) if pointee.is_char() => Instruction::Displace(sign),
            Some(pointee) => Instruction::Element {
                stride: i16::from(sign) * i16::from(pointee.size()),
                length: None,
            },
        }]);
    }

    pub fn variable(&mut self, name: &str) -> Option<Place> {
        let function = self.function;
        let mut locals = function.parameters.iter().chain(&function.locals).enumerate();
        let variable = if let Some((slot, local)) = locals.find(|(_, local)| local.name == name) {
            if slot
                .checked_sub(self.routine.parameters)
                .is_none_or(|index| self.routine.locals[index].is_none())
            {
                return Some(Place::Slot(slot));
            }
            self.emit([Instruction::GetLocal(slot)]);
            local
        } else {
            let index = self.program.globals.iter().position(|global| global.name == name)?;
            self.emit([Instruction::Push(self.globals[index])]);
            if self.program.globals[index].ty.starts_with(THREAD_LOCAL) {
                self.emit([Instruction::OwnCopy]);
            }
            &self.program.globals[index]
        };
        Some(if variable.dimensions.is_empty() { Place::Memory } else { Place::Array })
    }

    fn place(&mut self, expr: &'a Expr) -> Step<Place> {
        match &expr.op {
            Op::Name(name) => return self.variable(name).ok_or(UNKNOWN),
            Op::Deref => self.value(&expr.operands[0])?,
            Op::Index => {
                self.values(&expr.operands)?;
                let (stride, array) = (self.type_of(expr).size(), self.type_of(&expr.operands[0]));
                self.emit([Instruction::Element { stride: stride.into(), length: array.length() }]);
            }
            Op::Dot(member) | Op::Arrow(member) => {
                match expr.op {
                    Op::Dot(_) => self.address(&expr.operands[0])?,
                    _ => self.value(&expr.operands[0])?,
                }
                let (offset, ty) = member_named(member).ok_or(UNKNOWN)?;
                self.emit([Instruction::Member { offset, size: ty.size() }]);
            }
            _ => return Err(Rejection::Undefined("not an lvalue")),
        }
        Ok(if self.type_of(expr).length().is_some() { Place::Array } else { Place::Memory })
    }

    fn address(&mut self, expr: &'a Expr) -> Step<()> {
        match self.place(expr)? {
            Place::Slot(_) => Err(Rejection::Undefined("the address of a parameter")),
            Place::Memory | Place::Array => Ok(()),
        }
    }

    pub fn read(&mut self, place: &Place) {
        match place {
            Place::Slot(slot) => self.emit([Instruction::GetLocal(*slot)]),
            Place::Memory => self.emit([Instruction::Load]),
            Place::Array => {}
        }
    }

    fn write(&mut self, place: &Place) {
        self.emit([if let Place::Slot(slot) = place {
            Instruction::SetLocal(*slot)
        } else {
            Instruction::Store
        }]);
    }

    pub fn values(&mut self, exprs: &'a [Expr]) -> Step<()> {
        exprs.iter().try_for_each(|expr| self.value(expr))
    }

    fn truth(&mut self, expr: &'a Expr) -> Step<()> {
        self.value(expr)?;
        self.branch(|this| this.number(1), |this| this.number(0))
    }

    pub fn value(&mut self, expr: &'a Expr) -> Step<()> {
        use Instruction::{Binary, Push};
        let operands = &expr.operands;
        match &expr.op {
            Op::Number(number) => self.number(*number)?,
            Op::SizeOf(ty) => self.number(Type::named(ty).size().into())?,
            Op::OffsetOf(_, member) => self.emit([Push(offset_of(member)?)]),
            Op::List => return Err(UNKNOWN),
            Op::Name(name) => match self.variable(name) {
                Some(place) => self.read(&place),
                None => {
                    let value =
                        function_named(self.program, name).map_or_else(|| constant(name), Ok)?;
                    self.emit([Push(value)]);
                }
            },
            Op::Deref | Op::Index | Op::Dot(_) | Op::Arrow(_) => {
                let place = self.place(expr)?;
                self.read(&place);
            }
            Op::Cast(_) => self.value(&operands[0])?,
            Op::AddressOf => self.address(&operands[0])?,
            Op::Not => {
                self.value(&operands[0])?;
                self.branch(|this| this.number(0), |this| this.number(1))?;
            }
            Op::Step(by) => {
                let place = self.place(&operands[0])?;
                if matches!(place, Place::Memory) {
                    self.emit([Instruction::Copy(0)]);
                }
                let (ty, sign) = (self.type_of(expr), by.signum() as i8);
                self.read(&place);
                self.number(1)?;
                self.add(ty, sign);
                self.write(&place);
                self.number(1)?;
                self.add(ty, -sign);
            }
            Op::Binary(operator @ ("+" | "-")) => {
                self.values(operands)?;
                self.add(self.type_of(&operands[0]), if *operator == "+" { 1 } else { -1 });
            }
            Op::Binary("&&") => {
                self.value(&operands[0])?;
                self.branch(|this| this.truth(&operands[1]), |this| this.number(0))?;
            }
            Op::Binary("||") => {
                self.value(&operands[0])?;
                self.branch(|this| this.number(1), |this| this.truth(&operands[1]))?;
            }
            Op::Binary(operator) => {
                self.values(operands)?;
                self.emit([Binary(operator)]);
            }
            Op::Conditional => {
                self.value(&operands[0])?;
                self.branch(|this| this.value(&operands[1]), |this| this.value(&operands[2]))?;
            }
            Op::Assign if self.type_of(expr).is_aggregate() => {
                operands.iter().try_for_each(|operand| self.address(operand))?;
                self.number(self.type_of(expr).size().into())?;
                self.emit([Instruction::ReadBlock, Instruction::WriteBlock]);
            }
            Op::Assign => {
                let place = self.place(&operands[0])?;
                self.value(&operands[1])?;
                self.write(&place);
            }
            Op::Call(name) => self.call(name, operands)?,
            Op::Invoke => {
                self.values(&operands[1..])?;
                self.value(&operands[0])?;
                self.emit([Instruction::Call]);
            }
        }
        Ok(())
    }
}
