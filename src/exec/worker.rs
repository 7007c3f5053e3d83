//! Turns a forked child into a worker: a sandboxed process that can call the target.

#![allow(unsafe_code)]

use std::collections::BTreeSet;

use anyhow::{Context, Result, bail};
use kpath_runtime::mutation::Mutants;
use kpath_runtime::outcome::Outcome;
use kpath_runtime::{Mode, Runtime, Setup};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::machine::Machine;
use super::process::{Child, Parent};
use super::target::Target;
use super::{explain, sandbox};

/// A constructor runs once, so it may take this many times `--max-steps`.
const CONSTRUCTOR_FACTOR: u64 = 10_000;

/// Runs `body` in a fresh worker. It cannot print, log, or touch any file.
pub fn sandboxed<T: Serialize + DeserializeOwned>(
    target: &Target<'_>,
    body: impl FnOnce(&mut Machine<'_>) -> T,
) -> Result<T> {
    Child::compute(|parent| with_machine(target, None, parent, |machine, _| Ok(body(machine))))?
        .result()
}

/// The same, on the code that has the mutants.
pub fn with_mutants<T: Serialize + DeserializeOwned>(
    target: &Target<'_>,
    body: impl FnOnce(&mut Machine<'_>) -> T,
) -> Result<T> {
    let child = Child::compute(|parent| {
        target.build.switch_to_mutants();
        with_machine(target, None, parent, |machine, _| Ok(body(machine)))
    });
    child?.result()
}

/// The same, with two versions of a function.
pub fn with_both<'a, T: Serialize + DeserializeOwned>(
    old: &'a Target<'a>,
    new: &'a Target<'a>,
    body: impl FnOnce(&mut Machine<'a>) -> T,
) -> Result<T> {
    Child::compute(|parent| with_machine(old, Some(new), parent, |machine, _| Ok(body(machine))))?
        .result()
}

/// Only a forked child has a [`Parent`]. It stays a worker until it ends. The globals of a `second`
/// target must lie behind those of the first.
pub fn with_machine<'a, T>(
    target: &'a Target<'a>,
    second: Option<&'a Target<'a>>,
    parent: &mut Parent,
    body: impl FnOnce(&mut Machine<'a>, &mut Parent) -> Result<T>,
) -> Result<T> {
    let (settings, targets) = (&target.settings, || [target].into_iter().chain(second));
    // Many mutants never end, and each would take all of a raised limit.
    let limits =
        if target.build.runs_mutants() { settings.limits } else { settings.limits_in_force() };
    let setup = Setup {
        max_steps: limits.max_steps as usize,
        max_heap_bytes: limits.max_heap << 20,
        loops: targets().map(|it| it.build.program.loops.len()).sum(),
        global_cells: second.unwrap_or(target).build.program.global_cells,
    };
    let mut runtime = Runtime::new(setup)
        .context("a worker cannot reserve 4 GiB of address space; lift `ulimit -v`")?;
    let mut constructors = Vec::new();
    for target in targets() {
        define_globals(target, &mut runtime)?;
        for name in &target.build.program.constructors {
            constructors.push(target.build.address(name)?);
        }
    }
    if target.build.runs_mutants() {
        *runtime.mutants() = Mutants::new(&target.build.program.mutations);
    }
    // SAFETY: a forked child can be thrown away, and the runtime is set up.
    let machine = unsafe { Machine::new(target, second, runtime) }?;
    // Signal handlers and C's standard streams refer to the runtime for as long as the process lives.
    let machine = &mut *std::mem::ManuallyDrop::new(machine);
    // SAFETY: a forked child has one thread, and the runtime is never dropped.
    unsafe { machine.runtime.take_over_process() }.context("a worker cannot catch signals")?;
    // SAFETY: a forked child has one thread.
    unsafe { keep_time_in_utc() };
    sandbox::enter(parent.channel.descriptor())?;

    machine.runtime.reset(&Mode { wraps: CONSTRUCTOR_FACTOR, ..machine.mode });
    for constructor in constructors {
        // SAFETY: constructors are instrumented functions without parameters.
        let outcome = unsafe { machine.runtime.call(constructor, 0, 0) };
        if outcome != Outcome::Returned {
            let how = explain::outcome(machine, outcome);
            bail!("a constructor of the program does not return: {how}");
        }
    }
    machine.runtime.take_snapshot();
    body(machine, parent)
}

/// glibc reads a time zone from files on first use, and again whenever `TZ` is not set. The sandbox
/// would stop that, and results must not depend on where kpath runs.
///
/// # Safety
/// No other thread may use the environment.
unsafe fn keep_time_in_utc() {
    unsafe extern "C" {
        fn tzset();
    }
    // SAFETY: the caller's promise.
    unsafe {
        std::env::set_var("TZ", "UTC0");
        tzset();
    }
}

/// Defines the globals that any call of a run can reach.
fn define_globals(target: &Target<'_>, runtime: &mut Runtime) -> Result<()> {
    let (build, program) = (target.build, &target.build.program);
    let used: BTreeSet<_> = target.reaches().flat_map(|reach| &reach.globals).collect();
    for global in used.into_iter().map(|&index| &program.globals[index]) {
        let address = global.initial.as_ref().map(|symbol| build.address(symbol)).transpose()?;
        let initial = address.map(|address| {
            // SAFETY: the JIT made a constant of this size, which lives as long as the process.
            unsafe { std::slice::from_raw_parts(address as *const u8, global.size as usize) }
        });
        runtime.define_global(global.address, global.size, initial, global.constant);
    }
    Ok(())
}
