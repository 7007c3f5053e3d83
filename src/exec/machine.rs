//! Makes runs of a target, one after another, inside a worker process.

#![allow(unsafe_code)]

mod last_run;
mod sequence;

use anyhow::Result;
use kpath_runtime::layout::Choices;
use kpath_runtime::mutation::Mutants;
use kpath_runtime::outcome::{Fault, GiveUp, Outcome};
use kpath_runtime::trace::{NO_CAP, Watch};
use kpath_runtime::{Mode, Runtime};

use super::driver::{CompiledDriver, Driver, Preview, Progress};
use super::harness::Harness;
use super::target::Target;
use crate::input::random;
use crate::input::walk::Input;
use crate::model::ctype::Kind;
use crate::model::value::Value;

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
        let has_records = !self.target.registers.records.is_empty();
        if self.harness.oracle.is_some() || self.harness.caller.is_some() || has_records {
            return self.prepare_with_more(input, mode);
        }
        let plan = &self.target.plan;
        self.harness
            .placement
            .begin(&mut self.runtime, plan, input)
            .place(&plan.roots, &self.harness.tested.locations);
        if self.harness.placement.full { Err(GiveUp::Heap.into()) } else { Ok(()) }
    }

    /// The same for a run with an oracle, earlier calls, or registers among its inputs.
    #[inline(never)]
    fn prepare_with_more(&mut self, input: &Input, mode: &Mode) -> Result<(), Outcome> {
        let plan = &self.target.plan;
        let mut placer = self.harness.placement.begin(&mut self.runtime, plan, input);
        for call in self.harness.oracle.iter().chain([&self.harness.tested]) {
            placer.place(&plan.roots, &call.locations);
        }
        self.target.registers.add_records(&mut self.runtime, &self.harness.tested.frame.arguments);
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
