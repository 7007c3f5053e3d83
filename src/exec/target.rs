//! A function under test, with the plan of its inputs, ready to be run.

use std::collections::BTreeSet;

use kpath_runtime::outcome::{Fault, GiveUp, Outcome};

use super::build::Build;
use super::callee::{Callee, Postconditions};
use super::helpers::Helpers;
use super::registers::Registers;
use super::visibility::{can_be_public, can_write};
use super::{inputs, oracle};
use crate::contract::evidence::Evidence;
use crate::contract::revisions::Revisions;
use crate::contract::tree::mentions;
use crate::frontend::unit::{Function, Unit};
use crate::input::examples::Examples;
use crate::input::plan::Plan;
pub use crate::input::specification::{PlanError, Sizing};
use crate::input::{alignment, planner};
use crate::instrument::program::Reach;
use crate::model::cost::{self, Work};
use crate::model::ctype::{TypeId, Types, Variable};
use crate::model::mcdc::VectorReader;
use crate::model::path::{Alphabet, Path, Step};
use crate::model::routine::Routine;
use crate::model::sequence::Signature;
use crate::model::settings::Settings;
use crate::model::verifier;

pub struct Target<'a> {
    pub build: &'a Build<'a>,
    pub function: &'a Function,
    pub reach: &'a Reach,
    /// Missing where each run is one call.
    pub helpers: Option<Helpers<'a>>,
    /// Its tests name only what the public headers declare.
    pub is_public: bool,
    pub settings: Settings,
    pub revisions: Revisions,
    pub plan: Plan,
    pub(super) registers: Registers,
    pub evidence: Evidence,
    /// The globals that are inputs.
    pub globals: Vec<Variable>,
    pub postconditions: Postconditions,
    /// The routines whose mutants its tests are to kill: its own, and then its private callees'.
    pub guarded: Vec<usize>,
    pub examples: Examples,
    pub alphabet: Alphabet,
    /// For each step of the alphabet, the number that its branch has in the program and in a trace.
    pub branches: Vec<usize>,
    /// For each branch of the program, its step in the alphabet, if it has one.
    pub steps: Vec<Option<Step>>,
}

impl<'a> Target<'a> {
    /// Commands get their targets from `search::revision`.
    pub fn new(
        build: &'a Build<'a>,
        name: &str,
        settings: &Settings,
        sizing: Sizing,
        revisions: &Revisions,
    ) -> Result<Self, PlanError> {
        let helpers = Helpers::choose(build, name, settings);
        let target = Target::with(build, name, helpers, settings, sizing, revisions)?;
        let is_lacking = |it: &Helpers<'_>| !it.can_provide() || target.plan.points_into_state();
        match target.helpers.as_ref().is_some_and(is_lacking) {
            true => Target::with(build, name, None, settings, sizing, revisions),
            false => Ok(target),
        }
    }

    fn with(
        build: &'a Build<'a>,
        name: &str,
        mut helpers: Option<Helpers<'a>>,
        settings: &Settings,
        sizing: Sizing,
        revisions: &Revisions,
    ) -> Result<Self, PlanError> {
        let (unit, program) = (build.unit(), &build.program);
        let operation = helpers.as_ref().map(|helpers| helpers.tested.operation);
        let function = operation.map(|it| &it.function).or_else(|| unit.function(name));
        let function = function
            .ok_or_else(|| PlanError::Unsupported("the compiler emits no code for it".into()))?;
        let mut tested = Callee::new(build, function, operation, &settings.require)?;
        tested.add_stale_members();
        if let Some(name) = &settings.oracle {
            oracle::check_signature(unit, function, name).map_err(PlanError::Contract)?;
        }
        let mut globals = inputs::input_globals(build, function, tested.reach);
        let is_public_global =
            |global: &Variable| unit.globals.iter().any(|it| it.public && it.variable == *global);
        // What earlier calls build is not drawn as well.
        if let Some(helpers) = helpers.as_ref().filter(|helpers| !helpers.earlier.is_empty()) {
            let written = helpers.earlier.iter().flat_map(|helper| &helper.reach.writes);
            let written: BTreeSet<_> =
                written.filter_map(|&at| program.globals[at].name.as_ref()).collect();
            globals.retain(|global| {
                unit.source.undefined_data.contains(global)
                    || (is_public_global(global) && !written.contains(&global.name))
            });
        }
        // A table that the library keeps to itself, and never writes, is as good as constant.
        if settings.builds_state() {
            globals.retain(|global| {
                let mut laid_out = program.globals.iter();
                is_public_global(global)
                    || unit.source.undefined_data.contains(global)
                    || tested.clauses.iter().any(|it| mentions(&it.expr, &global.name))
                    || laid_out.any(|it| it.is_written && it.name.as_ref() == Some(&global.name))
            });
        }
        let is_public = settings.builds_state()
            && settings.oracle.is_none()
            && can_be_public(build, function, operation, tested.reach)
            && globals.iter().all(|global| is_public_global(global) && can_write(unit, global.ty));
        let (mut plan, registers) =
            inputs::plan(&tested, helpers.as_mut(), &globals, settings, sizing, revisions)?;
        let others = helpers.iter().flat_map(|helpers| helpers.all()).map(|helper| helper.reach);
        let read = others.chain([tested.reach]).flat_map(|reach| &reach.reads);
        for &global in BTreeSet::from_iter(read) {
            let global = &program.globals[global];
            if let Some(key) = global.name.as_ref().filter(|_| global.is_presence) {
                planner::add_presence(&mut plan, key);
            }
        }
        if tested.reach.converts_addresses {
            alignment::add_offsets(&mut plan);
        }

        let postconditions = tested.postconditions(&mut plan.warnings);
        plan.contract.ensures = postconditions.clauses.iter().map(|it| it.text.clone()).collect();

        let Callee { function, reach, evidence, .. } = tested;
        let origins = build.sources.project.with_private_callees(build.unit, name);
        let is_guarded = |&routine: &usize| origins.contains(&program.routines[routine].origin);
        let guarded = reach.routines.iter().copied().filter(is_guarded).collect();
        let routines: Vec<_> =
            reach.routines.iter().map(|&routine| &program.routines[routine].routine).collect();
        let branches: Vec<usize> =
            reach.routines.iter().flat_map(|&routine| program.branches_of(routine)).collect();
        let mut steps = vec![None; program.branches.len()];
        (0..).zip(&branches).for_each(|(step, &branch)| steps[branch] = Some(Step(step)));
        Ok(Target {
            build,
            function,
            reach,
            helpers,
            is_public,
            settings: settings.clone(),
            revisions: revisions.clone(),
            plan,
            registers,
            evidence,
            globals,
            postconditions,
            guarded,
            examples: Examples::default(),
            alphabet: Alphabet::new(&routines, settings.notation),
            branches,
            steps,
        })
    }

