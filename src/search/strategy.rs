//! A way of finding inputs, as the schedule sees it.

use std::ops::Range;

use super::batch::{BatchResult, Task};
use super::corpus::Corpus;
use crate::input::random::Random;

/// The coordinator's half of a strategy, which makes tasks. The worker's half carries them out.
pub trait Strategy {
    fn name(&self) -> &'static str;

    /// Its fixed share of the batches; zero if it has nothing to do. The shares need not add up to one.
    fn share(&self, corpus: &Corpus<'_>, phase: Phase) -> f64;

    /// Up to `count` tasks. They may depend on nothing but the arguments and earlier calls.
    fn tasks(&mut self, count: usize, corpus: &Corpus<'_>, random: &mut Random) -> Vec<Task>;

    /// Hands back a batch's tasks with its result, before that is merged. Returns how many were done.
    fn finish(&mut self, _tasks: Vec<Task>, result: &BatchResult) -> u64 {
        result.tasks_begun as u64
    }

    /// Comes after that merge, with the indexes of the corpus's paths that the batch has added. The result's own
    /// paths would not do: which of them a worker sends depends on timing.
    fn note_found(&mut self, _paths: Range<usize>) {}

    /// A factor on the paths that it finds, when the schedule compares it with the others.
    fn weight(&self) -> f64 {
        1.0
    }

    fn backlog(&self, _corpus: &Corpus<'_>) -> Backlog {
        Backlog::None
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Phase {
    /// Some branch is untaken, and new branches still come.
    Branches,
    Paths,
}

/// What a strategy wants to do before the search may count as saturated.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Backlog {
    None,
    Required,
    /// So many tasks, if the budget allows them.
    Optional(u64),
}
