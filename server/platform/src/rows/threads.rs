//! POSIX threads, C11 threads and semaphores.
//!
//! The analysis itself writes the handle of a creation and the result of a join.

use super::notation::*;
use crate::model::LockMode::{self, Exclusive, Shared};

const EBUSY: i32 = 16;
const EDEADLK: i32 = 35;
const ETIMEDOUT: i32 = 110;
/// Deadlines are assumed to be valid, and readers to be fewer than their limit.
const LATE: &[i32] = &[ETIMEDOUT];
/// `thrd_busy`.
const C11_BUSY: &[i32] = &[1];
/// `thrd_timedout`.
const C11_LATE: &[i32] = &[4];

const SPECIFIC: Channel = Channel::per_thread("thread-specific data");

pub(super) fn add(t: &mut Table) {
    lifetimes(t);
    locks(t);
    waits(t);
    keys(t);
    attributes(t);
}

fn lifetimes(t: &mut Table) {
    let create =
        |routine, argument| Action::Create { handle: Some(0), routine, argument: Some(argument) };
    let join = |may_fail| Action::Join { handle: 0, result: Some(1), may_fail };
    t.row("pthread_create", &[Val, In]).does(create(2, 3)).succeeds();
    t.row("thrd_create", &[]).does(create(1, 2)).succeeds();
    t.row("pthread_join thrd_join", &[]).does(join(false)).succeeds();
    t.row("pthread_tryjoin_np", &[]).does(join(true)).fails_with(&[EBUSY]);
    t.row("pthread_timedjoin_np", &[Val, Val, In]).does(join(true)).fails_with(LATE);
    t.row("pthread_clockjoin_np", &[Val, Val, Val, In]).does(join(true)).fails_with(LATE);
    t.row("pthread_detach thrd_detach", &[]).does(Action::Detach { handle: 0 });
    t.row("pthread_self thrd_current", &[]).does(Action::CurrentThread);
    t.row("pthread_exit thrd_exit", &[]).does(Action::ExitThread { result: Some(0) });
    t.row("pthread_once call_once", &[Synced])
        .does(Action::Once { control: 0, routine: 1 })
        .succeeds();
    t.row("pthread_atfork", &[]).calls_any(Routine::Arguments(0, 2), &[], When::Anytime);

    t.row("pthread_cancel", &[]).does(Action::Cancel { handle: 0 });
    t.row("pthread_setcancelstate", &[Val, Out]);
    t.row("pthread_setcanceltype", &[Val, Out]).does(Action::SetCancelType { kind: 0 });
    // `pthread_cleanup_push` expands to these and a `setjmp`, whose second return runs the handler.
    t.suffixed("__pthread_register_cancel", &["", "_defer"], &[]).cleanup(Cleanup::Push);
    t.suffixed("__pthread_unregister_cancel", &["", "_restore"], &[]).cleanup(Cleanup::Pop);
    t.row("__pthread_unwind_next", &[]).does(Action::ExitThread { result: None });

    t.pure(
        "pthread_equal thrd_equal pthread_testcancel pthread_yield thrd_yield pthread_kill
         pthread_setschedprio pthread_getconcurrency pthread_setconcurrency pthread_gettid_np",
    );
    t.row("thrd_sleep", &[In, Out]);
    t.row("pthread_setname_np", &[Val, Str]);
    t.row("pthread_getname_np", &[Val, OutN(2)]);
    t.row("pthread_setschedparam", &[Val, Val, In]);
    t.row("pthread_getschedparam", &[Val, Out, Out]);
    t.row("pthread_setaffinity_np", &[Val, Val, InN(1)]);
    t.row("pthread_getaffinity_np", &[Val, Val, OutN(1)]);
    t.row("pthread_getcpuclockid pthread_getattr_np", &[Val, Out]);
}

