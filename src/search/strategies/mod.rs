//! The strategies, one in each file. `steer` is the worker's half of `cover`, `open`, `detour` and `pairs`.
//! `insertions` has no share: the coordinator runs it once the search has ended.
//!
//! Their fixed shares were tuned on the time to all paths of bubble sort and merge. In
//! [`Phase::Paths`](super::strategy::Phase) each has a few percent, so that none starves, and the
//! schedule gives the rest to those that find most.

mod biased;
mod cover;
mod detour;
mod enumerate;
mod havoc;
mod insertions;
mod near;
mod neighbours;
mod open;
mod pairs;
mod sequences;
mod shorten;
mod steer;
mod stored;
mod uniform;

use self::biased::Biased;
use self::cover::Cover;
use self::detour::Detours;
use self::enumerate::Enumerate;
use self::havoc::Havoc;
pub use self::insertions::Insertions;
use self::near::Near;
use self::neighbours::Neighbours;
use self::open::OpenDirections;
use self::pairs::Pairs;
use self::sequences::Sequences;
use self::shorten::Shorten;
use self::stored::Stored;
use self::uniform::Uniform;
use super::batch::{Packed, Task};
use super::corpus::Corpus;
use super::executor::Executor;
use super::runner::Runner;
use super::strategy::Strategy;
use crate::model::settings::StrategySet;

/// The strategies that the settings ask for. Of two that are equally due, the earlier goes first.
pub fn chosen(
    corpus: &Corpus<'_>,
    stored: Vec<Packed>,
    seeds: Vec<Packed>,
) -> Vec<Box<dyn Strategy>> {
    let stored = Box::new(Stored::new(stored));
    match corpus.problem.settings.strategy {
        StrategySet::Random | StrategySet::Solver => vec![stored, Box::new(Uniform)],
        StrategySet::Guided => vec![
            stored,
            Box::new(Stored::seeds(seeds)),
            Box::new(Enumerate::new(corpus)),
            Box::new(Biased),
            Box::new(Near::default()),
            Box::new(Cover::default()),
            Box::new(OpenDirections::new(corpus)),
            Box::new(Detours::new(corpus)),
            Box::new(Pairs::default()),
            Box::new(Neighbours::default()),
            Box::new(Havoc),
            Box::new(Sequences),
            Box::new(Shorten::default()),
            Box::new(Uniform),
        ],
    }
}

/// Carries out a task in a worker.
pub fn perform<E: Executor>(runner: &mut Runner<'_, E>, task: Task) {
    match task {
        Task::Stored(input) | Task::Seed(input) => Stored::perform(runner, &input),
        Task::Uniform => Uniform::perform(runner),
        Task::Biased => Biased::perform(runner),
        Task::Enumerate(numbers) => Enumerate::perform(runner, numbers),
        Task::Neighbours(seed) => Neighbours::perform(runner, &seed),
        Task::Havoc { seed, donor } => Havoc::perform(runner, &seed, &donor),
        Task::Insert(seed) => Insertions::perform(runner, &seed),
        Task::Rearrange { seed, donor } => Sequences::perform(runner, &seed, &donor),
        Task::Shorten(seed) => Shorten::perform(runner, &seed),
        Task::Steer { seed, branch, position } => steer::perform(runner, &seed, branch, position),
        Task::Lengthen { seed, branch } => steer::lengthen(runner, &seed, branch),
    }
}
