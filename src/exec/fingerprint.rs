//! Digests of what a search reads of a build. They leave out where in its file a function stands.
//!
//! Whatever a search comes to read of the sources must be added here, or a second run could reuse a
//! result that a fresh one would not give.

use std::collections::HashMap;
use std::path::Path;

use anyhow::Result;

use super::build::Build;
use super::callee::Callee;
use super::jit::MEDIUM;
use crate::frontend::text::Text;
use crate::frontend::unit::{Function, Unit};
use crate::instrument::canonical::Canonical;
use crate::instrument::program::{Global, Reach};
use crate::model::source::{Source, digest, digest_of};

pub struct Fingerprinter<'a> {
    build: &'a Build<'a>,
    canonical: Canonical,
    /// One for each routine of the program.
    routines: Vec<String>,
}

impl<'a> Fingerprinter<'a> {
    /// `has_mutants` is asked with the origin of each routine.
    pub fn new(build: &'a Build<'a>, has_mutants: impl Fn((usize, usize)) -> bool) -> Result<Self> {
        let (mut texts, mut routines) = (HashMap::new(), Vec::new());
        for instrumented in &build.program.routines {
            let ((unit, at), routine) = (instrumented.origin, &instrumented.routine);
            let unit = &build.sources.project.units[unit];
            let Function { path, declaration, visibility, usage, devices, .. } =
                &unit.functions[at];
            if !texts.contains_key(path) {
                texts.insert(path, Text::read(Path::new(path))?.normalised());
            }
            // Under `#line`, a place in the code is no longer a distance from the function's start.
            let written = (Vec::from_iter(routine.lines(&texts[path])), &unit.renumberings[at]);
            let read = (declaration, visibility, usage, devices, &instrumented.parameter_uses);
            routines.push(digest_of((
                &routine.file,
                written,
                read,
                has_mutants(instrumented.origin),
            )));
        }
        Ok(Fingerprinter { build, canonical: build.sources.canonical(build.unit)?, routines })
    }

    /// Of what bears on every function of the unit: its types, globals and stubs, and those of the units that it links.
    pub fn of_unit(&self) -> Result<String> {
        let (build, project) = (self.build, &self.build.sources.project);
        let of_unit = |unit: &Unit| {
            let source = Source { digest: String::new(), ..unit.source.clone() };
            digest_of((
                source,
                &unit.globals,
                &unit.hidden_types,
                &unit.devices,
                &unit.volatile_members,
            ))
        };
        let units = build.unit().source.links.iter().chain([&build.unit]);
        let units = Vec::from_iter(units.map(|&at| of_unit(&project.units[at])));
        let mut libraries = Vec::new();
        for path in &build.sources.libraries.paths {
            libraries.push(digest(&std::fs::read(path)?));
        }
        let outside = (libraries, &project.stub_names, &project.absent, &project.extern_devices);
        let state = (&build.api().types, build.api().records());
        Ok(digest_of((
            units,
            outside,
            state,
            build.program.size <= MEDIUM,
            build.program.global_cells,
        )))
    }

    /// Of a function that a run calls, with all that it comes to. `required` are further clauses on it.
    pub fn of_callee(&self, name: &str, required: &[String]) -> String {
        let build = self.build;
        let operation = build.api().operation(name).or(build.api().private_operation(name));
        let role = operation.map(|it| (it.role, &it.handles, it.result, it.success));
        let function = operation.map(|it| &it.function).or(build.unit().callable(name));
        let learnt = function.map(|function| {
            let callee = Callee::new(build, function, operation, required);
            (&function.params, function.returns, callee.map(|it| it.digest()))
        });
        let code = Vec::from_iter(self.reaches(name).map(|reach| self.of_reach(reach)));
        let correction = build.sources.project.corrections.get(name);
        digest_of((name, role, learnt, correction, code, self.canonical.digest(name)))
    }

    /// What a call comes to on invented state, and on state that other calls have built.
    pub fn reaches(&self, name: &str) -> impl Iterator<Item = &'a Reach> + use<'a> {
        let program = &self.build.program;
        program.reach.get(name).into_iter().chain(program.reach_through_state.get(name))
    }

    fn of_reach(&self, reach: &Reach) -> String {
        // The symbol of an initial value has a number, which changes with any literal that another function gains.
        let global =
            |&at: &usize| Global { initial: None, ..self.build.program.globals[at].clone() };
        let routines = Vec::from_iter(reach.routines.iter().map(|&at| &self.routines[at]));
        digest_of((routines, &reach.replaceable, Vec::from_iter(reach.globals.iter().map(global))))
    }
}
