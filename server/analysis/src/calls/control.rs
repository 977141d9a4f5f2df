//! Where control may go in a function with no body, and which pointers it lets go of.

use racelens_ir::{Argument, Type, TypeKind};
use racelens_platform::{Action, Flow, Model, Passed, RESULT, Returns, When};

use super::{Operands, OutsideCall, pointee_name};
use crate::memory::InstanceId;
use crate::values::Range;

/// Why a thread that the program does not create is taken to exist.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Cause {
    Exported,
    Callback,
    Signal,
}

/// The pointer that an argument is, or those that lie `depth` or more loads behind it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Passing {
    pub argument: u8,
    pub depth: u8,
}

/// What a function with no model may do to a synchronisation object that it is given.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Unseen {
    Unlock,
    Post,
    Wait,
}

impl Unseen {
    pub fn of(argument: &Argument) -> Option<Self> {
        Self::of_record(pointee_name(argument)?)
    }

    pub fn of_record(name: &str) -> Option<Self> {
        match name {
            "pthread_mutex_t" | "pthread_rwlock_t" | "mtx_t" => Some(Self::Unlock),
            "sem_t" => Some(Self::Post),
            "pthread_barrier_t" => Some(Self::Wait),
            _ => None,
        }
    }
}

/// All that a call may do besides its accesses and the action of its row. The routines and the
/// argument of a creation or a once belong to that action.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Control<'a> {
    /// They run in the calling thread, any number of times.
    pub routines: Vec<InstanceId>,
    /// A routine that leaves by a jump may also count as having returned.
    pub catches_jumps: bool,
    /// Functions that may run in other threads, from before the routines do.
    pub assumed: Vec<(Cause, Vec<InstanceId>)>,
    /// It may leave by a jump, after which `setjmp` returns one of these.
    pub jump: Option<Range>,
    pub may_end_thread: bool,
    pub may_be_cancelled: bool,
    /// It may end the process, after these handlers.
    pub exit: Option<&'a [InstanceId]>,
    /// Pointers that other threads may get hold of.
    pub publishes: Vec<Passing>,
    /// Pointers that it stores through an argument.
    pub stores: Vec<(u8, Passing)>,
    pub unseen: Vec<(u8, Unseen)>,
    /// What it returns once its action is done. `None` if it never does.
    pub result: Option<Range>,
    /// A further such result: it holds a robust mutex whose owner died.
    pub recovery: Option<Range>,
    /// What it may return instead of doing its action.
    pub failure: Option<Range>,
    /// The same, but only to a thread that holds the lock already.
    pub failure_if_held: Option<Range>,
}

