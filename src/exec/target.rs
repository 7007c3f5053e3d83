//! A function under test, with the plan of its inputs, ready to be run.

use std::collections::BTreeSet;

use super::build::Build;
use super::inputs::{self, Callee};
use super::oracle;
use crate::contract::evidence::Evidence;
use crate::contract::revisions::Revisions;
use crate::frontend::unit::{Function, Unit};
use crate::input::plan::Plan;
pub use crate::input::specification::{Failure, Sizing};
use crate::input::{alignment, planner};
use crate::instrument::program::Reach;
use crate::model::ctype::{Types, Variable};
use crate::model::path::{Alphabet, Path, Step};
use crate::model::report::Signature;
use crate::model::routine::Routine;
use crate::model::settings::Settings;

pub struct Target<'a> {
    pub build: &'a Build<'a>,
    pub function: &'a Function,
    pub reach: &'a Reach,
    /// The functions that each run calls first, as the plan's `before` has their parameters.
    pub before: Vec<&'a Function>,
    pub settings: Settings,
    pub revisions: Revisions,
    pub plan: Plan,
    pub evidence: Evidence,
    /// The globals that are inputs.
    pub globals: Vec<Variable>,
    pub alphabet: Alphabet,
    /// For each step of the alphabet, the number that its branch has in the program and in a trace.
    pub branches: Vec<usize>,
    /// The inverse of that.
    steps: Vec<Option<Step>>,
}

impl<'a> Target<'a> {
    /// Each run is one call. Commands get their targets from `search::revision`.
    pub fn new(
        build: &'a Build<'a>,
        name: &str,
        settings: &Settings,
        sizing: Sizing,
        revisions: &Revisions,
    ) -> Result<Self, Failure> {
        Target::after_calls(build, &[], name, settings, sizing, revisions)
    }

    /// Each run calls the functions of `before` in turn, and then `name`, whose path is the run's.
    pub fn after_calls(
        build: &'a Build<'a>,
        before: &[&str],
        name: &str,
        settings: &Settings,
        sizing: Sizing,
        revisions: &Revisions,
    ) -> Result<Self, Failure> {
        let (unit, program) = (&build.sources.project.units[build.unit], &build.program);
        let tested = Callee::find(build, name)?;
        let before: Vec<_> =
            before.iter().map(|name| Callee::find(build, name)).collect::<Result<_, _>>()?;
        if let Some(name) = &settings.oracle {
            oracle::check_signature(unit, tested.function, name).map_err(Failure::Contract)?;
        }
        // Earlier calls are there to build the state, so it is not drawn as well.
        let mut globals = inputs::input_globals(build, tested.function, tested.reach);
        globals.retain(|global| before.is_empty() || unit.source.undefined_data.contains(global));
        let mut plan = inputs::plan(&before, &tested, &globals, settings, sizing, revisions)?;
        let read = before.iter().chain([&tested]).flat_map(|callee| &callee.reach.reads);
        for &global in BTreeSet::from_iter(read) {
            let global = &program.globals[global];
            if let Some(key) = global.name.as_ref().filter(|_| global.is_presence) {
                planner::add_presence(&mut plan, key);
            }
        }
        if tested.reach.converts_addresses {
            alignment::add_offsets(&mut plan);
        }

        let Callee { function, reach, evidence, .. } = tested;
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
            before: before.iter().map(|callee| callee.function).collect(),
            settings: settings.clone(),
            revisions: revisions.clone(),
            plan,
            evidence,
            globals,
            alphabet: Alphabet::new(&routines, settings.notation),
            branches,
            steps,
        })
    }

    pub fn unit(&self) -> &'a Unit {
        &self.build.sources.project.units[self.build.unit]
    }

    pub fn types(&self) -> &'a Types {
        &self.unit().source.types
    }

    /// The function's routine, then those of its callees.
    pub fn routines(&self) -> Vec<&'a Routine> {
        let all = &self.build.program.routines;
        self.reach.routines.iter().map(|&routine| &all[routine].routine).collect()
    }

    pub fn signature(&self) -> Signature {
        Signature { globals: self.globals.clone(), ..signature_of(self.function) }
    }

    /// The path of a run that took these branches.
    pub fn path(&self, trace: &[u16]) -> Path {
        Path(trace.iter().filter_map(|&branch| *self.steps.get(usize::from(branch))?).collect())
    }
}

/// With no globals.
pub(super) fn signature_of(function: &Function) -> Signature {
    let params = function.params.iter().map(|param| param.variable.clone()).collect();
    Signature { returns: function.returns, params, globals: Vec::new() }
}
