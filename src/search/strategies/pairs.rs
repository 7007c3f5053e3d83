//! Steers towards the evaluations of a decision that would give one of its conditions a pair for MC/DC.

use crate::input::random::Random;
use crate::search::batch::Task;
use crate::search::corpus::Corpus;
use crate::search::strategy::{Phase, Strategy};
use crate::search::vectors::PairCandidate;

/// Like the branches that are left late in a search, most such pairs cannot exist.
const SHARE: f64 = 0.04;

#[derive(Default)]
pub struct Pairs {
    next: usize,
}

impl Strategy for Pairs {
    fn name(&self) -> &'static str {
        "pairs"
    }

    fn share(&self, corpus: &Corpus<'_>, _: Phase) -> f64 {
        if corpus.vectors.candidates().next().is_some() { SHARE } else { 0.0 }
    }

    fn tasks(&mut self, count: usize, corpus: &Corpus<'_>, _: &mut Random) -> Vec<Task> {
        let candidates = corpus.vectors.candidates();
        let start = self.next % candidates.clone().count().max(1);
        self.next = start + count;
        let task = |candidate: PairCandidate| {
            let example = &corpus.paths[candidate.path];
            let taken = usize::from(example.steps[candidate.position]);
            let other =
                corpus.problem.branches[taken].siblings().find(|&branch| branch != taken)?;
            Some(Task::Steer {
                seed: example.input.clone(),
                branch: other as u16,
                position: Some(candidate.position as u32),
            })
        };
        candidates.cycle().skip(start).take(count).filter_map(task).collect()
    }
}
