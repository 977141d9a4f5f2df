//! Carries knowledge into a call or a new thread, and back out of a call.
//!
//! The callee gets only what it can name, with the caller's symbols numbered from 0, so that
//! different callers share one context. The rest waits in the caller, and survives unless the
//! call's effects may have changed it.

use racelens_ir::NodeId;
use smallvec::SmallVec;

use super::effects::Effects;
use super::flow::Frame;
use super::state::State;
use crate::memory::{InstanceId, Memory, ObjectId, ObjectKey};
use crate::trace::Location;
use crate::values::{Entry, Fact, Knowledge, Symbol, Term, Value};

/// The node whose symbols stand for what a call found out, until the caller takes them over.
const RESULT: NodeId = NodeId(u32::MAX);

/// Symbols in the order in which they were found to matter.
#[derive(Clone, Default)]
pub struct Names(SmallVec<[Symbol; 8]>);

impl Names {
    pub fn of(values: &[Value]) -> Self {
        let mut names = Self::default();
        values.iter().for_each(|value| names.add_value(value));
        names
    }

    pub fn has(&self, symbol: Symbol) -> bool {
        self.0.contains(&symbol)
    }

    fn add(&mut self, symbol: Symbol) {
        if !self.has(symbol) {
            self.0.push(symbol);
        }
    }

    fn add_value(&mut self, value: &Value) {
        value.term.into_iter().flat_map(Term::symbols).for_each(|symbol| self.add(symbol));
    }

    /// Adds all that the names lead to. `is_common` symbols need no name to be known.
    pub fn close(&mut self, knowledge: &Knowledge, is_common: impl Fn(Symbol) -> bool) {
        loop {
            let count = self.0.len();
            for entry in &knowledge.entries {
                if entry.address.symbols().all(|symbol| is_common(symbol) || self.has(symbol)) {
                    self.add_value(&entry.value);
                }
            }
            for fact in &knowledge.facts {
                if is_common(fact.subject()) || self.has(fact.subject()) {
                    fact.symbols().for_each(|symbol| self.add(symbol));
                }
            }
            if count == self.0.len() {
                return;
            }
        }
    }

    fn number(&self, symbol: Symbol) -> Option<u16> {
        let named = self.0.iter().filter(|name| !matches!(name, Symbol::Object(_)));
        named.zip(0..).find(|entry| *entry.0 == symbol).map(|entry| entry.1)
    }

    /// Renames to what the callee sees.
    pub fn export(&self, arguments: &mut [Value], knowledge: &mut Knowledge, memory: &Memory) {
        let mut renaming = |symbol| Some((Symbol::Outer(self.number(symbol)?), 0));
        arguments.iter_mut().for_each(|argument| argument.rename(&mut renaming));
        knowledge.rename(&mut renaming);
        knowledge.entries.sort_by_key(|entry| match entry.address.base {
            Symbol::Object(object) => (Err(memory.fingerprint(object)), entry.address.offset),
            named => (Ok(named), entry.address.offset),
        });
    }

    /// Renames what the callee left to what the caller sees.
    pub fn import(&self, call: NodeId, result: &mut Value, knowledge: &mut Knowledge) {
        let mut renaming = |symbol| match symbol {
            Symbol::Outer(number) => Some((
                *self
                    .0
                    .iter()
                    .filter(|name| !matches!(name, Symbol::Object(_)))
                    .nth(number.into())?,
                0,
            )),
            Symbol::Node(RESULT, number) => Some((Symbol::Node(call, number), 0)),
            _ => None,
        };
        result.rename(&mut renaming);
        knowledge.rename(&mut renaming);
    }
}

impl Frame<'_, '_> {
    pub fn declare_locals(&mut self, state: &mut State) {
        for (&number, local) in self.summary.wiring.local_numbers.iter().zip(0..) {
            if (number as usize) < self.summary.constraints.locals.len() {
                let (object, pointer) = (self.local_object(local), self.local_symbol(local));
                if self.memory().object(object).is_shared {
                    state.knowledge.add(Fact::Fresh { pointer, object, is_attached: false });
                }
            }
        }
    }

