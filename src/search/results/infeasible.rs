//! Which untaken branches are proved infeasible, and which lie at most beyond a limit.

use std::collections::BTreeSet;

use super::assumptions;
use crate::exec::target::Target;
use crate::input::assumption::{Assumption, AssumptionKind};
use crate::model::report::{FunctionReport, Stop};
use crate::model::uncovered::{Conflict, Infeasible};
use crate::search::corpus::Corpus;
use crate::search::proof;
use crate::symbolic::refutation::Refutation;

pub(super) fn mark(target: &Target<'_>, corpus: &Corpus<'_>, report: &mut FunctionReport) {
    // The solver rounds to nearest, whatever the code has set.
    if !target.settings.uses_solver() || target.reach.uses_float_environment {
        return;
    }
    // Running every input is not enough: it shows nothing of unset memory, or of volatile variables.
    let is_exhausted = report.stop == Stop::Complete && proof::against_solver(corpus).is_none();
    let assumed = assumptions::list(target);
    let flags = BTreeSet::from_iter(assumed.iter().filter_map(Assumption::flag));
    let is_unlimited = assumed.iter().all(|it| it.kind == AssumptionKind::Precondition);
    let routine_of = |branch: usize| corpus.problem.branches[branch].routine;
    let taken = target.branches.iter().copied().filter(|&it| corpus.features.covers(it));
    let entered = BTreeSet::from_iter(taken.map(routine_of));
    for branch in report.uncovered.iter_mut().filter(|branch| !branch.faults) {
        let number = target.branches[branch.step.index()];
        let refutation = corpus.solved.refutations.get(&number);
        // That a function is never called, as one in a table may be, says nothing of its branches.
        let is_exhausted = is_exhausted && entered.contains(&routine_of(number));
        if refutation.is_some_and(|it| it.is_local) || (is_exhausted && is_unlimited) {
            branch.infeasible = Some(refutation.map(|it| in_words(target, it)).unwrap_or_default());
        } else if is_exhausted {
            branch.needs = flags.iter().map(|&flag| flag.to_owned()).collect();
        }
    }
    report.solved_branches = corpus.solved.branches;
    report.count_infeasible();
}

fn in_words(target: &Target<'_>, refutation: &Refutation) -> Infeasible {
    let routines = target.routines();
    let steps = refutation.conflicts.iter().filter_map(|&branch| target.steps[usize::from(branch)]);
    let conflicts = steps.map(|step| {
        let symbol = &target.alphabet[step];
        let condition = &routines[symbol.routine].conditions[symbol.condition];
        Conflict {
            line: condition.line,
            condition: condition.text.clone(),
            direction: symbol.direction,
        }
    });
    Infeasible {
        conflicts: conflicts.collect(),
        by_contract: refutation.by_contract,
        for_any_call: refutation.is_local,
    }
}
