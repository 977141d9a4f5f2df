//! The table, and the notation that its rows are written in.

use rustc_hash::FxHashMap;

use crate::model::*;

/// What a function does with one argument. A row lists these in the order of the arguments, and
/// leaves out a tail of `Val`.
#[derive(Clone, Copy)]
pub(crate) enum Use {
    /// Only the value is used: a number or a handle.
    Val,
    /// Uses an object that synchronises itself: a mutex.
    Synced,
    /// Uses a stream, holding its lock.
    Stream,
    /// Reads one object.
    In,
    /// Writes one object, and may read it.
    Out,
    /// Reads a string or an array.
    Str,
    /// Writes a string or an array, and may read it.
    Buf,
    /// Reads as many bytes as another argument says.
    InN(u8),
    /// Writes as many bytes as another argument says.
    OutN(u8),
    /// Reads as many bytes as the product of two other arguments.
    InEach(u8, u8),
    /// Writes as many bytes as the product of two other arguments.
    OutEach(u8, u8),
    /// Reads an array and what its pointers reach: `argv`.
    InDeep,
    /// Writes one object and what its pointers reach: `z_stream`.
    OutDeep,
    /// Writes an array of any type and what its pointers reach: the argument of `ioctl`.
    Opaque,
    /// Reads an array and writes what its pointers reach: the `iovec` of `readv`.
    Scatter,
    /// Moves a pointer on, and reads what it points to: the input of `iconv`.
    Cursor,
    /// Reads through this and all later pointers: `execl`.
    InRest,
    /// Writes through this and all later pointers: `prctl`.
    OutRest,
    /// Prints this and all later arguments, and reads the strings among them: `printf`.
    Printed,
    /// Writes what it parses through this and all later pointers: `scanf`.
    Scanned,
    /// Prints what is in a `va_list`, and reads through its pointers.
    InList,
    /// Writes what it parses through the pointers in a `va_list`.
    OutList,
    /// Writes the whole allocation.
    Whole,
    /// Ends the life of the allocation.
    Freed,
}

impl Use {
    fn accesses(self) -> impl Iterator<Item = (EffectKind, Extent)> {
        use EffectKind::*;
        use Extent::*;
        let direct = match self {
            Self::Val | Self::InList | Self::OutList => None,
            Self::In => Some((Read, Pointee)),
            Self::Out | Self::OutDeep | Self::Cursor => Some((Write, Pointee)),
            Self::Str | Self::InDeep | Self::Scatter | Self::InRest | Self::Printed => {
                Some((Read, Array))
            }
            Self::Buf | Self::Opaque | Self::OutRest | Self::Scanned => Some((Write, Array)),
            Self::InN(size) => Some((Read, Bytes(size))),
            Self::OutN(size) => Some((Write, Bytes(size))),
            Self::InEach(size, count) => Some((Read, Elements { size, count })),
            Self::OutEach(size, count) => Some((Write, Elements { size, count })),
            Self::Synced | Self::Stream => Some((Synchronised, Pointee)),
            Self::Whole => Some((Write, Object)),
            Self::Freed => Some((Free, Object)),
        };
        let indirect = match self {
            Self::InDeep | Self::Cursor | Self::InList => Some((Read, Indirect)),
            Self::OutDeep | Self::Opaque | Self::Scatter | Self::OutList => Some((Write, Indirect)),
            _ => None,
        };
        direct.into_iter().chain(indirect)
    }
}

/// A new object of a size that no argument gives.
pub(crate) const FRESH: Returns = Returns::Fresh { size: [None, None], zeroed: false };

/// A new object of as many bytes as this argument says.
pub(crate) const fn fresh(size: u8) -> Returns {
    Returns::Fresh { size: [Some(size), None], zeroed: false }
}

/// The program's memory that streams work in.
pub(crate) const STREAM_BUFFERS: Channel =
    Channel { name: "stream", per_thread: false, is_carried: true };

impl Channel {
    pub(crate) const fn shared(name: &'static str) -> Self {
        Self { name, per_thread: false, is_carried: false }
    }

