//! What the user can set for the search of one function.

use std::collections::BTreeMap;
use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use super::verifier::Property;

/// Everything that decides a function's result, apart from its source. `--jobs` is not among them.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Settings {
    pub require: Vec<String>,
    pub values: Option<ValueRange>,
    /// Missing means [`DEFAULT_MAX_LEN`], or [`DEFAULT_MAX_TEXT_LEN`] for text and bytes.
    pub max_len: Option<u64>,
    /// The default bounds that a search has raised, by the names of their lengths. No option sets it.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub raised_bounds: BTreeMap<String, u64>,
    /// What a search has raised the default `--max-steps` to. No option sets it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub raised_steps: Option<u64>,
    /// A search has seen a loop wait for ever, so such loops are ended like tasks. No option sets it.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub cuts_waits: bool,
    /// The function is private, and no invented state gets through it, so public calls come first. No option sets it.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub follows_public_calls: bool,
    pub k: Option<u64>,
    pub strategy: StrategySet,
    /// A report that lacks this field was made with invented state.
    #[serde(default = "StateSource::invented")]
    pub state: StateSource,
    /// The most calls in one test, the call under test included. A loop counts as one.
    pub max_calls: u64,
    pub seed: u64,
    pub runs: Option<u64>,
    pub time: Option<f64>,
    pub stop: Option<StopRule>,
    /// Missing means all.
    pub max_tests: Option<usize>,
    /// `--max-tests` was given. Otherwise, with more paths than `max_tests`, each test must add something.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub max_tests_given: bool,
    #[serde(skip_serializing_if = "Criterion::is_paths")]
    pub criterion: Criterion,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub no_mutants: bool,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub no_solver: bool,
    pub notation: Notation,
    pub oracle: Option<String>,
    /// The goal that a property file of Test-Comp has given.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub property: Option<Property>,
    pub limits: Limits,
}

/// Paths grow exponentially with a length, and most faults of a loop show in its first few turns.
pub const DEFAULT_MAX_LEN: u64 = 8;
/// Room for a few tokens.
pub const DEFAULT_MAX_TEXT_LEN: u64 = 32;
/// Unless `--max-tests` is given, the branches that each of a function's tests takes add up to at most this.
/// Only a chain of well over a thousand conditions comes near it: the sum grows with the square of
/// the chain's length.
pub const MOST_BRANCHES_OF_TESTS: usize = 1_000_000;
/// See [`Settings::steps_of_a_hang`].
const HANG_FACTOR: u64 = 1_000;
/// Some 2% of a second. A run of that length is then also shrunk, observed and given its mutants.
const STEPS_PER_SECOND_OF_TIME: f64 = 5e6;

impl Default for Settings {
    fn default() -> Self {
        Settings {
            require: Vec::new(),
            values: None,
            max_len: None,
            raised_bounds: BTreeMap::new(),
            raised_steps: None,
            cuts_waits: false,
            follows_public_calls: false,
            k: None,
            strategy: StrategySet::Guided,
            state: StateSource::Calls,
            max_calls: 12,
            seed: 1,
            runs: None,
            time: None,
            stop: None,
            max_tests: Some(100),
            max_tests_given: false,
            criterion: Criterion::Paths,
            no_mutants: false,
            no_solver: false,
            notation: Notation::Letters,
            oracle: None,
            property: None,
            limits: Limits::default(),
        }
    }
}

/// Each limit has a flag of the same name.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Limits {
    /// Steps in one run. A longer run is set aside, unless it turns out not to end at all.
    pub max_steps: u64,
    /// Nested recursive calls. A deeper run is set aside, unless it overflows the stack.
    pub max_recursion: u64,
    /// Pointers followed from a parameter; pointers further away are null.
    pub max_depth: u64,
    /// Numbers in one input. A function that needs more is skipped.
    pub max_input: u64,
    /// MiB that one run may allocate. A run that wants more is set aside.
    pub max_heap: u64,
    /// MiB for the set of paths. The search ends when it is full.
    pub max_memory: u64,
}

impl Default for Limits {
    fn default() -> Self {
        Limits {
            max_steps: 100_000,
            max_recursion: 2_000,
            max_depth: 6,
            max_input: 1_000_000,
            max_heap: 64,
            max_memory: 4_096,
        }
    }
}

/// Where the state that a function works on comes from: `--state`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub enum StateSource {
    /// Build it by calling the library
    Calls,
    /// Fill it in member by member
    Invented,
}

