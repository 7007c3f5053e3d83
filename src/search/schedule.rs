//! Decides what each batch does.
//!
//! Each kind of work has a small fixed share. While some branch is untaken and branches still
//! come, most of the rest goes to that. Otherwise it goes to the kinds that lately found most paths.

use std::collections::VecDeque;

use super::batch::{Harvest, Packed, Task};
use super::corpus::{Corpus, Gain};
use crate::input::draw::count_all;
use crate::input::random::Random;
use crate::model::settings::Strategy;

/// The largest domain of which every input is run.
const MOST_ENUMERATED: u64 = 1 << 20;
const HAVOC_RUNS: u32 = 48;
/// The positions in paths that one batch looks through for open directions.
const MOST_SCANNED: usize = 20_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Arm {
    Given,
    Enumerate,
    Biased,
    /// Solves for branches that no path takes.
    Cover,
    /// Solves for open directions in the tree of paths.
    Open,
    Neighbours,
    Havoc,
    Uniform,
}

const ARMS: [Arm; 8] = [
    Arm::Given,
    Arm::Enumerate,
    Arm::Biased,
    Arm::Cover,
    Arm::Open,
    Arm::Neighbours,
    Arm::Havoc,
    Arm::Uniform,
];

#[derive(Clone, Copy, Default)]
struct Record {
    credit: f64,
    /// Recent paths, work and tasks, each fading by the same factor.
    paths: f64,
    work: f64,
    tasks: f64,
}

pub struct Schedule {
    random: Random,
    records: [Record; ARMS.len()],
    /// Tasks that wait their turn: given inputs, and what a batch did not get to.
    waiting: [VecDeque<Task>; ARMS.len()],
    /// How many inputs the domain has, if all are to be run, and how many have been.
    domain: Option<u64>,
    enumerated: u64,
    next_neighbours: usize,
    /// The path, and the position in it, from which open directions are still to be tried.
    next_open: (usize, usize),
    next_cover: usize,
    /// For each branch, the open directions tried and won.
    tries: Vec<(u32, u32)>,
}

impl Schedule {
    pub fn new(corpus: &Corpus<'_>, given: Vec<Packed>, stream: u64) -> Schedule {
        let target = corpus.target;
        let mut waiting: [VecDeque<Task>; ARMS.len()] = Default::default();
        waiting[Arm::Given as usize].extend(given.into_iter().map(Task::Given));
        let domain = count_all(
            &target.plan,
            target.settings.runs.map_or(MOST_ENUMERATED, |runs| runs.min(MOST_ENUMERATED)),
        )
        .filter(|_| target.settings.strategy == Strategy::Guided);
        waiting[Arm::Enumerate as usize].extend(domain.map(|count| Task::Enumerate(0..count)));
        Schedule {
            random: Random::new(target.settings.seed, !stream),
            records: Default::default(),
            waiting,
            domain,
            enumerated: 0,
            next_neighbours: 0,
            next_open: (0, 0),
            next_cover: 0,
            tries: vec![(0, 0); target.build.program.branches.len()],
        }
    }

    pub fn has_enumerated_all(&self) -> bool {
        self.domain == Some(self.enumerated)
    }

    /// The work that running the rest of the domain would take.
    pub fn enumeration_left(&self) -> Option<u64> {
        let record = &self.records[Arm::Enumerate as usize];
        self.domain.map(|count| {
            ((count - self.enumerated) as f64 * record.work / record.tasks.max(1.0)) as u64
        })
    }

    /// Whether some path has not yet had its neighbours and open directions tried.
    pub fn has_backlog(&self, corpus: &Corpus<'_>) -> bool {
        [Arm::Given, Arm::Neighbours, Arm::Open]
            .iter()
            .any(|&arm| self.share(arm, corpus, false) > 0.0)
    }