    pub(crate) const fn per_thread(name: &'static str) -> Self {
        Self { name, per_thread: true, is_carried: false }
    }
}

#[derive(Default)]
pub(crate) struct Table {
    models: Vec<Model>,
    by_name: FxHashMap<Box<str>, usize>,
}

impl Table {
    pub(crate) fn get(&self, name: &str) -> Option<&Model> {
        self.by_name.get(name).map(|&index| &self.models[index])
    }

    #[cfg(test)]
    pub(crate) fn iter(&self) -> impl Iterator<Item = (&str, &Model)> {
        self.by_name.iter().map(|(name, &index)| (&**name, &self.models[index]))
    }

    /// Adds one row for all of `names`, which white space separates.
    pub(crate) fn row(&mut self, names: &str, uses: &[Use]) -> Row<'_> {
        self.suffixed(names, &[""], uses)
    }

    /// Adds one row for each of `names` with each of `suffixes`.
    pub(crate) fn suffixed(&mut self, names: &str, suffixes: &[&str], uses: &[Use]) -> Row<'_> {
        let index = self.models.len();
        for name in names.split_whitespace() {
            for suffix in suffixes {
                self.name([name, suffix].concat(), index);
            }
        }
        self.models.push(Model::default());
        let row = Row(&mut self.models[index]);
        (0..).zip(uses).fold(row, |row, (argument, &used)| row.also(argument, used))
    }

    /// Adds a look-up in the style of `getpwnam_r`. After the `key` come an entry, a buffer for its
    /// strings, the buffer's size, and where to store the entry's address.
    pub(crate) fn reentrant(&mut self, names: &str, key: &[Use]) -> Row<'_> {
        let entry = key.len() as u8;
        self.row(names, &[key, &[Use::Out, Use::OutN(entry + 2), Use::Val, Use::Out]].concat())
            .stores(entry, Returns::Inside(entry + 1))
            .stores(entry + 3, Returns::Inside(entry))
    }

    /// Adds look-ups in the style of `getpwnam`, each with an entry of its own and a `_r` function.
    pub(crate) fn look_ups(&mut self, names: &'static str, key: &[Use]) {
        for name in names.split_whitespace() {
            self.row(name, key).returns_state(name);
            self.reentrant(&format!("{name}_r"), key);
        }
    }

    /// Adds a function in the style of `tmpnam`, which fills a hidden buffer if it is given none.
    pub(crate) fn own_buffer_if_null(&mut self, name: &'static str) {
        self.row(name, &[Use::Buf])
            .returns(Returns::ArgumentOrFresh(0))
            .case(0, &[0], |row| row.writes_state(name));
    }

    /// Adds a walk over a system database in the style of `getpwent`, with a hidden position that
    /// the functions `controls` move too.
    pub(crate) fn enumeration(&mut self, next: &'static str, controls: &str) {
        self.row(next, &[]).returns_state(next);
        self.row(controls, &[]).writes_state(next);
    }

    /// Adds functions that touch no memory of the program and return no pointer.
    pub(crate) fn pure(&mut self, names: &str) {
        self.row(names, &[]);
    }

    /// Gives the row of each of `names` to that name with `suffix` too.
    pub(crate) fn variants(&mut self, suffix: &str, names: &str) {
        for name in names.split_whitespace() {
            self.name([name, suffix].concat(), self.by_name[name]);
        }
    }

    /// Adds the `_l` function of each of `names`, whose argument `locale` is one more.
    pub(crate) fn with_locale(&mut self, locale: u8, names: &str) {
        self.variants("_l", names);
        let variants = String::from_iter(names.split_whitespace().flat_map(|name| [name, "_l "]));
        self.amend(&variants, |row| row.also(locale, Use::In));
    }

    /// Changes the rows of `names` and of glibc's variants of them, but of no other function.
    pub(crate) fn amend(&mut self, names: &str, change: impl Fn(Row<'_>) -> Row<'_>) {
        const VARIANTS: [(&str, &str); 5] =
            [("", ""), ("", "64"), ("", "_unlocked"), ("__", "_chk"), ("__", "_unlocked_chk")];
        let mut copies = FxHashMap::default();
        let mut variant = String::new();
        for name in names.split_whitespace() {
            debug_assert!(self.by_name.contains_key(name), "`{name}` has no row");
            for (prefix, suffix) in VARIANTS {
                variant.clear();
                variant.extend([prefix, name, suffix]);
                let Some(index) = self.by_name.get_mut(&*variant) else { continue };
                *index = *copies.entry(*index).or_insert_with(|| {
                    let mut model = self.models[*index].clone();
                    change(Row(&mut model));
                    self.models.push(model);
                    self.models.len() - 1
                });
            }
        }
    }

    /// Adds a finished row.
    pub(crate) fn insert<'a>(&mut self, names: impl Iterator<Item = &'a str>, model: Model) {
        names.for_each(|name| self.name(name.to_owned(), self.models.len()));
        self.models.push(model);
    }

    fn name(&mut self, name: String, index: usize) {
        assert!(!self.by_name.contains_key(&*name), "`{name}` has two rows");
        self.by_name.insert(name.into(), index);
    }
}

