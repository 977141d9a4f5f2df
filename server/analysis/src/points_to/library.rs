//! Turns a library function's row into pointer constraints.

mod callbacks;
mod transfer;

pub use callbacks::Events;
use racelens_ir::{Symbol, Type, TypeKind};
use racelens_platform::{Action, Channel, Flow, Model, RESULT, Returns, Variable};

use super::builder::{Builder, Call, WORD, Watcher};
use super::graph::{Lens, Source, Vertex, Way};
use crate::memory::{Memory, Move, Object, ObjectKey, UNBOUNDED, size_of};

/// The offset and size of a pointer field. With no such field, those of the whole record.
pub fn field_extent(record: Option<Type>, name: &str) -> (i64, u32) {
    let mut fields = record.into_iter().flat_map(|ty| ty.as_record()).flat_map(|it| &it.fields);
    match fields.find(|field| field.name.is_some_and(|it| it == name)) {
        Some(field) => (field.offset as i64, WORD),
        None => (0, record.map_or(UNBOUNDED, size_of)),
    }
}

impl Builder<'_> {
    pub fn apply_model(&mut self, call: Call, model: &Model) {
        if let Some(result) = self.result(call)
            && let Some(value) = self.produced(call, model, model.returns)
        {
            self.graph.copy(result, value);
        }
        let constant = |index: u8| self.site(call).arguments.get(usize::from(index))?.selector;
        // An argument that is not known here may yet select its case.
        let case = model
            .cases
            .iter()
            .find(|case| constant(case.argument).is_none_or(|given| case.values.contains(&given)));
        let (flows, callbacks) = case
            .filter(|case| constant(case.argument).is_some())
            .and_then(|case| case.pointers.as_ref())
            .map_or((&model.flows, &model.callbacks), |(flows, callbacks)| (flows, callbacks));
        for &flow in flows {
            self.apply_flow(call, model, flow);
        }
        for action in std::iter::once(&model.action).chain(callbacks) {
            self.apply_action(call, model, action);
        }
        model.variables.iter().for_each(|variable| _ = self.set_variable(call, variable));
    }

    /// Points a library's variable into one of the strings of an argument, as `getopt` does.
    fn set_variable(&mut self, call: Call, variable: &Variable) -> Option<()> {
        let strings = self.inside(call, variable.points_into?)?;
        let (address, string) = (self.library_variable(variable.name)?, self.graph.add_vertices(1));
        self.graph.load(string, strings, WORD);
        let inside = self.graph.then(string.into(), Move::any_step(1));
        self.graph.store(address, inside, WORD);
        Some(())
    }

    /// The address of a library's variable, if the program names it.
    fn library_variable(&mut self, name: &str) -> Option<Source> {
        let global = self.program.global(0, Symbol { name: name.into(), is_static: false })?;
        Some(self.pointer_to(self.global_object(global)))
    }

    fn pointee(&self, call: Call, index: u8) -> Option<Type> {
        if index == RESULT {
            return self.site(call).returns;
        }
        self.site(call).arguments.get(usize::from(index))?.pointee
    }

    /// The address and size of a field of what an argument points to, or else of all of that.
    fn field_of(&mut self, call: Call, index: u8, name: &str) -> Option<(Source, u32)> {
        let (record, pointee) = (self.pointer_argument(call, index)?, self.pointee(call, index));
        let (offset, size) = field_extent(pointee, name);
        Some((self.graph.then(record, Move::By(offset)), size))
    }

    fn load_field(&mut self, call: Call, index: u8, name: &str) -> Option<Source> {
        let ((address, size), stored) =
            (self.field_of(call, index, name)?, self.graph.add_vertices(1));
        self.load_all(stored, address, size);
        Some(stored.into())
    }

    /// The pointer that an argument is, or holds if it is an aggregate.
    fn pointer_argument(&mut self, call: Call, index: u8) -> Option<Source> {
        if index == RESULT {
            return self.result(call).map(Source::from);
        }
        let pointer = self.argument(call, index.into())?;
        let Some(ty) = self.site(call).arguments[usize::from(index)].by_value else {
            return Some(pointer);
        };
        let contents = self.graph.add_vertices(1);
        self.load_all(contents, pointer, size_of(ty));
        self.lose_track(contents.into());
        Some(contents.into())
    }

    fn inside(&mut self, call: Call, index: u8) -> Option<Source> {
        let pointer = self.pointer_argument(call, index)?;
        let scale = self.pointee(call, index).map(size_of).filter(|&size| size != UNBOUNDED);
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
            Returns::Kept(channel) => {
                // A string may be handed back from its middle, as by `strtok`.
                let is_string = self
                    .pointee(call, RESULT)
                    .is_some_and(|ty| matches!(*ty, TypeKind::Int { size: 1, .. }));
                let kept = self.channel(channel).into();
                self.graph.then(kept, if is_string { Move::AlongArray } else { Move::By(0) })
            }
            Returns::FreshGraph => self.allocate_graph(call),
            Returns::ArgumentOrFresh(index) => {
                let either = self.allocate(call, None, false);
                if let Some(given) = self.pointer_argument(call, index) {
                    self.graph.copy(either.vertex, given);
                }
                either
            }
            Returns::StoredAt(index) => {
                let (address, stored) =
                    (self.pointer_argument(call, index)?, self.graph.add_vertices(1));
                let pointee = self.pointee(call, index);
                self.load_all(stored, address, pointee.map_or(UNBOUNDED, size_of));
                // Only a string is walked along.
                let is_string = pointee.is_some_and(Type::is_pointer);
                self.graph
                    .then(stored.into(), if is_string { Move::any_step(1) } else { Move::By(0) })
            }
            Returns::Field(index, name) => self.load_field(call, index, name)?,
            Returns::ThreadLocal(name) => {
                let own = || Object { is_thread_local: true, ..Object::default() };
                let own = self.graph.memory.add_object(ObjectKey::Hidden(name), own);
                let own = self.pointer_to(own);
                self.fill(own, own, WORD);
                own
            }
            Returns::Symbol(index) => self.look_up(call, index),
            Returns::Unknown if model.returns == Returns::Unknown => {
                self.handed_back(self.site(call).returns)
            }
            Returns::Unknown => self.handed_back(None),
        })
    }

    fn declared_result(&self, call: Call) -> Option<Type> {
        self.site(call).returns.filter(|ty| **ty != TypeKind::Void)
    }

    /// A new object that stands for several, which point to each other.
    pub fn allocate_graph(&mut self, call: Call) -> Source {
        let key = ObjectKey::Heap { instance: call.0, call: call.1 };
        let ty = self.declared_result(call);
        let object = self.graph.memory.add_object(key, || Object { ty, ..Object::default() });
        let start = self.pointer_to(object);
        let anywhere = self.graph.then(start, Move::Anywhere);
        self.fill(anywhere, anywhere, 1);
        start
    }

    pub fn allocate(&mut self, call: Call, size: Option<u32>, starts_zeroed: bool) -> Source {
        let callers = std::iter::successors(Some(call), |&call| {
            self.instances[call.0.0 as usize].made_for.filter(|_| self.site(call).is_returned)
        });
        let converted = callers.filter_map(|call| self.site(call).result_pointee);
        // A wrapper may handle the memory as bytes, and leave its type to the caller.
        let types = self.declared_result(call).into_iter().chain(converted);
        let ty = types.min_by_key(|ty| ty.size() == Some(1));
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
                let pointers = [kinds.0, kinds.1].map(|it| it == Some(&TypeKind::Pointer));
                match (bytes, pointers) {
                    (Some(WORD), [true, _] | [_, true]) => self.copy_slot(to, from, WORD.into()),
                    (_, [true, true]) => {
                        // What spans several fields of a record is no array, and goes by their names.
                        let [to, from] =
                            [to, from].map(|it| self.graph.then(it, Move::any_step(WORD)));
                        self.copy_bytes(to, from, WORD);
                        let [to, from] =
                            [to, from].map(|it| self.graph.view(it, Lens::Bytes).into());
                        self.copy_slot(to, from, WORD.into())
                    }
                    _ => self.copy_memory(to, from, bytes, record),
                }
                self.copy_as_other_type(to, from, bytes, kinds);
            }
            Flow::Store { to, value } => {
                let (address, value) =
                    (self.pointer_argument(call, to)?, self.produced(call, model, value)?);
                // A record may get the pointer in any of its fields.
                let record = self.pointee(call, to).filter(|ty| ty.is_aggregate());
                match record {
                    Some(record) => self.fill_as(address, value, record),
                    None => self.graph.store(address, value, WORD),
                }
            }
            Flow::StoreField { to, field, value } => {
                let ((address, size), value) =
                    (self.field_of(call, to, field)?, self.produced(call, model, value)?);
                self.fill(address, value, size);
            }
            Flow::Keep { argument, channel } => {
                let (value, channel) =
                    (self.pointer_argument(call, argument)?, self.channel(channel));
                self.graph.copy(channel, value);
            }
            Flow::Send { from, links, channel } => {
                let (bytes, size) = self.buffer(call, from, links)?;
                if self.takes_record(call, from) && (links.is_empty() || channel.is_carried) {
                    let channel = self.channel(channel);
                    self.graph.load(channel, bytes, size);
                } else {
                    self.transfer(bytes, size, Way::Read);
                }
            }
            Flow::Receive { to, links, channel } => {
                let ((bytes, size), channel) =
                    (self.buffer(call, to, links)?, self.channel(channel));
                if self.takes_record(call, to) && links.is_empty() {
                    self.graph.store(bytes, channel.into(), size);
                } else {
                    self.graph.add_unnamed(channel);
                    self.transfer(bytes, size, Way::Write);
                }
            }
            Flow::Attach { argument } => {
                let (value, hidden) = (
                    self.pointer_argument(call, argument)?,
                    self.hidden(model.hidden.first()?.name),
                );
                self.fill(hidden, value, WORD);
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
            (_, Some(record)) if Object::variable(None, record).size.is_some() => {
                let step = Move::any_step(size_of(record));
                let (to, from) = (self.graph.then(to, step), self.graph.then(from, step));
                self.copy_aggregate(to, from, record);
            }
            (Some(bytes), _) => self.copy_bytes(to, from, bytes),
            _ => {
                let [to, from] = [to, from].map(|it| self.graph.then(it, Move::AlongRows));
                self.copy_bytes(to, from, 1);
            }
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
            _ => (1, Move::AlongRows),
        };
        let (to, from) = (self.graph.then(to, step), self.graph.then(from, step));
        match pointees {
            (Some(Int { size: 2.., .. }), Some(Pointer)) => self.read_as_numbers(from, size),
            (Some(Pointer), Some(Int { size: 2.., .. })) => self.write_as_numbers(to, size),
            _ => {}
        }
    }

    fn apply_action(&mut self, call: Call, model: &Model, action: &Action) -> Option<()> {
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
                    later: None,
                };
                self.watch(routine.vertex, watcher);
            }
            Action::Join { result: Some(RESULT), .. } => {
                self.graph.copy(self.result(call)?, self.thread_results.into());
                self.graph.copy(self.handed_over, self.thread_results.into());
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
                        later: None,
                    },
                );
            }
            Action::RunCallbacks { group } => self.events.group_runs.push((call, group)),
            Action::Callback { routine, ref passed, when } => {
                self.register(call, routine, passed, when, model.callback_results)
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
}
