//! The inputs that a sweep keeps of its real runs, and the report that they become.

use std::collections::BTreeMap;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use crate::exec::fault::FaultKey;
use crate::exec::target::Target;
use crate::input::walk::Input;
use crate::model::path::Step;
use crate::model::report::{Finding, FunctionReport};
use crate::model::uncovered::Uncovered;
use crate::search::results::findings::reproduce_all;
use crate::search::results::report;
use crate::search::results::test_cases::{Candidate, make_tests};

#[derive(Debug, Default, Serialize, Deserialize)]
pub struct KeptInputs {
    /// Whether each branch of the program was taken.
    taken: Vec<bool>,
    /// The steps of the longest path.
    longest: usize,
    /// One packed input for each kept path, in the order of finding.
    inputs: Vec<Vec<u64>>,
    /// The indexes of the inputs that took a new branch.
    covering: Vec<usize>,
    /// The index of the input with the longest path.
    with_longest: Option<usize>,
    /// The first packed input that faulted at each key.
    faults: Vec<(FaultKey, Vec<u64>)>,
}

impl KeptInputs {
    pub fn new(target: &Target<'_>) -> KeptInputs {
        KeptInputs {
            taken: vec![false; target.build.program.branches.len()],
            ..KeptInputs::default()
        }
    }

    /// For a real path that is new. Beyond `most`, only one with a new branch or more steps is kept.
    pub fn add(&mut self, steps: &[u16], input: &Input, most: usize) {
        let mut covers = false;
        for &step in steps {
            covers |= !std::mem::replace(&mut self.taken[usize::from(step)], true);
        }
        let longer = steps.len() > self.longest;
        self.longest = self.longest.max(steps.len());
        if covers {
            self.covering.push(self.inputs.len());
        }
        if longer {
            self.with_longest = Some(self.inputs.len());
        }
        if covers || longer || self.inputs.len() < most {
            self.inputs.push(input.packed());
        }
    }

    pub fn add_fault(&mut self, key: FaultKey, input: &Input) {
        if self.faults.iter().all(|(known, _)| *known != key) {
            self.faults.push((key, input.packed()));
        }
    }

    pub fn findings(&self, target: &Target<'_>) -> Vec<Finding> {
        let faults: BTreeMap<_, _> =
            self.faults.iter().map(|(key, input)| (*key, vec![input.clone()])).collect();
        reproduce_all(target, &faults)
    }

    /// The packed input of the longest real path.
    pub fn longest_input(&self) -> Option<&[u64]> {
        Some(&self.inputs[self.with_longest?])
    }

    pub fn taken_branches(&self) -> impl Iterator<Item = usize> + '_ {
        (0..self.taken.len()).filter(|&branch| self.taken[branch])
    }

    /// A report with the tests and the coverage of the real paths.
    pub fn report(&self, target: &Target<'_>, jobs: usize) -> Result<FunctionReport> {
        let mut report = report::blank(target);
        report.longest_path = self.longest;
        report::set_coverage(&mut report, target, |branch| self.taken[branch]);
        let first = self.covering.iter().chain(&self.with_longest).copied();
        let order: indexmap::IndexSet<usize> = first.chain(0..self.inputs.len()).collect();
        let candidate = |index: usize| Candidate { input: &self.inputs[index], shrink: true };
        let candidates: Vec<_> = order.into_iter().map(candidate).collect();
        let (tests, unrepeatable) =
            make_tests(target, &candidates, target.settings.max_tests.unwrap_or(usize::MAX), jobs)?;
        report.tests = tests;
        if unrepeatable > 0 {
            report.notes.push(format!(
                "{unrepeatable} of the paths have no test, since their results do not repeat"
            ));
        }
        let steps = (0..).map(Step).zip(&target.branches);
        let untaken = steps.filter(|(_, branch)| !self.taken[**branch]);
        let routines = target.routines();
        report.uncovered =
            untaken.map(|(step, _)| Uncovered::new(step, &target.alphabet, &routines)).collect();
        Ok(report)
    }
}
