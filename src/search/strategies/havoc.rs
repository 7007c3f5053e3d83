//! Random changes to inputs that showed something new, as a fuzzer makes them.

use kpath_runtime::trace::Watch;
use rand::RngExt;
use rand::seq::IndexedRandom;

use crate::input::mutate::Mutator;
use crate::input::plan::{RootKind, Shape};
use crate::input::random::{Odds, Random};
use crate::input::walk::Keep;
use crate::model::cost;
use crate::search::batch::{Packed, Task};
use crate::search::corpus::Corpus;
use crate::search::executor::Executor;
use crate::search::runner::Runner;
use crate::search::strategy::{Phase, Strategy};

/// Havoc is good at the branches of parsers, and poor at the paths of loops over numbers.
const SHARE_FOR_BRANCHES: f64 = 0.4;
const SHARE_FOR_PATHS: f64 = 0.05;
/// Enough that sending and unpacking the seed is a small part of a task.
const RUNS_PER_SEED: u32 = 48;
/// The newest seeds, which are the most likely to lead further.
const RECENT_SEEDS: usize = 16;
/// How often a seed first gets further calls. They show more of what changed data does, but slow each run.
const RUN_AHEAD: Odds = Odds(2, 3);
/// The favourites take every branch, in the shortest runs.
const FAVOURITE: Odds = Odds(3, 4);

pub struct Havoc;

impl Strategy for Havoc {
    fn name(&self) -> &'static str {
        "havoc"
    }

    fn share(&self, corpus: &Corpus<'_>, phase: Phase) -> f64 {
        match phase {
            _ if corpus.seeds.is_empty() => 0.0,
            Phase::Branches => SHARE_FOR_BRANCHES,
            Phase::Paths => SHARE_FOR_PATHS,
        }
    }

    fn tasks(&mut self, count: usize, corpus: &Corpus<'_>, random: &mut Random) -> Vec<Task> {
        let mut seed = || some_seed(corpus, random).clone();
        (0..count).map(|_| Task::Havoc { seed: seed(), donor: seed() }).collect()
    }
}

impl Havoc {
    /// `donor` is an input to take parts from.
    pub fn perform<E: Executor>(runner: &mut Runner<'_, E>, seed: &[u64], donor: &[u64]) {
        runner.load(seed);
        let (plan, dictionary) = (runner.plan, &runner.problem.dictionary);
        runner.spare.unpack(plan, donor);
        runner.rearrange_base(|it, input| RUN_AHEAD.come_up(it.random) && it.run_ahead(input));
        empty_unused_queues(runner);
        for _ in 0..RUNS_PER_SEED {
            runner.restore();
            let mut mutator = Mutator { plan, dictionary, random: &mut runner.random };
            mutator.havoc(&mut runner.input, &runner.spare);
            runner.charge(cost::MUTATION);
            runner.mend_and_run(Watch::None);
        }
    }
}

/// Bytes that no stub hands out would draw changes away from those that the code reads.
fn empty_unused_queues<E: Executor>(runner: &mut Runner<'_, E>) {
    let plan = runner.plan;
    let queues = plan.roots.iter().filter_map(|root| match (&root.kind, &root.shape) {
        (&RootKind::Stub { queue, .. }, &Shape::Numbers(array)) => {
            Some((queue, plan.arrays[array].length_slot?))
        }
        _ => None,
    });
    let mut queues = Vec::from_iter(queues.filter(|&(_, length)| runner.input.values[length] > 0));
    if queues.is_empty() || runner.mend_and_run(Watch::None).is_none() {
        return;
    }
    queues.retain(|&(queue, _)| !runner.executor.has_used(queue));
    queues.iter().for_each(|&(_, length)| runner.input.values[length] = 0);
    if runner.input.choose(plan, &mut Keep) {
        runner.rebase();
    }
}

/// Where there are favourites, mostly picks one of those. Otherwise any path's input (1/8), a recent seed (2/8),
/// one that reaches a random condition (3/8), or any (2/8).
pub(super) fn some_seed<'c>(corpus: &'c Corpus<'_>, random: &mut Random) -> &'c Packed {
    if let Some(path) = corpus.favourites.choose(random).filter(|_| FAVOURITE.come_up(random)) {
        return &corpus.paths[path].input;
    }
    let count = corpus.seeds.len();
    match (random.random_range(0..8), corpus.paths.choose(random)) {
        (0, Some(path)) => &path.input,
        (1..=2, _) => &corpus.seeds[count - 1 - random.random_range(0..count.min(RECENT_SEEDS))],
        (3..=5, _) => {
            let from = corpus.problem.reachable.choose(random).copied().unwrap_or(0);
            let reaching = corpus.reaching.range(from..).next();
            let seed = reaching.and_then(|(_, seeds)| seeds.choose(random));
            &corpus.seeds[seed.copied().unwrap_or(count - 1)]
        }
        _ => &corpus.seeds[random.random_range(0..count)],
    }
}
