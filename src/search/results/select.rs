//! Which paths become tests when there are more paths than tests.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use rustc_hash::FxHashSet;

use crate::search::corpus::Corpus;
use crate::search::features::Profile;

/// A longer path makes a slow test with a long comment, so it is taken only where no other will do.
const LONG_PATH: usize = 1_000;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Feature {
    Branch(u16),
    Turns(usize, u8),
}

/// The corpus's paths, most wanted first: those that cover every branch, the longest, those that
/// give each loop no turn, one and many, those of an earlier report, and then the shortest. Also
/// returns how many are of the first sort.
pub fn by_priority(corpus: &Corpus<'_>) -> (Vec<usize>, usize) {
    let mut profile = Profile::new(corpus.problem);
    let mut describe = |path: usize| {
        let profile = profile.of(&corpus.paths[path].steps);
        let branches = profile.taken.iter().map(|&branch| Feature::Branch(branch));
        (
            path,
            branches
                .chain(profile.classes.iter().map(|&(id, class)| Feature::Turns(id, class)))
                .collect::<Vec<_>>(),
        )
    };
    let candidates: Vec<_> = corpus.notable.iter().map(|&path| describe(path)).collect();
    let length = |path: usize| corpus.paths[path].steps.len();
    let mut cover =
        Cover { candidates: &candidates, chosen: Vec::new(), have: FxHashSet::default() };
    // A test that is there already is worth more than a better one that would replace it.
    let rank = |path: usize, gain: usize| {
        (path < corpus.stored, length(path) < LONG_PATH, gain, Reverse((length(path), path)))
    };
    cover.complete(|feature| matches!(feature, Feature::Branch(_)), rank);
    let needed = cover.chosen.len();
    let longest = candidates.iter().position(|&(path, _)| length(path) == corpus.features.longest);
    longest.into_iter().for_each(|candidate| cover.choose(candidate));
    cover.complete(|feature| matches!(feature, Feature::Turns(..)), rank);

    let mut rest: Vec<usize> = (0..corpus.paths.len()).collect();
    rest.sort_by_key(|&path| (path >= corpus.stored, length(path)));
    let mut seen = vec![false; corpus.paths.len()];
    let all = cover.chosen.into_iter().chain(rest);
    (all.filter(|&path| !std::mem::replace(&mut seen[path], true)).collect(), needed)
}

/// A greedy choice of paths that have every feature between them.
struct Cover<'a> {
    /// Paths with their features.
    candidates: &'a [(usize, Vec<Feature>)],
    chosen: Vec<usize>,
    have: FxHashSet<Feature>,
}

impl Cover<'_> {
    fn choose(&mut self, candidate: usize) {
        let (path, features) = &self.candidates[candidate];
        self.chosen.push(*path);
        self.have.extend(features);
    }

    /// Chooses the path of the highest rank until none adds a feature that `counts`. A rank is made
    /// of a path and the number of features that it adds, and must not fall as that rises.
    fn complete<R: Ord>(
        &mut self,
        counts: impl Fn(&Feature) -> bool,
        rank: impl Fn(usize, usize) -> R,
    ) {
        // Gains only fall, so an old rank is an upper bound, and only the highest needs renewing.
        let unranked = self.candidates.iter().map(|&(path, _)| rank(path, usize::MAX));
        let mut queue: BinaryHeap<_> = unranked.zip(0..).collect();
        while let Some((_, candidate)) = queue.pop() {
            let (path, features) = &self.candidates[candidate];
            let gain = features.iter().filter(|f| counts(f) && !self.have.contains(f)).count();
            let renewed = (rank(*path, gain), candidate);
            match queue.peek() {
                _ if gain == 0 => {}
                Some(next) if *next > renewed => queue.push(renewed),
                _ => self.choose(candidate),
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;

    use super::*;

    #[test]
    fn covering_a_chain_ranks_each_path_only_a_few_times() {
        // As in `a || b || c`, a path has the false branches of the operands before its true one.
        let path = |n: u16| (0..n).map(|i| 2 * i + 1).chain([2 * n]).map(Feature::Branch).collect();
        let candidates: Vec<_> = (0..300).map(|n| (usize::from(n), path(n))).collect();
        let mut cover =
            Cover { candidates: &candidates, chosen: Vec::new(), have: FxHashSet::default() };
        let ranked = Cell::new(0);
        cover.complete(
            |_| true,
            |path, gain| {
                ranked.set(ranked.get() + 1);
                (gain, Reverse(path))
            },
        );
        assert_eq!(cover.chosen, Vec::from_iter([299].into_iter().chain(0..299)));
        assert!(ranked.get() <= 4 * candidates.len(), "{}", ranked.get());
    }
}
