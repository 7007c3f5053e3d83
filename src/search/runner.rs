//! What a strategy works with in a worker: an input to change, and a way to run it within a budget.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use kpath_runtime::outcome::Outcome;
use kpath_runtime::trace::Watch;
use rand::SeedableRng;

use super::batch::{Batch, BatchResult, Task};
use super::executor::Executor;
use super::novelty::{NoveltyFilter, add_fault};
use super::path_set::{self, PathSet};
use super::problem::Problem;
use crate::input::draw::Uniform;
use crate::input::plan::Plan;
use crate::input::random::{self, Random};
use crate::input::rearrange::Rearranger;
use crate::input::walk::{Chooser, Input, Keep};
use crate::model::cost::{self, MILLISECOND, Work};

/// The cost of a task is only estimated, so a batch may overrun by this factor before it is cut short.
const OVERRUN: u64 = 4;
/// More room for the first task, so that even a very slow one makes some progress.
const FIRST_TASK_WORK: Work = 20 * MILLISECOND;
/// A preview saves about as much time where it stands for a run as it wastes where it does not. In that unit: what
/// a batch may waste before it does without previews, and what is wasted when a driver gives up.
const FIRST_SAVINGS: i64 = 100;
const GIVING_UP: i64 = 2;

pub struct Runner<'a, E> {
    pub problem: &'a Problem<'a>,
    /// The plan in force. It allows long inputs only while a task steers, or works on a long seed.
    pub plan: &'a Plan,
    pub executor: &'a mut E,
    /// What the next run is given.
    pub input: Input,
    /// What [`Runner::restore`] goes back to.
    pub base: Input,
    /// For a strategy that needs a second input.
    pub spare: Input,
    pub random: Random,
    pub result: BatchResult,
    blank: Input,
    batch: Batch,
    filter: NoveltyFilter<'a>,
    /// The number of the run under way, which the coordinator reads if this process dies.
    current_run: &'a AtomicU64,
}

impl<'a, E: Executor> Runner<'a, E> {
    pub fn new(
        problem: &'a Problem<'a>,
        executor: &'a mut E,
        known: &'a PathSet,
        current_run: &'a AtomicU64,
    ) -> Self {
        let blank = Input::new(problem.plan);
        Runner {
            problem,
            plan: problem.plan,
            executor,
            input: blank.clone(),
            base: blank.clone(),
            spare: blank.clone(),
            random: random::stream(0, 0),
            result: BatchResult::default(),
            blank,
            batch: Batch::default(),
            filter: NoveltyFilter::new(problem, known),
            current_run,
        }
    }

    pub fn run_batch(&mut self, mut batch: Batch, perform: fn(&mut Self, Task)) -> BatchResult {
        let tasks = std::mem::take(&mut batch.tasks);
        self.filter.begin_batch(std::mem::take(&mut batch.features), batch.keep_all);
        self.random = random::stream(self.problem.settings.seed, batch.stream);
        self.batch = batch;
        // Slots that are not live keep their values, which must not depend on this worker's past.
        for input in [&mut self.input, &mut self.base, &mut self.spare] {
            input.values.copy_from_slice(&self.blank.values);
        }
        self.charge(cost::start_batch(self.blank.values.len()));
        for task in tasks {
            if self.result.tasks_begun > 0 && self.is_overrun() {
                break;
            }
            self.result.tasks_begun += 1;
            self.plan = self.problem.short_plan.as_ref().unwrap_or(self.problem.plan);
            perform(self, task);
        }
        self.current_run.store(0, Relaxed);
        std::mem::take(&mut self.result)
    }

    #[inline]
    pub fn charge(&mut self, work: Work) {
        self.result.work += work;
    }

    /// Whether an open-ended task should go on. It makes at least one input.
    #[inline]
    pub fn has_room(&self) -> bool {
        let result = &self.result;
        result.runs < self.batch.max_runs
            && (result.work < self.batch.work || result.runs + result.invalid_inputs == 0)
    }

    fn is_overrun(&self) -> bool {
        let extra = if self.result.tasks_begun == 1 { FIRST_TASK_WORK } else { 0 };
        self.result.runs >= self.batch.max_runs
            || self.result.work >= OVERRUN * self.batch.work + extra
    }

    /// Makes a packed input both the base and the current one.
    pub fn load(&mut self, seed: &[u64]) {
        self.base.unpack(self.plan, seed);
        if self.problem.plan.is_long(&self.base) {
            self.plan = self.problem.plan;
        }
        self.charge(cost::unpack_input(seed.len()));
        self.restore();
    }

    /// Whether some path was known to take a branch when the batch was planned.
    pub fn is_covered(&self, branch: u16) -> bool {
        self.filter.covers(branch)
    }

    pub fn restore(&mut self) {
        self.input.copy_live_from(&self.base);
    }

    /// Makes the current input the base.
    pub fn rebase(&mut self) {
        self.base.copy_live_from(&self.input);
    }

