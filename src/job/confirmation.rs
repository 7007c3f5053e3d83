//! Tries to reach the unconfirmed findings of private functions from public ones. A caller is searched
//! again, from its tests that come nearest, with the values that caused the fault. A function that has
//! faulted while it built the state for another is searched again too, from those calls.

use std::collections::{BTreeMap, HashMap, HashSet};

use anyhow::Result;

use super::budget::LEFTOVER;
use super::cache::{Cache, Stage};
use super::report_builder::FunctionResult;
use super::workload::Workload;
use crate::exec::build::Build;
use crate::exec::stored::adapted_input;
use crate::exec::target::Sizing;
use crate::frontend::unit::Visibility;
use crate::model::cost::Work;
use crate::model::path::{Alphabet, Step};
use crate::model::report::{Finding, FindingKind, FunctionReport, Test};
use crate::model::sequence::Sequence;
use crate::model::settings::Settings;
use crate::search::function::{self, Searched};
use crate::search::results::referrals::Referral;
use crate::search::revision;

/// How many callers are searched again for a finding: those with the shortest tests that reach its place.
const CALLERS_PER_FINDING: usize = 2;

/// How many sequences that fault in one function at one place are tried. Further ones are seldom more real.
const REFERRALS_PER_PLACE: usize = 12;
/// The budget of a search from referrals alone. It is small, since their sequences need only be run.
const REFERRAL_WORK: Work = LEFTOVER / 10;

/// Where a function's search should start again.
struct Restart<'a> {
    sequence: &'a Sequence,
    /// The fault of a callee, whose last condition the sequence comes to.
    finding: Option<&'a Finding>,
}

/// `results` are those of the workload's functions from the `first` on.
pub fn attempt(workload: &Workload, cache: &Cache, first: usize, results: &mut [FunctionResult]) {
    let restarts = restarts(workload, first, results);
    let callers: Vec<usize> = restarts.keys().map(|at| first + at).collect();
    let given = |index: usize| {
        let starts = restarts[&(index - first)].iter();
        let starts = starts.map(|it| (it.sequence, it.finding.map(|it| &it.sequence.inputs)));
        (&results[index - first].report.settings, Vec::from_iter(starts))
    };
    let found =
        cache.map_functions(workload, (&callers, Stage::Confirmation), given, |build, index| {
            let (caller, restarts) = (&results[index - first].report, &restarts[&(index - first)]);
            let findings = search_again(build, caller, restarts, workload.jobs)?;
            let report =
                FunctionReport { name: caller.name.clone(), findings, ..FunctionReport::default() };
            Ok(FunctionResult { report, ..FunctionResult::default() })
        });
    for (index, found) in callers.into_iter().zip(found) {
        let findings = &mut results[index - first].report.findings;
        for finding in found.unwrap_or_default().report.findings {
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

/// Where each function's search should start again, by the function's position among the results.
fn restarts<'a>(
    workload: &Workload,
    first: usize,
    results: &'a [FunctionResult],
) -> BTreeMap<usize, Vec<Restart<'a>>> {
    let is_public = |&at: &usize| {
        let chosen = &workload.functions[first + at];
        let function = workload.sources.project.units[chosen.unit].function(&chosen.name);
        function.is_some_and(|function| function.visibility != Visibility::Private)
    };
    let searched = (0..results.len()).filter(|&at| results[at].report.settings.builds_state());
    let (public, private): (Vec<_>, Vec<_>) = searched.partition(is_public);
    let alphabets: Vec<_> = (results.iter())
        .map(|it| Alphabet::new(&it.routines(), it.report.settings.notation))
        .collect();
    let all = results.iter().flat_map(|result| &result.report.findings);
    let mut settled: HashSet<_> = all.filter(|finding| finding.confirmed).map(place).collect();
    let mut restarts = BTreeMap::<usize, Vec<Restart>>::new();
    let confirmed: HashSet<_> = settled.iter().map(|&(file, line, _)| (file, line)).collect();
    // A function that has met the fault itself has had its chance to confirm it.
    let is_open = |&&at: &&usize, file: &str, line| {
        let report = &results[at].report;
        report.reason.is_none()
            && report.findings.iter().all(|it| (&*it.file, it.line) != (file, line))
    };
    let mut counts = HashMap::<_, usize>::new();
    for Referral { function, sequence, file, line } in results.iter().flat_map(|it| &it.referrals) {
        let count = counts.entry((function, file, line)).or_default();
        *count += 1;
        let is_new = *count <= REFERRALS_PER_PLACE && !confirmed.contains(&(file, *line));
        let named = public.iter().find(|&&at| results[at].report.name == *function);
        if let Some(&at) = named.filter(|at| is_new && is_open(at, file, *line)) {
            restarts.entry(at).or_default().push(Restart { sequence, finding: None });
        }
    }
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
                restarts
                    .entry(caller)
                    .or_default()
                    .push(Restart { sequence: &test.sequence, finding: Some(finding) });
            }
        }
    }
    restarts
}

/// The confirmed findings of a short search.
fn search_again(
    build: &Build<'_>,
    caller: &FunctionReport,
    restarts: &[Restart<'_>],
    jobs: usize,
) -> Result<Vec<Finding>> {
    log::info!("{}: trying to confirm findings, from {} sequences", caller.name, restarts.len());
    let settings =
        Settings { max_tests: Some(0), max_tests_given: true, ..caller.settings.clone() };
    let Ok(mut target) = revision::target(build, &caller.name, &settings, Sizing::default()) else {
        return Ok(Vec::new());
    };
    let values =
        restarts.iter().flat_map(|it| it.finding).flat_map(|it| it.sequence.inputs.values());
    values.for_each(|value| target.examples.add(value));
    let inputs = restarts.iter().filter_map(|Restart { sequence, .. }| {
        adapted_input(&target, &sequence.before, sequence.inputs.clone()).ok()
    });
    let stored: Vec<_> = inputs.filter(|input| input.meets(&target.plan)).collect();
    let budget =
        if restarts.iter().any(|it| it.finding.is_some()) { LEFTOVER } else { REFERRAL_WORK };
    let options = function::Options { stored: &stored, ..function::Options::plain(jobs, budget) };
    Ok(match function::search(&target, &options)? {
        Searched::Report { report, .. } => {
            report.findings.into_iter().filter(|finding| finding.confirmed).collect()
        }
        Searched::NoInput(_) => Vec::new(),
    })
}
