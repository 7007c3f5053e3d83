//! Makes the calls that come before the one under test, alone or in loops.

#![allow(unsafe_code)]

use kpath_runtime::layout::Owner;
use kpath_runtime::outcome::{Endless, Fault, GiveUp, Outcome};
use kpath_runtime::trace::Watch;
use kpath_runtime::{Mode, Runtime};

use super::ledger::{CallVerdict, set_word, word};
use super::objects::Ownership;
use super::{CallRecord, Caller, text_at};
use crate::exec::frame::Frame;
use crate::exec::numbers;
use crate::exec::place::Placement;
use crate::exec::pointers::Reachable;
use crate::input::calls::{Calls, Looping, Turn};
use crate::input::plan::{Plan, Root, RootKind, Shape};
use crate::input::walk::Input;
use crate::model::cost::{self, MILLISECOND, Work};
use crate::model::role::Role;
use crate::model::value::Value;

/// A state that takes longer to build would leave the search too few runs.
const MOST_EARLIER_WORK: Work = 4 * MILLISECOND;

impl Caller<'_> {
    /// Makes the earlier calls, and gives the one under test its objects.
    ///
    /// # Safety
    /// As for [`Frame::call`]. All other inputs must have been placed.
    pub unsafe fn prepare(
        &mut self,
        runtime: &mut Runtime,
        placement: &mut Placement,
        input: &Input,
        mode: &Mode,
        tested: &Frame,
    ) -> Result<(), Outcome> {
        let plan = &self.target.plan;
        self.ledger.clear();
        self.made.clear();
        self.cleanup.clear();
        self.tested = None;
        self.taken.drain(..).for_each(|branch| self.counts[usize::from(branch)].0 = 0);
        (self.last_turn, self.earlier_fault) = (None, None);
        self.handed_over.clear();
        self.lacks_setup = self.helpers.earlier.iter().any(|it| self.helpers.is_setup(it));
        runtime.fail_allocation(0);
        if let Some(calls) = &plan.calls {
            // SAFETY: the caller's promise.
            unsafe {
                EarlierCalls { caller: self, runtime, placement, input, mode, calls }.make()
            }?;
        }
        runtime.restart_trace(mode);
        let call = self.ledger.bind(runtime, self.helpers.tested, &plan.roots, &input.values);
        let call = self.tested.insert(call.ok_or(Outcome::AssumptionFailed)?);
        self.ledger.pass(runtime, call, tested).ok_or(GiveUp::Heap)?;
        self.place_members(runtime, placement, input, &plan.roots, tested);
        for root in &plan.roots {
            if let (RootKind::FailingAllocation, Shape::Number { slot, .. }) =
                (&root.kind, &root.shape)
            {
                runtime.fail_allocation(input.values[*slot]);
            }
        }
        if placement.full { Err(GiveUp::Heap.into()) } else { Ok(()) }
    }

    fn place_members(
        &self,
        runtime: &mut Runtime,
        placement: &mut Placement,
        input: &Input,
        roots: &[Root],
        frame: &Frame,
    ) {
        for root in roots {
            if let RootKind::Members { param } = root.kind
                && let address @ 1.. = word(runtime, frame.arguments[param])
            {
                placement.resume(runtime, &self.target.plan, input).members(&root.shape, address);
            }
        }
    }
}

struct EarlierCalls<'c, 'a> {
    caller: &'c mut Caller<'a>,
    runtime: &'c mut Runtime,
    placement: &'c mut Placement,
    input: &'c Input,
    mode: &'c Mode,
    calls: &'c Calls,
}

impl<'c, 'a> EarlierCalls<'c, 'a> {
    /// Makes the earlier calls in order. One that the rules do not allow at its turn is left out.
    ///
    /// # Safety
    /// As for [`Frame::call`], and so for the methods below.
    unsafe fn make(mut self) -> Result<(), Outcome> {
        let mut positions = 0..self.calls.in_use(&self.input.values).len();
        while let Some(position) = positions.next() {
            let (times, _) = self.calls.repeat(&self.calls.positions[position], &self.input.values);
            let Some(mut made) = self.bind(position, times) else { continue };
            let (index, objects) = (self.index(position), made.call.objects);
            // SAFETY: the caller's promise.
            unsafe { self.call(&mut made) }?;
            self.note_setup(index);
            self.caller.made.push(made);
            if times > 1 && self.calls.operations[index].looping == Looping::Alone {
                // SAFETY: the same.
                unsafe { self.repeat(times) }?;
            } else if times > 1
                && !positions.is_empty()
                && self.calls.closes(index, self.index(position + 1))
            {
                // SAFETY: the same.
                positions.start += usize::from(unsafe { self.repeat_with_next(times, objects) }?);
            }
        }
        Ok(())
    }

    fn index(&self, position: usize) -> usize {
        self.calls.positions[position].index(&self.input.values)
    }

