//! What each synchronising operation waits for and does, as POSIX and C11 define it.

use super::history::Channels;
use super::machine::{Machine, State, Status};
use super::memory::{Threads, Value};
use super::{Mode, Rejection, Step, require};

pub const RELAXED: Value = Value::Int(0);
pub const ACQUIRE: Value = Value::Int(2);
pub const RELEASE: Value = Value::Int(3);
pub const SEQUENTIAL: Value = Value::Int(5);
pub const SERIAL: Value = Value::Int(-2);
const SUCCESS: Value = Value::Int(0);
pub const BUSY: Value = Value::Int(16);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Primitive {
    /// A function with no body, which returns 0 or 1.
    Choose,
    Spawn,
    /// Takes no attributes.
    SpawnC11,
    Join,
    Detach,
    Cancel,
    /// Whether this thread has been cancelled.
    IsCancelled,
    AtExit,
    InitMutex,
    InitC11Mutex,
    InitSpin,
    Lock,
    ReadLock,
    TryLock,
    TryReadLock,
    Unlock,
    UnlockToWait,
    EnterOnce,
    LeaveOnce,
    InitBarrier,
    DestroyBarrier,
    Arrive,
    Depart,
    InitKey,
    InitSemaphore,
    Down,
    TryDown,
    Up,
    AtomicLoad,
    AtomicStore,
    AtomicAdd,
    AtomicSwap,
    /// Takes the expected value, not its address. Gives the value found, then whether it was that.
    CompareAndSwap,
    Fence,
    DestroyMutex,
    /// Initialises or destroys a condition variable.
    RenewCondition,
    Signal,
}

use Primitive::*;

impl Primitive {
    pub fn named(name: &str) -> Option<Primitive> {
        Some(match name {
            "choose" => Choose,
            "pthread_cancel" => Cancel,
            "atexit" => AtExit,
            "mtx_init" => InitC11Mutex,
            "pthread_detach" | "thrd_detach" => Detach,
            "pthread_mutex_init" => InitMutex,
            "pthread_spin_init" => InitSpin,
            "pthread_mutex_lock" | "mtx_lock" | "pthread_spin_lock" | "pthread_rwlock_wrlock" => {
                Lock
            }
            "pthread_rwlock_rdlock" => ReadLock,
            "pthread_mutex_trylock"
            | "mtx_trylock"
            | "pthread_mutex_timedlock"
            | "pthread_spin_trylock"
            | "pthread_rwlock_trywrlock" => TryLock,
            "pthread_rwlock_tryrdlock" => TryReadLock,
            "pthread_mutex_unlock"
            | "mtx_unlock"
            | "pthread_spin_unlock"
            | "pthread_rwlock_unlock" => Unlock,
            "pthread_barrier_init" => InitBarrier,
            "pthread_barrier_destroy" => DestroyBarrier,
            "pthread_key_create" => InitKey,
            "sem_init" => InitSemaphore,
            "sem_wait" => Down,
            "sem_trywait" => TryDown,
            "sem_post" => Up,
            "atomic_load_explicit" | "__atomic_load_n" => AtomicLoad,
            "atomic_store_explicit" | "__atomic_store_n" => AtomicStore,
            "atomic_fetch_add_explicit" | "__atomic_fetch_add" => AtomicAdd,
            "atomic_exchange_explicit" | "__atomic_exchange_n" => AtomicSwap,
            "atomic_thread_fence" => Fence,
            "pthread_mutex_destroy" => DestroyMutex,
            "pthread_cond_init" | "pthread_cond_destroy" => RenewCondition,
            "pthread_cond_signal" | "pthread_cond_broadcast" => Signal,
            _ => return None,
        })
    }

    pub fn arity(self) -> usize {
        match self {
            Choose | IsCancelled => 0,
            SpawnC11 | InitMutex | InitC11Mutex | InitKey | Depart | EnterOnce | AtomicLoad => 2,
            Spawn | InitBarrier | InitSemaphore | AtomicStore | AtomicAdd | AtomicSwap => 3,
            CompareAndSwap => 5,
            _ => 1,
        }
    }
}

