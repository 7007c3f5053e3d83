//! Makes runs of a target, one after another, inside a worker process.

#![allow(unsafe_code)]

use anyhow::Result;
use kpath_runtime::arena::Arena;
use kpath_runtime::layout::{Choices, Owner};
use kpath_runtime::outcome::{Access, Fault, GiveUp, Outcome};
use kpath_runtime::trace::{NO_CAP, Watch, Watched};
use kpath_runtime::{Mode, Runtime};

use super::calls::Caller;
use super::frame::{Frame, PlacedCall};
use super::place::Placement;
use super::target::Target;
use crate::frontend::glue::STUB_PREFIX;
use crate::input::describe::{AllUsed, Used, describe};
use crate::input::plan::{Root, RootKind};
use crate::input::walk::Input;
use crate::model::cost::{CodeCost, Work};
use crate::model::ctype::Kind;
use crate::model::sequence::Sequence;
use crate::model::value::Value;
use crate::model::verifier;

/// What uninitialised memory holds during a search. As a pointer, it is not even canonical.
const FILL: u8 = 0xa5;
/// A run that takes this many times `--max-steps` hangs. By default that is about a second.
pub const HANG_FACTOR: u64 = 1_000;

pub struct Machine<'a> {
    pub target: &'a Target<'a>,
    /// How an ordinary run is made. Change a copy of it for another kind.
    pub mode: Mode,
    pub(super) runtime: Runtime,
    placement: Placement,
    caller: Option<Box<Caller<'a>>>,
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
        let caller = target.helpers.as_ref().map(|it| Caller::new(target, it, &mut runtime));
        let caller = caller.transpose()?.map(Box::new);
        let mut placed = |function, roots| {
            PlacedCall::new(target, Frame::new(build, function, runtime.arena_mut())?, roots)
        };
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
        // What a `--link` library does is not known.
        if target.reaches().any(|reach| reach.uses_float_environment)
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
            caller,
            tested,
            oracle,
            abort_is_assumption: (target.reach.stubs.iter())
                .any(|stub| verifier::makes_abort_an_assumption(stub)),
            cost: build.cost_of(target.reach, plan.roots.len()),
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
        if self.oracle.is_some() || self.caller.is_some() {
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
        for call in self.oracle.iter().chain([&self.tested]) {
            placer.place(&plan.roots, &call.locations);
        }
        match &mut self.caller {
            _ if self.placement.full => Err(GiveUp::Heap.into()),
            // SAFETY: see `new`; the inputs have just been placed.
            Some(caller) => unsafe {
                caller.prepare(
                    &mut self.runtime,
                    &mut self.placement,
                    input,
                    mode,
                    &self.tested.frame,
                )
            },
            None => Ok(()),
        }
    }

    /// Notes what the call under test, which has returned, did with its objects. Returns false if
    /// that shows the run to be none that a user would make.
    pub(super) fn settle(&mut self) -> bool {
        self.caller.as_mut().is_none_or(|it| it.settle(&mut self.runtime, &self.tested.frame))
    }

    /// Whether a run of a constructor makes its object.
    pub fn constructs(&mut self, input: &Input) -> bool {
        self.run(input) == Outcome::Returned
            && self.settle()
            && self.caller.as_ref().is_some_and(|caller| !caller.has_failed)
    }

    /// What the library's getters say after [`Machine::settle`].
    pub(super) fn call_getters(&mut self) -> Vec<(String, Value)> {
        // SAFETY: see `new`.
        self.caller.as_mut().map_or(Vec::new(), |it| unsafe { it.observe(&mut self.runtime) })
    }

    /// Destroys what the test owns, after a run in which the call under test returned.
    pub fn clean_up(&mut self) {
        // SAFETY: see `new`.
        self.caller.iter_mut().for_each(|it| unsafe { it.clean_up(&mut self.runtime) });
    }

    /// From now on, a fault in an earlier call is the outcome of its run.
    pub fn heed_earlier_faults(&mut self) {
        self.caller.iter_mut().for_each(|caller| caller.heeds_earlier_faults = true);
    }

    /// The call under test, after [`Machine::prepare`].
    #[inline(always)]
    pub(super) fn call(&mut self) -> Outcome {
        // SAFETY: see `new`; `prepare` has placed the arguments.
        match unsafe { self.tested.frame.call(&mut self.runtime) } {
            Outcome::Returned if self.oracle.is_none() || self.was_cut() => Outcome::Returned,
            Outcome::Returned => self.consult_oracle(),
            outcome => self.interpreted(outcome),
        }
    }

    #[cold]
    fn interpreted(&self, outcome: Outcome) -> Outcome {
        match outcome {
            Outcome::Fault(Fault::Abort) if self.abort_is_assumption => Outcome::AssumptionFailed,
            // A user sets a library up before anything else.
            Outcome::Fault(_) if self.caller.as_ref().is_some_and(|it| it.lacks_setup) => {
                Outcome::AssumptionFailed
            }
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
        let outcome = unsafe { oracle.frame.call(&mut self.runtime) };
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

    /// Each branch that its earlier calls took, with how often.
    pub fn earlier_branches(&self) -> impl Iterator<Item = (u16, u32)> {
        self.caller.iter().flat_map(|caller| caller.branches())
    }

    /// Its calls and their inputs, as a test would give them.
    pub fn last_sequence(&self, input: &Input) -> Sequence {
        self.sequence(input, self)
    }

    /// The same for an input whose last call would kill the process, and so is not made.
    pub fn sequence_of_fatal(&mut self, input: &Input) -> Sequence {
        let _ = self.prepare(input, &{ self.mode });
        self.sequence(input, &AllUsed)
    }

    fn sequence(&self, input: &Input, used: &dyn Used) -> Sequence {
        let plan = &self.target.plan;
        let root_of = |&id: &u32| {
            let is_queue =
                |root: &&Root| matches!(root.kind, RootKind::Stub { queue, .. } if queue == id);
            plan.roots.iter().find(is_queue)
        };
        let stubs = self.runtime.stubs().order().iter().filter_map(root_of).map(|root| &root.name);
        let mut sequence = Sequence {
            inputs: describe(plan, input, used),
            public: self.target.is_public,
            // On the heap, a test's inputs are aligned as they are here.
            heap_inputs: self.runtime.freed_input()
                || self.target.reaches().any(|reach| reach.converts_addresses),
            nondet_order: stubs.filter(|name| verifier::is_nondet(name)).cloned().collect(),
            ..Sequence::default()
        };
        self.caller.iter().for_each(|caller| caller.describe(input, &mut sequence));
        sequence
    }

    /// See [`Caller::holdings`].
    pub(super) fn holdings(&self) -> (Vec<u64>, Vec<u64>) {
        self.caller.as_ref().map(|caller| caller.holdings()).unwrap_or_default()
    }

    /// Whether its inputs have a callback.
    pub(super) fn has_passed_callback(&self) -> bool {
        self.placement.has_callback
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
