//! Puts a function's report together.

use anyhow::Result;
use indexmap::IndexMap;

use super::suite::{self, Suite};
use super::{assumptions, error_runs, findings, infeasible, leaks, select, uncovered};
use crate::exec::target::Target;
use crate::exec::{explain, fault};
use crate::model::cost::Work;
use crate::model::report::{Coverage, Estimate, FunctionReport, Stop};
use crate::model::settings::StrategySet;
use crate::search::batch::Packed;
use crate::search::coordinator::Explored;
use crate::search::corpus::Corpus;
use crate::search::mutants::HuntOptions;

/// A report with what is known of a function before any search.
pub fn blank(target: &Target<'_>) -> FunctionReport {
    let mut report = FunctionReport {
        name: target.function.name.clone(),
        file: target.unit().source.file.clone(),
        line: target.function.line,
        contract: target.plan.contract.clone(),
        notes: target.plan.warnings.clone(),
        stubs: assumptions::stubs(target).cloned().collect(),
        source: target.build.unit,
        signature: Some(target.signature()),
        settings: target.settings.clone(),
        ..FunctionReport::default()
    };
    set_coverage(&mut report, target, |_| false);
    report
}

/// A [`blank`] report with empty MC/DC and mutation scores, for the tests of the whole job to fill in.
pub fn unsearched(target: &Target<'_>) -> FunctionReport {
    let has_mutants = target.build.has_mutants() || target.routines()[0].mutants.is_empty();
    let mutants = (target.settings.runs_mutants() && has_mutants).then(Default::default);
    FunctionReport { mcdc: Some(Coverage::default()), mutants, ..blank(target) }
}

/// `is_taken` is asked with the program's number of a branch.
pub fn set_coverage(
    report: &mut FunctionReport,
    target: &Target<'_>,
    is_taken: impl Fn(usize) -> bool,
) {
    let coverage = |branches: &[usize]| {
        Coverage::new(branches.iter().filter(|&&branch| is_taken(branch)).count(), branches.len())
    };
    let without_callees = target.build.program.branches_of(target.reach.routines[0]).len();
    report.branches = coverage(&target.branches);
    report.own_branches = coverage(&target.branches[..without_callees]);
}

/// `stored` are the inputs of an earlier report. With `hunts`, further inputs are sought to kill mutants.
pub(in crate::search) fn of_search(
    target: &Target<'_>,
    Explored { corpus, stop, notes, seconds }: &mut Explored<'_>,
    (stored, hunts): (&[Packed], bool),
    earlier_work: Work,
    jobs: usize,
) -> Result<FunctionReport> {
    let settings = &target.settings;
    let has_many_paths = settings.max_tests.is_some_and(|most| corpus.known.count > most as u64);
    let richest = if has_many_paths && settings.max_tests != Some(0) {
        select::richest(target, corpus)
    } else {
        Vec::new()
    };
    let selection = select::by_priority(corpus, &richest);
    let admits_new_paths = has_many_paths
        && settings.strategy == StrategySet::Guided
        && matches!(stop, Stop::Budget | Stop::LongestPath);
    let scope = HuntOptions {
        corpus,
        work: earlier_work + corpus.granted_work(),
        stored,
        leads: &[],
        hunts,
        admits_new_paths,
    };
    let Suite { tests, unrepeatable, failure } = suite::make(target, &selection, &scope, jobs)?;
    for test in tests.iter().filter(|_| admits_new_paths) {
        corpus.add_late_path(&Vec::from_iter(
            test.path.0.iter().map(|it| target.branches[it.index()] as u16),
        ));
    }

    let mut report = unsearched(target);
    report.notes.extend(notes.iter().cloned());
    (report.stop, report.runs, report.path_count) = (*stop, corpus.runs, corpus.known.count);
    (report.longest_path, report.progress) = (corpus.features.longest, corpus.progress.clone());
    report.assumptions = Some(assumptions::list(target).into_iter().map(|it| it.words).collect());
    report.timing.search_seconds = *seconds;
    set_coverage(&mut report, target, |branch| corpus.features.covers(branch));
    report.estimate = Estimate::new(corpus.known.seen_once, corpus.uniform_runs).filter(|_| {
        *stop != Stop::Complete && report.path_count > 0 && target.plan.calls.is_none()
    });
    report.set_tests(tests);
    if let Some(failure) = failure {
        report.mutants = None;
        report.notes.push(format!("its mutants could not be run: {failure}"));
    }
    let (needed, others) = selection.paths.split_at(selection.needed);
    let [needed, others] =
        [needed, others].map(|it| it.iter().map(|&path| &corpus.paths[path].input));
    let kept = Vec::from_iter(needed.chain(&corpus.seeds).chain(others));
    let mut faults = corpus.faults.clone();
    faults.extend(leaks::find(target, &kept, earlier_work + corpus.granted_work()));
    report.findings = findings::reproduce_all(target, &faults);
    report.uncovered = uncovered::list(target, corpus)?;
    infeasible::mark(target, corpus, &mut report);
    error_runs::add(target, corpus, &mut report);
    add_notes(corpus, unrepeatable, &mut report);
    Ok(report)
}

fn add_notes(corpus: &Corpus<'_>, unrepeatable: usize, report: &mut FunctionReport) {
    let settings = corpus.problem.settings;
    if let (0, Some(k), Some(least)) = (report.path_count, settings.k, corpus.least_k) {
        report.notes.push(format!("-k {k} leaves no path: every run turned some loop more often; the smallest k that would do is {least}"));
    }
    if unrepeatable > 0 {
        let paths = if unrepeatable == 1 {
            "1 path has".to_owned()
        } else {
            format!("{unrepeatable} paths have")
        };
        report.notes.push(format!("{paths} no test, since the result does not repeat: it depends on uninitialised memory or on an address"));
    }
    // Runs that hang or overflow the stack have their finding, and no higher limit would help them.
    let is_found = |kind| report.findings.iter().any(|finding| finding.kind == kind);
    let mut given_up = IndexMap::<String, u64>::new();
    for (&reason, count) in &corpus.counts.gave_up {
        if !fault::suspicion(reason).is_some_and(is_found) {
            *given_up.entry(explain::give_up(reason, settings.limits_in_force())).or_default() +=
                count;
        }
    }
    for (what, count) in given_up {
        report.notes.push(format!("set aside: {count} of the runs, which {what}"));
    }
    if settings.max_tests.is_none() && (corpus.paths.len() as u64) < report.path_count {
        report.notes.push(format!(
            "only {} paths kept their inputs; --max-memory raises that",
            corpus.paths.len()
        ));
    }
    if report.path_count == 0 && corpus.runs > 0 {
        report.notes.push(format!("no run took a path: {}", corpus.counts));
    }
}
