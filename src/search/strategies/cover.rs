//! Steers towards the branches that no path takes, one after another.

use rand::RngExt;

use crate::input::random::{Odds, Random};
use crate::search::batch::Task;
use crate::search::corpus::Corpus;
use crate::search::strategy::{Phase, Strategy};

/// Only steering gets past a test for a magic number. Once branches stop coming, the rest are mostly
/// infeasible.
const SHARE_FOR_BRANCHES: f64 = 0.25;
const SHARE_FOR_PATHS: f64 = 0.04;
/// The nearest miss is often only a local minimum.
const FROM_NEAREST_MISS: Odds = Odds(1, 3);
/// A favourite is quick to run, but other seeds come to the condition in other states.
const FROM_FAVOURITE: Odds = Odds(2, 3);

#[derive(Default)]
pub struct Cover {
    next_branch: usize,
}

impl Strategy for Cover {
    fn name(&self) -> &'static str {
        "cover"
    }

    fn share(&self, corpus: &Corpus<'_>, phase: Phase) -> f64 {
        match phase {
            _ if corpus.frontier().next().is_none() => 0.0,
            Phase::Branches => SHARE_FOR_BRANCHES,
            Phase::Paths => SHARE_FOR_PATHS,
        }
    }

    fn tasks(&mut self, count: usize, corpus: &Corpus<'_>, random: &mut Random) -> Vec<Task> {
        let frontier: Vec<usize> = corpus.frontier().collect();
        let start = frontier.partition_point(|&branch| branch < self.next_branch);
        let task = |&branch: &usize| {
            self.next_branch = branch + 1;
            let reaching = &corpus.reaching[&corpus.problem.branches[branch].first];
            let mut siblings = corpus.problem.branches[branch].siblings();
            let favourite = siblings.find_map(|sibling| corpus.favourites.of(sibling));
            let seed = match (corpus.nearest.get(&(branch as u16)), favourite) {
                (Some(nearest), _) if FROM_NEAREST_MISS.come_up(random) => &nearest.input,
                (_, Some(path)) if FROM_FAVOURITE.come_up(random) => &corpus.paths[path].input,
                _ => &corpus.seeds[reaching[random.random_range(0..reaching.len())]],
            };
            Task::Steer { seed: seed.clone(), branch: branch as u16, position: None }
        };
        frontier.iter().cycle().skip(start).take(count).map(task).collect()
    }
}
