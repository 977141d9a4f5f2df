//! The `__atomic_*`, `__c11_atomic_*` and `__sync_*` functions, which `<stdatomic.h>` expands to.

use racelens_ir::{BinaryOp, Exit, Op, Operand, Order, Update};

use super::{Lowerer, Term};
use crate::places::Tokens;
use crate::tree::Node;
use crate::types::{Rank, Ty};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Family {
    Atomic,
    C11,
    Sync,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Action {
    Fence,
    /// A fence between a thread and its own signal handler.
    Nothing,
    Load,
    Store,
    Initialise,
    Clear,
    TestAndSet,
    Exchange,
    /// Takes the address of the expected value, and writes there when it fails.
    CompareExchange,
    CompareAndSwap {
        gives_old: bool,
    },
    Fetch {
        update: Update,
        gives_old: bool,
    },
}

struct Atomic {
    family: Family,
    action: Action,
    /// The size in the name.
    size: Option<u64>,
    /// Values are passed and returned through pointers.
    is_indirect: bool,
    is_weak: bool,
}

fn fetch(operation: &str, gives_old: bool) -> Option<Action> {
    let update = match operation {
        "add" => Update::Apply(BinaryOp::Add),
        "sub" => Update::Apply(BinaryOp::Sub),
        "and" => Update::Apply(BinaryOp::And),
        "or" => Update::Apply(BinaryOp::Or),
        "xor" => Update::Apply(BinaryOp::Xor),
        "nand" | "min" | "max" => Update::Other,
        _ => return None,
    };
    Some(Action::Fetch { update, gives_old })
}

fn classify(name: &str) -> Option<Atomic> {
    let families =
        [("__atomic_", Family::Atomic), ("__c11_atomic_", Family::C11), ("__sync_", Family::Sync)];
    let (whole, family) = families
        .into_iter()
        .find_map(|(prefix, family)| Some((name.strip_prefix(prefix)?, family)))?;
    let (stem, size) = match whole.rsplit_once('_') {
        Some((stem, "n")) => (stem, None),
        Some((stem, size @ ("1" | "2" | "4" | "8" | "16"))) => (stem, size.parse().ok()),
        _ => (whole, None),
    };
    let action = match stem {
        "thread_fence" | "synchronize" => Action::Fence,
        "signal_fence" => Action::Nothing,
        "load" => Action::Load,
        "store" => Action::Store,
        "init" => Action::Initialise,
        "clear" | "lock_release" => Action::Clear,
        "test_and_set" => Action::TestAndSet,
        "exchange" | "lock_test_and_set" | "swap" => Action::Exchange,
        "compare_exchange" | "compare_exchange_strong" | "compare_exchange_weak" => {
            Action::CompareExchange
        }
        "bool_compare_and_swap" => Action::CompareAndSwap { gives_old: false },
        "val_compare_and_swap" => Action::CompareAndSwap { gives_old: true },
        _ if family == Family::Sync => match stem.strip_prefix("fetch_and_") {
            Some(operation) => fetch(operation, true)?,
            None => fetch(stem.strip_suffix("_and_fetch")?, false)?,
        },
        _ => match stem.strip_prefix("fetch_") {
            Some(operation) => fetch(operation, true)?,
            None => fetch(stem.strip_suffix("_fetch")?, false)?,
        },
    };
    let is_indirect = family == Family::Atomic
        && matches!(whole, "load" | "store" | "exchange" | "compare_exchange");
    Some(Atomic { family, action, size, is_indirect, is_weak: stem.ends_with("weak") })
}

impl Atomic {
    /// The number of arguments before the memory order.
    fn operands(&self) -> usize {
        let indirect = usize::from(self.is_indirect);
        match self.action {
            Action::Fence | Action::Nothing => 0,
            Action::Clear | Action::TestAndSet => 1,
            Action::Load => 1 + indirect,
            Action::Store | Action::Initialise | Action::Fetch { .. } => 2,
            Action::Exchange => 2 + indirect,
            Action::CompareAndSwap { .. } => 3,
            Action::CompareExchange => 3 + usize::from(self.family == Family::Atomic),
        }
    }

    fn order(&self, values: &[Term]) -> Order {
        match (self.family, self.action) {
            (Family::Sync, Action::Exchange) => Order::Acquire,
            (Family::Sync, Action::Clear) => Order::Release,
            (Family::Sync, _) => Order::AcquireRelease,
            _ => given_order(values.get(self.operands())),
        }
    }
}

fn given_order(argument: Option<&Term>) -> Order {
    // The high bits are hints for lock elision.
    match argument.and_then(|it| it.constant()).map(|it| it & 0xffff) {
        Some(1 | 2) => Order::Acquire,
        Some(3) => Order::Release,
        Some(4 | 5) => Order::AcquireRelease,
        _ => Order::Relaxed,
    }
}

impl Lowerer<'_, '_> {
    /// Returns the old value.
    pub(super) fn update(
        &mut self,
        place: Term,
        update: Update,
        value: Term,
        order: Order,
        at: Tokens,
    ) -> Term {
        let (address, value, ty) = (place.operand, value.operand, self.file.lower(place.ty));
        let old = self.emit(Op::Update { address, update, value, ty, order }, at);
        Term::value(old, place.ty.unqualified())
    }

    pub(super) fn atomic_builtin(&mut self, name: &str, list: Node, at: Tokens) -> Option<Term> {
        let atomic = classify(name)?;
        let mut values: Vec<_> = list.children().map(|argument| self.value(argument)).collect();
        if values.len() < atomic.operands() {
            return Some(self.fail(at.first, format!("`{name}` needs more arguments")));
        }
        let (order, on_failure) =
            (atomic.order(&values), given_order(values.get(atomic.operands() + 1)));
        values.truncate(atomic.operands());
        let Some(&pointer) = values.first() else {
            if atomic.action == Action::Fence {
                self.emit(Op::Fence(order), at);
            }
            return Some(Term::VOID);
        };
        let mut place = self.dereference(pointer, at);
        let is_flag = matches!(atomic.action, Action::TestAndSet | Action::Clear);
        if place.is_unknown() {
            return Some(self.mismatch(&[place], at, ""));
        } else if is_flag && atomic.family == Family::Atomic && !place.ty.is(Ty::BOOL) {
            place.ty = self.file.types.int(Rank::Byte, false);
        } else if let Some(size) = atomic.size.filter(|&it| self.file.size(place.ty) != Some(it)) {
            place.ty = self.file.types.int_of_size(size, false);
        }
        Some(self.atomic_access(&atomic, place, &values[1..], (order, on_failure), at))
    }

    fn atomic_access(
        &mut self,
        atomic: &Atomic,
        place: Term,
        values: &[Term],
        (order, on_failure): (Order, Order),
        at: Tokens,
    ) -> Term {
        let ty = place.ty.unqualified();
        let input = |this: &mut Self, index: usize| match atomic.is_indirect {
            true => this.load(Term::place(values[index].operand, ty), None, at),
            false => this.convert(values[index], ty, at),
        };
        let output = |this: &mut Self, value: Term| match values.last() {
            Some(pointer) if atomic.is_indirect => {
                this.store(Term::place(pointer.operand, ty), value, None, at);
                Term::VOID
            }
            _ => value,
        };
        match atomic.action {
            Action::Load => {
                let value = self.load(place, Some(order), at);
                output(self, value)
            }
            Action::Store | Action::Initialise | Action::Clear => {
                let value = if values.is_empty() { Term::int(0) } else { input(self, 0) };
                self.store(
                    place,
                    value,
                    (atomic.action != Action::Initialise).then_some(order),
                    at,
                );
                Term::VOID
            }
            Action::TestAndSet => {
                let old = self.update(place, Update::Exchange, Term::int(1), order, at);
                self.convert(old, Ty::BOOL, at)
            }
            Action::Exchange => {
                let value = input(self, 0);
                let old = self.update(place, Update::Exchange, value, order, at);
                output(self, old)
            }
            Action::CompareAndSwap { gives_old } => {
                let (expected, value) = (input(self, 0), input(self, 1));
                let update = Update::CompareExchange { expected: expected.operand };
                let old = self.update(place, update, value, order, at);
                if gives_old { old } else { self.succeeded(old, expected, false, at) }
            }
            Action::CompareExchange => {
                let (slot, value) = (Term::place(values[0].operand, ty), input(self, 1));
                let expected = self.load(slot, None, at);
                let update = Update::CompareExchange { expected: expected.operand };
                let old = self.update(place, update, value, order, at);
                let is_weak =
                    atomic.is_weak || values.get(2).is_some_and(|it| it.constant() != Some(0));
                let succeeded = self.succeeded(old, expected, is_weak, at);
                if order.acquires() == on_failure.acquires() {
                    self.write_back(slot, old, succeeded, at);
                } else {
                    // A failure is a load with an order of its own, and shows only what that read.
                    self.unless(succeeded, |this| {
                        let seen = this.load(place, Some(on_failure), at);
                        this.store(slot, seen, None, at);
                    });
                }
                succeeded
            }
            Action::Fetch { update, gives_old } => {
                let value = self.amount(values[0], ty, atomic.family == Family::C11, at);
                let old = self.update(place, update, value, order, at);
                if gives_old { old } else { self.updated(old, update, value, at) }
            }
            Action::Fence | Action::Nothing => Term::VOID,
        }
    }

    /// A weak exchange may fail although the values are equal.
    fn succeeded(&mut self, old: Term, expected: Term, is_weak: bool, at: Tokens) -> Term {
        if self.file.types.is_aggregate(old.ty) {
            return Term::value(Operand::Opaque, Ty::BOOL);
        }
        let ty = self.file.lower(Ty::BOOL);
        let (left, right) = (old.operand, expected.operand);
        let mut result = self.emit(Op::Binary { op: BinaryOp::Eq, left, right, ty }, at);
        if is_weak {
            let (op, right) = (BinaryOp::And, Operand::Opaque);
            result = self.emit(Op::Binary { op, left: result, right, ty }, at);
        }
        Term::value(result, Ty::BOOL)
    }

    /// On success the old value is the expected one, so a local can take it without a branch.
    fn write_back(&mut self, slot: Term, old: Term, succeeded: Term, at: Tokens) {
        if matches!(slot.operand, Operand::Local(_)) {
            self.store(slot, old, None, at);
        } else {
            self.unless(succeeded, |this| _ = this.store(slot, old, None, at));
        }
    }

    fn unless(&mut self, succeeded: Term, lower: impl FnOnce(&mut Self)) {
        let (then, otherwise) = (self.code.new_block(), self.code.new_block());
        self.code.exit(Exit::Branch { condition: succeeded.operand, then, otherwise });
        self.code.current = otherwise;
        lower(self);
        self.code.enter(then);
    }

    /// The operand of an arithmetic update. For a pointer it counts bytes.
    fn amount(&mut self, value: Term, ty: Ty, counts_elements: bool, at: Tokens) -> Term {
        let Some(element) = self.file.types.pointee(ty) else { return self.convert(value, ty, at) };
        let value = self.convert(value, Ty::LONG, at);
        match self.file.size(element).filter(|_| counts_elements) {
            Some(size) => self.binary(BinaryOp::Mul, value, self.number(size.into(), Ty::LONG), at),
            None => value,
        }
    }

    /// The value that an arithmetic update wrote.
    fn updated(&mut self, old: Term, update: Update, value: Term, at: Tokens) -> Term {
        let is_pointer = self.file.types.pointee(old.ty).is_some();
        let new = match update {
            Update::Apply(op @ (BinaryOp::Add | BinaryOp::Sub)) if is_pointer => {
                let bytes = Term { ty: Ty::VOID_POINTER, ..old };
                return Term { ty: old.ty, ..self.binary(op, bytes, value, at) };
            }
            Update::Apply(op) => {
                let number = self.convert(old, value.ty, at);
                self.binary(op, number, value, at)
            }
            _ => {
                let (inputs, ty) = (vec![old.operand, value.operand], self.file.lower(old.ty));
                Term::value(self.emit(Op::AsmOutput { inputs, ty }, at), old.ty)
            }
        };
        self.convert(new, old.ty, at)
    }
}
