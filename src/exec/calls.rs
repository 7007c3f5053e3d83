//! Makes the calls of a run other than the one under test: those that build its state, the getters
//! that observe it, and those that clean up.

#![allow(unsafe_code)]

mod ledger;
mod objects;
#[cfg(test)]
mod tests;

use anyhow::Result;
use kpath_runtime::layout::Owner;
use kpath_runtime::outcome::{GiveUp, Outcome};
use kpath_runtime::trace::Watch;
use kpath_runtime::{Mode, Runtime};

use self::ledger::{Bound, Ledger, Verdict, set_word, word};
use self::objects::Status;
use super::frame::{Frame, PlacedCall};
use super::helpers::{Helper, Helpers};
use super::numbers;
use super::place::Placement;
use super::target::{Target, signature_of};
use crate::api::Passing;
use crate::input::calls::Calls;
use crate::input::describe::describe_call;
use crate::input::plan::{Layout, Plan, Root, RootKind, Shape};
use crate::input::walk::Input;
use crate::model::cost::{self, CodeCost, MILLISECOND, Work};
use crate::model::role::Role;
use crate::model::sequence::{Call, Fate, Repeat, Sequence};
use crate::model::value::{RETURN, Value, Values, members_key};

/// A state that takes longer to build would leave the search too few runs.
const MOST_EARLIER_WORK: Work = 4 * MILLISECOND;

/// An earlier call that was made.
struct Made<'a> {
    call: Bound<'a>,
    position: usize,
    times: u64,
    counting: Option<usize>,
}

pub struct Caller<'a> {
    target: &'a Target<'a>,
    helpers: &'a Helpers<'a>,
    /// One for each of the helpers of each kind.
    earlier: Vec<(PlacedCall, CodeCost)>,
    getters: Vec<Frame>,
    destroyers: Vec<Frame>,
    ledger: Ledger<'a>,
    made: Vec<Made<'a>>,
    tested: Option<Bound<'a>>,
    cleanup: Vec<Bound<'a>>,
    /// The static state has a function to set it up, which has not been called.
    pub lacks_setup: bool,
    /// The call under test, when it was last settled, had not made what it is for.
    pub has_failed: bool,
    /// How often the earlier calls took each branch, and those that they took.
    counts: Vec<u32>,
    taken: Vec<u16>,
    /// A fault in an earlier call is the run's outcome. Otherwise, it is left to that function's search.
    pub heeds_earlier_faults: bool,
}

impl<'a> Caller<'a> {
    pub fn new(
        target: &'a Target<'a>,
        helpers: &'a Helpers<'a>,
        runtime: &mut Runtime,
    ) -> Result<Self> {
        let mut frames = |helpers: &[Helper<'_>]| -> Result<Vec<Frame>> {
            helpers
                .iter()
                .map(|it| Frame::new(target.build, &it.operation.function, runtime.arena_mut()))
                .collect()
        };
        let calls = target.plan.calls.iter().flat_map(|calls| &calls.positions[0].calls);
        let earlier = frames(&helpers.earlier)?.into_iter().zip(calls).zip(&helpers.earlier);
        let earlier = earlier.map(|((frame, call), helper)| {
            Ok((
                PlacedCall::new(target, frame, &call.roots)?,
                target.build.cost_of(helper.reach, call.roots.len()),
            ))
        });
        Ok(Caller {
            target,
            helpers,
            earlier: earlier.collect::<Result<_>>()?,
            getters: frames(&helpers.getters)?,
            destroyers: frames(&helpers.destroyers)?,
            ledger: Ledger::new(target),
            made: Vec::new(),
            tested: None,
            cleanup: Vec::new(),
            lacks_setup: false,
            has_failed: false,
            counts: vec![0; target.build.program.branches.len()],
            taken: Vec::new(),
            heeds_earlier_faults: false,
        })
    }

