//! Runs C on a stack of its own, and leaves it from any depth.

use std::arch::naked_asm;
use std::cell::Cell;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crate::layout::STACK_TOP;
use crate::outcome::Outcome;

/// `EX_SOFTWARE` of sysexits.h.
const INTERNAL_ERROR: i32 = 70;

/// The worker's stack pointer during a run, and zero between runs.
static SAVED_STACK: AtomicU64 = AtomicU64::new(0);

thread_local! {
    static OUTCOME: Cell<Outcome> = const { Cell::new(Outcome::Returned) };
}

/// # Safety
/// `function` must be the address of a C function that takes these two arguments. The stack of
/// `layout` must be mapped, and no other run under way.
#[inline]
pub(crate) unsafe fn call_on_c_stack(function: u64, first: u64, second: u64) -> Outcome {
    // SAFETY: the caller's promise.
    match unsafe { enter(first, second, function, STACK_TOP) } {
        0 => Outcome::Returned,
        _ => OUTCOME.get(),
    }
}

pub(crate) fn is_running() -> bool {
    SAVED_STACK.load(Relaxed) != 0
}

/// Ends the run. With no run to end, the worker itself is at fault, and exits.
///
/// # Safety
/// A run must be this thread's, and the frames that are skipped must own nothing that needs dropping.
#[cold]
pub(crate) unsafe fn end_run(outcome: Outcome) -> ! {
    OUTCOME.set(outcome);
    // SAFETY: during a run, `enter` has saved a stack to go back to.
    unsafe { if is_running() { leave(1) } else { libc::_exit(INTERNAL_ERROR) } }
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

/// Goes back to the worker's stack, and makes `enter` return the value `early`.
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
