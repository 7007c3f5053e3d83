//! The result of `kpath diff`.

use serde::{Deserialize, Serialize};

use super::report::Report;
use super::sequence::Sequence;
use super::value::Values;

/// Among the outputs of a difference, the keys of the calls of stubs and of a fault, both as text.
pub const CALLS: &str = "<calls>";
pub const FAULT: &str = "<fault>";

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Diff {
    pub functions: Vec<FunctionDiff>,
    /// The old sources and signatures, from which differences are written as C.
    #[serde(skip)]
    pub subjects: Report,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct FunctionDiff {
    pub name: String,
    pub file: String,
    pub verdict: Verdict,
    /// The proof of `same`, a changed signature, or why there was no search.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<String>,
    /// For a private function that takes the library's state, the callers through which it was compared.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub through: Vec<String>,
    /// The inputs that both versions were run on.
    pub runs: u64,
    pub differences: Vec<Difference>,
    /// If it was searched, its position among the functions of [`Diff::subjects`].
    #[serde(skip)]
    pub subject: Option<usize>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Verdict {
    Differs,
    /// Proved.
    Same,
    #[default]
    NoDifferenceFound,
    Added,
    Removed,
}

/// An input, and those of its outputs that differ.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Difference {
    #[serde(flatten)]
    pub sequence: Sequence,
    pub old: Values,
    pub new: Values,
    /// The functions of the given sources whose conditions its last call meets.
    pub passes: Vec<String>,
}
