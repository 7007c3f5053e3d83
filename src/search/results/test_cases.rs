//! Makes tests of inputs: each is shrunk, and its outputs are observed.

use anyhow::Result;

use super::shrink::shrink_on_path;
use crate::exec::machine::Machine;
use crate::exec::observe::observe;
use crate::exec::target::Target;
use crate::exec::worker::sandboxed;
use crate::exec::{job_state, process};
use crate::input::walk::Input;
use crate::model::cost::{MILLISECOND, Work};
use crate::model::report::Test;
use crate::search::mutants::Draft;

/// Shrinking may take this for all of a function's tests, which is less than the search's budget.
const ALL_SHRINK_WORK: Work = 800 * MILLISECOND;
/// The bounds on shrinking one test: at most its share among the default 100 tests, and at least enough for
/// a short array.
const MOST_SHRINK_WORK: Work = ALL_SHRINK_WORK / 100;
const LEAST_SHRINK_WORK: Work = MILLISECOND / 5;
/// A sequence has more to shrink, and each of its runs is longer.
const SEQUENCE_FACTOR: u64 = 2;
/// With more tests than this, it pays to fork a process for each core.
const MANY_TESTS: usize = 400;
/// Where few results repeat, trying every path would take long. So only twice the wanted number of
/// candidates is tried, and so many more.
const SPARE_CANDIDATES: usize = 16;

/// An input whose path no other candidate takes.
#[derive(Clone, Copy)]
pub struct Candidate<'a> {
    pub input: &'a [u64],
    pub shrink: bool,
}

/// From the shortest path to the longest.
pub fn sort(tests: &mut [Test]) {
    tests.sort_by(|a, b| (a.path.0.len(), &a.path).cmp(&(b.path.0.len(), &b.path)));
}

/// The sorted tests of [`make_drafts`].
pub fn make_tests(
    target: &Target<'_>,
    candidates: &[Candidate<'_>],
    most: usize,
    jobs: usize,
) -> Result<(Vec<Test>, usize)> {
    let (drafts, unrepeatable) = make_drafts(target, candidates, most, jobs)?;
    let mut tests: Vec<Test> = drafts.into_iter().map(|(_, draft)| draft.test).collect();
    sort(&mut tests);
    Ok((tests, unrepeatable))
}

/// Tests for the first candidates that make one, up to `most`, each with its candidate's position.
/// Also returns how many candidates did not repeat.
pub(super) fn make_drafts(
    target: &Target<'_>,
    candidates: &[Candidate<'_>],
    most: usize,
    jobs: usize,
) -> Result<(Vec<(usize, Draft)>, usize)> {
    let wanted = most.min(candidates.len());
    let work = (ALL_SHRINK_WORK / wanted.max(1) as u64).clamp(LEAST_SHRINK_WORK, MOST_SHRINK_WORK);
    let work = if target.plan.calls.is_some() { SEQUENCE_FACTOR * work } else { work };
    let (mut tests, mut tried) = (Vec::new(), 0);
    while tests.len() < wanted && tried < candidates.len().min(2 * wanted + SPARE_CANDIDATES) {
        let round = &candidates[tried..candidates.len().min(tried + wanted - tests.len())];
        let processes = if round.len() > MANY_TESTS { job_state::share_of(jobs) } else { 1 };
        let parts: Vec<_> = round.chunks(round.len().div_ceil(processes)).collect();
        let made = match parts[..] {
            [all] => vec![tests_of(target, all, work)],
            _ => process::map(
                parts.len(),
                |_| true,
                |_| (),
                |part| tests_of(target, parts[part], work),
            ),
        };
        let made = made.into_iter().collect::<Result<Vec<_>>>()?.into_iter().flatten();
        tests.extend((tried..).zip(made).filter_map(|(nth, draft)| Some((nth, draft?))));
        tried += round.len();
    }
    let unrepeatable = tried - tests.len();
    Ok((tests, unrepeatable))
}

/// If the process dies, the candidates are tried in halves, so that only the one to blame is lost.
fn tests_of(
    target: &Target<'_>,
    candidates: &[Candidate<'_>],
    work: Work,
) -> Result<Vec<Option<Draft>>> {
    let all = sandboxed(target, |machine| {
        candidates.iter().map(|&candidate| test_of(machine, candidate, work)).collect()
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

fn test_of(machine: &mut Machine<'_>, candidate: Candidate<'_>, work: Work) -> Option<Draft> {
    let plan = &machine.target.plan;
    let input = Input::unpacked(plan, candidate.input);
    let small = candidate.shrink.then(|| shrink_on_path(machine, plan, input.clone(), work));
    small.iter().chain([&input]).find_map(|input| {
        let test = observe(machine, input).ok()?;
        Some(Draft { input: input.packed(), test, is_stored: !candidate.shrink })
    })
}
