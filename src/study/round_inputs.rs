//! The inputs of a round: one for each combination of sizes, with fresh or fixed elements.

use rand::RngExt;

use super::dimensions::DimensionSlot;
use crate::input::domain::{Domain, Number};
use crate::input::draw::Uniform;
use crate::input::plan::{Array, Plan, SlotRole};
use crate::input::random::{self, Random};
use crate::input::walk::{Chooser, Input};
use crate::model::cost::{self, Work};
use crate::model::study::ElementSource;

/// With more combinations than this, a round runs a sample, or the budget would last for few rounds.
const MOST_COMBINATIONS: u64 = 10_000;
/// The inputs in such a sample.
const SAMPLE_SIZE: u64 = 2_000;
/// The draws for one combination, since some clauses are met only by drawing again.
const ATTEMPTS: u64 = 200;
/// Fewer where the contract refuses the sizes themselves, which other elements rarely change.
const ATTEMPTS_AT_REFUSED_SIZES: u64 = ATTEMPTS / 20;
/// An element's key has its array's number above this bit, and its offset, which never reaches it,
/// below.
const ARRAY_KEY_SHIFT: u32 = 40;
/// The bits for each index of an element, so that those of three dimensions fit in 64.
const INDEX_BITS: u32 = 21;

pub struct RoundInputs<'a> {
    plan: &'a Plan,
    axes: &'a [DimensionSlot],
    data: ElementSource,
    seed: u64,
    random: Random,
    /// How many combinations there are, unless they are sampled.
    combinations: Option<u64>,
    /// For each slot, the number of its axis.
    axis_of: Vec<Option<usize>>,
    /// For each slot, a number that identifies it at every size. Fixed data is drawn from it.
    keys: Vec<u64>,
    /// For each axis, its value in `input`.
    sizes: Vec<u64>,
    pub input: Input,
    /// What drawing has cost so far.
    pub work: Work,
}

/// How many combinations of sizes there are, if a round can run them all.
pub fn combinations(axes: &[DimensionSlot]) -> Option<u64> {
    axes.iter().try_fold(1u64, |product, DimensionSlot { dimension, .. }| {
        let values = (dimension.most - dimension.least).checked_add(1)?;
        product.checked_mul(values).filter(|&product| product <= MOST_COMBINATIONS)
    })
}

impl<'a> RoundInputs<'a> {
    pub fn new(plan: &'a Plan, axes: &'a [DimensionSlot], data: ElementSource, seed: u64) -> Self {
        let mut axis_of = vec![None; plan.slots.len()];
        axes.iter().enumerate().for_each(|(number, axis)| axis_of[axis.slot] = Some(number));
        RoundInputs {
            plan,
            axes,
            data,
            seed,
            random: random::stream(seed, 0),
            combinations: combinations(axes),
            axis_of,
            keys: keys(plan),
            sizes: vec![0; axes.len()],
            input: Input::new(plan),
            work: 0,
        }
    }

    /// The inputs in a round, those that the contract rules out included.
    pub fn per_round(&self) -> u64 {
        self.combinations.unwrap_or(SAMPLE_SIZE)
    }

    /// Makes `input` the one with this number. Returns false if the contract admits none.
    pub fn draw(&mut self, number: u64) -> bool {
        self.set_sizes(number);
        for attempt in 0..ATTEMPTS {
            let (admitted, sizes_fit) = self.attempt(attempt);
            self.work += self.input.work + cost::sweep_draw(self.input.live_count());
            if !sizes_fit && self.combinations.is_some() && attempt >= ATTEMPTS_AT_REFUSED_SIZES {
                return false;
            }
            // A sample takes the nearest sizes that the contract allows.
            if admitted && (sizes_fit || self.combinations.is_none()) {
                return true;
            }
        }
        false
    }

