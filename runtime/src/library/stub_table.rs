//! What the manuals allow the functions that get stubs to do.
//!
//! The second argument of an entry has a letter for each parameter: `p` for a pointer, `n` for a
//! number, and `?` for either. A function of the same name with other parameters is the user's own.

use super::function::Action::*;
use super::function::Use::*;
use super::function::{ERRNO, Function, stub};

const INT_MAX: i128 = i32::MAX as i128;
/// Late enough for any date, and far from making sums and products of times overflow.
const LATEST_SECOND: i128 = u32::MAX as i128;
/// Large enough for any file, and far from making sums of sizes overflow: 256 TiB.
const LARGEST_FILE: i128 = 1 << 48;
/// `EHWPOISON`.
const LAST_ERROR: i128 = 133;
/// The usual limit on open files, and the size of an `fd_set`.
const LAST_DESCRIPTOR: i128 = libc::FD_SETSIZE as i128 - 1;

/// It returns -1 and sets `errno`, or returns up to `most`.
const fn fallible(names: &'static str, parameters: &'static str, most: i128) -> Function {
    stub(names, parameters).results(-1, most).fails_with(-1)
}

const fn status(names: &'static str, parameters: &'static str) -> Function {
    fallible(names, parameters, 0)
}

const fn descriptor(names: &'static str, parameters: &'static str) -> Function {
    fallible(names, parameters, LAST_DESCRIPTOR)
}

const fn number(names: &'static str, parameters: &'static str) -> Function {
    fallible(names, parameters, INT_MAX)
}

/// It returns null and sets `errno`, or returns an object.
const fn object(names: &'static str, parameters: &'static str) -> Function {
    stub(names, parameters).fails_with(0)
}

/// It returns zero or the number of an error.
const fn error_number(names: &'static str, parameters: &'static str) -> Function {
    stub(names, parameters).results(0, LAST_ERROR)
}

/// The values that a member can have in a record that the C library fills in.
pub fn range_of_member(name: &str) -> Option<(i128, i128)> {
    match name {
        "tv_sec" => Some((0, LATEST_SECOND)),
        "tv_usec" => Some((0, 999_999)),
        "tv_nsec" => Some((0, 999_999_999)),
        "st_size" | "st_blocks" => Some((0, LARGEST_FILE)),
        "st_blksize" => Some((1, INT_MAX)),
        _ => None,
    }
}

