//! Calls one hook or one function of the C library, for code that is interpreted and not compiled.

/// The arguments of a call as x86-64 passes them, and then its result in the first of each list.
#[derive(Default)]
pub struct OutsideCall {
    pub function: u64,
    pub words: [u64; 12],
    /// A `float` has the low half of its bits.
    pub floats: [u64; 8],
}

/// It is returned in `rax` and `xmm0`, of which the function has set one.
#[repr(C)]
struct Results(u64, f64);

/// # Safety
/// `call` must be valid, and its arguments must suit its function.
pub(super) unsafe extern "C" fn forward(call: *mut OutsideCall) {
    // SAFETY: the caller's promise. A function ignores the arguments that it does not have.
    unsafe {
        let call = &mut *call;
        let function: unsafe extern "C" fn(u64, ...) -> Results =
            std::mem::transmute(call.function);
        let (w, f) = (call.words, call.floats.map(f64::from_bits));
        let Results(word, float) = function(
            w[0], w[1], w[2], w[3], w[4], w[5], w[6], w[7], w[8], w[9], w[10], w[11], f[0], f[1],
            f[2], f[3], f[4], f[5], f[6], f[7],
        );
        (call.words[0], call.floats[0]) = (word, float.to_bits());
    }
}
