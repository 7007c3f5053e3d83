//! Formulas over bit vectors, and the questions that Z3 is asked about them. Nothing here knows of C.
//!
//! `terms` builds formulas from the `operators`, and simplifies them by their `range`. `exact` has the
//! integers of contracts, which do not overflow. `query` writes a question in SMT-LIB, and `z3` answers it.

pub mod exact;
pub mod operators;
#[cfg(test)]
mod properties;
pub mod query;
mod range;
pub mod terms;
pub mod z3;
