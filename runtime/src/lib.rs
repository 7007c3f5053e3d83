//! The runtime that instrumented C calls while it runs in a kpath worker.
//!
//! It knows nothing of LLVM. It serves one thread of one process, which calls [`run::start`] once
//! and then [`run::call`] for each input. `standalone.rs` is the much smaller runtime for programs
//! built from `kpath instrument`.

#[cfg(not(all(target_os = "linux", target_arch = "x86_64", target_env = "gnu")))]
compile_error!("kpath runs on x86-64 Linux with glibc");

mod cell;
pub mod ending;
mod format;
pub mod heap;
pub mod hooks;
mod jump;
pub mod layout;
pub mod library;
pub mod memory;
pub mod run;
mod signals;
pub mod snapshot;
pub mod streams;
pub mod stubs;
pub mod trace;
