//! All that a search has found so far.

use std::collections::BTreeMap;
use std::ops::Range;

use anyhow::Result;

use super::batch::{Batch, BatchResult, Miss, Packed, Task, TracedInput};
use super::counts::RunCounts;
use super::favourites::Favourites;
use super::features::{Features, Profile};
use super::path_set::{self, PathSet};
use super::problem::Problem;
use super::solved::Solved;
use super::tree::PathTree;
use super::vectors::Vectors;
use crate::exec::fault::FaultKey;
use crate::model::cost::{self, Work};
use crate::model::report::FindingKind;

/// Beyond these limits, only paths that show something new keep their inputs, unless more tests are wanted.
/// The count is three times the paths of the largest sample program, since finding all paths takes the
/// neighbours of each one's input.
const MOST_KEPT: usize = 150_000;
const MOST_KEPT_BYTES: u64 = 128 << 20;
/// The memory of an example and its place in the tree, apart from its steps and numbers.
const EXAMPLE_BYTES: u64 = 120;
/// The seeds kept for each condition: a few ways to reach it, since one may rule a branch out.
const SEEDS_PER_CONDITION: usize = 8;
/// The inputs kept for each fault, in case the shortest does not fault again in a fresh process.
const INPUTS_PER_FAULT: usize = 4;
/// A path whose only news is its length is no seed from this many steps on. Such slow inputs would
/// crowd out the rest.
const LONGEST_SEED: usize = 2_000;
/// The points of the curve of progress lie this fraction apart, which is smooth enough for a plot.
const PROGRESS_FRACTION: u64 = 20;

pub struct Corpus<'a> {
    pub problem: &'a Problem<'a>,
    pub known: PathSet,
    pub features: Features,
    profile: Profile<'a>,
    /// By branch, whether the function or a callee has it.
    is_reachable: Vec<bool>,
    /// The paths that keep their inputs. The first `stored` of them came from an earlier report.
    pub paths: Vec<TracedInput>,
    pub stored: usize,
    kept_bytes: u64,
    pub tree: PathTree,
    /// The indexes of the `paths` that showed something new.
    pub notable: Vec<usize>,
    /// The inputs worth changing: of notable paths, and of unfinished runs or earlier calls with news.
    pub seeds: Vec<Packed>,
    /// The indexes of the `seeds` of unfinished runs, each with the last branch that no path had taken.
    unfinished: Vec<(usize, Option<u16>)>,
    /// For each condition, keyed by its first branch, the indexes of some `seeds` that reach it.
    pub reaching: BTreeMap<usize, Vec<usize>>,
    /// The cheapest of `paths` for each branch. Only a search of sequences has favourites.
    pub favourites: Favourites,
    pub vectors: Vectors,
    pub nearest: BTreeMap<u16, Miss>,
    pub faults: BTreeMap<FaultKey, Vec<Packed>>,
    /// The inputs on which an earlier call of the sequence faulted, by the site of the fault.
    pub earlier_faults: BTreeMap<usize, Vec<Packed>>,
    pub least_k: Option<u64>,
    pub solved: Solved,
    pub work: Work,
    /// What an early end has saved of the budget.
    pub saved_work: Work,
    pub runs: u64,
    pub counts: RunCounts,
    pub uniform_runs: u64,
    pub invalid_inputs: u64,
    /// See [`Problem::domain_size`], and how many of those inputs were enumerated.
    pub domain_size: Option<u64>,
    pub enumerated: u64,
    /// What `work` stood at when the last new path or fault, new branch, and longer path were found.
    pub last_news: Work,
    pub last_branch: Work,
    pub last_longer: Work,
    /// The same for anything that would change the kept tests or the findings, where paths are too many to keep all.
    pub last_gain: Work,
    /// `(runs, paths found by then)`.
    pub progress: Vec<(u64, u64)>,
}

/// Where the inputs of a batch come from, as far as the corpus cares.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum InputSource {
    Stored,
    Uniform,
    Other,
}

impl InputSource {
    pub fn of(batch: &Batch) -> InputSource {
        match batch.tasks.first() {
            Some(Task::Stored(_)) => InputSource::Stored,
            Some(Task::Uniform) => InputSource::Uniform,
            _ => InputSource::Other,
        }
    }
}

/// What a batch added.
#[derive(Clone, Copy, Debug, Default)]
pub struct Gain {
    pub paths: u64,
    pub work: Work,
}

