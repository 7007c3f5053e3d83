//! Turns crashes, blocked system calls and hangs into endings, without losing the process.

use std::{io, mem, ptr};

use crate::cell::Local;
use crate::ending::Fault;
use crate::jump;
use crate::layout::{STACK_SIZE, STACK_TOP, registers};

const HANDLER_STACK: usize = 256 << 10;
/// Seconds of processor time in one run, with no step taken, that count as a hang.
const PATIENCE: u32 = 3;

/// The number of runs begun.
pub(crate) static RUNS: Local<u64> = Local::new(0);
/// What the watchdog last saw, and how often in a row.
static WATCHED: Local<((u64, u64, i64), u32)> = Local::new(((0, 0, 0), 0));

pub(crate) fn install() -> io::Result<()> {
    let stack = libc::stack_t {
        ss_sp: vec![0u8; HANDLER_STACK].leak().as_mut_ptr().cast(),
        ss_flags: 0,
        ss_size: HANDLER_STACK,
    };
    let second = libc::timeval { tv_sec: 1, tv_usec: 0 };
    let timer = libc::itimerval { it_interval: second, it_value: second };
    // SAFETY: the stack is never freed, and a zeroed `sigaction` is a valid one.
    let failed = unsafe {
        let mut action: libc::sigaction = mem::zeroed();
        action.sa_sigaction = handle as *const () as usize;
        // The handler does not return, so the signal must not stay blocked.
        action.sa_flags = libc::SA_SIGINFO | libc::SA_ONSTACK | libc::SA_NODEFER | libc::SA_RESTART;
        use libc::{SIGABRT, SIGBUS, SIGFPE, SIGILL, SIGPROF, SIGSEGV, SIGSYS, SIGTRAP};
        libc::sigaltstack(&stack, ptr::null_mut()) != 0
            || [SIGSEGV, SIGBUS, SIGFPE, SIGILL, SIGTRAP, SIGABRT, SIGSYS, SIGPROF]
                .iter()
                .any(|&signal| libc::sigaction(signal, &action, ptr::null_mut()) != 0)
            || libc::setitimer(libc::ITIMER_PROF, &timer, ptr::null_mut()) != 0
    };
    if failed { Err(io::Error::last_os_error()) } else { Ok(()) }
}

extern "C" fn handle(signal: i32, info: *mut libc::siginfo_t, context: *mut libc::ucontext_t) {
    // SAFETY: the kernel passes both, as SA_SIGINFO asks.
    let (address, machine) = unsafe { ((*info).si_addr() as u64, &(*context).uc_mcontext.gregs) };
    let stack_pointer = machine[libc::REG_RSP as usize] as u64;
    let fault = match signal {
        libc::SIGPROF if !stuck() => return,
        libc::SIGPROF => Fault::Stuck,
        libc::SIGSYS => Fault::SystemCall(machine[libc::REG_RAX as usize] as i32),
        libc::SIGABRT => Fault::Abort,
        libc::SIGSEGV if stack_pointer < STACK_TOP - STACK_SIZE + 4096 => Fault::StackOverflow,
        // SAFETY: as above. The kernel gives no address for one that is not canonical.
        libc::SIGSEGV if unsafe { (*info).si_code } == libc::SI_KERNEL => Fault::Signal(signal),
        libc::SIGSEGV if address < 4096 => Fault::Null,
        _ => Fault::Signal(signal),
    };
    jump::fault(fault)
}

fn stuck() -> bool {
    let now = (*RUNS.get(), registers().cursor as u64, registers().fuel);
    let (before, times) = WATCHED.get();
    *times = if jump::running() && *before == now { *times + 1 } else { 0 };
    *before = now;
    *times >= PATIENCE
}
