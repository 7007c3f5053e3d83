//! Looks for new paths, decides when to stop, and turns what it found into tests and findings.
//!
//! The `coordinator` asks the `schedule` for a `batch` of one strategy's tasks, a worker's `runner`
//! carries it out on an `executor`, and its result is merged into the `corpus`, in order, until
//! `stop` says so. Each batch is planned from the state after a fixed earlier one, so the result
//! depends neither on timing nor on the number of workers. `function` does all that for a C function.

mod batch;
mod coordinator;
mod corpus;
mod counts;
pub mod diff;
mod distance;
pub mod examples;
mod executor;
mod favourites;
mod features;
pub mod function;
mod longer;
mod mutants;
mod novelty;
pub mod pair;
pub mod path_set;
mod pool;
pub mod problem;
mod progress;
mod proof;
pub mod results;
pub mod revision;
mod runner;
mod schedule;
mod solved;
mod solver;
mod stop;
mod strategies;
mod strategy;
pub mod survey;
#[cfg(test)]
mod testing;
mod tree;
mod vectors;
mod workers;
