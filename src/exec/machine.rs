//! Makes runs of a target, one after another, inside a worker process.

#![allow(unsafe_code)]

use anyhow::{Context, Result};
use kpath_runtime::arena::Arena;
use kpath_runtime::layout::{Choices, Owner};
use kpath_runtime::outcome::{Access, Fault, GiveUp, Outcome};
use kpath_runtime::trace::{NO_CAP, Watch, Watched};
use kpath_runtime::{Mode, Runtime};

use super::frame::Frame;
use super::place::{Location, Placement};
use super::target::{Target, signature_of};
use crate::frontend::glue::STUB_PREFIX;
use crate::input::describe::{Used, describe, describe_earlier_calls};
use crate::input::plan::{Root, RootKind};
use crate::input::walk::Input;
use crate::instrument::program::Reach;
use crate::model::cost::{self, CodeCost, Work};
use crate::model::ctype::Kind;
use crate::model::report::{Call, Sequence};
use crate::model::verifier;

/// What uninitialised memory holds during a search. As a pointer, it is not even canonical.
const FILL: u8 = 0xa5;
/// A run that takes this many times `--max-steps` hangs. By default that is about a second.
pub const HANG_FACTOR: u64 = 1_000;

/// A call that each run makes.
struct PlacedCall {
    frame: Frame,
    /// Where each of its roots goes.
    locations: Vec<Location>,
}

pub struct Machine<'a> {
    pub target: &'a Target<'a>,
    /// How an ordinary run is made. Change a copy of it for another kind.
    pub mode: Mode,
    pub(super) runtime: Runtime,
    placement: Placement,
    before: Vec<PlacedCall>,
    tested: PlacedCall,
    /// Its roots are copies of the parameters, as they are before the call under test.
    oracle: Option<PlacedCall>,
    abort_is_assumption: bool,
    cost: CodeCost,
}

impl<'a> Machine<'a> {
    /// # Safety
    /// The machine runs the user's C, so the process must be one that can be thrown away. The
    /// runtime must have been set up for the target's program, with all its globals defined.
    pub(super) unsafe fn new(target: &'a Target<'a>, mut runtime: Runtime) -> Result<Self> {
        let (build, plan) = (target.build, &target.plan);
        let mut placed = |function, roots| {
            let frame = Frame::new(build, function, runtime.arena_mut())?;
            anyhow::Ok(PlacedCall { locations: locations(target, &frame, roots)?, frame })
        };
        let before =
            target.before.iter().zip(&plan.before).map(|(f, call)| placed(f, &call.params));
        let before = before.collect::<Result<_>>()?;
        let tested = placed(target.function, &plan.roots)?;
        let params = &plan.roots[..target.function.params.len()];
        let oracle = target.settings.oracle.as_ref().and_then(|name| target.unit().function(name));
        let mut oracle = oracle.map(|oracle| placed(oracle, params)).transpose()?;
        if let Some(PlacedCall { frame, .. }) = &mut oracle {
            frame.arguments.truncate(params.len());
            frame.arguments.extend(tested.frame.arguments.iter().chain([&tested.frame.result]));
        }
        let callback =
            |name: &String| Ok((name.clone(), build.address(&format!("{STUB_PREFIX}{name}"))?));
        let callbacks = plan.callbacks.iter().map(callback).collect::<Result<_>>()?;
        let conditions = target.routines().iter().map(|r| r.conditions.len() as u64).sum();
        let (instructions, roots) = (target.reach.instructions as u64, plan.roots.len() as u64);
        // What a `--link` library does is not known.
        if reaches(target).any(|reach| reach.uses_float_environment)
            || !build.sources.libraries.paths.is_empty()
        {
            runtime.keep_float_environment();
        }
        Ok(Machine {
            target,
            mode: Mode {
                watch: Watch::None,
                fill: FILL,
                shift: 0,
                descending: false,
                choices: Choices::default(),
                wraps: 0,
                max_recursion: target.settings.limits.max_recursion as i64,
                loop_cap: NO_CAP,
            },
            runtime,
            placement: Placement::new(plan, callbacks),
            before,
            tested,
            oracle,
            abort_is_assumption: (target.reach.stubs.iter())
                .any(|stub| verifier::makes_abort_an_assumption(stub)),
            cost: CodeCost::new(instructions, conditions, roots, build.is_optimised()),
        })
    }

    /// One ordinary run, from fresh state.
    pub fn run(&mut self, input: &Input) -> Outcome {
        self.run_as(input, &{ self.mode })
    }

