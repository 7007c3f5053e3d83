//! Chooses which calls come before the one under test, so that each has the objects that it needs.

use rand::RngExt;
use rand::seq::IndexedRandom;

use super::calls::{Calls, Looping, MOST_REPEATS};
use super::random::{Odds, Random, one_of};
use crate::api::TypeSet;

/// How many calls a fresh sequence has beyond those that it needs, as weights.
const EXTRA_CALLS: [usize; 10] = [0, 0, 0, 1, 1, 2, 2, 3, 5, 8];
/// A constructor may need an object in turn, but not without end.
const DEEPEST_NEED: usize = 3;
/// Most new branches need a change to what the call under test looks at.
const CENTRAL: Odds = Odds(3, 4);
/// Long loops make tables grow, but their runs are slow.
const MANY_REPEATS: Odds = Odds(1, 4);
/// Little works before a library is set up, but a function must cope with that too.
const SETUP: Odds = Odds(7, 8);
/// Most calls do the same the second time.
const REPEATED: Odds = Odds(1, 4);

/// The operations of a sequence, by their indexes.
#[derive(Clone)]
pub struct CallOrder<'a> {
    calls: &'a Calls,
    pub operations: Vec<usize>,
    /// The type of each object that they leave.
    objects: Vec<TypeSet>,
}

impl<'a> CallOrder<'a> {
    pub fn of(calls: &'a Calls, operations: impl IntoIterator<Item = usize>) -> Self {
        let mut order = CallOrder { calls, operations: Vec::new(), objects: Vec::new() };
        operations.into_iter().for_each(|operation| order.push(operation));
        order
    }

    fn push(&mut self, operation: usize) {
        let outline = &self.calls.operations[operation];
        if let Some(at) = self.objects.iter().rposition(|&ty| ty & outline.destroys != 0) {
            self.objects.remove(at);
        }
        self.objects.extend(Some(outline.makes).filter(|&made| made != 0));
        self.operations.push(operation);
    }

    /// Adds an operation, after those that make what it lacks.
    pub fn add(&mut self, operation: usize, random: &mut Random) {
        self.provide(&self.calls.operations[operation].needs, DEEPEST_NEED, random);
        self.push(operation);
    }

    fn provide(&mut self, needs: &[TypeSet], depth: usize, random: &mut Random) {
        let operations = &self.calls.operations;
        for (nth, &need) in needs.iter().enumerate().filter(|_| depth > 0) {
            let alike = |types: &[TypeSet]| types.iter().filter(|&&ty| ty & need != 0).count();
            if alike(&self.objects) >= alike(&needs[..=nth]) {
                continue;
            }
            let can_make = |&index: &usize| {
                let outline = &operations[index];
                outline.makes & need != 0
                    && (alike(&outline.needs) == 0 || alike(&self.objects) > 0)
            };
            let makers: Vec<usize> = (0..operations.len()).filter(can_make).collect();
            if let Some(&maker) = makers.choose(random) {
                self.provide(&operations[maker].needs, depth - 1, random);
                self.push(maker);
            }
        }
    }

    /// An operation that could end each turn of a loop that the last one opens, with the objects at hand.
    pub fn some_closer(&self, random: &mut Random) -> Option<usize> {
        let last = *self.operations.last()?;
        let fits = |&index: &usize| {
            let mut needs = self.calls.operations[index].needs.iter();
            self.calls.closes(last, index)
                && needs.all(|need| self.objects.iter().any(|ty| ty & need != 0))
        };
        Vec::from_iter((0..self.calls.operations.len()).filter(fits)).choose(random).copied()
    }

    /// Adds what the call under test lacks.
    pub fn complete(&mut self, random: &mut Random) {
        self.provide(&self.calls.needs, DEEPEST_NEED, random);
    }
}

/// A random operation, mostly one that changes what the call under test looks at.
pub fn some_operation(calls: &Calls, random: &mut Random) -> usize {
    let is_central = |&index: &usize| calls.operations[index].is_central;
    let central: Vec<usize> = (0..calls.operations.len()).filter(is_central).collect();
    let chosen = central.choose(random).copied().filter(|_| CENTRAL.come_up(random));
    chosen.unwrap_or_else(|| random.random_range(0..calls.operations.len()))
}

/// A random number of turns for a loop: mostly few, and otherwise of any magnitude.
pub fn some_repeats(random: &mut Random) -> u64 {
    let bits = if MANY_REPEATS.come_up(random) { random.random_range(2..=10) } else { 2 };
    random.random_range(1..=MOST_REPEATS.min(1 << bits))
}

/// Sets the slots that say which calls are made, and how often.
pub fn draw(calls: &Calls, values: &mut [u64], random: &mut Random) {
    let mut order = CallOrder::of(calls, []);
    let setups = (0..calls.operations.len()).filter(|&index| calls.operations[index].is_setup);
    for setup in setups {
        if SETUP.come_up(random) {
            order.add(setup, random);
        }
    }
    order.complete(random);
    for _ in 0..one_of(&EXTRA_CALLS, random) {
        let mut longer = order.clone();
        longer.add(some_operation(calls, random), random);
        longer.complete(random);
        if longer.operations.len() <= calls.positions.len() {
            order = longer;
        }
    }
    values[calls.count] = order.operations.len().min(calls.positions.len()) as u64;
    for (position, operation) in calls.positions.iter().zip(order.operations) {
        values[position.operation] = operation as u64;
        // Equal objects are a poor start, so a loop of two calls is left to later changes.
        let repeats =
            REPEATED.come_up(random) && calls.operations[operation].looping == Looping::Alone;
        values[position.times] = if repeats { some_repeats(random) } else { 1 };
    }
}
