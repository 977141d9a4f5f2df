//! The `[models]` format of `racelens.toml`, in which the rows of libraries are written too.

mod pointers;
mod terms;

use std::mem::take;

use internment::Intern;
use serde::Deserialize;

use self::pointers::{Callback, Copying, Keep, Store, Transfer};
use self::terms::{Argument, Many, Operand, Place, Value, lasting, store};
use crate::model::*;

/// What the user says about one function. `docs/configuration.md` explains the keys.
#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
#[serde(expecting = "a table such as `{ locks = 1 }`")]
pub struct ModelTable {
    locks: Option<Argument>,
    read_locks: Option<Argument>,
    try_locks: Option<Argument>,
    try_read_locks: Option<Argument>,
    unlocks: Option<Argument>,
    makes_lock: Option<Argument>,
    destroys_lock: Option<Argument>,
    waits_with: Option<Argument>,
    makes_semaphore: Option<Counted>,
    takes: Option<Argument>,
    try_takes: Option<Argument>,
    posts: Option<Argument>,
    makes_barrier: Option<Counted>,
    waits_at: Option<Argument>,
    once: Option<Once>,
    starts_thread: Option<Thread>,
    joins: Option<Place>,
    ends_thread: Option<Argument>,
    exits: bool,
    throws: bool,
    makes_loop: bool,
    binds: Option<Binding>,
    runs_loop: Option<Argument>,
    runs_any_loop: bool,
    runs_group: Option<String>,

    calls_back: Many<Callback>,
    reads: Many<Place>,
    writes: Many<Place>,
    uses: Many<Place>,
    frees: Many<Argument>,
    prints: Option<Argument>,
    prints_list: Option<Argument>,
    allocates: bool,
    returns: Option<Value>,
    stores: Many<Store>,
    copies: Many<Copying>,
    keeps: Many<Keep>,
    keeps_results: Option<String>,
    sends: Many<Transfer>,
    receives: Many<Transfer>,
    recursive: bool,
    fails_with: Many<i32>,
    may_throw: bool,
    locked_by: Option<String>,
    cases: Vec<CaseTable>,
    also: String,
    no_effect: bool,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table such as `{ routine = 1, argument = 2 }`")]
struct Thread {
    routine: Argument,
    argument: Option<Argument>,
    handle: Option<Operand>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table such as `{ object = 1, count = 2 }`")]
struct Counted {
    object: Argument,
    count: Argument,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table such as `{ control = 1, routine = 2 }`")]
struct Once {
    control: Argument,
    routine: Argument,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table such as `{ event = 2, loop = 1 }`")]
struct Binding {
    event: Operand,
    r#loop: Argument,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
#[serde(expecting = "a table such as `{ argument = 2, is = [0], then = { reads = [1] } }`")]
struct CaseTable {
    argument: Argument,
    is: Many<i64>,
    then: ModelTable,
}

/// No call has this argument, so a barrier has no attributes.
const ABSENT: u8 = RESULT - 1;

impl ModelTable {
    /// The other functions that the model is for.
    pub fn other_names(&self) -> impl Iterator<Item = &str> {
        self.also.split_whitespace()
    }

