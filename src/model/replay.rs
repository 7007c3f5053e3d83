//! The result of `kpath replay`.

use serde::{Deserialize, Serialize};

use super::path::{Alphabet, Path};
use super::report::FindingKind;
use super::sequence::Call;
use super::stub_calls::StubCalls;
use super::value::Values;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Replay {
    /// How many differences all the functions have, plus one for each function that has a `reason`.
    pub differences: usize,
    pub functions: Vec<FunctionReplay>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct FunctionReplay {
    pub name: String,
    pub file: String,
    /// How many tests and findings the report stores.
    pub tests: usize,
    pub findings: usize,
    /// Why none of the stored inputs could be run.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<String>,
    pub differences: Vec<ChangedInput>,
}

/// A stored input that no longer does what it did.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ChangedInput {
    pub kind: Change,
    /// Its number among the function's tests, from 1. Missing for a finding.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub test: Option<usize>,
    /// The calls that come before the one under test.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub calls: Vec<Call>,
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

/// What one input does. It has `outputs`, a `finding` or a `reason`. Its path is text once it
/// has been compared.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, bound(deserialize = "P: Deserialize<'de> + Default"))]
pub struct Behaviour<P = String> {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub path: Option<P>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub outputs: Option<Values>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub stub_calls: Option<StubCalls>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub finding: Option<ReplayedFinding>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<String>,
}

impl Behaviour<Path> {
    pub fn spelled(self, alphabet: &Alphabet) -> Behaviour {
        let Behaviour { path, outputs, stub_calls, finding, reason } = self;
        Behaviour {
            path: path.map(|path| alphabet.spell(&path)),
            outputs,
            stub_calls,
            finding,
            reason,
        }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ReplayedFinding {
    pub kind: FindingKind,
    pub file: String,
    pub line: u32,
    pub message: String,
}