#[rustfmt::skip]
pub const STUBS: &[Function] = &[
    stub(ERRNO, "").results(1, LAST_ERROR),
    stub("atexit at_quick_exit", "p").linked_statically(),
    stub("pthread_atfork", "ppp").linked_statically(),

    // Chance and time.
    stub("rand random lrand48", "").results(0, INT_MAX),
    stub("rand_r nrand48", "p").results(0, INT_MAX),
    stub("mrand48", "").results(-INT_MAX - 1, INT_MAX),
    stub("jrand48", "p").results(-INT_MAX - 1, INT_MAX),
    stub("drand48", "").results(0, 1),
    stub("erand48", "p").results(0, 1),
    number("getrandom", "pnn").does(Receives, 0, 1).takes(&[Written, Count]),
    status("getentropy", "pn").does(Fills, 0, 1).takes(&[Written, Count]),
    stub("time", "p").results(0, LATEST_SECOND).does_to(StoresResult, 0),
    stub("clock", "").results(0, u32::MAX as i128),
    stub("timespec_get", "pn").results(0, 1).stores_through(0),
    status("clock_gettime clock_getres clock_settime getrusage getrlimit setrlimit getitimer", "np"),
    status("gettimeofday nanosleep", "pp"),
    status("usleep", "n"),
    stub("sleep", "n").results(0, INT_MAX).does_with(AtMost, 0),

    // Reading and writing.
    number("read", "npn").does(Receives, 1, 2).takes(&[Irrelevant, Written, Count]),
    number("pread pread64 recv", "npnn").does(Receives, 1, 2).takes(&[Irrelevant, Written, Count]),
    number("recvfrom", "npnn?p").does(Receives, 1, 2).takes_then(&[Irrelevant, Written, Count], MayKeep),
    number("readlink", "ppn").does(Receives, 1, 2).takes(&[String, Written, Count]),
    number("readlinkat", "nppn").does(Receives, 2, 3).takes(&[Irrelevant, String, Written, Count]),
    number("readv", "npn").does(ReceivesVectors, 1, 2).takes(&[Irrelevant, Read, Count]),
    number("write", "npn").does(Sends, 1, 2).takes(&[Irrelevant, Read, Count]),
    number("pwrite pwrite64 send", "npnn").does(Sends, 1, 2).takes(&[Irrelevant, Read, Count]),
    number("sendto", "npnn?n").does(Sends, 1, 2).takes_then(&[Irrelevant, Read, Count], MayKeep),
    number("writev", "npn").does(SendsVectors, 1, 2).takes(&[Irrelevant, Read, Count]),
    number("recvmsg sendmsg", "npn"),
    number("sendfile", "nnpn").does_with(AtMost, 3),
    number("lseek lseek64", "nnn"),
    number("fcntl ioctl", "nn"),
    number("dprintf", "np").takes_strings(),
    status("poll", "pnn").does(Polls, 0, 1).patience(2).takes(&[Updated, Count]),
    number("select", "npppp").does_only(Selects).patience(4),
    number("pselect", "nppppp").does_only(Selects).patience(4),
    number("epoll_wait", "npnn").does_with(AwaitsEvents, 2).patience(3),
    number("epoll_pwait", "npnnp").does_with(AwaitsEvents, 2).patience(3),
    stub("mmap mmap64", "pnnnnn").fails_with(-1).does_with(Maps, 1),
    status("munmap mlock munlock", "pn"),
    status("mprotect msync madvise", "pnn"),

    // Descriptors.
    descriptor("open open64 creat", "pn").takes(&[String]),
    descriptor("shm_open", "pnn").takes(&[String]),
    descriptor("openat", "npn").takes(&[Irrelevant, String]),
    descriptor("mkstemp dirfd", "p"),
    descriptor("dup epoll_create epoll_create1", "n"),
    descriptor("eventfd", "nn"),
    descriptor("dup2", "nn").does_with(Duplicates, 1),
    descriptor("dup3", "nnn").does_with(Duplicates, 1),
    descriptor("socket", "nnn"),
    descriptor("accept", "n?p"),
    status("pipe", "p").does_to(OpensPair, 0).stored(0, LAST_DESCRIPTOR),
    status("pipe2", "pn").does_to(OpensPair, 0).stored(0, LAST_DESCRIPTOR),
    status("socketpair", "nnnp").does_to(OpensPair, 3).stored(0, LAST_DESCRIPTOR),
    status("close fsync fdatasync fchdir tcdrain", "n"),
    status("ftruncate fchmod flock listen shutdown tcflush", "nn"),
    status("fchown lockf", "nnn"),
    status("fstat fstat64 fstatvfs tcgetattr", "np"),
    status("tcsetattr", "nnp"),
    status("bind connect", "n?n"),
    status("getsockname getpeername", "n?p"),
    status("setsockopt", "nnnpn"),
    status("getsockopt", "nnnpp"),
    status("epoll_ctl", "nnnp"),
    stub("isatty", "n").results(0, 1).fails_with(0),

    // Files and folders.
    status("remove unlink rmdir chdir unsetenv shm_unlink", "p").takes_strings(),
    status("rename link symlink", "pp").takes_strings(),
    status("mkdir access chmod truncate mkfifo", "pn").takes(&[String]),
    status("chown lchown", "pnn").takes(&[String]),
    status("stat stat64 lstat lstat64 statvfs utime utimes", "pp").takes(&[String, MayKeep]),
    status("unlinkat mkdirat", "npn").takes(&[Irrelevant, String]),
    status("closedir", "p"),
    object("fopen fopen64 popen", "pp").does_to(OpensStream, 1).takes_strings(),
    object("fdopen", "np").does(OpensStream, 1, 0).takes(&[Irrelevant, String]),
    object("tmpfile tmpfile64", "").does_only(OpensTemporary),
    object("opendir", "p").takes_strings(),
    object("getcwd", "pn").does(GivesPath, 0, 1).takes(&[Written, Count]),
    object("realpath", "pp").does_to(GivesPath, 1).takes(&[String, WrittenText]),

    // Processes and their surroundings.
    stub("getpid getppid getpgrp", "").results(1, INT_MAX),
    stub("getenv", "p").takes_strings(),
    status("setenv", "ppn").takes(&[String, String]),
    number("system", "p").takes_strings(),
    number("fork setsid", ""),
    number("pclose", "p"),
    number("wait", "p").does_only(AwaitsChild),
    number("waitpid", "npn").does_with(AwaitsChild, 0).patience(2).stores_through(1),
    number("wait3", "pnp").does_only(AwaitsChild).patience(1).stores_through(0),
    number("wait4", "npnp").does_with(AwaitsChild, 0).patience(2).stores_through(1),
    stub("execv execvp execl execlp execle", "pp").results(-1, -1).fails_with(-1),
    stub("execve", "ppp").results(-1, -1).fails_with(-1),
    status("setuid setgid seteuid setegid", "n"),
    status("kill setpgid", "nn"),
    status("sigaction sigprocmask", "npp"),
    fallible("sysconf", "n", i64::MAX as i128).loosely(),
    status("uname", "p").does_to(NamesSystem, 0),
    status("gethostname", "pn").does(Names, 0, 1).takes(&[Written, Count]),
    error_number("getlogin_r", "pn").does(Names, 0, 1).takes(&[Written, Count]),
    error_number("ttyname_r", "npn").does(Names, 1, 2).takes(&[Irrelevant, Written, Count]),

    // Threads.
    error_number("pthread_mutex_lock pthread_mutex_trylock pthread_mutex_unlock pthread_mutex_destroy \
        pthread_cond_signal pthread_cond_broadcast pthread_cond_destroy pthread_rwlock_rdlock \
        pthread_rwlock_wrlock pthread_rwlock_unlock pthread_rwlock_destroy pthread_attr_init \
        pthread_attr_destroy pthread_mutexattr_init pthread_mutexattr_destroy", "p"),
    error_number("pthread_mutex_init pthread_cond_init pthread_cond_wait pthread_rwlock_init pthread_key_create", "pp"),
    error_number("pthread_cond_timedwait", "ppp"),
    error_number("pthread_create", "pppp"),
    error_number("pthread_detach pthread_cancel", "n"),
    error_number("pthread_join pthread_setspecific", "np"),
    status("sem_wait sem_trywait sem_post sem_destroy sem_close", "p"),
    status("sem_timedwait", "pp"),
    status("sem_init", "pnn"),
];
