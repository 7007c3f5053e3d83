//! All that a search has found so far.

use std::collections::BTreeMap;

use anyhow::Result;

use super::batch::{Harvest, Miss, Packed, Trail};
use super::features::{Features, Profile};
use super::known::Known;
use super::tree::Tree;
use crate::exec::fault::Trouble;
use crate::exec::target::Target;

/// Beyond these, only paths that show something new keep their inputs, unless more tests are wanted.
const MOST_KEPT: usize = 150_000;
const MOST_KEPT_BYTES: u64 = 128 << 20;
/// The inputs kept for each condition that has a branch to go, and for each trouble.
const PER_CONDITION: usize = 8;
const PER_TROUBLE: usize = 4;

/// Where a search was when something happened.
#[derive(Clone, Copy, Debug, Default)]
pub struct Clock {
    pub runs: u64,
    pub work: u64,
}

pub struct Corpus<'a> {
    pub target: &'a Target<'a>,
    pub known: Known,
    pub features: Features,
    profile: Profile<'a>,
    /// The paths that keep their inputs. The first `stored` of them came from an earlier report.
    pub paths: Vec<Trail>,
    pub stored: usize,
    kept_bytes: u64,
    pub tree: Tree,
    /// Those of `paths` that showed something new.
    pub notable: Vec<usize>,
    /// Their inputs, and those of faulting runs that did.
    pub seeds: Vec<Packed>,
    /// Some of `seeds` that reach a condition, by its first branch.
    pub reaching: BTreeMap<usize, Vec<usize>>,
    pub nearest: BTreeMap<u16, Miss>,
    pub troubles: BTreeMap<Trouble, Vec<Packed>>,
    pub set_aside: BTreeMap<String, u64>,
    pub least_k: Option<u64>,
    pub now: Clock,
    pub uniform_runs: u64,
    pub rejected: u64,
    /// The work done by the last new path or trouble, by the last new branch, and by the last longer path.
    pub last_news: u64,
    pub last_branch: u64,
    pub last_longer: u64,
    pub progress: Vec<(u64, u64)>,
}

/// What one harvest added.
#[derive(Clone, Copy, Debug, Default)]
pub struct Gain {
    pub paths: u64,
    pub work: u64,
}

impl<'a> Corpus<'a> {
    pub fn new(target: &'a Target<'a>) -> Result<Self> {
        let program = &target.build.program;
        Ok(Corpus {
            target,
            known: Known::new(target.settings.limits.max_memory << 20)?,
            features: Features::new(program),
            profile: Profile::new(program),
            paths: Vec::new(),
            stored: 0,
            kept_bytes: 0,
            tree: Tree::default(),
            notable: Vec::new(),
            seeds: Vec::new(),
            reaching: BTreeMap::new(),
            nearest: BTreeMap::new(),
            troubles: BTreeMap::new(),
            set_aside: BTreeMap::new(),
            least_k: None,
            now: Clock::default(),
            uniform_runs: 0,
            rejected: 0,
            last_news: 0,
            last_branch: 0,
            last_longer: 0,
            progress: Vec::new(),
        })
    }

    /// Whether every new path should still keep its input.
    pub fn keeps_all(&self) -> bool {
        let settings = &self.target.settings;
        let wanted = settings.max_tests.is_none_or(|most| self.paths.len() < most);
        (wanted && self.kept_bytes < settings.limits.max_memory << 19)
            || (self.paths.len() < MOST_KEPT && self.kept_bytes < MOST_KEPT_BYTES)
    }

    /// Whether no direction is left untried, in a tree that has every path.
    pub fn is_closed(&self) -> bool {
        self.tree.is_closed()
            && self.paths.len() as u64 == self.known.count
            && !self.target.reach.hidden_choices
    }

