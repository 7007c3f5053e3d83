//! Relates what a report stores of a function to the current function, which may have other
//! parameters, stubs, lines and conditions.

use std::collections::HashMap;

use anyhow::Result;
use similar::{Algorithm, DiffTag};

use crate::exec::stored::adapted_input;
use crate::exec::target::Target;
use crate::input::walk::Input;
use crate::model::ctype::Variable;
use crate::model::path::{Alphabet, Path, Step};
use crate::model::report::{FunctionReport, Report};
use crate::model::routine::{Direction, Routine};
use crate::model::sequence::Sequence;
use crate::model::stub_calls::{Argument, StubCalls};
use crate::model::value::{Values, with_names};

/// A function of a stored report, mapped to the current one.
pub struct StoredFunction<'a> {
    pub report: &'a FunctionReport,
    /// The current name of each parameter that was renamed, by its stored name.
    renamed: HashMap<String, String>,
    /// The alphabet of the stored paths.
    pub alphabet: Alphabet,
    /// The current step for each stored one whose condition is still there.
    steps: HashMap<Step, Step>,
}

impl<'a> StoredFunction<'a> {
    pub fn new(report: &Report, function: &'a FunctionReport, target: &Target<'_>) -> Self {
        let names = |params: &[Variable]| -> Vec<String> {
            params.iter().map(|param| param.name.clone()).collect()
        };
        let old = function
            .signature
            .as_ref()
            .map(|signature| names(&signature.params))
            .unwrap_or_default();
        let new = names(&target.signature().params);
        let renamed = align(&old, &new)
            .into_iter()
            .filter(|&(from, to)| !new.contains(&old[from]) && !old.contains(&new[to]))
            .map(|(from, to)| (old[from].clone(), new[to].clone()))
            .collect();
        let alphabet = report.alphabet(function);
        let steps = matching_steps(
            &alphabet,
            &target.alphabet,
            &matching_conditions(&report.routines_of(function), &target.routines()),
        );
        StoredFunction { report: function, renamed, alphabet, steps }
    }

    pub fn input(&self, target: &Target<'_>, stored: &Sequence) -> Result<Input> {
        adapted_input(target, &stored.before, self.values(&stored.inputs))
    }

    /// Inputs or outputs, with the current names of the parameters.
    pub fn values(&self, stored: &Values) -> Values {
        with_names(stored.clone(), &self.renamed)
    }

    pub fn rename_arguments(&self, calls: &mut StubCalls) {
        let calls = calls.rounds.iter_mut().flat_map(|round| &mut round.calls);
        for argument in calls.flat_map(|call| &mut call.arguments) {
            if let Argument::Is(value) = argument {
                value.rename(&self.renamed);
            }
        }
    }

    /// Whether two paths take the same branches, whatever letters or lines those have by now.
    pub fn is_same_path(&self, stored: &Path, current: &Path) -> bool {
        stored.0.iter().map(|step| self.steps.get(step)).eq(current.0.iter().map(Some))
    }
}

/// Pairs the positions of equal items, and of those that took each other's place.
fn align<T: Ord + std::hash::Hash>(old: &[T], new: &[T]) -> Vec<(usize, usize)> {
    let changes = similar::capture_diff_slices(Algorithm::Myers, old, new);
    let kept = changes.iter().filter(|op| matches!(op.tag(), DiffTag::Equal | DiffTag::Replace));
    kept.flat_map(|op| op.old_range().zip(op.new_range())).collect()
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct ConditionIndex {
    routine: usize,
    condition: usize,
}

/// The new condition for each old one that is still there, perhaps with another text.
fn matching_conditions(
    old: &[&Routine],
    new: &[&Routine],
) -> HashMap<ConditionIndex, ConditionIndex> {
    let texts = |routine: &Routine| -> Vec<String> {
        routine
            .conditions
            .iter()
            .map(|condition| condition.text.replace(char::is_whitespace, ""))
            .collect()
    };
    let mut matching = HashMap::new();
    let mut unmatched: Vec<usize> = (0..new.len()).collect();
    for (from, routine) in old.iter().enumerate() {
        // A callee that was renamed is known by its conditions.
        let is_renamed = |&to: &usize| {
            old.iter().all(|other| other.name != new[to].name) && texts(new[to]) == texts(routine)
        };
        let by_name = unmatched.iter().position(|&to| new[to].name == routine.name);
        let Some(position) = by_name.or_else(|| unmatched.iter().position(is_renamed)) else {
            continue;
        };
        let to = unmatched.remove(position);
        for (old_condition, new_condition) in align(&texts(routine), &texts(new[to])) {
            matching.insert(
                ConditionIndex { routine: from, condition: old_condition },
                ConditionIndex { routine: to, condition: new_condition },
            );
        }
    }
    matching
}

/// The new step for each old one: the same direction of the matching condition.
fn matching_steps(
    old: &Alphabet,
    new: &Alphabet,
    conditions: &HashMap<ConditionIndex, ConditionIndex>,
) -> HashMap<Step, Step> {
    let new_steps: HashMap<_, _> = steps_by_branch(new).collect();
    let matching = |((condition, direction), step)| {
        Some((step, *new_steps.get(&(*conditions.get(&condition)?, direction))?))
    };
    steps_by_branch(old).filter_map(matching).collect()
}

fn steps_by_branch(
    alphabet: &Alphabet,
) -> impl Iterator<Item = ((ConditionIndex, Direction), Step)> {
    alphabet.steps().map(|(step, symbol)| {
        let condition = ConditionIndex { routine: symbol.routine, condition: symbol.condition };
        ((condition, symbol.direction), step)
    })
}
