//! The life of a process, signals, non-local jumps, users, limits and dynamic loading.

use super::notation::*;
use crate::model::{Effect, Extent};

pub(super) fn add(t: &mut Table) {
    exits(t);
    children(t);
    signals(t);
    jumps(t);
    users(t);
    resources(t);
    loading(t);
}

fn exits(t: &mut Table) {
    let exit = |handlers| Action::ExitProcess { handlers, unless_zero: None };
    t.row("exit", &[]).does(exit(Some(When::ProcessExit)));
    t.row("quick_exit", &[]).does(exit(Some(When::QuickExit)));
    t.row("at_quick_exit", &[]).calls(0, &[], When::QuickExit);
    t.row("_exit _Exit abort __stack_chk_fail __chk_fail", &[]).does(exit(None));
    t.row("__assert __assert_fail __assert_perror_fail __assert_rtn", &[]).does(exit(None));
    t.row("atexit", &[]).calls(0, &[], When::ProcessExit);
    t.row("on_exit", &[]).calls(0, &[Passed::Number, Passed::Argument(1)], When::ProcessExit);
    t.row("__cxa_atexit", &[]).calls(0, &[Passed::Argument(1)], When::ProcessExit);
}

fn children(t: &mut Table) {
    t.row("fork _Fork", &[]).does(Action::Fork);
    t.row("forkpty", &[Out, Buf, In, In]).does(Action::Fork);
    // The child of `vfork` shares its memory with the parent's threads.
    t.pure(
        "vfork daemon getpid getppid gettid getpgid getpgrp getsid setpgid setpgrp setsid
         unshare setns __getpgid personality vhangup",
    );
    t.row("system", &[Str]);
    t.row("execl execlp", &[InRest]);
    t.row("execv execvp", &[Str, InDeep]);
    t.row("execve execvpe", &[Str, InDeep, InDeep]);
    t.row("execle", &[InRest]).with(|model| {
        model.effects.push(Effect { extent: Extent::Indirect, ..model.effects[0] });
    });
    t.row("execveat", &[Val, Str, InDeep, InDeep]);
    t.row("fexecve", &[Val, InDeep, InDeep]);
    t.row("posix_spawn posix_spawnp", &[Out, Str, In, In, InDeep, InDeep]);
    let actions = ["init", "destroy", "addopen", "addclose", "adddup2", "addchdir_np"];
    t.suffixed("posix_spawn_file_actions_", &actions, &[Out, InRest]);
    let actions = ["addfchdir_np", "addclosefrom_np", "addtcsetpgrp_np"];
    t.suffixed("posix_spawn_file_actions_", &actions, &[Out]);
    t.row("posix_spawnattr_init posix_spawnattr_destroy", &[Out]);
    let settings = ["flags", "pgroup", "sigmask", "sigdefault", "schedpolicy", "schedparam"];
    t.suffixed("posix_spawnattr_set", &settings, &[Out, InRest]);
    t.suffixed("posix_spawnattr_get", &settings, &[In, Out]);
    t.row("wait", &[Out]);
    t.row("waitpid", &[Val, Out]);
    t.row("waitid", &[Val, Val, Out]);
    t.row("wait3", &[Out, Val, Out]);
    t.row("wait4", &[Val, Out, Val, Out]);
}

fn signals(t: &mut Table) {
    const HANDLERS: Channel = Channel::shared("signal handler");
    t.row("signal __sysv_signal sysv_signal bsd_signal ssignal sigset", &[])
        .calls(1, &[Passed::Number], When::Signal)
        .keeps(1, HANDLERS)
        .returns(Kept(HANDLERS));
    // The information can carry a pointer from `sigqueue` or a timer.
    let with_info = [Passed::Number, Passed::Holding(SIGNAL_VALUES), Passed::Private];
    t.row("sigaction", &[Val, In, Out])
        .calls_any(Routine::StoredIn(1), &with_info, When::Signal)
        .sends(1, HANDLERS)
        .receives(2, HANDLERS);
    t.pure(
        "raise gsignal kill killpg tgkill sighold sigrelse sigignore sigpause __xpg_sigpause sigblock
         sigsetmask siggetmask __libc_current_sigrtmin __libc_current_sigrtmax",
    );
    t.row("siginterrupt", &[]).writes_state("siginterrupt");
    t.row("sigemptyset sigfillset sigaddset sigdelset sigpending", &[Out]);
    t.row("sigismember sigisemptyset sigsuspend", &[In]);
    t.row("sigandset sigorset", &[Out, In, In]);
    t.row("sigprocmask pthread_sigmask", &[Val, In, Out]);
    t.row("sigwait sigaltstack sigstack", &[In, Out]);
    // A `signalfd` is read like any other descriptor.
    t.row("sigqueue pthread_sigqueue", &[]).keeps(2, SIGNAL_VALUES).keeps(2, DESCRIPTORS);
    t.row("sigwaitinfo", &[In, Out]).stores(1, Kept(SIGNAL_VALUES));
    t.row("sigtimedwait", &[In, Out, In]).stores(1, Kept(SIGNAL_VALUES));
    t.row("signalfd", &[Val, In]);
}

