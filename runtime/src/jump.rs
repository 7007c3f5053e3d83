//! Running C on a stack of its own, and leaving it from any depth.

use std::arch::naked_asm;

use crate::cell::Local;
use crate::ending::{Ending, Fault};
use crate::layout::{STACK_TOP, registers};

/// The worker's stack pointer during a run, and zero between runs.
static SAVED_STACK: Local<u64> = Local::new(0);
static ENDING: Local<Ending> = Local::new(Ending::Returned);

/// # Safety
/// `function` must be the address of a C function that takes these two arguments.
#[inline]
pub(crate) unsafe fn call_on_own_stack(function: u64, first: u64, second: u64) -> Ending {
    // SAFETY: the caller vouches for the function, and `layout::map` made the stack.
    match unsafe { enter(first, second, function, STACK_TOP) } {
        0 => Ending::Returned,
        _ => *ENDING.get(),
    }
}

pub(crate) fn running() -> bool {
    *SAVED_STACK.get() != 0
}

/// Ends the run. The frames that it skips must own nothing that needs dropping.
#[cold]
pub(crate) fn end(ending: Ending) -> ! {
    if !running() {
        // SAFETY: `_exit` has no preconditions. With no run to end, the worker itself is at fault.
        unsafe { libc::_exit(70) }
    }
    *ENDING.get() = ending;
    // SAFETY: a run is under way, so `enter` has saved a stack to go back to.
    unsafe { leave(1) }
}

#[cold]
pub(crate) fn fault(fault: Fault) -> ! {
    end(Ending::Fault(fault, registers().site))
}

/// Saves the callee-saved registers, switches stacks, and calls `function(first, second)`.
#[unsafe(naked)]
unsafe extern "C" fn enter(first: u64, second: u64, function: u64, stack: u64) -> u64 {
    naked_asm!(
        "push rbp", "push rbx", "push r12", "push r13", "push r14", "push r15",
        "mov [rip + {saved}], rsp",
        "mov rsp, rcx",
        "call rdx",
        "xor edi, edi",
        "jmp {leave}",
        saved = sym SAVED_STACK,
        leave = sym leave,
    )
}

/// Returns `early` from `enter`.
#[unsafe(naked)]
unsafe extern "C" fn leave(early: u64) -> ! {
    naked_asm!(
        "mov rax, rdi",
        "mov rsp, [rip + {saved}]",
        "mov qword ptr [rip + {saved}], 0",
        "pop r15", "pop r14", "pop r13", "pop r12", "pop rbx", "pop rbp",
        "ret",
        saved = sym SAVED_STACK,
    )
}