fn locks(t: &mut Table) {
    let lock = |mode: LockMode| Action::Lock { lock: 0, mode, may_fail: false };
    let init = |attributes| Action::InitLock { lock: 0, attributes };
    t.row("pthread_mutex_init", &[Out, In]).does(init(Some(1)));
    t.row("mtx_init", &[Out]).does(init(Some(1)));
    t.row("pthread_rwlock_init", &[Out, In]).does(init(None));
    t.row("pthread_spin_init", &[Out]).does(init(None));
    t.row("pthread_mutex_destroy pthread_rwlock_destroy pthread_spin_destroy mtx_destroy", &[Out])
        .does(Action::DestroyLock { lock: 0 });

    t.row("pthread_mutex_lock pthread_rwlock_wrlock pthread_spin_lock mtx_lock", &[Synced])
        .does(lock(Exclusive))
        .succeeds();
    t.row("pthread_rwlock_rdlock", &[Synced]).does(lock(Shared)).succeeds();
    t.row("pthread_mutex_unlock pthread_rwlock_unlock pthread_spin_unlock mtx_unlock", &[Synced])
        .does(Action::Unlock { lock: 0 });

    let (now, timed, clocked) = (&[Synced], &[Synced, In], &[Synced, Val, In]);
    let mut attempt = |names, uses: &[_], mode, errors| {
        t.row(names, uses).does(Action::Lock { lock: 0, mode, may_fail: true }).fails_with(errors);
    };
    attempt("pthread_mutex_trylock pthread_spin_trylock", now, Exclusive, &[EBUSY]);
    attempt("pthread_mutex_timedlock", timed, Exclusive, LATE);
    attempt("pthread_mutex_clocklock", clocked, Exclusive, LATE);
    attempt("mtx_trylock", now, Exclusive, C11_BUSY);
    attempt("mtx_timedlock", timed, Exclusive, C11_LATE);
    const LATE_OR_HELD: &[i32] = &[ETIMEDOUT, EDEADLK];
    attempt("pthread_rwlock_trywrlock", now, Exclusive, &[EBUSY]);
    attempt("pthread_rwlock_timedwrlock", timed, Exclusive, LATE_OR_HELD);
    attempt("pthread_rwlock_clockwrlock", clocked, Exclusive, LATE_OR_HELD);
    attempt("pthread_rwlock_tryrdlock", now, Shared, &[EBUSY]);
    attempt("pthread_rwlock_timedrdlock", timed, Shared, LATE_OR_HELD);
    attempt("pthread_rwlock_clockrdlock", clocked, Shared, LATE_OR_HELD);

    t.row("pthread_mutex_consistent pthread_mutex_consistent_np", &[Synced]);
    t.row("pthread_mutex_getprioceiling", &[Synced, Out]);
    t.row("pthread_mutex_setprioceiling", &[Synced, Val, Out]);
}

fn waits(t: &mut Table) {
    let wait = || Action::CondWait { lock: 1 };
    t.row("pthread_cond_init", &[Out, In]);
    t.row("pthread_cond_destroy cnd_init cnd_destroy", &[Out]).succeeds();
    t.row("pthread_cond_signal pthread_cond_broadcast cnd_signal cnd_broadcast", &[Synced])
        .succeeds();
    t.row("pthread_cond_wait cnd_wait", &[Synced, Synced]).does(wait()).succeeds();
    t.row("pthread_cond_timedwait", &[Synced, Synced, In]).does(wait()).fails_with(LATE);
    t.row("pthread_cond_clockwait", &[Synced, Synced, Val, In]).does(wait()).fails_with(LATE);
    t.row("cnd_timedwait", &[Synced, Synced, In]).does(wait()).fails_with(C11_LATE);

    t.row("pthread_barrier_init", &[Out, In]).does(Action::InitBarrier {
        barrier: 0,
        attributes: 1,
        count: 2,
    });
    // One waiter gets `PTHREAD_BARRIER_SERIAL_THREAD`.
    t.row("pthread_barrier_wait", &[Synced]).does(Action::WaitBarrier { barrier: 0 });
    t.row("pthread_barrier_destroy", &[Out]);

    let take = |may_fail| Action::WaitSemaphore { semaphore: 0, may_fail };
    t.row("sem_init", &[Out]).does(Action::InitSemaphore { semaphore: 0, value: 2 });
    // It fails only if a signal handler interrupts it.
    t.row("sem_wait", &[Synced]).does(take(false)).succeeds().fails_with(&[-1]);
    t.row("sem_trywait", &[Synced]).does(take(true)).fails_with(&[-1]);
    t.row("sem_timedwait", &[Synced, In]).does(take(true)).fails_with(&[-1]);
    t.row("sem_clockwait", &[Synced, Val, In]).does(take(true)).fails_with(&[-1]);
    t.row("sem_post", &[Synced]).does(Action::PostSemaphore { semaphore: 0 }).succeeds();
    t.row("sem_destroy", &[Out]);
    t.row("sem_getvalue", &[Synced, Out]);
    t.row("sem_open", &[Str]).does(Action::OpenSemaphore { flags: 1, value: 3 }).returns(FRESH);
    t.row("sem_unlink", &[Str]);
    t.row("sem_close", &[Freed]);
}