    /// The error follows "the model of `f`".
    pub fn to_model(&self) -> Result<Model, String> {
        let mut model = Model {
            action: self.action()?,
            callbacks: self.calls_back.0.iter().flat_map(Callback::actions).collect(),
            flows: self.flows(),
            callback_results: self.keeps_results.as_deref().map(store),
            errors: Intern::<[i32]>::from(&self.fails_with.0[..]).as_ref(),
            may_unwind: self.may_throw || self.throws,
            is_recursive: self.recursive,
            is_handle_indirect: matches!(
                self.joins,
                Some(Place::Through { extent: Extent::Pointee, .. })
            ),
            synchronised_by: self.locked_by.as_deref().map(lasting),
            cases: self.cases.iter().map(CaseTable::to_case).collect::<Result<_, _>>()?,
            ..Model::default()
        };
        self.add_accesses(&mut model)?;
        let returns = self.returns.map(|value| value.0);
        let allocated = self.allocates.then_some(crate::table::FRESH);
        match (model == Model::default(), self.no_effect) {
            (true, false) if returns.or(allocated).is_none() => {
                return Err("is empty; write `no-effect = true` if so meant".to_owned());
            }
            (is_empty, true) if !is_empty || self.allocates => {
                return Err("cannot have `no-effect` and an effect".to_owned());
            }
            _ if returns.and(allocated).is_some() => {
                return Err("cannot have both `allocates` and `returns`".to_owned());
            }
            _ if returns == Some(Returns::Hidden) && model.hidden.is_empty() => {
                return Err("returns \"state\", but reads or writes none".to_owned());
            }
            _ => {}
        }
        let is_opaque = matches!(model.action, Action::None | Action::RunCallbacks { .. });
        let otherwise = if is_opaque { Returns::Unknown } else { Returns::Number };
        model.returns = returns.or(allocated).unwrap_or(otherwise);
        // What is not known to be none may be one.
        model.is_cancellation_point = !matches!(
            model.action,
            Action::Lock { .. }
                | Action::Unlock { .. }
                | Action::InitLock { .. }
                | Action::DestroyLock { .. }
                | Action::PostSemaphore { .. }
        );
        Ok(model)
    }

    fn add_accesses(&self, model: &mut Model) -> Result<(), String> {
        let kinds = [
            (&self.writes, EffectKind::Write),
            (&self.reads, EffectKind::Read),
            (&self.uses, EffectKind::Synchronised),
        ];
        let places = kinds.iter().flat_map(|(all, kind)| all.0.iter().map(|place| (*place, *kind)));
        for (place, kind) in places {
            match place {
                Place::Through { argument, and_later, extent } => {
                    model.effects.push(Effect { argument, and_later, kind, extent });
                }
                Place::Kept(channel) => model.kept_effects.push((channel, kind)),
                Place::State(name) if kind == EffectKind::Synchronised => {
                    return Err(format!("can read or write the state `{name}`, but not use it"));
                }
                Place::State(name) => {
                    model.hidden.push(HiddenState {
                        name: name.as_ref(),
                        writes: kind == EffectKind::Write,
                    });
                }
            }
        }
        let effect = |argument, kind, extent| Effect { argument, and_later: false, kind, extent };
        let freed = self.frees.0.iter().map(|it| effect(it.0, EffectKind::Free, Extent::Object));
        model.effects.extend(freed);
        // `Flow::Print` means the last effect.
        let read = |argument, extent| effect(argument, EffectKind::Read, extent);
        match (self.prints, self.prints_list) {
            (Some(_), Some(_)) => return Err("cannot have both `prints` and `prints-list`".into()),
            (Some(Argument(format)), None) => {
                model.effects.push(Effect { and_later: true, ..read(format, Extent::Array) });
            }
            (None, Some(Argument(format))) => {
                let list = read(format + 1, Extent::Indirect);
                model.effects.extend([read(format, Extent::Array), list]);
            }
            (None, None) => {}
        }
        model.format = self.prints.or(self.prints_list).map(|format| format.0);
        model.flows.extend(model.format.map(|_| Flow::Print));
        Ok(())
    }

    fn flows(&self) -> Vec<Flow> {
        let mut flows: Vec<_> = self.stores.0.iter().flat_map(Store::flows).collect();
        flows.extend(self.copies.0.iter().map(Copying::flow));
        flows.extend(self.keeps.0.iter().flat_map(Keep::flows));
        flows.extend(self.sends.0.iter().flat_map(Transfer::sent));
        flows.extend(self.receives.0.iter().map(Transfer::received));
        flows.extend(self.calls_back.0.iter().flat_map(Callback::flows));
        flows
    }

    fn action(&self) -> Result<Action, String> {
        let mut actions = self.synchronisation().into_iter().chain(self.control()?);
        let mut next = || actions.find_map(|(key, action)| Some((key, action?)));
        match (next(), next()) {
            (Some((first, _)), Some((second, _))) => {
                Err(format!("cannot have both `{first}` and `{second}`"))
            }
            (only, _) => Ok(only.map(|it| it.1).unwrap_or_default()),
        }
    }

