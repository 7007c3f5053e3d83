//! The solver: it follows inputs through the code with the plan's slots as variables, and asks Z3 for the
//! ways that none has taken. All of it runs in a worker.
//!
//! - One run: `interpreter` goes through the instructions, with `operations`, `memory`, `hooks` and `library`,
//!   on a `state` in which `inputs` has put the variables. It yields the `decisions` that the run made.
//!   `follow` does that for an input, and holds it against the compiled code.
//! - All runs: `tree` joins their decisions, and `explorer` puts its open ways to the `asker`.
//! - No run: `refutation` tries to rule a branch out by the `local` conditions of its function alone.

mod asker;
mod decisions;
pub mod doubt;
mod ensures;
pub mod explorer;
pub mod follow;
mod hooks;
mod inputs;
mod interpreter;
mod library;
mod local;
mod memory;
mod mutants;
mod operations;
pub mod refutation;
mod state;
mod symbols;
mod tree;
