//! Lowers source text, and describes the result briefly.

use std::path::Path;
use std::sync::Arc;

use racelens_ir::{Function, Global, Op, Operand, Order, Signature};
use racelens_lower::{dump_module, module, source_map};
use racelens_project::Loader;
use racelens_syntax::{Files, Span, TestDatabase, Unit, UnitOptions, file_text};

use crate::verify::{reached, verify};

pub struct Lowered {
    pub db: TestDatabase,
    pub unit: Unit,
}

impl Lowered {
    /// Source with no system headers.
    pub fn text(source: &str) -> Self {
        Self::files(&[("/main.c", source)], UnitOptions::default())
    }

    /// The first file is the main one.
    pub fn files(files: &[(&str, &str)], options: UnitOptions) -> Self {
        let db = TestDatabase::in_memory(files);
        let unit = db.unit(files[0].0, options);
        Self { db, unit }.verified()
    }

    /// Source that is read with the compiler's headers and macros.
    pub fn hosted(source: &str, flags: &[&str]) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("main.c");
        std::fs::write(&path, source).unwrap();
        Self::path(&path, flags)
    }

    pub fn path(path: &Path, flags: &[&str]) -> Self {
        let flags: Vec<_> = flags.iter().map(|&flag| flag.to_owned()).collect();
        let spec = Loader::new(None, &flags).load(&[path.to_owned()]).unwrap().units.remove(0);
        let db = TestDatabase::new(Files::default());
        let unit = db.unit(&spec.path, (*spec.options).clone());
        Self { db, unit }.verified()
    }

    pub fn verified(self) -> Self {
        for function in self.functions() {
            verify(&function);
            let map = source_map(&self.db, self.unit).function(function.name).unwrap();
            assert_eq!(map.spans().count(), function.nodes.len());
        }
        self
    }

    #[track_caller]
    pub fn clean(self) -> Self {
        assert_eq!(self.problems(), [""; 0]);
        assert!(!self.dump().contains("skipped"), "{}", self.dump());
        self
    }

    pub fn functions(&self) -> Vec<Arc<Function>> {
        let definitions = module(&self.db, self.unit).functions(&self.db);
        definitions.iter().map(|definition| definition.body(&self.db).clone()).collect()
    }

    pub fn function(&self, name: &str) -> Arc<Function> {
        self.functions().into_iter().find(|function| function.name == name).expect(name)
    }

    pub fn signatures(&self) -> Vec<Signature> {
        let definitions = module(&self.db, self.unit).functions(&self.db);
        definitions.iter().map(|definition| definition.signature(&self.db)).collect()
    }

    pub fn globals(&self) -> &[Global] {
        module(&self.db, self.unit).globals(&self.db)
    }

    pub fn dump(&self) -> String {
        dump_module(&self.db, module(&self.db, self.unit))
    }

    pub fn source(&self, span: Span) -> &str {
        &file_text(&self.db, span.file).unwrap().as_str()[span.start as usize..span.end as usize]
    }

    /// Each as `line: message`.
    pub fn problems(&self) -> Vec<String> {
        let problems = source_map(&self.db, self.unit).problems().iter().map(|problem| {
            let line = file_text(&self.db, problem.span.file).unwrap().line(problem.span.start);
            format!("{line}: {}", problem.message)
        });
        problems.collect()
    }

    /// What a function can reach and does beyond its own locals, in the order of the text.
    pub fn effects(&self, name: &str) -> String {
        let function = &self.function(name);
        let blocks = function.blocks.iter().zip(reached(function, None)).filter(|it| it.1);
        let mut nodes: Vec<_> = blocks.flat_map(|(block, _)| &block.nodes).collect();
        nodes.sort();
        let effects =
            nodes.iter().filter_map(|node| effect(function, &function.nodes[node.0 as usize]));
        effects.collect::<Vec<_>>().join(", ")
    }
}

/// Checks the effects of the function `f`.
#[track_caller]
pub fn check(source: &str, expected: &str) {
    assert_eq!(Lowered::text(source).clean().effects("f"), expected, "in {source}");
}

fn effect(function: &Function, op: &Op) -> Option<String> {
    let access = |verb: &str, address: Operand, order: Option<Order>| {
        let order = order.map(|order| format!(" {order:?}")).unwrap_or_default();
        let text = format!("{verb} {}{order}", place(function, address));
        (!matches!(address, Operand::Local(_))).then_some(text)
    };
    match op {
        Op::Load { address, order, .. } => access("read", *address, *order),
        Op::Store { address, order, .. } => access("write", *address, *order),
        Op::Update { address, order, .. } => access("update", *address, Some(*order)),
        Op::Fence(order) => Some(format!("fence {order:?}")),
        Op::Call(call) => Some(format!("call {}", place(function, call.callee))),
        Op::AsmMemory { .. } => Some("clobber".into()),
        Op::AssertPassed { .. } => Some("passed".into()),
        Op::AssertFailed => Some("failed".into()),
        Op::Skipped { .. } => Some("skipped".into()),
        _ => None,
    }
}

fn place(function: &Function, address: Operand) -> String {
    match address {
        Operand::Global(symbol) | Operand::Function(symbol) => symbol.name.to_string(),
        Operand::Static(index) => function.statics[index as usize].name.to_string(),
        Operand::Local(it) => function.locals[it.0 as usize].name.unwrap_or("_".into()).to_string(),
        Operand::Node(node) => match function.nodes[node.0 as usize] {
            Op::Member { base, record, field } => {
                let name = record.as_record().unwrap().fields[field as usize].name;
                format!("{}.{}", place(function, base), name.unwrap_or("_".into()))
            }
            Op::Step { base, .. } => format!("{}[]", place(function, base)),
            Op::Decay { base, .. } | Op::Convert { value: base, .. } => place(function, base),
            Op::Load { address, .. } => format!("*{}", place(function, address)),
            _ => "?".into(),
        },
        _ => "?".into(),
    }
}
