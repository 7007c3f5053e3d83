//! The work that a function's search may take, unless its settings say.

use super::selection::ChosenFunction;
use super::workload::Workload;
use crate::model::cost::Work;
use crate::search::function::DEFAULT_BUDGET;

/// One more budget for this many conditions: about as many as a few functions have, each with its own budget.
const CONDITIONS_PER_BUDGET: usize = 50;
const MOST_BUDGETS: usize = 30;
/// For a search of what other searches have left. It is small, since invented state gives its branches early.
pub const LEFTOVER: Work = DEFAULT_BUDGET / 4;

/// A public function with state stands for the private ones that are tested through it.
pub fn of(workload: &Workload, chosen: &ChosenFunction) -> Work {
    let operation = workload.sources.apis[chosen.unit].operation(&chosen.name);
    let operation = operation.filter(|it| it.takes() != 0 && chosen.settings.builds_state());
    let project = &workload.sources.project;
    let functions =
        operation.iter().flat_map(|_| project.with_private_callees(chosen.unit, &chosen.name));
    let conditions: usize = functions
        .map(|(unit, at)| project.units[unit].functions[at].conditions.written.len())
        .sum();
    DEFAULT_BUDGET * (1 + MOST_BUDGETS.min(conditions / CONDITIONS_PER_BUDGET) as u64)
}
