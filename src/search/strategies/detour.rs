//! Steers a callee onto its other ways, just before a condition that has an untaken branch.
//!
//! `if (parse(p) < 0)` gives steering no hint, and the branch of `parse` that yields -1 is no news once
//! another call has taken it. Where paths are few, `open` tries that direction anyway.

use std::collections::VecDeque;
use std::ops::Range;

use rustc_hash::FxHashMap;

use crate::input::random::Random;
use crate::search::batch::{BatchResult, Task, TracedInput};
use crate::search::corpus::Corpus;
use crate::search::strategy::{Phase, Strategy};

/// Like the open directions, most detours lead nowhere.
const SHARE: f64 = 0.05;
/// With fewer paths, `open` keeps up with them.
const LEAST_PATHS: usize = 1_000;
/// The callee's last steps, which mostly decide its result.
const LAST_STEPS: usize = 3;
/// A detour is tried from these of the paths that could take it, since one input may rule it out.
const TRIED_AT: [u8; 4] = [1, 4, 16, 64];
/// The tasks for each of those paths. One moves only a few of the numbers of an input.
const TASKS: usize = 4;
/// The steps that one batch looks through, so that the coordinator keeps up with workers.
const MOST_SCANNED: usize = 200_000;

pub struct Detours {
    has_callees: bool,
    /// What a batch did not get to.
    waiting: VecDeque<Task>,
    next_path: usize,
    /// The paths that its own tasks have found. They go first, since one detour may open the next.
    /// They count again in their turn among all paths, which brings such a detour's next try sooner.
    found: Vec<usize>,
    /// How many paths could have taken a detour, by the first branch of the condition and a branch of the callee.
    /// It is the greatest number once a path has taken it.
    chances: FxHashMap<(usize, usize), u8>,
}

impl Strategy for Detours {
    fn name(&self) -> &'static str {
        "detours"
    }

    fn share(&self, corpus: &Corpus<'_>, _: Phase) -> f64 {
        let is_due = self.has_callees
            && corpus.paths.len() >= LEAST_PATHS
            && (self.next_path < corpus.paths.len() || self.waiting.len() + self.found.len() > 0)
            && corpus.frontier().next().is_some();
        if is_due { SHARE } else { 0.0 }
    }

    fn tasks(&mut self, count: usize, corpus: &Corpus<'_>, _: &mut Random) -> Vec<Task> {
        let branches = corpus.problem.branches;
        let mut has_untaken = vec![false; branches.len()];
        corpus.frontier().for_each(|it| has_untaken[branches[it].siblings()].fill(true));
        for path in std::mem::take(&mut self.found) {
            self.scan(&corpus.paths[path], &has_untaken, corpus);
        }
        let mut scanned = 0;
        while let Some(path) = corpus.paths.get(self.next_path)
            && self.waiting.len() < count
            && scanned < MOST_SCANNED
        {
            self.scan(path, &has_untaken, corpus);
            scanned += path.steps.len();
            self.next_path += 1;
        }
        self.waiting.drain(..count.min(self.waiting.len())).collect()
    }

    fn finish(&mut self, mut tasks: Vec<Task>, result: &BatchResult) -> u64 {
        self.waiting.extend(tasks.split_off(result.tasks_begun));
        tasks.len() as u64
    }

    fn note_found(&mut self, paths: Range<usize>) {
        self.found.extend(paths);
    }
}

impl Detours {
    pub fn new(corpus: &Corpus<'_>) -> Detours {
        let problem = corpus.problem;
        let routine = |&branch: &usize| problem.branches[branch].routine;
        let has_callees =
            problem.reachable.first().map(routine) != problem.reachable.last().map(routine);
        let (waiting, found, chances) = Default::default();
        Detours { has_callees, waiting, next_path: 0, found, chances }
    }

    /// `has_untaken` tells of each branch whether its condition has an untaken one.
    fn scan(&mut self, path: &TracedInput, has_untaken: &[bool], corpus: &Corpus<'_>) {
        let (branches, step) = (corpus.problem.branches, |at: usize| usize::from(path.steps[at]));
        for at in (0..path.steps.len()).filter(|&at| has_untaken[step(at)]) {
            let (goal, last) = (&branches[step(at)], at.saturating_sub(LAST_STEPS)..at);
            for before in last.rev().take_while(|&it| branches[step(it)].routine != goal.routine) {
                self.chances.insert((goal.first, step(before)), u8::MAX);
                // A branch that no path takes is left to `cover`.
                let ways = branches[step(before)].siblings();
                for branch in ways.filter(|&it| corpus.features.covers(it)) {
                    let chances = self.chances.entry((goal.first, branch)).or_default();
                    *chances = chances.saturating_add(1);
                    if TRIED_AT.contains(chances) {
                        let (seed, position) = (path.input.clone(), Some(before as u32));
                        let task = Task::Steer { seed, branch: branch as u16, position };
                        self.waiting.extend(std::iter::repeat_n(task, TASKS));
                    }
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use kpath_runtime::outcome::Outcome;

    use crate::model::comparison::Relation::{Equal, Less};
    use crate::search::testing::{Subject, Tracer};

    /// Fails on one triple of numbers.
    fn callee([a, b, c]: [i64; 3], tracer: &mut Tracer<'_>) -> i64 {
        -i64::from(tracer.holds(2, a, 4_321) && tracer.holds(3, b, 8_767) && tracer.holds(4, c, 7))
    }

    /// Checks the result of only its second call, and has too many paths to try them all.
    fn caller() -> Subject {
        let conditions = [Less, Less, Equal, Equal, Equal];
        let mut subject = Subject::new(&[(-1_000_000, 1_000_000); 36], &conditions, |x, tracer| {
            callee([x[0], x[1], x[2]], tracer);
            x[6..].iter().for_each(|&x| _ = tracer.holds(0, x, 0));
            let result = callee([3 * x[3] + 1, 3 * x[4] + 1, x[5] - 99_999], tracer);
            tracer.holds(1, result, 0);
            Outcome::Returned
        });
        subject.branches[4..].iter_mut().for_each(|branch| branch.routine = 1);
        subject
    }

    #[test]
    fn a_callee_is_brought_to_fail_at_the_call_whose_result_is_checked() {
        let mut subject = caller();
        for seed in 1..=3 {
            subject.settings.seed = seed;
            assert_eq!(subject.search(|search| search.corpus.covered()), 10, "seed {seed}");
        }
    }

    #[test]
    fn the_search_does_not_depend_on_which_paths_its_workers_knew() {
        let result = |has_hasty_workers| {
            let mut subject = caller();
            subject.has_hasty_workers = has_hasty_workers;
            subject.search(|search| {
                let inputs = Vec::from_iter(search.corpus.paths.into_iter().map(|it| it.input));
                (search.corpus.runs, inputs)
            })
        };
        assert!(result(false) == result(true));
    }
}
