//! What "size" means for a function: its lengths or, if it has none, the integers that drive it.

use std::collections::BTreeSet;

use anyhow::Result;
use rand::RngExt;
use serde::{Deserialize, Serialize};

use crate::exec::machine::Machine;
use crate::exec::target::Target;
use crate::exec::worker::sandboxed;
use crate::input::domain::{Domain, Number};
use crate::input::plan::{RootKind, Shape, SlotRole};
use crate::input::random::{self, Random};
use crate::input::walk::{Chooser, Input, Keep};
use crate::model::cost::{MILLISECOND, Work};
use crate::model::settings::DEFAULT_MAX_LEN;
use crate::model::study::Dimension;

/// An integer drives a function if its first values alone give paths of this many lengths. One that
/// only picks among a few arms gives fewer.
const TELLING_LENGTHS: usize = 5;
/// How far above its least value an integer is tried: enough for a loop that halves it to show
/// [`TELLING_LENGTHS`] lengths.
const PROBED_VALUES: u64 = 32;
/// The draws of the other inputs, since some of them may keep the loop from being reached.
const PROBES: usize = 24;
/// For each integer: small beside the budget of the sweep that follows.
const PROBE_BUDGET: Work = 50 * MILLISECOND;
/// An integer with no greater bound than this is swept up to its bound. A greater one is likely its
/// type's, and says nothing of the sizes that are meant.
const SMALL_BOUND: u64 = 256;

/// A dimension, and the slot that holds it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct DimensionSlot {
    pub slot: usize,
    pub dimension: Dimension,
}

/// `size` is the one that the target was planned with.
pub fn find(target: &Target<'_>, size: Option<u64>) -> Result<Vec<DimensionSlot>> {
    if !target.plan.sizes.is_empty() {
        return Ok(lengths(target));
    }
    let integers = integer_parameters(target);
    let mut drivers = sandboxed(target, |machine| {
        integers.iter().filter(|axis| drives(machine, axis, &integers)).cloned().collect::<Vec<_>>()
    })?;
    for DimensionSlot { dimension, .. } in &mut drivers {
        let usual = if dimension.most <= SMALL_BOUND { dimension.most } else { DEFAULT_MAX_LEN };
        let most = size.or(target.settings.max_len).unwrap_or(usual);
        dimension.most = most.clamp(dimension.least, dimension.most);
    }
    Ok(drivers)
}

pub fn lengths(target: &Target<'_>) -> Vec<DimensionSlot> {
    target.plan.sizes.iter().filter_map(|(name, slot)| axis(target, name, *slot)).collect()
}

/// The greatest value of any axis.
pub fn size_of(axes: &[DimensionSlot]) -> u64 {
    axes.iter().map(|axis| axis.dimension.most).max().unwrap_or(0)
}

/// The axis over those values of the slot that are not negative, if it has any.
fn axis(target: &Target<'_>, name: &str, slot: usize) -> Option<DimensionSlot> {
    let (least, most) = target.plan.slots[slot].domain.within(0, i128::MAX)?.ends();
    let (least, most) = (least.whole() as u64, most.whole() as u64);
    Some(DimensionSlot { slot, dimension: Dimension { name: name.to_owned(), least, most } })
}

fn integer_parameters(target: &Target<'_>) -> Vec<DimensionSlot> {
    let plan = &target.plan;
    let is_plain = |slot: usize| {
        plan.slots[slot].role == SlotRole::Number
            && matches!(plan.slots[slot].domain, Domain::Whole { .. })
    };
    (plan.roots.iter())
        .filter_map(|root| match (&root.kind, &root.shape) {
            (RootKind::Param(_), &Shape::Number { slot, .. }) if is_plain(slot) => {
                axis(target, &root.name, slot)
            }
            _ => None,
        })
        .collect()
}

/// Draws the integer parameters from their first values, and the rest uniformly.
struct FirstValues<'a> {
    integers: &'a [DimensionSlot],
    random: &'a mut Random,
}

impl Chooser for FirstValues<'_> {
    fn pick(&mut self, slot: usize, _: SlotRole, domain: &Domain, _: u64) -> u64 {
        match self.integers.iter().find(|axis| axis.slot == slot) {
            Some(axis) => {
                let value = axis
                    .dimension
                    .least
                    .saturating_add(self.random.random_range(0..=PROBED_VALUES));
                domain.nearest(Number::Whole(value.into()))
            }
            None => domain.uniform(self.random),
        }
    }
}

/// Whether the integer decides how often something is repeated, and not only which arm is taken.
fn drives(machine: &mut Machine<'_>, axis: &DimensionSlot, integers: &[DimensionSlot]) -> bool {
    let plan = &machine.target.plan;
    let (mut input, mut random, mut work) = (Input::new(plan), random::stream(0, 0), 0);
    let Dimension { least, most, .. } = axis.dimension;
    for _ in 0..PROBES {
        input.choose(plan, &mut FirstValues { integers, random: &mut random });
        let (mut lengths, mut repeats) = (BTreeSet::new(), false);
        for value in least..=most.min(least.saturating_add(PROBED_VALUES)) {
            input.values[axis.slot] = value;
            if work > PROBE_BUDGET || !input.choose(plan, &mut Keep) {
                continue;
            }
            let outcome = machine.run(&input);
            work += machine.work() + machine.target.work_of_outcome(outcome);
            if outcome.has_path() {
                let steps = machine.steps();
                repeats = repeats || steps.iter().collect::<BTreeSet<_>>().len() < steps.len();
                lengths.insert(steps.len());
            }
            let enough = TELLING_LENGTHS.min(((most - least).min(PROBED_VALUES) + 1) as usize);
            if repeats && lengths.len() >= enough.max(2) {
                return true;
            }
        }
    }
    false
}
