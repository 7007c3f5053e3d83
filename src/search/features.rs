//! What makes a path worth keeping when there are too many to keep all.

use std::collections::BTreeSet;

use rustc_hash::FxHashSet;
use serde::{Deserialize, Serialize};

use super::problem::Problem;
use crate::instrument::program::LoopInfo;
use crate::model::mcdc::VectorReader;

/// So many paths of long inputs count even if they show no new feature. That is enough to check a
/// long token character by character, and few enough that such paths cannot explode.
const MOST_LONG_PATHS: usize = 200;

/// A product of sums has exponentially many evaluations, which must not crowd out the other seeds.
const MOST_VECTORS: usize = 2_000;
const FNV_PRIME: u64 = 0x100_0000_01b3;

/// All that the paths so far have shown.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Features {
    /// For each branch, a bit for each range of how often one path takes it.
    counts: Vec<u8>,
    /// The same for the earlier calls of sequences.
    earlier: Vec<u8>,
    /// Whether a run that has no path took the branch.
    unfinished: Vec<bool>,
    /// For each loop, a bit each for no turn, one, and many.
    turns: Vec<u8>,
    /// The hashes of the evaluations of decisions.
    vectors: FxHashSet<u64>,
    pub longest: usize,
    /// The branches that only long inputs have taken, and how many paths of long inputs were found.
    long_only: BTreeSet<u16>,
    long_paths: usize,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Novelty {
    pub branch: bool,
    pub longer: bool,
    /// A new evaluation of a decision.
    pub vector: bool,
    /// A loop is left after no turn, one or many, for the first time.
    pub turns: bool,
    /// Any new feature: a branch, a vector, or a new count of a branch or of a loop's turns.
    pub feature: bool,
}

impl Features {
    pub fn new(problem: &Problem<'_>) -> Features {
        let branches = problem.branches.len();
        Features {
            counts: vec![0; branches],
            earlier: vec![0; if problem.plan.calls.is_some() { branches } else { 0 }],
            unfinished: vec![false; branches],
            turns: vec![0; problem.loops.len()],
            ..Features::default()
        }
    }

    pub fn covers(&self, branch: usize) -> bool {
        self.counts[branch] != 0
    }

    pub fn is_taken_unfinished(&self, branch: usize) -> bool {
        self.unfinished[branch]
    }

    /// Whether the path of a long input counts. One that takes only the branches of short inputs
    /// is more of the same.
    pub fn admits_long(&self, profile: &Profile<'_>, steps: usize) -> bool {
        let counts = |branch: u16| self.counts[usize::from(branch)];
        let needs_length = |&branch: &u16| counts(branch) == 0 || self.long_only.contains(&branch);
        let is_new = |&branch: &u16| counts(branch) & 1 << profile.range_of(branch) == 0;
        profile.taken.iter().any(needs_length)
            && (self.long_paths < MOST_LONG_PATHS
                || steps > self.longest
                || profile.taken.iter().any(is_new))
    }

    /// Whether a path needs a long input, and so many paths do that new ones near it will seldom be admitted.
    pub fn is_among_too_many_long(&self, steps: &[u16]) -> bool {
        self.long_paths >= MOST_LONG_PATHS && steps.iter().any(|step| self.long_only.contains(step))
    }

    /// Notes a new path of a long input, before it is absorbed.
    pub fn note_long(&mut self, profile: &Profile<'_>) {
        self.long_paths += 1;
        let is_new = |branch: &&u16| self.counts[usize::from(**branch)] == 0;
        self.long_only.extend(profile.taken.iter().filter(is_new));
    }

    /// Notes a new path of an input that is not long.
    pub fn note_short(&mut self, profile: &Profile<'_>) {
        self.long_only.retain(|&branch| profile.counts[usize::from(branch)] == 0);
    }

    pub fn absorb(&mut self, profile: &Profile<'_>, steps: usize) -> Novelty {
        let mut novelty = Novelty { longer: steps > self.longest, ..Novelty::default() };
        self.longest = self.longest.max(steps);
        for &branch in &profile.taken {
            let range = profile.range_of(branch);
            let known = &mut self.counts[usize::from(branch)];
            novelty.branch |= *known == 0;
            novelty.feature |= *known & 1 << range == 0;
            *known |= 1 << range;
        }
        for &(id, class) in &profile.classes {
            novelty.turns |= self.turns[id] & 1 << class == 0;
            self.turns[id] |= 1 << class;
        }
        for &vector in &profile.vectors {
            novelty.vector |= self.vectors.len() < MOST_VECTORS && self.vectors.insert(vector);
        }
        Novelty { feature: novelty.feature || novelty.vector || novelty.turns, ..novelty }
    }

