//! A large table or a sort can take more steps than the default allows, whatever the input. All that lies
//! behind it would go untested.

use kpath_runtime::outcome::{GiveUp, Outcome};

use super::news::News;
use crate::exec::machine::Machine;
use crate::exec::target::Target;
use crate::exec::worker::sandboxed;
use crate::input::walk::Input;
use crate::model::cost::{MILLISECOND, Work};
use crate::model::report::FindingKind;
use crate::model::settings::{Limits, Settings};
use crate::search::corpus::Corpus;

/// What the limit on steps is multiplied by. A run may then take some 20 milliseconds, which leaves a
/// search a few hundred runs. The second is for a function that has no run without it.
pub const FACTORS: [u64; 2] = [50, 1_000];
const TRIAL_WORK: Work = 200 * MILLISECOND;
/// A function with this many branches, its callees' included, is a way into a library.
const MANY_BRANCHES: usize = 400;

/// The target with a higher limit, if it has the default one.
pub fn patient<'a>(target: &Target<'a>, factor: u64) -> Option<Target<'a>> {
    let max_steps = Limits::default().max_steps;
    (target.settings.limits_in_force().max_steps == max_steps).then_some(())?;
    let raised_steps = Some((factor * max_steps).min(target.settings.most_steps_in_time()));
    (raised_steps > Some(max_steps)).then_some(())?;
    target.with_settings(&Settings { raised_steps, ..target.settings.clone() })
}

/// Whether a public function does a library's whole work in one call, as `compress(to, from, len)` does.
pub fn is_one_shot(target: &Target<'_>, corpus: &Corpus<'_>) -> bool {
    target.is_public
        && target.plan.calls.is_none()
        && corpus.problem.reachable.len() >= MANY_BRANCHES
}

/// A higher limit, if runs that were given up end within it, and then take a new branch or fault. A function
/// gets one if it has no path otherwise. So do a whole program and a function with state: they stand for
/// their callees, which have no other search.
pub fn needed(target: &Target<'_>, corpus: &Corpus<'_>) -> Option<u64> {
    let factors = match target.plan.calls.is_some() {
        _ if !corpus.counts.has_reached_step_limit() => 0,
        true => 1,
        false if corpus.known.count == 0 || target.is_for_verifiers() => FACTORS.len(),
        false => 0,
    };
    FACTORS[..factors].iter().find_map(|&factor| helpful(target, corpus, factor))
}

fn helpful(target: &Target<'_>, corpus: &Corpus<'_>, factor: u64) -> Option<u64> {
    let given_up =
        corpus.faults.iter().filter(|(key, _)| key.suspected && key.kind == FindingKind::Timeout);
    let mut inputs = Vec::from_iter(given_up.flat_map(|(_, inputs)| inputs));
    // A run whose stubs have no results left is suspected of nothing.
    let unfinished = corpus.unfinished().rev().filter(|_| target.plan.calls.is_none());
    inputs.extend(unfinished);
    let patient = patient(target, factor).filter(|_| !inputs.is_empty())?;
    let shows_news = sandboxed(&patient, |machine| {
        let mut work = 0;
        inputs.iter().any(|packed| {
            work < TRIAL_WORK && {
                let outcome = machine.run(&Input::unpacked(&patient.plan, packed));
                work += machine.work();
                (outcome.has_path() && corpus.known.count == 0)
                    || !News::of(machine, outcome, corpus).is_empty()
            }
        })
    });
    patient.settings.raised_steps.filter(|_| shows_news.unwrap_or(false))
}

/// Whether it has a loop that may wait, and some branch is taken only by runs that do not end.
pub fn waits_for_ever(target: &Target<'_>, corpus: &Corpus<'_>) -> bool {
    let timeouts = corpus
        .faults
        .iter()
        .filter(|(key, _)| key.kind == FindingKind::Timeout)
        .flat_map(|(_, it)| it);
    let mut inputs = timeouts.chain(corpus.unfinished());
    let waits = |machine: &mut Machine<'_>| {
        inputs.any(|packed| {
            matches!(
                machine.run(&Input::unpacked(&target.plan, packed)),
                Outcome::GaveUp(GiveUp::Steps | GiveUp::Turns)
            ) && machine.steps().iter().any(|&step| !corpus.features.covers(step.into()))
        })
    };
    corpus.counts.has_reached_step_limit()
        && target.reach.has_wait
        && !target.is_for_verifiers()
        && sandboxed(target, waits).unwrap_or(false)
}
