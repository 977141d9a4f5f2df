//! What many functions share besides their own work: the environment, the locale, the time zone
//! and cancellation. These lists amend the rows of the other files.

use super::notation::*;

pub(super) fn add(t: &mut Table) {
    t.amend(TIME_ZONE, |row| {
        row.sets("timezone daylight tzname __timezone __daylight __tzname", true)
    });
    for names in [TIME_ZONE, ENVIRONMENT_READERS] {
        t.amend(names, |row| row.reads_state(ENVIRONMENT).consults("environ"));
    }
    t.amend(LOCALE_READERS, |row| row.reads_state(LOCALE));
    t.amend(CANCELLATION_POINTS, |row: Row<'_>| {
        row.with(|model| model.is_cancellation_point = true)
    });
}

/// These read `TZ`, and set the variables of the time zone under a lock.
const TIME_ZONE: &str = "
    tzset localtime localtime_r ctime ctime_r mktime timelocal strftime strftime_l wcsftime
    wcsftime_l getdate getdate_r";

/// What the manual marks `env`, and what passes the environment on to a new program.
const ENVIRONMENT_READERS: &str = "
    catopen execl execlp execv execvp execvpe fmtmsg fnmatch get_current_dir_name getaddrinfo
    gethostbyaddr gethostbyaddr_r gethostbyname gethostbyname2 gethostbyname2_r gethostbyname_r
    gethostent gethostent_r sethostent endhostent gethostid getnameinfo getnetbyname getnetent
    setnetent endnetent getopt __posix_getopt getopt_long getopt_long_only glob gmtime gmtime_r
    newlocale popen posix_spawnp regerror setlocale strptime sysconf syslog system tempnam timegm
    vsyslog wordexp gettext dgettext dcgettext __dgettext __dcgettext ngettext dngettext dcngettext";

/// What the manual marks `locale`, and the conversions that it leaves unmarked.
const LOCALE_READERS: &str = "
    printf fprintf dprintf sprintf snprintf asprintf __asprintf vprintf vfprintf vdprintf vsprintf
    vsnprintf vasprintf wprintf fwprintf swprintf vwprintf vfwprintf vswprintf scanf fscanf sscanf
    vscanf vfscanf vsscanf wscanf fwscanf swscanf vwscanf vfwscanf vswscanf strfmon strfromd
    strfromf strfroml err errx verr verrx warn warnx vwarn vwarnx error error_at_line psignal
    psiginfo strsignal syslog vsyslog

    atof atoi atol atoll strtod strtof strtold strtof128 strtol strtoll strtoul strtoull strtoq
    strtouq strtoimax strtoumax wcstod wcstof wcstold wcstof128 wcstol wcstoll wcstoul wcstoull
    wcstoq wcstouq wcstoimax wcstoumax nan nanf nanl rpmatch inet_addr inet_aton inet_network
    inet_ntoa inet_ntop inet_pton

    strcasecmp strncasecmp strcasestr strcoll strxfrm wcscasecmp wcsncasecmp wcscoll wcsxfrm
    alphasort versionsort fnmatch glob wordexp regcomp regexec iswalnum iswalpha iswblank iswcntrl
    iswdigit iswgraph iswlower iswprint iswpunct iswspace iswupper iswxdigit towlower towupper
    wctrans wctype wcwidth wcswidth mblen mbtowc wctomb mbstowcs wcstombs mbrlen __mbrlen mbrtowc
    wcrtomb mbsrtowcs wcsrtombs mbsnrtowcs wcsnrtombs btowc wctob iconv_open localeconv gettext
    dgettext dcgettext __dgettext __dcgettext ngettext dngettext dcngettext

    asctime asctime_r ctime ctime_r getdate getdate_r gmtime gmtime_r localtime localtime_r mktime
    strftime wcsftime strptime timegm timelocal tzset

    addmntent cuserid forkpty openpty grantpt shm_open shm_unlink getaddrinfo getnameinfo gethostid
    getlogin getlogin_r getmntent getmntent_r getfsent getfsfile getfsspec initgroups getgrouplist
    getpw getpwnam getpwnam_r getpwuid getpwuid_r getpwent getpwent_r setpwent endpwent putpwent
    getgrnam getgrnam_r getgrgid getgrgid_r getgrent getgrent_r setgrent endgrent getspnam
    getspnam_r getspent getspent_r setspent endspent putspent sgetspent_r getaliasbyname_r
    getaliasent_r setaliasent endaliasent gethostbyaddr gethostbyaddr_r gethostbyname
    gethostbyname_r gethostbyname2 gethostbyname2_r gethostent gethostent_r sethostent endhostent
    getnetbyaddr getnetbyaddr_r getnetbyname getnetbyname_r getnetent getnetent_r setnetent
    endnetent getnetgrent getnetgrent_r setnetgrent innetgr getprotobyname getprotobyname_r
    getprotobynumber getprotobynumber_r getprotoent getprotoent_r setprotoent endprotoent
    getservbyname getservbyname_r getservbyport getservbyport_r getservent getservent_r setservent
    endservent getrpcbyname_r getrpcbynumber_r getrpcent_r setrpcent endrpcent ruserok ruserok_af
    iruserok iruserok_af res_nclose res_ninit __res_nclose __res_ninit res_nquery res_nquerydomain
    res_nsearch res_nsend";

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
    cnd_wait cnd_timedwait thrd_join thrd_sleep aio_suspend lio_listio gai_suspend __xpg_sigpause vmsplice
    open_by_handle_at getentropy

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
    warn warnx vwarn vwarnx err errx verr verrx backtrace_symbols_fd catopen catgets catclose
    ctermid cuserid fmtmsg forkpty scandirat dlmopen getdate_r getutxid getutxline pututxline
    getutent getutid getutline pututline setutent endutent getutent_r getutid_r getutline_r updwtmp
    updwtmpx login logout logwtmp getpwent_r getgrent_r getspent getspent_r setspent endspent
    fgetpwent fgetpwent_r fgetgrent fgetgrent_r fgetspent fgetspent_r putpwent putgrent putspent
    getpw lckpwdf getusershell setusershell gethostent_r getnetent_r getnetbyaddr_r getnetbyname_r
    getservent_r getprotoent_r getrpcbyname getrpcbyname_r getrpcbynumber getrpcbynumber_r getrpcent
    getrpcent_r setrpcent getaliasbyname getaliasbyname_r getaliasent getaliasent_r setaliasent
    setnetgrent getnetgrent getnetgrent_r innetgr setmntent getmntent getmntent_r addmntent
    endmntent getfsent getfsspec getfsfile getttyent getttynam ether_ntohost ether_hostton
    if_nameindex res_query res_search res_querydomain res_send res_nquery res_nsearch
    res_nquerydomain res_nsend __res_query __res_search __res_nquery __res_nsearch rcmd rcmd_af
    rexec rexec_af ruserok ruserok_af iruserok iruserok_af malloc_info";