    /// A run with the limits on steps and recursion all but lifted.
    pub fn run_to_the_end(&mut self, input: &Input) -> Outcome {
        self.run_as(input, &Mode { wraps: HANG_FACTOR, max_recursion: i64::MAX, ..self.mode })
    }

    #[inline(always)]
    pub fn run_as(&mut self, input: &Input, mode: &Mode) -> Outcome {
        match self.prepare(input, mode) {
            Ok(()) => self.call(),
            Err(outcome) => outcome,
        }
    }

    /// All of a run up to the call under test. An error is the outcome of a run that ends sooner.
    #[inline(always)]
    pub(super) fn prepare(&mut self, input: &Input, mode: &Mode) -> Result<(), Outcome> {
        self.runtime.reset(mode);
        if self.oracle.is_some() || !self.before.is_empty() {
            return self.prepare_other_calls(input, mode);
        }
        let plan = &self.target.plan;
        self.placement
            .begin(&mut self.runtime, plan, input)
            .place(&plan.roots, &self.tested.locations);
        if self.placement.full { Err(GiveUp::Heap.into()) } else { Ok(()) }
    }

    #[inline(never)]
    fn prepare_other_calls(&mut self, input: &Input, mode: &Mode) -> Result<(), Outcome> {
        let plan = &self.target.plan;
        let mut placer = self.placement.begin(&mut self.runtime, plan, input);
        let earlier = plan.before.iter().map(|call| &call.params).zip(&self.before);
        let last = self.oracle.iter().chain([&self.tested]).map(|call| (&plan.roots, call));
        earlier.chain(last).for_each(|(roots, call)| placer.place(roots, &call.locations));
        if self.placement.full {
            return Err(GiveUp::Heap.into());
        }
        for call in &self.before {
            // A sweep caps only the loops of the call under test.
            self.runtime.restart_trace(&Mode { loop_cap: NO_CAP, ..*mode });
            // SAFETY: see `new`; the arguments have just been placed.
            match unsafe { call_thunk(&mut self.runtime, &call.frame) } {
                Outcome::Returned => self.runtime.charge(self.cost.of_run(self.steps().len())),
                // A program that has ended makes no further call.
                Outcome::Exited(_) => return Err(Outcome::AssumptionFailed),
                outcome => return Err(self.interpreted(outcome)),
            }
        }
        self.runtime.restart_trace(mode);
        Ok(())
    }

    /// The call under test, after [`Machine::prepare`].
    #[inline(always)]
    pub(super) fn call(&mut self) -> Outcome {
        // SAFETY: see `new`; `prepare` has placed the arguments.
        match unsafe { call_thunk(&mut self.runtime, &self.tested.frame) } {
            Outcome::Returned if self.oracle.is_none() || self.was_cut() => Outcome::Returned,
            Outcome::Returned => self.consult_oracle(),
            outcome => self.interpreted(outcome),
        }
    }

    #[cold]
    fn interpreted(&self, outcome: Outcome) -> Outcome {
        match outcome {
            Outcome::Fault(Fault::Abort) if self.abort_is_assumption => Outcome::AssumptionFailed,
            // Code that casts a buffer to a wider type, or asserts its alignment, demands it.
            Outcome::Fault(Fault::Misaligned | Fault::Assertion) if self.placement.is_offset => {
                Outcome::AssumptionFailed
            }
            outcome => outcome,
        }
    }

    fn consult_oracle(&mut self) -> Outcome {
        let target = self.target;
        let function =
            target.settings.oracle.as_ref().and_then(|name| target.unit().function(name));
        let (Some(oracle), Some(function)) = (&self.oracle, function) else {
            return Outcome::Returned;
        };
        let mark = self.runtime.suspend_trace();
        // SAFETY: see `new`; the oracle's parameters were checked against the function's.
        let outcome = unsafe { call_thunk(&mut self.runtime, &oracle.frame) };
        self.runtime.rewind_trace(mark);
        let verdict = &target.types()[function.returns];
        let accepts = verdict.kind == Kind::Void
            || self.arena().bytes(oracle.frame.result, verdict.size).iter().any(|&byte| byte != 0);
        match outcome {
            Outcome::Returned if accepts => outcome,
            Outcome::Returned | Outcome::Fault(Fault::Assertion | Fault::Abort) => {
                Fault::Oracle.into()
            }
            other => other,
        }
    }
}

/// What the last run left behind.
impl<'a> Machine<'a> {
    /// The program's numbers of the branches that its last call took.
    #[inline]
    pub fn steps(&self) -> &[u16] {
        self.runtime.steps()
    }

    pub fn watched(&self) -> &Watched {
        self.runtime.watched()
    }

