//! Set cover: few sets that have every element between them.

use std::cmp::Reverse;
use std::collections::{BTreeSet, BinaryHeap};
use std::hash::Hash;

use rustc_hash::{FxHashMap, FxHashSet};

/// The exact search stops after so many choices, a few milliseconds, with the best cover so far.
const MOST_CHOICES: usize = 20_000;
/// The exact search is not tried with more sets than its masks have bits.
const MOST_EXACT: usize = u128::BITS as usize;

/// Adds to `have`, and returns the sets that it took for that. The set of the highest `rank` is taken
/// until none adds an element that `counts`. A rank is made of a set's position and the number of
/// elements that it adds, and must not fall as that number rises.
pub fn greedy<T: Hash + Eq + Copy, R: Ord>(
    sets: &[Vec<T>],
    have: &mut FxHashSet<T>,
    counts: impl Fn(&T) -> bool,
    rank: impl Fn(usize, usize) -> R,
) -> Vec<usize> {
    // Gains only fall, so an old rank is an upper bound, and only the highest needs renewing.
    let mut queue: BinaryHeap<_> = (0..sets.len()).map(|at| (rank(at, usize::MAX), at)).collect();
    let mut chosen = Vec::new();
    while let Some((_, at)) = queue.pop() {
        let gain = sets[at].iter().filter(|it| counts(it) && !have.contains(it)).count();
        let renewed = (rank(at, gain), at);
        match queue.peek() {
            _ if gain == 0 => {}
            Some(next) if *next > renewed => queue.push(renewed),
            _ => {
                chosen.push(at);
                have.extend(&sets[at]);
            }
        }
    }
    chosen
}

/// The positions, in order, of the fewest sets if the problem is small, and otherwise of sets of which
/// none can be spared. Earlier sets are preferred. No set may have an element twice.
pub fn fewest<T: Hash + Eq + Copy>(sets: &[Vec<T>]) -> Vec<usize> {
    let mut chosen =
        greedy(sets, &mut FxHashSet::default(), |_| true, |at, gain| (gain, Reverse(at)));
    let mut holders = FxHashMap::<T, usize>::default();
    chosen.iter().flat_map(|&at| &sets[at]).for_each(|it| *holders.entry(*it).or_default() += 1);
    chosen.retain(|&at| {
        let is_needed = sets[at].iter().any(|it| holders[it] == 1);
        sets[at].iter().filter(|_| !is_needed).for_each(|it| *holders.entry(*it).or_default() -= 1);
        is_needed
    });
    if sets.len() <= MOST_EXACT {
        let mut masks = FxHashMap::<T, u128>::default();
        for (at, set) in sets.iter().enumerate() {
            set.iter().for_each(|it| *masks.entry(*it).or_default() |= 1 << at);
        }
        let mut masks = Vec::from_iter(masks.into_values().collect::<BTreeSet<_>>());
        masks.sort_by_key(|mask| mask.count_ones());
        let mut best = chosen.iter().fold(0, |all, at| all | 1 << at);
        improve(&masks, 0, &mut best, &mut { MOST_CHOICES });
        chosen = (0..sets.len()).filter(|at| best >> at & 1 == 1).collect();
    }
    chosen.sort_unstable();
    chosen
}

/// Each mask has the sets that hold one element, and the masks with the fewest sets come first.
fn improve(masks: &[u128], taken: u128, best: &mut u128, choices: &mut usize) {
    let Some(first) = masks.iter().position(|mask| mask & taken == 0) else {
        *best = if taken.count_ones() < best.count_ones() { taken } else { *best };
        return;
    };
    for at in (0..MOST_EXACT).filter(|at| masks[first] >> at & 1 == 1) {
        if taken.count_ones() + 1 < best.count_ones() && *choices > 0 {
            *choices -= 1;
            improve(&masks[first + 1..], taken | 1 << at, best, choices);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;

    use super::*;

    #[test]
    fn the_fewest_need_not_include_the_largest() {
        // A greedy choice takes the first three.
        let halves = [0, 1].map(|half| (0..14).filter(|n| n % 2 == half).collect());
        let sets =
            [vec![(0..8).collect(), (8..12).collect(), vec![12, 13]], halves.to_vec()].concat();
        assert_eq!(fewest::<i32>(&sets), [3, 4]);
    }

    #[test]
    fn covering_a_chain_ranks_each_path_only_a_few_times() {
        // As in `a || b || c`, a path has the false branches of the operands before its true one.
        let path = |n: u16| (0..n).map(|i| 2 * i + 1).chain([2 * n]).collect();
        let paths: Vec<Vec<u16>> = (0..300).map(path).collect();
        let ranked = Cell::new(0);
        let rank = |path, gain| {
            ranked.set(ranked.get() + 1);
            (gain, Reverse(path))
        };
        let chosen = greedy(&paths, &mut FxHashSet::default(), |_| true, rank);
        assert_eq!(chosen, Vec::from_iter([299].into_iter().chain(0..299)));
        assert!(ranked.get() <= 4 * paths.len(), "{}", ranked.get());
    }
}
