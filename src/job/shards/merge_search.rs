//! Joins the shards' searches of one function, and claims no more than they show together.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet, HashSet};

use anyhow::{Result, bail, ensure};
use indexmap::IndexSet;
use rustc_hash::FxHashSet;

use super::assignment;
use super::shard_report::ShardReport;
use crate::model::cover;
use crate::model::mcdc::VectorReader;
use crate::model::path::Step;
use crate::model::report::{Estimate, Finding, FunctionReport, Report, Stop, Test};
use crate::model::uncovered::Uncovered;
use crate::search::path_set::{DRAWS, MOST_DRAWS};

/// Also returns the report that the function's indexes refer to.
pub(super) fn join(shards: &[ShardReport]) -> Result<(FunctionReport, &Report)> {
    let searched: Vec<&ShardReport> =
        shards.iter().filter(|shard| function_of(shard).stop != Stop::Skipped).collect();
    let Some(&first) = searched.first() else {
        return Ok((function_of(&shards[0]).clone(), &shards[0].report));
    };
    let is_alike = |shard: &ShardReport| {
        shard.report.routines_of(function_of(shard)) == first.report.routines_of(function_of(first))
    };
    if let Some(other) = searched.iter().find(|shard| !is_alike(shard)) {
        bail!(
            "{} and {} were compiled to different conditions, so their paths cannot be compared; run \
             every shard with the same clang and system headers, from the same folder of the checkout",
            first.name,
            other.name
        );
    }
    let searches: Vec<&FunctionReport> = searched.iter().map(|shard| function_of(shard)).collect();
    let alphabet = first.report.alphabet(function_of(first));
    let mut joined = function_of(first).clone();
    let seen_once = count_paths(&searched, &mut joined)?;
    joined.longest_path = searches.iter().map(|search| search.longest_path).max().unwrap_or(0);
    joined.timing.search_seconds = searches.iter().map(|search| search.timing.search_seconds).sum();
    for (length, &bound) in searches.iter().flat_map(|search| &search.settings.raised_bounds) {
        let highest = joined.settings.raised_bounds.entry(length.clone()).or_default();
        *highest = bound.max(*highest);
    }
    joined.settings.raised_steps = searches.iter().filter_map(|it| it.settings.raised_steps).max();
    joined.settings.cuts_waits = searches.iter().any(|it| it.settings.cuts_waits);
    joined.notes = notes(shards);
    joined.stop = stop(&searches, &mut joined);
    let estimates = searches.iter().filter_map(|search| search.estimate);
    let uniform_runs =
        estimates.fold(0, |sum: u64, estimate| sum.saturating_add(estimate.uniform_runs));
    joined.estimate = Estimate::new(seen_once, uniform_runs)
        .filter(|_| joined.stop != Stop::Complete && joined.path_count > 0);
    joined.uncovered = uncovered(&searches);
    let untaken = &joined.uncovered;
    let untaken_in_function =
        untaken.iter().filter(|branch| alphabet[branch.step].routine == 0).count();
    joined.branches.covered = joined.branches.total.saturating_sub(untaken.len());
    joined.own_branches.covered = joined.own_branches.total.saturating_sub(untaken_in_function);
    joined.count_infeasible();
    let faulting = joined.uncovered.iter().filter(|it| it.faults).count();
    joined.error_runs = searches.iter().flat_map(|search| search.error_runs.clone()).collect();
    joined.error_branches =
        searches.iter().map(|it| it.error_branches).max().unwrap_or(0).min(faulting);
    let decisions = VectorReader::of(&first.report.routines_of(&joined));
    joined.set_tests(tests(&searches, &joined, &decisions));
    joined.findings = findings(&searches);
    Ok((joined, &first.report))
}

/// The only function of its report.
fn function_of(shard: &ShardReport) -> &FunctionReport {
    &shard.report.functions[0]
}

