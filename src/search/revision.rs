//! Tries a function's guessed contract on a few inputs, and revises what they show to be wrong.

use std::collections::{BTreeMap, BTreeSet};

use kpath_runtime::outcome::{Fault, Outcome};
use serde::{Deserialize, Serialize};

use super::problem::dictionary;
use crate::contract::revisions::{Counts, Doubt, Revisable, Revisions};
use crate::contract::usage::Holder;
use crate::exec::build::Build;
use crate::exec::fault::MOST_MISSING_BYTES;
use crate::exec::machine::Machine;
use crate::exec::target::{PlanError, Sizing, Target};
use crate::exec::worker::sandboxed;
use crate::input::draw::Biased;
use crate::input::random;
use crate::input::walk::Input;
use crate::model::cost::{self, MILLISECOND, Work};
use crate::model::settings::Settings;

/// A trial is short, since there may be many, but meets most ways in which an output can grow.
const TRIAL_INPUTS: u32 = 2_000;
const TRIAL_WORK: Work = 3 * MILLISECOND;
/// Enough for each size of one pointer, or the first few of several.
const MOST_TRIALS: usize = 20;
/// "Nearly every run" is all but one in this many.
const RARE: u32 = 5;

/// How the runs of a trial went out of the bounds of one object.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
struct Overruns {
    reads: u32,
    writes: u32,
    /// Before its start, or far past its end.
    wild: u32,
    /// The runs that ended well, though they took the last branch before the first overrun.
    survivors: u32,
}

/// The target with its guesses revised. The same code gives the same result under any options of
/// the search, so that stored inputs still fit.
pub fn target<'a>(
    build: &'a Build<'a>,
    name: &str,
    settings: &Settings,
    sizing: Sizing,
) -> Result<Target<'a>, PlanError> {
    if !settings.raised_bounds.is_empty() {
        // The search that raised the bounds had revised its guesses under the default ones.
        let unraised = Settings { raised_bounds: BTreeMap::new(), ..settings.clone() };
        let revisions = target(build, name, &unraised, sizing)?.revisions;
        return Target::new(build, name, settings, sizing, &revisions);
    }
    let make = |revisions: &Revisions| Target::new(build, name, settings, sizing, revisions);
    let yielding = |counts| {
        let revisions = Revisions { counts, ..Revisions::default() };
        let target = make(&revisions).ok().filter(|target| !is_contradictory(target))?;
        log::info!(
            "{name}: no input meets the first guesses, so fewer numbers are taken for lengths"
        );
        Some(target)
    };
    let mut target = match make(&Revisions::default()) {
        Ok(first) if !is_contradictory(&first) => first,
        first => match yielding(Counts::Unstated).or_else(|| yielding(Counts::None)) {
            Some(second) => second,
            None => return first,
        },
    };
    let (mut revisions, mut first) = (target.revisions.clone(), None);
    let mut settled = BTreeSet::new();
    for _ in 0..MOST_TRIALS {
        if !revise(&target, &mut revisions, &mut settled) {
            return Ok(target);
        }
        let Ok(next) = make(&revisions) else { break };
        first.get_or_insert(std::mem::replace(&mut target, next));
    }
    Ok(first.unwrap_or(target))
}

/// Whether both stated and guessed clauses apply, and no input of a trial meets them all.
fn is_contradictory(target: &Target<'_>) -> bool {
    let plan = &target.plan;
    if plan.contract.stated.is_empty() || plan.contract.guessed.is_empty() {
        return false;
    }
    let dictionary = dictionary(target);
    let (mut input, mut random) = (Input::new(plan), random::stream(0, 0));
    let mut is_met = || input.choose(plan, &mut Biased::new(&mut random, &dictionary));
    !(0..TRIAL_INPUTS).any(|_| is_met())
}

