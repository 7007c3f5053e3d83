//! Turns a finished search into a function's report.

use anyhow::Result;

use super::corpus::Corpus;
use super::{findings, select, uncovered};
use crate::exec::machine::{Ending, Machine};
use crate::exec::observe::observe;
use crate::exec::process;
use crate::exec::shared::{self, interrupted};
use crate::exec::target::Target;
use crate::input::shrink::shrink;
use crate::input::walk::Input;
use crate::model::report::{Coverage, Estimate, FindingKind, FunctionReport, Stop, Test};

/// The work that shrinking may take for one test, and for all of a function's together.
const SHRINK_WORK: u64 = 8_000_000;
const ALL_SHRINK_WORK: u64 = 800_000_000;
/// With more tests than this, all cores make them.
const MANY_TESTS: usize = 400;

/// An input that takes a path of its own.
#[derive(Clone, Copy)]
pub struct Candidate<'a> {
    pub input: &'a [u64],
    pub shrink: bool,
}

/// A report with what is known of a function before any search.
pub fn blank_report(target: &Target<'_>) -> FunctionReport {
    let own = target.build.program.branches_of(target.reach.routines[0]).len();
    FunctionReport {
        name: target.function.name.clone(),
        file: target.unit().source.file.clone(),
        line: target.function.line,
        branches: Coverage { covered: 0, total: target.branches.len() },
        own_branches: Coverage { covered: 0, total: own },
        contract: target.plan.contract.clone(),
        notes: target.plan.warnings.clone(),
        source: target.build.unit,
        signature: Some(target.signature()),
        settings: target.settings.clone(),
        ..FunctionReport::default()
    }
}

pub(super) fn report(
    corpus: &Corpus<'_>,
    stop: Stop,
    notes: Vec<String>,
    jobs: usize,
) -> Result<FunctionReport> {
    let target = corpus.target;
    let mut report = blank_report(target);
    report.notes.extend(notes);
    (report.stop, report.runs, report.path_count) = (stop, corpus.now.runs, corpus.known.count);
    (report.longest_path, report.progress) = (corpus.features.longest, corpus.progress.clone());
    for coverage in [&mut report.branches, &mut report.own_branches] {
        coverage.covered = target.branches[..coverage.total]
            .iter()
            .filter(|&&branch| corpus.features.covers(branch))
            .count();
    }
    // With no path seen just once, all that is known is that the chance is below one in so many draws.
    report.estimate = (stop != Stop::Complete && corpus.uniform_runs > 0).then(|| Estimate {
        new_path_chance: corpus.known.seen_once.max(1) as f64 / corpus.uniform_runs as f64,
        uniform_runs: corpus.uniform_runs,
        seen_once: corpus.known.seen_once,
    });
    let candidate =
        |path: usize| Candidate { input: &corpus.paths[path].input, shrink: path >= corpus.stored };
    let candidates: Vec<_> = select::by_priority(corpus).into_iter().map(candidate).collect();
    let (tests, unrepeatable) = make_tests(target, &candidates, jobs)?;
    report.tests = tests;
    report.findings = findings::confirm_all(target, &corpus.troubles);
    report.uncovered = uncovered::list(corpus)?;
    add_notes(corpus, unrepeatable, &mut report);
    Ok(report)
}

fn add_notes(corpus: &Corpus<'_>, unrepeatable: usize, report: &mut FunctionReport) {
    let settings = &corpus.target.settings;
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
    let found = |kind| report.findings.iter().any(|finding| finding.kind == kind);
    let explained = [
        ("--max-steps", found(FindingKind::Timeout)),
        ("--max-recursion", found(FindingKind::StackOverflow)),
    ];
    for (what, count) in corpus
        .set_aside
        .iter()
        .filter(|(what, _)| !explained.iter().any(|(flag, found)| *found && what.contains(flag)))
    {
        report.notes.push(format!("set aside: {count} of the runs, which {what}"));
    }
    if settings.max_tests.is_none() && (corpus.paths.len() as u64) < report.path_count {
        report.notes.push(format!(
            "only {} paths kept their inputs; --max-memory raises that",
            corpus.paths.len()
        ));
    }
}