/// Sets the runs, the paths and their progress, as if the shards had run one after another.
/// Returns how many paths exactly one uniform draw took.
fn count_paths(shards: &[&ShardReport], joined: &mut FunctionReport) -> Result<u64> {
    /// The bits of a hash that count the uniform draws that took its path.
    const DRAW_BITS: u128 = DRAWS as u128;
    let mut hashes: Vec<u128> = Vec::new();
    joined.runs = 0;
    for (nth, shard) in shards.iter().enumerate() {
        let (search, paths) =
            (function_of(shard), assignment::read_paths(&shard.file, &shard.job)?);
        ensure!(
            paths.len() as u64 == search.path_count,
            "{} is damaged: its path_count is not that of its {}; run it again",
            shard.name,
            assignment::PATHS_FILE
        );
        let before = hashes.len();
        hashes.extend(paths);
        // Both halves are in order, which this sort makes use of.
        hashes.sort();
        hashes.dedup_by(|next, kept| {
            let same = *next & !DRAW_BITS == *kept & !DRAW_BITS;
            if same {
                *kept = *kept & !DRAW_BITS
                    | ((*kept & DRAW_BITS) + (*next & DRAW_BITS)).min(MOST_DRAWS.into());
            }
            same
        });
        if nth > 0 && hashes.len() > before {
            let last_new = search.progress.last().map_or(search.runs, |&(run, _)| run);
            joined.progress.push((joined.runs.saturating_add(last_new), hashes.len() as u64));
        }
        joined.runs = joined.runs.saturating_add(search.runs);
    }
    joined.path_count = hashes.len() as u64;
    Ok(hashes.iter().filter(|&&path| path & DRAW_BITS == 1).count() as u64)
}

/// A shard's claim stands only if no other shard found a path that it missed.
fn stop(searches: &[&FunctionReport], joined: &mut FunctionReport) -> Stop {
    let holds = |search: &FunctionReport| match search.stop {
        Stop::LongestPath => search.longest_path == joined.longest_path,
        _ => search.path_count == joined.path_count,
    };
    let claimed = |stop: &Stop| searches.iter().any(|search| search.stop == *stop && holds(search));
    let stop = [Stop::Complete, Stop::Saturated, Stop::LongestPath].into_iter().find(claimed);
    if stop.is_none() && searches.iter().any(|search| search.stop != Stop::Budget) {
        let note = "a shard ended early, but others found paths that it missed, so there may be \
                    more; `--stop budget` keeps every shard going";
        joined.notes.push(note.to_owned());
    }
    stop.unwrap_or(Stop::Budget)
}

/// A note that not every shard has begins with the number of its shard.
fn notes(shards: &[ShardReport]) -> Vec<String> {
    let each = Vec::from_iter(shards.iter().map(|shard| &function_of(shard).notes));
    let is_common = |note: &&String| each.iter().all(|notes| notes.contains(note));
    let mut notes: Vec<String> = each[0].iter().filter(is_common).cloned().collect();
    for (shard, its_notes) in shards.iter().zip(&each) {
        let others =
            its_notes.iter().filter(|note| !is_common(note)).chain(&function_of(shard).reason);
        notes.extend(others.map(|note| format!("shard {}: {note}", shard.shard.index)));
    }
    notes
}

/// The branches that no shard took, each with the nearest miss of any shard.
fn uncovered(searches: &[&FunctionReport]) -> Vec<Uncovered> {
    let in_all = |branch: &Uncovered| {
        let entries: Vec<&Uncovered> = (searches.iter())
            .map(|search| search.uncovered.iter().find(|entry| entry.step == branch.step))
            .collect::<Option<_>>()?;
        let faults = entries.iter().any(|entry| entry.faults);
        let misses = entries.iter().filter_map(|entry| entry.nearest.as_ref()).filter(|_| !faults);
        let gaps = misses.map(|miss| (miss.needed.distance(), miss));
        let nearest = gaps.min_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, miss)| miss.clone());
        let infeasible =
            entries.iter().find_map(|entry| entry.infeasible.clone()).filter(|_| !faults);
        Some(Uncovered { faults, nearest, infeasible, ..branch.clone() })
    };
    searches[0].uncovered.iter().filter_map(in_all).collect()
}