fn keys(t: &mut Table) {
    let value = [Passed::Kept(SPECIFIC)];
    t.row("pthread_key_create tss_create", &[Out]).calls(1, &value, When::ThreadExit);
    t.row("pthread_setspecific tss_set", &[]).keeps(1, SPECIFIC);
    t.row("pthread_getspecific tss_get", &[]).returns(Kept(SPECIFIC));
    t.pure("pthread_key_delete tss_delete");
}

fn attributes(t: &mut Table) {
    let kinds = "pthread_attr pthread_mutexattr pthread_rwlockattr pthread_condattr
                 pthread_barrierattr";
    t.suffixed(kinds, &["_init", "_destroy"], &[Out]).succeeds();
    let mut properties = |kind: &str, names: &[&str]| {
        t.suffixed(&format!("{kind}_set"), names, &[Out]);
        t.suffixed(&format!("{kind}_get"), names, &[In, Out]);
    };
    properties("pthread_attr", &["detachstate", "guardsize", "stacksize"]);
    properties("pthread_attr", &["inheritsched", "schedpolicy", "scope"]);
    properties("pthread_mutexattr", &["pshared", "protocol", "prioceiling"]);
    properties("pthread_rwlockattr", &["pshared", "kind_np"]);
    properties("pthread_condattr", &["pshared", "clock"]);
    properties("pthread_barrierattr", &["pshared"]);

    t.row("pthread_mutexattr_settype pthread_mutexattr_setkind_np", &[Out])
        .does(Action::SetLockType { attributes: 0, kind: 1 });
    t.row("pthread_mutexattr_setrobust pthread_mutexattr_setrobust_np", &[Out])
        .does(Action::SetRobust { attributes: 0, robustness: 1 });
    t.row("pthread_mutexattr_getrobust pthread_mutexattr_getrobust_np", &[In, Out]);
    t.row("pthread_mutexattr_gettype pthread_mutexattr_getkind_np", &[In, Out]);
    t.row("pthread_attr_setschedparam pthread_attr_setsigmask_np", &[Out, In]);
    t.row("pthread_attr_getschedparam pthread_attr_getsigmask_np", &[In, Out]);
    t.row("pthread_attr_setstack pthread_attr_setstackaddr", &[Out]);
    t.row("pthread_attr_getstack", &[In, Out, Out]).stores(1, Unknown);
    t.row("pthread_attr_getstackaddr", &[In, Out]).stores(1, Unknown);
    t.row("pthread_attr_setaffinity_np", &[Out, Val, InN(1)]);
    t.row("pthread_attr_getaffinity_np", &[In, Val, OutN(1)]);
    t.row("pthread_setattr_default_np", &[In]);
    t.row("pthread_getattr_default_np", &[Out]);
}
