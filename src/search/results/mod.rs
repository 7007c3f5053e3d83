//! Turns what a search found into a report. Each input is run again here, in a fresh process.

pub(super) mod assumptions;
mod confirm;
mod error_runs;
pub mod findings;
mod infeasible;
mod leaks;
pub mod referrals;
pub mod report;
mod select;
pub(super) mod shrink;
mod sizes;
mod suggest;
mod suite;
pub mod test_cases;
pub mod uncovered;
