//! What makes a path worth keeping when there are too many to keep all.

use serde::{Deserialize, Serialize};

use crate::instrument::program::Program;

/// All that the paths so far have shown.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Features {
    /// For each branch, a bit for each range of how often one path takes it.
    counts: Vec<u8>,
    /// Whether a run that faulted took the branch.
    faulted: Vec<bool>,
    /// For each loop, a bit each for no turn, one, and many.
    turns: Vec<u8>,
    pub longest: usize,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Novelty {
    pub branch: bool,
    pub longer: bool,
    /// Also a new count of a branch, or of a loop's turns.
    pub feature: bool,
}

impl Features {
    pub fn new(program: &Program) -> Features {
        let branches = program.branches.len();
        Features {
            counts: vec![0; branches],
            faulted: vec![false; branches],
            turns: vec![0; program.loops.len()],
            longest: 0,
        }
    }

    pub fn covers(&self, branch: usize) -> bool {
        self.counts[branch] != 0
    }

    pub fn faults_on(&self, branch: usize) -> bool {
        self.faulted[branch]
    }

    pub fn absorb(&mut self, profile: &Profile<'_>, steps: usize) -> Novelty {
        let mut novelty = Novelty { longer: steps > self.longest, ..Novelty::default() };
        self.longest = self.longest.max(steps);
        for &branch in &profile.taken {
            let range = match profile.counts[usize::from(branch)] {
                count @ ..4 => count - 1,
                count @ ..32 => count.ilog2() + 1,
                count => 6 + u32::from(count >= 128),
            };
            let known = &mut self.counts[usize::from(branch)];
            novelty.branch |= *known == 0;
            novelty.feature |= *known & 1 << range == 0;
            *known |= 1 << range;
        }
        for &(own, class) in &profile.classes {
            novelty.feature |= self.turns[own] & 1 << class == 0;
            self.turns[own] |= 1 << class;
        }
        novelty
    }

    /// Returns whether a run that faulted took a branch that no run took before.
    pub fn absorb_fault(&mut self, steps: &[u16]) -> bool {
        let mut new = false;
        for branch in steps.iter().map(|&step| usize::from(step)) {
            new |= !std::mem::replace(&mut self.faulted[branch], true) && self.counts[branch] == 0;
        }
        new
    }
}

/// The branches and loops of one path. It is reused from path to path.
pub struct Profile<'a> {
    program: &'a Program,
    /// For each branch, the loops that it continues (true) or leaves.
    roles: Vec<Vec<(usize, bool)>>,
    counts: Vec<u32>,
    turns: Vec<u32>,
    /// Each branch that the path takes, once.
    pub taken: Vec<u16>,
    /// Each loop with how it was left: after no turn (0), one (1) or many (2).
    pub classes: Vec<(usize, u8)>,
}

impl<'a> Profile<'a> {
    pub fn new(program: &'a Program) -> Self {
        let mut roles = vec![Vec::new(); program.branches.len()];
        for (index, own) in program.loops.iter().enumerate() {
            own.stay.iter().for_each(|&branch| roles[branch].push((index, true)));
            own.leave.iter().for_each(|&branch| roles[branch].push((index, false)));
        }
        let (counts, turns) = (vec![0; roles.len()], vec![0; program.loops.len()]);
        Profile { program, roles, counts, turns, taken: Vec::new(), classes: Vec::new() }
    }

    pub fn of(&mut self, steps: &[u16]) -> &Self {
        for branch in self.taken.drain(..).map(usize::from) {
            self.counts[branch] = 0;
            self.roles[branch].iter().for_each(|&(own, _)| self.turns[own] = 0);
        }
        self.classes.clear();
        for &step in steps {
            let count = &mut self.counts[usize::from(step)];
            if *count == 0 {
                self.taken.push(step);
            }
            *count += 1;
            for &(own, stays) in &self.roles[usize::from(step)] {
                if stays {
                    self.turns[own] += 1;
                    continue;
                }
                let class = (own, std::mem::take(&mut self.turns[own]).min(2) as u8);
                if !self.classes.contains(&class) && !self.program.loops[own].stay.is_empty() {
                    self.classes.push(class);
                }
            }
        }
        self
    }
}
