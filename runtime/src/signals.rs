//! Turns crashes, blocked system calls and hangs into faults, without losing the process.

use std::cell::Cell;
use std::{io, ptr};

use nix::sys::signal::{SaFlags, SigAction, SigHandler, SigSet, Signal, sigaction};

use crate::jump;
use crate::layout::{HOOK_STATE, HookState, PAGE, STACK_SIZE, STACK_TOP};
use crate::outcome::Fault;

/// The handler has a stack of its own, so that it can run when C's stack has overflowed.
const HANDLER_STACK: usize = 256 << 10;
/// Seconds of processor time with no step taken that count as a hang. One call of the C library
/// on a large object can take a second.
const SECONDS_OF_A_HANG: u32 = 3;

/// # Safety
/// The process must have one thread, and the memory of `layout` must stay mapped from now on.
pub(crate) unsafe fn install() -> io::Result<()> {
    use Signal::{SIGABRT, SIGBUS, SIGFPE, SIGILL, SIGPROF, SIGSEGV, SIGSYS, SIGTRAP};
    // The handler does not return, so the signal must not stay blocked.
    let flags = SaFlags::SA_ONSTACK | SaFlags::SA_NODEFER | SaFlags::SA_RESTART;
    type Handler = extern "C" fn(i32, *mut libc::siginfo_t, *mut libc::c_void);
    // SAFETY: nix wants the type of a safe function, but only hands it to the kernel.
    let handler = unsafe { std::mem::transmute::<*const (), Handler>(handle as *const ()) };
    let action = SigAction::new(SigHandler::SigAction(handler), flags, SigSet::empty());
    for signal in [SIGSEGV, SIGBUS, SIGFPE, SIGILL, SIGTRAP, SIGABRT, SIGSYS, SIGPROF] {
        // SAFETY: the handler allocates nothing, and takes no lock.
        unsafe { sigaction(signal, &action) }?;
    }
    let memory = vec![0u8; HANDLER_STACK].leak();
    let stack =
        libc::stack_t { ss_sp: memory.as_mut_ptr().cast(), ss_flags: 0, ss_size: memory.len() };
    let second = libc::timeval { tv_sec: 1, tv_usec: 0 };
    let timer = libc::itimerval { it_interval: second, it_value: second };
    // SAFETY: plain system calls, which nix lacks. The stack is never freed.
    let failed = unsafe {
        libc::sigaltstack(&stack, ptr::null_mut()) != 0
            || libc::setitimer(libc::ITIMER_PROF, &timer, ptr::null_mut()) != 0
    };
    if failed { Err(io::Error::last_os_error()) } else { Ok(()) }
}

/// # Safety
/// Only the kernel may call this, as the handler that `install` has set.
unsafe extern "C" fn handle(signal: i32, info: *mut libc::siginfo_t, context: *mut libc::c_void) {
    // SAFETY: only the kernel calls this, and it passes both.
    let (info, context) = unsafe { (&*info, &mut *context.cast::<libc::ucontext_t>()) };
    // Z3 asks how many processors there are, and would handle Ctrl-C. It does as well without.
    if signal == libc::SIGSYS && !jump::is_running() {
        context.uc_mcontext.gregs[libc::REG_RAX as usize] = (-libc::ENOSYS).into();
        return;
    }
    let register = |name: i32| context.uc_mcontext.gregs[name as usize] as u64;
    let fault = match signal {
        libc::SIGPROF => {
            // SAFETY: `install` was promised the mapping.
            let hooks = unsafe { (HOOK_STATE as *const HookState).read_volatile() };
            if !is_stuck(&hooks, jump::is_running()) {
                return;
            }
            Fault::Stuck
        }
        libc::SIGSYS => Fault::SystemCall(register(libc::REG_RAX) as i32),
        libc::SIGABRT => Fault::Abort,
        libc::SIGSEGV if register(libc::REG_RSP) < STACK_TOP - STACK_SIZE + PAGE => {
            Fault::StackOverflow
        }
        // For an address that is not canonical the kernel reports zero, which would look like null.
        libc::SIGSEGV if info.si_code == libc::SI_KERNEL => Fault::Signal(signal),
        // SAFETY: the information about a SIGSEGV has an address.
        libc::SIGSEGV if (unsafe { info.si_addr() } as u64) < PAGE => Fault::Null,
        _ => Fault::Signal(signal),
    };
    // SAFETY: the process has one thread, and C's frames need no dropping.
    unsafe { jump::end_run(fault.into()) }
}

/// The watchdog, which looks once in each second of processor time.
fn is_stuck(hooks: &HookState, running: bool) -> bool {
    thread_local! {
        static LAST_SEEN: Cell<(u64, usize, i64)> = const { Cell::new((0, 0, 0)) };
        static SECONDS: Cell<u32> = const { Cell::new(0) };
    }
    let progress = (hooks.runs, hooks.cursor, hooks.fuel);
    let unchanged = LAST_SEEN.replace(progress) == progress;
    SECONDS.set(if running && unchanged { SECONDS.get() + 1 } else { 0 });
    SECONDS.get() >= SECONDS_OF_A_HANG
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_run_that_takes_no_step_for_seconds_is_stuck() {
        let at = |cursor| HookState { runs: 1, cursor, ..HookState::default() };
        let stuck = [2, 2, 2, 4, 4, 4, 4].map(|cursor| is_stuck(&at(cursor), true));
        assert_eq!(stuck, [false, false, false, false, false, false, true]);
        assert!(!is_stuck(&at(4), false));
    }
}
