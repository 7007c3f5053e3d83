//! Runs the user's code: compiled by the JIT, and only ever in a sandboxed worker process.

pub mod build;
pub mod confined;
pub mod explain;
pub mod fault;
mod frame;
mod inputs;
mod jit;
pub mod job_state;
pub mod libraries;
pub mod machine;
mod numbers;
pub mod observe;
pub mod oracle;
mod place;
pub mod process;
mod sandbox;
pub mod shared;
pub mod stack;
mod system_calls;
pub mod target;
#[cfg(test)]
mod testing;
pub mod worker;
