//! The runtime that instrumented C calls while it runs in a kpath worker.
//!
//! It knows nothing of LLVM. A worker makes one [`Runtime`], and then resets it, writes an input
//! to it and calls a function for each run. `standalone.rs` is the much smaller runtime for programs
//! built from `kpath instrument`.
//!
//! A hook is a plain function of the runtime's state that returns an [`outcome::Outcome`] as its
//! error. Only `entry` and `jump` know how C gets there, and how a run is left.

#[cfg(not(all(target_os = "linux", target_arch = "x86_64", target_env = "gnu")))]
compile_error!("kpath runs on x86-64 Linux with glibc");

pub mod arena;
pub mod call_log;
pub mod cost;
pub mod devices;
mod entry;
mod fill;
mod heap;
pub mod hooks;
mod jump;
pub mod layout;
pub mod library;
mod mapping;
mod memory;
pub mod mutation;
pub mod outcome;
mod pattern;
pub mod registers;
mod runtime;
mod signals;
mod snapshot;
mod state;
mod streams;
pub mod stubs;
pub mod task;
#[cfg(test)]
mod testing;
pub mod trace;
mod variadic;

pub use heap::Allocation;
pub use runtime::{Mode, OutsideCall, Runtime, Setup};