    /// Whether any function may know the object without being given it.
    pub fn is_common_object(&self, object: ObjectId) -> bool {
        let memory = &self.solver.tables.memory;
        memory.object(object).is_shared
            || matches!(memory.key(object), ObjectKey::Global(_) | ObjectKey::Static { .. })
    }

    /// Splits knowledge into what the callee gets, under new names, and what it does not.
    pub fn split(
        &mut self,
        all: &Knowledge,
        arguments: &mut [Value],
        callee: InstanceId,
    ) -> (Knowledge, Knowledge, Names) {
        let (traits, mut names) = (self.world.traits(callee), Names::of(arguments));
        let (mut passed, mut kept) = (Knowledge::default(), Knowledge::default());
        let manages_threads = traits.spawns || traits.joins;
        if manages_threads { &mut passed } else { &mut kept }.pools.clone_from(&all.pools);
        passed
            .pools
            .iter()
            .flat_map(crate::values::Pool::symbols)
            .for_each(|symbol| names.add(symbol));
        for fact in &all.facts {
            match *fact {
                Fact::Token { number, known: Some(_), .. } => names.add(number),
                Fact::Capacity { .. } if traits.spawns => names.add(fact.subject()),
                _ => {}
            }
        }
        // Only the callee can tell what its synchronising does to these.
        for entry in all.entries.iter().filter(|_| traits.synchronises()) {
            if self.solver.tables.shared_part(entry.extent.targets) != crate::memory::Targets::NONE
            {
                entry.address.symbols().for_each(|symbol| names.add(symbol));
            }
        }
        let is_common =
            |symbol| matches!(symbol, Symbol::Object(object) if self.is_common_object(object));
        names.close(all, is_common);
        let is_known = |symbol| is_common(symbol) || names.has(symbol);
        (passed.entries, kept.entries) =
            all.entries.iter().partition(|entry| entry.address.symbols().all(is_known));
        (passed.facts, kept.facts) = all.facts.iter().partition(|fact| is_known(fact.subject()));
        names.export(arguments, &mut passed, &self.solver.tables.memory);
        (passed, kept, names)
    }

    /// Drops what a call may have made untrue.
    pub fn outlast(&mut self, state: &mut State, effects: &Effects) {
        effects.spoil(&mut state.knowledge, self.memory());
        let mut entries = std::mem::take(&mut state.knowledge.entries);
        entries.retain(|entry: &Entry| {
            !effects.acquires || self.is_private(state, &Location::of(entry))
        });
        state.knowledge.entries = entries;
    }

    /// Keeps what the caller can use, with this call's own symbols in a fixed order.
    pub fn hide_own_symbols(&mut self, knowledge: &mut Knowledge, result: &mut Value) {
        let memory = &self.solver.tables.memory;
        let is_local = |symbol| match symbol {
            Symbol::Object(object) => {
                matches!(memory.key(object), ObjectKey::Local { instance, .. } if instance == self.instance && self.is_call())
            }
            other => matches!(other, Symbol::Local(_)),
        };
        knowledge.entries.retain(|entry| !is_local(entry.address.base));
        knowledge.facts.retain(|fact| !is_local(fact.subject()));
        let mut names = Names::of(std::slice::from_ref(result));
        let lasting = knowledge
            .facts
            .iter()
            .filter(|fact| matches!(fact, Fact::Holds { .. } | Fact::Capacity { .. }))
            .flat_map(Fact::symbols);
        lasting
            .chain(knowledge.pools.iter().flat_map(crate::values::Pool::symbols))
            .for_each(|symbol| names.add(symbol));
        names.close(knowledge, |symbol| matches!(symbol, Symbol::Outer(_) | Symbol::Object(_)));
        names.0.retain(|symbol| matches!(symbol, Symbol::Node(..) | Symbol::Carried(..)));
        // Number 0 is the result itself.
        let is_result = result.term.is_some_and(|term| {
            term.offset == 0 && term.bound().is_some() && !term.may_wrap && names.has(term.base)
        });
        let mut renaming = |symbol| match symbol {
            Symbol::Outer(_) => Some((symbol, 0)),
            _ => Some((Symbol::Node(RESULT, names.number(symbol)? + u16::from(!is_result)), 0)),
        };
        result.rename(&mut renaming);
        knowledge.rename(&mut renaming);
    }
}
