//! File descriptors, paths, directories, terminals and message queues.

use super::notation::*;

/// Requests that only read one object: TCSETS, TCSETSW, TCSETSF, TIOCSPGRP, TIOCSTI, TIOCSWINSZ,
/// TIOCMBIS, TIOCMBIC, TIOCMSET, TIOCPKT, FIONBIO, TIOCSETD, FIOASYNC, BLKDISCARD, TIOCSPTLCK and
/// FS_IOC_SETFLAGS.
const IOCTL_READS: &[i64] = &[
    0x5402,
    0x5403,
    0x5404,
    0x5410,
    0x5412,
    0x5414,
    0x5416,
    0x5417,
    0x5418,
    0x5420,
    0x5421,
    0x5423,
    0x5452,
    0x1277,
    0x4004_5431,
    0x4008_6602,
];

/// Requests that only write one object: TCGETS, TIOCGPGRP, TIOCOUTQ, TIOCGWINSZ, TIOCMGET,
/// FIONREAD, BLKGETSIZE, BLKSSZGET, TIOCGPTN, BLKGETSIZE64 and FS_IOC_GETFLAGS.
const IOCTL_WRITES: &[i64] = &[
    0x5401,
    0x540f,
    0x5411,
    0x5413,
    0x5415,
    0x541b,
    0x1260,
    0x1268,
    0x8004_5430,
    0x8008_1272,
    0x8008_6601,
];

pub(super) fn add(t: &mut Table) {
    descriptors(t);
    transfers(t);
    paths(t);
    directories(t);
    terminals(t);
    queues(t);
    t.variants(
        "64",
        "open openat creat lseek ftruncate truncate fallocate posix_fallocate posix_fadvise lockf
         fcntl pread pwrite preadv pwritev sendfile stat lstat fstat fstatat statfs fstatfs statvfs
         fstatvfs __xstat __lxstat __fxstat mkstemp mkostemp mkstemps mkostemps readdir scandir
         scandirat alphasort versionsort ftw nftw __fxstatat getdirentries",
    );
}

fn descriptors(t: &mut Table) {
    t.pure(
        "close close_range closefrom dup dup2 dup3 lseek fsync fdatasync sync syncfs sync_file_range
         ftruncate fallocate posix_fallocate posix_fadvise readahead flock lockf fchmod fchown fchdir
         fpathconf umask tee eventfd eventfd_write inotify_init inotify_init1 inotify_rm_watch
         gnu_dev_major gnu_dev_minor gnu_dev_makedev getumask fsmount",
    );
    t.row("open creat __open_2 __open64_2 shm_open memfd_create", &[Str]);
    t.row("openat __openat_2 __openat64_2 inotify_add_watch", &[Val, Str]);
    t.row("pipe pipe2", &[Buf]);
    // F_SETLK, F_SETLKW, F_SETOWN_EX, F_OFD_SETLK, F_OFD_SETLKW and F_SET_RW_HINT.
    t.row("fcntl", &[Val, Val, Out]).case(1, &[6, 7, 15, 37, 38, 1036], |row| row.also(2, In));
    t.row("ioctl", &[Val, Val, Opaque]).case(1, IOCTL_READS, |row| row.also(2, In)).case(
        1,
        IOCTL_WRITES,
        |row| row.also(2, Out),
    );
    t.row("fstat fstatfs fstatvfs eventfd_read", &[Val, Out]);
    t.row("futimens futimes", &[Val, Str]);
}

fn transfers(t: &mut Table) {
    t.row("read pread", &[Val, OutN(2)]).receives(1, DESCRIPTORS);
    t.row("write pwrite", &[Val, InN(2)]).sends(1, DESCRIPTORS);
    t.row("getdents64", &[Val, OutN(2)]);
    t.row("readv preadv preadv2 preadv64v2", &[Val, Scatter]).scatters(1, &[IOVEC], DESCRIPTORS);
    t.row("writev pwritev pwritev2 pwritev64v2", &[Val, InDeep]).gathers(1, &[IOVEC], DESCRIPTORS);
    t.row("getdirentries", &[Val, OutN(2), Val, Out]);
    t.row("vmsplice", &[Val, Scatter]).gathers(1, &[IOVEC], DESCRIPTORS).scatters(
        1,
        &[IOVEC],
        DESCRIPTORS,
    );
    t.row("sendfile", &[Val, Val, Out]);
    t.row("splice copy_file_range", &[Val, Out, Val, Out]);
}

