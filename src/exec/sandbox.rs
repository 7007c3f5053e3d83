//! Takes from a worker all that it could harm the machine with.

use anyhow::{Context, Result};
use kpath_runtime::layout::PAGE;
use libc::{FUTEX_PRIVATE_FLAG, FUTEX_WAKE};
use nix::sys::resource::{Resource, setrlimit};
use nix::sys::signal::{SigSet, Signal};
use seccompiler::{SeccompAction, SeccompCmpOp};

use super::system_calls::{self, OnlyIf};

/// Address space beyond what the worker has when it starts: twice the most that `--max-heap` allows.
const MORE_MEMORY: u64 = 4 << 30;

/// From here on, the process can compute, get and free memory, and talk to its parent. Any other
/// system call raises a signal. None that is allowed can block, other than waiting for the parent.
pub fn enter(channel: i32) -> Result<()> {
    let pages = std::fs::read_to_string("/proc/self/statm")
        .ok()
        .and_then(|text| text.split(' ').next()?.parse::<u64>().ok());
    // If one of these fails, a lower limit is in force already.
    let _ = setrlimit(Resource::RLIMIT_CORE, 0, 0);
    if let Some(most) = pages.map(|pages| pages * PAGE + MORE_MEMORY) {
        let _ = setrlimit(Resource::RLIMIT_AS, most, most);
    }
    // Ctrl-C reaches every process of the job. A worker learns of it from its parent's flag, since
    // the handler makes a system call that is not allowed here.
    SigSet::from_iter([Signal::SIGINT, Signal::SIGTERM]).thread_block()?;
    let anonymous = libc::MAP_ANONYMOUS as u64;
    let harmless = [
        libc::SYS_brk,
        libc::SYS_munmap,
        libc::SYS_mremap,
        libc::SYS_rt_sigreturn,
        libc::SYS_rt_sigprocmask,
        libc::SYS_exit_group,
        libc::SYS_clock_gettime,
        libc::SYS_getrandom,
        libc::SYS_sysinfo,
        libc::SYS_restart_syscall,
    ];
    let conditional = [
        OnlyIf(libc::SYS_mmap, 3, SeccompCmpOp::MaskedEq(anonymous), anonymous),
        // Unwinding a panic wakes waiters, of which there are none.
        OnlyIf(libc::SYS_futex, 1, SeccompCmpOp::Eq, (FUTEX_WAKE | FUTEX_PRIVATE_FLAG) as u64),
        OnlyIf(libc::SYS_sendto, 0, SeccompCmpOp::Eq, channel as u64),
        OnlyIf(libc::SYS_recvfrom, 0, SeccompCmpOp::Eq, channel as u64),
    ];
    let filter = system_calls::filter(&harmless, conditional, SeccompAction::Trap)?;
    seccompiler::apply_filter(&filter).context(
        "this system does not allow seccomp filters, and kpath runs no code without its sandbox",
    )
}
