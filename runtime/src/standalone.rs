//! The runtime for programs built from `kpath instrument`: it logs their path.
//!
//! kpath's build script compiles this file alone into one object, which needs only the C library.

#![no_std]

use core::ffi::{c_char, c_int, c_void};
use core::sync::atomic::{AtomicBool, AtomicPtr, Ordering::Relaxed};

unsafe extern "C" {
    static stderr: *mut c_void;
    fn getenv(name: *const c_char) -> *const c_char;
    fn fopen(path: *const c_char, mode: *const c_char) -> *mut c_void;
    fn fprintf(stream: *mut c_void, format: *const c_char, ...) -> c_int;
    fn perror(prefix: *const c_char);
    fn atexit(handler: extern "C" fn()) -> c_int;
    fn __errno_location() -> *mut c_int;
}

static LOG: AtomicPtr<c_void> = AtomicPtr::new(core::ptr::null_mut());
static BEGUN: AtomicBool = AtomicBool::new(false);

/// Appends a step to the file that `KPATH_TRACE` names, or else to standard error.
///
/// # Safety
/// `step` must be a C string.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn __kpath_log(step: *const c_char) {
    // SAFETY: calls of the C library with C strings and an open stream.
    unsafe {
        // The program must not see the log's errors.
        let errno = *__errno_location();
        if LOG.load(Relaxed).is_null() {
            let path = getenv(c"KPATH_TRACE".as_ptr());
            let file = if path.is_null() { stderr } else { fopen(path, c"w".as_ptr()) };
            if file.is_null() {
                perror(c"kpath: cannot write the file that KPATH_TRACE names".as_ptr());
            }
            LOG.store(if file.is_null() { stderr } else { file }, Relaxed);
            atexit(end_line);
        }
        let format = if BEGUN.swap(true, Relaxed) { c" %s" } else { c"%s" };
        fprintf(LOG.load(Relaxed), format.as_ptr(), step);
        *__errno_location() = errno;
    }
}

extern "C" fn end_line() {
    // SAFETY: the log was opened before this handler was registered.
    unsafe { fprintf(LOG.load(Relaxed), c"\n".as_ptr()) };
}