    /// The fixed share of an arm; zero if it has nothing to do.
    fn share(&self, arm: Arm, corpus: &Corpus<'_>, covering: bool) -> f64 {
        let waits = !self.waiting[arm as usize].is_empty();
        let (available, share) = match arm {
            Arm::Given => (waits, 1e9),
            Arm::Uniform => (true, 0.06),
            _ if corpus.target.settings.strategy == Strategy::Random => (false, 0.0),
            Arm::Enumerate => (waits, 1.0),
            Arm::Biased => (true, if covering { 0.12 } else { 0.04 }),
            Arm::Cover => (corpus.frontier().next().is_some(), if covering { 0.25 } else { 0.04 }),
            Arm::Havoc => (!corpus.seeds.is_empty(), if covering { 0.4 } else { 0.05 }),
            Arm::Open => (waits || self.next_open.0 < corpus.paths.len(), 0.05),
            Arm::Neighbours => (waits || self.next_neighbours < corpus.paths.len(), 0.05),
        };
        if available { share } else { 0.0 }
    }

    /// The next batch: its arm, and tasks that come to about `work`.
    pub fn next(&mut self, corpus: &Corpus<'_>, work: u64) -> (Arm, Vec<Task>) {
        let untaken = corpus.paths.is_empty() || corpus.frontier().next().is_some();
        let covering = untaken && corpus.now.work < 8 * corpus.last_branch + 50_000_000;
        let fixed = ARMS.map(|arm| self.share(arm, corpus, covering));
        let yields = ARMS.map(|arm| {
            let record = &self.records[arm as usize];
            // Draws yield less and less, and never the rarest paths, which only neighbours lead to.
            let favour = if arm == Arm::Neighbours { 16.0 } else { 1.0 };
            if fixed[arm as usize] > 0.0 {
                (favour * record.paths / record.work.max(1.0)).powi(3)
            } else {
                0.0
            }
        });
        let free =
            if covering { 0.25 } else { 2.0 } / yields.iter().sum::<f64>().max(f64::MIN_POSITIVE);
        let shares = ARMS.map(|arm| fixed[arm as usize] + free * yields[arm as usize]);
        let total: f64 = shares.iter().sum();
        self.records
            .iter_mut()
            .zip(shares)
            .for_each(|(record, share)| record.credit += share / total);
        let credit = |arm: &Arm| self.records[*arm as usize].credit;
        let available = ARMS.into_iter().filter(|&arm| shares[arm as usize] > 0.0);
        let arm =
            available.rev().max_by(|a, b| credit(a).total_cmp(&credit(b))).unwrap_or(Arm::Uniform);
        let record = &mut self.records[arm as usize];
        record.credit -= 1.0;
        let count = if record.tasks == 0.0 {
            8
        } else {
            (work as f64 * record.tasks / record.work).ceil().clamp(1.0, 4096.0) as usize
        };
        let mut tasks: Vec<Task> =
            std::iter::from_fn(|| self.waiting[arm as usize].pop_front()).take(count).collect();
        self.fill(arm, &mut tasks, count, corpus);
        (arm, tasks)
    }

    fn fill(&mut self, arm: Arm, tasks: &mut Vec<Task>, count: usize, corpus: &Corpus<'_>) {
        let missing = count - tasks.len();
        match arm {
            Arm::Given => {}
            // Only one batch at a time, since it hands back the numbers that it did not get to.
            Arm::Enumerate => tasks.truncate(1),
            Arm::Uniform => tasks.push(Task::Uniform),
            Arm::Biased => tasks.push(Task::Biased),
            Arm::Neighbours => {
                let paths = corpus.paths[self.next_neighbours..].iter().take(missing);
                self.next_neighbours += paths.len();
                tasks.extend(paths.map(|path| Task::Neighbours(path.input.clone())));
            }
            Arm::Havoc => tasks.extend((0..missing).map(|_| {
                let (seed, other) =
                    (self.some_seed(corpus).clone(), self.some_seed(corpus).clone());
                Task::Havoc { seed, other, runs: HAVOC_RUNS }
            })),
            Arm::Cover => self.cover(tasks, missing, corpus),
            Arm::Open => self.open(tasks, count, corpus),
        }
    }

