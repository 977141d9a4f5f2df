//! Runs one thread from one step that other threads can notice to the next.

use super::compile::{Code, Instruction};
use super::history::History;
use super::memory::{Memory, Shape, Threads, Value};
use super::{Access, Rejection, Step, Truth, require};
use std::rc::Rc;

/// How many steps a thread may take in a row that no other thread can notice.
const MAX_LOCAL_STEPS: usize = 2_000;
const MAX_CALL_DEPTH: usize = 12;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Status {
    Running,
    Finished,
    /// About to end the process. Any other thread may still run first.
    Halted,
}

#[derive(Clone, Debug, Hash)]
struct Frame {
    routine: u8,
    /// Where its parameters and locals start in the stack.
    base: usize,
    return_to: usize,
}

#[derive(Clone, Debug, Hash)]
pub struct Thread {
    pub status: Status,
    /// Joined or detached.
    pub released: bool,
    pub cancelled: bool,
    /// What a join gives.
    pub result: Value,
    /// Its routine is over, and only destructors still run.
    ending: bool,
    pub stack: Vec<Value>,
    frames: Vec<Frame>,
    /// Pointers to thread-local globals, each with one to this thread's copy.
    copies: Vec<(Value, Value)>,
    next: usize,
}

#[derive(Clone, Debug, Default, Hash)]
pub struct State {
    pub memory: Memory,
    pub threads: Vec<Rc<Thread>>,
    pub history: History,
    pub exit_handlers: Vec<Value>,
    /// An exit handler has started.
    pub exiting: bool,
    /// Each after its key.
    pub destructors: Vec<(Value, Value)>,
}

impl State {
    pub fn thread(&self, thread: u8) -> &Thread {
        &self.threads[usize::from(thread)]
    }

    pub fn thread_mut(&mut self, thread: u8) -> &mut Thread {
        Rc::make_mut(&mut self.threads[usize::from(thread)])
    }
}

impl Thread {
    fn pop(&mut self) -> Value {
        self.stack.pop().expect("compiled code keeps the stack balanced")
    }

    fn slot(&mut self, slot: usize) -> &mut Value {
        let base = self.frames.last().map_or(0, |frame| frame.base);
        &mut self.stack[base + slot]
    }

    fn own_copy(&mut self, memory: &mut Memory, global: Value) -> Step<Value> {
        memory.address(global)?;
        if let Some((_, copy)) = self.copies.iter().find(|(original, _)| *original == global) {
            return Ok(*copy);
        }
        let copy =
            memory.allocate(Shape { length: 1, stride: 1, private: false }, Value::Int(0))?;
        self.copies.push((global, copy));
        Ok(copy)
    }

    fn enter(&mut self, code: &Code, memory: &mut Memory, function: Value) -> Step<()> {
        let Value::Function(index) = function else {
            return Err(Rejection::Undefined("not a function"));
        };
        if self.frames.len() == MAX_CALL_DEPTH {
            return Err(Rejection::TooLarge);
        }
        let routine = &code.routines[usize::from(index)];
        self.frames.push(Frame {
            routine: index,
            base: self.stack.len() - routine.parameters,
            return_to: self.next,
        });
        for local in &routine.locals {
            self.stack.push(local.map_or(Ok(Value::Uninitialised), |shape| {
                memory.allocate(shape, Value::Uninitialised)
            })?);
        }
        self.next = routine.entry;
        Ok(())
    }

    fn leave(&mut self, code: &Code, memory: &mut Memory) {
        let Some(frame) = self.frames.pop() else { return };
        let routine = &code.routines[usize::from(frame.routine)];
        for (local, value) in
            routine.locals.iter().zip(&self.stack[frame.base + routine.parameters..])
        {
            if local.is_some() {
                memory.end_lifetime(*value);
            }
        }
        self.stack.truncate(frame.base);
        self.next = frame.return_to;
    }
}

pub struct Machine<'a> {
    pub code: &'a Code,
    pub truth: Truth,
}

