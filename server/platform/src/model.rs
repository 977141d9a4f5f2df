//! The shape of one row of the table: what a library function does to its arguments, what it
//! returns, and how it synchronises. Arguments are numbered from 0.

/// Stands for the call's result where a [`Flow`], a [`Passed`] or [`Action::BindEvent`] names an
/// argument, and as the `handle` of [`Action::Create`] or the `result` of [`Action::Join`].
pub const RESULT: u8 = u8::MAX;

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Model {
    /// Arguments that are not listed are only used as values.
    pub effects: Vec<Effect>,
    pub flows: Vec<Flow>,
    pub returns: Returns,
    /// [`Returns::Hidden`], [`Returns::Attached`] and [`Flow::Attach`] mean the first of these.
    pub hidden: Vec<HiddenState>,
    /// The library's variables that it uses, where the program can name them too.
    pub variables: Vec<Variable>,
    /// Accesses through the pointers that wait in a channel, as `strtok` makes. One that is
    /// [`EffectKind::Synchronised`] is a write that races only with the program's own accesses.
    pub kept_effects: Vec<(Channel, EffectKind)>,
    pub is_cancellation_point: bool,
    /// The only results of a lock, a join or a wait that fails. With none, any but 0. If it fails
    /// with 0, it succeeds with any other result: `g_mutex_trylock`.
    pub errors: &'static [i32],
    /// The argument that says which of the later ones are read or written, and how.
    pub format: Option<u8>,
    /// A row that replaces this one where an argument is one of some constants, as for `fcntl`.
    /// The first that applies counts. Its action and result are those of this row.
    pub cases: Vec<Case>,
    pub action: Action,
    /// Callbacks that it runs or registers besides its action, each as an [`Action::Callback`].
    pub callbacks: Vec<Action>,
    /// Where what its callbacks return is kept, for any thread to get.
    pub callback_results: Option<Channel>,
    /// It may leave by a jump that the library itself catches, as `lua_error` does.
    pub may_unwind: bool,
    /// It may instead leave as [`Action::LongJump`] with no value does: `swapcontext`.
    pub may_jump: bool,
    /// The lock that it takes or makes may be taken again by the thread that holds it: `flockfile`.
    pub is_recursive: bool,
    /// The `handle` of its [`Action::Join`] points to the handle: `uv_thread_join`.
    pub is_handle_indirect: bool,
    /// It holds the lock that is at the address of each [`EffectKind::Synchronised`] effect and of
    /// each hidden state that it reads, as `fputs` holds the lock that `flockfile` takes.
    pub holds_own_lock: bool,
    /// In a program that calls this function, its writes of argument 0 are
    /// [`EffectKind::Synchronised`]: `evthread_use_pthreads`.
    pub synchronised_by: Option<&'static str>,
    /// The argument whose value fills all that the function writes, as for `memset`.
    pub filler: Option<u8>,
    pub cleanup: Option<Cleanup>,
}

/// What a function accesses when `argument` is one of `values`. A null pointer is 0.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Case {
    pub argument: u8,
    pub values: &'static [i64],
    pub effects: Vec<Effect>,
    pub hidden: Vec<HiddenState>,
    /// What replaces the row's `flows` and `callbacks`, which must cover these.
    pub pointers: Option<(Vec<Flow>, Vec<Action>)>,
}

/// A variable that a library defines, such as `optind`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Variable {
    pub name: &'static str,
    pub writes: bool,
    /// The library takes a lock of its own, so the access races only with those of the program.
    pub is_locked: bool,
    /// It is set to a pointer into one of the strings in the array at this argument.
    pub points_into: Option<u8>,
}

/// A change to the thread's stack of cancellation handlers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Cleanup {
    Push,
    Pop,
}

