//! Changes the calls that build the state, in inputs that showed something new.

use kpath_runtime::trace::Watch;
use rand::seq::IndexedRandom;

use super::havoc::some_seed;
use crate::input::random::{Odds, Random};
use crate::input::rearrange::Rearranger;
use crate::model::cost;
use crate::search::batch::Task;
use crate::search::corpus::Corpus;
use crate::search::executor::Executor;
use crate::search::runner::Runner;
use crate::search::strategy::{Phase, Strategy};

/// As much as havoc has for changing the arguments. Most faults in a library's state need a new order of
/// calls, and no new path shows that they are near.
const SHARE: f64 = 0.4;
const RUNS_PER_SEED: u32 = 16;
/// A run that takes a new branch and then faults may lack only static state that one more call would set up.
const STUCK: Odds = Odds(1, 3);

pub struct Sequences;

impl Strategy for Sequences {
    fn name(&self) -> &'static str {
        "sequences"
    }

    fn share(&self, corpus: &Corpus<'_>, _: Phase) -> f64 {
        if corpus.problem.plan.calls.is_none() || corpus.seeds.is_empty() { 0.0 } else { SHARE }
    }

    fn tasks(&mut self, count: usize, corpus: &Corpus<'_>, random: &mut Random) -> Vec<Task> {
        let mut outlines = corpus.problem.plan.calls.iter().flat_map(|calls| &calls.operations);
        let has_statics = outlines.any(|it| it.changes_statics);
        let stuck = Vec::from_iter(corpus.stuck().filter(|_| has_statics));
        let task = |_| {
            let stuck = stuck.choose(random).copied().filter(|_| STUCK.come_up(random));
            let seed = stuck.unwrap_or_else(|| some_seed(corpus, random)).clone();
            Task::Rearrange { seed, donor: some_seed(corpus, random).clone() }
        };
        (0..count).map(task).collect()
    }
}

impl Sequences {
    pub fn perform<E: Executor>(runner: &mut Runner<'_, E>, seed: &[u64], donor: &[u64]) {
        runner.load(seed);
        let (plan, dictionary) = (runner.plan, &runner.problem.dictionary);
        let Some(calls) = &plan.calls else { return };
        runner.spare.unpack(plan, donor);
        for _ in 0..RUNS_PER_SEED {
            runner.restore();
            let mut rearranger = Rearranger { plan, calls, dictionary, random: &mut runner.random };
            rearranger.change(&mut runner.input, &runner.spare);
            runner.charge(cost::REARRANGEMENT);
            runner.mend_and_run(Watch::None);
        }
    }
}
