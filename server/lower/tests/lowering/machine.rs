//! Runs the IR, so that its meaning can be compared with what the compiler makes of the source.
//!
//! It stops at anything that the IR does not follow, such as floating numbers and the text of
//! strings. A program reports its numbers through `void out(long long)`.

use std::collections::HashMap;
use std::sync::Arc;

use racelens_ir::{
    BinaryOp, Constant, Exit, Function, Global, Name, Op, Operand, Type, TypeKind, Update,
};

#[derive(Debug, PartialEq, Eq)]
pub enum Stop {
    Exit(i128),
    /// The program went wrong.
    Fault(String),
    /// The IR does not say what happens next.
    Unknown,
}

/// Little-endian bytes, which are `None` where they are not known.
type Bytes = Vec<Option<u8>>;

#[derive(Clone)]
enum Value {
    Number(i128),
    Aggregate(Bytes),
    Unknown,
}

const FIRST_FUNCTION: i128 = 1 << 40;
const FIRST_OBJECT: usize = 4096;
const MEMORY: usize = 1 << 24;

#[derive(Default)]
pub struct Machine {
    functions: Vec<Arc<Function>>,
    globals: HashMap<Name, i128>,
    /// By function.
    statics: Vec<Vec<i128>>,
    memory: Bytes,
    /// The unnamed arguments of every call so far. A `va_list` holds an index.
    unnamed: Vec<Value>,
    steps: u32,
    depth: u32,
    pub output: Vec<i64>,
}

struct Frame {
    function: usize,
    arguments: Vec<Value>,
    locals: Vec<i128>,
    values: Vec<Value>,
}

fn number(value: &Value) -> Result<i128, Stop> {
    if let Value::Number(number) = value { Ok(*number) } else { Err(Stop::Unknown) }
}

fn typed(value: i128, ty: Type) -> Value {
    match *ty {
        TypeKind::Bool => Value::Number((value != 0).into()),
        TypeKind::Int { size: size @ ..16, signed } => {
            let spare = 128 - 8 * u32::from(size);
            let high = value << spare;
            Value::Number(if signed { high >> spare } else { (high as u128 >> spare) as i128 })
        }
        TypeKind::Pointer => Value::Number((value as i64).into()),
        _ => Value::Unknown,
    }
}

fn apply(op: BinaryOp, left: i128, right: i128) -> Option<i128> {
    Some(match op {
        BinaryOp::Add => left + right,
        BinaryOp::Sub => left - right,
        BinaryOp::Mul => left.wrapping_mul(right),
        BinaryOp::Div => left.checked_div(right)?,
        BinaryOp::Rem => left.checked_rem(right)?,
        BinaryOp::Shl => left.checked_shl(right.try_into().ok()?)?,
        BinaryOp::Shr => left.checked_shr(right.try_into().ok()?)?,
        BinaryOp::And => left & right,
        BinaryOp::Or => left | right,
        BinaryOp::Xor => left ^ right,
        BinaryOp::Eq => (left == right).into(),
        BinaryOp::Ne => (left != right).into(),
        BinaryOp::Lt => (left < right).into(),
        BinaryOp::Le => (left <= right).into(),
        BinaryOp::Gt => (left > right).into(),
        BinaryOp::Ge => (left >= right).into(),
        BinaryOp::Distance => (left == right).then_some(0)?,
    })
}

impl Machine {
    /// Runs `main`.
    pub fn run(functions: Vec<Arc<Function>>, globals: &[Global]) -> (Stop, Vec<i64>) {
        let mut machine = Self { functions, memory: vec![None; FIRST_OBJECT], ..Self::default() };
        let result = machine.start(globals).and_then(|value| number(&value));
        (result.map_or_else(|stop| stop, Stop::Exit), machine.output)
    }

    fn start(&mut self, globals: &[Global]) -> Result<Value, Stop> {
        let functions = self.functions.clone();
        for global in globals {
            let address = self.allocate_static(global)?;
            self.globals.insert(global.name, address);
        }
        for (index, function) in functions.iter().enumerate() {
            let statics = function.statics.iter().map(|it| self.allocate_static(it));
            let statics = statics.collect::<Result<Vec<_>, _>>()?;
            self.statics.push(statics.clone());
            for (global, address) in function.statics.iter().zip(statics) {
                self.initialise(global, address, index)?;
            }
        }
        for global in globals {
            self.initialise(global, self.globals[&global.name], 0)?;
        }
        let main = number(&self.function("main".into()))?;
        self.call(main, vec![Value::Number(1)])
    }

    fn allocate(&mut self, size: Option<u64>, fill: Option<u8>) -> Result<i128, Stop> {
        let start = (self.memory.len() + 1).next_multiple_of(16);
        let size = size.filter(|&size| size < (MEMORY - start.min(MEMORY)) as u64);
        self.memory.resize(start + size.ok_or(Stop::Unknown)? as usize, fill);
        Ok(start as i128)
    }

