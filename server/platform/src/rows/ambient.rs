//! What many functions share besides their own work: the environment, the locale, the time zone
//! and cancellation. These lists amend the rows of the other files.

use super::notation::*;

pub(super) fn add(t: &mut Table) {
    t.amend(TIME_ZONE, |row| {
        row.reads_state(ENVIRONMENT).sets("timezone daylight tzname __timezone __tzname", true)
    });
    t.amend(CANCELLATION_POINTS, |row: Row<'_>| {
        row.with(|model| model.is_cancellation_point = true)
    });
}

/// These read `TZ`, and set the variables of the time zone under a lock.
const TIME_ZONE: &str = "
    tzset localtime localtime_r ctime ctime_r mktime timelocal strftime strftime_l wcsftime
    wcsftime_l getdate";

/// What POSIX says shall or may be one, and glibc's additions.
const CANCELLATION_POINTS: &str = "
    accept accept4 clock_nanosleep close connect creat fcntl fdatasync fsync lockf mq_receive
    mq_send mq_timedreceive mq_timedsend msgrcv msgsnd msync nanosleep open openat __open_2
    __open64_2 __openat_2 __openat64_2 pause poll ppoll pread preadv preadv2 preadv64v2 pselect
    pthread_cond_clockwait pthread_cond_timedwait pthread_cond_wait pthread_join
    pthread_timedjoin_np pthread_clockjoin_np pthread_testcancel pwrite pwritev pwritev2 pwritev64v2
    read readv recv recvfrom recvmsg recvmmsg select sem_clockwait sem_timedwait sem_wait send
    sendmsg sendmmsg sendto sigpause sigsuspend sigtimedwait sigwait sigwaitinfo sleep system
    tcdrain usleep wait wait3 wait4 waitid waitpid write writev epoll_wait epoll_pwait epoll_pwait2
    eventfd_read eventfd_write fallocate getrandom splice tee copy_file_range sync_file_range
    cnd_wait cnd_timedwait thrd_join thrd_sleep

    access asctime asctime_r closedir closelog ctime ctime_r dlclose dlopen dprintf endgrent
    endhostent endnetent endprotoent endpwent endservent endutxent faccessat fchmod fchmodat fchown
    fchownat fclose fcloseall fdopendir fflush fgetc fgetpos fgets fgetwc fgetws fopen fpathconf
    fprintf fputc fputs fputwc fputws fread freopen fscanf fseek fseeko fsetpos fstat fstatat ftell
    ftello ftw futimens fwprintf fwrite fwscanf getaddrinfo getc getchar getcwd getdate getdelim
    __getdelim getgrent getgrgid getgrgid_r getgrnam getgrnam_r getgrouplist gethostbyaddr
    gethostbyaddr_r gethostbyname gethostbyname2 gethostbyname2_r gethostbyname_r gethostent
    gethostid gethostname getifaddrs getline getlogin getlogin_r getnameinfo getnetbyaddr
    getnetbyname getnetent getopt getopt_long getopt_long_only __posix_getopt getpass getprotobyname
    getprotobyname_r getprotobynumber getprotobynumber_r getprotoent getpwent getpwnam getpwnam_r
    getpwuid getpwuid_r gets getservbyname getservbyname_r getservbyport getservbyport_r getservent
    getspnam getspnam_r getutxent getw getwc getwchar glob iconv_close iconv_open initgroups ioctl
    link linkat localtime localtime_r lseek lstat mkdir mkdirat mkdtemp mkfifo mkfifoat mknod
    mknodat mkostemp mkostemps mkstemp mkstemps mktime nftw opendir openlog openpty pathconf pclose
    perror popen posix_fadvise posix_fallocate posix_madvise posix_openpt posix_spawn posix_spawnp
    printf psiginfo psignal pthread_rwlock_rdlock pthread_rwlock_timedrdlock
    pthread_rwlock_timedwrlock pthread_rwlock_wrlock pthread_getname_np pthread_setname_np putc
    putchar puts putw putwc putwchar readdir readdir_r readlink readlinkat remove rename renameat
    rewind rewinddir scandir scanf seekdir semop semtimedop setgrent sethostent setnetent
    setprotoent setpwent setservent setutxent stat strerror_l strerror_r strftime strftime_l symlink
    symlinkat sync syslog tmpfile tmpnam ttyname ttyname_r tzset ungetc ungetwc unlink unlinkat
    utime utimensat utimes vdprintf vfprintf vfscanf vfwprintf vfwscanf vprintf vscanf vsyslog
    vwprintf vwscanf wcsftime wordexp wprintf wscanf __uflow __overflow _IO_getc _IO_putc herror
    warn warnx vwarn vwarnx err errx verr verrx backtrace_symbols_fd

    event_base_loop event_base_dispatch event_loop event_dispatch evbuffer_read evbuffer_write
    gzopen gzread gzwrite gzgets gzputs gzprintf gzgetc gzputc gzflush gzseek gzclose";
