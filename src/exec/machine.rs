//! Makes runs of a target, one after another, inside a worker process.

#![allow(unsafe_code)]

use std::collections::{BTreeMap, BTreeSet};

use anyhow::Result;
use kpath_runtime::arena::Arena;
use kpath_runtime::layout::{Choices, Owner};
use kpath_runtime::mutation::Mutants;
use kpath_runtime::outcome::{Access, Fault, GiveUp, Outcome};
use kpath_runtime::trace::{NO_CAP, Watch, Watched};
use kpath_runtime::{Mode, Runtime};

use super::driver::{CompiledDriver, Driver, Preview, Progress};
use super::frame::PlacedCall;
use super::harness::Harness;
use super::logged_stubs::LoggedStubs;
use super::target::Target;
use crate::frontend::glue::key_of_queue;
use crate::input::calls::Turn;
use crate::input::describe::{AllUsed, Used, describe};
use crate::input::plan::{Root, RootKind};
use crate::input::random;
use crate::input::walk::Input;
use crate::model::cost::Work;
use crate::model::ctype::Kind;
use crate::model::sequence::Sequence;
use crate::model::value::Value;
use crate::model::verifier;

/// What uninitialised memory holds during a search. As a pointer, it is not even canonical.
pub const FILL: u8 = 0xa5;

pub struct Machine<'a> {
    pub target: &'a Target<'a>,
    /// How an ordinary run is made. Change a copy of it for another kind.
    pub mode: Mode,
    pub(super) runtime: Runtime,
    harness: Harness<'a>,
    /// The other version of the function, where two are compared.
    idle: Option<(&'a Target<'a>, Harness<'a>)>,
    driver: Option<Driver>,
}