    /// Whether a loop was forced to end.
    pub fn was_cut(&self) -> bool {
        self.runtime.was_cut()
    }

    /// The most turns in a row of any loop, if the build counts them.
    #[inline]
    pub fn most_turns(&self) -> u64 {
        self.runtime.most_turns()
    }

    /// What it cost up to its end.
    #[inline]
    pub fn work(&self) -> Work {
        self.runtime.work() + self.cost.of_run(self.steps().len())
    }

    /// What its end cost beyond that.
    pub fn work_of_outcome(&self, outcome: Outcome) -> Work {
        match outcome {
            Outcome::Fault(Fault::Stuck) => cost::HANG,
            Outcome::Fault(Fault::Signal(_) | Fault::SystemCall(_) | Fault::StackOverflow) => {
                cost::SIGNAL
            }
            Outcome::GaveUp(GiveUp::Turns) => {
                cost::LOOP_TURN * self.target.settings.limits.max_steps
            }
            _ => 0,
        }
    }

    /// The id of the input's object that an access was judged against.
    pub fn input_object(&self, access: &Access) -> Option<usize> {
        let id = self.placement.objects.iter().position(|&start| start == access.object)?;
        (access.owner == Owner::Input).then_some(id)
    }

    /// Whether it left an object whose size is only a guess at what is ample.
    pub fn overran_guessed_room(&self, outcome: Outcome) -> bool {
        matches!(outcome, Outcome::Fault(Fault::OutOfBounds(access))
            if self.input_object(&access).is_some_and(|id| self.target.plan.objects[id].has_guessed_room()))
    }

    /// Its calls and their inputs, as a test would give them.
    pub fn last_sequence(&self, input: &Input) -> Sequence {
        let plan = &self.target.plan;
        let root_of = |&id: &u32| {
            let is_queue =
                |root: &&Root| matches!(root.kind, RootKind::Stub { queue, .. } if queue == id);
            plan.roots.iter().find(is_queue)
        };
        let stubs = self.runtime.stubs().order().iter().filter_map(root_of).map(|root| &root.name);
        Sequence {
            // On the heap, a test's inputs are aligned as they are here.
            heap_inputs: self.runtime.freed_input()
                || reaches(self.target).any(|reach| reach.converts_addresses),
            nondet_order: stubs.filter(|name| verifier::is_nondet(name)).cloned().collect(),
            ..sequence_of(self.target, input, self)
        }
    }

    pub(super) fn arena(&self) -> &Arena {
        self.runtime.arena()
    }

    pub(super) fn argument(&self, index: usize) -> u64 {
        self.tested.frame.arguments[index]
    }

    pub(super) fn result(&self) -> u64 {
        self.tested.frame.result
    }

    /// A function may build its result in place, and leave parts of it unset.
    pub(super) fn fill_result(&mut self, fill: u8) {
        let size = self.target.types()[self.target.function.returns].size;
        self.runtime.arena_mut().bytes_mut(self.tested.frame.result, size).fill(fill);
    }

    pub(super) fn printed(&mut self) -> &[u8] {
        self.runtime.streams_mut().captured()
    }

    pub(super) fn callback_at(&self, address: u64) -> Option<&String> {
        self.placement.callbacks.iter().find(|(_, stub)| **stub == address).map(|(name, _)| name)
    }
}

impl Used for Machine<'_> {
    fn stub_values(&self, queue: u32) -> usize {
        self.runtime.stubs().used(queue) as usize
    }

    fn failing_allocation(&self) -> bool {
        self.runtime.allocation_failed()
    }
}

/// The calls of an input, with as much of its surroundings as is `used`.
pub fn sequence_of(target: &Target<'_>, input: &Input, used: &dyn Used) -> Sequence {
    let earlier = target.before.iter().zip(describe_earlier_calls(&target.plan, input));
    let before = earlier.map(|(function, inputs)| Call {
        function: function.name.clone(),
        signature: signature_of(function),
        inputs,
    });
    Sequence {
        before: before.collect(),
        inputs: describe(&target.plan, input, used),
        ..Sequence::default()
    }
}

/// Of each call that a run makes.
pub(super) fn reaches<'a>(target: &'a Target<'a>) -> impl Iterator<Item = &'a Reach> {
    let others = target.before.iter().map(|function| &function.name).chain(&target.settings.oracle);
    others.filter_map(|name| target.build.program.reach.get(name)).chain([target.reach])
}

