//! Runs the user's code: compiled by the JIT, and only ever in a sandboxed worker process.

pub mod build;
mod bytes;
pub mod fault;
mod jit;
pub mod libraries;
pub mod machine;
pub mod observe;
mod place;
pub mod process;
mod sandbox;
pub mod shared;
pub mod target;
