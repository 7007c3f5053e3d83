//! Tries every insertion of two kinds near the start of the texts that go into an object: a copy of a part,
//! and a run of one character.
//!
//! They lead to what a parser does with a second item, a name that it has met before, or a long number. No
//! comparison points the way there, and havoc seldom hits both the place and the length.

use kpath_runtime::trace::Watch;
use rustc_hash::FxHashSet;

use super::havoc::run_ahead;
use crate::input::mutate::{is_bytes, resize, write_bytes};
use crate::input::random::Random;
use crate::input::walk::Live;
use crate::model::cost;
use crate::search::batch::Task;
use crate::search::corpus::Corpus;
use crate::search::executor::Executor;
use crate::search::runner::Runner;
use crate::search::strategy::{Phase, Strategy};

/// A fourth of havoc's. It is enough to get to the favourites of most rare branches.
const SHARE: f64 = 0.1;
/// With fewer paths, havoc comes back to each seed often enough.
const LEAST_PATHS: usize = 1_000;
/// The parts grow with the square of this. A favourite is cheap, so its run seldom reads much further.
const FIRST_BYTES: usize = 16;
/// A digit of base 10 and 16, and a letter that is one of base 16.
const CHARACTERS: [u8; 2] = *b"9f";
/// So many digits overflow 64 bits.
const RUN_LENGTH: usize = 20;
/// How often a favourite is drawn before one that has had its turn is taken again.
const DRAWS: usize = 16;

#[derive(Default)]
pub struct Insertions {
    /// The paths that have had their turn.
    done: FxHashSet<usize>,
}

impl Strategy for Insertions {
    fn name(&self) -> &'static str {
        "insertions"
    }

    fn share(&self, corpus: &Corpus<'_>, phase: Phase) -> f64 {
        let is_due = phase == Phase::Branches
            && corpus.paths.len() >= LEAST_PATHS
            && corpus.favourites.paths().any(|path| !self.done.contains(&path));
        if is_due { SHARE } else { 0.0 }
    }

    fn tasks(&mut self, count: usize, corpus: &Corpus<'_>, random: &mut Random) -> Vec<Task> {
        let next = |_| {
            let drawn = (0..DRAWS).filter_map(|_| corpus.favourites.choose(random));
            let path = drawn.chain(corpus.favourites.paths()).find(|&it| self.done.insert(it))?;
            Some(Task::Insert(corpus.paths[path].input.clone()))
        };
        (0..count).map_while(next).collect()
    }
}

impl Insertions {
    pub fn perform<E: Executor>(runner: &mut Runner<'_, E>, seed: &[u64]) {
        runner.load(seed);
        run_ahead(runner);
        let texts = runner.base.live.iter().filter(|it| is_bytes(runner.plan, it));
        for live in Vec::from_iter(texts.copied()) {
            let first = runner.base.values[live.slots()].iter().take(FIRST_BYTES);
            let text = Vec::from_iter(first.map(|&it| it as u8));
            for end in 1..=text.len() {
                (0..end).for_each(|start| insert(runner, live, end, &text[start..end]));
                CHARACTERS.iter().for_each(|&it| insert(runner, live, end, &[it; RUN_LENGTH]));
            }
        }
    }
}

/// Where the text has no room for more, the bytes take the place of what follows.
fn insert<E: Executor>(runner: &mut Runner<'_, E>, mut live: Live, at: usize, bytes: &[u8]) {
    runner.restore();
    runner.charge(cost::MUTATION);
    if resize(runner.plan, &mut runner.input, live, at, bytes.len() as isize) {
        live.len += bytes.len();
    }
    write_bytes(runner.plan, &mut runner.input, live, at, bytes);
    runner.mend_and_run(Watch::None);
}
