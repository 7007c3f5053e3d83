//! Looks for leaks near the inputs that a search has kept. That takes too long to do in every run.

use std::collections::BTreeMap;

use rand::RngExt;

use crate::exec::fault::FaultKey;
use crate::exec::leaks::{self, Leak};
use crate::exec::machine::Machine;
use crate::exec::target::Target;
use crate::exec::worker::sandboxed;
use crate::input::mutate::Mutator;
use crate::input::random::{self, one_of};
use crate::input::rearrange::Rearranger;
use crate::input::shrink::{copied_slots, shrink};
use crate::input::walk::{Input, Keep};
use crate::model::cost::{self, MILLISECOND, Work};
use crate::model::library;
use crate::model::sequence::Sequence;
use crate::search::batch::Packed;
use crate::search::problem::dictionary;
use crate::search::stop::DEFAULT_BUDGET;

/// For the inputs that the search has kept, for changes to them, and for shrinking one leak. The first two
/// grow with each default budget that the search has taken.
const KEPT_WORK: Work = 100 * MILLISECOND;
const CHANGED_WORK: Work = 15 * MILLISECOND;
const SHRINK_WORK: Work = 20 * MILLISECOND;

/// An input for each place whose allocation is lost. `kept` are the search's inputs, the best first.
pub fn find(
    target: &Target<'_>,
    kept: &[&Packed],
    searched: Work,
) -> BTreeMap<FaultKey, Vec<Packed>> {
    let mut externals = target.reaches().flat_map(|reach| &reach.externals);
    let allocates =
        externals.any(|name| library::find(name).is_some_and(|it| it.can_fail_to_allocate));
    if !allocates || kept.is_empty() || !leaks::can_be_judged(target) {
        return BTreeMap::new();
    }
    let found =
        sandboxed(target, |machine| search(machine, kept, (searched / DEFAULT_BUDGET).max(1)));
    found.unwrap_or_default().into_iter().map(|(key, input)| (key, vec![input])).collect()
}

/// Of two inputs with one path, only one may leak: where an allocation succeeds, or a list has items.
fn search(machine: &mut Machine<'_>, kept: &[&Packed], budgets: u64) -> Vec<(FaultKey, Packed)> {
    let (plan, dictionary) = (&machine.target.plan, dictionary(machine.target));
    let random = &mut random::stream(machine.target.settings.seed, 0);
    let (mut found, mut has_older) = (Vec::<(FaultKey, Packed)>::new(), false);
    let mut try_out = |input: &Input| {
        // Lost memory of earlier calls is taken to have one cause, whichever call allocated it.
        let is_known = |leak: &Leak| {
            found.iter().any(|(key, _)| *key == leak.key) || (leak.is_older && has_older)
        };
        if let Some(leak) = leaks::find(machine, input).filter(|leak| !is_known(leak)) {
            has_older |= leak.is_older;
            found.push((leak.key, input.packed()));
        }
        machine.work() + cost::LEAK_CHECK
    };
    let (mut input, mut seed, mut work) = (Input::new(plan), Input::new(plan), 0);
    for packed in kept {
        input.unpack(plan, packed);
        work += if work < budgets * KEPT_WORK { try_out(&input) } else { break };
    }
    work = 0;
    while work < budgets * CHANGED_WORK {
        let packed: &Packed = one_of(kept, random);
        seed.unpack(plan, packed);
        input.copy_live_from(&seed);
        let dictionary = &dictionary;
        match plan.calls.as_ref().filter(|_| random.random()) {
            Some(calls) => Rearranger { plan, calls, dictionary, random }.change(&mut input, &seed),
            None => Mutator { plan, dictionary, random }.havoc(&mut input, &seed),
        }
        work += if input.choose(plan, &mut Keep) { try_out(&input) } else { cost::LEAK_CHECK };
    }
    found
}

/// A small input with the leak, the bytes that it loses, its calls, and the steps of the last call.
pub fn reproduce(
    target: &Target<'_>,
    key: FaultKey,
    packed: &[u64],
) -> Option<(Packed, u64, Sequence, Vec<u16>)> {
    let plan = &target.plan;
    let reproduced = sandboxed(target, |machine| {
        let mut left = SHRINK_WORK;
        let small = shrink(plan, Input::unpacked(plan, packed), &mut |trial| {
            let is_same = leaks::find(machine, trial).is_some_and(|leak| leak.key == key);
            left =
                left.checked_sub(machine.work() + cost::shrink_attempt(copied_slots(plan, trial)))?;
            Some(is_same)
        });
        let (leak, steps) = (leaks::find(machine, &small)?, machine.steps().to_vec());
        machine.clean_up();
        Some((small.packed(), leak.bytes, machine.last_sequence(&small), steps))
    });
    reproduced.ok().flatten()
}