impl<'a> OutsideCall<'a> {
    pub fn control(&self, operands: &mut impl Operands) -> Control<'a> {
        let mut control = Control::default();
        self.callbacks(&mut control);
        match self.model {
            Some(model) => {
                self.results(model, operands, &mut control);
                self.endings(model, operands, &mut control);
                model.flows.iter().for_each(|&flow| control.follow(flow));
                std::iter::once(&model.action)
                    .chain(&model.callbacks)
                    .for_each(|it| control.pass(it));
            }
            None => self.unmodelled(&mut control),
        }
        control
    }

    /// What the routines that run during the call are given.
    pub fn passed(&self) -> &'a [Passed] {
        let actions =
            self.model.into_iter().flat_map(|it| [&it.action].into_iter().chain(&it.callbacks));
        let mut lists = actions.filter_map(|action| match action {
            Action::Callback { passed, when: When::DuringCall, .. } => Some(&passed[..]),
            _ => None,
        });
        // The routines of a group or a loop come with arguments of their own.
        let runs_others = self.model.is_some_and(|model| {
            matches!(model.action, Action::RunCallbacks { .. } | Action::RunEventLoop { .. })
        });
        lists.next().filter(|_| lists.next().is_none() && !runs_others).unwrap_or_default()
    }

    fn callbacks(&self, control: &mut Control) {
        // At a call through a pointer, the routines are those of another callee.
        if self.model.is_some_and(|it| it.action == Action::None && it.callbacks.is_empty()) {
            return;
        }
        let action = self.model.map(|model| &model.action);
        if !matches!(action, Some(Action::Create { .. } | Action::Once { .. })) {
            control.routines.extend(self.resolved.routine_bodies());
        }
        for (cause, wanted) in [(Cause::Callback, When::Anytime), (Cause::Signal, When::Signal)] {
            let given = self.resolved.given.iter().filter(|given| given.1 == wanted);
            let given: Vec<_> = given.map(|given| given.0).collect();
            control.assumed.extend((!given.is_empty()).then_some((cause, given)));
        }
    }

    fn endings(&self, model: &Model, operands: &mut impl Operands, control: &mut Control<'a>) {
        let entries = &self.points_to.entries;
        control.may_be_cancelled = model.is_cancellation_point && self.facts.cancels;
        control.catches_jumps =
            self.facts.unwinds && matches!(model.action, Action::RunCallbacks { .. });
        control.jump = match () {
            () if model.may_jump => Some(Range::only(0)),
            () => model.may_unwind.then_some(Range::NOT_ZERO),
        };
        match model.action {
            Action::ExitThread { .. } => (control.may_end_thread, control.result) = (true, None),
            Action::LongJump { value } => {
                let given = value.map(|value| self.range(value, operands));
                let returned = given.map_or(Range::only(0), |given| {
                    let given =
                        if given.may_be_zero() { given.join(Range::only(1)) } else { given };
                    given.meet(Range::NOT_ZERO).unwrap_or(Range::NOT_ZERO)
                });
                (control.jump, control.result) = (Some(returned), None);
            }
            Action::ExitProcess { handlers, unless_zero } => {
                let exits = unless_zero.map_or(Some(true), |it| self.range(it, operands).truth());
                control.result = control.result.filter(|_| exits != Some(true));
                control.exit = (exits != Some(false)).then_some(match handlers {
                    Some(When::QuickExit) => &entries.at_quick_exit,
                    Some(_) => &entries.at_process_exit,
                    None => &[],
                });
            }
            _ => {}
        }
    }

    fn unmodelled(&self, control: &mut Control<'a>) {
        let (declared, facts) = (self.call.declared, self.facts);
        control.result = (!declared.is_noreturn).then(|| Range::of_type(self.call.returns));
        if declared.is_pure || declared.is_const {
            return;
        }
        for (given, argument) in self.call.arguments.iter().zip(0..=u8::MAX) {
            control.unseen.extend(Unseen::of(given).map(|unseen| (argument, unseen)));
            if given.ty.is_pointer() {
                control.publishes.push(Passing { argument, depth: 0 });
            }
            if given.ty.is_pointer() || given.ty.is_aggregate() {
                control.publishes.push(Passing { argument, depth: 1 });
            }
        }
        if declared.is_leaf {
            return;
        }
        // A library that ends the process or the thread says so with `noreturn`.
        let may_leave = declared.is_noreturn || self.resolved.is_own_code;
        control.exit = may_leave.then_some(&self.points_to.entries.at_process_exit);
        control.may_end_thread = declared.is_noreturn || (may_leave && facts.has_cleanups);
        control.may_be_cancelled = facts.cancels;
        control.catches_jumps = facts.unwinds;
        let mut pointees = self.call.arguments.iter().filter_map(|argument| argument.pointee);
        let may_jump = declared.is_noreturn
            || facts.lends_jump_buffer
            || (facts.has_landings && pointees.any(holds_jump_buffer));
        control.jump = may_jump.then_some(Range::NOT_ZERO);
    }
}

impl Control<'_> {
    fn follow(&mut self, flow: Flow) {
        match flow {
            Flow::Copy { to, from, .. } => self.store(to, Passing { argument: from, depth: 1 }),
            Flow::Store { to, value } | Flow::StoreField { to, value, .. } => {
                let (Returns::Argument(argument) | Returns::Inside(argument)) = value else {
                    return;
                };
                self.store(to, Passing { argument, depth: 0 })
            }
            Flow::Keep { channel, .. } | Flow::Send { channel, .. }
                if channel.per_thread || channel.is_carried => {}
            Flow::Keep { argument, .. } | Flow::Attach { argument } => {
                self.publishes.push(Passing { argument, depth: 0 })
            }
            Flow::Send { from, links, .. } => {
                self.publishes.push(Passing { argument: from, depth: links.len() as u8 + 1 })
            }
            _ => {}
        }
    }

    /// The result does not exist yet, so what it will hold is given up at once.
    fn store(&mut self, to: u8, pointers: Passing) {
        match to {
            RESULT => self.publishes.push(pointers),
            _ => self.stores.push((to, pointers)),
        }
    }

    fn pass(&mut self, action: &Action) {
        let publish = |argument| Passing { argument, depth: 0 };
        match action {
            &Action::ExitThread { result } => self.publishes.extend(result.map(publish)),
            Action::Callback { passed, when, .. }
                if !matches!(when, When::DuringCall | When::InGroup(_)) =>
            {
                self.publishes.extend(passed.iter().filter_map(|passed| match *passed {
                    Passed::Argument(argument) | Passed::Inside(argument) => {
                        Some(publish(argument))
                    }
                    _ => None,
                }))
            }
            _ => {}
        }
    }
}

fn holds_jump_buffer(ty: Type) -> bool {
    match ty.kind() {
        TypeKind::Array { element, .. } => holds_jump_buffer(*element),
        TypeKind::Record(record) => {
            record.name.is_some_and(|name| name == "struct __jmp_buf_tag")
                || crate::collections::with_stack(|| {
                    record.fields.iter().any(|field| holds_jump_buffer(field.ty))
                })
        }
        _ => false,
    }
}
