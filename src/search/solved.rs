//! What the solver has shown about a function, apart from the inputs that it has found.

use std::collections::BTreeMap;

use crate::model::cost::Work;
use crate::symbolic::doubt::Doubt;
use crate::symbolic::refutation::Refutation;

pub struct Solved {
    /// How many paths there are, if that is proved.
    pub paths: Result<u64, Doubt>,
    /// By branch.
    pub refutations: BTreeMap<usize, Refutation>,
    /// It counts towards the budget, but not towards how long the search has been quiet.
    pub work: Work,
    /// The branches that its inputs were the first to take.
    pub branches: usize,
}

impl Default for Solved {
    fn default() -> Self {
        Solved { paths: Err(Doubt::Unfinished), refutations: BTreeMap::new(), work: 0, branches: 0 }
    }
}

impl Solved {
    pub fn add(&mut self, paths: Result<u64, Doubt>, refutations: Vec<Refutation>, work: Work) {
        (self.paths, self.work) = (paths, self.work + work);
        refutations.into_iter().for_each(|it| _ = self.refutations.entry(it.branch).or_insert(it));
    }
}
