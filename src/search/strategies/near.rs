//! Where two versions are compared, works on the inputs that come to a changed line: it changes them,
//! and turns the conditions there the other way.

use rand::RngExt;
use rand::seq::IndexedRandom;

use crate::input::random::Random;
use crate::search::batch::Task;
use crate::search::corpus::Corpus;
use crate::search::strategy::{Phase, Strategy};

/// Only inputs that reach a changed line can show a difference, but others may lead to new ways there.
const SHARE: f64 = 0.5;
/// The paths that one batch looks through, so that the coordinator keeps up with workers.
const MOST_SCANNED: usize = 500;

#[derive(Default)]
pub struct Near {
    /// The indexes of the corpus's paths that reach a changed line, among those before `next_path`.
    paths: Vec<usize>,
    next_path: usize,
}

impl Strategy for Near {
    fn name(&self) -> &'static str {
        "near the change"
    }

    fn share(&self, corpus: &Corpus<'_>, _: Phase) -> f64 {
        let is_reached = corpus.problem.near.iter().any(|&branch| corpus.features.covers(branch));
        if is_reached { SHARE } else { 0.0 }
    }

    fn tasks(&mut self, count: usize, corpus: &Corpus<'_>, random: &mut Random) -> Vec<Task> {
        let is_near = |step: u16| corpus.problem.near.binary_search(&step.into()).is_ok();
        for (at, path) in corpus.paths.iter().enumerate().skip(self.next_path).take(MOST_SCANNED) {
            self.paths.extend(path.steps.iter().any(|&step| is_near(step)).then_some(at));
            self.next_path = at + 1;
        }
        let mut task = || {
            let path = &corpus.paths[*self.paths.choose(random)?];
            let places: Vec<usize> =
                (0..path.steps.len()).filter(|&at| is_near(path.steps[at])).collect();
            let position = *places.choose(random)?;
            let siblings = corpus.problem.branches[usize::from(path.steps[position])].siblings();
            let (seed, branch) = (path.input.clone(), random.random_range(siblings) as u16);
            Some(match branch == path.steps[position] {
                true => Task::Havoc { seed, donor: corpus.seeds.choose(random)?.clone() },
                false => Task::Steer { seed, branch, position: Some(position as u32) },
            })
        };
        (0..count).filter_map(|_| task()).collect()
    }
}
