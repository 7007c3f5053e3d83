//! IR that logs its path as it runs in an ordinary program.

use anyhow::{Result, anyhow};
use inkwell::context::Context;

use super::ir::{self, Editor};
use super::program::Program;
use super::{link, routines};
use crate::frontend::project::Project;
use crate::model::path::Alphabet;
use crate::model::routine::Routine;
use crate::model::settings::Notation;

/// The object file that defines `__kpath_log`.
pub const RUNTIME: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/kpath_runtime.o"));

/// The text of the IR, and its routines. Their conditions are lettered in one series.
pub fn instrument(
    project: &Project,
    unit: usize,
    bitcode: &[u8],
    notation: Notation,
) -> Result<(String, Vec<Routine>)> {
    let context = Context::create();
    let module = link::load(&context, project, unit, bitcode)?;
    let log = context.void_type().fn_type(&[context.ptr_type(Default::default()).into()], false);
    module.add_function("__kpath_log", log, None);
    let mut functions: Vec<_> =
        ir::functions(&module).into_iter().filter_map(|f| Some((link::origin(f)?, f))).collect();
    functions.sort_by_key(|(origin, _)| *origin);
    let mut program = Program::default();
    let mut probes = Vec::new();
    for &(origin, function) in &functions {
        probes.extend(routines::add(function, origin, project, &mut program)?);
    }
    let routines: Vec<Routine> =
        program.routines.into_iter().map(|instrumented| instrumented.routine).collect();
    let alphabet = Alphabet::new(&routines.iter().collect::<Vec<_>>(), notation);

    let editor = Editor::new(&context, &module);
    let names: Vec<_> =
        alphabet.symbols.iter().map(|symbol| editor.c_string(&symbol.name)).collect();
    for probe in &probes {
        editor.call("__kpath_log", &[probe.choose(&editor, |branch| names[branch])]);
    }
    // Even a `const` or `pure` function logs, so no call may be dropped or merged.
    for (_, function) in functions {
        function.remove_attribute("memory");
        function
            .users()
            .into_iter()
            .filter(|user| user.callee().is_some())
            .for_each(|call| call.remove_attribute("memory"));
    }
    module.verify().map_err(|error| anyhow!("kpath made IR that is not valid: {error}"))?;
    Ok((module.print_to_string().to_string_lossy().into_owned(), routines))
}
