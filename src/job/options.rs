//! The options of a search. The command line and `kpath.toml` give them by the same names.

use std::str::FromStr;

use anyhow::{Result, bail};
use serde::Deserialize;

use crate::model::settings::{
    Criterion, Notation, Settings, StateSource, StopRule, StrategySet, ValueRange,
};

// The headings of `--help`.
const DOMAIN: &str = "Inputs";
const SEARCH: &str = "Search";
const LIMITS: &str = "Limits";

/// The settings that one place gives: the command line, `kpath.toml`, or a function's table in it.
#[derive(Clone, Debug, Default, clap::Args, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct Options {
    /// A precondition in the language of ACSL `requires`, such as '0 <= n <= 8' (repeatable)
    #[arg(long, value_name = "CLAUSE", allow_hyphen_values = true, help_heading = DOMAIN)]
    pub require: Vec<String>,
    /// Inclusive domain of each number that no clause bounds, lengths aside [default: its whole type]
    #[arg(long, value_name = "LO..HI", allow_hyphen_values = true, help_heading = DOMAIN)]
    pub values: Option<ValueRange>,
    /// Upper bound of each length that no clause or declaration bounds [default: 8; 32 for bytes]
    #[arg(long, value_name = "N", help_heading = DOMAIN)]
    pub max_len: Option<u64>,
    /// Where the state that a function works on comes from [default: calls]
    #[arg(long, help_heading = DOMAIN)]
    pub state: Option<StateSource>,
    /// Calls in one test, up to the one under test; a loop counts as one [default: 12]
    #[arg(long, value_name = "N", help_heading = DOMAIN)]
    pub max_calls: Option<u64>,
    /// Keep only paths on which no loop turns more than N times in a row
    #[arg(short, value_name = "N", help_heading = SEARCH)]
    pub k: Option<u64>,
    /// How inputs are chosen [default: guided]
    #[arg(long, help_heading = SEARCH)]
    pub strategy: Option<StrategySet>,
    /// Seed of the random numbers [default: 1]
    #[arg(long, value_name = "N", help_heading = SEARCH)]
    pub seed: Option<u64>,
    /// Runs for each function, in place of the default budget of about two seconds' work
    #[arg(long, value_name = "N", help_heading = SEARCH)]
    pub runs: Option<u64>,
    /// Seconds for each function, in place of the default budget
    #[arg(long, value_name = "SECONDS", help_heading = SEARCH)]
    pub time: Option<f64>,
    /// When to end early [default: at saturation, or else at the longest path]
    #[arg(long, value_name = "RULE", help_heading = SEARCH)]
    pub stop: Option<StopRule>,
    /// A C function that judges each run; it takes the parameters before, then after, then the result
    #[arg(long, value_name = "FUNC", help_heading = SEARCH)]
    pub oracle: Option<String>,
    /// Tests kept for each function [default: one for each of up to 100 paths; then those that add something]
    #[arg(long, value_name = "N|all")]
    pub max_tests: Option<MaxTests>,
    /// What the kept tests must do [default: paths]
    #[arg(long)]
    pub criterion: Option<Criterion>,
    /// Do not run mutants, nor choose inputs by what they catch
    #[arg(long)]
    pub no_mutants: bool,
    /// Search only: do not ask the solver for what is left
    #[arg(long)]
    pub no_solver: bool,
    /// How paths are written [default: letters]
    #[arg(long)]
    pub notation: Option<Notation>,
    /// Steps in one run [default: 100000]
    #[arg(long, value_name = "N", help_heading = LIMITS, hide_short_help = true)]
    pub max_steps: Option<u64>,
    /// Nested recursive calls in one run [default: 2000]
    #[arg(long, value_name = "N", help_heading = LIMITS, hide_short_help = true)]
    pub max_recursion: Option<u64>,
    /// Pointers followed from a parameter, and so the nodes of a list [default: 6]
    #[arg(long, value_name = "N", help_heading = LIMITS, hide_short_help = true)]
    pub max_depth: Option<u64>,
    /// Numbers in one input [default: 1000000]
    #[arg(long, value_name = "N", help_heading = LIMITS, hide_short_help = true)]
    pub max_input: Option<u64>,
    /// Memory that one run may allocate [default: 64]
    #[arg(long, value_name = "MIB", help_heading = LIMITS, hide_short_help = true)]
    pub max_heap: Option<u64>,
    /// Memory for the paths of one function [default: 4096]
    #[arg(long, value_name = "MIB", help_heading = LIMITS, hide_short_help = true)]
    pub max_memory: Option<u64>,
}

