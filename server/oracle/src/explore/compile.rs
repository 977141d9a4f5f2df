//! Turns a program into code for a stack machine, in which each access is a step of its own.

use super::memory::{Memory, Shape, Value};
use super::primitives::{Primitive, RELAXED, SERIAL};
use super::{Rejection, Step};
use crate::model::{
    Block, Expr, Function, Kind, NODE_MEMBERS, Op, Program, THREAD_LOCAL, Variable,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Instruction {
    Push(Value),
    Duplicate,
    Pop,
    GetLocal(usize),
    /// Leaves the value on the stack, as `Store` does.
    SetLocal(usize),
    Load,
    Store,
    /// Turns a pointer to a global into one to this thread's copy of it.
    OwnCopy,
    Element,
    Member(u8),
    Binary(&'static str),
    Jump(usize),
    JumpUnless(usize),
    /// Calls the function on top of the stack.
    Call,
    Return,
    Calloc,
    Assert,
    Abort,
    ExitThread,
    Primitive(Primitive),
}

pub struct Routine {
    pub entry: usize,
    pub parameters: usize,
    /// For each local, its shape if it lives in memory. Its slot then points to it.
    pub locals: Vec<Option<Shape>>,
}

#[derive(Default)]
pub struct Code {
    /// Each with its line.
    pub instructions: Vec<(Instruction, u32)>,
    pub routines: Vec<Routine>,
    pub main: u8,
    pub memory: Memory,
    pub has_relaxed_order: bool,
    /// Without it, cancellation points need no step of their own.
    has_cancellation: bool,
}

const UNKNOWN: Rejection = Rejection::Undefined("an unknown name");

pub fn compile(program: &Program) -> Step<Code> {
    let main =
        program.functions.iter().position(|function| function.name == "main").ok_or(UNKNOWN)?;
    let mut code = Code { main: main as u8, ..Code::default() };
    for function in &program.functions {
        function.each_expr(|expr| {
            code.has_cancellation |= matches!(&expr.op, Op::Call(name) if name == "pthread_cancel");
        });
    }
    let mut globals = Vec::new();
    for global in &program.globals {
        let fill = match global.initial.as_ref().map(|initial| &initial.op) {
            None => Value::Int(0),
            Some(Op::Number(number)) => Value::Int(*number),
            Some(Op::Name(name)) => constant(name)?,
            Some(_) => return Err(UNKNOWN),
        };
        globals.push(code.memory.allocate(shape(global), fill)?);
    }
    for function in &program.functions {
        let locals = function
            .locals
            .iter()
            .map(|local| lives_in_memory(function, local).then(|| local_shape(local)));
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
        };
        compiler.block(&function.body)?;
        compiler.emit([Instruction::Push(Value::Uninitialised), Instruction::Return]);
        code.routines.push(routine);
    }
    Ok(code)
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
        "PTHREAD_MUTEX_RECURSIVE"
        | "mtx_recursive"
        | "memory_order_acquire"
        | "memory_order_release"
        | "memory_order_seq_cst" => Value::Int(1),
        "memory_order_relaxed" => RELAXED,
        "PTHREAD_BARRIER_SERIAL_THREAD" => SERIAL,
        _ => return Err(UNKNOWN),
    })
}

fn stride(ty: &str) -> u8 {
    if ty.trim_end() == "struct node" { NODE_MEMBERS.len() as u8 } else { 1 }
}

fn shape(variable: &Variable) -> Shape {
    Shape { length: variable.length.unwrap_or(1), stride: stride(&variable.ty), private: false }
}

/// Generated programs never share a local handle or attribute, so those need no scheduling.
fn local_shape(local: &Variable) -> Shape {
    Shape {
        private: matches!(local.ty.as_str(), "pthread_t " | "thrd_t " | "pthread_mutexattr_t "),
        ..shape(local)
    }
}

fn lives_in_memory(function: &Function, local: &Variable) -> bool {
    let mut found = local.length.is_some() || stride(&local.ty) > 1;
    function.each_expr(|expr| {
        found |= expr.op == Op::AddressOf
            && matches!(&expr.operands[0].op, Op::Name(name) if *name == local.name);
    });
    found
}

