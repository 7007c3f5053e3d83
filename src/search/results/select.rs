//! Which paths become tests when there are more paths than tests.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use kpath_runtime::outcome::Outcome;
use rustc_hash::{FxHashMap, FxHashSet};

use crate::exec::target::Target;
use crate::exec::worker::sandboxed;
use crate::input::walk::Input;
use crate::model::cost::{self, MILLISECOND, Work};
use crate::model::cover;
use crate::model::settings::MOST_BRANCHES_OF_TESTS;
use crate::search::corpus::Corpus;
use crate::search::features::Profile;

/// A longer path makes a slow test, so it is taken only where no other will do.
const LONG_PATH: usize = 1_000;
/// The paths that are looked through for one of each kind of result, and the work that this may take.
const SAMPLED_PATHS: usize = 4_000;
const RESULTS_WORK: Work = 30 * MILLISECOND;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Feature {
    Branch(u16),
    Turns(u16, u8),
    /// An evaluation of a decision that a pair for MC/DC needs, by its position among the needed ones.
    Vector(u16),
}

pub struct Selection {
    /// All the corpus's paths, the most wanted first.
    pub paths: Vec<usize>,
    /// How many of `paths`, from the first, add something to the suite.
    pub needed: usize,
    /// The needed paths that add only to the function's callees, and nothing to the function itself.
    pub for_callees: BTreeSet<usize>,
}

/// First come the paths that cover every branch, the longest, those that give each loop no turn, one
/// and many, those for MC/DC, the `richest`, and those of an earlier report. The shortest follow.
pub fn by_priority(corpus: &Corpus<'_>, richest: &[usize]) -> Selection {
    let (problem, mut profile) = (corpus.problem, Profile::new(corpus.problem));
    let vectors = corpus.vectors.needed(problem);
    let numbers: FxHashMap<_, _> = vectors.iter().copied().zip(0..=u16::MAX).collect();
    let mut describe = |&path: &usize| {
        let steps = &corpus.paths[path].steps;
        let profile = profile.of(steps);
        let mut features = Vec::from_iter(profile.taken.iter().map(|&it| Feature::Branch(it)));
        features
            .extend(profile.classes.iter().map(|&(id, class)| Feature::Turns(id as u16, class)));
        let mut evaluated = BTreeSet::new();
        problem.decisions.scan(steps.iter().map(|&step| step.into()), |decision, positions| {
            let vector = problem.decisions.vector(positions.iter().map(|&at| steps[at].into()));
            evaluated.extend(numbers.get(&(decision, &vector)).copied());
        });
        features.extend(evaluated.into_iter().map(Feature::Vector));
        features
    };
    let (notable, length) = (&corpus.notable, |path: usize| corpus.paths[path].steps.len());
    let sets: Vec<_> = notable.iter().map(&mut describe).collect();
    let routine_of = |feature: &Feature| match *feature {
        Feature::Branch(branch) => problem.branches[usize::from(branch)].routine,
        Feature::Turns(id, _) => problem.branches[problem.loops[usize::from(id)].stay[0]].routine,
        Feature::Vector(at) => problem.routines_of_decisions[vectors[usize::from(at)].0],
    };
    let is_own = |feature: &Feature| Some(&routine_of(feature)) == problem.guarded.first();
    // A test that is there already is worth more than a better one that would replace it.
    let rank = |at: usize, gain: usize| {
        let path = notable[at];
        (path < corpus.stored, length(path) < LONG_PATH, gain, Reverse((length(path), path)))
    };
    let is_branch = |feature: &Feature| matches!(feature, Feature::Branch(_));
    let is_turns = |it: &Feature| {
        matches!(it, Feature::Turns(..)) && problem.guarded.contains(&routine_of(it))
    };
    let have = &mut FxHashSet::default();
    let mut chosen = cover::greedy(&sets, have, is_branch, rank);
    let longest = notable.iter().position(|&path| length(path) == corpus.features.longest);
    have.extend(longest.iter().flat_map(|&at| &sets[at]));
    chosen.extend(longest);
    chosen.extend(cover::greedy(&sets, have, is_turns, rank));
    chosen.extend(cover::greedy(&sets, have, |it| matches!(it, Feature::Vector(_)), rank));
    if !problem.settings.max_tests_given && problem.settings.max_tests.is_some() {
        let mut total = 0;
        chosen.retain(|&at| {
            total += sets[at].len();
            total <= MOST_BRANCHES_OF_TESTS
        });
    }

    let local: Vec<Vec<_>> =
        chosen.iter().map(|&at| sets[at].iter().copied().filter(is_own).collect()).collect();
    let for_itself = cover::fewest(&local).into_iter().map(|nth| chosen[nth]).chain(longest);
    let pinned = richest.iter().copied().chain(0..corpus.stored);
    let kept: BTreeSet<usize> = for_itself.map(|at| notable[at]).chain(pinned.clone()).collect();
    let mut paths: indexmap::IndexSet<usize> =
        chosen.into_iter().map(|at| notable[at]).chain(pinned).collect();
    let (needed, for_callees) =
        (paths.len(), paths.iter().copied().filter(|it| !kept.contains(it)).collect());
    let mut rest: Vec<usize> = (0..corpus.paths.len()).collect();
    rest.sort_by_key(|&path| length(path));
    paths.extend(rest);
    Selection { paths: paths.into_iter().collect(), needed, for_callees }
}

/// For a result below zero, of zero and above it, the path with the most branches. One of those means
/// success, which a parser's tests might otherwise never show: each new branch tends to come first in
/// an input that fails further on.
pub fn richest(target: &Target<'_>, corpus: &Corpus<'_>) -> Vec<usize> {
    let returns = &target.types()[target.function.returns];
    if !returns.is_integer() && !returns.is_pointer() {
        return Vec::new();
    }
    let mut profile = Profile::new(corpus.problem);
    let sampled =
        (0..corpus.paths.len()).step_by(corpus.paths.len().div_ceil(SAMPLED_PATHS).max(1));
    let mut paths: Vec<usize> = sampled.chain(corpus.notable.iter().copied()).collect();
    paths.sort_by_cached_key(|&path| {
        let steps = &corpus.paths[path].steps;
        (steps.len() >= LONG_PATH, Reverse(profile.of(steps).taken.len()), steps.len())
    });
    let found = sandboxed(target, |machine| {
        let (mut by_sign, mut work) = (BTreeMap::new(), 0);
        for path in paths {
            if machine.run(&Input::unpacked(&target.plan, &corpus.paths[path].input))
                == Outcome::Returned
            {
                by_sign.entry(machine.sign_of_result()).or_insert(path);
            }
            work += machine.work() + cost::unpack_input(corpus.paths[path].input.len());
            if work > RESULTS_WORK {
                break;
            }
        }
        Vec::from_iter(by_sign.into_values())
    });
    found.unwrap_or_default()
}