/// Makes a trial, and moves each pointer that needs it on to its next size. One that has no size left
/// goes back to its first guess, and is `settled`. Returns whether anything changed.
fn revise(target: &Target<'_>, revisions: &mut Revisions, settled: &mut BTreeSet<Holder>) -> bool {
    let objects = target.plan.objects[..target.plan.tested_objects()].iter().enumerate();
    let open = objects.filter_map(|(id, object)| Some((id, object.revisable.as_ref()?)));
    let open: Vec<_> = open.filter(|(_, guess)| !settled.contains(&guess.holder)).collect();
    if open.is_empty() {
        return false;
    }
    let trial = sandboxed(target, run_trial).unwrap_or_default();
    let mut by_holder = BTreeMap::<&Holder, (&Revisable, Vec<Overruns>)>::new();
    for (id, guess) in open {
        by_holder.entry(&guess.holder).or_insert((guess, Vec::new())).1.extend(trial.get(&id));
    }
    let is_quiet = by_holder.values().all(|(_, overruns)| overruns.is_empty());
    let before = revisions.sizes.clone();
    for (holder, (guess, overruns)) in by_holder {
        let next = match before.get(holder) {
            None if overruns.iter().any(|seen| is_too_small(guess.doubt, seen)) => Some(0),
            Some(0) if guess.doubt == Doubt::Unit && is_quiet => None,
            Some(nth) if !overruns.is_empty() => Some(nth + 1),
            _ => continue,
        };
        match next.filter(|&nth| nth < guess.sizes) {
            Some(nth) => _ = revisions.sizes.insert(holder.clone(), nth),
            None => {
                revisions.sizes.remove(holder);
                settled.insert(holder.clone());
            }
        }
    }
    revisions.sizes != before
}

/// An output with no length is as large as its caller must make it, so one overrun of it is enough.
fn is_too_small(doubt: Doubt, seen: &Overruns) -> bool {
    let near = seen.reads + seen.writes;
    let is_nearly_always = near >= RARE * seen.survivors.max(1);
    near > RARE * seen.wild
        && match doubt {
            Doubt::Length => is_nearly_always || seen.writes > 0,
            Doubt::Unit => is_nearly_always,
            Doubt::Room => is_nearly_always && seen.writes > 0,
        }
}

/// The overruns of each object, by its id.
fn run_trial(machine: &mut Machine<'_>) -> BTreeMap<usize, Overruns> {
    let (target, plan) = (machine.target, &machine.target.plan);
    let dictionary = dictionary(target);
    let (mut input, mut random) = (Input::new(plan), random::stream(0, 0));
    let (mut trial, mut work) = (BTreeMap::<usize, Overruns>::new(), 0);
    let mut last_steps = BTreeMap::new();
    // For each branch, the runs that took it and ended well.
    let mut taken = BTreeMap::<Option<u16>, u32>::new();
    for _ in 0..TRIAL_INPUTS {
        let is_valid = input.choose(plan, &mut Biased::new(&mut random, &dictionary));
        work += input.work + cost::BIASED_NUMBER * input.live_count() as u64;
        if is_valid {
            let outcome = machine.run(&input);
            work += machine.work() + machine.target.work_of_outcome(outcome);
            if outcome.has_path() {
                let steps: BTreeSet<_> = machine.steps().iter().copied().map(Some).collect();
                steps
                    .into_iter()
                    .chain([None])
                    .for_each(|step| *taken.entry(step).or_default() += 1);
            } else if let Outcome::Fault(Fault::OutOfBounds(access)) = outcome
                && let Some(id) = machine.input_object(&access)
            {
                let seen = trial.entry(id).or_default();
                let is_near = (0..access.object_size as i64 + MOST_MISSING_BYTES as i64)
                    .contains(&access.offset);
                *match (is_near, access.write) {
                    (false, _) => &mut seen.wild,
                    (true, false) => &mut seen.reads,
                    (true, true) => &mut seen.writes,
                } += 1;
                last_steps.entry(id).or_insert(machine.steps().last().copied());
            }
        }
        if work > TRIAL_WORK {
            break;
        }
    }
    for (id, seen) in &mut trial {
        seen.survivors = taken.get(&last_steps[id]).copied().unwrap_or(0);
    }
    trial
}