    /// Changes the calls of the current input, if it has any. Where `change` succeeds, that is the new base.
    pub fn rearrange_base(&mut self, change: impl FnOnce(&mut Rearranger<'_>, &mut Input) -> bool) {
        let (plan, dictionary) = (self.plan, &self.problem.dictionary);
        let Some(calls) = &plan.calls else { return };
        let mut rearranger = Rearranger { plan, calls, dictionary, random: &mut self.random };
        if change(&mut rearranger, &mut self.input) && self.input.choose(plan, &mut Keep) {
            self.rebase();
        }
    }

    /// Mends the current input to meet the contract, and runs it. `None` if it was not run. The caller
    /// must have kept each slot within its domain; mending sees to order and to relations between slots.
    pub fn mend_and_run(&mut self, watch: Watch) -> Option<Outcome> {
        self.choose_and_run(&mut Keep, watch)
    }

    pub fn choose_and_run(&mut self, chooser: &mut impl Chooser, watch: Watch) -> Option<Outcome> {
        if self.is_overrun() {
            return None;
        }
        let is_valid = self.input.choose(self.plan, chooser);
        self.charge(cost::mend_input(self.input.live.len()));
        self.run_chosen(is_valid, cost::NUMBER, watch)
    }

    /// Runs the current input, for which [`Input::choose`] has just returned `is_valid`.
    #[inline(always)]
    pub fn run_chosen(
        &mut self,
        is_valid: bool,
        work_per_number: Work,
        watch: Watch,
    ) -> Option<Outcome> {
        let outcome = self.execute(is_valid, work_per_number, watch)?;
        let (filter, result) = (&mut self.filter, &mut self.result);
        if let Some(hash) = filter.count(self.executor, &self.input, &outcome, result) {
            filter.judge_path::<false>(hash, self.executor, &self.input, result);
        }
        Some(outcome)
    }

    /// Counts the uniform draws whose previews show a settled path, and runs the others. It returns when there is no
    /// room, or when previews do not pay.
    #[inline(never)]
    pub fn preview_uniform_draws(&mut self) {
        let (mut previews, mut savings) = (Vec::new(), FIRST_SAVINGS);
        while savings > 0 && self.has_room() && self.batch.fatal_runs.is_empty() {
            previews.clear();
            let Some(progress) = self.executor.preview(self.random.state(), |run| {
                previews.push((*run.random, path_set::hash_of_first(run.steps, run.len), run.work))
            }) else {
                return;
            };
            // In a loop of their own, the misses of the cache overlap.
            previews.iter().for_each(|&(_, hash, _)| self.filter.prefetch(hash));
            for (random, hash, work) in &previews {
                if self.has_room() && self.filter.is_settled(*hash) {
                    (self.result.runs, savings) = (self.result.runs + 1, savings + 1);
                    self.result.counts.finished += 1;
                    self.charge(*work);
                } else {
                    savings -= 1;
                    self.random = Random::from_seed(*random);
                    self.run_uniform_draw();
                }
            }
            self.random = Random::from_seed(progress.random);
            if progress.has_given_up {
                savings -= GIVING_UP;
                self.run_uniform_draw();
            }
        }
    }

    #[inline(never)]
    fn run_uniform_draw(&mut self) {
        if self.has_room()
            && let is_valid = self.input.choose(self.plan, &mut Uniform(&mut self.random))
            && let Some(outcome) = &self.execute(is_valid, cost::NUMBER, Watch::None)
            && let Some(hash) =
                self.filter.count(self.executor, &self.input, outcome, &mut self.result)
        {
            self.filter.judge_path::<true>(hash, self.executor, &self.input, &mut self.result);
        }
    }

    /// Runs uniform draws while there is room. Each path is looked up after the next draw, which
    /// gives its entry of the table time to reach the cache.
    #[inline(always)]
    pub fn run_uniform_draws(&mut self) {
        let mut unjudged = None;
        loop {
            std::mem::swap(&mut self.input, &mut self.spare);
            let has_room = self.has_room();
            let is_valid = has_room && self.input.choose(self.plan, &mut Uniform(&mut self.random));
            if let Some(hash) = unjudged.take() {
                self.filter.judge_path::<true>(hash, self.executor, &self.spare, &mut self.result);
            }
            if !has_room {
                return;
            }
            if let Some(outcome) = &self.execute(is_valid, cost::NUMBER, Watch::None) {
                unjudged = self.filter.count(self.executor, &self.input, outcome, &mut self.result);
            }
        }
    }

    #[inline(always)]
    fn execute(&mut self, is_valid: bool, work_per_number: Work, watch: Watch) -> Option<Outcome> {
        self.charge(self.input.work + work_per_number * self.input.live_count() as u64);
        if !is_valid {
            self.result.invalid_inputs += 1;
            self.charge(cost::INVALID_INPUT);
            return None;
        }
        self.result.runs += 1;
        self.current_run.store(self.result.runs, Relaxed);
        if !self.batch.fatal_runs.is_empty() && self.batch.fatal_runs.contains(&self.result.runs) {
            add_fault(&mut self.result.faults, self.problem.fatal_key, &self.input);
            self.result.counts.faulted += 1;
            self.charge(cost::WORKER_DEATH);
            return None;
        }
        let outcome = self.executor.run(&self.input, watch);
        self.charge(self.executor.work(&outcome));
        Some(outcome)
    }
}
