//! One source file, with those that it needs, instrumented and compiled once for all its functions.

use std::collections::BTreeSet;
use std::sync::Mutex;

use anyhow::{Result, anyhow};
use inkwell::context::Context;

use super::jit::Code;
use super::libraries::Libraries;
use crate::frontend::compile;
use crate::frontend::glue::{Glue, THUNK_PREFIX};
use crate::frontend::project::Project;
use crate::instrument::pipeline::{self, Job, LoopHooks};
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
        project: Project,
        libraries: Libraries,
        units: &[usize],
        jobs: usize,
    ) -> Result<Sources> {
        let linked = units
            .iter()
            .flat_map(|&unit| project.units[unit].source.links.iter().copied().chain([unit]));
        let needed: BTreeSet<usize> = linked.collect();
        let threads = jobs.min(needed.len());
        let queue = Mutex::new(needed.into_iter());
        let glue = Glue { stub_names: &project.stub_names };
        let work = || -> Vec<(usize, Result<Vec<u8>>)> {
            let units = std::iter::from_fn(|| queue.lock().ok()?.next());
            units
                .map(|unit| {
                    (unit, compile::for_search(&project.toolchain, &project.units[unit], &glue))
                })
                .collect()
        };
        // These threads have ended before any process is forked.
        let compiled = std::thread::scope(|scope| {
            let helpers: Vec<_> = (1..threads).map(|_| scope.spawn(work)).collect();
            let own = work();
            helpers.into_iter().try_fold(own, |mut all, helper| {
                all.extend(helper.join().map_err(|_| super::process::internal_error())?);
                anyhow::Ok(all)
            })
        })?;
        let mut bitcode = vec![Vec::new(); project.units.len()];
        for (unit, result) in compiled {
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
        let (module, program) = instrument(sources, unit, called, loops)?;
        let code = Code::compile(&module, program.size, &sources.libraries)?;
        // Compile now, so that the processes forked for the functions share the code.
        if let Some(first) = called.iter().find(|name| program.reach.contains_key(*name)) {
            code.address(&format!("{THUNK_PREFIX}{first}"))?;
        }
        Ok(Build { sources, unit, program, code: Some(code) })
    }

    /// Enough to list conditions and plan inputs, but not to run anything.
    pub fn without_code(sources: &'a Sources, unit: usize, called: &[String]) -> Result<Self> {
        let (_, program) = instrument(sources, unit, called, LoopHooks::default())?;
        Ok(Build { sources, unit, program, code: None })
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
    // Code lives until its process ends, and tearing LLVM down would only take time.
    let context = Box::leak(Box::new(Context::create()));
    pipeline::instrument(
        context,
        &Job { project: &sources.project, unit, bitcode: &sources.bitcode, called, loops },
    )
}
