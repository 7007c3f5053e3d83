//! Steers towards each direction that is still open in the tree of paths, once.

use std::collections::VecDeque;

use rand::RngExt;

use crate::input::random::Random;
use crate::search::batch::{BatchResult, Task};
use crate::search::corpus::Corpus;
use crate::search::strategy::{Backlog, Phase, Strategy};

/// Small, since most untried directions are infeasible. It has work only while some are left.
const SHARE: f64 = 0.05;
/// The positions in paths that one batch looks through, so that the coordinator keeps up with workers.
const MOST_SCANNED: usize = 20_000;
/// Most open directions cannot be taken. A branch is skipped more and more often once it has had
/// this many tries for each success. Each branch starts with `GRANTED_SUCCESSES` to its credit.
const TRIES_PER_SUCCESS: u32 = 8;
const GRANTED_SUCCESSES: u32 = 2;

#[derive(Clone, Copy, Default)]
struct Attempts {
    tries: u32,
    successes: u32,
}

pub struct OpenDirections {
    /// What a batch did not get to.
    waiting: VecDeque<Task>,
    /// The path, and the position in it, from which directions are still to be tried.
    next_path: usize,
    next_position: usize,
    /// By branch.
    records: Vec<Attempts>,
}

impl Strategy for OpenDirections {
    fn name(&self) -> &'static str {
        "open directions"
    }

    fn share(&self, corpus: &Corpus<'_>, _: Phase) -> f64 {
        if self.backlog(corpus) == Backlog::None { 0.0 } else { SHARE }
    }

    fn tasks(&mut self, count: usize, corpus: &Corpus<'_>, random: &mut Random) -> Vec<Task> {
        let mut tasks: Vec<Task> = self.waiting.drain(..count.min(self.waiting.len())).collect();
        for _ in 0..MOST_SCANNED {
            if tasks.len() >= count || self.next_path == corpus.paths.len() {
                break;
            }
            self.scan_next_position(corpus, random, &mut tasks);
        }
        tasks
    }

    fn finish(&mut self, mut tasks: Vec<Task>, result: &BatchResult) -> u64 {
        result.reached.iter().for_each(|&branch| self.records[usize::from(branch)].successes += 1);
        self.waiting.extend(tasks.split_off(result.tasks_begun));
        tasks.len() as u64
    }

    fn backlog(&self, corpus: &Corpus<'_>) -> Backlog {
        let is_done = self.waiting.is_empty() && self.next_path == corpus.paths.len();
        if is_done { Backlog::None } else { Backlog::Required }
    }
}

impl OpenDirections {
    pub fn new(corpus: &Corpus<'_>) -> OpenDirections {
        let records = vec![Attempts::default(); corpus.problem.branches.len()];
        OpenDirections { waiting: VecDeque::new(), next_path: 0, next_position: 0, records }
    }

    fn scan_next_position(
        &mut self,
        corpus: &Corpus<'_>,
        random: &mut Random,
        tasks: &mut Vec<Task>,
    ) {
        let (index, path) = (self.next_path, &corpus.paths[self.next_path]);
        let position = self.next_position.max(corpus.tree.first_unshared(index));
        let is_idle = self.next_position == 0
            && corpus.features.is_among_too_many_long(&path.steps)
            && corpus.frontier().next().is_none();
        let Some(taken) =
            path.steps.get(position).filter(|_| !is_idle).map(|&step| usize::from(step))
        else {
            (self.next_path, self.next_position) = (index + 1, 0);
            return;
        };
        self.next_position = position + 1;
        for branch in corpus.problem.branches[taken].siblings().filter(|&branch| branch != taken) {
            let (record, branch) = (&mut self.records[branch], branch as u16);
            let excess =
                record.tries / (TRIES_PER_SUCCESS * (record.successes + GRANTED_SUCCESSES));
            let is_due = random.random_ratio(1, excess.saturating_pow(2).saturating_add(1));
            if is_due && !corpus.tree.is_taken(index, position, branch) {
                record.tries += 1;
                let position = Some(position as u32);
                tasks.push(Task::Steer { seed: path.input.clone(), branch, position });
            }
        }
    }
}