/// The threads that keep a lock from being taken.
fn obstacles(lock: Value, thread: u8, reading: bool) -> Step<Threads> {
    let Value::Lock { recursive, holders, depth } = lock else {
        return Err(Rejection::Stale);
    };
    let may_share = (reading && depth == 0 && holders & (1 << thread) == 0)
        || (recursive && holders == 1 << thread);
    Ok(if may_share { 0 } else { holders })
}

fn taken(lock: Value, thread: u8, reading: bool) -> Step<Value> {
    match lock {
        Value::Lock { recursive, holders, depth: depth @ ..8 } => Ok(Value::Lock {
            recursive,
            holders: holders | 1 << thread,
            depth: depth + u8::from(!reading),
        }),
        _ => Err(Rejection::TooLarge),
    }
}

fn released(lock: Value, thread: u8) -> Step<Value> {
    let Value::Lock { recursive, holders, depth } = lock else {
        return Err(Rejection::Stale);
    };
    require(holders & (1 << thread) != 0, "unlock of a lock that is not held")?;
    let holders = if depth > 1 { holders } else { holders & !(1 << thread) };
    Ok(Value::Lock { recursive, holders, depth: depth.saturating_sub(1) })
}

impl State {
    fn arguments(&self, thread: u8, primitive: Primitive) -> &[Value] {
        let stack = &self.thread(thread).stack;
        &stack[stack.len() - primitive.arity()..]
    }

    /// How a primitive accesses what its first argument points to, if it does.
    pub fn access_of(&self, thread: u8, primitive: Primitive) -> Step<Option<(Value, Mode)>> {
        let arguments = self.arguments(thread, primitive);
        let mode = match primitive {
            Choose | Spawn | SpawnC11 | Join | Detach | Cancel | IsCancelled | AtExit | Fence
            | Depart | LeaveOnce => return Ok(None),
            InitMutex | InitC11Mutex | InitSpin | InitBarrier | InitKey | InitSemaphore
            | DestroyBarrier | DestroyMutex | RenewCondition => Mode::Renew,
            AtomicStore | AtomicAdd | AtomicSwap => Mode::AtomicWrite,
            CompareAndSwap if self.swaps(arguments)? => Mode::AtomicWrite,
            _ => Mode::AtomicRead,
        };
        Ok(Some((arguments[0], mode)))
    }

    fn swaps(&self, arguments: &[Value]) -> Step<bool> {
        Ok(self.memory.get(arguments[0])?.equals(arguments[1]))
    }

    /// The channels that a primitive acquires from, and those that it releases to.
    fn channels(&self, primitive: Primitive, arguments: &[Value]) -> Step<(Channels, Channels)> {
        let own = match arguments.first() {
            Some(Value::Pointer(at)) => 1 << (u32::from(at.header + at.offset) % Channels::BITS),
            _ => 1,
        };
        let (channels, order) = match primitive {
            Choose | Spawn | SpawnC11 | Join | Detach => (0, RELAXED),
            Fence => (Channels::MAX, arguments[0]),
            AtomicLoad => (own, if arguments[1] == RELAXED { RELAXED } else { ACQUIRE }),
            AtomicStore => (own, if arguments[2] == RELAXED { RELAXED } else { RELEASE }),
            AtomicAdd | AtomicSwap => (own, arguments[2]),
            CompareAndSwap => (own, arguments[if self.swaps(arguments)? { 3 } else { 4 }]),
            _ => (own, SEQUENTIAL),
        };
        let unless = |weaker| if order == RELAXED || order == weaker { 0 } else { channels };
        Ok((unless(RELEASE), unless(ACQUIRE)))
    }