/// A row that is being written.
pub(crate) struct Row<'a>(&'a mut Model);

impl Row<'_> {
    /// Adds a use of one argument.
    pub(crate) fn also(self, argument: u8, used: Use) -> Self {
        let and_later = matches!(used, Use::InRest | Use::OutRest | Use::Printed | Use::Scanned);
        let effect = |(kind, extent)| Effect { argument, and_later, kind, extent };
        self.0.effects.extend(used.accesses().map(effect));
        self.0.holds_own_lock |= matches!(used, Use::Stream);
        match used {
            Use::Printed => self.0.format = Some(argument),
            Use::Scanned | Use::InList | Use::OutList => self.0.format = argument.checked_sub(1),
            _ => {}
        }
        match used {
            Use::Printed | Use::InList => self.flow(Flow::Print),
            Use::Scanned | Use::OutList => self.scans(),
            Use::Stream => self.uses_kept(STREAM_BUFFERS),
            _ => self,
        }
    }

    pub(crate) fn returns(self, returns: Returns) -> Self {
        self.0.returns = returns;
        self
    }

    /// The call is assumed to succeed.
    pub(crate) fn succeeds(self) -> Self {
        self.returns(Returns::Zero)
    }

    pub(crate) fn does(self, action: Action) -> Self {
        self.0.action = action;
        self
    }

    /// Runs or registers the function that is argument `routine`.
    pub(crate) fn calls(self, routine: u8, passed: &[Passed], when: When) -> Self {
        self.calls_any(Routine::Argument(routine), passed, when)
    }

    pub(crate) fn calls_any(self, routine: Routine, passed: &[Passed], when: When) -> Self {
        self.does(Action::Callback { routine, passed: passed.to_vec(), when })
    }

    /// Runs or registers a function besides what the action does.
    pub(crate) fn also_calls(self, routine: Routine, passed: &[Passed], when: When) -> Self {
        self.0.callbacks.push(Action::Callback { routine, passed: passed.to_vec(), when });
        self
    }

    pub(crate) fn fails_with(self, errors: &'static [i32]) -> Self {
        self.0.errors = errors;
        self
    }

    /// Where `argument` is one of `values`, the function makes only the accesses of `change`.
    pub(crate) fn case(
        self,
        argument: u8,
        values: &'static [i64],
        change: impl FnOnce(Row<'_>) -> Row<'_>,
    ) -> Self {
        let mut model = Model::default();
        change(Row(&mut model));
        let Model { effects, hidden, .. } = model;
        self.0.cases.push(Case { argument, values, effects, hidden, pointers: None });
        self
    }

    /// Where `argument` is null, the function also writes hidden state.
    pub(crate) fn state_if_null(self, argument: u8, name: &'static str) -> Self {
        let effects = self.0.effects.clone();
        self.case(argument, &[0], |row| row.with(|it| it.effects = effects).writes_state(name))
    }

    /// Sets a field that few rows have.
    pub(crate) fn with(self, change: impl FnOnce(&mut Model)) -> Self {
        change(self.0);
        self
    }

    /// Writes these variables of the library, which white space separates.
    pub(crate) fn sets(self, names: &'static str, is_locked: bool) -> Self {
        let written = |name| Variable { name, writes: true, is_locked, points_into: None };
        self.0.variables.extend(names.split_whitespace().map(written));
        self
    }

    /// Reads a variable of the library, which races only with the program's writes of it.
    pub(crate) fn consults(self, name: &'static str) -> Self {
        self.0.variables.push(Variable { name, writes: false, is_locked: true, points_into: None });
        self
    }

    /// Uses `stdin`, `stdout` or `stderr`, holding its lock.
    pub(crate) fn uses_stream(self, name: &'static str) -> Self {
        self.0.holds_own_lock = true;
        self.reads_state(name).uses_kept(STREAM_BUFFERS)
    }

    /// Makes an argument a buffer of the stream, which every later use of a stream may write.
    pub(crate) fn buffers(self, stream: u8, argument: u8) -> Self {
        self.keeps(argument, STREAM_BUFFERS).flow(Flow::StoreField {
            to: stream,
            field: "_IO_buf_base",
            value: Returns::Argument(argument),
        })
    }

    /// Returns a new stream.
    pub(crate) fn opens(self) -> Self {
        self.returns(FRESH).stores(RESULT, Returns::Private)
    }

    pub(crate) fn reads_state(self, name: &'static str) -> Self {
        let state = HiddenState { name, writes: false };
        self.0.cases.iter_mut().for_each(|case| case.hidden.push(state));
        self.0.hidden.push(state);
        self
    }

    pub(crate) fn writes_state(self, name: &'static str) -> Self {
        let state = HiddenState { name, writes: true };
        self.0.cases.iter_mut().for_each(|case| case.hidden.push(state));
        self.0.hidden.push(state);
        self
    }

    /// Writes hidden state and returns a pointer into it.
    pub(crate) fn returns_state(self, name: &'static str) -> Self {
        self.writes_state(name).returns(Returns::Hidden)
    }

    pub(crate) fn copies(self, to: u8, from: u8, bytes: Option<u8>) -> Self {
        self.flow(Flow::Copy { to, from, bytes })
    }

    pub(crate) fn stores(self, to: u8, value: Returns) -> Self {
        self.flow(Flow::Store { to, value })
    }

    pub(crate) fn keeps(self, argument: u8, channel: Channel) -> Self {
        self.flow(Flow::Keep { argument, channel })
    }

    pub(crate) fn reads_kept(self, channel: Channel) -> Self {
        self.with(|model| model.kept_effects.push((channel, EffectKind::Read)))
    }

    pub(crate) fn writes_kept(self, channel: Channel) -> Self {
        self.with(|model| model.kept_effects.push((channel, EffectKind::Write)))
    }

    /// Uses what was kept under a lock of the library's.
    pub(crate) fn uses_kept(self, channel: Channel) -> Self {
        self.with(|model| model.kept_effects.push((channel, EffectKind::Synchronised)))
    }

    pub(crate) fn sends(self, from: u8, channel: Channel) -> Self {
        self.gathers(from, &[], channel)
    }

    pub(crate) fn receives(self, to: u8, channel: Channel) -> Self {
        self.scatters(to, &[], channel)
    }

    pub(crate) fn gathers(self, from: u8, links: &'static [Link], channel: Channel) -> Self {
        self.flow(Flow::Send { from, links, channel })
    }

    pub(crate) fn scatters(self, to: u8, links: &'static [Link], channel: Channel) -> Self {
        self.flow(Flow::Receive { to, links, channel })
    }

    pub(crate) fn attaches(self, argument: u8) -> Self {
        self.flow(Flow::Attach { argument })
    }

    pub(crate) fn scans(self) -> Self {
        self.flow(Flow::Scan)
    }

    pub(crate) fn fills_with(self, argument: u8) -> Self {
        self.0.filler = Some(argument);
        self
    }

    pub(crate) fn cleanup(self, change: Cleanup) -> Self {
        self.0.cleanup = Some(change);
        self
    }

    fn flow(self, flow: Flow) -> Self {
        self.0.flows.push(flow);
        self
    }
}
