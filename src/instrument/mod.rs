//! Rewrites clang's IR so that a run yields its path and stops at its first fault.

mod branch_points;
pub mod canonical;
mod cells;
mod checks;
pub mod code;
pub mod driver;
mod endless;
mod error_calls;
mod flow;
mod globals;
mod goals;
mod hooks;
mod ir;
mod latitude;
mod link;
mod locals;
mod loops;
pub mod lower;
mod mutants;
pub mod pipeline;
pub mod program;
mod reach;
mod references;
mod routines;
pub mod standalone;
mod steps;
#[cfg(test)]
mod testing;
mod uses;
mod volatile;
mod wrappers;
