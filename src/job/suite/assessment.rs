//! Gives each function its MC/DC and its score, by all the tests of a report that go through it.

use std::collections::{BTreeMap, HashMap, HashSet};

use super::features::{Features, Part};
use crate::model::mcdc::{self, Independence, Vector};
use crate::model::mutant::Score;
use crate::model::report::{Coverage, FunctionReport, Report, test_name};
use crate::model::routine::Routine;

/// The evaluations of one decision, each with the name of the first test that makes it.
type Evaluations = BTreeMap<Vector, String>;

#[derive(Default)]
struct Achieved {
    killed: HashSet<Part>,
    /// By the tests of the decision's own function, and by all.
    own: HashMap<Part, Evaluations>,
    all: HashMap<Part, Evaluations>,
}

/// A function that has no such figure, as in an old report, is given none.
pub fn assess(report: &mut Report) {
    let mut achieved = Achieved::default();
    for function in report.functions.iter().filter(|it| !it.tests.is_empty()) {
        let features = Features::new(report, function);
        for (index, test) in function.all_tests().enumerate() {
            achieved.killed.extend(features.kills(test));
            for (decision, vector) in features.vectors(test) {
                let own = Some(&mut achieved.own).filter(|_| decision.0 == function.routines[0]);
                for seen in own.into_iter().chain([&mut achieved.all]) {
                    let seen = seen.entry(decision).or_default().entry(vector.clone());
                    seen.or_insert_with(|| test_name(&function.name, index));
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
        let [own, all] = [&achieved.own, &achieved.all].map(|seen| {
            let (vectors, names): (Vec<_>, Vec<_>) =
                seen.get(&(at, nth)).into_iter().flatten().unzip();
            let pairs = mcdc::pairs(&vectors, decision.operands.len()).into_iter();
            pairs.map(move |pair| Some(pair?.map(|at| names[at].clone())))
        });
        for (operand, (own, all)) in decision.operands.iter().zip(own.zip(all)) {
            let it = &routine.conditions[operand.condition];
            let condition = it.text.clone();
            function.independence.push(Independence {
                line: it.line,
                column: it.column,
                condition,
                pair: own.or(all),
            });
        }
    }
    let covered = function.independence.iter().filter(|it| it.pair.is_some()).count();
    *coverage = Coverage { covered, total: function.independence.len() };
}
