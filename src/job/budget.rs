//! The work that a function's search may take, unless its settings say.

use std::collections::HashSet;

use super::selection::ChosenFunction;
use super::workload::Workload;
use crate::frontend::project::Project;
use crate::frontend::unit::{Function, Visibility};
use crate::model::cost::Work;
use crate::search::function::DEFAULT_BUDGET;

/// About those of a few functions, which would each have had a budget.
const CONDITIONS_PER_BUDGET: usize = 50;
const MOST_BUDGETS: usize = 30;
/// For what other searches have left. Invented state gives its branches early.
pub const LEFTOVER: Work = DEFAULT_BUDGET / 4;

/// A public function with state stands for the private ones that are tested through it.
pub fn of(workload: &Workload, chosen: &ChosenFunction) -> Work {
    let operation = workload.sources.apis[chosen.unit].operation(&chosen.name);
    let operation = operation.filter(|it| it.takes() != 0 && chosen.settings.builds_state());
    let conditions =
        operation.map_or(0, |it| conditions(&workload.sources.project, chosen.unit, &it.function));
    DEFAULT_BUDGET * (1 + MOST_BUDGETS.min(conditions / CONDITIONS_PER_BUDGET) as u64)
}

/// Its own and those of its private callees. What a public callee comes to has its own search.
fn conditions(project: &Project, unit: usize, function: &Function) -> usize {
    let neighbours = &project.units[unit].functions;
    let calls = neighbours.iter().flat_map(|it| &it.usage.calls);
    let called: HashSet<_> = calls.map(|call| &call.callee).collect();
    let (mut own, mut next) = (vec![function], 0);
    while let Some(caller) = own.get(next).map(|it| &it.usage) {
        let named = caller.calls.iter().filter_map(|it| project.callee_or_static(unit, &it.callee));
        // A static function that is never called by name must be called through a pointer.
        let is_pointed_to = |it: &&Function| {
            !caller.indirect_calls.is_empty() && !it.external && !called.contains(&it.name)
        };
        for callee in named.chain(neighbours.iter().filter(is_pointed_to)) {
            let is_new = own.iter().all(|known| !std::ptr::eq(*known, callee));
            own.extend((is_new && callee.visibility == Visibility::Private).then_some(callee));
        }
        next += 1;
    }
    own.iter().map(|function| function.conditions.written.len()).sum()
}
