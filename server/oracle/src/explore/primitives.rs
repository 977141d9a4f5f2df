//! What each synchronising operation waits for and does, as POSIX and C11 define it.

use super::machine::{Machine, State, Status};
use super::memory::{Threads, Value};
use super::{Rejection, Step, require};

pub const RELAXED: Value = Value::Int(-1);
pub const SERIAL: Value = Value::Int(-2);
const SUCCESS: Value = Value::Int(0);
const BUSY: Value = Value::Int(16);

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
            "atomic_load_explicit" => AtomicLoad,
            "atomic_store_explicit" => AtomicStore,
            "atomic_fetch_add_explicit" => AtomicAdd,
            "atomic_exchange_explicit" => AtomicSwap,
            _ => return None,
        })
    }

    pub fn arity(self) -> usize {
        match self {
            Choose | IsCancelled => 0,
            SpawnC11 | InitMutex | InitC11Mutex | InitKey | Depart | EnterOnce | AtomicLoad => 2,
            Spawn | InitBarrier | InitSemaphore | AtomicStore | AtomicAdd | AtomicSwap => 3,
            _ => 1,
        }
    }
}

/// The threads that keep a lock from being taken.
fn obstacles(lock: Value, thread: u8, reading: bool) -> Step<Threads> {
    let Value::Lock { recursive, holders, depth } = lock else {
        return Err(Rejection::Undefined("not a lock"));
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
        return Err(Rejection::Undefined("not a lock"));
    };
    require(holders & (1 << thread) != 0, "unlock of a lock that is not held")?;
    let holders = if depth > 1 { holders } else { holders & !(1 << thread) };
    Ok(Value::Lock { recursive, holders, depth: depth.saturating_sub(1) })
}

fn small(value: Value) -> Step<u8> {
    u8::try_from(value.int()?).map_err(|_| Rejection::Undefined("a count out of range"))
}

impl State {
    fn arguments(&self, thread: u8, primitive: Primitive) -> &[Value] {
        let stack = &self.thread(thread).stack;
        &stack[stack.len() - primitive.arity()..]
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
        let mut arguments = [Value::Uninitialised; 3];
        arguments[..primitive.arity()].copy_from_slice(state.arguments(thread, primitive));
        if primitive != Choose
            && !(matches!(primitive, AtomicLoad | AtomicStore | AtomicAdd | AtomicSwap)
                && arguments[primitive.arity() - 1] == RELAXED)
        {
            state.history.synchronise(thread);
        }
        let result = match primitive {
            Choose => Value::Int(choice),
            Spawn => Value::Thread(self.start(state, arguments[1], Some(arguments[2]))?),
            SpawnC11 => Value::Thread(self.start(state, arguments[0], Some(arguments[1]))?),
            Join | Detach => {
                let other = state.joinable(arguments[0])?;
                state.thread_mut(other).released = true;
                state.history.synchronise(other);
                state.history.synchronise(thread);
                if primitive == Join { state.thread(other).result } else { SUCCESS }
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
        Ok(())
    }
}

/// The new content of the cell that the first argument points to, and the call's result.
fn update(
    state: &State,
    thread: u8,
    primitive: Primitive,
    arguments: [Value; 3],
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
            Value::Barrier { capacity: small(arguments[2])?, waiting: 0 }
        }
        (InitSemaphore, Value::Int(0) | Value::Uninitialised) => {
            Value::Semaphore(small(arguments[2])?)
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
        (AtomicLoad, Value::Int(_)) => return Ok((None, cell)),
        (AtomicStore, _) => arguments[1],
        (AtomicSwap, Value::Int(_)) => return Ok((Some(arguments[1]), cell)),
        (AtomicAdd, Value::Int(old)) => {
            return Ok((
                Some(Value::Int(old.checked_add(arguments[1].int()?).ok_or(Rejection::TooLarge)?)),
                cell,
            ));
        }
        _ => return Err(Rejection::Undefined("a synchronisation object is in the wrong state")),
    };
    Ok((Some(new), SUCCESS))
}