impl<'a> Corpus<'a> {
    pub fn new(problem: &'a Problem<'a>) -> Result<Self> {
        let mut is_reachable = vec![false; problem.branches.len()];
        problem.reachable.iter().for_each(|&branch| is_reachable[branch] = true);
        Ok(Corpus {
            problem,
            is_reachable,
            known: PathSet::new(problem.settings.limits.max_memory << 20)?,
            features: Features::new(problem),
            profile: Profile::new(problem),
            paths: Vec::new(),
            stored: 0,
            kept_bytes: 0,
            tree: PathTree::default(),
            notable: Vec::new(),
            seeds: Vec::new(),
            unfinished: Vec::new(),
            reaching: BTreeMap::new(),
            favourites: Favourites::default(),
            vectors: Vectors::default(),
            nearest: BTreeMap::new(),
            faults: BTreeMap::new(),
            earlier_faults: BTreeMap::new(),
            least_k: None,
            solved: Solved::default(),
            work: 0,
            saved_work: 0,
            runs: 0,
            counts: RunCounts::default(),
            uniform_runs: 0,
            invalid_inputs: 0,
            domain_size: problem.domain_size(),
            enumerated: 0,
            last_news: 0,
            last_branch: 0,
            last_longer: 0,
            last_gain: 0,
            progress: Vec::new(),
        })
    }

    /// Whether every new path should still keep its input. While more tests are wanted, those inputs may
    /// take half of `--max-memory`.
    pub fn keeps_all(&self) -> bool {
        let settings = self.problem.settings;
        let wanted = settings.max_tests.is_none_or(|most| self.paths.len() < most);
        (wanted && self.kept_bytes < (settings.limits.max_memory << 20) / 2)
            || (self.paths.len() < MOST_KEPT && self.kept_bytes < MOST_KEPT_BYTES)
    }

    /// What the later stages measure their own work by. An early end of the search does not cut them short.
    pub fn granted_work(&self) -> Work {
        self.work + self.saved_work
    }

    /// How many of the function's branches some path takes.
    pub fn covered(&self) -> usize {
        self.problem.reachable.iter().filter(|&&branch| self.features.covers(branch)).count()
    }

    /// The inputs of runs that took a new branch and no path, in the order in which they were found.
    pub fn unfinished(&self) -> impl DoubleEndedIterator<Item = &Packed> {
        self.unfinished.iter().map(|&(seed, _)| &self.seeds[seed])
    }

    /// Those of them whose branch still has no path.
    pub fn stuck(&self) -> impl Iterator<Item = &Packed> {
        let is_untaken = |branch: u16| !self.features.covers(branch.into());
        self.unfinished
            .iter()
            .filter(move |it| it.1.is_some_and(is_untaken))
            .map(|it| &self.seeds[it.0])
    }

    /// Whether a run has called the error function, where a property file asks for no more.
    pub fn has_reached_goal(&self) -> bool {
        self.problem.error_routines.iter().any(|&routine| {
            self.faults
                .keys()
                .any(|key| (key.routine, key.kind) == (routine, FindingKind::Assertion))
        })
    }

