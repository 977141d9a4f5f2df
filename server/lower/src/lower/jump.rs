//! Labels and jumps.

use std::collections::BTreeMap;

use racelens_ir::{BlockId, Case, Exit, Name, Op, Operand};
use rustc_hash::FxHashMap;

use super::cleanup::{Cleanups, Pending};
use super::{Lowerer, Term};
use crate::places::Tokens;
use crate::scopes::Scopes;
use crate::tree::Node;
use crate::types::Ty;

#[derive(Clone, Copy)]
pub(super) struct Target {
    pub block: BlockId,
    pub pending: Pending,
}

pub(super) struct Switch {
    pub ty: Ty,
    pub cases: Vec<Case>,
    pub default: Option<BlockId>,
}

#[derive(Clone, Copy)]
struct Label {
    name: Name,
    target: Target,
    region: Region,
}

/// The innermost statement expression, which no jump may enter.
type Region = Option<Tokens>;

fn can_reach(region: Region, token: u32) -> bool {
    region.is_none_or(|region| (region.first..=region.last).contains(&token))
}

struct Goto {
    from: Target,
    label: usize,
    token: u32,
}

#[derive(Default)]
pub(super) struct Flow {
    pub on_break: Option<Target>,
    pub on_continue: Option<Target>,
    pub switch: Option<Switch>,
    pub pending: Pending,
    /// The labels of `__label__`.
    pub local_labels: Scopes<usize>,
    pub cleanups: Cleanups,
    labels: Vec<Option<Label>>,
    by_name: FxHashMap<Name, usize>,
    gotos: Vec<Goto>,
    region: Region,
    /// One block for the computed gotos of each region keeps the edges of a threaded interpreter
    /// linear in its size.
    dispatches: BTreeMap<Region, BlockId>,
}

impl Flow {
    /// The state for an operand that is lowered apart, whose jumps lead nowhere.
    pub fn aside(&self) -> Self {
        let nowhere = |_| Target { block: BlockId(0), pending: None };
        let (on_break, on_continue) = (self.on_break.map(nowhere), self.on_continue.map(nowhere));
        Self { on_break, on_continue, ..Self::default() }
    }

    fn new_label(&mut self) -> usize {
        self.labels.push(None);
        self.labels.len() - 1
    }

    pub fn declare_label(&mut self, name: Name) {
        let label = self.new_label();
        self.local_labels.declare(name, label);
    }

    fn label(&mut self, name: Name) -> usize {
        let known = self.local_labels.get(name).or_else(|| self.by_name.get(&name).copied());
        known.unwrap_or_else(|| {
            let label = self.new_label();
            self.by_name.insert(name, label);
            label
        })
    }
}

impl Lowerer<'_, '_> {
    pub(super) fn statement_expression(&mut self, block: Node) -> Term {
        let outer = (self.flow.region.replace(block.tokens()), self.flow.switch.take());
        let result = self.block(block, true);
        (self.flow.region, self.flow.switch) = outer;
        result
    }

    pub(super) fn target_at(&self, block: BlockId) -> Target {
        Target { block, pending: self.flow.pending }
    }

    pub(super) fn jump(&mut self, target: Target) {
        self.clean_up(self.flow.pending, target.pending);
        self.code.leave(Exit::Goto(target.block));
    }

    pub(super) fn leave_function(&mut self, value: Option<Operand>, at: Tokens) {
        self.clean_up(self.flow.pending, None);
        let node = self.code.emit(Op::Statement, at);
        self.code.leave(Exit::Return { value, node });
    }

    pub(super) fn define_label(&mut self, token: u32) {
        let (label, block) = (self.flow.label(self.text(token)), self.code.new_block());
        self.code.enter(block);
        let defined = Label {
            name: self.text(token),
            target: self.target_at(block),
            region: self.flow.region,
        };
        if self.flow.labels[label].replace(defined).is_some() {
            self.fail(token, format!("the label `{}` is defined twice", self.text(token)));
        }
    }

    pub(super) fn label_address(&mut self, token: u32) -> Term {
        self.taken_labels.insert(self.text(token));
        Term::value(Operand::Literal, Ty::VOID_POINTER)
    }

    pub(super) fn go_to(&mut self, token: u32) {
        let (label, from) = (self.flow.label(self.text(token)), self.target_at(self.code.current));
        self.flow.gotos.push(Goto { from, label, token });
        self.code.leave(Exit::Unreachable);
    }

    pub(super) fn go_to_any(&mut self) {
        let dispatch =
            *self.flow.dispatches.entry(self.flow.region).or_insert_with(|| self.code.new_block());
        self.code.leave(Exit::Goto(dispatch));
    }

    /// Goes on, or to one of the labels.
    pub(super) fn may_jump_to(&mut self, labels: &[u32]) {
        let (before, mut targets) = (self.code.current, Vec::new());
        for &label in labels {
            self.code.current = self.code.new_block();
            targets.push(self.code.current);
            self.go_to(label);
        }
        let after = std::mem::replace(&mut self.code.current, before);
        targets.push(after);
        self.code.exit(Exit::Any(targets));
        self.code.current = after;
    }

    /// Joins each `goto` to its label, at the end of the function.
    pub(super) fn resolve_jumps(&mut self) {
        for Goto { from, label, token } in std::mem::take(&mut self.flow.gotos) {
            (self.code.current, self.has_failed) = (from.block, false);
            match self.flow.labels[label] {
                Some(label) if !can_reach(label.region, token) => {
                    self.fail(token, "this jumps into a statement expression");
                }
                Some(Label { target, .. }) => {
                    self.clean_up(from.pending, target.pending);
                    self.code.exit(Exit::Goto(target.block));
                }
                None => _ = self.fail(token, format!("there is no label `{}`", self.text(token))),
            }
        }
        for (&region, &dispatch) in &self.flow.dispatches {
            let token = region.map_or(u32::MAX, |region| region.first);
            let labels = self.flow.labels.iter().flatten();
            let taken = labels
                .filter(|it| self.taken_labels.contains(&it.name) && can_reach(it.region, token));
            self.code.current = dispatch;
            self.code.exit(Exit::Any(taken.map(|label| label.target.block).collect()));
        }
    }
}
