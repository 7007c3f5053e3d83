//! Preconditions: their language, and the guesses that stand in where none is stated.

pub mod expr;