    fn allocate_static(&mut self, global: &Global) -> Result<i128, Stop> {
        let ends = global.initial.iter().map(|it| it.offset + it.size);
        let fill = (global.linkage != racelens_ir::Linkage::Declared).then_some(0);
        self.allocate(ends.chain(global.ty.size()).max(), fill)
    }

    fn initialise(&mut self, global: &Global, address: i128, owner: usize) -> Result<(), Stop> {
        for initial in &global.initial {
            let plus = |base: i128, offset| Value::Number(base + i128::from(offset));
            let value = match initial.value {
                Constant::Int(value) if initial.size <= 8 => Value::Number(value.into()),
                Constant::Global { symbol, offset, .. } => {
                    plus(*self.globals.get(&symbol.name).ok_or(Stop::Unknown)?, offset)
                }
                Constant::Static { index, offset, .. } => {
                    plus(self.statics[owner][index as usize], offset)
                }
                Constant::Function(symbol) => self.function(symbol.name),
                _ => Value::Unknown,
            };
            self.write(address + i128::from(initial.offset), initial.size, &value)?;
        }
        Ok(())
    }

    fn function(&self, name: Name) -> Value {
        let index = self.functions.iter().position(|function| function.name == name);
        index.map_or(Value::Unknown, |index| Value::Number(FIRST_FUNCTION + index as i128))
    }

    fn bytes(&mut self, address: i128, size: u64) -> Result<&mut [Option<u8>], Stop> {
        let start = usize::try_from(address).ok().filter(|&start| start >= FIRST_OBJECT);
        let bytes =
            start.and_then(|start| self.memory.get_mut(start..start.checked_add(size as usize)?));
        bytes.ok_or_else(|| Stop::Fault(format!("no object is at {address}")))
    }

    fn write(&mut self, address: i128, size: u64, value: &Value) -> Result<(), Stop> {
        for (index, byte) in self.bytes(address, size)?.iter_mut().enumerate() {
            *byte = match value {
                Value::Number(number) => Some((number >> (8 * index).min(127)) as u8),
                Value::Aggregate(bytes) => bytes.get(index).copied().flatten(),
                Value::Unknown => None,
            };
        }
        Ok(())
    }

    fn read(&mut self, address: i128, ty: Type) -> Result<Value, Stop> {
        let bytes = self.bytes(address, ty.size().unwrap_or(0))?;
        if ty.is_aggregate() {
            return Ok(Value::Aggregate(bytes.to_vec()));
        }
        let whole =
            bytes.iter().rev().try_fold(0, |high, &byte| Some(high << 8 | i128::from(byte?)));
        Ok(whole.map_or(Value::Unknown, |whole| typed(whole, ty)))
    }

    fn value(&self, frame: &Frame, operand: Operand) -> Value {
        match operand {
            Operand::Node(node) => frame.values[node.0 as usize].clone(),
            Operand::Int(value) => Value::Number(value.into()),
            Operand::LargeInt(value) => Value::Number(value.into()),
            Operand::Local(local) => Value::Number(frame.locals[local.0 as usize]),
            Operand::Static(index) => Value::Number(self.statics[frame.function][index as usize]),
            Operand::Global(it) => {
                self.globals.get(&it.name).map_or(Value::Unknown, |&it| Value::Number(it))
            }
            Operand::Function(symbol) => self.function(symbol.name),
            Operand::Literal | Operand::Opaque => Value::Unknown,
        }
    }

    fn call(&mut self, address: i128, arguments: Vec<Value>) -> Result<Value, Stop> {
        let index = (address - FIRST_FUNCTION) as usize;
        let function = self.functions.get(index).filter(|_| self.depth < 100);
        let (function, mark) = (function.ok_or(Stop::Unknown)?.clone(), self.memory.len());
        let locals = function.locals.iter().map(|local| self.allocate(local.ty.size(), None));
        let locals = locals.collect::<Result<_, _>>()?;
        let values = vec![Value::Unknown; function.nodes.len()];
        let mut frame = Frame { function: index, arguments, locals, values };
        let mut block = &function.blocks[0];
        self.depth += 1;
        loop {
            self.steps += 1;
            if self.steps > 300_000 {
                return Err(Stop::Unknown);
            }
            for node in block.nodes.iter().map(|node| node.0 as usize) {
                frame.values[node] = self.step(&frame, &function.nodes[node])?;
            }
            let next = match &block.exit {
                Exit::Goto(target) => target,
                Exit::Branch { condition, then, otherwise } => {
                    if number(&self.value(&frame, *condition))? != 0 { then } else { otherwise }
                }
                Exit::Switch { value, cases, default } => {
                    let value = number(&self.value(&frame, *value))?;
                    let case = cases.iter().find(|case| (case.low..=case.high).contains(&value));
                    case.map_or(default, |case| &case.target)
                }
                Exit::Return { value, .. } => {
                    self.depth -= 1;
                    self.memory.truncate(mark);
                    return Ok(value.map_or(Value::Unknown, |value| self.value(&frame, value)));
                }
                Exit::Any(_) => return Err(Stop::Unknown),
                Exit::Unreachable => return Err(Stop::Fault("unreachable code ran".into())),
            };
            block = &function.blocks[next.0 as usize];
        }
    }

