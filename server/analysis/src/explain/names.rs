//! The user's own names for memory, locks and threads.

use racelens_ir::{Linkage, Op, Operand, Type};
use racelens_platform::{Action, EffectKind};

use super::expression;
use crate::calls::{AccessKind, Cause};
use crate::digests::{Phrase, Place, Subject, ThreadId};
use crate::memory::{InstanceId, ObjectId, ObjectKey, Region, Targets, field_path};
use crate::points_to::bodies;
use crate::solved::Solved;
use crate::summary::direct_callee;
use crate::trace::{Access, ThreadKey};
use crate::{Piece, Text, Variable};

/// The C library's own records, whose fields mean nothing to the user.
fn is_opaque(ty: Type) -> bool {
    let name = ty.as_record().and_then(|record| record.name);
    name.is_some_and(|name| {
        name.starts_with("pthread_")
            || ["sem_t", "mtx_t", "cnd_t", "once_flag", "__once_flag"]
                .iter()
                .any(|own| name == *own)
    })
}

impl Solved {
    pub fn variable(&self, object: ObjectId) -> Option<Variable> {
        let (memory, program) = (&self.tables.memory, &self.world.program);
        let name = memory.object(object).name?;
        Some(match memory.key(object) {
            ObjectKey::Global(global) => {
                let (module, global) = &program.globals[global.0 as usize];
                Variable::Global {
                    name,
                    module: (global.linkage == Linkage::Static).then_some(*module),
                }
            }
            ObjectKey::Static { function, .. } => {
                Variable::InFunction { function: program.reference(function), name }
            }
            ObjectKey::Local { instance, .. } => Variable::InFunction {
                function: program.reference(self.world.function_of(instance)),
                name,
            },
            _ => return None,
        })
    }

    /// Such as `stats.hits`, if the targets are all in one variable.
    pub fn variable_path(&self, targets: Targets, size: u32) -> Option<String> {
        let memory = &self.tables.memory;
        let Region { object, offsets } = memory.leading_region(targets)?;
        let description = memory.object(object);
        let name = description.name.filter(|name| {
            !name.starts_with('.') && memory.regions(targets).all(|region| region.object == object)
        })?;
        let is_exact = memory.cell(targets).is_some() || offsets.exact().is_none();
        let path = field_path(description.ty?, offsets, size, is_opaque).0;
        Some(format!("{name}{}", if is_exact { path.as_str() } else { "" }))
    }

    /// Such as "allocated at queue.c:40", at the outermost call that returns the memory.
    fn origin(&self, targets: Targets) -> Option<Text> {
        let memory = &self.tables.memory;
        let object = memory.regions(targets).next()?.object;
        (!memory.object(object).is_summary).then_some(())?;
        let ObjectKey::Heap { instance, call } = memory.key(object) else { return None };
        let (points_to, summary) = (&self.world.points_to, |instance| {
            self.world.summary(self.world.function_of(instance))
        });
        let is_returned = |(instance, call): (_, u32)| {
            summary(instance).constraints.calls[call as usize].is_returned
        };
        let (instance, call) = std::iter::successors(Some((instance, call)), |&at| {
            points_to.instance(at.0).made_for.filter(|_| is_returned(at))
        })
        .last()?;
        let place = Place {
            function: self.world.function_of(instance),
            node: summary(instance).wiring.calls[call as usize],
        };
        memory
            .regions(targets)
            .all(|region| region.object == object)
            .then(|| Text::from("allocated at ").then(Piece::FileAndLine(self.world.site(place))))
    }

    /// What the instruction reads or writes, or the object that a call works on, as it is written.
    fn expression(&self, place: Place, kind: Option<AccessKind>) -> Option<String> {
        let function = &self.world.summary(place.function).source;
        let pointer = match function.nodes.get(place.node.0 as usize)? {
            &(Op::Load { address, .. }
            | Op::Store { address, .. }
            | Op::Update { address, .. }) => address,
            op @ Op::Call(call) => {
                let model = direct_callee(op).and_then(|name| self.world.points_to.model(name));
                let index = model.and_then(|model| match (&model.action, kind) {
                    (
                        &(Action::CondWait { lock: index }
                        | Action::Join { result: Some(index), .. }),
                        _,
                    ) => Some(index),
                    (_, Some(kind)) => model
                        .effects
                        .iter()
                        .find(|effect| {
                            (effect.kind == EffectKind::Read) == (kind == AccessKind::Read)
                        })
                        .map(|effect| effect.argument),
                    _ => None,
                });
                let mut candidates = call.arguments.iter().skip(index.unwrap_or(0).into());
                candidates
                    .find(|argument| {
                        argument.ty.is_pointer() && argument.value != Operand::Literal
                    })?
                    .value
            }
            _ => return None,
        };
        expression::pointee(function, pointer)
    }

    pub fn name_access(&self, access: &Access) -> Text {
        let (extent, memory) = (access.touch.extent, &self.tables.memory);
        if let Some(path) = self.variable_path(extent.targets, extent.size) {
            return Text::code(path);
        }
        let hidden = memory
            .regions(extent.targets)
            .map(|region| memory.key(region.object))
            .reduce(|one, other| if one == other { one } else { ObjectKey::Wild });
        let name = match (hidden, self.expression(access.place, Some(access.touch.kind))) {
            (Some(ObjectKey::Hidden("argv")), _) => return Text::code("argv"),
            (Some(ObjectKey::Hidden(name)), _) => {
                return Text::from("the hidden state of ").then(Text::code(name));
            }
            (_, Some(written)) if access.touch.is_assumed => {
                Text::from("memory reached from ").then(Text::code(written.trim_start_matches('*')))
            }
            (_, Some(written)) => Text::code(written),
            (_, None) => {
                return self
                    .origin(extent.targets)
                    .map_or("shared memory".into(), |origin| Text::from("memory ").then(origin));
            }
        };
        self.origin(extent.targets).map_or(name.clone(), |origin| name.then(", ").then(origin))
    }

