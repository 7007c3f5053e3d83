//! Fresh inputs with a bias to small numbers, the ends of domains and the program's constants.

use kpath_runtime::trace::Watch;

use crate::input::draw;
use crate::input::random::Random;
use crate::model::cost;
use crate::search::batch::Task;
use crate::search::corpus::Corpus;
use crate::search::executor::Executor;
use crate::search::runner::Runner;
use crate::search::strategy::{Phase, Strategy};

/// This strategy gives the first seeds that get past a function's checks of its arguments.
const SHARE_FOR_BRANCHES: f64 = 0.12;
const SHARE_FOR_PATHS: f64 = 0.04;

pub struct Biased;

impl Strategy for Biased {
    fn name(&self) -> &'static str {
        "biased"
    }

    fn share(&self, _: &Corpus<'_>, phase: Phase) -> f64 {
        if phase == Phase::Branches { SHARE_FOR_BRANCHES } else { SHARE_FOR_PATHS }
    }

    fn tasks(&mut self, _: usize, _: &Corpus<'_>, _: &mut Random) -> Vec<Task> {
        vec![Task::Biased]
    }
}

impl Biased {
    pub fn perform<E: Executor>(runner: &mut Runner<'_, E>) {
        while runner.has_room() {
            let mut chooser = draw::Biased::new(&mut runner.random, &runner.problem.dictionary);
            let is_valid = runner.input.choose(runner.plan, &mut chooser);
            runner.run_chosen(is_valid, cost::BIASED_NUMBER, Watch::None);
        }
    }
}
