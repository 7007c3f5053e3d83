//! What is decided on the tests of a whole job together: which are spare, and what the rest achieve.

mod assessment;
mod objectives;

use std::collections::HashSet;

pub use self::assessment::assess;
use self::objectives::{Objective, ObjectiveReader};
use super::callers;
use crate::model::cover;
use crate::model::report::{FunctionReport, Report};
use crate::model::settings::Criterion;

/// The report must be that of a whole job. Its figures are out of date until it is [`assess`]ed.
pub fn settle(report: &mut Report) {
    for at in 0..report.functions.len() {
        if let Some(kept) = fewest(report, &report.functions[at]) {
            report.functions[at].retain_tests(|nth, _| kept.contains(&nth));
        }
    }
    drop_spare_tests(report);
    callers::credit(report);
}

/// The positions of the tests that meet a function's `--criterion`, if it has one.
fn fewest(report: &Report, function: &FunctionReport) -> Option<Vec<usize>> {
    let criterion = function.settings.criterion;
    (!criterion.is_paths() && !function.tests.is_empty()).then_some(())?;
    let objectives = ObjectiveReader::new(report, function);
    let needed = objectives.needed_vectors(function.all_tests());
    let counts = |objective: &Objective| match objective {
        Objective::Branch(..) => criterion != Criterion::Mutants,
        Objective::Vector(_) => criterion == Criterion::Mcdc && needed.contains(objective),
        Objective::Kill(..) => criterion == Criterion::Mutants,
    };
    // Of two tests that meet as much of the criterion, the one that kills more mutants is preferred.
    let mut tests: Vec<_> = function.all_tests().enumerate().collect();
    tests.sort_by_key(|(_, test)| std::cmp::Reverse(test.kills.len()));
    let sets =
        tests.iter().map(|(_, test)| objectives.of(test).into_iter().filter(counts).collect());
    let chosen = cover::fewest(&Vec::from_iter(sets));
    Some(if chosen.is_empty() {
        vec![tests[0].0]
    } else {
        chosen.into_iter().map(|at| tests[at].0).collect()
    })
}

/// Drops each test that is there only for its function's callees, where other tests do as much for them.
/// A test on invented state never makes another spare, nor does a private test make a public one spare.
fn drop_spare_tests(report: &mut Report) {
    let is_candidate =
        |it: &FunctionReport| it.through.is_none() && it.settings.criterion.is_paths();
    if !report.functions.iter().flat_map(FunctionReport::all_tests).any(|test| test.for_callees) {
        return;
    }
    let (mut by_any, mut by_public, mut optional) = (HashSet::new(), HashSet::new(), Vec::new());
    for (at, function) in report.functions.iter().enumerate().filter(|(_, it)| it.through.is_none())
    {
        let objectives = ObjectiveReader::new(report, function);
        let needed = objectives.needed_vectors(function.all_tests());
        for (nth, test) in function.all_tests().enumerate() {
            let mut set = objectives.of(test);
            if test.for_callees && is_candidate(function) {
                set.retain(|it| !matches!(it, Objective::Vector(_)) || needed.contains(it));
                optional.push(((at, nth), test.sequence.public, set));
            } else {
                by_public.extend(set.iter().copied().filter(|_| test.sequence.public));
                by_any.extend(set);
            }
        }
    }
    let mut spare = HashSet::new();
    for (is_public, mut have) in [(true, by_public), (false, HashSet::new())] {
        have.extend(by_any.iter().filter(|_| !is_public));
        let tests: Vec<_> = optional.iter().filter(|(_, public, _)| *public == is_public).collect();
        let new = tests
            .iter()
            .map(|(.., set)| set.iter().copied().filter(|it| !have.contains(it)).collect());
        let kept = cover::fewest(&Vec::from_iter(new));
        by_any.extend(kept.iter().flat_map(|&at| &tests[at].2));
        spare.extend(
            (0..tests.len()).filter(|at| kept.binary_search(at).is_err()).map(|at| tests[at].0),
        );
    }
    for (at, function) in report.functions.iter_mut().enumerate() {
        let before = function.tested_branches() + function.left_to_others.unwrap_or(0);
        function.retain_tests(|nth, _| !spare.contains(&(at, nth)));
        function.left_to_others = Some(before - function.tested_branches()).filter(|&it| it > 0);
    }
}
