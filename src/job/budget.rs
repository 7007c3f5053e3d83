//! The work that a function's search may take, unless its settings say.

use std::collections::HashSet;

use super::selection::ChosenFunction;
use super::workload::Workload;
use crate::frontend::project::Project;
use crate::frontend::unit::Function;
use crate::model::cost::Work;
use crate::search::function::DEFAULT_BUDGET;

/// One more budget for this many conditions: about as many as a few functions have, each with its own budget.
const CONDITIONS_PER_BUDGET: usize = 50;
const MOST_BUDGETS: usize = 30;
/// With so many conditions, a function between two objects is no mere wrapper. It brings its public callees into states that
/// their own sequences seldom reach, as a dumper does an emitter, and gets this fraction of their budgets too.
const CONDITIONS_OF_AN_INTERMEDIARY: usize = 25;
const CALLEES_FRACTION: usize = 2;
/// For a search of what other searches have left. It is small, since invented state gives its branches early.
pub const LEFTOVER: Work = DEFAULT_BUDGET / 4;

/// A public function with state stands for the private ones that are tested through it.
pub fn of(workload: &Workload, chosen: &ChosenFunction) -> Work {
    let (own, is_intermediary) = own_functions(workload, chosen);
    let mut count = conditions(&own);
    if is_intermediary {
        let callees = further_callees(&workload.sources.project, chosen.unit, own);
        count += conditions(&callees) / CALLEES_FRACTION;
    }
    DEFAULT_BUDGET * (1 + MOST_BUDGETS.min(count / CONDITIONS_PER_BUDGET) as u64)
}

/// See [`CONDITIONS_OF_AN_INTERMEDIARY`].
pub fn is_intermediary(workload: &Workload, chosen: &ChosenFunction) -> bool {
    own_functions(workload, chosen).1
}

/// A function with state and its private callees, and whether it is an intermediary.
fn own_functions<'a>(workload: &'a Workload, chosen: &ChosenFunction) -> (Vec<&'a Function>, bool) {
    let operation = workload.sources.apis[chosen.unit].operation(&chosen.name);
    let operation = operation.filter(|it| it.takes() != 0 && chosen.settings.builds_state());
    let project = &workload.sources.project;
    let origins =
        operation.iter().flat_map(|_| project.with_private_callees(chosen.unit, &chosen.name));
    let own = Vec::from_iter(origins.map(|(unit, at)| &project.units[unit].functions[at]));
    let is_intermediary = conditions(&own) >= CONDITIONS_OF_AN_INTERMEDIARY
        && operation.is_some_and(|it| it.handles.len() > 1);
    (own, is_intermediary)
}

fn conditions(functions: &[&Function]) -> usize {
    functions.iter().map(|function| function.conditions.written.len()).sum()
}

/// All that some functions call, directly or not, without themselves.
fn further_callees<'a>(
    project: &'a Project,
    unit: usize,
    mut all: Vec<&'a Function>,
) -> Vec<&'a Function> {
    let (given, mut next) = (all.len(), 0);
    let mut seen: HashSet<&String> = all.iter().map(|function| &function.name).collect();
    while let Some(&caller) = all.get(next) {
        let calls = caller.usage.calls.iter().filter(|call| seen.insert(&call.callee));
        all.extend(calls.filter_map(|call| project.callee_or_static(unit, &call.callee)));
        next += 1;
    }
    all.split_off(given)
}
