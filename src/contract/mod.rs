//! Contracts: their language, and the guesses that stand in where no precondition is stated.

mod acsl;
mod display;
pub mod evidence;
pub mod expr;
pub mod facts;
pub mod formula;
mod grammar;
pub mod guess;
mod highest;
pub mod intervals;
mod lexer;
mod macros;
pub mod names;
mod parser;
#[cfg(test)]
mod parser_properties;
#[cfg(test)]
mod parser_tests;
pub mod place;
pub mod polynomial;
pub mod postcondition;
pub mod relation;
pub mod revisions;
pub mod scalars;
pub mod subject;
mod token_stream;
pub mod tree;
mod type_names;
pub mod typing;
pub mod usage;

pub use acsl::{definitions_in, parse_annotation, parse_clauses, parse_postconditions};
pub use lexer::identifiers;
