//! POSIX threads, C11 threads and semaphores.
//!
//! A synchronisation object is never accessed by its own functions. The analysis itself writes the
//! handle of a creation and the result of a join.

use super::notation::*;
use crate::model::LockMode::{self, Exclusive, Shared};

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
    t.row("pthread_tryjoin_np", &[]).does(join(true));
    t.row("pthread_timedjoin_np", &[Val, Val, In]).does(join(true));
    t.row("pthread_clockjoin_np", &[Val, Val, Val, In]).does(join(true));
    t.row("pthread_detach thrd_detach", &[]).does(Action::Detach { handle: 0 });
    t.row("pthread_self thrd_current", &[]).does(Action::CurrentThread);
    t.row("pthread_exit thrd_exit", &[]).does(Action::ExitThread { result: Some(0) });
    t.row("pthread_once call_once", &[]).does(Action::Once { control: 0, routine: 1 }).succeeds();
    t.row("pthread_atfork", &[]).calls_any(Routine::Arguments(0, 2), &[], When::Anytime);

    t.row("pthread_cancel", &[]).does(Action::Cancel { handle: 0 });
    t.row("pthread_setcancelstate pthread_setcanceltype", &[Val, Out]);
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
    let try_lock = |mode: LockMode| Action::Lock { lock: 0, mode, may_fail: true };
    let init = |attributes| Action::InitLock { lock: 0, attributes };
    t.row("pthread_mutex_init", &[Val, In]).does(init(Some(1)));
    t.row("mtx_init", &[]).does(init(Some(1)));
    t.row("pthread_rwlock_init", &[Val, In]).does(init(None));
    t.row("pthread_spin_init", &[]).does(init(None));
    t.row("pthread_mutex_destroy pthread_rwlock_destroy pthread_spin_destroy mtx_destroy", &[])
        .does(Action::DestroyLock { lock: 0 });

    t.row("pthread_mutex_lock pthread_rwlock_wrlock pthread_spin_lock mtx_lock", &[])
        .does(lock(Exclusive))
        .succeeds();
    t.row("pthread_mutex_trylock pthread_rwlock_trywrlock pthread_spin_trylock mtx_trylock", &[])
        .does(try_lock(Exclusive));
    t.row("pthread_mutex_timedlock pthread_rwlock_timedwrlock mtx_timedlock", &[Val, In])
        .does(try_lock(Exclusive));
    t.row("pthread_mutex_clocklock pthread_rwlock_clockwrlock", &[Val, Val, In])
        .does(try_lock(Exclusive));
    t.row("pthread_rwlock_rdlock", &[]).does(lock(Shared)).succeeds();
    t.row("pthread_rwlock_tryrdlock", &[]).does(try_lock(Shared));
    t.row("pthread_rwlock_timedrdlock", &[Val, In]).does(try_lock(Shared));
    t.row("pthread_rwlock_clockrdlock", &[Val, Val, In]).does(try_lock(Shared));
    t.row("pthread_mutex_unlock pthread_rwlock_unlock pthread_spin_unlock mtx_unlock", &[])
        .does(Action::Unlock { lock: 0 });

    t.pure("pthread_mutex_consistent pthread_mutex_consistent_np");
    t.row("pthread_mutex_getprioceiling", &[Val, Out]);
    t.row("pthread_mutex_setprioceiling", &[Val, Val, Out]);
}

fn waits(t: &mut Table) {
    let wait = || Action::CondWait { lock: 1 };
    t.row("pthread_cond_init", &[Val, In]);
    t.row("pthread_cond_destroy pthread_cond_signal pthread_cond_broadcast", &[]).succeeds();
    t.row("cnd_init cnd_destroy cnd_signal cnd_broadcast", &[]).succeeds();
    t.row("pthread_cond_wait cnd_wait", &[]).does(wait()).succeeds();
    t.row("pthread_cond_timedwait cnd_timedwait", &[Val, Val, In]).does(wait());
    t.row("pthread_cond_clockwait", &[Val, Val, Val, In]).does(wait());

    t.row("pthread_barrier_init", &[Val, In]).does(Action::InitBarrier {
        barrier: 0,
        attributes: 1,
        count: 2,
    });
    // One waiter gets `PTHREAD_BARRIER_SERIAL_THREAD`.
    t.row("pthread_barrier_wait", &[]).does(Action::WaitBarrier { barrier: 0 });
    t.row("pthread_barrier_destroy", &[]);

    let take = |may_fail| Action::WaitSemaphore { semaphore: 0, may_fail };
    t.row("sem_init", &[]).does(Action::InitSemaphore { semaphore: 0, value: 2 });
    t.row("sem_wait", &[]).does(take(false)).succeeds();
    t.row("sem_trywait", &[]).does(take(true));
    t.row("sem_timedwait", &[Val, In]).does(take(true));
    t.row("sem_clockwait", &[Val, Val, In]).does(take(true));
    t.row("sem_post", &[]).does(Action::PostSemaphore { semaphore: 0 }).succeeds();
    t.row("sem_destroy", &[]);
    t.row("sem_getvalue", &[Val, Out]);
    t.row("sem_open", &[Str]).returns(Private);
    t.row("sem_unlink", &[Str]);
    t.pure("sem_close");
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
    properties("pthread_mutexattr", &["pshared", "protocol", "prioceiling", "robust", "robust_np"]);
    properties("pthread_rwlockattr", &["pshared", "kind_np"]);
    properties("pthread_condattr", &["pshared", "clock"]);
    properties("pthread_barrierattr", &["pshared"]);

    t.row("pthread_mutexattr_settype pthread_mutexattr_setkind_np", &[Out])
        .does(Action::SetLockType { attributes: 0, kind: 1 })
        .succeeds();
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
