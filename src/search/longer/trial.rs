//! Runs long inputs in a worker, and keeps those that take a new branch or overrun a buffer.

use std::collections::{BTreeMap, BTreeSet};
use std::iter::repeat;
use std::sync::atomic::AtomicU64;

use kpath_runtime::outcome::Outcome;
use kpath_runtime::trace::{Watch, Watched};
use rand::RngExt;

use super::news::News;
use crate::exec::fault::{self, FaultKey};
use crate::exec::machine::Machine;
use crate::input::plan::Plan;
use crate::input::random;
use crate::input::stretch::{Filling, stretch};
use crate::input::walk::{Input, Keep};
use crate::model::cost::{self, MILLISECOND, Work};
use crate::model::report::FindingKind;
use crate::search::batch::{Batch, Packed, Task};
use crate::search::corpus::Corpus;
use crate::search::executor::Executor;
use crate::search::problem::Problem;
use crate::search::results::shrink::shrink_while;
use crate::search::runner::Runner;
use crate::search::strategies;

/// Steering and stretching each get this fraction of the work of the search, within these bounds.
const WORK_FRACTION: u64 = 16;
const LEAST_WORK: Work = 3 * MILLISECOND;
/// An untaken branch is a known gap, and worth more than a buffer that may not be there.
const LEAST_WORK_FOR_BRANCHES: Work = 10 * MILLISECOND;
const MOST_WORK: Work = 100 * MILLISECOND;
/// Half of the stretching goes no further than this. Most buffers are smaller, and such runs are cheap.
const MODEST_LENGTH: u64 = 300;
/// Each length that is tried is so many times the last. Halving finds what lies between two.
const GROWTH: u64 = 8;
/// The runs that may go to halving between two lengths: enough for a few changes of behaviour.
const MOST_HALVINGS: usize = 40;
/// A plain tail, and then more of the last element, of the first, and of the whole array.
const FILLINGS: [Filling; 4] = [
    Filling::Plain,
    Filling::Repeat { from: 1.0, count: 1 },
    Filling::Repeat { from: 0.0, count: 1 },
    Filling::Repeat { from: 0.0, count: usize::MAX },
];
/// After the `FILLINGS`, this many random parts of the array are repeated, each of a few elements.
const RANDOM_FILLINGS: usize = 12;
const LONGEST_RANDOM_PART: usize = 3;
/// The inputs that are shortened and handed back. The next search finds what lies near them.
const MOST_KEPT: usize = 24;
const SHRINK_WORK: Work = 2 * MILLISECOND;

/// What a run did, apart from how often: its branches, and its fault.
#[derive(Clone, Default, PartialEq)]
struct RunSummary {
    branches: BTreeSet<u16>,
    fault: Option<FaultKey>,
}

pub struct Trial<'t, 'a> {
    machine: &'t mut Machine<'a>,
    plan: &'a Plan,
    corpus: &'t Corpus<'t>,
    /// The shortest input that shows each piece of news.
    found: BTreeMap<News, Packed>,
    /// What the last run did, and what of that was new.
    outline: RunSummary,
    news: Vec<News>,
    /// Scratch space for listing each branch of a run once. It is all false between runs.
    is_taken: Vec<bool>,
    work: Work,
}

impl<'t, 'a> Trial<'t, 'a> {
    pub fn new(machine: &'t mut Machine<'a>, corpus: &'t Corpus<'t>) -> Self {
        Trial {
            plan: &machine.target.plan,
            machine,
            corpus,
            found: BTreeMap::new(),
            outline: RunSummary::default(),
            news: Vec::new(),
            is_taken: vec![false; corpus.problem.branches.len()],
            work: 0,
        }
    }

    /// Each of the `steered` inputs comes with the branch that it should take.
    pub fn carry_out(mut self, stretched: &[Packed], steered: Vec<(u16, Packed)>) -> Vec<Packed> {
        let least = if steered.is_empty() { LEAST_WORK } else { LEAST_WORK_FOR_BRANCHES };
        let budget = (self.corpus.granted_work() / WORK_FRACTION).clamp(least, MOST_WORK);
        if !steered.is_empty() {
            self.steer(steered, budget);
        }
        for most in [MODEST_LENGTH, u64::MAX] {
            self.stretch_all(stretched, most, self.work + budget / 2);
        }
        self.kept()
    }

