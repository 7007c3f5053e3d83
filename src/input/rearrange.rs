//! Changes to the calls of a sequence: one is added, dropped, repeated, moved, or taken from another.

use std::ops::Range;

use rand::RngExt;
use rand::seq::{IndexedRandom, IteratorRandom};

use super::arrange::{CallOrder, some_operation, some_repeats};
use super::call_list::{ChosenCall, as_earlier_call, body, is_pair, read, write};
use super::calls::{Calls, Looping, MOST_REPEATS, Outline};
use super::draw::{Biased, Dictionary};
use super::plan::{Plan, Shape};
use super::random::{Odds, Random, one_of};
use super::walk::{Input, Keep};

/// How many changes are made at once, as weights. A new state often takes two calls.
const CHANGE_COUNTS: [usize; 6] = [1, 1, 1, 2, 2, 4];

/// The turns that `run_ahead` and `pipe` give a loop: about as many as a short text has items.
const TURNS_AHEAD: Range<u64> = 4..24;

/// How many setters `pipe` calls first. With so many, some try soon has the one that the function needs.
const SETTERS: usize = 3;
/// A turn takes no further position of the sequence, as a new call does.
const ANOTHER_TURN: Odds = Odds(2, 3);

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

    /// A function that yields one item of its data in each call shows little of a change to that data. So
    /// does one that takes such an item. This calls it many more times, if a loop can have it. Returns whether it can.
    pub fn run_ahead(&mut self, input: &mut Input) -> bool {
        let (mut list, outlines) = (read(self.calls, &input.values), &self.calls.operations);
        let at = self.loop_of_tested_call(&list).unwrap_or(list.len());
        let turns = self.random.random_range(TURNS_AHEAD);
        if at == list.len() && self.feed(&mut list, input, turns) {
            self.finish(list, input);
            return true;
        }
        if at == list.len() {
            let call = self.tested_call(input).filter(|it| {
                outlines[it.operation].looping == Looping::Opens
                    && !outlines[it.operation].needs.is_empty()
            });
            list.extend(call);
        }
        let Some(call) = list.get_mut(at) else { return false };
        call.times = MOST_REPEATS.min(call.times + turns);
        self.close_loop(&mut list, at);
        let fits = list.len() <= self.calls.positions.len() && is_pair(self.calls, &list, at);
        if fits {
            self.finish(list, input);
        }
        fits
    }

    /// Where a reader has yielded an item for the function under test, the two go on in a loop. It takes the
    /// place of the reader's last call, and of the later calls that make or take an item.
    fn feed(&self, list: &mut Vec<ChosenCall>, input: &Input, times: u64) -> bool {
        let (calls, outlines) = (self.calls, &self.calls.operations);
        let Some(tested) = self.tested_call(input) else { return false };
        let is_reader = |call: &ChosenCall| {
            calls.closes(call.operation, tested.operation)
                && !outlines[call.operation].needs.is_empty()
        };
        let Some(at) = list.iter().rposition(is_reader) else { return false };
        let reader = ChosenCall { times: 1, ..list[at].clone() };
        let item = outlines[reader.operation].makes;
        let has_no_item = |call: &&ChosenCall| {
            let outline = &outlines[call.operation];
            outline.needs.iter().chain([&outline.makes]).all(|types| types & item == 0)
        };
        let mut fed =
            Vec::from_iter(list[..at].iter().chain(list[at..].iter().filter(has_no_item)).cloned());
        fed.extend([
            ChosenCall { times, ..reader.clone() },
            ChosenCall { times, ..tested },
            reader,
        ]);
        let fits = fed.len() <= calls.positions.len();
        if fits {
            *list = fed;
        }
        fits
    }

    /// Feeds the function under test, in a loop, with what a `maker` yields. The input's calls have set the
    /// maker up, and some others do that for the function. Returns false if there can be no such loop.
    pub fn pipe(&mut self, input: &mut Input, maker: usize) -> bool {
        let (calls, outlines) = (self.calls, &self.calls.operations);
        let tested = outlines.iter().position(|it| it.is_tested);
        let Some(tested) = tested.filter(|&it| calls.closes(maker, it)) else { return false };
        let (item, mut list) = (outlines[maker].makes, read(calls, &input.values));
        list.retain(|call| {
            let outline = &outlines[call.operation];
            outline.needs.iter().all(|need| need & item == 0)
                && (outline.makes == 0 || outline.needs.is_empty())
        });
        let mut order = CallOrder::of(calls, list.iter().map(|call| call.operation));
        let is_setter =
            |&at: &usize| outlines[at].is_central && outlines[at].looping == Looping::Alone;
        let setters = Vec::from_iter((0..outlines.len()).filter(is_setter));
        for &setter in setters.sample(self.random, SETTERS) {
            order.add(setter, self.random);
        }
        order.add(maker, self.random);
        order.complete(self.random);
        let others = order.operations[list.len()..].iter().filter(|&&it| it != maker);
        list.extend(others.copied().map(ChosenCall::new));
        let times = self.random.random_range(TURNS_AHEAD);
        list.extend(
            [maker, tested].map(|operation| ChosenCall { times, ..ChosenCall::new(operation) }),
        );
        list.push(ChosenCall::new(maker));
        let fits = list.len() <= calls.positions.len();
        if fits {
            self.finish(list, input);
        }
        fits
    }

    /// Lets the function under test read the data that another `reader` of the same object has read.
    /// Returns false if they are not alike, or there can be no loop of it.
    pub fn take_over(&mut self, input: &mut Input, reader: usize) -> bool {
        let outlines = &self.calls.operations;
        let is_alike = |it: &Outline| it.is_tested && it.needs == outlines[reader].needs;
        if outlines[reader].is_tested || !outlines.iter().any(is_alike) {
            return false;
        }
        let mut list = read(self.calls, &input.values);
        let is_tested = |call: &ChosenCall| outlines[call.operation].is_tested;
        let first = list.iter().position(|call| call.operation == reader || is_tested(call));
        list.truncate(first.unwrap_or(list.len()));
        self.finish(list, input);
        input.choose(self.plan, &mut Keep) && self.run_ahead(input)
    }

    /// Makes the last turn of some loop on its own, so that its arguments can differ from the others'.
    /// Returns false if there is no loop, or no room.
    pub fn peel_some_loop(&mut self, input: &mut Input) -> bool {
        let mut list = read(self.calls, &input.values);
        let is_loop = |&at: &usize| {
            let is_second = at > 0 && is_pair(self.calls, &list, at - 1);
            list[at].times > 1 && !is_second && body(self.calls, &list, at).is_some()
        };
        let Some(at) = (0..list.len()).filter(is_loop).choose(self.random) else { return false };
        self.peel(&mut list, at);
        let fits = list.len() <= self.calls.positions.len();
        if fits {
            write(self.calls, &list, &mut input.values);
        }
        fits
    }

    /// Adds calls that make the objects which the call under test lacks.
    pub fn complete(&mut self, input: &mut Input) {
        self.finish(read(self.calls, &input.values), input);
    }

    fn finish(&mut self, mut list: Vec<ChosenCall>, input: &mut Input) {
        let mut order = CallOrder::of(self.calls, list.iter().map(|call| call.operation));
        order.complete(self.random);
        list.extend(order.operations[list.len()..].iter().copied().map(ChosenCall::new));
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
    fn change_once(&mut self, list: &mut Vec<ChosenCall>, input: &mut Input, donor: &Input) {
        let some = self.random.random_range(0..list.len().max(1));
        // Late calls have more objects to work on, and undo less.
        let late = self.random.random_range(some..=list.len());
        match (self.random.random_range(0..16), list.get(some).cloned()) {
            (0 | 1, Some(_)) => drop(list.remove(some)),
            // The last turn of a loop is made on its own, and either it or the others get new arguments.
            (2 | 3 | 6, Some(call)) if call.times > 1 && is_pair(self.calls, list, some) => {
                self.peel(list, some);
                list[some + one_of(&[0, 2], self.random)].arguments = None;
            }
            (2, Some(call)) => list.insert(late, call),
            (3, Some(_)) => {
                let other = late.min(list.len() - 1);
                list.swap(some, other)
            }
            (4 | 5, Some(_)) => {
                list[some].times = some_repeats(self.random);
                list[some].counting = self.random.random_range(0..=2);
                self.close_loop(list, some);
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
                self.add_tested_call(list, input);
                if self.random.random() {
                    input.choose_tested(self.plan, &mut Biased::new(self.random, self.dictionary));
                }
            }
            _ => {
                let mut order =
                    CallOrder::of(self.calls, list[..late].iter().map(|it| it.operation));
                order.add(some_operation(self.calls, self.random), self.random);
                list.splice(
                    late..late,
                    order.operations[late..].iter().copied().map(ChosenCall::new),
                );
            }
        }
    }

    /// Takes the last turn off the loop at a position, and puts its calls after the loop.
    fn peel(&self, list: &mut Vec<ChosenCall>, at: usize) {
        let end = at + 1 + usize::from(is_pair(self.calls, list, at));
        let last = list[at].times - 1;
        let turn = Vec::from_iter(list[at..end].iter().map(|call| self.single_turn(call, last)));
        list[at].times = last;
        list.splice(end..end, turn);
    }

    /// One turn of a loop as a call of its own, with the number that the loop has counted to.
    fn single_turn(&self, call: &ChosenCall, turn: u64) -> ChosenCall {
        let (mut single, planned) = (
            ChosenCall { times: 1, ..call.clone() },
            &self.calls.positions[0].calls[call.operation],
        );
        let counted = planned
            .countable
            .get((call.counting as usize).wrapping_sub(1))
            .filter(|_| call.times > 1);
        if let Some(&Shape::Number { slot, .. }) = counted.map(|&param| &planned.roots[param].shape)
            && let Some(arguments) = &mut single.arguments
        {
            let (domain, value) =
                (&self.plan.slots[slot].domain, &mut arguments[slot - planned.slots.start]);
            *value = domain.nearest(domain.decode(*value).plus(turn.into()));
        }
        single
    }

    /// Gives the call at a position the second call that its loop needs, if any, and both the same turns.
    fn close_loop(&mut self, list: &mut Vec<ChosenCall>, at: usize) {
        if !is_pair(self.calls, list, at) {
            let order = CallOrder::of(self.calls, list[..=at].iter().map(|it| it.operation));
            let Some(closer) = order.some_closer(self.random) else { return };
            list.insert(at + 1, ChosenCall::new(closer));
        }
        (list[at + 1].times, list[at + 1].counting) =
            (list[at].times, self.random.random_range(0..=2));
    }

    /// Adds the call under test as an earlier call. If a loop of two calls has its function already, that
    /// loop mostly gets another turn instead.
    fn add_tested_call(&mut self, list: &mut Vec<ChosenCall>, input: &Input) {
        let Some(call) = self.tested_call(input) else { return };
        match self.loop_of_tested_call(list).filter(|_| ANOTHER_TURN.come_up(self.random)) {
            Some(at) => list[at].times = MOST_REPEATS.min(list[at].times + 1),
            None => {
                list.push(call);
                if self.random.random() {
                    self.close_loop(list, list.len() - 1);
                }
            }
        }
    }

    /// The position of the last loop of two calls that has the function under test.
    fn loop_of_tested_call(&self, list: &[ChosenCall]) -> Option<usize> {
        let is_tested = |call: &ChosenCall| self.calls.operations[call.operation].is_tested;
        (0..list.len())
            .rfind(|&at| is_pair(self.calls, list, at) && list[at..at + 2].iter().any(is_tested))
    }

    fn tested_call(&self, input: &Input) -> Option<ChosenCall> {
        let operation = self.calls.operations.iter().position(|outline| outline.is_tested)?;
        let is_alike = self.plan.raised_lengths.is_empty();
        let arguments = is_alike.then(|| as_earlier_call(self.plan, operation, input)).flatten();
        Some(ChosenCall { arguments, ..ChosenCall::new(operation) })
    }
}
