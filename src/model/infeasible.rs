//! Why no run can take a branch.

use serde::{Deserialize, Serialize};

use super::routine::Direction;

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