/// `None` is `all`.
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(try_from = "toml::Value")]
pub struct MaxTests(Option<usize>);

impl FromStr for MaxTests {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.parse() {
            _ if text == "all" => Ok(MaxTests(None)),
            Ok(count) => Ok(MaxTests(Some(count))),
            Err(_) => Err(format!("`{text}` is neither a number of tests nor `all`")),
        }
    }
}

impl TryFrom<toml::Value> for MaxTests {
    type Error = String;

    fn try_from(value: toml::Value) -> Result<Self, String> {
        value.as_str().map_or_else(|| value.to_string().parse(), str::parse)
    }
}

impl Options {
    /// Overrides the settings that these options give, except that clauses are added to those there.
    pub fn apply(&self, settings: &mut Settings) {
        let limits = &mut settings.limits;
        for (given, setting) in [
            (self.seed, &mut settings.seed),
            (self.max_calls, &mut settings.max_calls),
            (self.max_steps, &mut limits.max_steps),
            (self.max_recursion, &mut limits.max_recursion),
            (self.max_depth, &mut limits.max_depth),
            (self.max_input, &mut limits.max_input),
            (self.max_heap, &mut limits.max_heap),
            (self.max_memory, &mut limits.max_memory),
        ] {
            *setting = given.unwrap_or(*setting);
        }
        // Together they are one budget, so giving either replaces both.
        if self.runs.is_some() || self.time.is_some() {
            (settings.runs, settings.time) = (self.runs, self.time);
        }
        settings.require.extend(self.require.iter().cloned());
        settings.values = self.values.or(settings.values);
        settings.max_len = self.max_len.or(settings.max_len);
        settings.k = self.k.or(settings.k);
        settings.strategy = self.strategy.unwrap_or(settings.strategy);
        settings.state = self.state.unwrap_or(settings.state);
        settings.stop = self.stop.or(settings.stop);
        settings.oracle = self.oracle.clone().or(settings.oracle.take());
        settings.max_tests = self.max_tests.map_or(settings.max_tests, |most| most.0);
        settings.max_tests_given |= self.max_tests.is_some();
        settings.criterion = self.criterion.unwrap_or(settings.criterion);
        settings.no_mutants |= self.no_mutants;
        settings.no_solver |= self.no_solver;
        settings.notation = self.notation.unwrap_or(settings.notation);
    }

    /// An error begins with the name of the option, without its dashes.
    pub fn validate(&self) -> Result<()> {
        if self.time.is_some_and(|seconds| !(seconds > 0.0 && seconds.is_finite())) {
            bail!("time must be a number of seconds above 0");
        }
        // The greatest values lie far beyond any use. They keep the buffers, the arithmetic and the
        // recursion that depend on these options in range.
        for (name, given, least, most) in [
            ("runs", self.runs, 1, u64::MAX),
            ("max-len", self.max_len, 0, 1 << 31),
            ("max-calls", self.max_calls, 1, 100),
            ("max-steps", self.max_steps, 1, 1 << 30),
            ("max-recursion", self.max_recursion, 1, 1 << 30),
            ("max-depth", self.max_depth, 1, 200),
            ("max-input", self.max_input, 1, 1 << 27),
            ("max-heap", self.max_heap, 1, 2048),
            ("max-memory", self.max_memory, 1, 1 << 20),
        ] {
            if given.is_some_and(|value| !(least..=most).contains(&value)) {
                bail!("{name} must be from {least} to {most}");
            }
        }
        Ok(())
    }
}
