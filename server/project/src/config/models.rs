//! The user's models of functions with no body, as rows of the library table.

use racelens_platform::{
    Action, Effect, EffectKind, Extent, LockMode, Model, Passed, Returns, Routine, When,
};
use serde::Deserialize;

/// Counted from 0. The user counts from 1, as in GCC's attributes.
#[derive(Clone, Copy, Deserialize)]
#[serde(try_from = "i64")]
struct Argument(u8);

impl TryFrom<i64> for Argument {
    type Error = String;

    fn try_from(position: i64) -> Result<Self, String> {
        let index = u8::try_from(position).ok().and_then(|position| position.checked_sub(1));
        index.map(Self).ok_or_else(|| format!("arguments count from 1 to 255, so not {position}"))
    }
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
#[serde(expecting = "a table such as `{ locks = 1 }`")]
pub(super) struct ModelTable {
    locks: Option<Argument>,
    read_locks: Option<Argument>,
    try_locks: Option<Argument>,
    unlocks: Option<Argument>,
    starts_thread: Option<Thread>,
    joins: Option<Argument>,
    calls_back: Option<Callback>,
    reads: Vec<Argument>,
    writes: Vec<Argument>,
    frees: Option<Argument>,
    allocates: bool,
    no_effect: bool,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table such as `{ routine = 1, argument = 2 }`")]
struct Thread {
    routine: Argument,
    argument: Option<Argument>,
    handle: Option<Argument>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table such as `{ routine = 1, arguments = [2] }`")]
struct Callback {
    routine: Argument,
    #[serde(default)]
    arguments: Vec<Argument>,
}

impl ModelTable {
    /// The error follows "the model of `f`".
    pub fn to_model(&self) -> Result<Model, String> {
        let action = match self.actions().as_slice() {
            [] => Action::None,
            [(_, action)] => action.clone(),
            [(first, _), (second, _), ..] => {
                return Err(format!("cannot have both `{first}` and `{second}`"));
            }
        };
        let effects = self.effects();
        let does_nothing = action == Action::None && effects.is_empty() && !self.allocates;
        match (does_nothing, self.no_effect) {
            (true, false) => {
                return Err("is empty; write `no-effect = true` if so meant".to_owned());
            }
            (false, true) => return Err("cannot have `no-effect` and an effect".to_owned()),
            _ => {}
        }
        let returns = match action {
            _ if self.allocates => Returns::Fresh { size: [None, None], zeroed: false },
            Action::None | Action::Callback { .. } => Returns::Unknown,
            _ => Returns::Number,
        };
        Ok(Model { effects, returns, action, ..Model::default() })
    }

    fn effects(&self) -> Vec<Effect> {
        let kinds = [
            (self.reads.as_slice(), EffectKind::Read, Extent::Array),
            (self.writes.as_slice(), EffectKind::Write, Extent::Array),
            (self.frees.as_slice(), EffectKind::Free, Extent::Object),
        ];
        let effects = kinds.into_iter().flat_map(|(arguments, kind, extent)| {
            arguments.iter().map(move |it| Effect {
                argument: it.0,
                and_later: false,
                kind,
                extent,
            })
        });
        effects.collect()
    }

    /// Each with its key.
    fn actions(&self) -> Vec<(&'static str, Action)> {
        let lock = |mode, may_fail| move |Argument(lock)| Action::Lock { lock, mode, may_fail };
        let create = |thread: &Thread| Action::Create {
            handle: thread.handle.map(|handle| handle.0),
            routine: thread.routine.0,
            argument: thread.argument.map(|argument| argument.0),
        };
        let join = |Argument(handle)| Action::Join { handle, result: None, may_fail: false };
        let call = |callback: &Callback| Action::Callback {
            routine: Routine::Argument(callback.routine.0),
            passed: callback.arguments.iter().map(|it| Passed::Argument(it.0)).collect(),
            when: When::DuringCall,
        };
        let actions = [
            ("locks", self.locks.map(lock(LockMode::Exclusive, false))),
            ("read-locks", self.read_locks.map(lock(LockMode::Shared, false))),
            ("try-locks", self.try_locks.map(lock(LockMode::Exclusive, true))),
            ("unlocks", self.unlocks.map(|Argument(lock)| Action::Unlock { lock })),
            ("starts-thread", self.starts_thread.as_ref().map(create)),
            ("joins", self.joins.map(join)),
            ("calls-back", self.calls_back.as_ref().map(call)),
        ];
        actions.into_iter().filter_map(|(key, action)| Some((key, action?))).collect()
    }
}
