//! The paper's method (docs/method.md): each number is drawn uniformly from its domain.

use crate::input::random::Random;
use crate::search::batch::Task;
use crate::search::corpus::Corpus;
use crate::search::executor::Executor;
use crate::search::runner::Runner;
use crate::search::strategy::{Phase, Strategy};

/// It finds little that the others do not, but the estimate of missing paths rests on it.
const SHARE: f64 = 0.06;

pub struct Uniform;

impl Strategy for Uniform {
    fn name(&self) -> &'static str {
        "uniform"
    }

    fn share(&self, _: &Corpus<'_>, _: Phase) -> f64 {
        SHARE
    }

    fn tasks(&mut self, _: usize, _: &Corpus<'_>, _: &mut Random) -> Vec<Task> {
        vec![Task::Uniform]
    }
}

impl Uniform {
    /// The hottest loop, kept apart so that it has the registers to itself.
    #[inline(never)]
    pub fn perform<E: Executor>(runner: &mut Runner<'_, E>) {
        runner.preview_uniform_draws();
        runner.run_uniform_draws();
    }
}
