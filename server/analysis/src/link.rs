//! Groups modules into programs and resolves names across them, as a linker would.
//!
//! [`plan`] decides which programs there are, and [`select`] which modules each one takes. A module
//! that a program does not need changes nothing about it, nor does the order of modules.

mod plan;
mod select;

use std::sync::Arc;

pub use plan::link;
use racelens_ir::{
    Alias, Constant, Function, Global, Linkage, Name, Op, Operand, Signature, Symbol,
};
use rustc_hash::FxHashMap;

use crate::FunctionRef;
use crate::summary::for_each_operand;

/// An index into [`Program::functions`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct FunctionId(pub u32);

/// An index into [`Program::globals`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct GlobalId(pub u32);

/// What linking sees of a module.
#[derive(Debug, PartialEq, Eq)]
pub struct Interface {
    pub path: Name,
    pub functions: Vec<Signature>,
    pub globals: Arc<Vec<Global>>,
    pub aliases: Vec<Alias>,
    /// The external names that its functions use.
    pub needs: Vec<Name>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LinkedFunction {
    pub module: u32,
    /// Its place among the module's functions.
    pub index: u32,
    pub signature: Signature,
}

/// Two modules define a name that a program needs, and nothing says which of them is linked.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Rival {
    pub name: Name,
    /// The module whose definition was analysed.
    pub kept: u32,
    pub other: u32,
}

/// A name and, if it is private to a module, that module.
type Scoped = (Name, Option<u32>);

#[derive(Debug, Default, PartialEq, Eq)]
pub struct Program {
    pub functions: Vec<LinkedFunction>,
    /// Each with the module whose names its initial value uses.
    pub globals: Vec<(u32, Global)>,
    /// `None` for a library.
    pub main: Option<FunctionId>,
    pub rivals: Vec<Rival>,
    exported: Vec<FunctionId>,
    function_names: FxHashMap<Scoped, FunctionId>,
    global_names: FxHashMap<Scoped, GlobalId>,
}

impl Program {
    pub fn function(&self, module: u32, symbol: Symbol) -> Option<FunctionId> {
        self.function_names.get(&scoped(module, symbol)).copied()
    }

    pub fn global(&self, module: u32, symbol: Symbol) -> Option<GlobalId> {
        self.global_names.get(&scoped(module, symbol)).copied()
    }

    pub fn linked(&self, function: FunctionId) -> &LinkedFunction {
        &self.functions[function.0 as usize]
    }

    pub fn reference(&self, function: FunctionId) -> FunctionRef {
        let linked = self.linked(function);
        FunctionRef { module: linked.module, name: linked.signature.name }
    }

    pub fn functions_where(&self, wanted: impl Fn(&Signature) -> bool) -> Vec<FunctionId> {
        let numbered = self.functions.iter().zip(0..);
        numbered
            .filter(|(function, _)| wanted(&function.signature))
            .map(|(_, id)| FunctionId(id))
            .collect()
    }

    /// The functions that a caller outside the program can name, through an alias too.
    pub fn exported(&self) -> Vec<FunctionId> {
        self.exported.clone()
    }

    fn external(&self, name: Name) -> Option<FunctionId> {
        self.function_names.get(&(name, None)).copied()
    }

    /// Makes constructors and destructors of the functions in sections such as `.init_array`.
    fn mark_listed_functions(&mut self) {
        for (module, global) in &self.globals {
            let Some((is_constructor, priority)) = start_up_list(global) else { continue };
            for initial in &global.initial {
                let Constant::Function(symbol) = initial.value else { continue };
                let Some(id) = self.function_names.get(&scoped(*module, symbol)) else { continue };
                let signature = &mut self.functions[id.0 as usize].signature;
                if !signature.is_constructor {
                    signature.priority = priority;
                }
                signature.is_constructor |= is_constructor;
                signature.is_destructor |= !is_constructor;
            }
        }
    }