/// Tests for the first candidates that make one, up to `--max-tests`, from the shortest path to the
/// longest. Also returns how many candidates did not repeat.
pub fn make_tests(
    target: &Target<'_>,
    candidates: &[Candidate<'_>],
    jobs: usize,
) -> Result<(Vec<Test>, usize)> {
    let wanted = target.settings.max_tests.unwrap_or(usize::MAX).min(candidates.len());
    let work = (ALL_SHRINK_WORK / wanted.max(1) as u64).clamp(SHRINK_WORK / 40, SHRINK_WORK);
    let (mut tests, mut tried) = (Vec::new(), 0);
    while tests.len() < wanted && tried < candidates.len().min(2 * wanted + 16) {
        let round = &candidates[tried..candidates.len().min(tried + wanted - tests.len())];
        let parts =
            if round.len() > MANY_TESTS { (jobs / shared::searches().max(1)).max(1) } else { 1 };
        let parts: Vec<_> = round.chunks(round.len().div_ceil(parts)).collect();
        let made = match parts[..] {
            [all] => vec![tests_of(target, all, work)],
            _ => process::map(
                parts.len(),
                |_| true,
                |_| (),
                |part| tests_of(target, parts[part], work),
            ),
        };
        for part in made {
            tests.extend(part?);
        }
        tried += round.len();
    }
    tests.sort_by_cached_key(|test| {
        (test.path.split(' ').count(), target.alphabet.read(&test.path))
    });
    let unrepeatable = tried - tests.len();
    Ok((tests, unrepeatable))
}

/// If the process dies, the candidates are tried in halves, so that only the one to blame is lost.
fn tests_of(target: &Target<'_>, candidates: &[Candidate<'_>], work: u64) -> Result<Vec<Test>> {
    let all = target.sandboxed(|machine| {
        candidates.iter().filter_map(|&c| test_of(machine, c, work)).collect()
    });
    match (all, candidates) {
        (Err(_), [_, _, ..]) => {
            let (front, back) = candidates.split_at(candidates.len() / 2);
            Ok([tests_of(target, front, work)?, tests_of(target, back, work)?].concat())
        }
        (Err(_), &[only]) if only.shrink => {
            tests_of(target, &[Candidate { shrink: false, ..only }], work)
        }
        (all, _) => all,
    }
}

fn test_of(machine: &mut Machine<'_>, candidate: Candidate<'_>, work: u64) -> Option<Test> {
    let plan = &machine.target.plan;
    let mut input = Input::new(plan);
    input.unpack(plan, candidate.input);
    if !candidate.shrink {
        return observe(machine, &input).ok();
    }
    let exits = matches!(machine.run(&input), Ending::Exited(_));
    let steps = machine.steps().to_vec();
    let small = shrink_while(machine, input.clone(), work, |machine, ending| {
        matches!((ending, exits), (Ending::Returned, false) | (Ending::Exited(_), true))
            && machine.steps() == steps
    });
    observe(machine, &small).or_else(|_| observe(machine, &input)).ok()
}

/// Shrinks an input for as long as its runs are `same`, and `work` lasts.
pub(super) fn shrink_while(
    machine: &mut Machine<'_>,
    input: Input,
    work: u64,
    same: impl Fn(&Machine<'_>, Ending) -> bool,
) -> Input {
    let plan = &machine.target.plan;
    let mut left = if interrupted() { work / 16 } else { work };
    shrink(plan, input, &mut |trial| {
        let ending = machine.run(trial);
        left = left.checked_sub(
            super::explorer::cost_of_ending(machine, ending)
                + machine.work()
                + 100
                + plan.slots.len() as u64 / 4,
        )?;
        Some(same(machine, ending))
    })
}
