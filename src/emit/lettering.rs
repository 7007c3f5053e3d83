//! The routines of a function, with the letters that its paths use and the branches that they take.

use std::collections::HashMap;

use crate::model::report::{FunctionReport, Report};
use crate::model::routine::Routine;

/// A callee has other letters, and other branches taken, under each function that calls it.
pub struct LetteredRoutine<'a> {
    /// Its index among the report's routines.
    pub id: usize,
    pub routine: &'a Routine,
    pub conditions: Vec<LetteredCondition>,
    /// Those of all its conditions, in order.
    pub branches: Vec<LetteredBranch>,
}

pub struct LetteredCondition {
    /// Such as `b`, or `6a`.
    pub letter: String,
    pub coverage: ConditionCoverage,
}

pub struct LetteredBranch {
    /// As a path spells it: `-b`, or `c=3`.
    pub name: String,
    pub coverage: BranchCoverage,
}

/// Which branches of a condition the paths take.
#[derive(Clone, Copy, PartialEq)]
pub enum ConditionCoverage {
    All,
    OnlyTrue,
    OnlyFalse,
    SomeArms,
    None,
}

#[derive(Clone, Copy, PartialEq)]
pub enum BranchCoverage {
    Taken,
    /// Only runs that end in a finding take it.
    OnlyFaulting,
    Untaken,
    Infeasible,
}

impl ConditionCoverage {
    fn of(branches: &[LetteredBranch], is_switch: bool) -> Self {
        let is_taken = |branch: &LetteredBranch| branch.coverage == BranchCoverage::Taken;
        match branches.iter().position(is_taken) {
            None => Self::None,
            _ if branches.iter().all(is_taken) => Self::All,
            _ if is_switch => Self::SomeArms,
            Some(0) => Self::OnlyTrue,
            Some(_) => Self::OnlyFalse,
        }
    }

    /// Its `data-state` in the HTML report, by which the style sheet colours it.
    pub fn state(self) -> &'static str {
        match self {
            Self::All => "all",
            Self::OnlyTrue => "true",
            Self::OnlyFalse => "false",
            Self::SomeArms => "some",
            Self::None => "none",
        }
    }
}

impl BranchCoverage {
    /// Its `data-state` in the HTML report, by which the style sheet colours it.
    pub fn state(self) -> &'static str {
        match self {
            Self::Taken => "taken",
            Self::OnlyFaulting => "faults",
            Self::Untaken => "untaken",
            Self::Infeasible => "infeasible",
        }
    }
}

/// The routine of the function itself, then those of its callees.
pub fn of<'a>(report: &'a Report, function: &FunctionReport) -> Vec<LetteredRoutine<'a>> {
    use BranchCoverage::{Infeasible, OnlyFaulting, Taken, Untaken};
    let uncovered: HashMap<usize, BranchCoverage> = (function.uncovered.iter())
        .map(|branch| match branch.infeasible {
            Some(_) => (branch.step.index(), Infeasible),
            None => (branch.step.index(), if branch.faults { OnlyFaulting } else { Untaken }),
        })
        .collect();
    // A function that was skipped lists no uncovered branches, yet has taken none.
    let searched = function.path_count > 0 || !uncovered.is_empty();
    let unlisted = if searched { Taken } else { Untaken };
    let mut symbols = report.alphabet(function).symbols.into_iter().enumerate();
    let lettered = |&id: &usize| {
        let routine = &report.routines[id];
        let (mut conditions, mut branches) = (Vec::new(), Vec::new());
        for condition in &routine.conditions {
            let (first, mut letter) = (branches.len(), String::new());
            for (index, symbol) in symbols.by_ref().take(condition.branches.len()) {
                let coverage = uncovered.get(&index).copied().unwrap_or(unlisted);
                branches.push(LetteredBranch { name: symbol.name, coverage });
                letter = symbol.label;
            }
            let coverage = ConditionCoverage::of(&branches[first..], condition.is_switch());
            conditions.push(LetteredCondition { letter, coverage });
        }
        LetteredRoutine { id, routine, conditions, branches }
    };
    function.routines.iter().map(lettered).collect()
}