    /// Each action with its key.
    fn synchronisation(&self) -> Vec<(&'static str, Option<Action>)> {
        use Action::*;
        let lock = |mode, may_fail| move |Argument(lock)| Lock { lock, mode, may_fail };
        let wait = |may_fail| move |Argument(semaphore)| WaitSemaphore { semaphore, may_fail };
        let semaphore = |it: &Counted| InitSemaphore { semaphore: it.object.0, value: it.count.0 };
        let barrier = |it: &Counted| InitBarrier {
            barrier: it.object.0,
            attributes: ABSENT,
            count: it.count.0,
        };
        let once = |it: &self::Once| Once { control: it.control.0, routine: it.routine.0 };
        let make_lock = |Argument(lock)| InitLock { lock, attributes: Option::None };
        vec![
            ("locks", self.locks.map(lock(LockMode::Exclusive, false))),
            ("read-locks", self.read_locks.map(lock(LockMode::Shared, false))),
            ("try-locks", self.try_locks.map(lock(LockMode::Exclusive, true))),
            ("try-read-locks", self.try_read_locks.map(lock(LockMode::Shared, true))),
            ("unlocks", self.unlocks.map(|it| Unlock { lock: it.0 })),
            ("makes-lock", self.makes_lock.map(make_lock)),
            ("destroys-lock", self.destroys_lock.map(|it| DestroyLock { lock: it.0 })),
            ("waits-with", self.waits_with.map(|it| CondWait { lock: it.0 })),
            ("makes-semaphore", self.makes_semaphore.as_ref().map(semaphore)),
            ("takes", self.takes.map(wait(false))),
            ("try-takes", self.try_takes.map(wait(true))),
            ("posts", self.posts.map(|it| PostSemaphore { semaphore: it.0 })),
            ("makes-barrier", self.makes_barrier.as_ref().map(barrier)),
            ("waits-at", self.waits_at.map(|it| WaitBarrier { barrier: it.0 })),
            ("once", self.once.as_ref().map(once)),
        ]
    }

    fn control(&self) -> Result<Vec<(&'static str, Option<Action>)>, String> {
        let create = |thread: &Thread| Action::Create {
            handle: thread.handle.map(|handle| handle.0),
            routine: thread.routine.0,
            argument: thread.argument.map(|argument| argument.0),
        };
        let join = |place| match place {
            Place::Through {
                argument: handle,
                and_later: false,
                extent: Extent::Array | Extent::Pointee,
            } => Ok(Action::Join { handle, result: Some(RESULT), may_fail: false }),
            _ => Err("joins an argument such as 1, or what one points to, such as \"*1\""),
        };
        let bind = |it: &Binding| Action::BindEvent { event: it.event.0, event_loop: it.r#loop.0 };
        let run = |event_loop| Action::RunEventLoop { event_loop };
        let run_group = |group| Action::RunCallbacks { group: lasting(group) };
        let exit = Action::ExitProcess { handlers: Some(When::ProcessExit), unless_zero: None };
        Ok(vec![
            ("starts-thread", self.starts_thread.as_ref().map(create)),
            ("joins", self.joins.map(join).transpose()?),
            ("ends-thread", self.ends_thread.map(|it| Action::ExitThread { result: Some(it.0) })),
            ("exits", self.exits.then_some(exit)),
            ("throws", self.throws.then_some(Action::LongJump { value: Some(ABSENT) })),
            ("makes-loop", self.makes_loop.then_some(Action::NewEventLoop)),
            ("binds", self.binds.as_ref().map(bind)),
            ("runs-loop", self.runs_loop.map(|it| run(Some(it.0)))),
            ("runs-any-loop", self.runs_any_loop.then_some(run(None))),
            ("runs-group", self.runs_group.as_deref().map(run_group)),
        ])
    }
}

impl CaseTable {
    fn to_case(&self) -> Result<Case, String> {
        let mut rest = self.then.to_model()?;
        let case = Case {
            argument: self.argument.0,
            values: Intern::<[i64]>::from(&self.is.0[..]).as_ref(),
            effects: take(&mut rest.effects),
            hidden: take(&mut rest.hidden),
            pointers: Some((take(&mut rest.flows), take(&mut rest.callbacks))),
        };
        if rest != (ModelTable { no_effect: true, ..ModelTable::default() }).to_model()? {
            return Err("has a case with more than accesses, pointers and callbacks".to_owned());
        }
        Ok(case)
    }
}
