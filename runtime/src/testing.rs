//! What the unit tests share.

use std::sync::{Mutex, MutexGuard, PoisonError};

/// A process has one arena at a time, so the tests that make one take turns.
pub fn exclusive() -> MutexGuard<'static, ()> {
    static TURN: Mutex<()> = Mutex::new(());
    TURN.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Runs a closure as C's calls of the runtime are run, when memory outside the arena is in reach.
pub fn during_a_run<T>(body: impl FnOnce() -> T) -> T {
    extern "C" fn enter(body: &mut &mut dyn FnMut()) {
        body();
    }
    let (mut body, mut result) = (Some(body), None);
    let mut once: &mut dyn FnMut() = &mut || result = body.take().map(|body| body());
    // SAFETY: `enter` takes this argument. Each caller has a `State`, so the stack is mapped.
    unsafe { crate::jump::call_on_c_stack(enter as *const () as u64, (&raw mut once) as u64, 0) };
    result.unwrap()
}