    /// Links these modules. Of two equally strong definitions, the earlier module's wins.
    fn of(members: &[u32], modules: &[&Interface], has_main: bool) -> Self {
        let mut program = Self::default();
        for &module in members {
            let interface = modules[module as usize];
            for (mut signature, index) in interface.functions.iter().copied().zip(0..) {
                // It comes from a header, even where a merged file no longer says so.
                signature.in_system_header |= signature.is_inline_copy
                    && racelens_platform::lookup(&signature.name).is_some();
                let id = FunctionId(program.functions.len() as u32);
                program.functions.push(LinkedFunction { module, index, signature });
                let name =
                    (signature.name, (signature.linkage == Linkage::Static).then_some(module));
                let chosen = program.function_names.entry(name).or_insert(id);
                if program.functions[chosen.0 as usize].signature.linkage < signature.linkage {
                    *chosen = id;
                }
            }
            for global in interface.globals.iter() {
                let name = (global.name, (global.linkage == Linkage::Static).then_some(module));
                let id = *program
                    .global_names
                    .entry(name)
                    .or_insert(GlobalId(program.globals.len() as u32));
                match program.globals.get_mut(id.0 as usize) {
                    None => program.globals.push((module, global.clone())),
                    Some(chosen) if chosen.1.linkage < global.linkage => {
                        *chosen = (module, global.clone())
                    }
                    Some(_) => {}
                }
            }
        }
        for &module in members {
            for alias in &modules[module as usize].aliases {
                // A copy for inlining reaches the real function under another name.
                let function = program.function(module, alias.target);
                let function = function.filter(|&it| !program.linked(it).signature.is_inline_copy);
                if let Some(function) = function {
                    program.function_names.entry(scoped(module, alias.name)).or_insert(function);
                } else if let Some(global) = program.global(module, alias.target) {
                    program.global_names.insert(scoped(module, alias.name), global);
                }
            }
        }
        program.mark_listed_functions();
        program.main = program.external("main".into()).filter(|_| has_main);
        program
    }
}

/// For a variable in a section that lists functions to run: whether they run before `main`
/// rather than after it, and their priority.
fn start_up_list(global: &Global) -> Option<(bool, Option<u16>)> {
    let section = global.section?.as_str().strip_prefix('.')?;
    let (list, number) = section.split_once('.').unwrap_or((section, ""));
    let number = number.parse::<u16>().ok();
    match list {
        "preinit_array" => Some((true, Some(0))),
        "init_array" | "fini_array" => Some((list == "init_array", number)),
        "ctors" | "dtors" => Some((list == "ctors", number.map(|number| u16::MAX - number))),
        _ => None,
    }
}

fn scoped(module: u32, symbol: Symbol) -> Scoped {
    (symbol.name, symbol.is_static.then_some(module))
}

/// The external names that a function uses, sorted.
pub fn needs(function: &Function) -> Vec<Name> {
    let mut names: Vec<Name> = function.statics.iter().flat_map(initial_needs).collect();
    for op in &function.nodes {
        for_each_operand(op, |operand| names.extend(external_name(operand)));
        if let Op::Call(call) = op
            && external_name(&call.callee).is_some_and(|it| it == "dlsym" || it == "dlvsym")
        {
            names.extend(call.arguments.get(1).and_then(|argument| argument.text));
        }
    }
    for block in &function.blocks {
        if let racelens_ir::Exit::Return { value: Some(operand), .. } = &block.exit {
            names.extend(external_name(operand));
        }
    }
    names.sort_unstable();
    names.dedup();
    names
}

fn external_name(operand: &Operand) -> Option<Name> {
    match operand {
        Operand::Global(symbol) | Operand::Function(symbol) if !symbol.is_static => {
            Some(symbol.name)
        }
        _ => None,
    }
}

fn initial_needs(global: &Global) -> impl Iterator<Item = Name> + '_ {
    global.initial.iter().filter_map(|initial| match initial.value {
        Constant::Global { symbol, .. } | Constant::Function(symbol) if !symbol.is_static => {
            Some(symbol.name)
        }
        _ => None,
    })
}