    /// Each branch that the earlier calls took, with how often.
    pub fn branches(&self) -> impl Iterator<Item = (u16, u32)> {
        self.taken.iter().map(|&branch| (branch, self.counts[usize::from(branch)]))
    }

    /// Makes the earlier calls, and gives the one under test its objects. Where a constructor fails,
    /// its steps stay in the trace, so that the search can steer it.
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
        self.taken.drain(..).for_each(|branch| self.counts[usize::from(branch)] = 0);
        self.lacks_setup = self.helpers.earlier.iter().any(|it| self.helpers.is_setup(it));
        runtime.fail_allocation(0);
        if let Some(calls) = &plan.calls {
            for position in 0..calls.in_use(&input.values).len() {
                // SAFETY: the caller's promise.
                unsafe { self.earlier_call(runtime, placement, input, mode, (calls, position)) }?;
            }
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

    /// One that the rules do not allow now is left out.
    ///
    /// # Safety
    /// As for [`Frame::call`].
    unsafe fn earlier_call(
        &mut self,
        runtime: &mut Runtime,
        placement: &mut Placement,
        input: &Input,
        mode: &Mode,
        (calls, nth): (&Calls, usize),
    ) -> Result<(), Outcome> {
        let (plan, position) = (&self.target.plan, &calls.positions[nth]);
        let (index, roots) = (position.index(&input.values), &position.call(&input.values).roots);
        let helper = self.helpers.earlier[index];
        let Some(mut call) = self.ledger.bind(runtime, helper, roots, &input.values) else {
            return Ok(());
        };
        let (times, counting) = calls.repeat(position, &input.values);
        let counting = counting.filter(|&param| can_count(plan, input, &roots[param], times));
        let mode = Mode {
            watch: if helper.operation.makes() == 0 { Watch::None } else { mode.watch },
            ..*mode
        };
        let mut made = 0;
        while made < times && (made == 0 || self.may_repeat(&call)) {
            let (placed, code_cost) = &self.earlier[index];
            placement.resume(runtime, plan, input).place(roots, &placed.locations);
            let has_room = self.ledger.pass(runtime, &mut call, &placed.frame).is_some()
                && counting.is_none_or(|param| {
                    count_up(runtime, &roots[param], placed.frame.arguments[param], made).is_some()
                });
            self.place_members(runtime, placement, input, roots, &placed.frame);
            runtime.restart_trace(&mode);
            if placement.full || !has_room || runtime.work() > MOST_EARLIER_WORK {
                return Err(Outcome::AssumptionFailed);
            }
            // SAFETY: the caller's promise; the arguments have just been placed.
            let outcome = unsafe { placed.frame.call(runtime) };
            let steps = runtime.steps().len();
            runtime.charge(
                cost::EARLIER_CALL + code_cost.of_run(steps) + cost::scan_numbers(steps) / 2,
            );
            let verdict = match outcome {
                Outcome::Returned => self.ledger.settle(runtime, &mut call, &placed.frame),
                Outcome::Fault(_) if self.heeds_earlier_faults => return Err(outcome),
                _ => Verdict::Unfair,
            };
            if verdict != Verdict::Fine {
                runtime.charge(self.target.work_of_outcome(outcome));
                if verdict == Verdict::Unfair {
                    runtime.restart_trace(&mode);
                }
                return Err(Outcome::AssumptionFailed);
            }
            for &step in runtime.steps() {
                let count = &mut self.counts[usize::from(step)];
                self.taken.extend((*count == 0).then_some(step));
                *count += 1;
            }
            made += 1;
        }
        if calls.operations[index].is_setup {
            self.lacks_setup = false;
        } else if helper.operation.role == Role::Destroys && helper.operation.handles.is_empty() {
            self.lacks_setup = calls.operations.iter().any(|outline| outline.is_setup);
        }
        call.fate = call.fate.filter(|_| made == 1);
        self.made.push(Made { call, position: nth, times: made, counting });
        Ok(())
    }

    fn may_repeat(&self, call: &Bound<'a>) -> bool {
        let operation = call.helper.operation;
        let mut given = operation.handles.iter().zip(self.ledger.arguments(call));
        given.all(|(handle, at)| {
            at.is_none_or(|at| self.ledger.objects.may_pass(at, operation, handle, &[]))
        })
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

    /// After the call under test has returned. Returns false if it broke a rule.
    pub fn settle(&mut self, runtime: &mut Runtime, frame: &Frame) -> bool {
        if !runtime.allocation_failed() {
            runtime.fail_allocation(0);
        }
        let Some(call) = &mut self.tested else { return true };
        let verdict = self.ledger.settle(runtime, call, frame);
        self.has_failed = verdict != Verdict::Fine;
        call.fate = call.fate.filter(|fate| matches!(fate, Fate::Made(_) | Fate::Freed));
        verdict != Verdict::Unfair
    }

    /// What the getters say of the objects of the call under test, by C expressions.
    ///
    /// # Safety
    /// As for [`Frame::call`]. The call under test must have been settled.
    pub unsafe fn observe(&mut self, runtime: &mut Runtime) -> Vec<(String, Value)> {
        let Some(tested) = self.tested.clone() else { return Vec::new() };
        let operation = tested.helper.operation;
        let mut subjects: Vec<(String, usize)> = Vec::new();
        for (handle, argument) in operation.handles.iter().zip(self.ledger.arguments(&tested)) {
            let star =
                if matches!(handle.passing, Passing::Address | Passing::Out) { "*" } else { "" };
            let name = format!("{star}{}", operation.function.params[handle.param].variable.name);
            subjects.extend(argument.filter(|_| !handle.is_const).map(|at| (name, at)));
        }
        if let Some(Fate::Made(number)) = tested.fate {
            let sign = if self.ledger.objects.0[number - 1].is_storage { "&" } else { "" };
            subjects.push((format!("{sign}{RETURN}"), number - 1));
        }
        let mut seen = Vec::new();
        for (&getter, frame) in self.helpers.getters.iter().zip(&self.getters) {
            let (function, whole) = (&getter.operation.function, [(String::new(), 0)]);
            for (name, at) in
                if getter.operation.handles.is_empty() { &whole[..] } else { &subjects }
            {
                let Some(mut call) = self.ledger.bind_to(getter, *at) else { continue };
                // SAFETY: the caller's promise.
                if unsafe { call_aside(runtime, &self.ledger, &mut call, frame) } {
                    let returns = &self.target.types()[function.returns];
                    let layout = Layout::of(returns);
                    let value = match returns.is_pointer() {
                        true => text_at(runtime, word(runtime, frame.result)),
                        false => Some(numbers::read(
                            runtime.arena().bytes(frame.result, layout.size()),
                            layout,
                        )),
                    };
                    seen.extend(value.map(|value| (format!("{}({name})", function.name), value)));
                }
            }
        }
        seen
    }

    /// Destroys what the test owns, as far as that goes well.
    ///
    /// # Safety
    /// As for [`Caller::observe`].
    pub unsafe fn clean_up(&mut self, runtime: &mut Runtime) {
        let mut tried = Vec::new();
        while let Some(at) = self.ledger.objects.next_to_destroy(runtime, &tried) {
            tried.push(at);
            self.ledger.objects.0[at].status = Status::Owned;
            let mut destroyers: Vec<_> =
                self.helpers.destroyers.iter().zip(&self.destroyers).collect();
            destroyers
                .sort_by_key(|(it, _)| it.operation.destroyed().is_some_and(|it| !it.is_freed));
            let bound = destroyers
                .into_iter()
                .find_map(|(&it, frame)| Some((self.ledger.bind_to(it, at)?, frame)));
            let Some((mut call, frame)) = bound else { continue };
            // SAFETY: the caller's promise.
            let has_returned = unsafe { call_aside(runtime, &self.ledger, &mut call, frame) };
            if !has_returned || self.ledger.settle(runtime, &mut call, frame) != Verdict::Fine {
                return;
            }
            self.cleanup.push(call);
        }
    }

    /// The addresses that the test still holds, and those of the storage that it has given up.
    pub fn holdings(&self) -> (Vec<u64>, Vec<u64>) {
        let objects = self.ledger.objects.0.iter();
        let (released, held): (Vec<_>, Vec<_>) =
            objects.partition(|it| it.is_storage && it.is_released);
        let addresses =
            |objects: Vec<&objects::Object>| objects.iter().map(|it| it.address).collect();
        (addresses(held), addresses(released))
    }
}

/// A call that is no part of the path. Returns whether it returned.
///
/// # Safety
/// As for [`Frame::call`].
unsafe fn call_aside(
    runtime: &mut Runtime,
    ledger: &Ledger<'_>,
    call: &mut Bound<'_>,
    frame: &Frame,
) -> bool {
    let mark = runtime.suspend_trace();
    // SAFETY: the caller's promise; all its arguments are objects.
    let outcome = ledger.pass(runtime, call, frame).map(|()| unsafe { frame.call(runtime) });
    runtime.rewind_trace(mark);
    outcome == Some(Outcome::Returned)
}

/// `None` unless it is null, or a string.
fn text_at(runtime: &Runtime, address: u64) -> Option<Value> {
    if address == 0 {
        return Some(Value::Null);
    }
    let object = runtime
        .arena()
        .object_at(address)
        .filter(|it| !matches!(it.owner, Owner::Freed | Owner::Returned))?;
    let rest = runtime.arena().bytes(address, (object.start + object.size).checked_sub(address)?);
    Some(Value::Text(rest[..rest.iter().position(|&byte| byte == 0)?].to_vec()))
}

/// A number must stay within its domain and within `int`, and a string must be there.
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

/// The calls of the last run, as a test makes them.
impl Caller<'_> {
    /// Fills in the calls of a sequence, and the objects among its inputs.
    pub fn describe(&self, input: &Input, sequence: &mut Sequence) {
        let plan = &self.target.plan;
        for made in &self.made {
            let position = plan.calls.iter().map(|calls| &calls.positions[made.position]);
            let inputs = position.flat_map(|it| describe_call(plan, it.call(&input.values), input));
            let params = &made.call.helper.operation.function.params;
            let counting = made.counting.map(|param| params[param].variable.name.clone());
            let repeat = (made.times > 1).then_some(Repeat { times: made.times, counting });
            sequence.before.push(Call { repeat, ..self.call(&made.call, inputs.collect()) });
        }
        if let Some(tested) = &self.tested {
            let call = self.call(tested, std::mem::take(&mut sequence.inputs));
            (sequence.inputs, sequence.result) = (call.inputs, call.result);
        }
        sequence.after = self.cleanup.iter().map(|call| self.call(call, Values::new())).collect();
    }

    fn call(&self, call: &Bound<'_>, mut inputs: Values) -> Call {
        let (operation, function) = (call.helper.operation, &call.helper.operation.function);
        for (handle, &argument) in operation.handles.iter().zip(self.ledger.arguments(call)) {
            let name = &function.params[handle.param].variable.name;
            inputs.insert(name.clone(), self.ledger.value(handle, argument));
            let key = members_key(name);
            // New storage starts as zeros.
            if let Some(Value::Fields(members)) = inputs.get_mut(&key).filter(|_| handle.is_new()) {
                members.retain(|_, value| !matches!(value, Value::Null | Value::Int(0)));
            }
            if argument.is_none() || inputs.get(&key) == Some(&Value::Fields(Values::new())) {
                inputs.shift_remove(&key);
            }
        }
        let signature = signature_of(function);
        Call { function: function.name.clone(), inputs, result: call.fate, repeat: None, signature }
    }
}