    /// The holders of the lock that `thread` is about to wait for, if it is.
    pub fn awaited_holders(&self, thread: u8, primitive: Primitive) -> Step<Threads> {
        if !matches!(primitive, Lock | ReadLock) {
            return Ok(0);
        }
        let holders = obstacles(
            self.memory.get(self.arguments(thread, primitive)[0])?,
            thread,
            primitive == ReadLock,
        )?;
        require(holders & (1 << thread) == 0, "a lock is taken by its holder")?;
        Ok(holders)
    }

    fn joinable(&self, handle: Value) -> Step<u8> {
        match handle {
            Value::Thread(thread) if !self.thread(thread).released => Ok(thread),
            _ => Err(Rejection::Undefined("not a joinable thread")),
        }
    }

    pub fn is_enabled(&self, thread: u8, primitive: Primitive) -> Step<bool> {
        let first = || self.arguments(thread, primitive)[0];
        Ok(match primitive {
            Lock | ReadLock => self.awaited_holders(thread, primitive)? == 0,
            Join => {
                let other = self.joinable(first())?;
                require(other != thread, "a thread joins itself")?;
                self.thread(other).status == Status::Finished
            }
            EnterOnce => !matches!(self.memory.get(first())?, Value::OnceRunning(_)),
            Depart => {
                // A barrier may be destroyed as soon as it has let its waiters go.
                !matches!(self.memory.get(first()), Ok(Value::Barrier { waiting, .. }) if waiting & (1 << thread) != 0)
            }
            Down => self.memory.get(first())? != Value::Semaphore(0),
            _ => true,
        })
    }
}

impl Machine<'_> {
    /// Runs an enabled primitive. `choice` is what a function with no body returns.
    pub fn perform(
        &mut self,
        state: &mut State,
        thread: u8,
        primitive: Primitive,
        choice: i16,
    ) -> Step<()> {
        let mut arguments = [Value::Uninitialised; 5];
        arguments[..primitive.arity()].copy_from_slice(state.arguments(thread, primitive));
        if self.keeps_history {
            let (acquired, released) = state.channels(primitive, &arguments)?;
            state.history.acquire(thread, acquired);
            self.remember(state, thread)?;
            state.history.release(thread, released);
        }
        if matches!(primitive, Spawn | SpawnC11) && state.threads.len() < Threads::BITS as usize {
            state.history.pass_on(thread, state.threads.len() as u8);
        }
        let swaps = primitive == CompareAndSwap && state.swaps(&arguments)?;
        let result = match primitive {
            Choose => Value::Int(choice),
            Fence => SUCCESS,
            Spawn => Value::Thread(self.start(state, arguments[1], Some(arguments[2]))?),
            SpawnC11 => Value::Thread(self.start(state, arguments[0], Some(arguments[1]))?),
            Join | Detach => {
                let other = state.joinable(arguments[0])?;
                state.thread_mut(other).released = true;
                if primitive == Join {
                    state.history.pass_on(other, thread);
                    state.thread(other).result
                } else {
                    SUCCESS
                }
            }
            Cancel => {
                let other = state.joinable(arguments[0])?;
                state.thread_mut(other).cancelled = true;
                SUCCESS
            }
            IsCancelled => Value::Int(state.thread(thread).cancelled.into()),
            AtExit => {
                require(!state.exiting, "`atexit` during the exit")?;
                state.exit_handlers.push(arguments[0]);
                SUCCESS
            }
            // The second argument is what `Arrive` returned.
            Depart => arguments[1],
            _ => {
                if primitive == InitKey && arguments[1].is_true()? {
                    state.destructors.push((arguments[0], arguments[1]));
                }
                let (cell, result) = update(state, thread, primitive, arguments)?;
                if let Some(cell) = cell {
                    state.memory.set(arguments[0], cell)?;
                }
                result
            }
        };
        let stack = &mut state.thread_mut(thread).stack;
        // The code after `EnterOnce` needs its arguments.
        if primitive != EnterOnce {
            stack.truncate(stack.len() - primitive.arity());
        }
        stack.push(result);
        if primitive == CompareAndSwap {
            stack.push(Value::Int(swaps.into()));
        }
        Ok(())
    }
}