/// An access through a pointer argument. A null pointer is never accessed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Effect {
    pub argument: u8,
    /// It also applies to every later argument that is a pointer, as for `printf`.
    pub and_later: bool,
    pub kind: EffectKind,
    pub extent: Extent,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum EffectKind {
    Read,
    Write,
    /// A use of an object that synchronises itself: a mutex, a semaphore, a stream. It counts as
    /// an atomic read, so it races only with what initialises, overwrites or frees the object.
    Synchronised,
    /// A write that ends the object's life.
    Free,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Extent {
    /// One object of the type that the argument points to.
    Pointee,
    /// As many bytes as this other argument says.
    Bytes(u8),
    /// As many bytes as the product of these two arguments.
    Elements { size: u8, count: u8 },
    /// Any part of the array that the argument points into, as for a string.
    Array,
    /// The whole allocation.
    Object,
    /// What the pointers stored in the array point to, at any depth: `iovec`, `argv`, `va_list`.
    Indirect,
    /// What a field of the record points to: an array, as `next_in` of a `z_stream` does, or one
    /// object. If the argument's type has no such field, any of its pointers is meant.
    Field { name: &'static str, is_array: bool },
}

/// Pointers that the function moves.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Flow {
    /// Copies memory with the pointers in it. `bytes` is the argument that holds the size.
    Copy { to: u8, from: u8, bytes: Option<u8> },
    /// Stores a pointer through argument `to`, as `strtol` and `posix_memalign` do.
    Store { to: u8, value: Returns },
    /// The same for one field of the record, or for any if its type has no such field.
    StoreField { to: u8, field: &'static str, value: Returns },
    /// Keeps the argument, for [`Returns::Kept`] and [`Passed::Kept`] to give back.
    Keep { argument: u8, channel: Channel },
    /// Sends bytes, with any pointers in them, as `write` does to a pipe. They are at the argument,
    /// or at the end of the `links` that start there.
    Send { from: u8, links: &'static [Link], channel: Channel },
    /// Receives such bytes.
    Receive { to: u8, links: &'static [Link], channel: Channel },
    /// Makes the argument a part of the function's [`HiddenState`], as `putenv` does.
    Attach { argument: u8 },
    /// May print the addresses among the unnamed arguments, or those in a `va_list`.
    Print,
    /// May turn such text into an address again: its result, or one that it stores through those
    /// arguments.
    Scan,
}

/// A pointer field in an array of records, on the way from an argument to its buffers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Link {
    pub field: &'static str,
    pub offset: u32,
    /// The size of a record, if there may be several.
    pub stride: Option<u32>,
}

/// A place inside a library where pointers wait to be given back.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Channel {
    pub name: &'static str,
    /// Each thread gets back only what it put in.
    pub per_thread: bool,
    /// To put a pointer in does not share it. Other flows of the row do, such as a store in the
    /// handle that a thread needs to get the pointer back.
    pub is_carried: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Returns {
    /// Any number, or nothing.
    #[default]
    Number,
    /// Always 0: the call is assumed to succeed.
    Zero,
    /// This argument, unchanged.
    Argument(u8),
    /// Null, or a pointer into the array that this argument points into.
    Inside(u8),
    /// Null or a new object. Its size in bytes is the product of the `size` arguments, if any.
    Fresh { size: [Option<u8>; 2], zeroed: bool },
    /// Null or a new object whose pointers lead to more of itself: the list of `getaddrinfo`.
    FreshGraph,
    /// This argument, or a new object if it is null: `getcwd`.
    ArgumentOrFresh(u8),
    /// A pointer that is stored at this argument, or into the same array: `strsep`.
    StoredAt(u8),
    /// The pointer in this field of the record that the argument points to.
    Field(u8, &'static str),
    /// Memory that the library keeps for each thread under this name: `errno`.
    ThreadLocal(&'static str),
    /// The exported function or variable that this argument names: `dlsym`.
    Symbol(u8),
    /// `realloc`: a new object that takes over the contents of this argument.
    Resized { from: u8 },
    /// Memory on the caller's stack.
    Stack,
    /// Memory that never races: read-only, private to the thread, or locked by the library.
    Private,
    /// A pointer into the function's [`HiddenState`].
    Hidden,
    /// Private memory, or a pointer into something that [`Flow::Attach`] added to the state.
    Attached,
    /// Null, or something that was kept in the channel.
    Kept(Channel),
    /// What a function with no model might return.
    Unknown,
}

/// State that the function shares between threads without a lock, as `strtok` does.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct HiddenState {
    /// Functions that share the state use one name, which the user reads: `strtok`.
    pub name: &'static str,
    pub writes: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum LockMode {
    Exclusive,
    Shared,
}

/// What the function does beyond touching memory.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub enum Action {
    #[default]
    None,
    /// A lock that `may_fail` is held exactly when the result is 0.
    Lock {
        lock: u8,
        mode: LockMode,
        may_fail: bool,
    },
    Unlock {
        lock: u8,
    },
    /// `attributes` is a pointer to attributes, or C11's type flags.
    InitLock {
        lock: u8,
        attributes: Option<u8>,
    },
    DestroyLock {
        lock: u8,
    },
    /// Sets the type of a mutex attribute object.
    SetLockType {
        attributes: u8,
        kind: u8,
    },
    /// Makes a mutex attribute object robust, unless `robustness` is 0.
    SetRobust {
        attributes: u8,
        robustness: u8,
    },
    CondWait {
        lock: u8,
    },
    Create {
        handle: Option<u8>,
        routine: u8,
        argument: Option<u8>,
    },
    /// A join that `may_fail` has happened exactly when the result is 0.
    Join {
        handle: u8,
        result: Option<u8>,
        may_fail: bool,
    },
    Detach {
        handle: u8,
    },
    Cancel {
        handle: u8,
    },
    /// From here on the thread may be cancelled anywhere, unless `kind` is 0.
    SetCancelType {
        kind: u8,
    },
    CurrentThread,
    /// The result is 0 in a new process, which has no other thread.
    Fork,
    ExitThread {
        result: Option<u8>,
    },
    /// Ends the process, after running the callbacks that were registered with `handlers`. It
    /// returns instead if the argument `unless_zero` is 0, as `error` does.
    ExitProcess {
        handlers: Option<When>,
        unless_zero: Option<u8>,
    },
    Once {
        control: u8,
        routine: u8,
    },
    /// It has no attributes if `attributes` is past the last argument.
    InitBarrier {
        barrier: u8,
        attributes: u8,
        count: u8,
    },
    WaitBarrier {
        barrier: u8,
    },
    InitSemaphore {
        semaphore: u8,
        value: u8,
    },
    /// The result is a named semaphore, which starts at `value` if `flags` make the call create it.
    OpenSemaphore {
        flags: u8,
        value: u8,
    },
    WaitSemaphore {
        semaphore: u8,
        may_fail: bool,
    },
    PostSemaphore {
        semaphore: u8,
    },
    SetJump,
    /// Without a `value`, the call that set the jump returns 0 again: `setcontext`.
    LongJump {
        value: Option<u8>,
    },
    /// Runs or registers functions of the program.
    Callback {
        routine: Routine,
        passed: Vec<Passed>,
        when: When,
    },
    /// Runs, in the caller and any number of times, the callbacks that were registered with
    /// [`When::InGroup`]: `curl_easy_perform`, `SSL_read`, `lua_pcall`.
    RunCallbacks {
        group: &'static str,
    },
    /// Creates an event loop, which is the fresh object that it returns.
    NewEventLoop,
    /// Ties the event object at `event` to the loop at `event_loop`.
    BindEvent {
        event: u8,
        event_loop: u8,
    },
    /// Runs, in the caller, the callbacks of the loop at this argument, or of any loop.
    RunEventLoop {
        event_loop: Option<u8>,
    },
}

/// Where a callback is found.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Routine {
    /// The argument is the function.
    Argument(u8),
    /// The argument points to a struct that holds it, as for `sigaction`, or to an array of them.
    StoredIn(u8),
    /// Each of these arguments is one, as for `pthread_atfork`: the first and the last.
    Arguments(u8, u8),
    /// It is in this field of the struct that the argument points to.
    Field(u8, &'static str),
    /// It is in this variable of the library.
    Variable(&'static str),
    /// It was kept in the channel.
    Kept(Channel),
}

/// One argument of a callback.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Passed {
    Number,
    Argument(u8),
    Inside(u8),
    Kept(Channel),
    /// The library's own memory, which never races.
    Private,
    /// Such memory that holds what a function with no model might return: a `siginfo_t`.
    HoldingUnknown,
    /// Such memory that also holds what was kept in the channel.
    Holding(Channel),
    /// What a library's function with no model might hand back.
    Unknown,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum When {
    /// Any number of times before the call returns, in the caller: `qsort`.
    DuringCall,
    /// In the thread that ends the process: `atexit`.
    ProcessExit,
    /// In the thread that calls `quick_exit`.
    QuickExit,
    /// In each thread as it ends: key destructors.
    ThreadExit,
    /// At any later time, in any thread: signal handlers.
    Signal,
    /// At any later time, in several threads at once.
    Anytime,
    /// In a thread that calls a function with [`Action::RunCallbacks`] of this group. What it is
    /// passed is shared only by the row's flows.
    InGroup(&'static str),
    /// In a thread that runs the event loop: the one at `event_loop`, or the one that
    /// [`Action::BindEvent`] ties `event` to, or else any.
    InEventLoop { event: Option<u8>, event_loop: Option<u8> },
}
