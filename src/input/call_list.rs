//! The earlier calls of an input as a list, and the ways to make that shorter or longer.

use std::ops::Range;

use super::calls::{Calls, Looping, MOST_REPEATS, Position, Turn};
use super::plan::Plan;
use super::walk::Input;

/// A call, apart from its position.
#[derive(Clone)]
pub(super) struct ChosenCall {
    pub operation: usize,
    pub times: u64,
    pub counting: u64,
    /// Missing where the arguments are still to be drawn.
    pub arguments: Option<Vec<u64>>,
}

impl ChosenCall {
    pub fn new(operation: usize) -> ChosenCall {
        ChosenCall { operation, times: 1, counting: 0, arguments: None }
    }
}

pub(super) fn read(calls: &Calls, values: &[u64]) -> Vec<ChosenCall> {
    let call = |position: &Position| ChosenCall {
        operation: position.index(values),
        times: values[position.times],
        counting: values[position.counting],
        arguments: Some(values[position.call(values).slots.clone()].to_vec()),
    };
    calls.in_use(values).iter().map(call).collect()
}

pub(super) fn write(calls: &Calls, list: &[ChosenCall], values: &mut [u64]) {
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

/// Turns the call at a position into further turns of a loop of its operation. Returns false if there is none.
pub fn fold(calls: &Calls, input: &mut Input, at: usize) -> bool {
    let mut list = read(calls, &input.values);
    let Some(operation) = list.get(at).map(|call| call.operation) else { return false };
    let turns = |at: usize| body(calls, &list, at).map_or(1, |_| list[at].times);
    let others =
        (0..list.len()).filter(|&it| it != at && list[it].operation == operation && turns(it) > 1);
    let Some(into) = others.min_by_key(|it| it.abs_diff(at)) else { return false };
    let (times, count) = (turns(into) + turns(at), 1 + usize::from(is_pair(calls, &list, at)));
    list[into].times = times;
    list.drain(at..at + count);
    write(calls, &list, &mut input.values);
    true
}

/// An earlier call, or a pair of them, that is made more than once.
pub struct CallLoop {
    pub position: usize,
    /// That of its first call.
    pub operation: usize,
    pub turns: u64,
}

pub fn loops(calls: &Calls, input: &Input) -> Vec<CallLoop> {
    let list = read(calls, &input.values);
    let is_loop = |&at: &usize| list[at].times > 1 && body(calls, &list, at).is_some();
    let of =
        |at: usize| CallLoop { position: at, operation: list[at].operation, turns: list[at].times };
    (0..list.len()).filter(is_loop).map(of).collect()
}

/// Puts so many loops, each with all the turns that one can have, in the place of that at a position.
/// Returns false if there is no loop, or no room.
pub fn prolong(calls: &Calls, input: &mut Input, at: usize, count: usize) -> bool {
    let mut list = read(calls, &input.values);
    let Some(body) = body(calls, &list, at) else { return false };
    let one = list[body.clone()].iter().map(|it| ChosenCall { times: MOST_REPEATS, ..it.clone() });
    let all = Vec::from_iter(one.cycle().take(count * body.len()));
    list.splice(body, all);
    write(calls, &list, &mut input.values);
    list.len() <= calls.positions.len()
}

/// The positions of the calls that a loop from a position on would have.
pub(super) fn body(calls: &Calls, list: &[ChosenCall], at: usize) -> Option<Range<usize>> {
    match calls.operations[list.get(at)?.operation].looping {
        Looping::Alone => Some(at..at + 1),
        _ => is_pair(calls, list, at).then_some(at..at + 2),
    }
}

/// The values for an `operation` as an earlier call, from an input in which it is the call under test. Its
/// parameters have the first slots there, laid out as they are at each position.
pub fn as_earlier_call(plan: &Plan, operation: usize, input: &Input) -> Option<Vec<u64>> {
    let slots = plan.calls.as_ref()?.positions[0].calls[operation].slots.clone();
    let values = input.values.get(..slots.len())?;
    Some(slots.zip(values).map(|(slot, &value)| plan.slots[slot].domain.clamp(value)).collect())
}

/// Whether the calls from a position on can be the body of a loop.
pub(super) fn is_pair(calls: &Calls, list: &[ChosenCall], at: usize) -> bool {
    matches!(&list[at..], [first, second, ..] if calls.closes(first.operation, second.operation))
}

/// Ends a sequence at an earlier call of the function under test, which becomes the call under test.
/// Returns false if it is a call of another function.
pub fn end_at(plan: &Plan, input: &mut Input, Turn { position, turn }: Turn) -> bool {
    let Some(calls) = &plan.calls else { return false };
    let mut list = read(calls, &input.values);
    let Some(last) = list.get(position).cloned() else { return false };
    let outline = &calls.operations[last.operation];
    if !outline.is_tested {
        return false;
    }
    let is_second = position > 0 && is_pair(calls, &list, position - 1);
    let first = position - usize::from(is_second);
    let opener =
        list.get(first).filter(|_| is_second).map(|it| ChosenCall { times: 1, ..it.clone() });
    let body = if is_second || outline.looping == Looping::Opens { 2 } else { 1 };
    list.truncate(first + if turn > 0 { body } else { 0 });
    list.iter_mut().skip(first).for_each(|call| call.times = turn);
    list.extend(opener);
    write(calls, &list, &mut input.values);
    // With raised bounds, the call under test has another layout than an earlier call of its function.
    let arguments = last.arguments.iter().flatten().filter(|_| plan.raised_lengths.is_empty());
    for (slot, &value) in arguments.enumerate() {
        input.values[slot] = plan.slots[slot].domain.clamp(value);
    }
    list.len() <= calls.positions.len()
}
