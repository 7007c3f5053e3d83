//! Runs the inputs of an earlier report or an earlier search, before any others.

use std::collections::VecDeque;

use kpath_runtime::trace::Watch;

use crate::input::random::Random;
use crate::search::batch::{BatchResult, Packed, Task};
use crate::search::corpus::Corpus;
use crate::search::executor::Executor;
use crate::search::runner::Runner;
use crate::search::strategy::{Backlog, Phase, Strategy};

/// So much more than any other that none gets a turn until this is done.
const SHARE: f64 = 1e9;
/// Seeds come after stored inputs, and before all else.
const SHARE_OF_SEEDS: f64 = 1e4;

pub struct Stored {
    waiting: VecDeque<Task>,
    share: f64,
}

impl Strategy for Stored {
    fn name(&self) -> &'static str {
        "stored"
    }

    fn share(&self, _: &Corpus<'_>, _: Phase) -> f64 {
        if self.waiting.is_empty() { 0.0 } else { self.share }
    }

    fn tasks(&mut self, count: usize, _: &Corpus<'_>, _: &mut Random) -> Vec<Task> {
        self.waiting.drain(..count.min(self.waiting.len())).collect()
    }

    fn finish(&mut self, mut tasks: Vec<Task>, result: &BatchResult) -> u64 {
        self.waiting.extend(tasks.split_off(result.tasks_begun));
        tasks.len() as u64
    }

    fn backlog(&self, _: &Corpus<'_>) -> Backlog {
        if self.waiting.is_empty() { Backlog::None } else { Backlog::Required }
    }
}

impl Stored {
    pub fn new(inputs: Vec<Packed>) -> Stored {
        Stored { waiting: inputs.into_iter().map(Task::Stored).collect(), share: SHARE }
    }

    pub fn seeds(inputs: Vec<Packed>) -> Stored {
        Stored { waiting: inputs.into_iter().map(Task::Seed).collect(), share: SHARE_OF_SEEDS }
    }

    pub fn perform<E: Executor>(runner: &mut Runner<'_, E>, input: &[u64]) {
        runner.load(input);
        runner.mend_and_run(Watch::None);
    }
}
