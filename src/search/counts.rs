//! How many runs had each outcome.

use std::collections::BTreeMap;
use std::fmt;

use kpath_runtime::outcome::{GiveUp, Outcome};
use serde::{Deserialize, Serialize};

/// Each run is counted in exactly one field.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct RunCounts {
    /// It returned or exited, and so took a path.
    pub finished: u64,
    /// It returned or exited, but turned a loop more often than `-k` allows.
    pub beyond_k: u64,
    /// A run that killed its worker counts as faulted too.
    pub faulted: u64,
    pub assumption_failed: u64,
    pub gave_up: BTreeMap<GiveUp, u64>,
}

impl RunCounts {
    #[inline]
    pub fn count(&mut self, outcome: Outcome) {
        *match outcome {
            // Only a sweep caps loops, and it counts such a run as a path.
            Outcome::Returned | Outcome::Exited(_) | Outcome::Endless(_) | Outcome::Capped => {
                &mut self.finished
            }
            Outcome::Fault(_) => &mut self.faulted,
            Outcome::AssumptionFailed => &mut self.assumption_failed,
            Outcome::GaveUp(reason) => self.gave_up.entry(reason).or_default(),
        } += 1;
    }

    pub fn has_reached_step_limit(&self) -> bool {
        [GiveUp::Steps, GiveUp::Turns].iter().any(|it| self.gave_up.contains_key(it))
    }

    pub fn add(&mut self, other: &RunCounts) {
        self.finished += other.finished;
        self.beyond_k += other.beyond_k;
        self.faulted += other.faulted;
        self.assumption_failed += other.assumption_failed;
        for (&reason, count) in &other.gave_up {
            *self.gave_up.entry(reason).or_default() += count;
        }
    }
}

/// Lists the counts that are not zero.
impl fmt::Display for RunCounts {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let counts = [
            (self.finished, "took a path"),
            (self.beyond_k, "went beyond -k"),
            (self.faulted, "faulted"),
            (self.assumption_failed, "failed an assumption of the program"),
            (self.gave_up.values().sum(), "were given up"),
        ];
        let shown = counts.iter().filter(|(count, _)| *count > 0);
        let parts: Vec<_> = shown.map(|(count, what)| format!("{count} {what}")).collect();
        f.write_str(&parts.join(", "))
    }
}
