//! Looks for new paths, decides when to stop, and turns what it found into tests and findings.
//!
//! A coordinator plans batches and merges their harvests in order. Each batch is planned from the
//! state after a fixed earlier one, so the result depends neither on timing nor on the workers' number.

mod batch;
pub mod conclude;
mod corpus;
mod explorer;
mod features;
pub mod findings;
pub mod known;
mod neighbours;
mod pool;
mod progress;
pub mod run;
mod schedule;
mod select;
mod solver;
mod stop;
mod suggest;
pub mod survey;
mod tree;
mod uncovered;

pub use explorer::cost_of_ending;