    /// The branches that no path takes, of conditions that some run reaches.
    pub fn frontier(&self) -> impl Iterator<Item = usize> + '_ {
        let all = self.reaching.keys().flat_map(|&first| self.problem.branches[first].siblings());
        // A constructor that fails leaves conditions that the function itself may never meet.
        let is_past = |branch| {
            (self.features.is_taken_earlier(branch) || self.features.is_taken_unfinished(branch))
                && !self.is_reachable[branch]
        };
        all.filter(move |&branch| !self.features.covers(branch) && !is_past(branch))
    }

    /// Also returns the indexes of the `paths` that it has added.
    pub fn merge(
        &mut self,
        result: BatchResult,
        source: InputSource,
        kept_all: bool,
    ) -> (Gain, Range<usize>) {
        let kept_before = self.paths.len();
        let (runs_before, work_before, paths_before) = (self.runs, self.work, self.known.count);
        let is_uniform = source == InputSource::Uniform;
        self.runs += result.runs;
        self.work += result.work;
        self.counts.add(&result.counts);
        self.uniform_runs += if is_uniform { result.runs } else { 0 };
        self.invalid_inputs += result.invalid_inputs;
        self.enumerated += result.enumerated;
        self.least_k = self.least_k.into_iter().chain(result.least_k).min();
        for seen in result.paths {
            let long = seen.example.as_ref().filter(|_| seen.is_long).map(|long| &long.steps);
            if long.is_some_and(|steps| {
                !self.features.admits_long(self.profile.of(steps), steps.len())
            }) {
                continue;
            }
            if self.known.insert(seen.hash, is_uniform) {
                self.note_progress(runs_before + seen.run);
                self.work += cost::NEW_PATH;
                seen.example
                    .into_iter()
                    .for_each(|example| self.add_path(example, seen.is_long, kept_all));
                self.last_news = self.work;
            }
        }
        self.vectors.renew_candidates(self.problem);
        if source == InputSource::Stored {
            self.stored = self.paths.len();
        }
        for example in result.unfinished {
            if self.features.absorb_unfinished(&example.steps) {
                self.profile.of(&example.steps);
                let last =
                    example.steps.iter().copied().rfind(|&it| !self.features.covers(it.into()));
                self.unfinished.push((self.seeds.len(), last));
                self.add_seed(example.input);
                (self.last_news, self.last_branch) = (self.work, self.work);
                self.last_gain = self.work;
            }
        }
        for (input, branches) in result.states {
            if self.features.absorb_earlier(branches.into_iter()) {
                self.seeds.push(input);
            }
        }
        result.faults.into_iter().for_each(|(key, input)| self.add_fault(key, input));
        for (site, input) in result.earlier_faults {
            keep_shortest(self.earlier_faults.entry(site).or_default(), input);
        }
        for miss in result.misses {
            if self.nearest.get(&miss.branch).is_none_or(|nearest| miss.distance < nearest.distance)
            {
                self.nearest.insert(miss.branch, miss);
            }
        }
        let gain = Gain { paths: self.known.count - paths_before, work: self.work - work_before };
        (gain, kept_before..self.paths.len())
    }

    /// Counts a path that was found after the search, if it is new.
    pub fn add_late_path(&mut self, steps: &[u16]) {
        if self.known.insert(path_set::hash(steps), false) {
            self.note_progress(self.runs);
            self.features.absorb(self.profile.of(steps), steps.len());
        }
    }

    /// Adds a point to `progress`. It replaces the last one if that is too near the one before.
    fn note_progress(&mut self, run: u64) {
        if let [.., (_, before), (_, last)] = self.progress[..]
            && last < before + before / PROGRESS_FRACTION
        {
            self.progress.pop();
        }
        self.progress.push((run, self.known.count));
    }

    fn add_path(&mut self, example: TracedInput, is_long: bool, kept_all: bool) {
        let (steps, numbers) = (example.steps.len(), example.input.len());
        let profile = self.profile.of(&example.steps);
        let tested = &self.problem.dictionary.examples.tested_branches;
        let enters_tested_callee = profile.taken.iter().any(|it| tested.contains(it));
        let takes_untested_branch = (profile.taken.iter())
            .any(|&it| !self.features.covers(it.into()) && !tested.contains(&it));
        if is_long {
            self.features.note_long(profile);
        }
        let novelty = self.features.absorb(profile, steps);
        let is_notable = novelty.feature || novelty.longer || self.paths.is_empty();
        // Whether a worker sends such an example depends on timing, so it must leave no trace.
        if !is_notable && !kept_all {
            return;
        }
        if !is_long {
            self.features.note_short(profile);
        }
        self.work += cost::keep_path(steps, numbers);
        let in_tree = self.tree.insert(&example.steps, self.problem.branches);
        self.kept_bytes += EXAMPLE_BYTES
            + ((steps + in_tree) * size_of::<u16>() + numbers * size_of::<u64>()) as u64;
        self.last_branch = if novelty.branch { self.work } else { self.last_branch };
        self.last_longer = if novelty.longer { self.work } else { self.last_longer };
        // A callee's own search has had the turns of its loops and its longest path.
        let goes_further = (novelty.turns || novelty.longer) && !enters_tested_callee;
        if takes_untested_branch || novelty.vector || goes_further {
            self.last_gain = self.work;
        }
        if is_notable {
            self.notable.push(self.paths.len());
        }
        if novelty.feature || self.paths.is_empty() || (novelty.longer && steps < LONGEST_SEED) {
            self.add_seed(example.input.clone());
        }
        if novelty.vector {
            self.vectors.add(self.problem, self.paths.len(), &example.steps);
        }
        if self.problem.plan.calls.is_some() {
            self.favourites.note(self.paths.len(), example.work, &self.profile.taken);
        }
        self.paths.push(example);
    }

    /// `self.profile` must last have been made of this input's run.
    fn add_seed(&mut self, input: Packed) {
        const HALF: usize = SEEDS_PER_CONDITION / 2;
        let seed = self.seeds.len();
        self.seeds.push(input);
        for &step in &self.profile.taken {
            let seeds =
                self.reaching.entry(self.problem.branches[usize::from(step)].first).or_default();
            if seeds.len() < SEEDS_PER_CONDITION {
                seeds.push(seed);
            } else {
                // The first half stays, since those tend to be the simplest.
                seeds[HALF + seed % HALF] = seed;
            }
        }
    }

    fn add_fault(&mut self, key: FaultKey, input: Packed) {
        let inputs = self.faults.entry(key).or_default();
        if inputs.is_empty() {
            (self.last_news, self.last_gain) = (self.work, self.work);
        }
        keep_shortest(inputs, input);
    }
}

fn keep_shortest(inputs: &mut Vec<Packed>, input: Packed) {
    if !inputs.contains(&input) {
        inputs.push(input);
        inputs.sort_by_key(Vec::len);
        inputs.truncate(INPUTS_PER_FAULT);
    }
}