    /// A sample starts with the greatest sizes, since the longest path tends to need them.
    fn set_sizes(&mut self, mut number: u64) {
        let mut same_each_round = random::stream(self.seed, !number);
        let random =
            if self.data == ElementSource::Fixed { &mut same_each_round } else { &mut self.random };
        for (size, DimensionSlot { dimension, .. }) in self.sizes.iter_mut().zip(self.axes).rev() {
            let span = dimension.most - dimension.least;
            *size = match self.combinations {
                Some(_) => {
                    let digit = number % (span + 1);
                    number /= span + 1;
                    dimension.least + digit
                }
                None if number == 0 => dimension.most,
                None => dimension.least + random.random_range(0..=span),
            };
        }
    }

    /// Whether the input meets the contract, and whether it has the sizes that were asked for.
    fn attempt(&mut self, attempt: u64) -> (bool, bool) {
        let (plan, input) = (self.plan, &mut self.input);
        let (axis_of, sizes) = (&self.axis_of[..], &self.sizes[..]);
        if self.data == ElementSource::Fresh {
            let mut chooser =
                WithSizes { axis_of, sizes, fit: true, rest: Uniform(&mut self.random) };
            return (input.choose(plan, &mut chooser), chooser.fit);
        }
        let seed = random::stream(self.seed, attempt).random();
        let rest = FixedData { seed, keys: &self.keys, lens: None };
        let mut chooser = WithSizes { axis_of, sizes, fit: true, rest };
        // The first walk only finds the lengths, which say where in a matrix an element lies.
        input.choose(plan, &mut chooser);
        chooser.rest.lens = Some(input.lens.clone());
        (input.choose(plan, &mut chooser), chooser.fit)
    }
}

/// Numbers the single slots and the arrays apart, so that an array's capacity moves no other key.
fn keys(plan: &Plan) -> Vec<u64> {
    let mut offsets = vec![None; plan.slots.len()];
    for array in &plan.arrays {
        (0..array.capacity).for_each(|offset| offsets[array.first + offset] = Some(offset as u64));
    }
    let (mut singles, mut arrays) = (0u64, 0u64);
    let key = |offset: Option<u64>| match offset {
        None => {
            singles += 1;
            singles
        }
        Some(offset) => {
            arrays += u64::from(offset == 0);
            arrays << ARRAY_KEY_SHIFT | offset
        }
    };
    offsets.into_iter().map(key).collect()
}

/// Gives the axes their sizes, and leaves the other slots to `rest`.
struct WithSizes<'a, C> {
    axis_of: &'a [Option<usize>],
    sizes: &'a [u64],
    /// Every axis could take the size that was asked for.
    fit: bool,
    rest: C,
}

impl<C: Chooser> Chooser for WithSizes<'_, C> {
    fn pick(&mut self, slot: usize, role: SlotRole, domain: &Domain, current: u64) -> u64 {
        let Some(axis) = self.axis_of[slot] else {
            return self.rest.pick(slot, role, domain, current);
        };
        let size = domain.nearest(Number::Whole(self.sizes[axis].into()));
        self.fit &= size == self.sizes[axis];
        size
    }

    fn fill(&mut self, array: &Array, role: SlotRole, values: &mut [u64]) {
        self.rest.fill(array, role, values);
    }
}

/// Each number depends on the seed and on its place alone, so every size sees the same data.
struct FixedData<'a> {
    seed: u64,
    keys: &'a [u64],
    /// The lengths of the arrays, once the first walk has found them.
    lens: Option<Vec<usize>>,
}

impl Chooser for FixedData<'_> {
    fn pick(&mut self, slot: usize, _: SlotRole, domain: &Domain, _: u64) -> u64 {
        domain.uniform(&mut random::stream(self.seed, self.keys[slot]))
    }

    fn fill(&mut self, array: &Array, _: SlotRole, values: &mut [u64]) {
        let Some(lens) = &self.lens else { return };
        let seed = random::stream(self.seed, self.keys[array.first]).random();
        for (mut position, value) in values.iter_mut().enumerate() {
            let mut place = 0u64;
            for len in array.lens.iter().rev().map(|&len| lens[len].max(1)) {
                place = place.rotate_left(INDEX_BITS) ^ (position % len) as u64;
                position /= len;
            }
            *value = array.domain.uniform(&mut random::stream(seed, place));
        }
    }
}
