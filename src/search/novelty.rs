//! A worker's judgement of each run: is it worth sending to the coordinator?

use kpath_runtime::outcome::Outcome;
use rustc_hash::FxHashMap;

use super::batch::{BatchResult, Packed, SeenPath, TracedInput};
use super::executor::Executor;
use super::features::{Features, Profile};
use super::path_set::{self, Hash, MOST_DRAWS, PathSet};
use super::problem::Problem;
use crate::input::plan::Plan;
use crate::input::walk::Input;
use crate::model::cost;

pub struct NoveltyFilter<'a> {
    plan: &'a Plan,
    k: Option<u64>,
    known: &'a PathSet,
    profile: Profile<'a>,
    /// The corpus's features when the batch was planned, with what the batch has added.
    features: Features,
    /// For sequences, whether the corpus took each branch when the batch was planned. `features` would not
    /// do: what the batch adds to it depends on how far the coordinator has come.
    planned: Vec<bool>,
    keep_all: bool,
    /// How often each path was sent from this batch.
    sent: FxHashMap<Hash, u8>,
}

impl<'a> NoveltyFilter<'a> {
    pub fn new(problem: &Problem<'a>, known: &'a PathSet) -> Self {
        NoveltyFilter {
            plan: problem.plan,
            k: problem.settings.k,
            known,
            profile: Profile::new(problem),
            features: Features::default(),
            planned: Vec::new(),
            keep_all: false,
            sent: FxHashMap::default(),
        }
    }

    pub fn covers(&self, branch: u16) -> bool {
        self.planned[usize::from(branch)]
    }

    pub fn begin_batch(&mut self, features: Features, keep_all: bool) {
        if self.plan.calls.is_some() {
            self.planned = features.coverage();
        }
        (self.features, self.keep_all) = (features, keep_all);
        self.sent.clear();
    }

    /// Counts the last run. If it took a path, returns the hash to pass to [`Self::judge_path`].
    /// The outcome is borrowed, since a copy stalls the loop.
    #[inline(always)]
    pub fn count(
        &mut self,
        executor: &impl Executor,
        input: &Input,
        outcome: &Outcome,
        result: &mut BatchResult,
    ) -> Option<Hash> {
        if self.plan.calls.is_some() {
            self.judge_state(executor, input, result);
        }
        if !outcome.has_path() {
            self.judge_unfinished(executor, input, outcome, result);
            return None;
        }
        if self.k.is_some_and(|k| executor.most_turns() > k) {
            result.counts.beyond_k += 1;
            result.least_k = result.least_k.into_iter().chain([executor.most_turns()]).min();
            return None;
        }
        result.counts.finished += 1;
        let hash = path_set::hash(executor.steps());
        self.prefetch(hash);
        Some(hash)
    }

    /// Starts to fetch a path's entry, which is looked at later.
    #[inline(always)]
    pub fn prefetch(&self, hash: Hash) {
        self.known.prefetch(hash);
    }

    /// Whether one more uniform draw of a path would tell nothing.
    #[inline(always)]
    pub fn is_settled(&self, hash: Hash) -> bool {
        self.known.draws(hash) == Some(MOST_DRAWS)
    }

    /// Adds the last run's path to the result if it is new. For a `UNIFORM` draw it also adds a known path
    /// that fewer than two uniform draws have taken, for the estimate of missing paths.
    #[inline(always)]
    pub fn judge_path<const UNIFORM: bool>(
        &mut self,
        hash: Hash,
        executor: &impl Executor,
        input: &Input,
        result: &mut BatchResult,
    ) {
        match self.known.draws(hash) {
            Some(draws) if !UNIFORM || draws == MOST_DRAWS => {}
            draws => self.send(hash, executor, input, (draws.is_none(), UNIFORM), result),
        }
    }

    #[inline(never)]
    fn send(
        &mut self,
        hash: Hash,
        executor: &impl Executor,
        input: &Input,
        (is_new, is_uniform): (bool, bool),
        result: &mut BatchResult,
    ) {
        let (is_long, steps) = (self.plan.is_long(input), executor.steps());
        if is_long && !self.features.admits_long(self.profile.of(steps), steps.len()) {
            return;
        }
        let times = self.sent.entry(hash).or_default();
        if u64::from(*times) >= if is_uniform { MOST_DRAWS } else { 1 } {
            return;
        }
        *times += 1;
        let is_wanted = is_new
            && *times == 1
            && (self.keep_all || is_long || {
                let novelty = self.features.absorb(self.profile.of(steps), steps.len());
                novelty.feature || novelty.longer
            });
        let example = is_wanted.then(|| example(executor, input, &Outcome::Returned));
        result.paths.push(SeenPath { hash, run: result.runs, is_long, example });
    }

    #[inline(never)]
    fn judge_state(&mut self, executor: &impl Executor, input: &Input, result: &mut BatchResult) {
        if self.features.absorb_earlier(executor.earlier_branches()) {
            result.states.push((input.packed(), executor.earlier_branches().collect()));
        }
    }

    #[inline(never)]
    fn judge_unfinished(
        &mut self,
        executor: &impl Executor,
        input: &Input,
        &outcome: &Outcome,
        result: &mut BatchResult,
    ) {
        result.work += cost::EARLY_END;
        result.counts.count(outcome);
        if let Some(key) = executor.fault_key(outcome) {
            add_fault(&mut result.faults, key, input);
        }
        if let Some(site) = executor.earlier_fault() {
            add_fault(&mut result.earlier_faults, site, input);
        }
        if self.features.absorb_unfinished(executor.steps()) {
            result.unfinished.push(example(executor, input, &outcome));
        }
    }
}

/// The input with the steps and the work of the last run.
fn example(executor: &impl Executor, input: &Input, outcome: &Outcome) -> TracedInput {
    TracedInput {
        input: input.packed(),
        steps: executor.steps().to_vec(),
        work: executor.work(outcome),
    }
}

/// One input for each key is enough from one batch.
pub fn add_fault<K: PartialEq>(faults: &mut Vec<(K, Packed)>, key: K, input: &Input) {
    if faults.iter().all(|(known, _)| *known != key) {
        faults.push((key, input.packed()));
    }
}
