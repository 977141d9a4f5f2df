//! The rows of libc against its installed headers.

use super::agreement::disagreements;
use super::headers::{Headers, Kind, Prototype};
use crate::lookup;

/// All that POSIX has and glibc installs.
const POSIX: &str = "
    aio.h arpa/inet.h assert.h complex.h ctype.h dirent.h dlfcn.h errno.h fcntl.h fenv.h fmtmsg.h
    fnmatch.h ftw.h glob.h grp.h iconv.h inttypes.h langinfo.h libgen.h libintl.h locale.h math.h
    monetary.h mqueue.h net/if.h netdb.h netinet/in.h nl_types.h poll.h pthread.h pwd.h regex.h
    sched.h search.h semaphore.h setjmp.h signal.h spawn.h stdio.h stdlib.h string.h strings.h
    sys/ipc.h sys/mman.h sys/msg.h sys/resource.h sys/select.h sys/sem.h sys/shm.h sys/socket.h
    sys/stat.h sys/statvfs.h sys/time.h sys/times.h sys/uio.h sys/utsname.h sys/wait.h syslog.h
    termios.h threads.h time.h uchar.h ulimit.h unistd.h utime.h utmpx.h wchar.h wctype.h wordexp.h";

const GNU: &str = "
    aliases.h err.h error.h execinfo.h fstab.h getopt.h ifaddrs.h link.h malloc.h mntent.h
    netinet/ether.h pty.h resolv.h shadow.h stdio_ext.h sys/auxv.h sys/epoll.h sys/eventfd.h
    sys/file.h sys/inotify.h sys/ioctl.h sys/mount.h sys/prctl.h sys/random.h sys/sendfile.h
    sys/signalfd.h sys/sysinfo.h sys/timerfd.h sys/timex.h sys/vfs.h sys/xattr.h ttyent.h
    ucontext.h utmp.h";

const FORTIFIED: &str = "-O2 -D_FORTIFY_SOURCE=2";

/// It is given only numbers and returns one, so it cannot reach the program's memory.
fn is_harmless(prototype: &Prototype) -> bool {
    let mut kinds = prototype.parameters.iter().chain([&prototype.result]);
    !prototype.is_variadic && kinds.all(|&kind| kind == Kind::Number)
}

#[test]
fn every_posix_function_has_a_row_or_a_harmless_declaration() {
    let mut missing = Vec::new();
    for flags in ["", FORTIFIED, "-D_FILE_OFFSET_BITS=64"] {
        let headers = Headers::read(POSIX, &format!("-std=c11 -D_XOPEN_SOURCE=700 {flags}"));
        assert!(headers.functions.len() > 1000 && !headers.labels.is_empty());
        // The declarations that start with `__` and end like this only carry a label.
        let is_label = |name: &str| {
            name.starts_with("__")
                && ["_alias", "_warn", "_nulldst"].iter().any(|end| name.ends_with(end))
        };
        let declared = headers.functions.iter().filter(|it| !is_harmless(it.1) && !is_label(it.0));
        let names = declared.map(|it| it.0).chain(&headers.labels);
        missing.extend(names.filter(|name| lookup(name).is_none()).cloned());
    }
    missing.sort();
    missing.dedup();
    assert!(missing.is_empty(), "these have no row: {}", missing.join(" "));
}

/// Where a row is right to differ from the prototype. Arguments count from 1.
const EXCEPTIONS: &[(&str, &str)] = &[
    // Addresses, handles and literals that are not accessed.
    (
        "1 is left out",
        "__assert __assert_fail __pthread_register_cancel __pthread_register_cancel_defer
         __pthread_unregister_cancel __pthread_unregister_cancel_restore __pthread_unwind_next brk
         dladdr dladdr1 dlclose dlinfo dlsym dlvsym madvise malloc_usable_size mincore mlock mlock2
         mmap mmap64 mprotect msync munlock pkey_mprotect posix_madvise remap_file_pages tdestroy
         timer_delete timer_getoverrun timer_gettime timer_settime twalk twalk_r",
    ),
    (
        "2 is left out",
        "__assert __assert_fail __assert_perror_fail dn_expand dn_skipname pthread_attr_setstack
         pthread_attr_setstackaddr shmat towctrans towctrans_l",
    ),
    ("4 is left out", "__assert_fail __assert_perror_fail"),
    // Changed in spite of their types.
    ("1 is const", "shmdt"),
    ("2 is const", "getopt getopt_long getopt_long_only"),
];

#[test]
fn rows_agree_with_the_prototypes() {
    let headers = Headers::read(&[POSIX, GNU].concat(), &format!("-D_GNU_SOURCE {FORTIFIED}"));
    let (mut checked, mut wrong) = (0, Vec::new());
    for (name, prototype) in &headers.functions {
        let Some(model) = lookup(name) else { continue };
        checked += 1;
        let is_excused = |found: &String| {
            let applies = |names: &str| names.split_whitespace().any(|it| it == name);
            EXCEPTIONS.iter().any(|(excused, names)| excused == found && applies(names))
        };
        let found = disagreements(model, prototype).into_iter().filter(|it| !is_excused(it));
        wrong.extend(found.map(|found| format!("{name}: {found}")));
    }
    assert!(checked > 1500, "only {checked} were checked");
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}