impl StateSource {
    fn invented() -> StateSource {
        StateSource::Invented
    }
}

/// What the kept tests must do: `--criterion`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub enum Criterion {
    /// A test for each path, or for each that adds something where they are many
    Paths,
    /// The fewest tests that take every branch that was found
    Branches,
    /// The fewest that also have a pair for each condition of `&&` and `||`
    Mcdc,
    /// The fewest that kill every mutant that was killed
    Mutants,
}

impl Criterion {
    pub fn is_paths(&self) -> bool {
        *self == Criterion::Paths
    }
}

impl Settings {
    pub fn limits_in_force(&self) -> Limits {
        Limits { max_steps: self.raised_steps.unwrap_or(self.limits.max_steps), ..self.limits }
    }

    /// A run that takes this many steps hangs. By default that is about a second.
    pub fn steps_of_a_hang(&self) -> u64 {
        let most =
            (HANG_FACTOR * Limits::default().max_steps).max(2 * self.limits_in_force().max_steps);
        most.min(HANG_FACTOR * self.limits.max_steps)
    }

    /// The highest limit on steps at which one run takes only a small part of `--time`.
    pub fn most_steps_in_time(&self) -> u64 {
        let most =
            self.time.map_or(u64::MAX, |seconds| (seconds * STEPS_PER_SECOND_OF_TIME) as u64);
        most.max(Limits::default().max_steps)
    }

    pub fn runs_mutants(&self) -> bool {
        (!self.no_mutants || self.criterion == Criterion::Mutants) && self.max_tests != Some(0)
    }

    pub fn uses_solver(&self) -> bool {
        match self.strategy {
            StrategySet::Random => false,
            StrategySet::Guided => !self.no_solver,
            StrategySet::Solver => true,
        }
    }

    /// Whether a path that adds nothing may still have a test, when `paths` were found.
    pub fn keeps_plain_paths(&self, paths: u64) -> bool {
        self.max_tests_given || self.max_tests.is_none_or(|most| paths <= most as u64)
    }

    /// The most tests, extra tests included. There is no such limit unless `--max-tests` was given.
    pub fn most_tests(&self) -> usize {
        self.max_tests.filter(|_| self.max_tests_given).unwrap_or(usize::MAX)
    }

    /// Uniform draws, as the paper makes them, are of single calls.
    pub fn builds_state(&self) -> bool {
        self.state == StateSource::Calls && self.strategy == StrategySet::Guided
    }
}

/// Which strategies a search uses: `--strategy`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub enum StrategySet {
    /// Uniform draws from the domain
    Random,
    /// Spends runs on the directions not yet taken
    Guided,
    /// The solver alone, from one drawn input
    Solver,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub enum StopRule {
    /// When new paths have stopped coming
    Saturation,
    /// When the longest path is covered
    Longest,
    /// Only when the budget is spent
    Budget,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub enum Notation {
    /// a b -c
    Letters,
    /// +6a +6b -8, as PathCrawler prints paths
    Lines,
}

/// An inclusive range, written `LO..HI`.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
pub enum ValueRange {
    Whole(i128, i128),
    Real(f64, f64),
}

impl FromStr for ValueRange {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let malformed = || format!("`{text}` is not a range; write LO..HI, as in 0..999");
        let (lo, hi) = text.split_once("..").ok_or_else(malformed)?;
        let (lo, hi) = (lo.trim(), hi.trim());
        let range = match (lo.parse(), hi.parse(), lo.parse::<f64>(), hi.parse::<f64>()) {
            (Ok(lo), Ok(hi), ..) => (lo <= hi).then_some(ValueRange::Whole(lo, hi)),
            (.., Ok(lo), Ok(hi)) if lo.is_finite() && hi.is_finite() => {
                (lo <= hi).then_some(ValueRange::Real(lo, hi))
            }
            _ => return Err(malformed()),
        };
        range.ok_or_else(|| format!("the range `{text}` is empty; put the smaller number first"))
    }
}

impl fmt::Display for ValueRange {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            ValueRange::Whole(lo, hi) => write!(f, "{lo}..{hi}"),
            ValueRange::Real(lo, hi) => write!(f, "{lo:?}..{hi:?}"),
        }
    }
}

impl From<ValueRange> for String {
    fn from(range: ValueRange) -> String {
        range.to_string()
    }
}

impl TryFrom<String> for ValueRange {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}
