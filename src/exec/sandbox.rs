//! Takes from a worker all that it could harm the machine with.

#![allow(unsafe_code)]

use anyhow::{Context, Result};
use seccompiler::{
    BpfProgram, SeccompAction, SeccompCmpArgLen, SeccompCmpOp, SeccompCondition, SeccompFilter,
    SeccompRule, TargetArch,
};

/// Address space beyond what the worker has when it starts.
const MORE_MEMORY: u64 = 4 << 30;

/// From here on, the process can compute, get and free memory, and talk to its parent. Any other
/// system call raises a signal. None that is allowed can block, other than waiting for the parent.
pub fn enter(channel: i32) -> Result<()> {
    let pages = std::fs::read_to_string("/proc/self/statm")
        .ok()
        .and_then(|text| text.split(' ').next()?.parse::<u64>().ok());
    for (resource, most) in [
        (libc::RLIMIT_CORE, Some(0)),
        (libc::RLIMIT_AS, pages.map(|pages| pages * 4096 + MORE_MEMORY)),
    ] {
        if let Some(most) = most {
            // SAFETY: a plain system call. If it fails, a lower limit is in force already.
            unsafe { libc::setrlimit(resource, &libc::rlimit { rlim_cur: most, rlim_max: most }) };
        }
    }
    // Ctrl-C reaches every process of the job. A worker learns of it from its parent's flag, since
    // the handler makes a system call that is not allowed here.
    for signal in [libc::SIGINT, libc::SIGTERM] {
        // SAFETY: a plain system call.
        unsafe { libc::signal(signal, libc::SIG_IGN) };
    }
    let only_if = |argument, operation, value| -> Result<Vec<SeccompRule>> {
        Ok(vec![SeccompRule::new(vec![SeccompCondition::new(
            argument,
            SeccompCmpArgLen::Dword,
            operation,
            value,
        )?])?])
    };
    let anonymous = libc::MAP_ANONYMOUS as u64;
    use libc::*;
    let harmless = [
        SYS_brk,
        SYS_munmap,
        SYS_mremap,
        SYS_rt_sigreturn,
        SYS_rt_sigprocmask,
        SYS_exit_group,
        SYS_clock_gettime,
        SYS_getrandom,
        SYS_sysinfo,
        SYS_restart_syscall,
    ];
    let rules = harmless.into_iter().map(|call| (call, Vec::new())).chain([
        (SYS_mmap, only_if(3, SeccompCmpOp::MaskedEq(anonymous), anonymous)?),
        // Unwinding a panic wakes waiters, of which there are none.
        (SYS_futex, only_if(1, SeccompCmpOp::Eq, (FUTEX_WAKE | FUTEX_PRIVATE_FLAG) as u64)?),
        (SYS_sendto, only_if(0, SeccompCmpOp::Eq, channel as u64)?),
        (SYS_recvfrom, only_if(0, SeccompCmpOp::Eq, channel as u64)?),
    ]);
    let filter = SeccompFilter::new(
        rules.collect(),
        SeccompAction::Trap,
        SeccompAction::Allow,
        TargetArch::x86_64,
    )?;
    seccompiler::apply_filter(&BpfProgram::try_from(filter)?).context(
        "this system does not allow seccomp filters, and kpath runs no code without its sandbox",
    )
}
