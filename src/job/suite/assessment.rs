//! Gives each function its MC/DC and its score, by all the tests of a report that go through it.

use std::collections::{HashMap, HashSet};

use rustc_hash::FxHashMap;

use super::objectives::{ObjectiveReader, Part};
use crate::model::mcdc::{self, Independence, Vector};
use crate::model::mutant::Score;
use crate::model::report::{Coverage, FunctionReport, Report, test_name};
use crate::model::routine::Routine;

/// The names of the first test that makes an evaluation, and of the first among the tests of the function
/// that has the decision.
struct Makers {
    any: String,
    direct: Option<String>,
}

#[derive(Default)]
struct Achieved {
    killed: HashSet<Part>,
    evaluations: HashMap<Part, FxHashMap<Vector, Makers>>,
}

/// A function whose report has no MC/DC or no score, as in an old report, is not given one.
pub fn assess(report: &mut Report) {
    let mut achieved = Achieved::default();
    for function in report.functions.iter().filter(|it| !it.tests.is_empty()) {
        let objectives = ObjectiveReader::new(report, function);
        for (index, test) in function.all_tests().enumerate() {
            achieved.killed.extend(objectives.kills(test));
            for (decision, vector) in objectives.vectors(test) {
                let name = || test_name(&function.name, index);
                let makers = achieved.evaluations.entry(decision).or_default().entry(vector);
                let makers = makers.or_insert_with(|| Makers { any: name(), direct: None });
                if decision.0 == function.routines[0] {
                    makers.direct.get_or_insert_with(name);
                }
            }
        }
    }
    for function in &mut report.functions {
        if let Some(&at) = function.routines.first() {
            score(function, (at, &report.routines[at]), &achieved);
            measure(function, (at, &report.routines[at]), &achieved);
        }
    }
}

fn score(function: &mut FunctionReport, (at, routine): (usize, &Routine), achieved: &Achieved) {
    let Some(score) = &mut function.mutants else { return };
    let alive = routine
        .mutants
        .iter()
        .enumerate()
        .filter(|(nth, _)| !achieved.killed.contains(&(at, *nth)));
    function.survivors = alive.map(|(_, mutant)| mutant.clone()).collect();
    function.survivors.sort_by_key(|mutant| (mutant.line, mutant.column));
    let total = routine.mutants.len();
    *score = Score { killed: total - function.survivors.len(), total };
}

fn measure(function: &mut FunctionReport, (at, routine): (usize, &Routine), achieved: &Achieved) {
    let Some(coverage) = &mut function.mcdc else { return };
    function.independence.clear();
    for (nth, decision) in routine.decisions.iter().enumerate() {
        let mut seen = Vec::from_iter(achieved.evaluations.get(&(at, nth)).into_iter().flatten());
        seen.sort_unstable_by_key(|&(vector, _)| vector);
        let [direct, all] = [true, false].map(|is_direct| {
            let named = seen.iter().filter_map(|&(vector, makers)| {
                Some((vector, if is_direct { makers.direct.as_ref()? } else { &makers.any }))
            });
            let (vectors, names): (Vec<_>, Vec<_>) = named.unzip();
            let pairs = mcdc::pairs(&vectors, decision.operands.len()).into_iter();
            pairs.map(move |pair| Some(pair?.map(|at| names[at].clone())))
        });
        for (operand, (direct, all)) in decision.operands.iter().zip(direct.zip(all)) {
            let it = &routine.conditions[operand.condition];
            let condition = it.text.clone();
            function.independence.push(Independence {
                line: it.line,
                column: it.column,
                condition,
                pair: direct.or(all),
            });
        }
    }
    let covered = function.independence.iter().filter(|it| it.pair.is_some()).count();
    *coverage = Coverage::new(covered, function.independence.len());
}
