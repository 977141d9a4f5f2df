//! Runs one thread from one step that other threads can notice to the next.

use super::compile::{Code, Instruction};
use super::history::History;
use super::memory::{Memory, Storage, Threads, Value};
use super::{Access, Mode, Rejection, Step, Truth, require};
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
        memory.get(global)?;
        if let Some((_, copy)) = self.copies.iter().find(|(original, _)| *original == global) {
            return Ok(*copy);
        }
        let copy = memory.allocate(1, Storage::Automatic, Value::Int(0))?;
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
            self.stack.push(local.map_or(Ok(Value::Uninitialised), |size| {
                memory.allocate(size, Storage::Automatic, Value::Uninitialised)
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
                memory.end_lifetime(*value, Value::Dead);
            }
        }
        self.stack.truncate(frame.base);
        self.next = frame.return_to;
    }
}

pub struct Machine<'a> {
    pub code: &'a Code,
    pub truth: Truth,
    pub keeps_history: bool,
    /// Whether the start or end of an object's life is part of a race.
    pub lifetime_races: bool,
    /// Whether a race was seen while a pointer was about to be stored.
    pub pointer_races: bool,
}

impl<'a> Machine<'a> {
    pub fn new(code: &'a Code, keeps_history: bool) -> Self {
        let truth = Truth::default();
        Machine { code, truth, keeps_history, lifetime_races: false, pointer_races: false }
    }

