//! One source file, with those that it needs, instrumented and compiled once for all its functions.

mod library_names;

use std::cell::Cell;
use std::collections::BTreeSet;
use std::time::Instant;

use anyhow::{Result, anyhow};
use inkwell::context::Context;

use super::jit::{CompiledCode, MEDIUM};
use super::libraries::Libraries;
use super::process;
use crate::api::Api;
use crate::frontend::compile;
use crate::frontend::glue::{Glue, THUNK_PREFIX};
use crate::frontend::project::Project;
use crate::frontend::unit::{Function, Unit};
use crate::instrument::canonical::Canonical;
use crate::instrument::code::Code;
use crate::instrument::driver;
use crate::instrument::lower;
use crate::instrument::pipeline::{self, LoopHooks, ModuleSpec};
use crate::instrument::program::{Program, Reach};
use crate::model::cost::CodeCost;

/// A project with the bitcode of the units that are needed.
pub struct Sources {
    pub project: Project,
    pub libraries: Libraries,
    /// This and `bitcode` are indexed by unit, and are empty for a unit that is not needed.
    pub apis: Vec<Api>,
    bitcode: Vec<Vec<u8>>,
}

impl Sources {
    /// Runs clang, `jobs` at a time, on the given units and those that they link.
    pub fn compile(
        mut project: Project,
        libraries: Libraries,
        units: &[usize],
        jobs: usize,
    ) -> Result<Sources> {
        library_names::note(&mut project, &libraries);
        let linked = units
            .iter()
            .flat_map(|&unit| project.units[unit].source.links.iter().copied().chain([unit]));
        let needed = Vec::from_iter(linked.collect::<BTreeSet<usize>>());
        let glue = Glue { stub_names: &project.stub_names };
        let compiled = process::map_on_threads(&needed, jobs, |&unit| {
            compile::for_search(&project.toolchain, &project.units[unit], &glue)
        });
        let mut bitcode = vec![Vec::new(); project.units.len()];
        for (unit, result) in needed.into_iter().zip(compiled) {
            bitcode[unit] = result?;
        }
        let api =
            |unit| if units.contains(&unit) { Api::learn(&project, unit) } else { Api::default() };
        let apis = (0..project.units.len()).map(api).collect();
        Ok(Sources { project, libraries, apis, bitcode })
    }

    pub fn canonical(&self, unit: usize) -> Result<Canonical> {
        Canonical::of(&self.project, unit, &self.bitcode)
    }

    /// The functions that the tests of the `tested` functions may call to build state.
    pub fn helpers_of<'s>(
        &self,
        unit: usize,
        tested: impl Iterator<Item = &'s String>,
    ) -> Vec<String> {
        let (api, unit) = (&self.apis[unit], &self.project.units[unit]);
        let mut wanted: Vec<_> =
            tested.filter_map(|name| api.operation(name).or(api.private_operation(name))).collect();
        let writers =
            Vec::from_iter(wanted.iter().flat_map(|it| api.writers_for(&it.function.name)));
        wanted.extend(writers);
        // Which functions share static state is known only once they are instrumented.
        let units = &self.project.units;
        let has_statics = unit.has_static_state()
            || unit.source.links.iter().any(|&at| units[at].has_static_state());
        if has_statics && !wanted.is_empty() {
            wanted = api.operations.iter().collect();
        }
        let types = wanted.iter().fold(0, |all, it| all | it.takes() | it.makes());
        let made = api.operations_on(types).iter().fold(types, |all, it| all | it.makes());
        wanted.extend(api.operations_on(made));
        wanted.iter().map(|operation| operation.function.name.clone()).collect()
    }
}

pub struct Build<'a> {
    pub sources: &'a Sources,
    pub unit: usize,
    pub program: Program,
    recipe: Recipe,
    /// Missing if the program was only instrumented.
    code: Option<Compiled>,
    /// The same program with mutants, and whether this process runs that one.
    mutated: Option<Compiled>,
    runs_mutants: Cell<bool>,
}

struct Compiled {
    native: CompiledCode,
    for_solver: Option<Code>,
}

/// What goes into a module, beside the sources.
#[derive(Clone, Default)]
pub struct Recipe {
    /// The functions that will be run.
    pub called: Vec<String>,
    pub loops: LoopHooks,
    /// See [`ModuleSpec::first_cell`].
    pub first_cell: u64,
    /// Keep the code in a form that the solver can follow.
    pub for_solver: bool,
}

impl<'a> Build<'a> {
    pub fn new(sources: &'a Sources, unit: usize, recipe: Recipe) -> Result<Self> {
        let started = Instant::now();
        let (code, program) = compile(sources, unit, &recipe, &BTreeSet::new())?;
        log::info!(
            "{}: instrumented and compiled {} instructions with {} branches in {:.2} s",
            sources.project.units[unit].source.file,
            program.size,
            program.branches.len(),
            started.elapsed().as_secs_f64()
        );
        Ok(Build { code: Some(code), ..Build::of(sources, unit, program, recipe) })
    }

    /// Enough to list conditions and plan inputs, but not to run anything.
    pub fn without_code(sources: &'a Sources, unit: usize, called: &[String]) -> Result<Self> {
        let recipe = Recipe { called: called.to_vec(), ..Recipe::default() };
        let (_, program) = instrument(new_context(), sources, unit, &recipe, &BTreeSet::new())?;
        Ok(Build::of(sources, unit, program, recipe))
    }

