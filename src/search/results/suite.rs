//! A function's tests: those for its paths, and those that kill further mutants.

use anyhow::{Result, anyhow};
use rustc_hash::FxHashSet;

use super::select::Selection;
use super::test_cases::{Candidate, make_drafts, sort};
use crate::exec::job_state::interrupted;
use crate::exec::target::Target;
use crate::model::report::Test;
use crate::search::mutants::{self, HuntOptions, Stronger};

pub struct Suite {
    /// First one test for each chosen path, then further tests on those paths that kill more mutants.
    pub tests: Vec<Test>,
    /// How many paths have no test, since their results do not repeat.
    pub unrepeatable: usize,
    /// Why the mutants could not be run.
    pub failure: Option<String>,
}

pub fn make(
    target: &Target<'_>,
    selection: &Selection,
    scope: &HuntOptions<'_>,
    jobs: usize,
) -> Result<Suite> {
    let (corpus, settings) = (scope.corpus, &target.settings);
    let pads = settings.keeps_plain_paths(corpus.known.count);
    let candidate = |&path: &usize| Candidate {
        input: &corpus.paths[path].input,
        shrink: path >= corpus.stored,
    };
    let wanted = if pads { &selection.paths[..] } else { &selection.paths[..selection.needed] };
    let most = settings.most_tests();
    let (mut made, unrepeatable) =
        make_drafts(target, &Vec::from_iter(wanted.iter().map(candidate)), most, jobs)?;
    // Kills go to the first test that has them, which should be one that stays.
    let is_for_callees = |nth: usize| !pads && selection.for_callees.contains(&wanted[nth]);
    made.sort_by_key(|&(nth, _)| is_for_callees(nth));
    let (positions, drafts): (Vec<usize>, Vec<_>) = made.into_iter().unzip();

    let stronger = match settings.runs_mutants() && target.build.has_mutants() {
        true if interrupted() => Err(anyhow!("the job was interrupted")),
        true => {
            // The system may end or refuse a worker, as when memory is short. The work gives the same again.
            let strengthen = || mutants::strengthen(target, &drafts, scope);
            strengthen().or_else(|error| {
                log::info!("{}: running the mutants again: {error:#}", target.function.name);
                strengthen()
            })
        }
        false => Ok(Stronger::default()),
    };
    let failure = stronger.as_ref().err().map(|error| format!("{error:#}"));
    let Stronger { changed, further, .. } = stronger.unwrap_or_default();
    let mut tests: Vec<Test> = drafts.into_iter().map(|draft| draft.test).collect();
    changed.into_iter().for_each(|(at, test)| tests[at] = test);
    let own_mutants = target.routines()[0].mutants.len() as u32;
    let guards_itself = |test: &Test| test.kills.first().is_some_and(|&kill| kill < own_mutants);
    for (test, &nth) in tests.iter_mut().zip(&positions) {
        test.for_callees = is_for_callees(nth) && !guards_itself(test);
    }

    // Under `--max-tests`, a test that kills takes the place of one that adds nothing.
    let is_spare = |&at: &usize| positions[at] >= selection.needed && tests[at].kills.is_empty();
    let mut spare: Vec<usize> = (0..tests.len()).filter(is_spare).collect();
    let mut paths: FxHashSet<_> = tests.iter().map(|test| test.path.clone()).collect();
    let mut extra = Vec::new();
    for test in further {
        let test = Test { for_callees: !guards_itself(&test), ..test };
        if paths.contains(&test.path) {
            extra.push(test);
        } else if let Some(at) = (tests.len() < most).then_some(tests.len()).or_else(|| spare.pop())
        {
            paths.insert(test.path.clone());
            tests.splice(
                at..(at + 1).min(tests.len()),
                [Test { for_callees: test.for_callees && !pads, ..test }],
            );
        }
    }
    sort(&mut tests);
    sort(&mut extra);
    tests.extend(extra.into_iter().take(most - tests.len()));
    Ok(Suite { tests, unrepeatable, failure })
}
