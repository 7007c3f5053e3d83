//! Runs the user's code: compiled by the JIT, and only ever in a sandboxed worker process.

pub mod build;
mod callee;
mod calls;
pub mod confined;
pub mod driver;
pub mod explain;
pub mod fault;
mod frame;
mod harness;
pub mod helpers;
mod inputs;
mod jit;
pub mod job_state;
pub mod leaks;
pub mod libraries;
mod logged_stubs;
pub mod machine;
mod numbers;
pub mod observe;
pub mod oracle;
mod place;
mod pointers;
mod postconditions;
pub mod process;
mod registers;
mod sandbox;
pub mod shared;
pub mod stack;
pub mod stepping;
pub mod stored;
mod system_calls;
pub mod target;
#[cfg(test)]
pub mod testing;
mod visibility;
pub mod worker;
pub mod written;