/// The new content of the cell that the first argument points to, and the call's result.
fn update(
    state: &State,
    thread: u8,
    primitive: Primitive,
    arguments: [Value; 5],
) -> Step<(Option<Value>, Value)> {
    let cell = state.memory.get(arguments[0])?;
    let new = match (primitive, cell) {
        (InitMutex, Value::Int(0) | Value::Uninitialised) => {
            let recursive = arguments[1].is_true()? && state.memory.get(arguments[1])?.is_true()?;
            Value::Lock { recursive, holders: 0, depth: 0 }
        }
        (InitC11Mutex, Value::Int(0) | Value::Uninitialised) => {
            Value::Lock { recursive: arguments[1].is_true()?, holders: 0, depth: 0 }
        }
        // A key is its own address, which names a cell in each thread.
        (InitKey, Value::Int(0)) => arguments[0],
        (InitSpin, Value::Int(0) | Value::Uninitialised) => Value::FREE_LOCK,
        (InitBarrier, Value::Int(0) | Value::Uninitialised) => {
            require(arguments[2].is_true()?, "a barrier of no threads")?;
            Value::Barrier { capacity: arguments[2].small()?, waiting: 0 }
        }
        (InitSemaphore, Value::Int(0) | Value::Uninitialised) => {
            Value::Semaphore(arguments[2].small()?)
        }
        (Lock | ReadLock | TryLock | TryReadLock, _) => {
            let reading = matches!(primitive, ReadLock | TryReadLock);
            if obstacles(cell, thread, reading)? != 0 {
                return Ok((None, BUSY));
            }
            taken(cell, thread, reading)?
        }
        (Unlock, _) | (UnlockToWait, Value::Lock { depth: 1, .. }) => released(cell, thread)?,
        (EnterOnce, Value::Int(0)) => return Ok((Some(Value::OnceRunning(thread)), Value::Int(1))),
        (EnterOnce, Value::OnceDone) | (LeaveOnce, _) => Value::OnceDone,
        (DestroyBarrier, Value::Barrier { waiting: 0, .. }) => Value::Int(0),
        (Arrive, Value::Barrier { capacity, waiting }) => {
            let waiting = waiting | 1 << thread;
            if waiting.count_ones() == u32::from(capacity) {
                return Ok((Some(Value::Barrier { capacity, waiting: 0 }), SERIAL));
            }
            Value::Barrier { capacity, waiting }
        }
        (TryDown, Value::Semaphore(0)) => return Ok((None, Value::Int(-1))),
        (Down | TryDown, Value::Semaphore(count)) => Value::Semaphore(count - 1),
        (Up, Value::Semaphore(count)) => {
            Value::Semaphore(count.checked_add(1).ok_or(Rejection::TooLarge)?)
        }
        (DestroyMutex, Value::Lock { holders: 0, .. }) | (RenewCondition, _) => Value::Int(0),
        (Signal, _) => return Ok((None, SUCCESS)),
        (AtomicLoad, Value::Int(_) | Value::Pointer(_)) => return Ok((None, cell)),
        (AtomicStore, _) => arguments[1],
        (AtomicSwap, Value::Int(_) | Value::Pointer(_)) => return Ok((Some(arguments[1]), cell)),
        (CompareAndSwap, Value::Int(_) | Value::Pointer(_)) => {
            return Ok((cell.equals(arguments[1]).then_some(arguments[2]), cell));
        }
        (AtomicAdd, Value::Pointer(_)) if arguments[1] == Value::Int(0) => return Ok((None, cell)),
        (AtomicAdd, Value::Int(old)) => {
            return Ok((
                Some(Value::Int(old.checked_add(arguments[1].int()?).ok_or(Rejection::TooLarge)?)),
                cell,
            ));
        }
        _ => return Err(Rejection::Stale),
    };
    Ok((Some(new), SUCCESS))
}
