//! The IR as text, for tests and debugging.

use std::fmt::Write;

use racelens_ir::{
    Argument, Constant, Exit, Function, Global, Module, Op, Operand, Order, Type, TypeKind, Update,
};

/// Every global, alias and function of a module.
pub fn dump_module(db: &dyn salsa::Database, module: Module<'_>) -> String {
    let mut text = String::new();
    for global in module.globals(db).iter() {
        text += &format!("global {}\n", variable(global));
    }
    for alias in module.aliases(db) {
        text += &format!("alias {} = {}\n", alias.name.name, alias.target.name);
    }
    for definition in module.functions(db) {
        text += &dump(definition.body(db));
    }
    text
}

/// One function, a line for each instruction.
pub fn dump(function: &Function) -> String {
    let printer = Printer(function);
    let mut text = format!("function {}\n", function.name);
    for global in &function.statics {
        _ = writeln!(text, "  static {}", variable(global));
    }
    for (index, block) in function.blocks.iter().enumerate() {
        _ = writeln!(text, " b{index}:");
        for node in &block.nodes {
            _ = writeln!(text, "  %{} = {}", node.0, printer.op(&function.nodes[node.0 as usize]));
        }
        _ = writeln!(text, "  {}", printer.exit(&block.exit));
    }
    text
}

fn ty(of: Type) -> String {
    match of.kind() {
        TypeKind::Void => "void".into(),
        TypeKind::Bool => "bool".into(),
        TypeKind::Int { size, signed: true } => format!("i{}", u32::from(*size) * 8),
        TypeKind::Int { size, signed: false } => format!("u{}", u32::from(*size) * 8),
        TypeKind::Opaque { size } => format!("opaque{size}"),
        TypeKind::BitFields { size } => format!("bits{size}"),
        TypeKind::Pointer => "ptr".into(),
        TypeKind::Array { element, length: Some(length) } => format!("{}[{length}]", ty(*element)),
        TypeKind::Array { element, length: None } => format!("{}[]", ty(*element)),
        TypeKind::Record(record) => record.name.map_or("record", |name| name.as_str()).into(),
        TypeKind::Function => "function".into(),
    }
}

fn variable(global: &Global) -> String {
    let mut text = format!("{}: {} {:?}", global.name, ty(global.ty), global.linkage);
    text += if global.is_const { " const" } else { "" };
    text += if global.is_thread_local { " thread-local" } else { "" };
    for initial in &global.initial {
        let value = match initial.value {
            Constant::Int(value) => value.to_string(),
            Constant::Global { symbol, offset, .. } => format!("&{}+{offset}", symbol.name),
            Constant::Static { index, offset, .. } => format!("&static{index}+{offset}"),
            Constant::Function(symbol) => symbol.name.to_string(),
            Constant::Literal => "literal".into(),
            Constant::Opaque => "?".into(),
        };
        _ = write!(text, " [{}+{}]={value}", initial.offset, initial.size);
    }
    text
}

fn atomic(order: Option<Order>) -> String {
    order.map(|order| format!(" {order:?}")).unwrap_or_default()
}

struct Printer<'a>(&'a Function);

impl Printer<'_> {
    fn operand(&self, operand: Operand) -> String {
        match operand {
            Operand::Node(node) => format!("%{}", node.0),
            Operand::Int(value) => value.to_string(),
            Operand::LargeInt(value) => value.to_string(),
            Operand::Local(local) => match self.0.locals[local.0 as usize].name {
                Some(name) => format!("&{name}.{}", local.0),
                None => format!("&.{}", local.0),
            },
            Operand::Static(index) => format!("&{}.static", self.0.statics[index as usize].name),
            Operand::Global(symbol) => format!("&{}", symbol.name),
            Operand::Function(symbol) => symbol.name.to_string(),
            Operand::Literal => "literal".into(),
            Operand::Opaque => "?".into(),
        }
    }

    fn arguments(&self, arguments: &[Argument]) -> String {
        let texts: Vec<_> = arguments.iter().map(|argument| self.operand(argument.value)).collect();
        texts.join(", ")
    }

    fn op(&self, op: &Op) -> String {
        let show = |operand: &Operand| self.operand(*operand);
        match op {
            Op::Statement => "statement".into(),
            Op::Parameter { index, ty: of } => format!("parameter {index} {}", ty(*of)),
            Op::Load { address, ty: of, order, .. } => {
                format!("load {} {}{}", ty(*of), show(address), atomic(*order))
            }
            Op::Store { address, value, ty: of, order, .. } => {
                format!("store {} {} <- {}{}", ty(*of), show(address), show(value), atomic(*order))
            }
            Op::Update { address, update, value, ty: of, order } => {
                let update = match update {
                    Update::CompareExchange { expected } => format!("if {}", show(expected)),
                    Update::Apply(op) => format!("{op:?}"),
                    other => format!("{other:?}"),
                };
                format!("update {} {} {update} {} {order:?}", ty(*of), show(address), show(value))
            }
            Op::Fence(order) => format!("fence {order:?}"),
            Op::Member { base, record, field } => {
                let name = record.as_record().and_then(|it| it.fields.get(*field as usize)?.name);
                format!("member {} .{}", show(base), name.map_or("_", |name| name.as_str()))
            }
            Op::Decay { base, array } => format!("decay {} {}", show(base), ty(*array)),
            Op::Step { base, index, scale } => {
                format!("step {} + {} * {scale}", show(base), show(index))
            }
            Op::Binary { op, left, right, ty: of } => {
                format!("{op:?} {} {}, {}", ty(*of), show(left), show(right))
            }
            Op::Convert { value, from, to, pointee } => {
                let pointee = pointee.map(|it| format!("({})", ty(it))).unwrap_or_default();
                format!("convert {} {} -> {}{pointee}", show(value), ty(*from), ty(*to))
            }
            Op::Call(call) => {
                let arguments = self.arguments(&call.arguments);
                format!("call {}({arguments}) {}", show(&call.callee), ty(call.returns))
            }
            Op::VaStart { list } => format!("va_start {}", show(list)),
            Op::VaArg { list, ty: of } => format!("va_arg {} {}", show(list), ty(*of)),
            Op::AsmOutput { inputs, ty: of } => {
                let inputs: Vec<_> = inputs.iter().map(show).collect();
                format!("asm output({}) {}", inputs.join(", "), ty(*of))
            }
            Op::AsmMemory { inputs } => format!("asm memory({})", self.arguments(inputs)),
            Op::AssertPassed { failed } => format!("assert passed, else %{}", failed.0),
            Op::AssertFailed => "assert failed".into(),
            Op::Skipped { reason } => format!("skipped: {reason}"),
        }
    }

    fn exit(&self, exit: &Exit) -> String {
        match exit {
            Exit::Goto(target) => format!("goto b{}", target.0),
            Exit::Branch { condition, then, otherwise } => {
                format!("if {} b{} else b{}", self.operand(*condition), then.0, otherwise.0)
            }
            Exit::Switch { value, cases, default } => {
                let mut text = format!("switch {}", self.operand(*value));
                for case in cases {
                    _ = write!(text, " {}..{}: b{}", case.low, case.high, case.target.0);
                }
                format!("{text} default: b{}", default.0)
            }
            Exit::Any(targets) => {
                targets.iter().fold("goto any".into(), |text, it| format!("{text} b{}", it.0))
            }
            Exit::Return { value: Some(value), .. } => format!("return {}", self.operand(*value)),
            Exit::Return { value: None, .. } => "return".into(),
            Exit::Unreachable => "unreachable".into(),
        }
    }
}