    fn of(sources: &'a Sources, unit: usize, program: Program, recipe: Recipe) -> Self {
        Build {
            sources,
            unit,
            program,
            recipe,
            code: None,
            mutated: None,
            runs_mutants: false.into(),
        }
    }

    /// Compiles the program again, with the mutants that the tests of these functions are to kill.
    pub fn add_mutants<'n>(&mut self, tested: impl Iterator<Item = &'n String>) -> Result<()> {
        let (started, project) = (Instant::now(), &self.sources.project);
        let mutated: BTreeSet<_> =
            tested.flat_map(|name| project.with_private_callees(self.unit, name)).collect();
        let routines = self.program.routines.iter().filter(|it| mutated.contains(&it.origin));
        let count: usize = routines.map(|it| it.routine.mutants.len()).sum();
        if count > 0 {
            self.mutated = Some(compile(self.sources, self.unit, &self.recipe, &mutated)?.0);
            let (file, seconds) = (&self.unit().source.file, started.elapsed().as_secs_f64());
            log::info!("{file}: compiled {count} mutants in {seconds:.2} s");
        }
        Ok(())
    }

    /// Compiles the program again, as part of the driver whose IR is `text`. Returns its address, which stays valid.
    pub(super) fn compile_driver(&self, text: &str) -> Result<u64> {
        let context = new_context();
        let (mut module, _) =
            instrument(context, self.sources, self.unit, &self.recipe, &BTreeSet::new())?;
        driver::link(context, &mut module, text)?;
        driver::optimise(context, &mut module)?;
        let code = CompiledCode::compile_driver(&mut module, &self.sources.libraries)?;
        Box::leak(Box::new((code, module))).0.address(driver::ENTRY)
    }

    pub fn has_mutants(&self) -> bool {
        self.mutated.is_some()
    }

    /// For a forked child, before it becomes a worker.
    pub fn switch_to_mutants(&self) {
        self.runs_mutants.set(true);
    }

    pub(super) fn runs_mutants(&self) -> bool {
        self.runs_mutants.get()
    }

    pub fn unit(&self) -> &'a Unit {
        &self.sources.project.units[self.unit]
    }

    /// The source of one of the program's routines.
    pub fn function_of(&self, routine: usize) -> &'a Function {
        let (unit, position) = self.program.routines[routine].origin;
        &self.sources.project.units[unit].functions[position]
    }

    pub fn api(&self) -> &'a Api {
        &self.sources.apis[self.unit]
    }

    /// The cost of calling the code in `reach` with so many `inputs`.
    pub(super) fn cost_of(&self, reach: &Reach, inputs: usize) -> CodeCost {
        let conditions = reach
            .routines
            .iter()
            .map(|&at| self.program.routines[at].routine.conditions.len() as u64);
        CodeCost::new(
            reach.instructions as u64,
            conditions.sum(),
            inputs as u64,
            self.program.size <= MEDIUM,
        )
    }

    fn compiled(&self) -> Option<&Compiled> {
        if self.runs_mutants() { self.mutated.as_ref() } else { self.code.as_ref() }
    }

    pub fn code_for_solver(&self) -> Option<&Code> {
        self.compiled()?.for_solver.as_ref()
    }

    /// What a constant of the module holds, which must be a pointer.
    pub fn pointer_in(&self, constant: &str) -> Result<u64> {
        self.compiled()
            .ok_or_else(|| anyhow!("{constant} was not compiled"))?
            .native
            .pointer_in(constant)
    }

    pub(super) fn address(&self, symbol: &str) -> Result<u64> {
        self.compiled().ok_or_else(|| anyhow!("{symbol} was not compiled"))?.native.address(symbol)
    }
}

/// The unit and the position of each function whose mutants are compiled.
type Mutated = BTreeSet<(usize, usize)>;

fn compile(
    sources: &Sources,
    unit: usize,
    recipe: &Recipe,
    mutated: &Mutated,
) -> Result<(Compiled, Program)> {
    let context = new_context();
    let (mut module, program) = instrument(context, sources, unit, recipe, mutated)?;
    let for_solver = recipe.for_solver.then(|| lower::module(context, &module, &program));
    let code =
        CompiledCode::compile(&mut module, &program, !mutated.is_empty(), &sources.libraries)?;
    // Compile now, so that the processes forked for the functions share the code.
    if let Some(first) = recipe.called.iter().find(|name| program.reach.contains_key(*name)) {
        code.address(&format!("{THUNK_PREFIX}{first}"))?;
        code.release(module);
    }
    Ok((Compiled { native: code, for_solver }, program))
}

/// Code lives until its process ends, and tearing LLVM down would only take time.
fn new_context() -> &'static Context {
    Box::leak(Box::new(Context::create()))
}

fn instrument(
    context: &'static Context,
    sources: &Sources,
    unit: usize,
    &Recipe { ref called, loops, first_cell, .. }: &Recipe,
    mutated: &Mutated,
) -> Result<(inkwell::module::Module<'static>, Program)> {
    let is_read = |name: &&String| {
        sources.project.units[unit].callable(name).is_none_or(|function| function.refusal.is_none())
    };
    let called = &Vec::from_iter(called.iter().filter(is_read).cloned());
    pipeline::instrument(
        context,
        &ModuleSpec {
            project: &sources.project,
            unit,
            bitcode: &sources.bitcode,
            called,
            loops,
            mutated,
            first_cell,
        },
    )
}
