//! The inputs next to one that took a new path: they tend to take the paths next to it.

use std::collections::VecDeque;

use kpath_runtime::trace::Watch;
use rand::RngExt;

use crate::input::domain::Number;
use crate::input::mutate::by_rank;
use crate::input::plan::SlotRole;
use crate::input::random::Random;
use crate::model::cost;
use crate::search::batch::{BatchResult, Task};
use crate::search::corpus::Corpus;
use crate::search::executor::Executor;
use crate::search::path_set;
use crate::search::runner::Runner;
use crate::search::strategy::{Backlog, Phase, Strategy};

/// Only to start with: the schedule gives more to a strategy that finds paths.
const SHARE: f64 = 0.05;
/// Draws yield less and less, and never the rarest paths, which only neighbours lead to. So this strategy
/// is preferred long before it finds more than draws do.
const WEIGHT: f64 = 16.0;
/// Of a large input, only so many swaps and changes of shape are tried, so that a task stays short.
const MOST_SWAPS: usize = 48;
const MOST_RESHAPES: usize = 12;

/// The rank, the slot and the array of each number, as [`by_rank`] gives them.
type Ranked = Vec<(i64, usize, Option<usize>)>;

#[derive(Default)]
pub struct Neighbours {
    /// What a batch did not get to.
    waiting: VecDeque<Task>,
    next_path: usize,
}

impl Strategy for Neighbours {
    fn name(&self) -> &'static str {
        "neighbours"
    }

    fn share(&self, corpus: &Corpus<'_>, _: Phase) -> f64 {
        if self.backlog(corpus) == Backlog::None { 0.0 } else { SHARE }
    }

    fn tasks(&mut self, count: usize, corpus: &Corpus<'_>, _: &mut Random) -> Vec<Task> {
        let mut tasks: Vec<Task> = self.waiting.drain(..count.min(self.waiting.len())).collect();
        let paths = corpus.paths[self.next_path..].iter().take(count - tasks.len());
        self.next_path += paths.len();
        tasks.extend(paths.map(|path| Task::Neighbours(path.input.clone())));
        tasks
    }

    fn finish(&mut self, mut tasks: Vec<Task>, result: &BatchResult) -> u64 {
        self.waiting.extend(tasks.split_off(result.tasks_begun));
        tasks.len() as u64
    }

    fn weight(&self) -> f64 {
        WEIGHT
    }

    fn backlog(&self, corpus: &Corpus<'_>) -> Backlog {
        let is_done = self.waiting.is_empty() && self.next_path == corpus.paths.len();
        if is_done { Backlog::None } else { Backlog::Required }
    }
}

impl Neighbours {
    pub fn perform<E: Executor>(runner: &mut Runner<'_, E>, seed: &[u64]) {
        runner.load(seed);
        let mut ranked = Ranked::new();
        by_rank(runner.plan, &runner.base, &mut ranked);
        runner.charge(cost::sort_numbers(ranked.len()));
        if ranked.windows(2).any(|pair| pair[0].0 == pair[1].0) && ranked.len() <= MOST_SWAPS {
            break_ties(runner, &mut ranked);
        }
        swap_adjacent_values(runner, &ranked);
        reshape(runner);
    }
}

/// Gives equal numbers distinct values, if the path stays the same. Swaps do nothing to equal ones.
fn break_ties<E: Executor>(runner: &mut Runner<'_, E>, ranked: &mut Ranked) {
    runner.mend_and_run(Watch::None);
    let path = path_set::hash(runner.executor.steps());
    for later_first in [false, true] {
        let mut order = ranked.clone();
        order.sort_by_key(|&(rank, slot, _)| {
            (rank, if later_first { usize::MAX - slot } else { slot })
        });
        for (position, &(_, slot, _)) in order.iter().enumerate() {
            let domain = &runner.plan.slots[slot].domain;
            let least = domain.decode(domain.nearest(Number::Whole(1)));
            runner.input.values[slot] = domain.nearest(least.plus(position as i128));
        }
        if runner.mend_and_run(Watch::None).is_some()
            && path_set::hash(runner.executor.steps()) == path
        {
            runner.rebase();
            return by_rank(runner.plan, &runner.base, ranked);
        }
    }
}

fn swap_adjacent_values<E: Executor>(runner: &mut Runner<'_, E>, ranked: &Ranked) {
    let (plan, excess) = (runner.plan, ranked.len().saturating_sub(MOST_SWAPS));
    let first = runner.random.random_range(0..=excess);
    for pair in ranked[first..].windows(2).take(MOST_SWAPS) {
        let [(low_rank, low, array), (high_rank, high, other_array)] = *pair else { continue };
        if array == other_array && array.is_some_and(|array| plan.arrays[array].is_sorted()) {
            continue;
        }
        runner.restore();
        let (low_domain, high_domain) = (plan.slots[low].domain, plan.slots[high].domain);
        let values = &mut runner.input.values;
        if low_rank == high_rank {
            values[low] = low_domain.next(values[low], runner.random.random());
        } else {
            (values[low], values[high]) = (
                low_domain.nearest(high_domain.decode(values[high])),
                high_domain.nearest(low_domain.decode(values[low])),
            );
        }
        runner.mend_and_run(Watch::None);
    }
}

/// One element more or less, and each pointer there or not.
fn reshape<E: Executor>(runner: &mut Runner<'_, E>) {
    let plan = runner.plan;
    let is_shape =
        |slot: &usize| matches!(plan.slots[*slot].role, SlotRole::Length | SlotRole::Presence);
    let singles = runner.base.live.iter().filter(|live| live.array.is_none());
    let slots: Vec<usize> = singles.map(|live| live.first).filter(is_shape).collect();
    let excess = slots.len().saturating_sub(MOST_RESHAPES);
    let first = runner.random.random_range(0..=excess);
    for &slot in slots[first..].iter().take(MOST_RESHAPES) {
        for up in [false, true] {
            let (old, domain) = (runner.base.values[slot], plan.slots[slot].domain);
            if domain.next(old, up) == old {
                continue;
            }
            runner.restore();
            runner.input.values[slot] = domain.next(old, up);
            let grown =
                plan.arrays.iter().filter(|a| up && a.length_slot == Some(slot) && !a.output);
            for array in grown.filter(|array| old < array.capacity as u64) {
                runner.input.values[array.first + old as usize] =
                    array.domain.uniform(&mut runner.random);
            }
            runner.mend_and_run(Watch::None);
        }
    }
}