fn jumps(t: &mut Table) {
    t.row("setjmp _setjmp sigsetjmp __sigsetjmp __sigsetjmp_cancel", &[Out]).does(Action::SetJump);
    t.row("longjmp _longjmp siglongjmp", &[In]).does(Action::LongJump { value: Some(1) });
    t.row("getcontext", &[Out]).does(Action::SetJump);
    t.row("setcontext", &[In]).does(Action::LongJump { value: None });
    t.row("swapcontext", &[Out, In]).does(Action::SetJump).with(|model| model.may_jump = true);
    // Any thread may resume a coroutine, at any point where it stopped.
    t.row("makecontext", &[Out]).calls(1, &[3, 4, 5, 6, 7, 8].map(Passed::Argument), When::Anytime);
}

fn users(t: &mut Table) {
    t.pure(
        "getuid geteuid getgid getegid setuid seteuid setgid setegid setreuid setregid setresuid
         setresgid setfsuid setfsgid group_member",
    );
    t.row("getresuid getresgid", &[Out, Out, Out]);
    t.row("getgroups", &[Val, Buf]);
    t.row("setgroups", &[Val, Str]);
}

fn resources(t: &mut Table) {
    t.pure(
        "sysconf __sysconf getpagesize __getpagesize ulimit getdtablesize get_nprocs get_nprocs_conf get_phys_pages
         get_avphys_pages getauxval gethostid nice getpriority setpriority sched_yield sched_getcpu
         sched_getscheduler sched_get_priority_max sched_get_priority_min",
    );
    t.row("getrlimit getrusage sched_getparam sched_rr_get_interval", &[Val, Out]);
    t.row("setrlimit sched_setparam", &[Val, In]);
    t.row("prlimit", &[Val, Val, In, Out]);
    t.variants("64", "getrlimit setrlimit prlimit");
    t.row("sched_setscheduler", &[Val, Val, In]);
    t.row("sched_setaffinity", &[Val, Val, InN(1)]);
    t.row("sched_getaffinity", &[Val, Val, OutN(1)]);
    t.row("__sched_cpucount", &[Val, InN(0)]);
    t.row("__sched_cpualloc", &[]).returns(FRESH);
    t.row("__sched_cpufree", &[Freed]);
    t.row("getcpu", &[Out, Out]);
    t.row("uname sysinfo", &[Out]);
    t.row("getloadavg", &[Buf]);
    t.row("confstr", &[Val, OutN(2)]);
    t.row("prctl", &[Val, OutRest]);
    t.row("gnu_get_libc_version gnu_get_libc_release", &[]).returns(Private);
}

fn loading(t: &mut Table) {
    t.row("dlopen", &[Str]).returns(Private);
    t.row("dlmopen", &[Val, Str]).returns(Private);
    t.row("dlsym dlvsym", &[Val, InRest]).returns(Symbol(1));
    t.row("dlerror", &[]).returns(ThreadLocal("dlerror"));
    t.row("dladdr", &[Val, Out]).stores(1, Private);
    t.row("dladdr1", &[Val, Out, Out]).stores(1, Private).stores(2, Private);
    t.row("dlinfo", &[Val, Val, Buf]).stores(2, Private);
    t.pure("dlclose");
    let visit = [Passed::Private, Passed::Number, Passed::Argument(1)];
    t.row("dl_iterate_phdr", &[]).calls(0, &visit, When::DuringCall);
    t.row("backtrace", &[Buf]).stores(0, Private);
    t.row("backtrace_symbols", &[Str]).returns(FRESH);
    t.row("backtrace_symbols_fd", &[Str]);
}
