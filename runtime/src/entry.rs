//! The way from C into the runtime: it lends a hook the state, and ends the run if the hook says so.

use std::cell::Cell;

use crate::jump;
use crate::memory::Pointer;
use crate::outcome::{Outcome, Result};
use crate::state::State;

thread_local! {
    /// The state that [`call`] was given, for as long as C runs.
    static STATE: Cell<*mut State> = const { Cell::new(std::ptr::null_mut()) };
}

/// # Safety
/// `function` must be the address of a C function that takes these two arguments.
#[inline]
pub(crate) unsafe fn call(state: &mut State, function: u64, first: u64, second: u64) -> Outcome {
    STATE.set(state);
    // SAFETY: the caller vouches for the function. The stack is mapped while a `State` exists. A
    // process has only one, so borrowing it shows that no other run is under way.
    unsafe { jump::call_on_c_stack(function, first, second) }
}

/// # Safety
/// Only C may call this, during [`call`], and through frames that own nothing that needs dropping.
#[inline(always)]
pub(crate) unsafe fn serve<T>(hook: impl FnOnce(&mut State) -> Result<T>) -> T {
    // SAFETY: `call` holds the borrow, and no hook calls C back while it has the state.
    match hook(unsafe { &mut *STATE.get() }) {
        Ok(value) => value,
        // SAFETY: the caller's promise.
        Err(outcome) => unsafe { jump::end_run(outcome) },
    }
}

/// The address of a function that C can call.
#[derive(Clone, Copy)]
pub struct Entry(pub(crate) *const ());

impl Entry {
    pub fn address(self) -> usize {
        self.0 as usize
    }
}

/// `entry!(hook, a, b)` is the [`Entry`] of a C function with two integer or pointer arguments,
/// which calls `hook(state, a, b)`.
macro_rules! entry {
    ($hook:expr $(, $argument:ident)*) => {{
        #[allow(unused_imports)]
        use $crate::entry::{Entry, Word, serve};
        unsafe extern "C" fn entry($($argument: u64),*) -> u64 {
            // SAFETY: only C is given this function's address, and its arguments are C's.
            unsafe { serve(|state| $hook(state $(, Word::from_c($argument))*)) }.into_c()
        }
        Entry(entry as *const ())
    }};
}
pub(crate) use entry;

/// A value that x86-64 passes in a general register, whose unused bits may hold anything.
pub(crate) trait Word {
    /// # Safety
    /// As for [`Pointer::from_c`].
    unsafe fn from_c(register: u64) -> Self;
    fn into_c(self) -> u64;
}

macro_rules! integer_words {
    ($($integer:ty)*) => {$(
        impl Word for $integer {
            unsafe fn from_c(register: u64) -> Self {
                register as Self
            }
            fn into_c(self) -> u64 {
                self as u64
            }
        }
    )*};
}
integer_words!(u16 i32 u32 i64 u64);

/// C's `int`, as a truth value.
impl Word for bool {
    unsafe fn from_c(register: u64) -> bool {
        register as u32 != 0
    }
    fn into_c(self) -> u64 {
        self.into()
    }
}

impl Word for Pointer {
    unsafe fn from_c(register: u64) -> Pointer {
        // SAFETY: the caller's promise.
        unsafe { Pointer::from_c(register) }
    }
    fn into_c(self) -> u64 {
        self.address()
    }
}

/// `void`, or a result that is always zero.
impl Word for () {
    unsafe fn from_c(_: u64) {}
    fn into_c(self) -> u64 {
        0
    }
}