    /// Returns whether the earlier calls of a run took a branch in a new range of how often.
    pub fn absorb_earlier(&mut self, branches: impl Iterator<Item = (u16, u32)>) -> bool {
        let mut new = false;
        for (branch, count) in branches {
            let (known, range) = (&mut self.earlier[usize::from(branch)], 1 << range_of(count));
            new |= *known & range == 0;
            *known |= range;
        }
        new
    }

    pub fn is_taken_earlier(&self, branch: usize) -> bool {
        self.earlier.get(branch).is_some_and(|&ranges| ranges != 0)
    }

    /// Returns whether a run that has no path took a branch that no run took before.
    pub fn absorb_unfinished(&mut self, steps: &[u16]) -> bool {
        let mut new = false;
        for branch in steps.iter().map(|&step| usize::from(step)) {
            new |=
                !std::mem::replace(&mut self.unfinished[branch], true) && self.counts[branch] == 0;
        }
        new
    }
}

/// How often a branch is taken, as in AFL: 1, 2, 3, 4 to 7, 8 to 15, 16 to 31, 32 to 127, or more.
fn range_of(count: u32) -> u32 {
    match count {
        ..4 => count - 1,
        4..32 => count.ilog2() + 1,
        _ => 6 + u32::from(count >= 128),
    }
}

/// The branches and loops of one path. It is reused from path to path.
pub struct Profile<'a> {
    loops: &'a [LoopInfo],
    decisions: VectorReader,
    vectors: Vec<u64>,
    /// For each branch, the loops that it continues (true) or leaves.
    roles: Vec<Vec<(usize, bool)>>,
    counts: Vec<u32>,
    turns: Vec<u32>,
    /// For each loop, a bit for each of its `classes`.
    seen: Vec<u8>,
    /// Each branch that the path takes, once.
    pub taken: Vec<u16>,
    /// Each loop with how it was left: after no turn (0), one (1) or many (2).
    pub classes: Vec<(usize, u8)>,
}

impl<'a> Profile<'a> {
    pub fn new(problem: &Problem<'a>) -> Self {
        let mut roles = vec![Vec::new(); problem.branches.len()];
        for (index, info) in problem.loops.iter().enumerate() {
            info.stay.iter().for_each(|&branch| roles[branch].push((index, true)));
            info.leave.iter().for_each(|&branch| roles[branch].push((index, false)));
        }
        let (counts, turns) = (vec![0; roles.len()], vec![0; problem.loops.len()]);
        Profile {
            loops: problem.loops,
            decisions: problem.decisions.clone(),
            vectors: Vec::new(),
            roles,
            counts,
            turns,
            seen: vec![0; problem.loops.len()],
            taken: Vec::new(),
            classes: Vec::new(),
        }
    }

    fn range_of(&self, branch: u16) -> u32 {
        range_of(self.counts[usize::from(branch)])
    }

    pub fn of(&mut self, steps: &[u16]) -> &Self {
        for branch in self.taken.drain(..).map(usize::from) {
            self.counts[branch] = 0;
            self.roles[branch].iter().for_each(|&(id, _)| self.turns[id] = 0);
        }
        self.classes.drain(..).for_each(|(id, _)| self.seen[id] = 0);
        self.vectors.clear();
        self.decisions.scan(steps.iter().map(|&step| step.into()), |_, positions| {
            let mix =
                |hash: u64, &at: &usize| (hash ^ u64::from(steps[at])).wrapping_mul(FNV_PRIME);
            let hash = positions.iter().fold(FNV_PRIME, mix);
            self.vectors.extend(Some(hash).filter(|hash| self.vectors.last() != Some(hash)));
        });
        for &step in steps {
            let count = &mut self.counts[usize::from(step)];
            if *count == 0 {
                self.taken.push(step);
            }
            *count += 1;
            for &(id, stays) in &self.roles[usize::from(step)] {
                if stays {
                    self.turns[id] += 1;
                    continue;
                }
                let class = (id, std::mem::take(&mut self.turns[id]).min(2) as u8);
                if self.seen[id] & 1 << class.1 == 0 && !self.loops[id].stay.is_empty() {
                    self.seen[id] |= 1 << class.1;
                    self.classes.push(class);
                }
            }
        }
        self
    }
}
