//! Mutable statics for a process that has one thread.

use std::cell::UnsafeCell;

#[repr(transparent)]
pub(crate) struct Local<T>(UnsafeCell<T>);

// SAFETY: the runtime is only used in a worker process, which never starts a thread.
unsafe impl<T> Sync for Local<T> {}

impl<T> Local<T> {
    pub(crate) const fn new(value: T) -> Self {
        Local(UnsafeCell::new(value))
    }

    /// `RefCell` would not do: a run can end in the middle of a borrow, which is then never released.
    #[allow(clippy::mut_from_ref)]
    #[inline]
    pub(crate) fn get(&self) -> &mut T {
        // SAFETY: there is one thread, and no caller keeps the reference across a call that takes it again.
        unsafe { &mut *self.0.get() }
    }
}