    /// Mostly one that showed something new, lately or next to an untaken branch.
    fn some_seed<'c>(&mut self, corpus: &'c Corpus<'_>) -> &'c Packed {
        let count = corpus.seeds.len();
        match (self.random.below(8), self.random.pick(&corpus.paths)) {
            (0, Some(path)) => &path.input,
            (1..=2, _) => &corpus.seeds[count - 1 - self.random.below(count.min(16))],
            (3..=5, _) => {
                let from = self.random.below(self.tries.len().max(1));
                let reaching = corpus
                    .reaching
                    .range(from..)
                    .next()
                    .and_then(|(_, seeds)| self.random.pick(seeds));
                &corpus.seeds[reaching.copied().unwrap_or(count - 1)]
            }
            _ => &corpus.seeds[self.random.below(count)],
        }
    }

    /// Goes round the untaken branches.
    fn cover(&mut self, tasks: &mut Vec<Task>, count: usize, corpus: &Corpus<'_>) {
        let frontier: Vec<usize> = corpus.frontier().collect();
        let start = frontier.partition_point(|&branch| branch < self.next_cover);
        for &branch in frontier.iter().cycle().skip(start).take(count) {
            let reaching = &corpus.reaching[&corpus.target.build.program.branches[branch].first];
            let seed = match corpus.nearest.get(&(branch as u16)) {
                Some(nearest) if self.random.one_in(3) => &nearest.input,
                _ => &corpus.seeds[reaching[self.random.below(reaching.len())]],
            };
            tasks.push(Task::Solve { seed: seed.clone(), branch: branch as u16, position: None });
            self.next_cover = branch + 1;
        }
    }

    /// Goes through the tree. Most open directions cannot be taken, so a branch that is rarely won is rarely tried.
    fn open(&mut self, tasks: &mut Vec<Task>, count: usize, corpus: &Corpus<'_>) {
        for _ in 0..MOST_SCANNED {
            let Some(path) = corpus.paths.get(self.next_open.0).filter(|_| tasks.len() < count)
            else {
                return;
            };
            let (index, position) =
                (self.next_open.0, self.next_open.1.max(corpus.tree.own_from(self.next_open.0)));
            let Some(&step) = path.steps.get(position) else {
                self.next_open = (index + 1, 0);
                continue;
            };
            self.next_open.1 = position + 1;
            let info = corpus.target.build.program.branches[usize::from(step)];
            for branch in
                (info.first..info.first + info.arity).filter(|&branch| branch != usize::from(step))
            {
                let (tried, won) = &mut self.tries[branch];
                let odds = (*tried / (8 * (*won + 2))) as usize;
                if self.random.one_in(1 + odds * odds)
                    && !corpus.tree.is_taken(index, position, branch as u16)
                {
                    *tried += 1;
                    tasks.push(Task::Solve {
                        seed: path.input.clone(),
                        branch: branch as u16,
                        position: Some(position as u32),
                    });
                }
            }
        }
    }

    /// Takes back what a batch did not get to. Call it before the harvest is merged.
    pub fn take_back(&mut self, arm: Arm, mut tasks: Vec<Task>, harvest: &Harvest) -> f64 {
        self.enumerated += harvest.enumerated;
        harvest
            .solved
            .iter()
            .filter(|_| arm == Arm::Open)
            .for_each(|&branch| self.tries[usize::from(branch)].1 += 1);
        let waiting = &mut self.waiting[arm as usize];
        match (arm, tasks.first()) {
            (Arm::Enumerate, Some(Task::Enumerate(numbers))) => {
                let rest = numbers.start + harvest.enumerated..numbers.end;
                waiting.extend((!rest.is_empty()).then_some(Task::Enumerate(rest)));
                return harvest.enumerated as f64;
            }
            (Arm::Given | Arm::Neighbours | Arm::Open, _) => {
                waiting.extend(tasks.split_off(harvest.tasks_begun))
            }
            _ => {}
        }
        harvest.tasks_begun as f64
    }

    /// Notes what a batch of so many tasks gained.
    pub fn learn(&mut self, arm: Arm, tasks: f64, gain: Gain) {
        let record = &mut self.records[arm as usize];
        record.paths = record.paths * 0.6 + gain.paths as f64;
        record.work = record.work * 0.6 + gain.work as f64;
        record.tasks = record.tasks * 0.6 + tasks;
    }
}
