//! Decides which strategy gets the next batch.
//!
//! Each has a fixed share. On top of that, a bonus goes to those that lately found most paths for
//! their work.

use std::ops::Range;

use super::batch::{BatchResult, Task};
use super::corpus::{Corpus, Gain};
use super::strategy::{Backlog, Phase, Strategy};
use crate::input::random::Random;
use crate::model::cost::{MILLISECOND, Work};

/// The bonus, beside fixed shares that add up to about 0.9 while branches are sought and 0.3 after.
/// New paths say little about new branches, so it is small at first.
const BONUS_FOR_BRANCHES: f64 = 0.25;
const BONUS_FOR_PATHS: f64 = 2.0;
/// Far more than are ever kept as tests.
const MANY_PATHS: u64 = 2_000;
/// Yields are raised to this power, so that the best strategy gets nearly all of the bonus.
const SHARPNESS: i32 = 3;
/// What is left of a strategy's record after each of its batches. Yields fall fast, so it forgets fast.
const MEMORY: f64 = 0.6;
/// Branches are sought until the work is this many times what it was at the last new one, and a little more.
/// One hard branch can open many, so this is far more patient than saturation.
const BRANCH_PATIENCE: u64 = 8;
const LEAST_BRANCH_WORK: Work = 50 * MILLISECOND;
/// The tasks of a strategy's first batch, when their cost is not yet known.
const FIRST_TASKS: usize = 8;
/// It bounds the size of a message to a worker.
const MOST_TASKS: f64 = 4096.0;

struct Account {
    strategy: Box<dyn Strategy>,
    /// The batches that it is owed.
    credit: f64,
    /// Recent paths, work and tasks, each fading by [`MEMORY`].
    paths: f64,
    work: f64,
    tasks: f64,
    total: Gain,
}

pub struct Schedule {
    random: Random,
    entries: Vec<Account>,
}

/// The strategy that a batch is from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct StrategyId(usize);

impl Schedule {
    /// One of the strategies must always have a share.
    pub fn new(strategies: Vec<Box<dyn Strategy>>, random: Random) -> Schedule {
        let entry = |strategy| Account {
            strategy,
            credit: 0.0,
            paths: 0.0,
            work: 0.0,
            tasks: 0.0,
            total: Gain::default(),
        };
        Schedule { random, entries: strategies.into_iter().map(entry).collect() }
    }

    /// The next batch's strategy, and tasks that come to about `work`.
    pub fn next(&mut self, corpus: &Corpus<'_>, work: Work) -> (StrategyId, Vec<Task>) {
        let shares = self.shares(corpus);
        let total: f64 = shares.iter().sum();
        for (entry, share) in self.entries.iter_mut().zip(&shares) {
            entry.credit += share / total;
        }
        let available = (0..shares.len()).rev().filter(|&index| shares[index] > 0.0);
        let credit = |index: &usize| self.entries[*index].credit;
        let index = available.max_by(|a, b| credit(a).total_cmp(&credit(b))).unwrap_or(0);
        let entry = &mut self.entries[index];
        entry.credit -= 1.0;
        let count = match entry.tasks {
            0.0 => FIRST_TASKS,
            tasks => (work as f64 * tasks / entry.work).ceil().clamp(1.0, MOST_TASKS) as usize,
        };
        (StrategyId(index), entry.strategy.tasks(count, corpus, &mut self.random))
    }

    fn shares(&self, corpus: &Corpus<'_>) -> Vec<f64> {
        let is_untaken = corpus.paths.is_empty() || corpus.frontier().next().is_some();
        let is_hopeful = corpus.work < BRANCH_PATIENCE * corpus.last_branch + LEAST_BRANCH_WORK;
        let (phase, bonus) = match is_untaken && is_hopeful {
            // The paths of a library's whole state never end, and would draw the work from its branches.
            true if corpus.problem.plan.calls.is_some() && corpus.known.count > MANY_PATHS => {
                (Phase::Branches, 0.0)
            }
            true => (Phase::Branches, BONUS_FOR_BRANCHES),
            false => (Phase::Paths, BONUS_FOR_PATHS),
        };
        let fixed_and_yield = |entry: &Account| match entry.strategy.share(corpus, phase) {
            0.0 => (0.0, 0.0),
            fixed => (
                fixed,
                (entry.strategy.weight() * entry.paths / entry.work.max(1.0)).powi(SHARPNESS),
            ),
        };
        let all: Vec<(f64, f64)> = self.entries.iter().map(fixed_and_yield).collect();
        let per_yield = bonus / all.iter().map(|(_, y)| y).sum::<f64>().max(f64::MIN_POSITIVE);
        all.into_iter().map(|(fixed, yields)| fixed + per_yield * yields).collect()
    }

    /// Hands a batch back to its strategy, and notes what `merge` gains from its result.
    pub fn finish(
        &mut self,
        id: StrategyId,
        tasks: Vec<Task>,
        result: BatchResult,
        merge: impl FnOnce(BatchResult) -> (Gain, Range<usize>),
    ) {
        let entry = &mut self.entries[id.0];
        let done = entry.strategy.finish(tasks, &result);
        let (gain, kept) = merge(result);
        entry.strategy.note_found(kept);
        entry.paths = entry.paths * MEMORY + gain.paths as f64;
        entry.work = entry.work * MEMORY + gain.work as f64;
        entry.tasks = entry.tasks * MEMORY + done as f64;
        entry.total.paths += gain.paths;
        entry.total.work += gain.work;
    }

    /// Whether some strategy has more to do. Its optional tasks count if they cost less than `affordable`.
    pub fn has_backlog(&self, corpus: &Corpus<'_>, affordable: Work) -> bool {
        self.entries.iter().any(|entry| match entry.strategy.backlog(corpus) {
            Backlog::None => false,
            Backlog::Required => true,
            Backlog::Optional(tasks) => (1..affordable)
                .contains(&((tasks as f64 * entry.work / entry.tasks.max(1.0)) as u64)),
        })
    }

    /// What each strategy that was used has found, and for how much work.
    pub fn totals(&self) -> impl Iterator<Item = (&'static str, Gain)> {
        let used = self.entries.iter().filter(|entry| entry.total.work > 0);
        used.map(|entry| (entry.strategy.name(), entry.total))
    }
}