    fn roots(&self, position: usize) -> &'c [Root] {
        &self.calls.positions[position].call(&self.input.values).roots
    }

    /// Gives the call at a position its objects, for a loop of up to `times` turns.
    fn bind(&mut self, position: usize, times: u64) -> Option<CallRecord<'a>> {
        let (plan, input, roots) = (&self.caller.target.plan, self.input, self.roots(position));
        let helper = self.caller.helpers.earlier[self.index(position)];
        let call = self.caller.ledger.bind(self.runtime, helper, roots, &input.values)?;
        let (_, counting) = self.calls.repeat(&self.calls.positions[position], &input.values);
        let counting = counting.filter(|&param| can_count(plan, input, &roots[param], times));
        let (first_turn, times, same_loop, switches) = (0, 1, false, false);
        Some(CallRecord { call, position, first_turn, times, counting, same_loop, switches })
    }

    fn note_setup(&mut self, index: usize) {
        let (outlines, operation) =
            (&self.calls.operations, self.caller.helpers.earlier[index].operation);
        if outlines[index].is_setup {
            self.caller.lacks_setup = false;
        } else if operation.role == Role::Destroys && operation.handles.is_empty() {
            self.caller.lacks_setup = outlines.iter().any(|outline| outline.is_setup);
        }
    }

    /// Makes the last call again, for as long as its objects may be used.
    unsafe fn repeat(&mut self, times: u64) -> Result<(), Outcome> {
        let at = self.caller.made.len() - 1;
        let mut again = self.caller.made[at].clone();
        let (operation, mut turns) = (again.call.helper.operation, 1..times);
        while let Some(turn) = turns.next().filter(|_| {
            let mut given = operation.handles.iter().zip(self.caller.ledger.arguments(&again.call));
            !again.switches
                && given.all(|(handle, at)| {
                    at.is_none_or(|at| {
                        self.caller.ledger.objects.may_pass(at, operation, handle, &[])
                    })
                })
        }) {
            again.first_turn = turn;
            // SAFETY: the caller's promise.
            unsafe { self.call(&mut again) }?;
            (self.caller.made[at].times, self.caller.made[at].call.fate) = (turn + 1, None);
            self.caller.made[at].switches = again.switches;
        }
        Ok(())
    }

    /// The last call has made the `object`. If the next takes that off the test's hands, both are made
    /// again. Returns whether the next call was made at all.
    unsafe fn repeat_with_next(&mut self, times: u64, object: usize) -> Result<bool, Outcome> {
        let at = self.caller.made.len() - 1;
        let position = self.caller.made[at].position;
        let is_one = self.caller.ledger.objects.0.len() == object + 1;
        let Some(mut second) = self.bind(position + 1, times).filter(|_| is_one) else {
            return Ok(false);
        };
        // SAFETY: the caller's promise.
        unsafe { self.call(&mut second) }?;
        let is_taken = self.caller.ledger.arguments(&second.call).contains(&Some(object));
        self.caller.made.push(second);
        if !is_taken || !self.has_parted_with(object) {
            return Ok(true);
        }
        for turn in 1..times {
            // The test's variable ends with each turn, so later turns keep their object at `object + 1`.
            for nth in [at, at + 1] {
                let again =
                    self.bind(position + nth - at, times).ok_or(Outcome::AssumptionFailed)?;
                let mut again = CallRecord { first_turn: turn, ..again };
                let ledger = &self.caller.ledger;
                let first = ledger.arguments(&self.caller.made[nth].call).iter();
                let moved = first.map(|it| it.map(|it| it + usize::from(it == object)));
                if !moved.eq(ledger.arguments(&again.call).iter().copied()) {
                    return Err(Outcome::AssumptionFailed);
                }
                // SAFETY: the caller's promise.
                unsafe { self.call(&mut again) }?;
                let is_alike = self.caller.ledger.objects.0.len() == object + 2
                    && (nth == at || again.call.fate == self.caller.made[nth].call.fate);
                is_alike.then_some(()).ok_or(Outcome::AssumptionFailed)?;
                self.caller.made.push(again);
            }
            self.has_parted_with(object + 1).then_some(()).ok_or(Outcome::AssumptionFailed)?;
            for parted in &mut self.caller.ledger.objects.0[object..] {
                let is_held =
                    std::mem::replace(&mut parted.status, Ownership::Gone) == Ownership::Held;
                self.caller.handed_over.extend(Some(parted.address).filter(|_| is_held));
            }
            self.caller.ledger.objects.0.truncate(object + 1);
            self.caller.made.truncate(at + 2);
            self.caller.made[at..].iter_mut().for_each(|made| made.times = turn + 1);
            self.caller.made[at + 1].same_loop = true;
        }
        Ok(true)
    }

    /// Whether an object's variable may go out of scope.
    fn has_parted_with(&self, at: usize) -> bool {
        let objects = &self.caller.ledger.objects.0;
        let object = &objects[at];
        let is_pointed_to = || {
            let holder = object.other.map(|holder| objects[holder].address);
            Reachable::from(self.runtime, holder).has(self.runtime, object.address)
        };
        objects.iter().all(|it| it.other != Some(at))
            && match object.status {
                Ownership::Gone => true,
                Ownership::Held => !object.is_storage || !is_pointed_to(),
                Ownership::Owned | Ownership::Borrowed => false,
            }
    }

    /// Makes one call. If that ends the run, the steps of a constructor that has failed stay in the
    /// trace, so that the search can steer it.
    unsafe fn call(&mut self, made: &mut CallRecord<'a>) -> Result<(), Outcome> {
        let (turn, roots) = (made.first_turn, self.roots(made.position));
        let (index, here) = (self.index(made.position), Turn { position: made.position, turn });
        let EarlierCalls { caller, runtime, placement, input, mode, .. } = self;
        let ((placed, code_cost), call) = (&caller.earlier[index], &mut made.call);
        let watch = if call.helper.operation.makes() == 0 { Watch::None } else { mode.watch };
        let mode = Mode { watch, ..**mode };
        placement.resume(runtime, &caller.target.plan, input).place(roots, &placed.locations);
        let has_room = caller.ledger.pass(runtime, call, &placed.frame).is_some()
            && made.counting.is_none_or(|param| {
                count_up(runtime, &roots[param], placed.frame.arguments[param], turn).is_some()
            });
        caller.place_members(runtime, placement, input, roots, &placed.frame);
        runtime.restart_trace(&mode);
        if placement.full || !has_room || runtime.work() > MOST_EARLIER_WORK {
            return Err(Outcome::AssumptionFailed);
        }
        let operation = call.helper.operation;
        runtime.task().ends_at_switch = operation.makes() == 0
            && operation.destroyed().is_none()
            && operation.handles.len() <= 1;
        // SAFETY: the caller's promise; the arguments have just been placed.
        let outcome = unsafe { placed.frame.call(runtime) };
        made.switches = outcome == Outcome::Endless(Endless::AtSwitch);
        let steps = runtime.steps().len();
        runtime
            .charge(cost::EARLIER_CALL + code_cost.of_run(steps) + cost::scan_numbers(steps) / 2);
        let verdict = match outcome {
            Outcome::Returned => caller.ledger.settle(runtime, call, &placed.frame),
            _ if made.switches => {
                runtime.release_locals();
                caller.ledger.settle_unfinished(runtime, call)
            }
            Outcome::Fault(_) if caller.heeds_earlier_faults => return Err(outcome),
            // An assertion is mostly on the order of the calls, or on an argument.
            Outcome::Fault(fault) if !caller.lacks_setup && fault != Fault::Assertion => {
                caller.earlier_fault = runtime.site();
                caller.made.push(made.clone());
                CallVerdict::Unfair
            }
            _ => CallVerdict::Unfair,
        };
        if verdict != CallVerdict::Fine {
            runtime.charge(caller.target.work_of_outcome(outcome));
            caller.last_turn = Some(here);
            if verdict == CallVerdict::Unfair {
                runtime.restart_trace(&mode);
            }
            return Err(Outcome::AssumptionFailed);
        }
        for &step in runtime.steps() {
            let (count, first) = &mut caller.counts[usize::from(step)];
            if *count == 0 {
                *first = here;
                caller.taken.push(step);
            }
            *count += 1;
        }
        Ok(())
    }
}