/// Parameters come first among the roots, in their order.
fn locations(target: &Target<'_>, frame: &Frame, roots: &[Root]) -> Result<Vec<Location>> {
    let (types, globals) = (target.types(), &target.build.program.globals);
    let address_of = |root: &Root| {
        let global = globals.iter().find(|global| global.name.as_ref() == Some(&root.name));
        global
            .map(|global| global.address)
            .with_context(|| format!("`{}` has no address", root.name))
    };
    let location = |(index, root): (usize, &Root)| match root.kind {
        RootKind::Param(ty) => {
            Ok(Location { address: frame.arguments[index], size: types[ty].size })
        }
        RootKind::Global { ty, .. } => {
            Ok(Location { address: address_of(root)?, size: types[ty].size })
        }
        RootKind::Presence => Ok(Location { address: address_of(root)?, size: 1 }),
        _ => Ok(Location::default()),
    };
    roots.iter().enumerate().map(location).collect()
}

/// # Safety
/// As for [`Runtime::call`]. The frame's arguments must hold values of their types.
#[inline(always)]
unsafe fn call_thunk(runtime: &mut Runtime, frame: &Frame) -> Outcome {
    // SAFETY: a thunk takes these two; the rest is the caller's promise.
    unsafe { runtime.call(frame.thunk, frame.arguments.as_ptr() as u64, frame.result) }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::exec::build::Build;
    use crate::exec::observe::observe;
    use crate::exec::target::Sizing;
    use crate::exec::testing::with_build;
    use crate::exec::worker::sandboxed;
    use crate::input::draw::Uniform;
    use crate::input::random;
    use crate::model::settings::Settings;
    use crate::model::value::Value;

    const ACCOUNT: &str = r"
        #include <stdlib.h>
        static int balance;
        static const int *last;
        /*@ requires 1 <= n <= 3; requires \valid_read(coins + (0 .. n-1));
            requires \forall integer i; 0 <= i < n ==> 1 <= coins[i] <= 9; */
        void deposit(const int *coins, int n) {
            for (int i = 0; i < n; i++) balance += coins[i];
            last = coins;
        }
        //@ requires 0 <= n <= 40;
        int withdraw(int n) { if (n > balance) return -last[0]; return balance -= n; }
        //@ requires 0 <= how <= 2;
        void leave(int how) { if (how == 1) exit(0); if (how == 2) abort(); }
        int peek(void) { return balance; }";

    fn target<'a>(build: &'a Build<'a>, before: &[&str], name: &str) -> Target<'a> {
        Target::after_calls(
            build,
            before,
            name,
            &Settings::default(),
            Sizing::default(),
            &Default::default(),
        )
        .unwrap()
    }

    fn draws(target: &Target<'_>) -> impl Iterator<Item = Input> {
        (0..100).map(|number| {
            let mut input = Input::new(&target.plan);
            assert!(input.choose(&target.plan, &mut Uniform(&mut random::stream(1, number))));
            input
        })
    }

    fn numbers(value: &Value) -> Vec<i128> {
        match value {
            Value::Int(n) => vec![*n],
            Value::List(items) => items.iter().flat_map(numbers).collect(),
            other => panic!("{other} is not made of numbers"),
        }
    }

    #[test]
    fn earlier_calls_build_the_state_and_are_no_part_of_the_path() {
        with_build(ACCOUNT, |build| {
            let target = target(build, &["deposit", "deposit"], "withdraw");
            let tests: Vec<_> = sandboxed(&target, |machine| {
                draws(&target).map(|input| observe(machine, &input).unwrap()).collect()
            })
            .unwrap();
            for test in &tests {
                let calls = test.sequence.before.iter();
                let coins: Vec<_> = calls.map(|call| numbers(&call.inputs["coins"])).collect();
                let left =
                    coins.concat().iter().sum::<i128>() - numbers(&test.sequence.inputs["n"])[0];
                let (path, result) = if left < 0 { ("a", -coins[1][0]) } else { ("-a", left) };
                assert_eq!(target.alphabet.spell(&test.path), path);
                assert_eq!(test.outputs["return"], Value::Int(result));
            }
            assert!(tests.iter().any(|test| test.path != tests[0].path));
        });
    }

    #[test]
    fn an_earlier_call_that_does_not_return_ends_the_run() {
        with_build(ACCOUNT, |build| {
            let target = target(build, &["leave"], "peek");
            let expected = [Outcome::Returned, Outcome::AssumptionFailed, Fault::Abort.into()];
            let all_right = sandboxed(&target, |machine| {
                draws(&target).all(|input| {
                    let outcome = machine.run(&input);
                    let how = numbers(&machine.last_sequence(&input).before[0].inputs["how"])[0];
                    outcome == expected[how as usize]
                })
            });
            assert!(all_right.unwrap());
        });
    }
}
