//! Only the last call of a sequence has a path. Where an earlier call of the same function took a branch
//! that no path takes, this ends the sequence there.

use std::collections::BTreeSet;

use kpath_runtime::trace::Watch;

use crate::input::call_list::end_at;
use crate::input::random::Random;
use crate::model::cost;
use crate::search::batch::{BatchResult, Task};
use crate::search::corpus::Corpus;
use crate::search::executor::Executor;
use crate::search::runner::Runner;
use crate::search::strategy::{Phase, Strategy};

/// Each seed is looked at once, which takes a few runs, so it may as well be soon.
const SHARE: f64 = 1.0;

#[derive(Default)]
pub struct Shorten {
    next_seed: usize,
    /// The tasks that a batch had no room for.
    postponed: Vec<Task>,
}

impl Strategy for Shorten {
    fn name(&self) -> &'static str {
        "shorten"
    }

    fn share(&self, corpus: &Corpus<'_>, _: Phase) -> f64 {
        let mut operations = corpus.problem.plan.calls.iter().flat_map(|calls| &calls.operations);
        let has_seeds = self.next_seed < corpus.seeds.len() || !self.postponed.is_empty();
        let has_work = has_seeds && operations.any(|it| it.is_tested);
        if has_work { SHARE } else { 0.0 }
    }

    fn tasks(&mut self, count: usize, corpus: &Corpus<'_>, _: &mut Random) -> Vec<Task> {
        let mut tasks = self.postponed.split_off(self.postponed.len().saturating_sub(count));
        let seeds = corpus.seeds[self.next_seed..].iter().take(count - tasks.len());
        self.next_seed += seeds.len();
        tasks.extend(seeds.cloned().map(Task::Shorten));
        tasks
    }

    fn finish(&mut self, tasks: Vec<Task>, result: &BatchResult) -> u64 {
        self.postponed.extend(tasks.into_iter().skip(result.tasks_begun));
        result.tasks_begun as u64
    }
}

impl Shorten {
    pub fn perform<E: Executor>(runner: &mut Runner<'_, E>, seed: &[u64]) {
        runner.load(seed);
        let Some(outcome) = runner.mend_and_run(Watch::None) else { return };
        let executor = &*runner.executor;
        // The steps of a run without a path may be those of a constructor that has failed.
        let last = executor.steps().iter().copied().filter(|_| !outcome.has_path());
        let taken = executor.earlier_branches().map(|(branch, _)| branch).chain(last);
        let new = taken.filter(|&branch| !runner.is_covered(branch));
        for turn in BTreeSet::from_iter(new.filter_map(|branch| executor.earlier_taker(branch))) {
            runner.restore();
            runner.charge(cost::REARRANGEMENT);
            if end_at(runner.plan, &mut runner.input, turn) {
                runner.mend_and_run(Watch::None);
            }
        }
    }
}
