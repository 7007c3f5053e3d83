//! Tries to reach the unconfirmed findings of private functions from public ones. A caller is searched
//! again, from its tests that come nearest, with the values that caused the fault.

use std::collections::{BTreeMap, HashSet};

use anyhow::Result;

use super::budget::LEFTOVER;
use super::parallel::{self, Mutants};
use super::report_builder::FunctionResult;
use super::workload::Workload;
use crate::exec::build::Build;
use crate::exec::stored::input_of;
use crate::exec::target::Sizing;
use crate::frontend::unit::Visibility;
use crate::model::path::{Alphabet, Step};
use crate::model::report::{Finding, FindingKind, FunctionReport, Test};
use crate::model::settings::Settings;
use crate::search::function::{self, Searched};
use crate::search::revision;

/// Of the callers that come to a fault's place, those with the shortest way there.
const CALLERS_PER_FINDING: usize = 2;

/// An unconfirmed finding, and a caller's test that comes to its last condition.
type Lead<'a> = (&'a Finding, &'a Test);

/// `results` are those of the workload's functions from the `first` on.
pub fn attempt(workload: &Workload, first: usize, results: &mut [FunctionResult]) {
    let leads = leads(workload, first, results);
    let callers: Vec<usize> = leads.keys().map(|at| first + at).collect();
    let found = parallel::map_functions(workload, &callers, Mutants::Left, |build, index| {
        search_again(build, &results[index - first].report, &leads[&(index - first)], workload.jobs)
    });
    for (index, found) in callers.into_iter().zip(found) {
        let findings = &mut results[index - first].report.findings;
        for finding in found.unwrap_or_default() {
            match findings.iter_mut().find(|known| place(known) == place(&finding)) {
                Some(known) if known.confirmed => {}
                Some(known) => *known = finding,
                None => findings.push(finding),
            }
        }
    }
}

fn place(finding: &Finding) -> (&str, u32, FindingKind) {
    (&finding.file, finding.line, finding.kind)
}

/// By the position of the caller among the results.
fn leads<'a>(
    workload: &Workload,
    first: usize,
    results: &'a [FunctionResult],
) -> BTreeMap<usize, Vec<Lead<'a>>> {
    let is_public = |&at: &usize| {
        let chosen = &workload.functions[first + at];
        let function = workload.sources.project.units[chosen.unit].function(&chosen.name);
        function.is_some_and(|function| function.visibility != Visibility::Private)
    };
    let searched = (0..results.len()).filter(|&at| results[at].report.settings.builds_state());
    let (public, private): (Vec<_>, Vec<_>) = searched.partition(is_public);
    let alphabets: Vec<_> = (results.iter())
        .map(|it| Alphabet::new(&Vec::from_iter(&it.routines), it.report.settings.notation))
        .collect();
    let all = results.iter().flat_map(|result| &result.report.findings);
    let mut settled: HashSet<_> = all.filter(|finding| finding.confirmed).map(place).collect();
    let mut leads = BTreeMap::<usize, Vec<Lead>>::new();
    for at in private {
        for finding in results[at].report.findings.iter().filter(|it| settled.insert(place(it))) {
            let last = finding.path.0.last().map(|&step| &alphabets[at][step]);
            let routine = &results[at].routines[last.map_or(0, |symbol| symbol.routine)];
            let nearest = |&caller: &usize| {
                let (result, alphabet) = (&results[caller], &alphabets[caller]);
                let position = result.routines.iter().position(|it| it == routine)?;
                let is_there = |&step: &Step| {
                    let symbol = &alphabet[step];
                    symbol.routine == position
                        && last.is_none_or(|last| last.condition == symbol.condition)
                };
                let comes_by = |test: &&Test| last.is_none() || test.path.0.iter().any(is_there);
                Some((caller, result.report.tests.iter().find(comes_by)?))
            };
            let mut callers: Vec<_> = public.iter().filter_map(nearest).collect();
            callers.sort_by_key(|(_, test)| test.path.0.len());
            for (caller, test) in callers.into_iter().take(CALLERS_PER_FINDING) {
                leads.entry(caller).or_default().push((finding, test));
            }
        }
    }
    leads
}

/// The confirmed findings of a short search.
fn search_again(
    build: &Build<'_>,
    caller: &FunctionReport,
    leads: &[Lead<'_>],
    jobs: usize,
) -> Result<Vec<Finding>> {
    log::info!("{}: trying to reach {} findings of its callees", caller.name, leads.len());
    let settings =
        Settings { max_tests: Some(0), max_tests_given: true, ..caller.settings.clone() };
    let Ok(mut target) = revision::target(build, &caller.name, &settings, Sizing::default()) else {
        return Ok(Vec::new());
    };
    let values = leads.iter().flat_map(|(finding, _)| finding.sequence.inputs.values());
    values.for_each(|value| target.examples.add(value));
    let sequences = leads.iter().map(|(_, test)| &test.sequence);
    let inputs = sequences.filter_map(|it| input_of(&target, &it.before, it.inputs.clone()).ok());
    let stored: Vec<_> = inputs.filter(|input| input.meets(&target.plan)).collect();
    let options = function::Options { stored: &stored, ..function::Options::plain(jobs, LEFTOVER) };
    Ok(match function::search(&target, &options)? {
        Searched::Report { report, .. } => {
            report.findings.into_iter().filter(|finding| finding.confirmed).collect()
        }
        Searched::NoInput(_) => Vec::new(),
    })
}
