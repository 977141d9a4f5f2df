//! Turns a library function's row into pointer constraints.

mod transfer;

use racelens_ir::{Type, TypeKind};
use racelens_platform::{Action, Channel, Flow, Model, Passed, Returns, Routine, When};

use super::builder::{Builder, Call, WORD, Watcher};
use super::graph::{Source, Vertex};
use crate::memory::{Memory, Move, Object, ObjectKey, UNBOUNDED, size_of};

/// Copies of up to this many bytes keep their words apart.
const WORDWISE_COPY: u32 = 256;

/// Calls whose routines are matched up once the solution is known.
#[derive(Default)]
pub struct Events {
    /// Each with the loops that it may belong to.
    pub registrations: Vec<(Call, Option<Source>)>,
    /// Each with the loops that it may run.
    pub runs: Vec<(Call, Option<Source>)>,
    pub at_process_exit: Vec<Call>,
    pub at_thread_exit: Vec<Call>,
    printing: transfer::Printing,
}

impl Builder<'_> {
    pub fn apply_model(&mut self, call: Call, model: &Model) {
        if let Some(result) = self.result(call)
            && let Some(value) = self.produced(call, model, model.returns)
        {
            self.graph.copy(result, value);
        }
        for &flow in &model.flows {
            self.apply_flow(call, model, flow);
        }
        self.apply_action(call, &model.action);
    }

    fn pointer_argument(&mut self, call: Call, index: u8) -> Option<Source> {
        self.argument(call, index.into())
    }

    fn inside(&mut self, call: Call, index: u8) -> Option<Source> {
        let pointer = self.pointer_argument(call, index)?;
        let scale = self.site(call).arguments[usize::from(index)]
            .pointee
            .map(size_of)
            .filter(|&size| size != UNBOUNDED);
        Some(self.graph.then(pointer, Move::any_step(scale.unwrap_or(1))))
    }

    pub fn channel(&mut self, channel: Channel) -> Vertex {
        *self.channels.entry(channel).or_insert_with(|| self.graph.add_vertices(1))
    }

    /// A pointer to state inside a library.
    pub fn hidden(&mut self, name: &'static str) -> Source {
        let object = self.graph.memory.add_object(ObjectKey::Hidden(name), Object::hidden);
        self.pointer_to(object)
    }

    fn produced(&mut self, call: Call, model: &Model, value: Returns) -> Option<Source> {
        Some(match value {
            Returns::Number | Returns::Zero => return None,
            Returns::Argument(index) => self.pointer_argument(call, index)?,
            Returns::Inside(index) => self.inside(call, index)?,
            Returns::Fresh { size, zeroed } => {
                let factor =
                    |index: &u8| self.site(call).arguments.get(usize::from(*index))?.constant;
                let bytes = size
                    .iter()
                    .flatten()
                    .map(factor)
                    .reduce(|product, next| product?.checked_mul(next?))
                    .flatten();
                self.allocate(call, bytes, zeroed)
            }
            Returns::Stack => self.allocate(call, None, false),
            // The new object stands in for the old one too, and so has its contents.
            Returns::Resized { from } => {
                let resized = self.allocate(call, None, false);
                if let Some(old) = self.pointer_argument(call, from) {
                    self.graph.copy(resized.vertex, old);
                }
                resized
            }
            Returns::Private => self.pointer_to(Memory::INERT),
            Returns::Hidden => {
                let hidden = self.hidden(model.hidden.first()?.name);
                self.fill(hidden, hidden, WORD);
                hidden
            }
            Returns::Attached => {
                let (hidden, found) =
                    (self.hidden(model.hidden.first()?.name), self.pointer_to(Memory::INERT));
                self.graph.load(found.vertex, hidden, WORD);
                self.graph.then(found, Move::AlongArray)
            }
            Returns::Kept(channel) => self.channel(channel).into(),
            Returns::Unknown
            | Returns::FreshGraph
            | Returns::ArgumentOrFresh(_)
            | Returns::StoredAt(_)
            | Returns::ThreadLocal(_)
            | Returns::Symbol(_) => self.graph.foreign.into(),
        })
    }

    fn allocate(&mut self, call: Call, size: Option<u32>, starts_zeroed: bool) -> Source {
        let mut callers = std::iter::successors(Some(call), |&call| {
            self.instances[call.0.0 as usize].made_for.filter(|_| self.site(call).is_returned)
        });
        let ty = callers.find_map(|call| self.site(call).result_pointee);
        let object = || Object { ty, size, starts_zeroed, ..Object::default() };
        let object = self
            .graph
            .memory
            .add_object(ObjectKey::Heap { instance: call.0, call: call.1 }, object);
        self.pointer_to(object)
    }

    fn apply_flow(&mut self, call: Call, model: &Model, flow: Flow) -> Option<()> {
        match flow {
            Flow::Copy { to, from, bytes } => {
                let arguments = &self.site(call).arguments;
                let bytes = bytes.and_then(|index| arguments.get(usize::from(index))?.constant);
                let is_record =
                    |ty: &Type| ty.as_record().is_some() && ty.size().is_some_and(|size| size > 0);
                let record = [from, to]
                    .into_iter()
                    .find_map(|index| arguments.get(usize::from(index))?.pointee.filter(is_record));
                let pointee =
                    |index: u8| arguments.get(usize::from(index))?.pointee.map(Type::kind);
                let kinds = (pointee(to), pointee(from));
                let (to, from) =
                    (self.pointer_argument(call, to)?, self.pointer_argument(call, from)?);
                self.copy_memory(to, from, bytes, record);
                self.copy_as_other_type(to, from, bytes, kinds);
            }
            Flow::Store { to, value } => {
                let (address, value) =
                    (self.pointer_argument(call, to)?, self.produced(call, model, value)?);
                // A record may get the pointer in any of its fields.
                let record = self.site(call).arguments[usize::from(to)]
                    .pointee
                    .filter(|ty| ty.is_aggregate());
                match record {
                    Some(record) => self.fill_as(address, value, record),
                    None => self.graph.store(address, value, WORD),
                }
            }
            Flow::Keep { argument, channel } => {
                let (value, channel) =
                    (self.pointer_argument(call, argument)?, self.channel(channel));
                self.graph.copy(channel, value);
            }
            Flow::Send { from, links, channel } => {
                let ((bytes, size), channel) =
                    (self.buffer(call, from, links)?, self.channel(channel));
                self.load_all(channel, bytes, size);
            }
            Flow::Receive { to, links, channel } => {
                let ((bytes, size), channel) =
                    (self.buffer(call, to, links)?, self.channel(channel));
                self.graph.store(bytes, channel.into(), size);
            }
            Flow::Attach { argument } => {
                let (value, hidden) = (
                    self.pointer_argument(call, argument)?,
                    self.hidden(model.hidden.first()?.name),
                );
                self.graph.store(hidden, value, WORD);
            }
            Flow::Print => self.print(call, *model.effects.last()?),
            Flow::Scan => self.scan(call, *model.effects.last()?),
        }
        Some(())
    }

    fn copy_memory(&mut self, to: Source, from: Source, bytes: Option<u32>, record: Option<Type>) {
        match (bytes, record) {
            (Some(bytes), _) if bytes < WORD => {}
            (Some(bytes), Some(record)) if bytes == size_of(record) => {
                self.copy_aggregate(to, from, record)
            }
            (Some(bytes), _) if bytes <= WORDWISE_COPY => {
                for offset in (0..bytes).step_by(WORD as usize) {
                    self.copy_bytes(to, from, Move::By(offset.into()), WORD.min(bytes - offset));
                }
            }
            (_, Some(record)) if Object::variable(None, record).size.is_some() => {
                let step = Move::any_step(size_of(record));
                let (to, from) = (self.graph.then(to, step), self.graph.then(from, step));
                self.copy_aggregate(to, from, record);
            }
            _ => self.copy_bytes(to, from, Move::AlongArray, 1),
        }
    }

    /// What a copy adds if it has pointers at one end, and numbers or bytes at the other.
    fn copy_as_other_type(
        &mut self,
        to: Source,
        from: Source,
        bytes: Option<u32>,
        pointees: (Option<&TypeKind>, Option<&TypeKind>),
    ) {
        use TypeKind::{Int, Pointer};
        let (size, step) = match bytes {
            Some(..=WORD) => (WORD, Move::By(0)),
            _ => (1, Move::AlongArray),
        };
        let (to, from) = (self.graph.then(to, step), self.graph.then(from, step));
        match pointees {
            (Some(Int { size: 2.., .. }), Some(Pointer)) => self.read_as_numbers(from, size),
            (Some(Pointer), Some(Int { size: 2.., .. })) => self.write_as_numbers(to, size),
            // The bytes may be those of a field.
            (Some(Int { .. }), Some(Pointer)) if self.by_name => {
                let contents = self.graph.add_vertices(1);
                self.graph.load(contents, from, size);
                self.fill(to, contents.into(), size);
            }
            (Some(Pointer), Some(Int { .. })) if self.by_name => {
                let contents = self.graph.add_vertices(1);
                self.load_all(contents, from, size);
                self.graph.store(to, contents.into(), size);
            }
            _ => {}
        }
    }

    fn apply_action(&mut self, call: Call, action: &Action) -> Option<()> {
        match *action {
            Action::Create { routine, argument, .. } => {
                let argument = argument.and_then(|index| self.pointer_argument(call, index));
                argument
                    .into_iter()
                    .for_each(|argument| self.graph.copy(self.handed_over, argument));
                let routine = self.pointer_argument(call, routine)?;
                let watcher = Watcher::Routine {
                    call,
                    arguments: vec![argument],
                    result: Some(self.thread_results),
                    may_clone: true,
                };
                self.watch(routine.vertex, watcher);
            }
            Action::Join { result, .. } => {
                let address = self.pointer_argument(call, result?)?;
                self.graph.store(address, self.thread_results.into(), WORD);
                self.graph.copy(self.handed_over, self.thread_results.into());
            }
            Action::ExitThread { result } => {
                let result = self.pointer_argument(call, result?)?;
                self.graph.copy(self.thread_results, result);
            }
            Action::Once { routine, .. } => {
                let routine = self.pointer_argument(call, routine)?;
                self.watch(
                    routine.vertex,
                    Watcher::Routine {
                        call,
                        arguments: Vec::new(),
                        result: None,
                        may_clone: false,
                    },
                );
            }
            Action::Callback { routine, ref passed, when } => {
                self.register(call, routine, passed, when)
            }
            Action::BindEvent { event, event_loop } => {
                let (event, event_loop) =
                    (self.pointer_argument(call, event)?, self.pointer_argument(call, event_loop)?);
                self.graph.store(event, event_loop, WORD);
            }
            Action::RunEventLoop { event_loop } => {
                let event_loop = event_loop.and_then(|index| self.pointer_argument(call, index));
                self.events.runs.push((call, event_loop));
            }
            _ => {}
        }
        Some(())
    }

    fn register(&mut self, call: Call, routine: Routine, passed: &[Passed], when: When) {
        let arguments: Vec<_> = passed.iter().map(|&passed| self.passed(call, passed)).collect();
        match when {
            When::DuringCall => {}
            When::ThreadExit => self.events.at_thread_exit.push(call),
            When::ProcessExit | When::QuickExit => self.events.at_process_exit.push(call),
            When::InEventLoop { event, event_loop } => {
                let named = event_loop.and_then(|index| self.pointer_argument(call, index));
                let bound =
                    event.and_then(|index| self.pointer_argument(call, index)).map(|event| {
                        let loops = self.graph.add_vertices(1);
                        self.graph.load(loops, event, WORD);
                        named.into_iter().for_each(|named| self.graph.copy(loops, named));
                        Source::from(loops)
                    });
                self.events.registrations.push((call, bound.or(named)));
            }
            When::Signal | When::Anytime | When::InGroup(_) => {}
        }
        if !matches!(when, When::DuringCall | When::ThreadExit) {
            arguments
                .iter()
                .flatten()
                .for_each(|&argument| self.graph.copy(self.handed_over, argument));
        }
        let holders = match routine {
            Routine::Argument(index) | Routine::StoredIn(index) => index..=index,
            Routine::Arguments(first, last) => first..=last,
        };
        for index in holders {
            let Some(mut holder) = self.pointer_argument(call, index) else { continue };
            if matches!(routine, Routine::StoredIn(_)) {
                let stored = self.graph.add_vertices(1);
                let size = self.site(call).arguments[usize::from(index)]
                    .pointee
                    .map_or(UNBOUNDED, size_of);
                self.load_all(stored, holder, size);
                holder = stored.into();
            }
            self.watch(
                holder.vertex,
                Watcher::Routine {
                    call,
                    arguments: arguments.clone(),
                    result: None,
                    may_clone: false,
                },
            );
        }
    }

    fn passed(&mut self, call: Call, passed: Passed) -> Option<Source> {
        match passed {
            Passed::Number => None,
            Passed::Argument(index) => self.pointer_argument(call, index),
            Passed::Inside(index) => self.inside(call, index),
            Passed::Kept(channel) => Some(self.channel(channel).into()),
            Passed::Private => Some(self.pointer_to(Memory::INERT)),
            Passed::HoldingUnknown | Passed::Holding(_) => {
                let holder = self.private_object(ObjectKey::Hidden("callback argument"));
                self.fill(holder, self.graph.foreign.into(), WORD);
                Some(holder)
            }
        }
    }
}
