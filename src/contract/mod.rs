//! Preconditions: their language, and the guesses that stand in where none is stated.

mod acsl;
mod display;
pub mod expr;
mod grammar;
mod lexer;
mod macros;
mod parser;
#[cfg(test)]
mod parser_properties;
#[cfg(test)]
mod parser_tests;
mod scalars;
pub mod tree;
pub mod evidence;
pub mod facts;
pub mod guess;
pub mod intervals;
pub mod names;
pub mod place;
pub mod polynomial;
pub mod relation;
pub mod subject;
pub mod usage;

pub use acsl::{parse_annotation, parse_clauses};
pub use lexer::identifiers;
