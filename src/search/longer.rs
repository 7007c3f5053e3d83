//! Finds out, after a search, which default bounds on lengths, steps and turns stand in its way.
//!
//! The `trial` runs in a plan with much room. Each bound is then raised only as far as a new branch
//! or a new overrun has needed, so a function that needs none keeps its plan and its result.

mod news;
mod nondet;
mod steps;
mod trial;
mod turns;

use std::collections::{BTreeMap, HashSet};

use indexmap::IndexSet;

use self::trial::Trial;
use super::batch::Packed;
use super::corpus::Corpus;
use crate::exec::job_state::interrupted;
use crate::exec::target::Target;
use crate::exec::worker::sandboxed;
use crate::input::describe::{AllUsed, describe};
use crate::input::draw::Parsing;
use crate::input::parse::parse;
use crate::input::plan::{Omission, OpenLength, Plan};
use crate::input::walk::{Input, Keep};
use crate::model::settings::StrategySet;

/// The bounds of a trial: the first that fits. Each is a little past a common size of buffers.
const ROOM_FOR_NUMBERS: &[u64] = &[16_500, 4_200, 1_100, 300, 70];
/// The same for arrays of records, pointers or rows, whose every element is planned.
const ROOM_FOR_NESTED: &[u64] = &[300, 130, 70, 20];
/// Where the library reads numbers from a text, a raised bound leaves them this much room to grow.
const ROOM_FOR_DIGITS: u64 = 16;
/// The numbers that an input of a trial may have room for: a megabyte.
const MOST_SLOTS: u64 = 1 << 17;
/// A plan with more objects or names than this gets no trial of nested lengths: planning many times as
/// many records would take longer than a search.
const MOST_NESTED_OBJECTS: usize = 40;
const MOST_NESTED_NAMES: usize = 200;
/// The paths whose inputs are stretched, and the inputs that are steered towards each branch.
const MOST_STRETCHED: usize = 32;
const SEEDS_PER_BRANCH: usize = 3;
/// The most inputs that a trial steers. Each is first rewritten for the longer bounds, which the
/// trial's budget does not count, so a function with thousands of branches needs this limit.
const MOST_STEERED: usize = 256;

/// A function with raised bounds, and the inputs that its search should start from.
pub struct Longer<'a> {
    pub target: Target<'a>,
    pub seeds: Vec<Packed>,
}

/// `None` if longer inputs showed nothing new.
pub fn find<'a>(target: &Target<'a>, corpus: &Corpus<'_>) -> Option<Longer<'a>> {
    let is_hopeful =
        corpus.problem.can_fault || corpus.frontier().next().is_some() || corpus.known.count == 0;
    if target.settings.strategy != StrategySet::Guided || !is_hopeful || corpus.has_reached_goal() {
        return None;
    }
    let mut settings = target.settings.clone();
    let mut trials = Vec::new();
    let scans = corpus.problem.dictionary.parsing == Parsing::ByLibrary;
    for nested in [false, true].into_iter().take_while(|_| !interrupted()) {
        let Some(roomy) = with_room(target, nested) else { continue };
        let found = try_out(target, &roomy, corpus);
        let spare = if scans && !nested { ROOM_FOR_DIGITS } else { 0 };
        for input in found.iter().map(|packed| Input::unpacked(&roomy.plan, packed)) {
            raise_to_fit(&mut settings.raised_bounds, &roomy.plan, &input, spare);
        }
        let is_one_shot = !nested && steps::is_one_shot(target, corpus);
        let patient = is_one_shot.then(|| steps::patient(&roomy, steps::FACTORS[0])).flatten();
        trials.push((roomy, found));
        if let Some(patient) = patient {
            let found = try_longest(target, &patient, corpus);
            for input in found.iter().map(|packed| Input::unpacked(&patient.plan, packed)) {
                raise_to_fit(&mut settings.raised_bounds, &patient.plan, &input, spare);
                settings.raised_steps = patient.settings.raised_steps;
            }
            trials.push((patient, found));
        }
    }
    let prolonged = turns::find(target, corpus);
    settings.raised_steps =
        steps::needed(target, corpus).or(prolonged.raised_steps).or(settings.raised_steps);
    settings.raised_bounds.extend(nondet::needed(target, corpus));
    settings.cuts_waits |= settings.raised_steps.is_none() && steps::waits_for_ever(target, corpus);
    if settings == target.settings && prolonged.seeds.is_empty() {
        return None;
    }
    let longer = target.with_settings(&settings)?;
    let paths = corpus.notable.iter().map(|&path| &corpus.paths[path].input);
    let unfinished = corpus.unfinished();
    let paths =
        paths.chain(unfinished.filter(|_| target.is_for_verifiers() || settings.cuts_waits));
    let known = paths.chain(corpus.faults.values().flatten()).chain(&prolonged.seeds);
    let known = known.map(|input| (target, input));
    let new = trials.iter().flat_map(|(roomy, found)| found.iter().map(move |new| (roomy, new)));
    let carry = |(from, input): (&Target<'_>, &Packed)| carried(&from.plan, &longer.plan, input);
    let seeds = known.chain(new).filter_map(carry).collect();
    Some(Longer { target: longer, seeds })
}

/// The same input in another plan of its function.
pub fn carried(from: &Plan, to: &Plan, packed: &[u64]) -> Option<Packed> {
    let input = Input::unpacked(from, packed);
    let values = describe(from, &input, &AllUsed);
    let (given, mut input) = (input, parse(to, &values).ok()?);
    // No bound of an earlier call is ever raised.
    if let (Some(from), Some(to)) = (&from.calls, &to.calls) {
        let calls = given.values.get(from.slots.clone()).filter(|it| it.len() == to.slots.len())?;
        input.values[to.slots.clone()].copy_from_slice(calls);
    }
    input.choose(to, &mut Keep).then(|| input.packed())
}

fn raise_to_fit(bounds: &mut BTreeMap<String, u64>, plan: &Plan, input: &Input, spare: u64) {
    for length in plan.raised_lengths.iter().filter(|l| l.value(plan, input) > l.usual) {
        let bound = bounds.entry(length.name.clone()).or_default();
        if length.value(plan, input) > *bound {
            *bound = length.value(plan, input) + spare;
        }
    }
}

/// The target with far higher bounds on its open lengths: those that are `nested`, or the others.
fn with_room<'a>(target: &Target<'a>, nested: bool) -> Option<Target<'a>> {
    let plan = &target.plan;
    let is_chosen = |length: &&OpenLength| length.is_nested == nested;
    let names: IndexSet<_> = plan.open_lengths.iter().filter(is_chosen).map(|l| &l.name).collect();
    let is_large = plan.objects.len() > MOST_NESTED_OBJECTS
        || plan.names.len() > MOST_NESTED_NAMES
        || plan.omissions.contains(&Omission::DeepPointers);
    if names.is_empty() || (nested && is_large) {
        return None;
    }
    let mut settings = target.settings.clone();
    settings.limits.max_input = settings.limits.max_input.min(MOST_SLOTS);
    (if nested { ROOM_FOR_NESTED } else { ROOM_FOR_NUMBERS }).iter().find_map(|&room| {
        for &name in &names {
            let raised = target.settings.raised_bounds.get(name).copied();
            settings.raised_bounds.insert(name.clone(), room.max(raised.unwrap_or(0)));
        }
        target.with_settings(&settings)
    })
}

