//! The nouns that every other module shares: C types, values, conditions, paths and the report.

pub mod comparison;
pub mod cover;
pub mod ctype;
pub mod diff;
pub mod expression;
pub mod formula;
pub mod mcdc;
pub mod mutant;
pub mod path;
pub mod places;
pub mod replay;
pub mod report;
pub mod role;
pub mod routine;
pub mod sequence;
pub mod settings;
pub mod source;
pub mod spelling;
pub mod stub_calls;
pub mod study;
pub mod uncovered;
pub mod value;
pub mod verifier;

// The runtime needs these as well, so it holds them.
pub use kpath_runtime::layout::PAGE;
pub use kpath_runtime::{cost, library};
