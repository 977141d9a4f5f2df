//! The `cleanup` attribute: calls on the way out of a scope, and while a thread unwinds.
//!
//! With `-fexceptions`, cancellation and `pthread_exit` run these functions too. That is lowered
//! to what glibc's `pthread_cleanup_push` is without the flag: a `setjmp`, whose second return runs
//! the function and unwinds further, and calls that mark where the handler is in force.

use racelens_ir::{Exit, Operand, Symbol};

use super::declarator::Declarator;
use super::{Lowerer, Term};
use crate::limits;
use crate::normalise::AttributeKind;
use crate::places::Tokens;
use crate::types::Ty;

/// What `pthread_cleanup_push` names with `-fexceptions`. It shows that flag in a `.i` file too.
const FRAME_ROUTINE: &str = "__pthread_cleanup_routine";

/// The innermost variable with a cleanup function, as an index into [`Cleanups::all`].
pub(super) type Pending = Option<usize>;

#[derive(Default)]
pub(super) struct Cleanups {
    all: Vec<Cleanup>,
    calls: usize,
}

#[derive(Clone, Copy)]
struct Cleanup {
    outer: Pending,
    function: Term,
    variable: Term,
    /// The address of its jump buffer, if it runs while a thread unwinds.
    buffer: Option<Term>,
    at: Tokens,
}

impl Lowerer<'_, '_> {
    pub(super) fn register_cleanup(&mut self, declarator: &Declarator, variable: Term) {
        let Some(token) = declarator.attributes.argument(AttributeKind::Cleanup) else { return };
        let at = Tokens::one(declarator.name.unwrap_or(token));
        let function = self.identifier(token);
        let function = self.rvalue(function, at);
        let unwinds = self.file.types.language.exceptions || self.text(token) == FRAME_ROUTINE;
        let buffer = unwinds.then(|| {
            let buffer = self.temporary(Ty::LONG);
            self.address_of(buffer)
        });
        let cleanup = Cleanup { outer: self.flow.pending, function, variable, buffer, at };
        if let Some(buffer) = buffer {
            let condition = self.call_libc("__sigsetjmp", &[buffer, Term::int(0)], at).operand;
            let (then, otherwise) = (self.code.new_block(), self.code.new_block());
            self.code.exit(Exit::Branch { condition, then, otherwise });
            self.code.current = then;
            self.run_cleanup(cleanup, true);
            self.call_libc("__pthread_unwind_next", &[buffer], at);
            self.code.current = otherwise;
            self.call_libc("__pthread_register_cancel", &[buffer], at);
        }
        self.flow.pending = Some(self.flow.cleanups.all.len());
        self.flow.cleanups.all.push(cleanup);
    }

    /// Calls the functions of the variables that are in scope at `from` and not at `to`.
    pub(super) fn clean_up(&mut self, mut from: Pending, mut to: Pending) {
        while let Some(index) = from.filter(|_| from != to) {
            let cleanup @ Cleanup { outer, buffer, at, .. } = self.flow.cleanups.all[index];
            self.flow.cleanups.calls += 1;
            if self.flow.cleanups.calls > limits::CLEANUP_CALLS {
                self.fail(at.first, format!("more than {} cleanups run", limits::CLEANUP_CALLS));
                return;
            }
            match to {
                Some(entered) if entered > index => to = self.flow.cleanups.all[entered].outer,
                _ => {
                    if let Some(buffer) = buffer {
                        self.call_libc("__pthread_unregister_cancel", &[buffer], at);
                    }
                    self.run_cleanup(cleanup, false);
                    from = outer;
                }
            }
        }
    }

    /// Before a call that ends the thread. The real build may have `-fexceptions` where the flags
    /// that are known do not, so the pending cleanups may run or not.
    pub(super) fn may_unwind(&mut self) {
        let innermost = self.flow.pending.map(|index| self.flow.cleanups.all[index]);
        if innermost.is_some_and(|cleanup| cleanup.buffer.is_none()) {
            let (unwinds, after) = (self.code.new_block(), self.code.new_block());
            self.code.exit(Exit::Any(vec![unwinds, after]));
            self.code.current = unwinds;
            self.clean_up(self.flow.pending, None);
            self.code.enter(after);
        }
    }

    /// [`FRAME_ROUTINE`] is written out here. Called, it would mix the handlers of all frames.
    fn run_cleanup(&mut self, Cleanup { function, variable, at, .. }: Cleanup, is_unwinding: bool) {
        let is_frame =
            matches!(function.operand, Operand::Function(it) if it.name == FRAME_ROUTINE);
        let layout = self.file.layout(variable.ty).filter(|_| is_frame);
        let fields = ["__cancel_routine", "__cancel_arg", "__do_it"]
            .map(|name| layout.as_ref()?.by_name.get(&name.into()).copied());
        let [Some(routine), Some(argument), Some(is_wanted)] = fields else {
            let address = self.address_of(variable);
            self.call_with(function, &[(address, at)], at);
            return;
        };
        let read = |this: &mut Self, field| {
            let place = this.field(variable, field, at);
            this.rvalue(place, at)
        };
        let after = self.code.new_block();
        if !is_unwinding {
            let (condition, then) = (read(self, is_wanted).operand, self.code.new_block());
            self.code.exit(Exit::Branch { condition, then, otherwise: after });
            self.code.current = then;
        }
        let (routine, argument) = (read(self, routine), read(self, argument));
        self.call_with(routine, &[(argument, at)], at);
        self.code.enter(after);
    }

    fn address_of(&mut self, place: Term) -> Term {
        Term::value(place.operand, self.file.types.pointer(place.ty))
    }

    fn call_libc(&mut self, name: &str, arguments: &[Term], at: Tokens) -> Term {
        let ty = self.file.types.function(Ty::INT, None, false);
        let function = self.designator(Symbol { name: name.into(), is_static: false }, ty);
        let function = self.rvalue(function, at);
        let arguments: Vec<_> = arguments.iter().map(|&argument| (argument, at)).collect();
        self.call_with(function, &arguments, at)
    }
}
