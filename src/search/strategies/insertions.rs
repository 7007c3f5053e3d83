//! Tries every insertion of two kinds near the start of the texts that go into an object: a copy of a part,
//! and a run of one character.
//!
//! They lead to what a parser does with a second item, a name that it has met before, or a long number. No
//! comparison points the way there, and havoc seldom hits both the place and the length.
//!
//! They come after the search. As a part of it, their long texts became seeds, and it took fewer branches.

use kpath_runtime::trace::Watch;
use rustc_hash::FxHashSet;

use crate::input::mutate::{is_bytes, resize, write_bytes};
use crate::input::walk::Live;
use crate::model::cost::{self, Work};
use crate::search::batch::Task;
use crate::search::corpus::Corpus;
use crate::search::executor::Executor;
use crate::search::runner::Runner;

/// They may add this fraction to the work of the search.
const WORK_FRACTION: u64 = 16;
/// With fewer paths, havoc has come back to each seed often enough.
const LEAST_PATHS: usize = 1_000;
/// The parts grow with the square of this. A favourite is cheap, so its run seldom reads much further.
const FIRST_BYTES: usize = 16;
/// A digit of base 10 and 16, and a letter that is one of base 16.
const CHARACTERS: [u8; 2] = *b"9f";
/// So many digits overflow 64 bits.
const RUN_LENGTH: usize = 20;

pub struct Insertions {
    /// The paths that have had their turn.
    done: FxHashSet<usize>,
    /// What the corpus's work may come to.
    most_work: Work,
}

impl Insertions {
    /// `None` where the search has left them nothing to do.
    pub fn after(corpus: &Corpus<'_>) -> Option<Insertions> {
        let most_work = corpus.work + corpus.work / WORK_FRACTION;
        (corpus.paths.len() >= LEAST_PATHS && corpus.frontier().next().is_some())
            .then(|| Insertions { done: FxHashSet::default(), most_work })
    }

    /// One for each of up to `count` favourites, those of the rarest branches first. None once it is over.
    pub fn tasks(&mut self, count: usize, corpus: &Corpus<'_>) -> Vec<Task> {
        let count = if corpus.work < self.most_work { count } else { 0 };
        let paths = corpus.favourites.by_rarity().filter(|&path| self.done.insert(path));
        paths.take(count).map(|path| Task::Insert(corpus.paths[path].input.clone())).collect()
    }

    pub fn perform<E: Executor>(runner: &mut Runner<'_, E>, seed: &[u64]) {
        runner.load(seed);
        runner.rearrange_base(|it, input| it.run_ahead(input));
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