    fn step(&mut self, frame: &Frame, op: &Op) -> Result<Value, Stop> {
        let known = |operand: &Operand| number(&self.value(frame, *operand));
        let lifted =
            |value: Result<i128, Stop>, ty| value.map_or(Value::Unknown, |it| typed(it, ty));
        let pointer = Type::new(TypeKind::Pointer);
        Ok(match op {
            Op::Parameter { index, .. } => {
                frame.arguments.get(*index as usize).cloned().unwrap_or(Value::Unknown)
            }
            Op::Load { address, ty, .. } => self.read(known(address)?, *ty)?,
            Op::Store { address, value, ty, .. } => {
                let (address, value) = (known(address)?, self.value(frame, *value));
                self.write(address, ty.size().unwrap_or(0), &value)?;
                Value::Unknown
            }
            Op::Update { address, update, value, ty, .. } => {
                let (address, value) = (known(address)?, known(value)?);
                let old = number(&self.read(address, *ty)?)?;
                let new = match *update {
                    Update::Exchange => Some(value),
                    Update::CompareExchange { expected } => {
                        Some(if number(&self.value(frame, expected))? == old { value } else { old })
                    }
                    Update::Apply(op) => apply(op, old, value),
                    Update::Other => None,
                };
                self.write(
                    address,
                    ty.size().unwrap_or(0),
                    &new.map_or(Value::Unknown, Value::Number),
                )?;
                Value::Number(old)
            }
            Op::Member { base, record, field } => {
                let offset = record.as_record().unwrap().fields[*field as usize].offset;
                lifted(known(base).map(|base| base + i128::from(offset)), pointer)
            }
            Op::Decay { base, .. } => self.value(frame, *base),
            Op::Step { scale: 0, .. } | Op::AsmOutput { .. } => Value::Unknown,
            Op::Step { base, index, scale } => lifted(
                known(base).and_then(|it| Ok(it + known(index)? * i128::from(*scale))),
                pointer,
            ),
            Op::Binary { op, left, right, ty } => {
                let result =
                    known(left).and_then(|it| apply(*op, it, known(right)?).ok_or(Stop::Unknown));
                lifted(result, *ty)
            }
            Op::Convert { value, to, .. } => lifted(known(value), *to),
            Op::Call(call) => {
                let arguments =
                    call.arguments.iter().map(|it| self.value(frame, it.value)).collect();
                match (known(&call.callee), call.callee) {
                    (Ok(address), _) => self.call(address, arguments)?,
                    (_, Operand::Function(symbol)) => self.library(&symbol.name, &arguments)?,
                    _ => return Err(Stop::Unknown),
                }
            }
            Op::VaStart { list } => {
                let (list, first) = (known(list)?, Value::Number(self.unnamed.len() as i128));
                let named = self.functions[frame.function].parameters as usize;
                self.unnamed.extend(frame.arguments.iter().skip(named).cloned());
                self.write(list, 8, &first)?;
                Value::Unknown
            }
            Op::VaArg { list, ty } => {
                let list = known(list)?;
                let next = number(&self.read(list, pointer)?)?;
                self.write(list, 8, &Value::Number(next + 1))?;
                match self.unnamed.get(next as usize).ok_or(Stop::Unknown)? {
                    Value::Number(value) => typed(*value, *ty),
                    other => other.clone(),
                }
            }
            Op::AssertFailed => return Err(Stop::Fault("an assertion failed".into())),
            Op::Skipped { .. } | Op::AsmMemory { .. } => return Err(Stop::Unknown),
            Op::Statement | Op::Fence(_) | Op::AssertPassed { .. } => Value::Unknown,
        })
    }

    fn library(&mut self, name: &str, arguments: &[Value]) -> Result<Value, Stop> {
        let argument = |index: usize| number(arguments.get(index).ok_or(Stop::Unknown)?);
        match name.trim_start_matches("__builtin_") {
            "out" => self.output.push(argument(0)? as i64),
            "exit" => return Err(Stop::Exit(argument(0)?)),
            "abort" => return Err(Stop::Fault("it aborted".into())),
            _ => return Err(Stop::Unknown),
        }
        Ok(Value::Unknown)
    }
}