impl Machine<'_> {
    /// Starts a thread, and runs it up to its first noticeable step.
    pub fn start(
        &mut self,
        state: &mut State,
        function: Value,
        argument: Option<Value>,
    ) -> Step<u8> {
        let id = state.threads.len() as u8;
        if u32::from(id) == Threads::BITS {
            return Err(Rejection::TooLarge);
        }
        let stack = argument.into_iter().collect();
        let mut thread = Thread {
            status: Status::Running,
            released: false,
            cancelled: false,
            result: Value::Uninitialised,
            ending: false,
            stack,
            frames: Vec::new(),
            copies: Vec::new(),
            next: 0,
        };
        thread.enter(self.code, &mut state.memory, function)?;
        state.threads.push(Rc::new(thread));
        state.history.synchronise(id);
        self.run_local_steps(state, id)?;
        Ok(id)
    }

    pub fn upcoming(&self, state: &State, thread: u8) -> Option<(Instruction, u32)> {
        let thread = state.thread(thread);
        (thread.status == Status::Running).then(|| self.code.instructions[thread.next])
    }

    /// The access to shared memory that a thread is about to make.
    pub fn upcoming_access(&self, state: &State, thread: u8) -> Step<Option<Access>> {
        let stack = &state.thread(thread).stack;
        let (pointer, writes, line) = match self.upcoming(state, thread) {
            Some((Instruction::Load, line)) => (stack[stack.len() - 1], false, line),
            Some((Instruction::Store, line)) => (stack[stack.len() - 2], true, line),
            _ => return Ok(None),
        };
        let address = state.memory.address(pointer)?;
        Ok((!state.memory.is_private(pointer)?).then_some(Access { address, writes, line }))
    }

    /// Takes a thread's noticeable step, and the local ones after it.
    pub fn advance(&mut self, state: &mut State, thread: u8, choice: i16) -> Step<()> {
        if self.code.has_relaxed_order
            && let Some(access) = self.upcoming_access(state, thread)?
        {
            for line in state.history.access(thread, access) {
                self.truth.racing.extend([line, access.line]);
            }
        }
        if let Some((Instruction::Primitive(primitive), _)) = self.upcoming(state, thread) {
            self.perform(state, thread, primitive, choice)?;
        }
        self.execute(state, thread)?;
        self.run_local_steps(state, thread)
    }

    fn run_local_steps(&mut self, state: &mut State, thread: u8) -> Step<()> {
        for _ in 0..MAX_LOCAL_STEPS {
            if matches!(self.upcoming(state, thread), None | Some((Instruction::Primitive(_), _)))
                || self.upcoming_access(state, thread)?.is_some()
            {
                return Ok(());
            }
            self.execute(state, thread)?;
        }
        Err(Rejection::TooLarge)
    }

    fn execute(&mut self, state: &mut State, id: u8) -> Step<()> {
        let (thread, memory) =
            (Rc::make_mut(&mut state.threads[usize::from(id)]), &mut state.memory);
        let (instruction, line) = self.code.instructions[thread.next];
        thread.next += 1;
        let initialised = |value| {
            require(value != Value::Uninitialised, "read of an uninitialised value").map(|()| value)
        };
        let result = match instruction {
            Instruction::Push(value) => value,
            Instruction::Duplicate => thread.stack[thread.stack.len() - 1],
            Instruction::GetLocal(slot) => initialised(*thread.slot(slot))?,
            Instruction::SetLocal(slot) => {
                let value = thread.pop();
                *thread.slot(slot) = value;
                value
            }
            Instruction::Load => initialised(memory.get(thread.pop())?)?,
            Instruction::Store => {
                let value = thread.pop();
                memory.set(thread.pop(), value)?;
                value
            }
            Instruction::OwnCopy => {
                let global = thread.pop();
                thread.own_copy(memory, global)?
            }
            Instruction::Element => {
                let index = thread.pop().int()?;
                memory.element(thread.pop(), index)?
            }
            Instruction::Member(member) => memory.member(thread.pop(), member)?,
            Instruction::Binary(operator) => {
                let right = initialised(thread.pop())?;
                binary(operator, initialised(thread.pop())?, right)?
            }
            Instruction::Calloc => {
                let stride = thread.pop().int()? as u8;
                let length = u8::try_from(thread.pop().int()?).map_err(|_| Rejection::TooLarge)?;
                memory.allocate(Shape { length, stride, private: false }, Value::Int(0))?
            }
            Instruction::Return if thread.frames.len() > 1 => {
                let value = thread.pop();
                thread.leave(self.code, memory);
                value
            }
            control => return self.control(state, id, control, line),
        };
        thread.stack.push(result);
        Ok(())
    }

    /// Executes an instruction that yields no value.
    fn control(
        &mut self,
        state: &mut State,
        id: u8,
        instruction: Instruction,
        line: u32,
    ) -> Step<()> {
        let (thread, memory) =
            (Rc::make_mut(&mut state.threads[usize::from(id)]), &mut state.memory);
        match instruction {
            Instruction::Pop => _ = thread.pop(),
            Instruction::Jump(target) => thread.next = target,
            Instruction::JumpUnless(target) => {
                thread.next = if thread.pop().is_true()? { thread.next } else { target }
            }
            Instruction::Call => {
                let function = thread.pop();
                thread.enter(self.code, memory, function)?;
            }
            Instruction::Assert => {
                if thread.pop().is_true()? {
                    self.truth.passing.insert(line);
                } else {
                    self.truth.failing.insert(line);
                    thread.status = Status::Halted;
                }
            }
            Instruction::Abort => thread.status = Status::Halted,
            Instruction::Return if id == 0 && !thread.ending => match state.exit_handlers.pop() {
                Some(handler) => {
                    state.exiting = true;
                    thread.leave(self.code, memory);
                    thread.enter(self.code, memory, handler)?;
                }
                None => thread.status = Status::Halted,
            },
            Instruction::Return | Instruction::ExitThread => {
                require(
                    !memory.cells.contains(&Value::OnceRunning(id)),
                    "a thread ends inside a once",
                )?;
                require(
                    id != 0 || (state.exit_handlers.is_empty() && !state.exiting),
                    "`main` ends its thread with exit handlers",
                )?;
                let result = thread.pop();
                if !std::mem::replace(&mut thread.ending, true) {
                    thread.result = result;
                } else {
                    require(instruction == Instruction::Return, "a thread ends twice")?;
                }
                while !thread.frames.is_empty() {
                    thread.leave(self.code, memory);
                }
                for (key, destructor) in &state.destructors {
                    let copy = thread.own_copy(memory, *key)?;
                    let value = memory.get(copy)?;
                    if value.is_true()? {
                        memory.set(copy, Value::Int(0))?;
                        thread.stack.push(value);
                        return thread.enter(self.code, memory, *destructor);
                    }
                }
                thread.copies.drain(..).for_each(|(_, copy)| memory.end_lifetime(copy));
                thread.status = Status::Finished;
            }
            _ => {}
        }
        Ok(())
    }
}

fn binary(operator: &str, left: Value, right: Value) -> Step<Value> {
    if let "==" | "!=" = operator {
        return Ok(Value::Int(((left == right) == (operator == "==")).into()));
    }
    let (left, right) = (left.int()?, right.int()?);
    let result = match operator {
        "+" => left.checked_add(right),
        "-" => left.checked_sub(right),
        "*" => left.checked_mul(right),
        "/" => left.checked_div(right),
        "%" => left.checked_rem(right),
        "<" => Some((left < right).into()),
        "<=" => Some((left <= right).into()),
        ">" => Some((left > right).into()),
        ">=" => Some((left >= right).into()),
        _ => None,
    };
    result.map(Value::Int).ok_or(Rejection::Undefined("overflow or division by zero"))
}