/// Whether a parameter can count up for `times` turns: a number must stay within its domain and within
/// `int`, and a string must not be null.
fn can_count(plan: &Plan, input: &Input, param: &Root, times: u64) -> bool {
    match param.shape {
        Shape::Number { slot, .. } => {
            let domain = &plan.slots[slot].domain;
            let last = domain.decode(input.values[slot]).whole() + i128::from(times);
            last <= domain.ends().1.whole().min(i32::MAX.into())
        }
        Shape::Pointer { present, .. } => present.is_none_or(|slot| input.values[slot] != 0),
        _ => false,
    }
}

/// Adds the number of a turn to the argument at an address, or appends it to its string.
fn count_up(runtime: &mut Runtime, param: &Root, at: u64, turn: u64) -> Option<()> {
    if let Shape::Number { layout, .. } = param.shape {
        let bytes = runtime.arena_mut().bytes_mut(at, layout.size());
        let Value::Int(first) = numbers::read(bytes, layout) else { return None };
        numbers::write(bytes, layout, (first + i128::from(turn)) as u64);
        return Some(());
    }
    let Value::Text(mut text) = text_at(runtime, word(runtime, at))? else { return None };
    text.extend(format!("{turn}\0").bytes());
    let start = runtime.arena_mut().allocate(text.len() as u64, 1, Owner::Input)?;
    runtime.arena_mut().bytes_mut(start, text.len() as u64).copy_from_slice(&text);
    set_word(runtime, at, start);
    Some(())
}