    /// A lock, a once, a barrier, a semaphore or a flag.
    pub fn name_object(&self, targets: Targets) -> Text {
        let variable = self.variable_path(targets, 1);
        if let Some(name) = self.lock_names().get(&targets).filter(|_| variable.is_none()) {
            return name.clone();
        }
        let memory = &self.tables.memory;
        if let Some(ObjectKey::Hidden(name)) =
            memory.leading_region(targets).map(|it| memory.key(it.object))
        {
            return Text::code(name);
        }
        let written = || self.uses.get(&targets).and_then(|&place| self.expression(place, None));
        match variable.or_else(written) {
            Some(name) => Text::code(name.strip_prefix('*').unwrap_or(&name)),
            None => self.origin(targets).unwrap_or_else(|| "one behind a pointer".into()),
        }
    }

    fn is_hidden(&self, targets: Targets) -> bool {
        let memory = &self.tables.memory;
        memory.regions(targets).any(|it| matches!(memory.key(it.object), ObjectKey::Hidden(_)))
    }

    pub fn name_thread(&self, thread: ThreadId) -> Text {
        match self.tables.threads[thread] {
            ThreadKey::Main => Text::code("main"),
            ThreadKey::Unseen => "a thread whose routine has no body".into(),
            ThreadKey::Child { routine, .. } | ThreadKey::Descendant(routine, _) => {
                Text::code(self.world.name_of(self.behind_trampoline(routine).unwrap_or(routine)))
            }
            ThreadKey::Outside(_, Some(routine)) => Text::code(self.world.name_of(routine)),
            ThreadKey::Outside(Cause::Callback, None) => "a callback".into(),
            ThreadKey::Outside(Cause::Signal, None) => "a signal handler".into(),
            ThreadKey::Outside(Cause::Exported, None) => "a caller of the library".into(),
        }
    }

    /// The one function that a routine without a loop calls through a pointer, to do its work.
    fn behind_trampoline(&self, routine: InstanceId) -> Option<InstanceId> {
        let summary = self.world.summary(self.world.function_of(routine));
        let calls = summary.wiring.calls.iter().zip(&self.world.points_to.instance(routine).calls);
        let indirect = calls
            .filter(|it| summary.body.op(Operand::Node(*it.0)).and_then(direct_callee).is_none());
        let mut callees = indirect.flat_map(|it| bodies(&it.1.callees));
        let is_straight = summary.body.blocks.iter().all(|block| !block.in_loop);
        callees.next().filter(|_| is_straight && callees.next().is_none())
    }

    /// Such as "thread `worker`" or "signal handler `on_term`".
    pub fn describe_thread(&self, thread: ThreadId) -> Text {
        let kind = match self.tables.threads[thread] {
            ThreadKey::Outside(_, None) | ThreadKey::Unseen => "",
            ThreadKey::Outside(Cause::Callback, _) => "callback ",
            ThreadKey::Outside(Cause::Signal, _) => "signal handler ",
            ThreadKey::Outside(Cause::Exported, _) => "a thread that calls ",
            _ => "thread ",
        };
        Text::from(kind).then(self.name_thread(thread))
    }

    /// Why a history is only assumed: for its thread, or for what unknown code might do in it.
    pub fn assumed_cause(&self, digests: &crate::digests::Digests) -> Option<Cause> {
        let supposed = digests.supposition.is_supposed.then_some(Cause::Callback);
        self.tables.threads.cause(digests.thread.id).or(supposed)
    }

    pub fn say(&self, phrase: Phrase) -> Text {
        let subjects = phrase.subjects.into_iter().map(|subject| match subject {
            Subject::Nothing => Text::default(),
            Subject::Object(targets) => self.name_object(targets),
            Subject::Thread(thread) => self.name_thread(thread),
            Subject::Line(place) => Piece::Line(self.world.site(place)).into(),
            Subject::Number(number) => number.to_string().into(),
        });
        let parts = phrase.template.split("{}").zip(subjects.chain([Text::default()]));
        parts.fold(Text::default(), |text, (words, subject)| text.then(words).then(subject))
    }

    /// Such as "in thread `worker`, holding `lock`".
    pub fn describe_digest(&self, digest: u32) -> Text {
        let digests = self.digest(digest);
        let held = digests
            .lockset
            .sure()
            .filter(|it| self.is_taken(it.0) || !self.is_hidden(it.0.targets))
            .map(|(lock, mode)| {
                self.name_object(lock.targets).then(
                    if mode == racelens_platform::LockMode::Shared { " for reading" } else { "" },
                )
            });
        let held = Some(Text::list(held.collect::<std::collections::BTreeSet<_>>(), " and "))
            .filter(|list| !list.0.is_empty());
        Text::from("in ")
            .then(self.describe_thread(digests.thread.id))
            .then(", holding ")
            .then(held.unwrap_or_else(|| "no lock".into()))
    }
}