fn paths(t: &mut Table) {
    t.row(
        "access eaccess euidaccess chdir chroot chmod lchmod chown lchown mkdir mkfifo mknod rmdir
         remove unlink shm_unlink truncate pathconf ftok umount umount2 acct revoke swapon swapoff fsopen",
        &[Str],
    );
    t.row(
        "faccessat fchmodat fchownat mkdirat mkfifoat mknodat unlinkat fspick open_tree",
        &[Val, Str],
    );
    t.row("rename link symlink utime utimes lutimes removexattr lremovexattr", &[Str, Str]);
    t.row("renameat renameat2 linkat move_mount", &[Val, Str, Val, Str]);
    t.row("symlinkat", &[Str, Val, Str]);
    t.row("utimensat futimesat", &[Val, Str, Str]);
    t.row("mount", &[InRest]);
    t.row("stat lstat statfs statvfs", &[Str, Out]);
    t.row("fstatat __xstat __lxstat", &[Val, Str, Out]);
    t.row("__fxstat", &[Val, Val, Out]);
    t.row("__fxstatat", &[Val, Val, Str, Out]);
    t.row("name_to_handle_at", &[Val, Str, Buf, Out]);
    t.row("open_by_handle_at", &[Val, Str]);
    t.row("statx", &[Val, Str, Val, Val, Out]);
    t.row("readlink listxattr llistxattr", &[Str, OutN(2)]);
    t.row("readlinkat", &[Val, Str, OutN(3)]);
    t.row("getxattr lgetxattr", &[Str, Str, OutN(3)]);
    t.row("setxattr lsetxattr", &[Str, Str, InN(3)]);
    t.row("fgetxattr", &[Val, Str, OutN(3)]);
    t.row("fsetxattr", &[Val, Str, InN(3)]);
    t.row("flistxattr", &[Val, OutN(2)]);
    t.row("fremovexattr", &[Val, Str]);
    t.row("mkstemp mkostemp mkstemps mkostemps", &[Buf]);
    t.row("mkdtemp mktemp getwd", &[Buf]).returns(Inside(0));
    t.row("realpath", &[Str, Buf]).returns(ArgumentOrFresh(1));
    t.row("getcwd", &[OutN(1)]).returns(ArgumentOrFresh(0));
    t.row("canonicalize_file_name", &[Str]).returns(FRESH);
    t.row("get_current_dir_name", &[]).returns(FRESH);
}

fn directories(t: &mut Table) {
    use Passed::{Number as Count, Private as Entry};
    t.row("opendir", &[Str]).returns(FRESH);
    t.row("fdopendir", &[]).returns(FRESH);
    // The entry lies in the stream's buffer, so threads cannot share a stream without a lock.
    t.row("readdir", &[Whole]).returns(Inside(0));
    t.row("readdir_r readdir64_r", &[Synced, Out, Out]).stores(2, Inside(1));
    t.row("rewinddir seekdir", &[Whole]);
    t.row("closedir", &[Freed]);
    t.row("dirfd telldir", &[Synced]);
    t.row("scandir", &[Str, Out]).stores(1, FreshGraph).calls_any(
        Routine::Arguments(2, 3),
        &[Entry, Entry],
        When::DuringCall,
    );
    t.row("scandirat", &[Val, Str, Out]).stores(2, FreshGraph).calls_any(
        Routine::Arguments(3, 4),
        &[Entry, Entry],
        When::DuringCall,
    );
    t.row("alphasort versionsort", &[InDeep, InDeep]);
    t.row("ftw", &[Str]).calls(1, &[Entry, Entry, Count], When::DuringCall);
    t.row("nftw", &[Str]).calls(1, &[Entry, Entry, Count, Entry], When::DuringCall);
}

fn terminals(t: &mut Table) {
    t.pure(
        "isatty tcdrain tcflow tcflush tcsendbreak tcgetpgrp tcsetpgrp tcgetsid posix_openpt grantpt
         unlockpt getpt login_tty",
    );
    t.row("tcgetattr", &[Val, Out]);
    t.row("tcsetattr", &[Val, Val, In]);
    t.row("cfgetispeed cfgetospeed", &[In]);
    t.row("cfsetispeed cfsetospeed cfsetspeed cfmakeraw", &[Out]);
    t.row("ttyname", &[]).returns_state("ttyname");
    t.row("ptsname", &[]).returns_state("ptsname");
    t.row("getpass", &[Str]).returns_state("getpass");
    t.own_buffer_if_null("ctermid");
    t.row("ttyname_r ptsname_r", &[Val, OutN(2)]);
    t.row("openpty", &[Out, Out, Buf, In, In]);
}

fn queues(t: &mut Table) {
    const QUEUE: Channel = Channel::shared("message queue");
    t.pure("mq_close msgget semget");
    t.row("mq_open __mq_open_2 mq_unlink", &[InRest]);
    t.row("mq_getattr", &[Val, Out]);
    t.row("mq_setattr", &[Val, In, Out]);
    t.row("mq_send", &[Val, InN(2)]).sends(1, QUEUE);
    t.row("mq_timedsend", &[Val, InN(2), Val, Val, In]).sends(1, QUEUE);
    t.row("mq_receive", &[Val, OutN(2), Val, Out]).receives(1, QUEUE);
    t.row("mq_timedreceive", &[Val, OutN(2), Val, Out, In]).receives(1, QUEUE);
    // The size that these take leaves out the message's type.
    t.row("msgsnd", &[Val, Str]).sends(1, QUEUE);
    t.row("msgrcv", &[Val, Buf]).receives(1, QUEUE);
    t.row("semctl", &[Val, Val, Val, Opaque]);
    t.row("semop", &[Val, Str]);
    t.row("semtimedop", &[Val, Str, Val, In]);
}