    pub fn note_race(&mut self, one: Access, other: Access) {
        self.truth.racing.extend([one.line, other.line]);
        self.truth.pairs.insert([one.line.min(other.line), one.line.max(other.line)]);
        self.lifetime_races |= one.mode == Mode::Renew || other.mode == Mode::Renew;
    }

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
        argument.into_iter().for_each(|argument| state.memory.share(argument));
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
        self.run_local_steps(state, id)?;
        Ok(id)
    }

    pub fn upcoming(&self, state: &State, thread: u8) -> Option<Instruction> {
        let thread = state.thread(thread);
        (thread.status == Status::Running).then(|| self.code.instructions[thread.next].0)
    }

    pub fn is_at_store(&self, thread: &Thread) -> bool {
        thread.status == Status::Running
            && self.code.instructions[thread.next].0 == Instruction::Store
    }

    /// The line that a thread is at. A library has none, so what it does is on that of its call.
    pub fn line(&self, thread: &Thread) -> u32 {
        let calls = thread.frames.iter().skip(1).rev().map(|frame| frame.return_to - 1);
        let mut lines =
            [thread.next].into_iter().chain(calls).map(|at| self.code.instructions[at].1);
        lines.find(|line| *line != 0).unwrap_or(0)
    }

    /// The access to memory that a thread is about to make.
    pub fn upcoming_access(&self, state: &State, thread: u8) -> Step<Option<Access>> {
        let (stack, memory) = (&state.thread(thread).stack, &state.memory);
        let top = |depth: u8| stack[stack.len() - 1 - usize::from(depth)];
        let (pointer, size, mode) = match self.upcoming(state, thread) {
            Some(Instruction::Load) => (top(0), 1, Mode::Read),
            Some(Instruction::Store) => (top(1), 1, Mode::Write),
            Some(Instruction::ReadBlock) => (top(1), top(0).small()?, Mode::Read),
            Some(Instruction::WriteBlock) => {
                (top(top(0).small()? + 1), top(0).small()?, Mode::Renew)
            }
            Some(Instruction::Free) if top(0).is_true()? => {
                (memory.widened(top(0))?, memory.heap_size(top(0))?, Mode::Renew)
            }
            Some(Instruction::Reallocate) if top(1).is_true()? => {
                (memory.widened(top(1))?, memory.heap_size(top(1))?, Mode::Renew)
            }
            Some(Instruction::Primitive(primitive)) => match state.access_of(thread, primitive)? {
                Some((pointer, mode)) => (pointer, 1, mode),
                None => return Ok(None),
            },
            _ => return Ok(None),
        };
        let (range, shared) = (memory.range(pointer, size)?, memory.is_shared(pointer)?);
        let line = self.line(state.thread(thread));
        Ok(Some(Access { start: range.start, end: range.end, mode, line, shared }))
    }

    /// Adds a thread's upcoming access to the history, if one is kept.
    pub fn remember(&mut self, state: &mut State, thread: u8) -> Step<()> {
        if self.keeps_history
            && let Some(access) = self.upcoming_access(state, thread)?
        {
            for earlier in state.history.unordered(thread, access) {
                self.note_race(earlier, access);
            }
            // Uses of locks are many, and only matter to a later `free`.
            if access.mode != Mode::AtomicRead || self.code.has_free {
                state.history.record(thread, access);
            }
        }
        Ok(())
    }

    /// Takes a thread's noticeable step, and the local ones after it.
    pub fn advance(&mut self, state: &mut State, thread: u8, choice: i16) -> Step<()> {
        match self.upcoming(state, thread) {
            Some(Instruction::Primitive(primitive)) => {
                self.perform(state, thread, primitive, choice)?
            }
            _ => self.remember(state, thread)?,
        }
        self.execute(state, thread)?;
        self.run_local_steps(state, thread)?;
        let running = (0..).zip(&state.threads).filter(|(_, it)| it.status == Status::Running);
        state.history.forget_what_all_know(running.map(|(id, _)| 1 << id).sum());
        Ok(())
    }

    fn run_local_steps(&mut self, state: &mut State, thread: u8) -> Step<()> {
        for _ in 0..MAX_LOCAL_STEPS {
            if matches!(self.upcoming(state, thread), None | Some(Instruction::Primitive(_))) {
                return Ok(());
            }
            match self.upcoming_access(state, thread)? {
                Some(access) if access.shared => return Ok(()),
                Some(_) => self.remember(state, thread)?,
                None => {}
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
            Instruction::Copy(depth) => thread.stack[thread.stack.len() - 1 - depth],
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
            Instruction::Element { stride, length } => {
                let index = thread.pop().int()?;
                require(
                    length.is_none_or(|length| (0..length.into()).contains(&index)),
                    "out of bounds",
                )?;
                memory.moved(thread.pop(), i32::from(index) * i32::from(stride))?
            }
            Instruction::Displace(sign) => {
                let Value::Offset(cells) = thread.pop() else {
                    return Err(Rejection::Undefined("not an offset"));
                };
                memory.moved(memory.widened(thread.pop())?, i32::from(sign) * i32::from(cells))?
            }
            Instruction::Member { offset, size } => memory.member(thread.pop(), offset, size)?,
            Instruction::ReadBlock => {
                let size = thread.pop();
                let cells = memory.read(thread.pop(), size.small()?)?;
                let is_held = |cell: &Value| matches!(cell, Value::Lock { holders: 1.., .. });
                require(!cells.iter().any(is_held), "a copy of a held lock")?;
                thread.stack.extend(cells);
                size
            }
            Instruction::Zeroes => {
                let size = thread.pop();
                require(!thread.pop().is_true()?, "a fill that is not zero")?;
                thread.stack.extend(std::iter::repeat_n(Value::Int(0), size.small()?.into()));
                size
            }
            Instruction::WriteBlock => {
                let size = usize::from(thread.pop().small()?);
                let cells = thread.stack.split_off(thread.stack.len() - size);
                let target = thread.pop();
                memory.write(target, &cells)?;
                target
            }
            Instruction::Binary(operator) => {
                let right = initialised(thread.pop())?;
                binary(operator, initialised(thread.pop())?, right)?
            }
            Instruction::Allocate(fill) => {
                memory.allocate(thread.pop().small()?, Storage::Heap, fill)?
            }
            Instruction::Reallocate => {
                let (size, old) = (thread.pop().small()?, thread.pop());
                let new = memory.allocate(size, Storage::Heap, Value::Uninitialised)?;
                if old.is_true()? {
                    let kept = memory.read(old, size.min(memory.heap_size(old)?))?.to_vec();
                    memory.write(new, &kept)?;
                    memory.end_lifetime(old, Value::Freed);
                }
                new
            }
            Instruction::Free => {
                memory.end_lifetime(thread.pop(), Value::Freed);
                Value::Int(0)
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
                thread
                    .copies
                    .drain(..)
                    .for_each(|(_, copy)| memory.end_lifetime(copy, Value::Dead));
                thread.status = Status::Finished;
            }
            _ => {}
        }
        Ok(())
    }
}

fn binary(operator: &str, left: Value, right: Value) -> Step<Value> {
    if let "==" | "!=" = operator {
        return Ok(Value::Int((left.equals(right) == (operator == "==")).into()));
    }
    let (left, right) = match (left, right) {
        (Value::Pointer(a), Value::Pointer(b)) if a.header == b.header && operator != "-" => {
            (a.offset.into(), b.offset.into())
        }
        _ => (left.int()?, right.int()?),
    };
    let result = match operator {
        "+" => left.checked_add(right),
        "-" => left.checked_sub(right),
        "*" => left.checked_mul(right),
        "/" => left.checked_div(right),
        "%" => left.checked_rem(right),
        "&" => Some(left & right),
        "|" => Some(left | right),
        "^" => Some(left ^ right),
        "<<" if left >= 0 && (0..15).contains(&right) => left.checked_mul(1 << right),
        "<" => Some((left < right).into()),
        "<=" => Some((left <= right).into()),
        ">" => Some((left > right).into()),
        ">=" => Some((left >= right).into()),
        _ => None,
    };
    result.map(Value::Int).ok_or(Rejection::Undefined("overflow or division by zero"))
}
