//! One source file, with those that it needs, instrumented and compiled once for all its functions.

mod library_names;

use std::collections::BTreeSet;
use std::time::Instant;

use anyhow::{Result, anyhow};
use inkwell::context::Context;

use super::jit::{Code, MEDIUM};
use super::libraries::Libraries;
use super::process;
use crate::frontend::compile;
use crate::frontend::glue::{Glue, THUNK_PREFIX};
use crate::frontend::project::Project;
use crate::instrument::pipeline::{self, LoopHooks, ModuleSpec};
use crate::instrument::program::Program;

/// A project with the bitcode of the units that are needed.
pub struct Sources {
    pub project: Project,
    pub libraries: Libraries,
    /// By unit; empty for one that is not needed.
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
        Ok(Sources { project, libraries, bitcode })
    }
}

pub struct Build<'a> {
    pub sources: &'a Sources,
    pub unit: usize,
    pub program: Program,
    /// Missing if it was only instrumented.
    code: Option<Code>,
}

impl<'a> Build<'a> {
    /// `called` names the functions that will be run.
    pub fn new(
        sources: &'a Sources,
        unit: usize,
        called: &[String],
        loops: LoopHooks,
    ) -> Result<Self> {
        let started = Instant::now();
        let (mut module, program) = instrument(sources, unit, called, loops)?;
        let code = Code::compile(&mut module, &program, &sources.libraries)?;
        // Compile now, so that the processes forked for the functions share the code.
        if let Some(first) = called.iter().find(|name| program.reach.contains_key(*name)) {
            code.address(&format!("{THUNK_PREFIX}{first}"))?;
            code.release(module);
        }
        log::info!(
            "{}: instrumented and compiled {} instructions with {} branches in {:.2} s",
            sources.project.units[unit].source.file,
            program.size,
            program.branches.len(),
            started.elapsed().as_secs_f64()
        );
        Ok(Build { sources, unit, program, code: Some(code) })
    }

    /// Enough to list conditions and plan inputs, but not to run anything.
    pub fn without_code(sources: &'a Sources, unit: usize, called: &[String]) -> Result<Self> {
        let (_, program) = instrument(sources, unit, called, LoopHooks::default())?;
        Ok(Build { sources, unit, program, code: None })
    }

    pub(super) fn is_optimised(&self) -> bool {
        self.program.size <= MEDIUM
    }

    pub(super) fn address(&self, symbol: &str) -> Result<u64> {
        self.code.as_ref().ok_or_else(|| anyhow!("{symbol} was not compiled"))?.address(symbol)
    }
}

fn instrument(
    sources: &Sources,
    unit: usize,
    called: &[String],
    loops: LoopHooks,
) -> Result<(inkwell::module::Module<'static>, Program)> {
    let is_read = |name: &&String| {
        sources.project.units[unit].function(name).is_none_or(|function| function.refusal.is_none())
    };
    let called = &Vec::from_iter(called.iter().filter(is_read).cloned());
    // Code lives until its process ends, and tearing LLVM down would only take time.
    let context = Box::leak(Box::new(Context::create()));
    pipeline::instrument(
        context,
        &ModuleSpec { project: &sources.project, unit, bitcode: &sources.bitcode, called, loops },
    )
}