    /// With the same guesses and examples.
    pub fn with_settings(&self, settings: &Settings) -> Option<Target<'a>> {
        let new = Target::new(
            self.build,
            &self.function.name,
            settings,
            Sizing::default(),
            &self.revisions,
        );
        Some(Target { examples: self.examples.clone(), ..new.ok()? })
    }

    pub fn unit(&self) -> &'a Unit {
        self.build.unit()
    }

    pub fn types(&self) -> &'a Types {
        &self.unit().source.types
    }

    /// The function's routine, then those of its callees.
    pub fn routines(&self) -> Vec<&'a Routine> {
        let all = &self.build.program.routines;
        self.reach.routines.iter().map(|&routine| &all[routine].routine).collect()
    }

    /// The reach of each call that a run can make: the helpers, the oracle and the function itself.
    pub fn reaches(&self) -> impl Iterator<Item = &'a Reach> {
        let helpers = self.helpers.iter().flat_map(|helpers| helpers.all()).map(|it| it.reach);
        let oracle =
            self.settings.oracle.iter().filter_map(|name| self.build.program.reach.get(name));
        helpers.chain(oracle).chain([self.reach])
    }

    pub fn cuts_waits(&self) -> bool {
        self.settings.cuts_waits && self.reach.has_wait
    }

    /// Whether it takes its inputs from `__VERIFIER_nondet_int` and its like.
    pub fn is_for_verifiers(&self) -> bool {
        self.reach.stubs.iter().any(|stub| verifier::is_nondet(stub))
    }

    /// Whether it has an oracle or a postcondition.
    pub fn is_judged(&self) -> bool {
        self.settings.oracle.is_some() || !self.postconditions.clauses.is_empty()
    }

    /// Whether its tests must not name a type, or look into it.
    pub fn hides(&self, id: TypeId) -> bool {
        self.is_public && self.unit().hidden_types.contains(&id)
    }

    /// What the end of a run costs, beyond its steps.
    pub fn work_of_outcome(&self, outcome: Outcome) -> Work {
        match outcome {
            Outcome::Fault(Fault::Stuck) => cost::HANG,
            Outcome::Fault(Fault::Signal(_) | Fault::SystemCall(_) | Fault::StackOverflow) => {
                cost::SIGNAL
            }
            Outcome::GaveUp(GiveUp::Turns) => {
                cost::LOOP_TURN * self.settings.limits_in_force().max_steps
            }
            _ => 0,
        }
    }

    pub fn signature(&self) -> Signature {
        Signature { globals: self.globals.clone(), ..signature_of(self.function) }
    }

    /// The path of a run that took these branches. It is condensed if the run [`has_many_steps`](Self::has_many_steps).
    pub fn path(&self, trace: &[u16]) -> Path {
        let steps = trace.iter().filter_map(|&branch| *self.steps.get(usize::from(branch))?);
        let path = Path(steps.collect());
        if self.has_many_steps(trace) {
            VectorReader::of(&self.routines()).condense(&path)
        } else {
            path
        }
    }

    /// Whether a run has more steps than `--max-steps`, and so needs the raised limit.
    pub fn has_many_steps(&self, trace: &[u16]) -> bool {
        trace.len() as u64 > self.settings.limits.max_steps
    }
}

/// The signature of a function, with no globals.
pub(super) fn signature_of(function: &Function) -> Signature {
    let params = function.params.iter().map(|param| param.variable.clone()).collect();
    Signature {
        returns: function.returns,
        params,
        globals: Vec::new(),
        variadic: function.variadic,
    }
}
