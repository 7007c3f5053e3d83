//! A large table or a sort can take more steps than the default allows, whatever the input. All that lies
//! behind it would go untested.

use crate::exec::fault;
use crate::exec::target::Target;
use crate::exec::worker::sandboxed;
use crate::input::walk::Input;
use crate::model::cost::{MILLISECOND, Work};
use crate::model::report::FindingKind;
use crate::model::settings::{Limits, Settings};
use crate::search::corpus::Corpus;

/// What the limit on steps is multiplied by. A run may then take some 20 milliseconds, which leaves a
/// search a few hundred runs.
const FACTOR: u64 = 50;
const TRIAL_WORK: Work = 200 * MILLISECOND;
/// A function with this many branches, its callees' included, is a way into a library.
const MANY_BRANCHES: usize = 400;

/// The target with a higher limit, if it has the default one.
pub fn patient<'a>(target: &Target<'a>) -> Option<Target<'a>> {
    let max_steps = Limits::default().max_steps;
    (target.settings.limits_in_force().max_steps == max_steps).then_some(())?;
    let raised_steps = Some(FACTOR * max_steps);
    target.with_settings(&Settings { raised_steps, ..target.settings.clone() })
}

/// Whether a public function does a library's whole work in one call, as `compress(to, from, len)` does.
pub fn is_one_shot(target: &Target<'_>, corpus: &Corpus<'_>) -> bool {
    target.is_public
        && target.plan.calls.is_none()
        && corpus.problem.branches.len() >= MANY_BRANCHES
}

/// A higher limit, if runs that were given up end within it, and then take a new branch or fault. Only
/// a function with state gets one: it stands for its callees, which have no other search.
pub fn needed(target: &Target<'_>, corpus: &Corpus<'_>) -> Option<u64> {
    let given_up =
        corpus.faults.iter().filter(|(key, _)| key.suspected && key.kind == FindingKind::Timeout);
    let inputs = Vec::from_iter(given_up.flat_map(|(_, inputs)| inputs));
    (target.plan.calls.is_some() && !inputs.is_empty()).then_some(())?;
    let patient = patient(target)?;
    let shows_news = sandboxed(&patient, |machine| {
        let mut work = 0;
        inputs.iter().any(|packed| {
            work < TRIAL_WORK && {
                let outcome = machine.run(&Input::unpacked(&patient.plan, packed));
                work += machine.work();
                match fault::key_of(machine, outcome) {
                    Some(key) => !key.suspected && !corpus.faults.contains_key(&key),
                    None => {
                        let mut steps = machine.steps().iter();
                        outcome.has_path() && steps.any(|&it| !corpus.features.covers(it.into()))
                    }
                }
            }
        })
    });
    patient.settings.raised_steps.filter(|_| shows_news.unwrap_or(false))
}
