//! A nondet function yields zeros once its results are used up. A program that reads a large array from
//! one needs more of them.

use std::collections::BTreeMap;

use crate::exec::target::Target;
use crate::exec::worker::sandboxed;
use crate::input::walk::Input;
use crate::model::verifier::{self, NONDET_VALUES};
use crate::search::corpus::Corpus;

/// Every run places all the results, which at this number takes about a millisecond.
const MOST_VALUES: u64 = 1 << 18;
/// A loop that goes on while it draws something other than zero ends just past the last result. Its
/// function gets this many times as many.
const GROWTH: u64 = 8;
/// The latest seeds tend to be the longest runs.
const MOST_TRIED: usize = 32;

/// The raised bounds of those that some run calls more often than they have results, while a branch is untaken.
pub fn needed(target: &Target<'_>, corpus: &Corpus<'_>) -> BTreeMap<String, u64> {
    let is_untaken = |branch: usize| !corpus.features.is_taken_unfinished(branch);
    if !target.is_for_verifiers() || !corpus.frontier().any(is_untaken) {
        return BTreeMap::new();
    }
    let most_calls = sandboxed(target, |machine| {
        let mut most = BTreeMap::<String, u64>::new();
        for seed in corpus.seeds.iter().rev().take(MOST_TRIED) {
            machine.run(&Input::unpacked(&target.plan, seed));
            let mut calls = BTreeMap::<&String, u64>::new();
            machine
                .nondet_calls()
                .into_iter()
                .for_each(|(key, count)| *calls.entry(key).or_default() += count);
            for (key, count) in calls {
                let most = most.entry(verifier::length_of(key)).or_default();
                *most = count.max(*most);
            }
        }
        most
    });
    let raised = |(length, calls): (String, u64)| {
        let now = target.settings.raised_bounds.get(&length).copied().unwrap_or(NONDET_VALUES);
        (calls > now).then(|| (length, (calls + NONDET_VALUES).max(GROWTH * now).min(MOST_VALUES)))
    };
    most_calls.unwrap_or_default().into_iter().filter_map(raised).collect()
}
