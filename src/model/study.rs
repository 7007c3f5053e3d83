//! The results of `kpath sweep`, `predict` and `compare`, as their JSON has them.

use serde::{Deserialize, Serialize};

use super::formula::Formula;
use super::value::{Value, Values};

/// Where the elements of a round's inputs come from.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum ElementSource {
    /// Drawn anew for each input.
    #[default]
    Fresh,
    /// Drawn once, and reused by every round and every smaller size.
    Fixed,
}

impl ElementSource {
    pub fn name(self) -> &'static str {
        match self {
            ElementSource::Fresh => "fresh",
            ElementSource::Fixed => "fixed",
        }
    }
}

/// Rounds k = 0, 1, 2, … of one function at one size.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Sweep {
    #[serde(rename = "name")]
    pub function: String,
    pub file: String,
    /// The largest value of any dimension.
    pub size: u64,
    pub dimensions: Vec<Dimension>,
    pub data: ElementSource,
    /// The domain of the numbers that no clause bounds, as `LO..HI`.
    pub values: String,
    /// There are more combinations of sizes than a round runs.
    pub sampled: bool,
    /// One for each round; of a very long sweep, only a selection.
    pub rows: Vec<Round>,
    pub k_l: u64,
    /// Missing where saturation was not reached.
    pub k_s: Option<u64>,
    pub lmax: u64,
    /// The last round still cut runs, so `k_l` and `lmax` are only lower bounds.
    pub still_cut: bool,
    pub notes: Vec<String>,
}

/// A number whose every value a round tries: a length, or an integer that drives a loop.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Dimension {
    pub name: String,
    pub least: u64,
    pub most: u64,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Round {
    pub k: u64,
    /// Inputs run in this round.
    pub tests: u64,
    /// Distinct paths of rounds 0 to k, cut or not.
    pub ufp: u64,
    /// Paths first seen since the row above.
    pub nfp: u64,
    /// Steps in the longest path so far.
    pub llp: u64,
    /// Those of the `ufp` paths that a run took without being cut.
    pub real: u64,
    /// Since the sweep began.
    pub seconds: f64,
}

/// The result of `sweep --sizes`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Sweeps {
    pub sweeps: Vec<Sweep>,
}

/// The levels of one function at a size that was never run.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Prediction {
    #[serde(rename = "name")]
    pub function: String,
    pub file: String,
    pub at: u64,
    /// The names of the numbers that the size bounds.
    pub dimensions: Vec<String>,
    pub data: ElementSource,
    pub values: String,
    /// Each is missing where no formula holds, or where the level is out of reach.
    pub k_l: Option<u64>,
    pub k_s: Option<u64>,
    pub lmax: Option<u64>,
    /// How the number of real paths grows with the size, for this `data`. Missing where too few sizes tell.
    pub growth: Option<Growth>,
    pub criterion: Option<StopLevel>,
    pub formulas: Formulas,
    pub measured: Vec<Measurement>,
    /// Why nothing could be measured.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub reason: Option<String>,
    pub notes: Vec<String>,
}

/// The result of `predict` without `-f`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Predictions {
    pub functions: Vec<Prediction>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Formulas {
    pub k_l: Option<Formula>,
    pub k_s: Option<Formula>,
    pub lmax: Option<Formula>,
    /// The number of real paths.
    pub paths: Option<Formula>,
}

/// What was found at one small size.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Measurement {
    pub size: u64,
    pub k_l: u64,
    pub k_s: Option<u64>,
    pub lmax: u64,
    /// Real paths. Missing where there were too many to count.
    pub paths: Option<u64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Growth {
    Constant,
    Polynomial,
    /// Or faster.
    Exponential,
}

impl Growth {
    pub fn name(self) -> &'static str {
        match self {
            Growth::Constant => "constant",
            Growth::Polynomial => "polynomial",
            Growth::Exponential => "exponential",
        }
    }
}

/// The level at which to stop.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum StopLevel {
    Saturation,
    LongestPath,
}

impl StopLevel {
    pub fn name(self) -> &'static str {
        match self {
            StopLevel::Saturation => "saturation",
            StopLevel::LongestPath => "longest-path",
        }
    }
}

/// Our paths beside those that another tool's inputs take.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct SuiteComparison {
    #[serde(rename = "name")]
    pub function: String,
    pub file: String,
    /// The folder or file of their results.
    pub against: String,
    /// `PathCrawler` or `kpath`.
    pub tool: String,
    pub their_tests: usize,
    pub both: u64,
    pub only_ours: u64,
    pub only_theirs: u64,
    /// Where there are very many, `only_ours` counts more than are listed.
    pub paths: Vec<ComparedPath>,
    pub differences: Vec<OutputDifference>,
    /// Their inputs that lie outside our contract. Their paths count, if they can be run.
    pub outside: Vec<SetAside>,
    /// Their inputs on which the function faults or passes a limit. Their paths are not counted.
    pub failing: Vec<SetAside>,
    pub notes: Vec<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum FoundBy {
    Both,
    OnlyOurs,
    OnlyTheirs,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ComparedPath {
    pub side: FoundBy,
    pub path: String,
    /// The other tool's inputs if it has a test on this path, and otherwise ours.
    pub inputs: Values,
    /// The name of their test.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub test: Option<String>,
}

/// An output of one of their tests that is not what the function yields here.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct OutputDifference {
    pub test: String,
    pub inputs: Values,
    pub output: String,
    pub theirs: Value,
    pub ours: Value,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SetAside {
    pub test: String,
    pub inputs: Values,
    pub reason: String,
}