/// The inputs of the paths that first took a branch come first, since a buffer may lie behind any branch.
fn to_stretch<'c>(corpus: &'c Corpus<'_>) -> impl Iterator<Item = &'c Packed> {
    let mut taken = HashSet::new();
    let (first, others): (Vec<usize>, Vec<usize>) = corpus.notable.iter().partition(|&&path| {
        let known = taken.len();
        taken.extend(corpus.paths[path].steps.iter().copied());
        taken.len() > known
    });
    let paths = first.into_iter().rev().chain(others).take(MOST_STRETCHED);
    paths.map(|path| &corpus.paths[path].input)
}

/// Long inputs that show something new only within the `patient` target's limit on steps.
fn try_longest(target: &Target<'_>, patient: &Target<'_>, corpus: &Corpus<'_>) -> Vec<Packed> {
    let seeds = to_stretch(corpus).filter_map(|input| carried(&target.plan, &patient.plan, input));
    let (seeds, steps) = (Vec::from_iter(seeds), target.settings.limits_in_force().max_steps);
    sandboxed(patient, |machine| Trial::new(machine, corpus).longest(&seeds, steps as usize))
        .unwrap_or_default()
}

/// Long inputs of the `roomy` plan that show something new. A trial that kills its worker has none.
fn try_out(target: &Target<'_>, roomy: &Target<'_>, corpus: &Corpus<'_>) -> Vec<Packed> {
    let mut memo = BTreeMap::<&Packed, Option<Packed>>::new();
    let mut carry = |input| {
        memo.entry(input).or_insert_with(|| carried(&target.plan, &roomy.plan, input)).clone()
    };
    let stretched: Vec<_> = to_stretch(corpus).filter_map(&mut carry).collect();
    let nth_seed = |nth: usize, branch: usize| {
        let reaching = &corpus.reaching[&corpus.problem.branches[branch].first];
        Some((branch as u16, &corpus.seeds[*reaching.get(nth)?]))
    };
    let steered: Vec<_> = (0..SEEDS_PER_BRANCH)
        .flat_map(|nth| corpus.frontier().filter_map(move |branch| nth_seed(nth, branch)))
        .take(MOST_STEERED)
        .filter_map(|(branch, seed)| Some((branch, carry(seed)?)))
        .collect();
    sandboxed(roomy, |machine| Trial::new(machine, corpus).carry_out(&stretched, steered))
        .unwrap_or_default()
}
