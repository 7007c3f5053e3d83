//! A branch that no path takes: how near a run came to it, or why none can.

use serde::{Deserialize, Serialize};

use super::comparison::Comparison;
use super::path::{Alphabet, Step};
use super::routine::{Direction, Routine};
use super::value::Values;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Uncovered<S = Step> {
    pub step: S,
    pub file: String,
    pub line: u32,
    pub condition: String,
    #[serde(rename = "outcome")]
    pub direction: Direction,
    /// Only runs that end in a finding take it.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub faults: bool,
    /// Missing where no run reached the condition.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub nearest: Option<NearestMiss>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub infeasible: Option<Infeasible>,
    /// No input within the limits that these flags set can take it.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub needs: Vec<String>,
}

impl Uncovered {
    /// An uncovered branch with no nearest miss. `alphabet` must be made of `routines`.
    pub fn new(step: Step, alphabet: &Alphabet, routines: &[&Routine]) -> Uncovered {
        let (symbol, routine) = (&alphabet[step], routines[alphabet[step].routine]);
        let condition = &routine.conditions[symbol.condition];
        Uncovered {
            step,
            file: routine.file.clone(),
            line: condition.line,
            condition: condition.text.clone(),
            direction: symbol.direction,
            faults: false,
            nearest: None,
            infeasible: None,
            needs: Vec::new(),
        }
    }
}

/// The run that came closest to taking a branch.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct NearestMiss {
    /// The comparison that had to hold, with that run's operands: `41 == 42`.
    pub needed: Comparison,
    pub inputs: Values,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Infeasible {
    /// The branches on the ways there that contradict it. Where there are none, its own condition does.
    pub conflicts: Vec<Conflict>,
    /// The contract is part of the contradiction.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub by_contract: bool,
    /// It holds for every call of the function that has the branch. Otherwise it rests on the contract
    /// and the assumptions of the function under test.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub for_any_call: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Conflict {
    pub line: u32,
    pub condition: String,
    #[serde(rename = "outcome")]
    pub direction: Direction,
}
