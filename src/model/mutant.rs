//! Mutants: small slips in the source, which good tests notice.

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Mutant {
    /// For one inside a macro, the place of the macro's use.
    pub line: u32,
    pub column: u32,
    /// In words: "`<` becomes `<=`".
    pub change: String,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Score {
    pub killed: usize,
    pub total: usize,
}