enum Place {
    Slot(usize),
    /// Its address is on the stack.
    Memory,
    Array,
}

struct Compiler<'a> {
    program: &'a Program,
    globals: &'a [Value],
    function: &'a Function,
    routine: &'a Routine,
    code: &'a mut Code,
    line: u32,
}

impl Compiler<'_> {
    fn emit<const N: usize>(&mut self, instructions: [Instruction; N]) {
        self.code.instructions.extend(instructions.map(|instruction| (instruction, self.line)));
    }

    /// Branches on the top of the stack.
    fn branch(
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

    fn number(&mut self, number: i16) -> Step<()> {
        self.emit([Instruction::Push(Value::Int(number))]);
        Ok(())
    }

    fn effect(&mut self, expr: &Expr) -> Step<()> {
        self.value(expr)?;
        self.emit([Instruction::Pop]);
        Ok(())
    }

    fn block(&mut self, block: &Block) -> Step<()> {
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
            }
        }
        Ok(())
    }

    fn repeat(&mut self, condition: &Expr, body: &Block, step: Option<&Expr>) -> Step<()> {
        let (top, line) = (self.code.instructions.len(), self.line);
        self.value(condition)?;
        let round = |this: &mut Self| {
            this.block(body)?;
            this.line = line;
            step.map_or(Ok(()), |step| this.effect(step))?;
            this.emit([Instruction::Jump(top)]);
            Ok(())
        };
        self.branch(round, |_| Ok(()))
    }

    fn variable(&mut self, name: &str) -> Option<Place> {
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
        Some(if variable.length.is_some() { Place::Array } else { Place::Memory })
    }

    fn place(&mut self, expr: &Expr) -> Step<Place> {
        match &expr.op {
            Op::Name(name) => return self.variable(name).ok_or(UNKNOWN),
            Op::Deref => self.value(&expr.operands[0])?,
            Op::Index => {
                self.values(&expr.operands)?;
                self.emit([Instruction::Element]);
            }
            Op::Dot(member) | Op::Arrow(member) => {
                match expr.op {
                    Op::Dot(_) => self.address(&expr.operands[0])?,
                    _ => self.value(&expr.operands[0])?,
                }
                let member =
                    NODE_MEMBERS.iter().position(|(_, name)| name == member).ok_or(UNKNOWN)?;
                self.emit([Instruction::Member(member as u8)]);
            }
            _ => return Err(Rejection::Undefined("not an lvalue")),
        }
        Ok(Place::Memory)
    }

    fn address(&mut self, expr: &Expr) -> Step<()> {
        match self.place(expr)? {
            Place::Slot(_) => Err(Rejection::Undefined("the address of a parameter")),
            Place::Memory | Place::Array => Ok(()),
        }
    }

    fn read(&mut self, place: &Place) {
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

    fn function_named(&self, name: &str) -> Option<Value> {
        self.program
            .functions
            .iter()
            .position(|function| function.name == name)
            .map(|index| Value::Function(index as u8))
    }

    fn values(&mut self, exprs: &[Expr]) -> Step<()> {
        exprs.iter().try_for_each(|expr| self.value(expr))
    }

    fn truth(&mut self, expr: &Expr) -> Step<()> {
        self.value(expr)?;
        self.branch(|this| this.number(1), |this| this.number(0))
    }

    fn value(&mut self, expr: &Expr) -> Step<()> {
        use Instruction::{Binary, Duplicate, Push};
        let operands = &expr.operands;
        match &expr.op {
            Op::Number(number) => self.number(*number)?,
            Op::SizeOf(ty) => self.number(stride(ty).into())?,
            Op::Name(name) => match self.variable(name) {
                Some(place) => self.read(&place),
                None => {
                    let value = self.function_named(name).map_or_else(|| constant(name), Ok)?;
                    self.code.has_relaxed_order |= value == RELAXED;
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
                    self.emit([Duplicate]);
                }
                self.read(&place);
                self.emit([Push(Value::Int(*by)), Binary("+")]);
                self.write(&place);
                self.emit([Push(Value::Int(*by)), Binary("-")]);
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
            Op::Assign => {
                let place = self.place(&operands[0])?;
                self.value(&operands[1])?;
                self.write(&place);
            }
            Op::Call(name) if name == "pthread_getspecific" => {
                self.value(&operands[0])?;
                self.emit([Instruction::OwnCopy, Instruction::Load]);
            }
            Op::Call(name) if name == "pthread_setspecific" => {
                self.value(&operands[0])?;
                self.emit([Instruction::OwnCopy]);
                self.value(&operands[1])?;
                self.emit([Instruction::Store]);
            }
            Op::Call(name) if name == "pthread_join" || name == "thrd_join" => {
                let keeps_result = operands[1].op != Op::Name("NULL".to_owned());
                self.value(&operands[1])?;
                self.value(&operands[0])?;
                self.cancellation_point()?;
                self.emit([Instruction::Primitive(Primitive::Join)]);
                self.emit([if keeps_result { Instruction::Store } else { Instruction::Pop }]);
                self.emit([Instruction::Pop, Push(Value::Int(0))]);
            }
            Op::Call(name) => {
                self.values(operands)?;
                self.call(name, operands.len())?;
            }
        }
        Ok(())
    }

    fn cancellation_point(&mut self) -> Step<()> {
        if !self.code.has_cancellation {
            return Ok(());
        }
        self.emit([Instruction::Primitive(Primitive::IsCancelled)]);
        let end = |this: &mut Self| {
            this.emit([Instruction::Push(Value::Uninitialised), Instruction::ExitThread]);
            Ok(())
        };
        self.branch(end, |_| Ok(()))
    }

    /// The arguments are on the stack. Every call leaves one value there.
    fn call(&mut self, name: &str, arguments: usize) -> Step<()> {
        use Instruction::{
            Abort, Assert, Call, Calloc, Duplicate, ExitThread, Pop, Primitive as Do, Push, Store,
        };
        if let Some(function) = self.function_named(name) {
            self.emit([Push(function), Call]);
            return Ok(());
        }
        if let Some(place) = self.variable(name) {
            self.read(&place);
            self.emit([Call]);
            return Ok(());
        }
        let zero = Push(Value::Int(0));
        if matches!(name, "pthread_testcancel" | "sem_wait" | "pthread_cond_wait") {
            self.cancellation_point()?;
        }
        match name {
            "pthread_testcancel" => self.emit([zero]),
            "assert" => self.emit([Assert, zero]),
            "abort" => self.emit([Abort]),
            "calloc" => self.emit([Calloc]),
            "pthread_exit" | "thrd_exit" => self.emit([ExitThread]),
            // Wake-ups can be spurious, so a signal adds no behaviour.
            "putchar"
            | "cnd_init"
            | "cnd_signal"
            | "pthread_cond_signal"
            | "pthread_cond_broadcast" => {}
            "pthread_mutexattr_init" => self.emit([zero, Store]),
            "pthread_mutexattr_settype" => self.emit([Store]),
            // The handle is stored in a step of its own, after the child has started.
            "pthread_create" => self.emit([Do(Primitive::Spawn), Store, Pop, zero]),
            "thrd_create" => self.emit([Do(Primitive::SpawnC11), Store, Pop, zero]),
            "pthread_cond_wait" | "cnd_wait" => {
                self.emit([
                    Duplicate,
                    Do(Primitive::UnlockToWait),
                    Pop,
                    Do(Primitive::Lock),
                    Pop,
                    Pop,
                    zero,
                ]);
            }
            "pthread_barrier_wait" => {
                self.emit([Duplicate, Do(Primitive::Arrive), Do(Primitive::Depart)])
            }
            "pthread_once" | "call_once" => {
                self.emit([Do(Primitive::EnterOnce)]);
                let run = |this: &mut Self| {
                    this.emit([Call, Pop, Do(Primitive::LeaveOnce)]);
                    Ok(())
                };
                self.branch(run, |this| {
                    this.emit([Pop, Pop, zero]);
                    Ok(())
                })?;
            }
            _ => {
                let primitive = Primitive::named(name).ok_or(UNKNOWN)?;
                // Arguments that change nothing here, such as a deadline, are dropped.
                (primitive.arity()..arguments).for_each(|_| self.emit([Pop]));
                self.emit([Do(primitive)]);
            }
        }
        Ok(())
    }
}
