//! The conditions of a C function, and how control flows between them.

use serde::{Deserialize, Serialize};

/// One function of the given sources, whether it is under test or only called.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Routine {
    pub name: String,
    /// The `file` of a listing.
    pub file: String,
    pub line: u32,
    pub end_line: u32,
    /// What runs before the first condition.
    pub entry: Stretch,
    /// In source order.
    pub conditions: Vec<Condition>,
}

/// One atomic condition of the source.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Condition {
    /// For a condition inside a macro's body, the use of the macro.
    pub text: String,
    /// Lines and columns count from 1, columns in bytes of the listing. The end is exclusive.
    pub line: u32,
    pub column: u32,
    pub end_line: u32,
    pub end_column: u32,
    /// True then false, or the arms of a `switch` with its default last.
    pub branches: Vec<Branch>,
}

/// One direction of a condition.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Branch {
    /// `true`, `false`, the value of a `case`, or `default`.
    pub outcome: String,
    #[serde(flatten)]
    pub then: Stretch,
}

/// The code that runs up to the next condition of the same function.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Stretch {
    /// The index of that condition; missing where the function ends first.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub next: Option<usize>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub lines: Vec<u32>,
    /// Functions of the given sources that it calls by name.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub calls: Vec<String>,
}

impl Condition {
    pub fn is_switch(&self) -> bool {
        self.branches.first().is_some_and(|branch| branch.outcome != "true")
    }
}
