//! Gives kpath and clang a stack on which they can walk deep syntax trees.

#![allow(unsafe_code)]

use std::io;
use std::sync::OnceLock;

use nix::sys::resource::{Resource, getrlimit, setrlimit};

/// Linux leaves at least 128 MiB free below the main stack, so a running process can grow that far.
const WANTED: u64 = 120 << 20;

/// The soft and the hard limit that kpath was started with.
static USERS_LIMITS: OnceLock<(u64, u64)> = OnceLock::new();

/// Raises the limit on the stack, which clang inherits. Must come before any thread.
pub fn enlarge() {
    if let Ok((soft, hard)) = getrlimit(Resource::RLIMIT_STACK) {
        USERS_LIMITS.get_or_init(|| (soft, hard));
        // If this fails, fewer functions are shallow enough to be read.
        let _ = setrlimit(Resource::RLIMIT_STACK, WANTED.clamp(soft, hard), hard);
    }
    // A program that embeds kpath may have threads of its own.
    if std::fs::read_dir("/proc/self/task").is_ok_and(|threads| threads.count() == 1) {
        // libclang would otherwise parse on a new thread, which has 8 MiB.
        // SAFETY: there is no other thread to read the environment meanwhile.
        unsafe { std::env::set_var("LIBCLANG_NOTHREADS", "1") };
    }
}

/// Puts the user's stack limit back, for a child that must run as it would for the user. It neither
/// allocates nor locks.
pub fn restore() -> io::Result<()> {
    let Some(&(soft, hard)) = USERS_LIMITS.get() else { return Ok(()) };
    Ok(setrlimit(Resource::RLIMIT_STACK, soft, hard)?)
}