impl<'a> Machine<'a> {
    /// With a `second` target, [`Machine::switch`] goes from one to the other.
    ///
    /// # Safety
    /// The machine runs the user's C, so the process must be one that can be thrown away. The
    /// runtime must have been set up for the targets' programs, with all their globals defined.
    pub(super) unsafe fn new(
        target: &'a Target<'a>,
        second: Option<&'a Target<'a>>,
        mut runtime: Runtime,
    ) -> Result<Self> {
        target.registers.define(&mut runtime);
        runtime.task().cuts_waits = target.cuts_waits();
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
            harness: Harness::new(target, &mut runtime)?,
            idle: second.map(|it| anyhow::Ok((it, Harness::new(it, &mut runtime)?))).transpose()?,
            driver: None,
            runtime,
        })
    }

    /// Makes the other of its two targets the one that is run.
    pub fn switch(&mut self) {
        if let Some((target, harness)) = &mut self.idle {
            std::mem::swap(&mut self.target, target);
            std::mem::swap(&mut self.harness, harness);
            self.target.registers.define(&mut self.runtime);
            self.runtime.task().cuts_waits = self.target.cuts_waits();
        }
    }

    /// Whether the oracle and the postconditions judge the runs from now on. Exported tests have neither.
    pub fn set_judging(&mut self, judges: bool) {
        self.harness.is_judged = judges && self.target.is_judged();
    }

    pub fn mutants(&mut self) -> &mut Mutants {
        self.runtime.mutants()
    }

    /// One ordinary run, from fresh state.
    pub fn run(&mut self, input: &Input) -> Outcome {
        self.run_as(input, &{ self.mode })
    }

    /// The `code` must have been compiled for its target.
    pub fn use_driver(&mut self, code: CompiledDriver) -> Result<()> {
        self.driver = Some(Driver::new(code)?);
        Ok(())
    }

    /// Previews the next uniform draws, if it has a driver. Nothing may be asked about the last run afterwards.
    #[inline(always)]
    pub fn preview(
        &mut self,
        random: random::State,
        mut each: impl FnMut(Preview<'_>),
    ) -> Option<Progress> {
        let (driver, Harness { tested, cost, .. }) = (self.driver.as_mut()?, &self.harness);
        let (most_steps, mut too_long) =
            (self.target.settings.limits_in_force().max_steps as usize, None);
        let each = |run: Preview<'_>| match too_long {
            None if run.len < most_steps => {
                each(Preview { work: run.work + cost.of_run(run.len), ..run })
            }
            _ => _ = too_long.get_or_insert(*run.random),
        };
        self.runtime.reset(&self.mode);
        // SAFETY: see `new` and `use_driver`.
        let progress = unsafe { driver.run(&mut self.runtime, tested.frame.result, random, each) };
        Some(too_long.map_or(progress, |random| Progress { random, has_given_up: true }))
    }

    /// Runs it again, for the branches and operands of the steps at these rising positions.
    pub fn operands_at(&mut self, input: &Input, positions: Vec<usize>) -> &[(u16, (u64, u64))] {
        self.runtime.list_steps(positions);
        self.run_as(input, &Mode { watch: Watch::Listed, ..self.mode });
        &self.watched().listed
    }

    /// A run with the limits on steps and recursion all but lifted.
    pub fn run_to_the_end(&mut self, input: &Input) -> Outcome {
        let settings = &self.target.settings;
        let wraps = settings.steps_of_a_hang() / settings.limits_in_force().max_steps;
        self.run_as(input, &Mode { wraps, max_recursion: i64::MAX, ..self.mode })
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
        if self.harness.oracle.is_some() || self.harness.caller.is_some() {
            return self.prepare_other_calls(input, mode);
        }
        let plan = &self.target.plan;
        self.harness
            .placement
            .begin(&mut self.runtime, plan, input)
            .place(&plan.roots, &self.harness.tested.locations);
        if self.harness.placement.full { Err(GiveUp::Heap.into()) } else { Ok(()) }
    }

    #[inline(never)]
    fn prepare_other_calls(&mut self, input: &Input, mode: &Mode) -> Result<(), Outcome> {
        let plan = &self.target.plan;
        let mut placer = self.harness.placement.begin(&mut self.runtime, plan, input);
        for call in self.harness.oracle.iter().chain([&self.harness.tested]) {
            placer.place(&plan.roots, &call.locations);
        }
        match &mut self.harness.caller {
            _ if self.harness.placement.full => Err(GiveUp::Heap.into()),
            // SAFETY: see `new`; the inputs have just been placed.
            Some(caller) => unsafe {
                caller.prepare(
                    &mut self.runtime,
                    &mut self.harness.placement,
                    input,
                    mode,
                    &self.harness.tested.frame,
                )
            },
            None => Ok(()),
        }
    }

    /// Notes what the call under test, which has returned, did with its objects. Returns false if
    /// that shows that no user would make such a run.
    pub(super) fn settle(&mut self) -> bool {
        self.harness
            .caller
            .as_mut()
            .is_none_or(|it| it.settle(&mut self.runtime, &self.harness.tested.frame))
    }

    /// Whether a run of a constructor makes its object.
    pub fn constructs(&mut self, input: &Input) -> bool {
        self.run(input) == Outcome::Returned
            && self.settle()
            && self.harness.caller.is_some()
            && !self.has_failed_to_construct()
    }

    /// Whether the call under test has failed to make its object. Valid after [`Machine::settle`].
    pub(super) fn has_failed_to_construct(&self) -> bool {
        self.harness.caller.as_ref().is_some_and(|caller| caller.has_failed)
    }

    /// What the library's getters say after [`Machine::settle`].
    pub(super) fn call_getters(&mut self) -> Vec<(String, Value)> {
        // SAFETY: see `new`.
        self.harness
            .caller
            .as_mut()
            .map_or(Vec::new(), |it| unsafe { it.observe(&mut self.runtime) })
    }

    /// Destroys what the test owns, after a run in which the call under test returned.
    pub fn clean_up(&mut self) {
        // SAFETY: see `new`.
        self.harness.caller.iter_mut().for_each(|it| unsafe { it.clean_up(&mut self.runtime) });
    }

    /// From now on, a fault in an earlier call is the outcome of its run.
    pub fn heed_earlier_faults(&mut self) {
        self.harness.caller.iter_mut().for_each(|caller| caller.heeds_earlier_faults = true);
    }

    /// The call under test, after [`Machine::prepare`].
    #[inline(always)]
    pub(super) fn call(&mut self) -> Outcome {
        if self.harness.is_judged { self.call_and_judge() } else { self.call_alone() }
    }

    #[inline(always)]
    fn call_alone(&mut self) -> Outcome {
        // SAFETY: see `new`; `prepare` has placed the arguments.
        match unsafe { self.harness.tested.frame.call(&mut self.runtime) } {
            Outcome::Returned => Outcome::Returned,
            outcome => self.interpreted(outcome),
        }
    }

    #[inline(never)]
    fn call_and_judge(&mut self) -> Outcome {
        self.harness.postconditions.keep_old(&self.runtime);
        match self.call_alone() {
            Outcome::Returned if !self.was_cut() => {
                match self.harness.postconditions.violated(&self.runtime) {
                    Some(clause) => Fault::Postcondition(clause as u32).into(),
                    None => self.consult_oracle(),
                }
            }
            outcome => outcome,
        }
    }

    #[cold]
    fn interpreted(&self, outcome: Outcome) -> Outcome {
        match outcome {
            Outcome::Fault(Fault::Abort) if self.harness.abort_is_assumption => {
                Outcome::AssumptionFailed
            }
            // A user sets a library up before anything else.
            Outcome::Fault(_) if self.harness.caller.as_ref().is_some_and(|it| it.lacks_setup) => {
                Outcome::AssumptionFailed
            }
            Outcome::Fault(Fault::Null | Fault::Check) if self.harness.placement.is_cut_short => {
                Outcome::AssumptionFailed
            }
            // Code that casts a buffer to a wider type, or asserts its alignment, demands it.
            Outcome::Fault(Fault::Misaligned | Fault::Assertion)
                if self.harness.placement.is_offset =>
            {
                Outcome::AssumptionFailed
            }
            outcome => outcome,
        }
    }

    fn consult_oracle(&mut self) -> Outcome {
        let target = self.target;
        let function =
            target.settings.oracle.as_ref().and_then(|name| target.unit().function(name));
        let (Some(oracle), Some(function)) = (&self.harness.oracle, function) else {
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

    /// What the run cost, apart from `Target::work_of_outcome`.
    #[inline]
    pub fn work(&self) -> Work {
        self.runtime.work() + self.harness.cost.of_run(self.steps().len())
    }

    /// The id of the input's object that an access was judged against.
    pub fn input_object(&self, access: &Access) -> Option<usize> {
        let id = self.harness.placement.objects.iter().position(|&start| start == access.object)?;
        (access.owner == Owner::Input).then_some(id)
    }

    /// Whether the run went outside an object whose size is only a guess at what is ample.
    pub fn overran_guessed_room(&self, outcome: Outcome) -> bool {
        matches!(outcome, Outcome::Fault(Fault::OutOfBounds(access))
            if self.input_object(&access).is_some_and(|id| self.target.plan.objects[id].has_guessed_room()))
    }

    /// Each branch that its earlier calls took, with how often.
    pub fn earlier_branches(&self) -> impl Iterator<Item = (u16, u32)> {
        self.harness.caller.iter().flat_map(|caller| caller.branches())
    }

    /// The first of its earlier calls to take a branch. For one that none took, the call that ended the run.
    pub fn earlier_taker(&self, branch: u16) -> Option<Turn> {
        self.harness.caller.as_ref()?.first_taker(branch)
    }

    /// The site at which an earlier call has faulted. That call is the last of its sequence's `before`.
    pub fn earlier_fault(&self) -> Option<usize> {
        self.harness.caller.as_ref()?.earlier_fault
    }

    /// Its calls and their inputs, as a test would give them.
    pub fn last_sequence(&self, input: &Input) -> Sequence {
        self.sequence(input, self)
    }

    /// The sequence of an input whose last call would kill the process, and so is not made.
    pub fn sequence_of_fatal(&mut self, input: &Input) -> Sequence {
        let _ = self.prepare(input, &{ self.mode });
        self.whole_sequence(input)
    }

    /// Like [`Machine::last_sequence`], but with all the values of its stubs, used or not.
    pub fn whole_sequence(&self, input: &Input) -> Sequence {
        self.sequence(input, &AllUsed)
    }

    fn sequence(&self, input: &Input, used: &dyn Used) -> Sequence {
        let plan = &self.target.plan;
        let (nondet_order, nondet_repeats) = verifier::order_of(self.nondet_calls());
        let mut sequence = Sequence {
            inputs: describe(plan, input, used),
            public: self.target.is_public,
            // On the heap, a test's inputs are aligned as they are here.
            heap_inputs: self.runtime.freed_input()
                || self.target.reaches().any(|reach| reach.converts_addresses),
            nondet_order,
            nondet_repeats,
            fill_sizes: self.fill_sizes(),
            registers: (self.runtime.devices().touched())
                .map(|(window, reads)| {
                    self.target.registers.describe(self.target.build, window, reads)
                })
                .collect(),
            ..Sequence::default()
        };
        self.harness.caller.iter().for_each(|caller| caller.describe(input, &mut sequence));
        sequence
    }

    /// Its calls of nondet stubs in order: the key of each, and how many calls of it those are.
    pub fn nondet_calls(&self) -> Vec<(&'a String, u64)> {
        let roots = self.target.plan.roots.iter().filter(|root| verifier::is_nondet(&root.name));
        let key_of = |id: u32| {
            let is_queue =
                |root: &&Root| matches!(root.kind, RootKind::Stub { queue, .. } if queue == id);
            Some(&roots.clone().find(is_queue)?.name)
        };
        self.runtime
            .stubs()
            .order()
            .iter()
            .filter_map(|&(id, calls)| Some((key_of(id)?, calls)))
            .collect()
    }

    /// See [`Sequence::fill_sizes`].
    fn fill_sizes(&self) -> BTreeMap<String, Vec<u64>> {
        let (filled, mut sizes) = (self.runtime.stubs().filled(), BTreeMap::new());
        for (at, last) in filled.iter().enumerate().rev().filter(|(_, it)| it.is_by_object) {
            let key = key_of_queue(&self.target.build.sources.project.stub_names, last.queue);
            let of_queue = filled[..=at].iter().filter(|it| it.queue == last.queue);
            sizes.entry(key).or_insert_with(|| of_queue.map(|it| it.bytes).collect());
        }
        sizes
    }

    /// See `Caller::holdings`.
    pub(super) fn holdings(&self) -> (Vec<u64>, Vec<u64>) {
        self.harness.caller.as_ref().map(|caller| caller.holdings()).unwrap_or_default()
    }

    /// Whether its inputs have a callback.
    pub(super) fn has_passed_callback(&self) -> bool {
        self.harness.placement.has_callback
    }

    /// The sign of the integer or the pointer that the call returned: -1, 0 or 1.
    pub fn sign_of_result(&self) -> i8 {
        let returns = &self.target.types()[self.target.function.returns];
        match self.arena().bytes(self.result(), returns.size) {
            [.., 128..=255] if returns.is_signed() => -1,
            bytes => bytes.iter().any(|&byte| byte != 0).into(),
        }
    }

    pub(super) fn line_numbers(&self) -> &BTreeSet<i128> {
        &self.harness.line_numbers
    }

    pub(super) fn logged_stubs(&self) -> Option<&LoggedStubs<'a>> {
        self.harness.logged_stubs.as_ref()
    }

    pub(super) fn arena(&self) -> &Arena {
        self.runtime.arena()
    }

    pub(super) fn tested(&self) -> &PlacedCall {
        &self.harness.tested
    }

    pub(super) fn argument(&self, index: usize) -> u64 {
        self.harness.tested.frame.arguments[index]
    }

    pub(super) fn result(&self) -> u64 {
        self.harness.tested.frame.result
    }

    /// A function may build its result in place, and leave parts of it unset.
    pub(super) fn fill_result(&mut self, fill: u8) {
        let size = self.target.types()[self.target.function.returns].size;
        self.runtime.arena_mut().bytes_mut(self.harness.tested.frame.result, size).fill(fill);
    }

    pub(super) fn printed(&mut self) -> &[u8] {
        self.runtime.streams_mut().captured()
    }

    pub(super) fn callback_at(&self, address: u64) -> Option<&String> {
        self.harness
            .placement
            .callbacks
            .iter()
            .find(|(_, stub)| **stub == address)
            .map(|(name, _)| name)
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
