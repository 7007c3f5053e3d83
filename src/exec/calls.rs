//! Makes the calls of a run other than the one under test: those that build its state, the getters
//! that observe it, and those that clean up.

#![allow(unsafe_code)]

mod describe;
mod earlier;
mod ledger;
mod objects;
#[cfg(test)]
mod tests;

use anyhow::Result;
use kpath_runtime::Runtime;
use kpath_runtime::layout::Owner;
use kpath_runtime::outcome::Outcome;

use self::ledger::{BoundCall, CallVerdict, Ledger, word};
use self::objects::Ownership;
use super::frame::{Frame, PlacedCall};
use super::helpers::{Helper, Helpers};
use super::numbers;
use super::target::Target;
use crate::api::Passing;
use crate::input::calls::Turn;
use crate::input::plan::Layout;
use crate::model::cost::CodeCost;
use crate::model::sequence::Fate;
use crate::model::value::{RETURN, Value};

/// An earlier call that was made.
#[derive(Clone)]
struct CallRecord<'a> {
    call: BoundCall<'a>,
    position: usize,
    /// The number of its first turn, and how many it has had.
    first_turn: u64,
    times: u64,
    counting: Option<usize>,
    same_loop: bool,
    /// Its last turn has ended at a switch of tasks.
    switches: bool,
}

pub struct Caller<'a> {
    target: &'a Target<'a>,
    helpers: &'a Helpers<'a>,
    /// This and the next two lists have an entry for each helper in the same list of `helpers`.
    earlier: Vec<(PlacedCall, CodeCost)>,
    getters: Vec<Frame>,
    destroyers: Vec<Frame>,
    ledger: Ledger<'a>,
    made: Vec<CallRecord<'a>>,
    tested: Option<BoundCall<'a>>,
    cleanup: Vec<BoundCall<'a>>,
    /// The static state has a function to set it up, which has not been called.
    pub lacks_setup: bool,
    /// At the last `settle`, the call under test had failed to make its object, or had broken a rule.
    pub has_failed: bool,
    /// For each branch, how often the earlier calls took it and which did first. `taken` lists those taken.
    counts: Vec<(u32, Turn)>,
    taken: Vec<u16>,
    /// The earlier call that has ended the run, by failing or by a fault.
    last_turn: Option<Turn>,
    /// The site at which an earlier call has faulted. That call is then the last in `made`.
    pub earlier_fault: Option<usize>,
    /// What loops have made and handed over, which no variable holds.
    handed_over: Vec<u64>,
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
            last_turn: None,
            earlier_fault: None,
            handed_over: Vec::new(),
            counts: vec![Default::default(); target.build.program.branches.len()],
            taken: Vec::new(),
            heeds_earlier_faults: false,
        })
    }

    /// Each branch that the earlier calls took, with how often.
    pub fn branches(&self) -> impl Iterator<Item = (u16, u32)> {
        self.taken.iter().map(|&branch| (branch, self.counts[usize::from(branch)].0))
    }

    /// The first of the earlier calls that took a branch, or else the one that has ended the run.
    pub fn first_taker(&self, branch: u16) -> Option<Turn> {
        let (count, first) = self.counts[usize::from(branch)];
        Some(first).filter(|_| count > 0).or(self.last_turn)
    }

    /// Notes what the call under test, which has returned, did with its objects. False if it broke a rule.
    pub fn settle(&mut self, runtime: &mut Runtime, frame: &Frame) -> bool {
        if !runtime.allocation_failed() {
            runtime.fail_allocation(0);
        }
        let Some(call) = &mut self.tested else { return true };
        let verdict = self.ledger.settle(runtime, call, frame);
        self.has_failed = verdict != CallVerdict::Fine;
        call.fate = call.fate.filter(|fate| matches!(fate, Fate::Made(_) | Fate::Freed));
        verdict != CallVerdict::Unfair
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
            self.ledger.objects.0[at].status = Ownership::Owned;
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
            if !has_returned || self.ledger.settle(runtime, &mut call, frame) != CallVerdict::Fine {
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
        let addresses = |objects: Vec<&objects::StateObject>| {
            Vec::from_iter(objects.iter().map(|it| it.address))
        };
        ([addresses(held), self.handed_over.clone()].concat(), addresses(released))
    }
}

/// A call that is no part of the path. Returns whether it returned.
///
/// # Safety
/// As for [`Frame::call`].
unsafe fn call_aside(
    runtime: &mut Runtime,
    ledger: &Ledger<'_>,
    call: &mut BoundCall<'_>,
    frame: &Frame,
) -> bool {
    let mark = runtime.suspend_trace();
    // SAFETY: the caller's promise; all its arguments are objects.
    let outcome = ledger.pass(runtime, call, frame).map(|()| unsafe { frame.call(runtime) });
    runtime.rewind_trace(mark);
    outcome == Some(Outcome::Returned)
}

/// The value of a pointer that is null or leads to a string. `None` for any other.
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