    /// The branches that no path takes, of conditions that some run reaches.
    pub fn frontier(&self) -> impl Iterator<Item = usize> + '_ {
        let branches = &self.target.build.program.branches;
        let all = self.reaching.keys().flat_map(|&first| first..first + branches[first].arity);
        all.filter(|&branch| !self.features.covers(branch))
    }

    pub fn merge(&mut self, harvest: Harvest, uniform: bool, kept_all: bool) -> Gain {
        let (start, before) = (self.now, self.known.count);
        self.now = Clock { runs: start.runs + harvest.runs, work: start.work + harvest.work };
        self.uniform_runs += if uniform { harvest.runs } else { 0 };
        self.rejected += harvest.rejected;
        for sighting in harvest.sightings {
            if self.known.insert(sighting.hash, uniform) {
                self.note_progress(start.runs + sighting.run);
                self.now.work += 150;
                sighting.trail.into_iter().for_each(|trail| self.add_path(trail, kept_all));
                self.last_news = self.now.work;
            }
        }
        for trail in harvest.faulting {
            if self.features.absorb_fault(&trail.steps) {
                self.profile.of(&trail.steps);
                self.add_seed(trail.input);
                (self.last_news, self.last_branch) = (self.now.work, self.now.work);
            }
        }
        for (trouble, input) in harvest.troubles {
            let inputs = self.troubles.entry(trouble).or_default();
            self.last_news = if inputs.is_empty() { self.now.work } else { self.last_news };
            if !inputs.contains(&input) {
                inputs.push(input);
                inputs.sort_by_key(Vec::len);
                inputs.truncate(PER_TROUBLE);
            }
        }
        for miss in harvest.misses {
            if self.nearest.get(&miss.branch).is_none_or(|nearest| miss.distance < nearest.distance)
            {
                self.nearest.insert(miss.branch, miss);
            }
        }
        harvest
            .set_aside
            .into_iter()
            .for_each(|(reason, count)| *self.set_aside.entry(reason).or_default() += count);
        self.least_k = self.least_k.into_iter().chain(harvest.least_k).min();
        Gain { paths: self.known.count - before, work: self.now.work - start.work }
    }

    /// Keeps points that are a twentieth apart, and always the last.
    fn note_progress(&mut self, run: u64) {
        if let [.., (_, before), (_, last)] = self.progress[..]
            && last < before + before / 20
        {
            self.progress.pop();
        }
        self.progress.push((run, self.known.count));
    }

    fn add_path(&mut self, trail: Trail, kept_all: bool) {
        let novelty = self.features.absorb(self.profile.of(&trail.steps), trail.steps.len());
        let notable = novelty.feature || novelty.longer || self.paths.is_empty();
        if !notable && !kept_all {
            return;
        }
        self.now.work += 500 + 12 * trail.steps.len() as u64 + 8 * trail.input.len() as u64;
        self.kept_bytes += 120 + 2 * trail.steps.len() as u64 + 8 * trail.input.len() as u64;
        self.last_branch = if novelty.branch { self.now.work } else { self.last_branch };
        self.last_longer = if novelty.longer { self.now.work } else { self.last_longer };
        if notable {
            self.notable.push(self.paths.len());
        }
        // Mere length would fill the seeds with slow inputs that differ in nothing else.
        if novelty.feature || self.paths.is_empty() || (novelty.longer && trail.steps.len() < 2_000)
        {
            self.add_seed(trail.input.clone());
        }
        self.paths.push(trail);
        let paths = &self.paths;
        self.tree.insert(|path| &paths[path].steps, &self.target.build.program.branches);
    }

    /// For the path that the profile was last made of.
    fn add_seed(&mut self, input: Packed) {
        let seed = self.seeds.len();
        self.seeds.push(input);
        for &step in &self.profile.taken {
            let seeds = self
                .reaching
                .entry(self.target.build.program.branches[usize::from(step)].first)
                .or_default();
            if seeds.len() < PER_CONDITION {
                seeds.push(seed);
            } else {
                // The first few stay, since they tend to be the simplest.
                seeds[PER_CONDITION / 2 + seed % (PER_CONDITION / 2)] = seed;
            }
        }
    }
}
