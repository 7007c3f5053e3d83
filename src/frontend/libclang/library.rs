//! Loads libclang, and calls its functions.

use std::ffi::{CStr, c_void};
use std::path::Path;
use std::ptr;
use std::sync::OnceLock;

use anyhow::{Result, anyhow};
use clang_sys::{CXString, Functions};
use libloading::Library;

/// clang-sys gives the types and signatures, but does not load the library: it can be told where
/// that is only through the environment, which cannot be changed soundly once there are threads.
static LIBRARY: OnceLock<Library> = OnceLock::new();

/// Loads libclang for all threads. Once one is loaded, this does nothing.
pub fn load(path: &Path) -> Result<()> {
    if LIBRARY.get().is_none() {
        // SAFETY: this runs the initialisers of libclang, which ask nothing of the process.
        let library = unsafe { Library::new(path) }.map_err(|error| {
            let reason = std::error::Error::source(&error).unwrap_or(&error);
            anyhow!("cannot load {}: {reason}", path.display())
        })?;
        LIBRARY.get_or_init(|| library);
    }
    Ok(())
}

/// The function `name` of the loaded library, whose address is looked up once and kept in `address`.
///
/// # Safety
///
/// `_signature` must pick the field called `name`, and `address` must serve no other name.
pub(super) unsafe fn function<F: Copy>(
    name: &str,
    address: &OnceLock<usize>,
    _signature: fn(&Functions) -> Option<F>,
) -> F {
    let address = address.get_or_init(|| {
        let library = LIBRARY.get().expect("libclang is not loaded");
        // SAFETY: the symbol is only read as an address.
        let symbol = unsafe { library.get::<*const c_void>(name) };
        *symbol.unwrap_or_else(|_| panic!("libclang has no {name}")) as usize
    });
    // SAFETY: `F` is the type of a pointer to this function, and the library is never unloaded.
    unsafe { std::mem::transmute_copy(address) }
}

/// Calls a function of libclang.
macro_rules! clang {
    ($function:ident($($argument:expr),*)) => {{
        use $crate::frontend::libclang::library::function;
        static ADDRESS: std::sync::OnceLock<usize> = std::sync::OnceLock::new();
        // SAFETY: one name picks both the symbol and its signature. Lifetimes keep cursors and types
        // within that of their tree. libclang's queries accept any cursor or type, null and invalid
        // ones too; the methods below guard the few that do not.
        unsafe { function(stringify!($function), &ADDRESS, |table| table.$function)($($argument),*) }
    }};
}
pub(super) use clang;

/// Calls a function of libclang that returns a string, and copies that.
macro_rules! clang_string {
    ($($call:tt)*) => {{
        let text = clang!($($call)*);
        // SAFETY: libclang has just returned it, and nothing else has it.
        unsafe { $crate::frontend::libclang::library::take_string(text) }
    }};
}
pub(super) use clang_string;

/// # Safety
///
/// `text` must come from libclang, and must not be used again.
pub(super) unsafe fn take_string(text: CXString) -> String {
    let pointer = clang!(clang_getCString(text));
    // SAFETY: a C string that lives until it is disposed of.
    let bytes = if pointer.is_null() { c"" } else { unsafe { CStr::from_ptr(pointer) } }.to_bytes();
    let copy = String::from_utf8_lossy(bytes).into_owned();
    clang!(clang_disposeString(text));
    copy
}

/// Making an index sets a handler by which a parse that crashes only fails. To run when the stack is
/// full, it must use the spare stack that Rust gives each thread.
pub(super) fn recover_from_stack_overflow() {
    // SAFETY: all zeros are a valid `sigaction`, and the handler stays the one that it was.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        if libc::sigaction(libc::SIGSEGV, ptr::null(), &mut action) == 0 {
            action.sa_flags |= libc::SA_ONSTACK;
            libc::sigaction(libc::SIGSEGV, &action, ptr::null_mut());
        }
    }
}
