//! Runs a native program of the user's code with little more freedom than a worker has.

#![allow(unsafe_code)]

use std::fs::File;
use std::io::{self, Read, Seek};
use std::os::unix::process::CommandExt;
use std::process::{Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};

use anyhow::Result;
use nix::sys::prctl::set_pdeathsig;
use nix::sys::resource::{Resource, setrlimit};
use nix::sys::signal::{Signal, killpg};
use nix::sys::wait::{Id, WaitPidFlag, WaitStatus, waitid};
use nix::unistd::Pid;
use seccompiler::{BpfProgram, SeccompAction, SeccompCmpOp};

use super::job_state::interrupted;
use super::stack;
use super::system_calls::{self, OnlyIf};

/// Twice the most that `--max-heap` allows, and as much again for large globals.
const MOST_MEMORY: u64 = 8 << 30;
/// Far more than the results of any suite take.
const MOST_OUTPUT: u64 = 256 << 20;
/// A small suite is over in a few milliseconds.
const POLL: Duration = Duration::from_millis(2);

/// The system calls needed to load a program, and to run each test in a process with a time limit.
const ALLOWED: [i64; 41] = [
    libc::SYS_access,
    libc::SYS_arch_prctl,
    libc::SYS_brk,
    libc::SYS_clock_gettime,
    libc::SYS_clone,
    libc::SYS_close,
    libc::SYS_dup,
    libc::SYS_dup2,
    libc::SYS_dup3,
    libc::SYS_execve,
    libc::SYS_exit,
    libc::SYS_exit_group,
    libc::SYS_fork,
    libc::SYS_fstat,
    libc::SYS_futex,
    libc::SYS_getcwd,
    libc::SYS_getpid,
    libc::SYS_getrandom,
    libc::SYS_getrlimit,
    libc::SYS_gettid,
    libc::SYS_lseek,
    libc::SYS_mmap,
    libc::SYS_mprotect,
    libc::SYS_mremap,
    libc::SYS_munmap,
    libc::SYS_newfstatat,
    libc::SYS_pread64,
    libc::SYS_read,
    libc::SYS_readlink,
    libc::SYS_restart_syscall,
    libc::SYS_rseq,
    libc::SYS_rt_sigaction,
    libc::SYS_rt_sigprocmask,
    libc::SYS_rt_sigreturn,
    libc::SYS_set_robust_list,
    libc::SYS_set_tid_address,
    libc::SYS_setitimer,
    libc::SYS_sysinfo,
    libc::SYS_vfork,
    libc::SYS_wait4,
    libc::SYS_write,
];

pub struct Ended {
    pub status: ExitStatus,
    /// Its standard output and standard error together.
    pub output: String,
}

/// Runs a program that can read files, but can change none, and reach no network or other process.
/// It is killed at Ctrl-C, or once it has printed nothing for as long as `patience`.
pub fn run(command: &mut Command, patience: Duration) -> Result<Ended> {
    let filter = filter()?;
    let confine = move || {
        set_pdeathsig(Signal::SIGKILL)?;
        stack::restore()?;
        // If one of these fails, a lower limit is in force already.
        let _ = setrlimit(Resource::RLIMIT_CORE, 0, 0);
        let _ = setrlimit(Resource::RLIMIT_AS, MOST_MEMORY, MOST_MEMORY);
        let _ = setrlimit(Resource::RLIMIT_FSIZE, MOST_OUTPUT, MOST_OUTPUT);
        seccompiler::apply_filter(&filter).map_err(|_| io::Error::last_os_error())
    };
    // SAFETY: the closure only makes system calls; it neither allocates nor locks.
    unsafe { command.pre_exec(confine) };
    watch(command, patience)
}

/// Runs a trusted program, such as make, and ends it and its children in the same cases as [`run`].
pub fn watch(command: &mut Command, patience: Duration) -> Result<Ended> {
    let mut file = tempfile::tempfile()?;
    command.stdin(Stdio::null()).stdout(file.try_clone()?).stderr(file.try_clone()?);
    let mut child = command.process_group(0).spawn()?;
    let pid = Pid::from_raw(child.id() as i32);
    wait(pid, &file, patience);
    // The program is not reaped yet, so its number still names only its own group.
    let _ = killpg(pid, Signal::SIGKILL);
    let status = child.wait()?;
    let mut output = Vec::new();
    file.rewind()?;
    file.read_to_end(&mut output)?;
    Ok(Ended { status, output: String::from_utf8_lossy(&output).into_owned() })
}

fn wait(pid: Pid, output: &File, patience: Duration) {
    let flags = WaitPidFlag::WEXITED | WaitPidFlag::WNOHANG | WaitPidFlag::WNOWAIT;
    let (mut printed, mut since) = (0, Instant::now());
    while waitid(Id::Pid(pid), flags) == Ok(WaitStatus::StillAlive)
        && !interrupted()
        && since.elapsed() < patience
    {
        std::thread::sleep(POLL);
        let len = output.metadata().map_or(printed, |metadata| metadata.len());
        if len != printed {
            (printed, since) = (len, Instant::now());
        }
    }
}

/// A system call that is not allowed fails as if the system lacked it, so glibc tries an older one.
fn filter() -> Result<BpfProgram> {
    let changes_a_file = (libc::O_ACCMODE | libc::O_CREAT | libc::O_TRUNC) as u64;
    let conditional = [
        OnlyIf(libc::SYS_openat, 2, SeccompCmpOp::MaskedEq(changes_a_file), 0),
        // Process 0 is the caller.
        OnlyIf(libc::SYS_prlimit64, 0, SeccompCmpOp::Eq, 0),
    ];
    system_calls::filter(&ALLOWED, conditional, SeccompAction::Errno(libc::ENOSYS as u32))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn shell(script: &str, patience: Duration, folder: &std::path::Path) -> Ended {
        run(Command::new("/bin/sh").args(["-c", script]).current_dir(folder), patience).unwrap()
    }

    #[test]
    fn a_confined_program_reads_files_and_changes_none() {
        let folder = tempfile::tempdir().unwrap();
        std::fs::write(folder.path().join("old"), "text\n").unwrap();
        let script = "/bin/cat old; /bin/rm old; /bin/mkdir folder; /bin/touch new old";
        let ended = shell(&format!("({script})"), Duration::from_secs(60), folder.path());
        assert!(ended.output.starts_with("text\n"), "{}", ended.output);
        let names: Vec<_> = folder.path().read_dir().unwrap().flatten().collect();
        assert_eq!(names.iter().map(|entry| entry.file_name()).collect::<Vec<_>>(), ["old"]);
    }

    #[test]
    fn a_program_that_stays_silent_is_killed() {
        let ended = shell("while :; do :; done", Duration::from_millis(50), "/".as_ref());
        assert_eq!(ended.status.code(), None);
    }
}
