//! The result of `kpath replay`.

use serde::{Deserialize, Serialize};

use super::report::FindingKind;
use super::value::Values;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Replay {
    /// Those of all functions, and one for each function that has a `reason`.
    pub differences: usize,
    pub functions: Vec<FunctionReplay>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct FunctionReplay {
    pub name: String,
    pub file: String,
    /// How many the report stores.
    pub tests: usize,
    pub findings: usize,
    /// Why none of them could be run.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<String>,
    pub differences: Vec<Difference>,
}

/// A stored input that no longer does what it did.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Difference {
    pub kind: Change,
    /// Its number among the function's tests, from 1. Missing for a finding.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub test: Option<usize>,
    pub inputs: Values,
    pub before: Behaviour,
    pub after: Behaviour,
    /// Today's contract rules the input out.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub outside_contract: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Change {
    /// A test has other outputs, and perhaps another path.
    ChangedResult,
    /// A test has the same outputs by another path.
    ChangedPath,
    NewFinding,
    ChangedFinding,
    MendedFinding,
    /// The input does not fit the function, or its run has no result.
    NoResult,
}

/// What one input does. It has `outputs`, a `finding` or a `reason`.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Behaviour {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub path: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub outputs: Option<Values>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub finding: Option<Fault>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Fault {
    pub kind: FindingKind,
    pub file: String,
    pub line: u32,
    pub message: String,
}
