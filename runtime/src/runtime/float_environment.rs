//! The processor's rounding modes, exception flags and exception masks.

use std::arch::asm;

#[repr(C)]
#[derive(Clone, Copy, Default)]
pub(super) struct FloatEnvironment {
    x87: [u32; 7],
    sse: u32,
}

impl FloatEnvironment {
    /// The present environment. Afterwards the x87's exceptions are masked, so that none is left pending.
    pub fn take() -> FloatEnvironment {
        let mut taken = FloatEnvironment::default();
        // SAFETY: these store 28 and 4 bytes, which is what the fields hold.
        unsafe {
            asm!("fnstenv [{}]", "stmxcsr [{}]", in(reg) &mut taken.x87, in(reg) &mut taken.sse)
        };
        taken
    }

    /// # Safety
    /// Rust code may do no floating arithmetic until the default environment is back.
    unsafe fn install(&self) {
        // SAFETY: the fields hold what `take` stored; the rest is the caller's promise.
        unsafe { asm!("fldenv [{}]", "ldmxcsr [{}]", in(reg) &self.x87, in(reg) &self.sse) };
    }

    /// With no exception flag set, as a program starts.
    pub fn without_flags(mut self) -> FloatEnvironment {
        const SSE_FLAGS: u32 = 0x3f;
        const STATUS_WORD: usize = 1;
        self.x87[STATUS_WORD] &= !0xff;
        self.sse &= !SSE_FLAGS;
        self
    }
}

/// The environments of a worker whose C may change its own, or look at it.
pub(super) struct FloatEnvironments {
    pub worker: FloatEnvironment,
    /// What each run starts from.
    pub fresh: FloatEnvironment,
    /// What the last call of this run left.
    pub current: FloatEnvironment,
}

impl FloatEnvironments {
    /// Makes a call in the program's environment.
    ///
    /// # Safety
    /// Only C may do floating arithmetic during `call`.
    #[cold]
    #[inline(never)]
    pub unsafe fn around<T>(&mut self, call: impl FnOnce() -> T) -> T {
        // SAFETY: the caller's promise.
        unsafe { self.current.install() };
        let result = call();
        self.current = FloatEnvironment::take();
        // SAFETY: this is the default environment.
        unsafe { self.worker.install() };
        result
    }
}