    /// Runs the first seeds with each length at its highest. Returns the inputs that need more than `steps`.
    pub fn longest(mut self, seeds: &[Packed], steps: usize) -> Vec<Packed> {
        let plan = self.plan;
        let (mut seed, mut input) = (Input::new(plan), Input::new(plan));
        for (packed, length) in seeds.iter().flat_map(|it| repeat(it).zip(&plan.raised_lengths)) {
            seed.unpack(plan, packed);
            let longest = (length.slot, length.most(plan));
            if self.work < MOST_WORK && stretch(plan, &seed, longest, Filling::Shuffled, &mut input)
            {
                self.run(&input, Watch::None);
            }
        }
        let mut kept = self.kept();
        kept.retain(|packed| {
            self.run(&Input::unpacked(plan, packed), Watch::None);
            self.machine.steps().len() > steps
        });
        kept
    }

    /// Short inputs that show all the news between them.
    fn kept(&mut self) -> Vec<Packed> {
        let (mut kept, mut shown) = (Vec::new(), BTreeSet::new());
        for (news, packed) in std::mem::take(&mut self.found) {
            if kept.len() < MOST_KEPT && !shown.contains(&news) {
                let input = self.shortened(Input::unpacked(self.plan, &packed), news);
                self.run(&input, Watch::None);
                shown.extend(self.news.iter().copied());
                kept.push(input.packed());
            }
        }
        kept
    }

    fn steer(&mut self, steered: Vec<(u16, Packed)>, until: Work) {
        let (problem, corpus) = (Problem::of(self.machine.target), self.corpus);
        let current_run = AtomicU64::new(0);
        let mut runner = Runner::new(&problem, self, &corpus.known, &current_run);
        for (stream, (branch, seed)) in (0..).zip(steered) {
            let trial = &runner.executor;
            if trial.work < until && !trial.found.contains_key(&News::Branch(branch)) {
                let (tasks, features) =
                    (vec![Task::Lengthen { seed, branch }], corpus.features.clone());
                let batch =
                    Batch { stream, tasks, features, max_runs: u64::MAX, ..Batch::default() };
                runner.run_batch(batch, strategies::perform);
            }
        }
    }

    /// Makes no length greater than `most`.
    fn stretch_all(&mut self, seeds: &[Packed], most: u64, until: Work) {
        let (plan, mut random) = (self.plan, random::stream(self.corpus.problem.settings.seed, 0));
        let some_part = |_| Filling::Repeat {
            from: random.random(),
            count: random.random_range(1..=LONGEST_RANDOM_PART),
        };
        let fillings = FILLINGS.into_iter().chain((0..RANDOM_FILLINGS).map(some_part));
        let mut pairs = Vec::new();
        for (nth, filling) in (1..).zip(fillings) {
            pairs.extend((1..).zip(seeds).map(|(rank, seed)| (rank * nth, filling, seed)));
        }
        // The work seldom lasts for all pairs. So the first seeds get many fillings, and many seeds get the
        // first filling.
        pairs.sort_by_key(|&(order, ..): &(u32, _, _)| order);
        let (mut seed, mut input) = (Input::new(plan), Input::new(plan));
        for (_, filling, packed) in pairs {
            seed.unpack(plan, packed);
            for length in &plan.raised_lengths {
                if self.work >= until {
                    return;
                }
                climb(length.usual, length.most(plan).min(most), |len| {
                    let is_valid = stretch(plan, &seed, (length.slot, len), filling, &mut input);
                    self.work += cost::mend_input(input.live.len());
                    is_valid.then(|| {
                        self.run(&input, Watch::None);
                        self.outline.clone()
                    })
                });
            }
        }
    }

    /// The input with each length as short as will still show the news.
    fn shortened(&mut self, mut best: Input, news: News) -> Input {
        let plan = self.plan;
        for length in &plan.raised_lengths {
            let (mut least, mut next) = (length.usual, length.usual);
            while least < length.value(plan, &best) {
                let mut shorter = best.clone();
                shorter.values[length.slot] = next;
                let shows =
                    shorter.choose(plan, &mut Keep) && length.value(plan, &shorter) == next && {
                        self.run(&shorter, Watch::None);
                        self.news.contains(&news)
                    };
                if shows {
                    best = shorter
                } else {
                    least = next + 1
                }
                next = least.midpoint(length.value(plan, &best));
            }
        }
        shrink_while(self, plan, best, SHRINK_WORK, |trial, _| trial.news.contains(&news))
    }

