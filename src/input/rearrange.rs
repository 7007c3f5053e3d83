//! Changes to the calls of a sequence: one is added, dropped, repeated, moved, or taken from another.

use rand::RngExt;

use super::arrange::{Order, some_operation, some_repeats};
use super::calls::{Calls, Position};
use super::draw::{Biased, Dictionary};
use super::plan::Plan;
use super::random::{Random, one_of};
use super::walk::Input;

/// How many changes are made at once, as weights. A new state often takes two calls.
const CHANGE_COUNTS: [usize; 6] = [1, 1, 1, 2, 2, 4];

/// A call, apart from its position.
#[derive(Clone)]
struct Call {
    operation: usize,
    times: u64,
    counting: u64,
    /// Missing where they are still to be drawn.
    arguments: Option<Vec<u64>>,
}

impl Call {
    fn new(operation: usize) -> Call {
        Call { operation, times: 1, counting: 0, arguments: None }
    }
}

fn read(calls: &Calls, values: &[u64]) -> Vec<Call> {
    let call = |position: &Position| Call {
        operation: position.index(values),
        times: values[position.times],
        counting: values[position.counting],
        arguments: Some(values[position.call(values).slots.clone()].to_vec()),
    };
    calls.in_use(values).iter().map(call).collect()
}

fn write(calls: &Calls, list: &[Call], values: &mut [u64]) {
    values[calls.count] = list.len().min(calls.positions.len()) as u64;
    for (position, call) in calls.positions.iter().zip(list) {
        values[position.operation] = call.operation as u64;
        (values[position.times], values[position.counting]) = (call.times, call.counting);
        if let Some(arguments) = &call.arguments {
            values[position.calls[call.operation].slots.clone()].copy_from_slice(arguments);
        }
    }
}

/// Drops so many calls, from a position on. Returns false if there are not so many.
pub fn remove(calls: &Calls, input: &mut Input, at: usize, count: usize) -> bool {
    let mut list = read(calls, &input.values);
    let is_there = at + count <= list.len();
    if is_there {
        list.drain(at..at + count);
        write(calls, &list, &mut input.values);
    }
    is_there
}

/// The slots of an operation of the plan, from an input in which that is the call under test. Its
/// parameters have the first slots there, laid out as they are at each position.
pub fn as_earlier_call(plan: &Plan, operation: usize, input: &Input) -> Option<Vec<u64>> {
    let slots = plan.calls.as_ref()?.positions[0].calls[operation].slots.clone();
    let values = input.values.get(..slots.len())?;
    Some(slots.zip(values).map(|(slot, &value)| plan.slots[slot].domain.clamp(value)).collect())
}

pub struct Rearranger<'a> {
    pub plan: &'a Plan,
    pub calls: &'a Calls,
    pub dictionary: &'a Dictionary,
    pub random: &'a mut Random,
}

impl Rearranger<'_> {
    /// `donor` is an input to take calls from. The walk mends the rest.
    pub fn change(&mut self, input: &mut Input, donor: &Input) {
        let mut list = read(self.calls, &input.values);
        for _ in 0..one_of(&CHANGE_COUNTS, self.random) {
            self.change_once(&mut list, input, donor);
        }
        self.finish(list, input);
    }

    /// Adds calls that make the objects which the call under test lacks.
    pub fn complete(&mut self, input: &mut Input) {
        self.finish(read(self.calls, &input.values), input);
    }

    fn finish(&mut self, mut list: Vec<Call>, input: &mut Input) {
        let mut order = Order::of(self.calls, list.iter().map(|call| call.operation));
        order.complete(self.random);
        list.extend(order.operations[list.len()..].iter().copied().map(Call::new));
        while list.len() > self.calls.positions.len() {
            list.remove(self.random.random_range(0..list.len()));
        }
        write(self.calls, &list, &mut input.values);
        for (position, call) in self.calls.positions.iter().zip(&list) {
            if call.arguments.is_none() {
                let mut chooser = Biased::new(self.random, self.dictionary);
                input.choose_call(self.plan, position, &mut chooser);
            }
        }
    }

    /// The ranges in the `match` are the weights of the kinds of change, out of sixteen.
    fn change_once(&mut self, list: &mut Vec<Call>, input: &mut Input, donor: &Input) {
        let some = self.random.random_range(0..list.len().max(1));
        // Late calls have more objects to work on, and undo less.
        let late = self.random.random_range(some..=list.len());
        match (self.random.random_range(0..16), list.get(some).cloned()) {
            (0 | 1, Some(_)) => drop(list.remove(some)),
            (2, Some(call)) => list.insert(late, call),
            (3, Some(_)) => {
                let other = late.min(list.len() - 1);
                list.swap(some, other)
            }
            (4 | 5, Some(_)) => {
                list[some].times = some_repeats(self.random);
                list[some].counting = self.random.random_range(0..=2);
            }
            (6, Some(_)) => list[some].arguments = None,
            (7, _) => {
                let donated = read(self.calls, &donor.values);
                let from = self.random.random_range(0..=donated.len());
                list.truncate(late);
                list.extend_from_slice(&donated[from..]);
            }
            // What the call under test has done becomes part of the state, and it is made again.
            (8..=10, _) if self.calls.operations.iter().any(|outline| outline.is_tested) => {
                list.extend(self.tested_call(input));
                if self.random.random() {
                    input.choose_tested(self.plan, &mut Biased::new(self.random, self.dictionary));
                }
            }
            _ => {
                let mut order = Order::of(self.calls, list[..late].iter().map(|it| it.operation));
                order.add(some_operation(self.calls, self.random), self.random);
                list.splice(late..late, order.operations[late..].iter().copied().map(Call::new));
            }
        }
    }

    fn tested_call(&self, input: &Input) -> Option<Call> {
        let operation = self.calls.operations.iter().position(|outline| outline.is_tested)?;
        let is_alike = self.plan.raised_lengths.is_empty();
        let arguments = is_alike.then(|| as_earlier_call(self.plan, operation, input)).flatten();
        Some(Call { arguments, ..Call::new(operation) })
    }
}
