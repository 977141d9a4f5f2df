//! The keys of a model that move pointers or name callbacks.

use std::num::NonZeroU32;

use internment::Intern;
use serde::Deserialize;

use super::terms::{Argument, Function, Given, Many, Operand, Value, lasting, store};
use crate::model::*;

/// What a library keeps apart from any handle, any thread may get.
const EVERYWHERE: Channel = Channel::shared("library");

/// Lets other threads get at `argument`: those that have the handle `with`, or else all.
fn share(argument: u8, with: Option<Operand>) -> Option<Flow> {
    match with {
        Some(Operand(handle)) if handle == argument => None,
        Some(Operand(to)) => Some(Flow::Store { to, value: Returns::Argument(argument) }),
        None => Some(Flow::Keep { argument, channel: EVERYWHERE }),
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = r#"a table such as `{ argument = 1, in = "name" }`"#)]
pub struct Keep {
    argument: Many<Operand>,
    r#in: String,
    with: Option<Operand>,
}

impl Keep {
    pub fn flows(&self) -> impl Iterator<Item = Flow> {
        let channel = store(&self.r#in);
        self.argument.0.iter().flat_map(move |&Operand(argument)| {
            let shared = share(argument, self.with).filter(|_| !channel.per_thread);
            std::iter::once(Flow::Keep { argument, channel }).chain(shared)
        })
    }
}

/// Bytes that may hold pointers.
#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = r#"a table such as `{ argument = 1, in = "name" }`"#)]
pub struct Transfer {
    argument: Argument,
    r#in: Option<String>,
    /// The pointers stay with the threads that have them.
    #[serde(default)]
    lends: bool,
    /// The bytes lie behind a pointer in what the argument points to.
    behind: Option<Behind>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = r#"a table such as `{ field = "next", offset = 8 }`"#)]
struct Behind {
    #[serde(default)]
    field: String,
    offset: u32,
    stride: Option<NonZeroU32>,
}

impl Transfer {
    fn channel(&self) -> Channel {
        self.r#in.as_deref().map_or(crate::rows::DESCRIPTORS, store)
    }

    fn links(&self) -> &'static [Link] {
        let link = self.behind.as_ref().map(|it| Link {
            field: lasting(&it.field),
            offset: it.offset,
            stride: it.stride.map(NonZeroU32::get),
        });
        Intern::<[Link]>::from(link.as_slice()).as_ref()
    }

    pub fn sent(&self) -> impl Iterator<Item = Flow> {
        let shared = (self.channel().is_carried && !self.lends).then_some(EVERYWHERE);
        let send = |channel| Flow::Send { from: self.argument.0, links: self.links(), channel };
        std::iter::once(self.channel()).chain(shared).map(send)
    }

    pub fn received(&self) -> Flow {
        Flow::Receive { to: self.argument.0, links: self.links(), channel: self.channel() }
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = r#"a table such as `{ through = 1, value = "new" }`"#)]
pub struct Store {
    through: Many<Operand>,
    field: Option<String>,
    value: Value,
}

impl Store {
    pub fn flows(&self) -> impl Iterator<Item = Flow> {
        let (field, value) = (self.field.as_deref().map(lasting), self.value.0);
        self.through.0.iter().map(move |&Operand(to)| match field {
            Some(field) => Flow::StoreField { to, field, value },
            None => Flow::Store { to, value },
        })
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table such as `{ to = 1, from = 2 }`")]
pub struct Copying {
    to: Operand,
    from: Argument,
}

impl Copying {
    pub fn flow(&self) -> Flow {
        Flow::Copy { to: self.to.0, from: self.from.0, bytes: None }
    }
}

#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum Time {
    Now,
    Anytime,
    Signal,
    Exit,
    ThreadExit,
    AnyLoop,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
#[serde(expecting = "a table such as `{ routine = 1, arguments = [2] }`")]
pub struct Callback {
    routine: Many<Function>,
    #[serde(default)]
    arguments: Vec<Given>,
    when: Option<Time>,
    #[serde(default)]
    group: Many<String>,
    with: Option<Operand>,
    r#loop: Option<Argument>,
    event: Option<Operand>,
}

impl Callback {
    fn times(&self) -> Vec<When> {
        let named = self.when.map(|time| match time {
            Time::Now => When::DuringCall,
            Time::Anytime => When::Anytime,
            Time::Signal => When::Signal,
            Time::Exit => When::ProcessExit,
            Time::ThreadExit => When::ThreadExit,
            Time::AnyLoop => When::InEventLoop { event: None, event_loop: None },
        });
        let (event, event_loop) = (self.event.map(|it| it.0), self.r#loop.map(|it| it.0));
        let in_loop = event.or(event_loop).map(|_| When::InEventLoop { event, event_loop });
        let groups = self.group.0.iter().map(|group| When::InGroup(lasting(group)));
        let times: Vec<_> = named.into_iter().chain(in_loop).chain(groups).collect();
        if times.is_empty() { vec![When::DuringCall] } else { times }
    }

    pub fn actions(&self) -> impl Iterator<Item = Action> {
        self.times().into_iter().flat_map(move |when| {
            self.routine.0.iter().map(move |routine| Action::Callback {
                routine: routine.0,
                passed: self.arguments.iter().map(|given| given.0).collect(),
                when,
            })
        })
    }

    /// [`When::InGroup`] leaves it to the row to share what the callback is given.
    pub fn flows(&self) -> impl Iterator<Item = Flow> {
        let given = self.arguments.iter().filter(|_| !self.group.0.is_empty());
        given.filter_map(|given| match given.0 {
            Passed::Argument(argument) | Passed::Inside(argument) => share(argument, self.with),
            _ => None,
        })
    }
}