    fn note_news(&mut self, outcome: Outcome) {
        let (corpus, RunSummary { branches, fault }) = (self.corpus, &self.outline);
        let untaken = branches.iter().filter(|&&branch| !corpus.features.covers(branch.into()));
        self.news.clear();
        if outcome.has_path() {
            self.news.extend(untaken.copied().map(News::Branch));
        } else if let Some(key) = fault.filter(|key| !key.suspected) {
            // Any sum overflows in the end, and that is no reason to make arrays long.
            let is_asked_for = key.kind == FindingKind::OutOfBounds
                || untaken.into_iter().any(|&b| !corpus.features.is_taken_unfinished(b.into()));
            let place = |key: &FaultKey| (key.routine, key.line, key.kind);
            let is_new = corpus.faults.keys().all(|known| place(known) != place(&key));
            if is_asked_for && is_new && !self.machine.overran_guessed_room(outcome) {
                self.news.push(News::Fault(key));
            }
        }
    }
}

/// Runs ever longer inputs. Where two differ in what they do, it finds the lengths at which that
/// changes, since a guard that is off by one lets a single length through.
fn climb(mut len: u64, most: u64, mut run: impl FnMut(u64) -> Option<RunSummary>) {
    let mut last = None;
    while let Some(outline) = run(len) {
        let is_top = len >= most || outline.fault.is_some_and(|key| key.suspected);
        let here = (len, outline);
        let mut gaps = Vec::from_iter(last.replace(here.clone()).map(|last| (last, here)));
        for _ in 0..MOST_HALVINGS {
            gaps.retain(|(low, high)| low.1 != high.1 && low.0 + 1 < high.0);
            let Some((low, high)) = gaps.pop() else { break };
            let middle = low.0.midpoint(high.0);
            let Some(outline) = run(middle) else { continue };
            gaps.extend([((middle, outline.clone()), high), (low, (middle, outline))]);
        }
        if is_top {
            return;
        }
        len = (len.max(1) * GROWTH).min(most);
    }
}

impl Executor for Trial<'_, '_> {
    fn run(&mut self, input: &Input, watch: Watch) -> Outcome {
        let outcome = Executor::run(self.machine, input, watch);
        let numbers = input.live_count();
        self.work += self.work(&outcome) + cost::WATCH_STEP + cost::scan_numbers(numbers);
        let is_first =
            |step: &u16| !std::mem::replace(&mut self.is_taken[usize::from(*step)], true);
        let branches: BTreeSet<u16> =
            self.machine.steps().iter().copied().filter(is_first).collect();
        branches.iter().for_each(|&branch| self.is_taken[usize::from(branch)] = false);
        self.outline = RunSummary { branches, fault: fault::key_of(self.machine, outcome) };
        self.note_news(outcome);
        for &news in self.news.iter().filter(|_| self.plan.is_long(input)) {
            if self.found.get(&news).is_none_or(|known| numbers < known.len()) {
                self.found.insert(news, input.packed());
            }
        }
        outcome
    }

    fn steps(&self) -> &[u16] {
        self.machine.steps()
    }

    fn watched(&self) -> &Watched {
        self.machine.watched()
    }

    fn most_turns(&self) -> u64 {
        self.machine.most_turns()
    }

    fn work(&self, outcome: &Outcome) -> Work {
        Executor::work(self.machine, outcome)
    }

    fn fault_key(&self, _: Outcome) -> Option<FaultKey> {
        self.outline.fault
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_climb_meets_the_one_length_between_two_behaviours_in_few_runs() {
        let mut tried = Vec::new();
        climb(32, 16_500, |len| {
            tried.push(len);
            let branch = (len.cmp(&1_000) as i16 + 1) as u16;
            Some(RunSummary { branches: [branch].into(), fault: None })
        });
        assert!([999, 1_000, 1_001, 16_500].iter().all(|len| tried.contains(len)), "{tried:?}");
        assert!(tried.len() < 30, "{tried:?}");
    }
}
