//! Rewrites clang's IR so that a run yields its path and stops at its first fault.

mod checks;
mod decisions;
mod flow;
mod globals;
mod hooks;
mod ir;
mod link;
mod locals;
mod loops;
pub mod pipeline;
pub mod program;
mod reach;
pub mod standalone;
mod steps;