/// One finding for each kind and line: a confirmed one if there is any, with the shortest input.
fn findings(searches: &[&FunctionReport]) -> Vec<Finding> {
    let mut found: Vec<&Finding> = searches.iter().flat_map(|search| &search.findings).collect();
    found.sort_by_cached_key(|finding| {
        (
            (&finding.file, finding.line, finding.kind, &finding.check),
            !finding.confirmed,
            finding.sequence.describe().len(),
        )
    });
    found.dedup_by_key(|finding| (&finding.file, finding.line, finding.kind, &finding.check));
    found.into_iter().cloned().collect()
}

/// The tests to keep: those that cover every branch, the longest, those that take each branch once and
/// several times (and so turn each loop once and often), and those that add an evaluation of a decision or
/// a kill. The shortest follow as far as the settings ask.
fn tests(
    searches: &[&FunctionReport],
    joined: &FunctionReport,
    decisions: &VectorReader,
) -> Vec<Test> {
    #[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
    enum FunctionObjective {
        Branch(Step),
        Longest,
        Times(Step, bool),
        Vector(usize),
        Kill(u32),
    }
    let mut all: Vec<&Test> = searches.iter().flat_map(|search| &search.tests).collect();
    all.extend(searches.iter().flat_map(|search| &search.extra_tests));
    all.sort_by_key(|test| (test.path.0.len(), &test.path));
    let (longest, mut vectors) = (all.last().map(|test| test.path.0.len()), IndexSet::new());
    let objectives = |test: &&Test| {
        let (steps, mut counts) = (&test.path.0, BTreeMap::<Step, usize>::new());
        steps.iter().for_each(|&step| *counts.entry(step).or_default() += 1);
        let of_step = |(step, count)| {
            [FunctionObjective::Branch(step), FunctionObjective::Times(step, count > 1)]
        };
        let mut objectives: BTreeSet<_> = counts.into_iter().flat_map(of_step).collect();
        decisions.scan(steps.iter().map(|step| step.index()), |_, positions| {
            let vector = Vec::from_iter(positions.iter().map(|&at| steps[at]));
            objectives.insert(FunctionObjective::Vector(vectors.insert_full(vector).0));
        });
        objectives.extend(test.kills.iter().copied().map(FunctionObjective::Kill));
        objectives.extend((Some(steps.len()) == longest).then_some(FunctionObjective::Longest));
        Vec::from_iter(objectives)
    };
    let sets: Vec<_> = all.iter().map(objectives).collect();
    let stages: [fn(&FunctionObjective) -> bool; 4] = [
        |it| matches!(it, FunctionObjective::Branch(_)),
        |it| *it == FunctionObjective::Longest,
        |it| matches!(it, FunctionObjective::Times(..)),
        |_| true,
    ];
    let (have, rank) = (&mut FxHashSet::default(), |at, gain| (gain, Reverse(at)));
    let adding: Vec<usize> =
        stages.into_iter().flat_map(|it| cover::greedy(&sets, have, it, rank)).collect();
    let settings = &joined.settings;
    let plain = (0..all.len()).filter(|_| settings.keeps_plain_paths(joined.path_count));
    let (mut paths, mut kept, mut extra) = (HashSet::new(), Vec::new(), Vec::new());
    for (nth, at) in adding.iter().copied().chain(plain).enumerate() {
        match paths.insert(&all[at].path) {
            true => kept.push(at),
            false => extra.extend((nth < adding.len()).then_some(at)),
        }
    }
    let most = settings.most_tests();
    kept.truncate(most);
    kept.sort_unstable();
    kept.into_iter().chain(extra).take(most).map(|at| all[at].clone()).collect()
}
