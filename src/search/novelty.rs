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
    /// The same without the batch's own, which depend on how far the coordinator has come, and so must decide
    /// nothing but what is worth sending. It is kept only for sequences and long inputs.
    planned: Features,
    keep_all: bool,
    /// How often each path was sent from this batch, with long inputs and with others.
    sent: FxHashMap<(Hash, bool), u8>,
}

impl<'a> NoveltyFilter<'a> {
    pub fn new(problem: &Problem<'a>, known: &'a PathSet) -> Self {
        NoveltyFilter {
            plan: problem.plan,
            k: problem.settings.k,
            known,
            profile: Profile::new(problem),
            features: Features::default(),
            planned: Features::default(),
            keep_all: false,
            sent: FxHashMap::default(),
        }
    }

    pub fn covers(&self, branch: u16) -> bool {
        self.planned.covers(branch.into())
    }

    pub fn begin_batch(&mut self, features: Features, keep_all: bool) {
        if self.plan.calls.is_some() || !self.plan.raised_lengths.is_empty() {
            self.planned = features.clone();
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
        if is_long && !self.planned.admits_long(self.profile.of(steps), steps.len()) {
            return;
        }
        let times = self.sent.entry((hash, is_long)).or_default();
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

#[cfg(test)]
mod tests {
    use kpath_runtime::trace::Watch;

    use super::*;
    use crate::input::plan::OpenLength;
    use crate::model::comparison::Relation::Less;
    use crate::search::testing::Subject;

    #[test]
    fn a_long_input_is_sent_whether_or_not_the_coordinator_has_come_to_a_path_before_it() {
        let mut subject = Subject::new(&[(0, 100)], &[Less], |x, tracer| {
            (0..x[0]).for_each(|turn| _ = tracer.holds(0, turn, x[0]));
            Outcome::Returned
        });
        let length = OpenLength { name: "n".to_owned(), slot: 0, usual: 10, is_nested: false };
        subject.plan.raised_lengths.push(length);
        subject.settings.runs = Some(16);
        let long_paths = |problem: &Problem<'_>, known: &PathSet| {
            let (mut filter, mut executor) =
                (NoveltyFilter::new(problem, known), subject.executor());
            let mut result = BatchResult::default();
            filter.begin_batch(Features::new(problem), false);
            for input in [1, 20].map(|n| Input::unpacked(problem.plan, &[n])) {
                let outcome = executor.run(&input, Watch::None);
                let hash = filter.count(&executor, &input, &outcome, &mut result).unwrap();
                filter.judge_path::<false>(hash, &executor, &input, &mut result);
            }
            result.paths.iter().filter(|it| it.is_long).count()
        };
        subject.search(|search| {
            let mut known = PathSet::new(1 << 20).unwrap();
            assert_eq!(long_paths(search.corpus.problem, &known), 1);
            known.insert(path_set::hash(&[0]), false);
            assert_eq!(long_paths(search.corpus.problem, &known), 1);
        });
    }
}
